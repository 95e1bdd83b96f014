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
