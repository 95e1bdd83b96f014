"""Find the regular, north-up raster that a result lies on, and its reference system."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.cf.crs import GEOGRAPHIC, as_pyproj, declared_crs, mapping_for
from gspsx._labels.cf.discover import axis_of, declared_axis, degrees_per_unit, find_sphere
from gspsx._labels.cf.units import declared_unit, is_length, metres_in, same_unit

_UNEVENNESS = 1e-3  # of a cell: by this much a node may be off its place, as after rounding in a text file
_FULL_CIRCLE = 360
_ADVICE = "Predict on gx.grid(data, spacing), or write .nc or .csv."


class Nodes(NamedTuple):
    """Evenly spaced nodes, from the lowest."""

    dim: Hashable
    order: Array  # the position in the result of each node
    first: float
    step: float  # NaN if there is one node


class Raster(NamedTuple):
    """A result's horizontal axes, in the units of its CRS."""

    east: Nodes
    north: Nodes
    crs: Any  # of pyproj, or None


def find_raster(dataset: xr.Dataset) -> Raster:
    """Return the raster, or raise if the targets are scattered or unevenly spaced."""
    x, y = _horizontal(dataset, "x"), _horizontal(dataset, "y")
    if x.ndim != 1 or y.ndim != 1:
        raise DataError(f"A GeoTIFF needs a regular grid, and {x.name!r} and {y.name!r} are curvilinear. {_ADVICE}")
    if x.dims == y.dims:
        raise DataError(f"A GeoTIFF needs a regular grid, and the targets are scattered along {x.dims[0]!r}. {_ADVICE}")
    names = (str(x.name), str(y.name))
    crs = _crs_of(dataset, names)
    x_unit, y_unit = (_unit_in(crs, dataset, name) for name in names)
    east = _nodes(x, x.values.astype(float) * x_unit, wraps=crs is not None and crs.is_geographic)
    north = _nodes(y, y.values.astype(float) * y_unit, wraps=False)
    if np.isnan(east.step) and np.isnan(north.step):
        raise DataError(f"A grid of one node has no cell size, which a GeoTIFF needs. {_ADVICE}")
    if np.isnan(east.step) or np.isnan(north.step):  # one row or one column, whose cells are taken to be square
        step = float(np.fmax(east.step, north.step))
        east, north = east._replace(step=step), north._replace(step=step)
    return Raster(east, north, crs)


def _horizontal(dataset: xr.Dataset, letter: str) -> xr.DataArray:
    """Return the variable that runs east or north: a dimension's own first, and one declared before one named."""
    candidates = []
    for name, variable in dataset.variables.items():
        if isinstance(name, str) and variable.ndim and variable.dtype.kind in "fiu":
            axis = axis_of(dataset, name)
            if axis is not None and axis.letter == letter:
                candidates.append(name)
    if not candidates:
        raise DataError(f"A GeoTIFF needs a regular grid, and no coordinate is named or marked as {letter}. {_ADVICE}")

    def claim(name: str) -> tuple[bool, ...]:
        return name in dataset.dims, dataset[name].ndim == 1, declared_axis(dataset.variables[name]) is not None

    return dataset[max(candidates, key=claim)]


def _crs_of(dataset: xr.Dataset, names: tuple[str, str]) -> Any:
    """Return the declared CRS of two coordinates, or else WGS 84 if they are longitude and latitude."""
    import pyproj  # slow to load, and no other format needs it

    axis = axis_of(dataset, names[0])
    true_degrees = axis is not None and axis.system == GEOGRAPHIC and find_sphere(dataset, names, None) is not None
    if true_degrees:
        declared = declared_crs(xr.Dataset(coords=mapping_for(dataset, names, true_degrees)))
    else:
        declared = declared_crs(dataset, names)
    if declared is None:
        return pyproj.CRS("EPSG:4326") if true_degrees else None
    try:
        return as_pyproj(declared)
    except DataError as error:
        raise DataError(f"{error} Mend the result's grid mapping, or write .nc.") from error


def _unit_in(crs: Any, dataset: xr.Dataset, name: str) -> float:
    """Return the size of a coordinate's unit in the CRS's own, which is the only one that a GeoTIFF knows."""
    unit = declared_unit(dataset, name)
    if crs is None or unit is None or same_unit(unit, crs.axis_info[0].unit_name):
        return 1.0
    crs_unit = crs.axis_info[0].unit_conversion_factor  # in radians or metres
    if crs.is_geographic and not is_length(unit):
        return math.radians(degrees_per_unit(dataset, name)) / crs_unit
    if not crs.is_geographic:
        if (metres := metres_in(unit)) is not None:
            return metres / crs_unit
        if same_unit(unit, "metre") is None:  # free text, such as the "UTM 31N" of "x (UTM 31N)"
            return 1.0
    raise DataError(f"{name!r} is in {unit}, which does not fit the CRS ({crs.name}). Convert it, or write .nc.")


def _nodes(coordinate: xr.DataArray, nodes: Array, wraps: bool) -> Nodes:
    """Sort the nodes and check their spacing. Longitudes may jump at the date line, or at Greenwich."""
    readings = [nodes]
    if wraps:
        readings += [nodes % _FULL_CIRCLE, (nodes + _FULL_CIRCLE / 2) % _FULL_CIRCLE - _FULL_CIRCLE / 2]
    precision = np.finfo(coordinate.dtype).eps if coordinate.dtype.kind == "f" else 0.0
    for reading in readings:
        if not len(reading) or not np.isfinite(reading).all():
            break
        order = np.argsort(reading)
        ordered = reading[order]
        even, step = np.linspace(ordered[0], ordered[-1], len(ordered), retstep=True)
        rounding = precision * np.abs(ordered).max()
        if len(ordered) == 1 or (step > 0 and np.abs(ordered - even).max() <= _UNEVENNESS * step + rounding):
            return Nodes(coordinate.dims[0], order, float(ordered[0]), float(step))
    raise DataError(f"A GeoTIFF needs a regular grid, and {coordinate.name!r} is not evenly spaced. {_ADVICE}")
