"""One block's fitted model, and what it says of any record of its series.

A saved network must give what it gave, so the constants here and in ``volatility`` are part of the saved format.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.autoregression import Autoregression
from gspsx._network.climatology import Climatology
from gspsx._network.forecast import from_the_past
from gspsx._network.smoother import Smoothed, Smoother
from gspsx._network.volatility import Volatility

_MOST_PASSES = 4  # between the gaps and the volatility, each of which depends on the other
_SETTLED = 0.05  # a mean change in the logarithms of the factors, below which the filled values no longer move


class Normal(NamedTuple):
    """Means and variances, (T, m)."""

    mean: Array
    variance: Array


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
    """The law of some series. Its methods take their values (T, m) on the model's scale, and the cycles' basis."""

    climatology: Climatology
    process: Autoregression
    volatility: Volatility
    drift: Drift | None = None

    def smooth(self, values: Array, basis: Array, weights: Array | None = None) -> Normal:
        """Return each gap's law given all the known values. A fit has the :meth:`weights` already."""
        anomalies = self.climatology.anomalies(values, basis)
        if weights is None:
            weights = self.weights(anomalies)
        mean, variance = np.empty((2, *values.shape))
        for steps, own, process in self._stretches(anomalies, weights):
            smoothed = Smoother(process, anomalies[steps], weights[steps]).smooth()
            mean[steps][own], variance[steps][own] = smoothed.mean[own], smoothed.variance[own]
        return self._in_units(mean, variance, basis)

    def draw(self, values: Array, drawn: Array, basis: Array, rng: np.random.Generator) -> Array:
        """Complete copies (size, T, m) of the values, in which other blocks may already have drawn some gaps."""
        anomalies = self.climatology.anomalies(values, basis)
        weights = self.weights(anomalies)
        drawn = self.climatology.anomalies(drawn, basis)
        for steps, own, process in self._stretches(anomalies, weights):
            part = drawn[:, steps]
            if np.array_equal(np.isnan(part[0]), np.isnan(anomalies[steps])):  # one factorization serves every copy
                completed = Smoother(process, part[0], weights[steps]).draw(len(part), rng)
            else:
                completed = np.concatenate([Smoother(process, copy, weights[steps]).draw(1, rng) for copy in part])
            part[:, own] = completed[:, own]
        return self.climatology.values(drawn, basis)

    def leave_one_out(self, values: Array, basis: Array) -> Normal:
        """Return each known value's law given all the others. A wild value must not widen its own interval."""
        anomalies = self.climatology.anomalies(values, basis)
        _, last = self._settle(anomalies)
        weights = 1 / self.volatility.spell(last.energy, last.freedom)
        return self._in_units(*Smoother(self.process, anomalies, weights).leave_one_out(), basis)

    def from_other_sites(self, values: Array, basis: Array) -> Normal:
        """Return each known value's law given the other values of its step, as if there were no lags."""
        anomalies, series = self.climatology.anomalies(values, basis), self.process.series
        at_one_step = Autoregression(np.linalg.inv(self.process.covariance[-series:, -series:]), series)
        _, last = self._settle(anomalies)
        weights = 1 / self.volatility.spell(last.energy, last.freedom)
        return self._in_units(*Smoother(at_one_step, anomalies, weights).leave_one_out(), basis)

    def from_the_past(self, values: Array, basis: Array) -> Normal:
        """Return each step's law given the earlier steps."""
        anomalies = self.climatology.anomalies(values, basis)
        return self._in_units(*from_the_past(self.process, anomalies, self.volatility), basis)

    def weights(self, anomalies: Array) -> Array:
        """Return the inverse of each step's factor on the variance."""
        return self._settle(anomalies)[0]

    def _settle(self, anomalies: Array) -> tuple[Array, Smoothed]:
        weights = np.ones(len(anomalies))
        for _ in range(_MOST_PASSES):
            smoothed = Smoother(self.process, anomalies, weights).smooth()
            before, weights = weights, 1 / self.volatility.factor(smoothed.energy, smoothed.freedom)
            if np.abs(np.log(weights / before)).mean() < _SETTLED:
                break
        return weights, smoothed

    def _stretches(self, anomalies: Array, weights: Array) -> Iterator[_Stretch]:
        """Yield the stretches of time, each with its own autoregression."""
        if self.drift is None or len(anomalies) <= self.drift.steps:
            yield _Stretch(slice(None), slice(None), self.process)
            return
        length, share = self.drift
        for start in range(0, len(anomalies), length):
            steps = slice(max(start - length // 2, 0), start + length + length // 2)
            moments = Smoother(self.process, anomalies[steps], weights[steps]).smooth(self.process.lags).moments
            assert moments is not None
            covariance = (1 - share) * self.process.covariance + share * moments
            own = slice(start - steps.start, start - steps.start + length)
            yield _Stretch(steps, own, Autoregression(np.linalg.inv(covariance), self.process.series))

    def _in_units(self, mean: Array, variance: Array, basis: Array) -> Normal:
        return Normal(self.climatology.values(mean, basis), variance * self.climatology.spread**2)
