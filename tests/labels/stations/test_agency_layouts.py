"""Tables as agencies and loggers lay them out, with invented values."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gspsx as gx

HOURS = pd.date_range("2021-01-30", periods=48, freq="h")
FIRST, SECOND = np.random.default_rng(0).normal(10, 2, (2, 48)).round(1)
TWO_STATIONS = pd.DataFrame({"station": np.repeat(["A", "B"], 48), "time": [*HOURS] * 2, "T": [*FIRST, *SECOND]})


def by_month(months):
    table = pd.DataFrame(FIRST.reshape(4, 12), columns=months.split())
    table.insert(0, "Year", range(2001, 2005))
    return table.assign(Annual=SECOND[:4])


@pytest.mark.parametrize(
    "months", ["Ene Feb Mar Abr May Jun Jul Ago Sep Oct Nov Dic", "gen feb mar apr mag giu lug ago set ott nov dic"]
)
def test_months_are_known_by_their_initials(months):
    dataset = gx.join_sites(by_month(months))
    assert_array_equal(dataset.time, pd.date_range("2001-01-01", periods=48, freq="MS"))
    assert_array_equal(dataset.value[:, 0], FIRST)


@pytest.mark.parametrize(
    ("months", "start", "which"),
    [
        ("Oct Nov Dec Jan Feb Mar Apr May Jun Jul Aug Sep", "2000-10-01", "before"),
        ("Apr May Jun Jul Aug Sep Oct Nov Dec Jan Feb Mar", "2001-04-01", "after"),
    ],
)
def test_a_row_that_runs_over_a_new_year_stays_in_order(months, start, which):
    with pytest.warns(gx.DataWarning, match=f"the year {which}"):
        dataset = gx.join_sites(by_month(months))
    assert_array_equal(dataset.time, pd.date_range(start, periods=48, freq="MS"))
    assert_array_equal(dataset.value[:, 0], FIRST)


def test_months_in_the_order_of_the_alphabet_keep_their_year():
    table = by_month("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec")
    assert_array_equal(gx.join_sites(table.sort_index(axis=1)).value[:, 0], FIRST)


@pytest.mark.parametrize("spelling", ["%H%M UTC", "%H%MZ", "%H:%M h", "%Hh%M", "'%H:%M'", "%I:%M %p."])
def test_a_time_of_day_with_a_suffix_is_no_station(spelling):
    table = pd.DataFrame({"Data": HOURS.normalize(), "Hora": HOURS.strftime(spelling), "v": FIRST})
    assert_array_equal(gx.join_sites(table).time, HOURS)


@pytest.mark.parametrize(
    ("headings", "are_variables"),
    [
        (["Lämpötila (degC)", "Kosteus (%)"], True),
        (["Pass (335) Snow (in) at dawn", "Pass (335) Air (degF)"], True),
        (["Erie (PA)", "Lowell (MA)"], False),
        (["Upper (mm)", "Lower (mm)"], False),
    ],
)
def test_units_in_headings_tell_variables_from_stations(headings, are_variables):
    dataset = gx.join_sites(pd.DataFrame({"time": HOURS, headings[0]: FIRST, headings[1]: SECOND}))
    assert list(dataset) == (headings if are_variables else ["value"])


def test_a_description_says_how_to_make_variables_of_stations():
    table = pd.DataFrame({"time": HOURS, "Aa": FIRST, "Bb": SECOND})
    assert "responses=" in gx.describe(table).columns["Aa"].reason
    assert list(gx.describe(table, responses=["Aa", "Bb"]).variables) == ["Aa", "Bb"]


@pytest.mark.parametrize("name", ["STATIONS_ID", "Bureau station number"])
def test_the_number_of_a_lone_station_is_no_series(name):
    dataset = gx.join_sites(pd.DataFrame({name: 44, "time": HOURS, "TT": FIRST, "RF": SECOND}))
    assert list(dataset) == ["TT", "RF"]
    assert list(dataset[name]) == [44]


def test_counters_flags_and_constants_are_no_variables():
    table = TWO_STATIONS.assign(No=[*range(48)] * 2, QT=[1, 1, 9] * 32, depth=1.5, rain=0.0)
    with pytest.warns(gx.DataWarning, match="'No' numbers the rows; 'QT' holds flags for 'T'; 'depth' is 1.5"):
        dataset = gx.join_sites(table)
    assert list(dataset) == ["T", "rain"]
    assert list(dataset.depth) == [1.5, 1.5]


def test_a_measurement_that_is_named_like_a_flag_stays():
    assert list(gx.join_sites(TWO_STATIONS.assign(QT=TWO_STATIONS["T"] / 7))) == ["T", "QT"]


def test_a_loggers_array_without_headings_is_read(tmp_path):
    rows = [f"101,2021,{time:%j},{100 * time.hour},{value}" for time, value in zip(HOURS, FIRST, strict=True)]
    (tmp_path / "array.dat").write_text("\n".join(rows))
    with pytest.warns(gx.DataWarning, match="101 in every row"):
        dataset = gx.join_sites(gx.read_table(tmp_path / "array.dat"))
    assert_array_equal(dataset.time, HOURS)
    assert_array_equal(dataset.value, FIRST[:, None])


def test_labels_that_start_with_quantities_are_variables():
    table = pd.DataFrame({"time": HOURS.repeat(2), "type": ["PM2.5_24h", "PM10_24h"] * 48})
    dataset = gx.join_sites(table.assign(Dongsi=TWO_STATIONS["T"], Tiantan=TWO_STATIONS["T"] + 1))
    assert sorted(dataset) == ["PM10_24h", "PM2.5_24h"]


def test_a_site_number_is_joined_with_a_county_that_has_one_site():
    county = np.repeat([1, 3], 48)
    table = TWO_STATIONS.drop(columns="station").assign(county_code=county, site_num=10, lat=county, lon=-county)
    assert list(gx.join_sites(table).station) == ["1-10", "3-10"]


def test_a_yearbook_has_a_row_for_each_day_and_a_column_for_each_month():
    days = pd.date_range("2020-01-01", "2021-12-31")
    flow = np.random.default_rng(0).gamma(2, size=len(days))
    rows = pd.DataFrame({"Year": days.year, "Day": days.day, "month": days.month, "flow": flow})
    table = rows.pivot(index=["Year", "Day"], columns="month", values="flow")
    table.columns = days.month_name().unique().str[:3]
    dataset = gx.join_sites(table.reset_index())
    assert_array_equal(dataset.time, days)
    assert_array_equal(dataset.value[:, 0], flow)


@pytest.mark.parametrize("spelling", ["%b %Y", "%B-%Y", "%m/%Y"])
def test_a_month_may_stand_before_its_year(spelling):
    months = pd.date_range("2001-01-01", periods=48, freq="MS")
    assert_array_equal(gx.join_sites(pd.DataFrame({"when": months.strftime(spelling), "v": FIRST})).when, months)


def test_a_year_with_a_fraction_is_no_series():
    months = pd.date_range("2001-01-01", periods=48, freq="MS")
    table = pd.DataFrame({"date": months, "decimal": months.year + (months.month - 0.5) / 12, "Aa": FIRST})
    assert list(gx.join_sites(table).station) == ["Aa"]


def test_the_name_of_a_sensor_goes_before_its_number():
    table = TWO_STATIONS.rename(columns={"T": "value"})
    table = pd.concat([table.assign(sensor_number=6, kind="ELE"), table.assign(sensor_number=15, kind="STO")])
    assert list(gx.join_sites(table)) == ["ELE", "STO"]
