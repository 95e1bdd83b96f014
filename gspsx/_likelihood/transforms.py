"""The Box-Cox family, of which the log is the power 0, and the way back to the data's units."""

from __future__ import annotations

import numpy as np
from scipy import special

from gspsx._common.typing import Array

_NODES, _WEIGHTS = special.roots_hermitenorm(48)  # Gauss-Hermite quadrature for a standard normal
_TINY_STD = 1e-150  # keeps a score finite where the standard deviation is zero
_FARTHEST_SCORE = 40  # standard deviations, beyond which the normal density underflows to zero
# Normal scores in steps of 0.05. They reach further up than down, since the way back stretches the upper tail.
_CRPS_SCORES = np.linspace(-6, 8, 281)


def forward(values: Array, power: float | None) -> Array:
    """Return (y^power - 1) / power, log y, or y itself for ``None``."""
    return values if power is None else special.boxcox(values, power)


def backward(values: Array, power: float | None) -> Array:
    """Invert :func:`forward`. What lies below the transform's range becomes zero."""
    if power is None:
        return values
    if power == 0:
        return np.exp(values)
    with np.errstate(divide="ignore"):
        return np.exp(np.log1p(np.maximum(power * values, -1)) / power)


def moments(mean: Array, std: Array, power: float) -> tuple[Array, Array]:
    """Return the mean and the standard deviation of a normal variable after :func:`backward`."""
    if power == 0:
        lognormal_mean = np.exp(mean + std**2 / 2)
        return lognormal_mean, lognormal_mean * np.sqrt(np.expm1(std**2))
    # Moments about the median lose no digits where the spread is small beside the mean.
    median = backward(mean, power)
    mean_offset, mean_square = np.zeros_like(mean), np.zeros_like(mean)
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        offset = backward(mean + node * std, power) - median
        mean_offset += weight * offset
        mean_square += weight * offset**2
    return median + mean_offset, np.sqrt(np.maximum(mean_square - mean_offset**2, 0))


def log_jacobian(values: Array, power: float | None) -> float:
    """Return what turns the transformed values' log density into the values' own."""
    return 0.0 if power is None else (power - 1) * float(np.nansum(np.log(values)))


def crps(observed: Array, mean: Array, std: Array, power: float | None) -> Array:
    """Return the continuous ranked probability score, in the data's units, of a transformed normal."""
    if power is None:
        z = (observed - mean) / np.maximum(std, _TINY_STD)
        density = np.exp(-np.square(np.clip(z, -_FARTHEST_SCORE, _FARTHEST_SCORE)) / 2) / np.sqrt(2 * np.pi)
        return (observed - mean) * (2 * special.ndtr(z) - 1) + std * (2 * density - 1 / np.sqrt(np.pi))
    # Twice the integral of the pinball loss over the quantiles, taken in the normal variable.
    densities = np.exp(-(_CRPS_SCORES**2) / 2)
    total = np.zeros_like(mean)
    for z, weight in zip(_CRPS_SCORES, densities / densities.sum(), strict=True):
        error = backward(mean + z * std, power) - observed
        level = special.ndtr(z)
        total += 2 * weight * error * np.where(error > 0, 1 - level, -level)
    return total
