"""The ADMM back end, which honours the spectral bounds.

The program is split as ``f(X) + g(Y)`` with ``X = Y``: f is ``<S, X> - log det X`` inside the bounds and
g is the penalty. The whole state is ``V = Y + U``, where U is the scaled multiplier, because
``U = clip(V, -W / rho, W / rho)``. So Y always has exact zeros, ``S + rho U`` is always in the dual box,
and a step is a fixed-point map of V that Anderson's method can accelerate.
"""

import numpy as np

from gspsx._base.typing import Array
from gspsx._numerics.stage1.anderson import Anderson
from gspsx._numerics.stage1.gap import dual_value, into_bounds, primal_value
from gspsx._numerics.stage1.program import Program
from gspsx._numerics.stage1.record import Iterate, Progress
from gspsx._numerics.stage1.start import dual_start, standardised

_RELAXATION = 1.6
_MEMORY = 10
_CHECK_EVERY = 10
_BIAS = 1.0
_BAND = 2.0


def solve_admm(program: Program, progress: Progress, start: Iterate | None = None) -> Iterate:
    """Solve the program, from a cold start or from an earlier iterate."""
    if program.upper == np.inf:
        unit, scale = standardised(program)
        dual_start(unit, progress)  # ADMM would drift for ever on an unbounded program.
    if program.has_bounds:
        # Only a common factor maps spectral bounds to spectral bounds.
        factor = float(np.exp(-np.log(np.diag(diagonal_guess(program))).mean()))
        scale = np.array(factor)
        unit = Program(program.S / factor, program.W / factor, program.lower * factor, program.upper * factor)
    if start is not None:
        start = Iterate(start.precision * scale, start.dual / scale, start.gap)
    result = _iterate(unit, progress, start)
    return Iterate(result.precision / scale, result.dual * scale, result.gap)


def diagonal_guess(program: Program) -> Array:
    """Return the best diagonal matrix inside the bounds."""
    with np.errstate(divide="ignore"):
        unclipped = np.where(program.variances > 0, 1 / program.variances, np.inf)
    return np.diag(np.clip(unclipped, program.lower, program.upper))


def _spectral_step(program: Program, target: Array, rho: float) -> tuple[Array, Array]:
    """Minimise ``rho |X - target|^2 / 2 - log det X`` inside the bounds; return X and its eigenvalues."""
    values, vectors = np.linalg.eigh(target)
    # The positive root of x^2 - value x - 1 / rho, in the form that does not cancel.
    larger = (np.abs(values) + np.sqrt(values**2 + 4 / rho)) / 2
    roots = np.clip(np.where(values > 0, larger, 1 / (rho * larger)), program.lower, program.upper)
    vectors *= np.sqrt(roots)
    return vectors @ vectors.T, roots


def _iterate(program: Program, progress: Progress, start: Iterate | None) -> Iterate:
    S, W, n = program.S, program.W, program.size
    best = diagonal_guess(program)
    primal = primal_value(program, best)
    Y, Z = (best, S + np.diag(np.diag(W))) if start is None else start[:2]
    best_dual, dual = Z, -np.inf
    rho = _balanced(Y, Z - S)
    V = Y + (Z - S) / rho
    anderson = Anderson(n * n, _MEMORY)
    fallback, last_norm = None, np.inf
    steps, next_balance = 0, 5
    while True:
        limit = W / rho
        U = np.clip(V, -limit, limit)
        Y = V - U
        if steps % _CHECK_EVERY == 0 or progress.exhausted:
            P, Z = into_bounds(program, Y), S + rho * U
            if (value := primal_value(program, P)) < primal:
                best, primal = P, value
            if (value := dual_value(program, Z)) > dual:
                best_dual, dual = Z, value
            gap = max(primal - dual, 0.0) / n
            progress.report("admm", gap)
            if gap <= progress.tol or progress.exhausted:
                return Iterate(best, best_dual, gap)

        X, _ = _spectral_step(program, Y - U - S / rho, rho)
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
            next_balance = steps + max(5, steps // 5)
            U = np.clip(V, -limit, limit)
            wanted = _balanced(X, rho * U)
            if not 1 / _BAND < wanted / rho < _BAND:
                V, rho = V - U + U * (rho / wanted), wanted
                anderson.reset()
                continue
        proposal = anderson.propose(V.ravel(), residual.ravel())
        if proposal is not None:
            proposal = proposal.reshape(n, n)
            V, fallback = (proposal + proposal.T) / 2, V


def _balanced(P: Array, multiplier: Array) -> float:
    size = float(np.linalg.norm(P))
    return _BIAS * max(float(np.linalg.norm(multiplier)), 1e-3 / size) / size
