"""Errors, bounds and outliers by one mechanism: each value has a pseudo-value, and a variance of its own.

A known error fixes that variance. The others are set from each value's law given the rest of the data. For a bound that
is expectation propagation (Minka 2001): the pseudo-value is the one that gives the same mean and variance as the bound
does. An outlier keeps its value, and gets a variance too wide to pull on anything.

A saved field finds its pseudo-values again, so the constants here cannot change without a new saved format.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations, TrendPrior
from gspsx._common.errors import ConvergenceWarning, warn
from gspsx._common.typing import Array

TOLERANCE = 0.004  # the root mean square move of the bounded values' means in a sweep, in their standard deviations
_MOST_SWEEPS = 200
_FIRST_STEP, _LEAST_STEP = 0.7, 0.1  # shares of a full update. Neighbours all move at once, and so overshoot.
# The share of a value's variance that its bound takes away. A far bound takes none, but its variance must stay finite.
_LEAST_SHARE, _MOST_SHARE = 1e-6, 1 - 1e-9
_LEAST_VARIANCE = 1e-9  # of a response's, for a value that another at the same site fixes

_OUTLIER_SQUARE = 12.0  # a squared score that one normal value in 2,000 passes
_OUTLIER_WIDTH = 3.0  # times its squared error
_ADMITTED = 0.3  # of the worst new square. An outlier makes its neighbours look bad, though at most a quarter as bad.
_UNSETTLED_SHARE = 0.02  # of the outliers. Among thousands, a few at the limit always come and go.
_MEDIAN_SQUARE = 0.455  # of a standard normal
# Where a realization has bounds alone, as on a day that is dry everywhere, a flat prior leaves its trend no finite
# mean. It then lies about the bounds, with this many times the response's variance.
_TREND_VARIANCE = 4.0


class Sites(NamedTuple):
    """Bounds as normal observations, in the form in which two of them can be averaged."""

    precision: Array
    information: Array  # the precision times the pseudo-value

    @classmethod
    def matching(cls, mean: Array, variance: Array, bound: Array, side: Array) -> Sites:
        """Return those that move normal laws as the bounds do. ``side`` is -1 for a truth below, and 1 for above."""
        std = np.sqrt(variance)
        inside = side * (mean - bound) / std
        hazard = math.sqrt(2 / math.pi) / special.erfcx(-inside / math.sqrt(2))
        share = np.clip(hazard * (hazard + inside), _LEAST_SHARE, _MOST_SHARE)
        precision = share / (1 - share) / variance
        return cls(precision, precision * (mean + side * std * hazard / share))

    def towards(self, other: Sites, step: float) -> Sites:
        """Return those that lie a share of the way to others."""
        return Sites(*(ours + step * (theirs - ours) for ours, theirs in zip(self, other, strict=True)))

    def distance(self, other: Sites, mean: Array, variance: Array) -> float:
        """Return how differently these and others move normal laws, as a root mean square in standard deviations."""
        old_variance, new_variance = (1 / (1 / variance + sites.precision) for sites in (self, other))
        shift = new_variance * (mean / variance + other.information) - old_variance * (
            mean / variance + self.information
        )
        return math.sqrt(np.mean(shift**2 / new_variance + np.log(new_variance / old_variance) ** 2 / 4))


class PseudoData:
    """Data with bounds or outliers, as data with neither. ``variances`` holds each response's, roughly."""

    def __init__(self, given: Observations, sides: Array | None, robust: bool, variances: Array) -> None:
        self.given, self.robust = given, robust
        shape = given.values.shape
        self.bounded = np.zeros(shape, dtype=bool) if sides is None else (sides != 0) & given.observed
        self.outlying, self._released = np.zeros((2, *shape), dtype=bool)
        self.wanted = given.observed if robust else self.bounded  # the values whose laws a sweep needs
        self._side = np.zeros(0) if sides is None else sides[self.bounded]
        self._errors = np.zeros(shape) if given.variances is None else np.broadcast_to(given.variances, shape)
        self._widths = np.zeros(shape)
        self._typical = np.broadcast_to(variances, shape)
        self._prior = _trend_prior(given, self.bounded, variances)
        bounds = given.values[self.bounded]
        self._cavity = bounds, self._typical[self.bounded]
        self._sites = Sites.matching(*self._cavity, bounds, self._side)
        self.data = self._assembled()

    @property
    def result(self) -> Observations:
        """The data to use. If there was nothing to change they are the given ones, whose algebra may be faster."""
        return self.data if self.bounded.any() or self.outlying.any() else self.given

    def settle(self, leave_out: Callable[[Observations, Array], HeldOut], tolerance: float = TOLERANCE) -> int:
        """Sweep until nothing moves, and return the number of sweeps.

        ``leave_out`` predicts each wanted value of some data from all their other values.
        """
        step, last_move = _FIRST_STEP, math.inf
        for sweep in range(1, _MOST_SWEEPS + 1):
            assert self.data.variances is not None
            errors, variances = leave_out(self.data, self.wanted)
            mean = self.data.values - errors
            variance = np.maximum(variances - self.data.variances, _LEAST_VARIANCE * self._typical)
            changed = self.robust and self._move_outliers(mean, variance)
            move = self._move_bounds(mean[self.bounded], variance[self.bounded], step)
            self.data = self._assembled()
            if move < tolerance and not changed:
                return sweep
            if move > last_move and not changed:
                step = max(step / 2, _LEAST_STEP)
            last_move = move
        warn(
            f"The values behind the bounds still moved by {move:.2g} standard deviations after {_MOST_SWEEPS} sweeps. "
            "Use a nugget, or a rougher kernel.",
            ConvergenceWarning,
        )
        return sweep

    def log_likelihood_gain(self) -> float:
        """Return what turns the pseudo-values' log density into the log probability of the bounds."""
        (mean, variance), (precision, information) = self._cavity, self._sites
        of_bounds = special.log_ndtr(self._side * (mean - self.given.values[self.bounded]) / np.sqrt(variance))
        spread = variance + 1 / precision
        of_sites = -(np.log(2 * np.pi * spread) + (information / precision - mean) ** 2 / spread) / 2
        return float(np.sum(of_bounds - of_sites))

    def _move_bounds(self, mean: Array, variance: Array, step: float) -> float:
        """Update the bounds' pseudo-values. Return how far a whole step would have moved their values' laws."""
        if not len(mean):
            return 0.0
        # Where the other values leave the trend open, the last law stands.
        self._cavity = cavity = (
            np.where(np.isnan(mean), self._cavity[0], mean),
            np.where(np.isnan(mean), self._cavity[1], variance),
        )
        matching = Sites.matching(*cavity, self.given.values[self.bounded], self._side)
        move, self._sites = self._sites.distance(matching, *cavity), self._sites.towards(matching, step)
        return move

    def _move_outliers(self, mean: Array, variance: Array) -> bool:
        """Update which values are outliers, and their widths. Return whether the set still changes."""
        squared_errors = np.where(self.bounded, np.nan, np.square(self.given.values - mean))
        squares = squared_errors / (variance + self._errors)
        # On a stormy day every score is large, and none is an outlier for that.
        medians = np.ma.median(np.ma.masked_invalid(squares), axis=1, keepdims=True).filled(0.0)
        squares = np.nan_to_num(squares / np.maximum(medians / _MEDIAN_SQUARE, 1.0))
        worst_new = np.where(self.outlying, 0.0, squares).max(axis=(1, 2), keepdims=True, initial=0.0)
        admitted = ~self.outlying & (squares > np.maximum(_OUTLIER_SQUARE, _ADMITTED * worst_new))
        # Two close values that contradict each other would go in and out together for ever, so each is released once.
        stays = self.outlying & (self._released | (squares > _OUTLIER_SQUARE))
        before, self.outlying = self.outlying, admitted | stays
        self._released |= before & ~self.outlying
        self._widths = np.where(self.outlying, _OUTLIER_WIDTH * np.nan_to_num(squared_errors), 0.0)
        return bool(np.sum(before != self.outlying) > _UNSETTLED_SHARE * self.outlying.sum())

    def _assembled(self) -> Observations:
        values, variances = self.given.values.copy(), self._errors + self._widths
        values[self.bounded] = self._sites.information / self._sites.precision
        variances[self.bounded] = 1 / self._sites.precision
        return replace(self.given, values=values, variances=variances, prior=self._prior)


def _trend_prior(given: Observations, bounded: Array, variances: Array) -> TrendPrior | None:
    """Return a prior on the trend of each response in each realization in which it has bounds alone."""
    counts = bounded.sum(axis=1)
    alone = (counts > 0) & (counts == given.observed.sum(axis=1))
    if given.shared or not given.terms or not alone.any():
        return None
    design = np.broadcast_to(given.design, (len(counts), *given.design.shape[1:]))
    gram = np.einsum("gna,gni,gnj->gaij", bounded, design, design)
    weights = alone / np.maximum(counts, 1) / (_TREND_VARIANCE * variances)
    return TrendPrior(given.detrended.coefficients, gram * weights[..., None, None])
