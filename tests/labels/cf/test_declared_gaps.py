"""Fill values, valid ranges and packing count wherever values come in, and a field keeps the values that it read."""

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from xarray.backends.netCDF4_ import NetCDF4ArrayWrapper

import gspsx as gx
from gspsx._labels.convert import as_dataset

NAN = np.nan
DEFAULT_FILL = 9.969209968386869e36
MODEL = gx.Model(gx.Exponential(range=3), 1.0, nugget=0.1, coords=("x", "y"), responses="v")
CASES = [
    ("f4", [1, -9999.9, 3], {"_FillValue": -9999.9}, [1, NAN, 3]),
    ("i2", [1, -1, -2], {"missing_value": [-1, -2]}, [1, NAN, NAN]),
    ("f8", [1, -99, 3], {"missing_value": "-99"}, [1, NAN, 3]),
    ("f4", [1, -99, 30], {"missing_value": "-99.f", "valid_range": "-100.f, 10.f"}, [1, NAN, NAN]),
    ("u1", [0, 2, 3], {"nodata": 0}, [NAN, 2, 3]),
    ("f4", [0.1, 0.2, -1], {"valid_min": 0, "valid_max": 0.1}, [0.1, NAN, NAN]),
    ("i2", [0, 100, 101], {"scale_factor": 0.1, "add_offset": 5.0, "valid_range": [0, 100]}, [5, 15, NAN]),
    ("i2", [0, 100, 101], {"scale_factor": -0.1, "valid_max": 100}, [0, -10, NAN]),
    ("i2", [0, 100, 101], {"scale_factor": 0.1, "add_offset": 5.0, "valid_range": [5.0, 15.0]}, [5, 15, NAN]),
    (">f4", [1, -99, 30], {"_FillValue": -99, "valid_max": 10}, [1, NAN, NAN]),
    ("i2", [1, -1, 3], {"missing_value": "none", "nodata": -1}, [1, NAN, 3]),
    ("i1", [-56, -1, -2], {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_max": np.int8(-6)}, [200, NAN, NAN]),
]


@pytest.mark.parametrize(("dtype", "stored", "attrs", "expected"), CASES)
@pytest.mark.parametrize("form", ["series", "grid", "dask", "stacked", "decoded by xarray"])
@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
def test_declared_gaps_are_nan(dtype, stored, attrs, expected, form):
    data = xr.Dataset({"v": ("site", np.array(stored, dtype), attrs)})
    if form == "grid":
        data = data.expand_dims("time")
    elif form == "dask":
        data = data.chunk(2)
    elif form == "stacked":
        data = data.v.expand_dims(variable=["v"])
    elif form == "decoded by xarray" and not isinstance(attrs.get("missing_value"), str) and dtype != "f4":
        data = xr.decode_cf(data)
    before = data.copy(deep=True)
    read = as_dataset(data)
    assert (read.v.chunks is not None) == (form == "dask")
    np.testing.assert_allclose(read.v.values.ravel(), expected, rtol=1e-6)
    assert not read.v.attrs
    assert as_dataset(read).identical(read)
    assert data.identical(before)


def grid():
    y, x = np.mgrid[:5, :6]
    return xr.Dataset({"v": (("y", "x"), 100 + 10 * x + y**2)}, {"y": np.arange(5.0), "x": np.arange(6.0)})


def test_a_filled_grid_carries_no_false_attribute(tmp_path):
    data = grid().astype("i2")
    expected = gx.fill(data.where(data.v != 124) * 0.5, kernel=gx.Exponential())
    data.v.attrs = {"_FillValue": 124, "scale_factor": 0.5, "actual_range": [50, 83], "valid_max": 200, "units": "m"}
    for filled in (gx.fill(data, kernel=gx.Exponential()).v, gx.fill(data.v, kernel=gx.Exponential())):
        assert filled.attrs == {"units": "m"}
        filled.to_netcdf(tmp_path / "filled.nc")
        np.testing.assert_allclose(xr.load_dataarray(tmp_path / "filled.nc"), expected.v)
    assert MODEL.condition(data).data.v.attrs == {"units": "m"}


def test_gaps_count_in_coordinates_and_in_targets():
    data = grid().assign(c=lambda data: data.v**0.5)
    field = gx.Model(gx.Exponential(range=3), 1.0, coords=("x", "y"), responses="v", trend=["c"]).condition(data)
    targets = pd.DataFrame({"x": [1.5, 2.5], "y": [1.0, 2.0], "c": [11.0, -1.0]}).to_xarray()
    targets.c.attrs["missing_value"] = -1
    with pytest.warns(gx.DataWarning, match="lack a value"):
        assert field.predict(targets).v.isnull().values.tolist() == [False, True]
    targets.x.attrs["_FillValue"] = 1.5
    with pytest.raises(gx.DataError, match="'x' is NaN"):
        field.predict(targets)


@pytest.mark.parametrize("chunks", [None, 2])
def test_an_open_file_is_read_only_where_it_is_used(tmp_path, monkeypatch, chunks):
    stored = grid().v.values
    packed = {"scale_factor": 0.5, "valid_max": 150, "missing_value": np.int16(111)}
    unwritten = np.where(stored == 111, DEFAULT_FILL, stored).astype("f4")
    data = xr.Dataset({"packed": (("y", "x"), stored.astype("i2"), packed), "unwritten": (("y", "x"), unwritten)})
    data.to_netcdf(tmp_path / "in.nc")

    sizes_read = []
    read_from_file = NetCDF4ArrayWrapper.__getitem__

    def counted(array, key):
        values = read_from_file(array, key)
        sizes_read.append(values.size)
        return values

    monkeypatch.setattr(NetCDF4ArrayWrapper, "__getitem__", counted)
    with xr.open_dataset(tmp_path / "in.nc", chunks=chunks) as opened:
        read = as_dataset(opened)
        assert max(sizes_read, default=0) <= 1
        np.testing.assert_equal(read.packed[1].values, [50.5, NAN, 60.5, 65.5, 70.5, NAN])
        np.testing.assert_equal(read.unwritten[1].values, [101, NAN, 121, 131, 141, 151])
        assert max(sizes_read) <= stored.shape[1]
        assert (read.packed.chunks is None) == (read.unwritten.chunks is None) == (chunks is None)


@pytest.mark.parametrize("dtype", ["f4", ">f4", "f8"])
def test_the_default_fill_value_needs_no_attribute(dtype):
    values = np.array([[1, DEFAULT_FILL], [3, 4]], dtype)
    data = xr.Dataset({"unwritten": (("y", "x"), values, {"units": "m"}), "whole": (("y", "x"), np.ones((2, 2)))})
    read = as_dataset(data)
    np.testing.assert_equal(read.unwritten.values, [[1, NAN], [3, 4]])
    assert read.unwritten.attrs == {"units": "m"}
    assert np.shares_memory(read.whole.values, data.whole.values)


def test_a_range_that_holds_no_value_is_named():
    data = grid()
    data.v.attrs["valid_range"] = [7500, 65535]
    with pytest.warns(gx.DataWarning, match="valid range"), pytest.raises(gx.DataError):
        MODEL.condition(data)


def test_a_field_keeps_the_values_of_an_open_file(tmp_path):
    path = tmp_path / "in.nc"
    grid().to_netcdf(path)
    with xr.open_dataset(path, cache=False) as opened:
        fields = [MODEL.condition(opened), gx.fit(opened, kernel=gx.Exponential(), refine=False)]
    (grid() + 1000).to_netcdf(path)
    for field in fields:
        np.testing.assert_array_equal(field.data.v, grid().v)
    assert MODEL.condition(grid().chunk()).data.v.chunks is not None


@pytest.mark.parametrize(
    "attrs", [{"valid_range": "0 to 9"}, {"valid_max": "N/A"}, {"valid_range": [9.0, 0.0]}, {"valid_range": 9.0}]
)
def test_a_range_that_cannot_be_read_is_named_and_not_applied(attrs):
    data = xr.Dataset({"v": ("site", [1.0, -99, 30], {"_FillValue": -99, **attrs})})
    with pytest.warns(gx.DataWarning, match="'v'.*no value counts as outside"):
        np.testing.assert_equal(as_dataset(data).v.values, [1, NAN, 30])


def test_wrapped_longitudes_outlive_their_range():
    values, attrs = [-5.0, 5, -999], {"valid_range": [0.0, 360.0]}
    read = as_dataset(xr.Dataset({"lon": ("site", values, attrs), "heading": ("site", values, attrs)}))
    np.testing.assert_equal(read.lon.values, [-5, 5, NAN])
    np.testing.assert_equal(read.heading.values, [NAN, 5, NAN])


def test_the_regressor_reads_declared_gaps_and_names_of_degrees():
    from gspsx.sklearn import CokrigingRegressor

    sites = pd.DataFrame(np.random.default_rng(0).uniform(50, 60, (25, 2)), columns=["lon", "lat"])
    values = np.sin(sites.lon / 2).mask(sites.index < 3)
    regressor = CokrigingRegressor(gx.Exponential(), geographic=True)
    expected = regressor.fit(sites, values).predict(sites + 0.1)
    coded, swapped = xr.DataArray(values.fillna(-1).values, attrs={"_FillValue": -1}), sites[["lat", "lon"]]
    np.testing.assert_allclose(regressor.fit(swapped, coded).predict(swapped + 0.1), expected)


def unwritten_file(path, dtype, **attrs):
    """Write 10, 20 and 30 with the NetCDF library, and leave one cell unwritten."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("y", 2)
        file.createDimension("x", 2)
        variable = file.createVariable("v", dtype, ("y", "x"))
        variable[0], variable[1, 0] = [10, 20], 30
        variable.setncatts(attrs)
    return path


@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "u4", "i8", "u8"])
@pytest.mark.parametrize("attrs", [{}, {"scale_factor": np.float32(0.1), "add_offset": 5.0}, {"missing_value": 7}])
@pytest.mark.parametrize("options", [{}, {"chunks": 1}, {"mask_and_scale": False}, None])
def test_integers_that_were_never_written_are_missing(dtype, attrs, options, tmp_path):
    with xr.open_dataset(unwritten_file(tmp_path / "in.nc", dtype, **attrs), **(options or {})) as opened:
        data = opened.load() if options is None else opened
        with pytest.warns(gx.DataWarning, match="'v' is missing where it is stored as .* never written"):
            values = as_dataset(data).v.values
    expected = np.array([[10, 20], [30, NAN]]) * attrs.get("scale_factor", 1) + attrs.get("add_offset", 0)
    np.testing.assert_allclose(values, expected, rtol=1e-6)


def test_unwritten_floats_are_missing_once_xarray_has_scaled_them(tmp_path):
    data = xr.load_dataset(unwritten_file(tmp_path / "in.nc", "f4", scale_factor=np.float32(0.1)))
    np.testing.assert_allclose(as_dataset(data).v, [[1, 2], [3, NAN]], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "dtype", "value", "attrs"),
    [
        ("v", "i1", -127, {}),
        ("v", "u1", 255, {}),
        ("v", "i4", -32767, {}),
        ("v", "i2", -32767, {"_FillValue": -32768}),
        ("v", "u2", 65535, {"valid_range": [0, 65535]}),
        ("v", "u2", 65535, {"flag_masks": [1, 2]}),
        ("station_id", "u2", 65535, {}),
    ],
)
def test_where_a_default_fill_value_is_a_value(name, dtype, value, attrs):
    data = xr.Dataset({name: ("site", np.array([1, value], dtype), attrs)})
    for form in (data, data.chunk(1)):
        assert as_dataset(form)[name].values.tolist() == [1, value]


@pytest.mark.filterwarnings("ignore:.*(never written|lack a value)")
def test_unwritten_integers_count_in_every_role():
    data = grid().assign(c=lambda data: data.v % 7).astype("i2")
    gappy = data.assign(v=data.v.where(data.v != 124, -32767))
    model = gx.Model(gx.Exponential(range=3), 1.0, coords=("x", "y"), responses="v", trend=["c"])
    expected = model.condition(data.assign(v=data.v.where(data.v != 124))).predict(data).v
    for form in (gappy, gappy.chunk(), gappy.to_dataframe().reset_index()):
        np.testing.assert_allclose(model.condition(form).predict(data).v, expected)
    assert gx.fill(gappy.v, kernel=gx.Exponential())[2, 2].item() == pytest.approx(124, abs=2)

    targets = pd.DataFrame({"x": [1, 2], "y": [1, 2], "c": [3, -32767]}, dtype="i2")
    assert model.condition(data).predict(targets).v.isnull().values.tolist() == [False, True]
    with pytest.raises(gx.DataError, match="'x' is NaN"):
        model.condition(data).predict(targets.assign(x=targets.c))
