"""Grids within an outline, and the probability of passing a threshold."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import gspsx as gx

gpd = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")
pytestmark = pytest.mark.filterwarnings("error::gspsx.DataWarning")

TRIANGLE = pd.DataFrame({"x": [0.0, 4, 0, 1], "y": [0.0, 0, 4, 1], "a": [1.0, 2, 3, 2], "h": [1.0, 3, 2, 5]})


def field_of(data=TRIANGLE, algebra="auto", **options):
    model = gx.Model(gx.Exponential(range=3), 0.5, nugget=0.1, coords=("x", "y"), responses="a", **options)
    return model.condition(data, algebra=algebra)


@pytest.mark.parametrize("transform", [None, "log", 0.5])
def test_a_quantile_is_exceeded_as_often_as_it_says(transform):
    field, target = field_of(transform=transform), pd.DataFrame({"x": [2.0], "y": [3.0]})
    quantiles = field.predict(target, quantiles=[0.2, 0.95]).a_quantile.values.ravel()
    found = field.predict(target, thresholds=[-50, *quantiles])
    assert found.a_above.dims == ("threshold", "site")
    assert_allclose(found.a_above.values.ravel(), [1, 0.8, 0.05])
    assert found.a_above.attrs == {"long_name": "probability that a exceeds the threshold", "units": "1"}
    assert "a_above" in found.a.attrs["ancillary_variables"].split()


def test_thresholds_are_lazy_and_serve_boxes():
    field = field_of()
    targets = gx.grid(field, 1).assign(unused=lambda grid: grid.x * grid.y).chunk(x=2)
    found = field.predict(targets, support=1, thresholds=2)
    assert found.a_above.chunks
    assert_allclose(found.a_above.sel(threshold=2), stats.norm.sf(2, found.a, found.a_std))


@pytest.mark.parametrize("thresholds", [[], np.nan, "high", [[1, 2]]])
def test_bad_thresholds(thresholds):
    with pytest.raises(gx.ModelError, match="thresholds must be"):
        field_of().predict(TRIANGLE, thresholds=thresholds)


@pytest.mark.parametrize("algebra", ["exact", "vecchia"])
def test_cells_outside_are_nan(algebra, tmp_path):
    field = field_of(algebra=algebra, transform="log")
    gx.grid(field, 1, mask="hull").to_netcdf(tmp_path / "grid.nc")
    grid = xr.load_dataset(tmp_path / "grid.nc")
    assert grid.inside.dtype == bool
    assert (grid.inside == (grid.x + grid.y <= 4)).all()
    found, whole = field.predict(grid, thresholds=2), field.predict(gx.grid(field, 1), thresholds=2)
    assert found.a.dims == whole.a.dims
    xr.testing.assert_allclose(found, whole.where(grid.inside))
    lazy = field.predict(grid.chunk(x=2, y=2), thresholds=2)
    assert lazy.a.chunks
    xr.testing.assert_allclose(lazy.compute(), found)
    for result in (field.sample(grid, size=2).a, field.error_covariance(grid), field.predict(grid, support=1).a_std):
        assert (result.notnull() == grid.inside).all()
    corner = grid.sel(x=[4], y=[3, 4])
    assert field.sample(corner).a.isnull().all()
    assert field.predict(corner, average=True).a.isnull().all()


def test_covariates_outside_are_not_read():
    field = field_of(trend=["h"])
    grid = gx.grid(field, 1, mask="hull")
    grid["h"] = xr.where(grid.inside, 2.0, np.inf)
    assert (field.predict(grid).a.notnull() == grid.inside).all()


def test_a_variable_that_is_merely_called_inside_masks_nothing():
    assert field_of().predict(TRIANGLE.assign(inside=False)).a.notnull().all()


def test_the_grid_covers_a_polygon():
    ring = shapely.box(2, -3, 8, 1).difference(shapely.box(3.5, -1.5, 4.5, -0.5))
    for mask in (ring, gpd.GeoSeries([ring]), gpd.GeoDataFrame(geometry=[ring, shapely.box(6, -3, 8, 0)])):
        for coords in (("x", "y"), ("y", "x")):
            grid = gx.grid(TRIANGLE, 1, mask=mask, coords=coords)
            assert list(grid.sizes) == list(gx.grid(TRIANGLE, 1, coords=coords).sizes)
            assert (grid.sizes["x"], grid.sizes["y"], grid.inside.sum()) == (7, 5, 34)
            assert not grid.inside.sel(x=4, y=-1)


def test_masks_cross_the_antimeridian():
    sites = pd.DataFrame({"lon": [178.0, -178, 178, -178], "lat": [0.0, 0, 2, 2]})
    split = shapely.MultiPolygon([shapely.box(178, 0, 180, 2), shapely.box(-180, 0, -178, 2)])
    for mask in ("hull", split, shapely.Polygon(sites.values[[0, 1, 3, 2]])):
        grid = gx.grid(sites, 1, mask=mask, margin=1)
        assert grid.lon.values.tolist() == list(range(177, 184))
        assert grid.inside.sum() == 15


def test_bad_masks():
    for mask, message in (("box", "mask must be"), (shapely.Point(0, 0), "a Point"), (shapely.Polygon(), "empty")):
        with pytest.raises(gx.DataError, match=message):
            gx.grid(TRIANGLE, 1, mask=mask)
    with pytest.raises(gx.DataError, match="No node"):
        gx.grid(TRIANGLE, 1, mask=shapely.box(0.2, 0.2, 0.4, 0.4))
    with pytest.raises(gx.DataError, match="not on one line"):
        gx.grid(TRIANGLE[:2], 1, mask="hull")


def test_the_hull_needs_no_shapely():
    code = (
        "import sys; sys.modules['shapely'] = sys.modules['geopandas'] = None; import gspsx, pandas;"
        "gspsx.grid(pandas.DataFrame({'x': [0, 1, 0], 'y': [0, 0, 1]}), 1, mask='hull')"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
