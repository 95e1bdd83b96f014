"""Labelled checks of a fit: variograms and the trend's coefficients."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx._algebra.observations import Observations
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.errors import DataError, ModelError
from gspsx._common.options import count
from gspsx._common.typing import Array, Seed
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._kriging.posterior import Targets
from gspsx._kriging.variogram import variogram
from gspsx._labels.data.model_data import ModelData
from gspsx._labels.targets.places import shaped

# The data leave a coefficient open if more than this fraction of it, which is far above rounding error, lies in the
# null space of the design.
_OPEN_FRACTION = 1e-6
_ESTIMATORS = ("classical", "robust", "cressie")  # the last is gstat's word for the robust one


def variograms(
    model_data: ModelData,
    covariance: Covariance | None,
    bins: Any,
    max_distance: float | None,
    angle: float | None,
    tolerance: float,
    rng: Seed,
    estimator: str = "classical",
    data: Observations | None = None,
) -> xr.Dataset:
    """Return the empirical variograms, and the model's if there is one. ``data`` stand in for the model's own."""
    if not isinstance(estimator, str) or estimator not in _ESTIMATORS:
        raise ModelError(f"estimator must be 'classical' or 'robust', not {estimator!r}.")
    data, space = data or model_data.data, model_data.space
    if space.units:  # distances are shown in the coordinates' own units
        data = replace(data, points=replace(space, units=()).embed(model_data.positions))
    names = list(model_data.spec.responses)
    if len(data.site_rows) < 2:
        raise DataError("Too few sites: a variogram needs at least 2.")
    edges = _bin_edges(bins, max_distance, data.points)
    sector = None if angle is None else _sector(angle, tolerance, space)
    result = variogram(data, edges, covariance, sector, np.random.default_rng(rng), robust=estimator != "classical")
    dims = ("bin", "response", "response_2")
    units = {"units": "km"} if space.sphere else {}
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


def with_counts_drawn(conditioned: Conditioned, rng: Seed) -> Observations:
    """Return the data with one joint draw of the latent values in place of any counts.

    A count's own scatter would swamp a variogram, and the latent means are too smooth. If the model is right, a draw
    given the data is a draw from the model. So its variogram is the model's, and departs where the counts insist.
    """
    model_data, data = conditioned.model_data, conditioned.model_data.data
    if model_data.caveats.counts is None:
        return data
    rows = Targets(model_data.positions, data.design, np.arange(len(data.points)))
    drawn = conditioned.posterior.sample(rows, 1, np.random.default_rng(rng))[0]
    return replace(data, values=np.where(model_data.caveats.is_counted & data.observed, drawn, data.values))


def _bin_edges(bins: Any, max_distance: float | None, points: Array) -> Array:
    """Return the edges that were given, or equal bins, by default out to a third of the data's diagonal."""
    if np.ndim(bins) != 0:
        edges = np.array(bins, dtype=float)
        if max_distance is not None or edges.ndim != 1 or len(edges) < 2 or not (np.diff(edges) > 0).all():
            raise ModelError("bins must be a count, or rising edges that come without max_distance.")
        return edges
    if max_distance is None:
        diagonal = float(np.linalg.norm(np.ptp(points, axis=0)))
        max_distance = diagonal / 3
    if not (isinstance(max_distance, Real) and 0 < max_distance < math.inf):
        raise ModelError(f"max_distance must be a positive number, not {max_distance!r}.")
    return np.linspace(0, max_distance, count(bins, "bins") + 1)


def _sector(angle: float, tolerance: float, space: Space) -> tuple[Array, float]:
    """Return a direction as a unit vector, and the cosine of the widest angle that a pair may make with it."""
    if space.count < 2 or not (math.isfinite(angle) and 0 < tolerance <= 90):
        raise ModelError("A direction needs two coordinates, a finite angle and a tolerance in (0, 90].")
    direction = np.zeros(space.dimensions)
    direction[:2] = special.cosdg(angle), special.sindg(angle)
    return direction, float(special.cosdg(tolerance))


def coefficients(conditioned: Conditioned) -> xr.Dataset:
    """Return the trend's coefficients in the covariates' own units, NaN where the data leave them open."""
    posterior, survey = conditioned.posterior, conditioned.survey
    data = posterior.departures
    terms = conditioned.model_data.basis.names
    N, _, p = data.values.shape
    q = len(terms)
    unscale = _unscaling(conditioned)

    # Least squares took out a first trend, and the posterior holds the correction to it.
    estimate = (data.detrended.coefficients + posterior.trend.coefficients.reshape(N, p, q)) @ unscale.T
    root = posterior.trend.root  # a square root of the coefficients' covariance, for each group
    if posterior.persistent is not None:
        root = np.concatenate([root, posterior.persistent.trend_shift], axis=2)
    error = np.linalg.norm(unscale @ root.reshape(len(data.sizes), p, q, root.shape[2]), axis=-1)

    in_null_space = np.linalg.norm(unscale @ data.detrended.null, axis=-1)
    is_open = in_null_space > _OPEN_FRACTION * np.linalg.norm(unscale, axis=1)
    nan_if_open = np.where(is_open, np.nan, 1.0)[data.group]

    realizations = {} if data.shared else survey.realizations
    sizes: dict[Hashable, int] = {**realizations, "response": p, "term": q}
    reported = slice(1 if data.shared else N)
    variables = {
        "estimate": shaped((estimate * nan_if_open)[reported], sizes),
        "std_error": shaped((error[data.group] * nan_if_open)[reported], sizes),
    }
    labels = survey.realization_coords() if realizations else xr.Coordinates()
    return xr.Dataset(variables, labels.assign(response=list(survey.responses), term=terms))


def _unscaling(conditioned: Conditioned) -> Array:
    """Return the q x q matrix that turns coefficients of the centred, scaled basis into those of the raw terms."""
    basis, space = conditioned.model_data.basis, conditioned.model_data.space
    centre = basis.centre.copy()
    if conditioned.spec.trend == "linear":  # flat coordinates were moved to the space's origin
        on_sphere = conditioned.spec.sphere or ()
        shifts = [0.0 if axis in on_sphere else origin for axis, origin in enumerate(space.origin)]
        centre[1 : 1 + space.count] += shifts
    matrix = np.diag(1 / basis.scale)
    matrix[:1, 1:] = -(centre / basis.scale)[1:]  # the intercept takes up the centring
    return matrix
