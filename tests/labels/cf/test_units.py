"""Units and reference systems: converted or refused, however they are declared."""

import cftime
import geopandas
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from matplotlib import pyplot
from numpy.testing import assert_allclose
from shapely import box

import gspsx as gx
from gspsx._labels.cf.units import calendar_of, same_unit

pyplot.switch_backend("agg")
X, Y, HEIGHT = np.random.default_rng(0).uniform(1, 10, (3, 25))
V = np.sin(X / 2) + Y / 5


def dataset(x=("x", X, None), y=("y", Y, None), **more):
    coords = {name: ("s", values, attrs) for name, values, attrs in (x, y)}
    return xr.Dataset({"v": ("s", V), **more}, coords)


def points(crs, x=X, y=Y):
    return geopandas.GeoDataFrame({"v": V}, geometry=geopandas.points_from_xy(x, y), crs=crs)


def mapped(data, crs):
    return data.assign_coords(crs=((), 0, pyproj.CRS(crs).to_cf()))


def condition(data, coords=("x", "y"), geographic=False, **options):
    kernel = gx.Exponential(range=300 if geographic else 3)
    return gx.Model(kernel, [[1.0]], coords=coords, responses=["v"], geographic=geographic, **options).condition(data)


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("m", "Meters", True),
        ("M", "metre", True),
        ("m a.s.l.", "m", True),
        ("m s-1", "m/s", True),
        ("kg.m-2", "kg/m^2", True),
        ("ug/m3", "µg m-3", True),
        ("hPa", "mbar", True),
        ("degrees_Celsius", "°C", True),
        ("percent", "%", True),
        ("1e-3", "0.001", True),
        ("US survey foot", "US_survey_foot", True),
        ("0.304800609601219 metre", "us-ft", True),
        ("days since 2000-1-1", "d since 2000-01-01T00:00:00Z", True),
        ("days since 2000-02-30", "days since 2000-2-30 0:0:0", True),
        ("ft", "US survey foot", False),
        ("Clarke's foot", "m", False),
        ("mm", "Mm", False),
        ("K", "degC", False),
        ("%", "1", False),
        ("degrees", "radians", False),
        ("days since 2000-01-01", "days since 2001-01-01", False),
        ("hours since 2000-01-01", "hours since 2000-01-01 00:00 +01:00", False),
        ("NTU", "FNU", None),
    ],
)
def test_spellings(first, second, same):
    assert same_unit(first, second) is same


def test_units_in_headings_and_attributes():
    table = pd.DataFrame({"x": X, "y": Y, "v": V, "elev (m)": HEIGHT})
    field = condition(table, trend=["elev (m)"])
    assert_allclose(field.predict(table.rename(columns={"elev (m)": "elev [metres]"})).v, V)
    for targets in (table.rename(columns={"elev (m)": "elev (ft)"}), dataset(elev=("s", HEIGHT, {"units": "ft"}))):
        with pytest.raises(gx.DataError, match="in m in the data, and in ft"):
            field.predict(targets)
    in_km = condition(table.rename(columns={"x": "x_km", "y": "y_km"}), ("x_km", "y_km"))
    with pytest.raises(gx.DataError, match="in km in the data, and in m "):
        in_km.predict(table.rename(columns={"x": "x_m", "y": "y_m"}))
    odd = condition(dataset(h=("s", HEIGHT, {"units": "NTU"})), trend=["h"])
    with pytest.warns(gx.DataWarning, match="could not be compared"):
        odd.predict(dataset(h=("s", HEIGHT, {"units": "FNU"})))


def test_a_crs_gives_its_axes_their_unit():
    in_metres = dataset(("x", X, {"units": "m"}), ("y", Y, {"units": "m"}))
    for feet in (mapped(dataset(), 2263), dataset().assign_attrs(crs="EPSG:2263")):
        with pytest.raises(gx.DataError, match="US survey foot in the data, and in m "):
            condition(feet).predict(in_metres)
    with pytest.raises(gx.DataError, match="in m in the data, and in US survey foot"):
        condition(in_metres).predict(geopandas.GeoSeries([box(2, 2, 4, 4)], crs=2263))


@pytest.mark.parametrize(
    "declare",
    [
        lambda code: mapped(dataset(), code),
        lambda code: dataset().assign_attrs(crs=f"EPSG:{code}"),
        lambda code: dataset().v.assign_attrs(crs=f"+init=epsg:{code}"),
        lambda code: dataset().assign_attrs(crs_wkt=pyproj.CRS(code).to_wkt()),
        lambda code: dataset().assign_coords(ref=((), 0, {"spatial_ref": pyproj.CRS(code).to_wkt("WKT1_GDAL")})),
        lambda code: points(f"EPSG:{code}+5773"),
    ],
)
def test_every_way_to_declare_a_crs(declare):
    field = condition(points(32632))
    assert_allclose(field.predict(declare(32632)).v, V)
    with pytest.raises(gx.DataError, match=r"32N.* differs .*33N"):
        field.predict(declare(32633))


def test_calendars():
    def numbers(calendar):
        return dataset(y=("y", Y, {"units": "days since 2000-01-01", "calendar": calendar}))

    def dates(calendar):
        return dataset(y=("y", cftime.num2date(Y, "days since 2000-02-25", calendar), {}))

    for make in (numbers, dates):
        field = condition(make("noleap"))
        assert_allclose(field.predict(make("365_day")).v, V)
        with pytest.raises(gx.DataError, match=r"noleap calendar .* 360_day calendar"):
            field.predict(make("360_day"))
    days = gx.grid(field, 1).y.values
    assert days[0] == cftime.DatetimeNoLeap(2000, 2, 26)
    assert days[3] == cftime.DatetimeNoLeap(2000, 3, 1)


@pytest.mark.parametrize(("unit", "factor"), [("radians", np.pi / 180), ("grad", 10 / 9), ("arcsec", 3600)])
def test_angles_become_degrees(unit, factor):
    degrees = dataset(("lon", X, {}), ("lat", Y, {}))
    angles = dataset(("lon", X * factor, {"units": unit}), ("lat", Y * factor, {"units": unit}))
    expected = condition(degrees, ("lon", "lat"), True)
    grid = gx.grid(angles, 1, mask="hull")
    xr.testing.assert_identical(grid, gx.grid(degrees, 1, mask="hull"))
    for data in (angles, angles.chunk()):
        assert_allclose(condition(data, ("lon", "lat"), True).predict(grid).v, expected.predict(grid).v)
    headed = pd.DataFrame({f"lon ({unit})": X * factor, f"lat ({unit})": Y * factor})
    for targets in (angles, angles.chunk(), headed):
        assert_allclose(expected.predict(targets).v, V, atol=1e-6)
    figure = gx.plot.maps(expected.predict(angles), condition(angles, ("lon", "lat"), True))
    drawn, sites = figure.axes[0].collections
    assert_allclose(drawn.get_offsets(), np.column_stack([X, Y]))
    assert_allclose(np.sort(sites.get_offsets()[:, 0]), np.sort(X))
    pyplot.close(figure)


def test_coordinates_match_by_role():
    plain, lonlat = pd.DataFrame({"y": Y, "x": X, "v": V}), pd.DataFrame({"Latitude": Y, "lng": X, "v": V})
    eastings = plain.rename(columns={"x": "Easting", "y": "Northing"})
    assert_allclose(condition(plain).predict(eastings).v, V)
    assert_allclose(condition(eastings, ("Northing", "Easting"), trend=["Easting"]).predict(plain).v, V)
    field = condition(points(4326), geographic=True)
    assert_allclose(field.predict(lonlat).v, V, atol=1e-6)
    both = mapped(dataset(("x", 1e5 * X, {}), ("y", 1e5 * Y, {}), lon=("s", X), lat=("s", Y)), 32631)
    assert_allclose(field.predict(both).v, V, atol=1e-6)
    with pytest.raises(gx.DataError, match="no coordinate 'x'"):
        condition(plain).predict(lonlat)
    with pytest.raises(gx.DataError, match="degrees in the data, and in metre"):
        condition(lonlat, ("lng", "Latitude"), True).predict(points(32631))
    assert gx.fit(mapped(dataset(), 4326), kernel=gx.Exponential()).model.geographic


def test_a_rotated_pole_is_not_the_true_one():
    true = dataset(("lon", X, {}), ("lat", Y, {}))
    rotated = dataset(("lon", X, {"standard_name": "grid_longitude"}), ("lat", Y, {"standard_name": "grid_latitude"}))
    for data, targets in ((true, rotated), (rotated, true)):
        with pytest.raises(gx.DataError, match="rotated-pole"):
            condition(data, ("lon", "lat"), True).predict(targets)
    assert gx.grid(rotated, 1).lon.units == "degrees"


def test_grids_and_results_have_the_crs_of_their_axes():
    data = mapped(dataset(("lon", X, {}), ("lat", Y, {})), 25832)
    field = condition(data, ("lon", "lat"), True)
    for result in (gx.grid(field, 1), field.predict(gx.grid(field, 1)), field.predict(data)):
        assert pyproj.CRS.from_cf(result.crs.attrs).to_epsg() == 4258
    table = pd.DataFrame({"northing": Y, "easting": X, "depth": HEIGHT})
    for coords in (("northing", "easting"), ("depth", "northing", "easting")):
        grid = gx.grid(table, 1, coords=coords)
        assert (grid.easting.axis, grid.northing.axis) == ("X", "Y")


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("hPa", "mb", True),
        ("(0 - 1)", "1", True),
        ("ppm", "ppb", False),
        ("m MSL", "ft MSL", False),
        ("m MSL", "metres", True),
        ("feet NAVD88", "m", False),
        ("degrees_west", "degrees_east", False),
    ],
)
def test_spellings_of_the_trades(first, second, same):
    assert same_unit(first, second) is same


def test_degrees_west_and_south_and_radians_in_a_name_are_converted():
    east = dataset(("lon", X, None), ("lat", Y, None))
    west = dataset(("a", -X, {"units": "degrees_west"}), ("b", -Y, {"units": "degrees_south"}))
    radians = pd.DataFrame({"lon_rad": np.radians(X), "lat_rad": np.radians(Y)})
    field = condition(east, ("lon", "lat"), geographic=True)
    for targets in (west, west.chunk(), radians):
        assert_allclose(field.predict(targets).v, V, atol=1e-5)
    assert_allclose(gx.grid(west, 1).a, gx.grid(east, 1).lon)
    with pytest.warns(gx.DataWarning, match="opposite signs"):
        field.predict(pd.DataFrame({"Longitude (°W)": -X, "lat": Y}))
    assert_allclose(field.predict(pd.DataFrame({"Longitude (°W)": X, "lat": Y})).v, V, atol=1e-5)


@pytest.mark.parametrize(
    ("key", "own", "other"), [("Units", "m", "ft"), ("unit", "m", "km"), ("positive", "up", "down")]
)
def test_other_attributes_that_change_what_a_number_means(key, own, other):
    field = condition(dataset(h=("s", HEIGHT, {key: own})), ("x", "y", "h"))
    with pytest.raises(gx.DataError, match=f"{own}.*{other}"):
        field.predict(dataset(h=("s", HEIGHT, {key: other})))


def test_a_height_in_the_crs_is_no_other_crs():
    assert_allclose(condition(points(4326), geographic=True).predict(points(4979)).v, V, atol=1e-5)


@pytest.mark.parametrize(
    ("unit", "of_errors", "agree"), [("m", "cm", False), ("mg/L", "%", False), ("degC", "K", True), ("m", "2s", True)]
)
def test_errors_are_in_their_responses_unit(unit, of_errors, agree):
    table = pd.DataFrame({"x": X, "y": Y, f"v ({unit})": V, f"e ({of_errors})": 0.1})
    model = gx.Model(gx.Exponential(range=3), 1.0, coords=("x", "y"), responses="v")
    if agree:
        assert_allclose(
            model.condition(table, errors="e").predict(table).v, model.condition(table, errors=0.1).predict(table).v
        )
    else:
        with pytest.raises(gx.DataError, match=f"are in {of_errors}"):
            model.condition(table, errors="e")


def test_a_networks_other_period_is_in_its_units():
    values = np.random.default_rng(0).normal(size=(40, 1)) + np.random.default_rng(1).normal(size=(40, 3))
    data = xr.Dataset({"v": (("time", "s"), values, {"units": "degC"})}, {"time": pd.date_range("2020", periods=40)})
    network = gx.fit_network(data, lags=1, alpha=0.1, transform=None)
    with pytest.raises(gx.DataError, match=r"degC.*K in the other period"):
        network.forecast(1, data.assign(v=(data.v + 273.15).assign_attrs(units="K")))


def test_a_bare_step_of_time_agrees_with_any_origin():
    assert (same_unit("days since 2000-01-01", "d"), same_unit("hours", "days since 2000-01-01")) == (True, False)


@pytest.mark.parametrize(("year", "expected"), [(2000, "standard"), (1500, "proleptic_gregorian")])
def test_the_proleptic_calendar_is_the_standard_one_after_the_reform(year, expected):
    attrs = {"units": f"days since {year}-01-01", "calendar": "proleptic_gregorian"}
    assert calendar_of(xr.Variable("time", [0], attrs)) == expected


def test_plain_degrees_are_not_degrees_south():
    assert same_unit("degrees", "degrees_south") is False
    data = dataset(("a", X, {"units": "degrees east"}), ("b", Y, {"units": "degrees_north"}))
    data["slope"] = ("s", HEIGHT, {"units": "degrees"})
    data = data.reset_coords()
    assert set(gx.grid(data, 3).dims) == {"a", "b"}


def test_a_grid_says_which_way_is_positive():
    assert gx.grid(dataset(h=("s", HEIGHT, {"positive": "down"})), 3, coords=("x", "y", "h")).h.positive == "down"
