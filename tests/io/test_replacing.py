"""Replacing files and folders, with Windows's refusals acted by mocks."""

import os
import stat
from pathlib import Path

import dask.array
import numpy as np
import pytest
import xarray as xr

import gspsx as gx
from gspsx._io import atomic

RESULT = xr.Dataset({"v": (("y", "x"), np.eye(2))}, {"x": [0, 1], "y": [0, 1]})
NAMES = pytest.mark.parametrize("name", ["out.nc", "out.zarr", "out.tif", "out.csv", "out.xlsx"])


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def open_files(folder):
    targets = (os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())
    return [target for target in targets if target.startswith(str(folder.resolve()))]


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(atomic, "_PAUSES", (0, 0))


@NAMES
def test_a_file_that_is_open_stays_whole(tmp_path, monkeypatch, name):
    gx.write(RESULT, tmp_path / name)
    before, replace = contents(tmp_path), os.replace

    def refuse(source, target):
        if Path(target).name == name:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse)
    with pytest.raises(PermissionError, match=f"{name}: it is open"):
        gx.write(RESULT + 1, tmp_path / name)
    assert contents(tmp_path) == before


def test_a_scanner_that_holds_the_file_for_a_moment(tmp_path, monkeypatch):
    refusals, replace = [PermissionError()], os.replace

    def refuse_once(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", refuse_once)
    gx.write(RESULT, tmp_path / "out.nc")
    assert not refusals
    assert xr.load_dataset(tmp_path / "out.nc").equals(RESULT)


@NAMES
def test_a_failure_midway_leaves_the_earlier_result(tmp_path, name):
    def fail(block):
        raise RuntimeError("a worker died")

    gx.write(RESULT, tmp_path / name)
    before = contents(tmp_path)
    lazy = RESULT.copy(data={"v": dask.array.ones((2, 2), chunks=1).map_blocks(fail, meta=np.empty((0, 0)))})
    with pytest.raises(RuntimeError, match="died"):
        gx.write(lazy, tmp_path / name)
    assert contents(tmp_path) == before


@pytest.mark.skipif(not Path("/proc/self/fd").exists(), reason="needs a list of the open files")
@NAMES
def test_the_draft_is_a_closed_sibling(tmp_path, tmp_path_factory, monkeypatch, name):
    source = tmp_path_factory.mktemp("source") / "in.nc"
    RESULT.to_netcdf(source)
    moves, replace = [], os.replace

    def watch(draft, target):
        if Path(target).name == name:
            moves.append((Path(draft).parent, open_files(tmp_path)))
        replace(draft, target)

    model = gx.Model(gx.Exponential(range=1), 1.0, coords=("x", "y"), responses="v")
    model.save(tmp_path / "model.nc")
    gx.load(tmp_path / "model.nc")
    monkeypatch.setattr(os, "replace", watch)
    with xr.open_dataset(source, chunks=1) as lazy:
        gx.write(lazy, tmp_path / name)
    assert moves == [(tmp_path.resolve(), [])]


@pytest.mark.skipif(os.name != "posix", reason="needs modes")
@NAMES
def test_a_new_file_follows_the_umask_and_an_old_one_keeps_its_mode(tmp_path, name):
    path, earlier = tmp_path / name, os.umask(0o027)
    try:
        gx.write(RESULT, path)
    finally:
        os.umask(earlier)
    assert stat.S_IMODE(path.stat().st_mode) == (0o750 if path.is_dir() else 0o640)
    path.chmod(0o700)
    gx.write(RESULT, path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o700


def test_only_a_zarr_store_is_replaced(tmp_path):
    gx.write(RESULT, tmp_path / "out.zarr")
    gx.write(xr.open_zarr(tmp_path / "out.zarr").rename(v="w"), tmp_path / "out.zarr")
    assert xr.open_zarr(tmp_path / "out.zarr").equals(RESULT.rename(v="w"))
    for name in ("notes.zarr", "notes.nc"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "thesis.txt").write_text("mine")
        before = contents(tmp_path)
        with pytest.raises(OSError, match="not a"):
            gx.write(RESULT, tmp_path / name)
        assert contents(tmp_path) == before
