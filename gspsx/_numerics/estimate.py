"""From Stage I's solution to a fitted process: Stage II, the choice of a model, and the refinement."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gspsx._base import tasks
from gspsx._base.errors import ConvergenceWarning, ModelError, warn
from gspsx._base.geometry import Space
from gspsx._base.kernels import Exponential, Kernel
from gspsx._base.typing import Array
from gspsx._numerics.algebra.choice import Method, search_realizations
from gspsx._numerics.algebra.interface import FitAlgebra, HeldOut
from gspsx._numerics.covariance import FLOOR, Covariance, clip_spectrum
from gspsx._numerics.likelihood import persistence
from gspsx._numerics.likelihood.degenerate import Reduction, dithered
from gspsx._numerics.likelihood.evidence import Evidence, design_effect
from gspsx._numerics.likelihood.scoring import Refined, evaluate, refine, standard_errors
from gspsx._numerics.likelihood.search import Challenge, Search
from gspsx._numerics.observations import Observations
from gspsx._numerics.parameters import Chart, Limits
from gspsx._numerics.process import Process
from gspsx._numerics.stage1.forms import Solution, pooled_gamma
from gspsx._numerics.stage2 import Target, fit_stage2

_SEED_BLOCKS = 8  # the most that Stage II reads while it only seeds
_LEAST_SHARE = 0.05  # of the variance, that each structure and the nugget start with
_NUGGET_SHARE = 0.1  # of the variance, in a start that rests on the design alone
_LEAST_EIGENVALUE = 0.01  # of the correlations between responses, in a start
_DESIGN_STARTS = 3  # lengths, from the sites' spacing to their extent


@dataclass(frozen=True)
class Fitted:
    """One covariance, and how it was chosen."""

    refined: Refined
    errors: Array | None  # of the kernels' parameters and the matrices' lower triangles, if they were refined
    challenges: Sequence[Challenge] = ()
    compared_on: str = ""  # the description of the search's algebra
    estimated_on: str = ""


@dataclass(frozen=True)
class Estimate:
    """What a fit found."""

    stage2: Covariance
    own: Fitted  # the covariance of each realization's own field
    persistent: Fitted | None = None
    persistence: Evidence | None = None  # for a persistent field, if it was looked for
    design_effect: float = 1.0
    redundant: Sequence[int] = ()  # the responses that others determine

    @property
    def process(self) -> Process:
        """The final estimate."""
        persistent = None if self.persistent is None else self.persistent.refined.covariance
        return Process(self.own.refined.covariance, persistent)


def targets_of(solution: Solution) -> list[Target]:
    """Return what Stage II fits."""

    def target(block: int) -> Target:
        return Target(solution.points[solution.blocks[block].sites], *solution.correlation(block))

    return tasks.run(target, range(len(solution.blocks)))


@dataclass
class Estimator:
    """Estimates the covariance of standardised data. ``kernels=None`` chooses them."""

    data: Observations
    space: Space
    limits: Limits
    solution: Solution
    kernels: Sequence[Kernel] | None
    nugget: bool
    method: Method

    @cached_property
    def _targets(self) -> list[Target]:
        return targets_of(self.solution)

    def unrefined(self) -> Estimate:
        """Return Stage II's estimate."""

        def stage2(chart: Chart) -> Covariance:
            return fit_stage2(self._targets, self.solution.gamma, chart, nugget=self.nugget, profile=False)

        if self.kernels is not None:
            chart = Chart(self.kernels, self.space, self.limits)
            covariance = stage2(chart)
            return Estimate(covariance, Fitted(Refined(covariance, chart, np.nan, "not refined"), None))
        search = self._search(self.data, lambda chart: [stage2(chart)])
        best = _valid(search.unrefined())
        return Estimate(best.covariance, Fitted(best, None, search.challenges, search.algebra.description))

    def refined(self, persistent: bool | None) -> Estimate:
        """Return the estimate of greatest restricted likelihood. ``persistent=None`` lets the data decide."""
        reduction = Reduction.of(self.data)
        data = self.data
        if len(reduction.kept) < data.responses:
            data = replace(data, values=data.values[..., reduction.kept])
        if self.nugget:
            data = dithered(data, self.space)
        gamma = self.solution.gamma[np.ix_(reduction.kept, reduction.kept)]

        search = self._search(data, lambda chart: self._seeds(chart, gamma))
        first = _valid(search.given(self.kernels or [Exponential()]))
        evidence = None
        if persistent is None and persistence.mostly_recurs(data):
            evidence = persistence.evidence_of_persistence(data, self._neighbour_errors(data, first.covariance))
            persistent = evidence.holds
        if persistent:
            means, departures, search, first = self._separated(data, first)
        else:
            departures = data
        own = self._finished(search, first if self.kernels else search.automatic(first), departures, reduction)

        effect, of_means = 1.0, None
        if len(departures.values) > 1:
            held_out = self._neighbour_errors(departures, own.refined.covariance)
            effect = design_effect(departures, held_out)
            assert own.errors is not None
            own = replace(own, errors=own.errors * np.sqrt(effect))
            if persistent:
                error = persistence.error_of_means(data, own.refined.covariance, held_out)
                of_means = self._fit_means(persistence.means_as_data(data, means), error, reduction)
                of_means = self._extended(of_means, reduction)

        chart = own.refined.chart.untied()
        stage2 = fit_stage2(self._targets, self.solution.gamma, chart, nugget=self.nugget, profile=False, rough=True)
        redundant = np.setdiff1d(np.arange(self.data.responses), reduction.kept).tolist()
        return Estimate(stage2, self._extended(own, reduction), of_means, evidence, effect, redundant)

    def _separated(self, data: Observations, first: Refined) -> tuple[Array, Observations, Search, Refined]:
        """Return the sites' means, the departures from them, their search, and the first model fitted to them.

        With gaps the means need the departures' covariance, so the two are found in turn, twice.
        """
        for _ in range(1 if len(data.occupied) == 1 else 2):
            light = self.method.for_search(data, len(first.covariance.kernels))
            means = persistence.site_means(data, first.covariance, light)
            # A response that never changes departs by nothing at all.
            departures = dithered(persistence.departures(data, means), self.space)
            search = self._search(departures, self._design_seeds(departures))
            first = _valid(search.given(self.kernels or [Exponential()]))
        return means, departures, search, first

    def _fit_means(self, means: Observations, error: Covariance, reduction: Reduction) -> Fitted:
        """Fit the persistent field's covariance to the sites' means, given the covariance of their errors."""
        if self.nugget:
            means = dithered(means, self.space)
        search = self._search(means, self._design_seeds(means), known=error)
        first = _valid(search.given([Exponential()]))
        fitted = self._finished(search, first if self.kernels else search.automatic(first), means, reduction, error)
        # A response may have no persistent part, and m's covariance must still factor.
        covariance = fitted.refined.covariance
        least = np.diag(FLOOR * error.variances)
        covariance = replace(covariance, nugget=covariance.nugget + least)
        return replace(fitted, refined=replace(fitted.refined, covariance=covariance))

    def _search(
        self, data: Observations, seeds: Callable[[Chart], list[Covariance]], known: Covariance | None = None
    ) -> Search:
        data = search_realizations(data)

        def algebra_for(data: Observations, covariance: Covariance, structures: int) -> FitAlgebra:
            method = self.method.for_search(data, structures + _structures(known))
            return _with_known(method.sampled(data, covariance), known)

        return Search(data, self.space, self.limits, self.nugget, seeds, algebra_for)

    def _finished(
        self, search: Search, chosen: Refined, data: Observations, reduction: Reduction, known: Covariance | None = None
    ) -> Fitted:
        """Fit the chosen model closely, to all the data."""
        chart = chosen.chart
        start = replace(chosen.covariance, kernels=chart.tidy(chosen.covariance.kernels))
        method = self.method.for_estimation(data, len(start.kernels) + _structures(known))
        algebra = _with_known(method.choose(data, start), known)
        # A thousandth of a standard error on small data, rising to one where steps are dear and errors tiny.
        tolerance = float(np.clip(1e-10 * float(data.observed.sum()) ** 2, 1e-6, 0.5))
        # Outliers that the search set aside may need a far wider nugget than it found.
        starts = [start]
        if search.set_aside:
            starts += self._design_seeds(data)(chart)
        final = refine(algebra, starts, chart, self.nugget, tolerance, label="Likelihood")
        if final.status == "failed":
            raise ModelError("The fitted covariance is not positive definite on all the sites. Use another kernel.")
        if final.status != "converged":
            advice = "Try a simpler kernel" if self.kernels else "Try a transform, or kernel=gx.Exponential()"
            warn(
                f"The likelihood refinement stopped early ({final.status}, after {final.iterations} steps). "
                f"The model is the best that it reached. {advice}{'' if self.nugget else ', or nugget=True'}.",
                ConvergenceWarning,
            )
        errors = standard_errors(final, reduction.loadings)
        return Fitted(final, errors, search.challenges, search.algebra.description, algebra.description)

    def _extended(self, fitted: Fitted, reduction: Reduction) -> Fitted:
        """Return a fit with the redundant responses put back."""
        covariance = reduction.extend(fitted.refined.covariance, self.nugget)
        return replace(fitted, refined=replace(fitted.refined, covariance=covariance))

    def _neighbour_errors(self, data: Observations, covariance: Covariance) -> HeldOut:
        method = self.method.for_search(data, len(covariance.kernels))
        here = evaluate(method.choose(data, covariance), covariance)
        if here.factor is None or here.trend is None:
            return HeldOut.unknown(data)
        return here.factor.neighbour_errors(here.trend)

    def _seeds(self, chart: Chart, gamma: Array) -> list[Covariance]:
        """Return Stage II's estimate moved off the boundary, then starts that rest on the design alone."""
        few = self._targets[:: len(self._targets) // _SEED_BLOCKS + 1]
        stage2 = fit_stage2(few, gamma, chart, nugget=self.nugget, profile=False, rough=True)
        shares = np.maximum(np.append(stage2.gammas[:, 0, 0], stage2.nugget[0, 0]) / gamma[0, 0], _LEAST_SHARE)
        matrices = shares[:, None, None] * clip_spectrum(gamma, _LEAST_EIGENVALUE)
        first = replace(stage2, gammas=matrices[:-1], nugget=matrices[-1] if self.nugget else stage2.nugget)
        return [first, *self._design_starts(chart, gamma)]

    def _design_seeds(self, data: Observations) -> Callable[[Chart], list[Covariance]]:
        """Return the source of starts for values that Stage I has not seen."""
        gamma = pooled_gamma(np.where(data.observed, data.detrended.residuals, np.nan))
        gamma = gamma + np.diag(np.where(gamma.diagonal() > 0, 0.0, FLOOR))
        return lambda chart: self._design_starts(chart, gamma)

    def _design_starts(self, chart: Chart, gamma: Array) -> list[Covariance]:
        gamma, count = clip_spectrum(gamma, _LEAST_EIGENVALUE), len(chart.templates)
        gammas = np.array([(1 - _NUGGET_SHARE) / count * gamma] * count)
        nugget = _NUGGET_SHARE * gamma if self.nugget else np.zeros_like(gamma)
        return [Covariance(self.space, chart.write(guess), gammas, nugget) for guess in chart.guesses(_DESIGN_STARTS)]


def _valid(fit: Refined) -> Refined:
    if not np.isfinite(fit.log_likelihood):
        raise ModelError("No covariance of this kernel is positive definite on these sites. Use another kernel.")
    return fit


def _structures(known: Covariance | None) -> int:
    return 0 if known is None else len(known.kernels)


def _with_known(algebra: FitAlgebra, known: Covariance | None) -> FitAlgebra:
    return algebra if known is None else persistence.WithKnownPart(algebra, known)
