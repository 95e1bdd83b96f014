"""GeoPandas, rioxarray, the accessor, scikit-learn, pictures and notebook displays."""

import io

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from cases import Case
from matplotlib import pyplot
from numpy.testing import assert_allclose
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gspsx as gx
from gspsx.sklearn import CokrigingRegressor

pyplot.switch_backend("agg")
MODEL, KERNEL = Case().build()[0], {"kernel": gx.Exponential()}


@pytest.fixture(scope="module")
def table():
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (80, 2)), columns=["x", "y"])
    return MODEL.simulate(sites, rng=0).isel(sample=0, drop=True).to_dataframe()


@pytest.fixture(scope="module")
def points(table):
    geometry = geopandas.points_from_xy(5e5 + 100 * table.x, 57e5 + 100 * table.y)
    return geopandas.GeoDataFrame(table[["a", "b"]], geometry=geometry, crs=32631)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_from_points_to_a_geotiff(points, tmp_path):
    gx.fit(points, **KERNEL).save(tmp_path / "field.nc")
    field = gx.load(tmp_path / "field.nc")
    maps = field.predict(gx.grid(field, 100))
    maps.a.rio.to_raster(tmp_path / "a.tif")
    with rioxarray.open_rasterio(tmp_path / "a.tif") as raster:
        assert raster.rio.crs.to_epsg() == 32631
        assert_allclose(raster.sel(band=1, x=maps.x, y=maps.y), maps.a)
        assert_allclose(field.predict(raster).a.sel(y=maps.y), maps.a)
    maps.to_netcdf(tmp_path / "maps.nc")
    maps.to_zarr(tmp_path / "maps.zarr")
    assert xr.load_dataset(tmp_path / "maps.nc", decode_coords="all").a_std.rio.crs.to_epsg() == 32631
    assert "predicted a" in maps.a.plot().colorbar.ax.get_ylabel()
    assert_allclose(field.predict(points[:3]).a, points.a[:3])
    for other in (points.to_crs(4326), points.to_crs(32632), maps.rio.write_crs(3857)):
        with pytest.raises(gx.DataError, match=r"CRS .*UTM zone 31N.* differs"):
            field.predict(other)


def test_geographic_points(points):
    degrees = points.to_crs(4326)
    named = pd.DataFrame({"lat": degrees.geometry.y, "lon": degrees.geometry.x, "a": points.a})
    first, second = gx.fit(degrees, responses="a", **KERNEL), gx.fit(named, coords=("lat", "lon"), **KERNEL)
    assert first.model.geographic
    targets = degrees[:5].set_geometry(degrees[:5].geometry.translate(1e-3))
    assert_allclose(first.predict(targets).a, second.predict(targets).a, atol=1e-3)
    with pytest.raises(gx.DataError, match="must be points"):
        gx.fit(points.set_geometry(points.buffer(1)))


def test_a_grid_crosses_the_date_line():
    found = gx.grid(pd.DataFrame({"lon": [178.5, -179.2], "lat": [88.0, 89.5]}), {"lon": 1, "lat": 0.5}, margin=1)
    assert found.lon.values.tolist() == [177, 178, 179, 180, 181, 182]
    assert found.lat.values[[0, -1]].tolist() == [87, 90]
    with pytest.raises(gx.ModelError, match="spacing in the units"):
        gx.grid(pd.DataFrame({"x": [0, 1e6], "y": [0, 1e6]}), 0.01)


def test_the_accessor_fills_gaps(table):
    truth = MODEL.simulate(table, size=3, rng=1).rename(sample="day").assign(note=("site", ["ok"] * 80))
    data = truth.assign(a=truth.a.where((truth.site + truth.day) % 5 > 0).assign_attrs(units="K"))
    filled, expected = data.gspsx.fill(**KERNEL), data.gspsx.fit(**KERNEL).predict(data)
    assert_allclose([filled.a, filled.a_std], [expected.a, expected.a_std])
    assert (filled.a.attrs, filled.note[0]) == (data.a.attrs, "ok")
    long = data.to_dataframe().reset_index().drop(columns="site").to_xarray()
    assert_allclose(long.gspsx.fill(realization="day", **KERNEL).a, filled.a.to_dataframe().a, atol=1e-6)


def test_the_regressor(table):
    X, y = table[["x", "y"]], table[["a", "b"]]
    assert cross_val_score(make_pipeline(StandardScaler(), CokrigingRegressor(**KERNEL)), X, y, cv=3).mean() > 0.1
    gappy = y.assign(a=y.a.where(y.index % 3 > 0))
    mean, std = CokrigingRegressor(**KERNEL).fit(X, gappy).predict(X + 0.1, return_std=True)
    expected = gx.fit(X.join(gappy), **KERNEL).predict(X + 0.1)
    assert_allclose([mean[:, 0], std[:, 1]], [expected.a, expected.b_std])
    assert CokrigingRegressor(**KERNEL).fit(X.values, y.a.values).predict(X.values[:4]).shape == (4,)


def test_pictures_and_displays_keep_names_as_text(table):
    name = r"<b>$\nope$"
    field = gx.fit(table.rename(columns={"a": name}), **KERNEL)
    for shown in (field, field.model, field.stage1):
        assert "&lt;b&gt;$" in shown._repr_html_()
        assert name not in shown._repr_html_()
    maps, problem = field.predict(gx.grid(field, 1)), gx.LogDetProblem([[1, 0.5], [0.5, 1]], 0.1)
    figures = [
        gx.plot.maps(maps, field),
        gx.plot.maps(field.predict(table), responses=name),
        gx.plot.variogram(field),
        gx.plot.correlation(field),
        gx.plot.cross_validation(field.cross_validate()),
        gx.plot.convergence(gx.compare_solvers(problem, {name: "auto", "broken": "none"})),
    ]
    for figure in figures:
        figure.savefig(io.BytesIO())  # would raise on mathematics that it cannot parse
        assert any("nope" in text.get_text() for text in figure.findobj(pyplot.Text))
    assert_allclose(figures[0].axes[0].collections[0].get_array(), maps.b)
    assert gx.plot.sparsity(field.stage1).axes[0].images[0].get_array().count() == (field.stage1.precision() != 0).sum()
    with pytest.raises(gx.DataError, match="one realization"):
        gx.plot.maps(maps.expand_dims(day=2))
    pyplot.close("all")
