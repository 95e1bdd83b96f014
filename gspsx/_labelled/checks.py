"""Labelled checks of a fit: cross-validation, variograms and the trend's coefficients."""

from __future__ import annotations

import math
from collections.abc import Hashable
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx._base.errors import DataError, DataWarning, ModelError, warn
from gspsx._base.typing import Array, Seed
from gspsx._labelled.boundary.places import shaped
from gspsx._labelled.conditioned import Conditioned
from gspsx._labelled.model import count
from gspsx._labelled.outputs import attributes, distributions, merge
from gspsx._labelled.prepared import Prepared
from gspsx._numerics import transforms
from gspsx._numerics.covariance import Covariance
from gspsx._numerics.kriging.validation import leave_folds_out, leave_one_out
from gspsx._numerics.kriging.variogram import variogram
from gspsx._numerics.stage1.blocks import RandomBlocks, SpatialBlocks

_SCORES = {
    "rmse": "root mean squared error",
    "mae": "mean absolute error",
    "crps": "continuous ranked probability score",
    "coverage": "share of values inside their 95% interval",
    "count": "number of values scored",
}


def cross_validate(own: Conditioned, folds: Any, leave: str, rng: np.random.Generator) -> xr.Dataset:
    """Return held-out predictions in the data's shape, and scores by response."""
    if leave not in ("site", "response"):
        raise ModelError(f"leave must be 'site' or 'response', not {leave!r}.")
    records, source, powers, data = own.records, own.source, own.frame.powers, own.data
    sets, extra = _folds(own, folds, rng), {}
    if sets is None:
        mean, variance = leave_one_out(own.posterior, leave == "site")
    else:
        mean, variance = leave_folds_out(own.posterior, records.positions, sets, leave == "site")
        number = np.repeat(np.arange(len(sets)), list(map(len, sets)))[np.argsort(np.concatenate(sets))]
        fold = records.restore(np.broadcast_to(number[data.site], mean.shape[:2]))
        extra["fold"] = fold.isel(dict.fromkeys(source.wide, 0))
    unscored = int((np.isnan(mean) & data.observed).sum())
    if unscored:
        warn(
            f"{unscored} value(s) are not scored: without them the data do not determine their trend.",
            DataWarning,
        )

    names, scores = source.responses, []
    normal = {name: (records.restore(mean[..., a]), records.restore(variance[..., a])) for a, name in enumerate(names)}
    variables = distributions(source, powers, normal)
    for a, name in enumerate(names):
        observed, std = records.values[..., a], np.sqrt(variance[..., a])
        z = (data.values[..., a] - mean[..., a]) / np.maximum(std, 1e-150)
        more = {f"{name}_observed": records.restore(observed), f"{name}_score": records.restore(z)}
        more[f"{name}_observed"].attrs = attributes(source, name, "observed {}")
        more[f"{name}_score"].attrs = {"long_name": f"error of {name} in standard deviations", "units": "1"}
        merge(variables, more)
        scored = ~np.isnan(z)
        scores.append(_scores(observed[scored], mean[..., a][scored], std[scored], z[scored], powers.get(name)))
    for (key, meaning), column in zip(_SCORES.items(), zip(*scores, strict=True), strict=True):
        extra[key] = xr.Variable("response", list(column), {"long_name": meaning})
    merge(variables, extra)
    coords = source.dataset.set_coords([*source.coords, *filter(None, [source.realization])]).coords
    coords = coords.to_dataset().drop_vars([*variables, "response"], errors="ignore").copy(deep=True).coords
    return xr.Dataset(variables, coords.assign(response=list(names)))


def _folds(own: Conditioned, folds: Any, rng: np.random.Generator) -> list[Array] | None:
    """Return the sites of each fold, or ``None`` for one site at a time."""
    sites = own.data.points[own.data.site_rows]
    if folds is None or (isinstance(folds, str) and folds == "loo"):
        return None
    if isinstance(folds, Integral):
        if count(folds, "folds", least=2) > len(sites):
            raise ModelError(f"{len(sites)} sites cannot fill {folds} folds.")
        return np.array_split(rng.permutation(len(sites)), int(folds))
    if isinstance(folds, RandomBlocks | SpatialBlocks):
        sets = folds._split(sites, rng)
    elif np.ndim(folds) == 0:
        raise ModelError(
            f"folds must be 'loo', a number, gx.SpatialBlocks(...) or a label for each site, not {folds!r}."
        )
    else:
        sets = own.records.partition(folds, "folds")
    if len(sets) < 2:
        raise ModelError("Cross-validation needs at least 2 folds.")
    return sets


def _scores(observed: Array, mean: Array, std: Array, z: Array, power: float | None) -> tuple[float, ...]:
    if not len(z):
        return (math.nan,) * 4 + (0,)
    error = transforms.backward(mean, power) - observed
    crps = transforms.crps(observed, mean, std, power).mean()
    return (
        np.sqrt(np.mean(error**2)),
        np.abs(error).mean(),
        crps,
        np.mean(np.abs(z) <= special.ndtri(0.975)),
        len(z),
    )


def variograms(
    prepared: Prepared,
    covariance: Covariance | None,
    bins: Any,
    max_distance: float | None,
    angle: float | None,
    tolerance: float,
    rng: Seed,
) -> xr.Dataset:
    """Return the empirical variograms, and the model's if there is one."""
    data, space, names = prepared.data, prepared.space, list(prepared.frame.responses)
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
    data, basis, trend, source = own.data, own.prepared.basis, own.posterior.trend, own.source
    (N, _, p), q, centre = data.values.shape, len(basis.names), basis.centre.copy()
    if own.frame.trend == "linear":  # flat coordinates were moved to the space's origin
        centre[1:] += [0.0 if i in (own.frame.sphere or ()) else x for i, x in enumerate(own.prepared.space.origin)]
    undo = np.diag(1 / basis.scale)
    undo[:1, 1:] = -(centre / basis.scale)[1:]
    estimate = (data.detrended.coefficients + trend.coefficients.reshape(N, p, q)) @ undo.T
    error = np.linalg.norm(undo @ trend.root.reshape(len(data.sizes), p, q, p * q), axis=-1)
    outside = np.linalg.norm(undo @ data.detrended.null, axis=-1) > 1e-6 * np.linalg.norm(undo, axis=1)
    known = np.where(outside, np.nan, 1.0)[data.group]
    layers = {} if data.shared else source.realizations
    sizes: dict[Hashable, int] = {**layers, "response": p, "term": q}
    rows = slice(1 if data.shared else N)
    variables = {
        "estimate": shaped((estimate * known)[rows], sizes),
        "std_error": shaped((error[data.group] * known)[rows], sizes),
    }
    labels = source.realization_coords() if layers else xr.Coordinates()
    return xr.Dataset(variables, labels.assign(response=list(source.responses), term=basis.names))
