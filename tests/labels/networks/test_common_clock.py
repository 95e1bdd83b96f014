"""Records whose stations' clocks differ are filled as they would be if the clocks agreed."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gspsx as gx

pytestmark = pytest.mark.filterwarnings("error::gspsx.DataWarning")

QUICK = {"lags": 1, "alpha": 0.01}
HOURS = pd.date_range("2021-01-01", periods=120, freq="h")
RNG = np.random.default_rng(0)
VALUES = 20 + RNG.normal(0, 0.5, (120, 1)).cumsum(axis=0) + RNG.normal(0, 0.2, (120, 3))
VALUES[70:90, 2] = VALUES[30:33] = VALUES[-2:] = VALUES[:2] = VALUES[40:44, :2] = np.nan
AGREED = xr.Dataset({"temp": (("time", "station"), VALUES)}, {"time": HOURS, "station": list("ABC")})

# The seconds by which each station is late, and whether that is beyond the jitter.
LATE = {
    "a minute": ((0, 0, 60), False),
    "random seconds": (RNG.integers(-20, 20, (3, 120)), False),
    "twenty minutes": ((0, 0, -1200), True),
    "half an hour": ((0, 0, 1800), True),
    "a reset": ((0, 0, np.repeat([0, 420], 60)), True),
}


def clocks(seconds):
    return [HOURS + pd.to_timedelta(each, "s") for each in seconds]


def union(seconds, dataset=AGREED):
    parts = [dataset.isel(station=[k]).assign_coords(time=times) for k, times in enumerate(clocks(seconds))]
    return xr.concat(parts, "station", join="outer")


def at_own_times(array, seconds):
    return np.column_stack([array.isel(station=k).sel(time=times) for k, times in enumerate(clocks(seconds))])


def fill_with(is_named, data, **options):
    if not is_named:
        return gx.fill(data, **QUICK, **options)
    with pytest.warns(gx.DataWarning, match="'C' reports") as caught:
        filled = gx.fill(data, **QUICK, **options)
    assert len(caught) == 1
    return filled


@pytest.fixture(scope="module")
def expected():
    return gx.fill(AGREED, **QUICK)


@pytest.mark.parametrize("name", LATE)
def test_a_union_of_clocks_is_filled_on_the_common_steps(name, expected):
    seconds, is_named = LATE[name]
    given = union(seconds)
    filled = fill_with(is_named, given)
    assert filled.time.equals(given.time)
    assert filled.temp.notnull().all()
    assert_allclose(at_own_times(filled.temp, seconds), expected.temp, atol=1e-3)
    assert_allclose(at_own_times(filled.temp_std, seconds), expected.temp_std, atol=1e-3)


@pytest.mark.parametrize("name", ["a minute", "twenty minutes"])
def test_so_is_a_wide_table_of_them(name, expected):
    seconds, is_named = LATE[name]
    filled = fill_with(is_named, union(seconds).temp.transpose("time", ...).to_pandas())
    assert_allclose(at_own_times(xr.DataArray(filled), seconds), expected.temp, atol=1e-3)


@pytest.mark.parametrize("name", LATE)
def test_and_a_long_one(name, expected):
    seconds, is_named = LATE[name]
    table = pd.concat(
        [
            pd.DataFrame({"station": station, "time": times, "temp": values})
            for station, times, values in zip("ABC", clocks(seconds), VALUES.T, strict=True)
        ],
        ignore_index=True,
    )
    filled = fill_with(is_named, table)
    assert filled.time.equals(table.time)
    assert_allclose(filled.temp.to_numpy().reshape(3, -1).T, expected.temp, atol=1e-3)


def test_shuffled_times_bounds_a_mask_and_the_longest_gap_follow_the_steps():
    marked = AGREED.assign(temp_censored=AGREED.temp < 18.5)
    seconds = LATE["a minute"][0]
    given = union(seconds, marked)
    given = given.assign(temp_censored=given.temp_censored == 1).isel(time=np.random.default_rng(0).permutation(240))
    filled = gx.fill(given, given.time >= HOURS[31], max_gap=4, **QUICK)
    expected = gx.fill(marked, marked.time >= HOURS[31], max_gap=4, **QUICK)
    assert_allclose(at_own_times(filled.temp, seconds), expected.temp, atol=1e-3)


def test_a_network_lies_over_the_common_steps(expected):
    given = union(LATE["a minute"][0])
    network = gx.fit_network(given, **QUICK)
    xr.testing.assert_allclose(network.fill().temp, expected.temp, check_dim_order=False)
    xr.testing.assert_allclose(network.fill(given).temp, expected.temp, check_dim_order=False)


def test_months_that_are_labelled_by_other_days_share_their_steps():
    starts = pd.date_range("2001-01-01", periods=120, freq="MS")
    agreed = AGREED.assign_coords(time=starts)
    ends = agreed.isel(station=[2]).assign_coords(time=starts + pd.offsets.MonthEnd())
    with pytest.warns(gx.DataWarning, match="'C' reports"):
        network = gx.fit_network(xr.concat([agreed.isel(station=[0, 1]), ends], "station", join="outer"), **QUICK)
    xr.testing.assert_equal(network.data, agreed)


def test_variables_of_one_place_share_their_steps(expected):
    given = union(LATE["a minute"][0]).temp.to_dataset("station")
    together = gx.fill(AGREED.temp.to_dataset("station"), **QUICK)
    assert_allclose(gx.fill(given, **QUICK).C[1::2], together.C, atol=1e-3)


def test_a_reading_between_two_steps_leaves_the_record_regular(expected):
    when = HOURS[50] + pd.Timedelta(minutes=7)
    given = AGREED.reindex(time=HOURS.insert(51, when))
    given.temp[51, 2] = 19.0
    with pytest.warns(gx.DataWarning, match="'C' also report.* at 2021-01-03 02:07"):
        filled = gx.fill(given, **QUICK)
    assert_allclose(filled.temp.sel(time=HOURS), expected.temp)
    assert_allclose(filled.temp[51], [*VALUES[50, :2], 19.0])


def test_a_finer_step_that_was_asked_for_stays():
    given = union((0, 0, 900)).reindex(time=pd.date_range(HOURS[0], periods=200, freq="15min"))
    assert gx.fit_network(given, **QUICK).data.time.equals(given.time)


def test_a_shift_of_every_clock_is_filled_by_a_network_and_saved(expected, tmp_path):
    given = AGREED.assign_coords(time=clocks([np.repeat([0, 420], 60)])[0])
    with pytest.warns(gx.DataWarning, match="clock of 'time' shifts in 1 place"):
        network = gx.fit_network(given, **QUICK)
    assert network.fill().time.equals(given.time)
    assert_allclose(network.fill().temp, expected.temp, atol=0.02)
    network.save(tmp_path / "network.nc")
    assert gx.load(tmp_path / "network.nc").fill().equals(network.fill())
