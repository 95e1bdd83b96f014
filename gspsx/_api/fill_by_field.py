"""Fill gaps with a field's predictions, where there is no record long enough to teach a network."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.fit import fit
from gspsx._api.result import contents_of
from gspsx._common.errors import DataError, collected
from gspsx._covariance.kernels import Exponential
from gspsx._labels.convert import flatten
from gspsx._labels.series import SeriesRoles
from gspsx._labels.timeline import as_times, days

Estimates = dict[str, tuple[xr.Variable, xr.Variable]]  # each response's estimate and standard deviation

_TIME, _GAP = "gspsx_time", "gspsx_gap"
_LEAST_TIMES = 3  # for a range in time
_MOST_COMPARED = 5000  # values. More are dense images, in which a cloud's gap is best seen from the days around it.
_HIDDEN_AT_RANDOM = 0.1
# Kriging so many gaps takes minutes. One exponential needs few neighbours, and so does it in a third of the time.
_MANY_GAPS = 100_000
_FOR_MANY_GAPS = {"kernel": Exponential(anisotropy="axes"), "neighbors": 20}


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
            together = _in_space_and_time(rest, roles, hidden, options)
        except DataError:  # too little was left to judge by
            return False
    # Separate realizations can say nothing of a step with no value.
    has_empty_step = any(bool(dataset[name].isnull().all(roles.site_dims).any()) for name in roles.responses)
    return has_empty_step or log_error(together) < log_error(apart)


def _in_space_and_time(
    dataset: xr.Dataset, roles: SeriesRoles, where: xr.Variable | None, options: dict[str, Any]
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
    targets = xr.Dataset(coords={name: (_GAP, flatten(dataset.variables[name], sizes)[gaps]) for name in coords})
    predicted = field.predict(targets, progress=options.get("progress"))

    def spread(name: str) -> xr.Variable:
        result = np.full(len(gaps), np.nan)
        result[gaps] = predicted[name].values
        return xr.Variable(tuple(sizes), result.reshape(tuple(sizes.values())))

    return {
        name: (_never_negative(spread(name), dataset.variables[name]), spread(f"{name}_std"))
        for name in roles.responses
    }
