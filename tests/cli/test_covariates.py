"""``--covariates`` from columns and from stacks, and maps onto stacks."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from helpers.stacks import CRS, QUICK, samples_on, small_stack, truth_of, write_geotiff
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._cli import targets
from gspsx._cli.main import main

STACK = small_stack()
TABLE = samples_on(STACK)
FLAGS = "--kernel exponential --variance constant"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    TABLE[["x", "y", "zinc"]].to_csv("samples.csv", index=False)
    write_geotiff(STACK, "stack.tif")
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_columns_of_numbers_and_of_text(run):
    table = TABLE.assign(soil=TABLE.soil.map({1: "clay", 2: "sand", 3: "peat"}))
    table[:70].to_csv("data.csv", index=False)
    table[70:].drop(columns="zinc").to_csv("targets.csv", index=False)
    assert run(f"fit data.csv --coords x y --responses zinc --covariates elev soil {FLAGS} -o model.nc")[0] == 0
    assert run("predict model.nc targets.csv -o out.csv")[0] == 0
    assert_allclose(pd.read_csv("out.csv").zinc, table.zinc[70:], atol=0.3)

    code, _, error = run("predict model.nc --spacing 100 -o map.nc")
    assert code == 1
    assert "needs 'elev', 'soil' at every target" in error


def test_cross_validation_with_a_column_and_a_stack(run):
    TABLE.drop(columns="soil").to_csv("data.csv", index=False)
    STACK[["soil"]].to_netcdf("soil.nc")
    assert run(f"cv data.csv --covariates elev soil.nc {FLAGS} --folds 3 -o held.csv")[0] == 0
    assert_allclose(pd.read_csv("held.csv").zinc, TABLE.zinc, atol=0.3)
    assert "also an input" in run("fit data.csv --covariates soil.nc -o soil.nc")[2]


@pytest.mark.filterwarnings("default:.*outside the range")
@pytest.mark.parametrize("values_at_once", [10_000, 40], ids=["whole", "in strips"])
def test_a_map_keeps_the_stacks_grid_crs_and_mask(run, monkeypatch, values_at_once):
    monkeypatch.setattr(targets, "_VALUES_AT_ONCE", values_at_once)
    assert run(f"fit samples.csv --covariates stack.tif {FLAGS} -o model.nc")[0] == 0
    stack = STACK.copy(deep=True)
    stack.elev[0, :3] = stack.soil[0, :2] = np.nan
    stack.elev[5, 0] = stack.elev[11, 0] = 101  # above every site, and in two strips
    stack.assign_attrs(crs=CRS).to_netcdf("new.nc")
    files = [write_geotiff(stack[[name]], f"{name}.tif", described=False) for name in stack]
    write_geotiff(stack, "new.tif")

    for given in ("new.tif", "new.nc", " ".join(files)):
        code, _, error = run(f"predict model.nc {given} -o map.tif")
        assert (code, error.count("outside the range")) == (0, 1)
        with rasterio.open("map.tif") as raster, rasterio.open("new.tif") as source:
            assert (raster.crs, raster.transform) == (source.crs, source.transform)
            assert raster.descriptions == ("zinc", "zinc_std")
            mean, std = raster.read()
        assert np.argwhere(np.isnan(mean)).tolist() == [[0, 0], [0, 1]]
        assert std[0, 2] > 5 * std[0, 3]
        assert_allclose(mean[1:], truth_of(stack.isel(y=slice(1, None))), atol=0.3)

    assert run("predict model.nc new.tif -o map.nc")[0] == 0
    maps = xr.load_dataset("map.nc", decode_coords="all")
    assert_allclose(maps.zinc, mean)
    assert rasterio.CRS.from_wkt(maps.spatial_ref.crs_wkt) == CRS


def test_station_records_with_a_stack_over_time(run):
    rng = np.random.default_rng(0)
    days = pd.date_range("2024-03-01", periods=6)
    stack = xr.Dataset({"satellite": (("time", "y", "x"), rng.uniform(0, 9, (6, 14, 18)))}, STACK.coords)
    stack.assign_coords(time=days).to_netcdf("satellite.nc")
    sites = TABLE[["x", "y"]][:25].rename(index="S{}".format).rename_axis("station")
    sites.to_csv("sites.csv")
    rain = 2 * stack.satellite.sel(sites.to_xarray(), method="nearest") + 0.05 * rng.normal(size=(6, 25))
    pd.DataFrame(rain.values, days.rename("date"), sites.index).to_csv("rain.csv")

    assert run(f"fit rain.csv --sites sites.csv --responses rain --covariates satellite.nc {FLAGS} -o model.nc")[0] == 0
    assert run("predict model.nc satellite.nc -o map.nc")[0] == 0
    assert_allclose(xr.load_dataset("map.nc").rain, 2 * stack.satellite, atol=0.5)


def test_a_stack_in_another_crs_or_without_a_layer_is_refused(run):
    samples = TABLE[["x", "y", "zinc"]].copy()
    samples.attrs["crs"] = CRS
    gx.fit(samples, covariates="stack.tif", **QUICK).save("model.nc")
    write_geotiff(STACK, "other.tif", crs="EPSG:32632")
    write_geotiff(STACK[["elev"]], "less.tif")
    assert "differs from that of the targets" in run("predict model.nc other.tif -o map.tif")[2]
    assert "no covariate 'soil'" in run("predict model.nc less.tif -o map.tif")[2]
