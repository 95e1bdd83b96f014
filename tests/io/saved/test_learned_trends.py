"""A trend that was learned from covariates is saved as arrays, and comes back whole."""

import json
import pickle
import subprocess
import sys

import pandas as pd
import pytest
import xarray as xr
from helpers.tuning import retune
from saved import paths
from saved.paths import survey
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import gspsx as gx
from gspsx._labels.data.trend.covariates import Classes, Number

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the range")
PLAIN = {"responses": "z", "kernel": gx.Exponential(), "persistent": False}
COVARIATES = ["wet", "soil", "height"]
LOADER = """
import pickle, sys
sys.modules["sklearn"] = None  # so that importing it fails
import gspsx as gx
path, targets = pickle.load(sys.stdin.buffer)
pickle.dump(gx.load(path).predict(targets), sys.stdout.buffer)
"""


def targets_of(data):
    """New places, of which one is far outside the data's covariates, and some of the data's own sites."""
    return pd.concat([survey(6, seed=1), survey(2, seed=2).assign(wet=9.0), data[:4]], ignore_index=True)


def reloaded(thing, folder):
    thing.save(folder / "saved.nc")
    return gx.load(folder / "saved.nc")


@pytest.fixture(scope="module")
def field():
    field = paths.covariates()
    assert paths.PATHS[paths.covariates](field)
    return field


def test_a_field_comes_back_whole_however_the_features_are_tuned_later(field, tmp_path, monkeypatch):
    targets = targets_of(survey())
    expected = field.predict(targets)
    field.save(tmp_path / "field.nc")
    retune(monkeypatch, Number, reach=0.1)
    retune(monkeypatch, Classes, size=1.0)
    loaded = gx.load(tmp_path / "field.nc")
    for back in (loaded, reloaded(loaded, tmp_path), pickle.loads(pickle.dumps(field))):
        xr.testing.assert_identical(back.predict(targets), expected)
        xr.testing.assert_identical(back.importance(), field.importance())
        assert back.summary() == field.summary()


def test_a_loaded_field_learns_again_for_each_fold(field, tmp_path):
    xr.testing.assert_identical(reloaded(field, tmp_path).cross_validate(2), field.cross_validate(2))


def test_a_new_process_predicts_the_same_without_scikit_learn(field, tmp_path):
    job = tmp_path / "field.nc", targets_of(survey())
    field.save(job[0])
    done = subprocess.run([sys.executable, "-c", LOADER], input=pickle.dumps(job), stdout=subprocess.PIPE, check=True)
    xr.testing.assert_identical(pickle.loads(done.stdout), field.predict(job[1]))


def test_a_model_keeps_its_learned_trend(field, tmp_path):
    data, targets = survey(30, seed=3), targets_of(survey())
    found = reloaded(field.model, tmp_path).condition(data).predict(targets)
    xr.testing.assert_identical(found, field.model.condition(data).predict(targets))


def test_the_trees_are_stored_once_and_compressed(field, tmp_path):
    field.save(tmp_path / "field.nc")
    file = xr.load_dataset(tmp_path / "field.nc")
    assert [name for name in file if "node_numbers" in name] == ["gspsx_model_learned_node_numbers"]
    assert file.gspsx_model_learned_node_numbers.encoding["zlib"]


def test_slopes_that_change_or_lean_and_covariates_that_count_as_distance(tmp_path):
    field = paths.slopes()
    assert paths.PATHS[paths.slopes](field)
    data = field.data
    targets = data.drop_vars("z").assign(x=data.x + 0.01, drift=data.drift + 0.5)
    loaded = reloaded(field, tmp_path)
    xr.testing.assert_identical(loaded.predict(targets), field.predict(targets))
    for stage1 in (loaded.stage1, reloaded(field.stage1, tmp_path)):
        assert stage1._contents.space == field.stage1._contents.space
        xr.testing.assert_identical(stage1.covariance(), field.stage1.covariance())


def test_a_field_that_used_no_covariate_still_knows_them(tmp_path):
    data = survey(40).assign(level=1.0, kind="one")
    loaded = reloaded(gx.fit(data, covariates=["level", "kind"], **PLAIN), tmp_path)
    assert loaded.importance().to_pandas().to_dict("list") == {"level": [0.0], "kind": [0.0]}


def test_a_users_learner_is_saved_as_what_it_learned(tmp_path, monkeypatch):
    field = gx.fit(survey(), covariates=COVARIATES, learner=DecisionTreeRegressor(max_depth=4), **PLAIN)
    loaded, targets = reloaded(field, tmp_path), targets_of(survey())
    xr.testing.assert_identical(loaded.predict(targets), field.predict(targets))
    with pytest.raises(gx.ModelError, match="saved without its learner="):
        loaded.cross_validate(refit=True)
    monkeypatch.delattr("gspsx._trend.regressors.fitted")  # no other learner may stand in for the user's
    assert loaded.cross_validate().rmse.item() < 0.7 * survey().z.std()


def test_a_learner_that_has_no_arrays_is_refused_but_pickles(tmp_path):
    field = gx.fit(survey(), covariates=COVARIATES, learner=KNeighborsRegressor(), **PLAIN)
    for thing in (field, field.model, field.stage1):
        with pytest.raises(gx.ModelError, match="learned by KNeighborsRegressor cannot be saved"):
            thing.save(tmp_path / "field.nc")
    assert not list(tmp_path.iterdir())
    targets = targets_of(survey())
    xr.testing.assert_identical(pickle.loads(pickle.dumps(field)).predict(targets), field.predict(targets))


@pytest.mark.parametrize(
    ("array", "value", "message"),
    [
        ("left_steps", 0, "leads back"),
        ("right_steps", -1, "leads back"),
        ("right_steps", 2**31 - 1, "leads to a node that does not exist"),
        ("roots", -1, "starts at a node that does not exist"),
        ("node_columns", 99, "column that its learner lacks"),
        ("node_columns", -2, "column that its learner lacks"),
        ("ramp_columns", -1, "column that its learner lacks"),
        ("folds", 99, "lacks the fit for a fold"),
    ],
)
def test_a_damaged_index_is_refused(field, tmp_path, array, value, message):
    field.model.save(path := tmp_path / "model.nc")
    file = xr.load_dataset(path)
    file[f"gspsx_model_learned_{array}"][0] = value
    file.to_netcdf(path)
    with pytest.raises(gx.DataError, match=f"damaged.*{message}"):
        gx.load(path)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda trend: trend["stacks"][0].pop(), "wrong length"),
        (lambda trend: trend["stacks"][0][0]["columns"].append(99), "feature that does not exist"),
        (lambda trend: trend["changing"].append("depth"), "covariate is unknown"),
    ],
)
def test_a_damaged_manifest_is_refused(field, tmp_path, damage, message):
    field.model.save(path := tmp_path / "model.nc")
    file = xr.load_dataset(path)
    manifest = json.loads(file.gspsx_manifest.item())
    damage(manifest["specification"]["learned"])
    file.assign(gspsx_manifest=json.dumps(manifest)).to_netcdf(path)
    with pytest.raises(gx.DataError, match=f"damaged.*{message}"):
        gx.load(path)
