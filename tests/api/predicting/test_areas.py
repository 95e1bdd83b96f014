"""Means over polygons and boxes, and over realizations, with and without a transform."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.surveys import count_model, counted_table
from helpers.tuning import retune
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._kriging.support import Quadrature

gpd = pytest.importorskip("geopandas")
shapely = pytest.importorskip("shapely")

RING = shapely.Point(5, 5).buffer(2.5).difference(shapely.Point(5.5, 5).buffer(1.2))
ISLANDS = shapely.MultiPolygon([shapely.box(0, 0, 2, 1), shapely.Polygon([(7, 7), (10, 7), (7, 10)])])
SHAPES = gpd.GeoSeries([RING, ISLANDS], index=["ring", "islands"])
BOTH = {"responses": ("a", "b"), "gamma": [[0.5, 0.3], [0.3, 1.0]], "nugget": [0.1, 0.2], "transform": {"a": "log"}}


def survey(days=None, sites=25, **options):
    """Return a model, and data drawn from it in a square of side 10."""
    options = {"gamma": 0.5, "nugget": 0.1, "coords": ("x", "y"), "responses": "a", **options}
    model = gx.Model(gx.Exponential(range=4), **options)
    x, y = np.random.default_rng(1).uniform(0, 10, (2, sites))
    data = model.simulate(pd.DataFrame({"x": x, "y": y}), size=days or 1, rng=2)
    return model, data.rename(sample="day") if days else data.isel(sample=0, drop=True)


def field_of(days=None, algebra="auto", **options):
    model, data = survey(days, **options)
    return model.condition(data, algebra=algebra)


def fine_grid(shape, step):
    """Return the centres of the cells within a shape."""
    west, south, east, north = shape.bounds
    x, y = np.meshgrid(np.arange(west + step / 2, east, step), np.arange(south + step / 2, north, step))
    inside = shapely.contains_xy(shape, x, y)
    return pd.DataFrame({"x": x[inside], "y": y[inside]})


def assert_agrees(found, name, draws):
    """Compare with some thousands of simulated means, whose own errors are about 2% of a standard deviation."""
    std = draws.std("sample")
    assert (abs(found.get(f"{name}_mean", found[name]) - draws.mean("sample")) < 0.08 * std).all()
    assert_allclose(found[f"{name}_std"], std, rtol=0.06)
    assert_allclose((draws < found[name]).mean("sample"), 0.5, atol=0.035)
    assert_allclose((draws < found[f"{name}_quantile"].squeeze("quantile")).mean("sample"), 0.9, atol=0.025)
    above = (draws > found.threshold.item()).mean("sample")
    assert_allclose(found[f"{name}_above"].squeeze("threshold"), above, atol=0.035)


@pytest.mark.parametrize("algebra", ["exact", "vecchia"])
def test_polygons_agree_with_samples_on_a_fine_grid(algebra):
    field = field_of(algebra=algebra, trend="linear", **BOTH)
    found = field.predict(SHAPES, quantiles=0.9, thresholds=1.0)
    for label, shape in SHAPES.items():
        draws = field.sample(fine_grid(shape, 0.1 if label == "islands" else 0.125), size=4000, rng=3).mean("site")
        for name in "ab":
            assert_agrees(found.sel(site=label), name, draws[name])


@pytest.mark.parametrize("transform", [None, "log"])
def test_polygons_on_the_sphere_cross_the_antimeridian(transform):
    options = {"coords": ("lat", "lon"), "responses": "a", "geographic": True, "trend": "linear"}
    model = gx.Model(gx.Exponential(range=1500), 0.3, nugget=0.05, transform=transform, **options)
    lon, lat = np.random.default_rng(0).uniform([160, 45], [205, 85], (30, 2)).T
    field = model.condition(model.simulate(pd.DataFrame({"lon": lon, "lat": lat}), rng=1).isel(sample=0, drop=True))
    spellings = [
        shapely.box(170, 50, 195, 80),
        shapely.Polygon([(170, 50), (-165, 50), (-165, 80), (170, 80)]),
        shapely.MultiPolygon([shapely.box(170, 50, 180, 80), shapely.box(-180, 50, -165, 80)]),
    ]
    found = field.predict(gpd.GeoSeries(spellings, crs=4326), quantiles=0.9, thresholds=1.0)
    cells = fine_grid(spellings[0], 1.0).rename(columns={"x": "lon", "y": "lat"})
    areas = xr.DataArray(np.cos(np.radians(cells.lat.values)), dims="site")
    draws = field.sample(cells, size=4000, rng=2).a.weighted(areas).mean("site")
    for site in range(3):
        assert_agrees(found.isel(site=site), "a", draws)


def test_a_linear_trend_is_averaged_over_a_polar_cap():
    options = {"coords": ("lon", "lat"), "responses": "a", "geographic": True, "trend": "linear"}
    lon, lat = np.random.default_rng(0).uniform([0, 30], [90, 80], (20, 2)).T
    data = pd.DataFrame({"lon": lon, "lat": lat, "a": lat + lon})
    field = gx.Model(gx.Exponential(range=8000), 1.0, **options).condition(data)
    cap = shapely.box(-180, 60, 180, 90)
    cells = fine_grid(cap, 1.0).rename(columns={"x": "lon", "y": "lat"})
    expected = np.average(field.predict(cells).a, weights=np.cos(np.radians(cells.lat)))
    assert_allclose(field.predict(gpd.GeoSeries([cap])).a, expected, rtol=2e-3)
    with pytest.raises(gx.DataError, match=r"row 0 reaches more than"):
        field.predict(gpd.GeoSeries([shapely.box(-180, -30, 180, 90)]))


@pytest.mark.parametrize("coords", [("x", "y"), ("y", "x")])
def test_a_rectangle_is_a_box(coords):
    field = field_of(3, coords=coords, trend="linear", **BOTH)
    box = field.predict(pd.DataFrame({"x": [4.0], "y": [6.5]}), support={"x": 4, "y": 1}, thresholds=1)
    rectangle = shapely.box(2, 6, 6, 7)
    chipped = rectangle.difference(shapely.Point(2, 6).buffer(0.01))  # takes the general rule
    found = field.predict(gpd.GeoSeries([rectangle, chipped]), thresholds=1)
    xr.testing.assert_allclose(found.isel(site=[0]), box)
    for name in ("a_mean", "a_std", "b_std"):
        assert_allclose(found[name][:, 1], box[name][:, 0], rtol=0.04)


def test_tiny_and_thin_polygons():
    field = field_of()
    line = shapely.LineString([(0, 0), (5, 9), (10, 1)])
    found = field.predict(gpd.GeoSeries([shapely.Point(3, 4).buffer(1e-7), line.buffer(1e-4)]))
    point = field.predict(pd.DataFrame({"x": [3.0], "y": [4.0]}), filter_nugget=True)
    assert_allclose([found.a[0], found.a_std[0]], [point.a[0], point.a_std[0]], rtol=1e-5)
    along = shapely.get_coordinates(line.interpolate((np.arange(300) + 0.5) / 300, normalized=True))
    draws = field.sample(pd.DataFrame(along, columns=["x", "y"]), size=5000, filter_nugget=True, rng=0).a.mean("site")
    assert_allclose(found.a[1], draws.mean(), atol=0.05 * draws.std().item())
    assert_allclose(found.a_std[1], draws.std(), rtol=0.04)


@pytest.mark.parametrize("transform", ["log", 0.5])
@pytest.mark.parametrize("support", [None, 2.0])
def test_averages_over_realizations_under_a_transform(transform, support):
    lasting = gx.Model(gx.Exponential(range=6), 0.1, nugget=0.03, coords=("x", "y"), responses="a")
    model, data = survey(4, transform=transform, persistent=lasting)
    field = model.condition(data.assign(a=data.a + 0.01))
    centre = pd.DataFrame({"x": [3.0], "y": [4.0]})
    found = field.predict(centre, average=True, support=support, quantiles=0.9, thresholds=1.0)
    cells = centre if support is None else fine_grid(shapely.box(2, 3, 4, 5), 0.1)
    assert_agrees(found.isel(site=0), "a", field.sample(cells, size=5000, rng=0).a.mean(["site", "day"]))
    assert_allclose(found.a_mean, field.predict(cells).a_mean.mean(), rtol=1e-12 if support is None else 0.01)


def test_the_mean_of_one_skewed_value_is_that_value():
    field = field_of(gamma=3.0, transform="log")
    targets = pd.DataFrame({"x": [3.0, 12.0, field.data.x.item(0)], "y": [4.0, 9.0, field.data.y.item(0)]})
    options = {"quantiles": [0.1, 0.9], "thresholds": 2.0}
    xr.testing.assert_allclose(
        field.predict(targets, average=True, **options), field.predict(targets, **options), rtol=5e-3, atol=1e-3
    )


def test_simulated_means_repeat_and_leave_other_responses_exact(monkeypatch):
    model, data = survey(3, **BOTH)
    field = model.condition(data)
    found = field.predict(SHAPES, average=True)
    xr.testing.assert_identical(field.predict(SHAPES[::-1], average=True).sel(site=found.site), found)
    xr.testing.assert_allclose(model.condition(data.chunk(day=1)).predict(SHAPES, average=True), found)
    covariance = field.error_covariance(SHAPES, average=True)
    assert_allclose(covariance.sel(response="b", response_2="b"), found.b_std**2)
    retune(monkeypatch, Quadrature, drawn_at_once=200_000)
    xr.testing.assert_allclose(model.condition(data).predict(SHAPES, average=True), found, rtol=0.05)


def test_a_realization_without_values_is_left_out():
    model, data = survey(3, transform="log")
    gappy = model.condition(data.where(data.day != 1))
    with pytest.warns(gx.DataWarning, match="It is NaN there"):
        each = gappy.predict(SHAPES)
    with pytest.warns(gx.DataWarning, match="left out of the average"):
        mean = gappy.predict(SHAPES, average=True)
    assert each.a_std.isnull().all("site").values.tolist() == [False, True, False]
    assert_allclose(mean.a_mean, each.a_mean.mean("day"))
    assert_allclose(mean.a_std, np.sqrt((each.a_std**2).sum("day")) / 2, rtol=0.06)


@pytest.mark.parametrize("average", [False, True])
def test_polygons_are_lazy_on_chunked_data(average):
    model, data = survey(4)
    lazy = model.condition(data.chunk(day=2)).predict(SHAPES, average=average, thresholds=0)
    assert lazy.a_above.chunks
    xr.testing.assert_allclose(lazy.compute(), model.condition(data).predict(SHAPES, average=average, thresholds=0))


def test_a_table_gives_labels_and_covariates(tmp_path):
    model, data = survey(trend=["height"])
    field = model.condition(data.assign(height=data.x + data.y))
    columns = {"height": [2.0, np.nan], "name": ["O", "I"], "a": [1, 2], "x": [-1, -1], "parts": [[1], [2, 3]]}
    table = gpd.GeoDataFrame(columns, geometry=list(SHAPES), index=SHAPES.index).assign(middle=SHAPES.centroid)
    with pytest.warns(gx.DataWarning, match="1 target"):
        found = field.predict(table)
    assert set(found.coords) == {"site", "x", "y", "height", "name"}
    assert found.site.values.tolist() == ["ring", "islands"]
    assert_allclose(found.x, SHAPES.centroid.x)
    expected = field.predict(fine_grid(RING, 0.05).assign(height=2.0)).a.mean()
    assert_allclose(found.a, [expected, np.nan], atol=3e-3)
    found.to_netcdf(tmp_path / "means.nc")


def test_the_crs_is_checked():
    model, data = survey()
    points = gpd.GeoDataFrame({"a": data.a.values}, geometry=gpd.points_from_xy(data.x, data.y), crs=32631)
    field = model.condition(points)
    assert field.predict(SHAPES.set_crs(32631)).a.encoding["grid_mapping"] == "spatial_ref"
    with pytest.raises(gx.DataError, match=r"CRS .* differs"):
        field.predict(SHAPES.set_crs(32632))
    with pytest.raises(gx.DataError, match="Reproject"):
        field_of(geographic=("x", "y")).predict(SHAPES.set_crs(32632))


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        (None, "missing or empty"),
        (shapely.Polygon(), "missing or empty"),
        (shapely.Point(1, 1), "a Point"),
        (shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "not valid: Self-intersection"),
    ],
)
def test_a_bad_geometry_is_named(shape, message):
    with pytest.raises(gx.DataError, match=f"row 'bad' is {message}"):
        field_of().predict(gpd.GeoSeries([RING, shape], index=["good", "bad"]))


def test_what_polygons_cannot_do():
    with pytest.raises(gx.DataError, match="exactly two coordinates"):
        field_of(coords="x").predict(SHAPES)
    with pytest.raises(gx.ModelError, match="its own support"):
        field_of().predict(SHAPES, support=1)
    with pytest.warns(gx.DataWarning, match="row 0 spans more correlation lengths"):
        field_of().predict(gpd.GeoSeries([shapely.Point(0, 0).buffer(200)]))


@pytest.mark.parametrize("kind", ["measured", "poisson", "binomial"])
@pytest.mark.parametrize("filter_nugget", [False, True])
def test_draws_over_polygons_agree_with_predictions(kind, filter_nugget):
    field = field_of(**BOTH) if kind == "measured" else count_model(kind, nugget=0.5).condition(counted_table(kind))
    shapes = SHAPES.scale(0.3, 0.3)
    found = field.predict(shapes, quantiles=0.9, filter_nugget=filter_nugget)
    draws = field.sample(shapes, size=3000, filter_nugget=filter_nugget, rng=1)
    assert list(draws.site.values) == ["ring", "islands"]
    for name in field.model.responses:
        error = found.get(f"{name}_mean", found[name]) - draws[name].mean("sample")
        assert (abs(error) < 0.06 * found[f"{name}_std"]).all()
        assert_allclose(draws[name].std("sample"), found[f"{name}_std"], rtol=0.06)
        assert_allclose((draws[name] < found[f"{name}_quantile"]).mean("sample"), 0.9, atol=0.025)


def test_draws_over_polygons_are_joint_and_come_in_batches(monkeypatch):
    retune(monkeypatch, Quadrature, drawn_at_once=20_000)
    field = field_of(days=2, trend="linear", transform="log")
    parts = gpd.GeoSeries([shapely.box(2, 2, 3, 4), shapely.box(3, 2, 4, 4), shapely.box(2, 2, 4, 4)])
    draws = field.sample(parts, size=500, rng=0).a
    assert draws.dims == ("sample", "day", "site")
    assert len(np.unique(draws)) == draws.size
    assert (draws[..., 2] - draws[..., :2].mean("site")).std() < 0.15 * draws[..., 2].std("sample").min()


def test_a_polygon_without_its_covariate_has_no_draws():
    model, data = survey(trend=["height"])
    plots = gpd.GeoDataFrame({"height": [np.nan, 2.0]}, geometry=list(SHAPES.scale(0.3, 0.3)))
    with pytest.warns(gx.DataWarning, match="lack a value"):
        draws = model.condition(data.assign(height=data.x)).sample(plots, size=2, rng=0).a
    assert draws.isnull().values.tolist() == [[True, False]] * 2
