"""Fill gaps with a field's predictions, where there is no record long enough to teach a network."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.field.model import Model
from gspsx._api.fitting.fit import fit
from gspsx._api.result import contents_of
from gspsx._common.errors import DataError, collected
from gspsx._common.typing import Array
from gspsx._covariance.kernels import Exponential
from gspsx._labels.cf.timeline import as_times, days
from gspsx._labels.convert import flatten
from gspsx._labels.data.series import SeriesRoles
from gspsx._network.calibration import PRIOR_IN_GAPS, covering_factor

Estimates = dict[str, tuple[xr.Variable, xr.Variable]]  # each response's estimate and standard deviation

_TIME, _GAP = "gspsx_time", "gspsx_gap"
_LEAST_TIMES = 3  # for a range in time
_MOST_COMPARED = 5000  # values. More are dense images, in which a cloud's gap is best seen from the days around it.
_HIDDEN_AT_RANDOM = 0.1
# Kriging so many gaps takes minutes. One exponential needs few neighbours, and so does it in a third of the time.
_MANY_GAPS = 100_000
_FOR_MANY_GAPS = {"kernel": Exponential(anisotropy="axes"), "neighbors": 20}
_ROUNDS = 3  # of cutting out gaps. Each cuts every third step, so that the steps beside it are as they were.
_MOST_SCORED = 10_000  # cut-out values in a round


def by_field(dataset: xr.Dataset, options: dict[str, Any]) -> Estimates:
    """Fit a field, and predict the whole dataset. The result is as lazy as the data."""
    field = fit(dataset, **options)
    survey = contents_of(field).survey
    if survey.realization is None:
        predicted = field.predict(dataset, progress=options.get("progress"))
    else:  # each row of a long table is predicted in its own realization
        labels = dataset[survey.realization]
        rows = xr.Variable(labels.dims, labels.values)
        predicted = field.predict(dataset.drop_vars(survey.realization)).sel({survey.realization: rows})
    return {
        name: (_never_negative(predicted[name].variable, dataset.variables[name]), predicted[f"{name}_std"].variable)
        for name in survey.responses
    }


def _never_negative(estimate: xr.Variable, given: xr.Variable) -> xr.Variable:
    """Return an estimate that is nowhere negative, unless a given value is."""
    return estimate.where((estimate >= 0) | estimate.isnull() | (given < 0).any(), 0.0)


def by_short_record(
    dataset: xr.Dataset, roles: SeriesRoles, where: xr.Variable | None, options: dict[str, Any]
) -> Estimates:
    """Fill a few steps with time as one more coordinate, or as realizations if that fills cut-out gaps better."""
    values = dataset[list(roles.responses)]
    options = options | {"coords": roles.coords, "responses": roles.responses, "geographic": roles.sphere is not None}
    if roles.time is None or dataset[roles.time].size < _LEAST_TIMES:
        return by_field(dataset, options)
    if sum(values.count().values()) <= _MOST_COMPARED and not _time_helps(dataset, roles, options):
        return by_field(dataset, options)
    return _in_space_and_time(dataset, roles, where, options)


def _time_helps(dataset: xr.Dataset, roles: SeriesRoles, options: dict[str, Any]) -> bool:
    first = dataset.variables[roles.responses[0]]
    hidden = first.isnull().roll({roles.step_dims[0]: 1}) | (
        np.random.default_rng(0).random(first.shape) < _HIDDEN_AT_RANDOM
    )
    rest = dataset.assign({name: dataset[name].where(~hidden) for name in roles.responses})

    def log_error(estimates: Estimates) -> float:
        errors = [abs(dataset.variables[name] - estimates[name][0]).where(hidden) for name in roles.responses]
        return sum(float(np.log(error.mean())) for error in errors)

    rest = rest.assign({marks: dataset[marks].where(~hidden, False) for marks in roles.censored.values()})
    with collected():
        try:
            apart = by_field(rest, options)
            together = _in_space_and_time(rest, roles, hidden, options, calibrate=False)
        except DataError:  # too little was left to judge by
            return False
    # Separate realizations can say nothing of a step with no value.
    has_empty_step = any(bool(dataset[name].isnull().all(roles.site_dims).any()) for name in roles.responses)
    return has_empty_step or log_error(together) < log_error(apart)


def _in_space_and_time(
    dataset: xr.Dataset, roles: SeriesRoles, where: xr.Variable | None, options: dict[str, Any], calibrate: bool = True
) -> Estimates:
    times = days(as_times(dataset[roles.time].to_index()))
    dataset = dataset.assign_coords({_TIME: (roles.step_dims[0], times)}).compute()
    coords = (*roles.coords, _TIME)
    sizes = dict(dataset[roles.responses[0]].sizes)
    gaps = np.any([np.isnan(flatten(dataset.variables[name], sizes).astype(float)) for name in roles.responses], axis=0)
    if where is not None:
        gaps &= flatten(where, sizes)
    if gaps.sum() > _MANY_GAPS:
        options = options | _FOR_MANY_GAPS
    options = options | {"coords": coords}
    field = fit(dataset, **options)
    predicted = field.predict(_targets(dataset, coords, sizes, gaps), progress=options.get("progress"))
    factors = (
        _factors_on_std(field.model, dataset, roles, options) if calibrate else dict.fromkeys(roles.responses, 1.0)
    )

    def spread(name: str) -> xr.Variable:
        result = np.full(len(gaps), np.nan)
        result[gaps] = predicted[name].values
        return xr.Variable(tuple(sizes), result.reshape(tuple(sizes.values())))

    return {
        name: (_never_negative(spread(name), dataset.variables[name]), factors[name] * spread(f"{name}_std"))
        for name in roles.responses
    }


def _targets(dataset: xr.Dataset, coords: Sequence[str], sizes: dict[Hashable, int], cells: Array) -> xr.Dataset:
    """Return some cells of the flattened dataset as a list of places."""
    return xr.Dataset(coords={name: (_GAP, flatten(dataset.variables[name], sizes)[cells]) for name in coords})


def _factors_on_std(model: Model, dataset: xr.Dataset, roles: SeriesRoles, options: dict[str, Any]) -> dict[str, float]:
    """Return the factors by which the model's intervals cover gaps that are cut from the known values.

    The fit learns most from a value's nearest neighbours, and a cloud hides just those.
    """
    sizes = dict(dataset[roles.responses[0]].sizes)
    conditions = {key: options[key] for key in ("neighbors", "censored") if key in options}
    scores: dict[str, list[float]] = {name: [] for name in roles.responses}
    for turn in range(_ROUNDS):
        hidden = {name: _cut_out(dataset, roles, name, turn) for name in roles.responses}
        flat = {name: flatten(mask, sizes) for name, mask in hidden.items()}
        cells = np.flatnonzero(np.any(list(flat.values()), axis=0))
        if not len(cells):
            continue
        cells = np.sort(np.random.default_rng(0).permutation(cells)[:_MOST_SCORED])
        rest = dataset.assign({name: dataset[name].where(~mask) for name, mask in hidden.items()})
        try:
            with collected():  # the fit has given the warnings about these data
                found = model.condition(rest, **conditions).predict(
                    _targets(dataset, model.coords, sizes, cells), progress=False
                )
        except DataError:  # too little was left to judge by
            continue
        for name in roles.responses:
            errors, std = (
                flatten(dataset.variables[name], sizes)[cells] - found[name].values,
                found[f"{name}_std"].values,
            )
            scored = flat[name][cells] & (std > 0)
            scores[name].extend(errors[scored] / std[scored])
    return {name: covering_factor(np.array(own), PRIOR_IN_GAPS) for name, own in scores.items()}


def _cut_out(dataset: xr.Dataset, roles: SeriesRoles, name: str, turn: int) -> xr.Variable:
    """Return the exact values that lie, in this turn's steps, under the gaps of the step half a record away."""
    values, dim = dataset.variables[name], roles.step_dims[0]
    steps = dataset.sizes[dim]
    in_turn = xr.Variable(dim, np.arange(steps) % _ROUNDS == turn)
    hidden = values.notnull() & values.isnull().roll({dim: steps // 2}) & in_turn
    return hidden & (dataset.variables[roles.censored[name]] == 0) if name in roles.censored else hidden
