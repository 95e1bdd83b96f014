"""The exact algebra for any data: one factorization for each cohort, and their results put together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from gspsx._algebra.exact.base import BATCH_NUMBERS, ExactAlgebra, ExactFactor, cross_terms
from gspsx._algebra.exact.cohort_factor import MANY_TARGETS, CohortFactor, factor_cohort
from gspsx._algebra.exact.cohorts import plan_cohorts
from gspsx._algebra.exact.draws import draw_field
from gspsx._algebra.exact.score import total_score
from gspsx._algebra.interface import Kriged, Score
from gspsx._algebra.observations import Observations, spread
from gspsx._algebra.trend import Trend
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction


class ByCohort(ExactAlgebra):
    """Exact factorizations, one for each cohort of realizations."""

    def __init__(self, data: Observations) -> None:
        super().__init__(data)
        self.cohorts = plan_cohorts(data)

    def factor(self, covariance: Covariance) -> ByCohortFactor:
        """Factor each cohort's covariance."""
        return ByCohortFactor(self, covariance)

    def batch(self, nodes: int) -> int:
        """Return how many targets to krige in one call."""
        data = self.data
        # The numbers that each target adds to its covariances with the data, and to the result.
        in_covariances = len(data.points) * max(nodes, data.responses**2)
        in_result = Kriged.numbers_per_target(data)
        return max(BATCH_NUMBERS // max(in_covariances, in_result), MANY_TARGETS // nodes, 1)


class ByCohortFactor(ExactFactor):
    """The data under one covariance."""

    def __init__(self, algebra: ByCohort, covariance: Covariance) -> None:
        super().__init__(algebra, covariance)
        self.parts = tasks.run(lambda cohort: factor_cohort(cohort, covariance), algebra.cohorts)
        moments = self.moments
        for part in self.parts:
            cohort = part.cohort
            moments.xx[cohort.groups] = part.columns @ part.columns.swapaxes(1, 2)
            moments.xy[cohort.members] = (part.values @ spread(part.columns, cohort.owner).swapaxes(1, 2))[:, 0]
            moments.yy += float(np.vdot(part.values, part.values))
            moments.log_determinant += part.log_determinant

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Return the gradient, and the mean of the observed and the expected information."""
        return total_score(tasks.run(lambda part: part.score(directions, trend), self.parts))

    def condition(self, result: Kriged, points: Array, weights: Array) -> None:
        """Turn the targets' prior into their prediction, cohort by cohort."""
        for part in self.parts:
            part.condition(result, cross_terms(self.covariance, points, weights, part.points))

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging."""
        shape = (size, len(self.data.values), len(points), self.data.responses)
        result = np.empty(shape)
        empty = np.flatnonzero(~self.data.observed.any(axis=(1, 2)))
        if len(empty):  # a realization without values is in no cohort, and its error is the field itself
            result[:, empty] = draw_field(self.covariance, points, (size, len(empty)), rng)
        for part in self.parts:
            result[:, part.cohort.members] = part.errors(points, size, rng)
        return result

    def precision(self, group: int) -> _Precision:
        """Return inv(C) of a group that has values."""
        return _Precision(*self._homes[group])

    @cached_property
    def _homes(self) -> dict[int, tuple[CohortFactor, int]]:
        """Each group's factor, and the group's place in that cohort."""
        return {group: (part, g) for part in self.parts for g, group in enumerate(part.cohort.groups)}

    def summed_precision(self) -> Array:
        """Return the sum of inv(C) over the realizations."""
        total = np.zeros((self.data.masks[0].size,) * 2)
        for part in self.parts:
            slots = part.cohort.flat_slots
            total[np.ix_(slots, slots)] += part.summed_precision()
        return total

    def maps(self, maps: Array) -> _Maps:
        """Prepare to solve with, and to krige, some maps."""
        return _Maps(self.parts, self._homes, maps)


class _Maps:
    """Maps V under each group's covariance. A group's gaps M are a low-rank update of its cohort's Q V."""

    def __init__(self, parts: list[CohortFactor], homes: dict[int, tuple[CohortFactor, int]], maps: Array) -> None:
        self.shape = maps.shape
        self.flat = maps.reshape(-1, maps.shape[2])
        self.homes = homes
        # Only a cohort of several groups gains from keeping Q V, and cohorts of one may be very many.
        self.kept = {part: self._solve(part) for part in parts if len(part.sizes) > 1 or len(parts) == 1}

    def _solve(self, part: CohortFactor) -> Array:
        """Return Q V, (slots, k)."""
        vectors = self.flat[part.cohort.flat_slots].T
        return np.ascontiguousarray(part.solver.back_solve(part.solver.whiten(vectors)).T)

    def _kept_or_solved(self, part: CohortFactor) -> Array:
        return self.kept[part] if part in self.kept else self._solve(part)

    def solved(self, group: int) -> Array:
        """Return the group's inv(C) times each map, (n p, k)."""
        part, g = self.homes[group]
        solved = self._kept_or_solved(part)
        if g in part.gaps:
            gap = part.gaps[g]
            solved = solved - gap.solve(part.border[gap.places].T) @ solved[part.lacking[gap.places]]
        result = np.zeros(self.flat.shape)
        result[part.cohort.flat_slots] = solved
        return result

    def kriged(self, points: Array, weights: Array) -> Callable[[int], Array]:
        """Return the function from a group to the simple kriging of each map, (t, p, k)."""
        t = len(points)
        _, p, k = self.shape

        @lru_cache(maxsize=1)
        def without_gaps(part: CohortFactor) -> tuple[Array, Array]:
            """Return the kriged maps, and the kriging weights of the slots that some group lacks."""
            response, row = part.cohort.slots
            terms = cross_terms(part.covariance, points, weights, part.points)
            cross = np.sum([rho[:, None, row] * gamma[:, response] for rho, gamma in terms], axis=0).reshape(t * p, -1)
            kriged = cross @ self._kept_or_solved(part)
            lacking_weights = cross @ part.border.T if part.gaps else np.empty(0)
            return kriged, lacking_weights

        def of_group(group: int) -> Array:
            if group not in self.homes:  # it has no values
                return np.zeros((t, p, k))
            part, g = self.homes[group]
            kriged, lacking_weights = without_gaps(part)
            if g in part.gaps:
                gap = part.gaps[g]
                solved_in_gap = self._kept_or_solved(part)[part.lacking[gap.places]]
                kriged = kriged - gap.solve(lacking_weights[:, gap.places]) @ solved_in_gap
            return kriged.reshape(t, p, k)

        return of_group


class _Precision:
    """inv(C) of the ``g``-th group of a cohort, indexed by positions in the data's flattened (n, p) values."""

    def __init__(self, part: CohortFactor, g: int) -> None:
        self.part, self.g = part, g
        cohort = part.cohort
        self._cohort_slot = np.zeros(cohort.union.size, dtype=np.intp)
        self._cohort_slot[cohort.flat_slots] = np.arange(len(cohort.flat_slots))
        observed = cohort.data.masks[cohort.groups[g]].ravel()

        def solved(whitened: Array) -> Array:
            return part.solved(whitened)[:, self._cohort_slot] * observed  # zero in the gaps

        self.values = solved(part.values[cohort.owner == g, 0])
        self.columns = solved(part.columns[g])

    @cached_property
    def _update_root(self) -> Array:
        """U, such that the group's precision is its cohort's less U U'."""
        gap = self.part.gaps[self.g]
        return gap.factor.whiten(self.part.border[gap.places].T)

    def entries(self, first: Array, second: Array) -> Array:
        """Return the entries at pairs of observed slots."""
        first, second = self._cohort_slot[first], self._cohort_slot[second]
        result = self.part.solver.entries(first, second)
        if self.g in self.part.gaps:
            result -= np.einsum("...k,...k->...", self._update_root[first], self._update_root[second])
        return result
