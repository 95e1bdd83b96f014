"""The primal and dual objectives, whose difference certifies a solution.

Since ``<W, |P|>`` is the largest ``<Z - S, P>`` over the box ``|Z - S| <= W``, every ``Z`` in that box
gives the lower bound ``min <Z, P> - log det P``, the minimum being over the spectral bounds.
"""

import numpy as np

from gspsx._common.typing import Array
from gspsx._logdet.program import Program, inverse, log_det
from gspsx._logdet.record import Iterate

# A lower bound far above 1 / S makes the objective huge. Beyond this much a variable the gap is relative to it, so that
# the default tolerance asks for 12 digits, and not for more than double precision has.
_LARGE_OBJECTIVE = 1e6
_DISPARATE_SCALES = 1e-4  # a ratio of the least diagonal entry to the largest eigenvalue
_LEAST_PARTIAL_CORRELATION = 1e-6  # below this, an entry is a zero that an interior-point solver left just off zero


def primal_value(program: Program, P: Array) -> float:
    """Return ``<S, P> - log det P + <W, |P|>``, or inf unless ``P`` is positive definite."""
    return float(np.vdot(program.S, P) + np.vdot(program.W, np.abs(P))) - log_det(P)


def dual_value(program: Program, Z: Array) -> float:
    """Return the lower bound on the optimum that a matrix with ``|Z - S| <= W`` gives."""
    if not program.has_bounds:
        return program.size + log_det(Z)
    # The minimiser shares Z's eigenvectors. Clipping its eigenvalues is the same as choosing the best
    # multipliers for the bounds. The value increases with each z, so rounding z down keeps it a bound.
    z = np.linalg.eigvalsh(Z)
    z -= 2 * np.finfo(float).eps * np.abs(z).max()
    with np.errstate(divide="ignore", over="ignore"):
        p = np.clip(np.where(z > 0, 1 / z, np.inf), program.lower, program.upper)
    clipped = float(np.sum(z * p - np.log(p))) if np.isfinite(p).all() else -np.inf
    # Ignoring the bounds is valid too, and more accurate when the variables differ greatly in scale.
    return max(clipped, program.size + log_det(Z))


def into_box(program: Program, Z: Array) -> Array:
    """Return the nearest matrix with ``|Z - S| <= W``."""
    lower, upper = program.box
    result = np.maximum(Z, lower)
    return np.minimum(result, upper, out=result)


def into_bounds(program: Program, P: Array) -> Array:
    """Bring the spectrum inside the bounds by a map ``s P + t I``, which keeps the zeros of ``P``."""
    if not program.has_bounds or (log_det(P) > -np.inf and program.admits(P)):
        return P
    least, most = np.linalg.eigvalsh(P)[[0, -1]]
    if 0 < np.diag(P).min() < _DISPARATE_SCALES * most and log_det(P) > -np.inf:
        # On very different scales a small eigenvalue is accurate only as a large one of the inverse.
        least = 1 / np.linalg.eigvalsh(inverse(P))[-1]
    new_least, new_most = np.clip([least, most], program.lower, program.upper)
    slope = (new_most - new_least) / (most - least) if most > least else 0.0
    return slope * P + (new_least - slope * least) * np.eye(program.size)


class Certificate:
    """The best primal and dual points of a solve so far. Any two feasible points give a true gap."""

    def __init__(self, program: Program, P: Array) -> None:
        self._program = program
        self._P, self._primal = P, primal_value(program, P)
        self._Z, self._dual = program.S + np.diag(np.diag(program.W)), -np.inf
        self.idle = 0  # The number of offers since one was an improvement.

    def offer(self, P: Array, Z: Array, dual: float | None = None) -> None:
        """Consider ``P`` inside the bounds and ``Z`` in the box, with its dual value if that is known."""
        primal = primal_value(self._program, P)
        dual = dual_value(self._program, Z) if dual is None else dual
        self.idle = 0 if primal < self._primal or dual > self._dual else self.idle + 1
        if primal < self._primal:
            self._P, self._primal = P, primal
        if dual > self._dual:
            self._Z, self._dual = Z, dual

    @property
    def gap(self) -> float:
        """The duality gap per variable. If rounding makes it negative, its size shows what can be known."""
        return abs(self._primal - self._dual) / _divisor(self._program, self._primal)

    @property
    def iterate(self) -> Iterate:
        """The two points and their gap."""
        return Iterate(self._P, self._Z, self.gap, self._primal)


def duality_gap(program: Program, P: Array, multiplier: Array | None = None) -> float:
    """Bound how far a candidate's objective is above the optimum, per variable.

    The dual point is built from the candidate: at the optimum it is ``inv(P) + multiplier``.

    Parameters
    ----------
    program : Program
    P : ndarray of shape (size, size)
        A symmetric candidate. If it is outside the bounds, it is first brought inside.
    multiplier : ndarray of shape (size, size), optional
        The multiplier of the lower bound less that of the upper. The bound is valid without it,
        but may be loose where a bound binds.

    Returns
    -------
    float
        ``(primal - dual) / size``; inf if ``P`` is not positive definite or yields no dual point.

    Examples
    --------
    >>> program = Program(np.eye(2), np.ones((2, 2)))
    >>> round(duality_gap(program, np.eye(2) / 2), 12), round(duality_gap(program, np.eye(2)), 3)
    (0.0, 0.307)
    """
    P = into_bounds(program, P)
    primal = primal_value(program, P)
    if primal == np.inf:
        return np.inf
    nearest = into_box(program, inverse(P) + (0 if multiplier is None else multiplier))
    # On the support the optimal Z is on a face of the box.
    root = np.sqrt(np.diag(P))
    support = np.abs(P) > _LEAST_PARTIAL_CORRELATION * np.outer(root, root)
    on_faces = np.where(support, program.S + program.W * np.sign(P), nearest)
    dual = max(dual_value(program, nearest), dual_value(program, on_faces))
    return max(primal - dual, 0.0) / _divisor(program, primal)


def _divisor(program: Program, objective: float) -> float:
    """Return the number of variables, or more if the objective is so large that its rounding would pass for a gap."""
    return max(program.size, abs(objective) / _LARGE_OBJECTIVE) if np.isfinite(objective) else program.size
