"""Labelled checks of a fit: variograms and the trend's coefficients."""

from __future__ import annotations

import math
from collections.abc import Hashable
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx._api.conditioned import Conditioned
from gspsx._common.errors import DataError, ModelError
from gspsx._common.options import count
from gspsx._common.typing import Seed
from gspsx._covariance.covariance import Covariance
from gspsx._kriging.variogram import variogram
from gspsx._labels.model_data import ModelData
from gspsx._labels.places import shaped


def variograms(
    model_data: ModelData,
    covariance: Covariance | None,
    bins: Any,
    max_distance: float | None,
    angle: float | None,
    tolerance: float,
    rng: Seed,
) -> xr.Dataset:
    """Return the empirical variograms, and the model's if there is one."""
    data, space, names = model_data.data, model_data.space, list(model_data.spec.responses)
    if len(data.site_rows) < 2:
        raise DataError("Too few sites: a variogram needs at least 2.")
    if np.ndim(bins) == 0:
        if max_distance is None:
            max_distance = float(np.linalg.norm(np.ptp(data.points, axis=0))) / 3
        if not (isinstance(max_distance, Real) and 0 < max_distance < math.inf):
            raise ModelError(f"max_distance must be a positive number, not {max_distance!r}.")
        edges = np.linspace(0, max_distance, count(bins, "bins") + 1)
    else:
        edges = np.array(bins, dtype=float)
        if max_distance is not None or edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
            raise ModelError("bins must be a count, or rising edges that come without max_distance.")
    sector = None
    if angle is not None:
        if space.count < 2 or not (math.isfinite(angle) and 0 < tolerance <= 90):
            raise ModelError("A direction needs two coordinates, a finite angle and a tolerance in (0, 90].")
        direction = np.zeros(space.dimensions)
        direction[:2] = special.cosdg(angle), special.sindg(angle)
        sector = direction, float(special.cosdg(tolerance))
    result = variogram(data, edges, covariance, sector, np.random.default_rng(rng))
    dims, units = ("bin", "response", "response_2"), {"units": "km"} if space.sphere else {}
    variables = {
        "empirical": (dims, result.empirical, {"long_name": "empirical semivariance"}),
        "distance": (dims, result.distance, {"long_name": "mean distance of the pairs", **units}),
        "count": (dims, result.pairs, {"long_name": "number of pairs"}),
    }
    if covariance is not None:
        variables["model"] = (
            dims,
            result.model,
            {"long_name": "the model's semivariance over the same pairs"},
        )
    coords = {"lower": ("bin", edges[:-1], units), "upper": ("bin", edges[1:], units)}
    return xr.Dataset(variables, {**coords, "response": names, "response_2": names})


def coefficients(own: Conditioned) -> xr.Dataset:
    """Return the trend's coefficients in the covariates' own units, NaN where the data leave them open."""
    data, basis, trend, survey = own.posterior.departures, own.model_data.basis, own.posterior.trend, own.survey
    (N, _, p), q, centre = data.values.shape, len(basis.names), basis.centre.copy()
    if own.spec.trend == "linear":  # flat coordinates were moved to the space's origin
        centre[1:] += [0.0 if i in (own.spec.sphere or ()) else x for i, x in enumerate(own.model_data.space.origin)]
    undo = np.diag(1 / basis.scale)
    undo[:1, 1:] = -(centre / basis.scale)[1:]
    estimate = (data.detrended.coefficients + trend.coefficients.reshape(N, p, q)) @ undo.T
    persistent = own.posterior.persistent
    root = trend.root if persistent is None else np.concatenate([trend.root, persistent.trend_shift], axis=2)
    error = np.linalg.norm(undo @ root.reshape(len(data.sizes), p, q, root.shape[2]), axis=-1)
    outside = np.linalg.norm(undo @ data.detrended.null, axis=-1) > 1e-6 * np.linalg.norm(undo, axis=1)
    known = np.where(outside, np.nan, 1.0)[data.group]
    layers = {} if data.shared else survey.realizations
    sizes: dict[Hashable, int] = {**layers, "response": p, "term": q}
    rows = slice(1 if data.shared else N)
    variables = {
        "estimate": shaped((estimate * known)[rows], sizes),
        "std_error": shaped((error[data.group] * known)[rows], sizes),
    }
    labels = survey.realization_coords() if layers else xr.Coordinates()
    return xr.Dataset(variables, labels.assign(response=list(survey.responses), term=basis.names))
