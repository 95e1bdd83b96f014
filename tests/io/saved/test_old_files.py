"""The files of every format version give what they gave, however the package is tuned later."""

import json
import lzma
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers.tuning import retune
from numpy.testing import assert_allclose
from saved import kinds, paths

import gspsx as gx
from gspsx._algebra import choice
from gspsx._algebra.exact.spectral import SpectralLimits
from gspsx._algebra.exact.stacked import StackedLimits
from gspsx._algebra.persistent import Iteration
from gspsx._algebra.plan import ExactLimits
from gspsx._algebra.vecchia.neighbours import NeighbourRule
from gspsx._covariance.process import ScaleRule
from gspsx._io.saved import schema
from gspsx._kriging.support import Quadrature
from gspsx._labels.data import stream
from gspsx._network import calibration, plain
from gspsx._network.absences import Rest
from gspsx._network.smoothing.level import Level
from gspsx._network.smoothing.readings import Passes
from gspsx._network.smoothing.volatility import Volatility
from gspsx._network.wild import Wildness
from gspsx._observation.outliers import DistrustRule
from gspsx._observation.pseudo import Sweeps

SAVED = Path(paths.__file__).parent

# Other values for the defaults of each rule that is saved, and for each module's constants whose outcome is saved.
OTHER_TUNING = {
    ExactLimits: {
        "work": 1.0,
        "storage": 1e9,
        "persistent_slots": 10,
        "drawn_values": 3,
        "conditional_slowness": 1e-9,
        "term_overhead": 1.0,
    },
    StackedLimits: {"slots": 5, "numbers": 10.0},
    SpectralLimits: {"records": 1e3, "gaps": 1e3, "storage": 1e7, "root_numbers": 0.0, "least_root_tables": 4},
    NeighbourRule: {
        "cell_ratio": 0.4,
        "ordered_share": 0.5,
        "target_factor": 1.0,
        "thinning": 3,
        "screened": 0.3,
        "negligible": 0.1,
        "few_targets": 2,
        "joint_targets": 4,
        "joint_numbers": 1000,
    },
    Iteration: {"dense_slots": 10, "draws": 5, "probes": 2, "tolerance": 1e-3},
    Sweeps: {"tolerance": 0.1, "most": 50, "first_step": 0.4, "least_step": 0.3, "trend_variance": 1.0},
    DistrustRule: {"least_square": 5.0, "width": 1.0, "admitted": 0.1, "unsettled_share": 0.5},
    Quadrature: {
        "nodes_per_length": 3,
        "most_nodes": 30,
        "least_nodes_a_side": 2,
        "least_pieces": 4,
        "draws": 200,
        "drawn_at_once": 1000,
    },
    ScaleRule: {
        "largest_square": 4.0,
        "neighbourhood": 10,
        "peaked": 2.0,
        "pool_sizes": (3,),
        "least_pools": 2,
        "most_scores_a_site": 2.0,
        "similar": 1.2,
    },
    Volatility: {"spell_prior": 1.0, "most_say": 2.0, "calmest": 0.5},
    Passes: {"most": 1, "most_with_bounds": 2, "settled": 0.5, "bounds_settled": 0.5, "step": 0.3, "in_forecasts": 1},
    choice: {
        "_NEIGHBOURS_ALONE": 6,
        "_NEIGHBOURS_IN_ALL": 8,
        "_LEAST_NEIGHBOURS": 2,
        "_MOST_NEIGHBOURS": 5,
        "MANY_RESPONSES": 100,
    },
    stream: {"_SAMPLE_VALUES": 50_000, "_LEAST_SAMPLED": 4, "_WORTH_SAMPLING": 2.0, "_GOLDEN": 0.3},
    calibration: {"DEPTHS": (3, 5), "MOST_DOUBT": 0.01},
    # These bear only on networks with a level, a night, a wild value or a plain way.
    Level: {"steps": 10.0, "size": 1.0, "iterations": 5},
    Rest: {"days": 1, "least": 2},
    Wildness: {"beyond_the_tail": 1.0, "heaviest": 1.5, "least_score": 2.0, "least_error": 0.1},
    plain: {"_SPANS": (0.0, 3.0), "_MOST_NEIGHBOURS": 1},
}


def tune_otherwise(monkeypatch, owner):
    if isinstance(owner, type):
        retune(monkeypatch, owner, **OTHER_TUNING[owner])
    else:
        for name, value in OTHER_TUNING[owner].items():
            monkeypatch.setattr(owner, name, value)


@pytest.fixture
def tuned_otherwise(monkeypatch):
    for owner in OTHER_TUNING:
        tune_otherwise(monkeypatch, owner)


def name_of(file):
    return file.name.split(".")[0]


def files(pattern):
    return [pytest.param(file, id=str(file.relative_to(SAVED))) for file in sorted(SAVED.glob(pattern))]


def saved_again(file, folder):
    """Return what a file holds, once that has been through today's format too."""
    gx.load(file).save(folder / "again.nc")
    return gx.load(folder / "again.nc")


def check_values(found, file, rtol):
    expected = json.loads((file.parent / "values.json").read_text())[name_of(file)]
    newer = {result for result in found if result.endswith(" log_score")}  # than some of the files
    assert found.keys() == expected.keys() | newer
    for result in expected:
        assert_allclose(found[result], expected[result], rtol=rtol, atol=rtol / 100, err_msg=result)


@pytest.mark.parametrize("file", files("version*/*.nc"))
def test_each_kind_gives_what_it_gave(file, tmp_path, monkeypatch):
    if name_of(file) != "model":  # that is conditioned anew, which follows the tuning of the day
        for owner in OTHER_TUNING:
            tune_otherwise(monkeypatch, owner)
    loaded, again = gx.load(file), saved_again(file, tmp_path)
    check_values(kinds.values(loaded), file, rtol=1e-8)
    check_values(kinds.values(again), file, rtol=1e-8)
    assert repr(again) == repr(loaded)


@pytest.mark.usefixtures("tuned_otherwise")
@pytest.mark.parametrize("file", files("version*/paths/*.nc.xz"))
def test_each_path_gives_what_it_gave(file, tmp_path):
    (tmp_path / "old.nc").write_bytes(lzma.decompress(file.read_bytes()))
    check_values(paths.values(name_of(file), saved_again(tmp_path / "old.nc", tmp_path)), file, rtol=1e-7)


def test_each_version_has_its_files():
    for version in range(1, schema.VERSION + 1):
        small = list((SAVED / f"version{version}").glob("*.nc"))
        assert {"model", "stage1", "dense", "kronecker", "vecchia", "given"} <= {file.stem for file in small}
        assert {xr.load_dataset(file).attrs["gspsx_format_version"] for file in small} == {version}
    newest = (SAVED / f"version{schema.VERSION}").glob("paths/*.nc.xz")
    assert {name_of(file) for file in newest} == {make.__name__ for make in paths.PATHS}


def test_the_other_tuning_changes_every_default():
    for rule in [owner for owner in OTHER_TUNING if isinstance(owner, type)]:
        defaults = {name: value for name, value in rule._field_defaults.items() if value is not None}
        assert OTHER_TUNING[rule].keys() == defaults.keys()
        assert all(OTHER_TUNING[rule][name] != value for name, value in defaults.items())


def small_field(**options):
    model = paths.with_persistent_field()
    return model.condition(paths.simulated(model, 120, days=2), **options)


def approximate_field():
    return small_field(algebra="vecchia")


def small_network():
    rain = paths.with_long_gaps(paths.simulated(paths.plain_model(), 3, days=150)).clip(0) ** 2
    return gx.fit_network(rain, lags=0, alpha=0.003, transform="sqrt")


def some_results(thing):
    if isinstance(thing, gx.Network):
        return thing.fill().z_std.values
    targets = paths.places(5, seed=1)
    boxes = thing.predict(targets, support=1.0)
    draws = thing.sample(targets, rng=0).to_dataarray().values.ravel() if not boxes.chunks else []
    return np.concatenate([boxes.to_dataarray().values.ravel(), draws])


# For each part of the tuning, something new that it bears on.
NEW = {
    ExactLimits: small_field,
    StackedLimits: paths.stacked,
    SpectralLimits: paths.spectral,
    NeighbourRule: approximate_field,
    Iteration: approximate_field,
    Sweeps: paths.stacked,
    DistrustRule: lambda: small_field(robust=True),
    Quadrature: small_field,
    ScaleRule: lambda: gx.fit(small_field().data, kernel=gx.Exponential(), persistent=False, variance="local"),
    Volatility: small_network,
    Passes: small_network,
    choice: approximate_field,
    stream: paths.stream,
    calibration: small_network,
}


@pytest.mark.parametrize("owner", NEW, ids=lambda owner: owner.__name__)
def test_a_new_field_or_network_follows_the_tuning(owner, monkeypatch):
    before = some_results(NEW[owner]())
    tune_otherwise(monkeypatch, owner)
    assert np.nanmax(np.abs(some_results(NEW[owner]()) - before)) > 1e-5


def test_a_file_says_which_algebra_was_taken(tmp_path, monkeypatch):
    retune(monkeypatch, ExactLimits, work=1.0, conditional_slowness=1e-9)
    small_field().save(tmp_path / "field.nc")
    numerics = json.loads(xr.load_dataset(tmp_path / "field.nc").gspsx_manifest.item())["numerics"]
    assert (numerics["exact"], numerics["neighbours"]["size"]) == (False, 30)


def test_a_field_saved_before_the_spectral_algebra_goes_on_without_it(tmp_path):
    path = tmp_path / "old.nc"
    path.write_bytes(lzma.decompress((SAVED / "version2/paths/spectral.nc.xz").read_bytes()))
    assert paths.algebra(gx.load(path)) == "Spectral"
    file = xr.load_dataset(path)
    manifest = json.loads(file.gspsx_manifest.item())
    del manifest["spectral"]
    file.assign(gspsx_manifest=json.dumps(manifest)).to_netcdf(path)
    assert paths.algebra(gx.load(path)) == "ByCohort"
