"""The exact algebra for many small realizations, each with variances of its own.

They can share no factorization, and one at a time they would cost far more in calls than in arithmetic. So each step is
taken on the whole stack. A slot is a position in the flattened (n, p) values, and each realization is a group.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gspsx._algebra import exact
from gspsx._algebra.cohort_factor import BATCH_NUMBERS, all_derivatives
from gspsx._algebra.held_out import leave_one_out
from gspsx._algebra.interface import HeldOut, Kriged, Score, ValueRows
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Moments, Trend
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction, square_root
from gspsx._covariance.geometry import distinct

# A saved field picks its algebra again when it is loaded, so these cannot change without a new saved format.
_MOST_SLOTS = 160  # above this, a realization's own arithmetic outweighs the calls
_MOST_NUMBERS = 4e7  # in one stack of matrices: 320 MB
_LEAST_BATCH = 32  # targets


def suits(data: Observations) -> bool:
    """Return whether the data are for this algebra."""
    slots = data.values[0].size
    return data.variances_vary and 0 < slots <= _MOST_SLOTS and len(data.values) * slots**2 <= _MOST_NUMBERS


class Stacked:
    """One dense factorization for each realization."""

    description = "exact"

    def __init__(self, data: Observations) -> None:
        self.data = data
        self.count = int(data.observed.any(axis=2).sum()), int(data.observed.sum())
        realizations = len(data.values)
        self.present = data.observed.reshape(realizations, -1)
        columns = data.trend_columns(np.arange(realizations), np.arange(len(data.points)))
        self.columns = columns.reshape(realizations, data.terms, data.values[0].size).swapaxes(1, 2)

    def with_values(self, data: Observations) -> Stacked:
        """Return the algebra of data that differ only in their values and variances."""
        return Stacked(data)

    def factor(self, covariance: Covariance) -> StackedFactor:
        """Factor each realization's covariance."""
        return StackedFactor(self, covariance)

    def batch(self, nodes: int) -> int:
        """Return how many targets to krige in one call."""
        size = self.present.size * self.data.responses
        return max(4 * BATCH_NUMBERS // max(size, len(self.data.points) * nodes), _LEAST_BATCH // nodes, 1)


class StackedFactor:
    """The data under one covariance. ``whitener`` holds each realization's inv(L), which is zero in its gaps."""

    def __init__(self, algebra: Stacked, covariance: Covariance) -> None:
        self.data, self.covariance = data, _ = algebra.data, covariance
        assert data.variances is not None
        present, slots = algebra.present, np.arange(algebra.present.shape[1])
        common = covariance.matrix(data.points) + np.kron(np.eye(len(data.points)), covariance.nugget)
        stack = common * (present[:, :, None] & present[:, None, :])
        stack[:, slots, slots] += np.where(present, data.variances.reshape(present.shape), 1.0)
        lower = np.linalg.cholesky(stack)
        self.whitener = _lower_inverse(lower) * present[:, None, :]
        self.values = self.whitener @ data.detrended.residuals.reshape(len(present), -1, 1)
        self.columns = self.whitener @ algebra.columns
        self.moments = Moments.zeros(data)
        self.moments.xx = self.columns.swapaxes(1, 2) @ self.columns
        self.moments.xy = (self.columns.swapaxes(1, 2) @ self.values)[..., 0]
        self.moments.yy = float(np.square(self.values).sum())
        self.moments.log_determinant = 2 * float(np.log(lower[:, slots, slots]).sum())
        self.moments.count = algebra.count[1]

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
        """Return the gradient and the average information. See ``CohortFactor.score``."""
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
        along_trend = whitened @ trend_basis
        if data.shared:
            along_trend = along_trend.sum(axis=0, keepdims=True)
        information = whitened @ whitened.swapaxes(1, 2), along_trend @ along_trend.swapaxes(1, 2)
        return Score(np.concatenate(gradient) / 2, (information[0].sum(axis=0) - information[1].sum(axis=0)) / 2)

    def krige(self, points: Array, weights: Array) -> Kriged:
        """Predict the weighted means of sets of points."""
        realizations, t, p = len(self.whitener), len(points), self.data.responses
        whitened = self._cross(points, weights) @ self.whitener.swapaxes(1, 2)
        values, columns = whitened @ self.values, whitened @ self.columns
        whitened = whitened.reshape(realizations, t, p, -1)
        covariance = self.covariance.of_means(points, weights) - np.einsum("ntas,ntbs->ntab", whitened, whitened)
        return Kriged(
            values.reshape(realizations, t, p), columns.reshape(realizations, t, p, self.data.terms), covariance
        )

    def _cross(self, points: Array, weights: Array) -> Array:
        """Return the covariance of the targets with the slots, (t p, slots)."""
        t, nodes, _ = points.shape
        terms = self.covariance.terms(points.reshape(t * nodes, -1), self.data.points)
        return np.sum([np.kron(weights @ rho.reshape(t, nodes, -1), gamma) for rho, gamma in terms], axis=0)

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw the field at the targets and the data together, and return what kriging that draw's data misses."""
        data, t = self.data, len(points)
        assert data.variances is not None
        together = np.concatenate([points, data.points])
        first, place = distinct(together)
        field = exact.draw(self.covariance, together[first], (size, len(data.values)), rng)[:, :, place]
        values = (
            field[:, :, t:] + rng.standard_normal((size, *data.values.shape)) @ square_root(self.covariance.nugget).T
        )
        values += rng.standard_normal(values.shape) * np.sqrt(data.variances)
        solved = values.reshape(size, len(data.values), -1).swapaxes(0, 1) @ self._inverse
        kriged = solved.swapaxes(0, 1) @ self._cross(points[:, None], np.ones(1)).T
        return field[:, :, :t] - kriged.reshape(size, len(data.values), t, -1)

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

    def site_errors(self, trend: Trend) -> list[HeldOut]:
        """Predict each site from all the others."""
        return [self.neighbour_errors(trend)]

    def neighbour_errors(self, trend: Trend) -> HeldOut:
        """Predict each site from all the others."""
        return leave_one_out(self.data, self, trend)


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
