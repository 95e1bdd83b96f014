"""Held-out predictions beside the values that they predict, and their scores."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy import special

from gspsx._common.typing import Array
from gspsx._labels.targets.outputs import attributes
from gspsx._observation import transforms

_LEAST_STD = 1e-150  # keeps a standard deviation of zero from dividing an error
_SCORES = {
    "rmse": "root mean squared error",
    "mae": "mean absolute error",
    "crps": "continuous ranked probability score",
    "coverage": "share of values inside their 95% interval",
    "count": "number of values scored",
}


def standard_errors(values: Array, mean: Array, std: Array) -> Array:
    """Return the errors in standard deviations. All three are on the model's scale."""
    return (values - mean) / np.maximum(std, _LEAST_STD)


def nearest_allowed(values: Array, sides: Array, mean: Array) -> Array:
    """Return the values, with each bound moved to its prediction if that lies on the right side of it."""
    return np.where(sides * (mean - values) > 0, mean, values)


def observed_and_score(dataset: xr.Dataset, name: str, observed: xr.Variable, z: xr.Variable) -> dict[str, xr.Variable]:
    """Return ``r_observed`` and ``r_score``, with their attributes."""
    observed.attrs = attributes(dataset, name, "observed {}")
    z.attrs = {"long_name": f"error of {name} in standard deviations", "units": "1"}
    return {f"{name}_observed": observed, f"{name}_score": z}


def score(
    observed: Array, estimate: Array, mean: Array, std: Array, z: Array, transform: transforms.Transform
) -> dict[str, float]:
    """Score one response, where z is not NaN. The first two are in the data's units, and the rest on the model's."""
    scored = ~np.isnan(z)
    if not scored.any():
        return {**dict.fromkeys(_SCORES, math.nan), "count": 0}
    error = (estimate - observed)[scored]
    return {
        "rmse": np.sqrt(np.mean(error**2)),
        "mae": np.abs(error).mean(),
        "crps": transforms.crps(observed[scored], mean[scored], std[scored], transform).mean(),
        "coverage": np.mean(np.abs(z[scored]) <= special.ndtri(0.975)),
        "count": len(error),
    }


def along_response(by_response: Sequence[dict[str, float]]) -> dict[str, xr.Variable]:
    """Return each score as a variable along ``response``."""
    return {
        key: xr.Variable("response", [row[key] for row in by_response], {"long_name": meaning})
        for key, meaning in _SCORES.items()
    }
