"""The persistent field's solves. Its small cases also meet every test against the dense reference."""

import numpy as np
import pytest
from helpers.cases import CASES, PERSISTENT
from helpers.persistent import FRAME, KEPT, TRUTH, network
from helpers.reference import Dense, stacked
from helpers.tuning import retune
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._algebra import conjugate, persistent


@pytest.mark.parametrize("name", PERSISTENT)
def test_the_iterative_path_matches_the_dense_reference(name, monkeypatch):
    retune(monkeypatch, persistent.Iteration, dense_slots=0, draws=1500, probes=400)
    model, data, targets = CASES[f"persistent, {name}"].build()
    targets = targets[4:] if model.trend == ("height",) else targets
    field, dense = model.condition(data, "day", neighbors=200), Dense(model, data)
    result, (mean, variance) = field.predict(targets), dense.predict(targets)
    assert_allclose(stacked(result, model.responses), mean, atol=1e-3)
    assert_allclose(stacked(result, model.responses, "_std") ** 2, variance, rtol=0.06, atol=1e-8)
    assert field.log_likelihood == pytest.approx(dense.log_likelihood(), abs=0.4)


def test_the_approximation_is_near_the_exact_result():
    whole = network(750, 6, gaps=0.3)
    data = whole.isel(site=slice(650))
    exact, near = (TRUTH.condition(data, algebra=algebra) for algebra in ("exact", "vecchia"))
    for options in ({}, {"average": True}):
        expected, found = exact.predict(whole, **options), near.predict(whole, **options)
        std = expected.u_std.where(expected.u_std > 1e-3)
        assert abs((found.u - expected.u) / std).mean() < 0.03
        assert abs(found.u_std / std - 1).mean() < 0.04
    assert near.cross_validate().attrs["method"].startswith("10 folds")


def test_an_unfinished_solve_warns(monkeypatch):
    retune(monkeypatch, persistent.Iteration, dense_slots=0)
    monkeypatch.setattr(conjugate, "_MOST_ITERATIONS", 1)
    with pytest.warns(gx.ConvergenceWarning, match="persistent field was not solved"):
        TRUTH.condition(network(40, 3, gaps=0.3), neighbors=5).summary()


def test_cross_validation_when_it_dwarfs_the_rest():
    kept = gx.Model(KEPT.kernel, 1e9 * KEPT.gamma, **FRAME)
    model = gx.Model(TRUTH.kernel, TRUTH.gamma, nugget=0.05, persistent=kept, **FRAME)
    data = network(12, 20, model=model)
    expected = model.condition(data.isel(site=slice(1, None))).predict(data).isel(site=0)
    found = model.condition(data).cross_validate().isel(site=0)
    assert_allclose([found.u, found.u_std], [expected.u, expected.u_std], rtol=1e-4)


def test_the_trends_errors_include_it():
    model, data, _ = CASES["persistent, covariates"].build()
    dense, found = Dense(model, data), model.condition(data, "day").coefficients.sel(term="height")
    covariance = np.linalg.inv(dense.X.T @ np.linalg.solve(dense.C, dense.X))
    estimate = covariance @ dense.X.T @ np.linalg.solve(dense.C, dense.y)
    assert_allclose(found.estimate, estimate.reshape(2, 4, 2)[:, 1])
    assert_allclose(found.std_error, np.sqrt(covariance.diagonal()).reshape(2, 4, 2)[:, 1])
