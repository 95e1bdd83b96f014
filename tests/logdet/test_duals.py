"""What a problem reports belongs to its last solve: the dual values, the statistics, the status and the values."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._logdet.record import Progress

S = np.array([[1.0, 0.6, 0.3], [0.6, 1.0, 0.6], [0.3, 0.6, 1.0]])
EYE = np.eye(3)
# Without bounds the eigenvalues of P run from 0.55 to 2.0, so 0.8 and 1.5 both bind.
CONSTRAINTS = {
    "lower": lambda P: [P >> 0.8 * EYE],
    "upper": lambda P: [P << 1.5 * EYE],
    "both": lambda P: [P << 1.5 * EYE, P >> 0.8 * EYE],
    "slack": lambda P: [P >> 0.1 * EYE, P << 9 * EYE],
    "definite": lambda P: [P >> 0],
    "multiples": lambda P: [5 * P >> 4 * EYE, 0.75 * EYE - P / 2 >> 0],
    "eigenvalues": lambda P: [cp.lambda_min(P) >= 0.8, cp.lambda_max(P) <= 1.5],
    "looser ones too": lambda P: [P >> 0.7 * EYE, P >> 0.8 * EYE, cp.lambda_max(P) <= 1.8, P << 1.5 * EYE],
}


def plain(constraints=CONSTRAINTS["both"], factor=1.0):
    P = cp.Variable((3, 3), symmetric=True)
    objective = factor * (cp.trace(S @ P) - cp.log_det(P) + 0.1 * cp.sum(cp.abs(P)))
    return cp.Problem(cp.Minimize(objective) if factor > 0 else cp.Maximize(objective), constraints(P))


def declared():
    return gx.LogDetProblem(S, 0.1, bounds=(0.8, 1.5))


def duals(problem):
    return [constraint.dual_value for constraint in problem.constraints]


def assert_duals_match_a_conic_solver(problem, method):
    problem.solve(method=method, tol=1e-12)
    ours = duals(problem)
    problem.solve(solver="SCS", eps=1e-9)
    assert problem.solver_stats.solver_name == "SCS"
    for found, expected in zip(ours, duals(problem), strict=True):
        assert np.shape(found) == np.shape(expected)
        assert_allclose(found, expected, atol=2e-5)


def assert_unsolved(problem):
    reported = [problem.status, problem.value, problem.solution, problem.solver_stats, problem.variables()[0].value]
    assert all(item is None for item in reported + duals(problem))


@pytest.mark.parametrize("factor", [1.0, -3.0])
@pytest.mark.parametrize("name", CONSTRAINTS)
def test_a_plain_problems_multipliers(name, factor):
    assert_duals_match_a_conic_solver(plain(CONSTRAINTS[name], factor), "gspsx")


@pytest.mark.parametrize(
    ("bounds", "method"),
    [((0.8, 1.5), "gspsx"), ((0, 1.5), "gspsx-admm"), ((0.1, 9), "gspsx-admm"), ((0.1, 9), "gspsx-activeset")],
)
def test_a_declared_problems_multipliers(bounds, method):
    assert_duals_match_a_conic_solver(gx.LogDetProblem(S, 0.1, bounds=bounds), method)


def test_multipliers_on_unlike_scales():
    scales = np.array([0.3, 1.0, 4.0])
    assert_duals_match_a_conic_solver(gx.LogDetProblem(S * np.outer(scales, scales), 0.1, bounds=(0.2, 3)), "gspsx")


def test_equal_bounds_share_the_multiplier():
    one = plain(CONSTRAINTS["lower"])
    twice = plain(lambda P: 2 * [P >> 0.8 * EYE])
    two = plain(lambda P: [P >> 0.8 * EYE, cp.lambda_min(P) >= 0.8])
    for problem in (one, twice, two):
        problem.solve(method="gspsx")
    assert_allclose(duals(twice)[0], duals(one)[0])
    assert_allclose(duals(two)[0], duals(one)[0] / 2)
    assert_allclose(duals(two)[1], np.trace(duals(one)[0]) / 2)


def test_symmetry_keeps_no_earlier_dual_value():
    problem = plain(lambda P: [P == P.T])
    problem.solve(solver="SCS")
    problem.solve(method="gspsx")
    assert duals(problem) == [None]


@pytest.mark.parametrize("build", [plain, declared])
def test_the_statistics_are_the_last_solves(build):
    problem = build()
    problem.solve(solver="CLARABEL")
    with pytest.warns(gx.ConvergenceWarning):
        value = problem.solve(method="gspsx-admm", max_iter=2)
    statistics = problem.solver_stats
    assert (statistics.solver_name, statistics.num_iters) == ("gspsx-admm", 2)
    assert statistics.solve_time == statistics.extra_stats.time > 0
    assert (problem.solution.opt_val, problem.compilation_time) == (value, None)


@pytest.mark.parametrize("build", [plain, declared])
@pytest.mark.parametrize("earlier", [{"solver": "CLARABEL"}, {"method": "gspsx"}])
def test_a_failed_or_interrupted_solve_leaves_nothing(build, earlier, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    problem = build()
    problem.solve(**earlier)
    with pytest.raises(gx.SolverError, match="binds"):
        problem.solve(method="gspsx-activeset")
    assert_unsolved(problem)

    problem.solve(**earlier)
    monkeypatch.setattr(Progress, "report", interrupt)
    with pytest.raises(KeyboardInterrupt):
        problem.solve(method="gspsx")
    assert_unsolved(problem)


def test_a_failed_conic_solve_leaves_nothing_of_a_back_ends():
    problem = declared()
    problem.solve(method="gspsx")
    with pytest.raises(cp.SolverError):
        problem.solve(solver="SCIPY")  # which has no cones
    assert_unsolved(problem)
    with pytest.raises(gx.SolverError, match="no solution"):
        _ = problem.covariance


def test_a_refused_problem_keeps_only_its_variables_value():
    problem = plain(lambda P: [P[0, 1] == 0])
    problem.solve(solver="CLARABEL")
    with pytest.raises(gx.SolverError, match="cannot take"):
        problem.solve(method="gspsx")
    assert (problem.status, problem.solver_stats, duals(problem)) == (None, None, [None])
    assert problem.variables()[0].value is not None
