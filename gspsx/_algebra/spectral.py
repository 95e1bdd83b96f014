"""The algebra for many responses with one structure: one eigendecomposition, and a factor of the size of the gaps."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from gspsx._algebra import exact
from gspsx._algebra.components import Components, Gaps, Mixing, Spectrum, over_records, over_responses
from gspsx._algebra.held_out import leave_one_out, value_rows_from_precisions
from gspsx._algebra.interface import HeldOut, Kriged, Score, ValueRows
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Moments, Trend
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction, square_root
from gspsx._covariance.geometry import distinct

# A saved field picks its algebra again when it is loaded, so these cannot change without a new saved format.
_MOST_RECORDS = 8000.0  # in one eigendecomposition, which then takes over a minute and 2 GB
_MOST_GAPS = 12_000.0  # in one factor, which then takes 1.2 GB
_MOST_STORAGE = 4e8  # numbers
_ROOT_NUMBERS, _LEAST_ROOT_TABLES = 4e7, 128  # in the root of the gaps' errors, which is exact while it fits

_BATCH_NUMBERS = 2_000_000  # in the largest array of one batch of targets
_LEAST_BATCH = 64  # targets: with fewer, reading the data's tables takes longer than multiplying them


def suits(data: Observations) -> bool:
    """Return whether the data are within this algebra's reach, and have fewer gaps than values."""
    present, least = data.masks.any(axis=2), _least_variances(data)
    further = (_further_variances(data, group, np.flatnonzero(present[group]), least) for group in data.occupied)
    gaps = np.array([np.count_nonzero(each) for each in further], dtype=float)
    records = np.array([rows.sum() for rows in {rows.tobytes(): rows for rows in present}.values()], dtype=float)
    storage = np.sum(gaps**2) + np.sum(records**2) + float(present.sum()) * data.responses * data.terms
    return bool(
        np.sum(records**3) <= _MOST_RECORDS**3
        and np.sum(gaps**3) <= _MOST_GAPS**3
        and storage <= _MOST_STORAGE
        and gaps.sum() < data.masks.sum()
    )


def _least_variances(data: Observations) -> Array:
    """Return the own variance that all of each response's values have, which acts as more nugget."""
    if data.variances is None:
        return np.zeros(data.responses)
    least = np.where(data.observed, data.variances, np.inf).min(axis=(0, 1), initial=np.inf)
    return np.where(np.isfinite(least), least, 0.0)


def _further_variances(data: Observations, group: int, rows: Array, least: Array) -> Array:
    own = data.variances_at(group, rows)
    return np.where(data.masks[group, rows], 0.0 if own is None else own - least, np.inf)


class Spectral:
    """Exact means and likelihoods. Variances are exact too, unless there are thousands of gaps."""

    description = "exact"

    def __init__(self, data: Observations) -> None:
        self.data = data
        self.count = int(data.observed.any(axis=2).sum()), int(data.observed.sum())

    def with_values(self, data: Observations) -> Spectral:
        """Return the algebra of data that differ only in their values and variances."""
        return Spectral(data)

    def factor(self, covariance: Covariance) -> SpectralFactor:
        """Factor each group's covariance."""
        return SpectralFactor(self.data, covariance)

    def batch(self, nodes: int) -> int:
        """Return how many targets to krige in one call."""
        data = self.data
        in_result = data.responses * (len(data.values) + len(data.sizes) * (data.terms + data.responses))
        return max(_BATCH_NUMBERS // max(len(data.points) * nodes, in_result), _LEAST_BATCH // nodes, 1)


class SpectralFactor:
    """The data under one covariance."""

    def __init__(self, data: Observations, covariance: Covariance) -> None:
        self.data, self.covariance = data, covariance
        least = _least_variances(data)
        (gamma,), noise = covariance.gammas, covariance.noise.common + np.diag(least)
        mixing = Mixing.of(gamma, noise, covariance.variances)
        by_rows: dict[bytes, Components] = {}
        self.groups: dict[int, _Group] = {}
        self.moments = moments = Moments.zeros(data)
        for group in data.occupied:
            tasks.checkpoint()
            rows = np.flatnonzero(data.masks[group].any(axis=1))
            if rows.tobytes() not in by_rows:
                (term,) = covariance.terms(data.points[rows], data.points[rows])
                by_rows[rows.tobytes()] = Components(Spectrum.of(term.between_points), mixing)
            gaps = Gaps(by_rows[rows.tobytes()], _further_variances(data, group, rows, least))
            self.groups[group] = _Group(data, group, rows, gaps, moments)
        moments.count = int(data.observed.sum())

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Differentiate in every entry of the matrices. That gains nothing from this algebra, so the dense one does."""
        return exact.Exact(self.data).factor(self.covariance).score(directions, trend)

    def krige(self, points: Array, weights: Array) -> Kriged:
        """Predict the weighted means of sets of points."""
        data, gamma = self.data, self.covariance.gammas[0]
        t, p, groups = len(points), data.responses, len(data.sizes)
        prior = np.broadcast_to(self.covariance.of_means(points, weights), (groups, t, p, p))
        result = Kriged(np.zeros((len(data.values), t, p)), np.zeros((groups, t, p, data.terms)), prior.copy())
        correlation = self._correlation(points, weights)
        for number, group in self.groups.items():
            cross, components = correlation[:, group.rows], group.gaps.components
            result.values[data.members[number]] = self._kriged(cross, group.solved_values).swapaxes(0, 1)
            result.columns[number] = self._kriged(cross, group.solved_columns).swapaxes(1, 2)
            explained = np.square(cross @ components.spectrum.vectors) @ (1 / components.variances)
            loadings = gamma @ components.mixing.basis.T
            result.covariance[number] -= (loadings * explained[:, None]) @ loadings.T
            if group.gaps.count:
                root = self._kriged(cross, group.update_root())
                result.covariance[number] += root.swapaxes(1, 2) @ root
        return result

    def _correlation(self, points: Array, weights: Array) -> Array:
        """Return the correlation of the weighted means of sets of points with the data's rows, (t, n)."""
        t, nodes, _ = points.shape
        (term,) = self.covariance.terms(points.reshape(t * nodes, -1), self.data.points)
        return weights @ term.between_points.reshape(t, nodes, -1)

    def _kriged(self, cross: Array, solved: Array) -> Array:
        """Return the simple kriging of some tables, (t, k, p), given inv(C) times them."""
        return over_responses(over_records(cross, solved), self.covariance.gammas[0])

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging: a draw of the field, less its kriging from a draw of the data."""
        data, covariance, t = self.data, self.covariance, len(points)
        everywhere = np.concatenate([points, data.points])
        first, place = distinct(everywhere)
        fields = exact.draw(covariance, everywhere[first], (size, len(data.values)), rng)[:, :, place]
        errors, records = fields[:, :, :t], fields[:, :, t:]
        records += rng.standard_normal(records.shape) @ square_root(covariance.noise.common).T
        if data.variances is not None:
            records += rng.standard_normal(records.shape) * np.sqrt(np.where(data.observed, data.variances, 0.0))
        correlation = self._correlation(points[:, None], np.ones(1))
        for number, group in self.groups.items():
            members = data.members[number]
            tables = records[:, members].reshape(-1, *data.values.shape[1:])[:, group.rows].swapaxes(0, 1)
            kriged = self._kriged(correlation[:, group.rows], group.solve(tables))
            errors[:, members] -= kriged.swapaxes(0, 1).reshape(size, len(members), t, -1)
        return errors

    def precision(self, group: int) -> _Group:
        """Return inv(C) of a group that has values."""
        return self.groups[group]

    def value_rows(self, wanted: Array) -> ValueRows:
        """Return what leaving out one value at a time needs."""
        return value_rows_from_precisions(self.data, self, wanted)

    def summed_precision(self) -> Array:
        """Return the sum of inv(C) over the realizations."""
        identity = self.maps(np.eye(self.data.masks[0].size).reshape(*self.data.masks[0].shape, -1))
        return sum(self.data.sizes[group] * identity.solved(group) for group in self.groups)

    def maps(self, maps: Array) -> _Maps:
        """Prepare to solve with, and to krige, some maps."""
        return _Maps(self.groups, maps.swapaxes(1, 2), self._correlation, self._kriged)

    def site_errors(self, trend: Trend) -> list[HeldOut]:
        """Predict each site from all the others."""
        return [self.neighbour_errors(trend)]

    def neighbour_errors(self, trend: Trend) -> HeldOut:
        """Predict each site from all the others."""
        return leave_one_out(self.data, self, trend)


class _Group:
    """inv(C) of the realizations that have the same gaps. Creating it adds their part to the moments."""

    def __init__(self, data: Observations, group: int, rows: Array, gaps: Gaps, moments: Moments) -> None:
        self.data, self.rows, self.gaps = data, rows, gaps
        self._observed, members = data.masks[group, rows], data.members[group]
        values = data.detrended.residuals[np.ix_(members, rows)].swapaxes(0, 1)
        self.solved_values = self.solve(values)
        self.solved_columns = self.solve(data.trend_columns(np.array([group]), rows)[0].swapaxes(0, 1))

        def with_columns(solved: Array) -> Array:
            """Return X' times each table. A column of X is one term of the design, in one response."""
            products = over_records(data.designs[group, rows].T, solved)
            return products.transpose(1, 2, 0).reshape(solved.shape[1], data.terms)

        xx = with_columns(self.solved_columns)
        moments.xx[group], moments.xy[members] = (xx + xx.T) / 2, with_columns(self.solved_values)
        moments.yy += float(np.sum(values * self.solved_values))
        moments.log_determinant += len(members) * gaps.log_determinant

    def solve(self, tables: Array) -> Array:
        """Return inv(C) times each table over the group's rows, with zeros where there is no value."""
        return self.gaps.components.solve(self.gaps.completed(tables)) * self._observed[:, None]

    def flat(self, tables: Array) -> Array:
        """Return tables over the group's rows as vectors over all the data's slots."""
        whole = np.zeros((tables.shape[1], *self.data.masks[0].shape))
        whole[:, self.rows] = tables.swapaxes(0, 1)
        return whole.reshape(tables.shape[1], self.data.masks[0].size)

    @property
    def values(self) -> Array:
        """inv(C) y, (members, n p)."""
        return self.flat(self.solved_values)

    @property
    def columns(self) -> Array:
        """inv(C) X, (terms, n p)."""
        return self.flat(self.solved_columns)

    def update_root(self) -> Array:
        """Return tables whose outer products add up to what the gaps take from Q. Only a lone group keeps them."""
        return self._kept_root if len(self.data.occupied) == 1 else self._root()

    @cached_property
    def _kept_root(self) -> Array:
        return self._root()

    def _root(self) -> Array:
        tables = max(int(_ROOT_NUMBERS / self._observed.size), _LEAST_ROOT_TABLES)
        return self.gaps.components.solve(self.gaps.error_root(tables))

    def entries(self, first: Array, second: Array) -> Array:
        """Return the entries at pairs of observed slots, from the p x p blocks of the pairs of records involved."""
        (first_row, a), (second_row, b) = (np.divmod(slots, self.data.responses) for slots in (first, second))
        pairs, pair = np.unique(first_row * len(self.data.points) + second_row, return_inverse=True)
        i, k = (np.searchsorted(self.rows, rows) for rows in np.divmod(pairs, len(self.data.points)))
        T = self.gaps.components.mixing.basis
        blocks = (T.T * self.gaps.components.between(i, k)[:, None]) @ T
        if self.gaps.count:
            root = self.update_root()
            for block, one, other in zip(blocks, i, k, strict=True):
                block -= root[one].T @ root[other]
        return blocks[pair.reshape(a.shape), a, b]


class _Maps:
    """Tables over all the data's rows, each treated as if it were a group's values."""

    def __init__(
        self,
        groups: dict[int, _Group],
        tables: Array,
        correlation: Callable[[Array, Array], Array],
        kriged: Callable[[Array, Array], Array],
    ) -> None:
        self._groups, self._tables, self._correlation, self._kriged = groups, tables, correlation, kriged

    def solved(self, group: int) -> Array:
        """Return the group's inv(C) times each map, (n p, k)."""
        own = self._groups[group]
        return own.flat(own.solve(self._tables[own.rows])).T

    def kriged(self, points: Array, weights: Array) -> Callable[[int], Array]:
        """Return the function from a group to the simple kriging of each map, (t, p, k)."""
        correlation, (_, k, p) = self._correlation(points, weights), self._tables.shape

        def of_group(group: int) -> Array:
            if group not in self._groups:  # it has no values
                return np.zeros((len(points), p, k))
            own = self._groups[group]
            return self._kriged(correlation[:, own.rows], own.solve(self._tables[own.rows])).swapaxes(1, 2)

        return of_group
