import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import gspsx as gx
from gspsx._api.network.stations import join_sites
from gspsx._labels.stations.facts import with_sites
from gspsx._labels.stations.table import StationTable, has_times

NAN = np.nan
DAYS = pd.date_range("2001-03-01", periods=3)
GRID = np.array([[1.5, 4.0], [NAN, 5.0], [3.0, NAN]])


def long(times=DAYS, stations=("A", "B"), **columns):
    table = pd.DataFrame({"date": [time for time in times for _ in stations], "station": list(stations) * len(times)})
    return table.assign(rain=GRID.ravel(), **columns)


def wide(headings=("A", "B")):
    return pd.DataFrame(GRID, DAYS, list(headings))


def sites(identifiers=("A", "B")):
    return pd.DataFrame({"station": list(identifiers), "lon": [10.0, 11.0], "lat": [45.0, 46.0]})


@pytest.mark.parametrize("seed", range(12))
def test_every_layout_and_order_gives_one_dataset_and_comes_back(seed):
    rng = np.random.default_rng(seed)
    times = pd.date_range("1999-12-20", periods=40, freq=["D", "MS", "h"][seed % 3])
    times = times[np.sort(rng.choice(40, rng.integers(2, 30), replace=False))]
    numbers = np.sort(rng.choice(3000, rng.integers(2, 8), replace=False))
    truth = rng.normal(size=(len(times), len(numbers)))
    seen = np.where(rng.random(truth.shape) < 0.3, NAN, truth)
    places = pd.DataFrame({"station": numbers, "lon": rng.random(len(numbers)), "lat": rng.random(len(numbers))})
    coords = {"time": times, "station": numbers, "lon": ("station", places.lon), "lat": ("station", places.lat)}
    expected = xr.Dataset({"value": (("time", "station"), seen)}, coords)

    def layouts(grid):
        table = pd.DataFrame(grid, times.rename("time"), [f"{number:05d}" for number in numbers])
        table = table.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
        melted = table.reset_index().melt("time", var_name="station").sample(frac=1, random_state=seed)
        return [
            ("long", melted),
            ("long", melted.set_index(["station", "time"])),
            ("wide", table),
            ("wide", table.reset_index()),
            ("transposed", table.T),
            ("transposed", table.T.rename(columns=str).rename_axis(index="station", columns=None).reset_index()),
        ]

    for (layout, given), (_, complete) in zip(layouts(seen), layouts(truth), strict=True):
        before = given.copy()
        table = StationTable(given, places.sample(frac=1, random_state=seed))
        assert table.layout == layout
        assert has_times(given)
        xr.testing.assert_identical(table.dataset, expected)
        filled = table.dataset.copy(data={"value": np.where(np.isnan(seen), truth, 99.0)})
        pd.testing.assert_frame_equal(table.with_values(filled), complete)
        pd.testing.assert_frame_equal(given, before)
        assert_array_equal(table.mask(given.isna()), np.isnan(seen))


MONTHS = pd.date_range("2001-03-01", periods=3, freq="MS")
ZONED = DAYS.tz_localize("Europe/Rome")
CALENDAR = xr.date_range("2001-02-28", periods=3, calendar="360_day", use_cftime=True)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (ZONED, ZONED),
        (MONTHS.to_period("M"), MONTHS),
        ([day.date() for day in DAYS], DAYS),
        (CALENDAR, CALENDAR),
        (["2001-03-01", " 2001/3/2", "2001-03-03T00:00"], DAYS),
        (["2001-03", "2001-04", "2001-05"], MONTHS),
        ([20010301, 20010302, 20010303], DAYS),
        (["2001-03-01T01:00+01:00", "2001-03-02T02:00+02:00", "2001-03-03T00:00Z"], DAYS.tz_localize("UTC")),
        ([1999, 2000, 2002], pd.Index([1999, 2000, 2002])),
    ],
)
def test_times_of_every_kind_in_every_layout(given, expected):
    by_time = pd.DataFrame(GRID, pd.Index(given, name="date"), ["A", "B"])
    for table in (long(given), by_time, by_time.T):
        joined = join_sites(table[::-1])
        assert list(joined.indexes["date"]) == list(expected)
        assert getattr(joined.indexes["date"], "tz", None) == getattr(expected, "tz", None)
        assert_array_equal(joined.to_dataarray()[0], GRID)


def test_times_in_several_columns():
    table = long().drop(columns="date")
    pairs = np.repeat([1, 2, 3], 2)
    for columns, expected in [
        ({"Year": 2001, "Month": pairs + 2}, MONTHS),
        ({"year": 2001, "month": np.repeat(["Mar", "April", "may"], 2)}, MONTHS),
        ({"year": 2001, "month": 3, "day": pairs}, DAYS),
        ({"year": 2001, "doy": pairs + 59}, DAYS),
        ({"date": "2001-03-01", "hour": pairs}, pd.date_range("2001-03-01 01:00", periods=3, freq="h")),
        ({"date": DAYS[0], "time": [f"{h}:30" for h in pairs]}, pd.date_range("2001-03-01 01:30", periods=3, freq="h")),
    ]:
        joined = join_sites(table.assign(**columns))
        assert list(joined.indexes["time"]) == list(expected)
        assert list(joined.data_vars) == ["rain"]
    assert join_sites(table.assign(visit=pairs), time="visit").rain.dims == ("visit", "station")
    with pytest.raises(gx.DataError, match="time="):
        join_sites(table.assign(visit=pairs))


def test_years_and_numbered_stations_as_headings():
    by_station = pd.DataFrame(GRID.T, columns=["1999", "2000", "2001"]).assign(lon=[1, 2], lat=[3, 4], town=["u", "v"])
    joined = join_sites(by_station)
    assert joined.value.dims == ("time", "town")
    assert (joined.time.values.tolist(), joined.lat.values.tolist()) == ([1999, 2000, 2001], [3, 4])
    assert StationTable(wide(["1999", "2000"])).layout == "wide"


def test_identifiers_match_however_they_are_spelled_and_wherever_they_are():
    listed = pd.DataFrame({"rank": [1, 2, 3], "wmo": [12.0, 7.0, 99.0], "x": [1.0, 2, 3], "y": [4.0, 5, 6]})
    for table in (wide([" 007", "12 "]), long(stations=["7", "012"]).rename(columns={"station": "wmo"})):
        for places in (listed, listed.set_index("wmo")):
            joined = join_sites(table, places)
            assert (joined.wmo.values.tolist(), joined.x.values.tolist()) == ([7, 12], [2, 1])
            assert_array_equal(joined.to_dataarray()[0], GRID)
    assert join_sites(wide([1, 0]), listed[["x", "y"]]).x.values.tolist() == [1, 2]


def test_coordinates_or_points_identify_the_stations():
    geopandas = pytest.importorskip("geopandas")
    table = long(lon=[10.0, 11.0] * 3, lat=45.0).drop(columns="station")
    assert_array_equal(join_sites(table[::-1]).rain, GRID)
    points = geopandas.points_from_xy(table.lon, table.lat, crs=4326)
    located = geopandas.GeoDataFrame(table[["date", "rain"]], geometry=points)
    stations = StationTable(located)
    assert stations.dataset.x.attrs["units"] == "degrees_east"
    assert "spatial_ref" in stations.dataset.coords
    back = stations.with_values(stations.dataset.fillna(0))
    assert (type(back), back.crs, back.rain.tolist()) == (type(located), located.crs, [1.5, 4, 0, 5, 3, 0])
    places = geopandas.GeoDataFrame({"name": ["B", "A"]}, geometry=points[:2])
    assert join_sites(wide(), places).x.values.tolist() == [11, 10]


def test_headings_of_two_levels():
    table = pd.concat({"rain": wide(), "snow": 2 * wide()[["B"]]}, axis=1)
    for given in (table, table.swaplevel(axis=1), table.rename_axis("time").reset_index()):
        stations = StationTable(given, sites())
        assert_array_equal(stations.dataset.rain, GRID)
        assert_array_equal(stations.dataset.snow, GRID * [NAN, 2])
        pd.testing.assert_frame_equal(stations.with_values(stations.dataset.fillna(0)), given.fillna(0))
    assert list(StationTable(table, responses=["snow"]).dataset) == ["snow"]


def test_facts_and_calendars_are_no_responses_but_a_constant_is():
    table = long(
        elev=[100, 200] * 3,
        town=["u", "v"] * 3,
        flag=list("abcabc"),
        year=2001,
        d=np.repeat([60, 61, 62], 2),
        id=range(6),
        snow=0.0,
        NO=[3, 1, 4, 1, 5, 9],
    )
    joined = join_sites(table, sites())
    assert list(joined.data_vars) == ["rain", "snow", "NO"]
    assert set(joined.coords) == {"date", "station", "elev", "town", "lon", "lat"}
    assert list(StationTable(table, responses=["RAIN"]).dataset) == ["rain"]
    assert join_sites(wide().assign(month=3, split="train")).station.values.tolist() == ["A", "B"]
    assert list(join_sites(long(x=range(6), y=range(6)), sites())) == ["rain", "x", "y"]


def test_equal_duplicates_merge_and_a_station_without_values_stays():
    table = pd.concat([long(), long()[:1], long()[1:2].assign(rain=NAN), long()[2:3].assign(rain=2.0)])
    assert_array_equal(join_sites(table, pd.concat([sites(), sites()])).rain, [[1.5, 4], [2, 5], [3, NAN]])
    places = pd.concat([sites(), sites("CD")])
    assert join_sites(wide().assign(C=None, remarks=None), places).station.values.tolist() == ["A", "B", "C"]


@pytest.mark.parametrize(
    ("values", "places", "message"),
    [
        (long(), sites("AC"), "'B' are among the values but not in the sites"),
        (wide(), sites("AC"), "'B' are among the values but not in the sites"),
        (long(), sites("CD"), "No column of the sites lists the stations 'A', 'B'"),
        (long(), pd.concat([sites(), sites().assign(lat=[45, 0])]), r"'lat' differs .* station\(s\) 'B' in the sites"),
        (long(lon=[1, 2, 1, 2, 3, 2], lat=0), None, r"'lon' differs .* station\(s\) 'A' in the values"),
        (long(lon=[10, 12] * 3, lat=[45, 46] * 3), sites(), "differ on the coordinate 'lon' .* 'B'"),
        (long([DAYS[0], None, DAYS[2]]), None, r"time is missing in 'date' at the row\(s\) 2, 3"),
        (long(["2001-02-28", "2001-02-30", "2001-03-01"]), None, "cannot be read .* '2001-02-30'"),
        (long(["01/02/2001", "02/02/2001", "03/02/2001"]), None, "cannot be read .* '01/02/2001'"),
        (long(stations=["A", " "]), None, r"station is missing in 'station' at the row\(s\) 1, 3, 5"),
        (long(DAYS[[0, 1, 0]]), None, "twice .* 'rain': 'A at 2001-03-01"),
        (long(snow=[1, 2, 3, "lost", 5, 6]), None, "'snow' is mostly numbers .* 'lost'"),
        (long().drop(columns="rain"), None, "No numeric column"),
        (long()[:0], None, "empty"),
        (GRID, None, "must be a pandas DataFrame, not ndarray"),
    ],
)
def test_an_error_names_its_cause(values, places, message):
    with pytest.raises(gx.DataError, match=message):
        join_sites(values, places)


def test_a_long_table_keeps_its_types_and_gains_standard_deviations():
    table = long(count=pd.array([1, None, 3, 4, 5, 7]), whole=pd.array([1, 2, 3, 4, 5, 7]), flag=list("abcabc"))
    table = table.astype({"rain": "float32", "station": "category"}).set_axis([7, 7, 5, 3, 1, 0])
    stations = StationTable(table)
    filled = stations.dataset.fillna(0.5).assign(rain_std=stations.dataset.rain.isnull() * 2.0)
    expected = table.assign(rain=table.rain.fillna(0.5), count=[1, 0.5, 3, 4, 5, 7], rain_std=[0, 0, 2.0, 0, 0, 2])
    pd.testing.assert_frame_equal(stations.with_values(filled.transpose()), expected)


def test_masks_by_row():
    table = long()
    stations = StationTable(table)
    for where in (table.station == "B", (table.station == "B")[::-1], [False, True] * 3):
        assert_array_equal(stations.mask(where), [[False, True]] * 3)
    for where, message in (([True], "shape"), (table.rain, "True and False"), (table.rain[:2] > 0, "index")):
        with pytest.raises(gx.DataError, match=message):
            stations.mask(where)


def test_samples_with_a_date_are_not_station_records():
    rng = np.random.default_rng(0)
    samples = pd.DataFrame(rng.random((30, 4)), columns=["x", "y", "zinc", "lead"]).assign(soil=list("abc") * 10)
    assert not has_times(samples)
    assert not has_times(samples.assign(date=pd.date_range("2001", periods=30)))
    assert not has_times(samples.assign(date=DAYS.repeat(10), site=list("uv") * 15))
    assert not has_times(samples.assign(date=datetime.date(2001, 3, 1), year=2001))
    assert not has_times(samples.assign(date=DAYS.repeat(10)).rename(columns={"x": "u"}), coords=["u", "y"])
    assert has_times(pd.concat([samples.assign(year=year) for year in (2001, 2002)]))


def test_a_dataset_takes_its_coordinates_from_a_table():
    dataset = xr.Dataset({"rain": (("time", "gauge"), GRID)}, {"time": DAYS, "gauge": ["B", "A"]})
    assert with_sites(dataset, sites()).lon.values.tolist() == [11, 10]
    with pytest.raises(gx.DataError, match="none of the labels"):
        with_sites(dataset, sites("CD"))
