"""From Stage I's solution to a fitted process: which values each covariance is fitted to, and in what order."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.interface import FitAlgebra, HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.plan import ExactLimits
from gspsx._common.errors import ConvergenceWarning, collected, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Exponential, Kernel
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._covariance.process import Process
from gspsx._gsps.solution import Solution
from gspsx._gsps.stage2 import Target, stage_two
from gspsx._likelihood import persistence, regularised
from gspsx._likelihood.alternation import with_first_pseudo_values, with_pseudo_values
from gspsx._likelihood.degenerate import Reduction, dithered
from gspsx._likelihood.fitter import Draft, Fitted, Fitter, Sample
from gspsx._likelihood.refinement.scoring import Refined, standard_errors
from gspsx._likelihood.refinement.starts import Starts, residual_covariance
from gspsx._likelihood.selection.emulation import MAP_DIMENSIONS
from gspsx._likelihood.selection.evidence import Evidence, design_effect
from gspsx._likelihood.selection.own_kernels import want_own_kernels
from gspsx._observation.outliers import DistrustRule
from gspsx._observation.pseudo import Caveats, PseudoData, Sweeps

_LEAST_COUNT_VARIANCE = 0.25  # of a latent field at the start. The first guesses of rare events hardly vary.
# The gain in log likelihood that is worth another round. Pseudo-values hold a fit near the model that made them, so a
# round promises far less than is left. On a few hundred rare counts, the usual gain leaves the variance 15% short.
_GAIN_PER_COUNT = 1e-5
# Counts' pseudo-values are found in turn with two fields, until neither's variance moves by this share of their sum.
_SETTLED, _MOST_ROUNDS, _ROUGH_SWEEPS = 0.02, 20, Sweeps(tolerance=0.02)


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


class _Fields(NamedTuple):
    """The fitted covariances of the responses that no others determine."""

    own: Fitted
    fitted_to: Observations
    persistent: Fitted | None = None
    design_effect: float = 1.0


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
        return replace(
            self, data=self.data.of_responses(chosen), solution=None, caveats=self.caveats.of_responses(chosen)
        )

    def unrefined(self) -> Estimate:
        """Return Stage II's estimate."""
        if self.kernels is not None:
            parameterisation = Parameterisation(self.kernels, self.space, self.limits)
            return Estimate.unrefined(self.stage_two(parameterisation), parameterisation)
        best = self._fitter.unrefined(Sample(self.data, lambda parameterisation: [self.stage_two(parameterisation)]))
        return Estimate(best)

    def refined(self, persistent: bool | None) -> Estimate:
        """Return the estimate of greatest restricted likelihood. ``persistent=None`` lets the data decide."""
        draft = self._first_draft()
        if self.caveats:
            draft = self._with_pseudo_values(draft)
        evidence = self._evidence_of_persistence(draft) if persistent is None else None
        is_persistent = persistent if evidence is None else evidence.holds
        fields = self._fit_both_fields(draft) if is_persistent else self._fit_own_field(draft)
        return Estimate(
            own=self._for_all_responses(fields.own, fields.design_effect),
            persistent=None if fields.persistent is None else self._for_all_responses(fields.persistent),
            persistence=evidence,
            design_effect=fields.design_effect,
            redundant=self._reduction.redundant,
            is_regularised=self._fitter.is_regularised,
            wants_own=self._wants_own(fields),
        )

    def _wants_own(self, fields: _Fields) -> Array:
        """Return which responses are worth a fit of their own.

        An emulator's errors are far below the tolerance within which a response counts as redundant.
        """
        wants = np.full(self.data.responses, self.of_inputs)
        if self.kernels is None and self.data.responses > 1 and not self._fitter.has_counts:
            wants[self._reduction.kept] = want_own_kernels(
                fields.fitted_to, fields.own.refined, self.nugget, self.of_inputs
            )
        return wants

    def _first_draft(self) -> Draft:
        """Fit the values as they are, less what would leave the likelihood without a maximum."""
        data = self._reduction.restrict(self.data)
        if self._fitter.has_counts:  # as they stand, sparse counts are all noise
            data = with_first_pseudo_values(data, self.caveats, self._starts.gamma.diagonal())
        elif (
            self.nugget and not self._fitter.of_inputs
        ):  # an emulator is to pass through a quadratic, down to its floor
            data = dithered(data, self.space)
        return self._fitter.draft(self._fitter.sample(data, self._starts))

    def _with_pseudo_values(self, draft: Draft) -> Draft:
        """Put pseudo-values in place of those that are not to be taken as they are, and fit again."""
        fitter = self._fitter
        if fitter.has_counts:
            return self._settled(draft.fit)
        caveats, starts = (
            self.caveats.of_responses(self._reduction.kept),
            self._starts.from_design(draft.fit.parameterisation),
        )
        data, _ = with_pseudo_values(draft.data, caveats, draft.fit, starts, self.nugget, fitter.choice, fitter.ascend)
        return fitter.new_draft(data)

    def _settled(self, fit: Refined) -> Draft:
        """Return counts' pseudo-values with a model that is fitted to them. Their spread says nothing of its size."""
        fitter = self._fitter
        fine = _GAIN_PER_COUNT * float(self.data.observed.sum())

        def ascend(
            algebra: FitAlgebra, starts: list[Covariance], model: Parameterisation, nugget: bool, tolerance: float
        ) -> Refined:
            return fitter.ascend(algebra, starts, model, nugget, min(tolerance, fine))

        data, covariance = with_pseudo_values(self.data, self.caveats, fit, [], self.nugget, fitter.choice, ascend)
        return Draft(fitter.sample(data, self._starts), replace(fit, covariance=covariance))

    def _evidence_of_persistence(self, draft: Draft) -> Evidence | None:
        """Test for a persistent field, if one could be fitted."""
        data = draft.data
        # With many responses, the approximation that a large persistent field needs is too slow to take unasked.
        is_large = len(data.site_rows) * data.responses > ExactLimits().persistent_slots
        if (self._fitter.is_regularised and is_large) or not persistence.mostly_recurs(self._each_copy(data)[0]):
            return None
        held_out = self._fitter.neighbour_errors(draft.sample, draft.fit.covariance)
        return max(map(persistence.evidence_of_persistence, self._each_copy(data), self._of_each_copy(held_out)))

    def _each_copy(self, data: Observations) -> list[Observations]:
        """Return the data of each copy, which has a persistent field of its own. All have the same gaps."""
        if self.copies == 1:
            return [data]
        return [data.realizations(chosen) for chosen in np.split(np.arange(len(data.values)), self.copies)]

    def _of_each_copy(self, held_out: HeldOut) -> list[HeldOut]:
        return list(map(HeldOut, *(np.split(part, self.copies) for part in held_out)))

    def _fit_own_field(self, draft: Draft) -> _Fields:
        """Fit one covariance to the values."""
        own = self._fitter.finish(draft)
        if self._fitter.has_counts and own.refined.parameterisation is not draft.fit.parameterisation:
            draft = self._settled(own.refined)  # the pseudo-values were those of the model that has lost
            own = replace(self._fitter.close_fit(*draft), challenges=own.challenges, compared_on=own.compared_on)
        if len(draft.data.values) == 1:
            return _Fields(own, draft.data)
        held_out = self._fitter.neighbour_errors(draft.sample, own.covariance)
        return _Fields(own, draft.data, design_effect=design_effect(draft.data, held_out))

    def _fit_both_fields(self, draft: Draft) -> _Fields:
        """Fit the realizations' own covariance to the departures from the sites' means, and then m's to the means."""
        data, (means, departures) = draft.data, self._separated(draft)
        if self._fitter.has_counts:
            data, means, departures = self._settled_under_both(data, means, departures)
        own = self._fitter.finish(departures)
        held_out = self._fitter.neighbour_errors(departures.sample, own.covariance)
        of_means, error = self._draft_of_means(data, means, own.covariance, held_out)
        # A response may have no persistent part, and m's covariance must still factor.
        persistent = self._fitter.finish(of_means).with_more_nugget(np.diag(FLOOR * error.variances))
        return _Fields(own, departures.data, persistent, design_effect(departures.data, held_out))

    def _settled_under_both(
        self, data: Observations, means: list[Array], departures: Draft
    ) -> tuple[Observations, list[Array], Draft]:
        """Return counts' pseudo-values that suit both fields, their means at the sites, and the departures' draft.

        Those that suit one field alone know nothing of a site's other realizations. Their departures are taken from
        a draw of m: those from the sites' means are only nearly right, and presence then gains variance each round.
        """
        fitter, last = self._fitter, np.zeros(1)
        pseudo = PseudoData(self.data, self.caveats, departures.fit.covariance.variances, _ROUGH_SWEEPS, DistrustRule())
        for _ in range(_MOST_ROUNDS):
            own = departures.fit.covariance
            of_means, _ = self._draft_of_means(data, means, own, fitter.neighbour_errors(departures.sample, own))
            process = Process(own, of_means.fit.covariance)
            variances = np.array([own.variances, of_means.fit.covariance.variances])
            if (np.abs(variances - last) < _SETTLED * variances.sum(axis=0)).all():
                return data, means, departures
            with collected():  # the field's own sweeps say whether they converge
                pseudo.settle(partial(self._value_errors, process))
            data, last = pseudo.data, variances
            copies, cheap = self._each_copy(data), fitter.choice.for_search(data, own.structures)
            means = [persistence.site_means(copy, own, cheap) for copy in copies]
            values = np.concatenate([persistence.less_a_draw(copy, process, fitter.choice) for copy in copies])
            departures = fitter.new_draft(replace(data, values=values))
        warn(
            f"The variances behind the counts still moved after {_MOST_ROUNDS} rounds. Try persistent=False.",
            ConvergenceWarning,
        )
        return data, means, departures

    def _value_errors(self, process: Process, data: Observations, wanted: Array) -> HeldOut:
        """Predict each wanted value from all the others of its copy, under a process with a persistent field."""
        copies = zip(self._each_copy(data), np.split(wanted, self.copies), strict=True)
        found = [persistence.value_errors(*copy, process, self._fitter.choice) for copy in copies]
        return HeldOut(*map(np.concatenate, zip(*found, strict=True)))

    def _separated(self, draft: Draft) -> tuple[list[Array], Draft]:
        """Return each copy's means at the sites, and the draft for the departures from them.

        With gaps the means need the departures' covariance, so the two are found in turn, twice.
        """
        data, covariance = draft.data, draft.fit.covariance
        for _ in range(1 if len(data.occupied) == 1 else 2):
            cheap = self._fitter.choice.for_search(data, covariance.structures)
            copies = self._each_copy(data)
            means = [persistence.site_means(copy, covariance, cheap) for copy in copies]
            values = np.concatenate([each.values for each in map(persistence.departures, copies, means)])
            # A response that never changes departs by nothing at all.
            departures = self._fitter.new_draft(dithered(replace(data, values=values), self.space))
            covariance = departures.fit.covariance
        return means, departures

    def _draft_of_means(
        self, data: Observations, means: list[Array], own: Covariance, held_out: HeldOut
    ) -> tuple[Draft, Covariance]:
        """Return the draft for the sites' means, and their errors' covariance. The rest is of the departures."""
        copies, errors = self._each_copy(data), self._of_each_copy(held_out)
        error = persistence.error_of_means(copies[0], own, errors[0])
        values = persistence.as_realizations(list(map(persistence.means_as_data, copies, means, errors)))
        # The regularised fit takes no known part, so it leaves the means' errors in m, which errs on the safe side.
        known = None if self._fitter.is_regularised else error
        return self._fitter.new_draft(dithered(values, self.space) if self.nugget else values, known), error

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
            choice = (
                replace(choice, algebra="exact") if choice.plan(self.data.responses).is_exact(self.data, 1) else choice
            )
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
        )

    @cached_property
    def _reduction(self) -> Reduction:
        return Reduction.of(self.data) if self.caveats.counts is None else Reduction.none(self.data.responses)

    @cached_property
    def _targets(self) -> list[Target]:
        return [] if self.solution is None else self.solution.targets()

    @cached_property
    def _starts(self) -> Starts:
        if self.caveats.counts is not None:
            return Starts(
                residual_covariance(self.data) + _LEAST_COUNT_VARIANCE * np.diag(self.caveats.is_counted), self.nugget
            )
        if self.solution is None:
            return Starts.without_stage_one(self._reduction.restrict(self.data), self.nugget)
        kept = self._reduction.kept
        return Starts(self.solution.gamma[np.ix_(kept, kept)], self.nugget, self._targets)
