"""Ragged arrays as targets and as rows of a table."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._cli.main import main

RNG = np.random.default_rng(0)
X, Y = RNG.uniform(0, 9, (2, 8))
STATION, STEP = (each[1:] for each in np.divmod(np.arange(8 * 20), 20))
VALUES = np.sin(X / 3)[STATION] + RNG.normal(size=20)[STEP] + 0.1 * RNG.normal(size=len(STEP))
DAYS = pd.date_range("2024-01-01", periods=20)
LINKS = {
    "contiguous": ("station", np.bincount(STATION), {"sample_dimension": "obs"}),
    "indexed": ("obs", STATION, {"instance_dimension": "station"}),
}


@pytest.fixture(params=LINKS)
def series(request):
    coords = {"x": ("station", X), "y": ("station", Y), "time": ("obs", DAYS[STEP])}
    return xr.Dataset(
        {"v": ("obs", VALUES.copy()), "link": LINKS[request.param]}, coords, {"featureType": "timeSeries"}
    )


def condition(data, coords):
    return gx.Model(gx.Exponential(range=3), 1.0, coords=coords, responses="v").condition(data)


def test_series_give_each_station_at_each_time_once(series):
    for fitted in (condition(series, ["x", "y"]), gx.fit_network(series)):
        assert dict(fitted.predict(series).sizes) == {"time": 20, "station": 8}
    result = condition(series, ["x", "y"]).predict(series)
    np.testing.assert_allclose(result.v.values[STEP, STATION], VALUES)


def test_profiles_give_each_observation(series):
    profiles = series.drop_vars("time").assign_coords(z=("obs", STEP)).assign_attrs(featureType="profile")
    np.testing.assert_allclose(condition(profiles, ["x", "y", "z"]).predict(profiles).v, VALUES)


def test_trajectories_are_no_network(series):
    with pytest.raises(gx.DataError, match="trajectories"):
        gx.fit_network(series.assign_attrs(featureType="trajectory"))


def test_each_row_has_its_station(series, tmp_path):
    series.v[5] = np.nan
    gx.write(series, tmp_path / "written.csv")
    series.to_netcdf(tmp_path / "in.nc")
    assert main(["fill", str(tmp_path / "in.nc"), "-o", str(tmp_path / "filled.csv")]) == 0
    for name in ("written.csv", "filled.csv"):
        np.testing.assert_allclose(pd.read_csv(tmp_path / name).x, X[STATION])
