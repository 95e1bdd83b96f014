"""Programs with few links: the split into pieces, plain sweeps, their gap, and the checks of a large input."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg, sparse

import gspsx as gx
from gspsx._logdet.backends import pieces
from gspsx._logdet.backends.determinants import log_determinants
from gspsx._logdet.checks import checked_program


def sample(size, reach=0.4, seed=0, draws=None):
    """Return the sample covariance of a chain, in unequal units."""
    rng = np.random.default_rng(seed)
    Y = np.linalg.cholesky(linalg.toeplitz(reach ** np.arange(size))) @ rng.standard_normal((size, draws or size))
    Y *= rng.uniform(0.8, 1.25, (size, 1))
    return Y @ Y.T / Y.shape[1]


def objective(S, W, P):
    return np.sum(S * P + W * np.abs(P)) - 2 * np.log(np.linalg.cholesky(P).diagonal()).sum()


def assert_optimal(problem, S, W, tol):
    """Check the optimality conditions, and all that the problem reports, by dense algebra."""
    P = problem.precision.value
    excess, W = np.linalg.inv(P) - S, np.broadcast_to(W, S.shape)
    assert (np.abs(excess) <= W + 100 * tol**0.5).all()
    assert np.abs(excess - W * np.sign(P))[P != 0].max() <= 100 * tol**0.5
    assert np.array_equal(P, P.T)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(objective(S, W, P), rel=1e-11)
    assert problem.value == pytest.approx(problem.objective.value, rel=1e-11)
    assert problem.record.gap == problem.record.history[-1].gap <= tol
    assert problem.record.sparsity == pytest.approx(np.sum(P == 0) / (P.size - len(P)))


@settings(max_examples=12)
@given(st.sampled_from([20, 150, 420]), st.floats(0.1, 0.6), st.floats(0, 0.9), st.booleans(), st.integers(0, 99))
def test_sparse_programs_meet_the_optimality_conditions(size, weight, reach, matrix, seed):
    S = sample(size, reach, seed)
    W = weight * (1 - np.eye(size)) if matrix else weight
    tight, loose = gx.LogDetProblem(S, W), gx.LogDetProblem(S, W)
    tight.solve(method="gspsx", tol=1e-12)
    assert_optimal(tight, S, W, 1e-12)
    loose.solve(method="gspsx", tol=1e-3)
    assert loose.value - tight.value <= size * (loose.record.gap + 1e-12)


def test_an_easy_program_takes_few_sweeps():
    problem = gx.LogDetProblem(sample(420), 0.2)
    problem.solve(method="gspsx")
    assert problem.record.iterations <= 3


@pytest.mark.parametrize("bounds", [(0, np.inf), (0.6, 0.9)])
@pytest.mark.parametrize("method", ["gspsx", "gspsx-admm"])
def test_pieces_give_the_solution_of_the_whole(method, bounds, monkeypatch):
    S = sample(70, draws=200)
    whole = gx.LogDetProblem(S, 0.4, bounds=bounds)
    whole.solve(method=method, tol=1e-11)
    monkeypatch.setattr(pieces, "_BUNDLE", 8)
    monkeypatch.setattr(pieces, "_THREADS_FROM", 8)
    assert len(pieces.split(checked_program(S, 0.4, bounds))) > 3
    split = gx.LogDetProblem(S, 0.4, bounds=bounds)
    assert split.solve(method=method, tol=1e-11) == pytest.approx(whole.value, abs=1e-8)
    assert split.record.backend == whole.record.backend
    assert_allclose(split.precision.value, whole.precision.value, atol=1e-4)
    for ours, theirs in zip(split.constraints, whole.constraints, strict=True):
        assert np.trace(ours.dual_value) == pytest.approx(np.trace(theirs.dual_value), abs=1e-3)  # which is unique
    for start in (True, whole.precision.value):
        assert split.solve(method=method, warm_start=start) == pytest.approx(whole.value, abs=1e-4)


def test_variables_that_stand_alone_need_no_sweep():
    S = sample(200)
    problem = gx.LogDetProblem(S, 5.0)
    problem.solve(method="gspsx")
    assert_optimal(problem, S, 5.0, 1e-20)
    assert problem.record.iterations == 0


@pytest.mark.parametrize("size", [30, 200])
def test_an_unbounded_piece_is_named_in_the_whole(size):
    S, W = np.eye(size), 0.5 * (1 - np.eye(size))
    S[11, 25] = S[25, 11] = 1.5
    with pytest.raises(gx.SolverError, match="variables 11 and 25"):
        gx.LogDetProblem(S, W).solve(method="gspsx")
    S[17, 17] = 0
    with pytest.raises(gx.SolverError, match=r"S\[17, 17\]"):
        gx.LogDetProblem(S, W).solve(method="gspsx")


@pytest.mark.parametrize("limit", [{"max_iter": 1}, {"time_limit": 1e-9}])
def test_a_limit_leaves_a_true_gap(limit):
    S = linalg.block_diag(sample(140, 0.8), sample(140, 0.8, seed=1))
    problem = gx.LogDetProblem(S, 0.25)
    optimum = problem.solve(method="gspsx", tol=1e-10)
    with pytest.warns(gx.ConvergenceWarning):
        value = problem.solve(method="gspsx", **limit)
    assert value == pytest.approx(objective(S, 0.25, problem.precision.value))
    assert 0 < value - optimum <= len(S) * problem.record.gap


@pytest.mark.parametrize("error", [1e-6, 1e-4, 1e-2])
def test_the_bound_on_a_determinant_holds_and_is_tight(error):
    P = sparse.diags_array([-0.5, 1.25, -0.5], offsets=[-1, 0, 1], shape=(310, 310)).tocsr()
    noise = np.random.default_rng(0).normal(size=P.shape)
    C = np.linalg.inv(P.toarray()) + error * (noise + noise.T)
    of_P, of_C = log_determinants(P, C)
    assert of_P == pytest.approx(np.linalg.slogdet(P.toarray())[1])
    assert -1e-11 <= np.linalg.slogdet(C)[1] - of_C <= C.size * error**2
    assert log_determinants(P - 0.5 * sparse.eye_array(310), C)[0] == -np.inf


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_large_matrix_is_copied_and_checked_like_a_small_one(order):
    S = np.array(sample(450) + 1e-12 * np.tri(450), order=order)
    assert np.array_equal(checked_program(S, 0.1, (0, np.inf)).S, (S + S.T) / 2)
    for value, message in [(np.nan, "finite"), (np.inf, "finite"), (7.0, "symmetric")]:
        for place in [(449, 3), (70, 440), (449, 448)]:
            spoilt = S.copy(order)
            spoilt[place] = value
            with pytest.raises(gx.DataError, match=message):
                gx.LogDetProblem(spoilt, 0.1)
