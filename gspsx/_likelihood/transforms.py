"""The Box-Cox family, of which the log is the power 0, and the way back to the data's units."""

from __future__ import annotations

import numpy as np
from scipy import special

from gspsx._common.typing import Array

_NODES, _WEIGHTS = special.roots_hermitenorm(48)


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
        first = np.exp(mean + std**2 / 2)
        return first, first * np.sqrt(np.expm1(std**2))
    median = backward(mean, power)
    first, second = np.zeros_like(mean), np.zeros_like(mean)
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        offset = backward(mean + node * std, power) - median
        first += weight * offset
        second += weight * offset**2
    return median + first, np.sqrt(np.maximum(second - first**2, 0))


def log_jacobian(values: Array, power: float | None) -> float:
    """Return what turns the transformed values' log density into the values' own."""
    return 0.0 if power is None else (power - 1) * float(np.nansum(np.log(values)))


def crps(observed: Array, mean: Array, std: Array, power: float | None) -> Array:
    """Return the continuous ranked probability score, in the data's units, of a transformed normal."""
    if power is None:
        z = (observed - mean) / np.maximum(std, 1e-150)
        density = np.exp(-np.square(np.clip(z, -40, 40)) / 2) / np.sqrt(2 * np.pi)
        return (observed - mean) * (2 * special.ndtr(z) - 1) + std * (2 * density - 1 / np.sqrt(np.pi))
    # Twice the integral of the pinball loss over the quantiles, taken in the normal variable.
    grid = np.linspace(-6, 8, 281)
    total = np.zeros_like(mean)
    for z, weight in zip(grid, np.exp(-(grid**2) / 2) / np.exp(-(grid**2) / 2).sum(), strict=True):
        error = backward(mean + z * std, power) - observed
        total += 2 * weight * error * ((error > 0) - special.ndtr(z))
    return total
