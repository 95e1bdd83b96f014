"""Factors of one covariance matrix: dense, or split by Kronecker structure.

Vectors run over the slots, one response after another, along the last axis.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from gspsx._algebra.exact.components import Mixing
from gspsx._common import tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.compiling import REORDERED, STRICT, compiled
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Term

Tracer = Callable[[Array | None], Array]
_THREADS_FROM = 300  # rows, above which factoring the responses side by side pays for the threads


class Dense:
    """The covariance of any set of values. ``rows[a]`` lists the points at which response a has one.

    ``noise`` holds each point's (p, p) matrix.
    """

    def __init__(self, terms: list[Term], noise: Array, rows: Sequence[Array]) -> None:
        self.rows = rows
        self.row = np.concatenate(rows)
        self.starts = np.cumsum([0, *map(len, rows)])
        matrix = np.zeros((len(self.row), len(self.row)))
        for correlation, gamma in terms:
            _add_structure(matrix, correlation, gamma, self.row, self.starts)
        self._pairs = {
            (a, b): np.intersect1d(rows[a], rows[b], assume_unique=True, return_indices=True)[1:]
            for a in range(len(rows))
            for b in range(a, len(rows))
        }
        for (a, b), (i, j) in self._pairs.items():
            matrix[self.starts[a] + i, self.starts[b] + j] += noise[rows[a][i], a, b]
        self.cholesky = Cholesky(matrix)
        self.log_determinant = self.cholesky.log_determinant
        self.whiten, self.back_solve = self.cholesky.whiten, self.cholesky.back_solve

    @cached_property
    def inverse(self) -> Array:
        """inv(C)."""
        return self.cholesky.inverse()

    def entries(self, first: Array, second: Array) -> Array:
        """Return entries of inv(C)."""
        return self.inverse[first, second]

    def tracer(self, weights: Array | None = None) -> Tracer:
        """Return the map from R, or ``None`` for the identity, to the p x p sums of W_(ia)(jb) R_ij.

        W is inv(C) unless it is given.
        """
        matrix = self.inverse if weights is None else weights

        def traces(correlation: Array | None) -> Array:
            if correlation is not None:
                return _block_sums(matrix, correlation, self.row, self.starts)
            result = np.zeros((len(self.rows), len(self.rows)))
            for (a, b), (i, j) in self._pairs.items():
                result[a, b] = result[b, a] = matrix[self.starts[a] + i, self.starts[b] + j].sum()
            return result

        return traces

    def whitened_cross(self, terms: list[Term], many: bool) -> Array:
        """Return the whitened covariances of targets with the slots, (t, p, slots)."""
        cross = np.zeros((len(terms[0].between_points), len(self.rows), len(self.row)))
        for correlation, gamma in terms:
            _add_cross(cross, correlation, gamma, self.row, self.starts)
        return self.cholesky.whiten_many(cross) if many else self.whiten(cross)


class Kronecker:
    """R kron Gamma + I kron Psi, as p scalar problems.

    A change of basis T makes T Gamma T' and T Psi T' diagonal together, so its components are independent.
    """

    def __init__(self, term: Term, noise: Array, variances: Array) -> None:
        correlation, gamma = term
        self.basis, self.sills, self.noises = Mixing.of(gamma, noise, variances)
        self.loadings = np.linalg.inv(self.basis)
        self.size = len(correlation)

        def factor(j: int) -> Cholesky:
            matrix = self.sills[j] * correlation
            matrix.flat[:: self.size + 1] += self.noises[j]
            return Cholesky(matrix)

        self.parts = self._each(factor)
        self.log_determinant = sum(part.log_determinant for part in self.parts)
        self.log_determinant -= 2 * self.size * np.linalg.slogdet(self.basis)[1]

    def _each(self, function: Callable) -> list:
        components = range(len(self.sills))
        return tasks.run(function, components) if self.size > _THREADS_FROM else list(map(function, components))

    def _split(self, vectors: Array) -> Array:
        return vectors.reshape(*vectors.shape[:-1], len(self.sills), self.size)

    def whiten(self, vectors: Array) -> Array:
        """Return inv(L) v."""
        turned = self.basis @ self._split(vectors)
        return np.concatenate([part.whiten(turned[..., j, :]) for j, part in enumerate(self.parts)], axis=-1)

    def back_solve(self, vectors: Array) -> Array:
        """Return inv(L') v."""
        split = self._split(vectors)
        solved = np.stack([part.back_solve(split[..., j, :]) for j, part in enumerate(self.parts)], axis=-2)
        return (self.basis.T @ solved).reshape(vectors.shape)

    @cached_property
    def inverses(self) -> list[Array]:
        """The inverse of each component's covariance."""
        return self._each(lambda j: self.parts[j].inverse())

    @property
    def inverse(self) -> Array:
        """inv(C)."""
        size = len(self.sills) * self.size
        return np.einsum("ja,jb,jrs->arbs", self.basis, self.basis, self.inverses, optimize=True).reshape(size, size)

    def entries(self, first: Array, second: Array) -> Array:
        """Return entries of inv(C)."""
        (a, i), (b, j) = np.divmod(first, self.size), np.divmod(second, self.size)
        return np.sum([t[a] * t[b] * Q[i, j] for t, Q in zip(self.basis, self.inverses, strict=True)], axis=0)

    def tracer(self) -> Tracer:
        """Return the map from R, or ``None`` for the identity, to the p x p sums of inv(C)_(ia)(jb) R_ij."""

        def traces(correlation: Array | None) -> Array:
            sums = [Q.trace() if correlation is None else np.vdot(Q, correlation) for Q in self.inverses]
            return (self.basis.T * sums) @ self.basis

        return traces

    def component_cross(self, j: int, correlation: Array, many: bool) -> Array:
        """Return the whitened covariances of one component at the targets with itself at the rows, (t, n)."""
        cross = self.sills[j] * correlation
        return self.parts[j].whiten_many(cross) if many else self.parts[j].whiten(cross)


@compiled(arithmetic=STRICT)
def _add_structure(matrix: Array, correlation: Array, gamma: Array, row: Array, starts: Array) -> None:
    for a in range(len(gamma)):
        for u in range(starts[a], starts[a + 1]):
            source = correlation[row[u]]
            for b in range(a, len(gamma)):
                first = max(u, starts[b])
                _add_taken(matrix[u, first : starts[b + 1]], gamma[a, b], source, row[first : starts[b + 1]])


@compiled(arithmetic=STRICT)
def _add_cross(cross: Array, correlation: Array, gamma: Array, row: Array, starts: Array) -> None:
    for t in range(len(correlation)):
        for a in range(len(gamma)):
            for b in range(len(gamma)):
                first, last = starts[b], starts[b + 1]
                _add_taken(cross[t, a, first:last], gamma[a, b], correlation[t], row[first:last])


@compiled(arithmetic=STRICT, inline=True)
def _add_taken(target: Array, factor: float, source: Array, index: Array) -> None:
    for v in range(len(index)):
        target[v] += factor * source[np.uint64(index[v])]


@compiled(arithmetic=REORDERED)
def _block_sums(matrix: Array, correlation: Array, row: Array, starts: Array) -> Array:
    p = len(starts) - 1
    result = np.zeros((p, p))
    for a in range(p):
        for b in range(a, p):
            index, total = row[starts[b] : starts[b + 1]], 0.0
            for u in range(starts[a], starts[a + 1]):
                source, weights = correlation[row[u]], matrix[u, starts[b] : starts[b + 1]]
                for v in range(len(index)):
                    total += weights[v] * source[np.uint64(index[v])]
            result[a, b] = result[b, a] = total
    return result
