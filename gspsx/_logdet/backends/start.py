"""A positive definite matrix in the dual box. Without an upper bound, a solution exists only if one does."""

import numpy as np

from gspsx._common.errors import SolverError
from gspsx._common.typing import Array
from gspsx._logdet.backends.ascent import Ascent
from gspsx._logdet.program import Program, inverse, log_det
from gspsx._logdet.record import Progress

_REMEDY = "Use larger weights, above all on the diagonal, or a finite upper bound b."
_ROUNDING = 1e-13  # at unit variances, a difference that is put down to rounding
_SWEEPS_PER_RIDGE = 3  # before the ridge is lowered again
# If the box only touches the cone of definite matrices, the spectrum creeps down for ever. That is taken to be so
# when, after this many sweeps, the least eigenvalue with the ridge is this small.
_CREEPING_SWEEPS = 1500
_CREEPING_EIGENVALUE = 1e-6


class UnboundedError(SolverError):
    """The objective has no minimum over the positive definite matrices."""


def standardised(program: Program) -> tuple[Program, Array]:
    """Drop the bounds and rescale to unit variances.

    Returns the new program and the matrix ``scale`` that divides ``S``, ``W`` and the dual matrix and
    multiplies ``P``, entry by entry. The duality gap is unchanged.
    """
    variances = program.variances
    if variances.min() <= 0:
        i = program.number(int(variances.argmin()))
        raise UnboundedError(
            f"The program is unbounded: S[{i}, {i}] + weights[{i}, {i}] = {variances.min()} is not positive, "
            f"so the objective falls without limit as P[{i}, {i}] grows. {_REMEDY}"
        )
    root = np.sqrt(variances)
    scale = np.outer(root, root)
    unit = Program(program.S / scale, program.W / scale)
    least_correlation = np.abs(unit.S) - unit.W
    np.fill_diagonal(least_correlation, 0.0)
    if least_correlation.max() >= 1 - _ROUNDING:
        i, j = sorted(map(program.number, divmod(int(least_correlation.argmax()), program.size)))
        raise UnboundedError(
            "The program is unbounded: no matrix within the weights of S is positive definite on variables "
            f"{i} and {j}. If they are copies, as at a repeated site, merge them. {_REMEDY}"
        )
    return unit, scale


def dual_start(program: Program, progress: Progress) -> Array | None:
    """Find a positive definite ``C`` with ``|C - S| <= W`` for a program with unit variances.

    Returns None if the budget runs out first, and raises `UnboundedError` if there is no such matrix.
    """
    S, W = program.S, program.W
    identity = np.eye(program.size)
    floor = _ROUNDING + 4 * np.finfo(float).eps * program.size
    # Shrinking a semidefinite S towards its diagonal, as far as the box allows, makes it definite.
    off_diagonal = np.where(identity == 0, S, 0.0)
    size = np.abs(off_diagonal)
    tight = size > W
    shrinkage = (W[tight] / size[tight]).min(initial=1.0)
    C = identity + (1 - shrinkage) * off_diagonal
    if log_det(C - floor * identity) > -np.inf:
        return C
    return _lift_spectrum(program, C, floor, progress)


def _lift_spectrum(program: Program, C: Array, floor: float, progress: Progress) -> Array | None:
    """Move ``C`` within the box until its eigenvalues exceed ``floor``.

    A ridge on the diagonal makes it definite, and is taken away as fast as the ascent lifts the spectrum.
    """
    S, W = program.S, program.W
    identity = np.eye(program.size)
    ridge = 1 - min(np.linalg.eigvalsh(C)[0], 0.0)
    ascent = Ascent(S, W, C.copy())
    began = progress.iterations
    while not progress.exhausted:
        ascent.scales[:] = (1 + ridge) ** -0.5
        ascent.restart((C + ridge * identity) / (1 + ridge))
        for _ in range(min(_SWEEPS_PER_RIDGE, progress.max_iter - progress.iterations)):
            ascent.sweep(1.0, progress)
        C = ascent.C * (1 + ridge)
        np.fill_diagonal(C, 1.0)
        least = np.linalg.eigvalsh(C)[0]
        if least > floor:
            return C
        creeping = progress.iterations - began > _CREEPING_SWEEPS and least + ridge < _CREEPING_EIGENVALUE
        if least + ridge < floor or creeping or _is_ray(program, inverse(C + ridge * identity)):
            raise UnboundedError(
                "The program is unbounded, or too near to it for double precision: no positive definite "
                f"matrix was found within the weights of S, which is singular or indefinite. {_REMEDY}"
            )
        ridge = max(ridge - (least + ridge) / 2, 0.0)
    return None


def _is_ray(program: Program, P: Array) -> bool:
    """Tell whether the objective falls without limit along the multiples of a positive definite ``P``."""
    return bool(np.vdot(program.S, P) + np.vdot(program.W, np.abs(P)) <= 0)
