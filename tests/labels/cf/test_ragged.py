"""Ragged arrays whose counts do not simply cover their observations, and padded series with times of their own."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._cli.main import main
from gspsx._labels.cf.ragged import as_long


def ragged(values):
    counts = ("station", [2, 1], {"sample_dimension": "obs"})
    return xr.Dataset({"row_size": counts, "x": ("station", [10.0, 20.0]), "v": ("obs", values)})


def test_spare_room_is_dropped_only_if_it_is_empty():
    long, written = as_long(ragged([1, 2, 3, np.nan]), None)
    assert (long.x.values.tolist(), long.v.values.tolist()) == ([10, 10, 20], [1, 2, 3])
    assert written.values.tolist() == [True, True, True, False]
    with pytest.raises(gx.DataError, match="add up to 3, and there are 4"):
        as_long(ragged([1, 2, 3, 4]), None)


def test_a_response_chooses_between_two_kinds_of_observation():
    data = ragged([1, 2, 3]).assign(casts=("station", [0, 2], {"sample_dimension": "cast"}), w=("cast", [7, 8]))
    assert as_long(data, "w").dataset.x.values.tolist() == [20, 20]
    with pytest.raises(gx.DataError, match="along each of 'obs', 'cast'"):
        as_long(data, None)


QUICK = {"lags": 1, "alpha": 0.01}


def side_by_side():
    """Return four stations that open and close on different days, over the days and padded to time(station, obs)."""
    rng = np.random.default_rng(0)
    days = pd.date_range("2021-01-01", periods=60, unit="ns")
    values = 20 + rng.normal(0, 2, 60) + rng.normal(0, 0.2, (4, 60))
    values[1, 20:25] = np.nan
    times, temp = np.full((4, 55), np.datetime64("NaT", "ns")), np.full((4, 55), np.nan)
    for k, (start, end) in enumerate([(0, 55), (3, 50), (6, 60), (9, 55)]):
        values[k, :start] = values[k, end:] = np.nan
        times[k, : end - start], temp[k, : end - start] = days[start:end], values[k, start:end]
    places = {
        "lon": ("station", [8, 8.1, 8.2, 8.05], {"standard_name": "longitude"}),
        "lat": ("station", [50, 50.2, 50.1, 50.3], {"standard_name": "latitude"}),
        "name": ("station", list("ABCD"), {"cf_role": "timeseries_id"}),
    }
    dims = ("station", "obs")
    padded = xr.Dataset({"temp": (dims, temp, {"units": "degC"})}, {"time": (dims, times), **places})
    by_day = xr.Dataset({"temp": (("time", "station"), values.T, {"units": "degC"})}, {"time": days, **places})
    return by_day, padded.assign_attrs(featureType="timeSeries")


BY_DAY, PADDED = side_by_side()
GAP = {"station": 1, "obs": slice(17, 22)}
FORMS = {
    "station first": PADDED,
    "obs first": PADDED.transpose("obs", "station"),
    "undeclared": PADDED.drop_attrs(deep=False),
    "times among the variables": PADDED.reset_coords(),
    "counted": PADDED.assign_coords(obs=np.arange(55)),
    "chunked": PADDED.chunk(obs=20),
}


@pytest.fixture(scope="module")
def in_gap():
    return gx.fill(BY_DAY, **QUICK).temp[20:25, 1].values


@pytest.mark.parametrize("form", FORMS)
def test_padded_series_are_matched_by_their_dates_and_keep_their_layout(form, in_gap):
    given = FORMS[form]
    filled = gx.fill(given, **QUICK)
    np.testing.assert_allclose(filled.temp[GAP], in_gap)
    assert filled.drop_vars(["temp", "temp_std"]).identical(given.drop_vars("temp"))
    assert filled.temp.dims == filled.temp_std.dims == given.temp.dims
    assert filled.temp.where(given.temp.notnull()).equals(given.temp)
    assert (filled.temp.isnull() == given.time.isnull()).all()


def test_an_array_of_padded_series_takes_a_mask_in_its_own_layout(in_gap):
    filled = gx.fill(PADDED.temp, PADDED.obs < 19, **QUICK)
    np.testing.assert_allclose(filled[GAP], [*in_gap[:2], np.nan, np.nan, np.nan])


def test_a_network_and_a_field_take_padded_series_by_their_dates(in_gap):
    network = gx.fit_network(PADDED, **QUICK)
    np.testing.assert_allclose(network.fill().temp[20:25, 1], in_gap)
    assert network.fill(PADDED).temp.equals(network.fill().temp)

    model = {"kernel": gx.Exponential(), "trend": "constant"}
    field = gx.fit(PADDED.isel(obs=slice(12)), **model)
    at_station = field.predict(pd.DataFrame({"lon": [8.2], "lat": [50.1]})).temp.squeeze()
    np.testing.assert_allclose(at_station[6:18], BY_DAY.temp[6:18, 2], atol=0.6)
    assert list(at_station.time.values) == list(BY_DAY.time.values[:21])


def test_the_command_fills_padded_series(tmp_path):
    PADDED.to_netcdf(tmp_path / "in.nc")
    for name in ("out.nc", "out.csv"):
        main(["fill", str(tmp_path / "in.nc"), "-o", str(tmp_path / name), "--lags", "1"])
    filled = xr.load_dataset(tmp_path / "out.nc")
    assert filled.time.equals(PADDED.time)
    np.testing.assert_allclose(filled.temp[GAP], BY_DAY.temp[20:25].mean("station"), atol=0.5)
    assert len(pd.read_csv(tmp_path / "out.csv")) == PADDED.time.count()


def test_padded_series_need_no_places_and_no_common_clock():
    bare = PADDED.drop_vars(["lon", "lat", "name"]).drop_attrs()
    late = bare.assign_coords(time=bare.time + xr.Variable("station", np.array([0, 2, 0, 0], "m8[h]")))
    with pytest.warns(gx.DataWarning, match="'1' reports 2 hour.s. later"):
        filled = gx.fill(late, **QUICK)
    np.testing.assert_allclose(filled.temp, gx.fill(bare, **QUICK).temp)
    np.testing.assert_allclose(filled.temp[GAP], BY_DAY.temp[20:25].mean("station"), atol=0.5)


def test_a_value_with_no_time_is_refused():
    with pytest.raises(gx.DataError, match="'temp' has values along 'obs' whose time is missing"):
        gx.fill(PADDED.fillna({"temp": 0.0}))


def test_series_stay_side_by_side_if_their_dimension_says_what_they_share():
    assert as_long(PADDED, None, "obs").written is None
    assert as_long(PADDED.assign_coords(obs=np.arange(1950, 2005)), None).written is None
    assert as_long(PADDED.assign_coords(lon=PADDED.lon + PADDED.obs / 100), None).written is None
