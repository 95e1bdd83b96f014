"""Fit one block's model to a record with gaps, by expectation and maximisation around Stage I."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gspsx._common.typing import Array
from gspsx._logdet.by_name import solve
from gspsx._logdet.problem import MOST_ITERATIONS, LogDetProblem
from gspsx._network.block import BlockModel, Normal
from gspsx._network.climatology import Climatology, first_guess
from gspsx._network.fitting.kernel_model import KernelModel
from gspsx._network.record import Record
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.readings import Passes, Readings
from gspsx._network.smoothing.volatility import Volatility

TOLERANCE = 1e-3  # Stage I's duality gap a variable. A smaller one does not change the errors of the filled values.
# What an entry of the precision costs beyond the distance that it spans, in distances between nearest neighbours.
_SAME_SITE, _A_LAG = 0.2, 0.1
_FIRST_KERNEL_STEPS, _LATER_KERNEL_STEPS = 20, 4
_FIRST_GAP_VARIANCE = 0.1  # of a standard anomaly about its neighbours', before there is a model to tell
_LEAST_VARIANCE = 1e-6  # of a standard anomaly, for a series that its cycles explain exactly
# The filled values have settled once a round moves them by this share of their standard deviation. That leaves their
# error within about a thousandth of its limit.
_SETTLED = 0.04
_MOST_ROUNDS, _MOST_ROUNDS_WITH_BOUNDS = 10, 25


class Setting(NamedTuple):
    """What a fit is given."""

    lags: int
    alpha: float  # Stage I's penalty
    blend: float  # the kernel model's share of the covariance


_CAUTIOUS = Setting(lags=0, alpha=3e-3, blend=0.8)  # for the first round, whose moments rest on guesses


@dataclass(frozen=True, eq=False)
class Iterate:
    """A block's estimate after a round."""

    model: BlockModel
    readings: Readings
    weights: Array  # (T,), the inverse of each step's factor on the variance
    moments: Array  # of a window, given the record
    kernel_variances: Array
    filled: Normal
    gap: float  # Stage I's duality gap if it stopped above the tolerance, and otherwise 0


class Estimator:
    """The rounds of a fit to one block's record."""

    def __init__(self, record: Record, solver: str) -> None:
        self.record, self.solver = record, solver
        distances = None if record.points is None else record.distances
        self._kernel_model = KernelModel(record.site, record.response, distances)

    def start(self) -> Iterate:
        """Return a first estimate, with no lags, from each gap's neighbours."""
        record = self.record
        closeness = 1 / (_SAME_SITE + record.distances**3)
        climatology, anomalies = first_guess(record.values, record.basis, record.response, closeness)
        moments = anomalies.T @ anomalies / len(anomalies)
        moments += np.diag(_FIRST_GAP_VARIANCE * (1 - record.known.mean(axis=0)))
        readings = Readings.of(climatology.anomalies(record.values, record.basis), record.sides)
        return self._round(climatology, readings, np.ones(len(anomalies)), moments, _CAUTIOUS, None)

    def improved(self, iterate: Iterate, setting: Setting) -> Iterate:
        """Return the estimate after one more round, in which the setting may change."""
        model, moments = iterate.model, iterate.moments
        size = (setting.lags + 1) * model.process.series
        if len(moments) < size:
            wider = iterate.readings.smoother(model.process, iterate.weights).smooth(setting.lags).moments
            assert wider is not None
            moments = wider
        return self._round(
            model.climatology, iterate.readings, iterate.weights, moments[-size:, -size:], setting, iterate
        )

    def settled(self, iterate: Iterate, setting: Setting) -> Iterate:
        """Return the estimate after as many rounds as still move the filled values."""
        gaps = ~self.record.known | (self.record.sides != 0)
        for _ in range(_MOST_ROUNDS_WITH_BOUNDS if self.record.sides.any() else _MOST_ROUNDS):
            before, iterate = iterate, self.improved(iterate, setting)
            moved = np.square(iterate.filled.mean - before.filled.mean)[gaps] / iterate.filled.variance[gaps]
            volatility_moved = np.abs(np.log(iterate.weights / before.weights)).mean()
            if moved.sum() <= _SETTLED**2 * len(moved) and volatility_moved < _SETTLED:
                break
        return iterate

    def _round(
        self,
        climatology: Climatology,
        readings: Readings,
        weights: Array,
        moments: Array,
        setting: Setting,
        last: Iterate | None,
    ) -> Iterate:
        """Solve Stage I on the moments. Then take the gaps, the moments and the rest anew under its solution."""
        record = self.record
        moments = moments + _LEAST_VARIANCE * np.eye(len(moments))
        if last is None:
            C, kernel_variances = self._kernel_model.fit(moments, None, _FIRST_KERNEL_STEPS)
        else:
            C, kernel_variances = self._kernel_model.fit(moments, last.kernel_variances, _LATER_KERNEL_STEPS)
        S = (1 - setting.blend) * moments + setting.blend * C

        problem = LogDetProblem((S + S.T) / 2, self._penalties(S, setting))
        start = None
        if last is not None and last.model.process.lags == setting.lags:
            start = sparse.csr_array(last.model.process.precision)
        process = Autoregression(solve(problem, self.solver, TOLERANCE, start, MOST_ITERATIONS), len(record.site))

        smoothed = readings.smoother(process, weights).smooth(setting.lags)
        assert smoothed.moments is not None
        volatility = Volatility.fitted(smoothed.energy, smoothed.freedom, record.ordered)
        recentred = climatology.recentred(smoothed.mean, record.basis)
        passes = Passes()
        return Iterate(
            BlockModel(recentred, process, volatility, passes),
            readings=readings.updated(smoothed, passes)[0].moved_to(recentred.anomalies(record.values, record.basis)),
            weights=1 / volatility.factor(smoothed.energy, smoothed.freedom),
            moments=smoothed.moments,
            kernel_variances=kernel_variances,
            filled=Normal(climatology.values(smoothed.mean, record.basis), smoothed.variance * climatology.spread**2),
            gap=0.0 if problem.record.status == "optimal" else problem.record.gap,
        )

    def _penalties(self, S: Array, setting: Setting) -> Array:
        """Return Stage I's weights: the paper's distances, with a cost for each lag, on the scale of correlations."""
        between_series = np.maximum(self.record.distances, _SAME_SITE)
        np.fill_diagonal(between_series, 0.0)
        steps = np.arange(setting.lags + 1)
        between_steps = _A_LAG * np.abs(steps[:, None] - steps)
        costs = (between_steps[:, None, :, None] + between_series[None, :, None, :]).reshape(S.shape)
        std = np.sqrt(S.diagonal())
        return setting.alpha * costs * np.outer(std, std)
