"""The algebra for many responses with one structure: one eigendecomposition, and a factor of the size of the gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gspsx._algebra.exact.base import ExactAlgebra, ExactFactor, cross_terms
from gspsx._algebra.exact.by_cohort import ByCohort
from gspsx._algebra.exact.components import Components, Gaps, Mixing, Spectrum
from gspsx._algebra.exact.draws import draw_with_records
from gspsx._algebra.interface import Kriged, Score
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Moments, Trend
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction

_BATCH_NUMBERS = 2_000_000  # in the largest array of one batch of targets
_LEAST_BATCH = 64  # targets: with fewer, reading the data's tables takes longer than multiplying them


class SpectralLimits(NamedTuple):
    """How far this algebra reaches."""

    records: float = 8000.0  # in one eigendecomposition, which then takes over a minute and 2 GB
    gaps: float = 12_000.0  # in one factor, which then takes 1.2 GB
    storage: float = 4e8  # numbers
    root_numbers: float = 4e7  # in the root of the gaps' errors, which is exact while it fits
    least_root_tables: int = 128  # in that root, however many numbers they take

    def allow(self, data: Observations) -> bool:
        """Return whether the data are within reach, and have fewer gaps than values."""
        present, least = np.asarray(data.masks.any(axis=2)), _least_variances(data)
        further = (data.variances_and_gaps(group, data.recorded_rows(group)) - least for group in data.occupied)
        gaps = np.array([np.count_nonzero(each) for each in further], dtype=float)
        records = np.array([rows.sum() for rows in {rows.tobytes(): rows for rows in present}.values()], dtype=float)
        storage = np.sum(gaps**2) + np.sum(records**2) + float(present.sum()) * data.responses * data.terms
        return bool(
            np.sum(records**3) <= self.records**3
            and np.sum(gaps**3) <= self.gaps**3
            and storage <= self.storage
            and gaps.sum() < data.masks.sum()
        )


def _least_variances(data: Observations) -> Array:
    """Return the own variance that all of each response's values have, which acts as more nugget."""
    if data.variances is None:
        return np.zeros(data.responses)
    least = np.where(data.observed, data.variances, np.inf).min(axis=(0, 1), initial=np.inf)
    return np.where(np.isfinite(least), least, 0.0)


class Spectral(ExactAlgebra):
    """Exact means and likelihoods. Variances are exact too, unless there are thousands of gaps."""

    def __init__(self, data: Observations, limits: SpectralLimits) -> None:
        super().__init__(data)
        self.limits = limits

    def with_values(self, data: Observations) -> Spectral:
        """Return the algebra of data that differ only in their values and variances."""
        return Spectral(data, self.limits)

    def factor(self, covariance: Covariance) -> SpectralFactor:
        """Factor each group's covariance."""
        return SpectralFactor(self, covariance)

    def batch(self, nodes: int) -> int:
        """Return how many targets to krige in one call."""
        numbers_per_target = max(len(self.data.points) * nodes, Kriged.numbers_per_target(self.data))
        return max(_BATCH_NUMBERS // numbers_per_target, _LEAST_BATCH // nodes, 1)


class SpectralFactor(ExactFactor):
    """The data under one covariance."""

    def __init__(self, algebra: Spectral, covariance: Covariance) -> None:
        super().__init__(algebra, covariance)
        data = self.data
        least = _least_variances(data)
        (gamma,), noise = covariance.gammas, covariance.noise.common + np.diag(least)
        mixing = Mixing.of(gamma, noise, covariance.variances)
        by_rows: dict[bytes, Components] = {}
        self.groups: dict[int, _Group] = {}
        for group in data.occupied:
            tasks.checkpoint()
            rows = data.recorded_rows(group)
            if rows.tobytes() not in by_rows:
                (term,) = covariance.terms(data.points[rows], data.points[rows])
                by_rows[rows.tobytes()] = Components(Spectrum.of(term.between_points), mixing)
            gaps = Gaps(by_rows[rows.tobytes()], data.variances_and_gaps(group, rows) - least)
            self.groups[group] = _Group(algebra, group, rows, gaps, self.moments)

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Differentiate in every entry of the matrices. That gains nothing from this algebra, so the dense one does."""
        return ByCohort(self.data).factor(self.covariance).score(directions, trend)

    def condition(self, result: Kriged, points: Array, weights: Array) -> None:
        """Turn the targets' prior into their prediction, group by group."""
        data = self.data
        correlation = self._correlation(points, weights)
        for number, group in self.groups.items():
            components = group.gaps.components
            rotated, loadings = group.rotated(correlation), components.loadings
            result.values[data.members[number]] = components.kriged(rotated, group.value_weights).swapaxes(0, 1)
            result.columns[number] = components.kriged(rotated, group.column_weights).swapaxes(1, 2)
            explained = np.square(rotated) @ (1 / components.variances)
            result.covariance[number] -= (loadings * explained[:, None]) @ loadings.T
            if group.gaps.count:
                root = components.kriged(rotated, group.gap_weights())
                result.covariance[number] += root.swapaxes(1, 2) @ root

    def _correlation(self, points: Array, weights: Array) -> Array:
        """Return the correlation of the weighted means of sets of points with the data's rows, (t, n)."""
        (term,) = cross_terms(self.covariance, points, weights, self.data.points)
        return term.between_points

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging: a draw of the field, less its kriging from a draw of the data."""
        data, covariance, t = self.data, self.covariance, len(points)
        errors, records = draw_with_records(data, covariance, covariance.noise.common, points, size, rng)
        correlation = self._correlation(points[:, None], np.ones(1))
        for number, group in self.groups.items():
            members = data.members[number]
            tables = records[:, members].reshape(-1, *data.values.shape[1:]).swapaxes(0, 1)
            kriged = group.kriged(correlation, tables)
            errors[:, members] -= kriged.swapaxes(0, 1).reshape(size, len(members), t, -1)
        return errors

    def precision(self, group: int) -> _Group:
        """Return inv(C) of a group that has values."""
        return self.groups[group]

    def summed_precision(self) -> Array:
        """Return the sum of inv(C) over the realizations."""
        identity = self.maps(np.eye(self.data.masks[0].size).reshape(*self.data.masks[0].shape, -1))
        return np.asarray(sum(self.data.sizes[group] * identity.solved(group) for group in self.groups))

    def maps(self, maps: Array) -> _Maps:
        """Prepare to solve with, and to krige, some maps."""
        return _Maps(self.groups, maps.swapaxes(1, 2), self._correlation)


class _Group:
    """inv(C) of the realizations that have the same gaps. Creating it adds their part to the moments."""

    def __init__(self, algebra: Spectral, group: int, rows: Array, gaps: Gaps, moments: Moments) -> None:
        data, self._limits = algebra.data, algebra.limits
        self.data, self.rows, self.gaps = data, rows, gaps
        self._kept_gap_weights: Array | None = None
        self._observed, members = data.masks[group, rows], data.members[group]
        values = data.detrended.residuals[np.ix_(members, rows)].swapaxes(0, 1)
        columns = data.trend_columns(np.array([group]), rows)[0].swapaxes(0, 1)
        (self.value_weights, y), (self.column_weights, X) = self._whitened(values), self._whitened(columns)
        moments.xx[group], moments.xy[members] = X @ X.T, y @ X.T
        moments.yy += float(np.vdot(y, y))
        moments.log_determinant += len(members) * gaps.log_determinant

    def _whitened(self, tables: Array) -> tuple[Array, Array]:
        """Return the completed tables' weights, and vectors whose products are those of the tables under inv(C)."""
        gaps, completed = self.gaps, self.gaps.completed(tables)
        weights, (rows, responses) = gaps.components.weights(completed), gaps.slots
        white = weights.swapaxes(0, 1) * np.sqrt(gaps.components.variances)
        shifts = (tables[rows, :, responses] - completed[rows, :, responses]).T * np.sqrt(gaps.precisions)
        return weights, np.hstack([white.reshape(len(white), self._observed.size), shifts])

    def weights(self, tables: Array) -> Array:
        """Return the weights of tables over all the data's rows, as if they had the group's gaps."""
        return self.gaps.components.weights(self.gaps.completed(tables[self.rows]))

    def rotated(self, correlation: Array) -> Array:
        """Return the targets' correlations with the eigenvectors, given those with all the data's rows."""
        return correlation[:, self.rows] @ self.gaps.components.spectrum.vectors

    def kriged(self, correlation: Array, tables: Array) -> Array:
        """Return the simple kriging of tables over all the data's rows, (t, k, p)."""
        return self.gaps.components.kriged(self.rotated(correlation), self.weights(tables))

    def solved(self, weights: Array) -> Array:
        """Return inv(C) times the tables that have these weights, as vectors over all the data's slots."""
        whole = np.zeros((weights.shape[1], *self.data.masks[0].shape))
        whole[:, self.rows] = self.gaps.components.solved(weights).swapaxes(0, 1) * self._observed
        return whole.reshape(len(whole), self.data.masks[0].size)

    @cached_property
    def values(self) -> Array:
        """inv(C) y, (members, n p)."""
        return self.solved(self.value_weights)

    @cached_property
    def columns(self) -> Array:
        """inv(C) X, (terms, n p)."""
        return self.solved(self.column_weights)

    def gap_weights(self) -> Array:
        """Return the weights of a root of the errors in the gaps. They are large, so only a lone group keeps them."""
        weights = self._kept_gap_weights
        if weights is None:
            tables = max(int(self._limits.root_numbers / self._observed.size), self._limits.least_root_tables)
            weights = self.gaps.components.weights(self.gaps.error_root(tables))
            if len(self.data.occupied) == 1:
                self._kept_gap_weights = weights
        return weights

    def entries(self, first: Array, second: Array) -> Array:
        """Return the entries at pairs of observed slots, from the p x p blocks of the pairs of records involved."""
        (first_row, a), (second_row, b) = (np.divmod(slots, self.data.responses) for slots in (first, second))
        pairs, pair = np.unique(first_row * len(self.data.points) + second_row, return_inverse=True)
        i, k = (np.searchsorted(self.rows, rows) for rows in np.divmod(pairs, len(self.data.points)))
        blocks = self._own_blocks[i] if np.array_equal(i, k) else self._blocks(i, k)
        return blocks[pair.reshape(a.shape), a, b]

    @cached_property
    def _own_blocks(self) -> Array:
        """Each record's block with itself. Leave-one-out asks for them in many lots, and the gaps' root is costly."""
        every = np.arange(len(self.rows))
        return self._blocks(every, every)

    def _blocks(self, first: Array, second: Array) -> Array:
        """Return the p x p blocks of inv(C) between pairs of the group's records."""
        components = self.gaps.components
        T = components.mixing.basis
        blocks = (T.T * components.between(first, second)[:, None]) @ T
        if self.gaps.count:
            root = components.solved(self.gap_weights())  # its outer products are what the gaps take from Q
            for block, one, other in zip(blocks, first, second, strict=True):
                block -= root[one].T @ root[other]
        return blocks


class _Maps:
    """Tables over all the data's rows, each treated as if it were a group's values."""

    def __init__(self, groups: dict[int, _Group], tables: Array, correlation: Callable[[Array, Array], Array]) -> None:
        self._groups, self._tables, self._correlation = groups, tables, correlation

    def solved(self, group: int) -> Array:
        """Return the group's inv(C) times each map, (n p, k)."""
        own = self._groups[group]
        return own.solved(own.weights(self._tables)).T

    def kriged(self, points: Array, weights: Array) -> Callable[[int], Array]:
        """Return the function from a group to the simple kriging of each map, (t, p, k)."""
        correlation, (_, k, p) = self._correlation(points, weights), self._tables.shape

        def of_group(group: int) -> Array:
            if group not in self._groups:  # it has no values
                return np.zeros((len(points), p, k))
            return self._groups[group].kriged(correlation, self._tables).swapaxes(1, 2)

        return of_group
