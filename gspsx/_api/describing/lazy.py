"""Look at chunked data without computing all of them."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import xarray as xr

from gspsx._common.errors import DataWarning, warn
from gspsx._labels.cf.ragged import ragged_as_long
from gspsx._labels.convert import as_dataset
from gspsx._labels.data.stream import spread
from gspsx._labels.stations.datasets import time_along

MOST_READ = 1_000_000  # values of a chunked variable, or one chunk if that is more. They fix a share to about 0.1%.


def is_large(variable: xr.Variable) -> bool:
    """Return whether a variable is chunked, and too large to compute for a description."""
    return variable.chunks is not None and variable.size > MOST_READ


def share_missing(variable: xr.Variable) -> float:
    """Return the share of a variable that is missing. Of a large one, chunks from all over it are read."""
    if not variable.size:
        return 1.0
    gaps = variable.isnull()
    if not is_large(variable):
        return float(gaps.mean().values)
    blocks = gaps.data.blocks
    count = max(blocks.size * MOST_READ // variable.size, 1)
    chosen = [blocks[np.unravel_index(number, blocks.shape)].ravel() for number in spread(blocks.size, count)]
    return float(np.concatenate(chosen).mean())


def affordable_part(data: xr.Dataset | xr.DataArray, responses: Any) -> xr.Dataset | xr.DataArray:
    """Return the data, or their start if they are large and their roles would be settled by reading them whole.

    That is so for rows of records and for a single map. Fixed sites over times show their roles in their labels.
    """
    dataset = as_dataset(data)
    if not any(map(is_large, dataset.variables.values())):
        return data
    dataset = ragged_as_long(dataset, responses).dataset
    largest = max(dataset.variables.values(), key=lambda variable: variable.size)
    dims = [str(dim) for dim in largest.dims]
    time = time_along(dataset, dims)
    if time is not None and (len(dims) > 1 or time in dims):
        return data
    dim = max(dims, key=lambda dim: largest.sizes[dim])
    length = math.ceil(largest.sizes[dim] * MOST_READ / largest.size)
    warn(f"This describes only the first {length:,} of {largest.sizes[dim]:,} along {dim!r}.", DataWarning)
    return dataset.isel({dim: slice(length)})
