"""Factors on the gaps' standard deviations, by which their intervals covered the cut-out values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gspsx._common.typing import Array

# Steps from the series' nearest known value, at which a gap counts as short, middling and long.
DEPTHS = (2, 8)
_LEVEL = 0.95
_PRIOR_VALUES = 40  # a 95% quantile of so many values is as much noise as news
PRIOR_IN_GAPS = 200  # likewise, for values in one gap, which err together


@dataclass(frozen=True, eq=False)
class Calibration:
    """A factor for each response and each class of depth."""

    factors: Array  # (responses, classes)
    edges: tuple[int, ...]  # the depths at which the classes after the first begin

    @classmethod
    def fitted(cls, scores: Array, response: Array, depth: Array, responses: int) -> Calibration:
        """Return the factors, from cut-out values' errors in standard deviations."""
        factors = np.ones((responses, len(DEPTHS) + 1))
        classes = np.digitize(depth, DEPTHS)
        for a in range(responses):
            own = response == a
            overall = covering_factor(scores[own], _PRIOR_VALUES)
            for c in range(factors.shape[1]):
                factors[a, c] = overall * covering_factor(scores[own & (classes == c)] / overall, PRIOR_IN_GAPS)
        return cls(factors, DEPTHS)

    def of_gaps(self, known: Array, response: Array) -> Array:
        """Return the factor of each entry of a record (T, m)."""
        return self.factors[response, np.digitize(depths(known), self.edges)]


def depths(known: Array) -> Array:
    """Return how many steps each entry of (T, m) lies from the nearest other known value of its series."""
    steps = np.arange(len(known), dtype=float)[:, None]
    nothing = np.full((1, known.shape[1]), np.inf)
    last = np.maximum.accumulate(np.where(known, steps, -np.inf), axis=0)
    following = np.minimum.accumulate(np.where(known, steps, np.inf)[::-1], axis=0)[::-1]
    return np.minimum(steps - np.vstack([-nothing, last[:-1]]), np.vstack([following[1:], nothing]) - steps)


def covering_factor(scores: Array, prior: float) -> float:
    """Return the factor with which 95% intervals cover these scores, shrunk towards 1 as if by ``prior`` more."""
    if not np.any(scores):
        return 1.0
    needed = np.quantile(np.abs(scores), _LEVEL) / special.ndtri((1 + _LEVEL) / 2)
    return float(needed ** (len(scores) / (len(scores) + prior)))
