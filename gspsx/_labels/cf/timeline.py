"""Times as regular steps: dates of any calendar or zone, durations, or plain numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from datetime import MAXYEAR, timedelta
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, collected, listing, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.strays import find_strays
from gspsx._labels.names.dates import holds_dates, read_plain_dates

_MICROSECONDS = 86400e6  # in a day
_YEAR = 365.2425  # days
_OTHER_YEARS = {"noleap": 365.0, "all_leap": 366.0, "360_day": 360.0, "julian": 365.25}
SHORTEST_MONTH = 27.0  # days, with one to spare for a change of the clocks
JITTER = 0.05  # of a step: allows for a logger's late seconds, and for an hour's change of the clocks in a day
_LEAST_NEIGHBOURS = 0.25  # the share of the times that must be one step after another, for it to count as the step
_MOST_ABSENT = 20  # steps for each time that is there. Beyond that, one of the times is likely a slip.
_MOST_STRETCH = 2.0  # of a record's length by stray times. Up to there, the absent steps cost little.
# A clock that has shifted keeps its new time. These are the times between two shifts, at the least and on average.
_LEAST_RUN, _LEAST_MEAN_RUN = 3, 10
_UNITS = {"day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}  # in days
_ROUNDING = 1e-9  # of a length, in floating point


class IrregularTimes(DataError):
    """Times that are not regular steps."""


class StrayTimes(IrregularTimes):
    """A few times that lie so far from the rest that most steps would be made up for their sake."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """Every step from the first time to the last."""

    labels: pd.Index
    step: float  # in months, or else in days or in the labels' own numbers
    monthly: bool
    from_first: bool = False  # older files count made-up labels from the first time, and not from the one before

    @classmethod
    def of(cls, times: pd.Index, like: Timeline | None = None) -> tuple[Timeline, Array]:
        """Return the timeline of times in any order, and the step of each. ``like`` fixes the length of a step."""
        if times.hasnans:
            raise IrregularTimes(f"{times.name!r} has a missing time, at position {times.isna().argmax()}.")
        if not times.is_unique:
            raise IrregularTimes(f"{times.name!r} holds {listing(times[times.duplicated()].unique())} more than once.")
        if like is not None and _kind(times) != _kind(like.labels):
            raise DataError(f"{times.name!r} holds {_kind(times)}, and the network was fitted to {_kind(like.labels)}.")
        order = times.argsort()
        times = times[order]
        monthly = is_monthly(times) if like is None else like.monthly
        intervals = np.diff(_months(times) if monthly else elapsed(times))
        step = _own_step(intervals, times, monthly) if like is None else like.step
        if like is None or not like.labels.sort_values().equals(times):  # a fit has checked its own times
            _check_strays(times, np.concatenate([[0], np.cumsum(intervals / step)]), step, monthly)
            _check_shifts(intervals / step, times)
        steps = np.concatenate([[0], np.cumsum(np.maximum(np.round(intervals / step), 1))]).astype(int)
        if like is None:
            _check_density(steps, times)
        labels, from_first = times, like is not None and like.from_first
        if len(times) <= steps[-1]:
            absent = np.delete(np.arange(steps[-1] + 1), steps)
            before = np.zeros_like(absent) if from_first else np.searchsorted(steps, absent) - 1
            made_up = labels_after(times, before, absent - steps[before], step, monthly)
            labels = index_like(times, times.append(made_up)[np.argsort(np.concatenate([steps, absent]))])
        return cls(labels, step, monthly, from_first), steps[np.argsort(order)]

    def takes(self, times: pd.Index) -> bool:
        """Return whether some other times are steps of this length."""
        try:
            with collected():
                Timeline.of(times, self)
        except IrregularTimes:
            return False
        return True

    def extended(self, steps: int) -> Timeline:
        """Return the timeline with more steps at its end."""
        if not self._reaches(steps):
            raise DataError(f"{steps:,} steps after {self.labels[-1]} lie beyond the dates that can be held.")
        more = self._after_last(np.arange(1, steps + 1))
        return replace(self, labels=index_like(self.labels, [*self.labels, *more]))

    def _after_last(self, counts: Array) -> pd.Index:
        last = len(self.labels) - 1
        starts = np.full(len(counts), 0 if self.from_first else last)
        return labels_after(self.labels, starts, last - starts + counts, self.step, self.monthly)

    def _reaches(self, steps: int) -> bool:
        """Return whether the labels' type goes so far. Only cftime's dates can be written after the year 9999."""
        try:
            last = index_like(self.labels, self._after_last(np.array([steps])))
        except (OverflowError, ValueError):
            return False
        return not isinstance(last, pd.DatetimeIndex) or bool((last.year <= MAXYEAR).all())

    def describe_step(self) -> str:
        """Return the length of a step in words."""
        if self.monthly:
            return f"{self.step:g} month(s)"
        if _kind(self.labels) == "numbers":
            return f"{self.step:g}"
        return f"{self.step:g} day(s)" if self.step >= 1 else in_words(self.step, self.labels)


def as_times(index: pd.Index) -> pd.Index:
    """Return an index of periods, date objects or text that starts with the year as dates, and any other as it is."""
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if not holds_dates(index) and index.inferred_type in ("date", "datetime"):
        return pd.to_datetime(index)
    if index.inferred_type == "string":
        dates = read_plain_dates(index).rename(index.name)
        return index if dates.hasnans else dates
    return index


def days(times: pd.Index) -> Array:
    """Return dates as days since 1970 in their own calendar, durations as days, and numbers as they are."""
    if isinstance(times, xr.CFTimeIndex):
        return times.asi8 / _MICROSECONDS
    if isinstance(times, pd.DatetimeIndex):
        return times.as_unit("us").asi8 / _MICROSECONDS
    if isinstance(times, pd.TimedeltaIndex):
        return (times / pd.Timedelta(days=1)).to_numpy()
    return times.to_numpy(dtype=float)


def moved(times: pd.Index, amounts: Array) -> pd.Index:
    """Return each time moved on by its amount of days, or of its own numbers."""
    if _kind(times) == "numbers":
        numbers = times.to_numpy() + amounts
        return index_like(times, (numbers if times.dtype.kind == "f" else np.round(numbers)).astype(times.dtype))
    offsets = pd.to_timedelta(np.round(amounts * _MICROSECONDS), unit="us")
    if isinstance(times, xr.CFTimeIndex):
        return index_like(times, times.to_numpy() + offsets.to_pytimedelta())
    return (times + offsets).astype(times.dtype).rename(times.name)


def index_like(times: pd.Index, labels: Any) -> pd.Index:
    """Return labels as an index of the times' own type and name."""
    index = xr.CFTimeIndex(labels) if isinstance(times, xr.CFTimeIndex) else pd.Index(labels, dtype=times.dtype)
    return index.rename(times.name)


def _kind(times: pd.Index) -> str:
    if isinstance(times, xr.CFTimeIndex):
        return f"dates of the {times.calendar} calendar"
    if isinstance(times, pd.DatetimeIndex):
        return "dates" if times.tz is None else "dates with a time zone"
    return "durations" if isinstance(times, pd.TimedeltaIndex) else "numbers"


def days_in_year(times: pd.Index) -> float:
    """Return the mean length of a year in the times' calendar."""
    return _OTHER_YEARS.get(getattr(times, "calendar", ""), _YEAR)


def elapsed(times: pd.Index) -> Array:
    """Return the days, or numbers, since the first time, without the rounding of a distant origin."""
    if isinstance(times, pd.DatetimeIndex):  # a difference in nanoseconds overflows at 292 years
        times = times.as_unit("us")
    return days(times - times[0])


def _months(times: Any) -> Array:
    """Return the months since the first time. Rounding forgives a month's start that was moved to another zone."""
    return np.round(elapsed(times) * 12 / days_in_year(times))


def is_monthly(times: pd.Index) -> bool:
    """Return whether dates are whole months apart, and not a fixed number of days such as 28 or 30."""
    if not holds_dates(times) or len(times) < 2:
        return False
    intervals = np.diff(elapsed(times))
    if intervals.min() < SHORTEST_MONTH or not np.diff(_months(times)).all():
        return False
    drift = elapsed(times) - _months(times) * days_in_year(times) / 12
    return bool(np.ptp(drift) < 7)  # days: months differ in length, and their middles are spelled in several ways


def usual_interval(intervals: Array) -> float:
    """Return the shortest interval that is common, or else the median one."""
    if not len(intervals):
        return 1.0
    ordered = np.sort(intervals)
    alike = np.searchsorted(ordered, ordered * (1 + 2 * JITTER), side="right") - np.arange(len(ordered))
    first = int(np.argmax(alike >= min(_LEAST_NEIGHBOURS * len(ordered), alike.max())))
    return float(ordered[first + alike[first] // 2])


def _own_step(intervals: Array, times: pd.Index, monthly: bool) -> float:
    return usual_interval(intervals) if monthly else usual_step(intervals, times)


def usual_step(intervals: Array, times: pd.Index, tolerance: float = _ROUNDING) -> float:
    """Return the length that the usual interval is meant to have, free of the jitter and of the times' rounding.

    That is the mean of the intervals of one step. A whole number of days, minutes or the like takes its place if that
    is within the mean's own error, or within ``tolerance`` of it as a share.
    """
    usual = usual_interval(intervals)
    single = intervals[np.abs(intervals / usual - 1) <= 4 * JITTER]  # two ends, against a usual one with two of its own
    if not len(single):
        return usual
    mean = float(single.mean())
    error = max(3 * single.std() / np.sqrt(len(single)), tolerance * mean)
    for unit in [1.0] if _kind(times) == "numbers" else _UNITS.values():
        whole = round(mean / unit) * unit
        if whole and (abs(whole - mean) <= min(error, JITTER * mean) or abs(whole / usual - 1) < _ROUNDING):
            return whole
    return mean


def in_words(length: float, times: pd.Index) -> str:
    """Return a length of time in the largest unit that it fills."""
    if _kind(times) == "numbers":
        return f"{length:.3g}"
    name = next((name for name, unit in _UNITS.items() if round(length / unit, 2) >= 1), "second")
    return f"{length / _UNITS[name]:.3g} {name}(s)"


def off_whole(steps: Array) -> Array:
    """Return how far numbers of steps lie after the nearest whole one, from -0.5 to 0.5."""
    return steps - np.round(steps)


def _check_shifts(intervals: Array, times: pd.Index) -> None:
    """Name the intervals that are no whole steps: in a warning if the clock shifts there, and otherwise in an error."""
    off = np.flatnonzero((np.abs(off_whole(intervals)) > JITTER) | (np.round(intervals) == 0))
    if not len(off):
        return
    examples = "; ".join(f"{times[i + 1]} follows {times[i]}" for i in off[:3])
    runs = np.diff([0, *(off + 1), len(times)])
    if runs.min() < _LEAST_RUN or runs.mean() < _LEAST_MEAN_RUN:
        raise IrregularTimes(f"The steps of {times.name!r} are not regular in {len(off)} place(s): {examples}.")
    warn(
        f"The clock of {times.name!r} shifts in {len(off)} place(s): {examples}. Such an interval counts as the "
        "nearest whole number of steps.",
        DataWarning,
    )


def _check_strays(times: pd.Index, steps: Array, step: float, monthly: bool) -> None:
    """Name the times that lie far from the rest: in a warning, or in an error if they stretch the record much."""
    days_in_step = step * _YEAR / 12 if monthly else step
    strays = find_strays(steps, 1 / days_in_step if holds_dates(times) else None)
    if strays is None:
        return
    rest = np.delete(np.arange(len(times)), strays.positions)
    message = (
        f"{times.name!r} holds {listing(times[strays.positions], 4)}, far from its other times, which run from "
        f"{times[rest[0]]} to {times[rest[-1]]}. If a year is mistyped, mend it."
    )
    if strays.stretch > _MOST_STRETCH:
        raise StrayTimes(message)
    warn(message, DataWarning)


def _check_density(steps: Array, times: pd.Index) -> None:
    if steps[-1] > _MOST_ABSENT * len(steps):
        widest = np.diff(steps).argmax()
        raise IrregularTimes(
            f"The {len(steps):,} times of {times.name!r} are scattered over {steps[-1] + 1:,} steps. The widest gap is "
            f"from {times[widest]} to {times[widest + 1]}."
        )


def labels_after(times: pd.Index, starts: Array, counts: Array, step: float, monthly: bool) -> pd.Index:
    """Return the labels that lie so many steps after some of the times, whose positions are ``starts``."""
    if isinstance(times, pd.DatetimeIndex) and times.tz is not None and (monthly or _keeps_clock_time(times, step)):
        local = labels_after(times.tz_localize(None), starts, counts, step, monthly)
        return local.tz_localize(times.tz, ambiguous=np.zeros(len(local), dtype=bool), nonexistent="shift_forward")
    if not monthly:
        return moved(times[starts], counts * step)
    month_ends = bool((times.day == times.days_in_month).all())
    months = _months(times)[starts] + counts * step  # since the first time, as February would shorten the 30th
    return type(times)([months_later(times[0], int(amount), month_ends) for amount in months])


def _keeps_clock_time(times: pd.DatetimeIndex, step: float) -> bool:
    """Return whether steps of whole days keep their hour by the local clock, which summer time then moves."""
    return step % 1 == 0 and len(set(times.time)) <= len(set(times.tz_convert(None).time))


def months_later(date: Any, months: int, month_end: bool) -> Any:
    """Return a date so many months later, on the same day of the month or else on its last."""
    year, month = divmod(12 * date.year + date.month - 1 + months, 12)
    start = date.replace(year=year, month=month + 1, day=1)
    length = start.days_in_month if isinstance(start, pd.Timestamp) else start.daysinmonth
    return start + timedelta(days=(length if month_end else min(date.day, length)) - 1)
