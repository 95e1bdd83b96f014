"""Values that their neighbours flatly contradict: find them, set them aside, or distrust them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array

# An outlier's score is this many times the one that the square root of the count of values exceed. For normal
# scores that is 6.6 standard deviations among a hundred values and 10 among ten thousand; a heavy tail raises it.
_BEYOND_THE_TAIL = 4.0
_LEAST_SCORE = 3.5  # standard deviations, for data that are mostly constant and so have no tail
_LEAST_ERROR = 0.1  # of the response's spread: a smaller error does no harm, however surprising
_NO_VARIATION = 1e-6  # of a response's spread
_NEIGHBOURS = 12  # whose predictions an outlier spoils, so that they look like outliers too

_MEDIAN_SQUARE = 0.455  # of a standard normal


class DistrustRule(NamedTuple):
    """Which values a robust field distrusts, and how far. They are far more than are worth a warning."""

    least_square: float = 12.0  # a squared score that one normal value in 2,000 passes
    width: float = 3.0  # the variance of a distrusted value, over its squared error
    admitted: float = 0.3  # of the worst new square. An outlier's neighbours look at most a quarter as bad.
    unsettled_share: float = 0.02  # of the outliers. Among thousands, a few at the limit always come and go.


class Distrust:
    """The outliers among values (N, n, p). Each keeps its value, and gets a variance too wide to pull on anything."""

    def __init__(self, shape: tuple[int, ...], rule: DistrustRule) -> None:
        self._rule = rule
        self.outlying, self._released = np.zeros((2, *shape), dtype=bool)
        self.widths = np.zeros(shape)  # the variances that are added

    def update(self, errors: Array, variances: Array) -> bool:
        """Judge each value by its error given the others. Return whether the set of outliers still changes."""
        rule, squared_errors = self._rule, np.square(errors)
        squares = squared_errors / variances
        # On a stormy day every score is large, and none is an outlier for that.
        medians = np.ma.median(np.ma.masked_invalid(squares), axis=1, keepdims=True).filled(0.0)
        squares = np.nan_to_num(squares / np.maximum(medians / _MEDIAN_SQUARE, 1.0))
        worst_new = np.where(self.outlying, 0.0, squares).max(axis=(1, 2), keepdims=True, initial=0.0)
        admitted = ~self.outlying & (squares > np.maximum(rule.least_square, rule.admitted * worst_new))
        # Two close values that contradict each other would go in and out together for ever, so each is released once.
        stays = self.outlying & (self._released | (squares > rule.least_square))
        before, self.outlying = self.outlying, admitted | stays
        self._released |= before & ~self.outlying
        self.widths = np.where(self.outlying, rule.width * np.nan_to_num(squared_errors), 0.0)
        return bool(np.sum(before != self.outlying) > rule.unsettled_share * self.outlying.sum())


class Cleaned(NamedTuple):
    """Data without the records that hold an outlier."""

    data: Observations
    records: tuple[Array, Array]  # their realizations and rows
    errors: Array  # (records, p), when they were found

    def nugget(self, whole: Observations, held_out: HeldOut) -> Array:
        """Return those records' share of a nugget, given the errors under the model that was chosen without them.

        A value that only a rougher model missed is no outlier after all, and adds next to nothing.
        """
        later = held_out.errors[self.records]
        errors = np.nan_to_num(np.where(np.abs(later) < np.abs(self.errors), later, self.errors))
        shares = errors / np.sqrt(whole.observed.sum(axis=(0, 1)))
        return shares.T @ shares


def set_aside(data: Observations, held_out: HeldOut) -> Cleaned | None:
    """Return the data without outliers, or ``None`` if there are none, or if they are all that varies."""
    realization, row = np.unique(find_outliers(data, held_out)[:, :2], axis=0).T
    values = data.values.copy()
    values[realization, row] = np.nan
    rest = replace(data, values=values)
    if not len(row) or not (rest.spreads > _NO_VARIATION * data.spreads).all():
        return None
    return Cleaned(rest, (realization, row), held_out.errors[realization, row])


def find_outliers(data: Observations, held_out: HeldOut) -> Array:
    """Return the (realization, row, response) of each outlier, worst first."""
    scores = np.sqrt(held_out.squared_scores)
    found = []
    for a in range(data.responses):
        own = scores[..., a]
        tail = _tail(own)
        for realization in np.flatnonzero((own > max(_BEYOND_THE_TAIL * tail, _LEAST_SCORE)).any(axis=1)):
            # On a stormy day every score is large, and none is an outlier for that.
            least = max(_BEYOND_THE_TAIL * max(tail, _tail(own[realization])), _LEAST_SCORE)
            rows = _local_peaks(data.points, own[realization], least)
            harmful = np.abs(held_out.errors[realization, rows, a]) > _LEAST_ERROR * data.spreads[a]
            found += [(realization, row, a) for row in rows[harmful]]
    return np.array(sorted(found, key=lambda index: -scores[index]), dtype=int).reshape(-1, 3)


def _tail(scores: Array) -> float:
    """Return the score that the square root of their count exceed."""
    known = np.sort(scores[np.isfinite(scores)])
    return float(known[max(len(known) - 1 - math.isqrt(len(known)), 0)]) if len(known) else math.inf


def _local_peaks(points: Array, scores: Array, least: float) -> Array:
    """Return the rows whose score is above ``least``, and is the largest of their neighbourhood."""
    rows, suspects = np.flatnonzero(np.isfinite(scores)), np.flatnonzero(scores > least)
    ranks = range(1, min(_NEIGHBOURS + 1, len(rows)) + 1)
    nearest = rows[KDTree(points[rows], balanced_tree=False).query(points[suspects], list(ranks))[1]]
    return suspects[scores[suspects] >= scores[nearest].max(axis=1)]
