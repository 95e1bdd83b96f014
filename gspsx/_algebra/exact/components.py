"""R kron Gamma + I kron Psi as independent numbers, and the gaps in such data. No step costs n^3 for each response.

The eigenvectors U of R, and a basis T that makes Gamma and Psi diagonal together, turn a table Y of n records into
U' Y T'. Its entries are independent, with the variances eigenvalue_i sill_j + noise_j.

Arrays of k such tables have the shape (n, k, p), so that one matrix product serves them all.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array


class Mixing(NamedTuple):
    """T, whose rows give the responses' independent components, and the diagonals of T Gamma T' and T Psi T'."""

    basis: Array
    sills: Array
    noises: Array

    @classmethod
    def of(cls, gamma: Array, noise: Array, variances: Array) -> Mixing:
        """Diagonalise two matrices together. ``variances`` are the responses' own, which set the scale."""
        scale = np.sqrt(variances)
        white = np.linalg.inv(np.linalg.cholesky((gamma + noise) / np.outer(scale, scale))) / scale
        # The noise is diagonalised, not gamma: one minus an eigenvalue would lose the floor's digits.
        basis = np.linalg.eigh(white @ noise @ white.T)[1].T @ white
        return cls(basis, *(np.einsum("ja,ja->j", basis @ matrix, basis) for matrix in (gamma, noise)))


class Spectrum(NamedTuple):
    """The eigenvalues of a correlation matrix between records, and its eigenvectors as columns."""

    values: Array
    vectors: Array

    @classmethod
    def of(cls, correlation: Array) -> Spectrum:
        """Decompose the matrix, or raise ``numpy.linalg.LinAlgError``."""
        if not np.isfinite(correlation).all():
            raise np.linalg.LinAlgError("The matrix is not finite.")
        return cls(*np.linalg.eigh(correlation))

    @classmethod
    def of_contrasts(cls, correlation: Array, design: Array) -> Spectrum:
        """Decompose the correlation of what a trend leaves. There is a vector less for each of its terms."""
        trend = linalg.orth(design) if design.size else design
        projected = correlation - trend @ (trend.T @ correlation)
        projected -= (projected @ trend) @ trend.T
        # The trend's own directions get the eigenvalue -1, which parts them from the contrasts.
        values, vectors = cls.of(projected - trend @ trend.T)
        return cls(np.maximum(values[trend.shape[1] :], 0.0), np.ascontiguousarray(vectors[:, trend.shape[1] :]))


class Components:
    """The covariance C of complete records, with its inverse Q."""

    def __init__(self, spectrum: Spectrum, mixing: Mixing) -> None:
        self.spectrum, self.mixing = spectrum, mixing
        self.variances = spectrum.values[:, None] * mixing.sills + mixing.noises
        if not (self.variances > 0).all():
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        self._precisions = 1 / self.variances
        self.loadings = np.linalg.inv(mixing.basis) * mixing.sills  # the responses' covariances with the components
        of_basis = 2 * len(self.variances) * np.linalg.slogdet(mixing.basis)[1]
        self.log_determinant = float(np.log(self.variances).sum() - of_basis)

    def weights(self, tables: Array) -> Array:
        """Return each table's independent numbers, over their variances."""
        independent = over_responses(over_records(self.spectrum.vectors.T, tables), self.mixing.basis.T)
        independent *= self._precisions[:, None]
        return independent

    def solved(self, weights: Array) -> Array:
        """Return Q times some tables, given their weights."""
        return over_records(self.spectrum.vectors, over_responses(weights, self.mixing.basis))

    def solve(self, tables: Array) -> Array:
        """Return Q times each table."""
        return self.solved(self.weights(tables))

    def kriged(self, rotated: Array, weights: Array) -> Array:
        """Return the simple kriging of some tables, (t, k, p), given the targets' correlations times U.

        Each component is kriged apart. Mixed first, one without variance would swamp the others with its rounding.
        """
        return over_responses(over_records(rotated, weights), self.loadings.T)

    def between(self, first: Array, second: Array) -> Array:
        """Return each component's entry of Q between pairs of records, (pairs, p)."""
        U = self.spectrum.vectors
        return (U[first] * U[second]) @ self._precisions

    def with_later(self, records: Array) -> Iterator[Array]:
        """Yield each component's entries of Q between each record and those from it on, (records from it on, p)."""
        U = self.spectrum.vectors[records]
        for i, own in enumerate(U):
            yield U[i:] @ (own[:, None] * self._precisions)


class Gaps:
    """The slots M whose values have a further variance, which is infinite where there is no value.

    With H = Q[M, M] + 1 / those variances, the values have the precision Q - Q[:, M] inv(H) Q[M, :].
    """

    def __init__(self, components: Components, further: Array) -> None:
        self.components, self.shape = components, further.shape
        self.slots = rows, responses = np.nonzero(further)
        self.count, variances = len(rows), further[self.slots]
        self.precisions = 1 / variances
        records, starts, record = np.unique(rows, return_index=True, return_inverse=True)
        columns, H = components.mixing.basis.T[responses], np.diag(self.precisions)
        stops = [*starts[1:], self.count]
        for i, entries in enumerate(components.with_later(records)):
            start, stop = starts[i], stops[i]
            by_component = entries[record[start:] - i]
            H[start:stop, start:] += columns[start:stop] @ (by_component * columns[start:]).T
        self._factor = Cholesky(H)
        of_variances = np.log(variances[np.isfinite(variances)]).sum()
        self.log_determinant = components.log_determinant + self._factor.log_determinant + float(of_variances)

    def completed(self, tables: Array) -> Array:
        """Return the tables with each of those slots at its conditional mean."""
        if not self.count:
            return tables
        rows, responses = self.slots
        pulls = self.components.solve(tables)[rows, :, responses].T
        return tables - self._scattered(self._factor.back_solve(self._factor.whiten(pulls)))

    def error_root(self, most: int) -> Array:
        """Return tables whose outer products add up to inv(H), the covariance of those means' errors.

        That takes one for each slot. If there are more than ``most``, slots that are far apart share a table, with
        random signs. The sum is then right on average, and close, as such slots have little to do with each other.
        """
        tables, slot = min(self.count, most), np.arange(self.count)
        probes = np.zeros((tables, self.count))
        probes[slot % max(tables, 1), slot] = np.random.default_rng(0).choice([-1.0, 1.0], self.count)
        return self._scattered(self._factor.back_solve(probes))

    def _scattered(self, vectors: Array) -> Array:
        """Turn vectors over M, (k, slots), into tables that are zero elsewhere."""
        tables = np.zeros((self.shape[0], len(vectors), self.shape[1]))
        tables[self.slots[0], :, self.slots[1]] = vectors.T
        return tables


def over_records(matrix: Array, tables: Array) -> Array:
    """Multiply each table by a matrix from the left."""
    n, k, p = tables.shape
    return (matrix @ tables.reshape(n, k * p)).reshape(len(matrix), k, p)


def over_responses(tables: Array, matrix: Array) -> Array:
    """Multiply each table by a square matrix from the right."""
    return (tables.reshape(-1, len(matrix)) @ matrix).reshape(tables.shape)
