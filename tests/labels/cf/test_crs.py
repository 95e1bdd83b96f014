"""Reference systems, however a dataset declares them."""

import geopandas
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

import gspsx as gx
from gspsx._labels.cf import crs

ROTATED_POLE = "+proj=ob_tran +o_proj=longlat +o_lat_p=40 +o_lon_p=0 +lon_0=10 +ellps=WGS84"
SIDES = ("the data", "the targets")


def test_a_mapping_that_is_tied_to_the_coordinates_comes_first():
    data = xr.Dataset({"v": ((), 1.0, {"grid_mapping": "utm: x y wgs84: lat lon"}), "utm": 0, "wgs84": 0})
    assert crs.grid_mappings(data, ["x", "y"]) == ["utm", "wgs84"]
    assert crs.grid_mappings(data, ["lon", "lat"]) == ["wgs84", "utm"]


@pytest.mark.parametrize(
    ("text", "system"),
    [("EPSG:4326", crs.GEOGRAPHIC), ("EPSG:32631", crs.PROJECTED), (ROTATED_POLE, crs.ROTATED), ("local grid", None)],
)
def test_the_system_of_a_whole_crs(text, system):
    assert crs.system_of({"crs_wkt": text}) == system


def test_points_about_a_rotated_pole_are_no_longitudes():
    assert crs.axis_attributes(pyproj.CRS(ROTATED_POLE), "x")["standard_name"] == "grid_longitude"


@pytest.mark.parametrize(("code", "expected"), [("EPSG:4326", False), ("EPSG:4807", True)])
def test_a_prime_meridian_is_read_from_a_code(code, expected):
    assert crs.has_own_meridian({"crs_wkt": code}) is expected


def test_parameters_without_a_datum_are_compared_by_their_numbers():
    names = ("crs_wkt", "horizontal_datum_name", "geographic_crs_name", "projected_crs_name")
    unnamed = {key: value for key, value in pyproj.CRS(32631).to_cf().items() if key not in names}
    crs.check_same_crs(unnamed, {"crs_wkt": "EPSG:32631"}, False, SIDES)
    with pytest.raises(gx.DataError, match="differs from that of the targets"):
        crs.check_same_crs(unnamed, {"crs_wkt": "EPSG:32632"}, False, SIDES)


def test_a_column_may_copy_the_geometry_but_not_contradict_it():
    points = geopandas.points_from_xy([0.004, 100.0], [5.0, 6.0])
    rounded = geopandas.GeoDataFrame({"x": [0.0, 100.0]}, geometry=points)
    assert crs.point_coordinates(rounded)["x"].values.tolist() == [0.004, 100.0]
    with pytest.raises(gx.DataError, match="'x' differs from the geometry"):
        crs.point_coordinates(rounded.assign(x=[1.0, 100.0]))


X, Y = np.random.default_rng(0).uniform(0, 10, (2, 20))  # in km from a point at 8.93 E, 49.65 N
MODEL = gx.Model(gx.Exponential(range=3), 1.0, coords=("x", "y"), responses="v")
MERCATOR = {
    "grid_mapping_name": "transverse_mercator",
    "longitude_of_central_meridian": 9.0,
    "latitude_of_projection_origin": 0.0,
    "scale_factor_at_central_meridian": 0.9996,
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
}
PROJ = "+proj=tmerc +lon_0=9 +k=0.9996 +x_0=500000 +y_0=-5000000 +ellps=WGS84 +units="
BARE_IN_KM = MERCATOR | {"false_easting": 500.0, "false_northing": -5000.0}
# Without a prime meridian, pyproj searches its database for Greenwich at each reading, which is slow.
GREENWICH = {"prime_meridian_name": "Greenwich", "longitude_of_prime_meridian": 0.0}
IN_KM = BARE_IN_KM | GREENWICH
IN_METRES = MERCATOR | GREENWICH | {"false_easting": 5e5, "false_northing": -5e6}
IN_FEET = MERCATOR | GREENWICH | {"false_easting": 5e5 / 0.3048, "false_northing": -5e6 / 0.3048}
PER_KM = {"km": 1.0, "m": 1000.0, "ft": 1000 / 0.3048}


def projected(mapping, unit="km"):
    x, y = (495 + X) * PER_KM[unit], (500 + Y) * PER_KM[unit]
    coords = {"x": ("site", x, {"units": unit}), "y": ("site", y, {"units": unit}), "crs": ((), 0, mapping)}
    return xr.Dataset({"v": ("site", np.sin(X / 2) + Y / 5, {"grid_mapping": "crs"})}, coords)


def middle_of_the_map(field, spacing, path):
    gx.write(field.predict(gx.grid(field, spacing)), path)
    with rasterio.open(path) as raster:
        middle = raster.xy(raster.height // 2, raster.width // 2)
        return pyproj.Transformer.from_crs(raster.crs.to_wkt(), 4326, always_xy=True).transform(*middle)


@pytest.mark.parametrize(
    ("mapping", "unit"),
    [
        (BARE_IN_KM, "km"),
        (IN_METRES, "m"),
        (IN_FEET, "ft"),
        (IN_METRES, "km"),  # against CF, but 500,000 km can only be metres
        (IN_KM | {"false_easting": np.float32([500])}, "km"),
        (pyproj.CRS(PROJ + "m").to_cf(), "km"),
        (pyproj.CRS(PROJ + "km").to_cf(), "km"),
        ({"proj4": PROJ + "m"}, "ft"),
    ],
)
def test_a_false_origin_is_in_the_unit_of_the_coordinates(mapping, unit, tmp_path):
    data = projected(mapping, unit)
    field = MODEL.condition(data)
    np.testing.assert_allclose(middle_of_the_map(field, PER_KM[unit], tmp_path / "map.tif"), (9, 49.7), atol=0.02)
    points = geopandas.points_from_xy(data.x, data.y)
    np.testing.assert_allclose(field.predict(geopandas.GeoSeries(points, crs=PROJ + unit)).v, data.v)
    for wrong in (PROJ.replace("x_0=500000", "x_0=500") + unit, PROJ.replace("0.9996", "0.9999") + unit):
        with pytest.raises(gx.DataError, match="differs from that of the targets"):
            field.predict(geopandas.GeoSeries(points, crs=wrong))
    with pytest.raises(gx.DataError, match=f"in {unit} in the data, and in US survey foot"):
        field.predict(geopandas.GeoSeries(points, crs=PROJ + "us-ft"))


def test_a_saved_field_keeps_its_false_origin(tmp_path):
    data = projected(IN_KM)
    gx.fit(data, kernel=gx.Exponential(), refine=False).save(tmp_path / "field.nc")
    field = gx.load(tmp_path / "field.nc")
    np.testing.assert_allclose(middle_of_the_map(field, 1, tmp_path / "map.tif"), (9, 49.7), atol=0.02)
    assert field.predict(gx.grid(field, 1)).crs.attrs == IN_KM
    in_true_crs = data.assign_coords(crs=((), 0, pyproj.CRS(PROJ + "km").to_cf()))
    np.testing.assert_allclose(field.model.condition(in_true_crs).predict(data).v, field.predict(data).v)


def test_written_parameters_are_in_degrees_and_in_the_unit_of_the_coordinates():
    data = projected({}).drop_vars("crs").assign_attrs(crs="EPSG:32632")
    assert gx.grid(data, 1).spatial_ref.false_easting == 500
    in_feet = crs.mapping_of(pyproj.CRS(2263))["spatial_ref"].attrs
    assert in_feet["false_easting"] == 984250
    in_grads = crs.mapping_of(pyproj.CRS(27572))["spatial_ref"].attrs
    assert in_grads["standard_parallel"] == pytest.approx(46.8)
    assert in_grads["longitude_of_prime_meridian"] == pytest.approx(2.337229)
    assert pyproj.CRS.from_cf(in_grads).to_epsg() == 27572


CONE = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 25.0,
    "longitude_of_central_meridian": 265.0,
    "latitude_of_projection_origin": 25.0,
}
POLAR = {"grid_mapping_name": "polar_stereographic", "latitude_of_projection_origin": 90.0, "standard_parallel": 70.0}
LCC = "+proj=lcc +lat_1=25 +lon_0=-95 "


@pytest.mark.parametrize(
    ("mapping", "meant"),
    [
        (CONE | {"latitude_of_projection_origin": 40.0}, LCC + "+lat_2=25 +lat_0=40 +datum=WGS84"),
        (CONE | {"semi_major_axis": 6370000.0}, LCC + "+lat_0=25 +R=6370000"),
        (CONE | {"earth_radius": 6371.229}, LCC + "+lat_0=25 +R=6371229"),
        (CONE | {"standard_parallel": np.float32([25])}, LCC + "+lat_0=25 +datum=WGS84"),
        (POLAR | {"longitude_of_projection_origin": -45.0}, "EPSG:3413"),
    ],
)
def test_parameters_that_pyproj_reads_otherwise_than_cf(mapping, meant):
    read, expected = (pyproj.Proj(each)(-80, 60) for each in (crs.as_pyproj(mapping), meant))
    np.testing.assert_allclose(read, expected, atol=0.01)
    crs.check_same_crs(mapping, {"crs_wkt": meant}, False, SIDES)


@pytest.mark.parametrize(("code", "other"), [(3035, 3034), (31467, 31468), (3413, 3995), (2263, 2262), (25832, 23032)])
def test_the_parameters_that_are_written_state_the_crs_without_its_wkt(code, other):
    declared = crs.mapping_of(pyproj.CRS(code))["spatial_ref"].attrs | {"units": crs.axis_unit({"crs": code})}
    del declared["crs_wkt"]
    assert "latitude_of_projection_origin" in declared
    crs.check_same_crs(declared, {"crs_wkt": f"EPSG:{code}"}, False, SIDES)
    with pytest.raises(gx.DataError, match="differs"):
        crs.check_same_crs(declared, {"crs_wkt": f"EPSG:{other}"}, False, SIDES)


@pytest.mark.parametrize("own", ["wgs84: lat lon crs: x y", "crs"])
def test_a_field_takes_the_mapping_of_its_own_coordinates_and_responses(own):
    data = projected(IN_KM).reset_coords("crs")
    other = xr.Dataset({"other": ((), 0, {"grid_mapping": "wgs84"}), "wgs84": ((), 0, pyproj.CRS(4326).to_cf())})
    data = other.merge(data.assign(v=data.v.assign_attrs(grid_mapping=own)))
    field = gx.fit(data, kernel=gx.Exponential(), refine=False)
    assert field.model.coords == ("x", "y")
    assert gx.grid(field, 1).crs.attrs == IN_KM
