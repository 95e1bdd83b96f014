"""One series, and several variables at one place."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._cli.main import main

QUICK = {"lags": 1, "alpha": 0.01, "transform": None}
STEPS, GAPS = 120, [12, 38, 39, 63, 100]


def truth():
    cycle, noise = np.sin(np.arange(STEPS) / 8), np.random.default_rng(0).normal(0, 0.05, (2, STEPS))
    dates = pd.date_range("2021", periods=STEPS, name="date")
    return pd.DataFrame({"air": 10 + 5 * cycle + noise[0], "soil": 8 + cycle + noise[1]}, dates)


def gappy():
    table = truth()
    table.iloc[GAPS, 0] = np.nan
    return table


def is_close(values):
    return np.allclose(np.ravel(values), truth().air, atol=0.7)


@pytest.mark.parametrize(
    "index",
    [
        truth().index,
        truth().index.tz_localize("Asia/Tokyo").rename(None),
        pd.period_range("2001-01", periods=STEPS, freq="M"),
        pd.Index(np.arange(1900, 1900 + STEPS)),
        pd.Index(np.arange(STEPS) * 0.5, name="age"),
        pd.RangeIndex(STEPS),
    ],
    ids=["dates", "zone", "periods", "years", "ages", "positions"],
)
@pytest.mark.parametrize("form", [pd.Series.copy, pd.Series.to_frame, pd.Series.to_xarray])
def test_one_series_comes_back_as_the_same_kind(index, form):
    given = form(gappy().air.set_axis(index))
    filled = gx.fill(given, **QUICK)
    assert (type(filled), filled.shape) == (type(given), given.shape)
    assert is_close(filled)
    assert filled.where(~np.isnan(given)).equals(given)


def test_a_series_takes_a_mask_and_keeps_its_type_and_name():
    given = gappy().air.astype("float32").rename(None)
    filled = gx.fill(given, where=pd.Series(True, given.index[:50]), max_gap=1, **QUICK)
    assert (filled.dtype, filled.name) == (given.dtype, None)
    assert list(np.flatnonzero(filled.isna())) == GAPS[1:]


def test_a_series_over_times_and_stations_is_a_long_table():
    given = gappy().rename_axis(columns="station").unstack()
    filled = gx.fill(given, **QUICK)
    assert filled.index.equals(given.index)
    assert is_close(filled["air"])


@pytest.mark.parametrize("names", [["air", "soil"], ["air"]])
@pytest.mark.parametrize(("place", "options"), [({}, {}), ({"lon": 8.5, "lat": 50.0}, {"coords": ["lon", "lat"]})])
def test_a_dataset_over_time_alone(names, place, options):
    given = gappy()[names].to_xarray().assign_coords(place)
    filled = gx.fill(given, **QUICK, **options)
    assert filled.coords.equals(given.coords)
    assert is_close(filled.air)
    assert list(np.flatnonzero(filled.air_std)) == GAPS


@pytest.mark.parametrize(
    ("data", "options", "responses"),
    [
        (gappy().to_xarray().assign_coords(lon=8.5, lat=50.0), {}, ("air", "soil")),
        (gappy(), {"responses": ["air", "soil"]}, ("air", "soil")),
        (gappy().air, {}, ("air",)),
    ],
)
def test_a_network_of_one_site(data, options, responses, tmp_path):
    network = gx.fit_network(data, **QUICK, **options)
    assert network.responses == responses
    assert is_close(network.fill().air)
    assert network.forecast(3).air.sizes == {"date": 3}
    assert network.sample(2, rng=0).air.dims == ("sample", "date")
    assert network.cross_validate().air_score.count() == STEPS - len(GAPS)
    assert network.precision().shape == (1, len(responses)) * 2
    assert "1 site" in str(network.summary())
    network.save(tmp_path / "one.nc")
    xr.testing.assert_allclose(gx.load(tmp_path / "one.nc").fill(), network.fill(data))


@pytest.mark.parametrize(
    ("headings", "options", "responses"),
    [
        (["Ely", "Rye"], {}, ("value",)),
        (["Rain", "Rye"], {}, ("value",)),
        (["temp_Ely", "temp_Rye"], {}, ("value",)),
        (["Temp (C)", "rain"], {}, ("Temp (C)", "rain")),
        (["a", "b"], {"transform": {"b": "log"}}, ("a", "b")),
    ],
)
def test_columns_are_variables_if_their_names_or_the_options_say_so(headings, options, responses):
    assert gx.fit_network(gappy().set_axis(headings, axis=1), **QUICK | options).responses == responses


@pytest.mark.parametrize(
    ("rows", "options"), [([*range(8, 17)], {}), ([0, 2, 5, 7, 10, 12, 13, 17, 20, 22, 25, 29, 31, 34], {})]
)
def test_a_short_or_irregular_series_is_kriged_in_time(rows, options):
    given = gappy().air.iloc[rows]
    assert gx.fill(given, **options)[truth().index[12]] == pytest.approx(truth().air.iloc[12], abs=0.5)


def test_a_series_of_two_values_is_refused():
    with pytest.raises(gx.DataError, match="needs 3 values"):
        gx.fill(pd.Series([1, np.nan, 3]))


def test_an_option_of_fields_takes_time_as_the_coordinate():
    assert is_close(gx.fill(gappy().air, kernel=gx.Matern(nu=1.5)))


def test_samples_whose_coordinates_are_not_recognised_are_no_series():
    samples = gappy().reset_index(drop=True).assign(across=np.arange(STEPS) % 7 / 3)
    for data in (samples, samples.to_xarray()):
        with pytest.raises(gx.DataError, match="coords="):
            gx.fill(data)


def test_a_short_record_of_stations_without_coordinates_gets_advice_that_leads_on():
    table = gappy()[10:16].set_axis(["Ely", "Rye"], axis=1)
    with pytest.raises(gx.DataError, match=r"more steps.*coordinates.*sites="):
        gx.fill(table)


@pytest.mark.parametrize("columns", [["air"], ["air", "soil"]])
def test_from_the_command_line(columns, tmp_path):
    gappy()[columns].round(2).to_csv(tmp_path / "in.csv")
    flags = ["--lags", "1", "--alpha", "0.01", "--max-gap", "1D", "--responses", *columns]
    assert main(["fill", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.csv"), *flags]) == 0
    filled = pd.read_csv(tmp_path / "out.csv", index_col="date")
    assert list(filled) == columns
    assert list(np.flatnonzero(filled.air.isna())) == [38, 39]
