"""Lazy predictions, and work on a cluster of local processes."""

import os
import signal
import threading
import time

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream
from helpers.cases import GAMMA, PSI
from numpy.testing import assert_allclose

import gspsx as gx

GRID = xr.Dataset(coords={"y": np.linspace(0, 10, 9), "x": np.linspace(0, 10, 8)})


def model(kernel=None, **options):
    kernel = kernel or gx.Exponential(range=3.0)
    return gx.Model(kernel, GAMMA[:2, :2], nugget=PSI[:2, :2], coords=("x", "y"), responses=["u", "v"], **options)


def stations(n, days):
    rng = np.random.default_rng(0)
    data = model().simulate(pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=["x", "y"]), size=days, rng=rng)
    return data.rename(sample="time")


def with_height(data):
    return data.assign(h=np.sin(data.x + data.y * (1 + xr.DataArray(np.arange(6), dims="time"))))


def refuse(*_, **__):
    raise AssertionError("building a lazy prediction computed something")


@pytest.mark.parametrize("average", [False, True])
@pytest.mark.parametrize(
    ("on_data", "on_targets"),
    [({"time": 2}, None), (None, {"x": 3, "y": 5}), ({"site": 9, "time": 4}, {"y": 4})],
)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"trend": ["h"]},
        {"trend": ["h"], "shared_trend": True},
        {"trend": "linear", "geographic": True, "kernel": gx.Exponential(range=(300, 100), angle=20)},
    ],
    ids=["plain", "covariate", "shared", "sphere"],
)
def test_chunking_changes_nothing_on_the_exact_path(options, on_data, on_targets, average):
    data, targets = with_height(stations(25, 6)), with_height(GRID)
    data["u"] = data.u.where((data.site > 4) | (data.time > 1))
    data["v"] = data.v.where((data.site > 7) | (data.time > 3))
    expected = model(**options).condition(data).predict(targets, average=average, quantiles=[0.1])
    with dask.config.set(scheduler=refuse):
        field = model(**options).condition(data.chunk(on_data) if on_data else data)
        result = field.predict(targets.chunk(on_targets) if on_targets else targets, average=average, quantiles=[0.1])
    for dim, size in (on_targets or {}).items():
        assert result.u.chunksizes[dim][0] == size
    if on_data and not average and "shared_trend" not in options:
        assert result.u.chunksizes["time"][0] == on_data["time"]
    xr.testing.assert_allclose(result.compute(), expected, atol=1e-9)
    assert result.u.attrs == expected.u.attrs


@pytest.mark.parametrize("trend", ["zero", "constant"])
@pytest.mark.filterwarnings("ignore::gspsx.DataWarning")
def test_an_empty_chunk_and_chunked_station_coordinates(trend):
    data = stations(25, 4)
    data = data.where(data.time > 1)
    expected = model(trend=trend).condition(data).predict(data)
    with dask.config.set(scheduler=refuse):
        result = model(trend=trend).condition(data.chunk(time=2)).predict(data.chunk(site=10))
    xr.testing.assert_allclose(result.compute(), expected)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_fit_on_chunks_streams_to_files(tmp_path):
    data = np.exp(stations(40, 4))
    options = {"kernel": gx.Exponential(), "transform": {"u": "log", "v": 0.2}}
    result = gx.fit(data.chunk(time=1), **options).predict(GRID)
    assert result.u_mean.chunksizes["time"] == (1, 1, 1, 1)
    result.to_netcdf(tmp_path / "out.nc")
    result.to_zarr(tmp_path / "out.zarr")
    for name, engine in (("out.nc", None), ("out.zarr", "zarr")):
        xr.testing.assert_allclose(
            xr.load_dataset(tmp_path / name, engine=engine), gx.fit(data, **options).predict(GRID)
        )


def test_chunks_move_the_approximation_by_a_small_share_of_its_error():
    data = stations(3000, 1)
    data = data.where(np.hypot(data.x - 5, data.y - 5) > 1.5)
    axis = np.linspace(0, 10, 60)
    targets = xr.Dataset({"mask": (("y", "x"), np.ones((60, 60)))}, {"y": axis, "x": axis})
    field = model().condition(data, algebra="vecchia")
    whole, lazy = field.predict(targets), field.predict(targets.chunk(x=30, y=20))
    share = abs(lazy.u.compute() - whole.u) / whole.u_std
    assert 0 < share.mean() < 0.02
    assert share.max() < 0.25
    xr.testing.assert_identical(lazy.compute(), lazy.compute(scheduler="synchronous"))


def run_all(data):
    refined = gx.fit(data, kernel=gx.Exponential(), neighbors=10, blocks=gx.RandomBlocks(size=100))
    return refined, refined.predict(GRID.assign(mask=GRID.x * GRID.y).chunk(x=4)).compute()


def test_a_cluster_gives_the_threads_result_and_survives_a_worker():
    data = stations(2500, 1)
    field, expected = run_all(data)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": True,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        with get_task_stream(client) as stream:
            first = run_all(data)
        work = [task for task in stream.data if "remote" in str(task["key"])]
        assert len({task["worker"] for task in work}) == 2
        # Each block and each partition is sent once, and used by every pass.
        assert len(work) > 3 * sum("keep" in str(task["key"]) for task in stream.data) - 3 * field.stage1.n_blocks

        def stop_a_worker():
            while len(client.get_task_stream(start=began)) < field.stage1.n_blocks * 2 + 30:
                time.sleep(0.01)
            os.kill(pids[work[0]["worker"]], signal.SIGKILL)

        pids, began = client.run(os.getpid), time.time()
        killer = threading.Thread(target=stop_a_worker, daemon=True)
        killer.start()
        second = run_all(data)
        assert not killer.is_alive()
        assert work[0]["worker"] not in client.scheduler_info()["workers"]
    for found, result in (first, second):
        assert_allclose(found.parameters.estimate, field.parameters.estimate, rtol=1e-8)
        xr.testing.assert_allclose(result, expected, atol=1e-8, rtol=0)
