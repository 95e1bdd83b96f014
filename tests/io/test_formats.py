"""Files that the command line must refuse to read or to write."""

import pytest
import xarray as xr

import gspsx as gx
from gspsx._io import formats


def test_netcdf_that_cannot_serve_as_data(tmp_path):
    path = tmp_path / "in.nc"
    xr.Dataset({"v": ("x", [1.0, 2.0])}).to_netcdf(path)
    assert formats.read(path, None, {"sheet": None}).v.values.tolist() == [1, 2]
    with pytest.raises(gx.DataError, match="'sheet' only applies to tables"):
        formats.read(path, None, {"sheet": "first"})
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(gx.DataError, match="cut off or damaged"):
        formats.read(path, None, {})


def test_a_saved_model_is_no_data(tmp_path):
    gx.Model(gx.Exponential(range=3), 1.0, coords=("x", "y"), responses="v").save(tmp_path / "model.nc")
    with pytest.raises(gx.DataError, match="is a saved model"):
        formats.read(tmp_path / "model.nc", None, {})


def test_a_file_without_shapes_is_named(tmp_path):
    (tmp_path / "none.geojson").write_text('{"type": "FeatureCollection", "features": []}')
    with pytest.raises(gx.DataError, match=r"none\.geojson holds no shapes"):
        formats.read_shapes(tmp_path / "none.geojson")


def test_an_output_folder_may_not_hold_an_input(tmp_path):
    with pytest.raises(gx.DataError, match="holds an input"):
        formats.check_output(tmp_path, [tmp_path / "values.csv"])
