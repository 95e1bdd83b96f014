"""Stage I's precision over a window of steps, read as the law of each step given those before it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from gspsx._common.typing import Array

_ALL_BUT_ONE = 1 - 1e-9


@dataclass(frozen=True, eq=False)
class Autoregression:
    """A zero-mean vector autoregression of m series.

    A *window* is lags + 1 consecutive steps, the oldest first, as one vector x. The precision's last m rows give the
    newest step from the others. What they leave unexplained is that step's *innovation*.
    """

    precision: Array
    series: int

    @property
    def lags(self) -> int:
        """The number of earlier steps on which a step depends."""
        return len(self.precision) // self.series - 1

    @cached_property
    def whitener(self) -> Array:
        """The matrix B, (m, window), for which B x is the innovation in independent standard normals."""
        newest = self.precision[-self.series :]
        root = linalg.cholesky(newest[:, -self.series :], lower=True)
        return linalg.solve_triangular(root, newest, lower=True)

    @cached_property
    def transition(self) -> Array:
        """B'B, which each window adds to the precision of a whole record."""
        return self.whitener.T @ self.whitener

    @cached_property
    def initial(self) -> Array:
        """The precision of the steps just before a record starts."""
        past = self.lags * self.series
        return self.precision[:past, :past] - self.transition[:past, :past]

    @cached_property
    def covariance(self) -> Array:
        """The covariance of a window."""
        return np.linalg.inv(self.precision)

    @cached_property
    def coefficients(self) -> Array:
        """The matrix (m, lags * m) that gives a step's mean from the earlier steps of its window."""
        past = self.lags * self.series
        return -np.linalg.solve(self.precision[past:, past:], self.precision[past:, :past])

    @cached_property
    def memories(self) -> Array:
        """The share of each series' last value that its next one keeps."""
        newest, before = slice(-self.series, None), slice(-2 * self.series, -self.series)
        return self.covariance[newest, before].diagonal() / self.covariance[before, before].diagonal()

    def spreading(self, elapsed: Array) -> Array:
        """Return about the factor on the innovation's variance of each step that stands for ``elapsed`` steps."""
        if not self.lags or (elapsed == 1).all():
            return np.ones(len(elapsed))
        kept = min(np.median(self.memories) ** 2, _ALL_BUT_ONE)
        return (1 - kept**elapsed) / (1 - kept)

    def stable(self) -> Autoregression:
        """Return it with its lags weakened just enough that nothing grows without end, as series that wander may."""
        past = self.lags * self.series
        if not past:
            return self
        growth = np.abs(np.linalg.eigvals(np.vstack([np.eye(past)[self.series :], self.coefficients]))).max()
        scale = np.repeat(max(growth, 1.0) ** np.arange(-self.lags, 1), self.series)
        return Autoregression(self.precision * np.outer(scale, scale), self.series)

    def innovations(self, padded: Array) -> Array:
        """Return B x for each window of a record (lags + T, m), as (T, m)."""
        steps = len(padded) - self.lags
        result = np.zeros((steps, self.series))
        for k, columns in enumerate(np.hsplit(self.whitener, self.lags + 1)):
            result += padded[k : k + steps] @ columns.T
        return result

    def spread(self, innovations: Array) -> Array:
        """Apply the transpose of :meth:`innovations`."""
        steps = len(innovations)
        result = np.zeros((self.lags + steps, self.series))
        for k, columns in enumerate(np.hsplit(self.whitener, self.lags + 1)):
            result[k : k + steps] += innovations @ columns
        return result
