"""What is decided about a field's algebra: exact or not, with how many neighbours, and within which limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._algebra.exact.by_cohort import ByCohort
from gspsx._algebra.exact.cohorts import plan_cohorts
from gspsx._algebra.exact.draws import draw_field
from gspsx._algebra.exact.spectral import Spectral, SpectralLimits
from gspsx._algebra.exact.stacked import Stacked, StackedLimits
from gspsx._algebra.interface import Algebra, Factor
from gspsx._algebra.observations import Observations
from gspsx._algebra.persistent import Iteration
from gspsx._algebra.vecchia.likelihood import Vecchia
from gspsx._algebra.vecchia.neighbours import NeighbourRule
from gspsx._algebra.vecchia.prediction import Joint
from gspsx._common import memory
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.process import Process


class ExactLimits(NamedTuple):
    """How far exact algebra is taken, unless the user insists."""

    work: float = 4500.0**3  # operations a step, up to which it is always taken
    storage: float = 4e8  # numbers
    persistent_slots: int = 3000  # sites times responses, for data with a persistent field
    drawn_values: int | None = 5000  # that are simulated with an exact factor. None is no limit.

    # What the approximation would cost instead.
    conditional_slowness: float = 10.0  # for each operation, against a large factorization
    term_overhead: float = 6e4  # the operations that filling a conditional's matrix is worth


@dataclass(frozen=True)
class AlgebraPlan:
    """Gives the algebra of a field's data, and of any part of them, such as a fold or a chunk."""

    exact: bool | None  # None where the data are not yet at hand: each chunk of them then goes by the limits
    neighbours: NeighbourRule
    limits: ExactLimits
    stacked: StackedLimits
    spectral: SpectralLimits | None  # None if the responses are too few for that algebra
    iteration: Iteration  # for a persistent field

    def decided(self, data: Observations, process: Process) -> AlgebraPlan:
        """Return the plan with the choice between exact and nearest-neighbour algebra made."""
        plan = self if process.persistent is None else self.with_persistent(data)
        return replace(plan, exact=plan.is_exact(data, process.covariance.structures))

    def insisting(self, exact: bool) -> AlgebraPlan:
        """Return the plan of a user who names the algebra. An exact one then also simulates exactly, at any size."""
        if not exact:
            return replace(self, exact=False)
        return replace(self, exact=True, limits=self.limits._replace(drawn_values=None))

    def for_parts(self, data: Observations, structures: int) -> AlgebraPlan:
        """Return the plan under which parts of the data are exact if the whole is, and only then."""
        return self.insisting(self.is_exact(data, structures))

    def with_persistent(self, data: Observations) -> AlgebraPlan:
        """Return the plan for data with a persistent field, which on the exact path takes a dense matrix."""
        if self.exact is None and len(data.site_rows) * data.responses > self.limits.persistent_slots:
            return replace(self, exact=False)
        return self

    def is_spectral(self, data: Observations, structures: int) -> bool:
        """Return whether to use the exact algebra that is made for many responses."""
        return self.exact is not False and self.spectral is not None and structures == 1 and self.spectral.allow(data)

    def is_exact(self, data: Observations, structures: int) -> bool:
        """Return whether to use one of the exact algebras."""
        if self.exact is not None:
            return self.exact
        if self.stacked.allow(data) or self.is_spectral(data, structures):
            return True
        cohorts, limits = plan_cohorts(data), self.limits
        approximate = limits.conditional_slowness * self.approximate_work(data)
        return bool(
            sum(cohort.work(structures) for cohort in cohorts) <= max(limits.work, approximate)
            and sum(cohort.storage(structures) for cohort in cohorts) <= limits.storage
        )

    def approximate_work(self, data: Observations) -> float:
        """Return about the operations of one pass over the nearest-neighbour conditionals."""
        for_each_term = ((self.neighbours.size + 1.0) * data.responses) ** 3 + self.limits.term_overhead
        return for_each_term * float(data.masks.any(axis=2).sum())

    def check(self, data: Observations, structures: int) -> None:
        """Refuse what cannot fit in memory."""
        n, p = len(data.points), data.responses
        if self.is_spectral(data, structures):
            return  # it takes only what is within a fixed storage
        if self.is_exact(data, structures):
            storage = sum(cohort.storage(structures) for cohort in plan_cohorts(data))
            memory.require(storage, f"Exact algebra on {n:,} sites", "Use algebra='vecchia'.")
        else:
            count = min(self.neighbours.size, n)
            terms, for_each_term = float(data.masks.any(axis=2).sum()), 2 * count + 3 * p * data.terms
            storage = terms * for_each_term + 8.0 * (3 * count * p) ** 2  # and a few of a prediction's matrices
            memory.require(
                storage,
                f"{count:,} neighbours for each of {n:,} sites",
                "Lower neighbors=, or use less data.",
            )

    def algebra(self, data: Observations, covariance: Covariance, most_terms: int | None = None) -> Algebra:
        """Return the algebra for a model. With ``most_terms``, an approximation keeps a sample of its conditionals."""
        if self.spectral is not None and self.is_spectral(data, covariance.structures):
            return Spectral(data, self.spectral)
        if self.is_exact(data, covariance.structures):
            return Stacked(data) if self.stacked.allow(data) else ByCohort(data)
        return Vecchia(data, self.neighbours, covariance.neighbour_metric(data.points), most_terms)

    def errors(
        self,
        data: Observations,
        factor: Factor,
        covariance: Covariance,
        points: Array,
        size: int,
        rng: np.random.Generator,
    ) -> Array:
        """Draw kriging errors. On many targets they are sequential, even if the data's algebra is exact."""
        structures, p = covariance.structures, data.responses
        if not self.is_exact(data, structures):
            return factor.errors(points, size, rng)
        is_spectral = self.is_spectral(data, structures)
        separable = is_spectral or all(cohort.is_separable(structures) for cohort in plan_cohorts(data))
        values = len(points) * (1 if separable else p)
        if is_spectral or self._draws_exactly(values):
            memory.require(4.0 * values**2, f"Exact simulation at {len(points):,} targets", "Use algebra='auto'.")
            return factor.errors(points, size, rng)
        return self._sequential(data, covariance, points, size, rng)

    def draw(self, covariance: Covariance, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw the smooth field at distinct points, (size, t, p): exactly, or sequentially if they are many."""
        if self._draws_exactly(len(points)):
            return draw_field(covariance, points, (size,), rng)
        p = covariance.responses
        nothing = Observations(points[:0], np.empty(0, dtype=int), np.empty((1, 0, p)), np.empty((1, 0, 0)))
        return self._sequential(nothing, covariance, points, size, rng)[:, 0]

    def _draws_exactly(self, values: int) -> bool:
        return self.limits.drawn_values is None or values <= self.limits.drawn_values

    def _sequential(
        self, data: Observations, covariance: Covariance, points: Array, size: int, rng: np.random.Generator
    ) -> Array:
        return Joint(data, covariance, self.neighbours, covariance.neighbour_metric(points)).errors(points, size, rng)
