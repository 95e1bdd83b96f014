"""Errors, bounds, counts and outliers by one mechanism: each value has a pseudo-value, and a variance of its own.

A known error fixes that variance. The others are set from each value's law given the rest of the data. ``bounds``,
``counted`` and ``outliers`` say how, and this module sweeps over a field's data until they agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations, TrendPrior
from gspsx._common.errors import ConvergenceWarning, warn
from gspsx._common.typing import Array
from gspsx._observation.bounds import PseudoValues, log_probability
from gspsx._observation.counts import Counts
from gspsx._observation.outliers import Distrust, DistrustRule

_LEAST_VARIANCE = 1e-9  # of a response's, for a value that another at the same site fixes


class Sweeps(NamedTuple):
    """How a field's pseudo-values are settled."""

    tolerance: float = 0.004  # the root mean square move of the bounded values' means, in their standard deviations
    most: int = 200
    first_step: float = 0.7  # the share of a full update. Neighbours all move at once, and so overshoot.
    least_step: float = 0.1
    # Where a realization has bounds alone, as on a day that is dry everywhere, a flat prior leaves its trend no finite
    # mean. It then lies about the bounds, with this many times the response's variance.
    trend_variance: float = 4.0


@dataclass(frozen=True, eq=False)
class Caveats:
    """What keeps some latent values (N, n, p) from being taken as they stand, so that they need pseudo-values."""

    sides: Array | None = None  # of the bounds, if there are any
    robust: bool = False  # whether outliers are distrusted
    counts: Counts | None = None

    def __bool__(self) -> bool:
        return self.sides is not None or self.robust or self.counts is not None

    def realizations(self, chosen: Array) -> Caveats:
        """Return those of some realizations."""
        sides = None if self.sides is None else self.sides[chosen]
        return Caveats(sides, self.robust, self.counts and self.counts.realizations(chosen))

    def of_responses(self, chosen: Array) -> Caveats:
        """Return those of some responses."""
        sides = None if self.sides is None else self.sides[..., chosen]
        return Caveats(sides, self.robust, self.counts and self.counts.of_responses(chosen))

    @property
    def is_counted(self) -> Array:
        """Which responses are counts. It broadcasts against the values."""
        return np.array(False) if self.counts is None else self.counts.is_counted

    @property
    def can_show_nugget(self) -> bool:
        """Whether any response can."""
        return self.counts is None or not self.counts.is_presence.all()

    @property
    def is_exact(self) -> Array:
        """Which values are neither bounds nor counts. It broadcasts against them."""
        return np.asarray(~self.is_counted if self.sides is None else (self.sides == 0) & ~self.is_counted)


class PseudoData:
    """Data with bounds, counts or outliers, as data with none. ``variances`` holds each response's, roughly."""

    def __init__(
        self, given: Observations, caveats: Caveats, variances: Array, sweeps: Sweeps, distrust: DistrustRule
    ) -> None:
        self._sweeps = sweeps
        self.given, self.robust = given, caveats.robust
        shape = given.values.shape
        self.inexact = ~caveats.is_exact & given.observed  # the bounds and the counts
        self.wanted = given.observed if self.robust else self.inexact  # the values whose laws a sweep needs
        self._counts, self._counted = caveats.counts, caveats.is_counted & given.observed
        self._is_bound = ~self._counted[self.inexact]
        bounded = self.inexact & ~self._counted
        self._bounds = given.values[bounded], np.zeros(0) if caveats.sides is None else caveats.sides[bounded]
        self._distrust = Distrust(shape, distrust)
        self._errors = np.zeros(shape) if given.variances is None else np.broadcast_to(given.variances, shape)
        self._typical = np.broadcast_to(variances, shape)
        self._prior, first_means = _trend_prior(given, bounded, sweeps.trend_variance * variances), given.values
        if self._counts is not None:
            self._prior = _either(self._prior, self._counts.trend_prior(given), self._counts.is_counted)
            first_means = np.where(self._counted, self._counts.at_level(given), given.values)
        self._cavity = first_means[self.inexact], self._typical[self.inexact]
        self._pseudo, _ = self._matching(*self._cavity)
        self.data = self._assembled()

    @property
    def outlying(self) -> Array:
        """Which values have been given a wide error."""
        return self._distrust.outlying

    @property
    def result(self) -> Observations:
        """The data to use. If there was nothing to change they are the given ones, whose algebra may be faster."""
        return self.data if self.inexact.any() or self.outlying.any() else self.given

    def settle(self, leave_out: Callable[[Observations, Array], HeldOut]) -> int:
        """Sweep until nothing moves, and return the number of sweeps.

        ``leave_out`` predicts each wanted value of some data from all their other values.
        """
        sweeps = self._sweeps
        step, last_move = sweeps.first_step, math.inf
        for sweep in range(1, sweeps.most + 1):
            assert self.data.variances is not None
            errors, variances = leave_out(self.data, self.wanted)
            mean = self.data.values - errors
            variance = np.maximum(variances - self.data.variances, _LEAST_VARIANCE * self._typical)
            changed = self.robust and self._distrust.update(
                np.where(self.inexact, np.nan, self.given.values - mean), variance + self._errors
            )
            move = self._move(mean[self.inexact], variance[self.inexact], step)
            self.data = self._assembled()
            if move < sweeps.tolerance and not changed:
                return sweep
            if move > last_move and not changed:
                step = max(step / 2, sweeps.least_step)
            last_move = move
        warn(
            f"The values behind the bounds or counts still moved by {move:.2g} standard deviations after "
            f"{sweeps.most} sweeps. Use a nugget, or a rougher kernel.",
            ConvergenceWarning,
        )
        return sweep

    def log_likelihood_gain(self) -> float:
        """Return what turns the pseudo-values' log density into the log probability of the bounds and counts."""
        (mean, variance), (precision, information) = self._cavity, self._pseudo
        _, of_values = self._matching(mean, variance)
        spread = variance + 1 / precision
        of_pseudo_values = -(np.log(2 * np.pi * spread) + (information / precision - mean) ** 2 / spread) / 2
        return float(np.sum(of_values - of_pseudo_values))

    def _move(self, mean: Array, variance: Array, step: float) -> float:
        """Update the pseudo-values. Return how far a whole step would have moved their values' laws."""
        if not len(mean):
            return 0.0
        # Where the other values leave the trend open, the last law stands.
        self._cavity = cavity = (
            np.where(np.isnan(mean), self._cavity[0], mean),
            np.where(np.isnan(mean), self._cavity[1], variance),
        )
        matching, _ = self._matching(*cavity)
        move, self._pseudo = self._pseudo.distance(matching, *cavity), self._pseudo.towards(matching, step)
        return move

    def _matching(self, mean: Array, variance: Array) -> tuple[PseudoValues, Array]:
        """Return the pseudo-values that suit the inexact values' laws, and those values' log probabilities."""
        found, is_bound = np.empty((3, len(mean))), self._is_bound
        of_bounds = mean[is_bound], variance[is_bound], *self._bounds
        found[:, is_bound] = *PseudoValues.matching(*of_bounds), log_probability(*of_bounds)
        if self._counts is not None:
            laws = mean[~is_bound], variance[~is_bound]
            tilted = self._counts.tilted(self.given, self._counted, *laws)
            found[:, ~is_bound] = *PseudoValues.moving(*laws, tilted.mean, tilted.variance), tilted.log_probability
        return PseudoValues(found[0], found[1]), found[2]

    def _assembled(self) -> Observations:
        values, variances = self.given.values.copy(), self._errors + self._distrust.widths
        values[self.inexact] = self._pseudo.information / self._pseudo.precision
        variances[self.inexact] = 1 / self._pseudo.precision
        return replace(self.given, values=values, variances=variances, prior=self._prior)


def _trend_prior(given: Observations, bounded: Array, variances: Array) -> TrendPrior | None:
    """Return a prior on the trend of each response in each realization in which it has bounds alone."""
    counts = bounded.sum(axis=1)
    alone = (counts > 0) & (counts == given.observed.sum(axis=1))
    if given.shared or not given.terms or not alone.any():
        return None
    design = np.broadcast_to(given.design, (len(counts), *given.design.shape[1:]))
    gram = np.einsum("gna,gni,gnj->gaij", bounded, design, design)
    weights = alone / np.maximum(counts, 1) / variances
    return TrendPrior(given.detrended.coefficients, gram * weights[..., None, None])


def _either(of_bounds: TrendPrior | None, of_counts: TrendPrior | None, is_counted: Array) -> TrendPrior | None:
    if of_bounds is None or of_counts is None:
        return of_bounds or of_counts
    mean = np.where(is_counted[:, None], of_counts.mean, of_bounds.mean)
    return TrendPrior(mean, of_bounds.precision + of_counts.precision)
