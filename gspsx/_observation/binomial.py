"""Positives among some trials, or presence in one. The latent value is the log odds of a positive."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._observation.counted import Counted
from gspsx._observation.model import Comparison, Seen

# The trapezoid rule in a normal score. It is right to 1e-5 up to a latent standard deviation of 6, where
# Gauss-Hermite's nodes would step over the whole rise of the probability.
_SCORES = np.linspace(-7, 7, 57)
_WEIGHTS = special.softmax(-np.square(_SCORES) / 2)
_AT_ONCE = 20_000  # values, whose nodes then stay near the cache


@dataclass(frozen=True)
class Binomial(Counted):
    """A count of positives, each trial being one with the same probability."""

    family = "binomial"
    size_option = "trials"

    def link(self, rate: Array) -> Array:
        return special.logit(np.clip(rate, 0.0, 1.0))

    def quantity(self, latent: Array) -> Array:
        return special.expit(latent)

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        mean, std = np.broadcast_arrays(mean, std)
        moments = np.empty((2, mean.size))
        for start in range(0, mean.size, _AT_ONCE):
            part = slice(start, start + _AT_ONCE)
            chances = special.expit(mean.flat[part][:, None] + std.flat[part][:, None] * _SCORES)
            moments[0, part] = expected = np.minimum((chances * _WEIGHTS).sum(axis=1), 1.0)
            moments[1, part] = np.sqrt((np.square(chances - expected[:, None]) * _WEIGHTS).sum(axis=1))
        return moments[0].reshape(mean.shape), moments[1].reshape(mean.shape)

    def first_guess(self, counts: Array, sizes: Array) -> Array:
        return np.log((counts + 0.5) / (sizes - counts + 0.5))

    def log_probability(self, counts: Array, sizes: Array, latent: Array) -> Array:
        ways = -np.log1p(sizes) - special.betaln(counts + 1, sizes - counts + 1)
        return counts * latent - sizes * np.logaddexp(0.0, latent) + ways

    def count_moments(self, sizes: Array, latent: Array) -> tuple[Array, Array]:
        mean = sizes * special.expit(latent)
        return mean, mean * special.expit(-latent)

    def count_law(self, sizes: Array, mean: Array, std: Array) -> tuple[Array, Array]:
        return sizes * mean, np.sqrt(sizes * mean * (1 - mean) + sizes * (sizes - 1) * np.square(std))

    def quantity_attributes(self, name: str, units: str | None, size_units: str | None) -> dict[str, str]:
        return {"long_name": f"probability of {name}", "units": "1"}

    def at_most(self, counts: Array, sizes: Array, latent: Array) -> Array:
        return special.betainc(sizes - counts, counts + 1, special.expit(-latent))

    def draw(self, sizes: Array, latent: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(sizes.astype(np.int64), special.expit(latent))

    def compare(self, seen: Seen, mean: Array, variance: Array, rng: np.random.Generator | None = None) -> Comparison:
        """Add the Brier score, in which each trial is one forecast."""
        found, chance = super().compare(seen, mean, variance, rng), self.estimate(mean, np.sqrt(variance))
        squares = found.truth * np.square(1 - chance) + (1 - found.truth) * np.square(chance)
        return found._replace(scores={**found.scores, "brier": float(np.average(squares, weights=seen.sizes))})

    def faults(self, counts: Array, sizes: Array) -> list[tuple[Array, str]]:
        too_many = "is more than 1, and no trials= are given," if self.size is None else "is more than its trials"
        return [(sizes != np.round(sizes), "has trials that are no whole number"), (counts > sizes, too_many)]

    def open_side(self, counts: Array, sizes: Array) -> Array:
        return np.select([counts == 0, counts == sizes], [-1, 1], 0)

    def shows_overdispersion(self, sizes: Array) -> bool:
        return bool((sizes > 1).any())
