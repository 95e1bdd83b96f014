"""A constant widening of each response's standard deviations is in every result, and moves no mean."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._api.field.model import model_of
from gspsx._api.result import contents_of
from gspsx._covariance.process import ScaleRule

PLAIN = gx.Model(gx.Exponential(range=3.0), [[1, 0.5], [0.5, 1]], nugget=0.1, coords=("x", "y"), responses=["u", "v"])
WIDENING = {"u": 1.5, "v": 1.0}
SITES = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (26, 2)), columns=["x", "y"])
DATA, TARGETS = PLAIN.simulate(SITES[:20], size=3, rng=1).rename(sample="day"), SITES[20:]


def conditioned(**parts):
    contents = contents_of(PLAIN)
    return model_of(replace(contents, process=replace(contents.process, **parts))).condition(DATA)


@pytest.fixture(scope="module", params=[None, ScaleRule(3.0, 3.0)], ids=["constant", "local"])
def fields(request):
    """A field as it is, and widened."""
    widening = np.array(list(WIDENING.values()))
    return conditioned(scale=request.param), conditioned(scale=request.param, widening=widening)


@pytest.mark.parametrize(
    "ask",
    [
        lambda field: field.predict(TARGETS),
        lambda field: field.predict(TARGETS, average=True),
        lambda field: field.cross_validate(),
        lambda field: field.cross_validate(4),
    ],
    ids=["points", "average", "leave-one-out", "folds"],
)
def test_it_multiplies_the_standard_deviations_alone(fields, ask):
    plain, widened = map(ask, fields)
    for name, factor in WIDENING.items():
        assert_allclose(widened[name], plain[name])
        assert_allclose(widened[f"{name}_std"], factor * plain[f"{name}_std"])


def test_quantiles_and_draws_have_it(fields):
    def departures(field):
        result = field.predict(TARGETS, quantiles=0.9)
        return result.u_quantile - result.u, field.sample(TARGETS, size=2, rng=0).u - result.u

    for plain, widened in zip(*map(departures, fields), strict=True):
        assert_allclose(widened, WIDENING["u"] * plain)


def test_it_is_shown_and_saved(fields, tmp_path):
    plain, widened = fields
    assert "widened" not in plain.summary()
    assert "u by 1.50" in widened.summary()
    widened.save(tmp_path / "field.nc")
    xr.testing.assert_identical(gx.load(tmp_path / "field.nc").predict(TARGETS), widened.predict(TARGETS))


def test_it_follows_its_response_into_another_order_and_other_units():
    process = replace(contents_of(PLAIN).process, widening=np.array([1.5, 1.2]))
    assert_allclose(process.converted(np.array([1, 0]), np.array([10.0, 0.1])).widening, [1.2, 1.5])
