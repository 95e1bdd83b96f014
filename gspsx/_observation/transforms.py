"""The transforms of a response, and the way back to the data's units.

A transform is a Box-Cox power, of which the log is 0, or a table of normal scores, or ``None``.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gspsx._common.typing import Array

_NODES, _WEIGHTS = special.roots_hermitenorm(48)  # Gauss-Hermite quadrature for a standard normal
_TINY_STD = 1e-150  # keeps a score finite where the standard deviation is zero
_FARTHEST_SCORE = 40  # standard deviations, beyond which the normal density underflows to zero
# Normal scores in steps of 0.05. They reach further up than down, since the way back stretches the upper tail.
_CRPS_SCORES = np.linspace(-6, 8, 281)
_KNOT_SPACING = 0.25  # of normal scores. Closer knots would follow the luck of the sample.


@dataclass(frozen=True)
class NormalScores:
    """A rising broken line from values to standard normal scores. It goes on straight beyond its ends."""

    values: tuple[float, ...]
    scores: tuple[float, ...]
    never_negative: bool  # whether the way back stops at zero

    @classmethod
    def of(cls, values: Array, sides: Array) -> NormalScores:
        """Return the line that makes some values normal. ``sides`` is -1 or 1 where one is an upper or a lower bound.

        A bound counts as just beyond its value. Zeros among values that are never negative are upper bounds.
        """
        never_negative = bool(values.min() >= 0)
        sides = np.where(never_negative & (values == 0), -1, sides)
        levels, level = np.unique(values, return_inverse=True)
        at_level = np.bincount(level)
        below = np.cumsum(at_level) - at_level + np.bincount(level, (1 - sides) / 2)
        scores = special.ndtri(np.clip(below, 0.5, len(values) - 0.5) / len(values))
        kept = [0]
        for index in range(1, len(levels)):
            if min(scores[index] - scores[kept[-1]], 2 * (scores[-1] - scores[index])) >= _KNOT_SPACING:
                kept.append(index)
        kept.append(len(levels) - 1)
        return cls(tuple(levels[kept].tolist()), tuple(scores[kept].tolist()), never_negative)


Transform = float | NormalScores | None


def describe(transform: float | NormalScores) -> str:
    """Name a transform."""
    if isinstance(transform, NormalScores):
        return "normal scores"
    return {0.0: "log", 0.5: "square root"}.get(transform, f"Box-Cox {transform:g}")


def has_mass_at_zero(transform: Transform) -> bool:
    """Return whether a zero stands for every latent value at or below its own."""
    return transform.never_negative if isinstance(transform, NormalScores) else bool(transform)


def in_range(values: Array, transform: Transform) -> Array:
    """Return which values a transform can take. It takes NaN."""
    if transform == 0:
        return ~(values <= 0)
    return ~(values < 0) if has_mass_at_zero(transform) else np.ones(values.shape, dtype=bool)


def forward(values: Array, transform: Transform) -> Array:
    """Return (y^power - 1) / power, log y, the normal score, or y itself."""
    if isinstance(transform, NormalScores):
        return _broken_line(values, transform.values, transform.scores)
    return values if transform is None else special.boxcox(values, transform)


def backward(values: Array, transform: Transform) -> Array:
    """Invert :func:`forward`. What lies below the transform's range becomes zero."""
    if transform is None:
        return values
    if isinstance(transform, NormalScores):
        result = _broken_line(values, transform.scores, transform.values)
        return np.maximum(result, 0.0) if transform.never_negative else result
    if transform == 0:
        return np.exp(values)
    with np.errstate(divide="ignore"):
        return np.exp(np.log1p(np.maximum(transform * values, -1)) / transform)


def slope(values: Array, transform: Transform) -> Array:
    """Return the derivative of :func:`forward`."""
    if isinstance(transform, NormalScores):
        segment = np.searchsorted(transform.values[1:-1], values)
        return (np.diff(transform.scores) / np.diff(transform.values))[segment]
    with np.errstate(divide="ignore"):
        return np.ones_like(values) if transform is None else values ** (transform - 1)


def _broken_line(x: Array, knots: tuple[float, ...], heights: tuple[float, ...]) -> Array:
    first, *_, last = np.repeat(np.diff(heights) / np.diff(knots), 2)
    return np.interp(x, knots, heights) + first * np.minimum(x - knots[0], 0) + last * np.maximum(x - knots[-1], 0)


def moments(mean: Array, std: Array, transform: float | NormalScores) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of a normal variable after :func:`backward`."""
    if transform == 0:
        lognormal_mean = np.exp(mean + std**2 / 2)
        return lognormal_mean, lognormal_mean * np.sqrt(np.expm1(std**2))
    # Moments about the median lose no digits where the spread is small beside the mean.
    median = backward(mean, transform)
    mean_offset, mean_square = np.zeros_like(mean), np.zeros_like(mean)
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        offset = backward(mean + node * std, transform) - median
        mean_offset += weight * offset
        mean_square += weight * offset**2
    return median + mean_offset, np.sqrt(np.maximum(mean_square - mean_offset**2, 0))


def exceedance(threshold: Array, mean: Array, std: Array, transform: Transform) -> Array:
    """Return the probability that a normal variable, after :func:`backward`, exceeds a threshold."""
    possible = in_range(threshold, transform)
    latent = np.where(possible, forward(np.where(possible, threshold, 1.0), transform), -np.inf)
    return np.where(std == 0, mean > latent, special.ndtr((mean - latent) / np.maximum(std, _TINY_STD)))


def log_jacobian(values: Array, transform: Transform) -> float:
    """Return what turns the transformed values' log density into the values' own."""
    return float(np.nansum(np.log(slope(values, transform))))


def crps(observed: Array, mean: Array, std: Array, transform: Transform) -> Array:
    """Return the continuous ranked probability score, in the data's units, of a transformed normal."""
    if transform is None:
        z = (observed - mean) / np.maximum(std, _TINY_STD)
        density = np.exp(-np.square(np.clip(z, -_FARTHEST_SCORE, _FARTHEST_SCORE)) / 2) / np.sqrt(2 * np.pi)
        return (observed - mean) * (2 * special.ndtr(z) - 1) + std * (2 * density - 1 / np.sqrt(np.pi))
    # Twice the integral of the pinball loss over the quantiles, taken in the normal variable.
    densities = np.exp(-(_CRPS_SCORES**2) / 2)
    total = np.zeros_like(mean)
    for z, weight in zip(_CRPS_SCORES, densities / densities.sum(), strict=True):
        error = backward(mean + z * std, transform) - observed
        level = special.ndtr(z)
        total += 2 * weight * error * np.where(error > 0, 1 - level, -level)
    return total
