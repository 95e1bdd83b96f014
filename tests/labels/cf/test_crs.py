"""Reference systems, however a dataset declares them."""

import geopandas
import pyproj
import pytest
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
