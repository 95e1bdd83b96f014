"""Dates that a spreadsheet left as numbers of days, such as 45292 for 1 January 2024."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

import pandas as pd

from gspsx._common.errors import DataWarning, warn
from gspsx._io.tables.values import Rules, is_date

USUAL_EPOCH = datetime(1899, 12, 30)  # day 0 of the 1900 system, as counted back from any date after February 1900
_DATE_WORDS = {"date", "dates", "datetime", "timestamp", "datum", "fecha", "dato", "tarih", "дата", "日期", "日付"}
# In a longer heading these mean other things. "Data" is Italian, Polish and Portuguese.
_DATE_HEADINGS = {"data", "data hora", "data ora", "sampled on", "collected on", "measured on"}
_FORMAT = re.compile(r"(?i)\b(?:[dmyhsjt]{1,4}[-/.:]){1,2}[dmyhsjt]{1,4}\b")  # dd/mm/yyyy, in which mm is no length
_COMPOUND = re.compile(r"(samp|sample|sampling|obs|start|end|survey|collection)date|\w+datum")
# With one of these words, a heading is that of some other count or of a measurement, as in "yield to date".
_OTHER_WORDS = {"julian", "jd", "mjd", "since", "days", "id", "code", "to", "m", "ft", "mm", "cm", "unix", "sas"}
_SERIAL = re.compile(r"\d{2,5}([.,]\d+)?(e0)?")  # a workbook's fractions end in e0
# Smaller numbers may be years, days of the year or steps. The range is from 1927 to 2099.
_FIRST_SURE, _LAST_SERIAL = 10_000, 73_050
# A record that ends outside these, 1990 to 2050, may well count otherwise: 24001 and 65001 are also years with their
# days, 19723 is 2024 in days from 1970, and 60310 is 2024 as a modified Julian day.
_USUAL_ENDS = (33_000, 55_000)
_FIRST_SERIAL = 61  # Excel counts a 29 February 1900, so earlier serials are a day off
_SECONDS_IN_DAY = 86_400


def names_dates(heading: str) -> bool:
    """Return whether a heading says that its column holds dates."""
    words = re.findall(r"[^\W\d_]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", _FORMAT.sub("", heading)).casefold())
    if _OTHER_WORDS.intersection(words):
        return False
    return " ".join(words) in _DATE_HEADINGS or any(word in _DATE_WORDS or _COMPOUND.fullmatch(word) for word in words)


def with_dates(cells: pd.Series, rules: Rules, epoch: datetime) -> pd.Series:
    """Return a column with its serials spelled as ISO dates, if each of its cells is a serial, a date or a gap."""
    days = {}
    for cell in cells.unique():
        if rules.is_missing(cell) or is_date(cell):
            continue
        if not _SERIAL.fullmatch(cell):
            return cells
        days[cell] = float(cell.replace(",", "."))
    if not days or min(days.values()) < _FIRST_SERIAL or not _FIRST_SURE <= max(days.values()) <= _LAST_SERIAL:
        return cells
    dates = {cell: str(epoch + timedelta(seconds=round(count * _SECONDS_IN_DAY))) for cell, count in days.items()}
    last = max(days, key=lambda cell: days[cell])
    if not _USUAL_ENDS[0] <= days[last] <= _USUAL_ENDS[1]:
        warn(
            f"Column {cells.name!r} was read as a spreadsheet's day numbers, so {last} is {dates[last].split()[0]}. "
            f"If it counts otherwise, as a year and its day (yyddd) do, keep it with text=[{cells.name!r}].",
            DataWarning,
        )
    return cells.map(lambda cell: dates.get(cell, cell)).astype(object)
