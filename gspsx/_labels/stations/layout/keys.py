"""What tells apart the rows that share a time: their station, and the variable that each of them measures."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.typing import Array
from gspsx._labels.names.dates import mostly
from gspsx._labels.names.roles import Evidence, Finding, Role
from gspsx._labels.names.vocabulary import POSITIONS, name_quantities, proposes
from gspsx._labels.stations.columns import Labels, TableColumn, require
from gspsx._labels.stations.declared import Declared
from gspsx._labels.stations.facts import SiteTable
from gspsx._labels.stations.layout.parts import MOSTLY, is_clock
from gspsx._labels.stations.layout.readings import REGULAR, Reading, names_a_part
from gspsx._labels.stations.layout.regularity import combined, count, regularity

# Stations recur if they average this many times each, and times likewise. A few samples taken twice stay below it.
RECURRING = 1.5
# Whole numbers are stations only if each comes back step after step: with this share of the times' own regularity.
# Measurements that happen to differ at each time have a twentieth of it.
_RETURNING = 0.3
# The factor by which stations with clocks of their own are more regular than all their times together. Two have 2, and
# the days of a working week 1.75.
_OWN_CLOCKS = 1.9


@dataclass(frozen=True)
class Key:
    """The columns that have one role together, and why they have it."""

    columns: tuple[TableColumn, ...]
    finding: Finding

    @cached_property
    def labels(self) -> Labels:
        """Each row's label. Those of several columns are joined by hyphens."""
        if len(self.columns) == 1:
            return self.columns[0].labels
        each = [column.labels for column in self.columns]
        _, first, codes = np.unique(
            combined(*(labels.codes for labels in each)), return_index=True, return_inverse=True
        )
        names = [
            "-".join(str(labels.spellings[labels.codes[row]]) for labels in each)
            if all(labels.codes[row] >= 0 for labels in each)
            else None
            for row in first
        ]
        return Labels.of(pd.Series(np.array(names, dtype=object)[codes]))


class Keys(NamedTuple):
    """A table's station and variable, under one reading of its times."""

    station: Key | None  # none in a wide table, or where the coordinates alone tell the stations apart
    variable: Key | None
    series: Array  # of each row: one code for its station and its variable
    apart: float  # the share of the rows that they tell apart, with the time
    doubt: str | None = None  # why the table is refused, if it has two readings


class Coordinates(tuple[TableColumn, ...]):
    """The columns that give the rows' places. They work those out once, since that sorts the whole table."""

    @cached_property
    def places(self) -> Labels:
        """Each row's place, given at least one column. Places are numbered in sorted order."""
        positions = pd.DataFrame({number: column.values for number, column in enumerate(self)})
        codes = positions.groupby(list(positions.columns)).ngroup().fillna(-1).to_numpy(dtype=np.int64)
        numbers = list(range(codes.max(initial=-1) + 1))
        return Labels(codes, list(map(str, numbers)), numbers)

    def among(self, columns: Sequence[TableColumn]) -> Coordinates:
        """Return those that are among some columns. If all are, they keep their places."""
        kept = Coordinates(column for column in self if column in columns)
        return self if kept == self else kept


def possible_labels(columns: Sequence[TableColumn], coordinates: Sequence[TableColumn]) -> list[TableColumn]:
    """Return the columns of text or of whole numbers, with the likeliest names first, and then text."""
    possible = []
    for column in columns:
        measures = column.is_numeric and (not column.is_whole or proposes(column.name, *POSITIONS))
        measures = measures and not proposes(column.name, "station")
        if not (measures or column in coordinates or column.values.dtype.kind in "bmM"):
            possible.append(column)
    return sorted(possible, key=lambda c: (not proposes(c.name, "station"), not proposes(c.name, "name"), c.is_numeric))


def share_listed(column: TableColumn, sites: SiteTable | None) -> float:
    """Return the share of a column's labels that the sites list."""
    identifier = None if sites is None else sites.identifier(column.labels.keys, column.name)
    if identifier is None:
        return 0.0
    return len(set(column.labels.keys).intersection(identifier.labels.keys)) / len(column.labels.keys)


def declared_key(columns: Sequence[TableColumn], names: Sequence[str], role: Role) -> Key | None:
    """Return the columns that the user gave a role."""
    found = tuple(require(columns, name, f"{role} column") for name in names)
    return Key(found, Finding.given(role, role)) if found else None


def named_variable(labels: Sequence[TableColumn]) -> Key | None:
    """Return the column that its name proposes as the variable, if its labels recur. A name goes before its code."""
    for column in (column for column in labels if proposes(column.name, "variable")):
        distinct, rows = len(column.labels.keys), len(column.values)
        if 0 < (RECURRING * distinct if column.holds_labels else distinct**2) <= rows:
            return Key(
                (column,), Finding(Role.VARIABLE, Evidence.VALUES, "is named so, and says what each row measures")
            )
    return None


class KeySearch:
    """The search for the keys among a table's other columns, under one reading of its times."""

    def __init__(
        self,
        reading: Reading,
        columns: Sequence[TableColumn],
        coordinates: Coordinates,
        sites: SiteTable | None,
        declared: Declared,
    ) -> None:
        self.reading = reading
        self.columns = columns
        self.coordinates = coordinates
        self.sites = sites
        self.declared = declared

    def keys(self, stations_are_headings: bool = False) -> Keys:
        """Return what is declared, or else what a name proposes and the values bear out, or else what they show."""
        variable = declared_key(self.columns, self.declared.variable, Role.VARIABLE)
        station = None if stations_are_headings else declared_key(self.columns, self.declared.station, Role.STATION)
        variable = variable or named_variable(self._others(station))
        variable = variable or self._quantities(station or self._named_station(None))
        if not stations_are_headings:
            station = station or self._named_station(variable) or self._station_by_values(variable)

        doubt = None
        if variable is None and (second := self._completing(station)) is not None:
            doubt = self._doubt_about(second, station)
            reason = "tells apart the rows of one station and time"
            variable = Key((second,), Finding(Role.VARIABLE, Evidence.VALUES, reason))
        series = combined(self._stations(station), self._codes(variable))
        return Keys(station, variable, series, self._apart(series), doubt)

    @cached_property
    def _labels(self) -> list[TableColumn]:
        """The columns that could be keys. One that holds a time in any form tells rows apart, but is no station."""
        possible = possible_labels(self.columns, self.coordinates)
        return [
            c
            for c in possible
            if not (names_a_part(c) or c.is_dated or (c.holds_labels and mostly(is_clock, c.values)))
        ]

    @property
    def _places(self) -> Array | None:
        return self.coordinates.places.codes if self.coordinates else None

    def _others(self, *keys: Key | None) -> list[TableColumn]:
        taken = [column for key in keys if key for column in key.columns]
        return [column for column in self._labels if column not in taken]

    def _codes(self, key: Key | None) -> Array:
        if key is None:
            return np.zeros(len(self.reading.codes), dtype=int)
        return combined(*(column.labels.codes for column in key.columns))

    def _stations(self, station: Key | None) -> Array:
        return self._places if station is None and self._places is not None else self._codes(station)

    def _apart(self, *codes: Array) -> float:
        return count(self.reading.codes, *codes) / len(self.reading.codes)

    def _keeps_place(self, codes: Array) -> bool:
        """Return whether each label has one place, as far as the table gives places."""
        if self._places is None:
            return True
        placed = self._places >= 0
        return count(codes[placed], self._places[placed]) == count(codes[placed])

    def _named_station(self, variable: Key | None) -> Key | None:
        """Return the column that is named as stations are, with any others that it needs to have one place each."""
        named = [c for c in self._others(variable) if proposes(c.name, "station") and not self._is_a_reading(c)]
        if not named:
            return None
        variables = self._codes(variable)

        def merit(column: TableColumn) -> tuple[float, ...]:  # a site's sensors tell no more rows apart than it does
            codes = column.labels.codes
            return share_listed(column, self.sites), self._apart(codes, variables), -len(column.labels.keys)

        best = max(named, key=merit) if len(named) > 1 else named[0]
        station = Key((best,), Finding(Role.STATION, Evidence.NAME, "is named as stations are"))
        return station if self._keeps_place(self._codes(station)) else self._with_wider_codes(station)

    def _is_a_reading(self, column: TableColumn) -> bool:
        """Return whether a column such as "gauge" holds what a gauge read: many numbers, one at each time."""
        if not column.is_numeric or self.reading.repeats or proposes(column.name, "identifier"):
            return False
        return column.values.nunique() ** 2 > len(column.values) and share_listed(column, self.sites) < 1

    def _with_wider_codes(self, station: Key) -> Key:
        """Return a site's number with the codes of its county and its state, where it is unique only within those."""
        assert self._places is not None
        of_places = [
            column
            for column in self.columns
            if column in self._others(station) and proposes(column.name, "label")
            if count(column.labels.codes, self._places) == count(self._places) and len(column.labels.keys) > 1
        ]
        wider = [column for column in of_places if len(column.labels.keys) < count(self._places)] or of_places[:1]
        reason = "names a place together with the other columns of the station"
        columns = tuple(column for column in self.columns if column in (*wider, *station.columns))
        joint = Key(columns, Finding(Role.STATION, Evidence.VALUES, reason))
        return joint if self._keeps_place(self._codes(joint)) else station

    def _quantities(self, station: Key | None) -> Key | None:
        """Return the column whose labels name quantities, such as NO2, unless they come and go as the weather does."""
        stations = self._stations(station)
        for column in self._others(station):
            if column.is_numeric or not 1 < len(column.labels.keys) <= len(column.values) / RECURRING:
                continue
            if name_quantities(column.labels.keys):
                is_needed = self._apart(stations, column.labels.codes) >= RECURRING * self._apart(stations)
                if is_needed or count(stations, column.labels.codes) == count(stations):
                    return Key((column,), Finding(Role.VARIABLE, Evidence.VALUES, "holds the names of quantities"))
        return None

    def _station_by_values(self, variable: Key | None) -> Key | None:
        """Return the column that the sites list, or whose labels recur and each make a series."""
        variables = self._codes(variable)
        best, best_merit = None, None
        for column in self._others(variable):
            is_label = column.holds_labels or proposes(column.name, "name") or column.position is None
            if not (is_label or self.reading.repeats):
                continue
            listed, codes = share_listed(column, self.sites), column.labels.codes
            if not (is_label and listed == 1) and not self._makes_series(column, variables, is_label or listed == 1):
                continue
            keeps_place, apart = self._keeps_place(codes), self._apart(codes, variables)
            if self._places is not None and not (keeps_place or apart >= MOSTLY):
                continue
            merit = (listed, keeps_place, is_label and apart >= MOSTLY, round(apart, 2))
            if best_merit is None or merit > best_merit:
                best, best_merit = column, merit
        reason = "tells apart the rows of one time, or is listed in the sites"
        return None if best is None else Key((best,), Finding(Role.STATION, Evidence.VALUES, reason))

    def _makes_series(self, column: TableColumn, within: Array, is_label: bool) -> bool:
        """Return whether a column's labels recur, and part the rows of each group ``within`` into series."""
        codes, steps, times = column.labels.codes, self.reading.steps, self.reading.codes
        if len(column.labels.keys) < 2 or count(codes, times) < RECURRING * len(column.labels.keys):
            return False
        shares_times = self._apart(codes, within) >= RECURRING * self._apart(within)
        if is_label and shares_times:
            return True
        own = regularity(steps, times, combined(codes, within))
        if is_label:
            return own >= max(REGULAR, _OWN_CLOCKS * regularity(steps, times, within))
        is_returning = own >= _RETURNING * self.reading.regularity and not column.values.hasnans
        return shares_times and is_returning and self._is_completed(combined(codes, within), column)

    def _is_completed(self, codes: Array, column: TableColumn) -> bool:
        """Return whether whole numbers tell the rows apart, alone or with one column of text."""
        text = [other.labels.codes for other in self._labels if other.holds_labels and other is not column]
        return self._apart(codes) >= MOSTLY or any(self._apart(codes, other) >= MOSTLY for other in text)

    def _completing(self, station: Key | None) -> TableColumn | None:
        """Return the column that tells apart the rows which share a station and a time, if there are many such."""
        stations = self._stations(station)
        if self._apart(stations) * RECURRING > 1:
            return None
        for column in sorted(self._others(station), key=lambda c: c.is_numeric):  # a name goes before its code
            is_complete = self._apart(stations, column.labels.codes) >= MOSTLY
            if is_complete and self._makes_series(column, stations, column.holds_labels):
                return column
        return None

    def _doubt_about(self, second: TableColumn, station: Key | None) -> str | None:
        """Return why a second key cannot be taken for the variable, if it could as well be something else."""
        first = [column.name for column in station.columns] if station else []
        is_guessed = station is not None and station.finding.evidence == Evidence.VALUES and self._places is None
        if station is not None and is_guessed and share_listed(station.columns[0], self.sites) < 1:
            return (
                f"Both {first[0]!r} and {second.name!r} tell apart the rows of one time, and either could be the "
                "station. Name the stations' column with station=, and the one that says what is measured with "
                "variable=."
            )
        if second.holds_labels:
            return None
        return (
            f"The numbers in {second.name!r} tell apart the rows of one station and time. If they say what is "
            f"measured, give variable={second.name!r}. If they number the instruments or the depths at a "
            f"station, give station={[*first, second.name]}. If they are a part of the time, list its columns in time=."
        )


def station_of_transposed(
    columns: Sequence[TableColumn], coordinates: Sequence[TableColumn], sites: SiteTable | None, variable: Key | None
) -> Key | None:
    """Return the column that names each row's station, in a table whose headings are whole times."""
    rows_per_station = len(variable.labels.keys) if variable else 1
    fitting = []
    for column in possible_labels(columns, coordinates):
        is_label = column.holds_labels or column.position is None or share_listed(column, sites) == 1
        mostly_differ = RECURRING * rows_per_station * len(column.labels.keys) > len(column.values)
        if proposes(column.name, "name") or (is_label and mostly_differ):
            fitting.append(column)
    best = max(fitting, key=lambda column: share_listed(column, sites), default=None)
    return None if best is None else Key((best,), Finding(Role.STATION, Evidence.VALUES, "names each row's station"))
