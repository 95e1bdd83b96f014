"""The refinement for many responses, where scoring in all p (p + 1) entries of Gamma and Psi is out of reach.

Each round fills in the gaps under the model of the moment (``patches``), fits the two matrices to the result
(``matrices``), and takes one scoring step in the kernel's parameters. That step climbs the sum of each response's own
likelihood. In the joint one, matrices with so many entries soak up the longest waves, and the range comes out short.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gspsx._algebra.choice import MANY_RESPONSES
from gspsx._algebra.interface import FitAlgebra
from gspsx._algebra.observations import Observations
from gspsx._common import tasks
from gspsx._common.progress import bar
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.parameters import Parameterisation
from gspsx._likelihood.refinement.scoring import MAX_ITERATIONS, Refined, evaluate
from gspsx._likelihood.refinement.starts import inside_bounds, residual_covariance
from gspsx._likelihood.regularised.matrices import Periodogram, fit_matrices, fit_separately, targets
from gspsx._likelihood.regularised.patches import Patch, Rotated, patches_of

_BEYOND_SCORING = 21  # responses, from which even data that are mostly gaps must take this path
_TOLERANCE_PER_ENTRY = 2e-4  # in log likelihood, for each entry of a matrix: a fiftieth of its standard error
_STEPS_A_ROUND = 10  # for the matrices
_FIRST_RADIUS = 1.0  # in logarithms or radians
_GROWTH = 1.2  # of a radius while its parameter keeps going one way. It halves when that turns.
_MOST_RESIZING = 5.0  # of a matrix in one step, in logarithms: a smooth kernel's sill goes with its range's fifth power
# On the information in the kernel and in each size, so that a parameter of which the data say nothing stays put.
_RIDGE, _SIZE_RIDGE = 1.0, 0.01
_PROTECTED_ROUNDS, _HOPED_ROUNDS = 3, 4  # see ``scoring``


def suits(data: Observations, structures: int) -> bool:
    """Return whether a model of these data is fitted on this path. EM is slow where most values are missing."""
    p = data.responses
    mostly_seen = 2 * data.observed.sum() >= p * data.observed.any(axis=2).sum()
    return structures == 1 and p >= (MANY_RESPONSES if mostly_seen else _BEYOND_SCORING)


def refine_regularised(
    algebra: FitAlgebra,
    starts: Sequence[Covariance],
    parameterisation: Parameterisation,
    nugget: bool,
    tolerance: float,
    to_beat: float = -math.inf,
    most_iterations: int = MAX_ITERATIONS,
    label: str | None = None,
) -> Refined:
    """Act as ``scoring.refine``, except that the result's information is that of the kernel's parameters alone."""
    data, patches = algebra.data, patches_of(algebra.data)
    tolerance = max(tolerance, _TOLERANCE_PER_ENTRY * data.responses**2)
    overall = residual_covariance(data)
    inside = [inside_bounds(start, parameterisation) for start in starts]
    covariance, rotated = max(((each, _rotated(patches, each)) for each in inside), key=lambda pair: _value(pair[1]))

    steps, status, last = _KernelSteps(parameterisation), "out of iterations", -math.inf
    with bar(label) as advance:
        for iteration in range(1, min(most_iterations, MAX_ITERATIONS) + 1):
            if not rotated:
                return Refined(covariance, parameterisation, -math.inf, "failed")
            advance()
            periodogram = Periodogram.of(rotated)
            separate = fit_separately(periodogram, covariance, nugget)
            target = targets(separate, overall, periodogram.counts.sum())
            covariance = fit_matrices(periodogram, covariance, target, nugget, tolerance / 10, _STEPS_A_ROUND)
            moved, promised, information = steps.propose(rotated, separate, covariance)
            gain, last = abs(_value(rotated) - last), _value(rotated)
            if max(gain, promised) < tolerance:
                status = "converged"
                break
            if iteration == _PROTECTED_ROUNDS and to_beat > -math.inf:
                hoped_for = evaluate(algebra, covariance).log_likelihood + _HOPED_ROUNDS * max(gain, promised)
                if hoped_for < to_beat:
                    status = "abandoned"
                    break
            covariance, rotated = moved, _rotated(patches, moved)
    log_likelihood = evaluate(algebra, covariance).log_likelihood
    if log_likelihood == -math.inf:
        status = "failed"
    # Correlated responses tell much the same of the kernel, so their own likelihoods overstate the information.
    repeats = np.sum(overall**2 / np.outer(overall.diagonal(), overall.diagonal())) / len(overall)
    return Refined(covariance, parameterisation, log_likelihood, status, iteration, information / repeats)


def kernel_errors(refined: Refined) -> Array:
    """Return the standard errors of the kernel's parameters."""
    assert refined.information is not None
    parameterisation = refined.parameterisation
    free = ~parameterisation.at_bound(parameterisation.read(refined.covariance.kernels))
    errors = np.full(len(free), np.nan)
    errors[free] = np.sqrt(np.linalg.pinv(refined.information[np.ix_(free, free)], hermitian=True).diagonal())
    return np.where(errors > 0, errors, np.nan)


def _rotated(patches: Sequence[Patch], covariance: Covariance) -> list[Rotated]:
    """Return each patch under a covariance, or none if it does not factor."""
    try:
        return tasks.run(partial(Rotated.of, covariance=covariance), patches)
    except np.linalg.LinAlgError:
        return []


def _value(rotated: Sequence[Rotated]) -> float:
    return sum(patch.log_likelihood for patch in rotated) if rotated else -math.inf


class _KernelSteps:
    """Scoring steps in the kernel's parameters. The matrices' sizes follow, as a longer range needs more sill."""

    def __init__(self, parameterisation: Parameterisation) -> None:
        self.parameterisation = parameterisation
        self._radius = np.full(len(parameterisation.parameters), _FIRST_RADIUS)
        self._last_change = np.zeros(len(parameterisation.parameters))

    def propose(
        self, rotated: Sequence[Rotated], separate: Covariance, covariance: Covariance
    ) -> tuple[Covariance, float, Array]:
        """Return the next covariance, the gain that it promises, and the information with the sizes profiled out."""
        chart = self.parameterisation
        vector, directions = chart.read(covariance.kernels), chart.directions(covariance.kernels)
        scores = tasks.run(lambda patch: patch.separate_score(separate, directions), rotated)
        slopes, blocks = (np.sum(parts, axis=0) for parts in zip(*scores, strict=True))
        k = len(vector)
        following = np.linalg.solve(blocks[:, k:, k:] + _SIZE_RIDGE * np.eye(2), blocks[:, k:, :k])  # (p, 2, k)
        gradient = slopes[:, :k].sum(axis=0) - np.einsum("as,ask->k", slopes[:, k:], following)
        information = np.sum(blocks[:, :k, :k] - blocks[:, :k, k:] @ following, axis=0)

        free = ~((vector <= chart.lower) & (gradient > 0) | (vector >= chart.upper) & (gradient < 0))
        change = np.zeros(k)
        change[free] = -np.linalg.solve((information + _RIDGE * np.eye(k))[np.ix_(free, free)], gradient[free])
        has_turned = change * self._last_change < 0
        shorter = np.minimum(self._radius, np.maximum(np.abs(self._last_change), np.abs(change))) / 2
        self._radius = np.where(has_turned, shorter, np.minimum(_GROWTH * self._radius, _FIRST_RADIUS))
        change /= np.max(np.abs(change) / self._radius, initial=1.0)
        self._last_change = change = np.clip(vector + change, chart.lower, chart.upper) - vector

        logs = np.clip(-following @ change, -_MOST_RESIZING, _MOST_RESIZING).T
        on_gamma, on_psi = np.exp((logs[:, :, None] + logs[:, None, :]) / 2)
        moved = Covariance(
            covariance.space, chart.write(vector + change), on_gamma * covariance.gammas, on_psi * covariance.nugget
        )
        return moved, float(-gradient @ change - change @ information @ change / 2), information
