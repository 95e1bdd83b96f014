"""Each series' own *memory*: its correlation from one step to the next, taken as an autoregression of order one."""

from __future__ import annotations

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.plain import known_either_side

LONG_MEMORY = 0.9  # from which a series may be taken to wander
_MEMORIES = np.append(0.0, np.exp(-1 / np.geomspace(0.5, 1e5, 45)))  # from none to one that outlasts any record


def memory_of(anomalies: Array, step: Array) -> Array:
    """Return each series' likeliest memory, given its known values at whatever spacing they have."""
    memories = np.zeros(anomalies.shape[1])
    for i, series in enumerate(anomalies.T):
        known = np.flatnonzero(~np.isnan(series))
        if len(known) < 3:
            continue
        earlier, later = series[known[:-1]], series[known[1:]]
        spacings, which, counts = np.unique(np.diff(step[known]), return_inverse=True, return_counts=True)
        before, across, after = (np.bincount(which, each) for each in (earlier**2, earlier * later, later**2))
        kept = _MEMORIES[:, None] ** spacings
        squares = series[known[0]] ** 2 + np.sum((after - 2 * kept * across + kept**2 * before) / (1 - kept**2), axis=1)
        deviance = len(known) * np.log(np.maximum(squares, np.finfo(float).tiny)) + np.log(1 - kept**2) @ counts
        memories[i] = _MEMORIES[np.argmin(deviance)]
    return memories


def innovations(anomalies: Array, step: Array, memory: Array) -> Array:
    """Return each known value less what its series' last one says of it, in equal units whatever their spacing."""
    result = anomalies.copy()
    for series, own in zip(result.T, memory, strict=True):
        known = np.flatnonzero(~np.isnan(series))
        kept = own ** np.diff(step[known])
        series[known[1:]] = (series[known[1:]] - kept * series[known[:-1]]) / np.sqrt(1 - kept**2)
    return result


def bridged(anomalies: Array, step: Array, memory: Array) -> Array:
    """Return the anomalies with each gap's mean, given the series' own known values on either side."""
    gaps = np.isnan(anomalies)
    (earlier, since), (later, until) = known_either_side(anomalies, step)
    own = np.broadcast_to(memory, anomalies.shape)[gaps]
    left, right = own**since, own**until
    result = anomalies.copy()
    result[gaps] = (left * (1 - right**2) * earlier + right * (1 - left**2) * later) / (1 - (left * right) ** 2)
    return result


class Changes:
    """A window in which each step but the oldest has lost what its series' memory keeps of the step before.

    For a series that wanders those are its changes, and the others keep their values. Stage I and the kernel model
    work on this window. Drawing its links towards zero then leaves each series its own memory, however long that is.
    """

    def __init__(self, moments: Array, series: int, wanders: bool) -> None:
        self._steps = steps = len(moments) // series
        own = np.einsum("kili->kli", moments.reshape(steps, series, steps, series))
        self._memory, self._size = np.zeros(series), np.ones(series)
        if steps > 1 and wanders:
            memory = own[-1, -2] / own[-2, -2]
            self._memory = np.where(memory > LONG_MEMORY, np.minimum(memory, 1), 0.0)
            self._size = np.sqrt(own[-1, -1] - 2 * self._memory * own[-1, -2] + self._memory**2 * own[-2, -2])

    def covariance(self, of_values: Array) -> Array:
        """Return the covariance of this window, given that of the plain one."""
        return self._times(self._times(of_values).T)

    def with_own_levels(self, model: Array, covariance: Array) -> Array:
        """Return a model of this window's covariance, with the record's own regression on wandering levels.

        A model of changes knows nothing of how closely levels keep together, and would loosen that in every round.
        """
        levels = np.flatnonzero(self._memory)
        if not len(levels):
            return model
        explained = covariance[:, levels] @ np.linalg.solve(covariance[np.ix_(levels, levels)], covariance[levels])
        left = np.sqrt(np.maximum(covariance.diagonal() - explained.diagonal(), 0) / covariance.diagonal())
        return explained + model * np.outer(left, left)

    def precision_of_values(self, precision: Array) -> Array:
        """Return the precision of the plain window, given that of this one."""
        result = self._transposed_times(self._transposed_times(precision).T)
        return (result + result.T) / 2

    def _times(self, matrix: Array) -> Array:
        rows = matrix.reshape(self._steps, len(self._size), -1)
        changes = (rows[1:] - self._memory[:, None] * rows[:-1]) / self._size[:, None]
        return np.concatenate([rows[:1], changes]).reshape(matrix.shape)

    def _transposed_times(self, matrix: Array) -> Array:
        rows = matrix.reshape(self._steps, len(self._size), -1).copy()
        rows[1:] /= self._size[:, None]
        rows[:-1] -= self._memory[:, None] * rows[1:]
        return rows.reshape(matrix.shape)
