"""A regular grid over the data."""

from __future__ import annotations

import datetime
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.result import Result, contents_of
from gspsx._common import memory
from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.cf.crs import (
    GEOGRAPHIC,
    ROTATED,
    axis_unit,
    declared_crs,
    has_own_meridian,
    mapping_for,
    mapping_in_degrees,
)
from gspsx._labels.cf.discover import Axis, axis_of, find_coords, find_sphere, map_axes
from gspsx._labels.cf.units import degrees_in
from gspsx._labels.contents import FieldContents, NetworkContents
from gspsx._labels.convert import as_dataset, as_numbers, find, site_sizes
from gspsx._labels.data.positions import coordinate_variables, read_positions
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import as_names
from gspsx._labels.targets.masks import Outline, hull_outline, polygon_outline
from gspsx._labels.targets.places import MASK_MARK

_ROUNDING = 1e-9  # allowed for rounding error, so that a value which lies on a node adds no further node
_MICROSECONDS_PER_DAY = 86400e6
_FLOATS_PER_CELL = 4.0  # a rough allowance for a cell's coordinates and predictions


def grid(
    data: Any,
    spacing: float | Sequence[float] | Mapping[str, float],
    mask: Any = None,
    *,
    coords: Sequence[str] | None = None,
    margin: float = 0.0,
) -> xr.Dataset:
    """Return targets on a regular grid that covers the data, with their coordinates' attributes and CRS.

    Parameters
    ----------
    data : Field, Network, Dataset, DataArray or DataFrame
    spacing : float, or one for each coordinate
        In the coordinates' units: days for times, and degrees for longitude and latitude, even if the data are in
        radians. Nodes lie on its multiples. Longitudes take the shortest way round, so they may pass 180.
    mask : shapely polygon, GeoDataFrame, GeoSeries or "hull", optional
        The grid then covers the polygons, or the sites' convex hull, and its boolean coordinate ``inside`` marks
        the nodes within them or on their edge. Predictions and samples are NaN at the other nodes.
    margin : float
        How far to go beyond the data or the mask, in the same units.

    Examples
    --------
    >>> import pandas as pd
    >>> dict(grid(pd.DataFrame({"x": [0.2, 3.9], "y": [1.0, 2.0]}), 1).sizes)
    {'y': 2, 'x': 5}
    """
    contents = contents_of(data) if isinstance(data, Result) else None
    if isinstance(contents, FieldContents):
        dataset, names, sphere = contents.survey.dataset, contents.model.spec.coords, contents.model.spec.sphere
    elif isinstance(contents, NetworkContents):
        dataset, names, sphere = contents.series.dataset, contents.series.roles.coords, contents.series.roles.sphere
        if not names:
            raise DataError("A grid needs the coordinates of the network's sites. Fit it with coords=.")
    else:
        dataset = as_dataset(data)
        if coords is None:
            names = find_coords(dataset, None)
        else:
            names = tuple(find(dataset, name, "coordinate") for name in as_names(coords, "coords"))
        sphere = find_sphere(dataset, names, None)
    steps = _steps(spacing, names)
    if steps is None or not 0 <= margin < math.inf:
        raise DataError(
            f"spacing must be a positive number, or one for each of {listing(names)}, and margin not negative."
        )

    geography = dict(zip(sphere, ("longitude", "latitude"), strict=True)) if sphere else {}
    variables = coordinate_variables(dataset, names, sphere)
    extents = [_extent(variables[name], name, geography.get(index)) for index, name in enumerate(names)]
    x, y = map_axes(dataset, names, sphere)
    if mask is not None:
        if len(names) < 2:
            raise DataError(f"A mask needs two coordinates, and there is only {listing(names)}.")
        outline = _outline(mask, dataset, (names[x], names[y]), extents[x][0] if sphere else None)
        extents[x], extents[y] = outline.bounds
    spans = [_span(*extent, steps[index], margin, geography.get(index)) for index, extent in enumerate(extents)]
    cells = math.prod(stop - start for start, stop in spans)
    memory.require(
        _FLOATS_PER_CELL * cells, f"A grid of {cells:,} cells", f"Is the spacing in the units of {listing(names)}?"
    )

    letters = {x: "X", y: "Y"}
    rotated = sphere is not None and axis_of(dataset, names[x]) == Axis("x", ROTATED)
    axes = {}
    for index in _order_of_dimensions(len(names), (x, y), sphere is not None):
        name = names[index]
        nodes = np.arange(*spans[index]) * steps[index]
        axes[name] = _axis(variables[name], name, nodes, letters.get(index))
        # CF keeps degrees_east and degrees_north for true longitudes and latitudes.
        if index in geography and rotated:
            axes[name].attrs.setdefault("units", "degrees")
        elif index in geography and axes[name].attrs.get("units", "degrees") == "degrees":
            axes[name].attrs["units"] = "degrees_east" if index == x else "degrees_north"
    if mask is not None:
        across, up = (np.arange(*spans[index]) * steps[index] for index in (x, y))
        attrs = {"long_name": "whether the cell is inside the mask", MASK_MARK: 1}
        inside = xr.Variable((names[y], names[x]), outline.contains(across, up[:, None]), attrs)
        if not inside.values.any():
            raise DataError(f"No node of the grid is inside the mask. Is the spacing in the units of {listing(names)}?")
        axes["inside"] = inside.transpose(*(name for name in axes if name in inside.dims))
    if sphere is None:  # longitudes and latitudes may have been fitted as if on a plane
        true_degrees = find_sphere(dataset, names, None) and axis_of(dataset, names[x]) == Axis("x", GEOGRAPHIC)
    else:
        true_degrees = not rotated
    return xr.Dataset(coords=axes | _mapping(dataset, names, bool(true_degrees)))


def _order_of_dimensions(count: int, axes: tuple[int, int], geographic: bool) -> list[int]:
    """Return any other coordinates, then y and x, as CF wants. On a plane the first two coordinates go last."""
    first, second = axes if geographic or set(axes) == {0, 1} else (0, 1)
    others = [index for index in range(count) if index not in (first, second)]
    return [index for index in (*others, second, first) if index < count]


def _mapping(dataset: xr.Dataset, names: Sequence[str], true_degrees: bool) -> dict[str, xr.Variable]:
    """Return the grid's mapping. A CRS in another angle than the grid's degrees is kept only for its meridian."""
    mapping = mapping_for(dataset, names, true_degrees)
    declared = declared_crs(xr.Dataset(mapping))
    if true_degrees and degrees_in(axis_unit(declared)) not in (None, 1):
        return mapping_in_degrees(declared) if has_own_meridian(declared) else {}
    return mapping


def _steps(spacing: Any, names: Sequence[str]) -> Array | None:
    """Return a positive step for each coordinate, or ``None`` if the spacing does not give them."""
    try:
        if isinstance(spacing, Mapping):
            spacing = [spacing[name] for name in names]
        steps = np.broadcast_to(np.array(spacing, float), len(names))
    except (KeyError, TypeError, ValueError):
        return None
    return steps if ((steps > 0) & np.isfinite(steps)).all() else None


def _outline(mask: Any, dataset: xr.Dataset, names: tuple[str, str], west: float | None) -> Outline:
    """Return the mask's region, given the names of x and y. On the sphere, the data's longitudes start at ``west``."""
    if not (isinstance(mask, str) and mask == "hull"):
        return polygon_outline(mask, dataset, names, geographic=west is not None)
    sites = read_positions(
        dataset, names, site_sizes(dataset, names, ()), None if west is None else (0, 1), needed=False
    )
    sites = sites[np.isfinite(sites).all(axis=1)]
    if west is not None:
        sites[:, 0] -= 360 * np.floor((sites[:, 0] - west + _ROUNDING) / 360)
    return hull_outline(sites)


def _extent(coordinate: xr.Variable, name: str, geography: str | None) -> tuple[float, float]:
    """Return where a coordinate's values start and end."""
    values = np.unique(as_numbers(coordinate.values, name, "coordinate"))
    values = values[np.isfinite(values)]
    if not len(values):
        raise DataError(f"The coordinate {name!r} has no finite value.")
    return _arc(values) if geography == "longitude" else (values[0], values[-1])


def _span(low: float, high: float, step: float, margin: float, geography: str | None) -> tuple[int, int]:
    """Return the start and stop, as for ``range``, of the multiples of the step that cover an extent."""
    first = math.floor((low - margin) / step + _ROUNDING)
    last = math.ceil((high + margin) / step - _ROUNDING)
    if geography == "latitude":
        pole = math.floor(90 / step + _ROUNDING)
        first, last = max(first, -pole), min(last, pole)
    return first, last + 1


def _axis(coordinate: xr.Variable, name: str, nodes: Array, letter: str | None) -> xr.Variable:
    """Return the nodes with the type and the attributes of the data's coordinate."""
    kept = ("long_name", "standard_name", "units", "calendar", "positive")
    attrs = {key: coordinate.attrs[key] for key in kept if key in coordinate.attrs}
    if coordinate.dtype.kind in "mM":  # the nodes of dates and durations are in days
        nodes = (nodes * _MICROSECONDS_PER_DAY).round().astype(f"{coordinate.dtype.kind}8[us]")
    elif holds_dates(coordinate):  # cftime's: counting from one of them keeps their calendar
        start = coordinate.values.ravel()[:1]
        offsets = nodes - as_numbers(start, name, "coordinate")
        nodes = np.array([start[0] + datetime.timedelta(days=offset) for offset in offsets])
    elif letter is not None:
        attrs["axis"] = letter
    return xr.Variable((name,), nodes, attrs)


def _arc(longitudes: Any) -> tuple[float, float]:
    """Return the ends of the shortest arc over sorted longitudes, in their own convention where it can."""
    wrapped = np.sort(longitudes % 360)
    gaps = np.diff(wrapped, append=wrapped[0] + 360)
    if np.ptp(longitudes) <= 360 - gaps.max() + _ROUNDING:
        return longitudes[0], longitudes[-1]
    start = wrapped[(gaps.argmax() + 1) % len(wrapped)]  # the arc leaves out the widest gap
    if start > 180:
        start -= 360
    return start, start + 360 - gaps.max()
