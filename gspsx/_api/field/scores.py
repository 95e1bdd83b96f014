"""Held-out predictions beside the values that they predict, and their scores."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from gspsx._common.typing import Array
from gspsx._labels.targets.outputs import attributes
from gspsx._observation.bounds import nearest_allowed
from gspsx._observation.model import TINY_STD, Latent, ObservationModel

_SCORES = {
    "rmse": "root mean squared error",
    "mae": "mean absolute error",
    "crps": "continuous ranked probability score",
    "coverage": "share of values inside their 95% interval",
    "count": "number of values scored",
}


def observed_and_score(dataset: xr.Dataset, name: str, observed: xr.Variable, z: xr.Variable) -> dict[str, xr.Variable]:
    """Return ``r_observed`` and ``r_score``, with their attributes."""
    observed.attrs = attributes(dataset, name, "observed {}")
    z.attrs = {"long_name": f"error of {name} in standard deviations", "units": "1"}
    return {f"{name}_observed": observed, f"{name}_score": z}


def score(
    model: ObservationModel, observed: Array, latent: Latent, mean: Array, variance: Array, estimate: Array
) -> tuple[Array, dict[str, float]]:
    """Return one response's errors in standard deviations, and its scores over those that are not NaN.

    ``observed`` and its ``estimate`` are in the data's units, and the rest on the model's scale. A bound is scored by
    how far the prediction lies on its wrong side, and a value with a known error is allowed that error.
    """
    std = np.sqrt(variance if latent.variances is None else variance + latent.variances)
    allowed = nearest_allowed(latent.values, latent.sides, mean)
    z = (allowed - mean) / np.maximum(std, TINY_STD)
    scored = ~np.isnan(z)
    if not scored.any():
        return z, {**dict.fromkeys(_SCORES, math.nan), "count": 0}
    truth = np.where(latent.sides == 0, observed, model.quantity(allowed))[scored]
    error = estimate[scored] - truth
    return z, {
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": np.abs(error).mean(),
        "crps": model.crps(truth, mean[scored], std[scored]).mean(),
        "coverage": np.mean(np.abs(z[scored]) <= special.ndtri(0.975)),
        "count": len(error),
    }


def along_response(by_response: Sequence[dict[str, float]]) -> dict[str, xr.Variable]:
    """Return each score as a variable along ``response``."""
    return {
        key: xr.Variable("response", [row[key] for row in by_response], {"long_name": meaning})
        for key, meaning in _SCORES.items()
    }
