"""The choice between the back ends, and what each refuses."""

from collections.abc import Callable

import numpy as np

from gspsx._common.errors import SolverError
from gspsx._logdet.backends.activeset import solve_activeset
from gspsx._logdet.backends.admm import solve_admm
from gspsx._logdet.backends.ascent import TooDense
from gspsx._logdet.backends.start import UnboundedError
from gspsx._logdet.gap import Certificate, into_bounds
from gspsx._logdet.program import Program, inverse, log_det
from gspsx._logdet.record import Iterate, Progress

# With supports of size k a sweep costs about n k^3 / 6, and an ADMM step a multiple of n^3 whatever k is.
# ADMM is the faster once a sweep needs more multiplications than this many times n^3.
_DENSE = 40.0

# The back ends that solve a program from end to end by themselves. Each is also ``solver="<name>"`` in gx.fit, and
# ``method="gspsx-<name>"`` in CVXPY. One takes the program, a Progress, and an earlier iterate or None. It must
# honour the spectral bounds or raise SolverError, count its steps in ``progress.iterations``, report each gap, and stop
# at ``progress.tol`` or once ``progress.exhausted``. It returns its best iterate: see ``gap.Certificate``.
BACKENDS: dict[str, Callable[[Program, Progress, Iterate | None], Iterate]] = {"admm": solve_admm}

# CVXPY's method for each ``solver=``. "auto" is the active-set back end, which hands over to ADMM where it must.
METHODS = {"auto": "gspsx", **{name: f"gspsx-{name}" for name in ("activeset", *BACKENDS)}}


def solve_whole(
    program: Program, backend: str, progress: Progress, start: Iterate | None = None
) -> tuple[str, Iterate]:
    """Solve a program in one piece with one of the names in ``METHODS``; return the last back end and its result."""
    warm = start is not None
    start = start or _unpenalised(program)
    if backend in BACKENDS:
        return backend, BACKENDS[backend](program, progress, start)

    if not program.plainly_binds:
        most_work = _DENSE * max(program.size, 100) ** 3 if backend == "auto" else np.inf
        try:
            result = solve_activeset(program, progress, start, most_work=most_work)
        except TooDense:
            return "admm", solve_admm(program, progress, start)
        except UnboundedError:
            if program.upper == np.inf:
                raise
        else:
            if program.admits(result.precision):
                return "activeset", result
            # An unfinished iterate outside the bounds does not show that one binds, and neither does a
            # finished one that can be brought inside within the tolerance.
            inside = Certificate(program, program.best_diagonal())
            inside.offer(into_bounds(program, result.precision), result.dual)
            if inside.gap <= progress.tol or (progress.exhausted and result.gap > progress.tol):
                progress.report("activeset", inside.gap)
                return "activeset", inside.iterate
            # The solution without bounds is still a start that saves ADMM many steps.
            start = start if warm else result
    if backend == "activeset":
        raise SolverError(
            f"A spectral bound binds (a = {program.lower:g}, b = {program.upper:g}), and the active-set back "
            'end cannot honour it. Use method="gspsx" or method="gspsx-admm".'
        )
    return "admm", solve_admm(program, progress, start)


def _unpenalised(program: Program) -> Iterate | None:
    """Return the solution without bounds if nothing off the diagonal is penalised: then it is an inverse."""
    W = program.W
    if W[0, 1:].any() or np.count_nonzero(W) > np.count_nonzero(np.diag(W)) or program.variances.min() <= 0:
        return None
    C = program.S + program.W
    if log_det(C - 1e-12 * np.diag(program.variances)) == -np.inf:
        return None
    return Iterate(inverse(C), C, np.inf)
