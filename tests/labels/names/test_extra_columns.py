"""Standard deviations, empty columns, long identifiers and unwritten values beside the responses."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx

X, Y = np.random.default_rng(0).uniform(1, 10, (2, 25))
TABLE = pd.DataFrame({"x": X, "y": Y, "zinc": np.sin(X / 2) + Y / 5})
GAPPY = TABLE.assign(zinc=TABLE.zinc.mask(TABLE.index == 3))
KERNEL = gx.Exponential()
MODEL = gx.Model(gx.Exponential(range=3), 1.0, coords=["x", "y"], responses="zinc")


@pytest.mark.parametrize(("name", "values"), [("zinc_var", X * Y), ("zinc_variance", X * Y), ("notes", np.nan)])
def test_left_out(name, values):
    with pytest.warns(gx.DataWarning, match=f"Left out of the responses: '{name}'"):
        assert gx.fit(TABLE.assign(**{name: values}), kernel=KERNEL).model.responses == ("zinc",)


@pytest.mark.parametrize("contain", [pd.DataFrame, xr.Dataset])
def test_filled_data_can_be_fitted_and_are_not_overwritten(contain):
    filled = gx.fill(contain(GAPPY), kernel=KERNEL)
    with pytest.warns(gx.DataWarning, match="'zinc_std' holds the errors of 'zinc'"):
        assert gx.fit(filled, kernel=KERNEL).model.responses == ("zinc",)
    with pytest.raises(gx.DataError, match="'zinc_std' would be overwritten"), pytest.warns(gx.DataWarning):
        gx.fill(filled, kernel=KERNEL)


def test_a_table_is_filled_beside_its_errors():
    filled = gx.fill(GAPPY.assign(zinc_std=0.01), errors="zinc_std", kernel=KERNEL)
    assert filled.zinc[3] == pytest.approx(TABLE.zinc[3], abs=0.3)


def test_a_geoseries_of_points():
    field = MODEL.condition(TABLE)
    np.testing.assert_allclose(field.predict(geopandas.GeoSeries.from_xy(X, Y)).zinc, TABLE.zinc)


def test_long_identifiers_beside_a_gap(tmp_path):
    ids = [2**53 + 1, None, 2**63 - 1]
    targets = TABLE[:3].assign(well_id=pd.array(ids, dtype="Int64"))
    for given in (targets, targets.set_index("well_id")):
        gx.write(MODEL.condition(TABLE).predict(given), tmp_path / "out.csv")
        assert gx.read_table(tmp_path / "out.csv").well_id.equals(targets.well_id)
    gx.write(targets, tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").well_id.values.tolist() == [str(each or "") for each in ids]


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("chunks", [None, {}])
def test_netcdfs_default_fill_value(tmp_path, dtype, chunks):
    gappy = xr.Dataset(GAPPY.astype({"zinc": dtype})).set_coords(["x", "y"]).expand_dims(day=2)
    gappy.fillna(9.969209968386869e36).to_netcdf(tmp_path / "in.nc", encoding={"zinc": {"_FillValue": None}})
    expected = MODEL.condition(gappy).predict(TABLE).zinc
    with xr.open_dataset(tmp_path / "in.nc", chunks=chunks) as opened:
        np.testing.assert_allclose(MODEL.condition(opened).predict(TABLE).zinc, expected)
        np.testing.assert_allclose(MODEL.condition(opened.load()).predict(TABLE).zinc, expected)
