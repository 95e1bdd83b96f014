"""What is decided about a field's algebra: exact or not, with how many neighbours, and within which limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._algebra.apart import Apart, Share, factored_sets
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
from gspsx._covariance.sets import IndependentSet, independent_sets


class ExactLimits(NamedTuple):
    """How far exact algebra is taken, unless the user insists."""

    work: float = 4500.0**3  # operations a step, up to which it is always taken
    storage: float = 4e8  # numbers
    persistent_slots: int = 3000  # sites times responses, for data with a persistent field
    drawn_values: int | None = 5000  # that are simulated with an exact factor. None is no limit.

    # What the approximation would cost instead.
    conditional_slowness: float = 10.0  # for each operation, against a large factorization
    term_overhead: float = 6e4  # the operations that filling a conditional's matrix is worth


class ApartRule(NamedTuple):
    """How an independent set's plan differs from that of all the responses."""

    neighbours: tuple[int, ...]  # for each response of a set of 1, 2, ... responses. The last serves larger sets too.
    spectral_from: int  # responses


class Need(NamedTuple):
    """How many numbers an algebra holds, and what to say if they are too many."""

    numbers: float
    what: str
    advice: str


class PlannedSet(NamedTuple):
    """An independent set's data, covariance and plan."""

    share: Share
    covariance: Covariance
    plan: AlgebraPlan


@dataclass(frozen=True)
class AlgebraPlan:
    """Gives the algebra of a field's data, and of any part of them, such as a fold or a chunk."""

    exact: bool | None  # None where the data are not yet at hand: each chunk of them then goes by the limits
    neighbours: NeighbourRule
    limits: ExactLimits
    stacked: StackedLimits
    spectral: SpectralLimits | None  # None if the responses are too few for that algebra
    iteration: Iteration  # for a persistent field
    apart: ApartRule | None = None  # None if independent sets of responses are factored together
    exact_responses: tuple[int, ...] = ()  # whose sets are exact, although others are not

    def sets(self, covariance: Covariance) -> list[IndependentSet]:
        """Return the sets of responses that are factored one by one."""
        return [IndependentSet.whole(covariance)] if self.apart is None else independent_sets(covariance)

    def together(self) -> AlgebraPlan:
        """Return the plan that factors all the responses as one set."""
        return replace(self, apart=None, exact_responses=())

    def of_set(self, responses: Array) -> AlgebraPlan:
        """Return the plan that an independent set would have alone."""
        assert self.apart is not None
        counts, size = self.apart.neighbours, len(responses)
        return replace(
            self.together(),
            exact=True if set(responses.tolist()) <= set(self.exact_responses) else self.exact,
            neighbours=self.neighbours._replace(size=counts[min(size, len(counts)) - 1]),
            spectral=self.spectral if size >= self.apart.spectral_from else None,
        )

    def planned_sets(self, data: Observations, covariance: Covariance) -> list[PlannedSet]:
        """Return each set with its share of the data and its plan, or nothing if the responses stay together."""
        sets = self.sets(covariance)
        if len(sets) == 1:
            return []
        return [PlannedSet(Share(data, responses), own, self.of_set(responses)) for responses, own in sets]

    def decided(self, data: Observations, process: Process) -> AlgebraPlan:
        """Return the plan with the choice between exact and nearest-neighbour algebra made."""
        plan = self if process.persistent is None else self.with_persistent(data)
        return plan.decided_for(data, process.covariance)

    def decided_for(self, data: Observations, covariance: Covariance) -> AlgebraPlan:
        """Return the plan with that choice made for each set of one covariance."""
        sets = self.planned_sets(data, covariance)
        if not sets:
            return replace(self, exact=self.is_exact(data, covariance.structures))
        return self.exact_in([share for share, own, plan in sets if plan.is_exact(share.data, own.structures)], data)

    def exact_in(self, shares: list[Share], data: Observations) -> AlgebraPlan:
        """Return the plan under which these sets of the data are exact, and no others."""
        responses = tuple(sorted(a for share in shares for a in share.responses.tolist()))
        if len(responses) == data.responses:
            return replace(self, exact=True, exact_responses=())
        return replace(self, exact=False, exact_responses=responses)

    def insisting(self, exact: bool) -> AlgebraPlan:
        """Return the plan of a user who names the algebra. An exact one then also simulates exactly, at any size."""
        if not exact:
            return replace(self, exact=False, exact_responses=())
        return replace(self, exact=True, limits=self.limits._replace(drawn_values=None))

    def for_parts(self, data: Observations, covariance: Covariance) -> AlgebraPlan:
        """Return the plan under which parts of the data are exact if the whole is, and only then."""
        plan = self.decided_for(data, covariance)
        return plan.insisting(exact=True) if plan.exact else plan

    def with_persistent(self, data: Observations) -> AlgebraPlan:
        """Return the plan for data with a persistent field, which on the exact path takes a dense matrix.

        The approximate path iterates instead, in one order of the sites, so it keeps the responses together.
        """
        is_large = len(data.site_rows) * data.responses > self.limits.persistent_slots
        if self.exact is False or (self.exact is None and is_large):
            return replace(self.together(), exact=False)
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

    def work_per_target(self, covariance: Covariance) -> float:
        """Return about the operations of one target's nearest-neighbour conditionals."""
        if len(sets := self.sets(covariance)) > 1:
            return sum(self.of_set(responses).work_per_target(own) for responses, own in sets)
        return (3 * self.neighbours.target_factor * self.neighbours.size * covariance.responses) ** 3

    def check(self, data: Observations, covariance: Covariance) -> None:
        """Refuse what cannot fit in memory. The sets' factors are all held at once."""
        sets = self.planned_sets(data, covariance)
        needs = [plan.need(share.data, own.structures) for share, own, plan in sets]
        needs = needs or [self.need(data, covariance.structures)]
        largest = max(needs)
        memory.require(sum(need.numbers for need in needs), largest.what, largest.advice)

    def need(self, data: Observations, structures: int) -> Need:
        """Return the memory that factoring the responses together takes."""
        n, p = len(data.points), data.responses
        if self.is_exact(data, structures):
            # The spectral algebra takes only what is within a fixed storage.
            cohorts = [] if self.is_spectral(data, structures) else plan_cohorts(data)
            storage = sum(cohort.storage(structures) for cohort in cohorts)
            return Need(storage, f"Exact algebra on {n:,} sites", "Use algebra='vecchia'.")
        count = min(self.neighbours.size, n)
        terms, for_each_term = float(data.masks.any(axis=2).sum()), 2 * count + 3 * p * data.terms
        storage = terms * for_each_term + 8.0 * (3 * count * p) ** 2  # and a few of a prediction's matrices
        return Need(storage, f"{count:,} neighbours for each of {n:,} sites", "Lower neighbors=, or use less data.")

    def algebra(self, data: Observations, covariance: Covariance, most_terms: int | None = None) -> Algebra:
        """Return the algebra for a model. With ``most_terms``, an approximation keeps a sample of its conditionals."""
        if sets := self.planned_sets(data, covariance):
            algebras = [plan.algebra(share.data, own, most_terms) for share, own, plan in sets]
            return Apart([each.share for each in sets], algebras)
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
        if sets := factored_sets(factor):
            result = np.empty((size, len(data.values), len(points), p))
            for share, own, _, own_factor in sets:
                plan = self.of_set(share.responses)
                result[..., share.responses] = plan.errors(share.data, own_factor, own, points, size, rng)
            return result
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
        if len(sets := self.sets(covariance)) > 1:
            result = np.empty((size, len(points), covariance.responses))
            for responses, own in sets:
                result[..., responses] = self.of_set(responses).draw(own, points, size, rng)
            return result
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
