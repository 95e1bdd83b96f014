"""Covariates from stacks of grids: at the sites for a fit, and as the targets of a prediction."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.stacks import CELL, QUICK, samples_on, small_stack, truth_of, write_geotiff

import gspsx as gx
from gspsx._io.stacks import offered_in
from gspsx._labels.containers import CLASSES
from gspsx._labels.targets import cells
from gspsx._labels.targets.stacks import with_layers

STACK = small_stack()
TABLE = samples_on(STACK)
SAMPLES = TABLE[["x", "y", "zinc"]]
DAYS = pd.date_range("2024-03-01", periods=8)


def taken(data, stacks, realization=None, coords=None):
    dataset, names = with_layers(data, offered_in(stacks).stacks, coords, None, realization, None)
    return dataset[names]


@pytest.fixture(scope="module")
def field():
    return gx.fit(SAMPLES, covariates=STACK, **QUICK)


@pytest.fixture
def rioxarray():
    return pytest.importorskip("rioxarray")


def test_a_fit_from_a_stack_is_the_fit_from_its_columns(field):
    by_columns = gx.fit(TABLE.astype({"soil": "category"}), covariates=["elev", "soil"], **QUICK)
    with pytest.warns(gx.DataWarning, match="outside the range"):
        maps, expected = field.predict(STACK), by_columns.predict(STACK)
    xr.testing.assert_allclose(maps, expected)
    assert float(abs(maps.zinc - truth_of(STACK)).max()) < 0.3


@pytest.mark.parametrize(
    "form",
    [
        lambda stack: stack,
        lambda stack: stack.isel(y=slice(None, None, -1), x=slice(None, None, -1)).transpose("x", "y"),
        lambda stack: stack.rename(x="easting", y="northing"),
        lambda stack: stack.chunk(x=5, y=4),
        lambda stack: stack.expand_dims(time=DAYS[:1]),
        lambda stack: [stack.elev, stack[["soil"]]],
    ],
)
def test_each_site_takes_its_own_cell(form, monkeypatch):
    monkeypatch.setattr(cells, "_BLOCK_SIDE", 4)
    layers = taken(SAMPLES, form(STACK))
    np.testing.assert_array_equal(layers.to_dataarray().T, TABLE[["elev", "soil"]])
    assert layers.elev.units == "m"
    assert [CLASSES in layer.encoding for layer in layers.values()] == [False, True]


def test_names_and_stacks_mix_and_a_trend_may_name_a_layer():
    field = gx.fit(TABLE.drop(columns="elev"), trend=["elev"], covariates=["soil", STACK.elev], **QUICK)
    assert set(field.model.covariates) == {"elev", "soil"}
    assert field.model.responses == ("zinc",)


@pytest.mark.filterwarnings("ignore:.*outside the range")
def test_files_and_bands_give_the_same_layers_and_maps(field, tmp_path, rioxarray):
    stack = STACK.copy(deep=True)
    stack.elev[0, :2] = stack.soil[0, 0] = np.nan
    tif = write_geotiff(stack[["soil", "elev"]], tmp_path / "stack.tif")
    stack.to_netcdf(tmp_path / "stack.nc")
    bands = rioxarray.open_rasterio(tif)
    forms = [tif, str(tmp_path / "stack.nc"), bands, bands.sel(band=[2, 1]), [bands.sel(band=1), bands.sel(band=2)]]
    forms += [xr.open_dataset(tif, engine="rasterio"), stack.to_dataarray("band").assign_attrs(stack.soil.attrs)]
    forms += [[write_geotiff(stack[[name]], tmp_path / f"{name}.tif", described=False) for name in stack]]
    expected, expected_maps = taken(SAMPLES, stack), field.predict(stack)
    for form in forms:
        layers = taken(SAMPLES, form)
        xr.testing.assert_equal(layers, expected)
        assert (CLASSES in layers.elev.encoding, CLASSES in layers.soil.encoding) == (False, True)
        np.testing.assert_allclose(field.predict(form).zinc, expected_maps.zinc)
    lazy = field.predict(bands.chunk(y=7))
    assert lazy.zinc.chunks == ((7, 7), (18,))
    np.testing.assert_allclose(lazy.zinc, expected_maps.zinc)
    assert lazy.rio.crs == bands.rio.crs

    # Only the cell that lacks every layer is left out. The one with a gap is less certain.
    assert np.argwhere(expected_maps.zinc.isnull().values).tolist() == [[0, 0]]
    assert expected_maps.zinc_std[0, 1] > 5 * expected_maps.zinc_std[0, 2]
    assert set(expected_maps.variables) == {"x", "y", "zinc", "zinc_std"}


def test_bands_without_descriptions_are_numbered(tmp_path, rioxarray):
    tif = write_geotiff(STACK, tmp_path / "stack.tif", described=False)
    assert list(taken(SAMPLES, tif)) == list(taken(SAMPLES, rioxarray.open_rasterio(tif))) == ["band_1", "band_2"]


def test_sites_outside_are_gaps_and_are_counted():
    beyond = SAMPLES.x > STACK.x.values[9] + CELL / 2
    with pytest.warns(gx.DataWarning, match=f"{beyond.sum()} of 90 site.* outside the stack"):
        layers = taken(SAMPLES, STACK.isel(x=slice(10)).assign(name=STACK.soil[:, :10].astype(str)))
    np.testing.assert_array_equal(layers.elev, TABLE.elev.mask(beyond))
    np.testing.assert_array_equal(layers["name"].isnull(), beyond)
    with pytest.raises(gx.DataError, match="Every site lies outside the stack"):
        taken(SAMPLES.assign(x=SAMPLES.x / 1000), STACK)


def test_longitudes_wrap():
    lon, lat = np.arange(0.0, 360, 10), np.arange(80.0, -90, -10)
    stack = xr.Dataset({"code": (("lat", "lon"), lon + 1000 * lat[:, None])}, {"lat": lat, "lon": lon})
    sites = pd.DataFrame({"longitude": [-4.0, -6, 179, -179, 12], "latitude": [1.0, 11, -22, 84, 0], "v": 1.0})
    expected = [0, 10350, -19820, 80180, 10]
    np.testing.assert_array_equal(taken(sites, stack).code, expected)
    np.testing.assert_array_equal(taken(sites, stack.roll(lon=7, roll_coords=True)).code, expected)
    with pytest.warns(gx.DataWarning, match="2 of 5"):
        across_greenwich = taken(sites, stack.sel(lon=[340, 350, 0, 10]))
    np.testing.assert_array_equal(across_greenwich.code, [0, 10350, np.nan, np.nan, 10])


@pytest.mark.parametrize("names", [("x", "y"), ("lon", "lat")])
def test_a_turned_grid_has_its_own_cells_and_edges(names):
    def place(row, column):
        return dict(zip(names, (179 + 0.08 * column - 0.03 * row, 0.06 * column + 0.04 * row), strict=True))

    rows, columns = np.indices((12, 20))
    centres = {name: (("j", "i"), values) for name, values in place(rows, columns).items()}
    stack = xr.Dataset({"code": (("j", "i"), 100 * rows + columns)}, centres)
    row, column = np.random.default_rng(2).uniform(-3, 23, (2, 300))
    sites = pd.DataFrame(place(row, column)).assign(v=1.0)
    if names[0] == "lon":
        sites["lon"] = (sites.lon + 180) % 360 - 180
    inside = (abs(row - 5.5) < 6) & (abs(column - 9.5) < 10)
    with pytest.warns(gx.DataWarning, match=f"{(~inside).sum()} of 300"):
        layers = taken(sites, stack)
    np.testing.assert_array_equal(layers.code, np.where(inside, 100 * row.round() + column.round(), np.nan))


def rain_by_day():
    """Return a stack over time, and gauges along (time, station) that read its ``satellite`` twice over."""
    rng = np.random.default_rng(3)
    stack = STACK[["elev"]].assign(satellite=(("time", "y", "x"), rng.uniform(0, 9, (8, 14, 18))))
    stack = stack.assign_coords(time=DAYS)
    at = {axis: xr.DataArray(SAMPLES[axis][:25].values, dims="station") for axis in "xy"}
    rain = 2 * stack.satellite.sel(at, method="nearest") + 0.05 * rng.normal(size=(8, 25))
    return stack, rain.assign_coords(at).to_dataset(name="rain")


@pytest.mark.parametrize("layout", ["dataset", "dates", "text"])
def test_layers_over_time_are_matched_to_the_dates(layout):
    stack, gauges = rain_by_day()
    data, realization = gauges.isel(time=slice(6)).rename(time="date"), None
    if layout != "dataset":
        data, realization = data.to_dataframe(["date", "station"]).reset_index().drop(columns="station"), "date"
    if layout == "text":
        data["date"] = data.date.dt.strftime("%Y-%m-%d")
    with pytest.warns(gx.DataWarning, match="lacks 1 of the data's 6 values of 'date', first 2024-03-01"):
        layers = taken(data, stack.isel(time=slice(None, 0, -1)), realization)
    satellite = layers.satellite.values.reshape(6, 25)
    assert np.isnan(satellite[0]).all()
    np.testing.assert_allclose(2 * satellite[1:], gauges.rain[1:6], atol=0.2)

    field = gx.fit(data, realization=realization, covariates=stack, **QUICK)
    with pytest.warns(gx.DataWarning) as warnings:
        maps = field.predict(stack)
    assert "The data lack 2 of the stack's 8" in str(warnings[0].message)
    np.testing.assert_allclose(maps.rain.transpose("date", "y", "x"), 2 * stack.satellite[:6], atol=0.5)


def test_only_the_blocks_with_sites_are_read():
    read = []

    def noted(block, block_id=None):
        read.append(block_id)
        return block

    lazy = STACK.elev.chunk(x=6, y=7)
    lazy = lazy.copy(data=lazy.data.map_blocks(noted, meta=np.zeros((0, 0))))
    corner = (TABLE.x < STACK.x.values[5]) & (TABLE.y > STACK.y.values[6])
    np.testing.assert_array_equal(taken(SAMPLES[corner], lazy).elev, TABLE.elev[corner])
    assert read == [(0, 0)]


def test_stacks_that_do_not_suit_the_data_are_refused(field, tmp_path):
    over_time, gauges = rain_by_day()
    in_utm, in_km = SAMPLES.copy(), SAMPLES.rename(columns={"x": "x (km)", "y": "y (km)"})
    in_utm.attrs["crs"] = "EPSG:32631"
    (tmp_path / "text.tif").write_text("no raster")
    for data, stack, message in [
        (TABLE, STACK, "'elev', 'soil' are named like variables of the data"),
        (SAMPLES, [STACK, STACK.elev], "more than one 'elev'"),
        (in_utm, STACK.assign_attrs(crs="EPSG:32632"), "differs from that of the stack"),
        (in_km, STACK.assign_coords(x=STACK.x.assign_attrs(units="m")), "in km in the data, and in m in the stack"),
        (SAMPLES, STACK.rename(x="lon", y="lat"), "No one coordinate of the stack"),
        (SAMPLES, STACK.drop_vars(["elev", "soil"]), "has no layer"),
        (SAMPLES, TABLE.to_xarray().drop_vars("zinc"), "must be a grid"),
        (SAMPLES, TABLE, "Join a table of them to the data"),
        (SAMPLES, over_time, "'satellite' runs along 'time'"),
        (gauges, over_time.assign_coords(time=DAYS + pd.Timedelta("12h")), "even in the time of day"),
        (SAMPLES, "absent.tif", "no such file"),
        (SAMPLES, tmp_path / "text.tif", "neither GeoTIFF nor NetCDF|needs rioxarray"),
    ]:
        with pytest.raises(gx.DataError, match=message):
            gx.fit(data, covariates=stack)
    with pytest.raises(gx.DataError, match="the same grid"):
        field.predict([STACK.elev, STACK.soil[::2]])


@pytest.mark.filterwarnings("ignore:.*outside the range")
def test_the_accessor_the_grid_and_the_plot_take_such_a_field(field):
    by_accessor = SAMPLES.to_xarray().gspsx.fit(covariates=STACK, **QUICK)
    maps = by_accessor.predict(STACK)
    xr.testing.assert_allclose(maps, field.predict(STACK))

    grid = gx.grid(field, 2 * CELL)
    with pytest.raises(gx.DataError, match="The targets have no covariate 'elev'"):
        field.predict(grid)
    coarse = STACK.reindex_like(grid, method="nearest")
    np.testing.assert_allclose(field.predict(coarse).zinc, truth_of(coarse), atol=0.3)

    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure = gx.plot.maps(maps, field)
    cells, sites = figure.axes[0].collections
    np.testing.assert_array_equal(cells.get_array(), maps.zinc)
    assert len(sites.get_offsets()) == len(SAMPLES)
    pyplot.close(figure)


def test_describe_and_fill_take_stacks():
    columns = gx.describe(SAMPLES, covariates=STACK).columns
    assert [columns[name].role for name in ("zinc", "elev", "soil")] == ["response", "covariate", "covariate"]
    assert "named like" in gx.describe(TABLE, covariates=STACK).refusal

    filled = gx.fill(SAMPLES.assign(zinc=SAMPLES.zinc.mask(SAMPLES.index < 5)), covariates=STACK, **QUICK)
    assert list(filled) == ["x", "y", "zinc", "zinc_std"]
    np.testing.assert_allclose(filled.zinc, SAMPLES.zinc, atol=0.3)


def test_a_network_takes_a_stack_over_time():
    rng = np.random.default_rng(4)
    stack = xr.DataArray(rng.uniform(0, 9, (120, 14, 18)), STACK.coords, ("time", "y", "x"), "satellite")
    stack = stack.assign_coords(time=pd.date_range("2024-01-01", periods=120))
    at = {axis: xr.DataArray(SAMPLES[axis][:6].values, dims="station") for axis in "xy"}
    rain = (2 * stack.sel(at, method="nearest") + 0.05 * rng.normal(size=(120, 6))).assign_coords(at)
    gauges = rain.where(rng.random(rain.shape) > 0.1).to_dataset(name="rain")
    np.testing.assert_allclose(gx.fit_network(gauges, covariates=stack).fill().rain, rain, atol=0.3)
