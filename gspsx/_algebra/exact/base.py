"""All that an exact algebra does the same way, however it factors the covariance."""

from __future__ import annotations

from abc import abstractmethod
from typing import Self

import numpy as np

from gspsx._algebra.held_out import leave_one_out
from gspsx._algebra.interface import Algebra, Factor, HeldOut, Kriged, ValueRows
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Moments, Trend
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Term

BATCH_NUMBERS = 1_000_000  # in the largest array of one batch of work: small enough to stay near the cache


class ExactAlgebra(Algebra):
    """The base of the exact algebras. Each adds ``factor`` and ``batch``."""

    approximation = None
    description = "exact"

    def __init__(self, data: Observations) -> None:
        self.data = data
        self.value_count = int(data.observed.sum())

    def with_values(self, data: Observations) -> Self:
        """Return the algebra of data that differ only in their values and variances."""
        return type(self)(data)


class ExactFactor(Factor):
    """The base of their factors. Each fills in the ``moments``, and adds the rest of :class:`Factor`."""

    def __init__(self, algebra: ExactAlgebra, covariance: Covariance) -> None:
        self.data, self.covariance = algebra.data, covariance
        self.moments = Moments.zeros(algebra.data)
        self.moments.count = algebra.value_count

    @abstractmethod
    def condition(self, result: Kriged, points: Array, weights: Array) -> None:
        """Turn ``result`` from the targets' prior into their prediction, in each group that has values."""

    def krige(self, points: Array, weights: Array) -> Kriged:
        """Predict the weighted means of sets of points."""
        result = Kriged.prior(self.data, len(points), self.covariance.of_means(points, weights))
        self.condition(result, points, weights)
        return result

    def value_rows(self, wanted: Array) -> ValueRows:
        """Return what leaving out one value at a time needs, from the precision of each group that is wanted."""
        data, rows = self.data, ValueRows.zeros(self.data)
        for group in np.unique(data.group[wanted.any(axis=(1, 2))]):
            precision, slots = self.precision(group), np.flatnonzero(data.masks[group])
            rows.diagonal[group, slots] = precision.entries(slots, slots)
            rows.columns[group] = precision.columns
            rows.values[data.members[group]] = precision.values
        return rows

    def site_errors(self, trend: Trend) -> list[HeldOut]:
        """Predict each site from all the others."""
        return [self.neighbour_errors(trend)]

    def neighbour_errors(self, trend: Trend) -> HeldOut:
        """Predict each site from all the others."""
        return leave_one_out(self.data, self, trend)

    def sparse_roots(self) -> None:
        """Return nothing, as an exact precision is dense."""


def cross_terms(covariance: Covariance, points: Array, weights: Array, rows: Array) -> list[Term]:
    """Return the covariance of the weighted means of sets of points, (t, nodes, dimensions), with other points."""
    targets, nodes, _ = points.shape
    terms = covariance.terms(points.reshape(targets * nodes, -1), rows)
    if nodes == 1:
        return terms
    return [Term(weights @ correlation.reshape(targets, nodes, -1), gamma) for correlation, gamma in terms]
