"""The exact algebra.

A group that lacks the slots M of its cohort's covariance C, with Q = inv(C), has the precision
Q - Q[:, M] inv(Q[M, M]) Q[M, :] and the log determinant log det C + log det Q[M, M]. So many realizations
with scattered gaps cost one factorization, and a small one each.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gspsx._algebra.cohorts import Cohort, plan_cohorts
from gspsx._algebra.factors import Dense, Kronecker, Tracer
from gspsx._algebra.held_out import leave_one_out
from gspsx._algebra.interface import HeldOut, Kriged, Score
from gspsx._algebra.observations import Observations, spread
from gspsx._algebra.trend import Moments, Trend
from gspsx._common import tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance, Direction, Term, square_root, symmetric_basis

_BATCH = 1_000_000  # numbers in the largest array of one batch of work: small enough to stay near the cache


class Exact:
    """Exact factorizations, one for each cohort of realizations."""

    description = "exact"

    def __init__(self, data: Observations) -> None:
        self.data, self.cohorts = data, plan_cohorts(data)
        self.count = int(data.observed.any(axis=2).sum()), int(data.observed.sum())

    def factor(self, covariance: Covariance) -> ExactFactor:
        """Factor each cohort's covariance."""
        return ExactFactor(self, covariance)

    def batch(self, nodes: int) -> int:
        """Return how many targets to krige in one call."""
        data = self.data
        width = data.responses * (len(data.values) + len(data.sizes) * (data.terms + data.responses))
        return max(_BATCH // max(len(data.points) * max(nodes, data.responses**2), width), 256 // nodes, 1)


class ExactFactor:
    """The data under one covariance."""

    def __init__(self, algebra: Exact, covariance: Covariance) -> None:
        self.data, self.covariance = algebra.data, covariance
        self.parts = tasks.run(lambda cohort: _Part(cohort, covariance), algebra.cohorts)
        self.moments = moments = Moments.zeros(self.data)
        for part in self.parts:
            cohort = part.cohort
            moments.xx[cohort.groups] = part.columns @ part.columns.swapaxes(1, 2)
            moments.xy[cohort.members] = (part.values @ spread(part.columns, cohort.owner).swapaxes(1, 2))[:, 0]
            moments.yy += float(np.vdot(part.values, part.values))
            moments.log_determinant += part.log_determinant
        moments.count = algebra.count[1]

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Return the gradient, and the mean of the observed and the expected information."""
        results = tasks.run(lambda part: part.score(directions, trend), self.parts)
        gradient, information, pooled = (np.sum(terms, axis=0) for terms in zip(*results, strict=True))
        return Score(gradient / 2, (information - pooled @ pooled.T) / 2)

    def krige(self, points: Array, weights: Array) -> Kriged:
        """Predict the weighted means of sets of points."""
        data, t = self.data, len(points)
        p, groups, prior = data.responses, len(data.sizes), self.covariance.of_means(points, weights)
        result = Kriged(
            np.zeros((len(data.values), t, p)),
            np.zeros((groups, t, p, data.terms)),
            np.broadcast_to(prior, (groups, t, p, p)).copy(),
        )
        for part in self.parts:
            part.krige(part.terms_with(points, weights), result)
        return result

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging."""
        shape = (size, len(self.data.values), len(points), self.data.responses)
        result = np.empty(shape)
        empty = np.flatnonzero(~self.data.observed.any(axis=(1, 2)))
        if len(empty):
            result[:, empty] = draw(self.covariance, points, (size, len(empty)), rng)
        for part in self.parts:
            result[:, part.cohort.members] = part.errors(points, size, rng)
        return result

    def precision(self, group: int) -> _Precision:
        """Return inv(C) of a group that has values."""
        part = next(part for part in self.parts if group in part.cohort.groups)
        return _Precision(part, int(np.flatnonzero(part.cohort.groups == group)[0]))

    def summed_precision(self) -> Array:
        """Return the sum of inv(C) over the realizations."""
        total = np.zeros((self.data.masks[0].size,) * 2)
        for part in self.parts:
            slots = part.cohort.flat_slots
            total[np.ix_(slots, slots)] += part.summed_precision()
        return total

    def maps(self, maps: Array) -> _Maps:
        """Prepare to solve with, and to krige, some maps."""
        return _Maps(self.parts, maps)

    def site_errors(self, trend: Trend) -> list[HeldOut]:
        """Predict each site from all the others."""
        return [self.neighbour_errors(trend)]

    def neighbour_errors(self, trend: Trend) -> HeldOut:
        """Predict each site from all the others."""
        return leave_one_out(self.data, self, trend)


class _Part:
    """One cohort's factor, with its values and columns whitened."""

    def __init__(self, cohort: Cohort, covariance: Covariance) -> None:
        self.cohort, self.covariance = cohort, covariance
        self.points = cohort.data.points[cohort.rows]
        self.terms = covariance.terms(self.points, self.points)
        self.sizes = cohort.data.sizes[cohort.groups]
        self.solver: Dense | Kronecker
        if cohort.is_complete and covariance.is_separable:
            self.solver = Kronecker(self.terms[0], covariance.noise.common, covariance.variances)
        else:
            response, row = cohort.slots
            rows = [row[response == a] for a in range(cohort.data.responses)]
            self.solver = Dense(self.terms, covariance.noise.at(cohort.rows), rows)
        self.log_determinant = self.sizes.sum() * self.solver.log_determinant
        self.lacking = np.unique(np.concatenate(cohort.gaps))
        self.gaps: dict[int, tuple[Array, Cholesky]] = {}  # by group: places in `lacking`, and Q[M, M]
        if len(self.lacking):
            assert isinstance(self.solver, Dense)
            self.border = self.solver.inverse[self.lacking]
            for g, gap in enumerate(cohort.gaps):
                if len(gap):
                    block = Cholesky(self.solver.inverse[gap][:, gap])
                    self.gaps[g] = np.searchsorted(self.lacking, gap), block
                    self.log_determinant += self.sizes[g] * block.log_determinant
        self.values = self.whiten(cohort.values, cohort.owner)
        self.columns = self.whiten(cohort.columns, np.arange(len(cohort.groups)))

    def whiten(self, vectors: Array, owner: Array) -> Array:
        """Whiten vectors (len(owner), any, slots) under their groups' covariances; ``owner`` is sorted.

        Putting the conditional mean in each gap makes the full factor do for the group.
        """
        if self.gaps and vectors.size:
            pull = (vectors.reshape(-1, vectors.shape[2]) @ self.border.T).reshape(*vectors.shape[:2], -1)
            shift = np.zeros_like(pull)
            starts = np.searchsorted(owner, np.arange(len(self.sizes) + 1))
            for g in range(owner[0], owner[-1] + 1):
                if g in self.gaps:
                    (places, block), own = self.gaps[g], slice(starts[g], starts[g + 1])
                    shift[own, :, places] = block.back_solve(block.whiten(pull[own, :, places]))
            vectors = vectors.copy()
            vectors[..., self.lacking] -= shift
        return self.solver.whiten(vectors)

    def summed_precision(self) -> Array:
        """Return the sum of the members' precision matrices."""
        total = self.sizes.sum() * self.solver.inverse
        if self.gaps:
            middle = np.zeros((len(self.lacking), len(self.lacking)))
            for g, (places, block) in self.gaps.items():
                middle[np.ix_(places, places)] += self.sizes[g] * block.inverse()
            total -= self.border.T @ middle @ self.border
        return total

    def _tracer(self) -> tuple[Tracer, float]:
        """Return traces against the precisions of all members added up, and a factor on them."""
        if not self.gaps:
            return self.solver.tracer(), self.sizes.sum()
        assert isinstance(self.solver, Dense)
        return self.solver.tracer(self.summed_precision()), 1

    def terms_with(self, points: Array, weights: Array) -> list[Term]:
        """Return the covariance of the weighted means of sets of points with the cohort's rows."""
        targets, nodes, _ = points.shape
        terms = self.covariance.terms(points.reshape(targets * nodes, -1), self.points)
        if nodes == 1:
            return terms
        return [Term(weights @ correlation.reshape(targets, nodes, -1), gamma) for correlation, gamma in terms]

    def score(self, directions: Sequence[Direction], trend: Trend) -> tuple[Array, Array, Array]:
        """Return twice the gradient, twice the average information, and a shared trend's correction to it.

        With a = P y, they are tr(P dC) - a' dC a and (dC a)' P (dC a), so nothing costs more than inv(C).
        """
        cohort, covariance, count = self.cohort, self.covariance, len(self.cohort.members)
        columns = trend.root[cohort.groups].swapaxes(1, 2) @ self.columns
        fitted = trend.coefficients[cohort.members][:, None] @ spread(self.columns, cohort.owner)
        residuals = (self.values - fitted)[:, 0] / np.sqrt(trend.best_scale)
        # The trend's part of tr(P dC) has the form of a' dC a, so its columns join the realizations.
        extra = (columns * np.sqrt(self.sizes)[:, None, None]).reshape(-1, residuals.shape[1])
        solved = cohort.scatter(self.solver.back_solve(np.concatenate([residuals, extra]))).swapaxes(1, 2)
        flat = solved.reshape(-1, solved.shape[2])
        traces, factor = self._tracer()

        def contract(matrix: Array | None) -> tuple[Array, Array]:
            product = solved if matrix is None else (flat @ matrix).reshape(solved.shape)
            sums = factor * traces(matrix) - (solved @ product.swapaxes(1, 2)).sum(axis=0)
            return sums, product[:count].swapaxes(1, 2)

        gradient, moves = [], []  # a move is R a, and the matrices that multiply it on the right
        for matrix, gamma in covariance.derivatives(self.points, directions):
            sums, product = contract(matrix)
            gradient.append(np.tensordot(gamma[None], sums))
            moves.append((product, gamma[None]))
        basis = symmetric_basis(cohort.data.responses)
        for correlation in [*(term.between_points for term in self.terms), None]:
            sums, product = contract(correlation)
            gradient.append(np.tensordot(basis, sums))
            moves.append((product, basis))

        size = sum(len(matrices) for _, matrices in moves)
        information, pooled = np.zeros((size, size)), np.zeros((size, cohort.data.terms))
        step = max(2 * _BATCH // (size * residuals.shape[1]), 1)
        for start in range(0, count, step):
            own = slice(start, start + step)
            moved = np.concatenate([cohort.gather(v[own, None] @ matrices) for v, matrices in moves], axis=1)
            white = self.whiten(moved, cohort.owner[own])
            along = white @ spread(columns, cohort.owner[own]).swapaxes(1, 2)
            information += (white @ white.swapaxes(1, 2)).sum(axis=0)
            if cohort.data.shared:
                pooled += along.sum(axis=0)
            else:
                information -= (along @ along.swapaxes(1, 2)).sum(axis=0)
        return np.concatenate(gradient), information, pooled

    def krige(self, terms: list[Term], result: Kriged) -> None:
        """Write this cohort's predictions into ``result``, which holds the prior."""
        cohort, solver, t = self.cohort, self.solver, len(terms[0].between_points)
        p, count = cohort.data.responses, len(cohort.members)
        white = np.concatenate([self.values[:, 0], self.columns.reshape(-1, self.values.shape[2])])
        many = t * p >= 256
        if isinstance(solver, Kronecker):
            means, explained = np.empty((t, p, len(white))), np.empty((t, p))
            for j in range(p):
                cross = solver.component_cross(j, terms[0].between_points, many)
                means[:, j] = cross @ white[:, j * solver.size : (j + 1) * solver.size].T
                explained[:, j] = np.einsum("tn,tn->t", cross, cross)
            means = solver.loadings @ means
            result.covariance[cohort.groups] -= (solver.loadings * explained[:, None]) @ solver.loadings.T
        else:
            cross = solver.whitened_cross(terms, many)
            means = (cross.reshape(t * p, -1) @ white.T).reshape(t, p, -1)
            result.covariance[cohort.groups] -= cross @ cross.swapaxes(1, 2)
            for g, lost in self._lost(cross):
                result.covariance[cohort.groups[g]] += lost @ lost.swapaxes(1, 2)
        result.values[cohort.members] = np.moveaxis(means[..., :count], 2, 0)
        columns = means[..., count:].reshape(t, p, len(cohort.groups), cohort.data.terms)
        result.columns[cohort.groups] = np.moveaxis(columns, 2, 0)

    def _lost(self, cross: Array) -> Iterator[tuple[int, Array]]:
        """Yield, for each group with gaps, a root of the covariance that they add to the targets' errors."""
        if self.gaps:
            weights = self.solver.back_solve(cross)[..., self.lacking]
            for g, (places, block) in self.gaps.items():
                yield g, block.whiten(weights[..., places])

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors, (size, members, t, p)."""
        covariance, solver, shape = self.covariance, self.solver, (size, len(self.cohort.members))
        t, p = len(points), self.cohort.data.responses
        terms = covariance.terms(points, self.points)
        if isinstance(solver, Kronecker):
            among = covariance.terms(points, points)[0].between_points
            floors = np.einsum("ja,ab,jb->j", solver.basis, covariance.floor, solver.basis)
            result = np.empty((*shape, t, p))
            for j in range(p):
                cross = solver.component_cross(j, terms[0].between_points, many=False)
                left = solver.sills[j] * among - cross @ cross.T + floors[j] * np.eye(t)
                result[..., j] = Cholesky(left).colour(rng.standard_normal((*shape, t)))
            return result @ solver.loadings.T
        cross = solver.whitened_cross(terms, many=False).reshape(t * p, -1)
        left = covariance.matrix(points) - cross @ cross.T
        result = Cholesky(left).colour(rng.standard_normal((*shape, t * p)))
        for g, lost in self._lost(cross):
            result[:, self.cohort.owner == g] += rng.standard_normal((size, self.sizes[g], lost.shape[1])) @ lost.T
        return result.reshape(*shape, t, p)


class _Maps:
    """Maps V under each group's covariance. A group's gaps M are a low-rank update of its cohort's Q V."""

    def __init__(self, parts: list[_Part], maps: Array) -> None:
        self.shape = maps.shape
        self.homes = {group: (part, g) for part in parts for g, group in enumerate(part.cohort.groups)}
        self.flat = maps.reshape(-1, maps.shape[2])
        # Only a cohort of several groups gains from keeping Q V, and cohorts of one may be very many.
        self.kept = {part: self._solve(part) for part in parts if len(part.sizes) > 1 or len(parts) == 1}

    def _solve(self, part: _Part) -> Array:
        """Return Q V, (slots, k)."""
        rows = self.flat[part.cohort.flat_slots].T
        return np.ascontiguousarray(part.solver.back_solve(part.solver.whiten(rows)).T)

    def _solved(self, part: _Part) -> Array:
        return self.kept[part] if part in self.kept else self._solve(part)

    def solved(self, group: int) -> Array:
        part, g = self.homes[group]
        solved = self._solved(part)
        if g in part.gaps:
            places, block = part.gaps[g]
            pull = block.back_solve(block.whiten(part.border[places].T))
            solved = solved - pull @ solved[part.lacking[places]]
        result = np.zeros(self.flat.shape)
        result[part.cohort.flat_slots] = solved
        return result

    def kriged(self, points: Array, weights: Array) -> Callable[[int], Array]:
        t, (_, p, k) = len(points), self.shape

        @lru_cache(maxsize=1)
        def without_gaps(part: _Part) -> tuple[Array, Array]:
            """Return the kriged maps, and the kriging weights of the slots that some group lacks."""
            response, row = part.cohort.slots
            terms = part.terms_with(points, weights)
            cross = np.sum([rho[:, None, row] * gamma[:, response] for rho, gamma in terms], axis=0).reshape(t * p, -1)
            return cross @ self._solved(part), cross @ part.border.T if part.gaps else np.empty(0)

        def of_group(group: int) -> Array:
            if group not in self.homes:
                return np.zeros((t, p, k))
            part, g = self.homes[group]
            kriged, lacking_weights = without_gaps(part)
            if g in part.gaps:
                places, block = part.gaps[g]
                pull = block.back_solve(block.whiten(lacking_weights[:, places]))
                kriged = kriged - pull @ self._solved(part)[part.lacking[places]]
            return kriged.reshape(t, p, k)

        return of_group


@dataclass
class _Precision:
    part: _Part
    group: int  # its place in the cohort

    def __post_init__(self) -> None:
        part, cohort = self.part, self.part.cohort
        self._place = np.zeros(cohort.union.size, dtype=np.intp)
        self._place[cohort.flat_slots] = np.arange(len(cohort.flat_slots))
        observed = cohort.data.masks[cohort.groups[self.group]].ravel()
        solved = [part.values[cohort.owner == self.group, 0], part.columns[self.group]]
        self.values, self.columns = (part.solver.back_solve(white)[:, self._place] * observed for white in solved)

    @cached_property
    def _update(self) -> Array:
        places, block = self.part.gaps[self.group]
        return block.whiten(self.part.border[places].T)

    def entries(self, first: Array, second: Array) -> Array:
        first, second = self._place[first], self._place[second]
        result = self.part.solver.entries(first, second)
        if self.group in self.part.gaps:
            result -= np.einsum("...k,...k->...", self._update[first], self._update[second])
        return result


def draw(covariance: Covariance, points: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draw the smooth field at distinct points, (*shape, t, p), one structure at a time."""
    result = np.zeros((*shape, len(points), covariance.responses))
    for correlation, gamma in covariance.terms(points, points):
        correlation.flat[:: len(points) + 1] += FLOOR
        fields = Cholesky(correlation).colour(rng.standard_normal((*shape, len(gamma), len(points))))
        result += fields.swapaxes(-1, -2) @ square_root(gamma).T
    return result
