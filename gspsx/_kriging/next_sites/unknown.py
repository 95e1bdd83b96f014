"""What is unknown of a value, and how much of that is expected to be left once its variance has fallen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gspsx._common.typing import Array


@dataclass(frozen=True)
class Variance:
    """The error variance itself."""

    now: Array

    def left(self, variance: Array) -> Array:
        """Return what is unknown at these variances, which may have further leading axes."""
        return variance


@dataclass(frozen=True)
class Doubt:
    """P (1 - P), where P is the probability that a value exceeds a threshold.

    Measurements that leave a share r of the variance also move the mean, by an amount that is not yet known. Averaged
    over that, the doubt is 2 T(z, sqrt(r / (2 - r))), with Owen's T and today's distance z in standard deviations.
    """

    variance: Array
    score: Array

    @property
    def now(self) -> Array:
        """The doubt before any measurement."""
        return self.left(self.variance)

    def left(self, variance: Array) -> Array:
        """Return the expected doubt at these variances, which may have further leading axes."""
        share = ratio(variance, self.variance)
        return 2 * special.owens_t(self.score, np.sqrt(share / (2 - share)))


Unknown = Variance | Doubt


def unknown_of(mean: Array, variance: Array, thresholds: Array | None) -> Unknown:
    """Return what is unknown of normal values. Nothing is of those that cannot be predicted, and are NaN."""
    variance = np.where(np.isnan(mean), 0.0, np.maximum(variance, 0.0))
    if thresholds is None:
        return Variance(variance)
    return Doubt(variance, ratio(mean - thresholds, np.sqrt(variance)))


def ratio(above: Array, below: Array) -> Array:
    """Divide by what is never negative, and give 0 where that is 0."""
    return np.divide(above, below, out=np.zeros(np.broadcast_shapes(above.shape, below.shape)), where=below > 0)
