"""Covariates that are used as far as they help: in a network's means, between its sites, and in a fill by a field."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import signal

import gspsx as gx
from gspsx._cli.main import main
from gspsx._network import blocks
from tests.helpers.networks import error_and_coverage, weather, with_gaps

QUICK = {"lags": 1, "alpha": 0.01, "transform": None}


def well(steps=700, seed=0):
    """A head that answers to a month of rain, and has a slow noise of its own."""
    rng = np.random.default_rng(seed)
    rain = rng.exponential(6, steps) * (rng.random(steps) < 0.3)
    head = signal.lfilter([0, 0.05], [1, -0.97], rain - 1.8) + signal.lfilter([0.02], [1, -0.9], rng.normal(size=steps))
    time = pd.date_range("2010-01-01", periods=steps)
    return xr.Dataset({"head": ("time", 20 + head), "rain": ("time", rain)}, {"time": time})


def outages(data, name="head"):
    return data.assign(
        {name: data[name].where(xr.DataArray(np.arange(data.sizes["time"]) // 20 % 7 != 3, dims="time"))}
    )


def stations(steps=150):
    """Stations under a local and a shared covariate, and a class."""
    data, rng = weather(5, steps), np.random.default_rng(3)
    data["local"] = data.t.copy(data=rng.normal(size=data.t.shape))
    data["shared"] = "time", rng.normal(size=steps)
    data["sky"] = "time", rng.choice(["clear", "cloud"], steps).astype(object)
    return data.assign(t=data.t + data.local + 2 * data.shared + 2 * (data.sky == "clear"))


def gaps_in(data):
    return data.assign(with_gaps(data[["t"]]))


@pytest.fixture(scope="module")
def network():
    return gx.fit_network(outages(well()), covariates=["rain"], **QUICK)


def test_a_well_follows_its_rain_with_a_delay(network):
    truth = well()
    error, coverage = error_and_coverage(network.fill(), outages(truth), truth, "head")
    without, _ = error_and_coverage(gx.fill(outages(truth)[["head"]], **QUICK), outages(truth), truth, "head")
    assert error < 0.07 < without / 4  # the noise alone has a spread of 0.046
    assert coverage > 0.85
    assert network.responses == ("head",)
    assert "'rain' (with a delay). That takes the RMSE" in str(network.summary())


def test_thirty_columns_of_noise_change_nothing():
    data, rng = gaps_in(weather(5, 150)), np.random.default_rng(0)
    noise = {f"own{k}": data.t.copy(data=rng.normal(size=data.t.shape)) for k in range(10)}
    noise |= {f"walk{k}": ("time", rng.normal(size=150).cumsum()) for k in range(20)}
    network = gx.fit_network(data.assign(noise), covariates=list(noise), **QUICK)
    xr.testing.assert_equal(network.fill(), gx.fit_network(data, **QUICK).fill())
    assert "No use is made of 'own0'" in str(network.summary())


def test_covariates_come_back_as_they_were_and_their_units_change_nothing():
    data = outages(well())
    data["rain"][100:104] = np.nan
    filled = gx.fill(data, covariates="rain", **QUICK)
    assert set(filled) == {"head", "head_std", "rain"}
    xr.testing.assert_identical(filled.rain, data.rain)
    others = data.assign(rain=5 + data.rain / 25.4, one=1 + 0 * data.rain, none=np.nan * data.rain)
    again = gx.fill(others, covariates=["one", "rain", "none"], **QUICK)
    xr.testing.assert_allclose(again[["head", "head_std"]], filled[["head", "head_std"]], rtol=1e-6)


def test_forecasts_allow_for_the_rain_to_come_unless_it_is_given(network):
    truth = well(3000, seed=1)
    rises = (truth["head"].shift(time=-10) - 20 - 0.97**10 * (truth["head"] - 20)).std().item()
    unknown = network.forecast(10).head_std[-1].item()
    assert unknown == pytest.approx(rises, rel=0.3)
    period = truth.isel(time=slice(500))
    ahead = network.fill(period.assign(head=period["head"].where(period.time < period.time[-10])))
    assert ahead.head_std[-1] < unknown / 4
    assert abs(ahead["head"] - period["head"]).max() < 0.2


def test_a_period_without_the_covariate_is_filled_with_a_warning_and_wider_bands(network):
    truth = well(seed=2)
    with pytest.warns(gx.DataWarning, match="lack the covariate.*'rain'"):
        filled = network.fill(outages(truth)[["head"]])
    error, coverage = error_and_coverage(filled, outages(truth), truth, "head")
    assert error > 0.2
    assert coverage > 0.85


def test_draws_have_the_law_of_the_fill_where_the_covariate_has_gaps_too(network):
    period = outages(outages(well(300, seed=2)), "rain")
    filled, draws = network.fill(period), network.sample(200, rng=0, data=period)["head"]
    gaps = period["head"].isnull()
    assert (draws.std("sample") / filled.head_std)[gaps].mean() == pytest.approx(1, abs=0.15)
    assert abs((draws.mean("sample") - filled["head"]) / filled.head_std)[gaps].max() < 0.4


def test_a_jump_that_the_rain_explains_is_no_bad_reading(network):
    period = well(400, seed=4)
    period["head"][300] += 0.15  # less than a wet day adds
    assert abs(network.cross_validate(period).head_score)[50:].argmax("time") == 250


def test_own_and_shared_covariates_and_classes_are_used_and_saved(tmp_path):
    truth = stations()
    data = gaps_in(truth)
    data["t"][60:70] = np.nan
    data["sky"][5] = None
    network = gx.fit_network(data, covariates=["local", "shared", "sky"], **QUICK)
    assert error_and_coverage(network.fill(), data, truth)[0] < 0.8  # 'local' alone adds a spread of 1
    assert "follows 'local', 'shared', 'sky'" in str(network.summary())
    network.save(tmp_path / "network.nc")
    loaded = gx.load(tmp_path / "network.nc")
    xr.testing.assert_allclose(loaded.fill(), network.fill())
    xr.testing.assert_allclose(loaded.forecast(3), network.forecast(3))
    assert str(loaded.summary()) == str(network.summary())


def test_a_covariate_that_fails_with_its_station_does_no_harm():
    truth = weather(6, 300)
    data = with_gaps(truth)
    data["twin"] = data.t + np.random.default_rng(0).normal(0, 0.1, data.t.shape)
    error, coverage = error_and_coverage(gx.fill(data, covariates=["twin"], **QUICK), data, truth)
    assert error <= 1.01 * error_and_coverage(gx.fill(data[["t"]], **QUICK), data, truth)[0]
    assert coverage > 0.9


def test_covariates_act_on_the_scale_of_a_transform_and_behind_its_zeros():
    latent = stations(200)
    truth = latent.assign(t=latent.t.clip(0) ** 2)
    data, options = gaps_in(truth), QUICK | {"transform": "sqrt"}
    filled = gx.fill(data, covariates=["local", "shared", "sky"], **options)
    assert filled.t.min() >= 0
    without = gx.fill(data[["t"]], **options)
    assert error_and_coverage(filled, data, truth)[0] < 0.65 * error_and_coverage(without, data, truth)[0]


def test_only_the_response_that_gains_has_covariates_in_every_block(monkeypatch):
    monkeypatch.setattr(blocks, "MOST_IN_ONE", 12)
    monkeypatch.setattr(blocks, "_BLOCK_SIZES", (12,))
    truth = weather(9, 120, ("t", "u"))
    local = truth.t.copy(data=np.random.default_rng(3).normal(size=truth.t.shape))
    truth = truth.assign(t=truth.t + local * truth.x)
    data = with_gaps(truth).assign(local=local)
    network = gx.fit_network(data, covariates="local", **QUICK)
    summary = str(network.summary())
    assert "mean of 't' follows" in summary
    assert "mean of 'u'" not in summary
    assert "in 1 block" not in summary
    assert error_and_coverage(network.fill(), data, truth)[0] < 0.7  # 'local' adds a spread of 1.8


def test_every_layout_of_a_table_gives_the_fill_of_the_dataset():
    data, names = gaps_in(stations(80)).drop_vars(["x", "y"]), ["local", "shared", "sky"]
    expected = gx.fill(data, covariates=names, **QUICK)
    long = data.to_dataframe().reset_index()
    filled = gx.fill(long, covariates=names, **QUICK)
    assert list(filled.columns) == [*long.columns, "t_std"]
    np.testing.assert_allclose(filled.t, expected.t.values.ravel())
    pd.testing.assert_frame_equal(filled[names], long[names])
    xr.testing.assert_allclose(gx.fit_network(long, covariates=names, **QUICK).fill(long).t, expected.t)

    expected = gx.fill(data[["t", "local"]], covariates="local", **QUICK).t.values
    melted = long.melt(["time", "station"], ["t", "local"])
    np.testing.assert_allclose(gx.fill(melted, covariates="local", **QUICK).value[: len(long)], expected.ravel())
    two_levels = long.pivot(index="time", columns="station", values=["t", "local"])
    np.testing.assert_allclose(gx.fill(two_levels, covariates="local", responses="t", **QUICK).t, expected)

    expected = gx.fill(data.drop_vars("local"), covariates=names[1:], **QUICK).t.values
    wide = data.t.to_pandas().assign(shared=data.shared, sky=data.sky)
    np.testing.assert_allclose(gx.fill(wide, covariates=names[1:], **QUICK).iloc[:, :5], expected)
    assert gx.describe(wide, covariates=names[1:]).columns["sky"].role == "covariate"


def test_the_command_fills_one_place_and_leaves_its_covariate(network, tmp_path, capsys):
    table = outages(well()).to_dataframe()
    table.to_csv(tmp_path / "well.csv")
    flags = ["--covariates", "rain", "--lags", "1", "--alpha", "0.01", "--transform", "none"]
    main(["fill", str(tmp_path / "well.csv"), "-o", str(tmp_path / "out.csv"), *flags])
    assert "Filling 'head' with" in capsys.readouterr().out
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv")["head"], network.fill()["head"], rtol=1e-4)


def test_stations_on_clocks_of_their_own_keep_their_covariates():
    data = gaps_in(stations(80))[["t", "local"]]
    late = data.isel(station=[0]).assign_coords(time=data.time + np.timedelta64(10, "m"))
    apart = xr.concat([late, data.isel(station=slice(1, None))], "station", join="outer")
    found, expected = (gx.fit_network(each, covariates="local", **QUICK).fill().t.values for each in (apart, data))
    np.testing.assert_allclose(found, expected)


def built_up(sites, steps):
    data = weather(sites, steps)
    data.coords["built"] = "station", np.random.default_rng(0).random(sites)
    return data.assign(t=data.t + 8 * data.built)


def test_a_fact_of_the_sites_serves_maps_and_empty_stations(tmp_path):
    truth = built_up(24, 20)
    station = truth.station[int(truth.built.argsort()[1])].item()
    data = truth.assign(t=truth.t.where(truth.station != station))
    data["t"][3, 1] = np.nan
    sites = truth.drop_dims("time").to_dataframe()
    network = gx.fit_network(gx.join_sites(data.t.to_pandas(), sites), covariates=["built"], **QUICK)
    assert "Maps use 'built'" in str(network.summary())
    network.save(tmp_path / "network.nc")
    mapped = gx.load(tmp_path / "network.nc").predict(sites.loc[[station]])
    for result in (network.fill().sel(station=station), mapped):
        assert abs(result.value.values.ravel() - truth.t.sel(station=station).values).mean() < 1  # and 4 without it
        assert result.value_std.max() < 1.2
    with pytest.raises(gx.DataError, match="built"):
        network.predict(sites[["x", "y"]])


@pytest.mark.parametrize("steps", [1, 4])
def test_a_field_takes_the_covariates_of_its_gaps(steps):
    truth = built_up(50, steps).reset_coords("built")
    data = truth.assign(with_gaps(truth[["t"]], length=1))
    filled = gx.fill(data, covariates=["built"], **({"kernel": gx.Exponential()} if steps == 1 else {}))
    assert set(filled) == {"t", "t_std", "built"}
    assert error_and_coverage(filled, data, truth)[0] < 1  # 'built' adds a spread of 2.3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariates": ["snow"]}, "snow"),
        ({"covariates": ["rain"], "responses": ["head", "rain"]}, "rain"),
        ({"covariates": ["flood"]}, "'flood' is infinite"),
    ],
)
def test_bad_covariates_are_named(options, message):
    data = outages(well(100))
    data["flood"] = data.rain.where(data.rain < 10, np.inf)
    for each in (data, data.to_dataframe()):
        with pytest.raises(gx.DataError, match=message):
            gx.fill(each, **({"responses": "head"} | options))
