"""Cross-validation in the data's shape, with its scores."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.field import scores
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.errors import ConvergenceWarning, DataError, DataWarning, ModelError, collected, warn
from gspsx._common.options import count
from gspsx._common.typing import Array
from gspsx._covariance.process import Process
from gspsx._covariance.sets import independent_sets, touched
from gspsx._gsps.blocks import RandomBlocks, SpatialBlocks, split
from gspsx._kriging.posterior import Prediction, Targets
from gspsx._kriging.validation import has_closed_form, leave_folds_out, leave_one_out
from gspsx._labels.cf.metadata import credited
from gspsx._labels.contents import ModelContents
from gspsx._labels.data.model_data import Specification
from gspsx._labels.data.survey import Survey
from gspsx._labels.targets.classes import Classes
from gspsx._labels.targets.outputs import Distribution, merge, output_variables

_DEFAULT_FOLDS = 10  # where one site at a time would be slow
_MOST_REFITS = 30  # sites that are left out one at a time by default, when each takes a fit
# With fewer sites than these, a held-out site has had a real say in the covariance that predicts it.
_FEW_SITES = 100
_FEW_SITES_PER_PARAMETER = 10


def count_parameters(process: Process) -> int:
    """Return the number of values that fix a process's covariances."""
    total = process.total
    in_kernels = 0
    for kernel in total.kernels:
        in_kernels += np.size(kernel.range)
        if kernel.angle is not None:
            in_kernels += np.size(kernel.angle)
    sizes = touched(total).sum(axis=1).tolist()  # of the gammas, without their zeros
    for covariance in filter(None, (process.covariance, process.persistent)):
        sizes += [len(each.responses) for each in independent_sets(covariance)]  # of the nugget's blocks
    return in_kernels + sum(size * (size + 1) // 2 for size in sizes)


def cross_validate(
    conditioned: Conditioned,
    folds: Any,
    leave: str,
    fit_again: Callable[[Survey], ModelContents] | None,
    refit: bool,
    fitted_parameters: int,
    rng: np.random.Generator,
) -> xr.Dataset:
    """Return held-out predictions in the data's shape, and scores by response.

    ``fit_again`` gives the model of each fold: all of it with ``refit``, and otherwise its learned trend.
    """
    if leave not in ("site", "response"):
        raise ModelError(f"leave must be 'site' or 'response', not {leave!r}.")
    survey, data = conditioned.survey, conditioned.data
    parts = [slice(None)] if leave == "site" else _each_response(conditioned.spec)
    # The closed form leaves out a site or one value, and a class's indicators would give each other away.
    is_closed = fit_again is None and len(parts) in (1, data.responses) and has_closed_form(conditioned.posterior)
    sets = _folds(conditioned, folds, is_closed, rng)
    if sets is None:
        mean, variance = leave_one_out(conditioned.posterior, leave == "site" or len(parts) < data.responses)
        fold_variable = {}
    else:
        mean, variance = _predict_folds(conditioned, sets, parts, fit_again)
        fold_variable = {"fold": _fold_numbers(conditioned, sets, mean.shape[:2])}
    unscored = int((np.isnan(mean) & data.observed).sum())
    if unscored:
        warn(f"{unscored} value(s) are not scored: without them the data do not determine their trend.", DataWarning)

    variables, summary = _scored_predictions(conditioned, mean + conditioned.model_data.offset, variance, rng)
    merge(variables, {**fold_variable, **summary})
    attrs = _attributes(len(data.site_rows), sets, refit, fitted_parameters)
    result = credited(xr.Dataset(variables, _result_coords(survey, list(variables)), attrs), survey.dataset)
    for classes in Classes.among(conditioned.spec.observation):
        result = scores.with_class_scores(result, classes)
    return result


def _each_response(spec: Specification) -> list[slice]:
    """Return where each response lies among the values. One of classes spans its indicators."""
    return [slice(numbers[0], numbers[-1] + 1) for numbers in map(spec.numbers_of, spec.as_given)]


def _predict_folds(
    conditioned: Conditioned, sets: list[Array], parts: list[slice], fit_again: Callable[[Survey], ModelContents] | None
) -> tuple[Array, Array]:
    """Return each fold's means and variances given the other folds. One warning covers all the unconverged fits."""
    messages: list[Warning] = []
    plan = conditioned.posterior.plan.for_parts(conditioned.posterior.data, conditioned.covariance)

    def predict_without(rows: Array, responses: slice) -> Prediction:
        with collected() as own_messages:
            own = conditioned if fit_again is None else _refitted(conditioned, fit_again, rows, responses)
            targets = Targets(own.model_data.positions[rows], own.data.design[:, rows], rows)
            mean, variance = own.without(rows, responses, plan).predict(targets)
        messages.extend(own_messages)
        shift = own.model_data.offset - conditioned.model_data.offset  # of a trend that was learned again
        return Prediction(mean + np.broadcast_to(shift, own.data.values.shape)[:, rows], variance)

    mean, variance = leave_folds_out(conditioned.data, sets, parts, predict_without)
    unconverged = [message for message in messages if isinstance(message, ConvergenceWarning)]
    if unconverged:
        warn(f"In {len(unconverged)} of the folds' fits: {unconverged[0]}", ConvergenceWarning)
    return mean, variance


def _fold_numbers(conditioned: Conditioned, sets: list[Array], shape: tuple[int, ...]) -> xr.Variable:
    """Return the number of each site's fold, laid out as the data are. ``shape`` is (realizations, rows)."""
    in_fold_order = np.repeat(np.arange(len(sets)), [len(sites) for sites in sets])
    by_site = in_fold_order[np.argsort(np.concatenate(sets))]
    by_record = conditioned.records.restore(np.broadcast_to(by_site[conditioned.data.site], shape))
    return by_record.isel(dict.fromkeys(conditioned.survey.wide, 0))


def _scored_predictions(
    conditioned: Conditioned, mean: Array, variance: Array, rng: np.random.Generator
) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """Return the predictions, observations and errors in the data's shape, and the scores along ``response``."""
    records, survey = conditioned.records, conditioned.survey
    scored: dict[str, xr.Variable] = {}
    by_name, by_response = {}, []
    for a, (name, model) in enumerate(zip(survey.responses, conditioned.spec.observation, strict=True)):
        seen, own_mean, own_variance = conditioned.seen(a), mean[..., a], variance[..., a]
        by_name[name] = Distribution.of_normal(records.restore(own_mean), records.restore(own_variance), model)
        estimate = model.estimate(own_mean, np.sqrt(own_variance))
        z, row = scores.score(model, seen, own_mean, own_variance, estimate, rng)
        shown = {key: records.restore(values) for key, values in model.as_observed(seen).items()}
        merge(scored, scores.observed_and_score(survey.quantities, name, shown.pop("observed"), records.restore(z)))
        for key, variable in shown.items():
            variable.attrs = {"long_name": f"{key} of {name}"}
            merge(scored, {f"{name}_{key}": variable})
        by_response.append(row)
    variables = output_variables(survey.quantities, by_name)
    merge(variables, scored)
    return variables, scores.along_response(by_response, variables)


def _result_coords(survey: Survey, taken: list[str]) -> xr.Coordinates:
    """Return a copy of the data's coordinates, less those whose names the result takes, and with ``response``."""
    names = list(survey.coords)
    if survey.realization:
        names.append(survey.realization)
    labels = survey.dataset.set_coords(names).coords.to_dataset()
    labels = labels.drop_vars([*taken, "response"], errors="ignore").copy(deep=True)
    return labels.coords.assign(response=list(survey.responses))


def _refitted(
    conditioned: Conditioned, fit_again: Callable[[Survey], ModelContents], rows: Array, responses: slice
) -> Conditioned:
    """Return all the data under a fit without some responses on some rows."""
    survey, records = conditioned.survey, conditioned.records
    values = records.values.copy()
    values[:, rows, responses] = np.nan
    rest = survey.dataset.assign({name: records.restore(values[..., a]) for a, name in enumerate(survey.responses)})
    marks = {}
    if records.sides is not None:  # a bound goes with its value
        for a, name in enumerate(survey.responses):
            marks[name] = f"gspsx_marks_{a}"
            rest[marks[name]] = records.restore(np.where(np.isnan(values[..., a]), 0, records.sides[..., a]))
    try:
        model = fit_again(replace(survey, dataset=rest, quality=replace(survey.quality, censored=marks)))
    except DataError as error:
        where = records.name(0, rows[0])
        raise DataError(f"The data cannot be fitted without the fold that holds {where}. {error}") from error
    return Conditioned(model, survey, conditioned.numerics)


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


def _folds(conditioned: Conditioned, folds: Any, is_closed: bool, rng: np.random.Generator) -> list[Array] | None:
    """Return the sites of each fold, or ``None`` for one site at a time in closed form."""
    sites = conditioned.data.points[conditioned.data.site_rows]
    if folds is None or (isinstance(folds, str) and folds == "loo"):
        if is_closed:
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
        sets = conditioned.records.partition(folds, "folds")
    if len(sets) < 2:
        raise ModelError("Cross-validation needs at least 2 folds.")
    return sets
