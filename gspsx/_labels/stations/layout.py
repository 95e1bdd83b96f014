"""Tell the three layouts of station records apart, and find where each keeps its times and its stations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._labels.names.dates import is_plain_date
from gspsx._labels.names.lookup import as_names
from gspsx._labels.names.vocabulary import POSITIONS, TIMES, proposes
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
from gspsx._labels.stations.facts import SiteTable
from gspsx._labels.stations.marks import Qualifiers
from gspsx._labels.stations.times import (
    Times,
    dated_headings,
    is_calendar,
    numbered_headings,
    times_in_headings,
    times_in_index,
    times_in_rows,
)

Kind = Literal["long", "wide", "transposed"]

# Stations recur if they average this many times each, and times likewise. A few samples taken twice stay below it.
_RECURRING = 1.5
# A column that nothing names as the stations must, with the time, tell this share of the rows apart. The rest
# may be rows given twice.
_DISTINCT_SHARE = 0.9


@dataclass
class Layout:
    """Where a table keeps its times and its stations."""

    kind: Kind
    times: Times  # of the rows, or in a transposed table of the headings
    station: TableColumn | None  # none in a wide table, or where the coordinates alone tell the stations apart
    coordinates: list[TableColumn]
    others: list[TableColumn]  # the columns that hold neither times nor the station
    heading_name: str | None  # what the user calls the stations or the dates that head the columns
    qualifiers: Qualifiers  # which are not among the others
    titles: list[str]  # of all the columns, in the table's order

    def others_named(self, titles: Sequence[str]) -> list[TableColumn]:
        """Return some of the other columns."""
        by_title = {column.title: column for column in self.others}
        return [by_title[title] for title in titles]

    def stations_of_rows(self) -> Labels:
        """Return each row's station. Without identifiers, the places are numbered in sorted order."""
        if self.station is not None:
            return self.station.labels
        return _places(self.coordinates)


def _places(coordinates: Sequence[TableColumn]) -> Labels:
    positions = pd.DataFrame({number: column.values for number, column in enumerate(coordinates)})
    return Labels.of(positions.groupby(list(positions.columns)).ngroup())


def find_layout(
    table: pd.DataFrame,
    sites: SiteTable | None = None,
    time: str | None = None,
    station: str | None = None,
    coords: Sequence[str] | None = None,
    responses: Sequence[str] | None = None,
    extra: Sequence[str] = (),
) -> Layout | None:
    """Return the layout, or ``None`` if the table has no times."""
    level = _heading_level(table, sites, station)
    columns = columns_of(table, "values", level)
    qualifiers = Qualifiers.among(columns, extra, () if responses is None else as_names(responses, "responses"))
    titles, aside = [column.title for column in columns], qualifiers.columns
    columns = [column for column in columns if column not in aside]
    heading_name = None if table.columns.names[level] is None else str(table.columns.names[level])

    time_is_column = time is not None and look_up(columns, time) is not None
    headings = [] if time_is_column else _time_headings(columns, time, heading_name)
    if headings:
        times = times_in_headings(headings, time or heading_name or "time")
    elif in_rows := times_in_rows(columns, time):
        times = in_rows
    elif coords is None and not coordinate_columns(columns, None) and (in_index := times_in_index(table, columns)):
        times = in_index
    else:
        return None

    used = set(times.columns)
    others = [column for column in columns if column not in used]
    if not headings and _stations_are_headings(others, sites, station, heading_name):
        return Layout("wide", times, None, [], others, station or heading_name, qualifiers, titles)

    measured = [look_up(others, name) for name in as_names(responses, "responses")] if responses is not None else []
    roles = [column for column in others if column not in measured]
    coordinates = coordinate_columns(roles, coords)
    if station is not None:
        identifier: TableColumn | None = require(others, station, "station column")
    elif headings:
        identifier = _station_of_transposed(table, roles, coordinates, sites)
    else:
        identifier = _station_of_long(roles, coordinates, times, sites)
    if identifier is None and not coordinates:
        return Layout("wide", times, None, [], others, heading_name, qualifiers, titles)
    if identifier is not None and sites is not None and coords is None and not headings:
        # Where the sites give the place, columns such as x and y under other names than theirs may be responses.
        listed = {column.name for column in sites.coordinates}
        coordinates = [column for column in coordinates if column.name in listed or not listed]
    others = [column for column in others if column is not identifier]
    kind: Kind = "transposed" if headings else "long"
    return Layout(kind, times, identifier, coordinates, others, heading_name, qualifiers, titles)


def _heading_level(table: pd.DataFrame, sites: SiteTable | None, station: str | None) -> int:
    """Return which of two levels of headings holds stations or dates. It is the second, unless the first shows it."""
    if not isinstance(table, pd.DataFrame) or table.columns.nlevels != 2:
        return 0

    def merit(level: int) -> tuple[bool, bool, bool, bool]:
        name, labels = str(table.columns.names[level]), table.columns.unique(level)
        listed = sites is not None and sites.identifier(map(identifier_key, labels)) is not None
        return any(map(is_plain_date, labels)), name == station, listed, proposes(name, "name")

    return 0 if merit(0) > merit(1) else 1


def _time_headings(columns: list[TableColumn], time: str | None, heading_name: str | None) -> list[TableColumn]:
    """Return the columns that are headed by times, if the table has a row for each station."""
    if dated := dated_headings(columns):
        return dated
    if heading_name is not None and (heading_name == time or proposes(heading_name, *TIMES)):
        return numbered_headings(columns, any_number=True)
    # Numbers such as 2001 head the stations of a wide table too, but that has a column of times.
    if times_in_rows(columns, None) is not None:
        return []
    return numbered_headings(columns, any_number=time is not None)


def _stations_are_headings(
    columns: list[TableColumn], sites: SiteTable | None, station: str | None, heading_name: str | None
) -> bool:
    """Return whether the headings themselves show that a table is wide."""
    if any(column.variable is not None for column in columns):
        return True
    if station is not None:
        return station == heading_name
    if heading_name is not None and proposes(heading_name, "station"):
        return True
    if sites is None or any(proposes(column.name, "station") for column in columns):
        return False
    return sites.identifier(identifier_key(column.heading) for column in columns) is not None


def _possible_identifiers(columns: list[TableColumn], coordinates: list[TableColumn]) -> list[TableColumn]:
    """Return the columns of text or of whole numbers, with the likeliest names first, and then text."""
    possible = []
    for column in columns:
        measures = column.is_numeric and (not column.is_whole or proposes(column.name, *POSITIONS))
        measures = measures and not proposes(column.name, "station")
        if not (measures or column in coordinates or column.values.dtype.kind in "bM"):
            possible.append(column)
    return sorted(possible, key=lambda c: (not proposes(c.name, "station"), not proposes(c.name, "name"), c.is_numeric))


def _share_listed(column: TableColumn, sites: SiteTable | None) -> float:
    """Return the share of a column's labels that the sites list."""
    identifier = None if sites is None else sites.identifier(column.labels.keys, column.name)
    if identifier is None:
        return 0.0
    return len(set(column.labels.keys).intersection(identifier.labels.keys)) / len(column.labels.keys)


def _station_of_long(
    columns: list[TableColumn], coordinates: list[TableColumn], times: Times, sites: SiteTable | None
) -> TableColumn | None:
    """Return the column that says which station a row is from, if there is one."""
    possible = _possible_identifiers(columns, coordinates)
    if named := [column for column in possible if proposes(column.name, "station")]:
        return max(named, key=lambda c: (_share_listed(c, sites), count_pairs(c.labels.codes, times.codes)))

    fitting = []
    for column in possible:
        pairs = count_pairs(column.labels.codes, times.codes)
        shares_times = pairs >= _RECURRING * len(times.steps)
        recurs = pairs >= _RECURRING * len(column.labels.keys)
        is_listed = _share_listed(column, sites) == 1
        # Numbers may be measurements that happen to differ at each time, unless something else speaks for them.
        is_label = column.holds_labels or proposes(column.name, "name") or column.position is None
        tells_rows_apart = shares_times and recurs and pairs >= _DISTINCT_SHARE * len(times.codes)
        if (is_label and is_listed) or (tells_rows_apart and (is_label or is_listed)):
            fitting.append(column)
    return max(fitting, key=lambda column: _share_listed(column, sites), default=None)


def _station_of_transposed(
    table: pd.DataFrame, columns: list[TableColumn], coordinates: list[TableColumn], sites: SiteTable | None
) -> TableColumn:
    """Return the column that names each row's station, or else the index."""
    fitting = []
    for column in _possible_identifiers(columns, coordinates):
        is_label = column.holds_labels or column.position is None or _share_listed(column, sites) == 1
        if proposes(column.name, "name") or (is_label and _RECURRING * len(column.labels.keys) > len(table)):
            fitting.append(column)
    return max(fitting, key=lambda column: _share_listed(column, sites), default=row_labels(table))


def no_times_error(table: pd.DataFrame) -> DataError:
    """Return the error for a table in which no layout was found."""
    return DataError(
        f"The values have no column of times, and no dates as headings, among {listing(table.columns, 30)}. Name the "
        "column with time=. Dates that do not start with the year need pandas.to_datetime or gspsx.read_table first."
    )


def has_times(table: pd.DataFrame, coords: Sequence[str] | None = None) -> bool:
    """Return whether a table holds records of sites that recur over times, and not samples that each have a date."""
    layout = find_layout(table, coords=coords) if len(table) else None
    if layout is None:
        return False
    times = layout.times
    if not len(times.steps):  # they could not be read, which is worth an error if they are said to be of stations
        return layout.station is not None and len(table) >= _RECURRING * len(layout.station.labels.keys)
    if layout.kind == "transposed":
        return len(times.steps) > 1
    if layout.kind == "wide":
        series = [column for column in layout.others if column.is_numeric and not is_calendar(column, times)]
        return len(series) > 0 and len(table) < _RECURRING * len(times.steps)
    sites = _places(layout.coordinates) if layout.coordinates else layout.stations_of_rows()
    return count_pairs(sites.codes, times.codes) >= _RECURRING * max(len(sites.keys), 1)
