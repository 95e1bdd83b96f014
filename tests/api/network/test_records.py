"""Records that are not weather: those that wander, cycle, pile up at a floor or hold wild values."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.networks import error_and_coverage, weather, with_gaps
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import gspsx as gx
from gspsx._api.result import contents_of
from gspsx._network.block import BlockModel, Drift, Extras
from gspsx._network.fitting import search

QUICK = {"lags": 1, "alpha": 1e-3}


def error(filled, data, truth):
    return error_and_coverage(filled, data, truth)[0]


def error_of_lines(data, truth):
    lines = data.t.to_pandas().interpolate(limit_direction="both").to_numpy()
    return np.sqrt(np.mean((lines - truth.t.values)[data.t.isnull()] ** 2))


def hours(data):
    return data.time.dt.hour + data.time.dt.minute / 60


def test_a_falling_well_is_bridged_and_goes_on_falling():
    truth = 0.2 * weather(sites=4, steps=630)
    truth.t[:, 0] -= 0.02 * np.arange(630)
    data = truth.isel(time=slice(600)).copy(deep=True)
    data.t[400:520, 0] = np.nan
    network = gx.fit_network(data)
    assert error(network.fill(), data, truth) < 1.2 * error_of_lines(data, truth.isel(time=slice(600)))
    assert abs(network.forecast(30).t[-1, 0] - truth.t[-1, 0]) < 0.45  # it falls by 0.6
    assert "1 series rise(s) or fall(s) steadily" in network.summary()

    later = weather(sites=4, steps=60, seed=1).drop_vars(["x", "y"]) * 0.2 - [12, 0, 0, 0]  # the pump was stopped
    later["time"] = later.time + np.timedelta64(2000, "D")
    assert abs(network.fill(later.where((later.time.dt.day < 25) | (later.station != "S00"))).t - later.t).max() < 1.5


def test_a_walk_is_joined_at_both_ends_with_a_band_like_a_bridge():
    truth = weather(sites=3, steps=500)
    truth.t[:] = np.random.default_rng(0).normal(size=(500, 3)).cumsum(axis=0)
    data = with_gaps(truth, length=20)
    data.t[200:260, 0], data.t[[199, 260], 0] = np.nan, truth.t.values[[199, 260], 0]
    filled = gx.fill(data)
    assert error(filled, data, truth) < 1.15 * error_of_lines(data, truth)
    assert np.abs(np.diff(filled.t[199:261, 0])).max() < 1.5
    since = np.arange(1, 61)
    assert_allclose(filled.t_std[200:260, 0], np.sqrt(since * (61 - since) / 61), rtol=0.4)


@pytest.mark.parametrize("shared", ["fall", "walk"])
def test_a_station_that_starts_late_follows_those_that_it_wanders_with(shared):
    truth, rng = 0.3 * weather(sites=6, steps=500), np.random.default_rng(1)
    path = -0.03 * np.arange(500) if shared == "fall" else rng.normal(size=500).cumsum()
    truth["t"] += np.outer(path, rng.uniform(0.5, 2, 6))
    data = with_gaps(truth, share=0.05)
    data.t[:280, 0] = np.nan
    assert error(gx.fill(data), data, truth) < 0.1 * error_of_lines(data, truth)


def test_a_finer_index_is_filled_as_well_as_by_lines():
    truth = weather(sites=3, steps=480, memory=0.99, freq="h")
    data = truth.where(truth.time.dt.hour % 6 == 0)
    found, coverage = error_and_coverage(gx.fill(data), data, truth)
    assert found < 1.1 * error_of_lines(data, truth)
    assert coverage > 0.85


def test_a_well_that_answers_to_months_of_rain_leans_on_the_regression():
    rng = np.random.default_rng(0)
    rain = rng.normal(size=1500)
    head = np.convolve(rain, np.arange(90) * np.exp(-np.arange(90) / 12))[:1500] / 20 + rng.normal(0, 0.02, 1500)
    truth = xr.Dataset({"t": ("time", head), "drive": ("time", rain)}, {"time": pd.date_range("2001", periods=1500)})
    data = truth.assign(t=truth.t.where(np.arange(1500) // 40 % 6 != 3))
    network = gx.fit_network(data, **QUICK)
    assert error(network.fill(), data, truth) < 0.4 * error_of_lines(data, truth)
    assert "a plain way did so well" in network.summary()
    assert all(way in network.summary() for way in ("straight line", "regression and line"))
    assert error(network.sample(200, rng=0).mean("sample").assign(t_std=1), data, truth) < 0.45 * error_of_lines(
        data, truth
    )


def test_a_drifting_sensor_gets_a_level_of_its_own(monkeypatch):
    truth = weather(sites=8, steps=1200, memory=0.3)
    truth["t"] += 0.4 * np.sin(np.arange(1200)[:, None] / 70 + np.arange(8))
    data = with_gaps(truth, length=20)
    monkeypatch.setattr(search, "_DRIFTS", ())
    network = gx.fit_network(data, **QUICK)
    assert "a level of its own" in network.summary()
    contents = contents_of(network)
    (block,), period = contents.model.models, contents.series.period(contents.rhythm)
    own = replace(block, fallback=None)
    with_level, without = (
        np.std(each.smooth(period).mean - truth.t.values) for each in (own, replace(own, extras=Extras()))
    )
    assert with_level < without


def test_a_drift_leaves_no_seam_in_a_smooth_fill():
    truth = weather(sites=5, steps=480, memory=0.98)
    common = truth.t[:, 0].rolling(time=7, center=True, min_periods=1).mean().values
    gains = 1 + np.outer(np.sin(np.arange(480) / 38), [0.7, -0.7, 0, 0, 0])
    truth.t[:] = common[:, None] * gains + np.random.default_rng(0).normal(0, 0.003, (480, 5))
    data = truth.copy(deep=True)
    for number, seam in enumerate(range(60, 480, 120)):
        data.t[seam - 25 : seam + 25, number % 2] = np.nan
    contents = contents_of(gx.fit_network(data, **QUICK))
    period, jumps = contents.series.period(contents.rhythm), []
    for fades in (True, False):
        block = replace(contents.model.models[0], extras=Extras(drift=Drift(60, 0.5, fades)), fallback=None)
        jumps.append(np.abs(np.diff(block.smooth(period).mean - truth.t.values, axis=0))[59::120].max())
    assert jumps[0] < 0.6 * jumps[1]


def test_rush_hours_and_weekends_carry_a_lone_series_across_whole_days():
    truth = 0.3 * weather(sites=1, steps=48 * 42, memory=0.5, freq="30min")
    truth["t"] += np.exp(-4 * (hours(truth) - 8) ** 2) * xr.where(truth.time.dt.dayofweek < 5, 10, 2)
    data = truth.where(~truth.time.dt.dayofyear.isin([13, 23]))  # a Saturday and a Tuesday
    assert error(gx.fill(data, **QUICK), data, truth) < 0.45


def test_a_record_with_no_cycle_gets_none():
    network = gx.fit_network(with_gaps(weather(sites=6, steps=24 * 15, freq="h")), **QUICK)
    assert "no cycle" in network.summary()


def test_absent_nights_are_left_out_and_change_little(monkeypatch):
    truth = weather(sites=5, steps=48 * 12, freq="30min")
    truth = truth.isel(time=(hours(truth) >= 9).values)
    data, lengths = with_gaps(truth), []
    smooth = BlockModel.smooth
    monkeypatch.setattr(
        BlockModel, "smooth", lambda self, period: lengths.append(len(period.values)) or smooth(self, period)
    )
    filled, whole = gx.fill(data, **QUICK), gx.fit_network(data, **QUICK).fill()
    assert lengths == [12 * 30 + 11 * 4, 12 * 48 - 18]
    gaps = data.t.isnull()
    assert (abs(filled.t - whole.t) / whole.t_std).where(gaps).mean() < 0.02
    assert whole.t.notnull().all()


def test_the_sun_does_not_shine_at_night():
    truth = weather(sites=3, steps=24 * 30, memory=0.9, freq="h")
    sun = np.sin((hours(truth) - 6) / 12 * np.pi).clip(0).round(6)
    truth["t"] = 800 / (1 + np.exp(-1 - truth.t)) * sun
    data = with_gaps(truth)
    data.t[200:272] = np.nan
    network = gx.fit_network(data.isel(time=slice(480)), **QUICK)
    results = [network.fill(), network.fill(data.isel(time=slice(480, None))), network.forecast(24), network.sample(3)]
    for result in results:
        assert (result.t.where(sun.sel(time=result.time) == 0, 0) == 0).all()
        assert (result.t.where(hours(result) == 12, 100) > 0).mean() > 0.99
    assert error(results[0], data, truth) < 0.5 * error_of_lines(data, truth)


def test_dry_days_are_filled_with_exactly_zero_in_spite_of_a_stray_and_totals_hold():
    truth = weather(sites=8, steps=400, memory=0.3)
    truth["t"] = (8 * (truth.t - truth.t.mean("time") - 0.4).clip(0) ** 1.5).round(1)
    data = with_gaps(truth, length=1)
    data.t[0, 0] = -0.1
    filled, gaps = gx.fill(data, **QUICK), data.t.isnull()
    assert filled.t[0, 0] == -0.1
    assert filled.t.where(gaps).min() == 0
    assert (filled.t.values[(gaps & (data.t.sum("station") == 0)).values] == 0).mean() > 0.7
    assert_allclose(filled.t.where(gaps).sum(), truth.t.where(gaps).sum(), rtol=0.12)


@pytest.mark.parametrize(
    ("steps", "change"), [(1, lambda t: 1000 * t), (1, lambda t: t + 9), (25, lambda t: 1.8 * t + 32)]
)
def test_wild_values_are_named_and_kept_and_spoil_no_fill(steps, change):
    truth = 15 + weather(sites=5, steps=300)
    clean = with_gaps(truth, share=0.1)
    clean.t[100 : 100 + steps, 2], clean.t[100, :2] = truth.t.values[100 : 100 + steps, 2], np.nan
    data = clean.copy(deep=True)
    data.t[100 : 100 + steps, 2] = change(data.t.values[100 : 100 + steps, 2])
    with pytest.warns(gx.DataWarning, match=rf"^{steps} value\(s\) are far.*2001-04-11.*S02") as caught:
        network = gx.fit_network(data, **QUICK)
    assert len(caught) == 1
    filled = network.fill()
    assert filled.t.where(data.t.notnull()).equals(data.t)
    assert error(filled, clean, truth) < 1.1 * error(gx.fill(clean, **QUICK), clean, truth)
    assert abs(network.cross_validate().t_score[100, 2]) > 8
    with pytest.warns(gx.DataWarning, match="2001-04-11.*S02"):
        assert_allclose(network.fill(data).t, filled.t)


def test_a_month_in_fahrenheit_is_found_among_the_seasons():
    truth = 3 * weather(sites=4, steps=730)
    truth["t"] += 10 - 10 * np.cos(np.arange(730)[:, None] / 58)
    data = truth.copy(deep=True)
    data.t[380:410, 1], data.t[410:413, 1] = 1.8 * truth.t.values[380:410, 1] + 32, np.nan
    with pytest.warns(gx.DataWarning, match=r"^(29|30) value"):
        assert abs(gx.fill(data, **QUICK).t - truth.t)[410:413, 1].max() < 6


@pytest.mark.parametrize("kind", ["battery", "tank"])
def test_last_digits_and_new_levels_are_not_wild(kind):
    noise = np.random.default_rng(0).normal(size=1000)
    values = (12.6 + 0.002 * noise).round(2) if kind == "battery" else 100 - np.arange(1000) % 97 + 0.1 * noise
    with warnings.catch_warnings():
        warnings.simplefilter("error", gx.DataWarning)
        gx.fill(pd.Series(values, pd.date_range("2020", periods=1000, freq="h")).mask(np.arange(1000) % 23 == 0))


def test_noisy_yields_that_rise_go_on_rising():
    truth = 0.36 * weather(sites=4, steps=46, memory=0.0, freq="YS") + 0.1 * np.arange(46)[:, None]
    ahead = gx.fit_network(with_gaps(truth.isel(time=slice(40)), share=0.1, length=1)).forecast(6)
    assert abs(ahead.t.mean("time") - truth.t[40:].mean("time")).max() < 0.6


def test_a_flood_that_every_river_has_is_not_wild():
    truth = np.exp(weather(sites=5, steps=400) / 2)
    truth.t[200:203] *= 12
    with warnings.catch_warnings():
        warnings.simplefilter("error", gx.DataWarning)
        gx.fit_network(with_gaps(truth), **QUICK)


@settings(max_examples=5)
@given(seed=st.integers(0, 9), station=st.integers(0, 3), power=st.integers(-6, 6), offset=st.floats(-1e3, 1e3))
def test_a_fill_follows_one_stations_units_and_offset(seed, station, power, offset):
    truth = weather(sites=4, steps=200, seed=seed, freq="6h")
    data = with_gaps(truth + np.cos(hours(truth) / 4) + xr.DataArray(np.arange(200) / 50, dims="time"), seed=seed)
    factor = xr.DataArray(np.where(np.arange(4) == station, 3.0**power, 1.0), dims="station")
    shift = offset * factor * (np.arange(4) == station)
    filled, changed = gx.fill(data), gx.fill(data * factor + shift)
    assert_allclose((changed.t - shift) / factor, filled.t, atol=1e-4)
    assert_allclose(changed.t_std / factor, filled.t_std, atol=1e-4)


def test_a_brook_among_rivers_gets_its_own_errors_in_a_short_record_too():
    truth = (10 + weather(sites=12, steps=30, freq="YS")) * np.where(np.arange(12), 100, 0.01)
    data = with_gaps(truth, length=1)
    filled = gx.fill(data, **QUICK).where(data.t.isnull())
    brook, rivers = filled.t_std[:, 0].mean(), filled.t_std[:, 1:].mean()
    assert 0.3 < brook / rivers * 1e4 < 3
    assert abs(filled.t - truth.t)[:, 0].max() < 0.02


def test_an_hour_that_the_clocks_repeat_does_not_move_the_days_shape():
    times = pd.date_range("2021-10-15", periods=24 * 30, freq="h", tz="Europe/Paris")
    truth = pd.Series(10.0 * (times.hour == 8) + np.random.default_rng(0).normal(0, 0.1, len(times)), times)
    hidden = (times.hour == 8) & times.day.isin([20, 5])
    assert_array_equal(gx.fill(truth.mask(hidden), **QUICK)[hidden].round(), 10)
