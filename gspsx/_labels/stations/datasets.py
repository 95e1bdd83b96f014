"""Station records in a table, a dataset along one dimension or a ragged array, spread over times and stations."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError
from gspsx._labels.cf.crs import crs_attributes, grid_mappings
from gspsx._labels.cf.declared_gaps import describe_like
from gspsx._labels.cf.discover import ancillary, find_coords
from gspsx._labels.cf.metadata import credits_in
from gspsx._labels.cf.ragged import as_long, realization_of
from gspsx._labels.cf.roles import declared_roles
from gspsx._labels.cf.timeline import as_times
from gspsx._labels.containers import CLASSES, as_array
from gspsx._labels.convert import as_dataset
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import as_names, match, named_in
from gspsx._labels.names.roles import warn_of_left_out
from gspsx._labels.names.vocabulary import TIMES, proposes
from gspsx._labels.stations.declared import TableRoles
from gspsx._labels.stations.layout.times import counts_steps
from gspsx._labels.stations.table import StationTable


def as_series_dataset(
    data: Any,
    coords: Any,
    responses: Any,
    roles: TableRoles,
    censored: Any,
    named: Sequence[str] | None = None,
    covariates: Sequence[str] = (),
) -> tuple[xr.Dataset, str | None]:
    """Return any data as a dataset and the name of its times. A table's rows are spread over times and stations.

    ``named`` and ``covariates`` are as in ``StationTable``.
    """
    if isinstance(data, pd.Series):
        data = series_as_data(data)
    if isinstance(data, pd.DataFrame):
        extra = sorted(named_in(data.columns, censored))
        table = StationTable(
            data,
            **roles.declared(),
            coords=coords,
            responses=responses,
            extra=extra,
            named=named,
            covariates=covariates,
        )
        return table.dataset, table.time
    time = roles.time_of_dataset()
    dataset, written = as_long(as_dataset(data), responses, time)
    if written is not None and time is None and str(dataset.attrs.get("featureType")).lower() == "trajectory":
        raise DataError("A network needs stations that stay in place, and these are trajectories. Use gx.fit.")
    if at_one_place := time_at_one_place(dataset, time, coords):
        return dataset, at_one_place
    time = time or ragged_time(dataset, coords)
    if not is_long(dataset, time):
        return dataset, time
    rows = as_table(dataset, responses, named_in(dataset.variables, censored, covariates))
    coords = coords or coords_in(dataset)
    spread, time = as_series_dataset(rows, coords, responses, TableRoles(time), censored, covariates=covariates)
    describe_as_rows(spread, dataset)
    spread.attrs |= crs_attributes(dataset.attrs) | credits_in(dataset.attrs)
    return spread.assign_coords({name: dataset.variables[name] for name in grid_mappings(dataset)[:1]}), time


def describe_as_rows(spread: xr.Dataset, rows: xr.Dataset) -> None:
    """Give the variables of a dataset over times and stations what they declared in the long one."""
    for name, variable in spread.variables.items():
        if name in rows.variables:
            describe_like(variable, rows.variables[name])


def series_as_data(series: pd.Series) -> xr.DataArray | pd.DataFrame:
    """Return a series as an array along its index, or as a long table if that has several levels."""
    name = "value" if series.name is None else str(series.name)
    if series.index.nlevels > 1:
        return series.to_frame(name)
    dim = "time" if series.index.name is None else str(series.index.name)
    return xr.DataArray(as_array(series), {dim: series.index.rename(dim)}, dim, name, series.attrs)


def time_at_one_place(dataset: xr.Dataset, time: str | None, coords: Any) -> str | None:
    """Return the name of the times, if the data lie along them alone and nothing tells one place from another."""
    dims = _dims_of_rows(dataset)
    if len(dims) != 1:
        return None
    along = {str(name): each for name, each in dataset.variables.items() if set(each.dims) == dims}
    places = find_coords(dataset, None, required=False) if coords is None else as_names(coords, "coords")
    if any(match(name, along) for name in places) or any(_names_stations(*each) for each in along.items()):
        return None
    (dim,) = map(str, dims)
    time = time or time_along(dataset, [dim])
    if time is None and counts_steps(dataset[dim].to_index(), len(along.keys() & dataset.data_vars.keys())):
        time = dim
    if time is None or (time != dim and time not in along):
        return None
    return time if dataset[time].to_index().is_unique else None


def _names_stations(name: str, variable: xr.Variable) -> bool:
    return proposes(name, "station") and len(pd.unique(variable.values)) > 1


def time_along(dataset: xr.Dataset, dims: Sequence[str]) -> str | None:
    """Return the one variable along any of these dimensions that holds dates, or else the one so named among them."""
    along = [str(name) for name, each in dataset.variables.items() if each.ndim == 1 and each.dims[0] in dims]
    labels = [name for name in along if dataset[name].dtype.kind not in "fiub"]
    dated = [name for name in labels if holds_dates(as_times(dataset[name].to_index()))]
    durations = [name for name in dims if dataset[name].dtype.kind == "m"]
    named = [name for name in dims if proposes(name, *TIMES)]
    for names in ([name for name in dated if name in dims], dated, durations, named):
        if len(names) == 1:
            return names[0]
    return None


def ragged_time(dataset: xr.Dataset, coords: Any) -> str | None:
    """Return the times of the series of a ragged array, or raise if it holds something else, such as profiles."""
    if coords is not None or "featureType" not in dataset.attrs or len(_dims_of_rows(dataset)) != 1:
        return None
    found = coords_in(dataset)
    return realization_of(dataset, found) if found else None


def coords_in(dataset: xr.Dataset) -> tuple[str, ...] | None:
    """Return the coordinates that CF attributes declare, which a table of the same columns could not tell."""
    axes = ("longitude", "latitude", "projection_x_coordinate", "projection_y_coordinate")
    has_axes = any(variable.attrs.get("standard_name") in axes for variable in dataset.variables.values())
    if not has_axes and "featureType" not in dataset.attrs:
        return None
    return find_coords(dataset, None, required=False) or None


def _dims_of_rows(dataset: xr.Dataset) -> set[Any]:
    """Return the dimensions, but for those of CF's bounds."""
    helpers = ancillary(dataset)
    return {dim for name, variable in dataset.variables.items() if name not in helpers for dim in variable.dims}


def is_long(dataset: xr.Dataset, time: str | None) -> bool:
    """Return whether a dataset is a table, with its times along the same one dimension as everything else."""
    if len(_dims_of_rows(dataset)) != 1:
        return False
    return time is not None or any(variable.ndim and holds_dates(variable) for variable in dataset.variables.values())


def as_table(dataset: xr.Dataset, responses: Any, needed: set[str]) -> pd.DataFrame:
    """Return a long dataset as a table, without the variables that only their attributes tell from responses."""
    dims = tuple(_dims_of_rows(dataset))
    dropped = [name for name, variable in dataset.variables.items() if variable.dims != dims]
    if responses is None:
        needed = needed | set(coords_in(dataset) or ())
        declared = declared_roles(dataset)
        left_out = declared.only(
            name
            for name in declared
            if name not in needed and dataset[name].dtype.kind in "fiu" and not proposes(name, *TIMES)
        )
        warn_of_left_out(left_out)
        dropped += left_out
    table = dataset.drop_vars(dropped).to_dataframe()
    return table.astype({name: "category" for name in table.columns if CLASSES in dataset.variables[name].encoding})
