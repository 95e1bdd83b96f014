"""Dates as files spell them, and as the numbers of days that a spreadsheet leaves, such as 45292 for 1 January 2024."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timedelta
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from gspsx._common.errors import DataWarning, warn
from gspsx._labels.names.dates import YEAR_LAST, is_date, without_hour_24
from gspsx._labels.names.vocabulary import mentions, spell
from gspsx._labels.names.words import words
from gspsx._labels.stations.layout.regularity import regularity

_MONTHS_IN_YEAR = 12
_LEAST_STEPS = 5  # between dates, for their regularity to be no chance
_REGULAR = 0.5  # most steps are the usual one, and make up most of the record's length
_CLEARLY = 10  # the wrong order of day and month leaves long pauses, and so is this many times less regular
_USUAL_EPOCH = datetime(1899, 12, 30)  # day 0 of the 1900 system, as counted back from any date after February 1900
_FORMAT = re.compile(r"(?i)\b(?:[dmyhsjt]{1,4}[-/.:]){1,2}[dmyhsjt]{1,4}\b")  # dd/mm/yyyy, in which mm is no length
_SERIAL = re.compile(r"[1-9]\d{1,4}([.,]\d+)?(e0)?")  # a workbook's fractions end in e0
# Smaller numbers may be years, days of the year or steps. The range is from 1927 to 2099.
_FIRST_SURE, LAST_SERIAL = 10_000, 73_050
# A record that ends outside these, 1990 to 2050, may well count otherwise: 24001 and 65001 are also years with their
# days, 19723 is 2024 in days from 1970, and 60310 is 2024 as a modified Julian day.
_USUAL_ENDS = (33_000, 55_000)
_FIRST_SERIAL = 61  # Excel counts a 29 February 1900, so earlier serials are a day off
_SECONDS_IN_DAY = 86_400


def in_one_format(cells: pd.Series, example: str, dayfirst: bool = False) -> pd.Series:
    """Return the dates that are spelled as the example is, in UTC without a time zone, and NaT for other cells."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of an order other than the one asked for
        spelling = guess_datetime_format(example, dayfirst=dayfirst)
    if getattr(cells.dtype, "storage", None) == "pyarrow":  # Arrow reads ISO dates many times faster, or none at all
        with suppress(ValueError):
            zone = ", tz=UTC" if "%z" in (spelling or "") else ""
            return cells.astype(f"timestamp[us{zone}][pyarrow]").astype("timestamp[us][pyarrow]").astype("M8[us]")
    return _parse(cells, spelling or "ISO8601")


def _parse(cells: pd.Series, spelling: str, dayfirst: bool = False) -> pd.Series:
    dates = pd.to_datetime(cells, format=spelling, dayfirst=dayfirst, errors="coerce", utc=True)
    return dates.dt.tz_convert(None).astype("datetime64[us]")


def read_dates(spellings: pd.Series, dayfirst: bool | None, fail: Callable[[Any, str], NoReturn]) -> pd.Series:
    """Return the date of each spelling, or NaT. ``fail`` takes flags for the spellings at fault, and the problem."""
    parts = spellings.str.extract(f"^{YEAR_LAST}$")  # only these can have the day and the month in either order
    first, second = parts["first"].astype(float), parts["second"].astype(float)
    texts, next_days = without_hour_24(spellings)

    def read(dayfirst: bool) -> pd.Series:
        dates = pd.Series(pd.NaT, spellings.index, dtype="datetime64[us]")
        for cells, order in ((texts[first.notna()], dayfirst), (texts[first.isna()], False)):
            if len(cells):
                usual = in_one_format(cells, cells.iloc[0], order)
                dates[cells.index] = usual.fillna(_parse(cells[usual.isna()], "mixed", order))
        return dates + next_days

    if dayfirst is None:
        doubtful = first.notna() & (first != second) & (parts["separator"] != ".")  # with dots, the day comes first
        if (first > _MONTHS_IN_YEAR).any():
            dayfirst = True
        elif (second > _MONTHS_IN_YEAR).any():
            dayfirst = False
        else:
            dayfirst = _regular_order(read(True), read(False)) if doubtful.any() else True
        if dayfirst is None:
            fail(doubtful, "could start with the day or with the month. Give dayfirst=True or dayfirst=False")
    if (no_such_month := (second if dayfirst else first) > _MONTHS_IN_YEAR).any():
        fail(no_such_month, f"has no such month when the {'day' if dayfirst else 'month'} is first. Mend it")
    return read(dayfirst)


def _regular_order(day_first: pd.Series, month_first: pd.Series) -> bool | None:
    """Return whether the day is first, if one order alone makes the times regular steps."""
    readings = [pd.DatetimeIndex(np.unique(dates.dropna())) for dates in (day_first, month_first)]
    if min(map(len, readings)) <= _LEAST_STEPS:
        return None
    by_day, by_month = (regularity(times, np.arange(len(times))) for times in readings)
    worse, better = sorted([by_day, by_month])
    return by_day > by_month if better > _REGULAR and better > _CLEARLY * worse else None


def names_dates(heading: str) -> bool:
    """Return whether a heading says that its column holds dates."""
    heading = _FORMAT.sub("", heading)
    return spell(words(heading), "perhaps date") and not mentions(heading, "no date")


def serials_as_dates(name: str, spellings: list[str], epoch: datetime | None) -> dict[str, str]:
    """Return the ISO date of each serial among a column's spellings, if all of them are serials or dates."""
    others = [cell for cell in spellings if not is_date(cell)]
    if not others or not all(map(_SERIAL.fullmatch, others)):
        return {}
    days = {cell: float(cell.replace(",", ".")) for cell in others}
    last = max(days, key=days.__getitem__)
    if min(days.values()) < _FIRST_SERIAL or not _FIRST_SURE <= days[last] <= LAST_SERIAL:
        return {}
    start = epoch or _USUAL_EPOCH
    dates = {cell: str(start + timedelta(seconds=round(count * _SECONDS_IN_DAY))) for cell, count in days.items()}
    if not _USUAL_ENDS[0] <= days[last] <= _USUAL_ENDS[1]:
        warn(
            f"Column {name!r} was read as a spreadsheet's day numbers, so {last} is {dates[last].split()[0]}. "
            f"If it counts otherwise, as a year and its day (yyddd) do, keep it with text=[{name!r}].",
            DataWarning,
        )
    return dates
