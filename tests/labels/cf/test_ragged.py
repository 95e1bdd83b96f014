"""Ragged arrays whose counts do not simply cover their observations."""

import numpy as np
import pytest
import xarray as xr

import gspsx as gx
from gspsx._labels.cf.ragged import as_long


def ragged(values):
    counts = ("station", [2, 1], {"sample_dimension": "obs"})
    return xr.Dataset({"row_size": counts, "x": ("station", [10.0, 20.0]), "v": ("obs", values)})


def test_spare_room_is_dropped_only_if_it_is_empty():
    long, written = as_long(ragged([1, 2, 3, np.nan]), None)
    assert (long.x.values.tolist(), long.v.values.tolist()) == ([10, 10, 20], [1, 2, 3])
    assert written["obs"].tolist() == [True, True, True, False]
    with pytest.raises(gx.DataError, match="add up to 3, and there are 4"):
        as_long(ragged([1, 2, 3, 4]), None)


def test_a_response_chooses_between_two_kinds_of_observation():
    data = ragged([1, 2, 3]).assign(casts=("station", [0, 2], {"sample_dimension": "cast"}), w=("cast", [7, 8]))
    assert as_long(data, "w").dataset.x.values.tolist() == [20, 20]
    with pytest.raises(gx.DataError, match="along each of 'obs', 'cast'"):
        as_long(data, None)
