"""One cohort's exact factorization, and the score, predictions and draws that follow from it.

A group that lacks the slots M of its cohort's covariance C, with Q = inv(C), has the precision
Q - Q[:, M] inv(Q[M, M]) Q[M, :] and the log determinant log det C + log det Q[M, M]. So many realizations
with scattered gaps cost one factorization, and a small one each. A value with a further variance v, such as an outlier,
is a gap in part: 1 / v joins the diagonal of Q[M, M].

Throughout, ``g`` is a group's place among its cohort's groups.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gspsx._algebra.exact.base import BATCH_NUMBERS
from gspsx._algebra.exact.cohorts import Cohort
from gspsx._algebra.exact.factors import Dense, Kronecker, Tracer
from gspsx._algebra.exact.score import ScoreTerms, all_derivatives
from gspsx._algebra.interface import Kriged
from gspsx._algebra.observations import spread
from gspsx._algebra.trend import Trend
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction, Term

MANY_TARGETS = 256  # from this many vectors on, they are whitened through inv(L). A batch is sized to reach it.


class Gap(NamedTuple):
    """The slots M that one group lacks."""

    places: Array  # of those slots in `CohortFactor.lacking`
    factor: Cholesky  # of Q[M, M]
    weights: Array  # of the slots that are gaps in part: one over their further standard deviation, and otherwise zero

    def solve(self, vectors: Array) -> Array:
        """Return inv(Q[M, M]) v for each vector along the last axis."""
        return self.factor.back_solve(self.factor.whiten(vectors))


class _Change(NamedTuple):
    """dC a, for the parameters whose dC is one matrix R between points times some matrix between responses."""

    over_points: Array  # R a, (members, rows, p)
    between_responses: Array  # (parameters, p, p)


def factor_cohort(cohort: Cohort, covariance: Covariance) -> CohortFactor:
    """Factor a cohort's covariance, by its Kronecker structure if it has one."""
    points = cohort.data.points[cohort.rows]
    terms = covariance.terms(points, points)
    noise = covariance.noise.plus(cohort.variances)
    if cohort.is_complete and covariance.is_separable and noise.is_uniform:
        return _SeparableCohort(cohort, covariance, terms, Kronecker(terms[0], noise.common, covariance.variances))
    response, row = cohort.slots
    rows_by_response = [row[response == a] for a in range(cohort.data.responses)]
    return _DenseCohort(cohort, covariance, terms, Dense(terms, noise.of_each(len(points)), rows_by_response))


class CohortFactor(ABC):
    """One cohort's factor, with its values and the trend's columns whitened."""

    def __init__(self, cohort: Cohort, covariance: Covariance, terms: list[Term], solver: Dense | Kronecker) -> None:
        self.cohort, self.covariance, self.terms, self.solver = cohort, covariance, terms, solver
        self.points = cohort.data.points[cohort.rows]
        self.sizes = cohort.data.sizes[cohort.groups]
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
                        in_part = gap.weights > 0
                        further[in_group, :, : in_part.sum()] = (own * gap.weights)[..., in_part]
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

    def score(self, directions: Sequence[Direction], trend: Trend) -> ScoreTerms:
        """Return the cohort's terms in the score."""
        cohort = self.cohort
        trend_basis = trend.root[cohort.groups].swapaxes(1, 2) @ self.columns  # the whitened columns, orthonormal
        fitted = trend.coefficients[cohort.members][:, None] @ spread(self.columns, cohort.owner)
        residuals = (self.values - fitted)[:, 0] / np.sqrt(trend.best_scale)
        # The trend's part of tr(P dC) has the form of a' dC a, so its columns join the realizations.
        trend_vectors = (trend_basis * np.sqrt(self.sizes)[:, None, None]).reshape(-1, residuals.shape[1])
        solved = cohort.scatter(self.solved(np.concatenate([residuals, trend_vectors]))).swapaxes(1, 2)
        gradient, changes = self._gradient(directions, solved)
        terms = ScoreTerms.of_gradient(gradient, cohort.data.terms)
        for whitened, owner in self._whitened_changes(changes):
            terms.add_information(whitened, spread(trend_basis, owner).swapaxes(1, 2), cohort.data.shared)
        return terms

    def _tracer(self) -> tuple[Tracer, float]:
        """Return traces against the precisions of all members added up, and what to multiply them by."""
        return self.solver.tracer(), self.sizes.sum()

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
            gradient.append(between_responses.reshape(-1, by_response_pair.size) @ by_response_pair.ravel())
            changes.append(_Change(product[: len(self.cohort.members)].swapaxes(1, 2), between_responses))
        return np.concatenate(gradient), changes

    def _whitened_changes(self, changes: list[_Change]) -> Iterator[tuple[Array, Array]]:
        """Yield batches of the members' whitened dC a, (members, parameters, slots), and each member's g."""
        cohort = self.cohort
        parameters = sum(len(change.between_responses) for change in changes)
        batch_size = max(2 * BATCH_NUMBERS // (parameters * self.values.shape[2]), 1)
        for start in range(0, len(cohort.members), batch_size):
            batch = slice(start, start + batch_size)
            vectors = np.concatenate(
                [cohort.gather(change.over_points[batch, None] @ change.between_responses) for change in changes],
                axis=1,
            )
            yield self.whiten(vectors, cohort.owner[batch]), cohort.owner[batch]

    def condition(self, result: Kriged, cross: list[Term]) -> None:
        """Turn the targets' prior into this cohort's predictions, given their covariance with its rows."""
        cohort = self.cohort
        t, p = len(cross[0].between_points), cohort.data.responses
        # The members' values and the trend's columns are kriged together, and parted at the end.
        whitened = np.concatenate([self.values[:, 0], self.columns.reshape(-1, self.values.shape[2])])[:, : self.slots]
        means = self._krige(cross, whitened, result.covariance, many=t * p >= MANY_TARGETS)
        members = len(cohort.members)
        result.values[cohort.members] = means[..., :members].transpose(2, 0, 1)
        columns = means[..., members:].reshape(t, p, len(cohort.groups), cohort.data.terms)
        result.columns[cohort.groups] = columns.transpose(2, 0, 1, 3)

    @abstractmethod
    def _krige(self, terms: list[Term], whitened: Array, covariances: Array, many: bool) -> Array:
        """Return the kriging of k whitened vectors, (t, p, k), and lower the groups' ``covariances`` in place."""

    @abstractmethod
    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors, (size, members, t, p)."""


class _SeparableCohort(CohortFactor):
    """A cohort without gaps, whose responses are mixtures of independent components."""

    solver: Kronecker

    def _krige(self, terms: list[Term], whitened: Array, covariances: Array, many: bool) -> Array:
        solver, correlation = self.solver, terms[0].between_points
        t, p = len(correlation), self.cohort.data.responses
        means, explained = np.empty((t, p, len(whitened))), np.empty((t, p))
        for j in range(p):
            cross = solver.component_cross(j, correlation, many)
            means[:, j] = cross @ whitened[:, j * solver.size : (j + 1) * solver.size].T
            explained[:, j] = np.einsum("tn,tn->t", cross, cross)
        covariances[self.cohort.groups] -= (solver.loadings * explained[:, None]) @ solver.loadings.T
        return solver.loadings @ means

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw each independent component's errors, and mix them into the responses'."""
        solver = self.solver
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


class _DenseCohort(CohortFactor):
    """A cohort with any slots, and any gaps in them."""

    solver: Dense

    def _tracer(self) -> tuple[Tracer, float]:
        if not self.gaps:
            return super()._tracer()
        return self.solver.tracer(self.summed_precision()), 1

    def _krige(self, terms: list[Term], whitened: Array, covariances: Array, many: bool) -> Array:
        cross = self.solver.whitened_cross(terms, many)
        t, p, _ = cross.shape
        covariances[self.cohort.groups] -= cross @ cross.swapaxes(1, 2)
        for g, root in self._gap_error_roots(cross):
            covariances[self.cohort.groups[g]] += root @ root.swapaxes(1, 2)
        return (cross.reshape(t * p, -1) @ whitened.T).reshape(t, p, -1)

    def _gap_error_roots(self, cross: Array) -> Iterator[tuple[int, Array]]:
        """Yield, for each group with gaps, a root of the covariance that they add to the targets' errors."""
        if self.gaps:
            weights = self.solver.back_solve(cross)[..., self.lacking]
            for g, gap in self.gaps.items():
                yield g, gap.factor.whiten(weights[..., gap.places])

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw errors as if no group had gaps, and add the further error that each group's gaps cause."""
        shape = (size, len(self.cohort.members))
        t, p = len(points), self.cohort.data.responses
        cross = self.solver.whitened_cross(self.covariance.terms(points, self.points), many=False).reshape(t * p, -1)
        conditional = self.covariance.matrix(points) - cross @ cross.T
        result = Cholesky(conditional).colour(rng.standard_normal((*shape, t * p)))
        for g, root in self._gap_error_roots(cross):
            result[:, self.cohort.owner == g] += rng.standard_normal((size, self.sizes[g], root.shape[1])) @ root.T
        return result.reshape(*shape, t, p)
