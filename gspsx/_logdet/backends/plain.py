"""The active-set back end's first attempt: plain sweeps, from S soft-thresholded by the weights.

Where few entries of S exceed their weights, that start is so near the optimum that two or three sweeps close the gap.
Nothing but the sweeps then needs to touch every entry, so the program is neither copied, nor rescaled, nor shuffled.
The start need not be positive definite. Then the attempt fails, and the accelerated method starts afresh.
"""

import numpy as np
from scipy import sparse

from gspsx._logdet.backends.ascent import Ascent, TooDense
from gspsx._logdet.backends.determinants import log_determinants
from gspsx._logdet.program import Program
from gspsx._logdet.record import Iterate, Progress

_MOST_LINKED = 1 / 3  # of the entries: with more, the start is far off and seldom definite
_MOST_CORRELATION = 1 - 1e-6  # a pair that must be nearer to 1 makes a hard program, or an unbounded one
_MOST_SEEDED = 96  # links. A column with more starts from an empty support, since dropping entries is slow.
_SPARE_WIDTH = 64  # entries that a support may have beyond twice the most links, before the attempt is given up
# Over-relaxed sweeps shrink the squared change by no more than half each, so plain ones go on while they do better.
_SLOWEST_RATE = 0.5


def try_plain_sweeps(program: Program, progress: Progress, most_work: float) -> Iterate | None:
    """Sweep for as long as that converges fast. Return where it ends, or ``None`` if that is of no use."""
    ascent = _start(program, most_work)
    if ascent is None:
        return None
    last_change, gap_over_change = np.nan, 1.0
    while True:
        try:
            change = ascent.sweep(1.0, progress) / program.size
        except TooDense:
            return None
        if not ascent.is_definite:
            return None
        # The gap goes with the next sweep's squared change. It takes two factorizations, so it is first predicted.
        rate = change / last_change if last_change > 0 else np.nan
        next_change = change * np.fmin(rate, 1.0)
        is_over = progress.exhausted or rate > _SLOWEST_RATE or not change > 0
        if is_over or gap_over_change * next_change <= progress.tol:
            P, objective, gap = _certified(program, ascent)
            if not np.isfinite(gap):
                return None
            progress.report("activeset", gap)
            if is_over or gap <= progress.tol:
                dual, roots = ascent.C, np.sqrt(program.variances)
                dual *= roots
                dual *= roots[:, None]
                return Iterate(P.toarray(), dual, gap, objective)
            gap_over_change = gap / next_change
        last_change = change


def _start(program: Program, most_work: float) -> Ascent | None:
    """Return the ascent from the thresholded S, with its links as the first supports, if the program suits that."""
    if program.linked_share > _MOST_LINKED or program.variances.min() <= 0:
        return None
    n, upper = program.size, program.thresholded
    scales = 1 / np.sqrt(program.variances)
    links = (upper + upper.T).tocsr()
    counts = np.diff(links.indptr)
    rows = np.repeat(np.arange(n), counts)
    correlations = links.data * scales[rows] * scales[links.indices]
    if np.abs(correlations).max(initial=0.0) > _MOST_CORRELATION:
        return None

    C = np.eye(n)
    C[rows, links.indices] = correlations
    ascent = Ascent(program.S, program.W, C, most_work, scales, width=min(2 * counts.max() + _SPARE_WIDTH, n))
    places = rows, np.arange(links.nnz) - links.indptr[rows]
    ascent.supports[places], ascent.coefficients[places] = links.indices, correlations
    ascent.counts[:] = np.where(counts <= _MOST_SEEDED, counts, 0)
    return ascent


def _certified(program: Program, ascent: Ascent) -> tuple[sparse.coo_array, float, float]:
    """Return P in the program's units, its objective, and the gap. That is finite only if P and C are definite."""
    n, scales, unit = program.size, ascent.scales, ascent.sparse_precision()
    P = unit.tocoo(copy=True)
    P.data *= scales[P.row] * scales[P.col]
    linear = float(np.sum(program.S[P.coords] * P.data + program.W[P.coords] * np.abs(P.data)))
    of_P, of_C = log_determinants(unit, ascent.C)
    objective = linear - of_P + float(np.log(program.variances).sum())
    return P, objective, abs(linear - of_P - n - of_C) / n
