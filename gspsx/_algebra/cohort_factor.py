"""One cohort's exact factorization, and the score, predictions and draws that follow from it.

A group that lacks the slots M of its cohort's covariance C, with Q = inv(C), has the precision
Q - Q[:, M] inv(Q[M, M]) Q[M, :] and the log determinant log det C + log det Q[M, M]. So many realizations
with scattered gaps cost one factorization, and a small one each. A value with a further variance v, such as an outlier,
is a gap in part: 1 / v joins the diagonal of Q[M, M].

Throughout, ``g`` is a group's place among its cohort's groups.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gspsx._algebra.cohorts import Cohort
from gspsx._algebra.factors import Dense, Kronecker, Tracer
from gspsx._algebra.interface import Kriged
from gspsx._algebra.observations import spread
from gspsx._algebra.trend import Trend
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction, Term, symmetric_basis

BATCH_NUMBERS = 1_000_000  # in the largest array of one batch of work: small enough to stay near the cache
MANY_TARGETS = 256  # from this many vectors on, they are whitened through inv(L). A batch is sized to reach it.


class Gap(NamedTuple):
    """The slots M that one group lacks."""

    places: Array  # of those slots in `CohortFactor.lacking`
    factor: Cholesky  # of Q[M, M]
    weights: Array  # of the slots that are gaps in part: one over their further standard deviation, and otherwise zero

    def solve(self, vectors: Array) -> Array:
        """Return inv(Q[M, M]) v for each vector along the last axis."""
        return self.factor.back_solve(self.factor.whiten(vectors))


class CohortScore(NamedTuple):
    """One cohort's terms in the score. They add over cohorts."""

    gradient: Array  # twice the gradient
    information: Array  # twice the average information, before a shared trend is allowed for
    shared_trend: Array  # (parameters, terms): with B the sum of these, a shared trend takes B B' off the information


class _Change(NamedTuple):
    """dC a, for the parameters whose dC is one matrix R between points times some matrix between responses."""

    over_points: Array  # R a, (members, rows, p)
    between_responses: Array  # (parameters, p, p)


def all_derivatives(
    covariance: Covariance, points: Array, terms: list[Term], directions: Sequence[Direction]
) -> Iterator[tuple[Array | None, Array]]:
    """Yield each dC, as a matrix between points and the matrices between responses that go with it.

    The kernels' parameters come first, then each gamma's, then the noise's. ``None`` stands for the identity.
    """
    for derivative in covariance.derivatives(points, directions):
        yield derivative.between_points, derivative.between_responses[None]
    basis = symmetric_basis(covariance.responses)
    for term in terms:
        yield term.between_points, basis
    yield None, basis


class CohortFactor:
    """One cohort's factor, with its values and the trend's columns whitened."""

    def __init__(self, cohort: Cohort, covariance: Covariance) -> None:
        self.cohort, self.covariance = cohort, covariance
        self.points = cohort.data.points[cohort.rows]
        self.terms = covariance.terms(self.points, self.points)
        self.sizes = cohort.data.sizes[cohort.groups]
        self.solver = self._factor()
        self.log_determinant = self.sizes.sum() * self.solver.log_determinant
        self.lacking = np.unique(np.concatenate(cohort.gaps))  # the slots that some group lacks
        self.gaps: dict[int, Gap] = {}  # by g, for the groups that have any
        if len(self.lacking):
            self.border = self.solver.inverse[self.lacking]  # Q[lacking, :]
            for g, (slots, precisions) in enumerate(zip(cohort.gaps, cohort.gap_precisions, strict=True)):
                if len(slots):
                    factor = Cholesky(self.solver.inverse[slots][:, slots] + np.diag(precisions))
                    self.gaps[g] = Gap(np.searchsorted(self.lacking, slots), factor, np.sqrt(precisions))
                    of_variances = -np.log(precisions[precisions > 0]).sum()
                    self.log_determinant += self.sizes[g] * (factor.log_determinant + of_variances)
        self.slots = len(cohort.flat_slots)
        self._partial_gaps = max((np.count_nonzero(gap.weights) for gap in self.gaps.values()), default=0)
        self.values = self.whiten(cohort.values, cohort.owner)
        self.columns = self.whiten(cohort.columns, np.arange(len(cohort.groups)))

    def _factor(self) -> Dense | Kronecker:
        """Factor the covariance of all the cohort's slots."""
        cohort, covariance = self.cohort, self.covariance
        noise = covariance.noise.plus(cohort.variances)
        if cohort.is_complete and covariance.is_separable and noise.is_uniform:
            return Kronecker(self.terms[0], noise.common, covariance.variances)
        response, row = cohort.slots
        rows_by_response = [row[response == a] for a in range(cohort.data.responses)]
        return Dense(self.terms, noise.of_each(len(cohort.rows)), rows_by_response)

    def whiten(self, vectors: Array, owner: Array) -> Array:
        """Whiten vectors (len(owner), any, slots) under their groups' covariances. ``owner`` is each one's g, sorted.

        Once each gap holds its conditional mean given the rest, the cohort's factor serves for the group. A gap in part
        adds an entry at the end: its shift, in its further standard deviations.
        """
        further = np.zeros((*vectors.shape[:2], self._partial_gaps))
        if self.gaps and vectors.size:
            # With M a gap, that mean is v[M] - inv(Q[M, M]) (Q v)[M].
            products = (vectors.reshape(-1, vectors.shape[2]) @ self.border.T).reshape(*vectors.shape[:2], -1)
            shift = np.zeros_like(products)
            starts = np.searchsorted(owner, np.arange(len(self.sizes) + 1))
            for g in range(owner[0], owner[-1] + 1):
                if g in self.gaps:
                    gap = self.gaps[g]
                    in_group = slice(starts[g], starts[g + 1])
                    shift[in_group, :, gap.places] = own = gap.solve(products[in_group, :, gap.places])
                    if self._partial_gaps:
                        further[in_group, :, : np.count_nonzero(gap.weights)] = (own * gap.weights)[
                            ..., gap.weights > 0
                        ]
            vectors = vectors.copy()
            vectors[..., self.lacking] -= shift
        whitened = self.solver.whiten(vectors)
        return np.concatenate([whitened, further], axis=2) if self._partial_gaps else whitened

    def solved(self, whitened: Array) -> Array:
        """Turn whitened vectors into their groups' inv(C) times the originals."""
        return self.solver.back_solve(whitened[..., : self.slots])

    def summed_precision(self) -> Array:
        """Return the sum of the members' precision matrices."""
        total = self.sizes.sum() * self.solver.inverse
        if self.gaps:
            middle = np.zeros((len(self.lacking), len(self.lacking)))
            for g, gap in self.gaps.items():
                middle[np.ix_(gap.places, gap.places)] += self.sizes[g] * gap.factor.inverse()
            total -= self.border.T @ middle @ self.border
        return total

    def terms_with(self, points: Array, weights: Array) -> list[Term]:
        """Return the covariance of the weighted means of sets of points with the cohort's rows."""
        targets, nodes, _ = points.shape
        terms = self.covariance.terms(points.reshape(targets * nodes, -1), self.points)
        if nodes == 1:
            return terms
        return [Term(weights @ correlation.reshape(targets, nodes, -1), gamma) for correlation, gamma in terms]

    def score(self, directions: Sequence[Direction], trend: Trend) -> CohortScore:
        """Return twice the gradient, twice the average information, and a shared trend's correction to it.

        Let P be the precision less the trend's part, and a = P y. The first two are tr(P dC) - a' dC a and
        (dC a)' P (dC a), so nothing costs more than inv(C).
        """
        cohort = self.cohort
        trend_basis = trend.root[cohort.groups].swapaxes(1, 2) @ self.columns  # the whitened columns, orthonormal
        fitted = trend.coefficients[cohort.members][:, None] @ spread(self.columns, cohort.owner)
        residuals = (self.values - fitted)[:, 0] / np.sqrt(trend.best_scale)
        # The trend's part of tr(P dC) has the form of a' dC a, so its columns join the realizations.
        trend_vectors = (trend_basis * np.sqrt(self.sizes)[:, None, None]).reshape(-1, residuals.shape[1])
        solved = cohort.scatter(self.solved(np.concatenate([residuals, trend_vectors]))).swapaxes(1, 2)
        gradient, changes = self._gradient(directions, solved)
        information, shared_trend = self._information(changes, trend_basis)
        return CohortScore(gradient, information, shared_trend)

    def _tracer(self) -> tuple[Tracer, float]:
        """Return traces against the precisions of all members added up, and what to multiply them by."""
        if not self.gaps:
            return self.solver.tracer(), self.sizes.sum()
        assert isinstance(self.solver, Dense)
        return self.solver.tracer(self.summed_precision()), 1

    def _gradient(self, directions: Sequence[Direction], solved: Array) -> tuple[Array, list[_Change]]:
        """Return tr(P dC) - a' dC a for each parameter, and the dC a that were formed on the way.

        ``solved`` is (vectors, p, rows). It holds each member's a, and then the trend's vectors.
        """
        flat = solved.reshape(-1, solved.shape[2])
        traces, multiple = self._tracer()
        gradient, changes = [], []
        for between_points, between_responses in all_derivatives(self.covariance, self.points, self.terms, directions):
            product = solved if between_points is None else (flat @ between_points).reshape(solved.shape)
            by_response_pair = multiple * traces(between_points) - (solved @ product.swapaxes(1, 2)).sum(axis=0)
            gradient.append(np.tensordot(between_responses, by_response_pair))
            changes.append(_Change(product[: len(self.cohort.members)].swapaxes(1, 2), between_responses))
        return np.concatenate(gradient), changes

    def _information(self, changes: list[_Change], trend_basis: Array) -> tuple[Array, Array]:
        """Return (dC a)' P (dC a) summed over the members, and apart from it a shared trend's correction."""
        cohort = self.cohort
        parameters = sum(len(change.between_responses) for change in changes)
        information = np.zeros((parameters, parameters))
        shared_trend = np.zeros((parameters, cohort.data.terms))
        batch_size = max(2 * BATCH_NUMBERS // (parameters * self.values.shape[2]), 1)
        for start in range(0, len(cohort.members), batch_size):
            batch = slice(start, start + batch_size)
            vectors = np.concatenate(
                [cohort.gather(change.over_points[batch, None] @ change.between_responses) for change in changes],
                axis=1,
            )
            whitened = self.whiten(vectors, cohort.owner[batch])
            along_trend = whitened @ spread(trend_basis, cohort.owner[batch]).swapaxes(1, 2)
            information += (whitened @ whitened.swapaxes(1, 2)).sum(axis=0)
            if cohort.data.shared:
                shared_trend += along_trend.sum(axis=0)
            else:
                information -= (along_trend @ along_trend.swapaxes(1, 2)).sum(axis=0)
        return information, shared_trend

    def krige(self, terms: list[Term], result: Kriged) -> None:
        """Write this cohort's predictions into ``result``, which holds the prior."""
        cohort, solver = self.cohort, self.solver
        t, p = len(terms[0].between_points), cohort.data.responses
        # The members' values and the trend's columns are kriged together, and parted at the end.
        whitened = np.concatenate([self.values[:, 0], self.columns.reshape(-1, self.values.shape[2])])[:, : self.slots]
        many = t * p >= MANY_TARGETS
        if isinstance(solver, Kronecker):
            means, explained = np.empty((t, p, len(whitened))), np.empty((t, p))
            for j in range(p):  # the independent components
                cross = solver.component_cross(j, terms[0].between_points, many)
                means[:, j] = cross @ whitened[:, j * solver.size : (j + 1) * solver.size].T
                explained[:, j] = np.einsum("tn,tn->t", cross, cross)
            means = solver.loadings @ means
            result.covariance[cohort.groups] -= (solver.loadings * explained[:, None]) @ solver.loadings.T
        else:
            cross = solver.whitened_cross(terms, many)
            means = (cross.reshape(t * p, -1) @ whitened.T).reshape(t, p, -1)
            result.covariance[cohort.groups] -= cross @ cross.swapaxes(1, 2)
            for g, root in self._gap_error_roots(cross):
                result.covariance[cohort.groups[g]] += root @ root.swapaxes(1, 2)
        members = len(cohort.members)
        result.values[cohort.members] = np.moveaxis(means[..., :members], 2, 0)
        columns = means[..., members:].reshape(t, p, len(cohort.groups), cohort.data.terms)
        result.columns[cohort.groups] = np.moveaxis(columns, 2, 0)

    def _gap_error_roots(self, cross: Array) -> Iterator[tuple[int, Array]]:
        """Yield, for each group with gaps, a root of the covariance that they add to the targets' errors."""
        if self.gaps:
            weights = self.solver.back_solve(cross)[..., self.lacking]
            for g, gap in self.gaps.items():
                yield g, gap.factor.whiten(weights[..., gap.places])

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors, (size, members, t, p)."""
        if isinstance(self.solver, Kronecker):
            return self._kronecker_errors(self.solver, points, size, rng)
        return self._dense_errors(self.solver, points, size, rng)

    def _kronecker_errors(self, solver: Kronecker, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw each independent component's errors, and mix them into the responses'."""
        shape = (size, len(self.cohort.members), len(points))
        p = self.cohort.data.responses
        with_data = self.covariance.terms(points, self.points)[0].between_points
        among_targets = self.covariance.terms(points, points)[0].between_points
        floors = np.einsum("ja,ab,jb->j", solver.basis, self.covariance.floor, solver.basis)
        components = np.empty((*shape, p))
        for j in range(p):
            cross = solver.component_cross(j, with_data, many=False)
            conditional = solver.sills[j] * among_targets - cross @ cross.T + floors[j] * np.eye(len(points))
            components[..., j] = Cholesky(conditional).colour(rng.standard_normal(shape))
        return components @ solver.loadings.T

    def _dense_errors(self, solver: Dense, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw errors as if no group had gaps, and add the further error that each group's gaps cause."""
        shape = (size, len(self.cohort.members))
        t, p = len(points), self.cohort.data.responses
        cross = solver.whitened_cross(self.covariance.terms(points, self.points), many=False).reshape(t * p, -1)
        conditional = self.covariance.matrix(points) - cross @ cross.T
        result = Cholesky(conditional).colour(rng.standard_normal((*shape, t * p)))
        for g, root in self._gap_error_roots(cross):
            result[:, self.cohort.owner == g] += rng.standard_normal((size, self.sizes[g], root.shape[1])) @ root.T
        return result.reshape(*shape, t, p)
