"""Times that stand in a table's headings: whole, or as the months, days or hours that complete each row's time."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataWarning, listing, warn
from gspsx._labels.names.dates import YEARS, is_plain_date
from gspsx._labels.names.vocabulary import proposes
from gspsx._labels.stations.columns import TableColumn
from gspsx._labels.stations.layout import parts
from gspsx._labels.stations.layout.readings import ADD_PART, Reading

_NUMBERED = re.compile(r"(?P<before>[^\d]*?)[ _.]?(?P<number>\d\d?)(?P<after>h?)")
_RUNS = {  # the numbers that head a whole run of each part
    "month": [range(1, 13)],
    "day": [range(1, last + 1) for last in range(28, 32)],
    "hour": [range(24), range(1, 25)],
}
# The letters with which each month starts in the Germanic and Romance languages.
_INITIALS = ("[jegi]", "f", "m", "a", "m", "[jgi]", "[jli]", "a", "s", "o", "n", "d")
_LEAST_CLOCKS = 4  # headings such as 06:00
# A series changes by less from one step to the next than over half a cycle. Below this share of it, values show that.
_SMOOTH = 0.7


def dated_headings(columns: Sequence[TableColumn]) -> list[TableColumn]:
    """Return the columns whose headings are dates."""
    return [column for column in columns if is_plain_date(column.heading)]


def numbered_headings(columns: Sequence[TableColumn], any_number: bool) -> list[TableColumn]:
    """Return the columns whose headings are years or the likes of 20010314, or with ``any_number`` any integers."""
    numbered = [column for column in columns if re.fullmatch("[0-9]+", column.name.strip())]
    if any_number or not numbered:
        return numbered
    numbers = parts.as_times(pd.Series([int(column.name) for column in numbered]))
    return numbered if (numbers.dtype.kind == "M" and numbers.notna().all()) or numbers.isin(YEARS).all() else []


class Run(NamedTuple):
    """Columns that could be the months of a year, the days of a month or the hours of a day."""

    part: str
    stem: str  # what stands before each number, such as D or VALUE
    labels: dict[TableColumn, Any]  # each column's month, day or hour, in order

    def times(self, reading: Reading) -> dict[TableColumn, pd.Series]:
        """Return the time of each column's cells, which is NaT for the likes of 30 February."""
        if self.part == "month":  # which may lie in the year before or after
            later = {column: reading.values + pd.DateOffset(months=month - 1) for column, month in self.labels.items()}
            return {column: times.where(times.dt.day == reading.values.dt.day) for column, times in later.items()}
        add, rows = ADD_PART[self.part], reading.values.index
        return {column: add(reading.values, pd.Series(label, rows)) for column, label in self.labels.items()}


def runs_in(columns: Sequence[TableColumn], reading: Reading) -> list[Run]:
    """Return the runs of headings that could complete the rows' times. Several are several variables."""
    part = next((part for part in reading.next_parts if part in _RUNS), None)
    if part is None:
        return []
    columns = [column for column in columns if column.is_numeric and column.position is not None]
    has_a_row_a_day = reading.part == "day of year" and (reading.steps.month == 1).all()  # 1 to 31, as in a yearbook
    if (part == "month" or has_a_row_a_day) and (months := _months_by_name(columns)):
        return [Run("month", "month", months)]
    clocks = {column: column.name for column in columns if part == "hour" and parts.is_clock(column.name)}
    if len(clocks) >= _LEAST_CLOCKS:
        return [Run(part, part, clocks)]
    by_stem: dict[str, dict[TableColumn, int]] = {}
    for column in columns:
        if found := _NUMBERED.fullmatch(column.name.strip()):
            stem = found["before"] + found["after"] if column.variable is None else column.variable
            by_stem.setdefault(stem, {})[column] = int(found["number"])
    return [
        Run(part, stem, dict(sorted(numbers.items(), key=lambda item: item[1])))
        for stem, numbers in by_stem.items()
        if sorted(numbers.values()) in map(list, _RUNS[part]) and any(c.values.notna().any() for c in numbers)
    ]


def _months_by_name(columns: Sequence[TableColumn]) -> dict[TableColumn, int]:
    """Return the columns that are headed by the twelve months, with their numbers from January of the row's year.

    A row from October to September runs over a new year. It is taken to bear the year that has most of its months.
    """
    named = [column for column in columns if column.name.strip(" .").isalpha()]
    initials = "".join(column.name.strip().casefold()[0] for column in named)
    for first in (*range(1, 8), *range(-4, 1)):
        months = range(first, first + 12)
        starts = [found.start() for found in re.finditer("".join(_INITIALS[(m - 1) % 12] for m in months), initials)]
        if starts:
            return {named[start + offset]: month for start in starts for offset, month in enumerate(months)}
    in_any_order = {column: month for column in named if (month := parts.month_number(column.name))}
    return in_any_order if len(in_any_order) >= len(_INITIALS) else {}


def warn_of_split_years(run: Run) -> None:
    """Say which year the months are given, if the rows do not start with January."""
    if run.part != "month":
        return
    for which, is_outside in (("before", lambda month: month < 1), ("after", lambda month: month > 12)):
        if names := [column.name for column, month in run.labels.items() if is_outside(month)]:
            warn(
                f"Each row runs over a new year, and {listing(names)} are taken to be of the year {which} the row's. "
                "If they are not, shift the years, or put the months in order from January.",
                DataWarning,
            )


def are_times(run: Run, reading: Reading, rows_name_stations: bool, heading_name: str | None) -> bool:
    """Return whether a run of headings are times, and not stations or variables that happen to be numbered so."""
    names = (run.part, f"perhaps {run.part}")
    if proposes(run.stem, *names) or (heading_name is not None and proposes(heading_name, *names)):
        return True
    values = np.column_stack([column.numbers() for column in run.labels])
    is_real = np.column_stack([times.notna() for times in run.times(reading).values()])
    no_day = ~is_real & reading.values.notna().to_numpy()[:, None]
    if no_day.any():  # a station would have a value in February too, and not the same each time
        return len(pd.unique(values[no_day & ~np.isnan(values)])) <= int(no_day.sum() > 1)
    if rows_name_stations:
        return run.stem == "" or proposes(run.stem, "value")
    return _run_on(run, values[np.argsort(reading.codes)])


def _run_on(run: Run, values: np.ndarray) -> bool:
    """Return whether each row goes on where the last one ended. Warn if the values speak for neither reading."""

    def change(first: np.ndarray, second: np.ndarray) -> float:
        return float(pd.Series(np.abs(first - second).ravel()).mean())

    half = values.shape[1] // 2
    to_next_column, to_next_row = change(values[:, 1:], values[:, :-1]), change(values[1:, 0], values[:-1, -1])
    if max(to_next_column, to_next_row) < _SMOOTH * change(values[:, half:], values[:, :-half]):
        return True
    if not to_next_column < _SMOOTH * to_next_row:  # stations share each row's weather
        first, *_, last = (column.name for column in run.labels)
        warn(
            f"The columns {first!r} to {last!r} are taken for stations. If they are the {run.part}s, list the columns "
            f"of the time in time=, with {run.part!r} after them.",
            DataWarning,
        )
    return False
