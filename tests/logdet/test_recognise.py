"""Graphical lassos written in plain CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gspsx as gx

RNG = np.random.default_rng(0)
S = np.cov(RNG.normal(size=(4, 9)))
W = RNG.uniform(0.02, 0.2, (4, 4))
EYE = np.eye(4)


def likelihood(P):
    return cp.trace(S @ P) - cp.log_det(P)


OBJECTIVES = {
    "trace": lambda P: cp.Minimize(likelihood(P) + 0.1 * cp.sum(cp.abs(P))),
    "maximise": lambda P: cp.Maximize(cp.log_det(P) - cp.trace(P @ S) - cp.norm1(P) * 0.1),
    "elementwise": lambda P: cp.Minimize(cp.sum(cp.multiply(S, P)) - cp.log_det(P) + cp.sum(cp.multiply(W, cp.abs(P)))),
    "weights inside": lambda P: cp.Minimize(likelihood(P) + cp.norm1(cp.multiply(-W, P))),
    "scaled": lambda P: cp.Maximize(7 + 9 / 2 * (cp.log_det(P) - cp.trace(S @ P.T)) - cp.sum(cp.abs(P)) / 3),
    "vec": lambda P: cp.Minimize(
        S.ravel() @ cp.vec(P, order="F") - cp.log_det(P) + 0.1 * cp.norm(cp.vec(P, order="C"), 1)
    ),
    "vdot": lambda P: cp.Minimize(cp.vdot(S, P) - cp.log_det(P) + cp.vdot(W, cp.abs(P))),
    "off the diagonal": lambda P: cp.Minimize(likelihood(P) + 0.1 * cp.sum(cp.abs(P - cp.diag(cp.diag(P))))),
    "a mask": lambda P: cp.Minimize(likelihood(P) + 0.1 * cp.sum(cp.abs(P[EYE == 0]))),
    "upper triangle": lambda P: cp.Minimize(likelihood(P) + 0.2 * cp.pnorm(cp.upper_tri(P), 1)),
    "entries": lambda P: cp.Minimize(
        likelihood(P) + sum(W[i, j] * cp.abs(P[i, j]) for i in range(4) for j in range(i))
    ),
    "by rows": lambda P: cp.Minimize(likelihood(P) + W[0] @ cp.sum(cp.abs(P), axis=1) + cp.trace(W @ cp.abs(P))),
    "from the left": lambda P: cp.Minimize(likelihood(P) + cp.sum(cp.abs(P) @ W[0])),
    "broadcast": lambda P: cp.Minimize(likelihood(P) + cp.sum(W + cp.abs(P[0, 1])) / 100),
    "no penalty": lambda P: cp.Minimize(likelihood(P)),
}
CONSTRAINTS = {
    "none": lambda P: [],
    "psd": lambda P: [P >> 0, P == P.T],
    "bounds": lambda P: [2 * P >> 1.6 * EYE, P << 1.5 * EYE],
    "eigenvalues": lambda P: [cp.lambda_min(P) >= 0.8, cp.lambda_max(P) <= 1.5],
}


def agree(problem, P, **options):
    expected, solution = problem.solve(solver="CLARABEL"), P.value
    assert problem.solve(method="gspsx", tol=1e-9, **options) == pytest.approx(expected, abs=1e-5)
    assert problem.status == "optimal"
    assert_allclose(P.value, solution, atol=2e-3)


@pytest.mark.parametrize("name", OBJECTIVES)
def test_the_usual_ways(name):
    P = cp.Variable((4, 4), PSD=True)
    agree(cp.Problem(OBJECTIVES[name](P)), P)


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_constraints(name):
    P = cp.Variable((4, 4), symmetric=name != "psd")
    agree(cp.Problem(OBJECTIVES["trace"](P), CONSTRAINTS[name](P)), P)


def test_parameters_are_read_at_each_solve():
    P, scale, weights = (
        cp.Variable((4, 4), symmetric=True),
        cp.Parameter(nonneg=True),
        cp.Parameter((4, 4), nonneg=True),
    )
    problem = cp.Problem(cp.Minimize(likelihood(P) + scale * cp.norm1(P) + cp.sum(cp.multiply(weights, cp.abs(P)))))
    with pytest.raises(gx.SolverError, match="has no value"):
        problem.solve(method="gspsx")
    for scale.value, weights.value in [(0.3, W), (0.01, W / 5)]:
        agree(problem, P, warm_start=True)


@pytest.mark.parametrize(
    ("objective", "constraints", "reason"),
    [
        (lambda P: likelihood(P) + cp.norm(P, 1), lambda P: [], "norm1"),
        (lambda P: likelihood(P) + cp.sum_squares(P), lambda P: [], "uses quad_over_lin"),
        (lambda P: likelihood(P) + cp.sum(cp.abs(P - EYE)), lambda P: [], "single entries"),
        (lambda P: likelihood(P) + cp.abs(P[0, 0] + P[1, 2]), lambda P: [], "single entries"),
        (lambda P: likelihood(P) - cp.norm1(P), lambda P: [], "negative weight"),
        (lambda P: cp.trace(P) - cp.log_det(P + EYE), lambda P: [], "variable itself"),
        (lambda P: cp.trace(P), lambda P: [], "log_det"),
        (lambda P: likelihood(P) + cp.Variable(), lambda P: [], "one variable"),
        (likelihood, lambda P: [P[0, 1] == 0], "Equality constraint"),
        (likelihood, lambda P: [P >> np.diag([1.0, 2, 3, 4])], "PSD constraint"),
        (lambda P: likelihood(P) + P[0, 0] * P[1, 1], lambda P: [], "not linear"),
        (likelihood, lambda P: [P[:2, :2] >> np.eye(2)], "PSD constraint"),
        (likelihood, lambda P: [cp.multiply(W + W.T, P) >> EYE], "PSD constraint"),
        (likelihood, lambda P: [P == EYE], "Equality constraint"),
        (likelihood, lambda P: [P >= 0], "Inequality constraint"),
    ],
)
def test_anything_else_is_refused(objective, constraints, reason):
    P = cp.Variable((4, 4), symmetric=True)
    with pytest.raises(gx.SolverError, match=reason):
        cp.Problem(cp.Minimize(objective(P)), constraints(P)).solve(method="gspsx")
    assert P.value is None


@pytest.mark.parametrize(("attributes", "reason"), [({}, "not symmetric"), ({"diag": True}, "declared 'diag'")])
def test_the_variable_must_be_symmetric(attributes, reason):
    with pytest.raises(gx.SolverError, match=reason):
        cp.Problem(cp.Minimize(likelihood(cp.Variable((4, 4), **attributes)))).solve(method="gspsx")
