"""The memory: how a response's own field and nugget carry over from one dated realization to the next."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array

_LEAST_NEWS = 1e-12  # of the variance. A date that is asked for twice may bring none, which could not be divided by.


class Memory(NamedTuple):
    """Two shares of the variance, a fast and a slow one, that fade exponentially. The rest is new each time."""

    shares: tuple[float, float] = (0.0, 0.0)
    days: tuple[float, float] = (1.0, 1.0)  # in which each fades by a factor of e

    def correlation(self, lags: Array) -> Array:
        """Return the correlation between realizations that lie so many days apart."""
        lags = np.abs(lags)
        return np.where(lags == 0, 1.0, np.exp(-lags[..., None] / np.array(self.days)) @ np.array(self.shares))


class MemoryFilter:
    """Turns independent noise into noise with a memory, a date at a time and in their order, whatever the intervals.

    It is the Kalman filter of the two fading parts, with the noise as its standardised innovations. So it multiplies
    by the Cholesky factor of the dates' correlation, and keeps only two numbers for each series.
    """

    def __init__(self, memories: Sequence[Memory]) -> None:
        self._shares = np.array([memory.shares for memory in memories])  # (p, 2)
        self._days = np.array([memory.days for memory in memories])
        self._last_day = -np.inf
        self._parts = np.zeros(self._shares.shape)  # (..., p, 2): their means, given the series so far
        self._explained = np.zeros((len(memories), 2, 2))  # the covariance of those means

    def step(self, day: float, noise: Array) -> Array:
        """Return the next values (..., p). They have the law of the noise, if that is normal and alike on all days."""
        kept = np.exp((self._last_day - day) / self._days)
        parts, explained = self._parts * kept, self._explained * kept[:, :, None] * kept[:, None, :]
        news_std = np.sqrt(np.maximum(1 - explained.sum(axis=(1, 2)), _LEAST_NEWS))
        gain = (self._shares - explained.sum(axis=2)) / news_std[:, None]
        self._last_day = day
        self._parts = parts + gain * noise[..., None]
        self._explained = explained + gain[:, :, None] * gain[:, None, :]
        return parts[..., 0] + parts[..., 1] + news_std * noise
