"""Independent sets of responses are each factored alone. ``test_against_dense`` checks their results."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers.cases import IN_SETS, errors_in
from helpers.tuning import retune
from numpy.testing import assert_allclose, assert_array_equal

import gspsx as gx
from gspsx._algebra.plan import ExactLimits
from gspsx._common import memory
from gspsx._covariance.process import ScaleRule
from gspsx._kriging.posterior import Posterior

KERNELS = {
    "a": gx.Exponential(range=(5.0, 0.2)),
    "b": gx.Matern(range=(0.3, 4.0), nu=1.5),
    "c": gx.Exponential(range=1.0),
}
XY = ["x", "y"]


def model_of(names):
    gammas = [np.diag(row) for row in np.eye(len(names))]
    return gx.Model([KERNELS[a] for a in names], gammas, nugget=0.1 * np.eye(len(names)), coords=XY, responses=[*names])


def survey(sites):
    """Return data in which c is rare, and targets."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.uniform(0, 10, (sites, 5)), columns=[*XY, *KERNELS])
    data.loc[20:, "c"] = np.nan
    return data, pd.DataFrame(rng.uniform(0, 10, (40, 2)), columns=XY)


@pytest.fixture
def small_limits(monkeypatch):
    """Take the exact algebra up to 100 values."""
    retune(monkeypatch, ExactLimits, work=100.0**3, conditional_slowness=0.0)


@pytest.mark.parametrize("scale", [None, ScaleRule(place_prior=1.0)])
def test_each_response_has_the_algebra_and_the_prediction_that_it_has_alone(small_limits, scale):
    data, targets = survey(300)

    def field_of(names):
        field = model_of(names).condition(data[[*XY, *names]].dropna(subset=[*names], how="all"))
        field._conditioned.set_scale(scale)
        return field

    together = field_of("abc")
    assert "3 independent sets of responses: nearest-neighbour (Vecchia), 30 neighbours" in together.summary()
    result, alone = together.predict(targets), {name: field_of(name) for name in KERNELS}
    assert "Algebra: exact" in alone["c"].summary()
    for name, field in alone.items():
        for variable, expected in field.predict(targets).items():
            assert_allclose(result[variable], expected, rtol=1e-9, err_msg=name)
    assert together.log_likelihood == pytest.approx(sum(field.log_likelihood for field in alone.values()))


def test_a_saved_field_keeps_each_sets_algebra(tmp_path):
    data, targets = survey(300)
    with pytest.MonkeyPatch.context() as monkeypatch:
        retune(monkeypatch, ExactLimits, work=100.0**3, conditional_slowness=0.0)
        field = model_of("abc").condition(data)
    field.save(tmp_path / "field.nc")
    loaded = gx.load(tmp_path / "field.nc")
    assert loaded._conditioned.numerics == field._conditioned.numerics
    assert loaded._conditioned.numerics.algebra.exact_responses == (2,)
    assert loaded.sample(targets, rng=0).equals(field.sample(targets, rng=0))


def test_memory_is_that_of_the_sets(monkeypatch):
    data, _ = survey(300)
    monkeypatch.setattr(memory, "installed", lambda: 11e6)
    model_of("ab").condition(data[[*XY, "a", "b"]], algebra="exact")
    joined = gx.Model([KERNELS["a"], KERNELS["b"]], [np.eye(2)] * 2, coords=XY, responses=["a", "b"])
    with pytest.raises(gx.ModelError, match="memory"):
        joined.condition(data[[*XY, "a", "b"]], algebra="exact")


@pytest.mark.parametrize("name", ["sets, a pair, gaps", "sets, shared trend, errors", "sets, pure noise, disjoint"])
def test_the_factor_equals_that_of_the_responses_together(name, algebra):
    model, table, targets = IN_SETS[name].build()
    apart = model.condition(table, "day", errors=errors_in(table), **algebra)._conditioned.posterior
    data = replace(apart.data, values=apart.data.values**2)
    apart = Posterior(data, apart.process, apart.plan, like=apart.algebra)
    together = Posterior(data, apart.process, apart.plan.together())
    assert "independent sets" in apart.algebra.description
    assert "independent sets" not in together.algebra.description

    points = apart.covariance.space.embed(targets[XY].to_numpy()).reshape(5, 2, -1)
    for results in (
        lambda posterior: posterior.factor.krige(points, np.array([0.3, 0.7])),
        lambda posterior: posterior.value_errors(data.observed),
        lambda posterior: [posterior.neighbour_errors.errors],
    ):
        for found, expected in zip(results(apart), results(together), strict=True):
            assert_allclose(found, expected, atol=1e-6)


def test_simulated_sets_are_independent_and_each_has_its_kernel():
    places = pd.DataFrame({"x": [0.0, 1.0], "y": 0.0})
    draws = model_of("ac").simulate(places, size=20_000, rng=0)
    a, c = np.exp(-1 / 5), np.exp(-1)
    expected = [[1.1, a, 0, 0], [a, 1.1, 0, 0], [0, 0, 1.1, c], [0, 0, c, 1.1]]
    assert_allclose(np.cov(np.hstack([draws.a, draws.c]).T), expected, atol=0.04)


def test_chunked_targets_change_nothing():
    data, targets = survey(50)
    field, targets = model_of("abc").condition(data), targets.to_xarray()
    lazy = field.predict(targets.chunk(index=15))
    assert lazy.b_std.chunks is not None
    assert_allclose(lazy.b_std, field.predict(targets).b_std)


def test_a_model_shows_each_structure_with_only_its_responses():
    lines = repr(IN_SETS["sets, a pair, gaps"].build()[0]).splitlines()
    assert_array_equal(lines[lines.index("Nugget") + 1].split(), ["b", "c"])
    assert lines[-3] == "Responses that share nothing with the others"
    assert lines[-1].split()[:4] == ["a", "2", "0.3", "0.15"]
