"""Joint prediction: targets follow the data in the order, and are conditioned on data and on earlier targets.

Through the earlier targets, information from all around a wide gap reaches its inside.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from gspsx._algebra.interface import Kriged
from gspsx._algebra.observations import Observations
from gspsx._algebra.vecchia import ancestors, neighbours, terms
from gspsx._algebra.vecchia.neighbours import NeighbourRule
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import distinct
from gspsx._covariance.tabulated import Tabulated

_TASK, _LEAST_TASK = 2048, 16  # targets
# Operations in one compiled call: a fraction of a second, so that Ctrl-C is prompt.
_TASK_WORK, _PROPAGATION_WORK = 1e10, 100_000_000


def group_columns(data: Observations, group: int, rows: Array) -> Array:
    """Return the trend's columns and then the members' values, (rows, p, columns)."""
    values = data.detrended.residuals[np.ix_(data.members[group], rows)]
    return np.ascontiguousarray(
        np.moveaxis(np.concatenate([data.trend_columns(np.array([group]), rows)[0], values]), 0, 2)
    )


class Graph(NamedTuple):
    """Each target's conditional, in the targets' order and in units of each response's standard deviation."""

    parents: Array  # (t, count)
    weights: Array  # (t, count, p, p)
    roots: Array  # (t, p, p)
    direct: Array  # (t, p, columns): what the data give directly

    def propagate(self, values: Array) -> Array:
        """Add what the parents pass on, in place."""
        for start, stop in self._stretches(values):
            tasks.checkpoint()
            ancestors.propagate(self.weights, self.parents, values, start, stop)
        return values

    def covariance_times(self, vectors: Array) -> Array:
        """Return the covariance of the targets' errors times vectors (t, p, k), which are overwritten."""
        for start, stop in reversed(self._stretches(vectors)):
            tasks.checkpoint()
            ancestors.propagate_back(self.weights, self.parents, vectors, start, stop)
        return self.propagate(np.einsum("tab,tbk->tak", self.roots @ self.roots.swapaxes(1, 2), vectors, order="C"))

    def _stretches(self, values: Array) -> list[tuple[int, int]]:
        """Return the first and the end of the targets of each compiled call."""
        step = max(_PROPAGATION_WORK // max(values[:1].size * self.weights[:1, :, 0].size, 1), 1)
        return [(start, min(start + step, len(values))) for start in range(0, len(values), step)]


class Joint:
    """Predicts and simulates.

    A target is conditioned on ``count`` earlier targets, and on up to twice as many records of each response.
    """

    def __init__(
        self, data: Observations, covariance: Covariance, rule: NeighbourRule, metric: Array, rank: Array | None = None
    ) -> None:
        self.data, self.rule, self.metric = data, rule, metric
        self.count = math.ceil(rule.target_factor * rule.size)
        self.scale = np.sqrt(covariance.variances)
        self.covariance = covariance.scaled(1 / self.scale)
        self.points = neighbours.search_points(data.points, metric)
        self.rank = neighbours.coarse_to_fine(self.points, rule) if rank is None else rank
        self._trees = self._trees_of(0) if len(data.sizes) == 1 else None

    def krige(self, points: Array, shares: Array) -> Kriged:
        """Predict the weighted means of sets of points."""
        data, (t, s, dimensions), p = self.data, points.shape, self.data.responses
        ordered, parents, place = self._order(points.reshape(t * s, dimensions))
        nodes = place.reshape(t, s)
        least = 0.0 if len(ordered) <= max(self.rule.few_targets, self.count) else self.rule.negligible * shares.max()
        groups = len(data.sizes)
        result = Kriged(
            np.empty((len(data.values), t, p)),
            np.empty((groups, t, p, data.terms)),
            np.empty((groups, t, p, p)),
        )

        def work(group: int) -> None:
            graph = self._graph(group, ordered, parents, partial(group_columns, data, group))
            means = np.einsum("tspc,s->tpc", graph.propagate(graph.direct)[nodes], shares) * self.scale[:, None]
            result.columns[group] = means[..., : data.terms]
            result.values[data.members[group]] = np.moveaxis(means[..., data.terms :], 2, 0)
            covariances = tasks.run(
                lambda some: ancestors.covariances(graph.weights, graph.parents, graph.roots, some, shares, least),
                np.array_split(nodes, nodes.size // _TASK + 1),
                label="Variances",
            )
            result.covariance[group] = np.concatenate(covariances) * np.outer(self.scale, self.scale)

        tasks.run(work, range(groups))
        return result

    def krige_maps(self, points: Array, shares: Array, maps: Array) -> Callable[[int], Array]:
        """Return the function from a group to the simple kriging of maps (n, p, k) with that group's gaps."""
        targets, nodes, dimensions = points.shape
        ordered, parents, place = self._order(points.reshape(targets * nodes, dimensions))

        def of_group(group: int) -> Array:
            graph = self._graph(group, ordered, parents, lambda rows: maps[rows])
            kriged = graph.propagate(graph.direct)[place.reshape(targets, nodes)]
            return np.einsum("tspc,s->tpc", kriged, shares) * self.scale[:, None]

        return of_group

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors, (size, N, t, p)."""
        data, p = self.data, self.data.responses
        ordered, parents, place = self._order(points)
        result = np.empty((size, len(data.values), len(points), p))
        for group, members in enumerate(data.members):
            graph = self._graph(group, ordered, parents, partial(group_columns, data, group))
            draws = graph.propagate(graph.roots @ rng.standard_normal((len(ordered), p, size * len(members))))
            result[:, members] = np.moveaxis(draws[place], 2, 0).reshape(size, len(members), -1, p) * self.scale
        return result

    def error_covariance(self, points: Array, group: int, responses: Array) -> Callable[[Array], Array]:
        """Return the product of some responses' error covariance with vectors, (t, responses, k)."""
        ordered, parents, place = self._order(points)
        p, scale = self.data.responses, self.scale[responses, None]
        graph = self._graph(group, ordered, parents, lambda rows: np.zeros((len(rows), p, 1)))
        slots = (place[:, None] * p + responses).ravel()
        gather = sparse.csr_array((np.ones(len(slots)), (slots, np.arange(len(slots)))), (len(ordered) * p, len(slots)))

        def times(vectors: Array) -> Array:
            k = vectors.shape[2]
            in_order = (gather @ (vectors * scale).reshape(-1, k)).reshape(-1, p, k)
            return graph.covariance_times(in_order).reshape(-1, k)[slots].reshape(vectors.shape) * scale

        return times

    def _order(self, points: Array) -> tuple[Array, Array, Array]:
        """Return the distinct points in order, their nearest earlier ones, and each given point's place."""
        first, which = distinct(points)
        scaled, every = neighbours.search_points(points[first], self.metric), np.arange(len(first))
        rank = neighbours.coarse_to_fine(scaled, self.rule)
        parents, order = neighbours.earlier(scaled, rank, every, every, self.count), np.argsort(rank)
        return (
            points[first[order]],
            np.where(parents >= 0, rank[parents], -1).astype(np.int32)[order],
            rank[which],
        )

    def _trees_of(self, group: int) -> list[tuple[Array, KDTree, int]]:
        """Return sets of rows, their trees, and how many neighbours each gives."""
        trees = []
        for pool in neighbours.pools(self.data.masks[group]):
            pool = pool[np.argsort(self.rank[pool])]
            thinnings = [(1, self.count), (self.rule.thinning, self.count)]
            if len(pool) <= 2 * self.count:  # they would come to all of it
                thinnings = [(1, len(pool))]
            for one_in, count in thinnings:
                rows = np.sort(pool[: max(len(pool) // one_in, count)])
                trees.append((rows, KDTree(self.points[rows], balanced_tree=False), count))
        return trees

    def _graph(self, group: int, points: Array, parents: Array, columns_at: Callable[[Array], Array]) -> Graph:
        """Condition each target. ``columns_at`` gives what is kriged, (rows, p, columns), at rows of the data."""
        data, p, (t, count) = self.data, self.data.responses, parents.shape
        trees = self._trees_of(group) if self._trees is None else self._trees
        scaled, columns = points @ self.metric.T, columns_at(np.empty(0, dtype=int)).shape[2]
        graph = Graph(parents.copy(), np.empty((t, count, p, p)), np.empty((t, p, p)), np.empty((t, p, columns)))

        def work(own: Array) -> None:
            found, horizon = [np.full((len(own), 0), -1)], np.full(len(own), 0.0 if trees else np.inf)
            for rows, tree, wanted in trees:
                distances, nearest = neighbours.nearest(tree, scaled[own], wanted)
                found.append(rows[nearest])
                horizon = np.maximum(horizon, distances[:, -1] if wanted < len(rows) else np.inf)
            # Earlier targets near the farthest records are screened by the nearer ones, and only cost time.
            to_parents = np.linalg.norm(scaled[parents[own]] - scaled[own, None], axis=2)
            beyond = to_parents > self.rule.screened * horizon[:, None]
            graph.parents[own] = kept = np.where(beyond, -1, parents[own])
            n = len(data.points)
            sets = np.column_stack([neighbours.union(found), np.where(kept >= 0, kept + n, -1), own + n])
            used, sets = neighbours.renumbered(sets)  # the targets are numbered after the data's rows
            rows, targets = used[used < n], used[used >= n] - n
            observed = np.concatenate([data.masks[group, rows], np.ones((len(targets), p), dtype=bool)])
            places, variances = np.concatenate([data.points[rows], points[targets]]), data.variances_at(group, rows)
            variances = None if variances is None else variances / self.scale**2
            tabulated = Tabulated.of(self.covariance, places, len(rows), variances)
            known = np.concatenate([columns_at(rows) / self.scale[:, None], np.zeros((len(targets), p, columns))])
            white, U = np.zeros((len(own), p, columns)), np.zeros((len(own), p, count + 1, p))
            if np.isnan(
                terms.whiten(tabulated, observed, sets, known, terms.scratch(tabulated, len(sets[0])), white, U)
            ):
                raise np.linalg.LinAlgError("A conditional covariance is not positive definite.")
            graph.roots[own] = roots = np.linalg.inv(U[:, :, -1])
            graph.weights[own] = (
                -(roots @ U[:, :, :-1].reshape(len(own), p, -1)).reshape(len(own), p, count, p).swapaxes(1, 2)
            )
            graph.direct[own] = -roots @ white

        step = int(np.clip(_TASK_WORK / (3 * self.count * p) ** 3, _LEAST_TASK, _TASK))
        by_place = np.lexsort(points.T[::-1])
        tasks.run(work, [by_place[start : start + step] for start in range(0, t, step)], label="Kriging")
        return graph
