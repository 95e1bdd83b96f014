"""A measurement: its latent value is its transform, seen exactly, with a known error, or as a bound."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._observation.bounds import ABOVE, BELOW
from gspsx._observation.model import TINY_STD, Latent, ObservationModel, ObservationModels
from gspsx._observation.transforms import Identity, Transform

_FARTHEST_SCORE = 40  # standard deviations, beyond which the normal density underflows to zero
_WIDEST_SCORE = 7.0  # standard deviations, beyond which a normal has no weight worth integrating
_NODES, _WEIGHTS = special.roots_sh_legendre(20)  # Gauss-Legendre quadrature from 0 to 1


@dataclass(frozen=True)
class Measured(ObservationModel):
    """A continuous response. No estimate of it lies below ``floor`` or above ``ceiling``.

    If it ``piles`` up at those limits, as rain does at zero, a value there stands for any latent value beyond.
    """

    transform: Transform = field(default_factory=Identity)
    floor: float = -math.inf
    ceiling: float = math.inf
    piles: bool = False
    sure: float = 0.9  # the chance of being at such a limit, from which the estimate is that limit exactly

    @property
    def name(self) -> str:
        limits = [f"at {word} {limit:g}" for word, limit in self._limits if self.piles]
        return ", ".join([self.transform.name, *limits])

    @property
    def options(self) -> dict[str, Any]:
        return {} if self.transform.option is None else {"transform": self.transform.option}

    @property
    def is_linear(self) -> bool:
        return self.transform == Identity() and not self.piles

    @property
    def estimates_mean(self) -> bool:
        return self.transform.is_unasked

    def refused(self, values: Array) -> tuple[Array, str, str]:
        takes = self.transform.takes(self._held(values) if self.piles else values)
        return ~takes, self.transform.needs, self.transform.advice

    def latent(self, values: Array, sides: Array, errors: Array | None = None, sizes: Array | None = None) -> Latent:
        if self.piles:
            values = self._held(values)
            sides = np.select([sides != 0, values == self.floor, values == self.ceiling], [sides, BELOW, ABOVE], 0)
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
        return self._held(self.transform.backward(latent))

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        mean, std = np.broadcast_arrays(mean, std)
        uncertain = std > 0  # in a record most values are known, and need no quadrature
        data_mean, data_std = np.array(self.transform.backward(mean)), std.copy()
        moments = self._piled_moments if self.piles else self.transform.moments
        data_mean[uncertain], data_std[uncertain] = moments(mean[uncertain], std[uncertain])
        return self._held(data_mean), data_std

    def latent_threshold(self, threshold: Array) -> Array:
        # A threshold that the transform cannot take lies beyond all its values, on one side of any that it can.
        taken, possible = self.transform.backward(np.zeros(())), self.transform.takes(threshold)
        latent = self.transform.forward(np.where(possible, threshold, taken))
        latent = np.where(possible, latent, np.where(threshold > taken, np.inf, -np.inf))
        latent = np.where(threshold < self.floor, -np.inf, latent)
        return np.where(threshold >= self.ceiling, np.inf, latent)

    def crps(self, observed: Array, mean: Array, std: Array) -> Array:
        if not self.is_linear:
            return super().crps(observed, mean, std)
        z = (observed - mean) / np.maximum(std, TINY_STD)
        density = np.exp(-np.square(np.clip(z, -_FARTHEST_SCORE, _FARTHEST_SCORE)) / 2) / np.sqrt(2 * np.pi)
        return (observed - mean) * (2 * special.ndtr(z) - 1) + std * (2 * density - 1 / np.sqrt(np.pi))

    @property
    def _limits(self) -> list[tuple[str, float]]:
        return [
            (word, limit) for word, limit in (("least", self.floor), ("most", self.ceiling)) if math.isfinite(limit)
        ]

    def _held(self, values: Array) -> Array:
        return np.clip(values, self.floor, self.ceiling) if self._limits else values

    def _piled_moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return the moments of the piles at the limits and of what lies between, which is integrated by itself."""
        lower, upper = (
            np.clip((self._latent_limit(limit) - mean) / std, -_WIDEST_SCORE, _WIDEST_SCORE)
            for limit in (self.floor, self.ceiling)
        )
        median = self.quantity(mean)
        at_floor, at_ceiling = special.ndtr(lower), special.ndtr(-upper)
        offset, square = np.zeros((2, *mean.shape))
        points = [(lower, at_floor), (upper, at_ceiling)]
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            score = lower + (upper - lower) * node
            points.append((score, weight * (upper - lower) * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi)))
        for score, chance in points:
            from_median = self.quantity(mean + score * std) - median
            offset += chance * from_median
            square += chance * from_median**2
        estimate = np.select(
            [at_floor >= self.sure, at_ceiling >= self.sure], [self.floor, self.ceiling], median + offset
        )
        return estimate, np.sqrt(np.maximum(square - offset**2, 0))

    def _latent_limit(self, limit: float) -> float:
        return float(self.transform.forward(np.array(limit))) if math.isfinite(limit) else limit


def as_they_stand(responses: int) -> ObservationModels:
    """Return the models of responses that are their own latent values."""
    return ObservationModels((Measured(),) * responses)
