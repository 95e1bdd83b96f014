"""The ADMM back end, which honours the spectral bounds.

The program is split as ``f(X) + g(Y)`` with ``X = Y``: f is ``<S, X> - log det X`` inside the bounds and
g is the penalty. The whole state is ``V = Y + U``, where U is the scaled multiplier, because
``U = clip(V, -W / rho, W / rho)``. So Y always has exact zeros, ``S + rho U`` is always in the dual box,
and a step is a fixed-point map of V that Anderson's method can accelerate.

Where f is cut into several terms, each has its own X, U and V, and the same holds for their sums.
"""

import numpy as np

from gspsx._common.typing import Array
from gspsx._logdet.backends.anderson import Anderson
from gspsx._logdet.backends.splitting import Splitting
from gspsx._logdet.backends.start import dual_start, standardised
from gspsx._logdet.gap import Certificate, into_bounds, into_box
from gspsx._logdet.program import Program
from gspsx._logdet.record import Iterate, Progress

_RELAXATION = 1.6  # over-relaxation, which converges for any factor below 2
_MEMORY = 10  # steps that Anderson's method extrapolates from
_CHECK_EVERY = 10  # steps between looks at the gap, which needs factorizations of its own
_BALANCE_EVERY = 5  # the fewest steps between adjustments of rho
_LEAST_MOVE = 1e-150  # keeps the ratio of two moves defined when either is zero
_LEAST_RHO, _MOST_RHO = 1e-30, 1e30  # keep repeated changes of rho from overflowing
# A change of rho restarts the acceleration, so it must be worth at least this factor.
_LEAST_CHANGE = 1.5
# Where each variable has its own unit, those are adjusted too, once the first steps have shown the solve to be slow.
_UNITS_FROM = 50  # steps
_LEAST_SPREAD = 0.7  # of the logarithms of the units' factors: a restart must change some ratio of units twofold
# The solve has stalled when this many checks in a row improve neither objective.
_PATIENCE = 100


def solve_admm(program: Program, progress: Progress, start: Iterate | None = None) -> Iterate:
    """Solve the program, from a cold start or from an earlier iterate."""
    if program.upper == np.inf:
        dual_start(standardised(program)[0], progress)  # ADMM would drift for ever if there is no minimum.
    splitting = Splitting(program)
    scale, terms = splitting.scale, splitting.terms
    P = program.best_diagonal()
    Z = program.S + np.diag(np.diag(program.W))
    best = Certificate(program, P)
    if start is not None:
        P, Z = into_bounds(program, start.precision), start.dual

    Y = P * scale
    multipliers = np.zeros((terms, *P.shape))
    multipliers[0] = (Z - program.S) / scale
    size = float(np.linalg.norm(Y))
    rho = max(float(np.linalg.norm(multipliers)), 1e-3 / size) / size
    V = Y + multipliers / rho
    anderson = Anderson(V.shape, _MEMORY)
    fallback = None  # the state before the last extrapolation, until that has proved itself
    last_norm = np.inf
    steps, next_balance = 0, _BALANCE_EVERY
    last_primal, last_multipliers = Y, multipliers  # as they were when rho was last looked at
    while True:
        Y, U = _threshold(V, splitting.W, rho)
        if steps % _CHECK_EVERY == 0 or progress.exhausted:
            Z = into_box(program, program.S + rho * U.sum(axis=0) * scale)
            best.offer(into_bounds(program, Y / scale), Z)
            progress.report("admm", best.gap)
            if best.gap <= progress.tol or progress.exhausted or best.idle >= _PATIENCE:
                return best.iterate

        X = splitting.step(Y - U, rho)
        steps += 1
        progress.iterations += 1
        residual = _RELAXATION * (X - Y)
        norm = float(np.linalg.norm(residual))
        if fallback is not None and norm > last_norm:
            # A plain step never increases the residual, so an extrapolation that does is discarded.
            V, fallback = fallback, None
            anderson.reset()
            continue
        V = V + residual
        last_norm = norm
        fallback = None

        if steps >= next_balance:
            next_balance = steps + max(_BALANCE_EVERY, steps // 10)
            Y, U = _threshold(V, splitting.W, rho)
            multipliers = rho * U
            primal_change, multiplier_change = X - last_primal, multipliers - last_multipliers
            last_primal, last_multipliers = X, multipliers
            factor = _rho_factor(rho, primal_change, multiplier_change)
            if not _LEAST_RHO < rho * factor < _MOST_RHO:
                factor = 1.0
            by_variable = _unit_factors(primal_change, multiplier_change)
            if splitting.units is not None and steps >= _UNITS_FROM and np.ptp(np.log(by_variable)) > _LEAST_SPREAD:
                splitting, rho = Splitting(program, splitting.units * by_variable), rho * factor
                stretch, scale = splitting.scale / scale, splitting.scale
                last_primal, last_multipliers = X * stretch, multipliers / stretch
                V = Y * stretch + last_multipliers / rho
                anderson.reset()
                continue
            if not 1 / _LEAST_CHANGE < factor < _LEAST_CHANGE:
                V, rho = Y + U / factor, rho * factor
                anderson.reset()
                continue
        correction = anderson.correction(V, residual)
        if correction is not None:
            fallback = V
            V = V + correction


def _rho_factor(rho: float, primal_change: Array, multiplier_change: Array) -> float:
    """Return the factor by which rho should change, at most tenfold either way.

    rho weighs the primal against the dual, so it should be the ratio of the distances that they have to go.
    Those that they went lately are the estimate, and rho moves half way to it on a log scale.
    """
    primal_move = rho * np.linalg.norm(primal_change) + _LEAST_MOVE
    dual_move = np.linalg.norm(multiplier_change) + _LEAST_MOVE
    return float(np.clip(np.sqrt(dual_move / primal_move), 0.1, 10))


def _unit_factors(primal_change: Array, multiplier_change: Array) -> Array:
    """Return the factor by which each variable's unit should change, at most e-fold either way.

    This is the balance of :func:`_rho_factor`, row by row. A variable that a bound pins has a primal that hardly moves
    and a multiplier with far to go, so no one rho suits both it and the others.
    """
    primal_moves, dual_moves = (
        np.sqrt(np.square(change).sum(axis=(0, 2))) + _LEAST_MOVE for change in (primal_change, multiplier_change)
    )
    imbalance = np.log(dual_moves) - np.log(primal_moves)
    return np.exp(np.clip((imbalance - imbalance.mean()) / 4, -1, 1))


def _threshold(V: Array, W: Array, rho: float) -> tuple[Array, Array]:
    """Split the state into the sparse iterate Y, by the weighted soft threshold, and the terms' U."""
    mean, limit = V.mean(axis=0), W / (len(V) * rho)
    clipped = np.clip(mean, -limit, limit)
    return mean - clipped, V - mean + clipped
