"""The active-set back end: block coordinate ascent on the dual, with exact column solves.

Smooth fields make plain sweeps converge slowly. Three things shorten that: each column's step is
over-relaxed, the sweeps are extrapolated by Anderson's method, and the columns are visited in a
shuffled order, which suits extrapolation better than an order that follows the sites.
"""

import numpy as np

from gspsx._common.typing import Array
from gspsx._logdet.anderson import Anderson
from gspsx._logdet.ascent import Ascent
from gspsx._logdet.gap import Certificate, into_box
from gspsx._logdet.program import Program, log_det
from gspsx._logdet.record import Iterate, Progress
from gspsx._logdet.start import dual_start, standardised

_RELAXATION = 1.7
_SWEEPS_PER_CYCLE = 6
_MEMORY = 5
# Rounding has taken over when this many checks in a row improve neither objective.
_PATIENCE = 12


def solve_activeset(
    program: Program, progress: Progress, start: Iterate | None = None, *, most_work: float = np.inf
) -> Iterate:
    """Solve the program as if it had no spectral bounds.

    Raises `TooDense` as soon as a sweep is seen to need more than ``most_work`` multiplications.
    """
    # The shuffle is the same on every call, so the result is reproducible.
    order = np.random.default_rng(0).permutation(program.size)
    there, back = np.ix_(order, order), np.ix_(np.argsort(order), np.argsort(order))
    unit, scale = standardised(program)
    unit = Program(unit.S[there], unit.W[there])
    if start is not None:
        start = Iterate((start.precision * scale)[there], (start.dual / scale)[there], start.gap)
    result = _iterate(unit, progress, start, most_work)
    return Iterate(result.precision[back] / scale, result.dual[back] * scale, result.gap)


def _iterate(program: Program, progress: Progress, start: Iterate | None, most_work: float) -> Iterate:
    n = program.size
    best = Certificate(program, np.eye(n))
    C = None
    if start is not None:
        C = _feasible(program, start.dual)
        best.offer(start.precision, C)
        if best.gap <= progress.tol:
            progress.report("activeset", best.gap)
            return best.iterate
    if C is None or log_det(C) == -np.inf:
        C = dual_start(program, progress)
    if C is None:
        progress.report("activeset", best.gap)
        return best.iterate

    ascent = Ascent(program.S, program.W, C, most_work)
    # The first sweep only finds the supports: overshooting from so far away would make them larger.
    ascent.sweep(1.0, progress)
    anderson = Anderson(C.shape, _MEMORY)
    value, cycles, extrapolated = -np.inf, 0, False
    while True:
        before, last, last_value = ascent.C.copy(), C, value
        for _ in range(_SWEEPS_PER_CYCLE):
            if not progress.exhausted:
                ascent.sweep(_RELAXATION, progress)
        cycles += 1
        C = _feasible(program, ascent.C)
        value = log_det(C)
        # An extrapolated point may be outside the box. Clipping it would spoil its small eigenvalues,
        # so the sweeps bring it back instead, and it is judged by where they end.
        if extrapolated and value < last_value - 1e-13 * n:
            ascent.restart(last, keep_supports=value > -np.inf)
            anderson.reset()
            C, value, extrapolated = last, last_value, False
            if not progress.exhausted:
                continue

        # While the dual still climbs fast the gap is not closed, and need not be looked at every time.
        if not value > last_value + 100 * n * progress.tol or cycles % 4 == 1 or progress.exhausted:
            best.offer(ascent.precision(), C, n + value)
            progress.report("activeset", best.gap)
            if best.gap <= progress.tol or progress.exhausted or best.idle >= _PATIENCE:
                return best.iterate
        correction = anderson.correction(C, C - before)
        extrapolated = False
        if correction is not None and log_det(trial := C + correction) > -np.inf:
            ascent.restart(trial)
            extrapolated = True


def _feasible(program: Program, C: Array) -> Array:
    """Return the nearest matrix in the dual box that has a unit diagonal."""
    C = into_box(program, C)
    np.fill_diagonal(C, 1.0)
    return C
