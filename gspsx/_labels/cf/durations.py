"""The length of gaps, as ``max_gap=`` gives it and as a record's times measure it."""

from __future__ import annotations

import math
import re
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, ModelError, collected
from gspsx._common.typing import Array
from gspsx._labels.cf.timeline import IrregularTimes, Timeline, days
from gspsx._labels.names.dates import holds_dates

_MONTHS = re.compile(r"(?P<count>\d*) ?((?P<years>Y[SE]?|years?)|M[SE]?|months?)")  # which have no one length in days
_SHORT_MONTH = 30  # days. Among monthly steps, "30D" and "31D" both allow one, "90D" three, and "365D" twelve.
_MEAN_MONTH = 365.2425 / 12  # days
_ROUNDING = 1e-3  # of a step, whose length is measured from the times


class Duration(NamedTuple):
    """A length of time."""

    amount: float
    unit: str  # "steps", "days" or "months"

    @classmethod
    def of(cls, value: Any, option: str) -> Duration:
        """Read a number of steps, a timedelta, or text such as "3D" or "2MS"."""
        duration = _read(value)
        if duration is None or not duration.amount >= 0:
            raise ModelError(
                f"{option} must be a number of steps, or a duration such as '3D', '6h' or '2MS', and not negative. "
                f"It is {value!r}."
            )
        return duration

    @property
    def days(self) -> float:
        """The days in a duration that is no count of steps. Months are rounded up, so that one holds any month."""
        return self.amount if self.unit == "days" else math.ceil(self.amount * _MEAN_MONTH)


def _read(value: Any) -> Duration | None:
    if isinstance(value, pd.offsets.BaseOffset):
        value = value.freqstr
    if isinstance(value, str):
        if months := _MONTHS.fullmatch(value.strip()):
            return Duration(int(months["count"] or 1) * (12 if months["years"] else 1), "months")
        try:
            value = float(value)  # pandas would take "3" for nanoseconds
        except ValueError:
            value = f"1{value}" if value.isalpha() else value
    if isinstance(value, str | timedelta | np.timedelta64):
        try:
            return Duration(pd.Timedelta(value) / pd.Timedelta(days=1), "days")
        except ValueError:
            return None
    if isinstance(value, Real) and not isinstance(value, bool):
        return Duration(float(value), "steps")
    return None


def in_steps(times: pd.Index, duration: Duration) -> tuple[Array, float]:
    """Return some distinct times, in any order, and a duration, both in steps. Absent steps are counted.

    The step of irregular times is their median interval.
    """
    if times.hasnans or not (holds_dates(times) or times.dtype.kind in "fium"):
        raise DataError(f"To measure the gaps, each of {times.name!r} must be a date or a number.")
    if duration.unit != "steps" and times.dtype.kind in "fiu":
        raise ModelError(f"{times.name!r} holds numbers and no dates, so give the longest gap as a number of steps.")
    try:
        with collected():  # whoever fills the record says what is odd about its times
            timeline, positions = Timeline.of(times)
        step, monthly = timeline.step, timeline.monthly
    except IrregularTimes:
        elapsed = days(times)
        step, monthly = float(np.median(np.diff(np.sort(elapsed)))), False
        positions = (elapsed - elapsed.min()) / step

    if duration.unit == "steps":
        steps = duration.amount
    elif monthly:
        steps = (duration.amount if duration.unit == "months" else duration.amount / _SHORT_MONTH) / step
    else:
        steps = duration.days / step
    return positions, steps + _ROUNDING


def gap_lengths(is_known: Array, positions: Array) -> Array:
    """Return the steps that are missing in the gap around each value, (..., times). It is 0 where a value is known.

    A gap at an end of the record reaches to the first or the last time.
    """
    order = np.argsort(positions)
    is_known, positions = is_known[..., order], positions[order]
    before = np.maximum.accumulate(np.where(is_known, positions, positions[0] - 1), axis=-1)
    after = np.minimum.accumulate(np.where(is_known, positions, positions[-1] + 1)[..., ::-1], axis=-1)[..., ::-1]
    return np.maximum(after - before - 1, 0)[..., np.argsort(order)]
