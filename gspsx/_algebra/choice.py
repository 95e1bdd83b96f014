"""From the user's word on the algebra to a field's ``plan``, and to the cheaper algebras of a fit."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from gspsx._algebra.exact.cohorts import plan_cohorts
from gspsx._algebra.exact.spectral import Spectral, SpectralLimits
from gspsx._algebra.exact.stacked import StackedLimits
from gspsx._algebra.interface import Algebra
from gspsx._algebra.observations import Observations
from gspsx._algebra.persistent import Iteration
from gspsx._algebra.plan import AlgebraPlan, ApartRule, ExactLimits
from gspsx._algebra.vecchia.neighbours import NeighbourRule
from gspsx._common import memory, tasks
from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import tiles

_NEIGHBOURS_ALONE = 30  # for one response
_NEIGHBOURS_IN_ALL = 48  # shared among several, since a conditional's work is the cube of their total
_LEAST_NEIGHBOURS, _MOST_NEIGHBOURS = 8, 20  # for each of several
_SET_SIZES = range(1, _NEIGHBOURS_IN_ALL // _LEAST_NEIGHBOURS + 1)  # beyond which the count stays the same
MANY_RESPONSES = 11  # from which one structure is handled in its independent components

# The seconds of one step of a fit, measured on two cores. Only their ratios matter, and the choice never reads a
# clock, so it is the same on every machine. Below a few thousand values, filling the matrix costs more than
# factoring it.
_ENTRY_SECONDS = 5e-8
_OPERATION_SECONDS = 1.3e-11
_EXACT_GROUP_SECONDS = 8e-4
_TERM_SECONDS = 2e-10  # for each operation of a conditional
_VECCHIA_GROUP_SECONDS = 2e-3
_QUICK_STEP = 0.15  # an exact estimate that is this quick is always taken
_QUICK_TRIAL = 0.04  # likewise for each of the several models that are compared
_WORTH_APPROXIMATING = 2.0  # times as fast

# Values in a realization. With fewer, threads only wait for one another: ours for the interpreter, and BLAS's for work.
_THREADED_FROM, _THREADED_BLAS_FROM = 300, 800

_WORTH_SAMPLING = 1.5  # times the realizations that are wanted
_SEARCH_NEIGHBOURS = 20  # for one response, and half as many each for several
_SEARCH_TERMS = 6000  # conditionals, shared out among the responses
_LEAST_SEARCH_TERMS = 1500
_SEARCH_SITES, _SEARCH_GAPS, _SEARCH_TILES = 1200, 2000, 2  # for many responses: so many take about a second to factor
_SEARCH_VALUES, _SEARCH_REALIZATIONS = 15_000, 12  # models are compared on at least so many
_SEARCH_VALUES_APART = 3000  # where each realization needs a factorization of its own


@dataclass(frozen=True)
class AlgebraChoice:
    """The user's word on the algebra."""

    algebra: str = "auto"
    neighbors: int | None = None
    spectral: bool = True  # whether that algebra may be taken. Some steps of a fit are slow in it.

    def __post_init__(self) -> None:
        if self.algebra not in ("auto", "exact", "vecchia"):
            raise ModelError(f"algebra must be 'auto', 'exact' or 'vecchia', not {self.algebra!r}.")
        if self.neighbors is not None:
            if isinstance(self.neighbors, bool) or not isinstance(self.neighbors, Integral) or self.neighbors < 1:
                raise ModelError(f"neighbors must be a whole number of at least 1, not {self.neighbors!r}.")
            if self.algebra == "exact":
                raise ModelError("The exact algebra has no neighbors. Leave one of the two options out.")

    def count(self, p: int) -> int:
        """Return the number of neighbours for each response."""
        if self.neighbors is not None:
            return int(self.neighbors)
        if p == 1:
            return _NEIGHBOURS_ALONE
        return int(np.clip(_NEIGHBOURS_IN_ALL // p, _LEAST_NEIGHBOURS, _MOST_NEIGHBOURS))

    def plan(self, responses: int) -> AlgebraPlan:
        """Return the plan for so many responses, with today's limits."""
        plan = AlgebraPlan(
            exact=None,
            neighbours=NeighbourRule(self.count(responses)),
            limits=ExactLimits(),
            stacked=StackedLimits(),
            spectral=SpectralLimits() if self.spectral and responses >= MANY_RESPONSES else None,
            iteration=Iteration(),
            apart=ApartRule(tuple(self.count(p) for p in _SET_SIZES), MANY_RESPONSES),
        )
        if self.algebra == "auto" and self.neighbors is None:
            return plan
        return plan.insisting(exact=self.algebra == "exact")

    def check(self, data: Observations, structures: int) -> None:
        """Refuse what cannot fit in memory."""
        memory.require(*self.plan(data.responses).need(data, structures))

    def choose(self, data: Observations, covariance: Covariance) -> Algebra:
        """Return the algebra for a fit from this model. Its steps may join any responses, so they stay together."""
        return self.plan(data.responses).together().algebra(data, covariance)

    def for_estimation(self, data: Observations, structures: int, quick: float = _QUICK_STEP) -> AlgebraChoice:
        """Return the choice for a fit. It factors dozens of times, where a prediction factors once."""
        plan = self.plan(data.responses)
        if self.algebra != "auto" or not plan.is_exact(data, structures) or plan.is_spectral(data, structures):
            return self
        approximate_seconds = _TERM_SECONDS * plan.approximate_work(data) + _VECCHIA_GROUP_SECONDS * len(data.sizes)
        allowed_seconds = max(quick, _WORTH_APPROXIMATING * approximate_seconds)
        is_exact = plan.stacked.allow(data) or _exact_seconds(data, structures) <= allowed_seconds
        return replace(self, algebra="exact" if is_exact else "vecchia")

    def for_search(self, data: Observations, structures: int) -> AlgebraChoice:
        """Return a cheap choice, with which to compare models. That takes fewer neighbours than an estimate does."""
        p = data.responses
        if self.for_estimation(data, structures, _QUICK_TRIAL).plan(p).is_exact(data, structures):
            return AlgebraChoice("exact", spectral=self.spectral)
        return AlgebraChoice("vecchia", self._search_count(p))

    def _search_count(self, p: int) -> int:
        return min(self.count(p), max(_SEARCH_NEIGHBOURS // p, _SEARCH_NEIGHBOURS // 2))

    def cheap_plan(self, data: Observations, covariance: Covariance) -> AlgebraPlan:
        """Return the plan that :meth:`for_search` makes, for each independent set of a fixed covariance."""
        plan = self.plan(data.responses)
        sets = plan.planned_sets(data, covariance)
        if not sets:
            return self.for_search(data, covariance.structures).plan(data.responses)
        exact = [share for share, own, _ in sets if self.for_search(share.data, own.structures).algebra == "exact"]
        apart = ApartRule(tuple(self._search_count(p) for p in _SET_SIZES), MANY_RESPONSES)
        return replace(plan.exact_in(exact, data), apart=apart)

    def sampled(self, data: Observations, covariance: Covariance) -> Algebra:
        """Return an algebra that compares models: on large data, it keeps a sample of the conditionals or the sites."""
        plan = self.plan(data.responses).together()
        if plan.spectral is not None and plan.is_spectral(data, covariance.structures):
            return Spectral(_some_tiles(data), plan.spectral)
        return plan.algebra(data, covariance, max(_SEARCH_TERMS // data.responses, _LEAST_SEARCH_TERMS))


def threads_for(data: Observations) -> AbstractContextManager:
    """Return the limit on threads under which data of this size are factored fastest.

    BLAS rounds differently on other threads, so a fit and a loaded field must both factor under this limit.
    """
    values_per_realization = data.values[0].size
    if values_per_realization < _THREADED_FROM:
        return tasks.single_threaded()
    return tasks.single_threaded_blas() if values_per_realization < _THREADED_BLAS_FROM else nullcontext()


def _some_tiles(data: Observations) -> Observations:
    """Return data with many responses, less the values outside some tiles if they have many sites or gaps."""
    sites, gaps = data.points[data.site_rows], np.sum(data.masks.any(axis=2, keepdims=True) & ~data.masks, axis=(1, 2))
    excess = round(max(len(sites) / _SEARCH_SITES, gaps.max() / _SEARCH_GAPS))
    if excess < 2:
        return data
    kept = np.concatenate(tiles(sites, min(_SEARCH_TILES * excess, len(sites)))[::excess])
    return data.without(np.flatnonzero(~np.isin(data.site, kept)))


def _exact_seconds(data: Observations, structures: int) -> float:
    seconds = _EXACT_GROUP_SECONDS * len(data.sizes)
    for cohort in plan_cohorts(data):
        seconds += _ENTRY_SECONDS * cohort.entries(structures) + _OPERATION_SECONDS * cohort.work(structures)
    return seconds


def search_realizations(data: Observations) -> Observations:
    """Return the realizations that :func:`pick_realizations` picks."""
    chosen = pick_realizations(data)
    return data if len(chosen) == len(data.values) else data.realizations(chosen)


def pick_realizations(data: Observations) -> Array:
    """Pick evenly spread realizations, enough to compare models on, and with them the fullest of each response."""
    counts = data.observed.sum(axis=1)
    occupied = np.flatnonzero(counts.any(axis=1))
    values = _SEARCH_VALUES_APART if data.variances_vary else _SEARCH_VALUES
    wanted = max(_SEARCH_REALIZATIONS, math.ceil(values * len(occupied) / counts.sum()))
    if len(occupied) <= _WORTH_SAMPLING * wanted:
        return np.arange(len(data.values))
    even = occupied[np.linspace(0, len(occupied) - 1, wanted).round().astype(int)]
    return np.union1d(even, counts.argmax(axis=0))
