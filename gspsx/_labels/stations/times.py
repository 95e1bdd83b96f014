"""The times of a table of stations, from a column, from several such as year and month, or from the headings."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.typing import Array
from gspsx._labels.names.dates import YEARS, holds_dates, is_cftime, is_plain_date, mostly, read_plain_dates
from gspsx._labels.names.vocabulary import MONTHS, PARTS_OF_DATES, POSITIONS, TIMES, proposes
from gspsx._labels.stations.columns import TableColumn, changes_within, require

_CLOCK = r"\d\d?:\d\d(:\d\d)?"
_PACKED_FORMATS = {8: "%Y%m%d", 6: "%Y%m", 10: "%Y%m%d%H"}  # dates written as one number, by their digits

_MONTH_NUMBERS = {name: number for number, name in enumerate(MONTHS, start=1)}


class Times(NamedTuple):
    """The distinct times in order, and which of them each row, or each heading, has."""

    name: str
    steps: pd.Index
    codes: Array  # -1 where the time is missing or cannot be read
    columns: list[TableColumn]  # that they were read from


def is_dated(column: TableColumn) -> bool:
    """Return whether a column's values show by themselves that they are dates."""
    return mostly(is_plain_date, column.values)


def _read(labels: pd.Series) -> pd.Series:
    """Return labels as dates or as numbers, with those that are neither as missing."""
    codes, distinct = pd.factorize(labels)
    distinct = pd.Series(np.asarray(distinct, dtype=object)).infer_objects()
    if isinstance(distinct.dtype, pd.PeriodDtype):
        times = distinct.dt.to_timestamp()
    elif distinct.dtype.kind in "mM" or any(map(is_cftime, distinct)):
        times = distinct
    elif any(map(is_plain_date, distinct)):
        times = pd.Series(read_plain_dates(distinct))
    else:
        times = _unpack_dates(pd.to_numeric(distinct, errors="coerce"))
    return times.reindex(codes).reset_index(drop=True)


def _unpack_dates(numbers: pd.Series) -> pd.Series:
    """Return numbers such as 20010314 as dates, since as steps they would jump at each month's end."""
    known = numbers.dropna()
    if known.empty or (known % 1 != 0).any():
        return numbers
    known = known.astype(np.int64)
    digits = known.astype(str)
    packed_format = _PACKED_FORMATS.get(len(digits.iloc[0]))
    if packed_format is not None and digits.str.len().nunique() == 1:
        dates = pd.to_datetime(digits, format=packed_format, errors="coerce")
        if dates.dt.year.isin(YEARS).all():
            return dates
    return known


def _in_order(name: str, times: pd.Series, columns: list[TableColumn]) -> Times:
    codes, steps = pd.factorize(times, sort=True)
    if len(steps) and is_cftime(steps[0]):
        steps = xr.CFTimeIndex(list(steps))
    return Times(name, steps, codes, columns)


def times_in_rows(columns: Sequence[TableColumn], time: str | None) -> Times | None:
    """Return the time of each row, from the column that ``time`` names or else from those that look like times."""
    columns = [column for column in columns if column.variable is None]
    parts = {part: column for column in columns for part in PARTS_OF_DATES if proposes(column.name, part)}
    column = _time_column(columns) if time is None else require(columns, time, "time column")
    if column is None:
        return None
    if column in parts.values() and not is_dated(column) and "year" in parts:
        if assembled := _from_parts(parts):
            return assembled
        if time is None:
            column = parts["year"]

    times = _read(column.values)
    only_days = times.dtype.kind == "M" and (times.dropna() == times.dropna().dt.normalize()).all()
    if only_days and (clock := _time_of_day(columns, parts)):
        return _in_order("time", times + clock.offsets, [column, *clock.columns])
    return _in_order(column.name_or("time"), times, [column])


def counts_steps(index: pd.Index, series: int) -> bool:
    """Return whether an index of plain numbers is the times of so many series, which have no coordinates.

    Years are. Other numbers may only count a table's samples, unless there is one series and so nothing else to go by.
    """
    name = "" if index.name in (None, "index") else str(index.name)  # as to_xarray calls one that has no name
    if index.nlevels > 1 or index.dtype.kind not in "fiu" or proposes(name, *POSITIONS, "name", "label"):
        return False
    return series == 1 or bool(np.floor(index).isin(YEARS).all())


def times_in_index(table: pd.DataFrame, columns: Sequence[TableColumn]) -> Times | None:
    """Return a table's index of numbers as its times, if it counts steps."""
    if not counts_steps(table.index, table.shape[1]):
        return None
    used = [column for column in columns if column.position is None]
    return _in_order(used[0].name_or("time") if used else "time", _read(pd.Series(table.index)), used)


def _time_column(columns: Sequence[TableColumn]) -> TableColumn | None:
    """Return the column of dates with a usual name, or with the most dates. Failing that, one that counts steps."""
    dated = [column for column in columns if is_dated(column)]
    if dated:
        return max(dated, key=lambda column: (proposes(column.name, *TIMES), column.values.nunique()))
    for entry in TIMES:
        for column in columns:
            # Steps are whole, so a column named T with fractions is a temperature.
            if proposes(column.name, entry) and (entry in ("time", "date") or column.is_whole):
                return column
    return None


def _from_parts(parts: dict[str, TableColumn]) -> Times | None:
    """Return the dates that a year makes with a month and perhaps a day, or with a day of the year."""
    used: list[str]
    if "month" in parts:
        used = [part for part in ("year", "month", "day") if part in parts]
        numbers = pd.DataFrame({"day": 1} | {part: _part_numbers(parts[part]) for part in used})
        dates = pd.to_datetime(numbers.dropna(), errors="coerce").reindex(numbers.index)
    elif day := next((part for part in ("day of year", "day") if part in parts), None):
        used = ["year", day]
        numbers = pd.DataFrame({"year": _part_numbers(parts["year"]), "month": 1, "day": 1})
        new_years = pd.to_datetime(numbers.dropna(), errors="coerce").reindex(numbers.index)
        dates = new_years + pd.to_timedelta(_part_numbers(parts[day]) - 1, unit="D")
    else:
        return None
    columns = [parts[part] for part in used]
    if clock := _time_of_day([], parts):
        return _in_order("time", dates + clock.offsets, [*columns, *clock.columns])
    return _in_order("time", dates, columns)


def _part_numbers(column: TableColumn) -> pd.Series:
    """Return a year, a month or the like as floats. A month may be given by its English name."""
    values = pd.Series(column.array)
    if not column.is_numeric:
        values = values.map(lambda cell: _MONTH_NUMBERS.get(str(cell).strip().casefold()[:3], cell))
    return pd.to_numeric(values, errors="coerce").astype(float)


class _Clock(NamedTuple):
    """The time since midnight of each row."""

    offsets: pd.Series
    columns: list[TableColumn]


def _time_of_day(columns: Sequence[TableColumn], parts: dict[str, TableColumn]) -> _Clock | None:
    """Return the time of day, from a column of the likes of 06:30, or from columns of hours and minutes."""
    for column in columns:
        if proposes(column.name, "time", "hour") and not column.is_numeric:
            text = column.values.astype(str).str.strip()
            is_clock = text.str.fullmatch(_CLOCK, na=False)
            if is_clock.any():
                with_seconds = text.where(text.str.count(":") == 2, text + ":00")
                return _Clock(pd.to_timedelta(with_seconds.where(is_clock)), [column])
    if "hour" not in parts or not parts["hour"].is_whole:
        return None
    used = [part for part in ("hour", "minute") if part in parts]
    offsets = [pd.to_timedelta(_part_numbers(parts[part]), unit=part) for part in used]
    return _Clock(sum(offsets[1:], offsets[0]), [parts[part] for part in used])


def dated_headings(columns: Sequence[TableColumn]) -> list[TableColumn]:
    """Return the columns whose headings are dates."""
    return [column for column in columns if is_plain_date(column.heading)]


def numbered_headings(columns: Sequence[TableColumn], any_number: bool) -> list[TableColumn]:
    """Return the columns whose headings are years or the likes of 20010314, or with ``any_number`` any integers."""
    numbered = [column for column in columns if re.fullmatch("[0-9]+", column.name.strip())]
    if any_number or not numbered:
        return numbered
    numbers = _unpack_dates(pd.Series([int(column.name) for column in numbered]))
    return numbered if numbers.dtype.kind == "M" or numbers.isin(YEARS).all() else []


def times_in_headings(columns: list[TableColumn], name: str) -> Times:
    """Return the time of each of these columns."""
    return _in_order(name, _read(pd.Series([column.heading for column in columns], dtype=object)), columns)


def is_calendar(column: TableColumn, times: Times) -> bool:
    """Return whether a numeric column only restates each row's time, as a month or a day of the year does."""
    numbers = column.numbers()
    if np.isnan(numbers).any():
        return False
    if proposes(column.name, *TIMES, "calendar") and column.is_whole:
        return not len(changes_within(column.values, times.codes))
    # Without such a name it must vary, since a dry month's rain equals the hour of its dates, and several rows of
    # one time must agree on it.
    if not holds_dates(times.steps) or np.ptp(numbers) == 0:
        return False
    if len(times.codes) == len(times.steps) or len(changes_within(column.values, times.codes)):
        return False
    parts = np.array([step.timetuple() for step in times.steps])  # the year, month, day, ..., day of the year
    return any(np.array_equal(numbers, part[times.codes]) for part in parts.T)
