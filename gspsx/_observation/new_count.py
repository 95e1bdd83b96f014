"""The law of a new count, whose latent value is normal. It holds the count's own scatter, which the rate's does not."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from gspsx._common.typing import Array

# The trapezoid rule's nodes, in standard deviations. They reach far, since a small count has an exponential tail.
_STEPS = np.linspace(-14, 14, 57)
_NORMAL_WEIGHTS = special.softmax(-np.square(_STEPS) / 2)
_AT_ONCE = 20_000  # counts, whose nodes then stay near the cache
# Draws for a mean ranked probability score: in all, which leaves an error near 0.3%, and at least for each count.
_DRAWS, _LEAST_DRAWS = 400_000, 8


class Family(Protocol):
    """What this module asks of a family of counts. ``Counted`` says what each method does."""

    def quantity(self, latent: Array) -> Array: ...
    def first_guess(self, counts: Array, sizes: Array) -> Array: ...
    def log_probability(self, counts: Array, sizes: Array, latent: Array) -> Array: ...
    def count_moments(self, sizes: Array, latent: Array) -> tuple[Array, Array]: ...
    def open_side(self, counts: Array, sizes: Array) -> Array: ...
    def at_most(self, counts: Array, sizes: Array, latent: Array) -> Array: ...
    def draw(self, sizes: Array, latent: Array, rng: np.random.Generator) -> Array: ...


@dataclass(frozen=True, eq=False)
class NewCounts:
    """Flat arrays of counts, beside laws of their latent values that have not seen them."""

    family: Family
    counts: Array
    sizes: Array
    mean: Array
    std: Array
    log_probability: Array  # of each count, under its law

    def normal_scores(self, shares: Array | float) -> Array:
        """Return the standard normal quantile of P(fewer) + share P(as many).

        With uniform shares these are Dunn and Smyth's randomised quantile residuals, which are standard normal if the
        laws are right. Each is found from its nearer tail, in logs, so that a wild count has a finite one.
        """
        fewer, more = self._tails
        with np.errstate(divide="ignore"):
            below = np.logaddexp(np.log(fewer), np.log(shares) + self.log_probability)
            above = np.logaddexp(np.log(more), np.log1p(-shares) + self.log_probability)
        return np.where(below < above, 1, -1) * special.ndtri_exp(np.minimum(below, above))

    def crps(self, rng: np.random.Generator) -> float:
        """Return the mean ranked probability score of the counts over their sizes, from draws.

        It is E|X - y| - E|X - X'| / 2, with the second mean taken over all pairs of distinct draws.
        """
        m = max(_DRAWS // len(self.counts), _LEAST_DRAWS)
        latent = self.mean[:, None] + self.std[:, None] * rng.standard_normal((len(self.counts), m))
        errors = np.sort(self.family.draw(self.sizes[:, None], latent, rng), axis=1) - self.counts[:, None]
        levels = np.arange(m) / (m - 1)
        pinball = errors * np.where(errors > 0, 1 - levels, -levels)
        return float(np.mean(2 * pinball.mean(axis=1) / self.sizes))

    @cached_property
    def _tails(self) -> tuple[Array, Array]:
        """The probabilities of fewer events than each count, and of more."""
        has_most = self.family.open_side(self.counts, self.sizes) == 1
        fewer, more = np.zeros((2, len(self.counts)))
        for start in range(0, len(self.counts), _AT_ONCE):
            part = np.arange(start, min(start + _AT_ONCE, len(self.counts)))
            some = part[self.counts[part] > 0]
            fewer[some] = self._at_most(self.counts[some] - 1, some)
            some = part[~has_most[part]]
            more[some] = np.maximum(1 - self._at_most(self.counts[some], some), 0.0)
        return fewer, more

    def _at_most(self, counts: Array, chosen: Array) -> Array:
        """Return the probability of no more than some counts, under the chosen laws.

        That is the chance that the latent value lies below a random *step*, at which one more event would happen. The
        step's density is proportional to the rate times the count's probability. The integral runs over the narrower
        of the two, across which the other's distribution function is smooth.
        """
        family, counts = self.family, counts[:, None]
        sizes, mean, std = (each[chosen, None] for each in (self.sizes, self.mean, self.std))
        centre = family.first_guess(counts + 0.5, sizes)
        width = family.count_moments(sizes, centre)[1] ** -0.5
        result, sure = np.empty(len(counts)), (std < width)[:, 0]
        result[sure] = family.at_most(counts[sure], sizes[sure], mean[sure] + std[sure] * _STEPS) @ _NORMAL_WEIGHTS
        steps = centre[~sure] + width[~sure] * _STEPS
        logs = family.log_probability(counts[~sure], sizes[~sure], steps) + np.log(family.quantity(steps))
        below = special.ndtr((steps - mean[~sure]) / std[~sure])
        result[~sure] = (special.softmax(logs, axis=1) * below).sum(axis=1)
        return result
