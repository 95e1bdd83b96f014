"""Values, attributes and grids that a format cannot take as they are."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_array_equal

import gspsx as gx

ROW = xr.Dataset({"v": (("y", "x"), [[1.0, 2.0, 3.0]])}, {"y": [5.0], "x": [10.0, 20.0, 30.0]})


def through_netcdf(result, folder):
    gx.write(result, folder / "out.nc")
    return xr.load_dataset(folder / "out.nc", decode_timedelta=True)


def test_objects_become_numbers_where_they_fit(tmp_path):
    hours = [pd.Timedelta(hours=1), None]
    back = through_netcdf(pd.DataFrame({"n": [1, 2], "long": [1, 10**30], "lag": hours}, dtype=object), tmp_path)
    assert (back.n.dtype.kind, back.n.values.tolist()) == ("i", [1, 2])
    assert back.long.values.tolist() == ["1", str(10**30)]
    assert_array_equal(back.lag, pd.to_timedelta(hours))


def test_attributes_become_text_or_numbers(tmp_path):
    attrs = {"halves": np.array([0.5, 1.5], "f2"), "words": ("a", "b"), "mixed": [True, 2.5], "by_pair": {(1, 2): 3}}
    back = through_netcdf(ROW.assign_attrs(attrs), tmp_path).attrs
    del back["Conventions"], back["title"], back["history"]
    np.testing.assert_equal(
        back, {"halves": [0.5, 1.5], "words": ["a", "b"], "mixed": [1, 2.5], "by_pair": "{(1, 2): 3}"}
    )


def test_cell_methods_follow_a_renamed_dimension(tmp_path):
    result = xr.Dataset({"v": ("m/s", [1.0], {"cell_methods": "m/s: mean area: sum"})})
    assert through_netcdf(result, tmp_path).v.cell_methods == "m_per_s: mean area: sum"


def test_levels_that_look_alike_get_columns_of_their_own(tmp_path):
    result = xr.Dataset({"v": ("quantile", [1, 2]), "v_0.5": 3}, {"quantile": [0.5, 0.5000001]})
    gx.write(result, tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").to_dict("records") == [{"v_0.5": 3, "v_0.5_": 1, "v_0.5000001": 2}]


def test_bytes_and_numpy_dates_in_cells(tmp_path):
    table = pd.DataFrame({"code": [b"=1"], "day": [np.datetime64("2020-02-03")]}, dtype=object)
    gx.write(table, tmp_path / "out.csv")
    assert pd.read_csv(tmp_path / "out.csv").code.tolist() == ["'=1"]
    gx.write(table, tmp_path / "out.xlsx")
    assert list(openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)[1] == ("=1", pd.Timestamp("2020-02-03"))


def test_a_raster_of_one_row_has_square_cells_and_no_text(tmp_path):
    with pytest.warns(gx.DataWarning, match="lacks 'label'"):
        gx.write(ROW.assign(label=ROW.v.astype(str)), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as raster:
        assert (tuple(raster.bounds), raster.read().tolist()) == ((5, 0, 35, 10), [[[1, 2, 3]]])


@pytest.mark.parametrize(
    ("result", "name", "message"),
    [
        (ROW * 1j, "out.nc", "'v' holds complex numbers"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "out.nc", "more than one 'a'"),
        (ROW.drop_vars("v"), "out.tif", "has 0 maps"),
        (ROW.assign_coords(x=[10, 20, np.nan]), "out.tif", "'x' is not evenly spaced"),
        (ROW.assign_attrs(crs="local grid"), "out.tif", "CRS cannot be read"),
    ],
)
def test_what_a_format_cannot_hold_is_named(tmp_path, result, name, message):
    with pytest.raises(gx.DataError, match=message):
        gx.write(result, tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(FileNotFoundError, match="its folder does not exist"):
        gx.write(ROW, tmp_path / "absent" / "out.nc")
