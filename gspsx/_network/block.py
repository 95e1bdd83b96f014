"""One block's fitted model, and what it says of any record of its series."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.climatology import Climatology
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.forecast import from_the_past
from gspsx._network.smoothing.readings import Passes, Readings
from gspsx._network.smoothing.smoother import Smoothed
from gspsx._network.smoothing.volatility import Volatility


class Normal(NamedTuple):
    """Means and variances, (T, m)."""

    mean: Array
    variance: Array


class Period(NamedTuple):
    """Some steps of a block's series."""

    values: Array  # (T, m), on the model's scale
    sides: Array  # -1 or 1 where the truth lies below or above the value
    basis: Array  # of the cycles


class Drift(NamedTuple):
    """How far the covariance follows the weather of the season."""

    steps: int  # of a stretch that is filled under one covariance. Half as many on either side help to estimate it.
    share: float  # of that covariance, which comes from those steps


class _Stretch(NamedTuple):
    steps: slice
    own: slice  # among those steps
    process: Autoregression


@dataclass(frozen=True, eq=False)
class BlockModel:
    """The law of some series."""

    climatology: Climatology
    process: Autoregression
    volatility: Volatility
    passes: Passes
    drift: Drift | None = None

    def smooth(self, period: Period) -> Normal:
        """Return each gap's law given all the known values."""
        readings, weights, _ = self._settle(period)
        return self.smooth_settled(readings, weights, period.basis)

    def smooth_settled(self, readings: Readings, weights: Array, basis: Array) -> Normal:
        """Return that law once the pseudo-values are known, and the inverse of each step's factor on the variance."""
        mean, variance = np.empty((2, *readings.values.shape))
        for steps, own, process in self._stretches(readings, weights):
            smoothed = readings.of_steps(steps).smoother(process, weights[steps]).smooth()
            mean[steps][own], variance[steps][own] = smoothed.mean[own], smoothed.variance[own]
        return self._in_units(mean, variance, basis)

    def draw(self, period: Period, drawn: Array, rng: np.random.Generator) -> Array:
        """Complete copies (size, T, m) of the values, in which other blocks may already have drawn some gaps."""
        readings, weights, _ = self._settle(period)
        drawn = self.climatology.anomalies(drawn, period.basis)
        for steps, own, process in self._stretches(readings, weights):
            part, given = drawn[:, steps], readings.of_steps(steps)
            if np.array_equal(np.isnan(part[0]), np.isnan(given.values)):  # one factorization serves every copy
                completed = given.smoother(process, weights[steps]).draw(len(part), rng)
            else:
                copies = [replace(given, values=copy).smoother(process, weights[steps]).draw(1, rng) for copy in part]
                completed = np.concatenate(copies)
            part[:, own] = completed[:, own]
        return self.climatology.values(drawn, period.basis)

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
        anomalies = self.climatology.anomalies(period.values, period.basis)
        mean, variance = from_the_past(self.process, anomalies, period.sides, self.volatility, self.passes)
        return self._in_units(mean, variance, period.basis)

    def _left_out(self, period: Period, process: Autoregression) -> Normal:
        readings, _, last = self._settle(period)
        # A wild value must not widen its own interval, so a step's own reports have no say in its variance.
        smoother = readings.smoother(process, 1 / self.volatility.spell(last.energy, last.freedom))
        mean, variance = smoother.leave_one_out()
        if period.sides.any():
            mean[period.sides != 0], variance[period.sides != 0] = readings.without_own(smoother.smooth())
        return self._in_units(mean, variance, period.basis)

    def _settle(self, period: Period) -> tuple[Readings, Array, Smoothed]:
        readings = Readings.of(self.climatology.anomalies(period.values, period.basis), period.sides)
        weights, passes = np.ones(len(period.values)), self.passes
        for _ in range(passes.most_with_bounds if period.sides.any() else passes.most):
            smoothed = readings.smoother(self.process, weights).smooth()
            before, weights = weights, 1 / self.volatility.factor(smoothed.energy, smoothed.freedom)
            readings, move = readings.updated(smoothed, passes)
            if np.abs(np.log(weights / before)).mean() < passes.settled and move < passes.bounds_settled:
                break
        return readings, weights, smoothed

    def _stretches(self, readings: Readings, weights: Array) -> Iterator[_Stretch]:
        """Yield the stretches of time, each with its own autoregression."""
        if self.drift is None or len(weights) <= self.drift.steps:
            yield _Stretch(slice(None), slice(None), self.process)
            return
        length, share = self.drift
        for start in range(0, len(weights), length):
            steps = slice(max(start - length // 2, 0), start + length + length // 2)
            moments = readings.of_steps(steps).smoother(self.process, weights[steps]).smooth(self.process.lags).moments
            assert moments is not None
            covariance = (1 - share) * self.process.covariance + share * moments
            own = slice(start - steps.start, start - steps.start + length)
            yield _Stretch(steps, own, Autoregression(np.linalg.inv(covariance), self.process.series))

    def _in_units(self, mean: Array, variance: Array, basis: Array) -> Normal:
        return Normal(self.climatology.values(mean, basis), variance * self.climatology.spread**2)
