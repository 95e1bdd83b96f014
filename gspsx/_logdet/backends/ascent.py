"""The state of block coordinate ascent on the dual, for a program with unit variances."""

import numpy as np
from scipy import sparse

from gspsx._common.typing import Array
from gspsx._logdet.program import read_only
from gspsx._logdet.record import Progress

# Multiplications in one compiled call: a fraction of a second, so that an interrupt is soon seen.
_CALL_BUDGET = 1e8
# A sweep's work is compared with its allowance in at least this many parts, and may run one part ahead.
_PARTS = 20
_MOST_PRECISION = 1e14  # at a unit variance: one over a variance that is rounding error


class TooDense(Exception):
    """The supports are wider, or a sweep costs more, than the caller allows."""


class Ascent:
    """A positive definite ``C`` in the box ``|C - S| <= W``, and the last lasso solution of each column.

    ``S`` and ``W`` count as multiplied on both sides by ``scales``, which brings their variances to 1. ``C`` has a unit
    diagonal, which never changes, and is updated in place. No support may have more than ``width`` entries.
    """

    def __init__(
        self,
        S: Array,
        W: Array,
        C: Array,
        most_work: float = np.inf,
        scales: Array | None = None,
        width: int | None = None,
    ) -> None:
        n, width = len(S), width or len(S)
        self._S, self._W = read_only(S), read_only(W if W.strides[0] else W[:1])
        self.C = np.ascontiguousarray(C)
        self.scales = np.ones(n) if scales is None else scales
        # Row j holds the counts[j] non-zeros of -P_j / P_jj: their columns and their values. diagonal[j] is P_jj.
        self.supports = np.zeros((n, width), dtype=np.int32)
        self.coefficients = np.zeros((n, width))
        self.counts = np.zeros(n, dtype=np.int64)
        self.diagonal = np.ones(n)
        self.most_work = most_work
        # width | 8 pads the rows, so that their length is never a multiple of 16.
        self._work_space = np.zeros((width, width | 8)), np.zeros((6, n)), np.zeros(n, dtype=np.int32)

    @property
    def is_definite(self) -> bool:
        """Whether each column's last update left it a variance of its own, given the others."""
        return bool((self.diagonal < _MOST_PRECISION).all())

    def restart(self, C: Array, *, keep_supports: bool = True) -> None:
        """Go on from another positive definite matrix. One sweep brings it into the box."""
        self.C[:] = C
        if not keep_supports:
            self.counts[:] = 0

    def sweep(self, omega: float, progress: Progress) -> float:
        """Update every column once with relaxation ``omega``, or as many as time allows. Return the squared change."""
        from gspsx._logdet.backends.lasso import sweep  # Numba is slow to import.

        n = len(self.C)
        state = self.C, self._S, self._W, self.scales, self.supports, self.coefficients, self.counts, self.diagonal
        budget = min(_CALL_BUDGET, self.most_work / _PARTS)
        column, work, change = 0, 0.0, 0.0
        while column < n and progress.seconds < progress.time_limit:
            column, spent, changed = sweep(*state, omega, column, budget, *self._work_space)
            work, change = work + spent, change + changed
            # The first few columns tell the cost of the whole sweep.
            if work == np.inf or work > self.most_work * min(column / n + 1 / _PARTS, 1):
                raise TooDense
        progress.iterations += 1
        return change

    def sparse_precision(self) -> sparse.csr_array:
        """Assemble a symmetric estimate of ``inv(C)`` from the columns' solutions."""
        rows, columns, halves = self._halves()
        half = sparse.csr_array((halves, (rows, columns)), self.C.shape)
        return half + half.T + sparse.diags_array(self.diagonal)

    def precision(self) -> Array:
        """Return that estimate as a dense matrix, which is the quicker way where the supports are large."""
        rows, columns, halves = self._halves()
        P = np.diag(self.diagonal)
        P[rows, columns] = halves
        P[columns, rows] += halves
        return P

    def _halves(self) -> tuple[Array, Array, Array]:
        """Return the row, the column and half the value of each non-zero that a column gives P off the diagonal."""
        rows, places = np.nonzero(np.arange(self.counts.max()) < self.counts[:, None])
        return rows, self.supports[rows, places], -self.coefficients[rows, places] * self.diagonal[rows] / 2
