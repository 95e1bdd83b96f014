"""Errors, bounds and outliers by one mechanism: each value has a pseudo-value, and a variance of its own.

A known error fixes that variance. The others are set from each value's law given the rest of the data. ``bounds`` and
``outliers`` say how, and this module sweeps over a field's data until they agree.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations, TrendPrior
from gspsx._common.errors import ConvergenceWarning, warn
from gspsx._common.typing import Array
from gspsx._observation.bounds import PseudoValues, log_probability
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

    def __bool__(self) -> bool:
        return self.sides is not None or self.robust

    def __getitem__(self, key: Any) -> Caveats:
        return self if self.sides is None else replace(self, sides=self.sides[key])

    @property
    def is_exact(self) -> Array:
        """Which values are no bounds. It broadcasts against them."""
        return np.array(True) if self.sides is None else self.sides == 0


class PseudoData:
    """Data with bounds or outliers, as data with neither. ``variances`` holds each response's, roughly."""

    def __init__(
        self, given: Observations, caveats: Caveats, variances: Array, sweeps: Sweeps, distrust: DistrustRule
    ) -> None:
        self._sweeps = sweeps
        self.given, self.robust = given, caveats.robust
        shape = given.values.shape
        self.bounded = ~caveats.is_exact & given.observed
        self.wanted = given.observed if self.robust else self.bounded  # the values whose laws a sweep needs
        self._side = np.zeros(0) if caveats.sides is None else caveats.sides[self.bounded]
        self._distrust = Distrust(shape, distrust)
        self._errors = np.zeros(shape) if given.variances is None else np.broadcast_to(given.variances, shape)
        self._typical = np.broadcast_to(variances, shape)
        self._prior = _trend_prior(given, self.bounded, sweeps.trend_variance * variances)
        bounds = given.values[self.bounded]
        self._cavity = bounds, self._typical[self.bounded]
        self._pseudo = PseudoValues.matching(*self._cavity, bounds, self._side)
        self.data = self._assembled()

    @property
    def outlying(self) -> Array:
        """Which values have been given a wide error."""
        return self._distrust.outlying

    @property
    def result(self) -> Observations:
        """The data to use. If there was nothing to change they are the given ones, whose algebra may be faster."""
        return self.data if self.bounded.any() or self.outlying.any() else self.given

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
                np.where(self.bounded, np.nan, self.given.values - mean), variance + self._errors
            )
            move = self._move_bounds(mean[self.bounded], variance[self.bounded], step)
            self.data = self._assembled()
            if move < sweeps.tolerance and not changed:
                return sweep
            if move > last_move and not changed:
                step = max(step / 2, sweeps.least_step)
            last_move = move
        warn(
            f"The values behind the bounds still moved by {move:.2g} standard deviations after {sweeps.most} sweeps. "
            "Use a nugget, or a rougher kernel.",
            ConvergenceWarning,
        )
        return sweep

    def log_likelihood_gain(self) -> float:
        """Return what turns the pseudo-values' log density into the log probability of the bounds."""
        (mean, variance), (precision, information) = self._cavity, self._pseudo
        of_bounds = log_probability(mean, variance, self.given.values[self.bounded], self._side)
        spread = variance + 1 / precision
        of_pseudo_values = -(np.log(2 * np.pi * spread) + (information / precision - mean) ** 2 / spread) / 2
        return float(np.sum(of_bounds - of_pseudo_values))

    def _move_bounds(self, mean: Array, variance: Array, step: float) -> float:
        """Update the bounds' pseudo-values. Return how far a whole step would have moved their values' laws."""
        if not len(mean):
            return 0.0
        # Where the other values leave the trend open, the last law stands.
        self._cavity = cavity = (
            np.where(np.isnan(mean), self._cavity[0], mean),
            np.where(np.isnan(mean), self._cavity[1], variance),
        )
        matching = PseudoValues.matching(*cavity, self.given.values[self.bounded], self._side)
        move, self._pseudo = self._pseudo.distance(matching, *cavity), self._pseudo.towards(matching, step)
        return move

    def _assembled(self) -> Observations:
        values, variances = self.given.values.copy(), self._errors + self._distrust.widths
        values[self.bounded] = self._pseudo.information / self._pseudo.precision
        variances[self.bounded] = 1 / self._pseudo.precision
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
