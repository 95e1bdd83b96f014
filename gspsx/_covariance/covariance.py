"""The covariance model on arrays: structures, a nugget, and the parameters of their kernels."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from gspsx._common.errors import ModelError, listing
from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import Curve, is_costly
from gspsx._covariance.lookup import look_up_all, tabulate
from gspsx._covariance.noise import Noise

FLOOR = 1e-10  # of each response's variance, added to the diagonal so that smooth kernels factor
_METRIC_SAMPLE = 20_000  # points, which are enough to show the usual lag between neighbours
_TABLE_FROM = 40_000  # distances, above which building a table beats a costly formula
_TYPICAL_NEIGHBOUR = 3  # the lag to the third nearest point stands for those within a neighbourhood

# These turn 0 / 0 into 0. They are far below any real value, and far enough above underflow to divide by.
_TINY_SQUARED_DISTANCE = 1e-280
_TINY_VARIANCE = 1e-300
_TINY_STD = 1e-150


class Direction(NamedTuple):
    """How one kernel parameter moves the correlation.

    With u the scaled difference of two points, h^2 changes by u' ``stretch`` u. ``None`` stands for the
    logarithm of the shape parameter.
    """

    structure: int
    stretch: Array | None


class Term(NamedTuple):
    """One term of a covariance, or of its derivative: a matrix between points times one between responses."""

    between_points: Array
    between_responses: Array


@dataclass(frozen=True, eq=False)
class Covariance:
    """sum_k rho_k(x, x') gammas[k] + [same record] nugget.

    The algebras do not read these parts. They ask for :meth:`terms`, :meth:`derivatives` and :attr:`noise`, and the
    compiled loops for ``tabulated.Tabulated``.
    """

    space: Space
    kernels: tuple[Kernel, ...]
    gammas: Array  # (structures, p, p)
    nugget: Array  # (p, p)
    floor_share: float = FLOOR  # of each response's variance. An emulator's is lower.

    def __post_init__(self) -> None:
        # Products round by their factors' layout in memory, and a loaded model must give the bits that it gave.
        object.__setattr__(self, "gammas", np.ascontiguousarray(self.gammas))
        object.__setattr__(self, "nugget", np.ascontiguousarray(self.nugget))

    @property
    def structures(self) -> int:
        """The number of structures."""
        return len(self.kernels)

    @property
    def responses(self) -> int:
        """The number of responses."""
        return len(self.nugget)

    @property
    def is_separable(self) -> bool:
        """Whether the covariance of complete records is R kron Gamma + I kron Psi."""
        return self.structures == 1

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
        return np.diag(self.floor_share * self.variances)

    @cached_property
    def noise(self) -> Noise:
        """The nugget with the floor."""
        return Noise(self.nugget + self.floor)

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
        return replace(self, kernels=self.kernels + other.kernels, gammas=gammas, nugget=self.nugget + other.nugget)

    def reordered(self, order: Array) -> Covariance:
        """Return the covariance of the responses taken in this order."""
        return replace(self, gammas=self.gammas[:, order][:, :, order], nugget=self.nugget[order][:, order])

    def terms(self, first: Array, second: Array) -> list[Term]:
        """Return the smooth field's covariance between two sets of points, as a sum of terms."""
        terms = []
        for kernel, metric, gamma in zip(self.kernels, self.metrics, self.gammas, strict=True):
            terms.append(Term(evaluate(kernel, cdist(first @ metric.T, second @ metric.T)), gamma))
        return terms

    def matrix(self, points: Array) -> Array:
        """Return the smooth field's covariance at the points, site by site, with the floor."""
        matrix = np.diag(np.tile(self.floor.diagonal(), len(points)))
        for correlation, gamma in self.terms(points, points):
            matrix += np.kron(correlation, gamma)
        return matrix

    def of_means(self, points: Array, weights: Array) -> Array:
        """Return the covariance of the smooth field's weighted mean over each of some congruent sets of points.

        The points are (sets, nodes, dimensions), and the result broadcasts to (sets, p, p).
        """
        if points.shape[1] == 1:
            return self.gammas.sum(axis=0)
        sets = points if self.space.sphere else points[:1]  # on the sphere each set is turned differently
        correlations = [self.at_lags(nodes[:, None] - nodes) @ weights @ weights for nodes in sets]
        return np.tensordot(correlations, self.gammas, 1)

    def neighbour_metric(self, points: Array) -> Array:
        """Return the metric in which to look for neighbours: that of the structure that rises most between them."""
        if all(kernel.anisotropy == "isotropic" for kernel in self.kernels):
            return np.eye(points.shape[1])
        sample = points[:: len(points) // _METRIC_SAMPLE + 1]
        if len(sample) < 2:
            return self.metrics[0]
        rank = min(_TYPICAL_NEIGHBOUR + 1, len(sample))  # the first is the point itself
        _, neighbours = KDTree(sample, balanced_tree=False).query(sample, [rank])
        thinning = (len(sample) / len(points)) ** (1 / self.space.count)  # brings the sample's lags down to the points'
        lags = (sample - sample[neighbours[:, 0]]) * thinning
        rises = 1 - self.at_lags(lags).mean(axis=1)  # of each structure's variogram, as a share of its sill
        sill_shares = np.einsum("kaa->ka", self.gammas) @ (1 / self.variances)
        return self.metrics[np.argmax(rises * sill_shares)]

    def at_lags(self, lags: Array) -> Array:
        """Return each structure's correlation at differences of points, (structures, ...)."""
        pairs = zip(self.kernels, self.metrics, strict=True)
        return np.array([evaluate(kernel, np.linalg.norm(lags @ A.T, axis=-1)) for kernel, A in pairs])

    def derivatives(self, points: Array, directions: Sequence[Direction]) -> Iterator[Term]:
        """Yield the derivative of the points' covariance along each direction."""
        current = None  # a structure's directions come together, and share its distances and slopes
        for structure, stretch in directions:
            kernel, gamma = self.kernels[structure], self.gammas[structure]
            if structure != current:
                current = structure
                scaled = points @ self.metrics[structure].T
                h = cdist(scaled, scaled)
                slope = evaluate(kernel, h, Curve.SLOPE)
                if kernel.anisotropy != "isotropic":
                    slope = per_square(slope, h)
            if stretch is None:
                yield Term(evaluate(kernel, h, Curve.SHAPE_SLOPE), gamma)
            elif kernel.anisotropy == "isotropic":
                yield Term(-slope, gamma)
            else:
                change = _change_of_squared_distance(scaled, stretch)
                yield Term(np.multiply(change, slope, out=change), gamma)


def _change_of_squared_distance(scaled: Array, stretch: Array) -> Array:
    """Return u' ``stretch`` u for the difference u of each pair of scaled points."""
    parts = []
    for i, j in np.argwhere(stretch):
        if i <= j:
            part = np.subtract.outer(scaled[:, i], scaled[:, i])
            part *= part if i == j else np.subtract.outer(scaled[:, j], scaled[:, j])
            part *= stretch[i, j] * (1 if i == j else 2)  # an entry off the diagonal occurs twice
            parts.append(part)
    return reduce(operator.iadd, parts) if parts else np.zeros((len(scaled), len(scaled)))


def evaluate(kernel: Kernel, h: Array, curve: Curve = Curve.CORRELATION) -> Array:
    """Return one of a kernel's functions at scaled distances, through a table where that is faster."""
    if is_costly(kernel) and h.size > _TABLE_FROM:
        return look_up_all(tabulate(kernel, curve), h.ravel()).reshape(h.shape)
    return curve.of(kernel, h)


def per_square(slope: Array, h: Array) -> Array:
    """Turn the derivative in log h into the derivative in h^2, taken as zero at h = 0."""
    return slope / (2 * h * h + _TINY_SQUARED_DISTANCE)


@lru_cache
def lower_triangle(size: int) -> tuple[Array, Array]:
    """Return the rows and the columns of a lower triangle. They are kept, since each step of a fit asks many times."""
    rows, columns = np.tril_indices(size)
    rows.flags.writeable = columns.flags.writeable = False
    return rows, columns


def symmetric_basis(p: int) -> Array:
    """Return the matrices that the entries of a lower triangle multiply, (p (p + 1) / 2, p, p)."""
    rows, columns = lower_triangle(p)
    basis = np.zeros((len(rows), p, p))
    entry = np.arange(len(rows))
    basis[entry, rows, columns] = 1
    basis[entry, columns, rows] = 1
    return basis


def clip_spectrum(matrix: Array, least: float) -> Array:
    """Raise the eigenvalues of a matrix's correlations to ``least``, and keep its diagonal."""
    scale = np.sqrt(matrix.diagonal())
    safe = np.where(scale > 0, scale, 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(safe, safe))
    if values[0] >= least:
        return matrix
    root = vectors * np.sqrt(np.maximum(values, least))
    root *= (scale / np.maximum(np.linalg.norm(root, axis=1), _TINY_STD))[:, None]  # restores the diagonal
    return root @ root.T


def square_root(matrix: Array) -> Array:
    """Return B with B B' = ``matrix``, which may be singular or badly scaled."""
    scale = np.sqrt(np.maximum(matrix.diagonal(), _TINY_VARIANCE))
    values, vectors = np.linalg.eigh(matrix / scale / scale[:, None])
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
