"""Station records in a table, a dataset along one dimension or a ragged array, spread over times and stations."""

from __future__ import annotations

from typing import Any

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError
from gspsx._labels.cf.crs import crs_attributes, grid_mappings
from gspsx._labels.cf.declared_gaps import without_claims
from gspsx._labels.cf.discover import ancillary, find_coords
from gspsx._labels.cf.ragged import as_long, realization_of
from gspsx._labels.cf.roles import declared_roles
from gspsx._labels.containers import CLASSES
from gspsx._labels.convert import as_dataset
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import named_in
from gspsx._labels.names.roles import warn_of_left_out
from gspsx._labels.names.vocabulary import TIMES, proposes
from gspsx._labels.stations.table import StationTable


def as_series_dataset(
    data: Any, coords: Any, responses: Any, time: str | None, censored: Any
) -> tuple[xr.Dataset, str | None]:
    """Return any data as a dataset, in which a table's rows have been spread over its times and stations."""
    if isinstance(data, pd.DataFrame):
        extra = sorted(named_in(data.columns, censored))
        table = StationTable(data, time=time, coords=coords, responses=responses, extra=extra)
        return table.dataset, table.time
    dataset, written = as_long(as_dataset(data), responses)
    if written and time is None and str(dataset.attrs.get("featureType")).lower() == "trajectory":
        raise DataError("A network needs stations that stay in place, and these are trajectories. Use gx.fit.")
    time = time or ragged_time(dataset, coords)
    if not is_long(dataset, time):
        return dataset, time
    rows = as_table(dataset, responses, named_in(dataset.variables, censored))
    spread, time = as_series_dataset(rows, coords or coords_in(dataset), responses, time, censored)
    for name, variable in spread.variables.items():
        if name in dataset.variables:
            variable.attrs = without_claims(dataset.variables[name].attrs)
    spread.attrs |= crs_attributes(dataset.attrs)
    return spread.assign_coords({name: dataset.variables[name] for name in grid_mappings(dataset)[:1]}), time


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
