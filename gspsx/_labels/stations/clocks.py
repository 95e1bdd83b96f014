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
from gspsx._labels.cf.timeline import JITTER, SHORTEST_MONTH, days, elapsed, index_like, moved, usual_interval
from gspsx._labels.names.dates import holds_dates

_LEAST_INTERVALS = 4  # of a station, to show that it keeps a step
_IN_STEP = 0.75  # the share of its intervals that must be whole steps. Of random ones, a fifth are.
_ROUND = 0.005  # how near a step must be to a whole number of some unit, to be meant as that
_UNITS = {"day": 1.0, "hour": 1 / 24, "minute": 1 / 1440, "second": 1 / 86400}  # in days
_MOST_NAMED = 4  # stations, in a warning


class _Readings(NamedTuple):
    """Distinct pairs of a station and a time, sorted by station and then by time."""

    station: Array
    time: Array

    def only(self, chosen: Array) -> _Readings:
        return _Readings(self.station[chosen], self.time[chosen])


def on_common_steps(
    times: pd.Index, time_codes: Array, station_codes: Array, stations: Sequence[Any]
) -> tuple[pd.Index, Array]:
    """Return the times that the stations share, distinct and sorted, and the position among them of each **row**.

    ``times`` are distinct and sorted, and the codes give each row's time and station. A row goes to the nearest step of
    the clock that most stations keep, with a warning if that is further than the jitter. A row keeps its time if its
    station does not keep the common step, or has another row nearer to that step.
    """
    keys = station_codes.astype(np.int64) * len(times) + time_codes
    distinct = np.sort(keys)
    distinct = distinct[np.diff(distinct, prepend=-1) > 0]
    readings = _Readings(*np.divmod(distinct, max(len(times), 1)))
    step = _common_step(times, readings)
    if step is None:
        return times, time_codes

    positions = _positions(times, step)
    chosen = np.flatnonzero(_keeps_step(readings, positions)[readings.station])
    if 2 * len(chosen) < len(distinct):  # among many grab samples, a few look regular by chance
        return times, time_codes
    phase = _usual_phase(readings.only(chosen), positions)
    numbers = _step_numbers(readings.only(chosen), positions - phase)
    is_nearest = _is_nearest(readings.station[chosen], numbers, positions[readings.time[chosen]] - phase)
    chosen, numbers = chosen[is_nearest], numbers[is_nearest]
    regular = readings.only(chosen)

    step_codes, numbers = pd.factorize(numbers, sort=True)
    written = pd.Series(regular.time).groupby(step_codes)
    if (written.min() == written.max()).all():
        return times, time_codes
    wanted = _label_positions(regular, step_codes, numbers, positions, phase)
    nearby = np.minimum(np.searchsorted(positions, wanted), len(times) - 1)
    labels = moved(times[nearby], (wanted - positions[nearby]) * step)
    _warn_of_offsets(regular, positions[regular.time] - wanted[step_codes], step, times, stations)

    source = readings.time.copy()
    source[chosen] = len(times) + step_codes
    return _in_use(index_like(times, times.append(labels)), source[np.searchsorted(distinct, keys)])


def _common_step(times: pd.Index, readings: _Readings) -> float | None:
    """Return the stations' own usual step, or ``None`` if their times cannot differ by their clocks."""
    is_own = np.diff(readings.station) == 0
    if is_own.all() or is_own.sum() < _LEAST_INTERVALS or not (holds_dates(times) or times.dtype.kind in "fium"):
        return None
    since_first = elapsed(times)
    intervals = np.diff(since_first[readings.time])[is_own]
    step = usual_interval(intervals)
    if np.diff(since_first).min() > (1 - 2 * JITTER) * step:
        return None
    if holds_dates(times) and step >= SHORTEST_MONTH:
        return None
    # Whole days and numbers name periods. Samples of Mondays and of Wednesdays are not a clock's error apart.
    if step * JITTER < 1 and not (days(_by_local_clock(times)) % 1).any():
        return None
    step = float(intervals[np.abs(intervals / step - 1) <= 4 * JITTER].mean())  # in which the jitter cancels
    for unit in [1.0] if times.dtype.kind in "fiu" else _UNITS.values():
        if abs(round(step / unit) * unit / step - 1) < _ROUND:
            return round(step / unit) * unit
    return step


def _by_local_clock(times: pd.Index) -> pd.Index:
    return times.tz_localize(None) if isinstance(times, pd.DatetimeIndex) else times


def _positions(times: pd.Index, step: float) -> Array:
    """Return the steps since the round time before the first."""
    first = days(_by_local_clock(times[:1]))[0]
    if times.dtype.kind not in "fiu":
        first %= 1  # the time of day
    return (elapsed(times) + first % step) / step


def _off_whole(positions: Array) -> Array:
    """Return how far positions lie after the nearest whole step, from -0.5 to 0.5."""
    return positions - np.round(positions)


def _keeps_step(readings: _Readings, positions: Array) -> Array:
    """Return which stations' intervals are mostly whole steps. Each end of an interval has its own jitter."""
    is_own = np.diff(readings.station) == 0
    intervals, station = np.diff(positions[readings.time])[is_own], readings.station[1:][is_own]
    is_whole = (np.abs(_off_whole(intervals)) <= 2 * JITTER) & (intervals > 0.5)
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
    phases = _off_whole(positions)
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
    is_break = (np.diff(readings.station) != 0) | (np.abs(_off_whole(np.diff(own))) > 2 * JITTER)
    stretch = np.concatenate([[0], np.cumsum(is_break)])
    offsets = _off_whole(_mean_phases(own, stretch) - JITTER / 2) + JITTER / 2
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
    is_off = np.round(np.abs(offsets), 6) > JITTER
    off_stations = np.unique(readings.station[is_off])
    clauses = []
    for station in off_stations[:_MOST_NAMED]:
        is_own = readings.station == station
        offset = np.quantile(offsets[is_own & is_off], 0.5, method="lower") * step
        clause = f"{str(stations[station])!r} reports {_in_words(offset, times)} {'later' if offset > 0 else 'earlier'}"
        if not is_off[is_own].all():
            when = readings.time[is_own & is_off]
            clause += f" in {len(when):,} of its {is_own.sum():,} rows, first at {times[when[0]]}"
        clauses.append(clause)
    if len(off_stations) > _MOST_NAMED:
        clauses.append(f"{len(off_stations) - _MOST_NAMED} more are off too")
    if clauses:
        warn(
            f"The stations share a step of {_in_words(step, times)}, but not one clock: {'; '.join(clauses)}. "
            "Each value is taken to be of the nearest common step.",
            DataWarning,
        )


def _in_words(length: float, times: pd.Index) -> str:
    """Return a length of time in the largest unit that it fills."""
    if times.dtype.kind in "fiu":
        return f"{abs(length):.3g}"
    name = next((name for name, unit in _UNITS.items() if abs(length) >= (1 - _ROUND) * unit), "second")
    return f"{abs(length) / _UNITS[name]:.3g} {name}(s)"
