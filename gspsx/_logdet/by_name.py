"""Solve a problem with whatever ``solver=`` names: one of our back ends, or any of CVXPY's solvers."""

from __future__ import annotations

import cvxpy
import numpy as np
from scipy import sparse

from gspsx._common.errors import ModelError, SolverError, collected, listing
from gspsx._common.typing import Array
from gspsx._logdet.backends.choice import METHODS
from gspsx._logdet.problem import LogDetProblem


def check_solver(solver: object) -> None:
    """Raise unless the name is one of our back ends or an installed CVXPY solver."""
    if isinstance(solver, str) and solver in METHODS:
        return
    if not isinstance(solver, str) or solver.upper() not in cvxpy.installed_solvers():
        raise ModelError(f"solver must be {listing(METHODS)} or a conic solver such as 'SCS', not {solver!r}.")


def solve(problem: LogDetProblem, solver: str, tol: float, start: sparse.csr_array | None, sweeps: int) -> Array:
    """Solve with a back end or a CVXPY solver by name, and return P-hat."""
    if solver in METHODS:
        warm_start = False if start is None else start.toarray()
        with collected():  # a back end's warning advises options that only LogDetProblem.solve has
            problem.solve(method=METHODS[solver], tol=tol, max_iter=sweeps, warm_start=warm_start)
    else:
        try:
            problem.solve(solver=solver.upper())
        except cvxpy.SolverError as error:
            raise SolverError(
                f"{error} Stage I needs semidefinite and exponential cones. Use solver='auto'."
            ) from error
    P = problem.precision.value
    if P is None or (solver not in METHODS and np.linalg.eigvalsh(P)[0] <= 0):
        raise SolverError(f"{solver} found no definite precision (status {problem.status!r}). Use solver='auto'.")
    return P
