"""What a fit made of its covariates, in plain sentences."""

from __future__ import annotations

import numpy as np

from gspsx._api.field.trend.gain import Gain
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.errors import listing
from gspsx._labels.data.trend.covariates import LearnedTrend

_MOST_NAMED = 12


def trend_reasons(conditioned: Conditioned, gain: Gain | None) -> list[str]:
    """Return what was learned and what it gained, and where slopes lean on the other realizations."""
    spec, reasons = conditioned.spec, []
    if spec.learned is not None:
        is_counted = np.broadcast_to(conditioned.model_data.caveats.is_counted, len(spec.responses))
        scores = dict(zip(spec.responses, np.where(is_counted, "a log score", "an error"), strict=True))
        reasons += _learned(spec.learned, scores, gain, "km" if spec.sphere else "units of the coordinates")
    for law, prior in zip(spec.slopes, conditioned.data.slopes, strict=True):
        if law.least_scatter is not None:
            count = (prior.holds & conditioned.data.observed.any(axis=1)).any(axis=1).sum()
            reasons.append(
                f"In {count:,} of the {len(prior.holds):,} realizations the data do not determine the slope of "
                f"{listing(law.terms)}, so it leans on the other realizations there."
            )
    return reasons


def _learned(trend: LearnedTrend, scores: dict[str, str], gain: Gain | None, length: str) -> list[str]:
    """``scores`` names what each response is judged by."""
    if gain is None:
        return [f"No covariate is used: none of the {len(trend.kinds)} predicts held-out sites better than chance."]
    errors = [
        f"{name!r} has {score} of {after:.3g} with the covariates and {before:.3g} without ({after / before - 1:+.0%})"
        for (name, score), before, after in zip(scores.items(), gain.before, gain.after, strict=True)
        if before > 0
    ]
    at_sites = f"At held-out sites, {'; '.join(errors)}. The gain is {gain.evidence.found:.1f} standard errors."
    if not gain.evidence.holds:
        return [f"No covariate is used, since they do not beat the fit without them. {at_sites}"]

    reasons = []
    for name, stack in zip(scores, trend.stacks, strict=True):
        used, weights = trend.used_by(stack), ", ".join(f"{each.name} {each.weight:.2f}" for each in stack.learners)
        reasons.append(
            f"The trend of {name!r} is learned from {len(used)} of the {len(trend.kinds)} covariates: "
            f"{listing(used, _MOST_NAMED)}. The learners' weights are: {weights}."
            if used
            else f"No trend is learned for {name!r}: no covariate predicts it better than chance."
        )
    if trend.changing:
        reasons.append(f"The slope of {listing(trend.changing)} changes by realization, as far as each one shows.")
    for name, per_scale in trend.axes.items():
        kind = trend.kinds[name]
        per_unit = per_scale / getattr(kind, "scale", 1.0)
        reasons.append(f"{name!r} also counts as distance: a difference of 1 in it is {per_unit:.3g} {length}.")
    return [*reasons, at_sites]
