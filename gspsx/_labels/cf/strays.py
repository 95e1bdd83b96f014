"""Times that lie alone, far from the rest of a record, as one with a mistyped year does."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array

_LEAST_STEPS = 10  # in a pause that sets times apart
_LEAST_DAYS = 180  # likewise, among dates. A wrong year seldom moves a date less far from the record.
_OVER_OWN_PAUSES = 2.0  # such a pause is also so many times the longest in the rest, which may lack every winter
_FEW = 3  # times, which may each have been typed by hand
_COPIED_SHARE = 0.05  # of the times: one wrong year may have been copied down so many rows


class Strays(NamedTuple):
    """The times before and after the body of a record."""

    positions: Array  # among the sorted times
    stretch: float  # the record's length with them, over its length without


def find_strays(steps: Array, steps_in_day: float | None) -> Strays | None:
    """Return any strays, given the steps of sorted times since the first. Times that are no dates have no days.

    Long pauses part a record into runs. A real pause has a real record on each side, so only small runs at the ends
    can be strays.
    """
    intervals = np.diff(steps)
    least = max(_LEAST_STEPS, _LEAST_DAYS * (steps_in_day or 0))
    runs = np.split(np.arange(len(steps)), np.flatnonzero(intervals >= least) + 1)
    holes = np.round(intervals[intervals < least]) - 1

    def could_be_slip(run: Array) -> bool:
        """A run of more than a few times must be one day's, or be as long as a hole that it may have left."""
        length = round(steps[run[-1]] - steps[run[0]]) + 1
        is_copied = length <= (steps_in_day or 0) or length in holes
        return len(run) <= _FEW or (is_copied and len(run) <= _COPIED_SHARE * len(steps))

    real = [run for run in runs if not could_be_slip(run)]
    if not real:
        return None
    first, last = real[0][0], real[-1][-1]
    is_apart = intervals >= max(least, _OVER_OWN_PAUSES * intervals[first:last].max())
    first = max(np.flatnonzero(is_apart[:first]) + 1, default=0)
    last += min(np.flatnonzero(is_apart[last:]), default=len(intervals) - last)
    positions = np.r_[:first, last + 1 : len(steps)]
    if not 0 < len(positions) <= max(_FEW, _COPIED_SHARE * len(steps)):
        return None
    return Strays(positions, (steps[-1] + 1) / (steps[last] - steps[first] + 1))
