"""Dates that a spreadsheet left as numbers of days, such as 45292 for 1 January 2024."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

import pandas as pd

from gspsx._common.errors import DataWarning, warn
from gspsx._io.tables.options import Options
from gspsx._labels.names.dates import is_date
from gspsx._labels.names.vocabulary import mentions, spell
from gspsx._labels.names.words import words

USUAL_EPOCH = datetime(1899, 12, 30)  # day 0 of the 1900 system, as counted back from any date after February 1900
_FORMAT = re.compile(r"(?i)\b(?:[dmyhsjt]{1,4}[-/.:]){1,2}[dmyhsjt]{1,4}\b")  # dd/mm/yyyy, in which mm is no length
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
    heading = _FORMAT.sub("", heading)
    return spell(words(heading), "perhaps date") and not mentions(heading, "no date")


def with_dates(cells: pd.Series, options: Options, epoch: datetime) -> pd.Series:
    """Return a column with its serials spelled as ISO dates, if each of its cells is a serial, a date or a gap."""
    days = {}
    for cell in cells.unique():
        if options.is_missing(cell) or is_date(cell):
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
