"""The transforms that make a measured response normal.

A new one is a frozen dataclass here, with a line in ``KINDS`` and one in ``NAMED``. Fields, networks, the saved format
and the command line read those two tables.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from numbers import Real
from typing import ClassVar

import numpy as np
from scipy import special

from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.typing import Array

_NODES, _WEIGHTS = special.roots_hermitenorm(48)  # Gauss-Hermite quadrature for a standard normal
_WIDEST_SCORE = 7.0  # standard deviations, beyond which a normal has no weight worth integrating
_ROOM_TO_EXTRAPOLATE = 100.0  # times the largest value, which a product may well reach in a corner that has no run
_KNOT_SPACING = 0.25  # of normal scores. Closer knots would follow the luck of the sample.


@dataclass(frozen=True)
class Transform(ABC):
    """A rising function from values to the latent scale.

    Its fields are numbers, booleans or tuples of numbers, which is how they are saved.
    """

    is_learned: ClassVar[bool] = False  # whether :meth:`fitted` must see the data first
    is_unasked: ClassVar[bool] = False  # whether a fit chooses it, so that its results must look as they would without

    @property
    @abstractmethod
    def name(self) -> str:
        """What a summary calls it."""

    @property
    @abstractmethod
    def option(self) -> str | float | Transform | None:
        """The value of ``transform=`` that asks for it."""

    @property
    def needs(self) -> str:
        """The values that it takes, for a message about those that it does not."""
        return "The transform needs values of at least zero"

    @property
    def advice(self) -> str:
        """What to do about those."""
        return (
            "Shift them, or give transform= as a mapping without this response. transform='sqrt' takes zeros, and "
            "transform='normal' any values."
        )

    @property
    def has_mass_at_zero(self) -> bool:
        """Whether a zero stands for every latent value at or below its own."""
        return False

    def fitted(self, values: Array, sides: Array) -> Transform:
        """Return the transform for a response's known values. ``sides`` is -1 or 1 where one is only a bound."""
        return self

    def takes(self, values: Array) -> Array:
        """Return which values it can take. It takes NaN."""
        return ~(values < 0) if self.has_mass_at_zero else np.ones(np.shape(values), dtype=bool)

    @abstractmethod
    def forward(self, values: Array) -> Array:
        """Return values on the latent scale."""

    @abstractmethod
    def backward(self, latent: Array) -> Array:
        """Invert :meth:`forward`. Under a mass at zero, what lies below the range becomes zero."""

    @abstractmethod
    def slope(self, values: Array) -> Array:
        """Return the derivative of :meth:`forward`."""

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of a normal variable after :meth:`backward`."""
        # Moments about the median lose no digits where the spread is small beside the mean.
        median = self.backward(mean)
        mean_offset, mean_square = np.zeros_like(mean), np.zeros_like(mean)
        for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            offset = self.backward(mean + node * std) - median
            mean_offset += weight * offset
            mean_square += weight * offset**2
        return median + mean_offset, np.sqrt(np.maximum(mean_square - mean_offset**2, 0))


@dataclass(frozen=True)
class Identity(Transform):
    """No transform."""

    @property
    def name(self) -> str:
        return "none"

    @property
    def option(self) -> None:
        return None

    def forward(self, values: Array) -> Array:
        return values

    def backward(self, latent: Array) -> Array:
        return latent

    def slope(self, values: Array) -> Array:
        return np.ones_like(values)

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return mean, std


@dataclass(frozen=True)
class BoxCox(Transform):
    """(y^power - 1) / power, which is log y at the power 0."""

    power: float

    @property
    def name(self) -> str:
        return {0.0: "log", 0.5: "square root"}.get(self.power, f"Box-Cox {self.power:g}")

    @property
    def option(self) -> str | float:
        return self.power or "log"

    @property
    def needs(self) -> str:
        return super().needs if self.power else "The log needs positive values"

    @property
    def has_mass_at_zero(self) -> bool:
        return self.power > 0

    def takes(self, values: Array) -> Array:
        return super().takes(values) if self.power else ~(values <= 0)

    def forward(self, values: Array) -> Array:
        return special.boxcox(values, self.power)

    def backward(self, latent: Array) -> Array:
        if self.power == 0:
            return np.exp(latent)
        with np.errstate(divide="ignore"):
            return np.exp(np.log1p(np.maximum(self.power * latent, -1)) / self.power)

    def slope(self, values: Array) -> Array:
        with np.errstate(divide="ignore"):
            return values ** (self.power - 1)

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        if self.power:
            return super().moments(mean, std)
        lognormal_mean = np.exp(mean + std**2 / 2)
        return lognormal_mean, lognormal_mean * np.sqrt(np.expm1(std**2))


@dataclass(frozen=True)
class ShiftedLog(Transform):
    """The log of the distance from an origin, which lies below the values or, with a ``sign`` of -1, above them.

    Beyond the distance ``straight_from`` it goes on straight. Far from the runs an emulator's latent variance is huge,
    and the mean would otherwise overflow.
    """

    is_unasked: ClassVar[bool] = True

    origin: float
    sign: float
    straight_from: float

    @classmethod
    def around(cls, origin: float, sign: float, farthest: float) -> ShiftedLog:
        """Return the logs of values that reach so far from the origin."""
        return cls(origin, sign, _ROOM_TO_EXTRAPOLATE * farthest)

    @property
    def name(self) -> str:
        return f"log of the distance {'above' if self.sign > 0 else 'below'} {self.origin:.4g}"

    @property
    def option(self) -> Transform:
        return self

    @property
    def needs(self) -> str:
        return f"The model was fitted in logs, and needs values {'above' if self.sign > 0 else 'below'} {self.origin:g}"

    @property
    def advice(self) -> str:
        return "Fit it again with these values."

    def takes(self, values: Array) -> Array:
        return ~(self._distances(values) <= 0)

    def forward(self, values: Array) -> Array:
        distances = self._distances(values)
        beyond = np.maximum(distances / self.straight_from - 1, 0)
        return self.sign * (np.log(np.minimum(distances, self.straight_from)) + beyond)

    def backward(self, latent: Array) -> Array:
        logs, knee = self.sign * latent, math.log(self.straight_from)
        return self.origin + self.sign * np.exp(np.minimum(logs, knee)) * (1 + np.maximum(logs - knee, 0))

    def slope(self, values: Array) -> Array:
        return 1 / np.minimum(self._distances(values), self.straight_from)

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        # The squared distance has its weight about 2 std**2 above the mean of the logs.
        is_lognormal = self.sign * mean + std * (2 * std + _WIDEST_SCORE) < math.log(self.straight_from)
        distance, data_std = BoxCox(0.0).moments(self.sign * mean * is_lognormal, std * is_lognormal)
        data_mean = self.origin + self.sign * distance
        if is_lognormal.all():
            return data_mean, data_std
        by_quadrature = super().moments(mean, std)
        return np.where(is_lognormal, data_mean, by_quadrature[0]), np.where(is_lognormal, data_std, by_quadrature[1])

    def _distances(self, values: Array) -> Array:
        return self.sign * (values - self.origin)


@dataclass(frozen=True)
class NormalScores(Transform):
    """A rising broken line from values to standard normal scores. It goes on straight beyond its ends."""

    is_learned: ClassVar[bool] = True

    values: tuple[float, ...] = ()
    scores: tuple[float, ...] = ()
    never_negative: bool = False  # whether the way back stops at zero

    @property
    def name(self) -> str:
        return "normal scores"

    @property
    def option(self) -> str:
        return "normal"

    @property
    def has_mass_at_zero(self) -> bool:
        return self.never_negative

    def fitted(self, values: Array, sides: Array) -> NormalScores:
        """A bound counts as just beyond its value. Zeros among values that are never negative are upper bounds."""
        never_negative = bool((values >= 0).all())
        sides = np.where(never_negative & (values == 0), -1, sides)
        levels, level = np.unique(values, return_inverse=True)
        at_level = np.bincount(level)
        below = np.cumsum(at_level) - at_level + np.bincount(level, (1 - sides) / 2)
        scores = special.ndtri(np.clip(below, 0.5, len(values) - 0.5) / len(values))
        if len(levels) < 2 or not scores[0] < scores[-1]:
            raise DataError("It is constant or empty, and so has no normal scores.")
        kept = [0]
        for index in range(1, len(levels)):
            if min(scores[index] - scores[kept[-1]], 2 * (scores[-1] - scores[index])) >= _KNOT_SPACING:
                kept.append(index)
        kept.append(len(levels) - 1)
        return NormalScores(tuple(levels[kept].tolist()), tuple(scores[kept].tolist()), never_negative)

    def forward(self, values: Array) -> Array:
        return _broken_line(values, self.values, self.scores)

    def backward(self, latent: Array) -> Array:
        result = _broken_line(latent, self.scores, self.values)
        return np.maximum(result, 0.0) if self.never_negative else result

    def slope(self, values: Array) -> Array:
        segment = np.searchsorted(self.values[1:-1], values)
        return (np.diff(self.scores) / np.diff(self.values))[segment]


def _broken_line(x: Array, knots: tuple[float, ...], heights: tuple[float, ...]) -> Array:
    first, *_, last = np.repeat(np.diff(heights) / np.diff(knots), 2)
    return np.interp(x, knots, heights) + first * np.minimum(x - knots[0], 0) + last * np.maximum(x - knots[-1], 0)


# What ``transform=`` takes by name. ``None`` leaves the Box-Cox power to the fit, which alone can judge it.
NAMED: dict[str, Transform | None] = {
    "none": Identity(),
    "log": BoxCox(0.0),
    "sqrt": BoxCox(0.5),
    "boxcox": None,
    "normal": NormalScores(),
}
# What a saved file calls each class. A name stays for ever.
KINDS: dict[str, type[Transform]] = {
    "none": Identity,
    "box-cox": BoxCox,
    "normal scores": NormalScores,
    "shifted log": ShiftedLog,
}


def as_transform(option: object) -> Transform | None:
    """Return the transform that one value of ``transform=`` asks for, or ``None`` if the fit is to find a power."""
    if option is None:
        return Identity()
    if isinstance(option, ShiftedLog):  # from a fitted model's ``transform``
        return option
    if isinstance(option, str) and option in NAMED:
        return NAMED[option]
    if isinstance(option, Real) and not isinstance(option, bool) and 0 <= float(option) <= 1:
        return BoxCox(float(option))
    raise ModelError(f"A transform is None, {listing(NAMED, len(NAMED))} or a Box-Cox power in [0, 1], not {option!r}.")
