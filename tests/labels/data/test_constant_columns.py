"""A constant or an empty column beside the measurements neither stops a fit nor changes it."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gspsx as gx

X, Y = np.random.default_rng(0).uniform(0, 10, (2, 12))
TABLE = pd.DataFrame({"x": X, "y": Y, "v": np.sin(X / 2) + Y / 5})
QUICK = {"kernel": gx.Exponential(), "refine": False}


def record(steps):
    rng = np.random.default_rng(1)
    values = rng.normal(size=(steps, 1)) + rng.normal(0, 0.3, (steps, 6))
    values[1, 1] = np.nan
    coords = {"time": pd.date_range("2020", periods=steps), "x": ("s", X[:6]), "y": ("s", Y[:6])}
    return xr.Dataset({"v": (("time", "s"), values)}, coords)


@pytest.mark.parametrize(("name", "value"), [("depth", 0), ("qc_level", 2), ("year", 2020), ("gain", 0.5)])
def test_a_constant_column_of_a_table_is_left_out(name, value):
    gappy = TABLE.assign(v=TABLE.v.mask(TABLE.index == 3))
    with pytest.warns(gx.DataWarning, match=f"Left out of the responses: '{name}'"):
        filled = gx.fill(gappy.assign(**{name: value}), **QUICK)
    pd.testing.assert_frame_equal(filled.drop(columns=name), gx.fill(gappy, **QUICK))


@pytest.mark.parametrize("is_lazy", [False, True])
@pytest.mark.parametrize(("value", "reason"), [(2.0, "is constant"), (np.nan, "has no value")])
def test_a_field_leaves_out_a_constant_or_empty_variable(value, reason, is_lazy):
    data = record(4)
    extended = data.assign(extra=data.v * 0 + value)
    with pytest.warns(gx.DataWarning, match=f"'extra' {reason}"):
        field = gx.fit(extended.chunk(time=2) if is_lazy else extended, **QUICK)
    assert (field.data.v.chunks is not None) == is_lazy
    assert_allclose(field.predict(TABLE[["x", "y"]]).v, gx.fit(data, **QUICK).predict(TABLE[["x", "y"]]).v)


@pytest.mark.parametrize("first", [0.0, np.nan])
def test_a_variable_that_starts_constant_or_empty_is_a_response(first):
    data = record(4)
    data["late"] = (data.v**2).where(data.time > data.time[1], first)
    assert gx.fit(data.chunk(time=2), **QUICK).model.responses == ("v", "late")


def test_a_constant_that_is_asked_for_or_alone_is_refused():
    for table, responses in ((TABLE.assign(gain=1), ["v", "gain"]), (TABLE.assign(v=1, gain=1), None)):
        with pytest.raises(gx.DataError, match="is constant"):
            gx.fit(table, responses=responses)


@pytest.mark.parametrize(("name", "value"), [("depth", 0.0), ("extra", np.nan)])
def test_a_network_leaves_out_a_constant_depth_and_a_lazy_empty_variable(name, value):
    data = record(20)
    with pytest.warns(gx.DataWarning, match=f"Left out of the responses: '{name}'"):
        network = gx.fit_network(data.assign({name: xr.full_like(data.v, value)}).chunk(time=5))
    xr.testing.assert_allclose(network.forecast(1), gx.fit_network(data).forecast(1))


def test_a_dry_months_rain_is_filled_with_zeros_and_changes_nothing_else():
    data = record(30)
    filled = gx.fill(data.assign(rain=data.v * 0))
    assert (filled.rain == 0).all()
    assert_allclose(filled.v, gx.fill(data).v)


def test_a_record_too_short_for_a_network_leaves_a_constant_out():
    data = record(2)
    with pytest.warns(gx.DataWarning, match="'rain' is constant"):
        filled = gx.fill(data.assign(rain=data.v * 0))
    assert_allclose(filled.v, gx.fill(data).v)
