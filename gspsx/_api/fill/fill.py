"""``gx.fill``: the data as they came, with their gaps filled by a network or a field."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._api.fill.by_field import Estimates, by_field, by_short_record
from gspsx._api.fitting.fit import fit
from gspsx._api.network.fit import fit_network, network_of
from gspsx._api.network.network import filled_series
from gspsx._common.errors import DataError, DataWarning, ModelError, collected, listing, warn
from gspsx._common.progress import showing
from gspsx._labels.cf.declared_gaps import without_claims
from gspsx._labels.cf.ragged import Observed, as_long
from gspsx._labels.cf.timeline import IrregularTimes
from gspsx._labels.containers import is_categorical
from gspsx._labels.convert import as_dataset, flatten
from gspsx._labels.data.quality import named_in
from gspsx._labels.data.series import NotANetwork, Series, SeriesRoles
from gspsx._labels.names.other_roles import declared_roles
from gspsx._labels.stations.datasets import as_table, coords_in, is_long, ragged_time
from gspsx._labels.stations.facts import with_sites
from gspsx._labels.stations.table import StationTable, has_times
from gspsx._labels.targets.outputs import attributes

Data = TypeVar("Data", xr.Dataset, xr.DataArray, pd.DataFrame)

_OF_FIELDS, _OF_NETWORKS = (set(inspect.signature(function).parameters) - {"data"} for function in (fit, fit_network))
_TEACHING_VALUES = 12  # in the median series. With fewer, a field fills better than a network does.


def fill(data: Data, where: Any = None, *, sites: pd.DataFrame | None = None, **options: Any) -> Data:
    """Return the data with their gaps filled: the same kind of object, with the same rows and layout.

    A record that is long enough teaches a :class:`Network`, which fills it. Otherwise a field does, as it does given
    an option that only :func:`fit` has. Values that are never negative are not filled with negative ones.

    Parameters
    ----------
    data : Dataset, DataArray or DataFrame
        A table may have any layout of :func:`join_sites`, or a row for each sample.
    where : boolean mask, or the name of one in a dataset, optional
        Which gaps to fill, so that land can stay empty. For a table it has a value for each row or each cell.
    sites : DataFrame, optional
        The stations' coordinates, as for :func:`join_sites`.
    **options
        Those of :func:`fit_network`, or of :func:`fit`.

    Returns
    -------
    Dataset, DataArray or DataFrame
        A dataset, and a table with a column for each response ``r``, gain ``r_std``. It is zero where ``r`` was known.

    Examples
    --------
    >>> import numpy as np, pandas as pd, gspsx as gx
    >>> weather = np.random.default_rng(0).normal(size=(200, 1))
    >>> table = pd.DataFrame(weather + [0, 1, 5], pd.date_range("2020-01-01", periods=200), ["A", "B", "C"])
    >>> table.iloc[7, 2] = np.nan
    >>> print(round(gx.fill(table).C.iloc[7] - table.A.iloc[7], 1))
    5.0
    """
    if unknown := set(options) - _OF_FIELDS - _OF_NETWORKS:
        raise TypeError(f"fill() takes the options of gx.fit_network or gx.fit, and not {listing(sorted(unknown))}.")
    if set(options) - _OF_FIELDS and set(options) - _OF_NETWORKS:
        raise ModelError(
            f"Only a network takes {listing(sorted(set(options) - _OF_FIELDS))}, and only a field takes "
            f"{listing(sorted(set(options) - _OF_NETWORKS))}. Leave one or the other out."
        )
    if isinstance(data, pd.DataFrame):
        return _fill_table(data, where, sites, options)
    dataset = as_dataset(data)
    if sites is not None:
        dataset = with_sites(dataset, sites, options.get("coords"))
    observed = as_long(dataset, options.get("responses"))
    if observed.written:
        filled = _fill_ragged(dataset, observed, where, options)
    else:
        filled = _fill_dataset(dataset, where, options)
    if isinstance(data, xr.Dataset):
        filled = filled.rename({str(name): name for name in data.variables if not isinstance(name, str)})
        return _with_others_as_given(filled, data)
    names = [str(name) for name in dataset.data_vars]
    stacked = [dim for dim in data.dims if dim not in dataset.dims]
    values = filled[names].to_dataarray(stacked[0]) if stacked else filled[names[0]]
    result = data.copy(data=values.transpose(*data.dims).data)
    result.attrs, result.encoding = without_claims(result.attrs), _unpacked(result.encoding)
    return result


def _with_others_as_given(filled: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Put back the variables that were decoded only to be read, such as packed flags, and the categories."""
    given = {}
    for name, array in data.data_vars.items():
        was_filled = f"{name}_std" in filled or str(name).endswith("_std")
        is_plain_number = isinstance(array.dtype, np.dtype) and array.dtype.kind in "fiu" and array.dtype != np.float16
        if not was_filled and (is_plain_number or is_categorical(array.dtype)):
            given[name] = array.variable
    return filled.assign(given)


def _was_filled(name: str, given: xr.Dataset, filled: xr.Dataset) -> bool:
    """Return whether a variable has gained a standard deviation, or a new one in place of its errors."""
    std = f"{name}_std"
    return std in filled and (std not in given or not filled.variables[std].identical(given.variables[std]))


def _fill_ragged(dataset: xr.Dataset, observed: Observed, where: Any, options: dict[str, Any]) -> xr.Dataset:
    """Fill a ragged array as a long table, and return it in its own layout."""
    ((dim, written),) = observed.written.items()
    if not set(options) - _OF_NETWORKS and "time" not in options:
        time = ragged_time(observed.dataset, options.get("coords"))
        options = options if time is None else options | {"time": time}
    filled = _fill_dataset(observed.dataset, where, options)
    row = xr.Variable((dim,), np.maximum(np.cumsum(written) - 1, 0))
    variables = {}
    for name in filled.data_vars:
        if _was_filled(str(name), observed.dataset, filled):
            for output in (name, f"{name}_std"):
                variable = filled.variables[output]
                values = variable.isel({dim: row}).where(xr.Variable((dim,), written))
                variables[output] = xr.Variable(variable.dims, values.data, variable.attrs, variable.encoding)
    return dataset.assign(variables)


def _fill_table(table: pd.DataFrame, where: Any, sites: pd.DataFrame | None, options: dict[str, Any]) -> pd.DataFrame:
    if sites is not None or _holds_records(table, options):
        stations = _station_table(table, sites, options)
        return stations.with_values(_fill_stations(stations, where, options))
    dataset = as_dataset(table)
    if isinstance(where, pd.Series):
        where = where if where.index.equals(table.index) else where.reindex(table.index)
        where = where.to_numpy(dtype=object, na_value=False)
    filled = _fill_dataset(dataset, where, options)
    result = table.copy()
    for position, name in enumerate(map(str, table.columns)):
        if _was_filled(name, dataset, filled):
            if dataset[name].isnull().any():
                result.isetitem(position, filled[name].values)
            result[f"{name}_std"] = filled[f"{name}_std"].values
    return result


def _holds_records(table: pd.DataFrame, options: dict[str, Any]) -> bool:
    """Return whether a table is to be filled as stations over time."""
    return not set(options) - _OF_NETWORKS and (
        options.get("time") is not None or has_times(table, options.get("coords"))
    )


def _station_table(table: pd.DataFrame, sites: pd.DataFrame | None, options: dict[str, Any]) -> StationTable:
    time = options.get("time") or options.get("realization")
    extra = sorted(named_in(table.columns, options.get("censored"), options.get("errors")))
    coords, responses = options.get("coords"), options.get("responses")
    return StationTable(table, sites, time=time, coords=coords, responses=responses, extra=extra)


def _fill_stations(stations: StationTable, where: Any, options: dict[str, Any]) -> xr.Dataset:
    responses = None if options.get("responses") is None else list(stations.blocks)
    options = {key: value for key, value in options.items() if key != "time"} | {"responses": responses}
    if not set(options) - _OF_NETWORKS:
        options["time"] = stations.time
    return _fill_dataset(stations.dataset, None if where is None else stations.mask(where), options)


def _fill_dataset(dataset: xr.Dataset, where: Any, options: dict[str, Any]) -> xr.Dataset:
    if isinstance(where, str) and where not in dataset.variables:
        raise DataError(f"The data have no mask {where!r}. Their variables are {listing(dataset.variables, 30)}.")
    # A mask that is one of the variables is no response.
    mask_name = where if isinstance(where, str) else getattr(where, "name", None)
    is_mask = mask_name in dataset.data_vars and (
        isinstance(where, str) or dataset[mask_name].ndim < _most_dims(dataset)
    )
    mask = None if where is None else _as_mask(dataset[where] if isinstance(where, str) else where, dataset)
    estimates = _estimates(dataset.drop_vars([mask_name] if is_mask else []), mask, options)

    variables = {}
    for name, (estimate, std) in estimates.items():
        if f"{name}_std" in dataset.variables and not options.get("errors"):
            is_asked_for = options.get("responses") is not None and f"{name}_std" not in declared_roles(dataset)
            if not is_asked_for:
                raise DataError(f"'{name}_std' would be overwritten by an output. Rename it or drop it.")
        given = dataset[name].variable
        estimate, std = estimate.transpose(*given.dims), std.transpose(*given.dims)
        if mask is not None:
            estimate, std = estimate.where(mask), std.where(mask)
        # A packed file's encoding would round or wrap the estimates, so it is dropped.
        encoding = _unpacked(given.encoding)
        variables[name] = xr.Variable(given.dims, given.fillna(estimate).data, without_claims(given.attrs), encoding)
        attrs = attributes(dataset, name, "standard deviation of {}", "standard_error")
        variables[f"{name}_std"] = xr.Variable(given.dims, std.where(given.isnull(), 0.0).data, attrs, encoding)
    filled = dataset.assign(variables)
    filled.attrs = without_claims(dataset.attrs)
    return filled


def _most_dims(dataset: xr.Dataset) -> int:
    return max(variable.ndim for variable in dataset.data_vars.values())


def _unpacked(encoding: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in encoding.items() if key == "grid_mapping"}


def _as_mask(where: Any, dataset: xr.Dataset) -> xr.Variable:
    """Return a mask over some of the dataset's dimensions. It is false at labels that it lacks."""
    if not isinstance(where, xr.DataArray):
        widest = max(dataset.data_vars.values(), key=lambda variable: variable.ndim)
        shape = np.shape(where)
        if shape != widest.shape[widest.ndim - len(shape) :]:
            raise DataError(f"where has the shape {shape}, and the data {widest.shape}. Give it as a DataArray.")
        where = xr.DataArray(where, dims=widest.dims[widest.ndim - len(shape) :])
    if foreign := set(where.dims) - set(dataset.dims):
        raise DataError(f"where lies along {listing(foreign)}, which the data lack.")
    try:
        aligned = xr.align(dataset, where.astype(float), join="left", copy=False)[1]
    except (TypeError, ValueError) as error:
        raise DataError(f"where must be true or false, and line up with the data: {error}") from error
    if where.notnull().any() and aligned.isnull().all():
        raise DataError(f"where shares no label with the data along {listing(where.dims)}.")
    if not np.isin(aligned.fillna(0), (0, 1)).all():
        raise DataError("where must hold only True and False, or 1 and 0.")
    return aligned.variable.compute() == 1


def _estimates(dataset: xr.Dataset, where: xr.Variable | None, options: dict[str, Any]) -> Estimates:
    """Choose between a network and a field, and return its estimates."""
    if set(options) - _OF_NETWORKS:
        return by_field(dataset, options)
    if is_long(dataset, options.get("time")):
        in_table = options | {"coords": options.get("coords") or coords_in(dataset)}
        with collected() as notes:  # a field that fills them instead gives its own
            table = as_table(dataset, options.get("responses"), named_in(dataset.variables, options.get("censored")))
        if _holds_records(table, in_table):
            for note in notes:
                warn(str(note), type(note))
            return _by_row(_station_table(table, None, in_table), dataset, in_table)
    try:
        roles = SeriesRoles.of(
            dataset, *(options.get(key) for key in ("coords", "responses", "time", "geographic", "censored"))
        )
    except NotANetwork:
        if set(options) - _OF_FIELDS:
            raise
        return by_field(dataset, _for_field(options))
    if others := roles.other_dims(dataset):
        return _one_by_one(dataset, str(others[0]), where, options | {"responses": roles.responses})

    counts = np.concatenate([dataset[name].count(roles.step_dims).values.ravel() for name in roles.responses])
    is_short = not counts.any() or np.median(counts[counts > 0]) < _TEACHING_VALUES
    if is_short and roles.coords and "lags" not in options:
        return by_short_record(dataset, roles, where, _for_field(options))
    return _by_network(dataset, roles, where, options)


def _for_field(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that a field takes. "auto" is its default too."""
    return {
        key: value
        for key, value in options.items()
        if key in _OF_FIELDS and not (isinstance(value, str) and value == "auto")
    }


def _by_row(stations: StationTable, dataset: xr.Dataset, options: dict[str, Any]) -> Estimates:
    filled = _fill_stations(stations, None, options)

    dims = dataset[next(iter(stations.blocks))].dims

    def by_row(name: str) -> xr.Variable:
        return xr.Variable(dims, stations.by_row(filled[name].variable))

    return {name: (by_row(name), by_row(f"{name}_std")) for name in stations.blocks if f"{name}_std" in filled}


def _one_by_one(dataset: xr.Dataset, dim: str, where: xr.Variable | None, options: dict[str, Any]) -> Estimates:
    """Fill each label of a further dimension, such as depth or member, by itself."""
    parts = []
    for index in range(dataset.sizes[dim]):
        own = None if where is None else where.isel({dim: index}, missing_dims="ignore")
        parts.append(_estimates(dataset.isel({dim: index}, drop=True), own, options))

    def joined(name: str, which: int) -> xr.Variable:
        return xr.Variable.concat([part[name][which] for part in parts], dim)

    return {name: (joined(name, 0), joined(name, 1)) for name in parts[0]}


def _by_network(
    dataset: xr.Dataset, roles: SeriesRoles, where: xr.Variable | None, options: dict[str, Any]
) -> Estimates:
    try:
        series = Series.of(dataset, roles)
    except IrregularTimes as error:
        if options.get("lags") != 0:
            warn(f"{error} So each step is filled from its own values alone.", DataWarning)
        series = Series.of(dataset, replace(roles, time=None))
    p = len(roles.responses)
    wanted: Any = True
    if where is not None:
        wanted = np.repeat(flatten(where.any([dim for dim in roles.step_dims if dim in where.dims]), series.sites), p)
    own = {key: options[key] for key in ("lags", "alpha", "transform", "solver", "rng") if key in options}
    with showing(options.get("progress")):
        mean, std = filled_series(network_of(series, **own), wanted)
    return {
        name: (series.as_given(mean[:, a::p]), series.as_given(std[:, a::p])) for a, name in enumerate(roles.responses)
    }
