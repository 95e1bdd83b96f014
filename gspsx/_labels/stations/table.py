"""Station records in a table of any layout as a dataset over times and stations, and back."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._labels.names.lookup import CENSORED_SUFFIX, as_names, match, unique_names
from gspsx._labels.names.roles import Evidence, Role, Roles
from gspsx._labels.stations.columns import Labels, TableColumn, as_coordinate, grid_mapping_of, require
from gspsx._labels.stations.facts import SiteTable, facts_by_station, merged_facts, with_facts
from gspsx._labels.stations.layout import Kind, Layout, find_layout, has_times, no_times_error
from gspsx._labels.stations.marks import holds_flags, sides_in
from gspsx._labels.stations.roles import (
    are_variables,
    roles_in_layout,
    roles_in_long,
    roles_in_transposed,
    roles_in_wide,
)

__all__ = ["StationTable", "has_times"]

# A table whose stations each keep their own clock would make a vast and nearly empty dataset. It is refused if that
# has more cells than this (800 MB), and more than the second number for each cell of the table.
_MOST_CELLS = 100_000_000
_MOST_CELLS_PER_VALUE = 100


class ResponseCells(NamedTuple):
    """The columns that hold one response, and where their cells lie in the dataset."""

    columns: list[TableColumn]
    times: Array  # these two broadcast to (rows, columns)
    stations: Array

    def numbers(self) -> Array:
        """Return the table's values, as (rows, columns)."""
        return np.column_stack([column.numbers("response") for column in self.columns])


class StationTable:
    """A table of station records, its dataset, and the way back from one to the other.

    The dataset also holds ``r_censored`` for each response ``r`` whose bounds are marked, and the columns of a long
    table that ``extra`` names or that are named like ``r_qc`` or ``r_err``. Those are not among the ``responses``.
    ``roles`` says what each column was taken for, and why.

    If ``named`` is given, a wide table's columns may be variables at one place, and the dataset then lies over the
    times alone. It holds the names that the user's options give to responses.
    """

    def __init__(
        self,
        values: pd.DataFrame,
        sites: pd.DataFrame | None = None,
        *,
        time: str | None = None,
        station: str | None = None,
        coords: Sequence[str] | None = None,
        responses: Sequence[str] | None = None,
        extra: Sequence[str] = (),
        named: Sequence[str] | None = None,
    ) -> None:
        site_table = None if sites is None else SiteTable(sites, coords)
        if isinstance(values, pd.DataFrame) and values.empty:
            raise DataError("The table of values is empty.")
        layout = find_layout(values, site_table, time, station, coords, responses, extra)
        if layout is None:
            raise no_times_error(values)
        _check_times(values, layout)

        if layout.kind == "long":
            contents = _long_contents(values, layout, site_table, responses)
        elif layout.kind == "wide":
            contents = _wide_contents(layout, site_table, responses, named)
        else:
            contents = _transposed_contents(values, layout, responses)

        name, spellings = contents.station_name, contents.stations.spellings
        _warn_of_two_cases(spellings)
        fact_columns = layout.others_named(contents.roles.names(Role.FACT))
        facts = facts_by_station(fact_columns, layout.coordinates, contents.stations, "values")
        grid_mapping = grid_mapping_of(values)
        if site_table is not None:
            listed = site_table.describe(contents.stations, name)
            name, spellings = name or listed.name, listed.spellings
            facts = merged_facts(facts, listed.facts, spellings)
            grid_mapping |= site_table.grid_mapping

        self.values = values
        self.layout: Kind = layout.kind
        self.time = layout.times.name
        self.station = name or "station"
        self.responses = contents.responses
        self.roles = roles_in_layout(layout, time, station, coords).then(contents.roles).only(layout.titles)
        if clashes := [name for name in (self.station, *self.responses) if name == self.time]:
            raise DataError(f"The times and something else are both named {clashes[0]!r}. Rename one of them.")
        labels = {self.time: layout.times.steps.rename(None), self.station: as_coordinate(spellings)}
        self.dataset = xr.Dataset(coords=labels)
        self._sizes: dict[Hashable, int] = {dim: len(along) for dim, along in labels.items()}
        variables = {name: self._gathered(name, cells, cells.numbers()) for name, cells in self.responses.items()}
        for column in contents.companions:  # of a long table, whose responses all lie alike
            cells = next(iter(self.responses.values()))
            variables[column.name] = self._gathered(column.name, cells, column.numbers()[:, None])
        self.dataset = self.dataset.assign(variables | self._extras(layout) | self._marks(layout))
        self.dataset = with_facts(self.dataset, self.station, facts).assign_coords(grid_mapping)
        if contents.is_one_place:
            self.dataset = self.dataset.squeeze(self.station, drop=True)
        taken = [*self.dataset.variables, *(column.name for column in layout.qualifiers.marks.values())]
        if absent := [name for name in extra if not match(name, taken)]:
            raise DataError(f"The values have no column {absent[0]!r} among {listing(values.columns, 30)}.")

    @property
    def _shape(self) -> tuple[int, int]:
        return self._sizes[self.time], self._sizes[self.station]

    def _marks(self, layout: Layout) -> dict[str, xr.Variable]:
        """Return ``r_censored`` for each response that has marks in any of its columns."""
        marks = layout.qualifiers.marks
        variables = {}
        for response, cells in self.responses.items():
            if any(column in marks for column in cells.columns):
                exact = np.zeros(len(self.values))
                sides = [sides_in(marks[c], self.values.index) if c in marks else exact for c in cells.columns]
                name = response + CENSORED_SUFFIX
                variables[name] = self._gathered_sides(name, cells, np.column_stack(sides), np.isnan(cells.numbers()))
        return variables

    def _extras(self, layout: Layout) -> dict[str, xr.Variable]:
        """Return the extra columns: True and False as marks of bounds, and numbers as they are."""
        variables = {}
        for column in layout.qualifiers.extra:
            if self.layout != "long":
                if column in layout.qualifiers.marks.values():  # its heading says whose bounds it marks
                    continue
                raise DataError(
                    f"{column.name!r} cannot say which value it belongs to in a {self.layout} table. Use a long one."
                )
            cells = next(iter(self.responses.values()))  # in a long table, they all lie alike
            if holds_flags(column):
                sides = sides_in(column, self.values.index)[:, None]
                gaps = np.all([np.isnan(other.numbers()) for other in self.responses.values()], axis=0)
                variables[column.name] = self._gathered_sides(column.name, cells, sides, gaps)
            else:
                variables[column.name] = self._gathered(column.name, cells, column.numbers()[:, None])
        return variables

    def _gathered_sides(self, name: str, cells: ResponseCells, sides: Array, gaps: Array) -> xr.Variable:
        """Return marks over the times and the stations. The 0 beside a gap contradicts no repeat of its row."""
        return self._gathered(name, cells, np.where(gaps & (sides == 0), np.nan, sides)).fillna(0).astype(np.int8)

    def _gathered(self, name: str, cells: ResponseCells, numbers: Array) -> xr.Variable:
        """Return numbers at a response's cells over the times and the stations. Cells that share both must agree."""
        time_count, station_count = self._shape
        if time_count * station_count > max(_MOST_CELLS, _MOST_CELLS_PER_VALUE * numbers.size):
            raise DataError(
                f"The {station_count:,} stations report at {time_count:,} different times, and hardly ever together. "
                "Round the times to a common step."
            )
        known = ~np.isnan(numbers)
        times = np.broadcast_to(cells.times, numbers.shape)[known]
        stations = np.broadcast_to(cells.stations, numbers.shape)[known]
        grid = np.full(self._shape, np.nan)
        grid[times, stations] = numbers[known]

        overwritten = grid[times, stations] != numbers[known]
        if overwritten.any():
            steps, labels = self.dataset.indexes[self.time], self.dataset.indexes[self.station]
            clashes = np.unique(np.column_stack([times[overwritten], stations[overwritten]]), axis=0)
            places = [f"{labels[station]} at {steps[time]}" for time, station in clashes]
            advice = "Keep one of each, or average them."
            if self.layout == "wide":
                advice += " If a column says which station a row is from, name it with station=."
            raise DataError(
                f"A time is given twice for one station, with different values of {name!r}: "
                f"{listing(places, 4)}. {advice}"
            )
        return xr.Variable((self.time, self.station), grid)

    def by_cell(self, variable: xr.Variable, response: str) -> Array:
        """Return a variable over the dataset's dimensions at a response's cells in the table, as (rows, columns)."""
        grid = variable.transpose(self.time, ...).values.reshape(variable.sizes[self.time], -1)
        if grid.shape != self._shape:
            raise DataError(f"The table has {self._shape} times and stations, where the result has {grid.shape}.")
        cells = self.responses[response]
        return grid[cells.times, cells.stations]

    def by_row(self, variable: xr.Variable) -> Array:
        """Return a variable over the dataset's two dimensions at each row of a long table."""
        return self.by_cell(variable, next(iter(self.responses)))[:, 0]

    def with_values(self, filled: xr.Dataset) -> pd.DataFrame:
        """Return a copy of the table with its gaps taken from ``filled``. A long one gains each ``r_std`` as well."""
        table = self.values.copy()
        responses = [response for response in self.responses if response in filled]
        for response in responses:
            cells = self.responses[response]
            given = cells.numbers()
            gaps = np.isnan(given)
            merged = np.where(gaps, self.by_cell(filled[response].variable, response), given)
            for number in np.flatnonzero(gaps.any(axis=0)):
                column = cells.columns[number]
                is_numpy_float = isinstance(column.values.dtype, np.dtype) and column.values.dtype.kind == "f"
                table.isetitem(
                    column.position, merged[:, number].astype(column.values.dtype if is_numpy_float else float)
                )
        if self.layout == "long":
            for name in [f"{response}_std" for response in responses]:
                if name in filled and name not in self.responses:
                    if name in table.columns:
                        raise DataError(f"The column {name!r} would be overwritten by an output. Rename it.")
                    table[name] = self.by_row(filled[name].variable)
        return table

    def mask(self, where: Any) -> xr.DataArray:
        """Return a mask over the dataset's dimensions from one by row, or from a table like the values.

        It is true for a time and a station if it is for any of their cells, and false if they have none.
        """
        if isinstance(where, pd.Series | pd.DataFrame) and not where.index.equals(self.values.index):
            if not (where.index.is_unique and self.values.index.isin(where.index).all()):
                raise DataError("where must have the index of the table, and its labels differ.")
            where = where.reindex(self.values.index)
        grid = np.zeros(self._shape, dtype=bool)
        for cells in self.responses.values():
            times, stations, flags = np.broadcast_arrays(cells.times, cells.stations, self._flags(where, cells))
            grid[times[flags], stations[flags]] = True
        labels = {dim: self.dataset[dim].variable for dim in self._sizes if dim in self.dataset.dims}
        return xr.DataArray(grid if self.station in labels else grid[:, 0], labels, tuple(labels))

    def _flags(self, where: Any, cells: ResponseCells) -> Array:
        """Return a mask's values at a response's cells, as (rows, columns) or (rows, 1)."""
        positions = [column.position for column in cells.columns]
        if isinstance(where, pd.DataFrame) and not where.columns.equals(self.values.columns):
            headings = self.values.columns[positions]
            if absent := [heading for heading in headings if heading not in where.columns]:
                raise DataError(f"where lacks the column(s) {listing(absent)}.")
            flags = where[headings]
        elif np.shape(where) == self.values.shape:
            flags = pd.DataFrame(where).iloc[:, positions]
        elif np.shape(where) == (len(self.values),):
            flags = pd.DataFrame(where)
        else:
            raise DataError(
                f"where has the shape {np.shape(where)}. It needs a value for each of the table's {len(self.values)} "
                "rows, or for each of its cells."
            )
        flags = flags.to_numpy(dtype=object, na_value=False)
        if not np.isin(flags, (False, True)).all():
            raise DataError("where must hold only True and False.")
        return flags.astype(bool)


class _Contents(NamedTuple):
    """What a table holds, whatever its layout."""

    responses: dict[str, ResponseCells]
    stations: Labels
    station_name: str | None
    roles: Roles  # of the layout's other columns
    companions: Sequence[TableColumn] = ()  # such as r_qc and r_err, which a fit may be told to use
    is_one_place: bool = False


def _check_times(table: pd.DataFrame, layout: Layout) -> None:
    """Raise if a time is missing or cannot be read."""
    bad = np.flatnonzero(layout.times.codes < 0)
    columns = layout.times.columns
    if not len(bad):
        return
    if layout.kind == "transposed":
        raise DataError(f"The heading(s) {listing(columns[number].name for number in bad)} are no real dates.")
    cells = [column.values[bad[0]] for column in columns]
    place = f"in {listing(column.name_or('the index') for column in columns)} at the row(s) {listing(table.index[bad])}"
    if pd.isna(cells).any():
        raise DataError(f"The time is missing {place}. Mend or drop them.")
    raise DataError(
        f"The time cannot be read {place}, where the first has {listing(cells)}. It must be a real date that starts "
        "with the year, or a number. Convert other dates with pandas.to_datetime."
    )


def _warn_of_two_cases(stations: Sequence[Any]) -> None:
    """Warn of stations whose names differ only in case. They stay apart, since some codes do tell the cases apart."""
    alike: dict[str, list[str]] = {}
    for name in map(str, stations):
        alike.setdefault(name.casefold(), []).append(name)
    if clashes := [name for names in alike.values() if len(names) > 1 for name in names]:
        warn(
            f"The stations {listing(clashes)} have names that differ only in case, and are taken as separate stations. "
            "If they are the same, spell them alike.",
            DataWarning,
        )


def _stations_of_rows(table: pd.DataFrame, layout: Layout) -> Labels:
    """Return each row's station, or raise if a row has none."""
    stations = layout.stations_of_rows()
    if (stations.codes < 0).any():
        columns = layout.coordinates if layout.station is None else [layout.station]
        raise DataError(
            f"The station is missing in {listing(column.name_or('the index') for column in columns)} at the row(s) "
            f"{listing(table.index[stations.codes < 0])}. Mend or drop them."
        )
    return stations


def _station_name(layout: Layout) -> str | None:
    return None if layout.station is None or layout.station.is_unnamed else layout.station.name


def _long_contents(
    table: pd.DataFrame, layout: Layout, sites: SiteTable | None, responses: Sequence[str] | None
) -> _Contents:
    if sites is not None and layout.station is None:
        raise DataError("No column of the values was found to match the sites. Name it with station=.")
    stations = _stations_of_rows(table, layout)
    roles = roles_in_long(layout, stations, responses)
    measured = layout.others_named(roles.names(Role.RESPONSE))
    qualifying = layout.others_named(roles.names(Role.FLAG, Role.ERROR, Role.LIMIT))
    # Only those that are named after another column say what they qualify.
    companions = [c for c in qualifying if c.is_numeric and roles[c.title].evidence == Evidence.NAME]
    times_by_row, stations_by_row = layout.times.codes[:, None], stations.codes[:, None]
    by_response = {column.name: ResponseCells([column], times_by_row, stations_by_row) for column in measured}
    return _Contents(by_response, stations, _station_name(layout), roles, companions)


def _wide_contents(
    layout: Layout, sites: SiteTable | None, responses: Sequence[str] | None, named: Sequence[str] | None
) -> _Contents:
    roles = roles_in_wide(layout, sites)
    series = layout.others_named(roles.names(Role.RESPONSE))
    if named is not None and sites is None and are_variables(series, layout.heading_name, named):
        return _one_place_contents(layout, series, responses, roles)
    stations = Labels.of(pd.Series([column.heading for column in series], dtype=object))
    if (stations.codes < 0).any():
        raise DataError("A column of values has no heading to name its station. Give it one, or drop it.")
    by_response = {}
    for response, numbers in _by_variable(series, responses).items():
        columns = [series[number] for number in numbers]
        by_response[response] = ResponseCells(columns, layout.times.codes[:, None], stations.codes[None, numbers])
    return _Contents(by_response, stations, layout.heading_name, roles)


def _one_place_contents(
    layout: Layout, series: Sequence[TableColumn], responses: Sequence[str] | None, roles: Roles
) -> _Contents:
    if responses is not None:
        series = [require(layout.others, name, "response") for name in as_names(responses, "responses")]
    unique_names([column.name for column in series], "The table")
    times, place = layout.times.codes[:, None], np.zeros((1, 1), dtype=int)
    by_response = {column.name: ResponseCells([column], times, place) for column in series}
    return _Contents(by_response, Labels.of(pd.Series([0])), None, roles, is_one_place=True)


def _transposed_contents(table: pd.DataFrame, layout: Layout, responses: Sequence[str] | None) -> _Contents:
    stations = _stations_of_rows(table, layout)
    by_response = {}
    for response, numbers in _by_variable(layout.times.columns, responses).items():
        columns = [layout.times.columns[number] for number in numbers]
        by_response[response] = ResponseCells(columns, layout.times.codes[None, numbers], stations.codes[:, None])
    return _Contents(by_response, stations, _station_name(layout), roles_in_transposed(layout))


def _by_variable(columns: Sequence[TableColumn], responses: Sequence[str] | None) -> dict[str, list[int]]:
    """Return which of the columns hold each response. If the headings name none, ``responses`` may name the one."""
    groups: dict[str, list[int]] = {}
    for number, column in enumerate(columns):
        groups.setdefault(column.variable or "value", []).append(number)
    if responses is None:
        return groups
    names = as_names(responses, "responses")
    if all(column.variable is None for column in columns):
        if len(names) > 1 or names[0] in [column.name for column in columns]:
            raise DataError(
                "The table's columns all hold one variable, so responses= can only give that a name. To leave a "
                "column out, drop it from the table."
            )
        return {names[0]: groups["value"]}
    chosen = {}
    for name in names:
        spellings = match(name, groups)
        if len(spellings) != 1:
            raise DataError(f"The values have no response {name!r}. Their variables are {listing(groups)}.")
        chosen[spellings[0]] = groups[spellings[0]]
    return chosen
