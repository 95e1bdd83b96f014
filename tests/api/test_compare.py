"""The comparison of solvers."""

import itertools
import time

import numpy as np
import pytest
from benchmarks.paper_design import paper_design

import gspsx as gx

DESIGN = paper_design(n=4, N=20)


def test_every_kind_of_solver_gets_a_row():
    problem, exact = gx.LogDetProblem(DESIGN.S, DESIGN.W), gx.LogDetProblem(DESIGN.S, DESIGN.W)
    exact.solve(method="gspsx", tol=1e-11)
    best = exact.precision.value
    solvers = {
        "ours": "activeset",
        "admm": "admm",
        "conic": "clarabel",
        "options": {"solver": "SCS", "max_iters": 40},
        "iterates": lambda S, W: (best * (1 + 0.1**k) for k in itertools.count()),
        "rough": lambda S, W: best * 1.1,
        "broken": lambda S, W: 1 / 0,
        "indefinite": lambda S, W: -best,
        "unknown": "NO_SUCH_SOLVER",
    }
    result = gx.compare_solvers(problem, solvers)
    status = dict(zip(solvers, result.status.values, strict=True))
    assert status.pop("options") in ("inaccurate", "failed")
    assert list(status.values()) == ["optimal"] * 4 + ["inaccurate"] + ["failed"] * 3
    assert result.gap.sel(solver="rough") == pytest.approx(0.1 - np.log(1.1), abs=1e-6)
    assert result.iterations.sel(solver="iterates") == result.history_gap.sel(solver="iterates").count() == 4
    assert "ZeroDivisionError" in result.message.sel(solver="broken").item()
    assert result.sparsity.sel(solver="ours") > result.sparsity.sel(solver="conic") == 0
    assert result.objective.sel(solver="conic") == pytest.approx(exact.value, abs=1e-5)
    assert problem.status is None


def test_a_solver_that_never_returns_is_stopped():
    def stuck(S, W):
        yield np.eye(len(S))
        time.sleep(600)

    result = gx.compare_solvers(gx.LogDetProblem(DESIGN.S, DESIGN.W), [stuck, "CLARABEL"], time_limit=2)
    assert result.status.values.tolist() == ["time limit", "optimal"]
    assert result.sparsity.sel(solver="stuck") == 1


def test_a_users_constraints_leave_only_conic_solvers():
    problem = gx.LogDetProblem(DESIGN.S, DESIGN.W, constraints=lambda P: [P[0, 1] == 0])
    assert gx.compare_solvers(problem, ["auto", "CLARABEL"]).status.values.tolist() == ["failed", "finished"]


def test_one_solver_may_be_named_alone_and_fails_on_an_unbounded_problem():
    table = gx.compare_solvers(gx.LogDetProblem(np.ones((2, 2)), 0.0), "activeset")
    assert table.solver.values.tolist() == ["activeset"]
    assert table.status.item() == "failed"
