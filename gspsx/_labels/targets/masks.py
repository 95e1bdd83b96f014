"""The outline within which a grid is wanted: polygons, or the convex hull of the sites."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import ConvexHull, QhullError

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.targets.polygons import checked_polygon, read_polygons

_ON_THE_EDGE = 1e-9  # of the hull's size: a node this near to it is inside, whatever the rounding


class Outline(NamedTuple):
    """A region of the map."""

    bounds: Array  # the least and the greatest x, then those of y, (2, 2)
    contains: Callable[[Array, Array], Array]  # whether points (x, y) are inside or on the edge


def hull_outline(sites: Array) -> Outline:
    """Return the convex hull of finite points (n, 2)."""
    low, high = sites.min(axis=0), sites.max(axis=0)
    size = np.where(high > low, high - low, 1.0)
    try:
        edges = ConvexHull((sites - low) / size).equations
    except QhullError:
        raise DataError("mask='hull' needs at least three sites that are not on one line.") from None

    def contains(x: Array, y: Array) -> Array:
        x, y = (x - low[0]) / size[0], (y - low[1]) / size[1]
        inside = np.ones(np.broadcast_shapes(x.shape, y.shape), dtype=bool)
        for normal_x, normal_y, offset in edges:
            inside &= normal_x * x + normal_y * y + offset <= _ON_THE_EDGE
        return inside

    return Outline(np.column_stack([low, high]), contains)


def polygon_outline(mask: Any, data: xr.Dataset, names: tuple[str, str], geographic: bool) -> Outline:
    """Return the union of a shapely polygon, a GeoDataFrame or a GeoSeries, given the names of the data's x and y."""
    if not hasattr(mask, "geom_type"):
        given = repr(mask) if isinstance(mask, str) else type(mask).__name__
        raise DataError(f"mask must be a shapely polygon, a GeoDataFrame, a GeoSeries or 'hull', not {given}.")
    import shapely

    if isinstance(mask, pd.DataFrame | pd.Series):
        polygons = [polygon for _, polygon in read_polygons(mask, data, names, geographic)]
    else:
        polygons = [checked_polygon(mask, "The mask", geographic)]
    if not polygons:
        raise DataError("The mask has no rows.")
    union = shapely.union_all(polygons)
    shapely.prepare(union)
    west, south, east, north = shapely.bounds(shapely.get_parts(union)).T
    across = _narrowest(west, east) if geographic else (west.min(), east.max())

    def contains(x: Array, y: Array) -> Array:
        turns = (-360, 0, 360) if geographic else (0,)
        return np.any([shapely.intersects_xy(union, x + turn, y) for turn in turns], axis=0)

    return Outline(np.array([across, (south.min(), north.max())]), contains)


def _narrowest(west: Array, east: Array) -> tuple[float, float]:
    """Return the ends of a short span of longitudes over some parts, which may lie on both sides of a seam."""
    spans = []
    for start in (west, west % 360, (west + 180) % 360 - 180):  # as given, from 0, and from -180
        turns = 360 * np.round((start - west) / 360)
        spans.append(((west + turns).min(), (east + turns).max()))
    return min(spans, key=lambda span: round(span[1] - span[0], 6))  # rounded, so that a tie keeps them as given
