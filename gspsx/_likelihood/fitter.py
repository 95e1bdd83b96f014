"""Fit one covariance to one set of values: roughly at first, and then closely, with a choice of the model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gspsx._algebra.choice import AlgebraChoice, search_realizations
from gspsx._algebra.interface import FitAlgebra, HeldOut
from gspsx._algebra.observations import Observations
from gspsx._common.errors import ConvergenceWarning, ModelError, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Exponential, Kernel
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._likelihood.persistence import WithKnownPart
from gspsx._likelihood.refinement.scoring import Refined, evaluate, refine
from gspsx._likelihood.refinement.starts import Starts, residual_covariance
from gspsx._likelihood.refinement.variance_prior import WithVariancePrior
from gspsx._likelihood.regularised import refine_regularised
from gspsx._likelihood.selection.emulation import is_noise_free
from gspsx._likelihood.selection.search import Challenge, Search
from gspsx._likelihood.widening import widening
from gspsx._observation.outliers import set_aside

# The gain in log likelihood at which the last refinement stops. It is that of a thousandth of a standard error on
# 100 values, and rises to that of a whole one on 70,000, where steps are slow and standard errors tiny.
_LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-6, 0.5
_TOLERANCE_PER_SQUARED_VALUE = 1e-10
_EMULATOR_TOLERANCE = 0.03  # its covariance is all but singular, and leaves the likelihood about this much rounding
_SEARCHED_RUNS = 500  # a step on so many takes about a twentieth of a second


@dataclass(frozen=True)
class Fitted:
    """One covariance, and how it was chosen."""

    refined: Refined
    errors: Array | None = None  # if refined: of the kernels' parameters, then of any unregularised lower triangles
    challenges: Sequence[Challenge] = ()
    compared_on: str = ""  # the description of the search's algebra
    estimated_on: str = ""
    set_aside: int = 0  # records with an outlier
    # Works out the factors on the standard deviations. That takes refits, so it is left until a model is final.
    calibrate: Callable[[], Array] | None = None

    @property
    def covariance(self) -> Covariance:
        """The estimate."""
        return self.refined.covariance

    def with_covariance(self, covariance: Covariance) -> Fitted:
        """Return the fit with its covariance amended."""
        return replace(self, refined=replace(self.refined, covariance=covariance))

    def with_more_nugget(self, added: Array) -> Fitted:
        """Return the fit with a (p, p) matrix added to its nugget."""
        return self.with_covariance(replace(self.covariance, nugget=self.covariance.nugget + added))


@dataclass
class Sample:
    """Values to which one covariance is fitted."""

    data: Observations
    starts: Callable[[Parameterisation], list[Covariance]]  # for any model
    known: Covariance | None = None  # a part of their covariance that is not fitted
    most_rows: int | None = None  # of each response, on which models are compared

    def __post_init__(self) -> None:
        self.for_search = _some_rows(search_realizations(self.data), self.most_rows)
        self._last_algebra: tuple[object, FitAlgebra] | None = None

    def search_algebra(self, choice: AlgebraChoice, covariance: Covariance, structures: int) -> FitAlgebra:
        """Return the algebra on which models are compared. Finding neighbours is slow, so the last one is kept."""
        data, choice = self.for_search, choice.for_search(self.for_search, self.structures(structures))
        key = choice, covariance.neighbour_metric(data.points).tobytes()
        if self._last_algebra is None or self._last_algebra[0] != key:
            self._last_algebra = key, self.with_known(choice.sampled(data, covariance))
        return self._last_algebra[1]

    def structures(self, fitted: int) -> int:
        """Return how many structures an algebra will have to factor."""
        return fitted if self.known is None else fitted + self.known.structures

    def with_known(self, algebra: FitAlgebra) -> FitAlgebra:
        """Return the algebra that adds the known part."""
        return algebra if self.known is None else WithKnownPart(algebra, self.known)


class Draft(NamedTuple):
    """Some values, and a rough fit of the first model to them."""

    sample: Sample
    fit: Refined

    @property
    def data(self) -> Observations:
        """The values."""
        return self.sample.data


@dataclass(frozen=True)
class Fitter:
    """What is the same for every covariance of one estimate. ``kernels=None`` chooses them."""

    space: Space
    limits: RangeLimits
    kernels: Sequence[Kernel] | None
    nugget: bool
    choice: AlgebraChoice
    is_regularised: bool
    of_inputs: bool = False  # see ``Search`` for these two
    borrowed: Sequence[Kernel] = ()
    counted: Sequence[int] = ()  # the responses that are counts
    presences: Sequence[int] = ()  # those of them that cannot show a nugget

    @property
    def has_counts(self) -> bool:
        """Whether any are. Their pseudo-values have wild scores that are no outliers, and that calibrate nothing."""
        return len(self.counted) > 0

    def ascend(self, algebra: FitAlgebra, *arguments: Any, **options: Any) -> Refined:
        """Run the refinement that suits the number of responses."""
        ascend: Callable[..., Refined] = refine_regularised if self.is_regularised else refine
        return ascend(self._with_prior(algebra), *arguments, **options)

    def _with_prior(self, algebra: FitAlgebra) -> FitAlgebra:
        """Add the prior on the variances behind counts."""
        if not self.has_counts:
            return algebra
        return WithVariancePrior(algebra, np.array(self.counted), np.array(self.presences, dtype=int))

    def sample(self, data: Observations, starts: Starts, known: Covariance | None = None) -> Sample:
        """Return values to fit. Exact algebra on many runs is too slow for a search, which then takes some of them."""
        return Sample(
            data, starts, known, _SEARCHED_RUNS if self.of_inputs and self.choice.algebra == "exact" else None
        )

    def unrefined(self, sample: Sample) -> Fitted:
        """Choose a kernel among the sample's first starts, as they are."""
        search = self._search(sample)
        best = _valid(search.unrefined())
        return Fitted(best, challenges=search.challenges, compared_on=search.algebra.description)

    def draft(self, sample: Sample) -> Draft:
        """Fit the user's kernels, or else one exponential, roughly. The user's are not for a persistent field."""
        kernels = self.kernels if self.kernels and sample.known is None else [Exponential()]
        return Draft(sample, _valid(self._search(sample).given(kernels)))

    def new_draft(self, data: Observations, known: Covariance | None = None) -> Draft:
        """Return the draft for values that Stage I has not seen."""
        return self.draft(self.sample(data, Starts.without_stage_one(data, self.nugget), known))

    def finish(self, draft: Draft) -> Fitted:
        """Choose a model unless the user has, and fit it closely.

        One outlier is enough to hide any shape, or to pass for a needle. So the kernels that are chosen here never
        see one. It stays in the data, and the nugget is widened to hold it.
        """
        sample, first = draft
        if self.kernels:
            return self.close_fit(sample, first)
        if self.has_counts:
            return self._chosen_fit(draft)
        cleaned = set_aside(sample.data, self.neighbour_errors(sample, first.covariance)) if self.nugget else None
        if cleaned is None:
            return self._chosen_fit(draft)
        if self.of_inputs:  # a computer model's peak is no outlier, if a smooth model can pass through it
            fitted = self._chosen_fit(draft)
            if is_noise_free(fitted.covariance, residual_covariance(sample.data)):
                return fitted
        fitted = self._chosen_fit(self.new_draft(cleaned.data, sample.known))
        added = cleaned.nugget(sample.data, self.neighbour_errors(sample, fitted.covariance))
        return replace(fitted.with_more_nugget(added), set_aside=len(cleaned.errors))

    def neighbour_errors(self, sample: Sample, covariance: Covariance) -> HeldOut:
        """Predict each value of a sample from its neighbours, with a cheap algebra."""
        data = sample.data
        if len(data.values) == 1:  # a sample of the conditionals fixes one trend, but not one for each realization
            algebra = sample.search_algebra(self.choice, covariance, covariance.structures)
        else:
            choice = self.choice.for_search(data, sample.structures(covariance.structures))
            algebra = sample.with_known(choice.choose(data, covariance))
        here = evaluate(algebra, covariance)
        if here.factor is None or here.trend is None:
            return HeldOut.unknown(data)
        return here.factor.neighbour_errors(here.trend)

    def _search(self, sample: Sample) -> Search:
        def algebra_for(covariance: Covariance, structures: int) -> FitAlgebra:
            return self._with_prior(sample.search_algebra(self.choice, covariance, structures))

        return Search(
            sample.for_search,
            self.space,
            self.limits,
            self.nugget,
            sample.starts,
            algebra_for,
            self.is_regularised,
            self.of_inputs and sample.known is None,
            self.borrowed,
        )

    def _chosen_fit(self, draft: Draft) -> Fitted:
        """Let other models challenge the draft, and fit the winner closely."""
        search = self._search(draft.sample)
        fitted = self.close_fit(draft.sample, search.automatic(draft.fit))
        return replace(fitted, challenges=search.challenges, compared_on=search.algebra.description)

    def close_fit(self, sample: Sample, chosen: Refined) -> Fitted:
        """Fit a model to all of a sample."""
        data, parameterisation = sample.data, chosen.parameterisation
        start = replace(chosen.covariance, kernels=parameterisation.tidy(chosen.covariance.kernels))
        choice = self.choice.for_estimation(data, sample.structures(start.structures))
        algebra = sample.with_known(choice.choose(data, start))
        values = float(data.observed.sum())
        tolerance = float(np.clip(_TOLERANCE_PER_SQUARED_VALUE * values**2, _LEAST_TOLERANCE, _MOST_TOLERANCE))
        if start.floor_share < FLOOR:
            tolerance = max(tolerance, _EMULATOR_TOLERANCE)
        final = self.ascend(algebra, [start], parameterisation, self.nugget, tolerance, label="Likelihood")
        self._check_convergence(final)
        calibrate = partial(widening, final, data, self.choice, self.nugget, self.ascend)
        return Fitted(
            final,
            estimated_on=algebra.description,
            calibrate=calibrate if sample.known is None and not self.has_counts else None,
        )

    def _check_convergence(self, final: Refined) -> None:
        if final.status == "failed":
            raise ModelError("The fitted covariance is not positive definite on all the sites. Use another kernel.")
        if final.status != "converged":
            advice = "Try a simpler kernel" if self.kernels else "Try a transform, or kernel=gx.Exponential()"
            if not self.nugget:
                advice += ", or nugget=True"
            warn(
                f"The likelihood refinement stopped early ({final.status}, after {final.iterations} steps). "
                f"The model is the best that it reached. {advice}.",
                ConvergenceWarning,
            )


def _some_rows(data: Observations, most: int | None) -> Observations:
    """Return the data with gaps in place of all but so many random rows of each response."""
    if most is None or len(data.points) <= most:
        return data
    order = np.random.default_rng(0).permutation(len(data.points))
    has_values = data.observed[:, order].sum(axis=0) > 0
    is_kept = (has_values & (has_values.cumsum(axis=0) <= most)).any(axis=1)
    return data.without(order[~is_kept])


def _valid(fit: Refined) -> Refined:
    if not np.isfinite(fit.log_likelihood):
        raise ModelError("No covariance of this kernel is positive definite on these sites. Use another kernel.")
    return fit
