"""Outside results: gstat's printed digits, and the published scores on real data."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from benchmarks import real_data
from numpy.testing import assert_allclose

import gspsx as gx

pytestmark = pytest.mark.filterwarnings("ignore:.*look like outliers:gspsx.DataWarning")


@pytest.fixture(scope="module")
def meuse(shared):
    table = pd.read_csv(shared / "meuse/meuse.csv")
    return table.assign(lzn=np.log(table.zinc), lpb=np.log(table.lead).where(table.index % 2 == 0))


@pytest.fixture(scope="module")
def gstat(shared):
    return json.loads((shared / "meuse/gstat_reference.json").read_text())


def spherical(given, response):
    kernel = gx.Spherical(range=given["range"])
    return gx.Model(kernel, given["partial_sill"], nugget=given["nugget"], coords=("x", "y"), responses=response)


def test_ordinary_kriging(shared, meuse, gstat):
    task = gstat["ordinary_kriging_grid"]
    result = spherical(task["model"], "lzn").condition(meuse).predict(pd.read_csv(shared / "meuse/meuse_grid.csv"))
    for key, values in (("prediction", result.lzn.values), ("variance", result.lzn_std.values**2)):
        found = [*np.quantile(values, [0, 0.25, 0.5]), values.mean(), *np.quantile(values, [0.75, 1])]
        assert_allclose(found, list(task[key].values()), atol=1e-7, rtol=0)


@pytest.mark.parametrize(("label", "trend"), [("ordinary", "constant"), ("drift", ["dist"])])
def test_cokriging(shared, meuse, label, trend):
    expected = pd.read_csv(shared / "meuse/gstat_cokriging.csv")
    model = gx.Model(
        kernel=gx.Exponential(range=400),
        gamma=[[0.6, 0.5], [0.5, 0.5]],
        nugget=[[0.05, 0.04], [0.04, 0.06]],
        coords=("x", "y"),
        responses=["lzn", "lpb"],
        trend=trend,
    )
    result = model.condition(meuse).predict(expected)
    for name in model.responses:
        assert_allclose(result[name], expected[f"{label}_{name}_pred"], atol=1e-8, rtol=0)
        assert_allclose(result[f"{name}_std"] ** 2, expected[f"{label}_{name}_var"], atol=1e-8, rtol=0)


def test_block_kriging(meuse, gstat):
    task = gstat["block_kriging_gauss"]
    for x, y, mean, variance in task["rows"]:
        nearest = meuse.iloc[np.argsort(np.hypot(meuse.x - x, meuse.y - y))[:40]]
        result = (
            spherical(task["model"], "zinc").condition(nearest).predict(pd.DataFrame({"x": [x], "y": [y]}), support=40)
        )
        assert_allclose([result.zinc.item(), result.zinc_std.item() ** 2], [mean, variance], rtol=1e-6)


def test_empirical_variogram(meuse, gstat):
    expected, result = gstat["empirical_variogram"], gx.variogram(meuse, responses="lzn").squeeze()
    assert result["count"].values.tolist() == expected["np"]
    assert_allclose(result.distance, expected["dist"], atol=1e-5, rtol=0)
    assert_allclose(result.empirical, expected["gamma"], atol=1e-7, rtol=0)


@pytest.mark.parametrize(
    ("options", "most"),
    [
        ({"transform": "log"}, 0.411),
        ({"transform": "log", "kernel": [gx.Exponential()] * 2}, 0.3996),
        ({}, 0.48),
    ],
)
def test_jura(shared, options, most):
    train, test = real_data.jura(shared)
    result = gx.fit(train, coords=("Xloc", "Yloc"), **options).predict(test)
    assert np.abs(result.Cd.values - test.Cd).mean() <= most


def test_noaa(shared):
    scores = real_data.noaa_scores(shared)
    assert (scores.rmse <= [2.544, 3.034, 2.012]).all()
    assert scores.coverage.between(0.92, 0.97).all()


def test_noaa_means_over_the_year(shared):
    assert (real_data.noaa_average_coverage(shared) >= 0.85).all()


def test_argo_is_covered_where_it_is_rough_and_where_it_is_calm(shared):
    assert real_data.argo_coverage_by_fifths(shared).stack().between(0.91, 0.98).all()


def test_stations_listed_twice_do_not_stall_stage_one(shared):
    table = pd.read_csv(shared / "gps/velocities.csv")[:200]
    field = gx.fit(table, responses=["velocity_east", "velocity_north"], kernel=gx.Exponential())
    assert field.stage1.record.status == "optimal"


@pytest.mark.parametrize(
    ("name", "responses"),
    [("bcsd_obs_1999.nc", ("pr", "tas")), ("climdiv_prcp.nc", ("climdiv_prcp_inches",))],
)
@pytest.mark.filterwarnings("ignore:.*is absent:gspsx.DataWarning")  # the last months are empty
def test_netcdf_files_as_they_open(shared, name, responses, tmp_path):
    with xr.open_dataset(shared / "netcdf" / name) as data:
        field = gx.fit(data, kernel=gx.Exponential())
        assert (field.model.responses, field.model.geographic) == (responses, True)
        result = field.predict(data)
        for response in responses:
            sites = [dim for dim in data[response].dims if dim != "time"]
            assert (result[response].notnull().all(sites) == data[response].notnull().any(sites)).all()
            assert abs(result[response] - data[response]).max() == 0
    result.to_netcdf(tmp_path / "out.nc")
