"""A fitted model keeps its units and its CRS, and a data set's own declarations must agree."""

import json

import geopandas
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gspsx as gx

pytestmark = pytest.mark.filterwarnings("error::gspsx.DataWarning")
X, Y = np.random.default_rng(0).uniform(1, 10, (2, 25))
V = np.sin(X / 2) + Y / 5
KERNEL = gx.Exponential()
AWAY = 0.3  # from the sites, at which every model gives back the data


def dataset(x="m", y=None, v="K", crs="EPSG:32632"):
    coords = {"x": ("s", X, {"units": x}), "y": ("s", Y, {"units": y or x})}
    return xr.Dataset({"v": ("s", V, {"units": v})}, coords, {"crs": crs})


def table(crs=None, names=("x", "y", "v")):
    result = pd.DataFrame(dict(zip(names, (X, Y, V), strict=True)))
    result.attrs = {} if crs is None else {"crs": crs}
    return result


def points(crs):
    return geopandas.GeoDataFrame({"v": V}, geometry=geopandas.points_from_xy(X, Y), crs=crs)


@pytest.fixture(scope="module")
def field():
    return gx.fit(dataset(), kernel=KERNEL)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (dataset("ft"), "'x' is in m in the fitted model, and in ft"),
        (table(names=("x (ft)", "y (ft)", "v")), "'x' is in m in the fitted model, and in ft"),
        (dataset(crs="EPSG:32633"), "CRS of the fitted model"),
        (points("EPSG:32633"), "CRS of the fitted model"),
    ],
)
def test_other_coordinates_are_refused(field, other, message, tmp_path):
    field.model.save(tmp_path / "model.nc")
    for model in (field.model, gx.load(tmp_path / "model.nc")):
        for method in (model.condition, model.log_likelihood, model.simulate):
            with pytest.raises(gx.DataError, match=message):
                method(other)


def test_a_response_in_another_unit_is_refused(field):
    with pytest.raises(gx.DataError, match="response 'v' is in K in the fitted model, and in degF"):
        field.model.condition(dataset(v="degF"))


def test_what_changes_no_result_passes(field):
    targets = table()[["x", "y"]] + AWAY
    for same in (dataset("metres"), dataset(v="degC"), table(), points("EPSG:32632"), dataset().chunk()):
        np.testing.assert_allclose(field.model.condition(same).predict(targets).v, field.predict(targets).v)


def test_a_covariate_may_change_its_unit():
    fitted = gx.fit(dataset().assign(h=("s", X * Y, {"units": "m"})), trend=["h"], kernel=KERNEL)
    in_feet = dataset().assign(h=("s", X * Y / 0.3048, {"units": "ft"}))
    feet, metres = (data[["h"]].assign_coords(x=data.x + AWAY) for data in (in_feet, fitted.data))
    np.testing.assert_allclose(fitted.model.condition(in_feet).predict(feet).v, fitted.predict(metres).v)


def test_a_file_without_units_accepts_any(field, tmp_path):
    field.model.save(tmp_path / "model.nc")
    file = xr.load_dataset(tmp_path / "model.nc")
    manifest = json.loads(file.gspsx_manifest.item())
    del manifest["specification"]["declared"]
    file.assign(gspsx_manifest=json.dumps(manifest)).to_netcdf(tmp_path / "bare.nc")
    assert gx.load(tmp_path / "bare.nc").log_likelihood(dataset("ft")) == pytest.approx(field.log_likelihood)


def test_axes_in_two_units():
    with pytest.warns(gx.DataWarning, match="'x' is in m, and 'y' is in km"):
        gx.fit(dataset("m", "km"), kernel=KERNEL)
    gx.fit(dataset("m", "days"), kernel=KERNEL)


def test_a_tables_crs_attribute(field):
    with pytest.raises(gx.DataError, match="CRS"):
        field.predict(table(32633))
    with pytest.raises(gx.DataError, match="CRS"):
        gx.fit(table("EPSG:32633"), kernel=KERNEL).predict(points("EPSG:32632"))
    records = pd.concat([table().assign(station=range(25), year=year) for year in (2001, 2002)])
    records.attrs["crs"] = "EPSG:32633"
    with pytest.raises(gx.DataError, match="CRS"):
        field.model.condition(gx.join_sites(records))


def test_another_prime_meridian():
    plain, paris = table(names=("lon", "lat", "v")), points("EPSG:4807")
    with pytest.raises(gx.DataError, match="prime meridian"):
        gx.fit(plain, kernel=KERNEL).predict(paris)
    fitted = gx.fit(paris, kernel=KERNEL)
    with pytest.raises(gx.DataError, match="prime meridian"):
        fitted.predict(plain)
    node = fitted.predict(gx.grid(fitted, 0.9)).v.sel(x=4.5, y=4.5, method="nearest")
    in_grads = geopandas.GeoSeries.from_xy([5.0], [5.0], crs="EPSG:4807")
    assert node.item() == pytest.approx(fitted.predict(in_grads).v.item())
