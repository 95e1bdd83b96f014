"""The multipliers of the spectral bounds, which CVXPY calls the constraints' dual values.

At the optimum the dual matrix is ``Z = inv(P) + L - U``, where L and U are the positive semidefinite multipliers of
``P >= a I`` and ``P <= b I``. The spectrum of ``inv(P)`` lies between 1/b and 1/a. So L is the part of Z above 1/a,
and U is what Z lacks of 1/b. Short of the optimum, these are the multipliers that certify the duality gap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from gspsx._common.typing import Array
from gspsx._logdet.program import Program, log_det


class SpectralBound(NamedTuple):
    """A CVXPY constraint that bounds the eigenvalues of P.

    Attributes
    ----------
    constraint : cvxpy.Constraint
        A semidefinite constraint, or a scalar one on ``lambda_min`` or ``lambda_max``.
    limit : float
        The least or the greatest eigenvalue that it allows.
    is_lower : bool
    scale : float
        Its multiplier over the program's. That is 1 unless the constraint or the objective was written as a multiple.
    """

    constraint: cp.Constraint
    limit: float
    is_lower: bool
    scale: float = 1.0


def dual_values(program: Program, bounds: Sequence[SpectralBound], Z: Array) -> dict[int, Array | float]:
    """Return the dual value of each bound, by the id of its constraint."""
    values: dict[int, Array | float] = {}
    for is_lower, tightest in ((True, program.lower), (False, program.upper)):
        # A constraint may be listed twice, and has one dual value.
        side = {bound.constraint.id: bound for bound in bounds if bound.is_lower == is_lower}
        if not side:
            continue
        multiplier = _multiplier(Z, tightest, is_lower)
        # A looser bound on the same side is slack. Equal ones may share the multiplier in any way, and do so evenly.
        ties = sum(bound.limit == tightest for bound in side.values())
        for key, bound in side.items():
            share = bound.scale / ties if bound.limit == tightest else 0.0
            values[key] = _in_shape_of(bound.constraint, share * multiplier)
    return values


def _multiplier(Z: Array, limit: float, is_lower: bool) -> Array:
    """Return L or U, for the program's own bound on that side."""
    if not 0 < limit < np.inf:
        return np.zeros(Z.shape)
    excess = Z - np.eye(len(Z)) / limit
    if not is_lower:
        excess = -excess
    # Most bounds are slack, which a Cholesky factor shows in a fraction of the time that eigenvalues take.
    if log_det(-excess) > -np.inf:
        return np.zeros(Z.shape)
    eigenvalues, vectors = np.linalg.eigh(excess)
    root = vectors * np.sqrt(np.maximum(eigenvalues, 0))
    return root @ root.T


def _in_shape_of(constraint: cp.Constraint, multiplier: Array) -> Array | float:
    """Return the matrix for a semidefinite constraint, and its trace for a bound on one eigenvalue."""
    if isinstance(constraint, cp.constraints.PSD):
        return multiplier
    trace = float(np.trace(multiplier))
    return np.full(constraint.shape, trace) if constraint.shape else trace
