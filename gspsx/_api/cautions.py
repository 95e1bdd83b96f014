"""What a user should know about the data of a fit, in sentences."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._api.conditioned import Conditioned
from gspsx._common.errors import listing
from gspsx._labels.model_data import ModelData
from gspsx._likelihood import transforms
from gspsx._likelihood.outliers import find_outliers

_OUTLIERS_NAMED = 3
_FAR_FROM_ZERO = 4  # standard deviations


def outliers(conditioned: Conditioned) -> list[str]:
    """Name the values that their neighbours flatly contradict."""
    posterior, records = conditioned.posterior, conditioned.records
    held_out = posterior.neighbour_errors
    found = find_outliers(posterior.data, held_out)
    if not len(found):
        return []
    named = []
    for realization, row, a in found[:_OUTLIERS_NAMED]:
        name, index = conditioned.spec.responses[a], (realization, row, a)
        expected = transforms.backward(
            posterior.data.values[index] - held_out.errors[index], conditioned.spec.powers.get(name)
        )
        named.append(
            f"{name!r} is {records.values[index]:.6g} at {records.name(realization, row)}, "
            f"where its neighbours suggest {expected:.4g}"
        )
    more = f"; and {len(found) - len(named)} more" if len(found) > len(named) else ""
    return [
        f"{len(found)} value(s) look like outliers: {'; '.join(named)}{more}. They are kept, so they pull the map "
        "and widen its intervals. Set a mistaken value to NaN; skewed data may need a transform."
    ]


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
