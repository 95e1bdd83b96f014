"""Which variables become responses when the user names none, and CF's ragged arrays."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx
from gspsx._common import memory
from gspsx._labels.data.survey import Survey

QUICK = {"kernel": gx.Exponential(), "refine": False}
SITES = 30


def samples(seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(rng.uniform(0, 10, (SITES, 2)), columns=["x", "y"])
    return table.assign(v=np.sin(table.x / 2) + table.y / 5 + 0.1 * rng.normal(size=SITES))


def crossed(**levels):
    table = samples()
    for name, values in levels.items():
        table = table.merge(pd.DataFrame({name: values}), how="cross")
    return table.assign(v=table.v + np.random.default_rng(1).normal(size=len(table)))


def records(days=30, stations=5):
    rng = np.random.default_rng(0)
    places = samples()[["x", "y"]][:stations].assign(station=list("ABCDEFGH")[:stations])
    table = places.merge(pd.DataFrame({"time": pd.date_range("2020-01-01", periods=days)}), how="cross")
    table["v"] = np.tile(rng.normal(size=days), stations) + 0.1 * rng.normal(size=len(table))
    return table.assign(v=table.v.mask(table.index == 7))


def responses(data, realization=None):
    return Survey.of(data, None, None, (), realization).responses


SMALL = np.random.default_rng(2).integers(0, 4, SITES)
SHUFFLED = np.random.default_rng(2).permutation(SITES)


@pytest.mark.parametrize(
    ("name", "values", "why"),
    [
        ("v_qc", SMALL, "flags"),
        ("vFlag", SMALL, "flags"),
        ("quality_flag", SMALL, "flags"),
        ("V err (m)", SMALL / 7, "errors="),
        ("sd_v", SMALL / 7, "errors="),
        ("v_uncertainty", SMALL / 7, "errors="),
        ("SampleID", 7 * SHUFFLED, "identifier"),
        ("station number", 7 * SHUFFLED, "identifier"),
        ("OBJECTID", 7 * SHUFFLED, "identifier"),
        ("k", SHUFFLED + 1, "numbers the rows"),
        ("a", samples().y.round(2), "coordinate 'y'"),
        ("b", samples().x / 1000, "coordinate 'x'"),
        ("year", 2020, "alike"),
        ("V ±", SMALL / 7, "errors="),
        ("v_2SD", SMALL / 7, "errors="),
        ("v_SE", SMALL / 7, "errors="),
        ("V_FLG", SMALL, "flags"),
        ("ogc_fid", 7 * SHUFFLED, "identifier"),
        ("OBJECTID_1", 7 * SHUFFLED, "identifier"),
        ("GEOID", 7 * SHUFFLED, "identifier"),
        ("BHID", SMALL, "identifier"),
        ("index_right", SMALL, "identifier"),
        ("Lab No.", 7 * SHUFFLED, "identifier"),
        ("well", np.where(SHUFFLED == 3, np.nan, 7 * SHUFFLED), "identifier"),
        ("UTM zone", 32 + SMALL, "zone"),
        ("Year", 2001 + SMALL, "when"),
        ("date", 20200101 + SMALL, "when"),
        ("timestamp", 1.6e9 + SMALL, "when"),
        ("soil", pd.Categorical(SMALL), "trend="),
    ],
)
def test_a_column_with_another_role_is_left_out_and_named(name, values, why):
    table = samples().assign(**{name: values})
    with pytest.warns(gx.DataWarning, match=why) as caught:
        assert responses(table) == ("v",)
    assert repr(name) in str(caught[0].message)
    assert Survey.of(table, None, ["v", name], (), None).responses == ("v", name)


@pytest.mark.parametrize("name", ["count", "number", "gauge", "index", "depth", "Se", "acid", "long_wave", "w_err"])
def test_measurements_in_whole_numbers_stay(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert responses(samples().assign(**{name: SMALL})) == ("v", name)
        repeated = crossed(_=["a", "b", "c"]).assign(**{name: np.random.default_rng(3).poisson(1, 3 * SITES)})
        assert responses(repeated) == ("v", name)


@pytest.mark.parametrize("name", ["v_Se", "Se v", "sigma_t", "Sigma-t (kg/m3)", "geoid", "year", "day"])
def test_measurements_that_are_named_like_other_things_stay(name):
    table = samples().assign(t=SMALL / 3, **{name: SHUFFLED / 7})
    assert responses(table) == ("v", "t", name)


def test_the_parts_of_a_date_are_left_out():
    with pytest.warns(gx.DataWarning, match="'year' says when.*'month' says when"):
        assert responses(samples().assign(year=2001 + SMALL, month=1 + SHUFFLED % 12)) == ("v",)


@pytest.mark.parametrize(
    "attrs", [{"units": "days since 2000-01-01"}, {"standard_name": "land_binary_mask"}, {"standard_name": "cell_area"}]
)
def test_times_masks_and_areas_of_a_file_are_left_out(attrs):
    data = samples().assign(w=SMALL).to_xarray()
    data.w.attrs = attrs
    with pytest.warns(gx.DataWarning, match="'w'"):
        assert responses(data) == ("v",)


@pytest.mark.parametrize("names", [("UTM_E", "UTM_N"), ("E", "N"), ("east", "north")])
def test_eastings_are_told_from_eastward_movements(names):
    table = samples()
    turned = np.column_stack([table.x + table.y / 9, table.y - table.x / 9])
    table[list(names)] = 5e5 + 1000 * turned
    with pytest.warns(gx.DataWarning, match="another system"):
        assert Survey.of(table, ("x", "y"), None, (), None).responses == ("v",)
    table[list(names)] = turned + np.random.default_rng(0).normal(0, 0.3, turned.shape)
    assert Survey.of(table, ("x", "y"), None, (), None).responses == ("v", *names)


def test_columns_may_round_the_geometry():
    gpd = pytest.importorskip("geopandas")
    table = samples()
    points = gpd.GeoDataFrame(table.round({"x": 3, "y": 3}), geometry=gpd.points_from_xy(table.x, table.y))
    assert gx.variogram(points).equals(gx.variogram(table))


@pytest.mark.parametrize(
    ("name", "dates"), [("year", [2020, 2021]), ("Date", [20200101, 20200201]), ("date", ["01/03/2020", "2 Mar 2020"])]
)
def test_pooled_dates_are_known_by_their_name(name, dates):
    with pytest.warns(gx.DataWarning, match=f"realization='{name}'"):
        Survey.of(crossed(**{name: dates}), None, "v", (), None)


def test_degrees_beside_a_projected_geometry_are_left_out():
    gpd = pytest.importorskip("geopandas")
    table = samples().rename(columns={"x": "lon", "y": "lat"})
    points = gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326).to_crs(32631)
    with pytest.warns(gx.DataWarning, match="another system"):
        assert responses(points) == ("v",)


@pytest.mark.parametrize(
    "attrs", [{"flag_masks": [1, 2]}, {"standard_name": "height standard_error"}, {"axis": "Z"}, None]
)
def test_cf_attributes_give_roles(attrs):
    data = samples().assign(w=SMALL).to_xarray()
    data.w.attrs = attrs or {}
    data.v.attrs = {} if attrs else {"ancillary_variables": "w absent"}
    with pytest.warns(gx.DataWarning, match="'w'"):
        assert responses(data) == ("v",)


def test_levels_that_repeat_at_every_site_are_no_responses():
    table = crossed(a=[0.5, 1.5, 4.0], b=[2001, 2005])
    with pytest.warns(gx.DataWarning, match="'a' repeats alike.*'b' repeats alike"):
        assert responses(table) == ("v",)
    with pytest.warns(gx.DataWarning, match="'a' repeats alike"):
        assert responses(crossed(a=[0.5, 1.5, 4.0]).drop([2, 5, 40])) == ("v",)
    with pytest.raises(gx.DataError, match="'a' has the same mean at every site"):
        gx.fit(table, responses=["v", "a"], **QUICK)
    monthly = crossed(date=pd.date_range("2020-01-01", periods=3, freq="MS"))
    with pytest.warns(gx.DataWarning, match="'m' is the same at every site"):
        assert responses(monthly.assign(m=monthly.date.dt.month), "date") == ("v",)


@pytest.mark.parametrize(
    "dates",
    [
        ["2020-01-01", "2020-02-01"],
        pd.period_range("2020", periods=2, freq="Y"),
        pd.date_range("2020", periods=2, tz="Asia/Tokyo"),
        xr.date_range("2020", periods=2, calendar="noleap", use_cftime=True).values,
    ],
)
def test_pooled_dates_are_named(dates):
    with pytest.warns(gx.DataWarning, match="realization='when'"):
        responses(crossed(when=dates))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        responses(crossed(when=dates), "when")
        responses(samples().assign(when=np.resize(dates, SITES)))


@pytest.mark.parametrize("heading", ["day{}", "{}", "rain_2020_01_{}"])
def test_a_column_for_each_day_is_refused(heading):
    days = pd.DataFrame(np.random.default_rng(0).normal(size=(SITES, 120))).rename(columns=heading.format)
    with pytest.raises(gx.DataError, match="realization="):
        gx.variogram(samples().join(days))


def test_too_many_responses_for_two_structures_are_refused_at_once(monkeypatch):
    monkeypatch.setattr(memory, "installed", lambda: 1e8)
    elements = pd.DataFrame(np.random.default_rng(0).normal(size=(SITES, 50))).add_prefix("element")
    with pytest.raises(gx.ModelError, match="51 responses"):
        gx.fit(samples().join(elements), kernel=[gx.Exponential()] * 2)


def test_station_tables_keep_flags_and_errors_beside_their_responses():
    table = records().assign(v_qc=np.arange(150) % 3, v_err=np.linspace(0.1, 0.2, 150), k=np.arange(150))
    with pytest.warns(gx.DataWarning):
        joined, filled = gx.join_sites(table), gx.fill(table, lags=0, alpha=0.1, transform=None)
    assert set(joined.data_vars) == {"v", "v_qc", "v_err"}
    assert list(filled.columns) == [*table.columns, "v_std"]
    wide = records().pivot(index="time", columns="station", values="v").assign(A_flag=np.arange(30) % 2)
    with pytest.warns(gx.DataWarning, match="'A_flag'"):
        assert gx.join_sites(wide).station.values.tolist() == list("ABCDE")


def ragged(table, indexed, feature="timeSeries"):
    stations = table.drop_duplicates("station")
    if indexed:
        table = table.sort_values("time", kind="stable")
        link = ("obs", pd.Index(stations.station).get_indexer(table.station), {"instance_dimension": "instance"})
    else:
        link = ("instance", table.groupby("station").size().values, {"sample_dimension": "obs"})
    variables = {
        "link": link,
        "v": ("obs", table.v.values, {"units": "K"}),
        "height": ("instance", stations.x.values**2),
        "label": ("instance", stations.station.to_numpy(dtype=object), {"cf_role": "timeseries_id"}),
    }
    coords = {name: ("instance", stations[name].values) for name in "xy"} | {"time": ("obs", table.time.values)}
    return xr.Dataset(variables, coords, {"featureType": feature})


@pytest.mark.parametrize("indexed", [False, True])
def test_a_ragged_array_is_its_long_table(indexed):
    table = records().drop([3, 50, 51])
    data = ragged(table, indexed)
    targets = samples(1)[:4]
    expected = gx.fit(table, realization="time", **QUICK).predict(targets)
    np.testing.assert_allclose(gx.fit(data, **QUICK).predict(targets).v, expected.v)

    options = {"lags": 0, "alpha": 0.1, "transform": None}
    by_network = gx.fit_network(data, **options).fill()
    assert by_network.v.attrs["units"] == "K"
    filled, expected = gx.fill(data, **options), gx.fill(table, **options)
    assert filled.v.dims == ("obs",)
    assert filled.link.identical(data.link)
    np.testing.assert_allclose(filled.v[data.v.isnull()], expected.v[7], rtol=1e-6)
    np.testing.assert_allclose(
        by_network.v.where(by_network.v_std > 0).sel(time="2020-01-08").max(), expected.v[7], 1e-6
    )
    assert Survey.of(data, None, "height", (), None).sites == {"instance": 5}


def test_unclear_or_broken_ragged_arrays_are_refused():
    profiles = ragged(records(), False, "profile").rename(time="depth")
    with pytest.raises(gx.DataError, match=r"profile.*coords="):
        gx.fit(profiles)
    assert Survey.of(profiles, ("x", "y", "depth"), None, (), None).sites == {"obs": 150}
    with pytest.raises(gx.DataError, match="add up to 150"):
        gx.fit(ragged(records(), False).isel(obs=slice(100)))
    with pytest.raises(gx.DataError, match="from 0 to 2"):
        gx.fit(ragged(records(), True).isel(instance=slice(3)))


def test_a_scans_x_and_y_are_responses():
    scan = samples().rename(columns={"x": "row", "y": "col"})
    scan = scan.assign(x=2 * scan.col, y=scan.row + 0.1 * scan.v)
    assert Survey.of(scan, ["row", "col"], None, (), None).responses == ("v", "x", "y")


def test_soundings_map_their_vertical_axis():
    data = samples().to_xarray()
    data.v.attrs = {"axis": "Z", "positive": "down"}
    assert responses(data) == ("v",)
