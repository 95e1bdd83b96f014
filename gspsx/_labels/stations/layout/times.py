"""Choose among the readings of a table's times: the one that makes each station's rows distinct and regular."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.names.dates import YEARS, holds_dates
from gspsx._labels.names.roles import Evidence, Finding, Role
from gspsx._labels.names.vocabulary import POSITIONS, TIMES, mentions, proposes
from gspsx._labels.names.words import words
from gspsx._labels.stations.columns import TableColumn, changes_within
from gspsx._labels.stations.layout.keys import Keys
from gspsx._labels.stations.layout.readings import (
    PERHAPS_REGULAR,
    REGULAR,
    Reading,
    as_steps,
    dates_in,
    readings_of,
    steps_in,
)
from gspsx._labels.stations.layout.regularity import count, regularity

_FEW_ROWS = 0.02  # the share of the rows that may be given twice under the right reading, as when clocks go back
_AS_REGULAR = 0.1  # a difference in regularity that speaks for neither of two readings
_KEEPS_REGULAR = 0.75  # the share of the regularity that must be left after a time of day is added
_PARTS_IN_WORDS = {"dates": "dates", "steps": "steps", "day of year": "days", "hour": "times of day"}


class Times(NamedTuple):
    """A table's distinct times in order, and which of them each cell has."""

    name: str
    steps: pd.Index
    of_rows: Array | None  # positions among the steps, with -1 where the time is missing or cannot be read
    of_columns: dict[TableColumn, Array]  # the same for columns that have times of their own: one, or one a row
    findings: dict[TableColumn, Finding]  # for the columns that they were read from

    @classmethod
    def in_rows(cls, reading: Reading, findings: dict[TableColumn, Finding]) -> Times:
        """Return the times that the rows share."""
        name = reading.column.name_or("time") if reading.coarser is None else "time"
        return cls(name, reading.steps, reading.codes, {}, findings)

    @classmethod
    def in_columns(cls, name: str, own: dict[TableColumn, pd.Series], findings: dict[TableColumn, Finding]) -> Times:
        """Return the times of columns that each have their own."""
        every = Reading(pd.concat(own.values(), ignore_index=True), next(iter(own)), "dates")
        return cls(name, every.steps, None, dict(zip(own, np.split(every.codes, len(own)), strict=True)), findings)

    def of(self, columns: Sequence[TableColumn]) -> Array:
        """Return the times of some columns' cells, as an array that broadcasts to (rows, columns)."""
        if self.of_rows is not None:
            return self.of_rows[:, None]
        return np.column_stack([self.of_columns[column] for column in columns])


class Choice(NamedTuple):
    """A reading of the times, with the keys that go with it."""

    reading: Reading
    keys: Keys
    doubt: str | None  # why the table is refused, if another reading holds as well


def choose_times(
    columns: Sequence[TableColumn], declared: Sequence[TableColumn], keys_under: Callable[[Reading], Keys]
) -> Choice | None:
    """Return the best reading of the rows' times, if there is any. ``keys_under`` finds the keys for each."""
    keys_of = cache(keys_under)
    readings = _declared_readings(columns, declared) if declared else readings_of(columns)
    if len(declared) < 2:
        readings = list(dict.fromkeys(_without_needless_parts(each, keys_of, declared) for each in readings))
    if not declared and not any(each.part != "year" and keys_of(each).apart > 1 - _FEW_ROWS for each in readings):
        readings += steps_in(columns)
    if not readings:
        return None

    # Each test keeps the readings that are best by it, or as good as makes no difference.
    order = declared if len(declared) > 1 else columns
    tests: list[tuple[Callable[[Reading], float], float]] = [
        (lambda each: keys_of(each).apart, _FEW_ROWS),
        (lambda each: each.part != "steps" and each.part != "year", 0),
        (lambda each: proposes(each.columns[0].name, *TIMES), 0),
        (lambda each: each.part == "steps" or _regularity_of(each, keys_of), _AS_REGULAR),
        (lambda each: each.chain[0].part == "dates", 0),
        (lambda each: sum(not link.is_guessed for link in each.chain), 0),
        (lambda each: _share_words(each.columns), 0),
        (lambda each: each.is_in_order(order), 0),
        (lambda each: len(each.chain), 0),
    ]
    for merit, margin in tests:
        if len(readings) > 1:
            merits = [merit(each) for each in readings]
            readings = [each for each, own in zip(readings, merits, strict=True) if own >= max(merits) - margin]

    best = readings[0]
    rivals = [each for each in readings if not _is_same_clock(best, each)]
    if rivals and (universal := [each for each in readings if mentions(each.columns[0].name, "universal time")]):
        best, rivals = universal[0], []  # local times do not match between zones
    doubt = _doubt_between(best, rivals[0]) if rivals else _doubt_about_guess(best, keys_of(best))
    return Choice(best, keys_of(best), doubt)


def _declared_readings(columns: Sequence[TableColumn], declared: Sequence[TableColumn]) -> list[Reading]:
    """Return the readings that use the user's columns. One column may gain parts, and several are the whole time."""
    found = readings_of(columns if len(declared) == 1 else declared, declared)
    whole = [each for each in found if set(declared) <= set(each.columns)]
    if len(declared) == 1:
        return whole or [as_steps(declared[0])]
    if not whole:
        used = max((each.columns for each in found), key=len, default=[])
        unfit = [column for column in declared if column not in used]
        after = f"the next part after {listing(column.name for column in used)}" if used else "a year or a date"
        raise DataError(
            f"The columns in time= make no time: {listing(column.name for column in unfit)} cannot be {after}. They "
            "must hold a date or a year, and then a month, a day, a time of day, a minute or a second."
        )
    return whole


def _without_needless_parts(
    reading: Reading, keys_of: Callable[[Reading], Keys], declared: Sequence[TableColumn]
) -> Reading:
    """Drop each last part that tells no more rows apart, if it was only guessed or makes the rows less regular."""
    while (coarser := reading.coarser) is not None and reading.column not in declared:
        is_clock = reading.part in ("hour", "minute", "second")
        if not (is_clock or reading.is_guessed):
            break
        if reading.is_guessed and _regularity_of(reading, keys_of) < PERHAPS_REGULAR * coarser.regularity:
            reading = coarser  # a measurement, whose values only happen to cover the day
            continue
        keys = keys_of(coarser)
        is_a_key = any(key and reading.column in key.columns for key in (keys.station, keys.variable))
        if is_a_key or keys.doubt or keys.apart < keys_of(reading).apart - _FEW_ROWS:
            break
        before = _regularity_of(coarser, keys_of)
        stays_regular = regularity(reading.steps, reading.codes, keys.series) >= _KEEPS_REGULAR * before
        # Gauges that are read daily at 07:00 and at 18:00 share their days, and none of their times.
        parts_stations = reading.part == "hour" and len(reading.steps) > len(coarser.steps)
        if not reading.is_guessed and (before < REGULAR or (stays_regular and not parts_stations)):
            break
        reading = coarser
    return reading


def _regularity_of(reading: Reading, keys_of: Callable[[Reading], Keys]) -> float:
    return regularity(reading.steps, reading.codes, keys_of(reading).series)


def _share_words(columns: Sequence[TableColumn]) -> bool:
    """Return whether headings have a word in common, as "Date Local" and "Time Local" do."""
    return len(columns) > 1 and bool(set.intersection(*(set(words(column.name)) for column in columns)))


def _is_same_clock(first: Reading, second: Reading) -> bool:
    """Return whether two readings differ by a shift at most, as the starts and the ends of steps do."""
    is_guessed = any(link.is_guessed for link in second.chain[1:])
    if second.part == "steps":  # their names rank them
        return True
    return first.values.equals(second.values) if is_guessed else np.array_equal(first.codes, second.codes)


def _as_option(reading: Reading) -> str:
    names = [column.name for column in reading.columns]
    return f"time={names[0] if len(names) == 1 else names!r}"


def _doubt_between(first: Reading, second: Reading) -> str:
    return f"The times can be read in two ways, which differ. Give {_as_option(first)} or {_as_option(second)}."


def _doubt_about_guess(reading: Reading, keys: Keys) -> str | None:
    """Return why the last part is in doubt, if only its values speak for it and they could number stations too."""
    coarser, column = reading.coarser, reading.column
    if coarser is None or not reading.is_guessed:
        return None
    labels = np.unique(pd.to_numeric(column.values, errors="coerce"))
    is_only_guess = not any(link.is_guessed for link in coarser.chain[1:])
    could_be_stations = (
        is_only_guess
        and count(keys.series) == 1
        and bool((np.diff(labels) == 1).all())
        and len(reading.steps) >= (1 - _AS_REGULAR) * len(coarser.steps) * len(labels)
    )
    if reading.regularity >= REGULAR * coarser.regularity and not could_be_stations:
        return None
    return (
        f"The numbers in {column.name!r} could be {_in_words(reading.part)}, or could number the stations or the "
        f"variables. Give {_as_option(reading)}, or station={column.name!r}, or variable={column.name!r}."
    )


def _in_words(part: str) -> str:
    return _PARTS_IN_WORDS.get(part, f"{part}s")


def findings_of(reading: Reading, declared: Sequence[TableColumn]) -> dict[TableColumn, Finding]:
    """Return why each of a reading's columns was taken for a part of the time."""
    findings = {}
    for link in reading.chain:
        if link.column in declared:
            finding = Finding.given(Role.TIME, "time")
        elif link.part == "steps":
            finding = Finding(Role.TIME, Evidence.NAME, "is named as a time")
        else:
            why = ", which make the rows distinct and regular" if link.is_guessed else ""
            finding = Finding(Role.TIME, Evidence.VALUES, f"holds {_in_words(link.part)}{why}")
        findings[link.column] = finding
    return findings


def counts_steps(index: pd.Index, series: int) -> bool:
    """Return whether an index of plain numbers is the times of so many series, which have no coordinates.

    Years are. Other numbers may only count a table's samples, unless there is one series and so nothing else to go by.
    """
    name = "" if index.name in (None, "index") else str(index.name)  # as to_xarray calls one that has no name
    if index.nlevels > 1 or index.dtype.kind not in "fiu" or proposes(name, *POSITIONS, "name", "label"):
        return False
    return series == 1 or bool(np.floor(index).isin(YEARS).all())


def restates_time(column: TableColumn, times: Times) -> bool:
    """Return whether a numeric column only says again when each row was, as a month or the end of its step does."""
    if times.of_rows is None or column.values.hasnans:
        return False
    if dates_in(column):
        return True
    numbers, steps, codes = column.numbers(), times.steps, times.of_rows
    if steps.dtype.kind == "M" and np.array_equal(np.floor(numbers), steps.year[codes]):  # perhaps with a fraction
        return True
    is_named = proposes(column.name, *TIMES, "calendar") and column.is_whole
    # Without such a name it must vary, since a dry month's rain equals the hour of its dates, and several rows of
    # one time must agree on it.
    may_be_a_part = holds_dates(steps) and np.ptp(numbers) > 0 and len(codes) > len(steps)
    if not (is_named or may_be_a_part) or len(changes_within(column.values, codes)):
        return False
    if is_named and not proposes(column.name, "t", "hour"):
        return True
    if is_named:  # T is also a temperature and HR a humidity, so these must count the steps or follow the clock
        counts = (np.diff(numbers[np.argsort(codes, kind="stable")]) >= 0).all()
        clock = pd.factorize(steps.strftime("%X"))[0][codes] if holds_dates(steps) else None
        return bool(counts) or (clock is not None and not len(changes_within(column.values, clock)))
    calendar = np.array([step.timetuple() for step in steps])  # the year, month, day, ..., day of the year
    return any(np.array_equal(numbers, part[codes]) for part in calendar.T)
