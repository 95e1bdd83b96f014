"""Which coordinates are a map, and the unit in which a fit measures each coordinate.

A map's two axes are one kind of length, and keep their common scale. So does the z of x, y and z. Nothing relates the
unit of any other coordinate, such as an input, a time or a depth, to the rest. So each is divided by its span, and the
unit that it came in is gone.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space
from gspsx._labels.cf.discover import axis_of, declared_axis
from gspsx._labels.cf.units import declared_unit, metres_in, split_heading
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.vocabulary import TIMES, propose_map, propose_third_axis, proposes

_MOST_ELONGATED = 100  # the ratio of a map's sides. Beyond it, unlike units are likelier than so thin a strip.
_TALLEST = 3  # times the map's side. A z that spans more is likelier in metres beside kilometres.
_ROUNDING = 1e-14  # of the largest value: a span below this is rounding error
_LEAST_FOR_STRAYS = 10  # distinct values. Fewer are the levels of a design, however they are spaced.
_STRAY_SHARE = 0.02  # of the distinct values, at each end, may be strays
_STRAY_DISTANCE = 3.0  # in spans of the rest: a value that lies farther from them sets no unit


class CoordinateUnits(NamedTuple):
    """What a fit makes of the coordinates."""

    map_axes: tuple[int, int] | None
    divisors: tuple[float, ...]  # for each coordinate. Empty if all would be 1.


def units_of(
    dataset: xr.Dataset, coords: Sequence[str], sites: Array, sphere: tuple[int, int] | None, is_flat: bool
) -> CoordinateUnits:
    """Return the units in which every coordinate off the map spans the map's longer side, or 1 without a map.

    ``is_flat`` says that the user has declared a plane, with ``geographic=False``.
    """
    spans = np.array([span_of(column) for column in sites.T])
    axes = sphere or _flat_map(dataset, coords, spans, is_flat)
    divisors, longer_side = np.ones(len(coords)), 0.0
    if sphere is not None:
        in_km = Space.around(sites, sphere).embed(sites)
        longer_side = max(span_of(in_km[:, axis]) for axis in sphere)
    elif axes is not None:
        divisors[axes[1]] = _ratio_of_lengths(dataset, coords[axes[0]], coords[axes[1]]) or 1.0
        longer_side = (spans / divisors)[list(axes)].max()
    for axis in set(range(len(coords))) - set(axes or ()):
        if axes and not sphere and _is_third_axis(dataset, coords[axes[0]], coords[axis], spans[axis], longer_side):
            continue
        divisors[axis] = (spans[axis] or abs(sites[0, axis]) or 1.0) / (longer_side or 1.0)
    return CoordinateUnits(axes, () if (divisors == 1).all() else tuple(divisors.tolist()))


def span_of(values: Array) -> float:
    """Return the distance from the least value to the greatest, without strays, or 0 if they are all the same.

    >>> span_of(np.array([*range(11), -9999.0]))
    10.0
    """
    values = np.unique(values)
    if np.ptp(values) <= _ROUNDING * np.abs(values).max():
        return 0.0
    if len(values) >= _LEAST_FOR_STRAYS:
        doubted = math.ceil(_STRAY_SHARE * len(values))
        low, high = values[doubted], values[-1 - doubted]
        margin = _STRAY_DISTANCE * (high - low)
        values = values[(low - margin <= values) & (values <= high + margin)]
    return float(np.ptp(values))


def _flat_map(dataset: xr.Dataset, coords: Sequence[str], spans: Array, is_flat: bool) -> tuple[int, int] | None:
    """Return which two coordinates are a map in a plane: attributes declare it, or names propose and sides agree."""
    roles = [axis_of(dataset, name) for name in coords]
    level = [axis for axis, name in enumerate(coords) if roles[axis] or not _is_time_or_height(dataset, name)]
    proposed = []
    for x, y in itertools.permutations(level, 2):
        east, north = roles[x], roles[y]
        has_roles = east is not None and north is not None and (east.letter, north.letter) == ("x", "y")
        if has_roles and all(declared_axis(dataset.variables[coords[axis]]) for axis in (x, y)):
            return x, y
        if has_roles or propose_map(split_heading(coords[x]).name, split_heading(coords[y]).name):
            proposed.append((x, y))
    if is_flat and len(level) == 2 and not proposed:
        proposed.append((level[0], level[1]))
    # One more coordinate may be a depth by any name. Among several of unknown kind, "x" and "y" are just two inputs.
    if not proposed or (len(level) > 2 and len(coords) > 3):
        return None
    x, y = proposed[0]
    shorter, longer = sorted(spans[[x, y]])
    are_lengths = _ratio_of_lengths(dataset, coords[x], coords[y]) is not None
    is_transect = shorter == 0
    return (x, y) if longer > 0 and (are_lengths or is_transect or longer <= _MOST_ELONGATED * shorter) else None


def _is_third_axis(dataset: xr.Dataset, x: str, name: str, span: float, map_side: float) -> bool:
    """Return whether a coordinate is named as the map's z, declares no other unit, and spans what such a z might."""
    is_named = propose_third_axis(split_heading(x).name, split_heading(name).name)
    has_other_unit = _ratio_of_lengths(dataset, x, name) not in (None, 1)
    return is_named and not has_other_unit and map_side / _MOST_ELONGATED <= span <= _TALLEST * map_side


def _is_time_or_height(dataset: xr.Dataset, name: str) -> bool:
    variable = dataset.variables[name]
    if variable.dtype.kind == "m" or holds_dates(variable) or str(variable.attrs.get("axis")) in ("T", "Z"):
        return True
    return proposes(name, *TIMES, "height", "design")


def _ratio_of_lengths(dataset: xr.Dataset, first: str, second: str) -> float | None:
    """Return how many of the second's unit make one of the first's, if both declare a unit of length."""
    one, other = (metres_in(declared_unit(dataset, name)) for name in (first, second))
    return one / other if one and other else None
