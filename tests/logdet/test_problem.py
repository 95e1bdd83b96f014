"""LogDetProblem as a CVXPY problem: its input, its options and its record."""

import dataclasses
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import sparse

from gspsx import DataError, ModelError, SolverError
from gspsx._logdet import by_name
from gspsx._logdet.problem import LogDetProblem

METHODS = ["gspsx", "gspsx-activeset", "gspsx-admm"]
S = np.array([[4.0, 2.0, 1.0], [2.0, 5.0, 3.0], [1.0, 3.0, 6.0]])


def changed(matrix, index, value):
    matrix = matrix.copy()
    matrix[index] = value
    return matrix


def solution(*args, **kwargs):
    problem = LogDetProblem(*args, **kwargs)
    problem.solve(method="gspsx")
    return problem.precision.value


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.ones((2, 3)), r"square.*\(2, 3\)"),
        (np.ones(3), "square"),
        (np.ones((0, 0)), "at least one row"),
        (changed(S, (1, 2), np.nan), r"S\[1, 2\] = nan"),
        (changed(S, (0, 0), np.inf), r"S\[0, 0\] = inf"),
        (changed(S, (0, 1), 2.1), r"symmetric.*S\[0, 1\] = 2.1"),
        (changed(np.diag([1e12, 1, 1]), (1, 2), 0.1), "symmetric"),
        (1e-20 * changed(S, (0, 1), 2.1), "symmetric"),
        (S.astype(str), "text"),
        (pd.DataFrame({"a": [1, 0], "b": ["0", "1"]}), "text"),
        (S + 1j, "complex"),
        ([[1, 0], [0]], "real numbers"),
        (np.ma.masked_equal(S, 1), "masked"),
    ],
)
def test_a_bad_matrix_is_named(matrix, message):
    with pytest.raises(DataError, match=message):
        LogDetProblem(matrix, 0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -0.1}, "negative"),
        ({"weights": changed(S, (2, 2), -1)}, r"weights\[2, 2\] = -1"),
        ({"weights": np.nan}, "finite"),
        ({"weights": "0.1"}, "text"),
        ({"weights": np.ones(3)}, "shape"),
        ({"weights": np.ones((2, 2))}, "shape"),
        ({"weights": np.triu(S)}, "symmetric"),
        ({"bounds": (2, 1)}, "a = 2.0 > b = 1.0"),
        ({"bounds": (-1, 1)}, "lower bound"),
        ({"bounds": (np.inf, np.inf)}, "lower bound"),
        ({"bounds": (0, 0)}, "upper bound"),
        ({"bounds": (0, np.nan)}, "upper bound"),
        ({"bounds": 1}, "two numbers"),
        ({"bounds": (0, None)}, "two numbers"),
        ({"constraints": []}, "function of P"),
        ({"constraints": lambda P: None}, "NoneType"),
        ({"constraints": lambda P: [P]}, "Variable"),
    ],
)
def test_a_bad_model_is_named(options, message):
    with pytest.raises(ModelError, match=message):
        LogDetProblem(S, **{"weights": 0.1, **options})


@pytest.mark.parametrize(
    "options",
    [
        {"tolerance": 1e-3},
        {"solver": "SCS"},
        {"tol": 0},
        {"tol": np.nan},
        {"max_iter": 0},
        {"max_iter": 2.5},
        {"time_limit": -1},
        {"warm_start": -np.eye(3)},
        {"method": "gspsx-newton"},
    ],
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ModelError, match=next(iter(options))):
        LogDetProblem(S, 0.1).solve(**{"method": "gspsx", **options})


@pytest.mark.parametrize(
    "convert",
    [lambda a: a.astype(int), np.float32, np.ndarray.tolist, np.asfortranarray, pd.DataFrame, xr.DataArray],
)
def test_every_kind_of_array_gives_the_float64_answer(convert):
    weights = np.ones((3, 3))
    np.testing.assert_array_equal(solution(convert(S), convert(weights)), solution(S, 1.0))


@pytest.mark.parametrize("method", METHODS)
def test_the_input_is_copied_and_left_alone(method):
    matrix, weights = S.copy(), np.ones((3, 3))
    problem = LogDetProblem(matrix, weights)
    value = problem.solve(method=method)
    assert (matrix == S).all()
    assert (weights == 1).all()
    matrix[:], weights[:] = 0, 0
    assert problem.solve(method=method) == value


@pytest.mark.parametrize("solver", [None, "SCS", "CLARABEL"])
@pytest.mark.parametrize("bounds", [(0, np.inf), (0.15, 0.25)])
def test_a_conic_solve_has_a_record_with_a_true_gap(solver, bounds):
    problem = LogDetProblem(S, 0.8, bounds=bounds)
    assert isinstance(problem, cp.Problem)
    optimum = problem.solve(method="gspsx", tol=1e-10)
    assert problem.solve(solver=solver) == pytest.approx(optimum, abs=1e-3)
    record = problem.record
    assert record.backend == problem.solver_stats.solver_name
    assert record.iterations > 0
    assert (problem.value - optimum) / 3 - 1e-9 <= record.gap < 1e-3


@pytest.mark.parametrize("method", METHODS)
def test_the_record_describes_the_solve(method, capsys):
    problem = LogDetProblem(S, 0.8)
    value = problem.solve(method=method, tol=1e-9, verbose=True)
    record, P = problem.record, problem.precision.value
    assert value == problem.value == pytest.approx(problem.objective.value)
    assert record.backend == ("admm" if method == "gspsx-admm" else "activeset")
    assert record.status == problem.status == "optimal"
    assert record.sparsity == pytest.approx(1 / 3)
    assert record.history[-1].iteration == record.iterations > 0
    assert record.history[-1].gap == record.gap <= 1e-9
    assert 0 < record.history[-1].seconds <= record.time
    assert len(capsys.readouterr().out.splitlines()) == len(record.history)
    np.testing.assert_allclose(problem.covariance @ P, np.eye(3), atol=1e-12)
    with pytest.raises(dataclasses.FrozenInstanceError):
        record.gap = 0


@pytest.mark.parametrize("name", ["record", "covariance"])
def test_there_is_no_result_before_a_solve(name):
    with pytest.raises(SolverError, match=r"solve\(\)"):
        getattr(LogDetProblem(S, 0.1), name)


def test_the_gap_of_any_candidate_bounds_its_excess():
    problem = LogDetProblem(S, 0.8)
    optimum = problem.solve(method="gspsx", tol=1e-12)
    best = problem.precision.value
    assert problem.duality_gap(best) < 1e-9
    assert problem.duality_gap(-best) == np.inf
    for candidate in (1.1 * best, best + 0.01, np.eye(3), np.linalg.inv(S)):
        problem.precision.value = candidate
        excess = (problem.objective.value - optimum) / 3
        assert 0 < excess <= problem.duality_gap(candidate) + 1e-12 < np.inf


def test_user_constraints_need_a_conic_solver():
    problem = LogDetProblem(S, 0.1, constraints=lambda P: [P[0, 1] == 0.05])
    for method in METHODS:
        with pytest.raises(SolverError, match="conic solver"):
            problem.solve(method=method)
    problem.solve(solver="CLARABEL")
    assert problem.precision.value[0, 1] == pytest.approx(0.05, abs=1e-7)
    assert np.isnan(problem.record.gap)


def test_an_infeasible_conic_solve_is_recorded():
    problem = LogDetProblem(S, 0.1, bounds=(0, 1), constraints=lambda P: [P[0, 0] >= 2])
    problem.solve(solver="SCS")
    assert problem.record.status == "infeasible"
    with pytest.raises(SolverError, match="infeasible"):
        _ = problem.covariance


def test_the_methods_refuse_other_problems():
    with pytest.raises(SolverError, match="graphical lasso"):
        cp.Problem(cp.Minimize(cp.Variable() ** 2)).solve(method="gspsx")


def test_importing_does_not_load_numba():
    code = "import sys, gspsx._logdet.problem; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_a_sparse_matrix_and_one_that_is_symmetric_only_to_rounding():
    exact = np.array([[2.0, 1.0], [1.0, 2.0]])
    for given in (sparse.csr_array(exact), exact + np.triu(exact, 1) * 1e-12):
        problem = LogDetProblem(given, 0.0)
        cp.Problem.solve(problem, method="gspsx", warm_start=True)  # with no earlier solve to start from
        np.testing.assert_allclose(problem.covariance, exact, rtol=1e-6)


def test_a_candidate_or_a_solution_that_is_no_precision_matrix():
    problem = LogDetProblem(np.eye(2), 1.0)
    with pytest.raises(ModelError, match="finite matrix of shape"):
        problem.duality_gap(np.eye(3))
    problem.precision.value = -np.eye(2)
    with pytest.raises(SolverError, match="not positive definite"):
        _ = problem.covariance


def test_text_is_no_pair_of_bounds():
    with pytest.raises(ModelError, match="bounds must be two numbers"):
        LogDetProblem(np.eye(2), 1.0, bounds="12")


def test_a_conic_solver_that_cannot_solve_stage_one_is_named():
    with pytest.raises(SolverError, match="needs semidefinite and exponential cones"):
        by_name.solve(LogDetProblem(np.eye(2), 1.0), "SCIPY", 1e-6, None, 10)
    infeasible = LogDetProblem(np.eye(2), 1.0, constraints=lambda P: [P[0, 0] == 1, P[0, 0] == 2])
    with pytest.raises(SolverError, match="SCS found no definite precision"):
        by_name.solve(infeasible, "SCS", 1e-6, None, 10)
