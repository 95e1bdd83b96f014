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
from gspsx._logdet.backends.choice import METHODS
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
    problem: cp.Problem,
    variable: cp.Variable,
    precision: Array,
    duals: dict[int, Array | float],
    value: float | None,
    record: SolverRecord,
) -> None:
    """Hand CVXPY a back end's solution. ``duals`` are by the constraints' ids.

    This is ``Problem.unpack``, except that the objective is evaluated only if its ``value`` is not given.
    On a large sparse problem that evaluation takes longer than the solve.
    """
    variable.save_value(precision)
    for constraint in problem.constraints:
        if constraint.id in duals:
            constraint.save_dual_value(duals[constraint.id])
    statistics = {
        cp.settings.SOLVE_TIME: record.time,
        cp.settings.NUM_ITERS: record.iterations,
        cp.settings.EXTRA_STATS: record,
    }
    problem._status, problem._value = record.status, problem.objective.value if value is None else value
    problem._solution = Solution(record.status, problem.value, {variable.id: precision}, duals, statistics)
    problem._solver_stats = SolverStats.from_dict(statistics, METHODS[record.backend])
