"""The cell of a grid in which each site lies, and the values of some cells of a grid that is too large to read."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from gspsx._common.typing import Array

NO_CELL = -1
_FULL_CIRCLE = 360.0
_ON_THE_EDGE = 1e-6  # of a cell: a site this near to the grid's outer edge is inside, whatever the rounding
_BLOCK_SIDE = 512  # cells along each of a grid's last two dimensions: a usual tile of a GeoTIFF
_BLOCK_VALUES = 4_000_000  # the most that are read at once


def cells_along(nodes: Array, sites: Array, are_longitudes: bool) -> Array:
    """Return the position of the nearest node, or ``NO_CELL`` beyond the outer cells.

    A site on the edge between two cells is in the later one, as in GDAL.

    >>> cells_along(np.array([30.0, 20, 10]), np.array([36.0, 34, 25, 5]), False)
    array([-1,  0,  1,  2])
    """
    if len(nodes) == 1:  # whose cell has no size
        return np.where(np.isclose(sites, nodes[0], rtol=1e-9, atol=0), 0, NO_CELL)
    if are_longitudes:
        nodes = np.unwrap(nodes, period=_FULL_CIRCLE)
    if nodes[0] > nodes[-1]:
        nodes, sites = -nodes, -sites
    order = np.argsort(nodes, kind="stable")
    nodes = nodes[order]
    low = nodes[0] - (0.5 + _ON_THE_EDGE) * (nodes[1] - nodes[0])
    high = nodes[-1] + (0.5 + _ON_THE_EDGE) * (nodes[-1] - nodes[-2])
    if are_longitudes:
        sites = sites - _FULL_CIRCLE * np.floor((sites - low) / _FULL_CIRCLE)
    nearest = np.searchsorted((nodes[:-1] + nodes[1:]) / 2, sites, side="right")
    return np.where((low <= sites) & (sites <= high), order[nearest], NO_CELL)


def cells_on_curved_grid(centres: Array, sites: Array, geographic: bool) -> Array:
    """Return the row and the column (2, sites) of the nearest of the centres (rows, columns, 2), or ``NO_CELL``."""
    if geographic:
        centres, sites = _on_unit_sphere(centres), _on_unit_sphere(sites)
    shape = np.array(centres.shape[:2])
    placed = np.argwhere(np.isfinite(centres).all(axis=2))
    known = np.isfinite(sites).all(axis=1)
    distances, nearest = KDTree(centres[tuple(placed.T)], balanced_tree=False).query(sites[known])
    cells = placed[nearest]

    # The sides of each site's cell, (sites, space, 2), turn its offset from the centre into rows and columns.
    sides = np.stack([_side(centres, cells, axis) for axis in (0, 1)], axis=2)
    offsets = sites[known] - centres[tuple(cells.T)]
    exact = cells + (np.linalg.pinv(sides) @ offsets[..., None])[..., 0]
    within_edges = (np.abs(exact - (shape - 1) / 2) <= shape / 2 + _ON_THE_EDGE).all(axis=1)
    is_near = distances <= np.linalg.norm(sides, axis=(1, 2))  # not in a hole of the grid, or across the globe

    result = np.full((2, len(sites)), NO_CELL)
    result[:, known] = np.where(within_edges & is_near, cells.T, NO_CELL)
    return result


def _side(centres: Array, cells: Array, axis: int) -> Array:
    """Return the step from some cells to their neighbours along an axis, or zero where they have none."""
    step = np.eye(2, dtype=int)[axis]
    last = np.array(centres.shape[:2]) - 1
    here, after, before = (centres[tuple(np.clip(cells + move, 0, last).T)] for move in (0, step, -step))
    has_next = np.linalg.norm(after - here, axis=1, keepdims=True) > 0
    return np.nan_to_num(np.where(has_next, after - here, here - before))


def _on_unit_sphere(degrees: Array) -> Array:
    lon, lat = np.radians(degrees[..., 0]), np.radians(degrees[..., 1])
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


class _Points(NamedTuple):
    """Positions in a grid, and the dimensions along which they lie."""

    positions: Array  # (the grid's dimensions, points)
    sizes: Mapping[Hashable, int]


def values_at(grid: xr.Variable, cells: Mapping[Hashable, xr.Variable]) -> xr.Variable:
    """Return ``grid.isel(cells)``, with a gap at ``NO_CELL``. One block is read at a time, and only where needed.

    ``isel`` itself would read from a file every crossing of the rows and the columns, or the box around them all.
    """
    positions, sizes = _broadcast([cells[dim] for dim in grid.dims])
    is_inside = (positions != NO_CELL).all(axis=0)
    inside = np.flatnonzero(is_inside)
    ends = _block_ends(grid)
    block_along = [
        np.searchsorted(end, along[inside], side="right") for end, along in zip(ends, positions, strict=True)
    ]
    blocks = np.ravel_multi_index(block_along, [len(end) for end in ends])

    values = np.zeros(len(is_inside), dtype=grid.dtype)
    for members in pd.Series(blocks).groupby(blocks).indices.values():
        wanted = positions[:, inside[members]]
        first, last = wanted.min(axis=1), wanted.max(axis=1)
        box = grid[tuple(map(slice, first, last + 1))].values
        values[inside[members]] = box[tuple(wanted - first[:, None])]

    shape = tuple(sizes.values())
    taken = xr.Variable(tuple(sizes), values.reshape(shape))
    return taken if is_inside.all() else taken.where(xr.Variable(tuple(sizes), is_inside.reshape(shape)))


def _broadcast(cells: list[xr.Variable]) -> _Points:
    sizes = {dim: size for along in cells for dim, size in along.sizes.items()}
    return _Points(np.stack([along.set_dims(sizes).values.ravel() for along in cells]), sizes)


def _block_ends(grid: xr.Variable) -> list[Array]:
    """Return where the blocks end along each dimension: with Dask's chunks, or else at a size that is cheap to hold."""
    if grid.chunks is not None:
        return [np.cumsum(lengths) for lengths in grid.chunks]
    lengths: list[int] = []
    for size in reversed(grid.shape):
        most = _BLOCK_SIDE if len(lengths) < 2 else _BLOCK_VALUES // math.prod(lengths)
        lengths.insert(0, min(size, most))
    return [np.arange(length, size + length, length) for length, size in zip(lengths, grid.shape, strict=True)]
