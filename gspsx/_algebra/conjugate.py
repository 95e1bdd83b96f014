"""Preconditioned conjugate gradients on many right-hand sides at once.

SciPy's solver takes one at a time, which reads a large sparse matrix once for each, and it does not give the
coefficients from which a log determinant is estimated.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import eigh_tridiagonal

from gspsx._common import tasks
from gspsx._common.compiling import STRICT, compiled
from gspsx._common.errors import ConvergenceWarning, warn
from gspsx._common.typing import Array

_MOST_ITERATIONS = 1000


class TriangularRoot:
    """The preconditioner V'V. V has these pivots, and the matrix's entries in columns that rank before their row."""

    def __init__(self, matrix: sparse.sparray, pivots: Array, rank: Array) -> None:
        entries = matrix.tocoo()
        earlier = rank[entries.col] < rank[entries.row]
        index = entries.row[earlier], entries.col[earlier]
        self.rest = sparse.csr_array((entries.data[earlier], index), matrix.shape)
        self.pivots, self.order = pivots, np.argsort(rank)
        self.log_determinant = 2 * float(np.log(pivots).sum())

    def coloured(self, noise: Array) -> Array:
        """Return V' noise."""
        return self.rest.T @ noise + self.pivots[:, None] * noise

    def solve(self, vectors: Array) -> Array:
        """Return inv(V'V) vectors."""
        result = np.array(vectors, order="C")
        _solve_twice(self.rest.indptr, self.rest.indices, self.rest.data, self.pivots, self.order, result)
        return result


@compiled(arithmetic=STRICT)
def _solve_twice(starts: Array, columns: Array, entries: Array, pivots: Array, order: Array, x: Array) -> None:
    """Solve V' x = x, and then V x = x."""
    for row in order[::-1]:
        for c in range(x.shape[1]):
            x[row, c] /= pivots[row]
        for entry in range(starts[row], starts[row + 1]):
            source, target, weight = x[row], x[columns[entry]], entries[entry]
            for c in range(len(target)):
                target[c] -= weight * source[c]
    for row in order:
        for entry in range(starts[row], starts[row + 1]):
            source, target, weight = x[columns[entry]], x[row], entries[entry]
            for c in range(len(target)):
                target[c] -= weight * source[c]
        for c in range(x.shape[1]):
            x[row, c] /= pivots[row]


class Iterated(NamedTuple):
    """inv(A) b for each column b, and the coefficients of the steps, (iterations, columns)."""

    vectors: Array
    lengths: Array
    turns: Array
    first_squares: Array  # b' inv(V'V) b

    def log_forms(self, columns: slice) -> Array:
        """Return z' log(inv(V') A inv(V)) z for columns b = V' z, by Lanczos quadrature.

        For random signs z, its mean is log det A - log det V'V.
        """
        forms = []
        for lengths, turns in zip(self.lengths[:, columns].T, self.turns[:, columns].T, strict=True):
            lengths, turns = lengths[lengths > 0], turns[lengths > 0]
            ratios = np.append(0.0, (turns / lengths)[:-1])
            values, vectors = eigh_tridiagonal(1 / lengths + ratios, (np.sqrt(turns) / lengths)[:-1])
            forms.append(np.square(vectors[0]) @ np.log(values))
        return np.array(forms) * self.first_squares[columns]


def conjugate_gradients(
    multiply: Callable[[Array], Array], preconditioner: TriangularRoot, right: Array, tolerance: float
) -> Iterated:
    """Solve A x = b for each column b of ``right``.

    A column stands still once the mean square of its whitened residual is below ``tolerance``.
    """
    solution, residual = np.zeros_like(right), right.copy()
    direction = preconditioner.solve(residual)
    first_squares = squares = np.einsum("ic,ic->c", residual, direction)
    lengths: list[Array] = []
    turns: list[Array] = []
    while (moving := squares > tolerance * len(right)).any():
        tasks.checkpoint()
        if len(lengths) == _MOST_ITERATIONS:
            warn(
                f"The persistent field was not solved in {_MOST_ITERATIONS} iterations, so predictions may be off. "
                "Use algebra='exact', or persistent=False.",
                ConvergenceWarning,
            )
            break
        product = multiply(direction)
        curvatures = np.einsum("ic,ic->c", direction, product)
        lengths.append(np.divide(squares, curvatures, out=np.zeros_like(squares), where=moving))
        solution += lengths[-1] * direction
        residual -= lengths[-1] * product
        whitened = preconditioner.solve(residual)
        new_squares = np.einsum("ic,ic->c", residual, whitened)
        turns.append(np.divide(new_squares, squares, out=np.zeros_like(squares), where=moving))
        direction, squares = whitened + turns[-1] * direction, new_squares
    shape = (len(lengths), right.shape[1])
    return Iterated(solution, np.reshape(lengths, shape), np.reshape(turns, shape), first_squares)
