"""Fit one block's model to a record with gaps, by expectation and maximisation around Stage I."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._logdet.by_name import solve
from gspsx._logdet.problem import MOST_ITERATIONS, LogDetProblem
from gspsx._network.block import BlockModel, Normal
from gspsx._network.climatology import Climatology
from gspsx._network.fitting.climate import first_guess, recentred, reshaped, weekly_part
from gspsx._network.fitting.kernel_model import KernelModel
from gspsx._network.memory import Changes, memory_of
from gspsx._network.model import Setting
from gspsx._network.record import Record
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.readings import Passes, Readings
from gspsx._network.smoothing.smoother import weighted_squares
from gspsx._network.smoothing.volatility import Volatility

TOLERANCE = 1e-3  # Stage I's duality gap a variable. A smaller one does not change the errors of the filled values.
# What an entry of the precision costs beyond the distance that it spans, in distances between nearest neighbours.
_SAME_SITE, _A_LAG = 0.2, 0.1
# A step counts in the moments by its weight to this power. At 1, as likelihood has it, a river's calm days would set
# the links by which its floods are filled.
_TEMPERING = 0.5
_FIRST_KERNEL_STEPS, _LATER_KERNEL_STEPS = 20, 4
_FIRST_GAP_VARIANCE = 0.1  # of a standard anomaly about its neighbours', before there is a model to tell
_LEAST_VARIANCE = 1e-6  # of a standard anomaly, for a series that its cycles explain exactly
# The filled values have settled once a round moves them by this share of their standard deviation. That leaves their
# error within about a thousandth of its limit.
_SETTLED = 0.04
_SERIES_SETTLED, _FEW_GAPS = 0.08, 50  # likewise for each series, with so many gaps that did not move
_MOMENTUM_ROUNDS = 1.5  # after which a round goes on by half of the last one's change
_MOST_ROUNDS, _MOST_ROUNDS_WITH_BOUNDS = 10, 25


_CAUTIOUS_ALPHA, _CAUTIOUS_BLEND = 3e-3, 0.5  # at the least, for the first round, whose moments rest on guesses
COSTLY = 400  # variables in Stage I, from which a solve takes a good part of a second
_MOST_COSTLY_ROUNDS = 1  # there, beyond the three with which every estimate starts


class Solved(NamedTuple):
    """Stage I's solution for a setting."""

    process: Autoregression
    precision: Array  # of the window of changes, from which the next solve starts
    kernel_variances: Array
    gap: float  # the duality gap if it stopped above the tolerance, and otherwise 0


@dataclass(frozen=True, eq=False)
class Iterate:
    """A block's estimate after a round."""

    model: BlockModel
    solved: Solved
    readings: Readings
    weights: Array  # (T,), the inverse of each step's factor on the variance
    moments: Array  # of a window, given the record
    filled: Normal


class Estimator:
    """The rounds of a fit to one block's record."""

    def __init__(self, record: Record, solver: str) -> None:
        self.record, self.solver = record, solver
        distances = None if record.points is None else record.distances
        self._kernel_model = KernelModel(record.site, record.response, distances)

    def start(self, setting: Setting) -> Iterate:
        """Return a first estimate, from each gap's neighbours and each series' own memory."""
        record = self.record
        climatology, anomalies = first_guess(record, 1 / (_SAME_SITE + record.distances**3))
        readings = self._readings(climatology)
        moments = anomalies.T @ anomalies / len(anomalies)
        moments += np.diag(_FIRST_GAP_VARIANCE * (1 - record.known.mean(axis=0)))
        if setting.lags:
            moments = _with_memory(moments, anomalies, memory_of(readings.values, record.calendar.step))
        cautious = setting._replace(
            lags=min(setting.lags, 1),
            alpha=max(setting.alpha, _CAUTIOUS_ALPHA),
            blend=max(setting.blend, _CAUTIOUS_BLEND),
            wanders=False,
        )
        first = self.advanced(climatology, readings, np.ones(len(anomalies)), self.solved(moments, cautious, None))
        return self.improved(self.improved(first, setting), setting)

    def resumed(self, other: Iterate) -> Iterate:
        """Return a first estimate from that of a record with other gaps in the same steps and series."""
        climatology = other.model.climatology
        return self.advanced(
            climatology, self._readings(climatology).knowing(other.readings), other.weights, other.solved
        )

    def improved(self, iterate: Iterate, setting: Setting) -> Iterate:
        """Return the estimate after one more round, in which the setting may change."""
        solved = self.solved(self.moments(iterate, setting.lags), setting, iterate.solved)
        return self.after(iterate, solved)

    def after(self, iterate: Iterate, solved: Solved) -> Iterate:
        """Return the estimate under a new solution of Stage I."""
        return self.advanced(iterate.model.climatology, iterate.readings, iterate.weights, solved)

    def settled(self, iterate: Iterate, setting: Setting) -> Iterate:
        """Return the estimate after as many rounds as still move the filled values."""
        gaps = ~self.record.known | (self.record.sides != 0)
        last = None
        most = _MOST_COSTLY_ROUNDS if len(iterate.moments) > COSTLY else _MOST_ROUNDS
        for number in range(_MOST_ROUNDS_WITH_BOUNDS if self.record.sides.any() else most):
            before, moments = iterate, self.moments(iterate, setting.lags)
            ahead = moments if last is None else _extrapolated(moments, last, number / (number + _MOMENTUM_ROUNDS))
            iterate, last = self.after(iterate, self.solved(ahead, setting, iterate.solved)), moments
            typical = iterate.filled.variance * iterate.weights[:, None]
            moved = np.divide(
                np.square(iterate.filled.mean - before.filled.mean), typical, np.zeros(gaps.shape), where=gaps
            )
            in_all, by_series = moved.sum() / max(gaps.sum(), 1), moved.sum(axis=0) / (gaps.sum(axis=0) + _FEW_GAPS)
            volatility_moved = np.abs(np.log(iterate.weights / before.weights)).mean()
            if in_all <= _SETTLED**2 and by_series.max() <= _SERIES_SETTLED**2 and volatility_moved < _SETTLED:
                break
        return iterate

    def moments(self, iterate: Iterate, lags: int) -> Array:
        """Return the moments of a window with so many lags.

        A holiday is a weekday that runs like a weekend, and is seen from the series that have values on it. So the
        moments keep those of the weekly cycle, from which the links learn how such a day shows in each series.
        """
        size = (lags + 1) * len(self.record.site)
        moments: Array | None = iterate.moments[-size:, -size:]
        if len(iterate.moments) < size:
            moments = iterate.readings.smoother(iterate.model.process, iterate.weights).smooth(lags, _TEMPERING).moments
        assert moments is not None
        weekly = weekly_part(iterate.model.climatology, self.record.calendar)
        if weekly is None or len(self.record.site) == 1:
            return moments
        windows = len(weekly) - lags
        return moments + weighted_squares(weekly, np.full(windows, 1 / windows))

    def solved(self, moments: Array, setting: Setting, last: Solved | None) -> Solved:
        """Solve Stage I on a window's moments."""
        series = len(self.record.site)
        moments = moments + _LEAST_VARIANCE * np.eye(len(moments))
        changes = Changes(moments, series, setting.wanders)
        own = changes.covariance(moments)
        if last is None:
            C, kernel_variances = self._kernel_model.fit(own, None, _FIRST_KERNEL_STEPS)
        else:
            C, kernel_variances = self._kernel_model.fit(own, last.kernel_variances, _LATER_KERNEL_STEPS)
        S = (1 - setting.blend) * own + setting.blend * changes.with_own_levels(C, own)

        problem = LogDetProblem((S + S.T) / 2, self._penalties(S, setting))
        start = sparse.csr_array(last.precision) if last is not None and len(last.precision) == len(S) else None
        precision = solve(problem, self.solver, TOLERANCE, start, MOST_ITERATIONS)
        process = Autoregression(changes.precision_of_values(precision), series)
        gap = 0.0 if problem.record.status == "optimal" else problem.record.gap
        return Solved(process, precision, kernel_variances, gap)

    def filled(self, iterate: Iterate, process: Autoregression) -> Array:
        """Return the record as another autoregression fills it, with all else held."""
        anomalies = iterate.readings.smoother(process, iterate.weights).mean()
        return iterate.model.climatology.values(anomalies, self.record.calendar)

    def advanced(self, climatology: Climatology, readings: Readings, weights: Array, solved: Solved) -> Iterate:
        """Take the gaps, the moments and the rest anew under a solution of Stage I."""
        record, calendar, passes = self.record, self.record.calendar, Passes()
        smoothed = readings.smoother(solved.process, weights).smooth(solved.process.lags, _TEMPERING)
        assert smoothed.moments is not None
        volatility = Volatility.fitted(smoothed.energy, smoothed.freedom, record.ordered)
        filled = climatology.values(smoothed.mean, calendar)
        better = recentred(climatology, smoothed.mean, record)
        # Once a round has found no shape, none is sought again.
        if not climatology.shapes or any(shape.any() for shape in climatology.shapes):
            better = reshaped(better, better.anomalies(filled, calendar), record)
        return Iterate(
            BlockModel(better, solved.process, volatility, passes),
            solved,
            readings=readings.updated(smoothed, passes)[0].moved_to(better.anomalies(record.values, calendar)),
            weights=1 / volatility.factor(smoothed.energy, smoothed.freedom),
            moments=smoothed.moments,
            filled=Normal(filled, smoothed.variance * climatology.spread_at(calendar) ** 2),
        )

    def _readings(self, climatology: Climatology) -> Readings:
        record = self.record
        return Readings.of(climatology.anomalies(record.values, record.calendar), record.sides, record.calendar.elapsed)

    def _penalties(self, S: Array, setting: Setting) -> Array:
        """Return Stage I's weights: the paper's distances, with a cost for each lag, on the scale of correlations."""
        between_series = np.maximum(self.record.distances, _SAME_SITE)
        np.fill_diagonal(between_series, 0.0)
        steps = np.arange(setting.lags + 1)
        between_steps = _A_LAG * np.abs(steps[:, None] - steps)
        costs = (between_steps[:, None, :, None] + between_series[None, :, None, :]).reshape(S.shape)
        std = np.sqrt(S.diagonal())
        return setting.alpha * costs * np.outer(std, std)


def _extrapolated(moments: Array, last: Array, momentum: float) -> Array:
    """Return the moments some way further along their last change, as in Nesterov's method.

    Filled gaps only repeat the model that filled them, so where they are many the rounds would creep.
    """
    ahead = moments + momentum * (moments - last)
    try:
        Cholesky(ahead - moments / 2)  # no variance may fall by more than half
    except np.linalg.LinAlgError:
        return moments
    return ahead


def _with_memory(moments: Array, anomalies: Array, memory: Array) -> Array:
    """Return the moments of two steps, in which each series keeps its own memory and their changes go together."""
    changes = anomalies[1:] - memory * anomalies[:-1]
    products = changes.T @ changes + _LEAST_VARIANCE * np.eye(len(memory))
    scale = np.sqrt((1 - memory**2) * moments.diagonal() / products.diagonal())
    across = memory[:, None] * moments
    return np.block([[moments, across.T], [across, across * memory + products * np.outer(scale, scale)]])
