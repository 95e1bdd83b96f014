"""The state of block coordinate ascent on the dual, for a program with unit variances."""

import numpy as np

from gspsx._common.typing import Array
from gspsx._logdet.record import Progress

# Multiplications in one compiled call: a fraction of a second, so that an interrupt is soon seen.
_CALL_BUDGET = 1e8
# A sweep's work is compared with its allowance in at least this many parts, and may run one part ahead.
_PARTS = 20


class TooDense(Exception):
    """The supports are so large that a sweep costs more than the caller allows."""


class Ascent:
    """A positive definite ``C`` in the box ``|C - S| <= W``, and the last lasso solution of each column.

    ``C`` has a unit diagonal, which never changes. The diagonals of ``S`` and ``W`` are not used.
    """

    def __init__(self, S: Array, W: Array, C: Array, most_work: float = np.inf) -> None:
        n = len(S)
        self.S, self.W, self.C = (np.array(matrix, order="C") for matrix in (S, W, C))
        # Row j holds the counts[j] non-zeros of -P_j / P_jj: their columns and their values. diagonal[j] is P_jj.
        self.supports = np.zeros((n, n), dtype=np.int32)
        self.coefficients = np.zeros((n, n))
        self.counts = np.zeros(n, dtype=np.int64)
        self.diagonal = np.ones(n)
        self.most_work = most_work
        # n | 8 pads the rows, so that their length is never a multiple of 16.
        self._work_space = np.zeros((n, n | 8)), np.zeros((4, n)), np.zeros(n, dtype=np.int32)

    def restart(self, C: Array, *, keep_supports: bool = True) -> None:
        """Go on from another positive definite matrix. One sweep brings it into the box."""
        self.C[:] = C
        if not keep_supports:
            self.counts[:] = 0

    def sweep(self, omega: float, progress: Progress) -> None:
        """Update every column once with relaxation ``omega``, or as many as time allows."""
        from gspsx._logdet.lasso import sweep  # Numba is slow to import.

        n = len(self.C)
        state = self.C, self.S, self.W, self.supports, self.coefficients, self.counts, self.diagonal
        budget = min(_CALL_BUDGET, self.most_work / _PARTS)
        column, work = 0, 0.0
        while column < n and progress.seconds < progress.time_limit:
            column, spent = sweep(*state, omega, column, budget, *self._work_space)
            work += spent
            # The columns are shuffled, so the first few tell the cost of the whole sweep.
            if work > self.most_work * min(column / n + 1 / _PARTS, 1):
                raise TooDense
        progress.iterations += 1

    def precision(self) -> Array:
        """Assemble a symmetric estimate of ``inv(C)`` from the columns' solutions."""
        n = len(self.C)
        rows, places = np.nonzero(np.arange(self.counts.max()) < self.counts[:, None])
        columns = self.supports[rows, places]
        halves = -self.coefficients[rows, places] * self.diagonal[rows] / 2
        P = np.zeros((n, n))
        P[rows, columns] = halves
        P[columns, rows] += halves
        np.fill_diagonal(P, self.diagonal)
        return P
