"""A measurement: its latent value is its transform, seen exactly, with a known error, or as a bound."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._observation.bounds import BELOW
from gspsx._observation.model import TINY_STD, Latent, ObservationModel, ObservationModels
from gspsx._observation.transforms import Identity, Transform

_FARTHEST_SCORE = 40  # standard deviations, beyond which the normal density underflows to zero


@dataclass(frozen=True)
class Measured(ObservationModel):
    """A continuous response. No estimate of it lies below ``floor``."""

    transform: Transform = field(default_factory=Identity)
    floor: float = -math.inf

    def above_zero_if(self, values: Array, sides: Array) -> Measured:
        """Return the model with a floor at zero, unless one of some values shows that the response can be negative."""
        return self if is_negative(values, sides).any() else replace(self, floor=0.0)

    @property
    def name(self) -> str:
        return self.transform.name

    @property
    def options(self) -> dict[str, str | float]:
        return {} if self.transform.option is None else {"transform": self.transform.option}

    @property
    def is_linear(self) -> bool:
        return self.transform == Identity()

    def refused(self, values: Array) -> tuple[Array, str, str]:
        advice = (
            "Shift them, or give transform= as a mapping without this response. transform='sqrt' takes zeros, and "
            "transform='normal' any values."
        )
        return ~self.transform.takes(values), self.transform.needs, advice

    def latent(self, values: Array, sides: Array, errors: Array | None = None) -> Latent:
        if self.transform.has_mass_at_zero:
            sides = np.where((values == 0) & (sides == 0), BELOW, sides)
        variances = None
        if errors is not None:  # an error is small beside the bends of a transform, so its slope carries it over
            is_exact = ~np.isnan(values) & (sides == 0)
            variances = np.square(errors) * np.where(is_exact, self.transform.slope(values), 0.0) ** 2
        return Latent(self.transform.forward(values), sides, variances)

    def log_jacobian(self, values: Array) -> float:
        return float(np.nansum(np.log(self.transform.slope(values))))

    def quantity(self, latent: Array) -> Array:
        return self._floored(self.transform.backward(latent))

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        mean, std = np.broadcast_arrays(mean, std)
        uncertain = std > 0  # in a record most values are known, and need no quadrature
        data_mean, data_std = np.array(self.transform.backward(mean)), std.copy()
        data_mean[uncertain], data_std[uncertain] = self.transform.moments(mean[uncertain], std[uncertain])
        return self._floored(data_mean), data_std

    def exceedance(self, threshold: Array, mean: Array, std: Array) -> Array:
        possible = self.transform.takes(threshold) & (threshold >= self.floor)
        latent = np.where(possible, self.transform.forward(np.where(possible, threshold, 1.0)), -np.inf)
        return np.where(std == 0, mean > latent, special.ndtr((mean - latent) / np.maximum(std, TINY_STD)))

    def crps(self, observed: Array, mean: Array, std: Array) -> Array:
        if not self.is_linear:
            return super().crps(observed, mean, std)
        z = (observed - mean) / np.maximum(std, TINY_STD)
        density = np.exp(-np.square(np.clip(z, -_FARTHEST_SCORE, _FARTHEST_SCORE)) / 2) / np.sqrt(2 * np.pi)
        return (observed - mean) * (2 * special.ndtr(z) - 1) + std * (2 * density - 1 / np.sqrt(np.pi))

    def _floored(self, values: Array) -> Array:
        return values if self.floor == -math.inf else np.maximum(values, self.floor)


def is_negative(values: Array, sides: Array) -> Array:
    """Return which values are below zero, or are bounds that put the truth there."""
    return (values < 0) | ((values == 0) & (sides == BELOW))


def as_they_stand(responses: int) -> ObservationModels:
    """Return the models of responses that are their own latent values."""
    return ObservationModels((Measured(),) * responses)
