"""The active-set back end: block coordinate ascent on the dual, with exact column solves.

Plain sweeps are tried first (``plain``), but smooth fields make them converge slowly. Three things shorten that:
each column's step is over-relaxed, the sweeps are extrapolated by Anderson's method, and the columns are visited in a
shuffled order, which suits extrapolation better than an order that follows the sites.
"""

import numpy as np

from gspsx._common.typing import Array
from gspsx._logdet.backends.anderson import Anderson
from gspsx._logdet.backends.ascent import Ascent
from gspsx._logdet.backends.plain import try_plain_sweeps
from gspsx._logdet.backends.start import dual_start, standardised
from gspsx._logdet.gap import Certificate, into_box
from gspsx._logdet.program import Program, log_det
from gspsx._logdet.record import Iterate, Progress

_MOST_PLAIN_WORK = 4.0  # times n^3: multiplications in a sweep of the first attempt, which may be wasted
_RELAXATION = 1.7  # each column moves this many times its exact step
_SWEEPS_PER_CYCLE = 6  # a cycle is the step that Anderson's method extrapolates
_MEMORY = 5  # cycles that it extrapolates from
_ROUNDING = 1e-13  # a fall in the log determinant, per variable, that is put down to rounding
# While a cycle raises the dual by this many tolerances the gap is not closed, so it is checked only now and then.
_FAST_CLIMB = 100
_CYCLES_PER_CHECK = 4
# Rounding has taken over when this many checks in a row improve neither objective.
_PATIENCE = 12


def solve_activeset(
    program: Program, progress: Progress, start: Iterate | None = None, *, most_work: float = np.inf
) -> Iterate:
    """Solve the program as if it had no spectral bounds.

    Raises `TooDense` as soon as a sweep is seen to need more than ``most_work`` multiplications.
    """
    if start is None:
        start = try_plain_sweeps(program, progress, min(most_work, _MOST_PLAIN_WORK * max(program.size, 100) ** 3))
        if start is not None and (start.gap <= progress.tol or progress.exhausted):
            return start
    # The shuffle is the same on every call, so the result is reproducible.
    order = np.random.default_rng(0).permutation(program.size)
    shuffle = np.ix_(order, order)
    unshuffle = np.ix_(np.argsort(order), np.argsort(order))
    unit, scale = standardised(program)
    unit = Program(unit.S[shuffle], unit.W[shuffle])
    if start is not None:
        start = Iterate((start.precision * scale)[shuffle], (start.dual / scale)[shuffle], start.gap)
    result = _iterate(unit, progress, start, most_work)
    objective = result.objective + float(np.log(program.variances).sum())
    return Iterate(result.precision[unshuffle] / scale, result.dual[unshuffle] * scale, result.gap, objective)


def _iterate(program: Program, progress: Progress, start: Iterate | None, most_work: float) -> Iterate:
    """Climb the dual, log det C, of a program with unit variances until the gap closes."""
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

    ascent = Ascent(program.S, program.W, C.copy(), most_work)
    # The first sweep only finds the supports: overshooting from so far away would make them larger.
    ascent.sweep(1.0, progress)
    anderson = Anderson(C.shape, _MEMORY)
    value = -np.inf
    cycles = 0
    extrapolated = False
    while True:
        cycle_start = ascent.C.copy()
        last_C, last_value = C, value
        for _ in range(_SWEEPS_PER_CYCLE):
            if not progress.exhausted:
                ascent.sweep(_RELAXATION, progress)
        cycles += 1
        C = _feasible(program, ascent.C)
        value = log_det(C)
        # An extrapolated point may be outside the box. Clipping it would spoil its small eigenvalues,
        # so the sweeps bring it back instead, and it is judged by where they end.
        if extrapolated and value < last_value - _ROUNDING * n:
            ascent.restart(last_C, keep_supports=value > -np.inf)
            anderson.reset()
            C, value = last_C, last_value
            extrapolated = False
            if not progress.exhausted:
                continue

        climbing_fast = value > last_value + _FAST_CLIMB * n * progress.tol
        if not climbing_fast or cycles % _CYCLES_PER_CHECK == 1 or progress.exhausted:
            best.offer(ascent.precision(), C, n + value)
            progress.report("activeset", best.gap)
            if best.gap <= progress.tol or progress.exhausted or best.idle >= _PATIENCE:
                return best.iterate
        correction = anderson.correction(C, C - cycle_start)
        extrapolated = False
        if correction is not None and log_det(trial := C + correction) > -np.inf:
            ascent.restart(trial)
            extrapolated = True


def _feasible(program: Program, C: Array) -> Array:
    """Return the nearest matrix in the dual box that has a unit diagonal."""
    C = into_box(program, C)
    np.fill_diagonal(C, 1.0)
    return C
