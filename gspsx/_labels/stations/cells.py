"""Each cell of values has a time, a station and a response. Here they get them, from their row or their heading."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.names.lookup import match, unique_names
from gspsx._labels.names.roles import Evidence, Finding, Role, Roles
from gspsx._labels.stations.clocks import on_common_steps
from gspsx._labels.stations.columns import Labels, TableColumn, look_up, require
from gspsx._labels.stations.declared import Declared
from gspsx._labels.stations.facts import SiteTable
from gspsx._labels.stations.layout.regularity import combined, count
from gspsx._labels.stations.layout.search import Layout
from gspsx._labels.stations.roles import are_variables, roles_in_long, roles_in_transposed, roles_in_wide
from gspsx._labels.stations.spellings import with_one_spelling

Chosen = TypeVar("Chosen")

_NO_NAME = "value"  # of the one variable in a table whose headings are stations or times
_PERHAPS_STATION = Finding(Role.RESPONSE, Evidence.DEFAULT, "is taken for a station, unless responses= names it")


@dataclass(frozen=True)
class ResponseCells:
    """The cells that hold one response, and where they lie in the dataset. Arrays are (rows, columns)."""

    columns: list[TableColumn]
    rows: Array  # positions in the table
    times: Array  # -1 for a cell that has no time, such as that of 30 February, and so no value either
    stations: Array
    unit: str | None = None

    @classmethod
    def of(cls, columns: list[TableColumn], times: Array, stations: Array) -> ResponseCells:
        """Return all the cells of some columns, given times and stations that broadcast to them."""
        rows = np.arange(len(columns[0].values))
        shape = len(rows), len(columns)
        units = {column.attrs.get("units") for column in columns}
        unit = units.pop() if len(units) == 1 else None
        return cls(columns, rows, np.broadcast_to(times, shape), np.broadcast_to(stations, shape), unit)

    def only(self, rows: Array, unit: str | None) -> ResponseCells:
        """Return the cells in some of the rows."""
        return ResponseCells(self.columns, self.rows[rows], self.times[rows], self.stations[rows], unit or self.unit)

    def numbers(self) -> Array:
        """Return the table's values."""
        return np.column_stack([column.numbers("response")[self.rows] for column in self.columns])


class Contents(NamedTuple):
    """What a table holds, whatever its layout."""

    responses: dict[str, ResponseCells]
    steps: pd.Index
    stations: Labels  # of the rows, or of the columns of a wide table
    station_name: str | None
    roles: Roles  # of the layout's other columns
    companions: Sequence[TableColumn] = ()  # such as r_qc and r_err, which a fit may be told to use
    is_one_place: bool = False


def contents_of(
    table: pd.DataFrame, layout: Layout, sites: SiteTable | None, declared: Declared, named: Sequence[str]
) -> Contents:
    """Return the responses' cells. ``named`` are the names that the user's other options give to responses."""
    labels: tuple[str, ...] = ()  # of the variables that are wanted
    chosen = declared.responses
    if layout.variable is not None and not all(look_up(layout.others, name) for name in chosen):
        labels, chosen = chosen, ()
    chosen = declared.value or chosen
    if layout.kind == "long":
        contents = _long(table, layout, sites, chosen)
    elif layout.kind == "wide":
        contents = _wide(layout, sites, chosen, named)
    else:
        contents = _transposed(table, layout, chosen)
    _check_times(table, layout, contents)
    if layout.kind == "long" or (layout.kind == "wide" and layout.times.of_rows is None):
        contents = _on_common_steps(contents)
    responses = _by_label(table, layout, contents, is_wanted=bool(declared.variable or labels))
    return contents._replace(responses=_chosen(responses, labels) if labels else responses)


def _long(table: pd.DataFrame, layout: Layout, sites: SiteTable | None, responses: Sequence[str]) -> Contents:
    if sites is not None and layout.station is None:
        raise DataError("No column of the values was found to match the sites. Name it with station=.")
    stations = _stations_of_rows(table, layout)
    if layout.times.of_rows is not None:
        places = layout.coordinates.places.codes if layout.coordinates else None
        moments = combined(layout.times.of_rows, *([layout.variable.labels.codes] if layout.variable else []))
        stations = with_one_spelling(stations, moments, places, sites)
    roles = roles_in_long(layout, stations, responses)
    qualifying = layout.others_named(roles.names(Role.FLAG, Role.ERROR, Role.LIMIT))
    # Only those that are named after another column say what they qualify.
    companions = [c for c in qualifying if c.is_numeric and roles[c.title].evidence == Evidence.NAME]
    by_response = {
        column.name: ResponseCells.of([column], layout.times.of([column]), stations.codes[:, None])
        for column in layout.others_named(roles.names(Role.RESPONSE))
    }
    is_one_place = layout.station is None and not layout.coordinates
    return Contents(by_response, layout.times.steps, stations, _station_name(layout), roles, companions, is_one_place)


def _wide(layout: Layout, sites: SiteTable | None, responses: Sequence[str], named: Sequence[str]) -> Contents:
    roles, times = roles_in_wide(layout, sites), layout.times
    series = layout.others_named(roles.names(Role.RESPONSE))
    if sites is None and layout.variable is None and are_variables(series, layout.heading_name, named):
        series = [require(layout.others, name, "response") for name in responses] or series
        unique_names([column.name for column in series], "The table")
        place = Labels.of(pd.Series([0]))
        by_response = {column.name: ResponseCells.of([column], times.of([column]), place.codes) for column in series}
        return Contents(by_response, times.steps, place, None, roles, is_one_place=True)

    stations = Labels.of(pd.Series([column.heading for column in series], dtype=object))
    if (stations.codes < 0).any():
        raise DataError("A column of values has no heading to name its station. Give it one, or drop it.")
    code_of = dict(zip(series, stations.codes, strict=True))
    by_response = {
        response: ResponseCells.of(columns, times.of(columns), np.array([code_of[column] for column in columns]))
        for response, columns in _by_heading(series, responses).items()
    }
    by_default = [column.title for column in series if roles[column.title].evidence == Evidence.DEFAULT]
    if len(series) > 1 and layout.variable is None and layout.heading_name is None and sites is None:
        roles = Roles.alike(by_default, _PERHAPS_STATION).then(roles)
    return Contents(by_response, times.steps, stations, layout.heading_name, roles)


def _transposed(table: pd.DataFrame, layout: Layout, responses: Sequence[str]) -> Contents:
    stations, times = _stations_of_rows(table, layout), layout.times
    by_response = {
        response: ResponseCells.of(columns, times.of(columns), stations.codes[:, None])
        for response, columns in _by_heading(list(times.of_columns), responses).items()
    }
    return Contents(by_response, times.steps, stations, _station_name(layout), roles_in_transposed(layout, stations))


def _stations_of_rows(table: pd.DataFrame, layout: Layout) -> Labels:
    """Return each row's station, or raise if a row has none."""
    stations = layout.stations_of_rows(len(table))
    _check_labelled(table, stations, "station", layout.station.columns if layout.station else layout.coordinates)
    return stations


def _check_labelled(table: pd.DataFrame, labels: Labels, what: str, columns: Sequence[TableColumn]) -> None:
    if (labels.codes < 0).any():
        raise DataError(
            f"The {what} is missing in {listing(column.name_or('the index') for column in columns)} at the row(s) "
            f"{listing(table.index[labels.codes < 0])}. Mend or drop them."
        )


def _station_name(layout: Layout) -> str | None:
    columns = layout.station.columns if layout.station else ()
    return columns[0].name if len(columns) == 1 and not columns[0].is_unnamed else None


def _check_times(table: pd.DataFrame, layout: Layout, contents: Contents) -> None:
    """Raise if a value's time is missing or cannot be read. An empty cell needs none."""
    for cells in contents.responses.values():
        timeless = cells.times < 0
        lost = timeless & ~np.isnan(cells.numbers()) if len(contents.steps) and timeless.any() else timeless
        if not lost.any():
            continue
        if layout.times.of_rows is None:
            names = listing(column.name for column, own in zip(cells.columns, lost.T, strict=True) if own.any())
            if not layout.times.findings:
                raise DataError(f"The heading(s) {names} are no real dates.")
            raise DataError(
                f"The column(s) {names} hold values at the row(s) {listing(table.index[lost.any(axis=1)])}, where they "
                f"have no real time. If {cells.numbers()[lost][0]:g} only fills such cells, read it as missing=."
            )
        bad, columns = np.flatnonzero(timeless.any(axis=1)), list(layout.times.findings)
        written = [column.values[bad[0]] for column in columns]
        place = f"in {listing(c.name_or('the index') for c in columns)} at the row(s) {listing(table.index[bad])}"
        if pd.isna(written).any():
            raise DataError(f"The time is missing {place}. Mend or drop them.")
        raise DataError(
            f"The time cannot be read {place}, where the first has {listing(written)}. It must be a real date that "
            "starts with the year, or a number. Convert other dates with pandas.to_datetime."
        )


def _on_common_steps(contents: Contents) -> Contents:
    """Return the contents with the stations' own clocks brought together."""
    every = list(contents.responses.values())
    alike = all(np.array_equal(cells.times, every[0].times) for cells in every[1:])
    times = np.hstack([cells.times for cells in (every[:1] if alike else every)])
    series = np.hstack([cells.stations for cells in (every[:1] if alike else every)])
    names = contents.stations.spellings
    if contents.is_one_place and not alike:  # each variable has a clock of its own
        series, names = np.broadcast_to(np.arange(len(every)), times.shape), list(contents.responses)
    known = times >= 0
    steps, times[known] = on_common_steps(contents.steps, times[known], series[known], names)
    own = [times] * len(every) if alike else np.split(times, np.cumsum([len(c.columns) for c in every])[:-1], axis=1)
    moved = {name: replace(contents.responses[name], times=t) for name, t in zip(contents.responses, own, strict=True)}
    return contents._replace(responses=moved, steps=steps)


def _by_heading(columns: Sequence[TableColumn], responses: Sequence[str]) -> dict[str, list[TableColumn]]:
    """Return the columns that hold each response. If the headings name none, ``responses`` may name the one."""
    groups: dict[str, list[TableColumn]] = {}
    for column in columns:
        groups.setdefault(column.variable or _NO_NAME, []).append(column)
    if not responses:
        return groups
    if any(column.variable is not None for column in columns):
        return _chosen(groups, responses)
    if len(responses) > 1 or responses[0] in [column.name for column in columns]:
        raise DataError(
            "The table's columns all hold one variable, so responses= can only give that a name. To leave a "
            "column out, drop it from the table."
        )
    return {responses[0]: groups[_NO_NAME]}


def _chosen(found: dict[str, Chosen], names: Sequence[str]) -> dict[str, Chosen]:
    chosen = {}
    for name in names:
        spellings = match(name, found)
        if len(spellings) != 1:
            raise DataError(f"The values have no response {name!r}. Their variables are {listing(found)}.")
        chosen[spellings[0]] = found[spellings[0]]
    return chosen


def _by_label(table: pd.DataFrame, layout: Layout, contents: Contents, is_wanted: bool) -> dict[str, ResponseCells]:
    """Part one response's rows by their variable and their unit, where columns give those.

    A lone variable keeps the name of its column of values, unless the user asks for variables.
    """
    (name, cells), *further = contents.responses.items()
    variables = Labels(np.zeros(len(table), dtype=int), [name], [name])
    if layout.variable is not None and (is_wanted or len(layout.variable.labels.keys) > 1):
        variables = layout.variable.labels
        series = cells.times[:, 0], cells.stations[:, 0]
        if further and (is_wanted or count(*series, variables.codes) > count(*series)):
            raise DataError(
                f"{layout.variable.columns[0].name!r} says what each row measures, and any of "
                f"{listing(contents.responses)} could hold its value. Name that column with value=."
            )
        if not further:
            _check_labelled(table, variables, "variable", layout.variable.columns)
    if further:
        return contents.responses

    unit_columns = layout.others_named(contents.roles.names(Role.UNIT))
    responses = {}
    for code, variable in enumerate(variables.spellings):
        rows = np.flatnonzero(variables.codes == code)
        units = Labels.of(unit_columns[0].values[rows]) if unit_columns else Labels(rows[:0], [], [])
        if len(units.keys) < 2:
            responses[str(variable)] = cells.only(rows, next(iter(units.keys), None))
            continue
        for own in np.unique(units.codes):  # values in two units must not be pooled
            unit = units.keys[own] if own >= 0 else None
            responses[f"{variable} ({unit})" if unit else str(variable)] = cells.only(rows[units.codes == own], unit)
    return responses
