"""A value that is only a bound, as a normal observation: expectation propagation (Minka 2001).

The pseudo-value is the one that gives the latent value the same mean and variance as the bound does.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from gspsx._common.typing import Array

BELOW, ABOVE = -1, 1  # the *side* on which the truth lies, from the value that is given. An exact value has the side 0.

# The share of a value's variance that its bound takes away. A far bound takes none, but its variance must stay finite.
_LEAST_SHARE, _MOST_SHARE = 1e-6, 1 - 1e-9


class PseudoValues(NamedTuple):
    """Bounds or counts as normal observations, in the form in which two of them can be averaged."""

    precision: Array
    information: Array  # the precision times the pseudo-value

    @classmethod
    def matching(cls, mean: Array, variance: Array, bound: Array, side: Array) -> PseudoValues:
        """Return those that move normal laws as the bounds do."""
        std = np.sqrt(variance)
        inside = side * (mean - bound) / std
        hazard = math.sqrt(2 / math.pi) / special.erfcx(-inside / math.sqrt(2))
        share = np.clip(hazard * (hazard + inside), _LEAST_SHARE, _MOST_SHARE)
        precision = share / (1 - share) / variance
        return cls(precision, precision * (mean + side * std * hazard / share))

    @classmethod
    def moving(cls, mean: Array, variance: Array, new_mean: Array, new_variance: Array) -> PseudoValues:
        """Return those that turn some normal laws into narrower ones."""
        precision = np.maximum(1 / new_variance - 1 / variance, _LEAST_SHARE / variance)
        return cls(precision, precision * new_mean + (new_mean - mean) / variance)

    def towards(self, other: PseudoValues, step: float) -> PseudoValues:
        """Return those that lie a share of the way to others."""
        return PseudoValues(*(ours + step * (theirs - ours) for ours, theirs in zip(self, other, strict=True)))

    def distance(self, other: PseudoValues, mean: Array, variance: Array) -> float:
        """Return how differently these and others move normal laws, as a root mean square in standard deviations."""
        old_variance, new_variance = (1 / (1 / variance + pseudo.precision) for pseudo in (self, other))
        shift = new_variance * (mean / variance + other.information) - old_variance * (
            mean / variance + self.information
        )
        return math.sqrt(np.mean(shift**2 / new_variance + np.log(new_variance / old_variance) ** 2 / 4))


def log_probability(mean: Array, variance: Array, bound: Array, side: Array) -> Array:
    """Return the log probability that normal variables keep their bounds."""
    return special.log_ndtr(side * (mean - bound) / np.sqrt(variance))


def nearest_allowed(values: Array, sides: Array, mean: Array) -> Array:
    """Return the values, with each bound moved to its prediction if that lies on the right side of it."""
    return np.where(sides * (mean - values) > 0, mean, values)
