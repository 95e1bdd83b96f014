"""The exact algebra for many small realizations, each with variances of its own.

They can share no factorization, and one at a time they would cost far more in calls than in arithmetic. So each step is
taken on the whole stack. A slot is a position in the flattened (n, p) values, and each realization is a group.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gspsx._algebra.exact.base import BATCH_NUMBERS, ExactAlgebra, ExactFactor, cross_terms
from gspsx._algebra.exact.draws import draw_with_records
from gspsx._algebra.exact.score import ScoreTerms, all_derivatives, total_score
from gspsx._algebra.interface import Kriged, Score, ValueRows
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Trend
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction

_LEAST_BATCH = 32  # targets


class StackedLimits(NamedTuple):
    """How far this algebra reaches."""

    slots: int = 160  # above this, a realization's own arithmetic outweighs the calls
    numbers: float = 4e7  # in one stack of matrices: 320 MB

    def allow(self, data: Observations) -> bool:
        """Return whether the data are for this algebra."""
        slots = data.values[0].size
        return data.variances_vary and 0 < slots <= self.slots and len(data.values) * slots**2 <= self.numbers


class Stacked(ExactAlgebra):
    """One dense factorization for each realization."""

    def __init__(self, data: Observations) -> None:
        super().__init__(data)
        realizations = len(data.values)
        self.present = data.observed.reshape(realizations, -1)
        columns = data.trend_columns(np.arange(realizations), np.arange(len(data.points)))
        self.columns = columns.reshape(realizations, data.terms, data.values[0].size).swapaxes(1, 2)

    def factor(self, covariance: Covariance) -> StackedFactor:
        """Factor each realization's covariance."""
        return StackedFactor(self, covariance)

    def batch(self, nodes: int) -> int:
        """Return how many targets to krige in one call."""
        size = self.present.size * self.data.responses
        return max(4 * BATCH_NUMBERS // max(size, len(self.data.points) * nodes), _LEAST_BATCH // nodes, 1)


class StackedFactor(ExactFactor):
    """The data under one covariance. ``whitener`` holds each realization's inv(L), which is zero in its gaps."""

    def __init__(self, algebra: Stacked, covariance: Covariance) -> None:
        super().__init__(algebra, covariance)
        data = self.data
        assert data.variances is not None
        present, slots = algebra.present, np.arange(algebra.present.shape[1])
        common = covariance.matrix(data.points) + np.kron(np.eye(len(data.points)), covariance.nugget)
        stack = common * (present[:, :, None] & present[:, None, :])
        stack[:, slots, slots] += np.where(present, data.variances.reshape(present.shape), 1.0)
        lower = np.linalg.cholesky(stack)
        self.whitener = _lower_inverse(lower) * present[:, None, :]
        self.values = self.whitener @ data.detrended.residuals.reshape(len(present), -1, 1)
        self.columns = self.whitener @ algebra.columns
        self.moments.xx = self.columns.swapaxes(1, 2) @ self.columns
        self.moments.xy = (self.columns.swapaxes(1, 2) @ self.values)[..., 0]
        self.moments.yy = float(np.square(self.values).sum())
        self.moments.log_determinant = 2 * float(np.log(lower[:, slots, slots]).sum())

    @cached_property
    def _inverse(self) -> Array:
        return self._solved(self.whitener)

    @cached_property
    def _rows(self) -> ValueRows:
        columns, values = self._solved(self.columns).swapaxes(1, 2), self._solved(self.values)[..., 0]
        return ValueRows(np.square(self.whitener).sum(axis=1), columns, values)

    def _solved(self, whitened: Array) -> Array:
        return self.whitener.swapaxes(1, 2) @ whitened

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Return the gradient and the average information."""
        data, (realizations, n, p) = self.data, self.data.values.shape
        trend_basis = self.columns @ trend.root
        solved = self._solved(self.values - self.columns @ trend.coefficients[..., None])[..., 0]
        vectors = np.vstack([solved, self._solved(trend_basis).swapaxes(1, 2).reshape(-1, n * p)])
        weights = (self.summed_precision() - vectors.T @ vectors).reshape(n, p, n, p)
        gradient, changes = [], []
        terms = self.covariance.terms(data.points, data.points)
        for between_points, between_responses in all_derivatives(self.covariance, data.points, terms, directions):
            correlation = np.eye(n) if between_points is None else between_points
            gradient.append(np.tensordot(between_responses, np.einsum("iajb,ij->ab", weights, correlation)))
            changes.append((correlation @ solved.reshape(realizations, n, p))[:, None] @ between_responses)
        whitened = np.concatenate(changes, axis=1).reshape(realizations, -1, n * p) @ self.whitener.swapaxes(1, 2)
        score = ScoreTerms.of_gradient(np.concatenate(gradient), data.terms)
        score.add_information(whitened, trend_basis, data.shared)
        return total_score([score])

    def condition(self, result: Kriged, points: Array, weights: Array) -> None:
        """Turn the targets' prior into their prediction, in all the realizations at once."""
        whitened = self._cross(points, weights) @ self.whitener.swapaxes(1, 2)
        result.values[...] = (whitened @ self.values).reshape(result.values.shape)
        result.columns[...] = (whitened @ self.columns).reshape(result.columns.shape)
        by_response = whitened.reshape(*result.values.shape, -1)
        result.covariance[...] -= np.einsum("ntas,ntbs->ntab", by_response, by_response)

    def _cross(self, points: Array, weights: Array) -> Array:
        """Return the covariance of the targets with the slots, (t p, slots)."""
        terms = cross_terms(self.covariance, points, weights, self.data.points)
        return np.sum([np.kron(correlation, gamma) for correlation, gamma in terms], axis=0)

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging: a draw of the field, less its kriging from a draw of the data."""
        field, records = draw_with_records(self.data, self.covariance, self.covariance.nugget, points, size, rng)
        solved = records.reshape(size, len(self.whitener), -1).swapaxes(0, 1) @ self._inverse
        kriged = solved.swapaxes(0, 1) @ self._cross(points[:, None], np.ones(1)).T
        return field - kriged.reshape(field.shape)

    def precision(self, group: int) -> _Precision:
        """Return one realization's inv(C)."""
        return _Precision(self._rows.values[group, None], self._rows.columns[group], self._inverse[group])

    def value_rows(self, wanted: Array) -> ValueRows:
        """Return what leaving out one value at a time needs."""
        return self._rows

    def summed_precision(self) -> Array:
        """Return the sum of inv(C) over the realizations."""
        rows = self.whitener.reshape(-1, self.whitener.shape[2])
        return rows.T @ rows

    def maps(self, maps: Array) -> _Maps:
        """Prepare to solve with, and to krige, some maps."""
        return _Maps(self._inverse, maps.reshape(-1, maps.shape[2]), self._cross)


def _lower_inverse(lower: Array) -> Array:
    """Invert a stack of lower triangular matrices by halves, so that nearly all the work is in products."""
    size = lower.shape[1]
    if size == 1:
        return 1 / lower
    half, inverse = size // 2, np.zeros_like(lower)
    top = inverse[:, :half, :half] = _lower_inverse(lower[:, :half, :half])
    bottom = inverse[:, half:, half:] = _lower_inverse(lower[:, half:, half:])
    inverse[:, half:, :half] = -bottom @ lower[:, half:, :half] @ top
    return inverse


@dataclass
class _Precision:
    values: Array
    columns: Array
    matrix: Array

    def entries(self, first: Array, second: Array) -> Array:
        return self.matrix[first, second]


@dataclass(frozen=True)
class _Maps:
    inverse: Array
    maps: Array  # (slots, k)
    cross: Callable[[Array, Array], Array]

    def solved(self, group: int) -> Array:
        return self.inverse[group] @ self.maps

    def kriged(self, points: Array, weights: Array) -> Callable[[int], Array]:
        cross = self.cross(points, weights)
        return lambda group: (cross @ self.solved(group)).reshape(len(points), -1, self.maps.shape[1])
