"""Cross-validation in the data's shape, with its scores."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx._api.conditioned import Conditioned
from gspsx._common.errors import ConvergenceWarning, DataError, DataWarning, ModelError, collected, warn
from gspsx._common.options import count
from gspsx._common.typing import Array
from gspsx._covariance.process import Process
from gspsx._gsps.blocks import RandomBlocks, SpatialBlocks, split
from gspsx._kriging.validation import has_closed_form, leave_folds_out, leave_one_out
from gspsx._labels.outputs import attributes, distributions, merge
from gspsx._labels.survey import Survey
from gspsx._likelihood import transforms

_DEFAULT_FOLDS = 10  # where one site at a time would be slow
_MOST_REFITS = 30  # sites that are left out one at a time by default, when each takes a fit
# With fewer sites than these, a held-out site has had a real say in the covariance that predicts it.
_FEW_SITES, _FEW_SITES_PER_PARAMETER = 100, 10
_SCORES = {
    "rmse": "root mean squared error",
    "mae": "mean absolute error",
    "crps": "continuous ranked probability score",
    "coverage": "share of values inside their 95% interval",
    "count": "number of values scored",
}


def count_parameters(process: Process) -> int:
    """Return the number of values that fix a process's covariances."""
    total = process.total
    p, matrices = len(total.nugget), len(total.gammas) + (1 if process.persistent is None else 2)
    in_kernels = sum(np.size(k.range) + (0 if k.angle is None else np.size(k.angle)) for k in total.kernels)
    return int(in_kernels) + matrices * p * (p + 1) // 2


def cross_validate(
    own: Conditioned,
    folds: Any,
    leave: str,
    fit_again: Callable[[Survey], Process] | None,
    fitted_parameters: int,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Return held-out predictions in the data's shape, and scores by response."""
    if leave not in ("site", "response"):
        raise ModelError(f"leave must be 'site' or 'response', not {leave!r}.")
    records, survey, powers, data = own.records, own.survey, own.spec.powers, own.data
    sets, extra = _folds(own, folds, fit_again is not None, rng), {}
    if sets is None:
        mean, variance = leave_one_out(own.posterior, leave == "site")
    else:
        messages: list[Warning] = []
        without = None if fit_again is None else partial(_refitted, own, fit_again, messages)
        mean, variance = leave_folds_out(own.posterior, records.positions, sets, leave == "site", without)
        unconverged = [message for message in messages if isinstance(message, ConvergenceWarning)]
        if unconverged:
            warn(f"In {len(unconverged)} of the folds' fits: {unconverged[0]}", ConvergenceWarning)
        number = np.repeat(np.arange(len(sets)), list(map(len, sets)))[np.argsort(np.concatenate(sets))]
        fold = records.restore(np.broadcast_to(number[data.site], mean.shape[:2]))
        extra["fold"] = fold.isel(dict.fromkeys(survey.wide, 0))
    unscored = int((np.isnan(mean) & data.observed).sum())
    if unscored:
        warn(
            f"{unscored} value(s) are not scored: without them the data do not determine their trend.",
            DataWarning,
        )

    names, scores = survey.responses, []
    normal = {name: (records.restore(mean[..., a]), records.restore(variance[..., a])) for a, name in enumerate(names)}
    variables = distributions(survey, powers, normal)
    for a, name in enumerate(names):
        observed, std = records.values[..., a], np.sqrt(variance[..., a])
        z = (data.values[..., a] - mean[..., a]) / np.maximum(std, 1e-150)
        more = {f"{name}_observed": records.restore(observed), f"{name}_score": records.restore(z)}
        more[f"{name}_observed"].attrs = attributes(survey, name, "observed {}")
        more[f"{name}_score"].attrs = {"long_name": f"error of {name} in standard deviations", "units": "1"}
        merge(variables, more)
        scored = ~np.isnan(z)
        scores.append(_scores(observed[scored], mean[..., a][scored], std[scored], z[scored], powers.get(name)))
    for (key, meaning), column in zip(_SCORES.items(), zip(*scores, strict=True), strict=True):
        extra[key] = xr.Variable("response", list(column), {"long_name": meaning})
    merge(variables, extra)
    coords = survey.dataset.set_coords([*survey.coords, *filter(None, [survey.realization])]).coords
    coords = coords.to_dataset().drop_vars([*variables, "response"], errors="ignore").copy(deep=True).coords
    attrs = _attributes(len(data.site_rows), sets, fit_again is not None, fitted_parameters)
    return xr.Dataset(variables, coords.assign(response=list(names)), attrs)


def _refitted(
    own: Conditioned, fit_again: Callable[[Survey], Process], messages: list[Warning], sites: Array, responses: slice
) -> Process:
    """Fit without some responses of some sites. The fit's warnings go to ``messages``."""
    survey, records = own.survey, own.records
    values = records.values.copy()
    values[:, np.isin(records.site, sites), responses] = np.nan
    rest = survey.dataset.assign({name: records.restore(values[..., a]) for a, name in enumerate(survey.responses)})
    with collected() as own_messages:
        try:
            process = fit_again(replace(survey, dataset=rest))
        except DataError as error:
            where = records.name(0, own.data.site_rows[sites[0]])
            raise DataError(f"The data cannot be fitted without the fold that holds {where}. {error}") from error
    messages += own_messages
    return process.within(own.model_data.space)


def _attributes(sites: int, sets: list[Array] | None, refit: bool, fitted_parameters: int) -> dict[str, str]:
    """Say what was done, and whether the scores are likely to flatter."""
    held_out = "one site at a time" if sets is None or len(sets) == sites else f"{len(sets)} folds of sites"
    attrs = {"method": f"{held_out}, with the model {'fitted anew for each' if refit else 'held fixed'}"}
    if fitted_parameters and not refit and sites < max(_FEW_SITES, _FEW_SITES_PER_PARAMETER * fitted_parameters):
        attrs["caution"] = (
            f"These scores are likely to flatter: the covariance's {fitted_parameters} parameters were fitted to all "
            f"{sites} sites, the held-out ones too. Use refit=True for honest scores."
        )
    return attrs


def _folds(own: Conditioned, folds: Any, refit: bool, rng: np.random.Generator) -> list[Array] | None:
    """Return the sites of each fold, or ``None`` for one site at a time in closed form."""
    sites = own.data.points[own.data.site_rows]
    if folds is None or (isinstance(folds, str) and folds == "loo"):
        if not refit and has_closed_form(own.posterior):
            return None
        if folds is not None or len(sites) <= _MOST_REFITS:
            return list(np.arange(len(sites))[:, None])
        folds = _DEFAULT_FOLDS
    if isinstance(folds, Integral):
        if count(folds, "folds", least=2) > len(sites):
            raise ModelError(f"{len(sites)} sites cannot fill {folds} folds.")
        return np.array_split(rng.permutation(len(sites)), int(folds))
    if isinstance(folds, RandomBlocks | SpatialBlocks):
        sets = split(folds, sites, rng)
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
