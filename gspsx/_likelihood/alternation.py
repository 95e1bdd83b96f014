"""Find pseudo-values for a fit. They need a covariance and it needs them, so the two are found in turn."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from gspsx._algebra.choice import AlgebraChoice, pick_realizations
from gspsx._algebra.held_out import leave_each_value_out
from gspsx._algebra.interface import Algebra, HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Trend
from gspsx._common.errors import ConvergenceWarning, collected, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._likelihood.fitter import Fitter
from gspsx._likelihood.refinement.scoring import Refined
from gspsx._observation.outliers import DistrustRule
from gspsx._observation.pseudo import Caveats, PseudoData, Sweeps

_MOST_ROUNDS = 12
_ROUGH = 0.02  # the tolerance of the sweeps, which moves no parameter by more than a few percent of its error
_WORTH_A_ROUND = 0.05  # a gain in log likelihood
# Counts' pseudo-values hold a fit near the model that made them, so a round promises far less than is left. On a few
# hundred rare counts, the usual gain leaves the variance 15% short. So they get a finer tolerance, and more rounds.
_GAIN_PER_COUNT = 1e-5
_MOST_COUNT_ROUNDS = 40
_MATERIAL_GAIN = 3  # tolerances. A last round that gains less is as good as settled.


def with_first_pseudo_values(data: Observations, caveats: Caveats, variances: Array) -> Observations:
    """Return the data with the pseudo-values that each value would get on its own."""
    return PseudoData(data, caveats, variances, Sweeps(), DistrustRule()).data


def with_pseudo_values(
    data: Observations, caveats: Caveats, first: Refined, seeds: Sequence[Covariance], fitter: Fitter
) -> tuple[Observations, Covariance]:
    """Return the data with pseudo-values that suit the model ``first`` once it has been fitted to them, and that fit.

    At such a pair the pseudo-values' likelihood has the same gradient as the bounds' own.
    """
    covariance, model, choice = first.covariance, first.parameterisation, fitter.choice
    most_rounds, tolerance = _MOST_ROUNDS, _WORTH_A_ROUND
    if fitter.has_counts:
        tolerance = min(tolerance, _GAIN_PER_COUNT * float(data.observed.sum()))
        most_rounds = _MOST_COUNT_ROUNDS
    sweeps, distrust = Sweeps(tolerance=_ROUGH), DistrustRule()
    everything = PseudoData(data, caveats, covariance.variances, sweeps, distrust)
    chosen = pick_realizations(everything.data)
    pseudo = everything
    if len(chosen) < len(data.values):
        pseudo = PseudoData(
            data.realizations(chosen), caveats.realizations(chosen), covariance.variances, sweeps, distrust
        )
    algebra = _cheap_algebra(pseudo.data, covariance, choice)
    is_unsettled = False
    with collected():  # the field's own sweeps say whether they converge
        for number in range(most_rounds):
            pseudo.settle(_leaving_out(algebra, covariance))
            # Outliers may have left the first fit with nothing but a nugget, from which no ascent finds its way.
            starts = [covariance, *seeds] if caveats.robust and number < 2 else [covariance]
            fit = fitter.ascend(algebra.with_values(pseudo.data), starts, model, fitter.nugget, tolerance)
            if fit.status == "failed" or (fit.iterations == 1 and len(starts) == 1):
                break
            covariance = fit.covariance
        else:
            if fitter.has_counts:  # the last round again, to see whether it takes a step for a material gain
                material = _MATERIAL_GAIN * tolerance
                again = fitter.ascend(algebra.with_values(pseudo.data), starts, model, fitter.nugget, material)
                is_unsettled = again.iterations > 1
        if pseudo is not everything:
            everything.settle(_leaving_out(_cheap_algebra(everything.data, covariance, choice), covariance))
    if is_unsettled:
        warn(
            f"The covariance behind the counts still gained likelihood after {most_rounds} rounds, so its variance "
            "may be off. Try a simpler kernel, or fewer responses at once.",
            ConvergenceWarning,
        )
    return everything.result, covariance


def _cheap_algebra(data: Observations, covariance: Covariance, choice: AlgebraChoice) -> Algebra:
    choice = choice.for_search(data, covariance.structures)
    # A sample of the conditionals fixes one trend, but not one for each realization.
    return choice.sampled(data, covariance) if len(data.values) == 1 else choice.choose(data, covariance)


def _leaving_out(algebra: Algebra, covariance: Covariance) -> Callable[[Observations, Array], HeldOut]:
    def leave_out(data: Observations, wanted: Array) -> HeldOut:
        with covariance.factoring():
            factor = algebra.with_values(data).factor(covariance)
            return leave_each_value_out(data, factor, Trend.fit(data, factor.moments), wanted)

    return leave_out
