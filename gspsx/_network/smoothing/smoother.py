"""The joint law of a record's gaps, given its known values.

Only the gaps are unknown. In the order of time their precision is banded, since a gap meets only those within ``lags``
steps. So they are eliminated a *slab* of steps at a time, which is a block Cholesky factorization, and a sweep
backwards gives their means, draws and covariances.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._observation.bounds import PseudoValues

# Gaps in a slab. It has about half as many as lie within reach, so that neither calls nor wasted arithmetic dominate.
_LEAST_IN_SLAB, _MOST_IN_SLAB = 12, 64
_DRAWN_AT_ONCE = 64  # gaps. This orders the random numbers, so seeded draws depend on it, and it never changes.
_RUN = 2e6  # numbers of the factor that one compiled call makes, so that an interrupt is soon seen
_MOST_KEPT = 4e7  # numbers of the factor that are held at once, 320 MB. The rest are computed again when needed.
_WINDOWS_AT_ONCE = 2048


class _Run(NamedTuple):
    """Some consecutive slabs, as ``slabs`` takes them."""

    factor: Array
    offsets: Array
    edges: Array
    before: Array
    reach: int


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
    (T, m), holds any noisy observations of the gaps. A step may stand for several that have ``elapsed``.
    """

    def __init__(
        self,
        process: Autoregression,
        values: Array,
        weights: Array,
        pseudo: PseudoValues | None = None,
        elapsed: Array | None = None,
    ) -> None:
        self._spreading = 1.0 if elapsed is None else process.spreading(elapsed)
        self.process, self.weights = process, weights / self._spreading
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

    def mean(self) -> Array:
        """Return the record with its gaps' means, which takes under half the work of their variances."""
        return self._padded_mean()[self.process.lags :]

    def mean_and_slope(self) -> tuple[Array, Array]:
        """Return that record, and the slope of minus its log density in each known value. That is zero in the gaps."""
        padded = self._padded_mean()
        return padded[self.process.lags :], self._precision_times(padded)[self.process.lags :]

    def surprises(self) -> tuple[Array, Array]:
        """Return each known value's error and variance given the others, as if the gaps' means were known too.

        That understates the scores beside gaps, but takes far less work than :meth:`leave_one_out`.
        """
        lags, series = self.process.lags, self.series
        weights = sliding_window_view(np.append(self.weights, np.zeros(lags)), lags + 1)
        precision = weights @ self.process.transition.diagonal().reshape(lags + 1, series)[::-1]
        return self.mean_and_slope()[1] / precision, 1 / precision

    def smooth(self, moment_lags: int | None = None, tempering: float = 1.0) -> Smoothed:
        """Return the gaps' means and variances, and any moments of windows with ``moment_lags`` lags.

        A window counts in those by its weight to the power ``tempering``.
        """
        from gspsx._network.smoothing.slabs import back_substitute, sum_covariances

        lags, series = self.process.lags, self.series
        means, variances = np.empty((2, len(self._positions)))
        traces, front = np.zeros(self.steps), np.zeros((0, 0))
        size = 0 if moment_lags is None else (moment_lags + 1) * series
        total, weights = np.zeros((size, size)), self._window_weights(moment_lags or 0) ** tempering
        for run in self._backwards(max(lags, moment_lags or 0)):
            back_substitute(*run, means)
            front = sum_covariances(
                *run, self._positions, series, self.process.transition, weights, front, variances, traces, total
            )
        completed = self._with_gaps(self._known, means)
        moments = None
        if size:
            moments = (total + weighted_squares(completed, weights)) / np.count_nonzero(weights)
        return Smoothed(
            mean=completed[lags:],
            variance=self._with_gaps(np.zeros_like(completed), variances)[lags:],
            energy=np.square(self.process.innovations(completed)).sum(axis=1) / self._spreading,
            freedom=np.maximum(series - self.weights * traces, 0.0),
            moments=moments,
        )

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return records (size, T, m) whose gaps are drawn jointly."""
        draws = np.empty((len(self._positions), size))
        for run in self._backwards(self.process.lags, _DRAWN_AT_ONCE):
            for _, stop, inverse_root, white, gain in _slabs_backwards(run):
                end = self._before[stop]
                noise = rng.standard_normal((len(white), size))
                later = draws[end : end + gain.shape[1]]
                draws[end - len(white) : end] = inverse_root @ (white[:, None] + noise) - gain @ later
        return np.stack([self._with_gaps(self._known, draw)[self.process.lags :] for draw in draws.T])

    def leave_one_out(self) -> tuple[Array, Array]:
        """Return each known value's mean and variance given all the others, (T, m), and NaN in the gaps.

        With Q the record's precision, and q a value's column of Q over the gaps, its precision given the other known
        values is Q_ii - q' cov(gaps) q. That column reaches ``lags`` steps either way.
        """
        from gspsx._network.smoothing.slabs import back_substitute, front_covariance

        lags, series = self.process.lags, self.series
        # Window t + k holds the values of step t too. This is what it adds to their columns, from step t - lags on.
        columns = np.zeros((lags + 1, (2 * lags + 1) * series, series))
        for k, block in enumerate(np.hsplit(self.process.transition, lags + 1)[::-1]):
            columns[k, k * series : k * series + len(block)] = block
        weights = sliding_window_view(np.append(self.weights, np.zeros(lags)), lags + 1)
        precision = weights @ columns[:, lags * series + np.arange(series), np.arange(series)]
        means, covariance = np.empty(len(self._positions)), np.zeros((0, 0))
        for run in self._backwards(2 * lags):
            back_substitute(*run, means)
            for start, stop, inverse_root, _, gain in _slabs_backwards(run):
                covariance = front_covariance(inverse_root, gain, covariance)
                for t in range(start, min(stop, self.steps)):
                    first, last = run.before[t], run.before[t + 2 * lags + 1]
                    if first < last:
                        q = np.tensordot(weights[t], columns[:, self._positions[first:last] - t * series], axes=1)
                        near = slice(first - run.before[start], last - run.before[start])
                        precision[t] -= np.sum(q * (covariance[near, near] @ q), axis=0)
        precision[self._with_gaps(np.zeros(self._known.shape, dtype=bool), True)[lags:]] = np.nan
        completed = self._with_gaps(self._known, means)
        return completed[lags:] - self._precision_times(completed)[lags:] / precision, 1 / precision

    def _padded_mean(self) -> Array:
        from gspsx._network.smoothing.slabs import back_substitute

        means = np.empty(len(self._positions))
        for run in self._backwards(self.process.lags):
            back_substitute(*run, means)
        return self._with_gaps(self._known, means)

    def _backwards(self, reach: int, in_slab: int | None = None) -> Iterator[_Run]:
        """Yield the runs of eliminated slabs, from the last. Of a long record, the first runs are made twice."""
        before = np.pad(self._before, (0, reach), mode="edge")
        edges = self._edges(reach, in_slab)
        own = np.diff(before[edges])
        offsets = np.concatenate([[0], np.cumsum(own * (1 + before[edges[1:] + reach] - before[edges[:-1]]))])
        ends = np.unique([0, *np.searchsorted(offsets, np.arange(_RUN, offsets[-1], _RUN)), len(own)])

        def eliminated(number: int, carry: tuple[Array, Array]) -> tuple[_Run, tuple[Array, Array]]:
            tasks.checkpoint()
            part = slice(ends[number], ends[number + 1] + 1)
            places = offsets[part] - offsets[part][0]
            run = _Run(np.zeros(places[-1]), places, edges[part], before, reach)
            return run, self._eliminate(run, carry)

        carries, kept = [(np.ascontiguousarray(self.process.initial), np.zeros(0))], {}
        for number, first in enumerate(ends[:-1]):
            run, carry = eliminated(number, carries[-1])
            carries.append(carry)
            if offsets[-1] - offsets[first] <= _MOST_KEPT:
                kept[number] = run
        for number in reversed(range(len(ends) - 1)):
            yield kept.pop(number) if number in kept else eliminated(number, carries[number])[0]

    def _edges(self, reach: int, in_slab: int | None) -> Array:
        """Return the steps at which the slabs begin, and the end."""
        if in_slab is None:
            gaps = np.diff(self._before)
            within_reach = reach * (gaps @ gaps) / max(gaps.sum(), 1)
            in_slab = int(np.clip(within_reach / 2, _LEAST_IN_SLAB, _MOST_IN_SLAB))
        inner = np.searchsorted(self._before, np.arange(in_slab, self._before[-1], in_slab))
        return np.unique(np.concatenate([[0], inner, [len(self._known)]]))

    def _eliminate(self, run: _Run, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        """Fill a run's factor, given the precision and the information that the earlier gaps pass on."""
        from gspsx._network.smoothing.slabs import eliminate

        record = self._positions, self.series, self.process.transition, self.weights
        return eliminate(*run, *record, self._observed, self._information, *carry)

    def _window_weights(self, lags: int) -> Array:
        """Return the weight of each window with this many lags. Those that reach into the padding have none."""
        return np.concatenate([np.zeros(self.process.lags), self.weights[lags:]])

    def _precision_times(self, padded: Array) -> Array:
        """Return the windows' part of the record's precision, times a padded record."""
        return self.process.spread(self.weights[:, None] * self.process.innovations(padded))

    def _with_gaps(self, padded: Array, values: Array | bool) -> Array:
        result = padded.copy()
        result.ravel()[self._positions] = values
        return result


def _slabs_backwards(run: _Run) -> Iterator[tuple[int, int, Array, Array, Array]]:
    """Yield each slab's first step, its end, and its inv(L'), white and gain."""
    from gspsx._network.smoothing.slabs import slab_of

    for k in reversed(range(len(run.edges) - 1)):
        yield run.edges[k], run.edges[k + 1], *slab_of(*run, k)


def weighted_squares(padded: Array, weights: Array) -> Array:
    """Return the sum of weight x x' over the windows, of which there is one for each weight."""
    series = padded.shape[1]
    windows = sliding_window_view(padded.ravel(), (len(padded) - len(weights) + 1) * series)[::series]
    total = np.zeros((windows.shape[1],) * 2)
    for start in range(0, len(windows), _WINDOWS_AT_ONCE):
        part = slice(start, start + _WINDOWS_AT_ONCE)
        scaled = windows[part] * np.sqrt(weights[part, None])
        total += scaled.T @ scaled
    return total
