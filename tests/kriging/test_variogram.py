"""The empirical variogram, and the model's beside it."""

import numpy as np
import xarray as xr
from helpers.fields import simulated
from numpy.testing import assert_allclose

import gspsx as gx


def test_variograms_match_a_loop_over_pairs():
    model, data = simulated(gx.Exponential(range=(3.0, 1.0), angle=45), n=30, size=2)
    data["v"].values[0, :8] = np.nan
    result = model.condition(data).variogram(bins=[0, 2, 5], angle=45, tolerance=30)
    x, u, v = np.column_stack([data.x, data.y]), data.u.values, data.v.values
    rows = []
    for r in range(2):
        for i in range(30):
            for j in range(i):
                lag = x[i] - x[j]
                along, across = lag @ [1, 1] / 2**0.5, lag @ [-1, 1] / 2**0.5
                if (
                    2 < np.hypot(*lag) <= 5
                    and abs(along) >= np.hypot(*lag) * 3**0.5 / 2
                    and not np.isnan(v[r, [i, j]]).any()
                ):
                    expected = 0.5 * (1 - np.exp(-np.hypot(along / 3, across))) + 0.08
                    rows.append([(u[r, i] - u[r, j]) * (v[r, i] - v[r, j]) / 2, np.hypot(*lag), expected])
    cell = result.sel(response="u", response_2="v").isel(bin=1)
    assert cell["count"] == len(rows)
    assert_allclose([cell.empirical, cell.distance, cell.model], np.mean(rows, axis=0))
    xr.testing.assert_allclose(gx.variogram(data, bins=[0, 2, 5], angle=45, tolerance=30), result.drop_vars("model"))
