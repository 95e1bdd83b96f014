"""Which gaps are short enough to fill. It is settled before any method runs, so it is the same for all of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._api.fill.gappy import RESPONSE
from gspsx._common import memory
from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._labels.cf.durations import Duration, gap_lengths, in_steps
from gspsx._labels.cf.timeline import as_times
from gspsx._labels.convert import flatten

_COPIES = 5.0  # of the arrays over every series and time


def short_gaps(
    dataset: xr.Dataset, responses: Sequence[str], coords: Sequence[str], time: str | None, longest: Duration
) -> xr.Variable:
    """Return which values are missing in a gap of at most this length, with the responses along a first dimension."""
    if time is None or dataset[time].ndim != 1:
        raise ModelError(
            "max_gap needs steps in order, and no times were recognised. Name them with time=, or for a field with "
            "realization=. To choose among other gaps, use where=."
        )
    (dim,) = dataset[time].dims
    time_codes, times = as_times(dataset[time].to_index()).factorize(use_na_sentinel=False)
    if isinstance(dataset[time].to_index(), xr.CFTimeIndex):
        times = xr.CFTimeIndex(times)
    positions, most = in_steps(times.rename(time), longest)

    # In a table the rows lie along the times' dimension, and their coordinates tell the series apart.
    places = {name: dataset[name].values for name in coords if dataset[name].dims == (dim,) and name != time}
    place_codes = np.zeros_like(time_codes)
    if places:
        place_codes = pd.DataFrame(places).groupby(list(places), dropna=False).ngroup().to_numpy()

    sizes = {other: size for other, size in dataset[responses[0]].sizes.items() if other != dim}
    sizes[dim] = len(time_codes)
    masks = []
    for name in responses:
        is_known = flatten(dataset.variables[name].notnull(), sizes).reshape(-1, len(time_codes))
        is_short = _is_short(is_known, place_codes, time_codes, positions, most)
        masks.append((is_short & ~is_known).reshape(tuple(sizes.values())))
    return xr.Variable((RESPONSE, *sizes), np.stack(masks))


def _is_short(is_known: Array, place_codes: Array, time_codes: Array, positions: Array, most: float) -> Array:
    """Return which entries (series, rows) lie in no longer gap. A time is known at a place if any row has it."""
    shape = len(is_known), place_codes.max() + 1, len(positions)
    memory.require(_COPIES * np.prod(shape, dtype=float), "Measuring the gaps", "Take a part at a time.")
    by_time = np.zeros(shape, dtype=bool)
    series, rows = np.nonzero(is_known)
    by_time[series, place_codes[rows], time_codes[rows]] = True
    return (gap_lengths(by_time, positions) <= most)[:, place_codes, time_codes]
