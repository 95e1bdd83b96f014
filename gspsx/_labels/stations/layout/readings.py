"""Every way in which a table's columns can be read as the time of each row.

A *reading* starts from a column of dates, of years or of steps, and grows by one part at a time: a month, a day, a time
of day. A name proposes a part, and then the values need only be in its range. Without a name, the values must also make
the times regular.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd
import xarray as xr

from gspsx._common.typing import Array
from gspsx._labels.names.dates import YEARS, is_cftime, mostly
from gspsx._labels.names.vocabulary import TIMES, proposes
from gspsx._labels.stations.columns import TableColumn
from gspsx._labels.stations.layout import parts
from gspsx._labels.stations.layout.regularity import regularity

ADD_PART: dict[str, Callable[[pd.Series, pd.Series], pd.Series]] = {
    "month": parts.with_month,
    "day": parts.with_day,
    "day of year": parts.with_day_of_year,
    "hour": parts.with_clock,
    "minute": parts.with_minute,
    "second": parts.with_second,
}
_NEXT_PARTS = {
    "year": ("month", "day of year"),
    "month": ("day", "hour"),  # the second is the mean day of each month
    "day": ("hour",),
    "day of year": ("hour",),
    "hour": ("minute",),
    "minute": ("second",),
}
_NAMES = {  # the entries of the vocabulary that propose each part
    "year": ("year", "perhaps year"),
    "month": ("month", "perhaps month"),
    "day": ("day", "perhaps day"),
    "day of year": ("day of year", "day"),
    "hour": ("perhaps hour",),
    "minute": ("minute",),
    "second": ("second",),
}
# The orders in which people write the parts of a date.
_USUAL_ORDERS = (("year", "month", "day", "day of year"), ("day", "month", "year"), ("month", "day", "year"))

REGULAR = 0.6  # the regularity at which values alone show a time. A record with a fifth of its rows absent has that.
PERHAPS_REGULAR = 0.25  # below this they speak against one: the stations 1 to 6 are no hours of the day
_LEAST_STAMPS = 3  # distinct ones, for numbers such as 20210130 to be dates whatever their name
_LEAST_STAMP = 100_000  # the shortest, such as 202101, have six digits
_LARGEST = {"month": 12, "day": 31, "day of year": 366, "hour": 240_000, "minute": 59, "second": 59}  # hours as hhmmss


@dataclass(frozen=True, eq=False)
class Reading:
    """The time of each row, and how it was put together."""

    values: pd.Series
    column: TableColumn  # that gave the last part
    part: str  # "dates", "steps", "year", or a key of ADD_PART
    is_guessed: bool = False  # that part, from its values alone
    coarser: Reading | None = None  # the reading without that part

    @property
    def chain(self) -> list[Reading]:
        """The readings that led to this one, and itself."""
        return [*(self.coarser.chain if self.coarser else []), self]

    @property
    def columns(self) -> list[TableColumn]:
        """Those that it was read from, the coarsest first."""
        return [link.column for link in self.chain]

    @cached_property
    def _sorted(self) -> tuple[Array, pd.Index]:
        codes, steps = pd.factorize(self.values, sort=True)
        return codes, xr.CFTimeIndex(list(steps)) if len(steps) and is_cftime(steps[0]) else steps

    @property
    def codes(self) -> Array:
        """Each row's position among the steps, or -1 if its time is missing or cannot be read."""
        return self._sorted[0]

    @property
    def steps(self) -> pd.Index:
        """The distinct times in order."""
        return self._sorted[1]

    @cached_property
    def regularity(self) -> float:
        """That of the distinct times, whichever station has them."""
        return regularity(self.steps, self.codes)

    @property
    def repeats(self) -> bool:
        """Whether rows share their times, so that something else must tell them apart."""
        return len(self.steps) < parts.MOSTLY * len(self.codes)

    @property
    def next_parts(self) -> tuple[str, ...]:
        """The parts that could be added."""
        if self.values.dtype.kind != "M" or not len(self.steps):
            return ()
        if (self.steps != self.steps.normalize()).any():
            on_the_hour = not (self.steps.minute.any() or self.steps.second.any())
            return ("minute",) if on_the_hour else _NEXT_PARTS["minute"] if self.part == "minute" else ()
        if self.part == "dates":
            return _NEXT_PARTS["month" if (self.steps.day == 1).all() else "day"]
        return _NEXT_PARTS.get(self.part, ())

    def is_in_order(self, columns: Sequence[TableColumn]) -> bool:
        """Return whether its columns stand side by side among these, as people write a time."""
        by_position = sorted(self.chain, key=lambda link: columns.index(link.column))
        positions = [columns.index(link.column) for link in by_position]
        written = [link.part for link in by_position]
        return positions[-1] - positions[0] < len(positions) and any(
            written == [part for part in ("dates", "steps", *order, "hour", "minute", "second") if part in written]
            for order in _USUAL_ORDERS
        )


def names_a_part(column: TableColumn) -> bool:
    """Return whether a column's name plainly proposes a time, or a part of one."""
    return proposes(column.name, *TIMES)


def readings_of(columns: Sequence[TableColumn], declared: Sequence[TableColumn] = ()) -> list[Reading]:
    """Return the readings that no column could add to. The ``declared`` columns may be any part that they fit."""
    starts = [start for column in columns if (start := dates_in(column, column in declared))]
    years = [start for column in columns if (start := _years_in(column, column in declared))]
    named_years = [start for start in years if not start.is_guessed]
    starts += named_years if starts or named_years else years
    return [grown for start in starts for grown in _grown(start, columns, declared)]


def steps_in(columns: Sequence[TableColumn]) -> list[Reading]:
    """Return the columns whose names say that they count steps. Steps are whole, so a T with fractions is none."""
    counting = (
        column
        for entry in TIMES
        for column in columns
        if proposes(column.name, entry) and (entry in ("time", "date") or column.is_whole)
    )
    return [as_steps(column) for column in counting]


def as_steps(column: TableColumn) -> Reading:
    """Return a column as the whole time, whatever it holds."""
    return Reading(parts.as_times(column.values), column, "steps")


def dates_in(column: TableColumn, is_declared: bool = False) -> Reading | None:
    """Return a column as dates, if it holds them in full or as compact stamps such as 20210130."""
    if column.is_dated:
        return Reading(parts.as_times(column.values), column, "dates")
    is_compact = column.middle >= _LEAST_STAMP if column.is_numeric else mostly(parts.is_compact, column.values)
    if not is_compact or proposes(column.name, "name"):
        return None
    is_named = is_declared or proposes(column.name, *TIMES, "perhaps date")
    reading = Reading(parts.as_times(column.values), column, "dates", not is_named)
    if reading.values.dtype.kind != "M":
        return None
    return reading if is_named or (len(reading.steps) >= _LEAST_STAMPS and reading.regularity >= REGULAR) else None


def _years_in(column: TableColumn, is_declared: bool) -> Reading | None:
    is_named = proposes(column.name, *_NAMES["year"])
    could_be = YEARS[0] <= column.middle <= YEARS[-1] and not proposes(column.name, "name")
    if not (is_named or is_declared or could_be) or column.values.dtype.kind in "bmM":
        return None
    numbers = pd.to_numeric(column.values, errors="coerce")
    years = parts.as_years(parts.in_full(numbers) if is_named else numbers)
    return Reading(years, column, "year", not (is_named or is_declared)) if _mostly_known(years) else None


def _grown(reading: Reading, columns: Sequence[TableColumn], declared: Sequence[TableColumn]) -> Iterator[Reading]:
    """Return all that a reading can grow into, or else the reading itself."""
    unused = [column for column in columns if column not in reading.columns]
    finer: list[Reading] = []
    is_open = True  # to guesses, until a name has given a part
    for part in reading.next_parts:
        named = [column for column in unused if column in declared or proposes(column.name, *_NAMES[part])]
        found = list(filter(None, (_with_part(reading, column, part) for column in named)))
        if reading.part == "dates" and part != "hour":  # a whole date gains nothing from a day that is always 1
            found = [each for each in found if not each.steps.equals(reading.steps)]
        is_open = is_open and not found
        if is_open and (reading.part, part) != ("month", "hour"):
            found = list(filter(None, (_guessed(reading, column, part) for column in unused)))
        finer += found
    if not finer:
        yield reading
    for each in finer:
        yield from _grown(each, columns, declared)


def _with_part(reading: Reading, column: TableColumn, part: str, is_guessed: bool = False) -> Reading | None:
    """Return a reading with one more part, if the column's values lie in that part's range."""
    values = ADD_PART[part](reading.values, column.values)
    return Reading(values, column, part, is_guessed, reading) if _mostly_known(values) else None


def _guessed(reading: Reading, column: TableColumn, part: str) -> Reading | None:
    """Return a reading with a part that no name plainly proposes, if the values show it."""
    if part in ("minute", "second") and proposes(column.name, f"perhaps {part}"):
        # MM may be rain and MIN a temperature, but not if they never change, as the minute of an hourly logger.
        changes = (column.values != column.values.shift()).mean()
        if (changes < 1 - parts.MOSTLY and column.values.all()) or column.values.nunique() == 1:
            return _with_part(reading, column, part)
    if not reading.repeats or names_a_part(column) or proposes(column.name, "name", "variable"):
        return None
    if not column.is_numeric and not mostly(lambda cell: str(cell).isdigit(), column.values):
        # The likes of 06:30 and March speak for themselves.
        is_part = {"hour": parts.is_clock, "month": parts.month_number}.get(part)
        speaks = is_part is not None and mostly(lambda cell: bool(is_part(cell)), column.values)
        return _with_part(reading, column, part) if speaks else None

    # A time of day shows only where it starts again on a second day. A single month may well be all of a record.
    is_clock = part in ("hour", "minute", "second")
    if column.values.hasnans or column.middle > _LARGEST[part] or (is_clock and len(reading.steps) < 2):
        return None
    finer = _with_part(reading, column, part, is_guessed=True)
    if finer is None or (part != "month" and len(finer.steps) <= len(reading.steps)):
        return None
    least = REGULAR if column.holds_labels or column.position is None else PERHAPS_REGULAR  # those look like labels
    return finer if finer.regularity >= least * reading.regularity else None


def _mostly_known(times: pd.Series) -> bool:
    return bool(times.notna().mean() >= parts.MOSTLY)
