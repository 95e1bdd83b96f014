"""The covariance model on arrays: structures, a nugget, and the parameters of their kernels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gspsx._common.errors import ModelError, listing
from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Kernel

FLOOR = 1e-10  # of each response's variance, added to the diagonal so that smooth kernels factor
_TABLE_FROM = 40_000  # distances, above which building a table beats a costly formula


class Direction(NamedTuple):
    """How one kernel parameter moves the correlation.

    With u the scaled difference of two points, h^2 changes by u' ``stretch`` u. ``None`` stands for the
    logarithm of the shape parameter.
    """

    structure: int
    stretch: Array | None


@dataclass(frozen=True, eq=False)
class Covariance:
    """sum_k rho_k(x, x') gammas[k] + [same record] nugget."""

    space: Space
    kernels: tuple[Kernel, ...]
    gammas: Array  # (structures, p, p)
    nugget: Array  # (p, p)

    @cached_property
    def metrics(self) -> Array:
        """The matrices that scale points, (structures, dimensions, dimensions)."""
        return np.array([self.space.metric(kernel) for kernel in self.kernels])

    @cached_property
    def variances(self) -> Array:
        """The variance of each response."""
        return (self.gammas.sum(axis=0) + self.nugget).diagonal()

    @cached_property
    def floor(self) -> Array:
        """The floor as a (p, p) matrix."""
        return np.diag(FLOOR * self.variances)

    @cached_property
    def noise(self) -> Array:
        """The nugget with the floor."""
        return self.nugget + self.floor

    @contextmanager
    def factoring(self) -> Iterator[None]:
        """Turn a failed factorization into an error that names the model."""
        try:
            yield
        except np.linalg.LinAlgError as error:
            raise ModelError(
                f"The covariance of {listing(self.kernels)} is not positive definite at these places. "
                f"Is each kernel valid in {self.space.dimensions} dimensions?"
            ) from error

    def scaled(self, factor: float | Array) -> Covariance:
        """Return the covariance of the responses times ``factor``, which may differ by response."""
        outer = np.multiply.outer(factor, factor)
        return replace(self, gammas=self.gammas * outer, nugget=self.nugget * outer)

    def plus(self, other: Covariance) -> Covariance:
        """Return the covariance of the sum of two independent fields."""
        gammas = np.concatenate([self.gammas, other.gammas])
        return Covariance(self.space, self.kernels + other.kernels, gammas, self.nugget + other.nugget)

    def reordered(self, order: Array) -> Covariance:
        """Return the covariance of the responses taken in this order."""
        return replace(self, gammas=self.gammas[:, order][:, :, order], nugget=self.nugget[order][:, order])

    def distances(self, structure: int, first: Array, second: Array) -> Array:
        """Return one structure's scaled distances between two sets of points."""
        metric = self.metrics[structure]
        return cdist(first @ metric.T, second @ metric.T)

    def correlations(self, first: Array, second: Array) -> list[Array]:
        """Return each structure's correlations between two sets of points."""
        return [evaluate(kernel, self.distances(k, first, second)) for k, kernel in enumerate(self.kernels)]

    def matrix(self, points: Array) -> Array:
        """Return the structures' covariance at the points, site by site, with the floor but without the nugget."""
        matrix = np.diag(np.tile(self.floor.diagonal(), len(points)))
        for correlation, gamma in zip(self.correlations(points, points), self.gammas, strict=True):
            matrix += np.kron(correlation, gamma)
        return matrix

    def at_lags(self, lags: Array) -> Array:
        """Return each structure's correlation at differences of points, (structures, ...)."""
        pairs = zip(self.kernels, self.metrics, strict=True)
        return np.array([evaluate(kernel, np.linalg.norm(lags @ A.T, axis=-1)) for kernel, A in pairs])

    def derivatives(self, points: Array, directions: Sequence[Direction]) -> Iterator[Array]:
        """Yield the derivative of the points' correlation matrix along each direction."""
        current = None
        for structure, stretch in directions:
            kernel = self.kernels[structure]
            if structure != current:
                current, scaled = structure, points @ self.metrics[structure].T
                h = cdist(scaled, scaled)
                slope = evaluate(kernel, h, "_slope")
                if kernel.anisotropy != "isotropic":
                    slope = per_square(slope, h)
            if stretch is None:
                yield evaluate(kernel, h, "_shape_slope")
            elif kernel.anisotropy == "isotropic":
                yield -slope
            else:
                total = np.zeros_like(h)
                for i, j in zip(*np.nonzero(np.triu(stretch)), strict=True):
                    left, right = scaled[:, i] * stretch[i, j] * (1 if i == j else 2), scaled[:, j]
                    total += np.subtract.outer(left, left) * np.subtract.outer(right, right)
                yield np.multiply(total, slope, out=total)


def evaluate(kernel: Kernel, h: Array, method: str = "correlation") -> Array:
    """Return a kernel's ``correlation``, ``_slope`` or ``_shape_slope`` at scaled distances."""
    if kernel._costly and h.size > _TABLE_FROM:
        from gspsx._covariance.lookup import look_up_all, tabulate

        return look_up_all(tabulate(kernel, method), h.ravel()).reshape(h.shape)
    return np.asarray(getattr(kernel, method)(h), dtype=float)


def per_square(slope: Array, h: Array) -> Array:
    """Turn the derivative in log h into the derivative in h^2, taken as zero at h = 0."""
    return slope / (2 * h * h + 1e-280)


def symmetric_basis(p: int) -> Array:
    """Return the matrices that the entries of a lower triangle multiply, (p (p + 1) / 2, p, p)."""
    rows, columns = np.tril_indices(p)
    basis = np.zeros((len(rows), p, p))
    basis[np.arange(len(rows)), rows, columns] = basis[np.arange(len(rows)), columns, rows] = 1
    return basis


def clip_spectrum(matrix: Array, least: float) -> Array:
    """Raise the eigenvalues of a matrix's correlations to ``least``, and keep its diagonal."""
    scale = np.sqrt(matrix.diagonal())
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(safe, safe))
    if values[0] >= least:
        return matrix
    root = vectors * np.sqrt(np.maximum(values, least))
    root *= (scale / np.maximum(np.linalg.norm(root, axis=1), 1e-150))[:, None]
    return root @ root.T


def square_root(matrix: Array) -> Array:
    """Return B with B B' = ``matrix``, which may be singular or badly scaled."""
    scale = np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
