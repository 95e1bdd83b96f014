"""What a user should know about the data of a fit, in sentences."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.errors import listing
from gspsx._labels.cf.directions import find_directions
from gspsx._labels.data.model_data import ModelData
from gspsx._likelihood.selection.emulation import has_few_runs
from gspsx._observation.bounds import ABOVE, BELOW
from gspsx._observation.outliers import find_outliers

_OUTLIERS_NAMED = 3
_FAR_TAIL = 100  # a mean rate over its median. Half of such a mean comes from the top thousandth of the rate's law.
# Expected events over those that were seen. A strong field's few peaks may be missed, so the ratio is often 1.2.
_OVERSHOOT, _ENOUGH_EVENTS = 1.5, 30
_FAR_FROM_ZERO = 4  # standard deviations
# A response looks censored if so many values are tied at its least, and such a share of them, and so many times as
# many as at any of the next few levels, where rounding alone makes ties too.
_LEAST_TIES, _TIED_SHARE, _TIED_EXCESS, _NEXT_LEVELS = 8, 0.05, 2.0, 3


class _Outlier(NamedTuple):
    realization: int
    row: int
    response: str
    value: float
    suggest: float
    score: float


def _find_outliers(conditioned: Conditioned) -> list[_Outlier]:
    """Return the values that were given a wide error, or else those that their neighbours flatly contradict."""
    posterior, given = conditioned.posterior, conditioned.data
    if conditioned.survey.quality.robust:
        found, (errors, variances) = np.argwhere(conditioned.outlying), posterior.value_errors(conditioned.outlying)
        if len(found):
            assert posterior.data.variances is not None
            variances = variances - posterior.data.variances + (0.0 if given.variances is None else given.variances)
    else:
        errors, variances = _neighbour_errors(conditioned)
        found = find_outliers(posterior.data, HeldOut(errors, variances))
    result, latent = [], given.values + conditioned.model_data.offset
    for realization, row, a in found.tolist():
        name, index = conditioned.spec.responses[a], (realization, row, a)
        suggest = conditioned.spec.observation[a].quantity(latent[index] - errors[index])
        if conditioned.records.sizes is not None:  # a count is set beside a count
            suggest = suggest * conditioned.records.sizes[index]
        score = errors[index] / np.sqrt(variances[index])
        result.append(_Outlier(realization, row, name, conditioned.records.values[index], float(suggest), score))
    return sorted(result, key=lambda outlier: -abs(outlier.score))


def _neighbour_errors(conditioned: Conditioned) -> HeldOut:
    """Return each value less its prediction from the other sites, which is NaN for a bound.

    A count's variance is the one that gives its error the normal score that the count has in the law of a new one.
    """
    posterior, model_data = conditioned.posterior, conditioned.model_data
    of_pseudo_values = posterior.neighbour_errors
    errors = np.where(model_data.caveats.is_exact, of_pseudo_values.errors, np.nan)
    variances = of_pseudo_values.variances.copy()
    for a, model in model_data.caveats.counts or ():
        assert posterior.data.variances is not None
        mean = (posterior.data.values - of_pseudo_values.errors + model_data.offset)[..., a]
        variance, known = (of_pseudo_values.variances - posterior.data.variances)[..., a], ~np.isnan(mean)
        seen = conditioned.seen(a).take(known)
        scores = model.new_counts(seen, mean[known], variance[known]).normal_scores(0.5)
        errors[known, a] = np.copysign(seen.latent.values - mean[known], scores)
        variances[known, a] = np.square(errors[known, a] / np.where(scores == 0, np.nan, scores))
    return HeldOut(errors, variances)


def outlier_table(conditioned: Conditioned) -> pd.DataFrame:
    """Return a row for each outlier, with the labels of its record."""
    table = pd.DataFrame(_find_outliers(conditioned), columns=_Outlier._fields)
    realizations, rows = (table.pop(key).to_numpy(dtype=int) for key in ("realization", "row"))
    labels = conditioned.records.labels(realizations, rows)
    return pd.concat([labels.drop(columns=table.columns, errors="ignore"), table], axis=1)


def outliers(conditioned: Conditioned) -> list[str]:
    """Name the values that their neighbours flatly contradict, unless the fit is robust to them."""
    found = [] if conditioned.survey.quality.robust else _find_outliers(conditioned)
    if not found:
        return []
    named = [
        f"{name!r} is {value:.6g} at {conditioned.records.name(realization, row)}, "
        f"where its neighbours suggest {suggest:.4g}"
        for realization, row, name, value, suggest, _ in found[:_OUTLIERS_NAMED]
    ]
    more = f"; and {len(found) - len(named)} more" if len(found) > len(named) else ""
    advice = "Set a mistaken value to NaN, or fit with robust=True; skewed data may need a transform."
    if all(outlier.response in conditioned.survey.quality.counted for outlier in found):
        advice = "Check each count and what it is out of, and set a mistaken one to NaN."
    return [
        f"{len(found)} value(s) look like outliers: {'; '.join(named)}{more}. They are kept, so they pull the map "
        f"and widen its intervals. {advice}"
    ]


def far_tails(conditioned: Conditioned) -> list[str]:
    """Name the counted responses whose rates vary so widely that their means rest on what the data never show."""
    notes, stds = [], np.sqrt(conditioned.process.total.variances)
    for a, model in conditioned.model_data.caveats.counts or ():
        (mean,), _ = model.moments(np.zeros(1), stds[[a]])
        if mean > _FAR_TAIL * model.quantity(np.zeros(1))[0]:
            notes.append(
                f"The mean rate of {conditioned.spec.responses[a]!r} can be far too large, among zeros and away from "
                f"the data: its log has a standard deviation of {stds[a]:.1f}. Map its median, with quantiles=[0.5], "
                "or give a trend that tells the zeros from the large counts."
            )
    return notes


def overshoots(conditioned: Conditioned) -> list[str]:
    """Name the counted responses whose held-out mean rates would give far more events than were seen."""
    counts, notes = conditioned.model_data.caveats.counts, []
    if counts is None:
        return []
    pseudo, (errors, variances) = conditioned.posterior.data, conditioned.posterior.neighbour_errors
    mean, std = (
        pseudo.values - errors + conditioned.model_data.offset,
        np.sqrt(np.maximum(variances - pseudo.variances, 0)),
    )
    for a, model in counts:
        known = np.isfinite(mean[..., a])
        rates, _ = model.moments(mean[known, a], std[known, a])
        expected, seen = rates @ counts.sizes[known, a], counts.events[known, a].sum()
        if seen >= _ENOUGH_EVENTS and expected > _OVERSHOOT * seen:
            notes.append(
                f"The mean rate of {conditioned.spec.responses[a]!r} would give {expected / seen:.2g} times the events "
                "that were counted, so it is likely too high. If there are excess zeros, fit presence and the positive "
                "counts apart, and multiply the maps. Or map the median, with quantiles=[0.5]."
            )
    return notes


def bounds(model_data: ModelData) -> list[str]:
    """Say which responses look censored and are not marked so, and which marks look the wrong way round."""
    notes, records = [], model_data.records
    for a, name in enumerate(model_data.spec.responses):
        known = ~np.isnan(records.values[..., a]) & (name not in records.survey.quality.counted)
        values = records.values[..., a][known]
        sides = model_data.sides[..., a][known]
        above, exact = values[sides == ABOVE], values[sides == 0]
        if len(above) and len(exact) and np.median(above) < np.median(exact):
            notes.append(
                f"{records.survey.quality.censored[name]!r} is 1 at low values of {name!r}, which says that the truth "
                "lies above them. If they are detection limits, mark them with True or -1."
            )
        levels, counts = np.unique(exact, return_counts=True)
        if len(levels) > 2 and not (sides == BELOW).any():  # two levels are an indicator
            least = max(_LEAST_TIES, _TIED_SHARE * len(exact), _TIED_EXCESS * counts[1 : _NEXT_LEVELS + 1].max())
            if counts[0] >= least:
                advice = "If it is a detection limit, or half of one, give the limit and mark them with censored=."
                if levels[0] == 0:
                    advice = "If it cannot be negative, transform='sqrt' gives predictions a mass at zero."
                tied = f"{counts[0]} of its values are tied at its least, {levels[0]:g}"
                notes.append(f"{name!r} looks censored: {tied}. {advice}")
    return notes


def uncentred(model_data: ModelData) -> list[str]:
    """Say which responses are plainly at odds with a zero mean."""
    values, spec = model_data.data.values, model_data.spec
    far = np.abs(np.nanmean(values, axis=(0, 1))) > _FAR_FROM_ZERO * np.nanstd(values, axis=(0, 1))
    names = [name for name, flagged in zip(spec.responses, far, strict=True) if flagged and spec.trend == "zero"]
    if not names:
        return []
    advice = "Subtract the mean, or use gx.fit with its constant trend."
    return [f"The model's mean is zero, and that of {listing(names)} is far from it. {advice}"]


def unidentified(data: Observations, names: Sequence[str], nugget: bool) -> list[str]:
    """Say which cross-covariances the pattern of gaps leaves open."""
    notes = []
    for a, b in itertools.combinations(range(len(names)), 2):
        first, second, pair = data.masks[..., a], data.masks[..., b], f"{names[a]!r} and {names[b]!r}"
        if not (first.any(axis=1) & second.any(axis=1)).any():
            notes.append(f"{pair} are never in one realization, so the data cannot identify their cross-covariance.")
        elif nugget and not (first & second).any():
            notes.append(
                f"{pair} never share a record, so the data cannot identify their nugget's cross-covariance. "
                "Their structures' cross-covariance rests on nearby sites alone."
            )
    return notes


def few_runs(model_data: ModelData) -> list[str]:
    """Say so if an emulator has too few runs for its inputs."""
    inputs = len(model_data.spec.coords)
    if not (model_data.spec.of_inputs and has_few_runs(model_data.data, inputs)):
        return []
    return [
        f"{len(model_data.data.site_rows)} runs are too few to tell how {inputs} inputs act, so even the intervals "
        "may be far off. About ten runs an input are usual: field.next_sites says where to add some."
    ]


def directions(model_data: ModelData) -> list[str]:
    """Say which responses lie on a circle, of which a field knows nothing."""
    return [
        f"{name!r} is a direction, and a field takes it as a plain number: between {turn * 35 / 36 + start:.3g} and "
        f"{turn / 36 + start:.3g} it predicts about {turn / 2 + start:.3g}, which is the opposite. Fit its sine and "
        "its cosine as two responses, and join their predictions with numpy.arctan2. gx.fill and gx.fit_network do so "
        "by themselves."
        for name, turn, start in find_directions(model_data.records.survey.dataset, model_data.spec.responses)
    ]
