"""The smooth part of the program and its bounds, as the proximal steps that ADMM takes."""

from collections.abc import Callable
from functools import partial

import numpy as np

from gspsx._common.typing import Array
from gspsx._logdet.program import Program, log_det

# Beyond this ratio of variances, a scale for each variable is worth the further eigenvalue steps.
_MOST_SPREAD = 30.0


class Splitting:
    """The program in the variable ``P * scale``, whose entries are of like size, cut into simple terms.

    A common factor maps spectral bounds to spectral bounds, so one step handles the log-determinant and
    both bounds. With a scale ``D`` for each variable the bounds become ``a D^2 <= D P D <= b D^2``, and
    each is a term of its own: a projection on a shifted semidefinite cone.
    """

    def __init__(self, program: Program, units: Array | None = None) -> None:
        """``units`` is the diagonal of ``D^2``. By default it comes from the variances."""
        if units is None:
            # A lower bound may allow a variable far less variance than it has. Its unit is then in between.
            allowed = 1 / np.diag(program.best_diagonal())
            unclipped = np.maximum(program.variances, allowed)
            common = program.has_bounds and unclipped.max() <= _MOST_SPREAD * unclipped.min()
            units = None if common else allowed * np.sqrt(unclipped / allowed)
        self.units = units
        self.scale: Array | float
        self._cones: list[Callable[[Array], Array]] = []
        if units is None:
            self.scale = 2.0 ** np.round(np.log2(allowed).mean())  # A power of two is exact.
            self._bounds = program.lower * self.scale, program.upper * self.scale
        else:
            self.scale = np.outer(np.sqrt(units), np.sqrt(units))
            self._bounds = 0.0, np.inf
            if program.lower > 0:
                self._cones.append(partial(_project, np.diag(program.lower * units), 1))
            if program.upper < np.inf:
                self._cones.append(partial(_project, np.diag(program.upper * units), -1))
        self.S, self.W = program.S / self.scale, program.W / self.scale
        self.terms = 1 + len(self._cones)

    def step(self, targets: Array, rho: float) -> Array:
        """Minimise each term plus ``rho |X - target|^2 / 2``; the first axis runs over the terms."""
        values, vectors = np.linalg.eigh(targets[0] - self.S / rho)
        # The positive root of x^2 - value x - 1 / rho, in the form that does not cancel.
        larger = (np.abs(values) + np.sqrt(values**2 + 4 / rho)) / 2
        roots = np.where(values > 0, larger, 1 / (rho * larger))
        vectors *= np.sqrt(np.clip(roots, *self._bounds))
        projections = [project(target) for project, target in zip(self._cones, targets[1:], strict=True)]
        return np.stack([vectors @ vectors.T, *projections])


def _project(bound: Array, sign: int, target: Array) -> Array:
    """Return the X nearest to the target for which ``sign * (X - bound)`` is positive semidefinite."""
    margin = sign * (target - bound)
    if log_det(margin) > -np.inf:
        return target
    values, vectors = np.linalg.eigh(margin)
    shortfall = vectors[:, values < 0] * np.sqrt(-values[values < 0])
    return target + sign * (shortfall @ shortfall.T)
