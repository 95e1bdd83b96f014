"""The choice of an algebra, by the cost of the problem."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from numbers import Integral

import numpy as np

from gspsx._algebra.exact import spectral, stacked
from gspsx._algebra.exact.by_cohort import ByCohort
from gspsx._algebra.exact.cohorts import plan_cohorts
from gspsx._algebra.exact.draws import draw_field
from gspsx._algebra.interface import Algebra, Factor
from gspsx._algebra.observations import Observations
from gspsx._algebra.vecchia.likelihood import Vecchia
from gspsx._algebra.vecchia.prediction import Joint
from gspsx._common import memory, tasks
from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import tiles

# A saved field picks its algebra and its neighbours again when it is loaded. So that it predicts what it did, the
# constants down to EXACT_PERSISTENT cannot change without a new saved format.
_NEIGHBOURS_ALONE = 30  # for one response
_NEIGHBOURS_IN_ALL = 48  # shared among several, since a conditional's work is the cube of their total
_LEAST_NEIGHBOURS, _MOST_NEIGHBOURS = 8, 20  # for each of several
_CONDITIONAL_SLOWNESS = 10  # for each operation, against a large factorization
_TERM_OVERHEAD = 6e4  # the operations that filling a conditional's matrix is worth
EXACT_WORK = 4500.0**3  # operations a step, up to which the exact algebra is always taken
EXACT_STORAGE = 4e8  # numbers
MANY_RESPONSES = 11  # from which one structure is handled in its independent components
EXACT_TARGETS = 5000  # values that are simulated with an exact factor
EXACT_PERSISTENT = 3000  # sites times responses, up to which a persistent field is solved exactly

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
    spectral: bool = True  # whether that algebra may be chosen. A field saved without it must go on without it.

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

    def is_spectral(self, data: Observations, structures: int) -> bool:
        """Return whether to use the exact algebra that is made for many responses."""
        allowed = self.spectral and self.algebra != "vecchia" and self.neighbors is None
        return allowed and structures == 1 and data.responses >= MANY_RESPONSES and spectral.suits(data)

    def is_exact(self, data: Observations, structures: int) -> bool:
        """Return whether to use the exact algebra."""
        if self.algebra != "auto" or self.neighbors is not None:
            return self.algebra == "exact"
        if stacked.suits(data) or self.is_spectral(data, structures):
            return True
        cohorts = plan_cohorts(data)
        approximate = _CONDITIONAL_SLOWNESS * self._term_work(data) * data.masks.any(axis=2).sum()
        return (
            sum(cohort.work(structures) for cohort in cohorts) <= max(EXACT_WORK, approximate)
            and sum(cohort.storage(structures) for cohort in cohorts) <= EXACT_STORAGE
        )

    def _term_work(self, data: Observations) -> float:
        return ((self.count(data.responses) + 1.0) * data.responses) ** 3 + _TERM_OVERHEAD

    def check(self, data: Observations, structures: int) -> None:
        """Refuse what cannot fit in memory."""
        n, p = len(data.points), data.responses
        if self.is_spectral(data, structures):
            return  # it takes only what is within a fixed storage
        if self.is_exact(data, structures):
            storage = sum(cohort.storage(structures) for cohort in plan_cohorts(data))
            memory.require(storage, f"Exact algebra on {n:,} sites", "Use algebra='vecchia'.")
        else:
            count = min(self.count(p), n)
            terms, for_each_term = float(data.masks.any(axis=2).sum()), 2 * count + 3 * p * data.terms
            storage = terms * for_each_term + 8.0 * (3 * count * p) ** 2  # and a few of a prediction's matrices
            memory.require(
                storage,
                f"{count:,} neighbours for each of {n:,} sites",
                "Lower neighbors=, or use less data.",
            )

    def choose(self, data: Observations, covariance: Covariance) -> Algebra:
        """Return the algebra for a model."""
        if self.is_spectral(data, covariance.structures):
            return spectral.Spectral(data)
        if self.is_exact(data, covariance.structures):
            return stacked.Stacked(data) if stacked.suits(data) else ByCohort(data)
        return self._vecchia(data, covariance)

    def _vecchia(self, data: Observations, covariance: Covariance, most_terms: int | None = None) -> Algebra:
        return Vecchia(data, self.count(data.responses), covariance.neighbour_metric(data.points), most_terms)

    def settled(self, data: Observations, structures: int) -> AlgebraChoice:
        """Return the choice as made, so that parts of the data get the same algebra as the whole."""
        return replace(self, algebra="exact" if self.is_exact(data, structures) else "vecchia")

    def for_estimation(self, data: Observations, structures: int, quick: float = _QUICK_STEP) -> AlgebraChoice:
        """Return the choice for a fit. It factors dozens of times, where a prediction factors once."""
        if self.algebra != "auto" or not self.is_exact(data, structures) or self.is_spectral(data, structures):
            return self
        if stacked.suits(data) or _exact_seconds(data, structures) <= max(
            quick, _WORTH_APPROXIMATING * self._vecchia_seconds(data)
        ):
            return replace(self, algebra="exact")
        return replace(self, algebra="vecchia")

    def _vecchia_seconds(self, data: Observations) -> float:
        terms = data.masks.any(axis=2).sum()
        return _TERM_SECONDS * self._term_work(data) * terms + _VECCHIA_GROUP_SECONDS * len(data.sizes)

    def with_persistent(self, data: Observations) -> AlgebraChoice:
        """Return the choice for data with a persistent field, which on the exact path takes a dense matrix."""
        if self.algebra == "auto" and len(data.site_rows) * data.responses > EXACT_PERSISTENT:
            return replace(self, algebra="vecchia")
        return self

    def for_search(self, data: Observations, structures: int) -> AlgebraChoice:
        """Return a cheap choice, with which to compare models. That takes fewer neighbours than an estimate does."""
        if self.for_estimation(data, structures, _QUICK_TRIAL).is_exact(data, structures):
            return AlgebraChoice("exact", spectral=self.spectral)
        p = data.responses
        return AlgebraChoice("vecchia", min(self.count(p), max(_SEARCH_NEIGHBOURS // p, _SEARCH_NEIGHBOURS // 2)))

    def sampled(self, data: Observations, covariance: Covariance) -> Algebra:
        """Return an algebra that compares models: on large data, it keeps a sample of the conditionals or the sites."""
        if self.is_spectral(data, covariance.structures):
            return spectral.Spectral(_some_tiles(data))
        if self.is_exact(data, covariance.structures):
            return self.choose(data, covariance)
        return self._vecchia(data, covariance, max(_SEARCH_TERMS // data.responses, _LEAST_SEARCH_TERMS))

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
        if values <= EXACT_TARGETS or self.algebra == "exact" or is_spectral:
            memory.require(4.0 * values**2, f"Exact simulation at {len(points):,} targets", "Use algebra='auto'.")
            return factor.errors(points, size, rng)
        return _sequential(data, covariance, points, size, rng)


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


def draw(covariance: Covariance, points: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw the smooth field at distinct points, (size, t, p): exactly, or sequentially if they are many."""
    if len(points) <= EXACT_TARGETS:
        return draw_field(covariance, points, (size,), rng)
    p = covariance.responses
    nothing = Observations(points[:0], np.empty(0, dtype=int), np.empty((1, 0, p)), np.empty((1, 0, 0)))
    return _sequential(nothing, covariance, points, size, rng)[:, 0]


def _sequential(
    data: Observations, covariance: Covariance, points: Array, size: int, rng: np.random.Generator
) -> Array:
    count = AlgebraChoice().count(data.responses)
    return Joint(data, covariance, count, covariance.neighbour_metric(points)).errors(points, size, rng)
