"""The active-set back end: over-relaxed block coordinate ascent on the dual, with exact column solves."""

import numpy as np

from gspsx._numerics.stage1.ascent import Ascent
from gspsx._numerics.stage1.gap import dual_value, into_box, primal_value
from gspsx._numerics.stage1.program import Program
from gspsx._numerics.stage1.record import Iterate, Progress
from gspsx._numerics.stage1.start import dual_start, standardised


def solve_activeset(program: Program, progress: Progress, start: Iterate | None = None) -> Iterate:
    """Solve the program as if it had no spectral bounds."""
    unit, scale = standardised(program)
    n = unit.size
    best = np.eye(n)
    C = dual_start(unit, progress)
    if C is None:
        return Iterate(best / scale, program.S, np.inf)
    ascent = Ascent(unit.S, unit.W, C)
    primal = primal_value(unit, best)
    while True:
        for _ in range(min(10, progress.max_iter - progress.iterations)):
            ascent.sweep(1.5, progress)
        P, Z = ascent.precision(), into_box(unit, ascent.C)
        value = primal_value(unit, P)
        if value < primal:
            best, primal = P, value
        gap = max(primal - dual_value(unit, Z), 0.0) / n
        progress.report("activeset", gap)
        if gap <= progress.tol or progress.exhausted:
            return Iterate(best / scale, Z * scale, gap)
