"""One block's fitted model, and what it says of any record of its series."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._network.calendar import Calendar
from gspsx._network.climatology import Climatology
from gspsx._network.covariates.effects import Effect
from gspsx._network.plain import Fallback
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.forecast import from_the_past
from gspsx._network.smoothing.level import Level
from gspsx._network.smoothing.readings import Passes, Readings
from gspsx._network.smoothing.smoother import Smoothed, Smoother
from gspsx._network.smoothing.volatility import Volatility


class Normal(NamedTuple):
    """Means and variances, (T, m)."""

    mean: Array
    variance: Array


class Period(NamedTuple):
    """Some steps of a block's series."""

    values: Array  # (T, m), on the model's scale
    sides: Array  # -1 or 1 where the truth lies below or above the value
    calendar: Calendar
    effect: Effect | None = None  # of any covariates. A whole network takes it out before its blocks see the period.

    def of_series(self, series: Array) -> Period:
        """Return the period of some of the series."""
        return Period(np.ascontiguousarray(self.values[:, series]), self.sides[:, series], self.calendar)

    def of_steps(self, steps: Array) -> Period:
        """Return some of the steps."""
        return self if steps.all() else Period(self.values[steps], self.sides[steps], self.calendar[steps])

    def without(self, hidden: Array) -> Period:
        """Return the period with gaps in place of some values."""
        return self._replace(values=np.where(hidden, np.nan, self.values), sides=self.sides * ~hidden)


class Drift(NamedTuple):
    """How far the covariance follows the weather of the season."""

    steps: int  # of a stretch that is filled under one covariance. Half as many on either side help to estimate it.
    share: float  # of that covariance, which comes from those steps
    fades: bool = True  # whether one stretch fades into the next, rather than ending at a seam


class Extras(NamedTuple):
    """What a fill takes into account beyond the block's one autoregression."""

    level: Level | None = None
    drift: Drift | None = None


NO_EXTRAS = Extras()


class _Stretch(NamedTuple):
    steps: slice
    own: slice  # among those steps
    process: Autoregression
    fixed: Smoothed | None = None  # those steps under the block's own autoregression


@dataclass(frozen=True, eq=False)
class BlockModel:
    """The law of some series."""

    climatology: Climatology
    process: Autoregression
    volatility: Volatility
    passes: Passes
    extras: Extras = NO_EXTRAS
    fallback: Fallback | None = None

    def smooth(self, period: Period) -> Normal:
        """Return each gap's law given all the known values."""
        law = self._own_law(period)
        return Normal(self._mixed(period, law.mean), law.variance)

    def with_extras(self, extras: Extras, readings: Readings, weights: Array, law: Normal) -> Normal:
        """Return the law of the anomalies with the changes that some extras make to it."""
        if extras.level is not None:
            law = Normal(law.mean + extras.level.change(readings, self.process, weights), law.variance)
        if extras.drift is not None and len(weights) > extras.drift.steps:
            law = self._drifted(extras.drift, readings, weights, law)
        return law

    def draw(self, period: Period, drawn: Array, rng: np.random.Generator) -> Array:
        """Complete copies (size, T, m) of the values, in which other blocks may already have drawn some gaps."""
        climatology = self.climatology.levelled(period.values, period.calendar)
        readings, weights, _ = self._settle(period)
        # Only stretches that end at seams have a joint law. Otherwise the draws are the block's own, about their mean.
        drift = self.extras.drift
        seams = drift if drift is not None and not drift.fades else None
        shift: Array | float = 0.0
        if self.extras != Extras(drift=seams) or self.fallback is not None:
            own_mean = climatology.values(readings.smoother(self.process, weights).mean(), period.calendar)
            shift = self.smooth(period).mean - own_mean
        drawn = climatology.anomalies(drawn - shift, period.calendar)
        for steps, own, process, _ in self._stretches(readings, weights, seams):
            part, given = drawn[:, steps], readings.of_steps(steps)
            if np.array_equal(np.isnan(part[0]), np.isnan(given.values)):  # one factorization serves every copy
                completed = given.smoother(process, weights[steps]).draw(len(part), rng)
            else:
                copies = [replace(given, values=copy).smoother(process, weights[steps]).draw(1, rng) for copy in part]
                completed = np.concatenate(copies)
            part[:, own] = completed[:, own]
        return climatology.values(drawn, period.calendar) + shift

    def surprises(self, period: Period, hidden: Array) -> tuple[Array, Array]:
        """Return each value's rough error given those not hidden, in its series' spread and in standard deviations."""
        rest = period.without(hidden)
        readings, _, last = self._settle(rest)
        # A wild value must not widen its own interval, so a step's own reports have no say in its variance.
        smoother = readings.smoother(self.process, 1 / self.volatility.spell(last.energy, last.freedom))
        errors, variances = smoother.surprises()
        if hidden.any():
            anomalies = self.climatology.levelled(rest.values, rest.calendar).anomalies(period.values, period.calendar)
            errors[hidden], variances[hidden] = (anomalies - last.mean)[hidden], last.variance[hidden]
        return errors, errors / np.sqrt(variances)

    def unseen(self, period: Period, error: Array) -> Array:
        """Return the part of an error in the mean, (T, m), that the known values do not make up for in the gaps."""
        spread = self.climatology.spread_at(period.calendar)
        seen = np.where(np.isnan(period.values), np.nan, error / spread)
        return error - spread * Smoother(self.process, seen, np.ones(len(seen))).mean()

    def leave_one_out(self, period: Period) -> Normal:
        """Return each known value's law given all the others."""
        return self._left_out(period, self.process)

    def from_other_sites(self, period: Period) -> Normal:
        """Return each known value's law given the other values of its step, as if there were no lags."""
        series = self.process.series
        return self._left_out(
            period, Autoregression(np.linalg.inv(self.process.covariance[-series:, -series:]), series)
        )

    def from_the_past(self, period: Period) -> Normal:
        """Return each step's law given the earlier steps."""
        mean, variance = from_the_past(
            self.process, self._anomalies(period), period.sides, self.volatility, self.passes
        )
        return self._in_units(Normal(mean, variance), period)

    def _own_law(self, period: Period) -> Normal:
        """Return the gaps' law before any plain way has had its share."""
        readings, weights, _ = self._settle(period)
        whole = readings.smoother(self.process, weights).smooth()
        return self._in_units(
            self.with_extras(self.extras, readings, weights, Normal(whole.mean, whole.variance)), period
        )

    def _mixed(self, period: Period, mean: Array) -> Array:
        if self.fallback is None:
            return mean
        return self.fallback.mixed(np.where(period.sides == 0, period.values, mean), mean, period.calendar.step)

    def _left_out(self, period: Period, process: Autoregression) -> Normal:
        readings, _, last = self._settle(period)
        # A wild value must not widen its own interval, so a step's own reports have no say in its variance.
        smoother = readings.smoother(process, 1 / self.volatility.spell(last.energy, last.freedom))
        mean, variance = smoother.leave_one_out()
        if period.sides.any():
            mean[period.sides != 0], variance[period.sides != 0] = readings.without_own(smoother.smooth())
        return self._in_units(Normal(mean, variance), period)

    def _settle(self, period: Period) -> tuple[Readings, Array, Smoothed]:
        readings = Readings.of(self._anomalies(period), period.sides, period.calendar.elapsed)
        weights, passes = np.ones(len(period.values)), self.passes
        for _ in range(passes.most_with_bounds if period.sides.any() else passes.most):
            smoothed = readings.smoother(self.process, weights).smooth()
            before, weights = weights, 1 / self.volatility.factor(smoothed.energy, smoothed.freedom)
            readings, move = readings.updated(smoothed, passes)
            if np.abs(np.log(weights / before)).mean() < passes.settled and move < passes.bounds_settled:
                break
        return readings, weights, smoothed

    def _drifted(self, drift: Drift, readings: Readings, weights: Array, whole: Normal) -> Normal:
        """A stretch sees less than the whole record does, so it gives only the change that its own covariance makes."""
        mean, variance = whole.mean.copy(), whole.variance.copy()

        def smoothed(start: int) -> tuple[slice, slice, Smoothed, Smoothed]:
            steps, own, process, fixed = self._stretch(readings, weights, drift, start)
            assert fixed is not None
            local = readings.of_steps(steps).smoother(process, weights[steps]).smooth()
            return steps, own, fixed._replace(moments=None), local

        for steps, own, fixed, local in tasks.run(smoothed, range(0, len(weights), drift.steps)):
            if not drift.fades:
                mean[steps][own], variance[steps][own] = local.mean[own], local.variance[own]
                continue
            share = _fading(steps, own, len(weights))[:, None]
            mean[steps] += share * (local.mean - fixed.mean)
            ratio = np.divide(local.variance, fixed.variance, np.ones_like(fixed.variance), where=fixed.variance > 0)
            variance[steps] *= ratio**share
        return Normal(mean, variance)

    def _stretches(self, readings: Readings, weights: Array, drift: Drift | None) -> Iterator[_Stretch]:
        """Yield the stretches of time, each with its own autoregression."""
        if drift is None or len(weights) <= drift.steps:
            yield _Stretch(slice(None), slice(None), self.process)
            return
        for start in range(0, len(weights), drift.steps):
            yield self._stretch(readings, weights, drift, start)

    def _stretch(self, readings: Readings, weights: Array, drift: Drift, start: int) -> _Stretch:
        length, share, _ = drift
        steps = slice(max(start - length // 2, 0), start + length + length // 2)
        fixed = readings.of_steps(steps).smoother(self.process, weights[steps]).smooth(self.process.lags)
        assert fixed.moments is not None
        covariance = (1 - share) * self.process.covariance + share * fixed.moments
        own = slice(start - steps.start, start - steps.start + length)
        return _Stretch(steps, own, Autoregression(np.linalg.inv(covariance), self.process.series), fixed)

    def _anomalies(self, period: Period) -> Array:
        return self.climatology.levelled(period.values, period.calendar).anomalies(period.values, period.calendar)

    def _in_units(self, law: Normal, period: Period) -> Normal:
        climatology, calendar = self.climatology.levelled(period.values, period.calendar), period.calendar
        return Normal(climatology.values(law.mean, calendar), law.variance * climatology.spread_at(calendar) ** 2)


def _fading(steps: slice, own: slice, count: int) -> Array:
    """Return a stretch's share in each of its steps. It falls from 1 in its middle to 0 in that of the next stretch."""
    length, start = own.stop - own.start, steps.start + own.start
    places = np.arange(count)[steps] - start + 0.5
    ends = [start == 0, 1, start + length >= count]  # the first and the last have no one to fade into
    return np.interp(places, [-length / 2, length / 2, 3 * length / 2], ends)
