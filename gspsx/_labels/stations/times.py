"""The times of a table of stations, from a column, from several such as year and month, or from the headings."""

from __future__ import annotations

import calendar
import re
from collections.abc import Sequence
from datetime import date
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.typing import Array
from gspsx._labels.stations.columns import TableColumn, changes_within, plain_name, require

# Only dates that start with the year have one reading: 2001-03, 2001/3/14, 2001-03-14T06:00+01:00.
ISO_DATE = re.compile(r"\d{4}(-\d\d|[-/.]\d\d?[-/.]\d\d?([ T]\d\d?(:\d\d.*)?)?)")
_ZONE = re.compile(r":\d\d(\.\d+)? ?(?P<zone>Z|UTC|[-+]\d\d(:?\d\d)?)$")
_CLOCK = r"\d\d?:\d\d(:\d\d)?"
_YEARS = range(1600, 2301)  # of instrumental records and climate projections; other numbers need a name to be years
_PACKED_FORMATS = {8: "%Y%m%d", 6: "%Y%m", 10: "%Y%m%d%H"}  # dates written as one number, by their digits
_SAMPLE = 100  # this many cells show what kind of thing a column holds

_TIME_NAMES = ("time", "datetime", "timestamp", "date")
_STEP_NAMES = ("step", "timestep", "period", "t", "week")
_PART_NAMES = {
    "year": ("year", "yr", "yyyy"),
    "month": ("month", "mon", "mo"),
    "day": ("day", "dy", "dayofmonth"),
    "dayofyear": ("dayofyear", "doy", "yday", "julian", "julianday", "jday"),
    "hour": ("hour", "hr"),
    "minute": ("minute",),
}
# Columns of numbers with these names are the times, if there are no dates. The earlier name wins.
_COUNTER_NAMES = (*_TIME_NAMES, *_STEP_NAMES, *(name for names in _PART_NAMES.values() for name in names))
_CALENDAR_NAMES = (*_COUNTER_NAMES, "quarter", "season", "weekday", "dayofweek", "dow", "weekofyear", "wateryear")
_MONTH_NUMBERS = {name.casefold(): number for number, name in enumerate(calendar.month_abbr) if name}


class Times(NamedTuple):
    """The distinct times in order, and which of them each row, or each heading, has."""

    name: str
    steps: pd.Index
    codes: Array  # -1 where the time is missing or cannot be read
    columns: list[TableColumn]  # that they were read from


def names_times(name: str) -> bool:
    """Return whether a name is a usual one for a column of dates or of steps."""
    return plain_name(name) in _COUNTER_NAMES


def is_date(label: Any) -> bool:
    """Return whether a label is a date of any type, or ISO text."""
    if isinstance(label, str):
        return bool(ISO_DATE.fullmatch(label.strip()))
    return isinstance(label, date | np.datetime64 | pd.Period) or _is_cftime(label)


def _is_cftime(label: Any) -> bool:
    return type(label).__module__.startswith("cftime")


def _holds_dates(column: TableColumn) -> bool:
    if column.values.dtype.kind in "fiub":
        return False
    sample = column.values.dropna().iloc[:_SAMPLE]
    return 2 * sum(map(is_date, sample)) > len(sample)


def _read(labels: pd.Series) -> pd.Series:
    """Return labels as dates or as numbers, with those that are neither as missing."""
    codes, distinct = pd.factorize(labels)
    distinct = pd.Series(np.asarray(distinct, dtype=object)).infer_objects()
    if isinstance(distinct.dtype, pd.PeriodDtype):
        times = distinct.dt.to_timestamp()
    elif distinct.dtype.kind in "mM" or any(map(_is_cftime, distinct)):
        times = distinct
    elif any(map(is_date, distinct)):
        times = _parse_dates(distinct)
    else:
        times = _unpack_dates(pd.to_numeric(distinct, errors="coerce"))
    return times.reindex(codes).reset_index(drop=True)


def _parse_dates(labels: pd.Series) -> pd.Series:
    """Return dates from text or objects. Those in several time zones, as around a change of clocks, become UTC."""
    texts = [str(label).strip() if is_date(label) else "" for label in labels]
    zones = {found["zone"] if (found := _ZONE.search(text)) else None for text in texts if text}
    return pd.to_datetime(pd.Series(texts), format="ISO8601", errors="coerce", utc=len(zones) > 1)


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
        if dates.dt.year.isin(_YEARS).all():
            return dates
    return known


def _in_order(name: str, times: pd.Series, columns: list[TableColumn]) -> Times:
    codes, steps = pd.factorize(times, sort=True)
    if len(steps) and _is_cftime(steps[0]):
        steps = xr.CFTimeIndex(list(steps))
    return Times(name, steps, codes, columns)


def times_in_rows(columns: Sequence[TableColumn], time: str | None) -> Times | None:
    """Return the time of each row, from the column that ``time`` names or else from those that look like times."""
    columns = [column for column in columns if column.variable is None]
    parts = {part: column for column in columns for part in _PART_NAMES if plain_name(column.name) in _PART_NAMES[part]}
    column = _time_column(columns) if time is None else require(columns, time, "time column")
    if column is None:
        return None
    if column in parts.values() and not _holds_dates(column) and "year" in parts:
        if assembled := _from_parts(parts):
            return assembled
        if time is None:
            column = parts["year"]

    times = _read(column.values)
    only_days = times.dtype.kind == "M" and (times.dropna() == times.dropna().dt.normalize()).all()
    if only_days and (clock := _time_of_day(columns, parts)):
        return _in_order("time", times + clock.offsets, [column, *clock.columns])
    return _in_order(column.name_or("time"), times, [column])


def _time_column(columns: Sequence[TableColumn]) -> TableColumn | None:
    """Return the column of dates with a usual name, or with the most dates. Failing that, one that counts steps."""
    dated = [column for column in columns if _holds_dates(column)]
    if dated:
        return max(dated, key=lambda column: (names_times(column.name), column.values.nunique()))
    named = [column for column in columns if names_times(column.name)]
    # A column named T with fractions is a temperature.
    named = [column for column in named if column.is_whole or plain_name(column.name) in _TIME_NAMES]
    return min(named, key=lambda column: _COUNTER_NAMES.index(plain_name(column.name)), default=None)


def _from_parts(parts: dict[str, TableColumn]) -> Times | None:
    """Return the dates that a year makes with a month and perhaps a day, or with a day of the year."""
    used: list[str]
    if "month" in parts:
        used = [part for part in ("year", "month", "day") if part in parts]
        numbers = pd.DataFrame({"day": 1} | {part: _part_numbers(parts[part]) for part in used})
        dates = pd.to_datetime(numbers.dropna(), errors="coerce").reindex(numbers.index)
    elif day := next((part for part in ("dayofyear", "day") if part in parts), None):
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
        if plain_name(column.name) in ("time", "hour") and not column.is_numeric:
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
    return [column for column in columns if is_date(column.heading)]


def numbered_headings(columns: Sequence[TableColumn], any_number: bool) -> list[TableColumn]:
    """Return the columns whose headings are years or the likes of 20010314, or with ``any_number`` any integers."""
    numbered = [column for column in columns if re.fullmatch("[0-9]+", column.name.strip())]
    if any_number or not numbered:
        return numbered
    numbers = _unpack_dates(pd.Series([int(column.name) for column in numbered]))
    return numbered if numbers.dtype.kind == "M" or numbers.isin(_YEARS).all() else []


def times_in_headings(columns: list[TableColumn], name: str) -> Times:
    """Return the time of each of these columns."""
    return _in_order(name, _read(pd.Series([column.heading for column in columns], dtype=object)), columns)


def is_calendar(column: TableColumn, times: Times) -> bool:
    """Return whether a numeric column only restates each row's time, as a month or a day of the year does."""
    numbers = column.numbers()
    if np.isnan(numbers).any():
        return False
    if plain_name(column.name) in _CALENDAR_NAMES and column.is_whole:
        return not len(changes_within(column.values, times.codes))
    # Without such a name it must vary, since a dry month's rain equals the hour of its dates, and several rows of
    # one time must agree on it.
    if not isinstance(times.steps, pd.DatetimeIndex | xr.CFTimeIndex) or np.ptp(numbers) == 0:
        return False
    if len(times.codes) == len(times.steps) or len(changes_within(column.values, times.codes)):
        return False
    parts = np.array([step.timetuple() for step in times.steps])  # the year, month, day, ..., day of the year
    return any(np.array_equal(numbers, part[times.codes]) for part in parts.T)
