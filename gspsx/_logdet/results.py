"""What a CVXPY problem reports of its last solve: the status, the values, the dual values and ``solver_stats``.

CVXPY overwrites these only when a solve succeeds, and then only the dual values that it is given. It has no public way
to clear them or to set ``solver_stats``, so this module, and no other, writes a problem's private attributes.
"""

# ruff: noqa: SLF001

from collections.abc import Iterator
from contextlib import contextmanager

import cvxpy as cp
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from gspsx._common.typing import Array
from gspsx._logdet.backends import METHODS
from gspsx._logdet.record import SolverRecord


def forget_last_solve(problem: cp.Problem) -> None:
    """Clear what the problem reports. The variables keep their values, which may be the next solve's start."""
    for constraint in problem.constraints:
        for dual_variable in constraint.dual_variables:
            dual_variable.value = None
    problem._status = problem._value = problem._solution = None
    problem._solver_stats = problem._compilation_time = None


@contextmanager
def unsolved_on_failure(problem: cp.Problem) -> Iterator[None]:
    """Leave the problem and its variables without a solution if the block fails or is interrupted."""
    try:
        yield
    except BaseException:
        forget_last_solve(problem)
        for variable in problem.variables():
            variable.value = None
        raise


def store_solution(
    problem: cp.Problem, primal: dict[int, Array], duals: dict[int, Array | float], record: SolverRecord
) -> None:
    """Hand CVXPY a back end's solution. The keys are the ids of the variables and of the constraints."""
    statistics = {
        cp.settings.SOLVE_TIME: record.time,
        cp.settings.NUM_ITERS: record.iterations,
        cp.settings.EXTRA_STATS: record,
    }
    solution = Solution(record.status, None, primal, duals, statistics)
    problem.unpack(solution)
    solution.opt_val = problem.value  # which unpack has just evaluated
    problem._solver_stats = SolverStats.from_dict(statistics, METHODS[record.backend])
