"""Held-out predictions beside the values that they predict, and their scores."""

from __future__ import annotations

import math
from collections.abc import Container, Sequence

import numpy as np
import xarray as xr
from scipy import special

from gspsx._common.typing import Array
from gspsx._labels.targets.classes import Classes
from gspsx._labels.targets.outputs import attributes
from gspsx._observation.model import ObservationModel, Seen

_SCORES = {
    "rmse": "root mean squared error",
    "mae": "mean absolute error",
    "crps": "continuous ranked probability score",
    "coverage": "share of values inside their 95% interval",
    "count": "number of values scored",
    "log_score": "minus the mean log predictive probability, or density",
    "brier": "mean squared error of the probability, over all the trials",
}


def observed_and_score(dataset: xr.Dataset, name: str, observed: xr.Variable, z: xr.Variable) -> dict[str, xr.Variable]:
    """Return ``r_observed`` and ``r_score``, with their attributes."""
    observed.attrs = attributes(dataset, name, "observed {}")
    z.attrs = {"long_name": f"error of {name} in standard deviations", "units": "1"}
    return {f"{name}_observed": observed, f"{name}_score": z}


def score(
    model: ObservationModel,
    seen: Seen,
    mean: Array,
    variance: Array,
    estimate: Array,
    rng: np.random.Generator | None = None,
) -> tuple[Array, dict[str, float]]:
    """Return one response's errors as normal scores, and its scores over the values that have a prediction.

    The ``estimate`` is in the data's units, and ``mean`` and ``variance`` are on the model's scale.
    """
    scored, z = ~np.isnan(seen.latent.values + mean + variance), np.full(mean.shape, np.nan)
    if not scored.any():
        return z, {**dict.fromkeys(("rmse", "mae", "crps", "coverage", "log_score"), math.nan), "count": 0}
    truth, z[scored], proper_scores = model.compare(seen.take(scored), mean[scored], variance[scored], rng)
    error = estimate[scored] - truth
    return z, {
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": np.abs(error).mean(),
        "coverage": np.mean(np.abs(z[scored]) <= special.ndtri(0.975)),
        "count": len(error),
        **proper_scores,
    }


def with_class_scores(result: xr.Dataset, classes: Classes) -> xr.Dataset:
    """Return a cross-validation with the outputs and the scores of a class response in place of its indicators'.

    The Brier score adds up the classes' squared errors, and so runs from 0 to 2. Scores of distances are NaN.
    """
    probability, presence = classes.probability(result), classes.stacked(result, "_observed")
    errors = (probability - presence).values
    scored = ~np.isnan(errors).any(axis=-1)
    own: dict[str, float] = {"count": int(scored.sum())}
    if scored.any():
        own["log_score"] = -np.log(probability.values[scored][presence.values[scored] == 1]).mean()
        own["brier"] = np.square(errors[scored]).sum(axis=-1).mean()
    outputs = classes.predictions(result) | {"_observed": (classes.likeliest(presence), "observed class of {}")}
    first, *others = (each.title for each in classes.indicators)
    result = classes.replaced(result, outputs).drop_sel(response=others)
    is_first = result.response == first
    for key in _SCORES:
        if key in result and result[key].dims == ("response",):
            result[key] = result[key].copy(data=np.where(is_first, own.get(key, math.nan), result[key]))
    return result.assign_coords(response=np.where(is_first, classes.response, result.response))


def along_response(by_response: Sequence[dict[str, float]], taken: Container[str]) -> dict[str, xr.Variable]:
    """Return each score that any response has, as a variable along ``response``.

    The log score gives way if its name is ``taken``, as it is by the errors of a response called "log".
    """
    return {
        key: xr.Variable("response", [row.get(key, math.nan) for row in by_response], {"long_name": meaning})
        for key, meaning in _SCORES.items()
        if any(key in row for row in by_response) and not (key == "log_score" and key in taken)
    }
