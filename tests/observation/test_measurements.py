"""Known errors, bounds, zeros and outliers, side by side. Known errors also join the dense cases."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from benchmarks import measurements
from helpers.fields import rain
from numpy.testing import assert_allclose

import gspsx as gx

ALGEBRAS = pytest.mark.parametrize("algebra", [{"algebra": "exact"}, {"neighbors": 100}], ids=str)


@cache
def scores(kind, **options):
    return measurements.scores(kind, range(4), kernel=gx.Exponential(), **options)


@pytest.mark.parametrize("options", [{}, {"neighbors": 15}], ids=str)
@pytest.mark.parametrize(
    ("kind", "most"), [("errors", 1.15), ("censored", 1.25), ("outliers", 1.05), ("clean, robust", 1.01)]
)
def test_each_option_comes_near_the_error_on_clean_data(kind, most, options):
    clean, found = scores("clean", **options), scores(kind, **options)
    assert found.rmse < most * clean.rmse + 0.01  # for so few seeds
    assert 0.91 < found.coverage < 0.98


@ALGEBRAS
def test_everything_at_once_is_saved_chunked_and_validated(algebra, tmp_path):
    data = rain(6).assign(other=lambda d: np.sqrt(d.rain.roll(day=1)) + np.sin(7 * d.x * (1 + d.day)))
    data = data.assign(top=(data.other > 2).astype(int), other=data.other.clip(max=2), sd=0.1 + data.x / 50)
    data.other[1, 4] = -15
    options = {"errors": {"other": "sd"}, "censored": {"other": "top"}, "robust": True}
    field = gx.fit(data, transform={"rain": "normal"}, kernel=gx.Exponential(), persistent=False, **options, **algebra)
    assert field.model.responses == ("rain", "other")
    assert field.outliers.loc[0, ["day", "site", "response"]].tolist() == [1, 4, "other"]
    grid = gx.grid(data, 4)
    expected = field.predict(grid)
    field.save(tmp_path / "field.nc")
    loaded = gx.load(tmp_path / "field.nc")
    xr.testing.assert_allclose(loaded.predict(grid), expected, rtol=1e-9)
    assert loaded.summary() == field.summary()
    lazy = field.model.condition(data.chunk(day=4), **options, **algebra).predict(grid)
    assert abs((lazy.other - expected.other) / expected.other_std).max() < 0.03
    fixed, refitted = (loaded.cross_validate(2, refit=refit) for refit in (False, True))
    assert_allclose(refitted.mae, fixed.mae, rtol=0.2)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"e": [0.1, -0.1] * 100}, {"errors": "e"}, "'e' of 'z' is negative in 100 row.s., first at site=1"),
        ({"e": [0.1, np.nan] * 100}, {"errors": "e"}, "missing or infinite in 100 row.s., first at site=1"),
        ({}, {"errors": -1}, "not negative"),
        ({"z_censored": [0, 0, 0, -1] * 50, "z": [1, 2, 3, np.nan] * 50}, {}, "no value to give its limit.* site=3"),
        ({"z_censored": True}, {}, "'z' is censored in every row, from site="),
        ({"flag": [0, 2] * 100}, {"censored": "flag"}, "none of True, False, -1, 0 and 1.* site=1"),
        ({}, {"censored": "flag"}, "'flag'"),
        ({}, {"errors": "z", "responses": "z"}, "cannot be a response"),
        ({}, {"transform": "sqrt"}, "at least zero"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(gx.DataError, match=message):
        gx.fit(measurements.simulate("clean", 0)[0].assign(**change), **options)
