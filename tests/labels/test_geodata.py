"""From GeoPandas's points to rioxarray's rasters."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from helpers.cases import Case
from numpy.testing import assert_allclose

import gspsx as gx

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
