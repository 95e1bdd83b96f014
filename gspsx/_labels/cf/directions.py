"""Directions, such as the wind's: which variables hold them, and the way to their two components and back.

Between 350 and 10 degrees lies north, which no model of plain numbers knows. A sine and a cosine are plain numbers.
"""

from __future__ import annotations

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.units import declared_unit, degrees_in
from gspsx._labels.names.lookup import match
from gspsx._labels.names.vocabulary import proposes

_STANDARD_NAME = re.compile(
    r"(\w+_)?(from|to)_direction(_at_\w+)?|direction_of_\w+|\w+_azimuth_angle|platform_(course|orientation)"
)
_DEGREES, _RADIANS = 360.0, 2 * math.pi
_ROUNDING = 1e-3  # of a turn: 2 pi may be written as 6.29
_MOST_STRAYS = 0.02  # of the values, that may lie outside a turn, as a code for "variable" does
# The share of the circle, about its seam, that may hold no value. A vague name needs values up to both ends, as the
# eight points of the compass are. Values that keep to half of the circle can do without it.
_WIDEST_SEAM = {"direction": 1 / 2, "perhaps direction": 1 / 8}
_UNIFORM_STD = math.pi / math.sqrt(3)  # in radians, of the error of a blind guess


class Direction(NamedTuple):
    """A response that lies on a circle."""

    name: str
    turn: float  # a whole one, in its unit
    start: float  # of the turn in which it is written: zero, or minus half a turn

    @property
    def components(self) -> tuple[str, str]:
        """The names of the responses that stand for it."""
        return f"sine of {self.name}", f"cosine of {self.name}"

    def split(self, angles: xr.Variable) -> dict[str, xr.Variable]:
        """Return the components, as lazy as the angles. A code, such as 999, is a gap in them."""
        plain = xr.Variable(angles.dims, angles.data).astype(float)
        radians: Any = plain.where(self.is_angle(plain)) * (_RADIANS / self.turn)
        return dict(zip(self.components, (np.sin(radians), np.cos(radians)), strict=True))

    def is_angle(self, values: Any) -> Any:
        """Return which values are no more than a turn beyond either way of writing angles."""
        return (values >= -self.turn) & (values <= 2 * self.turn)

    def angle(self, sine: Any, cosine: Any) -> Any:
        """Return the direction of a vector."""
        return self.wrapped(np.arctan2(sine, cosine) * (self.turn / _RADIANS))

    def std(self, sine: Any, cosine: Any, sine_std: Any, cosine_std: Any) -> Any:
        """Return the root mean squared error of that direction, given the components' means and errors.

        A normal angle of variance s^2 has a mean vector of squared length R^2 = exp(-s^2), about which the
        components' variances add up to V = 1 - R^2. So s^2 = log(1 + V / R^2), which grows where neighbours disagree.
        """
        squared_length = sine**2 + cosine**2 + np.finfo(float).eps
        radians = np.sqrt(np.log1p((sine_std**2 + cosine_std**2) / squared_length))
        return np.minimum(radians, _UNIFORM_STD) * (self.turn / _RADIANS)

    def wrapped(self, angles: Any) -> Any:
        """Return angles in the turn in which the record writes them."""
        return (angles - self.start) % self.turn + self.start

    def difference(self, angles: Any, others: Any) -> Any:
        """Return ``angles - others``, the shorter way round."""
        return (angles - others + self.turn / 2) % self.turn - self.turn / 2


def find_directions(dataset: xr.Dataset, responses: Sequence[str]) -> tuple[Direction, ...]:
    """Return the responses that are declared as directions, or are named so and have the values of one."""
    found = (_as_direction(dataset, name) for name in responses)
    return tuple(direction for direction in found if direction is not None)


def with_components(dataset: xr.Dataset, directions: Sequence[Direction]) -> xr.Dataset:
    """Return the dataset with each direction's components beside it."""
    for direction in directions:
        dataset = dataset.assign(direction.split(dataset.variables[direction.name]))
    return dataset


def component_names(responses: Sequence[str], directions: Sequence[Direction]) -> tuple[str, ...]:
    """Return the responses with each direction's components in its place."""
    components = {direction.name: direction.components for direction in directions}
    return tuple(each for name in responses for each in components.get(name, (name,)))


def past_directions(option: Any, responses: Sequence[str], directions: Sequence[Direction]) -> Any:
    """Return an option by response, such as ``transform=``, for the responses that are no directions."""
    if not directions or option is None or (isinstance(option, str) and option == "auto"):
        return option
    if isinstance(option, list | tuple) and len(option) == len(responses):
        option = dict(zip(responses, option, strict=True))
    elif not isinstance(option, Mapping):
        option = dict.fromkeys(responses, option)
    on_circles = {direction.name for direction in directions}
    return {key: value for key, value in option.items() if on_circles.isdisjoint(match(str(key), responses))}


def _as_direction(dataset: xr.Dataset, name: str) -> Direction | None:
    variable = dataset.variables[name]
    is_declared = bool(_STANDARD_NAME.fullmatch(str(variable.attrs.get("standard_name", "")).strip()))
    seams = [seam for entry, seam in _WIDEST_SEAM.items() if proposes(name, entry)]
    if variable.dtype.kind not in "fiu" or not (is_declared or seams):
        return None
    unit = declared_unit(dataset, name)
    degrees = degrees_in(unit)
    if unit and degrees is None and not is_declared:
        return None
    values = np.asarray(variable.values, dtype=float)
    values = values[~np.isnan(values)]
    if not len(values) or np.isinf(values).any():  # whoever reads the values says so
        return None

    turn = _DEGREES / abs(degrees) if degrees else _turn_shown(values)
    direction = Direction(name, turn, 0.0)
    angles = values[direction.is_angle(values)]
    if len(angles) and angles.min() < 0 and angles.max() <= turn * (1 / 2 + _ROUNDING):
        direction = direction._replace(start=-turn / 2)
    if not is_declared and not _fills_a_turn(values, direction, max(seams)):
        return None
    if len(angles) < len(values):
        warn(
            f"{name!r} is a direction, and {len(values) - len(angles):,} of its values are no angles, first "
            f"{values[~direction.is_angle(values)][0]:g}. Nothing is estimated from them. Set them to NaN.",
            DataWarning,
        )
    return direction


def _turn_shown(values: Array) -> float:
    """Return the turn of angles that declare no unit. Small whole numbers are no radians."""
    in_radians = np.mean(np.abs(values) > _RADIANS * (1 + _ROUNDING)) <= _MOST_STRAYS and (values % 1).any()
    return _RADIANS if in_radians else _DEGREES


def _fills_a_turn(values: Array, direction: Direction, widest_seam: float) -> bool:
    """Return whether the values keep within a turn, and come so near to both of its ends."""
    turns = (values - direction.start) / direction.turn
    within = (turns >= -_ROUNDING) & (turns <= 1 + _ROUNDING)
    are_codes = ~direction.is_angle(values)
    if not (within | are_codes).all() or are_codes.mean() > _MOST_STRAYS:
        return False
    return bool(1 - np.ptp(turns[within]) <= widest_seam + _ROUNDING)
