"""Grids of targets."""

import pandas as pd
import pytest

import gspsx as gx


def test_a_grid_crosses_the_date_line():
    found = gx.grid(pd.DataFrame({"lon": [178.5, -179.2], "lat": [88.0, 89.5]}), {"lon": 1, "lat": 0.5}, margin=1)
    assert found.lon.values.tolist() == [177, 178, 179, 180, 181, 182]
    assert found.lat.values[[0, -1]].tolist() == [87, 90]
    with pytest.raises(gx.ModelError, match="spacing in the units"):
        gx.grid(pd.DataFrame({"x": [0, 1e6], "y": [0, 1e6]}), 0.01)


def test_a_grid_steps_through_dates_in_days():
    table = pd.DataFrame({"x": [0.0, 1.0], "time": pd.to_datetime(["2001-01-01 06:00", "2001-01-02 00:00"])})
    times = gx.grid(table, {"x": 1, "time": 0.5}, coords=("x", "time")).time
    assert list(times.to_index()) == list(pd.date_range("2001-01-01", "2001-01-02", freq="12h"))


def test_longitudes_across_greenwich_start_below_zero():
    table = pd.DataFrame({"lon": [358.0, 1.0], "lat": [50.0, 51.0]})
    assert gx.grid(table, 1).lon.values.tolist() == [-2, -1, 0, 1]
