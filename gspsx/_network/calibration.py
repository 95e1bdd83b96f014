"""Factors on the gaps' standard deviations, by which their intervals covered the cut-out values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gspsx._common.typing import Array

# Steps from the series' nearest known value, at which a gap counts as short, middling, long and very long.
DEPTHS = (2, 8, 48)
_DEEPEST = 256  # beyond which the factor stays as it is
_PRIOR_OF_SERIES = 100  # values that say that a series is like the others of its response
MOST_DOUBT = 3.0  # which doubles a standard deviation
_LEVEL = 0.95
_PRIOR_VALUES = 40  # a 95% quantile of so many values is as much noise as news
PRIOR_IN_GAPS = 200  # likewise, for values in one gap, which err together


@dataclass(frozen=True, eq=False)
class Calibration:
    """A factor for each response and each class of depth, and one for each series."""

    factors: Array  # (responses, classes)
    edges: tuple[int, ...]  # the depths at which the classes after the first begin
    by_series: Array  # (m,)
    most_doubt: float  # see ``doubt``

    @classmethod
    def fitted(
        cls, scores: Array, series: Array, depth: Array, spacing: Array, response: Array, responses: int
    ) -> Calibration:
        """Return the factors, from cut-out values' errors in standard deviations.

        Each value also has its series, its depth, and the usual ``spacing`` of its series' values.
        """
        worth = np.clip(spacing / depth, _PRIOR_VALUES / PRIOR_IN_GAPS, 1)

        def factor(own: Array, scores: Array, prior: float = _PRIOR_VALUES) -> float:
            return covering_factor(scores[own], prior / worth[own].mean()) if own.any() else 1.0

        # A factor goes smoothly from the middle of one class to the next, so that a band has no steps.
        each_depth, classes = np.arange(1, _DEEPEST + 1), np.digitize(depth, DEPTHS)
        factors = np.ones((responses, _DEEPEST))
        for a in np.unique(response[series]):
            own = response[series] == a
            overall = covering_factor(scores[own], _PRIOR_VALUES)
            in_class = [own & (classes == each) for each in np.unique(classes[own])]
            middles = [np.log(np.minimum(depth[each], _DEEPEST)).mean() for each in in_class]
            by_class = [factor(each, scores / overall) for each in in_class]
            factors[a] = overall * np.interp(np.log(each_depth), middles, by_class)
        edges = tuple(each_depth[1:].tolist())
        scores = scores / factors[response[series], np.digitize(depth, edges)]
        by_series = np.array([factor(series == i, scores, _PRIOR_OF_SERIES) for i in range(len(response))])
        return cls(factors, edges, by_series, MOST_DOUBT)

    def of_gaps(self, known: Array, response: Array, counts: Array) -> Array:
        """Return the factor of each entry of a record (T, m), for series that were fitted to so many values."""
        depth = depths(known)
        calibrated = self.factors[response, np.digitize(depth, self.edges)] * self.by_series
        return calibrated * np.sqrt(doubt(counts, depth, self.most_doubt))


def doubt(counts: Array, depth: Array, most: float) -> Array:
    """Return the factor by which the error in what a series' values taught raises its variance.

    That of its mean counts once. That of a slope builds up with the depth in a gap, and adds at ``most`` so much.
    """
    counts = np.maximum(counts, 1)
    return 1 + 1 / counts + np.minimum((depth - 1) / counts, most)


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
