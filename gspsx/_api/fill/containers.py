"""From what the user gave to one dataset with gaps, and back to the same kind of object with the same layout.

A container's ``gappy`` is all that the plan and the methods see. Its ``refilled`` is the way back.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._api.fill.gappy import Estimate, Estimates, Gappy, without_packing
from gspsx._api.fill.options import OF_TABLES, Options
from gspsx._common.errors import DataError, collected, listing, warn
from gspsx._common.typing import Array
from gspsx._io.tables.flags import with_presence
from gspsx._labels.cf.declared_gaps import without_claims
from gspsx._labels.cf.ragged import as_long
from gspsx._labels.containers import is_categorical
from gspsx._labels.convert import as_dataset
from gspsx._labels.names.lookup import named_in, responses_named
from gspsx._labels.stations.datasets import (
    as_table,
    coords_in,
    describe_as_rows,
    is_long,
    ragged_time,
    series_as_data,
    time_at_one_place,
)
from gspsx._labels.stations.declared import TableRoles
from gspsx._labels.stations.facts import with_sites
from gspsx._labels.stations.table import StationTable, has_times


def container_of(data: Any, where: Any, sites: pd.DataFrame | None, options: Options) -> Container | SeriesContainer:
    """Return the container for what the user gave."""
    if isinstance(data, pd.DataFrame):
        return table_container(data, where, sites, options)
    if isinstance(data, pd.Series):
        return SeriesContainer(data, where, sites, options)
    if isinstance(data, xr.DataArray):
        return ArrayContainer(data, where, sites, options)
    return DatasetContainer(data, where, sites, options)


def table_container(
    table: pd.DataFrame, where: Any, sites: pd.DataFrame | None, options: Options
) -> StationRecords | Samples:
    """Return the container for a table."""
    is_declared = any(options.get(key) is not None for key in OF_TABLES)
    if sites is not None or is_declared or _holds_records(table, options):
        return StationRecords(table, where, sites, options)
    return Samples(table, where, options)


def check_free_columns(table: StationTable | None) -> None:
    """Raise before a fill if a long table has a column such as ``r_std`` already, as one that was filled does."""
    if table is None or table.layout != "long":
        return
    outputs = dict.fromkeys(f"{cells.columns[0].name}_std" for cells in table.responses.values())
    if taken := [name for name in outputs if name in table.values]:
        raise DataError(f"The column(s) {listing(taken)} would be overwritten by the outputs. Rename or drop them.")


class Container(ABC):
    """Data that have been made a dataset. If that lists station records row by row, ``gappy`` spreads them out."""

    def __init__(self, dataset: xr.Dataset, where: Any, options: Options) -> None:
        self._dataset = dataset
        self._given = Gappy.of(dataset, where, options)
        self._rows = _records_in_rows(self._given)
        self.gappy: Gappy = self._given if self._rows is None else self._rows.gappy

    @property
    def station_table(self) -> StationTable | None:
        """The table of station records that ``gappy`` was spread out from, if there is one."""
        return None if self._rows is None else self._rows.station_table

    def as_dataset(self, estimates: Estimates) -> xr.Dataset:
        """Return the data as a dataset, given the estimates for ``gappy``."""
        if self._rows is not None:
            columns = whole_columns(self._rows.station_table.values, self._rows.cells(estimates))
            estimates = {name: self._along_rows(name, *arrays) for name, arrays in columns.items()}
        filled = self._dataset.assign(self._given.filled(estimates))
        filled.attrs = without_claims(filled.attrs)
        return filled

    @abstractmethod
    def refilled(self, estimates: Estimates) -> Any:
        """Return the data as they came, given the estimates for ``gappy``."""

    def _along_rows(self, name: str, filled: Array, std: Array) -> Estimate:
        dims = self._dataset[name].dims
        return Estimate(xr.Variable(dims, filled), xr.Variable(dims, std))


class _XarrayContainer(Container):
    """A dataset or an array. A ragged or a padded array is filled as a long table, and comes back in its own layout."""

    def __init__(self, data: Any, where: Any, sites: pd.DataFrame | None, options: Options) -> None:
        time = TableRoles(*map(options.get, TableRoles._fields)).time_of_dataset()
        options = options.without(*OF_TABLES) if time is None else options.without(*OF_TABLES).updated(time=time)
        options.check_that_one_model_takes_all()
        self._data = data
        self._decoded = as_dataset(data)
        if sites is not None:
            self._decoded = with_sites(self._decoded, sites, options.get("coords"))
        along = options.get("time") or options.get("realization")
        self._observed = long, written = as_long(self._decoded, options.get("responses"), along)
        if written is not None and written.ndim > 1 and where is not None and not isinstance(where, str):
            where = self._observed.by_row(Gappy.of(self._decoded, where, options).where)
        if time := time_at_one_place(long, options.get("time"), options.get("coords")):
            options = options.updated(coords=time) if options.need_field else options.updated(time=time)
        elif written is not None and not options.need_field and options.get("time") is None:
            time = ragged_time(long, options.get("coords"))
            options = options if time is None else options.updated(time=time)
        super().__init__(long, where, options)

    def as_dataset(self, estimates: Estimates) -> xr.Dataset:
        filled = super().as_dataset(estimates)
        if self._observed.written is None:
            return filled
        variables = {}
        for name in estimates:
            dims = self._decoded[name].dims
            for output in _outputs([name]):
                variables[output] = self._observed.as_given(filled.variables[output]).transpose(*dims)
        return self._decoded.assign(variables)


class DatasetContainer(_XarrayContainer):
    """A dataset, which gains ``r_std`` for each response ``r``."""

    def refilled(self, estimates: Estimates) -> xr.Dataset:
        """Put back the variables that were decoded only to be read, such as packed flags, and the categories."""
        outputs = _outputs(estimates)
        untouched = {}
        for name, array in self._data.data_vars.items():
            dtype = array.dtype
            is_plain_number = isinstance(dtype, np.dtype) and dtype.kind in "fiu" and dtype != np.float16
            if str(name) not in outputs and (is_plain_number or is_categorical(dtype)):
                untouched[name] = array.variable
        not_text = {str(name): name for name in self._data.variables if not isinstance(name, str)}
        return self.as_dataset(estimates).rename(not_text).assign(untouched)


class ArrayContainer(_XarrayContainer):
    """An array, which may stack several responses along one dimension."""

    def refilled(self, estimates: Estimates) -> xr.DataArray:
        """Return the array with new values."""
        filled = self.as_dataset(estimates)
        names = [str(name) for name in self._decoded.data_vars]
        stacked = [dim for dim in self._data.dims if dim not in self._decoded.dims]
        values = filled[names].to_dataarray(stacked[0]) if stacked else filled[names[0]]
        result = self._data.copy(data=values.transpose(*self._data.dims).data)
        result.attrs, result.encoding = without_claims(result.attrs), without_packing(result.encoding)
        return result


class SeriesContainer:
    """A pandas series, which is filled as an array, or as a long table if its index has several levels."""

    def __init__(self, series: pd.Series, where: Any, sites: pd.DataFrame | None, options: Options) -> None:
        self._series = series
        data = series_as_data(series)
        if isinstance(where, pd.Series) and isinstance(data, xr.DataArray):
            where = _by_row(where, series.index)
        self._container: Container | SeriesContainer = container_of(data, where, sites, options)
        self.gappy: Gappy = self._container.gappy
        self.station_table: StationTable | None = self._container.station_table

    def refilled(self, estimates: Estimates) -> pd.Series:
        """Return a series with the same index and name."""
        series, filled = self._series, self._container.refilled(estimates)
        values = filled.iloc[:, 0] if isinstance(filled, pd.DataFrame) else filled
        result = pd.Series(values.to_numpy(), series.index, name=series.name)
        result.attrs = without_claims(series.attrs)
        return result.astype(series.dtype) if series.dtype.kind == "f" else result


class Cells(NamedTuple):
    """One response in a table's own cells, for a caller that keeps a file's text. Each array has an entry a cell."""

    rows: Array  # positions in the table
    columns: Array
    given: Array
    filled: Array
    std: Array


def whole_columns(table: pd.DataFrame, responses: list[Cells]) -> dict[str, tuple[Array, Array]]:
    """Return the filled values and their standard deviations in each column of a long table that holds responses."""
    columns: dict[str, tuple[Array, Array]] = {}
    for cells in responses:
        empty = np.full(len(table), np.nan, np.result_type(cells.filled, float)), np.full(len(table), np.nan)
        filled, std = columns.setdefault(str(table.columns[cells.columns[0]]), empty)
        filled[cells.rows], std[cells.rows] = cells.filled, cells.std
    return columns


class StationRecords(Container):
    """A table of station records, in any layout."""

    def __init__(self, table: pd.DataFrame, where: Any, sites: pd.DataFrame | None, options: Options) -> None:
        table = with_presence(table, options.counting, options.get("responses"))
        named = responses_named(*(options.get(key) for key in ("responses", "transform", "limits", "family")))
        if len(numbers := table.select_dtypes("number").columns) == 1 and not named:  # one series keeps its name
            named = [str(numbers[0])]
        self._stations = stations = StationTable(
            table,
            sites,
            time=options.get("time") or options.get("realization"),
            station=options.get("station"),
            variable=options.get("variable"),
            value=options.get("value"),
            coords=options.get("coords"),
            responses=options.get("responses"),
            extra=sorted(
                named_in(table.columns, options.get("censored"), options.get("errors"), options.counting.variables)
            ),
            named=named,
            covariates=options.covariates,
        )
        self.is_long = stations.layout == "long"  # each response has one column, beside which r_std can go
        options = options.without(*OF_TABLES)
        if options.get("responses") is not None:
            options = options.updated(responses=list(stations.responses))
        if not options.need_field:
            options = options.updated(time=stations.time)
        elif stations.station not in stations.dataset.dims and options.get("coords") is None:
            options = options.updated(coords=stations.time)  # a field has nothing else to go by at one place
        super().__init__(stations.dataset, None if where is None else stations.mask(where), options)

    @property
    def station_table(self) -> StationTable:
        """The table that ``gappy`` was spread out from."""
        return self._stations

    def refilled(self, estimates: Estimates) -> pd.DataFrame:
        """Return a copy of the table. A long one gains ``r_std`` for each response ``r``."""
        return self._stations.with_values(self.as_dataset(estimates))

    def cells(self, estimates: Estimates) -> list[Cells]:
        """Return each response cell by cell."""
        filled, cells = self.as_dataset(estimates), []
        for name, response in self._stations.responses.items():
            if name not in estimates:
                continue
            rows, columns = np.nonzero(response.times >= 0)
            positions = np.array([column.position for column in response.columns])
            mean, std = (self._stations.by_cell(filled.variables[key], name) for key in (name, f"{name}_std"))
            arrays = (array[rows, columns] for array in (response.numbers(), mean, std))
            cells.append(Cells(response.rows[rows], positions[columns], *arrays))
        return cells


class Samples(Container):
    """A table with a row for each sample, and no records over time."""

    is_long = True

    def __init__(self, table: pd.DataFrame, where: Any, options: Options) -> None:
        self._table = table
        if isinstance(where, pd.Series):
            where = _by_row(where, table.index)
        super().__init__(as_dataset(table), where, options)

    def refilled(self, estimates: Estimates) -> pd.DataFrame:
        """Return a copy of the table, which gains ``r_std`` for each response ``r``."""
        table = self._table.copy()
        for cells in self.cells(estimates):
            position = cells.columns[0]
            name, dtype = table.columns[position], table.dtypes.iloc[position]
            if pd.isna(cells.given).any():  # a column with no gap keeps its type, and so does one of classes
                filled = pd.Series(cells.filled, table.index)
                table.isetitem(position, filled.astype(dtype) if estimates[str(name)].holds_classes else cells.filled)
            table[f"{name}_std"] = cells.std
        return table

    def cells(self, estimates: Estimates) -> list[Cells]:
        """Return each response cell by cell, in the order of the columns."""
        filled, cells = self.as_dataset(estimates), []
        for position, name in enumerate(map(str, self._table.columns)):
            if name in estimates:
                arrays = (estimates[name].as_given(self._dataset.variables[name]), filled[name], filled[f"{name}_std"])
                rows = np.arange(len(self._table))
                cells.append(Cells(rows, np.full(len(rows), position), *(array.values for array in arrays)))
        return cells


def _by_row(where: pd.Series, index: pd.Index) -> Array:
    """Return a mask at the labels of an index. It is false at those that it lacks."""
    where = where if where.index.equals(index) else where.reindex(index)
    return where.to_numpy(dtype=object, na_value=False)


def _outputs(responses: Iterable[str]) -> list[str]:
    return [output for name in responses for output in (name, f"{name}_std")]


def _holds_records(table: pd.DataFrame, options: Options) -> bool:
    """Return whether a table is to be filled as stations over time."""
    return options.get("time") is not None or (
        options.take_stations_over_time and has_times(table, options.get("coords"))
    )


def _records_in_rows(given: Gappy) -> StationRecords | None:
    """Return the station records that a dataset lists along one dimension, if it does."""
    dataset, options = given.dataset, given.options
    if not options.take_stations_over_time or not is_long(dataset, options.get("time")):
        return None
    if time_at_one_place(dataset, options.get("time"), options.get("coords")):
        return None
    options = options.updated(coords=options.get("coords") or coords_in(dataset))
    with collected() as notes:  # a field that fills the rows instead gives its own
        needed = named_in(dataset.variables, options.get("censored"), options.covariates, options.counting.variables)
        table = as_table(dataset, options.get("responses"), needed)
    if not _holds_records(table, options):
        return None
    for note in notes:
        warn(str(note), type(note))
    records = StationRecords(table, None, None, options)
    describe_as_rows(records.gappy.dataset, dataset)
    return records
