"""Choose a model: start from one isotropic exponential, and keep it until a challenger proves better.

A challenger is smoother, or anisotropic, or has a second structure. It must raise the likelihood by more than its
parameters cost, and it must predict held-out sites better than the model that it would replace (see ``evidence``).

A computer model's inputs are no map, and there the plain model is no safer than a smooth one. So the models of
``emulation`` come first, and the likeliest is taken as it is.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._algebra.interface import FitAlgebra, HeldOut
from gspsx._algebra.observations import Observations
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, clip_spectrum
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Kernel, Spherical
from gspsx._covariance.kernels.base import family_of
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._likelihood.refinement.scoring import Refined, evaluate, refine
from gspsx._likelihood.refinement.starts import residual_covariance
from gspsx._likelihood.regularised import refine_regularised
from gspsx._likelihood.selection import candidates, emulation
from gspsx._likelihood.selection.candidates import FAMILIES, Candidate
from gspsx._likelihood.selection.evidence import (
    ONE_STANDARD_ERROR,
    TWO_STANDARD_ERRORS,
    Evidence,
    by_site,
    design_effect,
    error_gains,
    weigh,
)

_SITES_PER_PARAMETER = 10  # that a new structure needs before it is worth a try: the usual rule for a regression
# A gain in log likelihood, after costs, that Kass and Raftery call very strong (odds of 150 to 1). Squared errors are
# a blunt test on a hundred sites, so they then only have to agree by one standard error.
_DECISIVE = 5.0
_ELONGATED = 3.0  # a ratio of the sites' sides, above which the ranges may be as unlike


_ANOTHER_PEAK = 1.0  # a smaller gain in log likelihood is the same peak, climbed a little further
_LEAST_EIGENVALUE = 0.01  # of the correlations between responses, in a start


class Effort(NamedTuple):
    """How closely a model is fitted while it is only compared."""

    tolerance: float  # in log likelihood
    most_steps: int


_EXACT_EFFORT = Effort(0.03, 40)
_APPROXIMATE_EFFORT = Effort(0.15, 15)  # large data rank models by wide margins


class Challenge(NamedTuple):
    """How a challenger did against the model of the moment."""

    challenger: Parameterisation
    incumbent: Parameterisation
    likelihood_gain: float  # with repeats counted once, and less the cost of the added parameters
    evidence: Evidence | None  # None if the likelihood alone decided
    adopted: bool = False


@dataclass
class Search:
    """The state of one search."""

    data: Observations
    space: Space
    limits: RangeLimits
    nugget: bool
    starts: Callable[[Parameterisation], list[Covariance]]  # Stage II's estimate, then starts from the design alone
    algebra_for: Callable[[Covariance, int], FitAlgebra]  # for an anisotropy and a number of structures
    is_regularised: bool = False  # for many responses, which have one structure
    of_inputs: bool = False  # whether the coordinates are a computer model's inputs, each spanning 1
    borrowed: Sequence[Kernel] = ()  # other responses' kernels, which may suit this one

    def __post_init__(self) -> None:
        self.challenges: list[Challenge] = []
        self._design_effect = 1.0

    def given(self, kernels: Sequence[Kernel]) -> Refined:
        """Fit one model, from Stage II and from the design: Stage II may end where the likelihood is flat."""
        parameterisation = Parameterisation(kernels, self.space, self.limits)
        first, *others = self.starts(parameterisation)
        self.algebra = self.algebra_for(first, len(kernels))
        # Along one range the best start shows the best peak. With more parameters, two ascents are safer.
        starts = [[first], others] if len(parameterisation.parameters) > 1 and others else [[first, *others]]
        return self._best(self._fit([Candidate(parameterisation, each) for each in starts]))

    def unrefined(self) -> Refined:
        """Choose among the isotropic kernels at their Stage-II estimates, by likelihood."""
        families = [*FAMILIES, Spherical()] if self.space.dimensions <= Spherical.max_dimensions else FAMILIES
        charts = [Parameterisation([family], self.space, self.limits) for family in families]
        estimates = [self.starts(parameterisation)[0] for parameterisation in charts]
        self.algebra = self.algebra_for(estimates[0], 1)
        plain, *others = fits = [
            Refined(estimate, parameterisation, evaluate(self.algebra, estimate).log_likelihood, "not refined")
            for parameterisation, estimate in zip(charts, estimates, strict=True)
        ]
        best = max(fits, key=lambda fit: fit.log_likelihood)
        for fit in others:
            gain = fit.log_likelihood - plain.log_likelihood
            self.challenges.append(
                Challenge(fit.parameterisation, plain.parameterisation, gain, None, adopted=fit is best)
            )
        return best

    def automatic(self, plain: Refined) -> Refined:
        """Return the chosen model, given a fit of one isotropic exponential."""
        self.algebra = self.algebra_for(plain.covariance, 1)
        self._adopt(plain)
        if self.of_inputs and self._try_emulators():
            return self.incumbent
        self._try_smoothness_and_anisotropy()
        if not self.is_regularised:
            self._try_a_second_structure()
        return self.incumbent

    def _try_emulators(self) -> bool:
        """Adopt the likeliest of the emulators, if it is likelier than the plain model. Return whether it was."""
        plain, gamma = self.incumbent, clip_spectrum(residual_covariance(self.data), _LEAST_EIGENVALUE)
        few_ranges = [emulation.with_kernel(plain.parameterisation, each, gamma, self.nugget) for each in self.borrowed]
        if self.space.count > 1:
            few_ranges.append(emulation.with_one_range(plain.parameterisation, gamma, self.nugget))
        fits = self._with_a_range_each(gamma)
        fits += self._fit(few_ranges, against=max(fits, key=self._merit))
        fits.sort(key=self._merit, reverse=True)
        best = fits[0]
        if self.space.count <= emulation.MAP_DIMENSIONS and not emulation.is_noise_free(best.covariance, gamma):
            return False
        is_likelier = self._merit(best) > self._merit(plain)
        for fit in fits:
            gain, adopted = self._merit(fit) - self._merit(plain), is_likelier and fit is best
            self.challenges.append(Challenge(fit.parameterisation, plain.parameterisation, gain, None, adopted))
        if is_likelier:
            self._adopt(best)
        return is_likelier

    def _with_a_range_each(self, gamma: Array) -> list[Refined]:
        """Fit ever rougher families with a range for each input, for as long as the likelihood rises."""
        (best,) = self._fit([emulation.first_try(self.incumbent.parameterisation, gamma, self.nugget)])
        if not math.isfinite(best.log_likelihood):
            return [best]
        for _ in range(self.space.count):
            probed = [evaluate(self.algebra, probe) for probe in emulation.probes(best)]
            start = max(probed, key=lambda each: each.log_likelihood)
            if start.log_likelihood < best.log_likelihood - _DECISIVE:
                break
            last, best = best, self._best([best, *self._fit([Candidate(best.parameterisation, [start.covariance])])])
            if best.log_likelihood < last.log_likelihood + _ANOTHER_PEAK:
                break
        fits = [best]
        while challengers := emulation.rougher(fits[-1], gamma, self.nugget):
            fits += self._fit(challengers, against=fits[-1])
            if fits[-1].log_likelihood <= fits[-2].log_likelihood:
                break
        return [emulation.without_idle_inputs(fit, self.algebra) for fit in fits]

    def _try_smoothness_and_anisotropy(self) -> None:
        """Try both. Whichever wins, try the other again on top of it."""
        if not self._challenge([*self._smoother(), *self._anisotropic()]):
            return
        if self.incumbent.parameterisation.templates[0].anisotropy == "isotropic":
            self._challenge(self._anisotropic())
        else:
            self._challenge(self._smoother())

    def _try_a_second_structure(self) -> None:
        """Try one with the first's anisotropy and then, if the likelihood likes it, with an anisotropy of its own."""
        additions = candidates.with_second_structure(self.incumbent)
        if len(self.data.site_rows) < _SITES_PER_PARAMETER * self._added_parameters(additions[0].parameterisation):
            return
        self._adopt(self.incumbent, structures=2)
        grown = self._best(self._fit(additions, against=self.incumbent))
        promising = self._merit(grown) > self._merit(self.incumbent)
        self._challenge([grown])
        if promising and self.space.count > 1:
            self._challenge(self._fit([candidates.with_own_anisotropy(grown)], against=self.incumbent))

    def _smoother(self) -> list[Refined]:
        """Fit ever smoother families, for as long as the likelihood rises."""
        fits, last = [], self.incumbent
        while challengers := candidates.smoother(last):
            fits += self._fit(challengers, against=last)
            if self._merit(fits[-1]) <= self._merit(last):
                break
            last = fits[-1]
        return fits

    def _anisotropic(self) -> list[Refined]:
        """Fit each kind of anisotropy."""
        # From a round start, an ascent may not find ranges that differ by orders of magnitude.
        is_stretched = self.limits.sides.max() > _ELONGATED * self.limits.sides.min() or self.space.count > 2
        challengers = [
            candidates.anisotropic(self.incumbent, kind)
            for kind in candidates.anisotropies(self.space, self.data.points)
        ]
        if not (is_stretched and challengers):
            return self._fit(challengers, against=self.incumbent)
        (parameterisation, starts), *rotated = challengers
        (axes,) = self._fit([Candidate(parameterisation, [*starts, *self.starts(parameterisation)])], self.incumbent)
        return [axes, *self._fit([candidates.turned_from(axes, each) for each in rotated], against=self.incumbent)]

    def _challenge(self, fits: Sequence[Refined]) -> bool:
        """Adopt the likeliest of the challengers that prove better. Return whether there was one."""
        incumbent, winner = self.incumbent, None
        for fit in sorted(fits, key=self._merit, reverse=True):
            gain, evidence = self._merit(fit) - self._merit(incumbent), None
            if gain > 0:
                evidence = self._evidence(fit, decisive=gain > _DECISIVE)
            if winner is None and evidence is not None and evidence.holds:
                winner = fit
            self.challenges.append(
                Challenge(fit.parameterisation, incumbent.parameterisation, gain, evidence, adopted=fit is winner)
            )
        if winner is not None:
            self._adopt(winner)
        return winner is not None

    def _evidence(self, fit: Refined, decisive: bool) -> Evidence:
        """Weigh a challenger's errors at held-out sites against the incumbent's."""
        pairs = zip(self._incumbent_errors, self._site_errors(fit.covariance)[1], strict=False)
        gains = by_site(self.data, np.sum([error_gains(self.data, *pair) for pair in pairs], axis=0))
        # Some needle joins a few sites by chance, so the risk is shared among all that could have been drawn.
        before, after = (candidates.orientations(each.covariance, self.data.points) for each in (self.incumbent, fit))
        risk = (ONE_STANDARD_ERROR if decisive else TWO_STANDARD_ERRORS) / max(after / before, 1.0)
        # A matrix that is not needed lies on the edge of its cone, where only half of its entries are free to move.
        in_kernels, in_matrices = np.subtract(
            self._parameters(fit.parameterisation), self._parameters(self.incumbent.parameterisation)
        )
        return weigh(gains, in_kernels + in_matrices / 2, risk)

    def _adopt(self, fit: Refined, structures: int | None = None) -> None:
        """Make a model the one to beat, on the algebra that challengers with so many structures will have."""
        before = self.algebra.approximation
        self.algebra = self.algebra_for(fit.covariance, structures or len(fit.parameterisation.templates))
        if self.algebra.approximation != before:  # the fit's peak is that of another likelihood
            (fit,) = self._fit([Candidate(fit.parameterisation, [fit.covariance])])
        log_likelihood, self._incumbent_errors = self._site_errors(fit.covariance)
        self.incumbent = replace(fit, log_likelihood=log_likelihood)
        self._design_effect = design_effect(self.data, self._incumbent_errors[0])

    def _site_errors(self, covariance: Covariance) -> tuple[float, list[HeldOut]]:
        here = evaluate(self.algebra, covariance)
        if here.factor is None or here.trend is None:
            return -math.inf, [HeldOut.unknown(self.data)]
        return here.log_likelihood, here.factor.site_errors(here.trend)

    def _fit(self, challengers: Sequence[Candidate], against: Refined | None = None) -> list[Refined]:
        """Fit candidates side by side. One that plainly will not beat another's merit is abandoned."""
        is_exact = self.algebra.approximation is None
        effort = _EXACT_EFFORT if is_exact else _APPROXIMATE_EFFORT
        tolerance = effort.tolerance * self._design_effect

        ascend = refine_regularised if self.is_regularised else refine

        def fit(candidate: Candidate) -> Refined:
            parameterisation, starts = candidate
            to_beat = -math.inf
            if against is not None:
                to_beat = (self._merit(against) + self._cost(parameterisation)) * self._design_effect
            return ascend(self.algebra, starts, parameterisation, self.nugget, tolerance, to_beat, effort.most_steps)

        if not is_exact:  # its own partitions keep every core busy, which unequal fits do not
            return [fit(challenger) for challenger in challengers]
        return tasks.run(fit, challengers, label="Comparing models")

    def _best(self, fits: Sequence[Refined]) -> Refined:
        return max(fits, key=lambda fit: fit.log_likelihood)

    def _merit(self, fit: Refined) -> float:
        """Return the log likelihood, with repeated evidence counted once, less the cost of the parameters."""
        return fit.log_likelihood / self._design_effect - self._cost(fit.parameterisation)

    def _cost(self, parameterisation: Parameterisation) -> float:
        """Return what a model's parameters cost in log likelihood.

        The kernels' are picked from many local maxima, and cost what BIC asks. Matrices enter linearly and are held
        inside a cone, so their entries cost what AIC asks. Hurvich and Tsai's term for few sites comes on top.
        """
        in_kernels, in_matrices = self._parameters(parameterisation)
        sites, per_response = len(self.data.site_rows), in_kernels + len(parameterisation.templates) + int(self.nugget)
        spare = sites - self.data.design.shape[2] - per_response - 1
        few_sites = per_response * (per_response + 1) / max(spare, 1)
        return in_kernels * math.log(sites) / 2 + in_matrices + few_sites

    def _parameters(self, parameterisation: Parameterisation) -> tuple[int, int]:
        """Return the number in the kernels, where a first family that was chosen is one, and in the matrices."""
        p, matrices = self.data.responses, len(parameterisation.templates) + int(self.nugget)
        usual = (FAMILIES[0], FAMILIES[-1]) if self.of_inputs else (FAMILIES[0],)
        chosen_family = family_of(parameterisation.templates[0]) not in usual
        return len(parameterisation.parameters) + int(chosen_family), matrices * p * (p + 1) // 2

    def _added_parameters(self, parameterisation: Parameterisation) -> int:
        return sum(self._parameters(parameterisation)) - sum(self._parameters(self.incumbent.parameterisation))
