"""Wild values: readings that the rest of a record flatly contradicts. They are treated as gaps.

One in the wrong unit would wreck the very model that is to judge it. So values far beyond their series' others are
first set aside as *suspects*. The model then clears those that it explains, as a flood is by the rivers around.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from gspsx._common.typing import Array
from gspsx._network.block import BlockModel, Period

_LEAST_VALUES = 12  # in a series, to tell what is far beyond them
_MOST_SUSPECT = 0.2  # of a series' values
_USUAL = 0.9  # the quantile of a series' scores that sets their scale
_MARGIN = 1.6  # on the largest score to expect
_TINY = 1e-12
_MOST_PASSES = 6


class Wildness(NamedTuple):
    """How far off a value must be."""

    # Times the score that the square root of the count of values exceed. For normal scores that is 6.6 standard
    # deviations among a hundred values and 10 among ten thousand. A heavy tail, as rain has, raises it.
    beyond_the_tail: float = 4.0
    heaviest: float = 20.0  # the most that it raises it to
    least_score: float = 8.0  # standard deviations
    least_error: float = 0.5  # of the series' spread: a smaller error does little harm, however surprising

    def suspects(self, values: Array, sides: Array) -> Array:
        """Return which exact values of (T, m) lie far beyond the others of their series."""
        result = np.zeros(values.shape, dtype=bool)
        for i, series in enumerate(values.T):
            exact = np.flatnonzero(~np.isnan(series) & (sides[:, i] == 0))
            if len(exact) >= _LEAST_VALUES:
                distances = np.abs(series[exact] - np.median(series[exact]))
                result[exact, i] = distances > self._farthest_plausible(np.sort(distances)[::-1])
        return result

    def _farthest_plausible(self, falling: Array) -> float:
        """Return the distance beyond the tail, or beyond a wide jump, as a month in the wrong unit makes."""
        limit = self.beyond_the_tail * falling[math.isqrt(len(falling))]
        top = falling[: int(_MOST_SUSPECT * len(falling)) + 1]
        jumps = np.flatnonzero(top[:-1] > self.beyond_the_tail * top[1:])
        if len(jumps) and np.median(falling) > 0:
            limit = min(limit, self.beyond_the_tail * top[jumps[-1] + 1])
        return limit or math.inf

    def find(self, model: BlockModel, period: Period, response: Array, suspects: Array) -> Array:
        """Return which values of a period are wild."""
        wild, may_be_wild = suspects, ~np.isnan(period.values) & (period.sides == 0)
        for _ in range(_MOST_PASSES):
            errors, scores = model.surprises(period, wild)
            scores = np.where(may_be_wild, np.abs(scores), np.nan)
            # A series whose usual errors are large, as a flashy brook's, is judged by those.
            scores /= np.maximum(_usual_size(np.where(wild, np.nan, scores)), 1.0)
            is_far = (scores > self._limits(scores, wild, response)) & (np.abs(errors) > self.least_error)
            # A wild value makes those around it look wild, so only the worst of a neighbourhood is taken in a pass.
            new = np.where(is_far & ~wild, scores, 0.0)
            worst = ndimage.maximum_filter1d(new.max(axis=1), 2 * model.process.lags + 1)
            before, wild = wild, is_far & (wild | (new >= worst[:, None]))
            if np.array_equal(before, wild):
                break
        return wild

    def _limits(self, scores: Array, wild: Array, response: Array) -> Array:
        """Return the score beyond which a value of each series is wild."""
        limits = np.full(len(response), self.least_score)
        for a in np.unique(response):
            own = scores[:, response == a][~wild[:, response == a]]
            own = own[~np.isnan(own)]
            if len(own):
                tail, shoulder = np.quantile(own, 1 - float(len(own)) ** np.array([-1 / 2, -1 / 4]))
                # If the tail falls as a power does, the largest score lies twice as far beyond it, in logarithms.
                heaviness = np.clip(_MARGIN * (tail / max(shoulder, _TINY)) ** 2, self.beyond_the_tail, self.heaviest)
                limits[response == a] = max(heaviness * tail, self.least_score)
        return limits


def _usual_size(scores: Array) -> Array:
    """Return each series' usual score, over that of a standard normal."""
    ordered, counts = np.sort(scores, axis=0), np.sum(~np.isnan(scores), axis=0)
    usual = ordered[(_USUAL * counts).astype(int), np.arange(len(counts))] / special.ndtri((1 + _USUAL) / 2)
    return np.where(counts >= _LEAST_VALUES, usual, 1.0)
