"""From Stage I's solution to a fitted process: Stage II, the choice of a model, and the refinement."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from gspsx._algebra.choice import AlgebraChoice, search_realizations
from gspsx._algebra.interface import FitAlgebra, HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.plan import ExactLimits
from gspsx._common.errors import ConvergenceWarning, ModelError, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance, clip_spectrum
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Exponential, Kernel
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._covariance.process import Process
from gspsx._gsps.forms import pooled_gamma
from gspsx._gsps.solution import Solution
from gspsx._gsps.stage2 import Target, stage_two
from gspsx._likelihood import persistence, regularised
from gspsx._likelihood.alternation import with_pseudo_values
from gspsx._likelihood.degenerate import Reduction, dithered
from gspsx._likelihood.evidence import Evidence, design_effect
from gspsx._likelihood.scoring import Refined, evaluate, refine, standard_errors
from gspsx._likelihood.search import Challenge, Search
from gspsx._observation.outliers import set_aside
from gspsx._observation.pseudo import Caveats

_SEED_BLOCKS = 8  # the most that Stage II reads while it only seeds
_LEAST_SHARE = 0.05  # of the variance, that each structure and the nugget start with
_NUGGET_SHARE = 0.1  # of the variance, in a start that rests on the design alone
_LEAST_EIGENVALUE = 0.01  # of the correlations between responses, in a start
_DESIGN_STARTS = 3  # lengths, from the sites' spacing to their extent

# The gain in log likelihood at which the last refinement stops. It is that of a thousandth of a standard error on
# 100 values, and rises to that of a whole one on 70,000, where steps are slow and standard errors tiny.
_LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-6, 0.5
_TOLERANCE_PER_SQUARED_VALUE = 1e-10


@dataclass(frozen=True)
class Fitted:
    """One covariance, and how it was chosen."""

    refined: Refined
    errors: Array | None  # if refined: of the kernels' parameters, then of any unregularised lower triangles
    challenges: Sequence[Challenge] = ()
    compared_on: str = ""  # the description of the search's algebra
    estimated_on: str = ""
    set_aside: int = 0  # records with an outlier

    def with_covariance(self, covariance: Covariance) -> Fitted:
        """Return the fit with its covariance amended."""
        return replace(self, refined=replace(self.refined, covariance=covariance))


@dataclass(frozen=True)
class Estimate:
    """What a fit found."""

    stage2: Covariance
    own: Fitted  # the covariance of each realization's own field
    persistent: Fitted | None = None
    persistence: Evidence | None = None  # for a persistent field, if it was looked for
    design_effect: float = 1.0
    redundant: Sequence[int] = ()  # the responses that others determine
    is_regularised: bool = False

    @classmethod
    def unrefined(cls, stage2: Covariance, parameterisation: Parameterisation) -> Estimate:
        """Return the estimate that ends at Stage II."""
        return cls(stage2, Fitted(Refined(stage2, parameterisation, np.nan, "not refined"), None))

    @property
    def process(self) -> Process:
        """The final estimate."""
        persistent = None if self.persistent is None else self.persistent.refined.covariance
        return Process(self.own.refined.covariance, persistent)


@dataclass
class _Sample:
    """Values to which one covariance is fitted."""

    data: Observations
    seeds: Callable[[Parameterisation], list[Covariance]]  # starts for any model
    known: Covariance | None = None  # a part of their covariance that is not fitted

    def __post_init__(self) -> None:
        self.for_search = search_realizations(self.data)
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
        return algebra if self.known is None else persistence.WithKnownPart(algebra, self.known)


@dataclass
class Estimator:
    """Estimates the covariance of standardised data. ``kernels=None`` chooses them."""

    data: Observations
    space: Space
    limits: RangeLimits
    solution: Solution
    kernels: Sequence[Kernel] | None
    nugget: bool
    choice: AlgebraChoice
    caveats: Caveats = field(default_factory=Caveats)

    def __post_init__(self) -> None:
        self.is_regularised = regularised.suits(self.data, len(self.kernels or [Exponential()]))
        self._ascend = regularised.refine_regularised if self.is_regularised else refine
        if not self.is_regularised:  # the spectral algebra has no quick score in the matrices' entries
            self.choice = replace(self.choice, spectral=False)

    @cached_property
    def _targets(self) -> list[Target]:
        return self.solution.targets()

    def unrefined(self) -> Estimate:
        """Return Stage II's estimate."""

        def stage2(parameterisation: Parameterisation) -> Covariance:
            return stage_two(self._targets, self.solution.gamma, parameterisation, nugget=self.nugget, profile=False)

        if self.kernels is not None:
            parameterisation = Parameterisation(self.kernels, self.space, self.limits)
            return Estimate.unrefined(stage2(parameterisation), parameterisation)
        search = self._search(_Sample(self.data, lambda parameterisation: [stage2(parameterisation)]))
        best = _valid(search.unrefined())
        return Estimate(best.covariance, Fitted(best, None, search.challenges, search.algebra.description))

    def refined(self, persistent: bool | None) -> Estimate:
        """Return the estimate of greatest restricted likelihood. ``persistent=None`` lets the data decide."""
        reduction = Reduction.of(self.data)
        data = self.data
        if len(reduction.kept) < data.responses:
            data = data.of_responses(reduction.kept)
        if self.nugget:
            data = dithered(data, self.space)
        gamma = self.solution.gamma[np.ix_(reduction.kept, reduction.kept)]

        sample = _Sample(data, lambda parameterisation: self._seeds(parameterisation, gamma))
        first, evidence = self._first(sample), None
        if self.caveats:
            caveats = self.caveats[..., reduction.kept]
            seeds = self._design_starts(first.parameterisation, gamma)
            data = with_pseudo_values(data, caveats, first, seeds, self.nugget, self.choice, self._ascend)
            sample = self._new_sample(data)
            first = self._first(sample)
        # With many responses, the approximation that a large persistent field needs is too slow to take unasked.
        affordable = not self.is_regularised or len(data.site_rows) * data.responses <= ExactLimits().persistent_slots
        if persistent is None and affordable and persistence.mostly_recurs(data):
            evidence = persistence.evidence_of_persistence(data, self._neighbour_errors(sample, first.covariance))
            persistent = evidence.holds
        if persistent:
            means, sample, first = self._separated(data, first)
        own = self._fit(sample, first, reduction)

        effect, of_means = 1.0, None
        if len(data.values) > 1:
            held_out = self._neighbour_errors(sample, own.refined.covariance)
            effect = design_effect(sample.data, held_out)
            assert own.errors is not None
            own = replace(own, errors=own.errors * np.sqrt(effect))
            if persistent:
                error = persistence.error_of_means(data, own.refined.covariance, held_out)
                of_means = self._fit_means(persistence.means_as_data(data, means, held_out), error, reduction)
        own = own.with_covariance(reduction.extend(own.refined.covariance, self.nugget))

        parameterisation = own.refined.parameterisation.untied()
        stage2 = stage_two(
            self._targets, self.solution.gamma, parameterisation, nugget=self.nugget, profile=False, rough=True
        )
        redundant = np.setdiff1d(np.arange(self.data.responses), reduction.kept).tolist()
        return Estimate(stage2, own, of_means, evidence, effect, redundant, self.is_regularised)

    def _separated(self, data: Observations, first: Refined) -> tuple[Array, _Sample, Refined]:
        """Return the sites' means, the departures from them, and the first model fitted to those.

        With gaps the means need the departures' covariance, so the two are found in turn, twice.
        """
        for _ in range(1 if len(data.occupied) == 1 else 2):
            light = self.choice.for_search(data, first.covariance.structures)
            means = persistence.site_means(data, first.covariance, light)
            # A response that never changes departs by nothing at all.
            departures = self._new_sample(dithered(persistence.departures(data, means), self.space))
            first = self._first(departures)
        return means, departures, first

    def _fit_means(self, means: Observations, error: Covariance, reduction: Reduction) -> Fitted:
        """Fit the persistent field's covariance to the sites' means, given the covariance of their errors."""
        # The regularised fit takes no known part, so it leaves the means' errors in m, which errs on the safe side.
        known = None if self.is_regularised else error
        sample = self._new_sample(dithered(means, self.space) if self.nugget else means, known)
        fitted = self._fit(sample, self._first(sample), reduction)
        # A response may have no persistent part, and m's covariance must still factor.
        covariance = fitted.refined.covariance
        covariance = replace(covariance, nugget=covariance.nugget + np.diag(FLOOR * error.variances))
        return fitted.with_covariance(reduction.extend(covariance, self.nugget))

    def _search(self, sample: _Sample) -> Search:
        algebra_for = partial(sample.search_algebra, self.choice)
        return Search(
            sample.for_search, self.space, self.limits, self.nugget, sample.seeds, algebra_for, self.is_regularised
        )

    def _first(self, sample: _Sample) -> Refined:
        """Fit the user's kernels, or else one exponential, roughly. The user's are not for a persistent field."""
        kernels = self.kernels if self.kernels and sample.known is None else [Exponential()]
        return _valid(self._search(sample).given(kernels))

    def _fit(self, sample: _Sample, first: Refined, reduction: Reduction) -> Fitted:
        """Choose a model unless the user has, and fit it closely.

        One outlier is enough to hide any shape, or to pass for a needle. So the kernels that are chosen here never
        see one. It stays in the data, and the nugget is widened to hold it.
        """
        if self.kernels:
            return self._close_fit(sample, first, reduction)
        cleaned = set_aside(sample.data, self._neighbour_errors(sample, first.covariance)) if self.nugget else None
        whole = sample
        if cleaned is not None:
            sample = self._new_sample(cleaned.data, sample.known)
            first = self._first(sample)
        search = self._search(sample)
        fitted = self._close_fit(sample, search.automatic(first), reduction)
        fitted = replace(fitted, challenges=search.challenges, compared_on=search.algebra.description)
        if cleaned is None:
            return fitted
        covariance = fitted.refined.covariance
        added = cleaned.nugget(whole.data, self._neighbour_errors(whole, covariance))
        widened = replace(covariance, nugget=covariance.nugget + added)
        return replace(fitted.with_covariance(widened), set_aside=len(cleaned.errors))

    def _close_fit(self, sample: _Sample, chosen: Refined, reduction: Reduction) -> Fitted:
        """Fit a model to all of a sample."""
        data, parameterisation = sample.data, chosen.parameterisation
        start = replace(chosen.covariance, kernels=parameterisation.tidy(chosen.covariance.kernels))
        choice = self.choice.for_estimation(data, sample.structures(start.structures))
        algebra = sample.with_known(choice.choose(data, start))
        values = float(data.observed.sum())
        tolerance = float(np.clip(_TOLERANCE_PER_SQUARED_VALUE * values**2, _LEAST_TOLERANCE, _MOST_TOLERANCE))
        final = self._ascend(algebra, [start], parameterisation, self.nugget, tolerance, label="Likelihood")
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
        errors = regularised.kernel_errors(final) if self.is_regularised else standard_errors(final, reduction.loadings)
        return Fitted(final, errors, estimated_on=algebra.description)

    def _neighbour_errors(self, sample: _Sample, covariance: Covariance) -> HeldOut:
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

    def _seeds(self, parameterisation: Parameterisation, gamma: Array) -> list[Covariance]:
        """Return Stage II's estimate moved off the boundary, then starts that rest on the design alone."""
        few = self._targets[:: len(self._targets) // _SEED_BLOCKS + 1]
        stage2 = stage_two(few, gamma, parameterisation, nugget=self.nugget, profile=False, rough=True)
        shares = np.maximum(np.append(stage2.gammas[:, 0, 0], stage2.nugget[0, 0]) / gamma[0, 0], _LEAST_SHARE)
        matrices = shares[:, None, None] * clip_spectrum(gamma, _LEAST_EIGENVALUE)
        first = replace(stage2, gammas=matrices[:-1], nugget=matrices[-1] if self.nugget else stage2.nugget)
        return [first, *self._design_starts(parameterisation, gamma)]

    def _new_sample(self, data: Observations, known: Covariance | None = None) -> _Sample:
        """Return values that Stage I has not seen, with starts from the design alone."""
        gamma = pooled_gamma(np.where(data.observed, data.detrended.residuals, np.nan))
        gamma = gamma + np.diag(np.where(gamma.diagonal() > 0, 0.0, FLOOR))
        return _Sample(data, lambda parameterisation: self._design_starts(parameterisation, gamma), known)

    def _design_starts(self, parameterisation: Parameterisation, gamma: Array) -> list[Covariance]:
        gamma, count = clip_spectrum(gamma, _LEAST_EIGENVALUE), len(parameterisation.templates)
        gammas = np.array([(1 - _NUGGET_SHARE) / count * gamma] * count)
        nugget = _NUGGET_SHARE * gamma if self.nugget else np.zeros_like(gamma)
        return [
            Covariance(self.space, parameterisation.write(guess), gammas, nugget)
            for guess in parameterisation.guesses(_DESIGN_STARTS)
        ]


def _valid(fit: Refined) -> Refined:
    if not np.isfinite(fit.log_likelihood):
        raise ModelError("No covariance of this kernel is positive definite on these sites. Use another kernel.")
    return fit
