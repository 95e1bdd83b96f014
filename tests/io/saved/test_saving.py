import datetime
import json
import pickle
import subprocess
import sys
from pathlib import Path
from typing import NotRequired, get_args, get_origin, get_type_hints, is_typeddict

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.cases import CASES, Case, Cauchy
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._covariance.kernels import BUILT_IN
from gspsx._io.saved import schema
from gspsx._io.saved.migrations import to_current_version

SAVED = Path(__file__).parents[2] / "saved"
LOADER = """
import pickle, sys
import gspsx as gx
from helpers.cases import Cauchy
jobs = pickle.load(sys.stdin.buffer)
pickle.dump([gx.load(path, kernels=[Cauchy]).predict(targets) for path, targets in jobs], sys.stdout.buffer)
"""


def test_a_new_process_predicts_the_same(tmp_path):
    jobs, expected = [], []
    for case in CASES.values():
        model, data, targets = case.build()
        for options in ({}, {"neighbors": 4}):
            field = model.condition(data, "day", **options)
            jobs.append((tmp_path / f"{len(jobs)}.nc", targets))
            field.save(jobs[-1][0])
            expected.append(field.predict(targets))
    done = subprocess.run(
        [sys.executable, "-c", LOADER],
        input=pickle.dumps(jobs),
        stdout=subprocess.PIPE,
        cwd=SAVED.parent,
        check=True,
    )
    for found, own in zip(pickle.loads(done.stdout), expected, strict=True):
        xr.testing.assert_identical(found, own)


@pytest.fixture(scope="module")
def fitted():
    model, data, targets = Case(gaps="scattered").build(n=40)
    drawn = np.exp(model.simulate(data, rng=0).isel(sample=0))
    data = data.assign(a=drawn.a.values + 0 * data.a, b=drawn.b.values).rename(columns={"a": "Zn mg/kg", "x": "x, m"})
    options = {
        "responses": ["b", "Zn mg/kg"],
        "transform": {"b": "log", "Zn mg/kg": "boxcox"},
        "trend": ["soil"],
    }
    return gx.fit(data, blocks=gx.SpatialBlocks(count=2), **options), targets


def test_a_fit_comes_back_whole(fitted, tmp_path):
    (field, targets), path = fitted, tmp_path / "field.nc"
    field.save(path)
    for loaded in (gx.load(path), pickle.loads(pickle.dumps(field))):
        assert loaded.summary() == field.summary()
        assert repr(loaded.gsps_model) == repr(field.gsps_model)
        pd.testing.assert_frame_equal(loaded.parameters, field.parameters)
        xr.testing.assert_identical(loaded.data, field.data)
        xr.testing.assert_identical(loaded.stage1.precision(1), field.stage1.precision(1))
        xr.testing.assert_identical(loaded.sample(targets, rng=0), field.sample(targets, rng=0))
    plain = xr.load_dataset(path)
    assert (plain.attrs["gspsx_format_version"], plain.b.count()) == (schema.VERSION, 40)
    assert_allclose(plain.gspsx_model_nugget, field.model.nugget)


def test_models_and_stage_one(fitted, tmp_path):
    field, path = fitted[0], tmp_path / "part.nc"
    field.model.save(path)
    assert gx.load(path).log_likelihood(field.data) == field.log_likelihood
    field.stage1.save(path)
    assert gx.load(path).record == field.stage1.record
    assert repr(gx.fit_correlation(gx.load(path))) == repr(gx.fit_correlation(field.stage1))


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2020-01-01 00:00:00.000000123", periods=3),
        xr.date_range("2020", periods=3, calendar="360_day", use_cftime=True),
        pd.to_timedelta([1, 2, 3], "h"),
        np.array(["é", "", "c"]),
        np.array([b"a", b"bb", b"c"]),
        np.array(["a", 2, np.nan], dtype=object),
    ],
    ids=lambda times: str(times.dtype),
)
def test_any_labels_and_attributes_survive(tmp_path, times):
    model = Case().build()[0]
    data = model.simulate(xr.Dataset(coords={"x": [0, 1, 2], "y": [0.0, 2]}), size=3, rng=0).rename(sample="time")
    data = data.assign_coords(time=times, flag=("x", [True, False, True])).stack(cell=("x", "y"))
    data["a"].attrs = {
        "units": "days since 2000",
        "scale_factor": 1.0,
        "odd": {"k": (1, None)},
        "range": np.arange(2.0),
    }
    data["b"].attrs, data["b"].encoding = {"units": "days"}, {"dtype": "int8"}
    model.condition(data).save(tmp_path / "field.nc")
    xr.testing.assert_identical(gx.load(tmp_path / "field.nc").data, data)


def small_data():
    model = Case().build()[0]
    return model, model.simulate(pd.DataFrame({"x": [0.0, 1, 2], "y": [0.0, 2, 1]}), size=3, rng=0)


def loaded_again(thing, folder):
    thing.save(folder / "thing.nc")
    return gx.load(folder / "thing.nc")


def test_names_that_netcdf_would_confuse_stay_apart(tmp_path):
    model, data = small_data()
    data = data.assign_coords({"depth m": ("site", [1, 2, 3]), "depth/m": ("site", [4, 5, 6])})
    xr.testing.assert_identical(loaded_again(model.condition(data), tmp_path).data, data)


def test_attributes_that_json_lacks_become_numbers_or_text(tmp_path):
    model, data = small_data()
    data["a"].attrs = {"level": np.float32(1.5), "made": datetime.date(2020, 1, 2)}
    assert loaded_again(model.condition(data), tmp_path).data.a.attrs == {"level": 1.5, "made": "2020-01-02"}


def test_times_in_a_zone_with_no_known_name_keep_their_instants(tmp_path):
    model, data = small_data()
    times = pd.date_range("2020", periods=3, tz=datetime.timezone(datetime.timedelta(hours=2), "camp time"))
    loaded = loaded_again(model.condition(data.assign_coords(sample=times)), tmp_path)
    assert loaded.data.indexes["sample"].equals(times.tz_convert("UTC").rename("sample"))


def test_a_network_over_periods_fills_the_same(tmp_path):
    values = np.random.default_rng(0).normal(size=(40, 1)) + np.random.default_rng(1).normal(size=(40, 3))
    values[7, 1] = np.nan
    data = xr.Dataset({"z": (("time", "site"), values)}, {"time": pd.period_range("2020-01", periods=40, freq="M")})
    network = gx.fit_network(data, lags=1, alpha=0.01)
    assert_allclose(loaded_again(network, tmp_path).fill().z, network.fill().z)


def test_a_refit_keeps_the_blocks_and_the_algebra(tmp_path):
    model = Case().build()[0]
    data = model.simulate(pd.DataFrame(np.random.default_rng(0).uniform(0, 9, (30, 2)), columns=["x", "y"]), rng=0)
    field = gx.fit(data, kernel=gx.Exponential(), blocks=gx.RandomBlocks(count=2), neighbors=3, variance="constant")
    found, expected = (each.cross_validate(2, refit=True) for each in (loaded_again(field, tmp_path), field))
    xr.testing.assert_identical(found, expected)


def test_kernels_that_cannot_be_saved_or_found(tmp_path, monkeypatch):
    kernel = Cauchy(range=2.0)
    vars(kernel)["function"] = np.exp
    with pytest.raises(gx.ModelError, match=r"Cauchy can be saved only if .* ufunc"):
        gx.Model(kernel, 1.0, coords="x", responses="z").save(tmp_path / "model.nc")
    gx.Model(gx.Spherical(range=2.0), 1.0, coords="x", responses="z").save(tmp_path / "model.nc")
    monkeypatch.delitem(BUILT_IN, "Spherical")
    with pytest.raises(gx.DataError, match="'Spherical', which this gspsx lacks"):
        gx.load(tmp_path / "model.nc")


def test_version_one_opens_for_ever():
    field, expected = gx.load(SAVED / "version1.nc"), pd.read_csv(SAVED / "version1.csv")
    result = field.predict(expected).isel(day=0)
    for name in ("b", "b_std", "a", "a_std"):
        assert_allclose(result[name], expected[name], rtol=1e-7)
    assert field.model.transform == {"b": "log"}
    assert "Refinement: converged" in field.summary()
    assert field.stage1.covariance().shape == (25, 2, 25, 2)


def test_version_one_keeps_its_report_and_cannot_be_fitted_again():
    field = gx.load(SAVED / "version1/dense.nc")
    assert "criterion above best" in field.summary()
    assert field.parameters.index.name == "parameter"
    with pytest.raises(gx.ModelError, match="saved without the fit's options"):
        field.cross_validate(refit=True)


def check_keys(part, described):
    if is_typeddict(described):
        kinds = get_type_hints(described, include_extras=True)
        required = {key for key, kind in kinds.items() if get_origin(kind) is not NotRequired}
        assert required <= part.keys() <= kinds.keys()
        for key in required:
            check_keys(part[key], kinds[key])
    elif get_origin(described) is list:
        for item in part:
            check_keys(item, get_args(described)[0])
    elif isinstance(part, dict) and type(None) in get_args(described):
        check_keys(part, get_args(described)[0])


@pytest.mark.parametrize("path", sorted(SAVED.glob("version*/*.nc")), ids=lambda path: str(path.relative_to(SAVED)))
def test_a_manifest_has_the_keys_of_the_schema(path):
    file = xr.load_dataset(path)
    manifest = to_current_version(file.gspsx_format_version, file.gspsx_kind, json.loads(file.gspsx_manifest.item()))
    check_keys(manifest, getattr(schema, file.gspsx_kind))


def test_a_failed_write_leaves_the_earlier_file(fitted, tmp_path, monkeypatch):
    path = tmp_path / "field.nc"
    fitted[0].save(path)
    before = path.read_bytes()

    def fail(_, draft, **__):
        Path(draft).write_bytes(before[:999])
        raise OSError("No space left on device")

    monkeypatch.setattr(xr.Dataset, "to_netcdf", fail)
    with pytest.raises(OSError, match="No space"):
        fitted[0].model.save(path)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_what_cannot_be_loaded(fitted, tmp_path):
    path = tmp_path / "field.nc"
    fitted[0].save(path)
    whole, plain = path.read_bytes(), xr.load_dataset(path)
    value = fitted[0].data.b.values[:2].tobytes()
    damages = {
        "Upgrade gspsx": lambda: plain.assign_attrs(gspsx_format_version=schema.VERSION + 1).to_netcdf(path),
        "not saved by gspsx": lambda: plain.drop_attrs().to_netcdf(path),
        "cut off": lambda: path.write_bytes(whole[: len(whole) - 50]),
        "damaged": lambda: path.write_bytes(whole.replace(value, bytes(16))),
        "No such file": path.unlink,
        r"kernels=\[Cauchy\]": lambda: CASES["a user's kernel"].build()[0].save(path),
    }
    for message, damage in damages.items():
        damage()
        with pytest.raises(gx.DataError, match=message):
            gx.load(path)
    assert gx.load(path, kernels=[Cauchy]).kernel == Cauchy(range=2.0)
