"""Tell the layouts of station records apart, and find where each keeps its times, its stations and its variables."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, collected, listing
from gspsx._labels.names.dates import is_plain_date
from gspsx._labels.names.roles import Evidence, Finding, Role
from gspsx._labels.names.vocabulary import TIMES, proposes
from gspsx._labels.stations.columns import (
    Labels,
    TableColumn,
    columns_of,
    coordinate_columns,
    count_pairs,
    identifier_key,
    look_up,
    require,
    row_labels,
)
from gspsx._labels.stations.declared import Declared
from gspsx._labels.stations.facts import SiteTable
from gspsx._labels.stations.layout import headings, parts
from gspsx._labels.stations.layout.keys import (
    RECURRING,
    Coordinates,
    Key,
    Keys,
    KeySearch,
    declared_key,
    named_variable,
    possible_labels,
    share_listed,
    station_of_transposed,
)
from gspsx._labels.stations.layout.readings import (
    REGULAR,
    Reading,
    as_steps,
    dates_in,
    names_a_part,
    readings_of,
    steps_in,
)
from gspsx._labels.stations.layout.times import Choice, Times, choose_times, counts_steps, findings_of, restates_time
from gspsx._labels.stations.marks import Qualifiers
from gspsx._labels.written_bounds import with_written_bounds

# What the headings of the columns of values are: variables, stations, or times.
Kind = Literal["long", "wide", "transposed"]


@dataclass
class Layout:
    """Where a table keeps its times, its stations and its variables."""

    kind: Kind
    times: Times
    station: Key | None  # none in a wide table, at one place, or where the coordinates alone tell the stations apart
    variable: Key | None  # if a column says what each row measures
    coordinates: Coordinates
    others: list[TableColumn]  # the columns that hold no time and no key
    heading_name: str | None  # what the user calls the stations or the dates that head the columns
    qualifiers: Qualifiers  # which are not among the others
    covariates: list[TableColumn]  # nor are these
    titles: list[str]  # of all the columns, in the table's order
    doubt: str | None  # why the table is refused, if it has two readings

    def others_named(self, titles: Sequence[str]) -> list[TableColumn]:
        """Return some of the other columns."""
        by_title = {column.title: column for column in self.others}
        return [by_title[title] for title in titles]

    def stations_of_rows(self, rows: int) -> Labels:
        """Return each row's station. Without identifiers, the places are numbered in sorted order."""
        if self.station is not None:
            return self.station.labels
        return self.coordinates.places if self.coordinates else Labels.of(pd.Series(np.zeros(rows, dtype=int)))


def find_layout(table: pd.DataFrame, sites: SiteTable | None, declared: Declared) -> Layout | None:
    """Return the layout, or ``None`` if the table has no times."""
    return _Search(table, sites, declared).layout()


def _covariate_columns(columns: Sequence[TableColumn], declared: Declared) -> list[TableColumn]:
    """Return the columns that are declared as covariates, but for dates and those with another role."""
    if not declared.covariates:
        return []
    plain = [column for column in columns if column.variable is None]
    others = [*declared.time, *declared.station, *declared.variable, *declared.value, *declared.responses]
    taken = [*(look_up(plain, name) for name in others), *coordinate_columns(columns, declared.coords or None)]
    named = dict.fromkeys(look_up(plain, name) for name in declared.covariates)
    return [column for column in named if column is not None and column not in taken and not column.is_dated]


class _Search:
    """The search for one table's layout."""

    def __init__(self, table: pd.DataFrame, sites: SiteTable | None, declared: Declared) -> None:
        level = _heading_level(table, sites, declared)
        columns = columns_of(table, "values", level)
        self.table, self.sites, self.declared = table, sites, declared
        self.titles = [column.title for column in columns]
        self.qualifiers = Qualifiers.among(columns, declared.extra, declared.responses)
        self.covariates = _covariate_columns(columns, declared)
        aside = {*self.qualifiers.columns, *self.covariates}
        self.columns = [column for column in columns if column not in aside]
        self.heading_name = None if table.columns.names[level] is None else str(table.columns.names[level])
        self.measured = self._named(*declared.responses, *declared.value)
        self.coordinates = Coordinates(coordinate_columns(self._without(self.measured), declared.coords or None))

    def layout(self) -> Layout | None:
        """Return the layout, with the times in the headings or else in the rows."""
        if timed := self._time_headings():
            return self._transposed(timed)
        choice = self._row_times()
        if choice is None:
            return None
        runs = self._runs(choice)
        if runs:
            return self._by_runs(choice, runs)
        if choice.reading.part == "year":  # plain numbers, unless only the values proposed them
            if choice.reading.is_guessed:
                return None
            choice = choice._replace(reading=as_steps(choice.reading.column))
        has_stations = choice.keys.station is not None or (self.coordinates and not self._stations_are_headings())
        if not has_stations and (times := self._side_by_side()):
            return self._with("wide", times, None, None, None)
        kind: Kind = "long" if has_stations or self._has_one_value(choice) else "wide"
        return self._with(kind, self._in_universal_time(choice.reading), *choice.keys[:2], _doubt_in(choice))

    def _named(self, *names: str) -> list[TableColumn]:
        return [column for name in names if (column := look_up(self.columns, name))]

    def _without(self, taken: Sequence[TableColumn]) -> list[TableColumn]:
        left_out = set(taken)
        return [column for column in self.columns if column not in left_out]

    def _with(self, kind: Kind, times: Times, station: Key | None, variable: Key | None, doubt: str | None) -> Layout:
        keys = [column for key in (station, variable) if key for column in key.columns]
        others = self._without([*times.findings, *keys, *(times.of_columns if kind == "transposed" else ())])
        coordinates = Coordinates() if kind == "wide" else self.coordinates.among(others)
        if kind == "long" and station is not None and self.sites is not None and not self.declared.coords:
            # Where the sites give the place, columns such as x and y under other names than theirs may be responses.
            listed = {column.name for column in self.sites.coordinates}
            coordinates = coordinates.among([column for column in others if column.name in listed or not listed])
        aside = self.qualifiers, self.covariates
        return Layout(
            kind, times, station, variable, coordinates, others, self.heading_name, *aside, self.titles, doubt
        )

    def _time_headings(self) -> list[TableColumn]:
        """Return the columns that are headed by whole times, if the table has a row for each station."""
        time, name = self.declared.time, self.heading_name
        if self._named(*time):
            return []
        if dated := headings.dated_headings(self.columns):
            return dated
        numbered = headings.numbered_headings(self.columns, any_number=True)
        others = [column for column in self._without(numbered) if column.variable is None]
        # Numbers such as 2001 head the stations of a wide table too, but that has a column of times.
        in_rows = (
            [each for each in readings_of(others) if each.part != "year" or not each.is_guessed] if numbered else []
        )
        if name is not None and (name in time or proposes(name, *TIMES)):
            return [] if any(headings.runs_in(numbered, each) for each in in_rows) else numbered
        if not numbered or in_rows or steps_in(others):
            return []
        return headings.numbered_headings(self.columns, any_number=bool(time))

    def _transposed(self, timed: list[TableColumn]) -> Layout:
        own = parts.as_times(pd.Series([column.heading for column in timed], dtype=object))
        name = next(iter(self.declared.time), None) or self.heading_name or "time"
        times = Times.in_columns(name, {column: own[number : number + 1] for number, column in enumerate(timed)}, {})
        others = self._without([*timed, *self.measured])
        variable = declared_key(others, self.declared.variable, Role.VARIABLE)
        variable = variable or named_variable(possible_labels(others, self.coordinates))
        others = [column for column in others if not variable or column not in variable.columns]
        station = declared_key(others, self.declared.station, Role.STATION)
        station = station or station_of_transposed(others, self.coordinates, self.sites, variable)
        in_index = Key((row_labels(self.table),), Finding(Role.STATION, Evidence.DEFAULT, "is the index"))
        return self._with("transposed", times, station or in_index, variable, None)

    def _row_times(self) -> Choice | None:
        """Return the best reading of the rows' times, or else the index if that counts steps."""
        declared = self.declared
        taken = [*self.measured, *self._named(*declared.station, *declared.variable, *declared.coords)]
        if self.sites is not None and not self._stations_are_headings():
            labels = [c for c in possible_labels(self.columns, self.coordinates) if not (c.is_dated or names_a_part(c))]
            taken += [column for column in labels if share_listed(column, self.sites) == 1]
        columns = [column for column in self._without(taken) if column.variable is None]
        names = declared.time[:-1] if self._names_the_headings else declared.time
        given = [require(self._without(self.measured), name, "time column") for name in names]
        columns += [column for column in given if column not in columns]
        if choice := choose_times(columns, given, self._keys_under):
            return choice
        if self.coordinates or declared.coords or not counts_steps(self.table.index, self.table.shape[1]):
            return None
        index = next((column for column in self.columns if column.position is None), row_labels(self.table))
        return Choice(as_steps(index), self._keys_under(as_steps(index)), None)

    @property
    def _names_the_headings(self) -> bool:
        """Whether the last name in ``time`` is no column, and so says that the headings are months, days or hours."""
        time = self.declared.time
        return len(time) > 1 and not self._named(time[-1])

    def _keys_under(self, reading: Reading) -> Keys:
        runs = headings.runs_in(self.columns, reading)
        columns = self._without([*reading.columns, *self.measured, *(c for run in runs for c in run.labels)])
        in_headings = not runs and self._stations_are_headings()
        coordinates = Coordinates() if in_headings else self.coordinates
        search = KeySearch(reading, columns, coordinates, self.sites, self.declared)
        return search.keys(in_headings or (self.heading_name,) == self.declared.station)

    def _stations_are_headings(self) -> bool:
        """Return whether the headings themselves show that a table is wide."""
        if any(column.variable is not None for column in self.columns):
            return True
        if self.declared.station:
            return self.declared.station == (self.heading_name,)
        if self.heading_name is not None and proposes(self.heading_name, "station"):
            return True
        if self.sites is None or any(proposes(column.name, "station") for column in self.columns):
            return False
        return self.sites.identifier(identifier_key(column.heading) for column in self.columns) is not None

    def _runs(self, choice: Choice) -> list[headings.Run]:
        """Return the runs of headings that complete the rows' times, as the days 1 to 31 do."""
        reading, name = choice.reading, self.heading_name
        runs = headings.runs_in(self.columns, reading)
        if self._names_the_headings:
            if not runs:
                require(self.columns, self.declared.time[-1], "time column")
            return runs
        has_stations = choice.keys.station is not None or bool(self.coordinates)
        if not has_stations and self._stations_are_headings() and not (name and proposes(name, *TIMES)):
            return []
        return [run for run in runs if headings.are_times(run, reading, has_stations, name)]

    def _by_runs(self, choice: Choice, runs: list[headings.Run]) -> Layout:
        own: dict[TableColumn, pd.Series] = {}
        for run in runs:
            headings.warn_of_split_years(run)
            own |= run.times(choice.reading)
            for column in run.labels if len(runs) > 1 else ():
                column.variable = run.stem
        times = Times.in_columns("time", own, findings_of(choice.reading, self._named(*self.declared.time)))
        return self._with("transposed", times, *choice.keys[:2], _doubt_in(choice))

    def _has_one_value(self, choice: Choice) -> bool:
        """Return whether a table without stations lists the variables of one place, with one column for the values."""
        if choice.keys.variable is None or self._stations_are_headings():
            return False
        others = self._without([*choice.reading.columns, *choice.keys.variable.columns])
        numeric = [column for column in others if column.is_numeric]
        return bool(self.declared.value) or len(numeric) == 1 or any(proposes(c.name, "value") for c in numeric)

    def _side_by_side(self) -> Times | None:
        """Return the times of series that stand side by side, each after a column of its own dates."""
        starts = {number: each for number, column in enumerate(self.columns) if (each := dates_in(column))}
        edges = [*starts, len(self.columns)]
        if self.declared.time or len(starts) < 2 or len(set(np.diff(edges))) > 1 or edges[1] - edges[0] < 2:
            return None
        if any(
            (each.repeats and each.values.notna().all()) or each.regularity < REGULAR / 2 for each in starts.values()
        ):
            return None
        own = {c: starts[start].values for start, end in pairwise(edges) for c in self.columns[start + 1 : end]}
        finding = Finding(Role.TIME, Evidence.VALUES, "holds the dates of the values after it")
        return Times.in_columns("time", own, {each.column: finding for each in starts.values()})

    def _in_universal_time(self, reading: Reading) -> Times:
        """Return a reading's times, in UTC if a column says that the clocks change, as EST and EDT do."""
        findings = findings_of(reading, self._named(*self.declared.time))
        is_local_clock = reading.values.dtype.kind == "M" and reading.steps.tz is None and reading.steps.hour.any()
        for column in self._without(reading.columns) if is_local_clock else ():
            if (offsets := parts.zone_offsets(column.values)) is not None:
                findings[column] = Finding(Role.TIME, Evidence.VALUES, "holds time zones, so the times are in UTC")
                return Times.in_rows(replace(reading, values=reading.values - offsets), findings)
        return Times.in_rows(reading, findings)


def _doubt_in(choice: Choice) -> str | None:
    return choice.doubt or choice.keys.doubt


def _heading_level(table: pd.DataFrame, sites: SiteTable | None, declared: Declared) -> int:
    """Return which of two levels of headings holds stations or dates. It is the second, unless the first shows it."""
    if not isinstance(table, pd.DataFrame) or table.columns.nlevels != 2:
        return 0

    def merit(level: int) -> tuple[bool, bool, bool, bool]:
        name, labels = str(table.columns.names[level]), table.columns.unique(level)
        listed = sites is not None and sites.identifier(map(identifier_key, labels)) is not None
        return any(map(is_plain_date, labels)), name in declared.station, listed, proposes(name, "name")

    return 0 if merit(0) > merit(1) else 1


def no_times_error(table: pd.DataFrame) -> DataError:
    """Return the error for a table in which no layout was found."""
    return DataError(
        f"The values have no column of times, and no dates as headings, among {listing(table.columns, 30)}. Name the "
        "column with time=, or list several, the year first. Dates that do not start with the year need "
        "pandas.to_datetime or gspsx.read_table first."
    )


def has_times(table: pd.DataFrame, coords: Sequence[str] | None = None) -> bool:
    """Return whether a table holds records of sites that recur over times, and not samples that each have a date."""
    with collected():  # whoever reads the table gives the warnings
        layout = find_layout(with_written_bounds(table), None, Declared.of(coords=coords)) if len(table) else None
    if layout is None:
        return False
    times = layout.times
    if not len(times.steps):  # they could not be read, which is worth an error if they are said to be of stations
        return layout.station is not None and len(table) >= RECURRING * len(layout.station.labels.keys)
    if times.of_rows is None:
        return len(times.steps) > 1
    if layout.kind == "wide" and layout.variable is None:
        series = [column for column in layout.others if column.is_numeric and not restates_time(column, times)]
        return len(series) > 0 and len(table) < RECURRING * len(times.steps)
    sites = layout.coordinates.places if layout.coordinates else layout.stations_of_rows(len(table))
    return count_pairs(sites.codes, times.of_rows) >= RECURRING * max(len(sites.keys), 1)
