"""Results in each format, read back by the libraries that their users have."""

import sys
from decimal import Decimal

import dask
import dask.array
import numpy as np
import openpyxl
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import gspsx as gx
from gspsx._io import netcdf
from gspsx._io.results import geotiff

NAMES = ["nitrate (mg/L)", "nitrate_(mg_per_L)", "+ion", "lead ", "lead", "Lead", "PM2.5", ".zattrs", "цинк", "e\u0301"]
NAMES += ["a:b*", "CON", "__x", "", "n" * 300, "two\nlines", 7, "7", "zinc (ppm)"]
ARRAYS = pytest.mark.parametrize("suffix", [".nc", ".zarr"])


def written(result, path):
    gx.write(result, path)
    assert not list(path.parent.glob(".gspsx*"))
    return xr.load_dataset(path, engine="zarr" if path.suffix == ".zarr" else "netcdf4")


@pytest.fixture(scope="module")
def field():
    table = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (12, 3)), columns=["x", "y", "N (mg/L)"])
    return gx.Model(gx.Exponential(range=3), 1.0, nugget=0.1, coords=("x", "y"), responses="N (mg/L)").condition(table)


@pytest.fixture(scope="module")
def maps(field):
    return field.predict(gx.grid(field, 2, mask="hull"), quantiles=[0.1, 0.9], thresholds=[5])


def small_map(x=(10, 20, 30), y=(1, 2), names=("x", "y")):
    """Return a map whose values tell their own place."""
    values = np.add.outer(np.array(x, dtype=float), 1000 * np.array(y))
    return xr.Dataset({"v": (names, values)}, dict(zip(names, (list(x), list(y)), strict=True)))


@ARRAYS
def test_every_name_survives(tmp_path, suffix):
    result = xr.Dataset({name: (("km/h", "-k"), [[number]]) for number, name in enumerate(NAMES)})
    result = result.assign_coords({"km/h": [3], "well name": ("km/h", ["a"])})
    before = result.copy(deep=True)
    back = written(result, tmp_path / f"out{suffix}")
    assert {back[name].item(): back[name].attrs.get("original_name", name) for name in back} == dict(
        enumerate(map(str, NAMES))
    )
    assert {"lead", "zinc (ppm)", "nitrate_(mg_per_L)"} < set(back)
    assert {back[name].original_name for name in back.coords} == {"km/h", "well name"}
    assert back.attrs["original_name_of_v-k"] == "-k"
    assert result.identical(before)


@ARRAYS
def test_references_follow_their_variables(tmp_path, suffix, maps):
    result = maps.assign_coords({"my/crs": 0, "x edges": (("x", "side"), np.zeros((maps.sizes["x"], 2)))})
    result = result.assign_coords(x=result.x.assign_attrs(bounds="x edges"), y=result.y.assign_attrs(bounds="gone"))
    result["N (mg/L)"].attrs.update(grid_mapping="my/crs: x y lost: x", cell_measures="area: gone")
    result["N (mg/L)_std"].encoding.update(grid_mapping="gone", coordinates="gone")
    back = written(result, tmp_path / f"out{suffix}")
    mean = back["N_(mg_per_L)"]
    assert mean.ancillary_variables.split() == [f"N_(mg_per_L)_{end}" for end in ("std", "quantile", "above")]
    assert (mean.grid_mapping, back.x.bounds) == ("my_per_crs: x y", "x_edges")
    assert not {"cell_measures", "bounds"} & {*mean.attrs, *back.y.attrs}
    assert "grid_mapping" not in back["N_(mg_per_L)_std"].attrs
    assert_array_equal(mean, maps["N (mg/L)"])
    assert "ancillary_variables" not in written(maps["N (mg/L)"], tmp_path / f"out{suffix}")["N_(mg_per_L)"].attrs


@pytest.fixture
def awkward():
    columns = {
        "when": pd.date_range("2024-06-01", periods=2, tz="Europe/Paris"),
        "model_day": xr.date_range("2000-02-29", periods=2, calendar="360_day", use_cftime=True).values,
        "label": np.array(["=a", None], dtype=object),
        "mixed": np.array([1, "b"], dtype=object),
        "exact": np.array([Decimal("1.5"), None]),
        "wet": [True, False],
        "soil": pd.Categorical(["clay", "@peat"]),
        "number": pd.array([1, None], dtype="Int64"),
        "month": pd.period_range("2024-01", periods=2, freq="M"),
    }
    attrs = {"flag": True, "none": None, "nested": {"a": [1, np.int8(2)]}, "a/b": np.eye(2), "NAME": 2**70, 3: []}
    index = pd.MultiIndex.from_tuples([("A", 1), ("B", 2)], names=["well", "level"])
    result = xr.Dataset(
        {"v": ("site", np.float16([1, 2]), attrs)}, xr.Coordinates.from_pandas_multiindex(index, "site")
    )
    return result.assign_coords({name: ("site", values) for name, values in columns.items()}).assign_attrs(attrs)


@ARRAYS
def test_types_and_attributes_that_the_formats_lack(tmp_path, suffix, awkward):
    back = written(awkward, tmp_path / f"out{suffix}")
    assert (back.when[0], back.when.original_time_zone) == (np.datetime64("2024-05-31T22:00"), "Europe/Paris")
    assert (back.model_day.values[1].day, back.month[1]) == (30, np.datetime64("2024-02-01"))
    expected = {"well": ["A", "B"], "label": ["=a", ""], "mixed": ["1", "b"], "soil": ["clay", "@peat"], "v": [1, 2]}
    assert {name: back[name].values.tolist() for name in expected} == expected
    assert_array_equal([back.exact, back.number], [[1.5, np.nan], [1, np.nan]])
    assert back.wet.dtype == bool
    assert (back.flag, back.v.nested, back.NAME_) == (1, '{"a": [1, 2]}', str(2**70))


def test_text_stays_text(tmp_path, awkward):
    result = awkward.rename(v="=v")
    gx.write(result, tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv")
    assert (table.label[0], table.soil[1], table.when[0]) == ("'=a", "'@peat", "2024-06-01 00:00:00+02:00")
    assert (table["'=v"].tolist(), "site" in table) == ([1, 2], False)
    gx.write(result, tmp_path / "out.xlsx")
    assert "f" not in {cell.data_type for row in openpyxl.load_workbook(tmp_path / "out.xlsx").active for cell in row}
    table = pd.read_excel(tmp_path / "out.xlsx")
    assert (table.label[0], table["=v"].tolist(), table.when[0]) == ("=a", [1, 2], "2024-06-01T00:00:00+02:00")


@pytest.mark.parametrize("suffix", [".nc", ".zarr", ".csv", ".tsv", ".xlsx"])
def test_each_kind_of_result(tmp_path, suffix, field, maps):
    import geopandas
    import shapely

    parcels = geopandas.GeoDataFrame(
        {"owner": ["a", None]}, geometry=[shapely.box(0, 0, 2, 2), shapely.box(3, 3, 5, 6)]
    )
    table = pd.DataFrame({"a/b": [1.5, None], 3: ["x", None]}, pd.date_range("2024", periods=2, name="day", tz="UTC"))
    results = [
        (maps, maps["N (mg/L)"].size),
        (maps["N (mg/L)"].isel(x=2, y=2).rename(None), 1),
        (field.cross_validate(), 12),
        (field.cross_validate().rmse, 1),
        (field.sample(gx.grid(field, 2), size=2, rng=0), 2 * gx.grid(field, 2).x.size * gx.grid(field, 2).y.size),
        (field.predict(parcels), 2),
        (field.error_covariance(pd.DataFrame({"x": [1, 2], "y": [3, 4]})), 2),
        (parcels, 2),
        (parcels.set_geometry(parcels.centroid).set_crs(32631), 2),
        (table, 2),
        (table.set_axis(pd.MultiIndex.from_tuples([("t", "A"), ("t", "B")]), axis=1), 2),
    ]
    path = tmp_path / f"out{suffix}"
    for result, size in results:
        if suffix in (".nc", ".zarr"):
            assert size in {variable.size for variable in written(result, path).data_vars.values()}
        else:
            gx.write(result, path)
            back = pd.read_excel(path) if suffix == ".xlsx" else pd.read_csv(path, sep=",\t"[suffix == ".tsv"])
            assert len(back) == size


def test_estimates_are_not_packed_as_their_source_was(tmp_path):
    result = xr.Dataset({"v": ("x", [0.123, 9000.0], {"valid_range": np.int16([0, 100])})})
    result.v.encoding.update(dtype="int16", scale_factor=0.1, _FillValue=-1, chunksizes=(50,))
    back = written(result, tmp_path / "out.nc")
    assert (back.v.values.tolist(), back.v.attrs) == ([0.123, 9000], {"long_name": "v"})


@ARRAYS
def test_lazy_values_are_computed_once_and_in_batches(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(netcdf, "_BATCH_BYTES", 1)
    calls = []

    def block(values):
        calls.append(len(values))
        return values

    shared = dask.array.arange(9.0, chunks=((2, 4, 3),)).map_blocks(block, meta=np.empty(0))
    result = xr.Dataset({"a/b": ("x", shared), "c": ("x", 2 * shared)})
    assert_array_equal(written(result, tmp_path / f"out{suffix}").c, 2 * np.arange(9))
    assert sorted(calls) == [2, 3, 4]
    assert result.c.chunks == ((2, 4, 3),)


@pytest.mark.parametrize("scheduler", ["processes", "distributed"])
def test_writing_and_saving_under_other_schedulers(tmp_path, scheduler, field):
    days = field.model.simulate(pd.DataFrame({"x": [0, 1, 4], "y": [2, 0, 1]}), size=4, rng=0).rename(sample="day")
    lazy = field.model.condition(days.chunk(day=2))
    if scheduler == "processes":
        context = dask.config.set(scheduler="processes", num_workers=1)
    else:
        context = pytest.importorskip("distributed").Client(processes=False, n_workers=1, dashboard_address=None)
    with context:
        lazy.save(tmp_path / "field.nc")
        for name in ("out.nc", "out.zarr"):
            gx.write(days.chunk(day=2).assign(total=days.chunk()["N (mg/L)"].sum()), tmp_path / name)
    assert_array_equal(gx.load(tmp_path / "field.nc").data["N (mg/L)"], lazy.data["N (mg/L)"])
    for back in (xr.load_dataset(tmp_path / "out.nc"), xr.open_zarr(tmp_path / "out.zarr")):
        assert_array_equal(back["N_(mg_per_L)"], days["N (mg/L)"])
        assert_allclose(back.total, days["N (mg/L)"].sum())


@pytest.mark.parametrize("x", [(10, 20, 30), (30, 20, 10), (20, 30, 10)])
@pytest.mark.parametrize("y", [(1, 2), (2, 1)])
@pytest.mark.parametrize(
    ("names", "code"), [(("x", "y"), None), (("lon", "lat"), 4326), (("Easting", "Northing"), None)]
)
def test_a_raster_is_north_up(tmp_path, x, y, names, code):
    gx.write(small_map(x, y, names), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as raster:
        assert raster.read(1).tolist() == [[2010, 2020, 2030], [1010, 1020, 1030]]
        assert tuple(raster.bounds) == (5, 0.5, 35, 2.5)
        assert (raster.crs.to_epsg() if raster.crs else None) == code
        assert np.isnan(raster.nodata)


@pytest.mark.parametrize("y", [(1, 2, 3, 4, 5), (5, 4, 3, 2, 1), (2, 5, 1, 3, 4)])
def test_a_lazy_raster_is_written_in_strips(tmp_path, monkeypatch, y):
    monkeypatch.setattr(geotiff, "_STRIP_BYTES", 1)
    gx.write(small_map((30, 20, 10), y, ("x", "y")).chunk(y=2), tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as raster:
        assert_array_equal(raster.read(1), 1000 * np.arange(5, 0, -1)[:, None] + [10, 20, 30])


def test_a_band_for_each_variable_and_label(tmp_path, maps):
    gx.write(maps, tmp_path / "out.tiff")
    with rasterio.open(tmp_path / "out.tiff") as raster:
        ends = ["", "_std", "_quantile quantile=0.1", "_quantile quantile=0.9", "_above threshold=5.0"]
        assert list(raster.descriptions) == [f"N (mg/L){end}" for end in ends]
        assert_array_equal(raster.read(4), maps["N (mg/L)_quantile"].sel(quantile=0.9).transpose("y", "x")[::-1])


def test_a_raster_is_in_the_units_of_its_crs(tmp_path):
    def bounds(result):
        gx.write(result, tmp_path / "out.tif")
        with rasterio.open(tmp_path / "out.tif") as raster:
            return raster.crs.to_epsg(), *np.round(raster.bounds, 6)

    projected = small_map().assign_coords(crs=((), 0, pyproj.CRS(32631).to_cf()))
    assert bounds(projected) == (32631, 5, 0.5, 35, 2.5)
    projected.x.attrs["units"] = projected.y.attrs["units"] = "km"
    assert bounds(projected) == (32631, 5000, 500, 35000, 2500)
    projected.x.attrs["units"] = projected.y.attrs["units"] = "100 km"
    assert bounds(projected) == (32631, 500_000, 50_000, 3_500_000, 250_000)
    projected.x.attrs["units"] = projected.y.attrs["units"] = "UTM 31N"  # a remark, and no unit
    assert bounds(projected) == (32631, 5, 0.5, 35, 2.5)
    projected.x.attrs["units"] = "kg"
    with pytest.raises(gx.DataError, match="'x' is in kg, which does not fit the CRS"):
        bounds(projected)
    assert bounds(small_map().assign_attrs(crs="EPSG:27700"))[0] == 27700
    assert bounds(small_map((170, -180, -170), names=("lon", "lat"))) == (4326, 165, 0.5, 195, 2.5)
    assert bounds(small_map((0, 10, 350), names=("lon", "lat"))) == (4326, -15, 0.5, 15, 2.5)
    radians = small_map(np.radians([10, 20, 30]), np.radians([1, 2]), ("lon", "lat"))
    radians.lon.attrs["units"] = radians.lat.attrs["units"] = "radians"
    assert bounds(radians) == (4326, 5, 0.5, 35, 2.5)


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (small_map((1, 2, 4)), "'x' is not evenly spaced"),
        (small_map((1, 1)), "'x' is not evenly spaced"),
        (small_map().stack(site=["x", "y"]), "scattered"),
        (pd.DataFrame({"x": [1, 2], "y": [3, 4], "v": [5, 6]}), "scattered"),
        (small_map(names=("a", "b")), "no coordinate"),
        (small_map(names=("a", "b")).assign_coords(lon=lambda d: d.v / 99, lat=lambda d: d.v / 99), "curvilinear"),
        (small_map((1,), (1,)), "one node"),
    ],
)
def test_what_is_no_raster(tmp_path, result, message):
    with pytest.raises(gx.DataError, match=message):
        gx.write(result, tmp_path / "out.tif")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "package", "extra"),
    [("a.zarr", "zarr", "dask"), ("a.tif", "rasterio", "geo"), ("a.xlsx", "openpyxl", "excel")],
)
def test_a_missing_package_names_its_extra(tmp_path, monkeypatch, name, package, extra):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(gx.DataError, match=rf"gspsx\[{extra}\]"):
        gx.write(small_map(), tmp_path / name)


def test_what_cannot_be_written(tmp_path, field):
    with pytest.raises(gx.DataError, match="save method"):
        gx.write(field, tmp_path / "out.nc")
    with pytest.raises(gx.DataError, match="must end in"):
        gx.write(small_map(), tmp_path / "out.png")
    with pytest.raises(gx.DataError, match="a sheet holds"):
        gx.write(pd.DataFrame({"v": np.zeros(2**20)}), tmp_path / "out.xlsx")
