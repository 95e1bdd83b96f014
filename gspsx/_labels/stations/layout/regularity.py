"""The two measures by which values bear out a role: how many rows it tells apart, and how regular it makes them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gspsx._common.typing import Array
from gspsx._labels.cf.timeline import elapsed, usual_interval

_SPARSE = 8  # codes for each row, beyond which they are numbered anew so that they can be counted
_SAME_STEP = 0.12  # of a step. February is a tenth shorter than the usual month.


def combined(*codes: Array) -> Array:
    """Return one code for each combination of several. -1 is a code too."""
    joint = np.zeros(len(codes[0]), dtype=np.int64)
    for each in codes:
        joint = joint * (each.max(initial=0) + 2) + each + 1
        if joint.max(initial=0) > _SPARSE * len(joint):
            joint = pd.factorize(joint)[0]
    return joint


def count(*codes: Array) -> int:
    """Return the number of distinct combinations."""
    return int(np.count_nonzero(np.bincount(combined(*codes))))


def regularity(steps: pd.Index, times: Array, series: Array | None = None) -> float:
    """Return the share of the rows that are one usual step after the last of their series, or of the length if less.

    ``times`` are the rows' positions among the sorted ``steps``. A complete record has 1, and random times about 0.1.
    """
    known = times >= 0
    if len(steps) < 2:
        return 1.0
    cells = times[known] if series is None else (series[known] + 1).astype(np.int64) * len(steps) + times[known]
    in_series, at_step = np.divmod(np.sort(pd.unique(cells)), len(steps))
    intervals = np.diff(elapsed(steps)[at_step])[np.diff(in_series) == 0]
    if not len(intervals):
        return 0.0
    is_step = np.abs(intervals / usual_interval(intervals) - 1) <= _SAME_STEP
    return float(min(is_step.mean(), intervals[is_step].sum() / intervals.sum()))
