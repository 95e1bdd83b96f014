"""Which cycles a record is long and fine enough to show, and where any steps lie in them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.typing import Array
from gspsx._labels.cf.timeline import Timeline, days, days_in_year
from gspsx._labels.names.dates import holds_dates
from gspsx._network.calendar import Calendar, Cycle

_LEAST_CYCLES = 2  # in a record, to tell a cycle from the weather
_MANY_CYCLES = 20
_HARMONICS, _HARMONICS_OF_MANY = 2, 4
_LEAST_ROUNDS = 3  # to tell a shape of any kind from the weather
_MOST_SLOTS = 288  # in a day: five minutes. Finer steps share a slot.
_WHOLE = 0.01  # how near the steps in a day must be to a whole number
_MOST_OF_A_YEAR = 0.9  # that a record spans, for the day's shape to follow the seasons
_THURSDAY = 3  # 1 January 1970, counting from Monday
# The days of the week, from Monday, as contrasts. The weekend comes first, since it is most of what weeks show.
_WEEK = np.array(
    [
        [-2, -2, -2, -2, -2, 5, 5],
        [0, 0, 0, 0, 0, 1, -1],
        [-1, -1, -1, -1, 4, 0, 0],
        [3, -1, -1, -1, 0, 0, 0],
        [0, -1, -1, 2, 0, 0, 0],
        [0, 1, -1, 0, 0, 0, 0],
    ]
).T


class Rhythm(NamedTuple):
    """The terms of a network's means. It is decided by the record of the fit, and then holds for any other."""

    harmonics: dict[str, int]  # their number, of the "year" and of the "day"
    trend: tuple[float, float] | None = None  # its middle and its half length, in days or the times' own numbers
    day_slots: int = 0  # 0 if the day has no shape. Daily steps have one slot, for the sake of the week.
    by_weekday: bool = False  # whether the day's shape may differ by the day of the week
    by_season: bool = False  # or by the season
    year_slots: int = 0

    @classmethod
    def of(cls, timeline: Timeline | None) -> Rhythm:
        """Return all that a record can show."""
        if timeline is None:
            return cls({})
        times = days(timeline.labels)
        trend = float(times[-1] + times[0]) / 2, float(times[-1] - times[0]) / 2
        if not holds_dates(timeline.labels):
            return cls({}, trend)
        year = days_in_year(timeline.labels)
        step = timeline.step * year / 12 if timeline.monthly else timeline.step
        span = (len(times) + 1) * step
        has_slots = step <= 1 and abs(1 / step - round(1 / step)) < _WHOLE and span >= _LEAST_ROUNDS
        harmonics = {"year": _harmonics(year, step, span), "day": 0 if has_slots else _harmonics(1.0, step, span)}
        return cls(
            {name: count for name, count in harmonics.items() if count > 0},
            trend,
            day_slots=min(round(1 / step), _MOST_SLOTS) if has_slots else 0,
            by_weekday=has_slots and span >= 7 * _LEAST_CYCLES,
            by_season=has_slots and step < 1 and span >= _MOST_OF_A_YEAR * year,
            year_slots=int(year / max(step, 1) + _WHOLE)
            if harmonics["year"] > 0 and span >= _LEAST_ROUNDS * year
            else 0,
        )

    def calendar(self, timeline: Timeline | None, steps: int) -> Calendar:
        """Return where some steps lie."""
        if timeline is None:
            return Calendar.plain(steps)
        labels = timeline.labels
        times, columns = days(labels), [np.ones(steps)]
        for name, count in self.harmonics.items():
            columns += _waves(times, days_in_year(labels) if name == "year" else 1.0, count)
        if self.trend is not None:
            columns.append((times - self.trend[0]) / self.trend[1])
        day = self._day(labels) if self.day_slots else None
        year = self._year(labels, timeline.monthly) if self.year_slots else None
        return Calendar(np.arange(steps), np.column_stack(columns), self.trend is not None, day, year)

    def _day(self, labels: pd.Index) -> Cycle:
        """Return the days by the local clock, which rush hours follow."""
        clock = days(labels.tz_localize(None) if isinstance(labels, pd.DatetimeIndex) else labels)
        # A tenth of a slot allows for a logger that is a little early.
        day, slot = np.divmod(np.floor(clock * self.day_slots + 0.1).astype(np.int64), self.day_slots)
        seasonal = [np.ones(len(day)), *_waves(day, days_in_year(labels), _HARMONICS if self.by_season else 0)]
        weekly = _WEEK[(day + _THURSDAY) % 7].T if self.by_weekday else []
        return Cycle(self.day_slots, slot, day, np.column_stack([*seasonal, *weekly]), len(seasonal))

    def _year(self, labels: pd.Index, monthly: bool) -> Cycle:
        dates = xr.DataArray(labels.tz_localize(None) if isinstance(labels, pd.DatetimeIndex) else labels).dt
        if monthly:
            place = (dates.month.values - 0.5) / 12
        else:
            place = (dates.dayofyear.values - 0.5) / int(days_in_year(labels))
        slot = np.minimum((place * self.year_slots).astype(np.int64), self.year_slots - 1)
        return Cycle(self.year_slots, slot, dates.year.values, np.ones((len(slot), 1)), 1)


def _harmonics(period: float, step: float, span: float) -> int:
    """Return the number of a cycle's harmonics that a record can show."""
    below_nyquist = int(np.ceil(period / step / 2 - 0.05)) - 1
    most = _HARMONICS_OF_MANY if span >= _MANY_CYCLES * period else _HARMONICS
    return min(most, below_nyquist) if span >= _LEAST_CYCLES * period else 0


def _waves(times: Array, period: float, harmonics: int) -> list[Array]:
    angle = 2 * np.pi * times / period
    return [wave(k * angle) for k in range(1, harmonics + 1) for wave in (np.cos, np.sin)]
