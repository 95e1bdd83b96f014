"""The approximate likelihood, in partitions that each hold all the data that they need."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from gspsx._algebra.interface import Approximation, HeldOut, Kriged, Score, ValueRows
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Moments, Trend
from gspsx._algebra.vecchia import neighbours, terms
from gspsx._algebra.vecchia.neighbours import NeighbourRule
from gspsx._algebra.vecchia.prediction import Joint, group_columns
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction, symmetric_basis
from gspsx._covariance.geometry import tiles
from gspsx._covariance.tabulated import Slopes, Tabulated

# A sample of the terms gives the information. Where models are only compared it just steers the steps, and fewer do.
_INFORMATION_TERMS, _STEERING_TERMS = 3000, 800
_BUDGET_PER_SURE_TERM = 40  # one in so many of a sample's terms is from the very start of the order

# A partition is some hundredths of a second of work, so that Ctrl-C is prompt and a task is worth its overhead.
_PARTITION_WORK = 2e9  # operations
_TERM_OVERHEAD = 1e5  # the operations that filling a term's matrix is worth
_LEAST_PARTITIONS = 8  # to share among the threads
_SHORTEST_PARTITION, _LONGEST_PARTITION = 64, 16_384  # terms

# Added to X' inv(C) X of a sample, as a share of its diagonal and outright. It may miss a rare level of a covariate.
_RELATIVE_RIDGE, _RIDGE = 1e-10, 1e-12

_ENTRIES = 50_000  # of the precision that are computed at once, which bounds the memory


@dataclass(frozen=True, eq=False)
class Partition:
    """Some terms of one group, with the rows that they touch."""

    group: int
    rows: Array
    points: Array
    observed: Array
    columns: Array  # (rows, p, trend's columns and then the members' values)
    sets: Array  # in the numbering of `rows`
    weights: Array  # of each term in the information
    variances: Array | None  # (rows, p): the values' own

    def tabulated(self, covariance: Covariance) -> Tabulated:
        """Return a covariance on these rows."""
        return Tabulated.of(covariance, self.points, len(self.rows), self.variances)

    def with_values(self, data: Observations) -> Partition:
        """Return the same terms, for data with other values and variances."""
        columns, variances = group_columns(data, self.group, self.rows), data.variances_at(self.group, self.rows)
        return replace(self, columns=columns, variances=variances)

    def whiten(self, covariance: Covariance, kept: int = 0) -> tuple[float, Array, Array]:
        """Return the log determinant, the whitened columns, and U on the last ``kept`` entries of each term."""
        tabulated = self.tabulated(covariance)
        (count, width), p = self.sets.shape, covariance.responses
        white, rows = np.zeros((count, *self.columns.shape[1:])), np.zeros((count, p, kept, p))
        log_determinant = terms.whiten(
            tabulated, self.observed, self.sets, self.columns, terms.scratch(tabulated, width), white, rows
        )
        return log_determinant, white.reshape(count * p, -1), rows


def _moments(part: Partition, covariance: Covariance, k: int) -> tuple[float, Array, float]:
    """Return the log determinant, the products of the k trend columns with every column, and the values' squares."""
    log_determinant, white, _ = part.whiten(covariance)
    return log_determinant, white[:, :k].T @ white, float(np.square(white[:, k:]).sum())


def _score(
    part: Partition,
    fit: tuple[Array, Array],
    covariance: Covariance,
    directions: Sequence[Direction],
    scale: float,
) -> Score:
    """Return one partition's share of the score. ``fit`` is the trend's root and its coefficients."""
    (root, coefficients), p = fit, covariance.responses
    X, y = np.split(part.columns.reshape(len(part.rows) * p, -1), [len(root)], axis=1)
    columns = np.hstack([X @ root * math.sqrt(y.shape[1]), (y - X @ coefficients.T) / math.sqrt(scale)])
    tabulated, basis = part.tabulated(covariance), symmetric_basis(p)
    kernel_sums, matrix_sums = np.zeros(len(directions)), np.zeros((covariance.structures + 1, p, p))
    information = np.zeros((len(directions) + len(matrix_sums) * len(basis),) * 2)
    signs = np.random.default_rng(part.rows[-1]).choice([-1.0, 1.0], (len(part.sets), p))
    work, columns = terms.scratch(tabulated, part.sets.shape[1]), columns.reshape(part.columns.shape)
    terms.score(
        tabulated,
        part.observed,
        Slopes.of(covariance, directions),
        part.sets,
        columns,
        float(y.shape[1]),
        part.weights,
        signs,
        work,
        kernel_sums,
        matrix_sums,
        information,
    )
    return Score(np.append(kernel_sums, np.einsum("kab,eab->ke", matrix_sums, basis)) / 2, information)


class Vecchia:
    """Each record given its nearest earlier records of every response, in the ``metric``.

    With ``most_terms`` only a sample of the conditionals is kept. Each is still a true density, so they serve
    to compare models, but not to predict.
    """

    def __init__(
        self,
        data: Observations,
        rule: NeighbourRule,
        metric: Array,
        most_terms: int | None = None,
        rank: Array | None = None,
    ) -> None:
        self.data, self.rule, self.metric = data, rule, metric
        count = rule.size
        self.search_points = neighbours.search_points(data.points, metric)
        self.rank = neighbours.coarse_to_fine(self.search_points, rule) if rank is None else rank
        rng = np.random.default_rng(0)
        kept = np.asarray(data.masks.any(axis=2))  # the terms, (groups, n)
        self.sampled = False
        if most_terms is not None and kept.sum() > most_terms:
            kept, self.sampled = rng.uniform(size=kept.shape) < self._chances(kept, most_terms), True
        self._kept, self._groups = kept, np.flatnonzero(kept.any(axis=1)).tolist()

        # A sample of the terms gives the information, each weighted by one over its chance.
        chances = self._chances(kept, _STEERING_TERMS if self.sampled else _INFORMATION_TERMS)
        weights = np.divide(1.0, chances, out=np.zeros(kept.shape), where=rng.uniform(size=kept.shape) < chances)

        term_work = ((count + 1) * data.responses) ** 3 + _TERM_OVERHEAD
        length = min(_PARTITION_WORK / term_work, kept.sum() / _LEAST_PARTITIONS)
        self._length = int(np.clip(length, _SHORTEST_PARTITION, _LONGEST_PARTITION))
        by_group = tasks.run(lambda g: self._ordered(g, np.flatnonzero(kept[g]), weights[g]), self._groups)
        self.parts = [part for parts in by_group for part in parts]
        self.placed = tasks.Placed(self.parts)
        self._around: dict[bytes, list[Partition]] = {}

        records = int(data.sizes @ kept.sum(axis=1))
        self.value_count = int(data.sizes @ (data.masks & kept[..., None]).sum(axis=(1, 2)))
        self.approximation: Approximation | None = Approximation(count, records if self.sampled else None)
        self.description = f"nearest-neighbour (Vecchia), {count} neighbours for each response"
        if self.sampled:
            self.description += f", on {records:,} of the records"

    def with_values(self, data: Observations) -> Vecchia:
        """Return the algebra of data that differ only in their values and variances, with its neighbours kept."""
        other = copy.copy(self)
        vars(other).pop("surrounded_parts", None)
        other.data, other.parts = data, [part.with_values(data) for part in self.parts]
        other.placed = tasks.Placed(other.parts)
        return other

    def around(self, wanted: Array) -> list[Partition]:
        """Return the records that hold a wanted value, (N, n, p), each given its nearest others."""
        data, key = self.data, np.packbits(wanted).tobytes()
        if key not in self._around:  # sweep after sweep asks for the same ones
            rows = {g: np.flatnonzero(wanted[members].any(axis=(0, 2))) for g, members in enumerate(data.members)}
            self._around[key] = [part for g, own in rows.items() if len(own) for part in self.surrounded(g, own)]
        return [part.with_values(data) for part in self._around[key]]

    def _chances(self, among: Array, budget: int) -> Array:
        """Return each term's chance to be in a sample of about ``budget``, (groups, n).

        Each response gets an even share. The first terms in the order are sure of a place: only they span long lags.
        """
        masks = self.data.masks & among[..., None]
        by_response = masks * (budget / np.maximum(masks.sum(axis=(0, 1)), 1))
        even = by_response.max(axis=2)
        even = even / max(even.sum() / budget, 1) ** 0.5  # responses on different records overspend, so meet half way
        early = budget / _BUDGET_PER_SURE_TERM / len(masks) / (self.rank + 1)
        return np.minimum(np.maximum(even, early), 1.0) * among

    def _ordered(self, group: int, own: Array, weights: Array) -> list[Partition]:
        """Return the terms of some rows, each given earlier rows."""
        pools = neighbours.pools(self.data.masks[group])
        found = [neighbours.earlier(self.search_points, self.rank, pool, own, self.rule.size) for pool in pools]
        return self._partition(group, own, found, weights)

    @cached_property
    def surrounded_parts(self) -> list[Partition]:
        """The records of the terms, each given its nearest others."""
        return [part for g in self._groups for part in self.surrounded(g, np.flatnonzero(self._kept[g]))]

    def surrounded(self, group: int, own: Array) -> list[Partition]:
        """Return a term for some records given their nearest others, earlier or later. These make no likelihood."""
        mask = self.data.masks[group]
        found = [neighbours.around(self.search_points, pool, own, self.rule.size) for pool in neighbours.pools(mask)]
        return self._partition(group, own, found, np.zeros(len(mask)))

    def _partition(self, group: int, own: Array, found: list[Array], weights: Array) -> list[Partition]:
        data, mask = self.data, self.data.masks[group]
        sets = np.column_stack([neighbours.union(found), own.astype(np.int32)])

        def cut(chosen: Array) -> Partition:
            rows, local = neighbours.renumbered(sets[chosen])
            return Partition(
                group,
                rows,
                data.points[rows],
                mask[rows],
                group_columns(data, group, rows),
                local,
                weights[own[chosen]],
                data.variances_at(group, rows),
            )

        return tasks.run(cut, tiles(self.search_points[own], math.ceil(len(own) / self._length)))

    def factor(self, covariance: Covariance) -> VecchiaFactor:
        """Pass once over the terms."""
        return VecchiaFactor(self, covariance)

    def batch(self, nodes: int) -> int:
        """Return how many targets to krige in one call."""
        data, p = self.data, self.data.responses
        width = Kriged.numbers_per_target(data) + 3 * self.rule.size * p**2
        return max(min(self.rule.joint_targets, self.rule.joint_numbers // width) // nodes, 1)


class VecchiaFactor:
    """The data under one covariance."""

    def __init__(self, algebra: Vecchia, covariance: Covariance) -> None:
        self.algebra, self.covariance, data = algebra, covariance, algebra.data
        self.moments = moments = Moments.zeros(data)
        results = algebra.placed.map(partial(_moments, covariance=covariance, k=data.terms))
        for part, (log_determinant, products, squares) in zip(algebra.parts, results, strict=True):
            moments.xx[part.group] += products[:, : data.terms]
            moments.xy[data.members[part.group]] += products[:, data.terms :].T
            moments.yy += squares
            moments.log_determinant += data.sizes[part.group] * log_determinant
        moments.count = algebra.value_count
        if not np.isfinite(moments.log_determinant):
            raise np.linalg.LinAlgError("A conditional covariance is not positive definite.")
        if algebra.sampled:
            diagonal = np.einsum("gii->gi", moments.xx)
            diagonal += _RELATIVE_RIDGE * diagonal + _RIDGE

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Return the gradient and the Fisher information."""
        algebra = self.algebra
        fits = [
            (trend.root[part.group], trend.coefficients[algebra.data.members[part.group]]) for part in algebra.parts
        ]
        work = partial(_score, covariance=self.covariance, directions=directions, scale=trend.best_scale)
        return Score(*(np.sum(parts, axis=0) for parts in zip(*algebra.placed.map(work, fits), strict=True)))

    @cached_property
    def joint(self) -> Joint:
        """What predicts and simulates."""
        algebra = self.algebra
        return Joint(algebra.data, self.covariance, algebra.rule, algebra.metric, algebra.rank)

    def krige(self, points: Array, weights: Array) -> Kriged:
        """Predict the weighted means of sets of points, all jointly."""
        return self.joint.krige(points, weights)

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging."""
        return self.joint.errors(points, size, rng)

    def precision(self, group: int) -> SparsePrecision:
        """Return the precision U'U that the approximation implies."""
        return SparsePrecision(self.algebra, self.covariance, group)

    def value_rows(self, wanted: Array) -> ValueRows:
        """Return the rows that each record has in the precision of itself and its nearest others."""
        data, result = self.algebra.data, ValueRows.zeros(self.algebra.data)

        def fill_in(part: Partition) -> None:
            _, white, rows = part.whiten(self.covariance, kept=1)
            own = rows[:, :, 0]
            solved = (own.swapaxes(1, 2) @ white.reshape(len(own), data.responses, -1)).reshape(len(white), -1).T
            slots = (part.rows[part.sets[:, -1], None] * data.responses + np.arange(data.responses)).ravel()
            result.diagonal[part.group, slots] = np.square(own).sum(axis=1).ravel()
            result.columns[part.group][:, slots] = solved[: data.terms]
            result.values[np.ix_(data.members[part.group], slots)] = solved[data.terms :]

        tasks.run(fill_in, self.algebra.around(wanted))
        return result

    def summed_precision(self) -> Array:
        """Return the sum of U'U over the realizations."""
        data = self.algebra.data
        total = np.zeros((data.masks[0].size,) * 2)
        for group in data.occupied:
            root = self.precision(group).root
            total += data.sizes[group] * (root.T @ root).toarray()
        return total

    def maps(self, maps: Array) -> _Maps:
        """Prepare to solve with, and to krige, some maps."""
        return _Maps(self, maps)

    def sparse_roots(self) -> _SparseRoots:
        """Return the precisions in sparse form."""
        return _SparseRoots(self)

    def site_errors(self, trend: Trend) -> list[HeldOut]:
        """Predict the record of each term from its nearest others, and from its earlier ones.

        The earlier ones lie at every distance, so they show how a model does inside a wide gap.
        """
        results = []
        for parts in (self.algebra.surrounded_parts, self.algebra.parts):
            results.append(HeldOut.unknown(self.algebra.data))
            tasks.run(partial(self._predict_terms, trend=trend, result=results[-1]), parts)
        return results

    def neighbour_errors(self, trend: Trend) -> HeldOut:
        """Predict each record from its nearest others."""
        result = HeldOut.unknown(self.algebra.data)

        def predict_group(group: int) -> None:
            parts = self.algebra.surrounded(group, self.algebra.data.recorded_rows(group))
            tasks.run(partial(self._predict_terms, trend=trend, result=result), parts)

        tasks.run(predict_group, self.algebra.data.occupied)
        return result

    def _predict_terms(self, part: Partition, trend: Trend, result: HeldOut) -> None:
        """Write the error of each term's record, given its neighbours, into ``result``."""
        data = self.algebra.data
        members, own = data.members[part.group], part.sets[:, -1]
        _, white, rows = part.whiten(self.covariance, kept=1)
        columns, values = np.split(white.reshape(len(own), data.responses, -1), [data.terms], axis=2)
        observed = part.observed[own]
        # The inverse of a record's own block of U colours its whitened error. A gap gets a 1 on the diagonal.
        root = np.linalg.inv(rows[:, :, 0] + np.eye(data.responses) * ~observed[:, None])
        errors = root @ (values - columns @ trend.coefficients[members].T)
        where = np.ix_(members, part.rows[own])
        result.errors[where] = np.where(observed, np.moveaxis(errors, 2, 0), np.nan)
        result.variances[where] = np.where(observed, np.square(root).sum(axis=2), np.nan)


@dataclass(frozen=True)
class _Maps:
    factor: VecchiaFactor
    maps: Array

    def solved(self, group: int) -> Array:
        root = self.factor.precision(group).root
        return root.T @ (root @ self.maps.reshape(-1, self.maps.shape[2]))

    def kriged(self, points: Array, weights: Array) -> Callable[[int], Array]:
        return self.factor.joint.krige_maps(points, weights, self.maps)


class _SparseRoots:
    def __init__(self, factor: VecchiaFactor) -> None:
        self.precision, self._rule = factor.precision, factor.algebra.rule
        first_of_site = np.minimum.reduceat(factor.algebra.rank, factor.algebra.data.site_rows)
        self.site_rank = np.argsort(np.argsort(first_of_site))

    def root_at_sites(self, sites: Observations, covariance: Covariance) -> sparse.csc_array:
        algebra = Vecchia(sites, self._rule, covariance.neighbour_metric(sites.points), rank=self.site_rank)
        return algebra.factor(covariance).precision(0).root


class SparsePrecision:
    """One group's precision U'U. Row i of ``root``, U, whitens slot i given the earlier slots."""

    def __init__(self, algebra: Vecchia, covariance: Covariance, group: int) -> None:
        data, p = algebra.data, algebra.data.responses
        size = data.masks[0].size
        white = np.zeros((size, data.terms + data.sizes[group]))

        def entries_of(part: Partition) -> tuple[Array, Array, Array]:
            _, own_white, rows = part.whiten(covariance, kept=part.sets.shape[1])
            own = part.rows[part.sets[:, -1]]
            white[(own[:, None] * p + np.arange(p)).ravel()] = own_white
            term, a, place, b = np.nonzero(rows)
            row, column = own[term] * p + a, part.rows[part.sets[term, place]] * p + b
            return rows[term, a, place, b], row.astype(np.int32), column.astype(np.int32)

        entries = tasks.run(entries_of, [part for part in algebra.parts if part.group == group])
        values, row, column = map(np.concatenate, zip(*entries, strict=True))
        self.root = sparse.csc_array((values, (row, column)), (size, size))
        self.columns, self.values = np.split((self.root.T @ white).T, [data.terms])

    def entries(self, first: Array, second: Array) -> Array:
        """Return the entries at pairs of observed slots."""
        transposed, pieces = self.root.T, first.size // _ENTRIES + 1
        pairs = zip(np.array_split(first.ravel(), pieces), np.array_split(second.ravel(), pieces), strict=True)
        return np.concatenate([(transposed[i] * transposed[j]).sum(axis=1) for i, j in pairs]).reshape(first.shape)
