"""One column's values as times, or as a part of a time. Nothing here looks at a name.

A function returns NaT for each value that cannot be what it is asked to be, so the caller can count those.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from datetime import time

import numpy as np
import pandas as pd

from gspsx._common.typing import Array
from gspsx._labels.containers import is_whole
from gspsx._labels.names.dates import YEARS, is_cftime, is_plain_date, read_plain_dates
from gspsx._labels.names.vocabulary import MONTHS

MOSTLY = 0.9  # the share of a column that must bear out a reading. The rest are slips, which an error then names.
_MINUTE, _HOUR, _DAY = 60, 3600, 86_400  # in seconds
_CLOCK = re.compile(r"(?i)(\d\d?)[:h](\d\d)(?::(\d\d(?:\.\d+)?))? ?(?:([ap])\.? ?m?\.?)?")
_CLOCK_WITH_SUFFIX = re.compile(r"(?i)(\d\d):?(\d\d)(?::(\d\d))? ?(utc|gmt|z|h|hrs?|uhr)")
_COMPACT = re.compile(r"\d{6,14}|\d{8}[ T_:]?\d\d(:?\d\d){0,2}Z?")
_MONTH_AND_YEAR = re.compile(r"(?P<month>\d\d?|[A-Za-z]{3,9})[-/ ](?P<year>\d{4})")
_MONTH_NUMBERS = {name: number for number, name in enumerate(MONTHS, start=1)}
_FIRST_OF_TWO_DIGITS = 1969  # as in POSIX, 69 is 1969 and 68 is 2068

# Hours east of Greenwich. Some of these letters have other meanings too, but not in a column that also holds their
# summer or winter twin.
_ZONES = {
    **dict.fromkeys(("UTC", "GMT", "WET"), 0),
    **{"BST": 1, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3},
    **{"AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6},
    **{"PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_OFFSET = re.compile(r"(?:UTC|GMT)?([-+])(\d\d):(\d\d)")


def for_each_distinct(values: pd.Series, read: Callable[[pd.Series], pd.Series]) -> pd.Series:
    """Read each distinct value once, and give the result to its rows."""
    codes, distinct = pd.factorize(values)
    return read(pd.Series(distinct)).reindex(codes).reset_index(drop=True)


def as_times(labels: pd.Series) -> pd.Series:
    """Return labels as dates or as numbers, with those that are neither as missing."""

    def read(distinct: pd.Series) -> pd.Series:
        distinct = distinct.infer_objects()
        if isinstance(distinct.dtype, pd.PeriodDtype):
            return distinct.dt.to_timestamp()
        if distinct.dtype.kind in "mM":
            return distinct
        if distinct.dtype.kind == "O" and any(map(is_cftime, distinct)):
            return distinct
        if distinct.dtype.kind == "O" and any(map(is_plain_date, distinct)):
            return pd.Series(read_plain_dates(distinct))
        dates = compact_dates(distinct)
        if dates is not None and dates.notna().mean() >= MOSTLY:  # as steps, they would jump at each month's end
            return dates
        numbers = pd.to_numeric(distinct, errors="coerce")
        return numbers.dropna().astype(np.int64) if is_whole(numbers.to_numpy(dtype=float)) else numbers

    return for_each_distinct(labels, read)


def is_compact(cell: object) -> bool:
    """Return whether a cell has the shape of a stamp such as 20210130, 2021013023:00 or Jan 2021."""
    return _digits_of_stamp(cell) is not None


def _digits_of_stamp(cell: object) -> str | None:
    text = str(cell).strip()
    if found := _MONTH_AND_YEAR.fullmatch(text):
        month = int(found["month"]) if found["month"].isdigit() else month_number(found["month"])
        return f"{found['year']}{month:02}" if month else None
    return re.sub(r"\D", "", text) if _COMPACT.fullmatch(text) else None


def compact_dates(values: pd.Series) -> pd.Series | None:
    """Return stamps such as 202101, 20210130 and 202101302400 as dates, or ``None`` if these have no such shape."""
    if values.dtype.kind not in "fiu":
        values = values.map(_digits_of_stamp)
    numbers = _numbers(values).where(np.isfinite)
    if numbers.isna().all() or not is_whole(numbers.to_numpy()):
        return None
    digits = len(str(int(numbers.median())))

    def field(start: int, length: int, absent: int) -> pd.Series:
        if start >= digits:
            return pd.Series(float(absent), numbers.index)
        leading = numbers // 10 ** (digits - start - length)
        return leading % 10**length if start else leading

    if digits == 7:
        return with_day_of_year(as_years(field(0, 4, 0)), field(4, 3, 1))
    if digits not in (6, 8, 10, 12, 14):
        return None
    days = with_day(with_month(as_years(field(0, 4, 0)), field(4, 2, 1)), field(6, 2, 1))
    dates = _later(days, _seconds(field(8, 2, 0), field(10, 2, 0), field(12, 2, 0)))
    if digits == 6 and dates.notna().mean() < MOSTLY:
        return with_day(with_month(as_years(in_full(field(0, 2, 0))), field(2, 2, 1)), field(4, 2, 1))
    return dates


def in_full(years: pd.Series) -> pd.Series:
    """Return years of two digits with their century, and others as they are."""
    return years.mask(years.between(0, 99), _FIRST_OF_TWO_DIGITS + (years - _FIRST_OF_TWO_DIGITS) % 100)


def as_years(numbers: pd.Series) -> pd.Series:
    """Return the start of each year."""
    since_1970 = _whole_between(numbers, YEARS[0], YEARS[-1]).to_numpy() - 1970
    return pd.Series((np.datetime64("1970") + _counted(since_1970, "Y")).astype("datetime64[us]"), numbers.index)


def with_month(years: pd.Series, months: pd.Series) -> pd.Series:
    """Return the start of each month, which may be given by its English name."""
    if months.dtype.kind not in "fiu":
        months = for_each_distinct(months, lambda names: names.map(lambda name: month_number(name) or name))
    later = _counted(_whole_between(months, 1, 12).to_numpy() - 1, "M")
    return pd.Series((years.to_numpy().astype("datetime64[M]") + later).astype("datetime64[us]"), years.index)


def month_number(name: object) -> int | None:
    """Return 1 for "Jan" and "January", and so on."""
    text = str(name).strip().casefold()
    return _MONTH_NUMBERS.get(text[:3]) if re.fullmatch(r"[a-z]{3,9}\.?", text) else None


def with_day(months: pd.Series, days: pd.Series) -> pd.Series:
    """Return the start of each day. There is no 30 February."""
    dates = _later(months, (_whole_between(days, 1, 31) - 1) * _DAY)
    return dates.where(dates.dt.month == months.dt.month)


def with_day_of_year(years: pd.Series, days: pd.Series) -> pd.Series:
    """Return the days that count from 1 in each year, with any fraction as the time of day."""
    days = _numbers(days)
    return _later(years, ((days.where(days.between(0, 367)) - 1) * _DAY).round())


def with_clock(days: pd.Series, clock: pd.Series) -> pd.Series:
    """Return dates at a time of day, which is spelled as 06:30 or as a number. 24:00 is the next midnight."""
    return _later(days, for_each_distinct(clock, _seconds_of_day))


def with_minute(hours: pd.Series, minutes: pd.Series) -> pd.Series:
    """Return the times so many minutes after the hour."""
    return _later(hours, _whole_between(minutes, 0, 60) * _MINUTE)


def with_second(minutes: pd.Series, seconds: pd.Series) -> pd.Series:
    """Return the times so many seconds after the minute."""
    seconds = _numbers(seconds)
    return _later(minutes, seconds.where(seconds.between(0, 60)))


def is_clock(cell: object) -> bool:
    """Return whether a cell can only be a time of day."""
    return isinstance(cell, time | pd.Timedelta) or bool(_clock_in(cell))


def _clock_in(cell: object) -> re.Match[str] | None:
    text = str(cell).strip().strip("'")  # which keeps a spreadsheet from changing it
    return _CLOCK.fullmatch(text) or _CLOCK_WITH_SUFFIX.fullmatch(text)


def zone_offsets(names: pd.Series) -> pd.Series | None:
    """Return how far each row's clock is ahead of UTC, if a column holds several zones such as EST and EDT."""
    if names.dtype.kind != "O" or not names.iloc[:1].map(_hours_ahead).notna().all():
        return None
    hours = for_each_distinct(names, lambda distinct: distinct.map(_hours_ahead).astype(float))
    return pd.to_timedelta(hours, unit="h") if hours.notna().all() and hours.nunique() > 1 else None


def _hours_ahead(zone: object) -> float | None:
    if offset := _OFFSET.fullmatch(str(zone).strip()):
        sign, hours, minutes = offset.groups()
        return float(f"{sign}1") * (int(hours) + int(minutes) / 60)
    return _ZONES.get(str(zone).strip())


def _seconds_of_day(distinct: pd.Series) -> pd.Series:
    """Return the distinct times of day in one column as seconds, in the first spelling that most of them fit."""
    if distinct.dtype.kind == "m":
        return distinct.dt.total_seconds()
    if distinct.dtype.kind == "O" and any(map(is_clock, distinct)):
        return distinct.map(_seconds_on_clock).astype(float)
    numbers = _numbers(distinct).where(lambda each: each >= 0)
    largest = numbers.max()
    if not is_whole(numbers.to_numpy()):  # a spreadsheet's fractions of a day, or decimal hours such as 0.17
        seconds = numbers.where(numbers <= 24) * (_DAY if 0.5 < largest <= 1 and len(numbers) > 6 else _HOUR)
        minutes = (seconds / _MINUTE).round() * _MINUTE
        return minutes if minutes.nunique() == numbers.nunique() else seconds.round()
    # Each spelling counts only if some value lies past the least that is given with it. So 40 to 59 are not hhmm.
    spellings = (
        (0, _seconds(numbers, 0, 0)),
        (100, _seconds(numbers // 100, numbers % 100, 0)),
        (10_000, _seconds(numbers // 10_000, numbers // 100 % 100, numbers % 100)),
        (720, numbers.where(numbers <= 1440) * _MINUTE),  # minutes since midnight, and then seconds
        (_DAY / 2, numbers.where(numbers <= _DAY)),
    )
    fitting = (seconds for least, seconds in spellings if largest >= least and seconds.notna().mean() >= MOSTLY)
    return next(fitting, numbers * np.nan)


def _seconds_on_clock(cell: object) -> float:
    found = _clock_in(cell)
    if not found:
        return np.nan
    hours, minutes, seconds, half = int(found[1]), int(found[2]), float(found[3] or 0), (found[4] or "").lower()
    if half in ("a", "p"):
        hours = hours % 12 + (12 if half == "p" else 0)
    total = hours * _HOUR + minutes * _MINUTE + seconds
    return total if total <= _DAY and minutes < 60 else np.nan


def _seconds(hours: pd.Series, minutes: pd.Series | int, seconds: pd.Series | int) -> pd.Series:
    total = hours * _HOUR + minutes * _MINUTE + seconds
    return total.where((total <= _DAY) & (minutes < 60) & (seconds < 60))


def _numbers(values: pd.Series) -> pd.Series:
    if values.dtype.kind in "bmM":
        return pd.Series(np.nan, values.index)
    return pd.to_numeric(values, errors="coerce").astype(float)


def _whole_between(values: pd.Series, least: int, most: int) -> pd.Series:
    numbers = _numbers(values)
    return numbers.where(numbers.between(least, most) & (numbers % 1 == 0))


def _counted(numbers: Array, unit: str) -> Array:
    """Return whole numbers as durations, with NaN as NaT."""
    durations = np.nan_to_num(numbers).astype(np.int64).astype(f"timedelta64[{unit}]")
    durations[np.isnan(numbers)] = "NaT"
    return durations


def _later(times: pd.Series, seconds: pd.Series) -> pd.Series:
    return times + _counted(np.round(seconds.to_numpy(dtype=float) * 1e6), "us")
