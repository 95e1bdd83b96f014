"""The ADMM back end, which honours the spectral bounds.

The program is split as ``f(X) + g(Y)`` with ``X = Y``: f is ``<S, X> - log det X`` inside the bounds and
g is the penalty. The whole state is ``V = Y + U``, where U is the scaled multiplier, because
``U = clip(V, -W / rho, W / rho)``. So Y always has exact zeros, ``S + rho U`` is always in the dual box,
and a step is a fixed-point map of V that Anderson's method can accelerate.
"""

from contextlib import suppress

import numpy as np

from gspsx._base.typing import Array
from gspsx._numerics.stage1.anderson import Anderson
from gspsx._numerics.stage1.gap import Certificate, into_bounds
from gspsx._numerics.stage1.program import Program
from gspsx._numerics.stage1.record import Iterate, Progress
from gspsx._numerics.stage1.start import UnboundedError, dual_start, standardised

_RELAXATION = 1.6
_MEMORY = 10
_CHECK_EVERY = 10
# A change of rho restarts the acceleration, so it must be worth at least this factor.
_LEAST_CHANGE = 1.5
# Rounding has taken over when this many checks in a row improve neither objective.
_PATIENCE = 100


def solve_admm(program: Program, progress: Progress, start: Iterate | None = None) -> Iterate:
    """Solve the program, from a cold start or from an earlier iterate."""
    if not program.has_bounds:
        return _solve_without_bounds(program, progress, start)
    if program.upper == np.inf:
        dual_start(standardised(program)[0], progress)  # ADMM would drift for ever if there is no minimum.

    diagonal = np.diag(diagonal_guess(program))
    if diagonal.max() > 100 * diagonal.min() and not program.plainly_binds:
        # Variables of very different variance need a scale each, which the bounds do not allow.
        # So see first whether the bounds matter.
        with suppress(UnboundedError):
            result = _solve_without_bounds(program, progress, start)
            if program.admits(result.precision):
                return result
    # Only a common factor maps spectral bounds to spectral bounds. A power of two does so exactly.
    scale = 2.0 ** -np.round(np.log2(diagonal).mean())
    unit = Program(program.S / scale, program.W / scale, program.lower * scale, program.upper * scale)
    return _solve_scaled(unit, scale, progress, start)


def _solve_without_bounds(program: Program, progress: Progress, start: Iterate | None) -> Iterate:
    """Solve the program as if it had no spectral bounds."""
    unit, scale = standardised(program)
    dual_start(unit, progress)
    return _solve_scaled(unit, scale, progress, start)


def _solve_scaled(unit: Program, scale: Array | float, progress: Progress, start: Iterate | None) -> Iterate:
    if start is not None:
        start = Iterate(start.precision * scale, start.dual / scale, start.gap)
    result = _iterate(unit, progress, start)
    return Iterate(result.precision / scale, result.dual * scale, result.gap)


def diagonal_guess(program: Program) -> Array:
    """Return the best diagonal matrix inside the bounds."""
    with np.errstate(divide="ignore"):
        unclipped = np.where(program.variances > 0, 1 / program.variances, np.inf)
    return np.diag(np.clip(unclipped, program.lower, program.upper))


def _spectral_step(program: Program, target: Array, rho: float) -> Array:
    """Minimise ``rho |X - target|^2 / 2 - log det X`` inside the bounds."""
    values, vectors = np.linalg.eigh(target)
    # The positive root of x^2 - value x - 1 / rho, in the form that does not cancel.
    larger = (np.abs(values) + np.sqrt(values**2 + 4 / rho)) / 2
    roots = np.clip(np.where(values > 0, larger, 1 / (rho * larger)), program.lower, program.upper)
    vectors *= np.sqrt(roots)
    return vectors @ vectors.T


def _iterate(program: Program, progress: Progress, start: Iterate | None) -> Iterate:
    S, W = program.S, program.W
    Y, Z = diagonal_guess(program), S + np.diag(np.diag(W))
    best = Certificate(program, Y)
    if start is not None:
        Y, Z = into_bounds(program, start.precision), start.dual
    size = float(np.linalg.norm(Y))
    rho = max(float(np.linalg.norm(Z - S)), 1e-3 / size) / size
    V = Y + (Z - S) / rho
    anderson = Anderson(program.size, _MEMORY)
    fallback, last_norm = None, np.inf
    steps, next_balance, anchor = 0, 5, (Y, Z - S)
    while True:
        limit = W / rho
        U = np.clip(V, -limit, limit)
        Y = V - U
        if steps % _CHECK_EVERY == 0 or progress.exhausted:
            best.offer(into_bounds(program, Y), S + rho * U)
            progress.report("admm", best.gap)
            if best.gap <= progress.tol or progress.exhausted or best.idle >= _PATIENCE:
                return best.iterate

        X = _spectral_step(program, Y - U - S / rho, rho)
        steps += 1
        progress.iterations += 1
        residual = _RELAXATION * (X - Y)
        norm = float(np.linalg.norm(residual))
        if fallback is not None and norm > last_norm:
            # A plain step never increases the residual, so an extrapolation that does is discarded.
            V, fallback = fallback, None
            anderson.reset()
            continue
        V, last_norm, fallback = V + residual, norm, None

        if steps >= next_balance:
            # rho weighs the primal against the dual, so it should be the ratio of the distances that they
            # have to go. Those they went lately are the estimate, and rho moves half way to it.
            next_balance = steps + max(5, steps // 10)
            U = np.clip(V, -limit, limit)
            Y, multiplier = V - U, rho * U
            primal_move = rho * np.linalg.norm(X - anchor[0]) + 1e-150
            dual_move = np.linalg.norm(multiplier - anchor[1]) + 1e-150
            anchor = X, multiplier
            factor = float(np.clip(np.sqrt(dual_move / primal_move), 0.1, 10))
            if not 1 / _LEAST_CHANGE < factor < _LEAST_CHANGE and 1e-30 < rho * factor < 1e30:
                V, rho = Y + U / factor, rho * factor
                anderson.reset()
                continue
        correction = anderson.correction(V, residual)
        if correction is not None:
            V, fallback = V + correction, V
