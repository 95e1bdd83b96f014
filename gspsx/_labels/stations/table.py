"""Station records in a table of any layout as a dataset over times and stations, and back."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.cf.metadata import credits_in
from gspsx._labels.names.lookup import CENSORED_SUFFIX, match
from gspsx._labels.names.roles import Role
from gspsx._labels.stations.cells import Contents, ResponseCells, contents_of
from gspsx._labels.stations.columns import TableColumn, as_coordinate, grid_mapping_of, look_up
from gspsx._labels.stations.covariates import gathered_covariate
from gspsx._labels.stations.declared import Declared
from gspsx._labels.stations.facts import SiteTable, facts_by_station, facts_under_header, merged_facts, with_facts
from gspsx._labels.stations.layout.search import Kind, Layout, find_layout, has_times, no_times_error
from gspsx._labels.stations.marks import holds_flags, sides_in
from gspsx._labels.stations.roles import roles_in_layout
from gspsx._labels.stations.spellings import warn_of_like_names
from gspsx._labels.written_bounds import with_written_bounds

__all__ = ["StationTable", "has_times"]

# A table whose stations each keep their own clock would make a vast and nearly empty dataset. It is refused if that
# has more cells than this (800 MB), and more than the second number for each cell of the table.
_MOST_CELLS = 100_000_000
_MOST_CELLS_PER_VALUE = 100


def _among_variables(names: Sequence[str], layout: Layout) -> list[str]:
    """Return the variables that go by some names, in a column of variables or in the headings' other level."""
    variables = {column.variable for column in (*layout.others, *layout.times.of_columns) if column.variable}
    if layout.variable is not None:
        variables |= set(map(str, layout.variable.labels.spellings))
    return [spelling for name in names for spelling in match(name, sorted(variables))]


class StationTable:
    """A table of station records, its dataset, and the way back from one to the other.

    The dataset also holds ``r_censored`` for each response ``r`` whose bounds are marked, and the columns of a long
    table that ``extra`` names or that are named like ``r_qc`` or ``r_err``. Those are not among the ``responses``.
    Nor are the ``covariates``, which may be columns, variables of a table that names its variables, or facts.
    ``roles`` says what each column was taken for, and why.

    A wide table's columns may be variables at one place. If ``named`` is given, the dataset then lies over the times
    alone. It holds the names that the user's options give to responses.
    """

    def __init__(
        self,
        values: pd.DataFrame,
        sites: pd.DataFrame | None = None,
        *,
        time: str | Sequence[str] | None = None,
        station: str | Sequence[str] | None = None,
        variable: str | None = None,
        value: str | None = None,
        coords: Sequence[str] | None = None,
        responses: Sequence[str] | None = None,
        extra: Sequence[str] = (),
        named: Sequence[str] | None = None,
        covariates: Sequence[str] = (),
    ) -> None:
        declared = Declared.of(
            time=time, station=station, variable=variable, value=value, coords=coords, responses=responses
        )._replace(extra=tuple(extra), covariates=tuple(covariates))
        site_table = None if sites is None else SiteTable(sites, coords)
        if isinstance(values, pd.DataFrame) and values.empty:
            raise DataError("The table of values is empty.")
        self.values = values
        values = with_written_bounds(values) if isinstance(values, pd.DataFrame) else values
        layout = find_layout(values, site_table, declared)
        if layout is None:
            raise no_times_error(values)
        if layout.doubt is not None:
            raise DataError(layout.doubt)
        of_variables = _among_variables(covariates, layout)
        if declared.responses and not any(look_up(layout.others, name) for name in declared.responses):
            declared = declared._replace(responses=(*declared.responses, *of_variables))
        numbers = [column.name for column in layout.others if column.is_numeric and column.position is not None]
        lone = numbers if layout.covariates and len(numbers) == 1 and not responses else []  # keeps its name
        contents = contents_of(values, layout, site_table, declared, (*(named or ()), *lone))

        name, spellings = contents.station_name, contents.stations.spellings
        warn_of_like_names(spellings)
        fact_columns = layout.others_named(contents.roles.names(Role.FACT))
        facts = facts_by_station(fact_columns, layout.coordinates, contents.stations, "values")
        grid_mapping = grid_mapping_of(values)
        if site_table is not None:
            listed = site_table.describe(contents.stations, name)
            name, spellings = name or listed.name, listed.spellings
            facts = merged_facts(facts, listed.facts, spellings)
            grid_mapping |= site_table.grid_mapping
        else:
            facts |= facts_under_header(values, spellings)

        self.layout: Kind = layout.kind
        self.time = layout.times.name
        self.station = name or "station"
        self.station_columns = [c.name for c in layout.station.columns if not c.is_unnamed] if layout.station else []
        self.responses = contents.responses
        self.roles = roles_in_layout(layout, declared).then(contents.roles).only(layout.titles)
        if clashes := [name for name in (self.station, *self.responses) if name == self.time]:
            raise DataError(f"The times and something else are both named {clashes[0]!r}. Rename one of them.")
        labels = {self.time: contents.steps.rename(None), self.station: as_coordinate(spellings)}
        self.dataset = xr.Dataset(coords=labels, attrs=credits_in(self.values.attrs))
        self._sizes: dict[Hashable, int] = {dim: len(along) for dim, along in labels.items()}
        self.dataset = self.dataset.assign(self._values() | self._companions(contents, layout) | self._marks(layout))
        for column in layout.covariates:
            self.dataset[column.name] = gathered_covariate(column, self.responses.values(), xr.Dataset(coords=labels))
        self.responses = {name: cells for name, cells in self.responses.items() if name not in of_variables}
        self.dataset = with_facts(self.dataset, self.station, facts).assign_coords(grid_mapping)
        if contents.is_one_place and named is not None:
            self.dataset = self.dataset.squeeze(self.station, drop=True)
        taken = [*self.dataset.variables, *(column.name for column in layout.qualifiers.marks.values())]
        if absent := [name for name in extra if not match(name, taken)]:
            raise DataError(f"The values have no column {absent[0]!r} among {listing(values.columns, 30)}.")

    @property
    def _shape(self) -> tuple[int, int]:
        return self._sizes[self.time], self._sizes[self.station]

    def _values(self) -> dict[str, xr.Variable]:
        variables = {}
        for name, cells in self.responses.items():
            variables[name] = self._gathered(name, cells, cells.numbers())
            variables[name].attrs = {} if cells.unit is None else {"units": cells.unit}
        return variables

    def _marks(self, layout: Layout) -> dict[str, xr.Variable]:
        """Return ``r_censored`` for each response that has marks in any of its columns."""
        marks = {column: sides_in(own, self.values.index) for column, own in layout.qualifiers.marks.items()}
        exact, variables = np.zeros(len(self.values)), {}
        for response, cells in self.responses.items():
            if any(column in marks for column in cells.columns):
                sides = np.column_stack([marks.get(column, exact)[cells.rows] for column in cells.columns])
                name = response + CENSORED_SUFFIX
                variables[name] = self._gathered_sides(name, cells, sides, np.isnan(cells.numbers()))
        return variables

    def _companions(self, contents: Contents, layout: Layout) -> dict[str, xr.Variable]:
        """Return a long table's flags, errors and extra columns. True and False in those are marks of bounds."""
        marks = layout.qualifiers.marks.values()  # their headings say whose bounds they mark
        has_one_value_a_row = self.layout == "long" and not self._shares_a_column
        if not has_one_value_a_row and (unowned := [c.name for c in layout.qualifiers.extra if c not in marks]):
            raise DataError(
                f"{unowned[0]!r} cannot say which value it belongs to in this table. Use a long one with a column for "
                "each variable, or name the marks of a column r as r_censored."
            )
        variables, first = {}, next(iter(self.responses.values()))
        for column in contents.companions:
            for response, cells in (
                self.responses.items() if self._shares_a_column else [(first.columns[0].name, first)]
            ):
                name = column.name.replace(cells.columns[0].name, response)  # value_qc becomes no2_qc
                if name != column.name or not self._shares_a_column:
                    variables[name] = self._gathered(name, cells, column.numbers()[cells.rows, None])
        for column in layout.qualifiers.extra if has_one_value_a_row else ():
            if holds_flags(column):
                sides = sides_in(column, self.values.index)[:, None]
                gaps = np.all([np.isnan(other.numbers()) for other in self.responses.values()], axis=0)
                variables[column.name] = self._gathered_sides(column.name, first, sides, gaps)
            else:
                variables[column.name] = self._gathered(column.name, first, column.numbers()[:, None])
        return variables

    @property
    def _shares_a_column(self) -> bool:
        """Whether the responses take their names from a column of variables, and so have only some rows each."""
        return any(name != cells.columns[0].name for name, cells in self.responses.items())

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
        known = ~np.isnan(numbers) & (cells.times >= 0)
        times, stations = cells.times[known], cells.stations[known]
        grid = np.full(self._shape, np.nan)
        grid[times, stations] = numbers[known]

        overwritten = grid[times, stations] != numbers[known]
        if overwritten.any():
            steps, labels = self.dataset.indexes[self.time], self.dataset.indexes[self.station]
            clashes = np.unique(np.column_stack([times[overwritten], stations[overwritten]]), axis=0)
            places = [f"{labels[station]} at {steps[time]}" for time, station in clashes]
            raise DataError(
                f"A time is given twice for one station, with different values of {name!r}: {listing(places, 4)}. "
                f"The time is read from {listing(self.roles.names(Role.TIME))}, and the station from "
                f"{listing(self.station_columns)}. If more columns tell these rows apart, list them in time= or "
                "station=, or name the one that says what is measured with variable=. Or else keep one of each, or "
                "average them."
            )
        return xr.Variable((self.time, self.station), grid)

    def by_cell(self, variable: xr.Variable, response: str) -> Array:
        """Return a variable over the dataset's dimensions at a response's cells in the table, as (rows, columns)."""
        grid = variable.transpose(self.time, ...).values.reshape(variable.sizes[self.time], -1)
        if grid.shape != self._shape:
            raise DataError(f"The table has {self._shape} times and stations, where the result has {grid.shape}.")
        cells = self.responses[response]
        return np.where(cells.times >= 0, grid[cells.times, cells.stations], np.nan)

    def with_values(self, filled: xr.Dataset) -> pd.DataFrame:
        """Return a copy of the table with its gaps taken from ``filled``. A long one gains each ``r_std`` as well."""
        values: dict[TableColumn, Array] = {}
        stds: dict[str, Array] = {}
        for response, cells in self.responses.items():
            if response not in filled:
                continue
            gaps = np.isnan(cells.numbers())
            estimates = self.by_cell(filled[response].variable, response)
            for number in np.flatnonzero(gaps.any(axis=0)):
                column, own = cells.columns[number], gaps[:, number]
                values.setdefault(column, column.numbers())[cells.rows[own]] = estimates[own, number]
            if self.layout == "long" and f"{response}_std" in filled and f"{response}_std" not in self.responses:
                std = stds.setdefault(f"{cells.columns[0].name}_std", np.full(len(self.values), np.nan))
                std[cells.rows] = self.by_cell(filled[f"{response}_std"].variable, response)[:, 0]

        table = self.values.copy()
        for column, numbers in values.items():
            given = table.iloc[:, column.position]
            if pd.api.types.infer_dtype(given) in ("string", "mixed", "mixed-integer"):  # a trace stays a T
                table.isetitem(column.position, given.astype(object).where(given.notna(), numbers))
            else:
                is_numpy_float = isinstance(column.values.dtype, np.dtype) and column.values.dtype.kind == "f"
                table.isetitem(column.position, numbers.astype(column.values.dtype if is_numpy_float else float))
        for name, std in stds.items():
            if name in table.columns:
                raise DataError(f"The column {name!r} would be overwritten by an output. Rename it.")
            table[name] = std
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
            flags = self._flags(where, cells)[cells.rows] & (cells.times >= 0)
            grid[cells.times[flags], cells.stations[flags]] = True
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
