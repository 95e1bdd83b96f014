"""The two back ends, against conic solvers, closed forms and the optimality conditions."""

from concurrent.futures import ThreadPoolExecutor

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gspsx import ConvergenceWarning, SolverError
from gspsx._logdet.backends import ascent
from gspsx._logdet.problem import LogDetProblem

BACKENDS = ["gspsx-activeset", "gspsx-admm"]
METHODS = ["gspsx", *BACKENDS]


def field(size, draws, alpha=0.02, seed=0):
    """Return the sample covariance of a smooth field, and weights that grow with distance."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, np.sqrt(size), (size, 2))
    G = np.linalg.norm(sites[:, None] - sites, axis=-1)
    Y = np.linalg.cholesky(np.exp(-(G**2) / 2) + 1e-9 * np.eye(size)) @ rng.standard_normal((size, draws))
    return Y @ Y.T / draws, alpha * (G + 0.3 * np.eye(size))


def solved(S, W, method, bounds=(0, np.inf), **options):
    problem = LogDetProblem(S, W, bounds=bounds)
    problem.solve(method=method, **options)
    assert_feasible(problem.precision.value, bounds)
    return problem


def assert_feasible(P, bounds):
    np.testing.assert_array_equal(P, P.T)
    np.linalg.cholesky(P)
    if bounds != (0, np.inf):
        spectrum = np.linalg.eigvalsh(P)
        assert spectrum[0] >= bounds[0] - 1e-13 * spectrum[-1]
        assert spectrum[-1] <= bounds[1] * (1 + 1e-13)


def conic_value(S, W, bounds=(0, np.inf)):
    problem = LogDetProblem(S, W, bounds=bounds)
    problem.solve(solver="CLARABEL")
    assert problem.status == "optimal"
    return problem.value


def assert_stationary(S, W, P, slack):
    """Check that inv(P) - S is a subgradient of the penalty at P."""
    excess = np.linalg.inv(P) - S
    assert (np.abs(excess) <= W + slack).all()
    assert np.abs(excess - W * np.sign(P))[P != 0].max() <= slack


def small_problems():
    S, W = field(8, 3)
    noise = np.random.default_rng(1).standard_normal(S.shape)
    indefinite = S + 0.03 * (noise + noise.T)
    assert np.linalg.eigvalsh(indefinite)[0] < -0.05
    chain = np.abs(np.subtract.outer(range(8), range(8))) <= 1
    return {
        "singular": (S, W),
        "definite": field(8, 40),
        "one draw": field(8, 1, alpha=0.1),
        "free diagonal": (S, 0.1 * (1 - np.eye(8))),
        "free chain": (S, np.where(chain, 0, 0.1)),
        "indefinite": (indefinite, 0.15 * (1 - np.eye(8))),
    }


@pytest.mark.parametrize("name", small_problems())
def test_slack_bounds_match_a_conic_solve(name):
    S, W = small_problems()[name]
    reference = conic_value(S, W)
    for method in METHODS:
        for bounds in [(0, np.inf), (1e-4, 1e5)]:
            problem = solved(S, W, method, bounds)
            assert problem.status == "optimal"
            assert problem.value == pytest.approx(reference, abs=1e-5 * len(S))


@pytest.mark.parametrize("name", ["singular", "definite", "indefinite"])
@pytest.mark.parametrize("side", ["lower", "upper", "both"])
def test_binding_bounds_match_a_conic_solve(name, side):
    S, W = small_problems()[name]
    free = solved(S, W, "gspsx")
    least, most = np.linalg.eigvalsh(free.precision.value)[[0, -1]]
    bounds = (0 if side == "upper" else 1.5 * least, np.inf if side == "lower" else most / 2)
    reference = conic_value(S, W, bounds)
    assert reference > free.value + 1e-2
    for method in ["gspsx", "gspsx-admm"]:
        problem = solved(S, W, method, bounds)
        assert (problem.status, problem.record.backend) == ("optimal", "admm")
        assert problem.value == pytest.approx(reference, abs=1e-5 * len(S))
        assert problem.record.sparsity > 0
    with pytest.raises(SolverError, match="bound binds"):
        solved(S, W, "gspsx-activeset", bounds)


@pytest.mark.parametrize(
    ("method", "size", "draws"),
    [
        ("gspsx-activeset", 300, 1),
        ("gspsx-activeset", 200, 10),
        ("gspsx-activeset", 120, 200),
        ("gspsx-admm", 70, 10),
    ],
)
def test_large_solutions_meet_the_optimality_conditions(method, size, draws):
    S, W = field(size, draws)
    problem = solved(S, W, method, tol=1e-11)
    assert problem.record.sparsity > 0.5
    assert_stationary(S, W, problem.precision.value, slack=2e-4)


def test_acceleration_keeps_the_iterations_few():
    S, W = field(100, 10, alpha=0.005)
    assert solved(S, W, "gspsx-activeset").record.iterations <= 45
    assert solved(S, W, "gspsx-admm").record.iterations <= 400


@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(
    size=st.integers(1, 12),
    draws=st.integers(1, 20),
    exponent=st.floats(-2.5, 0.5),
    free_diagonal=st.booleans(),
    seed=st.integers(0, 2**16),
)
def test_the_back_ends_agree_within_their_gaps(size, draws, exponent, free_diagonal, seed):
    rng = np.random.default_rng(seed)
    Y = rng.standard_normal((size, size)) @ rng.standard_normal((size, draws)) / np.sqrt(size * draws)
    W = 10**exponent * rng.uniform(0.1, 1, (size, size))
    W = (W + W.T) * (1 - free_diagonal * np.eye(size))
    optimum = solved(Y @ Y.T, W, "gspsx-activeset", tol=1e-9).value
    for method in BACKENDS:
        loose = solved(Y @ Y.T, W, method, tol=1e-3)
        assert -2e-9 <= (loose.value - optimum) / size <= loose.record.gap + 1e-10 <= 1.001e-3


@pytest.mark.parametrize("method", BACKENDS)
@pytest.mark.parametrize("bounds", [(0, np.inf), (1e-20, 1e20)])
@pytest.mark.parametrize("scales", [np.full(10, 1e-6), np.full(10, 1e6), np.logspace(-6, 6, 10)])
def test_units_do_not_matter(method, bounds, scales):
    S, W = field(10, 4)
    scale = np.outer(scales, scales)
    expected = solved(S, W, "gspsx", tol=1e-12).precision.value
    P = solved(S * scale, W * scale, method, bounds, tol=1e-10).precision.value
    np.testing.assert_allclose(P * scale, expected, atol=1e-4 * expected.max())


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_do_not_matter_to_binding_bounds(scale):
    S, W = field(10, 4)
    expected = solved(S, W, "gspsx", (0.5, 5)).value + 10 * np.log(scale)
    assert solved(S * scale, W * scale, "gspsx", (0.5 / scale, 5 / scale)).value == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("ratio", [10, 1e3])
@pytest.mark.parametrize("side", ["lower", "upper", "both"])
def test_binding_bounds_on_variables_of_different_variance(ratio, side):
    scale = np.outer(np.tile([1, ratio], 4), np.tile([1, ratio], 4)) / ratio
    S, W = (matrix * scale for matrix in field(8, 3))
    free = solved(S, W, "gspsx")
    least, most = np.linalg.eigvalsh(free.precision.value)[[0, -1]]
    bounds = (0 if side == "upper" else 1.5 * least, np.inf if side == "lower" else most / 2)
    # A conic solver needs the same program in the variable D P D, where D holds the standard deviations.
    Q, squares = cp.Variable(S.shape, symmetric=True), np.diag(np.diag(scale))
    cost = cp.sum(cp.multiply(S / scale, Q) + cp.multiply(W / scale, cp.abs(Q))) - cp.log_det(Q)
    limits = [Q >> bounds[0] * squares] + ([] if side == "lower" else [Q << bounds[1] * squares])
    reference = cp.Problem(cp.Minimize(cost), limits).solve(solver="CLARABEL") + np.log(np.diag(scale)).sum()
    assert reference > free.value + 1e-2
    for method in ["gspsx", "gspsx-admm"]:
        assert solved(S, W, method, bounds, max_iter=1000).value == pytest.approx(reference, abs=8e-5)


@pytest.mark.parametrize("method", METHODS)
def test_closed_forms(method):
    S, _ = field(6, 30)
    np.testing.assert_allclose(solved([[3]], 1, method).precision.value, [[0.25]])
    np.testing.assert_allclose(solved(S, 0, method).precision.value, np.linalg.inv(S), rtol=1e-8)
    np.testing.assert_allclose(solved(S, 9, method).precision.value, np.diag(1 / (np.diag(S) + 9)))
    np.testing.assert_allclose(solved(np.zeros((3, 3)), 2, method).precision.value, np.eye(3) / 2)


@pytest.mark.parametrize("method", ["gspsx", "gspsx-admm"])
def test_closed_forms_with_bounds(method):
    S, W = field(6, 2)
    np.testing.assert_array_equal(solved(S, W, method, (0.7, 0.7)).precision.value, 0.7 * np.eye(6))
    np.testing.assert_array_equal(solved([[-1]], 0, method, (0, 3)).precision.value, [[3]])
    values, vectors = np.linalg.eigh(S)
    expected = (vectors / np.maximum(values, 1 / 50)) @ vectors.T
    np.testing.assert_allclose(solved(S, 0, method, (0, 50), tol=1e-10).precision.value, expected, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("lower", [0, 1e-3])
@pytest.mark.parametrize(
    ("S", "W", "message"),
    [
        (field(8, 3)[0], 0, "singular or indefinite"),
        (np.diag([1.0, 0.0]), 1 - np.eye(2), r"S\[1, 1\]"),
        (np.ones((3, 3)), [[0, 1, 0], [1, 0, 1], [0, 1, 0]], "variables 0 and 2"),
        (1.8 * np.eye(3) - 0.8, 0.1, "singular or indefinite"),
    ],
)
def test_an_unbounded_program_is_an_error(method, lower, S, W, message):
    with pytest.raises(SolverError, match=f"unbounded.*{message}"):
        solved(S, W, method, (lower, np.inf))


@pytest.mark.parametrize("limit", [{"max_iter": 3}, {"time_limit": 1e-9}])
@pytest.mark.parametrize(
    ("method", "bounds"),
    [(method, (0, np.inf)) for method in METHODS] + [("gspsx", (0.1, 20)), ("gspsx-admm", (0.1, 20))],
)
def test_a_limit_warns_and_leaves_a_feasible_point(method, bounds, limit):
    S, W = field(40, 10, alpha=0.005)
    with pytest.warns(ConvergenceWarning, match="duality gap") as caught:
        problem = solved(S, W, method, bounds, **limit)
    assert caught[0].filename == __file__
    assert problem.status == problem.record.status == "user_limit"
    assert problem.record.iterations <= 3
    optimum = solved(S, W, "gspsx", bounds).value
    assert 1e-6 < (problem.value - optimum) / 40 <= problem.record.gap


@pytest.mark.filterwarnings("ignore::gspsx.ConvergenceWarning")
@pytest.mark.parametrize("method", BACKENDS)
def test_a_tolerance_below_rounding_ends_early(method):
    record = solved(*field(12, 4), method, tol=1e-30).record
    assert record.iterations < 5000
    assert record.status == ("optimal" if record.gap == 0 else "optimal_inaccurate")
    assert record.gap < 1e-11


@pytest.mark.parametrize("method", BACKENDS)
def test_a_warm_start_goes_on(method):
    problem = solved(*field(40, 10, alpha=0.005), method)
    value, cold = problem.value, problem.record.iterations
    problem.solve(method=method, tol=1e-4)
    assert problem.solve(method=method, warm_start=True) == pytest.approx(value, abs=40e-6)
    assert 0 < problem.record.iterations < cold
    problem.solve(method=method, warm_start=True)
    assert problem.record.iterations == 0


def test_a_dense_solution_is_left_to_admm():
    Y = np.random.default_rng(0).standard_normal((250, 600))
    S = Y @ Y.T / 600
    problem = solved(S, 0.003, "gspsx", tol=1e-10)
    assert problem.record.backend == "admm"
    assert_stationary(S, 0.003, problem.precision.value, slack=1e-4)


def test_a_sweep_may_be_split_into_many_calls(monkeypatch):
    S, W = field(30, 5)
    expected = solved(S, W, "gspsx").precision.value
    monkeypatch.setattr(ascent, "_CALL_BUDGET", 1.0)
    np.testing.assert_array_equal(solved(S, W, "gspsx").precision.value, expected)


def test_threads_give_the_serial_answers():
    def run(seed):
        return solved(*field(50, 5, seed=seed), METHODS[seed % 3]).precision.value

    with ThreadPoolExecutor(4) as pool:
        for seed, P in enumerate(pool.map(run, range(6))):
            np.testing.assert_allclose(P, run(seed), atol=1e-6)


@pytest.mark.parametrize("lower", [1e4, 1e9, 1e14])
def test_a_bound_far_above_the_datas_scale_gives_a_multiple_of_the_identity(lower):
    S, W = field(12, 30)
    problem = solved(S, W, "gspsx", (lower, np.inf), max_iter=200)
    assert problem.value == pytest.approx(lower * np.trace(S + W) - 12 * np.log(lower), rel=1e-11)


@pytest.mark.parametrize("bounds", [(0.01, np.inf), (1, np.inf), (0.5, 1e9), (1e-9, 0.5)])
@pytest.mark.parametrize("weights_scale", [True, False])
def test_a_bound_far_from_the_scale_of_some_variables_does_not_stall(bounds, weights_scale):
    scale = np.outer(np.geomspace(1, 100, 20), np.geomspace(1, 100, 20))
    S, W = field(20, 10, alpha=0.05)
    problem = solved(S * scale, W * scale if weights_scale else W, "gspsx-admm", bounds, max_iter=1500)
    assert problem.status == "optimal"
