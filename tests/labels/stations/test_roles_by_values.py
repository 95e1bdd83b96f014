"""Names propose, values verify: the time, the station and the variable of a table."""

import numpy as np
import pandas as pd
import pytest
from helpers.layouts import write_record
from numpy.testing import assert_array_equal

import gspsx as gx
from gspsx._labels.names.roles import Role
from gspsx._labels.stations.table import StationTable, has_times

DAYS = pd.date_range("2021-01-20", periods=20)
HOURS = pd.date_range("2021-01-30", periods=72, freq="h")


def noise(*shape):
    return np.random.default_rng(0).normal(10, 2, shape).round(1)


def crossed(**levels):
    return pd.MultiIndex.from_product(levels.values(), names=levels).to_frame(index=False)


def times_of(dataset):
    return list(next(iter(dataset.indexes.values())))


def joined_as_advised(table, roles):
    """Return the dataset, giving only those arguments that an error asks for, and these arguments."""
    given = {}
    while True:
        try:
            return gx.join_sites(table, **given), given
        except gx.DataError as error:
            advised = {key: names for key, names in roles.items() if f"{key}=" in str(error)}
            if advised.keys() <= given.keys():
                raise
            given |= advised


@pytest.mark.parametrize("seed", range(90))
def test_a_record_in_any_layout_is_read_or_refused_with_advice_that_works(seed, tmp_path):
    rng, nonsense = np.random.default_rng(seed), [0, 0.5, 1][seed % 3]
    record = write_record(rng, nonsense)
    table = record.table
    if seed % 2:  # through a file, with a preamble, rows of units and of formats, and padding
        delimiter = [",", "; ", "\t", " , "][rng.integers(4)]
        above = ["# Invented, for a test"] * rng.integers(2)
        below = [[word] * table.shape[1] for word in ("m", "8s")][: rng.integers(3)]
        rows = [table.columns, *below, *table.astype(object).fillna("NA").to_numpy()]
        (tmp_path / "record.txt").write_text("\n".join(above + [delimiter.join(map(str, row)) for row in rows]))
        table = gx.read_table(tmp_path / "record.txt")

    dataset, given = joined_as_advised(table, record.roles)
    assert nonsense or not given
    for each in (dataset, gx.join_sites(table, **record.roles)):
        assert set(each.data_vars) == set(record.variables)
        for name, expected in record.variables.items():
            found = each[name].to_pandas()[record.times[0] : record.times[-1]]  # rows of months have room for more
            assert list(found.index) == list(record.times)
            assert list(map(str, found.columns)) == list(map(str, record.stations))
            assert_array_equal(found, expected)

    # Back in the table, each gap that has a time holds that time and station's value, and nothing else has changed.
    stations = StationTable(table, **given)
    back = stations.with_values(stations.dataset.fillna(-5.5))
    assert back.where(table.notna()).astype(object).equals(table.astype(object))
    assert_array_equal(gx.join_sites(back, **given).to_dataarray().fillna(-5.5), dataset.to_dataarray().fillna(-5.5))
    assert (back == -5.5).to_numpy().sum() >= 3


@pytest.mark.parametrize("humidity", [(40, 100), (5, 24), (30, 60)])
@pytest.mark.parametrize("stations", [["A"], list("ABC"), range(100, 140)])
def test_a_humidity_is_no_hour(humidity, stations):
    table = crossed(date=DAYS, station=stations)
    table = table.assign(temp=noise(len(table)), HR=np.random.default_rng(2).integers(*humidity, len(table)))
    joined = gx.join_sites(table if len(stations) > 1 else table.drop(columns="station"))
    assert times_of(joined) == list(DAYS)
    assert_array_equal(joined.HR.values.ravel(), table.HR)


TEN_MINUTES = pd.date_range("2021-01-31", periods=288, freq="10min")
SECONDS = TEN_MINUTES.hour * 3600 + TEN_MINUTES.minute * 60


@pytest.mark.parametrize(
    "clock",
    [
        TEN_MINUTES.hour * 100 + TEN_MINUTES.minute,
        TEN_MINUTES.strftime("%H%M"),
        TEN_MINUTES.strftime("%H%M%S").astype(int),
        TEN_MINUTES.strftime("%I:%M %p"),
        TEN_MINUTES.time,
        pd.to_timedelta(SECONDS, "s"),
        np.round(SECONDS / 3600, 2),
        np.round(SECONDS / 86400, 5),
        SECONDS // 60,
        SECONDS,
    ],
)
@pytest.mark.parametrize("name", ["time", "zork"])
def test_a_time_of_day_in_any_spelling(clock, name):
    table = pd.DataFrame({"date": TEN_MINUTES.normalize(), name: clock, "station": "A", "v": noise(288)})
    assert times_of(gx.join_sites(table)) == list(TEN_MINUTES)


def test_a_slip_among_stamps_is_named():
    stamps = [*HOURS[:-1].strftime("%Y%m%d%H").astype(int), 2021020125]
    with pytest.raises(gx.DataError, match=r"row\(s\) 71, where the first has 2021020125"):
        gx.join_sites(pd.DataFrame({"time": stamps, "A": noise(72)}))


def test_gauges_read_at_their_own_hours_share_their_days():
    table = crossed(date=DAYS, station=list("AB")).assign(time=[700, 1800] * 20, rain=noise(40))
    assert times_of(gx.join_sites(table)) == list(DAYS)


def test_a_buoy_has_two_columns_named_mm():
    times = HOURS[::-1] + pd.Timedelta("10min")
    table = pd.DataFrame({"YY": times.year % 100, "MM": times.month, "DD": times.day, "hh": times.hour, "mm": 10})
    joined = gx.join_sites(table.assign(WSPD=noise(72), ATMP=noise(72) + 5))
    assert times_of(joined) == list(times[::-1])
    assert list(joined.data_vars) == ["WSPD", "ATMP"]
    rain = table.assign(mm=np.arange(72) % 7 // 5, station="A")
    assert list(gx.join_sites(rain).data_vars) == ["mm"]


def test_the_ends_of_steps_are_no_variable():
    ends = HOURS + pd.Timedelta("1h")
    stamps = {
        f"TIMESTAMP_{n}": each.strftime("%Y%m%d%H%M").astype(int) for n, each in (("START", HOURS), ("END", ends))
    }
    table = pd.DataFrame(stamps).assign(TA_F=noise(72), P_F=noise(72))
    assert times_of(gx.join_sites(table)) == list(HOURS)
    assert list(gx.join_sites(table).data_vars) == ["TA_F", "P_F"]
    assert times_of(gx.join_sites(table, time="TIMESTAMP_END")) == list(ends)


def test_a_column_of_zones_undoes_a_change_of_the_clocks():
    local = pd.date_range("2021-11-06", periods=60, freq="h", tz="America/New_York")
    table = pd.DataFrame({"site_no": 7, "datetime": local.tz_localize(None), "tz_cd": local.strftime("%Z")})
    joined = gx.join_sites(table.assign(flow=noise(60)))
    assert times_of(joined) == list(local.tz_convert(None))
    assert_array_equal(joined.flow[:, 0], noise(60))


def air_data(offsets):
    """Return hourly rows under the EPA's headings, from sites whose numbers repeat between counties."""
    sites = pd.DataFrame({"State Code": 1, "County Code": [3, 3, 9], "Site Num": [10, 11, 10], "POC": 1})
    sites = sites.assign(Latitude=[30.5, 31.5, 32.25], Longitude=[-87.5, -86.0, -88.25], offset=offsets)
    table = sites.merge(crossed(**{"Parameter Name": ["Ozone", "Carbon monoxide"], "gmt": HOURS}), how="cross")
    gmt = table.pop("gmt")
    for zone, times in (("Local", gmt + pd.to_timedelta(table.pop("offset"), "h")), ("GMT", gmt)):
        table[f"Date {zone}"], table[f"Time {zone}"] = times.dt.normalize(), times.dt.strftime("%H:%M")
    rest = {"Sample Measurement": noise(len(table)), "Units of Measure": "Parts per million", "MDL": 0.005}
    return table.assign(**rest, **{"Date of Last Change": pd.Timestamp("2021-06-01")})


@pytest.mark.parametrize(("offsets", "shift"), [(-6, "-6h"), ([-6, -6, -5], "0h")])
def test_local_times_serve_only_within_one_zone(offsets, shift):
    joined = gx.join_sites(air_data(offsets))
    assert times_of(joined) == list(HOURS + pd.Timedelta(shift))
    assert joined.station.values.tolist() == ["3-10", "3-11", "9-10"]
    assert list(joined.data_vars) == ["Carbon monoxide", "Ozone"]
    assert joined.Ozone.attrs == {"units": "Parts per million"}
    assert_array_equal(joined.Ozone.T, noise(3, 2, 72)[:, 0])


def test_two_instruments_at_a_site_are_refused_until_declared():
    table = crossed(date=DAYS, site=["u", "v"], POC=[1, 2]).assign(ozone=noise(80))
    with pytest.raises(gx.DataError, match=r"variable='POC'.*station=\['site', 'POC'\]"):
        gx.join_sites(table)
    assert gx.join_sites(table, station=["site", "POC"]).station.values.tolist() == ["u-1", "u-2", "v-1", "v-2"]
    assert list(gx.join_sites(table, variable="POC").data_vars) == ["1", "2"]


@pytest.mark.parametrize("sites", [2, 60])
@pytest.mark.parametrize("decimals", [0, 1])
def test_a_measurement_that_parts_repeated_rows_is_no_time_of_day(sites, decimals):
    table = crossed(date=DAYS.repeat(2), site=range(sites))
    with pytest.raises(gx.DataError, match="given twice"):
        gx.join_sites(table.assign(v=np.random.default_rng(0).uniform(0, 23, len(table)).round(decimals), w=0.5))


def test_two_columns_of_dates_that_both_hold_are_refused():
    table = pd.DataFrame({"sent": DAYS, "seen": DAYS[::-1], "A": noise(20), "B": noise(20)})
    with pytest.raises(gx.DataError, match="Give time='sent' or time='seen'"):
        gx.join_sites(table)
    assert_array_equal(gx.join_sites(table, time="seen").value[:, 0], noise(20)[::-1])


def test_hours_that_could_be_stations_are_refused():
    table = pd.DataFrame({"date": HOURS.normalize(), "zork": HOURS.hour, "v": noise(72)})
    with pytest.raises(gx.DataError, match=r"time=\['date', 'zork'\], or station='zork'"):
        gx.join_sites(table)
    assert gx.join_sites(table, station="zork").v.shape == (3, 24)
    assert times_of(gx.join_sites(table, time=["date", "zork"])) == list(HOURS)
    with pytest.raises(gx.DataError, match="'v' cannot be the next part after 'date', 'zork'"):
        gx.join_sites(table, time=["date", "zork", "v"])


def test_a_gauge_that_never_recurs_is_a_reading():
    table = pd.DataFrame({"date": DAYS, "gauge": np.random.default_rng(0).integers(100, 200, 20), "weir": noise(20)})
    assert gx.join_sites(table).station.values.tolist() == ["gauge", "weir"]


def test_stations_with_clocks_of_their_own_are_found_without_a_name():
    table = crossed(when=HOURS, zork=list("ABC")).assign(v=noise(216))
    table["when"] += pd.to_timedelta(np.random.default_rng(0).integers(0, 40, 216), "s")
    assert_array_equal(gx.join_sites(table).v, noise(72, 3))


@pytest.mark.parametrize("measured", [{"pm25": "AB", "no2": "CD"}, {"pm25": "ABC", "no2": "ABC"}])
@pytest.mark.parametrize("heading", ["parameter", "zork"])
def test_each_parameter_is_a_variable(measured, heading):
    parts = [crossed(datetime=DAYS, location=list(at)).assign(**{heading: name}) for name, at in measured.items()]
    table = pd.concat(parts, ignore_index=True)
    table = table.assign(units=table[heading].map({"pm25": "ug/m3", "no2": "ppb"}), value=noise(len(table)))
    table["sensor_id"] = table.groupby(["location", heading]).ngroup()
    joined = gx.join_sites(table.assign(value_censored=table.value < 8))
    assert (joined.pm25.units, joined.no2.units) == ("ug/m3", "ppb")
    for (name, location), rows in table.groupby([heading, "location"]):
        assert_array_equal(joined[name].sel(location=location), rows.value)
        assert_array_equal(joined[f"{name}_censored"].sel(location=location) < 0, rows.value < 8)


def test_values_in_two_units_are_not_pooled():
    table = crossed(date=DAYS, station=list("AB")).assign(unit=["degC", "degF"] * 20, temp=noise(40))
    assert list(gx.join_sites(table).data_vars) == ["temp (degC)", "temp (degF)"]


def test_weather_that_comes_and_goes_is_no_variable():
    table = crossed(date=DAYS, station=list("AB")).assign(sky=["rain", "snow", "snow", "rain"] * 10, temp=noise(40))
    assert list(gx.join_sites(table).data_vars) == ["temp"]


def test_parameters_beside_stations_or_dates_as_headings():
    table = crossed(date=DAYS, parameter=["no2", "o3"], station=list("AB")).assign(v=noise(80))
    for index, columns in ((["date", "parameter"], "station"), (["station", "parameter"], "date")):
        joined = gx.join_sites(table.pivot(index=index, columns=columns, values="v").reset_index())
        assert_array_equal(joined.to_dataarray().transpose("date", "variable", "station"), noise(20, 2, 2))
    with pytest.raises(gx.DataError, match=r"any of 'v', 'w' could hold its value\. Name that column with value="):
        gx.join_sites(table.assign(w=noise(80) + 1))
    assert list(StationTable(table, responses="O3").responses) == ["o3"]


def months_in_rows(heading="{}"):
    days = pd.date_range("2021-01-01", "2021-04-30")
    rows = pd.DataFrame({"year": days.year, "month": days.month, "day": days.day, "v": noise(120)})
    return rows.pivot(index=["year", "month"], columns="day", values="v").rename(columns=heading.format).reset_index()


@pytest.mark.parametrize("heading", ["{}", "D{:02d}", "VALUE{}"])
def test_days_as_headings(heading):
    table = months_in_rows(heading).rename_axis(columns=None).assign(total=[1.5, 2.5, 3.5, 4.5])
    stations = StationTable(table)
    assert has_times(table)
    assert times_of(stations.dataset) == list(pd.date_range("2021-01-01", "2021-04-30"))
    assert_array_equal(stations.dataset.value[:, 0], noise(120))
    assert stations.roles["total"].role == Role.UNUSED
    with pytest.raises(gx.DataError, match=r"no real time. If -99.9 only fills"):
        gx.join_sites(table.fillna(-99.9))


def test_numbered_headings_are_stations_unless_the_values_run_on():
    rng = np.random.default_rng(0)
    cycle = (np.sin(np.arange(480) * np.pi / 12) + rng.normal(0, 0.1, 480)).reshape(20, 24)
    weather = rng.normal(size=(20, 1)) + rng.normal(0, 0.1, (20, 24))

    def table(values):
        return pd.DataFrame(values, DAYS.rename("date"), range(1, 25))

    assert times_of(gx.join_sites(table(cycle))) == list(pd.date_range("2021-01-20 01:00", periods=480, freq="h"))
    assert gx.join_sites(table(weather)).value.shape == (20, 24)
    with pytest.warns(gx.DataWarning, match="taken for stations.*with 'hour' after them"):
        gx.join_sites(table(noise(20, 24)))
    assert gx.join_sites(table(noise(20, 24)), time=["date", "hour"]).value.shape == (480, 1)
    assert gx.join_sites(months_in_rows().rename_axis(columns=None).fillna({"29": 1, "30": 2})).value.shape == (4, 31)


def test_series_side_by_side_each_with_its_own_times():
    table = pd.DataFrame({"t_A": DAYS, "A": noise(20), "t_B": DAYS + pd.Timedelta("3D"), "B": noise(20) + 1})
    table.loc[18:, ["t_B", "B"]] = None
    table.loc[5, "B"] = np.nan
    stations = StationTable(table)
    assert_array_equal(stations.dataset.value.sel(station="B")[3:], table.B[:18])
    back = stations.with_values(stations.dataset.fillna(0.5))
    assert back.B[5] == 0.5
    assert back.B[18:].isna().all()


def test_gaps_among_parameters_are_filled_in_their_own_rows():
    table = crossed(date=pd.date_range("2021", periods=60), station=list("AB"), parameter=["no2", "o3"])
    truth = (noise(60, 1, 2) * [1, 10] + noise(60, 2, 2) / 50).ravel()
    table["value"] = np.where(np.isin(table.index, [40, 83]), np.nan, truth)
    filled = gx.fill(table, lags=0, alpha=0.001, transform=None)
    assert list(filled.columns) == [*table.columns, "value_std"]
    assert np.flatnonzero(filled.value_std).tolist() == [40, 83]
    np.testing.assert_allclose(filled.value, truth, rtol=0.05)


def test_traces_and_remarks_in_a_table_are_bounds():
    table = crossed(date=DAYS[:2], station=list("AB"))
    joined = gx.join_sites(table.assign(rain=["0.0", "T", "2.5", None], no3_remark=[None, None, "<", ""], no3=noise(4)))
    assert_array_equal(joined.rain, [[0, 0.1], [2.5, np.nan]])
    assert joined.rain_censored.values.tolist() == [[0, -1], [0, 0]]
    assert joined.no3_censored.values.tolist() == [[0, 0], [-1, 0]]


def test_a_filled_table_keeps_its_traces():
    table = pd.DataFrame({"A": ["T", None, "0.5"], "B": [1.5, 0, np.inf]}, DAYS[:3])
    stations = StationTable(table)
    back = stations.with_values(stations.dataset.fillna(0.25))
    assert back.to_dict("list") == {"A": ["T", 0.25, "0.5"], "B": [1.5, 0, np.inf]}
