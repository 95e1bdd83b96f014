"""A count of events, whose latent value gives their rate. ``poisson`` and ``binomial`` are its families.

A count is no normal observation of its latent value. Expectation propagation (Minka 2001) stands a pseudo-value in for
it: the one that moves the latent value's law, given the other data, to the same mean and variance as the count does.
That law times the count's probability is the *tilted* law.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._observation.model import Comparison, Latent, ObservationModel, Seen
from gspsx._observation.new_count import NewCounts

_NODES, _WEIGHTS = special.roots_hermitenorm(41)  # Gauss-Hermite quadrature for a standard normal
_LOG_WEIGHTS = np.log(_WEIGHTS / _WEIGHTS.sum()) + _NODES**2 / 2  # for a function that has not been divided by it
_MOST_NEWTON_STEPS, _NEAR_THE_MODE = 100, 1e-3  # standard deviations. The mode only centres the quadrature.
_AT_ONCE = 20_000  # counts, whose nodes then stay near the cache
_LEAST_VARIANCE = 1e-12  # of a predicted latent value, which rounding may have made zero


class Tilted(NamedTuple):
    """The law of latent values given their counts, and each count's log probability under the law before."""

    mean: Array
    variance: Array
    log_probability: Array


@dataclass(frozen=True)
class Counted(ObservationModel):
    """A family of counts. Each count has a *size*: its exposure, or its number of trials."""

    size: float | str | None = None  # a number or the name of a variable. None is 1.

    family: ClassVar[str]  # the value of ``family=``
    size_option: ClassVar[str]  # the keyword that gives the sizes

    @abstractmethod
    def link(self, rate: Array) -> Array:
        """Return the latent value of a rate. It is infinite at the ends of the rates' range, and beyond."""

    @abstractmethod
    def first_guess(self, counts: Array, sizes: Array) -> Array:
        """Return a finite latent value that suits each count alone."""

    @abstractmethod
    def log_probability(self, counts: Array, sizes: Array, latent: Array) -> Array:
        """Return that of counts, given their latent values."""

    @abstractmethod
    def count_moments(self, sizes: Array, latent: Array) -> tuple[Array, Array]:
        """Return the mean and the variance of counts, given their latent values."""

    @abstractmethod
    def at_most(self, counts: Array, sizes: Array, latent: Array) -> Array:
        """Return the probability of no more than some counts, given their latent values. More must be possible."""

    @abstractmethod
    def draw(self, sizes: Array, latent: Array, rng: np.random.Generator) -> Array:
        """Draw counts, given their latent values."""

    @abstractmethod
    def faults(self, counts: Array, sizes: Array) -> list[tuple[Array, str]]:
        """Return the ways in which counts may not go with their sizes: where each is so, and what it is."""

    @abstractmethod
    def open_side(self, counts: Array, sizes: Array) -> Array:
        """Return -1 or 1 where a count grows ever likelier as its latent value falls or rises, and otherwise 0."""

    def shows_overdispersion(self, sizes: Array) -> bool:
        """Return whether counts of these sizes can tell a nugget from their own scatter."""
        return True

    @abstractmethod
    def quantity_attributes(self, name: str, units: str | None, size_units: str | None) -> dict[str, str]:
        """Return the ``long_name`` and any ``units`` of the quantity, given those of the counts and of their sizes."""

    @abstractmethod
    def count_law(self, sizes: Array, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation of new counts, given those of their quantity."""

    @property
    def name(self) -> str:
        return self.family if self.size is None else f"{self.family}, with {self.size_option} {self.size}"

    @property
    def options(self) -> dict[str, Any]:
        return {"family": self.family} | ({} if self.size is None else {self.size_option: self.size})

    @property
    def is_linear(self) -> bool:
        return False

    @property
    def estimates_mean(self) -> bool:
        return True

    def refused(self, values: Array) -> tuple[Array, str, str]:
        is_bad = ~np.isnan(values) & ((values < 0) | (values != np.round(values)))
        advice = f"Give the counts themselves, and what they are out of as {self.size_option}=."
        return is_bad, f"The {self.family} family needs whole numbers of at least zero", advice

    def latent(self, values: Array, sides: Array, errors: Array | None = None, sizes: Array | None = None) -> Latent:
        guesses = self.first_guess(values, np.ones(1) if sizes is None else sizes)
        return Latent(guesses, sides, None if errors is None else np.zeros_like(errors))

    def log_jacobian(self, values: Array) -> float:
        return 0.0

    def latent_threshold(self, threshold: Array) -> Array:
        return self.link(threshold)

    def as_observed(self, seen: Seen) -> dict[str, Array]:
        sizes = np.where(np.isnan(seen.values), np.nan, 1.0 if seen.sizes is None else seen.sizes)
        return {"observed": seen.values / sizes, self.size_option: sizes}

    def compare(self, seen: Seen, mean: Array, variance: Array, rng: np.random.Generator | None = None) -> Comparison:
        """Compare each count over its size with the law of a new one. ``rng`` randomises the normal scores."""
        law, rng = self.new_counts(seen, mean, variance), np.random.default_rng(rng or 0)
        z = law.normal_scores(rng.uniform(size=len(mean)))
        return Comparison(law.counts / law.sizes, z, {"crps": law.crps(rng), "log_score": -law.log_probability.mean()})

    def new_counts(self, seen: Seen, mean: Array, variance: Array) -> NewCounts:
        """Return flat arrays of counts under normal laws of their latent values."""
        sizes, variance = self.as_observed(seen)[self.size_option], np.maximum(variance, _LEAST_VARIANCE)
        log_probability = self.tilted(seen.values, sizes, mean, variance).log_probability
        return NewCounts(self, seen.values, sizes, mean, np.sqrt(variance), log_probability)

    def tilted(self, counts: Array, sizes: Array, mean: Array, variance: Array) -> Tilted:
        """Return what flat arrays of counts make of normal laws of their latent values."""
        parts = [slice(start, start + _AT_ONCE) for start in range(0, max(len(counts), 1), _AT_ONCE)]
        found = [self._tilted(counts[part], sizes[part], mean[part], variance[part]) for part in parts]
        return Tilted(*map(np.concatenate, zip(*found, strict=True)))

    def _tilted(self, counts: Array, sizes: Array, mean: Array, variance: Array) -> Tilted:
        """The nodes are centred on the tilted law's mode, since a count of thousands is far narrower than the rest."""
        mode, width = self._mode(counts, sizes, mean, variance)
        latent = mode[:, None] + width[:, None] * _NODES
        logs = self.log_probability(counts[:, None], sizes[:, None], latent) + _LOG_WEIGHTS
        logs -= np.square(latent - mean[:, None]) / (2 * variance[:, None])
        largest = logs.max(axis=1)
        weights = np.exp(logs - largest[:, None])
        total = weights.sum(axis=1)
        first, second = weights @ _NODES / total, weights @ np.square(_NODES) / total
        log_probability = largest + np.log(total * width / np.sqrt(variance))
        return Tilted(mode + width * first, np.square(width) * (second - np.square(first)), log_probability)

    def _mode(self, counts: Array, sizes: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the tilted law's mode, and the standard deviation that its curvature gives.

        Newton's steps start from the count's own guess, where they cannot overflow. Each is kept within a bracket,
        whose middle is taken if it would pass that. Longer steps can swing between its ends for ever.
        """
        latent = self.first_guess(counts, sizes)
        low, high = np.full((2, len(latent)), [[-math.inf], [math.inf]])
        for _ in range(_MOST_NEWTON_STEPS):
            expected, information = self.count_moments(sizes, latent)
            slope, curvature = counts - expected - (latent - mean) / variance, information + 1 / variance
            if not (np.abs(slope) > _NEAR_THE_MODE * np.sqrt(curvature)).any():
                break
            low, high = np.where(slope > 0, latent, low), np.where(slope < 0, latent, high)
            reach = (high - low) / 2
            latent = latent + np.clip(slope / curvature, -reach, reach)
        return latent, curvature**-0.5
