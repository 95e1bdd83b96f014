"""Records and calls that a network seldom meets."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.networks import error_and_coverage, weather, with_gaps
from numpy.testing import assert_array_equal

import gspsx as gx
from gspsx._api.result import contents_of
from gspsx._network import blocks
from gspsx._network.fitting import estimate

QUICK = {"lags": 0, "alpha": 1e-3}
TRUTH = weather(sites=6, steps=60)
GAPPY = with_gaps(TRUTH)


@pytest.fixture(scope="module")
def network():
    return gx.fit_network(GAPPY, **QUICK)


def test_series_without_coordinates_share_blocks_with_their_likes(monkeypatch):
    monkeypatch.setattr(blocks, "MOST_IN_ONE", 8)
    monkeypatch.setattr(blocks, "_BLOCK_SIZES", (8,))
    rng = np.random.default_rng(0)
    values = np.tile(rng.normal(size=(100, 2)), 8) + 0.1 * rng.normal(size=(100, 16))  # two kinds, in turn
    truth = xr.Dataset({"t": (("time", "station"), values)})
    data = with_gaps(truth)
    network = gx.fit_network(data, **QUICK)
    assert len(contents_of(network).model.blocks) > 1
    assert error_and_coverage(network.fill(), data, truth)[0] < 0.25


def test_a_response_with_one_value_everywhere_has_it_in_an_empty_series_too():
    data = GAPPY.assign(flag=(0 * GAPPY.t + 5).where(GAPPY.station != "S02"))
    network = gx.fit_network(data, responses=["t", "flag"], **QUICK)
    assert_array_equal(network.fill().flag, 5.0)
    assert "never change" in network.summary()
    with pytest.warns(gx.DataWarning, match="'flag' varies at fewer than 3 sites"):
        assert "flag" not in network.predict(pd.DataFrame({"x": [1.0], "y": [1.0]}))


def test_a_stage_one_that_stops_short_is_reported(monkeypatch):
    monkeypatch.setattr(estimate, "MOST_ITERATIONS", 1)
    monkeypatch.setattr(estimate, "TOLERANCE", 1e-14)
    with pytest.warns(gx.ConvergenceWarning, match="Stage I did not converge"):
        gx.fit_network(GAPPY, lags=1, alpha=1e-3)


def test_a_series_that_is_always_below_its_limit_is_filled_below_it():
    data = GAPPY.assign(t=GAPPY.t.where((GAPPY.station != "S02") | GAPPY.t.isnull(), -1.0))
    data["t_censored"] = (data.station == "S02") & data.t.notnull()
    filled = gx.fit_network(data, **QUICK).fill().sel(station="S02")
    gaps = GAPPY.t.sel(station="S02").isnull()
    assert (filled.t[gaps] < -1).all()
    assert (filled.t_std[gaps] > 0).all()


def test_a_response_that_is_always_a_bound_is_refused():
    with pytest.raises(gx.DataError, match="'t' is censored in every row"):
        gx.fit_network(GAPPY.assign(t_censored=GAPPY.t.notnull()))


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (GAPPY.rename(t="u"), "none of the network's responses"),
        (GAPPY.expand_dims(depth=2), "lies along"),
        (GAPPY.drop_vars("time"), "no times"),
        (GAPPY.isel(station=slice(3)).drop_vars("station"), "3 along 'station'"),
    ],
)
def test_another_period_that_does_not_fit_is_named(network, other, message):
    with pytest.raises(gx.DataError, match=message):
        network.fill(other)


def test_it_gives_back_its_setting_and_a_copy_of_its_data(network):
    assert network.alpha == QUICK["alpha"]
    network.data.t[:] = 0
    assert network.data.t.equals(GAPPY.t)
    assert network.fill(GAPPY.t).identical(network.fill())
    with pytest.raises(gx.ModelError, match="given must be one of"):
        network.cross_validate(given="future")
