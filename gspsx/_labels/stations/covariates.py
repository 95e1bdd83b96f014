"""A column of covariates, over only those of a table's times and stations along which it changes."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.stations.cells import ResponseCells
from gspsx._labels.stations.columns import TableColumn


def gathered_covariate(column: TableColumn, responses: Iterable[ResponseCells], labels: xr.Dataset) -> xr.Variable:
    """Return a column whose every row holds for all of that row's values. ``labels`` are the times and the stations.

    One value for each station, or for each time, is kept once. It then also holds where the table has no row.
    """
    (time, times), (station, stations) = labels.indexes.items()
    codes, levels = pd.factorize(column.array if column.holds_labels else column.numbers("covariate"))
    grid = np.full((len(times), len(stations)), -1)
    for cells in responses:
        own = np.broadcast_to(codes[cells.rows, None], cells.times.shape)
        known = (own >= 0) & (cells.times >= 0)
        at = cells.times[known], cells.stations[known]
        grid[at] = np.where(grid[at] < 0, own[known], grid[at])
        if (differs := grid[at] != own[known]).any():
            step, place = (each[differs][0] for each in at)
            raise DataError(
                f"The covariate {column.name!r} has two values for {stations[place]} at {times[step]}. Keep one."
            )
    values = np.append(levels.astype(object if column.holds_labels else float), np.array([np.nan]))  # -1 is the last
    if len(stations) > 1 and _is_one_value(grid, axis=0):
        return xr.Variable(station, values[grid.max(axis=0)], column.attrs)
    if len(stations) == 1 or _is_one_value(grid, axis=1):
        return xr.Variable(time, values[grid.max(axis=1)], column.attrs)
    return xr.Variable((time, station), values[grid], column.attrs)


def _is_one_value(codes: Array, axis: int) -> bool:
    """Return whether the known codes agree along an axis, and show that by being repeated."""
    known = codes >= 0
    return bool((codes == codes.max(axis=axis, keepdims=True))[known].all() and known.sum(axis=axis).max() > 1)
