"""Written files follow the CF conventions that they declare, read back equal, and keep the data's credits."""

import re

import geopandas
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
import xarray as xr
from helpers.networks import weather, with_gaps

import gspsx as gx
from gspsx._cli.main import main

CREDITS = {"title": "Gauges", "institution": "A service", "source": "stations", "references": "A paper"}
CREDITS |= {"license": "CC BY 4.0", "creator_name": "Someone"}
OUR_LINE = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ written by gspsx \S+"
KINDS = ["map", "ensemble", "geographic", "polygons", "classes", "checks", "totals", "filled", "network"]
KINDS += ["network draws", "network checks", "network map"]
# The checker warns of any dimension after time that is no axis, such as the stations. CF only recommends an order.
ADVICE_ON_ORDER = "recommended order"


def record(calendar="standard"):
    data = with_gaps(weather(sites=6, steps=40)).assign_attrs(CREDITS, history="measured", id="gauges-1")
    data.t.attrs["standard_name"] = "air_temperature"
    data.x.attrs["units"] = data.y.attrs["units"] = "m"
    return data if calendar == "standard" else data.convert_calendar(calendar)


def conditioned(data, coords=("x", "y"), **options):
    return gx.Model(gx.Exponential(range=5), 1.0, nugget=0.1, coords=coords, responses="t", **options).condition(data)


def with_periods(maps):
    """Return maps as totals over their days, with bounds."""
    days = maps.time.values
    totals = maps.isel(time=slice(-1)).assign_coords(edges=(("time", "nv"), np.column_stack([days[:-1], days[1:]])))
    totals = totals.assign_coords(time=totals.time.assign_attrs(bounds="edges"))
    return totals.assign(t=totals.t.assign_attrs(cell_methods="time: sum"))


@pytest.fixture(scope="module", params=["standard", "noleap"])
def results(request):
    data = record(request.param)
    few = data.isel(time=slice(3))
    field, network = conditioned(few), gx.fit_network(data, lags=1, alpha=0.1)
    bare = few.assign_coords(x=few.x.drop_attrs(), y=few.y.drop_attrs())
    projected = conditioned(bare.assign_coords(crs=((), 0, pyproj.CRS(32631).to_cf())))
    geographic = conditioned(bare.rename(x="lon", y="lat"), ("lon", "lat"))
    parcels = geopandas.GeoDataFrame({"owner": ["Åse"]}, geometry=[shapely.box(0, 0, 1, 1)], crs=32631)
    soils = pd.DataFrame({"x": np.arange(20.0) % 5, "y": np.arange(20.0) // 5, "soil": ["clay"] * 9 + ["peat"] * 11})
    soils.attrs = data.attrs
    classes = gx.fit(soils, responses="soil", family="classes", kernel=gx.Exponential())
    grid = gx.grid(field, 1).assign_attrs(title="A grid", Conventions="CF-1.6")
    return {
        "map": field.predict(grid, quantiles=[0.1, 0.9], thresholds=[0]),
        "ensemble": projected.sample(gx.grid(projected, 1, mask="hull"), size=2, rng=0),
        "geographic": geographic.predict(gx.grid(geographic, 1)),
        "polygons": projected.predict(parcels),
        "classes": classes.predict(grid),
        "checks": field.cross_validate(),
        "totals": with_periods(field.predict(grid)),
        "filled": gx.fill(data, lags=1, alpha=0.1),
        "network": network.fill(quantiles=[0.1, 0.9]),
        "network draws": network.sample(2, rng=0),
        "network checks": network.cross_validate(),
        "network map": network.predict(grid),
    }


def complaints(path):
    """Return the errors and warnings of the IOOS compliance checker, for the version that a file declares."""
    suite = pytest.importorskip("compliance_checker.suite").CheckSuite()
    if not suite.checkers:
        suite.load_all_available_checkers()
    with netCDF4.Dataset(path) as file:
        version = file.Conventions.replace("CF-", "cf:")
        groups, crashes = suite.run_all(file, [version], skip_checks=[])[version]
    assert groups
    assert not crashes

    def messages(group):
        own = group.msgs if group.value[0] < group.value[1] else []
        return [*own, *(message for child in group.children for message in messages(child))]

    return [message for group in groups for message in messages(group) if ADVICE_ON_ORDER not in message]


@pytest.mark.parametrize("kind", KINDS)
def test_the_checker_passes_each_kind_of_result(results, kind, tmp_path):
    gx.write(results[kind], tmp_path / "out.nc")
    assert complaints(tmp_path / "out.nc") == []


def test_the_checker_fails_a_file_that_is_written_plainly(tmp_path):
    weather(sites=3, steps=2).drop_vars("station").assign_attrs(Conventions="CF-1.8").to_netcdf(tmp_path / "out.nc")
    assert any("int64" in message for message in complaints(tmp_path / "out.nc"))


@pytest.mark.parametrize("kind", KINDS)
def test_a_result_reads_back_equal_with_its_credits(results, kind, tmp_path):
    result, path = results[kind], tmp_path / "out.nc"
    before = result.copy(deep=True)
    gx.write(result, path)
    back = xr.load_dataset(path)
    xr.testing.assert_equal(back, result)
    xr.testing.assert_identical(result, before)
    assert {key: back.attrs.get(key) for key in CREDITS} == CREDITS
    assert re.fullmatch(f"measured\n{OUR_LINE}", back.history)
    assert ("id" in back.attrs) == (kind == "filled")  # which is the data themselves
    with netCDF4.Dataset(path) as file:
        assert file.Conventions == "CF-1.9"  # earlier versions have no 64-bit integers
        for name in file.dimensions.keys() & file.variables.keys():
            assert not {"_FillValue", "missing_value"} & set(file[name].ncattrs())


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_periods_keep_their_bounds_and_methods(results, suffix, tmp_path):
    gx.write(results["totals"].chunk(), tmp_path / f"out{suffix}")
    back = xr.load_dataset(tmp_path / f"out{suffix}")
    xr.testing.assert_equal(back, results["totals"])
    assert (back.time.bounds, back.time.standard_name, back.t.cell_methods) == ("edges", "time", "time: sum")
    assert (back.title, back.Conventions) == ("Gauges", "CF-1.9")


def test_credits_come_from_tables_arrays_and_saved_fields(tmp_path):
    data = record()
    table = data.to_dataframe().reset_index()
    table.attrs = CREDITS
    conditioned(data).save(tmp_path / "field.nc")
    grid = gx.grid(data, 1)
    for result in (
        gx.join_sites(table),
        gx.fill(table, lags=1, alpha=0.1),
        conditioned(data.t.assign_attrs(CREDITS)).predict(grid),
        conditioned(data.chunk(time=20)).predict(grid),
        gx.load(tmp_path / "field.nc").predict(grid),
    ):
        assert CREDITS.items() <= result.attrs.items()


def test_the_command_line_adds_to_the_history(tmp_path):
    data = record().assign_attrs(Conventions="CF-1.6, ACDD-1.3")
    data["qc"] = xr.ones_like(data.t).where(data.t.notnull())
    data.qc.attrs = {"flag_values": np.int8([1, 2]), "flag_meanings": "good bad"}
    gx.write(data, tmp_path / "in.nc")
    assert main(["fill", str(tmp_path / "in.nc"), "-o", str(tmp_path / "out.nc"), "--lags", "1"]) == 0
    back = xr.load_dataset(tmp_path / "out.nc")
    assert (back.Conventions, back.license) == ("CF-1.9, ACDD-1.3", "CC BY 4.0")
    assert re.fullmatch(f"measured\n{OUR_LINE}\n{OUR_LINE}", back.history)
    assert back.qc.flag_values.dtype == back.qc.dtype


def test_a_bare_map_gains_a_title_and_keeps_its_place(tmp_path):
    field = conditioned(weather(sites=6, steps=1))
    gx.write(field.predict(gx.grid(field, 1)).isel(time=0), tmp_path / "out.nc")
    assert xr.load_dataset(tmp_path / "out.nc").title == "predicted t"
    with rasterio.open(f"netcdf:{tmp_path / 'out.nc'}:t") as raster:  # GDAL places axes that have no unit, too
        assert raster.bounds.left == gx.grid(field, 1).x[0] - 0.5


@pytest.mark.parametrize(
    ("name", "value", "given", "expected"),
    [
        ("lon", 11.0, {}, ("longitude", "degrees_east")),
        ("lat", 46.0, {"units": "degrees"}, ("latitude", "degrees_north")),
        ("x_km", 5.0, {}, ("projection_x_coordinate", "km")),
        ("x", 5.0, {}, (None, None)),
        ("lon", 500_000.0, {}, (None, None)),
        ("lon_w", 11.0, {}, (None, None)),
        ("lon", 0.2, {"units": "radians"}, (None, "radians")),
        ("y", 5.0, {"standard_name": "depth", "units": "m"}, ("depth", "m")),
    ],
)
def test_an_axis_is_described_only_as_far_as_is_sure(name, value, given, expected, tmp_path):
    gx.write(xr.Dataset(coords={name: (name, [value], given)}), tmp_path / "out.nc")
    attrs = xr.load_dataset(tmp_path / "out.nc")[name].attrs
    assert (attrs.get("standard_name"), attrs.get("units")) == expected
