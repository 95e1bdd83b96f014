"""What becomes of a solver that fails in a contest."""

import threading

import numpy as np
import pytest

import gspsx as gx
from gspsx._logdet.contest import Contest
from gspsx._logdet.problem import declaration_of


def contest(time_limit=None, **options):
    """Return a contest whose solution is the identity over 2."""
    problem = gx.LogDetProblem(np.eye(2), 1.0, **options)
    return Contest(declaration_of(problem), 2 + 2 * np.log(2), 1e-6, time_limit)


def test_a_back_end_may_be_named_by_its_method():
    outcome = contest().run("gspsx-admm")
    assert outcome.status == "finished"
    np.testing.assert_allclose(outcome.precision, np.eye(2) / 2, atol=1e-3)


def test_no_iterate_is_taken_after_the_time_limit():
    outcome = contest(1e-12).run_here(lambda S, W: iter([S, S / 2]), lambda outcome: None)
    assert (outcome.status, outcome.iterations) == ("time limit", 1)


@pytest.mark.parametrize(
    ("options", "solver", "message"),
    [
        ({}, lambda S, W: np.eye(3), "must be a finite matrix of shape (2, 2)"),
        ({"constraints": lambda P: [P[0, 0] == 1, P[0, 0] == 2]}, "SCS", "The status is infeasible"),
        ({"time_limit": 5}, lambda S, W, lock=threading.Lock(): S, "cannot be sent to another process"),  # noqa: B008
    ],
)
def test_a_failure_is_an_outcome_with_its_cause(options, solver, message):
    outcome = contest(**options).run(solver)
    assert outcome.status == "failed"
    assert message in outcome.message
