"""Solvers side by side on one problem."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from gspsx._common.errors import ModelError, SolverError
from gspsx._common.typing import Array
from gspsx._logdet.backends.pieces import solve_program
from gspsx._logdet.contest import Contest, Outcome
from gspsx._logdet.gap import dual_value
from gspsx._logdet.problem import MOST_ITERATIONS, Declaration, LogDetProblem, declaration_of
from gspsx._logdet.record import Progress, sparsity

# The solve that gives the bound has a tighter tolerance and more time than those that are compared, by these
# factors, because its own gap must not show in theirs.
_TIGHTER = 100
_LONGER = 3


def compare_solvers(
    problem: LogDetProblem,
    solvers: Sequence[Any] | Mapping[str, Any] = ("activeset", "admm", "SCS"),
    *,
    tol: float = 1e-6,
    time_limit: float | None = None,
) -> xr.Dataset:
    """Run several solvers on one problem, and judge them all in the same way.

    Each gap is the candidate's objective less one dual bound, over the size of the matrix. The bound comes from
    a tighter solve beforehand, which also compiles our back ends.

    Parameters
    ----------
    problem : LogDetProblem
        It is left as it is.
    solvers : sequence, or mapping from labels
        Each is "auto", "activeset", "admm", a CVXPY solver's name, a dictionary of keywords for
        ``problem.solve``, or a callable ``f(S, weights)`` that returns P. A callable may instead yield
        iterates: it is then stopped at the first whose gap is within ``tol``.
    tol : float
        The gap that counts as optimal.
    time_limit : float, optional
        Seconds for each solver. Outside solvers then run in a process of their own, which can be stopped.

    Returns
    -------
    xarray.Dataset
        Along ``solver``: ``status`` ("optimal", "inaccurate", "time limit", "failed", or "finished" where a
        user's constraints leave no bound), ``message``, ``time``,
        ``iterations``, ``objective``, ``gap`` and ``sparsity``. ``history_time`` and ``history_gap`` also lie
        along ``check``; before their last entry, our back ends' gaps are their own.

    Examples
    --------
    >>> problem = LogDetProblem([[1.0, 0.6], [0.6, 1.0]], 0.1)
    >>> table = compare_solvers(problem, {"ours": "auto", "inverse": lambda S, W: np.linalg.inv(S)})
    >>> table.status.values.tolist()
    ['optimal', 'inaccurate']
    """
    if not isinstance(problem, LogDetProblem):
        raise ModelError(f"problem must be a gx.LogDetProblem, not {type(problem).__name__}.")
    _check_positive(tol, "tol")
    if time_limit is not None:
        _check_positive(time_limit, "time_limit")
    named = _labelled(solvers)
    if not named or not all(isinstance(solver, str | dict) or callable(solver) for solver in named.values()):
        raise ModelError("solvers must hold names, dictionaries of solve's keywords, or callables.")

    declared = declaration_of(problem)
    contest = Contest(declared, _dual_bound(declared, tol, time_limit), tol, time_limit)
    outcomes = [contest.run(solver) for solver in named.values()]

    rows = [_row(contest, outcome) for outcome in outcomes]
    result = xr.Dataset({key: ("solver", [row[key] for row in rows]) for key in rows[0]}, {"solver": list(named)})
    seconds, gaps = _histories(outcomes)
    result["history_time"] = ("solver", "check"), seconds
    result["history_gap"] = ("solver", "check"), gaps
    result["time"].attrs["units"] = result["history_time"].attrs["units"] = "s"
    return result.assign_attrs(tol=tol, size=declared.program.size)


def _check_positive(value: float, name: str) -> None:
    if not (isinstance(value, Real) and 0 < value < math.inf):
        raise ModelError(f"{name} must be a positive number, not {value!r}.")


def _histories(outcomes: Sequence[Outcome]) -> tuple[Array, Array]:
    """Return the seconds and the gaps by solver and check. NaN pads the shorter histories."""
    longest = max(len(outcome.history) for outcome in outcomes)
    pairs = np.full((len(outcomes), longest, 2), np.nan)
    for row, outcome in zip(pairs, outcomes, strict=True):
        row[: len(outcome.history)] = np.reshape(outcome.history, (-1, 2))
    return pairs[..., 0], pairs[..., 1]


def _dual_bound(declared: Declaration, tol: float, time_limit: float | None) -> float:
    """Return a lower bound on the optimum, from a tighter and longer solve. NaN if none is known."""
    LogDetProblem([[1.0, 0.5], [0.5, 1.0]], 0.1).solve(method="gspsx-activeset")  # compiles, off everyone's clock
    if declared.constraints is not None:
        return math.nan
    progress = Progress(tol / _TIGHTER, MOST_ITERATIONS, _LONGER * time_limit if time_limit else math.inf)
    try:
        return dual_value(declared.program, solve_program(declared.program, "auto", progress).dual())
    except SolverError:  # the program is unbounded
        return math.nan


def _labelled(solvers: Sequence[Any] | Mapping[str, Any]) -> dict[str, Any]:
    """Return the solvers by label. A label that recurs is given the solver's place in the list."""
    if isinstance(solvers, Mapping):
        return dict(solvers)
    if isinstance(solvers, str):
        solvers = [solvers]
    named: dict[str, Any] = {}
    for number, solver in enumerate(solvers, 1):
        label = solver.get("solver", solver.get("method")) if isinstance(solver, dict) else solver
        label = label if isinstance(label, str) else getattr(solver, "__name__", "solver")
        named[f"{label} ({number})" if label in named else label] = solver
    return named


def _row(contest: Contest, outcome: Outcome) -> dict[str, Any]:
    """Return one solver's entries in the table."""
    P = outcome.precision
    objective = gap = zeros = math.nan
    if P is not None:
        objective, gap, zeros = contest.objective(P), contest.gap(P), sparsity(P)
    status, message = outcome.status, outcome.message
    if status == "finished":
        if objective == math.inf:
            status, message = "failed", "Its result is not positive definite."
        elif math.isnan(gap):
            message = "No dual bound is known for this problem, so the result is not judged."
        else:
            status = "optimal" if gap <= contest.tol else "inaccurate"
    return {
        "status": status,
        "message": message,
        "time": outcome.seconds,
        "iterations": float(outcome.iterations),
        "objective": objective,
        "gap": gap,
        "sparsity": zeros,
    }
