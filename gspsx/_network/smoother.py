"""The joint law of a record's gaps, given its known values.

Only the gaps are unknown. In the order of time their precision is banded, since a gap meets only those within ``lags``
steps. So they are eliminated a *slab* of steps at a time, which is a block Cholesky factorization, and a sweep
backwards gives their means, draws and covariances.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gspsx._common import tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._network.autoregression import Autoregression
from gspsx._observation.bounds import PseudoValues

_SLAB = 64  # gaps: with fewer, a slab costs more in calls than in arithmetic
_MOST_KEPT = 4e7  # numbers of the factor that are held at once, 320 MB. The rest are computed again when needed.
_WINDOWS_AT_ONCE = 2048


class _Carry(NamedTuple):
    """What the eliminated gaps say of those that follow."""

    precision: Array
    information: Array  # the precision times the mean


class _Slab(NamedTuple):
    """The law of a slab's own gaps x, given the later gaps y of its front: x = inv(L') (white + noise) - gain y."""

    start: int
    stop: int
    inverse_root: Array  # inv(L')
    white: Array
    gain: Array


class Smoothed(NamedTuple):
    """What the known values say of a record."""

    mean: Array  # (T, m)
    variance: Array  # (T, m), zero where the value is known
    energy: Array  # (T,), each step's sum of squared innovations, at the mean
    freedom: Array  # (T,), how many of those squares the known values determine
    moments: Array | None  # the weighted mean of E[x x'] over the windows


class Smoother:
    """A record (T, m), with NaN in its gaps, in which the innovation of step t has the variance 1 / weights[t].

    The record is padded in front with ``lags`` unknown steps, so that window t ends at its step t. ``pseudo``,
    (T, m), holds any noisy observations of the gaps.
    """

    def __init__(
        self, process: Autoregression, values: Array, weights: Array, pseudo: PseudoValues | None = None
    ) -> None:
        self.process, self.weights = process, weights
        self.steps, self.series = values.shape
        padded = np.vstack([np.full((process.lags, self.series), np.nan), values])
        gaps = np.isnan(padded)
        self._known = np.where(gaps, 0.0, padded)
        self._positions = np.flatnonzero(gaps)
        self._before = np.concatenate([[0], np.cumsum(gaps.sum(axis=1))])
        self._information = -self._precision_times(self._known).ravel()[self._positions]
        self._observed = np.zeros(len(self._positions))  # the precision of each gap's own observation
        if pseudo is not None:
            padding = process.lags * self.series
            self._observed[padding:] = pseudo.precision[np.isnan(values)]
            self._information[padding:] += pseudo.information[np.isnan(values)]

    def smooth(self, moment_lags: int | None = None) -> Smoothed:
        """Return the gaps' means and variances, and any moments of windows with ``moment_lags`` lags."""
        from gspsx._network.windows import sum_windows, trace_windows

        lags, series = self.process.lags, self.series
        means, variances = np.empty((2, len(self._positions)))
        traces = np.zeros(self.steps)
        size = 0 if moment_lags is None else (moment_lags + 1) * series
        total, weights = np.zeros((size, size)), self._window_weights(moment_lags or 0)
        where = (self._positions, self._before, series)
        for slab, mean, covariance in self._fronts(max(lags, moment_lags or 0)):
            own, count = self._gaps_of(slab), len(slab.white)
            means[own], variances[own] = mean[:count], covariance.diagonal()[:count]
            trace_windows(traces, covariance, self.process.transition, *where, slab.start, min(slab.stop, self.steps))
            if size:
                sum_windows(total, covariance, weights, *where, slab.start, min(slab.stop, len(weights)))
        completed = self._with_gaps(self._known, means)
        moments = None
        if size:
            moments = (total + _weighted_squares(completed, weights)) / np.count_nonzero(weights)
        return Smoothed(
            mean=completed[lags:],
            variance=self._with_gaps(np.zeros_like(completed), variances)[lags:],
            energy=np.square(self.process.innovations(completed)).sum(axis=1),
            freedom=np.maximum(series - self.weights * traces, 0.0),
            moments=moments,
        )

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return records (size, T, m) whose gaps are drawn jointly."""
        draws = np.empty((len(self._positions), size))
        for slab in self._backwards(self.process.lags):
            own = self._gaps_of(slab)
            later = draws[own.stop : own.stop + slab.gain.shape[1]]
            noise = rng.standard_normal((len(slab.white), size))
            draws[own] = slab.inverse_root @ (slab.white[:, None] + noise) - slab.gain @ later
        return np.stack([self._with_gaps(self._known, draw)[self.process.lags :] for draw in draws.T])

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each known value's mean and variance given all the others, (T, m), and NaN in the gaps.

        With Q the record's precision, and q a value's column of Q over the gaps, its precision given the other known
        values is Q_ii - q' cov(gaps) q. That column reaches ``lags`` steps either way.
        """
        lags, series = self.process.lags, self.series
        # Window t + k holds the values of step t too. This is what it adds to their columns, from step t - lags on.
        columns = np.zeros((lags + 1, (2 * lags + 1) * series, series))
        for k, block in enumerate(np.hsplit(self.process.transition, lags + 1)[::-1]):
            columns[k, k * series : k * series + len(block)] = block
        weights = sliding_window_view(np.append(self.weights, np.zeros(lags)), lags + 1)
        precision = weights @ columns[:, lags * series + np.arange(series), np.arange(series)]
        means = np.empty(len(self._positions))
        for slab, mean, covariance in self._fronts(2 * lags):
            means[self._gaps_of(slab)] = mean[: len(slab.white)]
            for t in range(slab.start, min(slab.stop, self.steps)):
                first, last = self._before[t], self._gaps_before(t + 2 * lags + 1)
                if first < last:
                    q = np.tensordot(weights[t], columns[:, self._positions[first:last] - t * series], axes=1)
                    near = slice(first - self._before[slab.start], last - self._before[slab.start])
                    precision[t] -= np.sum(q * (covariance[near, near] @ q), axis=0)
        precision[self._with_gaps(np.zeros(self._known.shape, dtype=bool), True)[lags:]] = np.nan
        completed = self._with_gaps(self._known, means)
        return completed[lags:] - self._precision_times(completed)[lags:] / precision, 1 / precision

    def _fronts(self, reach: int) -> Iterator[tuple[_Slab, Array, Array]]:
        """Yield each slab, from the last, with the mean and covariance of its gaps and those ``reach`` steps on."""
        mean, covariance = np.zeros(0), np.zeros((0, 0))
        for slab in self._backwards(reach):
            own, later = slab.gain.shape
            later_mean, later_covariance = mean[:later], covariance[:later, :later]
            mean = np.concatenate([slab.inverse_root @ slab.white - slab.gain @ later_mean, later_mean])
            covariance = np.empty((own + later, own + later))
            covariance[own:, own:] = later_covariance
            across = covariance[:own, own:] = -slab.gain @ later_covariance
            covariance[own:, :own] = across.T
            covariance[:own, :own] = slab.inverse_root @ slab.inverse_root.T - across @ slab.gain.T
            yield slab, mean, covariance

    def _backwards(self, reach: int) -> Iterator[_Slab]:
        """Yield the eliminated slabs, from the last. Of a long record, one stretch of them is held at a time."""
        stretches = self._stretches(reach)
        carries = [_Carry(self.process.initial, np.zeros(0))]
        for bounds in stretches[:-1]:
            carries.append(self._eliminate_all(bounds, reach, carries[-1])[1])
        for bounds, carry in zip(stretches[::-1], carries[::-1], strict=True):
            yield from self._eliminate_all(bounds, reach, carry)[0][::-1]

    def _stretches(self, reach: int) -> list[list[tuple[int, int]]]:
        """Return the first and last steps of the slabs, in stretches whose factors fit in ``_MOST_KEPT``."""
        end = len(self._known)
        edges = np.searchsorted(self._before, np.arange(_SLAB, self._before[-1], _SLAB))
        stretches: list[list[tuple[int, int]]] = [[]]
        kept = 0
        for start, stop in pairwise(np.unique([0, *edges, end]).tolist()):
            if kept > _MOST_KEPT:
                stretches.append([])
                kept = 0
            stretches[-1].append((start, stop))
            kept += (self._before[stop] - self._before[start]) * (self._gaps_before(stop + reach) - self._before[start])
        return stretches

    def _eliminate_all(self, bounds: list[tuple[int, int]], reach: int, carry: _Carry) -> tuple[list[_Slab], _Carry]:
        slabs = []
        for start, stop in bounds:
            tasks.checkpoint()
            slab, carry = self._eliminate(start, stop, reach, carry)
            slabs.append(slab)
        return slabs, carry

    def _eliminate(self, start: int, stop: int, reach: int, carry: _Carry) -> tuple[_Slab, _Carry]:
        """Add the windows that begin in a slab to what is carried, and integrate out the slab's own gaps."""
        from gspsx._network.windows import add_windows

        first = self._before[start]
        own, size = self._before[stop] - first, self._gaps_before(stop + reach) - first
        front, information = np.zeros((size, size)), np.zeros(size)
        front[: len(carry.precision), : len(carry.precision)] = carry.precision
        information[: len(carry.information)] = carry.information
        information[:own] += self._information[first : first + own]
        front[np.arange(own), np.arange(own)] += self._observed[first : first + own]
        where = (self._positions, self._before, self.series)
        add_windows(front, self.process.transition, self.weights, *where, start, min(stop, self.steps))

        inverse_root = Cholesky(front[:own, :own].copy()).inverse_root()
        white, across = information[:own] @ inverse_root, inverse_root.T @ front[:own, own:]
        carry = _Carry(front[own:, own:] - across.T @ across, information[own:] - white @ across)
        return _Slab(start, stop, inverse_root, white, inverse_root @ across), carry

    def _window_weights(self, lags: int) -> Array:
        """Return the weight of each window with this many lags. Those that reach into the padding have none."""
        return np.concatenate([np.zeros(self.process.lags), self.weights[lags:]])

    def _precision_times(self, padded: Array) -> Array:
        """Return the windows' part of the record's precision, times a padded record."""
        return self.process.spread(self.weights[:, None] * self.process.innovations(padded))

    def _gaps_before(self, step: int) -> int:
        return int(self._before[min(step, len(self._known))])

    def _gaps_of(self, slab: _Slab) -> slice:
        return slice(self._before[slab.start], self._before[slab.stop])

    def _with_gaps(self, padded: Array, values: Array | bool) -> Array:
        result = padded.copy()
        result.ravel()[self._positions] = values
        return result


def _weighted_squares(padded: Array, weights: Array) -> Array:
    """Return the sum of weight x x' over the windows, of which there is one for each weight."""
    series = padded.shape[1]
    windows = sliding_window_view(padded.ravel(), (len(padded) - len(weights) + 1) * series)[::series]
    total = np.zeros((windows.shape[1],) * 2)
    for start in range(0, len(windows), _WINDOWS_AT_ONCE):
        part = slice(start, start + _WINDOWS_AT_ONCE)
        scaled = windows[part] * np.sqrt(weights[part, None])
        total += scaled.T @ scaled
    return total
