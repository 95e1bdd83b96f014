"""Networks through their public names."""

import os
import pickle
import signal
import threading
import time

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, Nanny
from helpers.networks import conditional, dense_covariance, error_and_coverage, weather, with_gaps
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import gspsx as gx
from gspsx._api.result import contents_of
from gspsx._network import blocks, calibration
from gspsx._network.block import Drift
from gspsx._network.fitting import search, verdict
from gspsx._network.smoothing import volatility

TRUTH = weather(responses=("t", "u"))
GAPPY = with_gaps(TRUTH)
QUICK = {"lags": 1, "alpha": 1e-3}


@pytest.fixture(scope="module")
def network():
    return gx.fit_network(GAPPY)


@pytest.fixture
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "MOST_IN_ONE", 20)
    monkeypatch.setattr(blocks, "_BLOCK_SIZES", (20,))


def test_it_fills_better_than_a_field_and_says_how_well(network):
    filled = network.fill(quantiles=[0.025, 0.975])
    error, coverage = error_and_coverage(filled, GAPPY, TRUTH)
    assert error < 0.8 * error_and_coverage(GAPPY.gspsx.fill(kernel=gx.Exponential()), GAPPY, TRUTH)[0]
    assert 0.9 < coverage < 0.985
    assert_allclose(contents_of(network).model.expected.rmse[0], error, rtol=0.35)  # on 90 gaps
    assert "Error to expect" in network.summary()
    known = GAPPY.t.notnull()
    assert filled.t.where(known).equals(GAPPY.t)
    assert ((filled.t_std == 0) == known).all()
    assert_allclose(filled.t_quantile[1], filled.t + 1.959964 * filled.t_std, atol=1e-6)
    assert filled.t_std.attrs["units"] == "K"


@pytest.mark.parametrize("lags", [0, 2])
def test_every_method_equals_a_dense_gaussian(lags, monkeypatch):
    monkeypatch.setattr(volatility, "_SPANS", (0,))
    monkeypatch.setattr(volatility, "_OWN_PRIORS", (1e12,))
    monkeypatch.setattr(calibration, "covering_factor", lambda *_: 1.0)
    monkeypatch.setattr(calibration, "MOST_DOUBT", 0.0)
    monkeypatch.setattr(verdict, "_TRUSTED_GAPS", 1e9)
    data = with_gaps(weather(sites=4, steps=40), share=0.25, length=2)
    network = gx.fit_network(data, lags=lags)
    model = contents_of(network).model
    (block,), of_mean = model.models, 1 + 1 / data.t.count("time").values
    centre, spread = block.climatology.coefficients[0], block.climatology.spread
    flat = np.append((data.t.values - centre) / spread, np.full(3 * 4, np.nan))
    prior = dense_covariance(block.process, np.ones(43))
    mean, covariance = conditional(prior, flat, ~np.isnan(flat))
    mean = centre + spread * mean.reshape(43, 4)
    std = spread * np.sqrt(covariance.diagonal().clip(0).reshape(43, 4) * of_mean)

    both = xr.concat([network.fill(), network.forecast(3)], "time")
    assert_allclose([both.t, both.t_std], [mean, std], atol=1e-6)
    totals = network.sample(4000, rng=0).t.sum(("time", "station"))
    loadings = np.tile(spread * np.sqrt(of_mean), 40)
    assert_allclose(totals.std(), np.sqrt(loadings @ covariance[:160, :160] @ loadings), rtol=0.05)
    assert_allclose(totals.mean(), mean[:40].sum(), atol=4 * totals.std() / 4000**0.5)

    i = np.flatnonzero(~np.isnan(flat))[60]
    step, others = np.arange(len(flat)) // 4, np.arange(len(flat)) != i
    for given, used in (("all", others), ("past", step < i // 4)):
        expected = conditional(prior, flat, ~np.isnan(flat) & used)[0][i] * spread[i % 4] + centre[i % 4]
        assert_allclose(network.cross_validate(given=given).t.values.flat[i], expected)
    at_step = conditional(
        network.covariance().values.reshape(4, 4),
        data.t.values[i // 4] - centre,
        (~np.isnan(flat) & others)[step == i // 4],
    )
    assert_allclose(network.cross_validate(given="step").t.values.flat[i], at_step[0][i % 4] + centre[i % 4])


def test_precision_and_covariance_are_labelled_inverses():
    network = gx.fit_network(GAPPY, lags=0, alpha=0.02)
    P, C = network.precision(), network.covariance()
    assert P.dims == ("site", "response", "site_2", "response_2")
    assert (list(P.site_2.values), list(P.response.values)) == (list(GAPPY.station.values), ["t", "u"])
    assert 0.3 < (P == 0).mean() < 0.95
    assert_allclose(P.values.reshape(24, 24) @ C.values.reshape(24, 24), np.eye(24), atol=1e-8)
    with pytest.raises(gx.ModelError, match="from 0 to 0"):
        network.precision(1)


def test_a_lag_points_from_the_later_step_to_the_earlier():
    data = weather(sites=4, steps=600, memory=0.0)
    data.t[1:, 0] = data.t.values[:-1, 1] + 0.1 * data.t.values[1:, 0]
    lagged = gx.fit_network(data, lags=1).covariance(1).squeeze()
    assert lagged[0, 1] > 0.7 > 0.2 > abs(lagged[1, 0])


def test_a_conic_solver_agrees():
    data = with_gaps(weather(sites=4, steps=60))
    ours, theirs = (gx.fit_network(data, lags=0, alpha=0.01, solver=solver).fill() for solver in ("auto", "CLARABEL"))
    xr.testing.assert_allclose(ours, theirs, atol=0.02)
    assert not ours.equals(theirs)  # as they would be if solver= were ignored


def test_another_period_is_matched_by_its_labels(network):
    assert network.fill(GAPPY).identical(network.fill())
    later = GAPPY.isel(time=slice(50, 60))
    shuffled = later.isel(station=slice(None, 0, -1), time=slice(None, None, -1)).transpose()
    assert network.fill(shuffled).identical(network.fill(later.where(later.station != "S00")))
    assert network.fill(later.to_dataframe().reset_index()).equals(network.fill(later))
    assert np.isfinite(network.fill(later[["u"]].isel(time=[0])).t).all()
    assert network.forecast(2, later).time[0] == GAPPY.time[60]
    with pytest.raises(gx.DataError, match="no station 'new'"):
        network.fill(later.assign_coords(station=["new", *later.station.values[1:]]))
    with pytest.raises(gx.DataError, match="'x' differs"):
        network.fill(later.assign_coords(x=later.x + 1))
    with pytest.raises(gx.DataError, match="not regular"):
        network.fill(later.assign_coords(time=pd.date_range("2005", periods=10, freq="6h")))


def test_forecasts_fade_to_the_climate(network):
    ahead = network.forecast(60)
    assert ahead.time[0] == GAPPY.time[-1] + np.timedelta64(1, "D")
    assert_allclose(ahead.t[-1], TRUTH.t.mean("time"), atol=0.15)
    assert_allclose(ahead.t_std[-1], TRUTH.t.std("time"), rtol=0.25)
    assert_allclose(ahead.t_std[0].mean() / ahead.t_std[-1].mean(), 0.51**0.5, atol=0.12)


def test_bad_readings_stand_out():
    data = weather(sites=20, steps=500)
    data.t[100, 3] += 3
    data.t[200:230, 7] = data.t[200, 7]
    data.t[300:340, 11] += 1.5
    network = gx.fit_network(data)
    scores = abs(network.cross_validate().t_score)
    assert scores[100, 3] == scores.max()
    spells = abs(network.cross_validate(given="step").t_score).rolling(time=30).mean().max("time")
    assert spells.argmax("station") == 11
    squares = (network.cross_validate(given="step").t_score ** 2).rolling(time=30).mean().isel(time=229)
    assert squares.argmax("station") == 7


def test_maps_for_every_step_even_one_with_no_report():
    truth = weather(sites=30, steps=80)
    data = with_gaps(truth).isel(station=slice(25))
    data.t[40] = np.nan
    held = truth.isel(station=slice(25, None))
    maps = gx.fit_network(data, **QUICK).predict(held, quantiles=[0.5], thresholds=0)
    assert_allclose(maps.t_above[0], special.ndtr(maps.t / maps.t_std))
    assert maps.t.dims == ("time", "station")
    assert_array_equal(maps.time, truth.time)
    z = (maps.t - held.t) / maps.t_std
    assert 0.6 < np.sqrt((z**2).mean()) < 1.5
    assert (maps.t_std[40] > maps.t_std.median("time")).all()


def test_stations_that_open_close_or_never_measure():
    truth = weather(sites=25, steps=300, responses=("t", "u"))
    truth["t"] += 5 * np.sin(np.arange(300) / 50)[:, None]
    data = truth.copy(deep=True)
    data.t[:200, 0] = data.t[80:, 1] = data.t[3:, 2] = data.t[:, 3] = data.t[:, 4] = data.u[:, 4] = np.nan
    data.t[:, 5] = 7.0
    data.t[10, 5] = data.t[150] = data.u[150] = np.nan
    network = gx.fit_network(data, **QUICK)
    filled = network.fill()
    errors = (filled.t - truth.t)[:, :5]
    assert (np.sqrt((errors**2).mean("time")) < [0.5, 0.5, 0.9, 0.9, 0.9]).all()
    assert ((abs(errors) <= 2.5 * filled.t_std[:, :5]).mean("time") > 0.8).all()
    assert (filled.t[10, 5], filled.t_std[10, 5]) == (7, 0)
    draws = network.sample(30, rng=0)
    assert_allclose(draws.t.std("sample")[:, :5].mean("time"), filled.t_std[:, :5].mean("time"), rtol=0.3)
    assert np.isfinite(network.forecast(2).to_dataarray()).all()
    assert network.precision().sel(site="S03", response="t").isnull().all()


def test_without_coordinates_an_empty_station_stays_empty_and_says_so():
    data = GAPPY[["t"]].where(GAPPY.station != "S02").drop_vars(["x", "y"])
    network = gx.fit_network(data)
    with pytest.warns(gx.DataWarning, match="'t' at station=S02"):
        filled = network.fill().drop_sel(station="S02")
    assert error_and_coverage(filled, *(each.drop_sel(station="S02") for each in (data, TRUTH)))[0] < 0.4
    with pytest.raises(gx.DataError, match="coordinates"):
        network.predict(TRUTH)


def test_a_skewed_response_gets_a_transform_and_no_negative_value():
    truth = weather(steps=400)
    truth = truth.assign(t=np.exp(truth.t), rain=truth.t.roll(time=50).clip(min=0) ** 2)
    data = with_gaps(truth)
    network = gx.fit_network(data, lags=1)
    assert not contents_of(network).model.observation.is_linear
    results = [network.fill(quantiles=0.01), network.sample(5), network.forecast(3)]
    assert all(variable.min() >= 0 for result in results for variable in result.data_vars.values())
    assert gx.fit_network(data, transform=None, **QUICK).fill(quantiles=0.01).rain_quantile.min() == 0
    with pytest.raises(gx.DataError, match="The log needs positive values, and 'rain'"):
        gx.fit_network(data, transform="log")


def test_detection_limits_do_not_bias_the_gaps(tmp_path):
    truth = weather(steps=300)
    data = with_gaps(truth)
    marked = data.assign(t=data.t.clip(min=0), low=data.t < 0)
    network = gx.fit_network(marked, censored="low", **QUICK)
    filled = network.fill()
    error, coverage = error_and_coverage(filled, data, truth)
    assert error < 0.7 * error_and_coverage(gx.fill(marked[["t"]], **QUICK), data, truth)[0]
    assert coverage > 0.88
    assert filled.t.where(data.t.notnull()).equals(marked.t)
    assert filled.t.min() < -0.5
    table = marked.rename(low="t_censored").to_dataframe().reset_index()
    assert_allclose(gx.fill(table, **QUICK).t, filled.t.values.ravel(), atol=1e-8)
    network.save(tmp_path / "network.nc")
    xr.testing.assert_allclose(gx.load(tmp_path / "network.nc").fill(marked), filled)
    assert all(0.9 < network.cross_validate(given=given).coverage < 0.995 for given in ("all", "past"))
    with pytest.raises(gx.DataError, match="no value to give its limit"):
        gx.fit_network(marked.assign(low=True), censored="low")


def test_rain_is_drawn_with_its_dry_days():
    truth = weather(steps=400, memory=0.3).clip(min=0) ** 2
    data = with_gaps(truth)
    network = gx.fit_network(data, transform="sqrt", **QUICK)
    gaps = data.t.isnull().values
    draws = network.sample(20, rng=0).t.values[:, gaps]
    assert_allclose((draws == 0).mean(), (truth.t.values[gaps] == 0).mean(), atol=0.04)
    assert_allclose(network.fill().t.values[gaps].mean(), truth.t.values[gaps].mean(), rtol=0.1)


def test_a_seasonal_cycle_carries_across_a_year_with_no_report():
    truth = weather(sites=6, steps=240, freq="MS")
    truth["t"] += 10 * np.cos(2 * np.pi * truth.time.dt.month / 12) * (1 + truth.x)
    data = truth.where(truth.time.dt.year != 2010)
    assert error_and_coverage(gx.fit_network(data).fill(), data, truth)[0] < 1.6


def test_realizations_in_no_order_have_no_lags():
    data = GAPPY.drop_vars("time").rename(time="sample")
    network = gx.fit_network(data)
    assert network.lags == 0
    assert network.sample(2).t.dims == ("sample", "realization", "station")
    with pytest.raises(gx.ModelError, match="steps in order"):
        network.forecast(1)
    with pytest.raises(gx.ModelError, match="steps in order"):
        gx.fit_network(data, lags=1)


def test_blocks_fill_as_well_as_one_and_draw_jointly(small_blocks, monkeypatch):
    truth = weather(sites=40, steps=150)
    data = with_gaps(truth)
    data.t[70] = np.nan
    network = gx.fit_network(data, **QUICK)
    assert len(contents_of(network).model.blocks) == 4
    monkeypatch.undo()
    whole = gx.fit_network(data, **QUICK)
    in_blocks, in_one = (error_and_coverage(each.fill(), data, truth)[0] for each in (network, whole))
    assert in_blocks < 1.05 * in_one
    in_blocks, in_one = (each.sample(60, rng=0).t[:, 70].mean("station").std() for each in (network, whole))
    assert_allclose(in_blocks, in_one, rtol=0.3)
    P = network.precision().values.reshape(40, 40)
    assert_allclose(P, P.T)


def test_a_cluster_that_loses_a_worker_gives_what_threads_give(small_blocks):
    data = with_gaps(weather(sites=60, steps=100))
    expected = gx.fill(data, **QUICK)
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "worker_class": Nanny}
    with LocalCluster(**options) as cluster, Client(cluster) as client:

        def kill_a_busy_worker():
            while not (busy := [worker for worker, keys in client.processing().items() if "remote" in str(keys)]):
                time.sleep(0.005)
            os.kill(pids[busy[0]], signal.SIGKILL)

        pids, killer = client.run(os.getpid), threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        found = gx.fill(data, **QUICK)
        assert not killer.is_alive()
    xr.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_a_drifting_covariance_follows_a_link_that_changes(monkeypatch):
    rng, (first, second) = np.random.default_rng(0), np.random.default_rng(1).normal(size=(2, 2880))
    follower = np.where(np.arange(2880) // 720 % 2, first, second) + 0.1 * rng.normal(size=2880)
    truth = xr.Dataset({"t": (("time", "station"), np.column_stack([first, second, follower]))})
    data = with_gaps(truth, length=1)
    network = gx.fit_network(data)
    assert contents_of(network).model.models[0].extras.drift == Drift(360, 0.3)
    filled, draws = network.fill(), network.sample(40, rng=0)
    monkeypatch.setattr(search, "_DRIFTS", ())
    drifting, fixed = (error_and_coverage(each, data, truth)[0] for each in (filled, gx.fit_network(data).fill()))
    assert drifting < 0.98 * fixed
    assert abs((draws.t.mean("sample") - filled.t) / filled.t_std.where(data.t.isnull())).mean() < 0.2


@pytest.mark.parametrize("kind", ["plain", "blocks", "zone", "cftime", "unordered"])
def test_a_saved_network_gives_the_same(kind, tmp_path, request):
    data = GAPPY.where(GAPPY.station != "S02").isel(time=slice(60))
    if kind == "blocks":
        request.getfixturevalue("small_blocks")
    elif kind == "zone":
        data["time"] = data.indexes["time"].tz_localize("Europe/Dublin")
    elif kind == "cftime":
        data["time"] = xr.date_range("2001", periods=60, freq="MS", calendar="360_day", use_cftime=True)
    elif kind == "unordered":
        data = data.drop_vars("time").rename(time="member")
    network = gx.fit_network(data, alpha=1e-3)
    assert (len(contents_of(network).model.blocks) > 1) == (kind == "blocks")
    network.save(tmp_path / "network.nc")
    for other in (gx.load(tmp_path / "network.nc"), pickle.loads(pickle.dumps(network))):
        assert other.summary() == network.summary()
        assert other.precision().identical(network.precision())
        for method in (
            gx.Network.fill,
            gx.Network.cross_validate,
            lambda each: each.predict(pd.DataFrame({"x": [1], "y": [2]})),
        ):
            xr.testing.assert_allclose(method(other), method(network), rtol=1e-10)
        if kind != "unordered":
            xr.testing.assert_allclose(other.forecast(2), network.forecast(2), rtol=1e-10)


def test_the_graph_has_a_line_for_each_link():
    network = gx.fit_network(GAPPY[["t"]].rename(t="$t$"), lags=0, alpha=0.02)
    panel = gx.plot.graph(network, least=0).axes[0]
    assert len(panel.collections[0].get_segments()) == ((network.precision() != 0).sum() - 12) / 2
    assert panel.get_title().startswith(r"\$t\$")


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        (GAPPY.isel(time=slice(5)), {}, gx.DataError, "at least 8 steps"),
        (GAPPY.isel(time=0), {}, gx.DataError, "again and again"),
        (GAPPY * 0, {}, gx.DataError, "nothing to learn"),
        (GAPPY.expand_dims(depth=2), {}, gx.DataError, "'depth'"),
        (GAPPY.fillna(np.inf), {}, gx.DataError, "infinite at time="),
        (GAPPY.isel(time=[0, *range(50)]), {}, gx.DataError, "2001-01-01 00:00:00 more than once"),
        (GAPPY.assign_coords(x=GAPPY.x.where(GAPPY.station != "S03")), {}, gx.DataError, "station=S03"),
        (GAPPY, {"lags": -1}, gx.ModelError, "lags"),
        (GAPPY, {"lags": 100}, gx.DataError, "for each lag"),
        (GAPPY, {"alpha": "big"}, gx.ModelError, "alpha"),
        (GAPPY, {"solver": "none"}, gx.ModelError, "solver"),
        (GAPPY, {"time": "when"}, gx.DataError, "'when'"),
    ],
)
def test_bad_input_is_named(data, options, error, message):
    with pytest.raises(error, match=message):
        gx.fit_network(data, **options)
