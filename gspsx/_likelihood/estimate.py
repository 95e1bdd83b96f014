"""From Stage I's solution to a fitted process: which values each covariance is fitted to, and in what order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Exponential, Kernel
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._covariance.process import Process
from gspsx._gsps.solution import Solution
from gspsx._gsps.stage2 import Target, stage_two
from gspsx._likelihood import regularised
from gspsx._likelihood.alternation import with_pseudo_values
from gspsx._likelihood.counts import CountSteps
from gspsx._likelihood.degenerate import Reduction, dithered
from gspsx._likelihood.fitter import Draft, Fitted, Fitter, Sample
from gspsx._likelihood.refinement.scoring import Refined, standard_errors
from gspsx._likelihood.refinement.starts import Starts
from gspsx._likelihood.selection.emulation import MAP_DIMENSIONS
from gspsx._likelihood.selection.evidence import Evidence, design_effect
from gspsx._likelihood.selection.own_kernels import want_own_kernels
from gspsx._likelihood.two_fields import Fields, Separated, TwoFields
from gspsx._observation.pseudo import Caveats


@dataclass(frozen=True)
class Estimate:
    """What a fit found for some responses that share their kernels."""

    own: Fitted  # the covariance of each realization's own field
    persistent: Fitted | None = None
    persistence: Evidence | None = None  # for a persistent field, if it was looked for
    design_effect: float = 1.0
    redundant: Sequence[int] = ()  # the responses that others determine
    is_regularised: bool = False
    wants_own: Array | bool = False  # which responses those kernels suit badly

    @classmethod
    def unrefined(cls, stage2: Covariance, parameterisation: Parameterisation) -> Estimate:
        """Return the estimate that ends at Stage II."""
        return cls(Fitted(Refined(stage2, parameterisation, np.nan, "not refined")))

    @property
    def process(self) -> Process:
        """The final estimate."""
        return Process(self.own.covariance, None if self.persistent is None else self.persistent.covariance)

    def widening(self) -> Array | None:
        """Work out the factor on each response's standard deviations, if any needs one."""
        factors = np.ones(1) if self.own.calibrate is None else self.own.calibrate()
        if (factors == 1).all():
            return None
        # Responses that determine one another do so in their draws too only if they share one factor.
        return np.full(self.own.covariance.responses, factors.mean()) if self.redundant else factors


@dataclass(frozen=True, eq=False)
class _MeasurementSteps:
    """The steps of a fit to measurements, whose pseudo-values are found once. ``CountSteps`` has those for counts."""

    fitter: Fitter
    data: Observations
    caveats: Caveats
    starts: Starts

    def draft(self) -> Draft:
        """Return a rough fit, with pseudo-values in place of the values that are not to be taken as they are."""
        fitter, data = self.fitter, self.data
        # An emulator is to pass through a quadratic, down to its floor.
        if fitter.nugget and not fitter.of_inputs:
            data = dithered(data, fitter.space)
        first = fitter.draft(fitter.sample(data, self.starts))
        if not self.caveats:
            return first
        seeds = self.starts.from_design(first.fit.parameterisation)
        data, _ = with_pseudo_values(first.data, self.caveats, first.fit, seeds, fitter)
        return fitter.new_draft(data)

    def finish(self, draft: Draft) -> tuple[Fitted, Sample]:
        """Return the close fit of one field, and the values that it was fitted to."""
        return self.fitter.finish(draft), draft.sample

    def separated(self, draft: Draft, two_fields: TwoFields) -> Separated:
        """Return the values split between two fields."""
        return two_fields.separated(draft)


@dataclass(frozen=True, eq=False)
class Estimator:
    """Estimates the covariance of standardised data. ``kernels=None`` chooses them."""

    data: Observations
    space: Space
    limits: RangeLimits
    solution: Solution | None  # None if Stage I has not seen just these responses
    kernels: Sequence[Kernel] | None
    nugget: bool
    choice: AlgebraChoice
    caveats: Caveats = field(default_factory=Caveats)
    of_inputs: bool = False  # whether the coordinates are a computer model's inputs
    borrowed: Sequence[Kernel] = ()  # other responses' kernels, which may suit these
    copies: int = 1  # independent fields with one covariance, whose realizations the data hold one after another

    @property
    def algebra_choice(self) -> AlgebraChoice:
        """The algebra of its fits."""
        return self._fitter.choice

    def of_responses(self, chosen: Array) -> Estimator:
        """Return the estimator of some of the responses."""
        caveats = self.caveats.of_responses(chosen)
        nugget = self.nugget and caveats.can_show_nugget
        return replace(self, data=self.data.of_responses(chosen), solution=None, nugget=nugget, caveats=caveats)

    def unrefined(self) -> Estimate:
        """Return Stage II's estimate."""
        if self.kernels is not None:
            parameterisation = Parameterisation(self.kernels, self.space, self.limits)
            return Estimate.unrefined(self.stage_two(parameterisation), parameterisation)
        best = self._fitter.unrefined(Sample(self.data, lambda parameterisation: [self.stage_two(parameterisation)]))
        return Estimate(best)

    def refined(self, persistent: bool | None) -> Estimate:
        """Return the estimate of greatest restricted likelihood. ``persistent=None`` lets the data decide."""
        steps, two_fields = self._steps, TwoFields(self._fitter, self.copies)
        draft = steps.draft()
        evidence = two_fields.evidence(draft) if persistent is None else None
        is_persistent = persistent if evidence is None else evidence.holds
        fields = two_fields.fit(steps.separated(draft, two_fields)) if is_persistent else self._fit_own_field(draft)
        return Estimate(
            own=self._for_all_responses(fields.own, fields.design_effect),
            persistent=None if fields.persistent is None else self._for_all_responses(fields.persistent),
            persistence=evidence,
            design_effect=fields.design_effect,
            redundant=self._reduction.redundant,
            is_regularised=self._fitter.is_regularised,
            wants_own=self._wants_own(fields),
        )

    def _wants_own(self, fields: Fields) -> Array:
        """Return which responses are worth a fit of their own.

        An emulator's errors are far below the tolerance within which a response counts as redundant.
        """
        wants = np.full(self.data.responses, self.of_inputs)
        if self.kernels is None and self.data.responses > 1 and not self._fitter.has_counts:
            wants[self._reduction.kept] = want_own_kernels(
                fields.fitted_to, fields.own.refined, self.nugget, self.of_inputs
            )
        return wants

    def _fit_own_field(self, draft: Draft) -> Fields:
        """Fit one covariance to the values."""
        own, sample = self._steps.finish(draft)
        if len(sample.data.values) == 1:
            return Fields(own, sample.data)
        held_out = self._fitter.neighbour_errors(sample, own.covariance)
        return Fields(own, sample.data, design_effect=design_effect(sample.data, held_out))

    def _for_all_responses(self, fitted: Fitted, effect: float = 1.0) -> Fitted:
        """Put the redundant responses back, and add standard errors that allow for the design effect."""
        if self._fitter.is_regularised:
            errors = regularised.kernel_errors(fitted.refined)
        else:
            errors = standard_errors(fitted.refined, self._reduction.loadings)
        extended = fitted.with_covariance(self._reduction.extend(fitted.covariance, self.nugget))
        return replace(extended, errors=errors * np.sqrt(effect))

    def stage_two(self, parameterisation: Parameterisation, rough: bool = False) -> Covariance:
        """Return Stage II's estimate of a model."""
        assert self.solution is not None
        gamma = self.solution.gamma
        return stage_two(self._targets, gamma, parameterisation, nugget=self.nugget, profile=False, rough=rough)

    @cached_property
    def _fitter(self) -> Fitter:
        is_regularised = regularised.suits(self.data, len(self.kernels or [Exponential()]))
        # The spectral algebra has no quick score in the matrices' entries.
        choice = self.choice if is_regularised else replace(self.choice, spectral=False)
        of_inputs = self.of_inputs and self.kernels is None
        if of_inputs and self.space.count > MAP_DIMENSIONS:
            # Among many inputs the nearest runs say little, so a fit is exact wherever its predictions will be.
            predicts_exactly = choice.plan(self.data.responses).is_exact(self.data, 1)
            if predicts_exactly:
                choice = replace(choice, algebra="exact")
        return Fitter(
            self.space,
            self.limits,
            self.kernels,
            self.nugget,
            choice,
            is_regularised,
            of_inputs,
            self.borrowed,
            np.flatnonzero(self.caveats.is_counted).tolist(),
            () if self.caveats.counts is None else np.flatnonzero(self.caveats.counts.is_presence).tolist(),
        )

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction.none(self.data.responses) if self._fitter.has_counts else Reduction.of(self.data)

    @cached_property
    def _targets(self) -> list[Target]:
        return [] if self.solution is None else self.solution.targets()

    @cached_property
    def _steps(self) -> _MeasurementSteps | CountSteps:
        """The steps in which a fit to counts differs from one to measurements."""
        if self._fitter.has_counts:
            return CountSteps(self._fitter, self.data, self.caveats)
        data, kept = self._reduction.restrict(self.data), self._reduction.kept
        if self.solution is None:
            starts = Starts.without_stage_one(data, self.nugget)
        else:
            starts = Starts(self.solution.gamma[np.ix_(kept, kept)], self.nugget, self._targets)
        return _MeasurementSteps(self._fitter, data, self.caveats.of_responses(kept), starts)
