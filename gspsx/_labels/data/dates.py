"""The dates of a survey's realizations."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.typing import Array
from gspsx._kriging.dated_draws import Dates
from gspsx._labels.cf.timeline import as_times, elapsed
from gspsx._labels.data.survey import Survey
from gspsx._labels.names.dates import holds_dates


def dates_of(survey: Survey) -> Dates | None:
    """Return the dates, or ``None`` unless exactly one of the realizations' dimensions has several."""
    sizes, labels = survey.realizations, survey.realization_coords().variables
    days_by_axis = {}
    for axis, dim in enumerate(sizes):
        along = [name for name, variable in labels.items() if variable.dims == (dim,) and variable.size > 1]
        for name in sorted(along, key=lambda name: name != dim):  # the dimension's own labels come first
            if (days := _days(labels[name].values)) is not None:
                days_by_axis[axis] = days
                break
    if len(days_by_axis) != 1:
        return None
    ((axis, days),) = days_by_axis.items()
    numbers = np.arange(math.prod(sizes.values())).reshape(tuple(sizes.values()))
    order = np.argsort(days, kind="stable")
    return Dates(days[order], np.moveaxis(numbers, axis, 0).reshape(len(days), -1)[order])


def _days(labels: Array) -> Array | None:
    """Return the days since the first label, or ``None`` unless all are dates of one calendar."""
    if labels.dtype.kind not in "MOUT":
        return None
    try:
        times = as_times(pd.Index(labels, tupleize_cols=False))
    except ValueError:  # date objects that pandas cannot hold together
        return None
    if not holds_dates(times) or times.hasnans:
        return None
    return elapsed(times if isinstance(times, pd.DatetimeIndex) else xr.CFTimeIndex(times))
