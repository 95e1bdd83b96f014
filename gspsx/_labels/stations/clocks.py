"""Stations that share a step and keep clocks of their own, brought onto common steps.

A time's *position* is counted in steps from a round time, such as midnight. Its *phase* is the fraction in that: 0.25
for an hourly logger that writes at a quarter past.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.timeline import (
    JITTER,
    SHORTEST_MONTH,
    days,
    elapsed,
    in_words,
    index_like,
    months_later,
    moved,
    off_whole,
    usual_step,
)
from gspsx._labels.names.dates import holds_dates

_LEAST_INTERVALS = 4  # of a station, to show that it keeps a step
_IN_STEP = 0.75  # the share of its intervals that must be whole steps. Of random ones, a fifth are.
_ROUND = 0.005  # of a step: a clock that drifts moves the mean interval so far from the round one that is meant
_ANOTHER_DAY = 0.75  # days, by which the same hour of two days differs at the least
_LONGEST_MONTH = 31  # days
_MID_MONTH_DAYS = 2  # by which the middles of months differ
_MOST_NAMED = 4  # stations, in a warning


class _Readings(NamedTuple):
    """Distinct pairs of a station and a time, sorted by station and then by time."""

    station: Array
    time: Array

    def only(self, chosen: Array) -> _Readings:
        return _Readings(self.station[chosen], self.time[chosen])


class _Moves(NamedTuple):
    """The readings that go to common steps."""

    chosen: Array  # their positions among the readings
    labels: pd.Index  # of the steps
    codes: Array  # each one's step
    offsets: Array  # how much later than its label it was written, in days or the times' own numbers


def on_common_steps(
    times: pd.Index, time_codes: Array, station_codes: Array, stations: Sequence[Any]
) -> tuple[pd.Index, Array]:
    """Return the times that the stations share, distinct and sorted, and the position among them of each **row**.

    ``times`` are distinct and sorted, and the codes give each row's time and station. A row goes to the nearest step of
    the clock that most stations keep, with a warning if that is further than the jitter. A row keeps its time if its
    station does not keep the common step, or has another row nearer to that step. Monthly values go to their own
    month, by whichever day a station labels it.
    """
    keys = station_codes.astype(np.int64) * len(times) + time_codes
    distinct = np.sort(keys)
    distinct = distinct[np.diff(distinct, prepend=-1) > 0]
    readings = _Readings(*np.divmod(distinct, max(len(times), 1)))
    step = _common_step(times, readings)
    if step is None:
        return times, time_codes
    moves = _to_months(times, readings) if _is_month(step, times) else _to_steps(times, readings, step)
    if moves is None:
        return times, time_codes

    _warn_of_offsets(readings.only(moves.chosen), moves.offsets, step, times, stations)
    source = readings.time.copy()
    source[moves.chosen] = len(times) + moves.codes
    return _in_use(index_like(times, times.append(moves.labels)), source[np.searchsorted(distinct, keys)])


def _is_month(step: float, times: pd.Index) -> bool:
    return holds_dates(times) and SHORTEST_MONTH <= step <= _LONGEST_MONTH


def _to_steps(times: pd.Index, readings: _Readings, step: float) -> _Moves | None:
    """Return the moves to the nearest steps of the common clock, or ``None`` if the times are to stay."""
    positions = _positions(times, step)
    keeps_step = _keeps_step(readings, positions)[readings.station]
    chosen, other_times = np.flatnonzero(keeps_step), np.unique(readings.time[~keeps_step])
    # Among many grab samples a few look regular by chance, and a station with a finer step gives room to every clock.
    if 2 * len(chosen) < len(keeps_step) or 2 * len(other_times) > len(times):
        return None
    phase = _usual_phase(readings.only(chosen), positions)
    numbers = _step_numbers(readings.only(chosen), positions - phase)
    is_nearest = _is_nearest(readings.station[chosen], numbers, positions[readings.time[chosen]] - phase)
    chosen, numbers = chosen[is_nearest], numbers[is_nearest]
    regular = readings.only(chosen)

    step_codes, numbers = pd.factorize(numbers, sort=True)
    written = pd.Series(regular.time).groupby(step_codes)
    if (written.min() == written.max()).all():
        return None
    wanted = _label_positions(regular, step_codes, numbers, positions, phase)
    offsets = (positions[regular.time] - wanted[step_codes]) * step
    if _are_other_periods(offsets, step, times):
        return None
    nearby = np.minimum(np.searchsorted(positions, wanted), len(times) - 1)
    return _Moves(chosen, moved(times[nearby], (wanted - positions[nearby]) * step), step_codes, offsets)


def _are_other_periods(offsets: Array, step: float, times: pd.Index) -> bool:
    """Return whether offsets are no fault of a clock: samples of Mondays and Wednesdays, or of odd and even years."""
    if times.dtype.kind in "fiu":
        return step * JITTER < 1 and not (days(times) % 1).any()
    return step > 1 + JITTER and np.abs(offsets).max() > _ANOTHER_DAY


def _to_months(times: Any, readings: _Readings) -> _Moves | None:
    """Return the moves to the day by which most stations label a month, if each keeps to a day of its own."""
    is_last = np.asarray(times.day == times.days_in_month)
    if (is_last & (np.asarray(times.hour) > 12)).any():  # perhaps the next month's start, from another zone
        return None
    day = np.where(is_last, _LONGEST_MONTH, times.day)
    month = (12 * np.asarray(times.year) + np.asarray(times.month))[readings.time]
    by_station = pd.Series(day[readings.time]).groupby(readings.station)
    is_repeated = (np.diff(readings.station) == 0) & (np.diff(month) == 0)
    if is_repeated.any() or (by_station.max() - by_station.min()).max() > _MID_MONTH_DAYS:
        return None
    codes, months = pd.factorize(month, sort=True)
    if len(months) == len(np.unique(readings.time)) or by_station.size().median() <= _LEAST_INTERVALS:
        return None
    usual_day = by_station.first().mode().iloc[0]
    model = np.argmax(day[readings.time] == usual_day)
    date, is_end = times[readings.time[model]], usual_day == _LONGEST_MONTH
    labels = index_like(times, [months_later(date, int(each - month[model]), is_end) for each in months])
    return _Moves(np.arange(len(codes)), labels, codes, days(times)[readings.time] - days(labels)[codes])


def _common_step(times: pd.Index, readings: _Readings) -> float | None:
    """Return the stations' own usual step, or ``None`` if their times cannot differ by their clocks."""
    is_own = np.diff(readings.station) == 0
    if is_own.all() or is_own.sum() < _LEAST_INTERVALS or not (holds_dates(times) or times.dtype.kind in "fium"):
        return None
    since_first = elapsed(times)
    intervals = np.diff(since_first[readings.time])[is_own]
    step = usual_step(intervals, times, _ROUND)
    return None if np.diff(since_first).min() > (1 - 2 * JITTER) * step else step


def _positions(times: pd.Index, step: float) -> Array:
    """Return the steps since the round time before the first."""
    first = days(times[:1].tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times[:1])[0]
    if times.dtype.kind not in "fiu":
        first %= 1  # the time of day
    return (elapsed(times) + first % step) / step


def _keeps_step(readings: _Readings, positions: Array) -> Array:
    """Return which stations' intervals are mostly whole steps. Each end of an interval has its own jitter."""
    is_own = np.diff(readings.station) == 0
    intervals, station = np.diff(positions[readings.time])[is_own], readings.station[1:][is_own]
    is_whole = (np.abs(off_whole(intervals)) <= 2 * JITTER) & (intervals > 0.5)
    size = readings.station[-1] + 1
    counts = np.bincount(station, minlength=size)
    keeps_step = np.bincount(station, is_whole, size) >= _IN_STEP * counts
    is_shown = keeps_step & (counts >= _LEAST_INTERVALS)
    # Stations with a few rows fit any step, so they only follow where the others hold most of the record.
    return keeps_step if 2 * counts[is_shown].sum() > counts.sum() else is_shown


def _mean_phases(positions: Array, groups: Array) -> Array:
    """Return each group's mean phase round the circle, from -0.5 to 0.5."""
    angles = 2 * np.pi * positions
    return np.arctan2(np.bincount(groups, np.sin(angles)), np.bincount(groups, np.cos(angles))) / (2 * np.pi)


def _usual_phase(readings: _Readings, positions: Array) -> float:
    """Return the phase that most readings are near, and in a tie the roundest. Each station has an equal say."""
    phases = off_whole(positions)
    say = 1 / np.bincount(readings.station)[readings.station]
    order = np.argsort(phases)
    phases, votes = phases[order], np.bincount(readings.time, say, len(positions))[order]
    circle = np.concatenate([phases - 1, phases, phases + 1])
    running = np.concatenate([[0], np.cumsum(np.tile(votes, 3))])
    start, end = np.searchsorted(circle, [phases - JITTER / 2, phases + JITTER / 2])
    near = running[end] - running[start]
    leading = np.flatnonzero((near > near.max() - 0.25) & (votes > 0))  # a quarter of a station decides nothing
    best = leading[np.abs(phases[leading]).argmin()]
    middle = np.searchsorted(running, running[start[best]] + near[best] / 2) - 1
    return 0.0 if abs(phases[best]) < JITTER / 2 else float(circle[middle])


def _step_numbers(readings: _Readings, positions: Array) -> Array:
    """Return each reading's nearest step.

    A stretch in which a clock runs evenly is rounded as a whole, or its jitter would scatter one that is half a step
    off to both sides. Such a stretch goes to the earlier step: half past ten is in the hour of ten.
    """
    own = positions[readings.time]
    is_break = (np.diff(readings.station) != 0) | (np.abs(off_whole(np.diff(own))) > 2 * JITTER)
    stretch = np.concatenate([[0], np.cumsum(is_break)])
    offsets = off_whole(_mean_phases(own, stretch) - JITTER / 2) + JITTER / 2
    return np.round(own - offsets[stretch]).astype(np.int64)


def _is_nearest(station: Array, numbers: Array, positions: Array) -> Array:
    """Return which readings are their station's nearest to their step."""
    if ((np.diff(station) != 0) | (np.diff(numbers) > 0)).all():
        return np.ones(len(station), dtype=bool)
    order = np.lexsort((np.abs(positions - numbers), numbers, station))
    is_nearest = np.ones(len(station), dtype=bool)
    is_nearest[order[1:]] = (np.diff(station[order]) != 0) | (np.diff(numbers[order]) != 0)
    return is_nearest


def _label_positions(readings: _Readings, step_codes: Array, numbers: Array, positions: Array, phase: float) -> Array:
    """Return where each step's label lies.

    Only a majority of all the stations sets the common clock, so that it does not jump when some of them are absent.
    """
    own = positions[readings.time]
    middle = pd.Series(own).groupby(step_codes).quantile(0.5, interpolation="lower").to_numpy()
    half = np.count_nonzero(np.bincount(readings.station)) / 2
    apart = np.abs(own - middle[step_codes])
    is_agreed = np.bincount(step_codes, apart <= JITTER / 2) > half
    is_written = np.bincount(step_codes, apart == 0) > half
    clock = pd.Series(np.where(is_agreed, middle - numbers, np.nan)).ffill().bfill().fillna(phase).to_numpy()
    clock = np.where(np.abs(clock - phase) <= JITTER / 2, phase, clock)
    return np.where(is_written, middle, numbers + clock)


def _in_use(times: pd.Index, codes: Array) -> tuple[pd.Index, Array]:
    """Return the distinct times that some code points to, sorted, and the codes into those."""
    used = np.flatnonzero(np.bincount(codes))
    _, first, inverse = np.unique(elapsed(times[used]), return_index=True, return_inverse=True)
    recoded = np.zeros(len(times), dtype=np.intp)
    recoded[used] = inverse
    return times[used[first]], recoded[codes]


def _warn_of_offsets(
    readings: _Readings, offsets: Array, step: float, times: pd.Index, stations: Sequence[Any]
) -> None:
    """Name the stations whose readings were moved by more than the jitter."""
    is_off = np.round(np.abs(offsets) / step, 6) > JITTER
    off_stations = {str(stations[station]): station for station in np.unique(readings.station[is_off])}
    clauses = []
    for name, station in list(off_stations.items())[:_MOST_NAMED]:
        is_own = readings.station == station
        offset = np.quantile(offsets[is_own & is_off], 0.5, method="lower")
        clause = f"{name!r} reports {in_words(abs(offset), times)} {'later' if offset > 0 else 'earlier'}"
        if not is_off[is_own].all():
            when = readings.time[is_own & is_off]
            clause += f" in {len(when):,} of its {is_own.sum():,} rows, first at {times[when[0]]}"
        clauses.append(clause)
    if len(off_stations) > _MOST_NAMED:
        clauses.append(f"{len(off_stations) - _MOST_NAMED} more are off too")
    if clauses:
        goal = "its own month" if _is_month(step, times) else "the nearest common step"
        warn(
            f"The stations share a step of {in_words(step, times)}, but not one clock: {'; '.join(clauses)}. "
            f"Each value is taken to be of {goal}.",
            DataWarning,
        )
