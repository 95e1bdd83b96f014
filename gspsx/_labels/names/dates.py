"""The one test for a date."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from datetime import date
from enum import Enum, auto
from typing import Any

import numpy as np
import pandas as pd

from gspsx._labels.names.vocabulary import MONTHS

YEARS = range(1600, 2301)  # of instrumental records and climate projections. Other numbers may be durations.
_SAMPLE = 100  # this many cells show what kind of thing a column holds

_CLOCK = r"[ T,]+\d\d?:\d\d.*"
_CLOCK_WITHOUT_COLONS = r" [012]\d|T\d\d[\d.]*(Z|[-+][\d:]+)?"
_MONTH = f"({'|'.join(MONTHS)})[a-z]*"
_ZONE = re.compile(r"[ T].*\d ?(?P<zone>Z|UTC|[-+]\d\d(:?\d\d)?)$")
_HOUR_24 = r"(?<=[ T,])24(?=(:00(:00(\.0+)?)?|00(00)?)? ?(Z|UTC|[-+]\d\d(:?\d\d)?)?$)"
# The first two numbers are the day and the month, in either order.
YEAR_LAST = rf"(?P<first>\d\d?)(?P<separator>[-/.]) ?(?P<second>\d\d?)[-/.] ?(?:\d\d|\d{{4}})(?:{_CLOCK})?"


class DateForm(Enum):
    """The ways in which a date is given."""

    TYPED = auto()  # an object of Python, NumPy, pandas or cftime
    YEAR_FIRST = auto()  # 2024-02-01, 2024/2/1 06:00
    YEAR_MONTH = auto()  # 2024-02
    LOCAL = auto()  # 01/02/2024, 1 Feb 24. Only read_table reads these, as it can be told which number is the day.


_SPELLINGS = {
    DateForm.YEAR_FIRST: re.compile(rf"(?i)\d{{4}}[-/.]\d\d?[-/.]\d\d?({_CLOCK}|{_CLOCK_WITHOUT_COLONS})?"),
    DateForm.YEAR_MONTH: re.compile(r"\d{4}-\d\d"),
    DateForm.LOCAL: re.compile(
        rf"(?i){YEAR_LAST}|([a-z]+, )?(\d\d?[- ./]*{_MONTH}|{_MONTH}\.? \d\d?)[-, ./]+\d{{2,4}}({_CLOCK})?"
    ),
}


def date_form(label: Any) -> DateForm | None:
    """Return the form in which a label is a date, or ``None`` if it is none."""
    if isinstance(label, str):
        text = label.strip()
        return next((form for form, spelling in _SPELLINGS.items() if spelling.fullmatch(text)), None)
    is_typed = isinstance(label, date | np.datetime64 | pd.Period) or is_cftime(label)
    return DateForm.TYPED if is_typed else None


def is_date(label: Any) -> bool:
    """Return whether a label is a date in any form."""
    return date_form(label) is not None


def is_plain_date(label: Any) -> bool:
    """Return whether a label is a date that has one reading everywhere."""
    return date_form(label) not in (None, DateForm.LOCAL)


def is_cftime(label: Any) -> bool:
    """Return whether a label is a date of a climate model's calendar."""
    return type(label).__module__.startswith("cftime")


def holds_dates(values: Any) -> bool:
    """Return whether an array, an index or a variable has a type of dates to compute with: NumPy's or cftime's."""
    if values.dtype.kind != "O" or not values.size:
        return values.dtype.kind == "M"
    if getattr(values, "chunks", None) is not None:
        values = values[(slice(1),) * values.ndim]  # the rest stays unread
    known = (cell for cell in np.asarray(values).flat if pd.notna(cell) is True)
    return is_cftime(next(known, None))


def mostly(test: Callable[[Any], bool], cells: pd.Series) -> bool:
    """Return whether most of a column's first cells pass a test such as :func:`is_date`. Gaps do not count."""
    sample = cells.dropna().iloc[:_SAMPLE]
    return 2 * sum(map(test, sample)) > len(sample)


def without_hour_24(texts: pd.Series) -> tuple[pd.Series, pd.Series]:
    """Return dates as text with 24:00 spelled as 00:00, and the day that must then be added to each of those."""
    respelled = texts.copy()
    likely = texts.str.contains(r"[ T,]24:00|^\d{4}\S+[ T]24", na=False).to_numpy(dtype=bool)
    respelled[likely] = [re.sub(_HOUR_24, "00", text) for text in texts[likely]]
    is_next_day = likely & (respelled != texts).to_numpy(dtype=bool)
    return respelled, pd.Series(is_next_day.astype("timedelta64[D]").astype("timedelta64[s]"), texts.index)


def read_plain_dates(labels: Iterable[Any]) -> pd.DatetimeIndex:
    """Return plain dates, with NaT for other labels. Several time zones, as around a change of clocks, become UTC."""
    texts = [re.sub("[ ,]{2,}", " ", str(label).strip()) if is_plain_date(label) else "" for label in labels]
    zones = {found["zone"] if (found := _ZONE.search(text)) else None for text in texts if text}
    respelled, days = without_hour_24(pd.Series(texts, dtype=object))
    spelling = "mixed" if respelled[:_SAMPLE].str.contains("(?i)[ap]m$").any() else "ISO8601"
    dates = pd.to_datetime(list(respelled), format=spelling, errors="coerce", utc=len(zones) > 1)
    return dates + days.to_numpy()
