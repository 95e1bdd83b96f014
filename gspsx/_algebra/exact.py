"""The exact algebra: one factorization for each cohort, and their results put together."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache

import numpy as np

from gspsx._algebra.cohort_factor import BATCH_NUMBERS, MANY_TARGETS, CohortFactor
from gspsx._algebra.cohorts import plan_cohorts
from gspsx._algebra.held_out import leave_one_out, value_rows_from_precisions
from gspsx._algebra.interface import HeldOut, Kriged, Score, ValueRows
from gspsx._algebra.observations import Observations, spread
from gspsx._algebra.trend import Moments, Trend
from gspsx._common import tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance, Direction, square_root


class Exact:
    """Exact factorizations, one for each cohort of realizations."""

    description = "exact"

    def __init__(self, data: Observations) -> None:
        self.data = data
        self.cohorts = plan_cohorts(data)
        self.value_count = int(data.observed.sum())
        record_count = int(data.observed.any(axis=2).sum())
        self.count = record_count, self.value_count

    def with_values(self, data: Observations) -> Exact:
        """Return the algebra of data that differ only in their values and variances."""
        return Exact(data)

    def factor(self, covariance: Covariance) -> ExactFactor:
        """Factor each cohort's covariance."""
        return ExactFactor(self, covariance)

    def batch(self, nodes: int) -> int:
        """Return how many targets to krige in one call."""
        data = self.data
        # The numbers that each target adds to its covariances with the data, and to the result.
        in_covariances = len(data.points) * max(nodes, data.responses**2)
        in_result = data.responses * (len(data.values) + len(data.sizes) * (data.terms + data.responses))
        return max(BATCH_NUMBERS // max(in_covariances, in_result), MANY_TARGETS // nodes, 1)


class ExactFactor:
    """The data under one covariance."""

    def __init__(self, algebra: Exact, covariance: Covariance) -> None:
        self.data, self.covariance = algebra.data, covariance
        self.parts = tasks.run(lambda cohort: CohortFactor(cohort, covariance), algebra.cohorts)
        self.moments = moments = Moments.zeros(self.data)
        for part in self.parts:
            cohort = part.cohort
            moments.xx[cohort.groups] = part.columns @ part.columns.swapaxes(1, 2)
            moments.xy[cohort.members] = (part.values @ spread(part.columns, cohort.owner).swapaxes(1, 2))[:, 0]
            moments.yy += float(np.vdot(part.values, part.values))
            moments.log_determinant += part.log_determinant
        moments.count = algebra.value_count

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Return the gradient, and the mean of the observed and the expected information."""
        scores = tasks.run(lambda part: part.score(directions, trend), self.parts)
        gradient = np.sum([score.gradient for score in scores], axis=0)
        information = np.sum([score.information for score in scores], axis=0)
        shared_trend = np.sum([score.shared_trend for score in scores], axis=0)
        return Score(gradient / 2, (information - shared_trend @ shared_trend.T) / 2)

    def krige(self, points: Array, weights: Array) -> Kriged:
        """Predict the weighted means of sets of points."""
        data = self.data
        t, p, groups = len(points), data.responses, len(data.sizes)
        prior = self.covariance.of_means(points, weights)
        result = Kriged(
            values=np.zeros((len(data.values), t, p)),
            columns=np.zeros((groups, t, p, data.terms)),
            covariance=np.broadcast_to(prior, (groups, t, p, p)).copy(),
        )
        for part in self.parts:
            part.krige(part.terms_with(points, weights), result)
        return result

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging."""
        shape = (size, len(self.data.values), len(points), self.data.responses)
        result = np.empty(shape)
        empty = np.flatnonzero(~self.data.observed.any(axis=(1, 2)))
        if len(empty):  # a realization without values is in no cohort, and its error is the field itself
            result[:, empty] = draw(self.covariance, points, (size, len(empty)), rng)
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

    def value_rows(self, wanted: Array) -> ValueRows:
        """Return what leaving out one value at a time needs."""
        return value_rows_from_precisions(self.data, self, wanted)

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

    def site_errors(self, trend: Trend) -> list[HeldOut]:
        """Predict each site from all the others."""
        return [self.neighbour_errors(trend)]

    def neighbour_errors(self, trend: Trend) -> HeldOut:
        """Predict each site from all the others."""
        return leave_one_out(self.data, self, trend)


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
            terms = part.terms_with(points, weights)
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


def draw(covariance: Covariance, points: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draw the smooth field at distinct points, (*shape, t, p), one structure at a time."""
    result = np.zeros((*shape, len(points), covariance.responses))
    for correlation, gamma in covariance.terms(points, points):
        correlation.flat[:: len(points) + 1] += FLOOR  # on the diagonal
        fields = Cholesky(correlation).colour(rng.standard_normal((*shape, len(gamma), len(points))))
        result += fields.swapaxes(-1, -2) @ square_root(gamma).T
    return result
