import numpy as np
import pandas as pd
import pytest
from benchmarks import paper_theory
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx import theory

MODEL, SITES = paper_theory.MODEL, paper_theory.SITES


def test_the_formulas():
    assert theory.least_realizations(10, 2, M=2) == np.ceil(2 * (4 * np.log(20) + np.log(4)))
    assert theory.admissible_alpha(np.diag([1.0, 3.0]), 100, 140) == pytest.approx((60, 120))
    two = pd.DataFrame({"x": [0.0, 3.0], "y": [0.0, 4.0]})
    found = theory.error_bounds(MODEL, two, 1000, alpha=20, bounds=(0.1, 9))
    assert found.precision == pytest.approx(2 * 81 * 2 * (2 + 10) * 20)
    assert (found.covariance, found.probability) == pytest.approx((found.precision * 100, 0.75))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"N": 5}, "N0"),
        ({"N": 99, "alpha": 0.01}, "alpha between"),
        ({"N": 99, "bounds": (0, np.inf)}, "finite spectral"),
    ],
)
def test_where_the_theorems_do_not_hold(options, message):
    with pytest.raises(gx.ModelError, match=message):
        theory.error_bounds(MODEL, SITES, **options)


def test_the_hessian_is_stage_twos():
    squares, theta = (SITES.values[:, None] - SITES.values) ** 2, MODEL.theta.values
    J = (squares * np.exp(-squares @ theta)[..., None]).reshape(-1, 2)
    found = theory.identifiability(MODEL, SITES)
    assert_allclose(found.hessian, (MODEL.gamma.values**2).sum() * J.T @ J)
    assert found.identifiable
    assert found.modulus == pytest.approx(np.linalg.eigvalsh(found.hessian)[0])
    for line in (SITES.assign(y=SITES.x), SITES.assign(y=0.0)):
        assert not theory.identifiability(MODEL, line).identifiable


def test_simulation_obeys_the_bounds_and_the_rate():
    table = paper_theory.errors(sizes=(100, 1600), replicates=12)
    assert (table.precision < table.precision_bound).all()
    assert (table[["covariance", "gamma"]].max(axis=1) < table.covariance_bound).all()
    assert 2.5 < table.theta[100] / table.theta[1600] < 6.5  # 4 at the rate 1 / sqrt(N)


def test_what_the_theory_does_not_cover():
    names = {"coords": ("x", "y"), "responses": "a"}
    with pytest.raises(gx.ModelError, match="M must be a positive number"):
        theory.least_realizations(10, 2, M=0)
    with pytest.raises(gx.ModelError, match="one structure without a nugget"):
        theory.identifiability(gx.Model(gx.Exponential(range=1), 1.0, nugget=0.1, **names), SITES)
    with pytest.raises(gx.DataError, match="all distinct"):
        theory.identifiability(MODEL, SITES.iloc[[0, 1, 1]])
    with pytest.raises(gx.ModelError, match="singular to rounding"):
        theory.error_bounds(gx.Model(gx.SquaredExponential(range=1e4), 1.0, **names), SITES, N=100)
