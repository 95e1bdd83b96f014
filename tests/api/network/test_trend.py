"""Covariates of the stations: in maps, and for stations with little or no record."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._cli.main import main
from tests.helpers.networks import weather, with_gaps

QUICK = {"lags": 1, "alpha": 0.05, "transform": None}
SUMMIT, HEIGHT = "S00", 2500.0


def mountains(steps=80):
    """Stations up to 1,200 m and one summit, under a lapse rate that grows through the record."""
    data = weather(14, steps)
    elev = xr.DataArray(np.append(HEIGHT, np.random.default_rng(0).uniform(0, 1200, 13)), dims="station")
    lapse_rate = xr.DataArray(np.linspace(0.004, 0.008, steps), dims="time")
    return data.assign(t=data.t - lapse_rate * elev).assign_coords(elev=elev)


def without_summit(data, kept=0):
    return data.assign(t=data.t.where((data.station != SUMMIT) | (data.time < data.time[kept])))


def summit_error(result, truth):
    return float(np.sqrt(((result.t - truth.t).sel(station=SUMMIT) ** 2).mean()))


@pytest.fixture(scope="module")
def truth():
    return mountains()


@pytest.fixture(scope="module")
def network(truth):
    return gx.fit_network(without_summit(truth, kept=3), trend=["elev"], **QUICK)


def test_maps_follow_the_trend_as_well_as_a_fields(truth):
    rest, summit = with_gaps(truth.drop_sel(station=SUMMIT)), truth.sel(station=[SUMMIT]).drop_dims("time")
    by_network = gx.fit_network(rest, trend=["elev"], **QUICK).predict(summit)
    by_field = gx.fit(rest, trend=["elev"]).predict(summit)
    assert summit_error(by_network, truth) < 1.2 * summit_error(by_field, truth) < 2


@pytest.mark.parametrize("kept", [0, 3])
def test_a_summit_with_little_record_is_filled_for_its_height_unasked(truth, kept):
    network = gx.fit_network(without_summit(truth, kept), **QUICK)
    filled = network.fill()
    assert summit_error(filled, truth) < 1.5  # kriging alone is 11 off
    inside = (abs(filled.t - truth.t) <= 1.96 * filled.t_std).sel(station=SUMMIT)
    assert inside.mean() > 0.85
    assert "slope in 'elev'" in network.summary()
    assert network.predict(gx.grid(network, 2.0)).t.notnull().all()  # these targets have no height


def test_a_height_that_does_not_help_is_not_used(truth):
    data = without_summit(weather(14, 80).assign_coords(elev=truth.elev))
    network = gx.fit_network(data, **QUICK)
    assert "elev" not in network.summary()
    xr.testing.assert_equal(network.fill().t.drop_vars("elev"), gx.fill(data.drop_vars("elev"), **QUICK).t)


def test_a_station_with_no_height_is_kriged_without_one(truth):
    data = without_summit(truth).where(truth.station != "S01")
    filled = gx.fill(data.assign_coords(elev=truth.elev.where(truth.station != "S01")), **QUICK)
    assert filled.t.notnull().all()
    assert summit_error(filled, truth) < 1.5


def test_a_short_record_uses_the_height_too():
    truth = mountains(steps=5)
    assert summit_error(gx.fill(without_summit(truth)), truth) < 3


def test_draws_of_a_short_series_agree_with_its_fill(network):
    filled, draws = (each.sel(station=SUMMIT) for each in (network.fill(), network.sample(48, rng=0)))
    scores = ((draws.t - filled.t) / filled.t_std).isel(time=slice(3, None))
    assert abs(scores.mean()) < 0.5
    assert 0.75 < scores.std() < 1.25
    assert (draws.t == filled.t).isel(time=slice(3)).all()


def test_a_saved_network_keeps_its_trend(network, tmp_path):
    network.save(tmp_path / "network.nc")
    loaded, targets = gx.load(tmp_path / "network.nc"), pd.DataFrame({"x": [1.0], "y": [1.0], "elev": [2000.0]})
    xr.testing.assert_identical(loaded.fill(), network.fill())
    xr.testing.assert_identical(loaded.predict(targets), network.predict(targets))
    with pytest.raises(gx.DataError, match="no covariate 'elev'"):
        loaded.predict(targets[["x", "y"]])


def test_a_class_of_stations_is_a_covariate():
    truth = weather(14, 60).assign_coords(ground=("station", ["town", "field"] * 7))
    truth = truth.assign(t=truth.t + 8 * (truth.ground == "town"))
    assert summit_error(gx.fill(without_summit(truth), trend=["ground"], **QUICK), truth) < 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda data: data.elev * xr.ones_like(data.t), "changes along 'time'"),
        (lambda data: data.elev.where(data.station != "S03"), "missing for 1 series.*S03"),
        (lambda data: xr.ones_like(data.elev), "collinear"),
    ],
)
def test_a_covariate_that_cannot_serve_is_refused_by_the_fit(truth, change, message):
    with pytest.raises(gx.DataError, match=message):
        gx.fit_network(truth.assign_coords(elev=change(truth).variable), trend=["elev"], **QUICK)


@pytest.mark.parametrize("options", [{"trend": ["model"]}, {"trend": "linear"}, {"trend": ["elev"], "nugget": True}])
def test_a_trend_that_only_a_field_takes_goes_to_one(options):
    truth = mountains(steps=16)
    data = with_gaps(truth, length=1).assign(model=truth.t + np.random.default_rng(0).normal(0, 1, truth.t.shape))
    by_field = gx.fit(data, responses="t", **options).predict(data).t
    xr.testing.assert_allclose(gx.fill(data, responses="t", **options).t, data.t.fillna(by_field))


def test_the_command_line_takes_a_trend_from_a_long_table(truth, tmp_path, capsys):
    rows = without_summit(truth).rename(elev="relief").to_dataframe().reset_index()
    rows.to_csv(tmp_path / "in.csv", index=False)
    assert main(["fill", str(tmp_path / "in.csv"), "--trend", "relief", "-o", str(tmp_path / "out.csv")]) == 0
    assert "with a network" in capsys.readouterr().out
    filled = pd.read_csv(tmp_path / "out.csv", parse_dates=["time"]).set_index(["time", "station"]).to_xarray()
    assert summit_error(filled, truth) < 1.5


def test_a_response_that_piles_up_is_averaged_over_polygons():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    rain = with_gaps(weather(10, 80).clip(min=0))
    network = gx.fit_network(rain, **QUICK)
    assert "at least 0" in network.summary()
    means = network.predict(geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 3, 3)])).t.squeeze()
    stations = network.fill().t.mean("station")
    assert means.min() >= 0
    assert xr.corr(means, stations) > 0.95
    assert means.mean() == pytest.approx(stations.mean(), rel=0.25)
