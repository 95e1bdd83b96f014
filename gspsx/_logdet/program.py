"""The numbers that define a log-det program, and the factorizations that its solvers share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from gspsx._common.typing import Array

_ROWS_SAMPLED = 32
_ENTRIES_AT_ONCE = 65_536  # so that a pass over the matrix keeps its working arrays in the cache


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``<S, P> - log det P + <W, |P|>`` over ``lower I <= P <= upper I``."""

    S: Array
    W: Array
    lower: float = 0.0
    upper: float = np.inf
    numbers: Array | None = None  # of the variables in the caller's program, if this is a piece of it

    @property
    def size(self) -> int:
        """The number of variables, which is the order of the matrices."""
        return len(self.S)

    @property
    def has_bounds(self) -> bool:
        """Whether the spectrum is restricted beyond being positive."""
        return self.lower > 0 or self.upper < np.inf

    @property
    def has_one_weight(self) -> bool:
        """Whether W is a view of one number."""
        return not any(self.W.strides)

    @property
    def variances(self) -> Array:
        """The diagonal of ``inv(P)`` at the optimum, while the bounds are slack."""
        return np.diag(self.S) + np.diag(self.W)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The least and the greatest value of each entry of a dual matrix."""
        return self.S - self.W, self.S + self.W

    @cached_property
    def thresholded(self) -> sparse.csr_array:
        """Above the diagonal, the entries of the box that are nearest to zero. Those that are not zero are *links*."""
        n, rows, columns = self.size, [], []
        step = max(_ENTRIES_AT_ONCE // n, 1)
        for first in range(0, n, step):
            strip = slice(first, first + step), slice(first, None)
            weights = self.W[0, 0] if self.has_one_weight else self.W[strip]
            row, column = np.divmod(np.flatnonzero(np.abs(self.S[strip]) > weights), n - first)
            rows.append(first + row[column > row])
            columns.append(first + column[column > row])
        where = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((self.S[where] - np.copysign(self.W[where], self.S[where]), where), (n, n))

    @cached_property
    def linked_share(self) -> float:
        """The share of the entries that are links, in some evenly spread rows."""
        rows = slice(None, None, self.size // _ROWS_SAMPLED + 1)
        return float(np.mean(np.abs(self.S[rows]) > self.W[rows]))

    def among(self, variables: Array) -> "Program":
        """Return the program of some of the variables."""
        block, size = np.ix_(variables, variables), len(variables)
        W = self.W[:size, :size] if self.has_one_weight else self.W[block]
        return Program(self.S[block], W, self.lower, self.upper, variables)

    def number(self, variable: int) -> int:
        """Return a variable's number in the caller's program, for a message."""
        return int(variable if self.numbers is None else self.numbers[variable])

    @property
    def plainly_binds(self) -> bool:
        """Whether the variances alone, which lie inside the spectrum of ``inv(P)``, show a bound to bind."""
        least, most = float(self.variances.min()), float(self.variances.max())
        return self.lower * most > 1 + 1e-12 or (self.upper < np.inf and self.upper * least < 1 - 1e-12)

    def best_diagonal(self) -> Array:
        """Return the best diagonal matrix inside the bounds."""
        with np.errstate(divide="ignore"):
            unclipped = np.where(self.variances > 0, 1 / self.variances, np.inf)
        return np.diag(np.clip(unclipped, self.lower, self.upper))

    def admits(self, P: Array) -> bool:
        """Tell whether a positive definite ``P`` lies inside the bounds."""
        if not self.has_bounds:
            return True
        identity = np.eye(self.size)
        return (self.lower == 0 or log_det(P - self.lower * identity) > -np.inf) and (
            self.upper == np.inf or log_det(self.upper * identity - P) > -np.inf
        )


def log_det(matrix: Array) -> float:
    """Return the log-determinant of a symmetric matrix, or -inf unless it is positive definite."""
    try:
        # The transpose is the same matrix, already in the order that LAPACK reads.
        value = 2 * float(np.log(np.diag(np.linalg.cholesky(matrix.T))).sum())
    except np.linalg.LinAlgError:
        return -np.inf
    return value if np.isfinite(value) else -np.inf


def inverse(matrix: Array) -> Array:
    """Invert a symmetric matrix, accurately even if its variables differ greatly in scale."""
    root = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.outer(root, root)
    result = np.linalg.inv(matrix / scale) / scale
    return (result + result.T) / 2


def read_only(matrix: Array) -> Array:
    """Return a read-only view in C order. Numba would compile a function again for each other kind of array."""
    view = np.ascontiguousarray(matrix).view()
    view.flags.writeable = False
    return view
