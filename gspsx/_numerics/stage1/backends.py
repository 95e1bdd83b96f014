"""The choice between the back ends, and what each refuses."""

import numpy as np

from gspsx._base.errors import SolverError
from gspsx._numerics.stage1.activeset import solve_activeset
from gspsx._numerics.stage1.admm import solve_admm
from gspsx._numerics.stage1.program import Program
from gspsx._numerics.stage1.record import Iterate, Progress
from gspsx._numerics.stage1.start import UnboundedError


def solve_program(
    program: Program, backend: str, progress: Progress, start: Iterate | None
) -> tuple[str, Iterate]:
    """Solve with ``"activeset"``, ``"admm"`` or ``"auto"``; return the back end that finished, and its result."""
    if backend == "admm":
        return "admm", solve_admm(program, progress, start)
    try:
        result = solve_activeset(program, progress, start)
    except UnboundedError:
        if program.upper == np.inf:
            raise
    else:
        if program.admits(result.precision):
            return "activeset", result
    if backend == "activeset":
        raise SolverError(
            f"A spectral bound binds (a = {program.lower}, b = {program.upper}), and the active-set back end "
            'cannot honour it. Use method="gspsx" or method="gspsx-admm".'
        )
    return "admm", solve_admm(program, progress, start)
