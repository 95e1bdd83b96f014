"""Maximise the restricted likelihood by scoring, with the covariance's overall scale profiled out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from gspsx._algebra.interface import FitAlgebra, FitFactor
from gspsx._algebra.trend import Trend
from gspsx._common import tasks
from gspsx._common.progress import bar
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, symmetric_basis
from gspsx._covariance.parameters import Parameterisation
from gspsx._likelihood.refinement.starts import inside_bounds
from gspsx._likelihood.refinement.step import Secants, Step, in_free_parameters, propose

MAX_ITERATIONS = 150
_ROUNDING_GAIN = 0.05  # a gain in log likelihood this small, which no step can realise, is rounding

# The path is level once it has gained little over a few steps, and the next step promises little too.
_LEVEL_STEPS = 4
_LEVEL_GAIN = 10  # tolerances, over those steps
_LEVEL_PROMISE = 100  # tolerances
_STUCK_PROMISE = 10  # tolerances: a step that gains nothing is at the maximum if it promised less than this

# An ascent is abandoned if a few more steps like its last, and a margin, would still leave it behind.
_PROTECTED_ITERATIONS = 2
_HOPED_STEPS = 4
_HOPED_MARGIN = 1  # in log likelihood

_LEAST_RADIUS, _MOST_RADIUS = 0.02, 1.5  # in logarithms or radians: a range may always move 2%, and never 4.5-fold
_AT_RADIUS = 0.9  # a parameter that uses this share of its radius is being held back by it
_GOOD_SHARE = 0.5  # a full step is good if it gains this share of what it promised
_FIRST_KEEP, _CAUTIOUS_KEEP = 0.1, 0.2  # see _TrustRegion: at the start, and after a step had to be shortened

_MOST_TRIALS = 12  # of one line search
_SUFFICIENT_SHARE = 0.05  # Armijo's rule: a trial must gain this share of what the slope promises
_UNDUE_GAIN = 1.4  # times the promise. Along a parabola, twice the step is better from 4/3 on.
# Limits on the factor by which a trial is shortened. The first cut, from the full step, is kept mild.
_LEAST_FIRST_FACTOR, _LEAST_FACTOR, _MOST_FACTOR = 0.6, 0.3, 0.7

_NO_INFORMATION = 1e-12  # a parameter with less has no effect on the likelihood, and gets no standard error
_LEAST_EIGENVALUE = 1e-14  # of the information with a unit diagonal, below which it is rounding


class Evaluation(NamedTuple):
    """The likelihood at the best scale of a covariance; minus infinity if it does not factor."""

    log_likelihood: float
    covariance: Covariance
    factor: FitFactor | None = None
    trend: Trend | None = None


@dataclass(frozen=True)
class Refined:
    """Where an ascent ended."""

    covariance: Covariance
    parameterisation: Parameterisation
    log_likelihood: float
    status: str  # "converged", "abandoned", "stalled", "out of iterations" or "failed"
    iterations: int = 0
    information: Array | None = None  # of the kernels' parameters and the matrices' lower triangles


def evaluate(algebra: FitAlgebra, covariance: Covariance) -> Evaluation:
    """Return the profile likelihood."""
    tasks.checkpoint()
    try:
        factor = algebra.factor(covariance)
        trend = Trend.fit(algebra.data, factor.moments)
    except np.linalg.LinAlgError:
        return Evaluation(-math.inf, covariance)
    if not 0 < trend.quadratic < math.inf:
        return Evaluation(-math.inf, covariance)
    return Evaluation(trend.log_likelihood(trend.best_scale), covariance, factor, trend)


class _TrustRegion:
    """How far the next step may go.

    No kernel parameter moves by more than its ``radius``, and each matrix keeps the share ``keep`` of itself.
    """

    def __init__(self, kernel_parameters: int) -> None:
        self.radius = np.ones(kernel_parameters)
        self.keep = _FIRST_KEEP
        self._held_back = np.zeros(kernel_parameters)  # the last step's changes that reached their radius

    def update(self, step: Step, length: float, gain: float) -> None:
        """Widen after a step that went as promised, and narrow after one that had to be shortened."""
        if length >= 1 and gain > _GOOD_SHARE * step.predicted:
            self.keep = self.keep**2
            factor = 2.0
        elif length < 1:
            self.keep = _CAUTIOUS_KEEP
            factor = length**0.5
        else:
            factor = 1.0
        # The information misses curvature where a parameter is weakly determined, and it then swings
        # from side to side. So each has its own radius, which a reversal halves.
        held_back = np.where(np.abs(step.change) > _AT_RADIUS * self.radius, step.change, 0.0)
        has_reversed = held_back * self._held_back < 0
        self.radius = np.clip(self.radius * np.where(has_reversed, 0.5, factor), _LEAST_RADIUS, _MOST_RADIUS)
        self._held_back = held_back


def refine(
    algebra: FitAlgebra,
    starts: Sequence[Covariance],
    parameterisation: Parameterisation,
    nugget: bool,
    tolerance: float,
    to_beat: float = -math.inf,
    most_iterations: int = MAX_ITERATIONS,
    label: str | None = None,
) -> Refined:
    """Climb from the best of the starts until a step promises less than ``tolerance``, or the path is level.

    An ascent that plainly will not reach the log likelihood ``to_beat`` is abandoned.
    """
    here = _best_start(algebra, starts, parameterisation)
    if here.trend is None:
        return Refined(here.covariance, parameterisation, -math.inf, "failed")
    region = _TrustRegion(len(parameterisation.parameters))
    secants = Secants(parameterisation)
    path: list[float] = []  # the log likelihood at each iteration
    status = "out of iterations"
    gain = math.inf
    with bar(label) as advance:
        for iteration in range(1, min(most_iterations, MAX_ITERATIONS) + 1):
            assert here.factor is not None
            assert here.trend is not None
            score = here.factor.score(parameterisation.directions(here.covariance.kernels), here.trend)
            here = here._replace(factor=None)  # frees its memory for the trial points
            score = in_free_parameters(score, here.covariance, parameterisation, nugget)
            corrected = secants.correct(here.covariance, score)
            step = propose(here.covariance, parameterisation, corrected, region.radius, region.keep)
            advance()
            path.append(here.log_likelihood)

            if step.predicted < tolerance or _is_level(path, step, tolerance):
                # A step can promise a loss only if rounding has spoilt the information.
                status = "converged" if step.predicted > -_ROUNDING_GAIN else "stalled"
                break
            hoped_for = here.log_likelihood + _HOPED_STEPS * max(step.predicted, gain) + _HOPED_MARGIN
            if iteration > _PROTECTED_ITERATIONS and hoped_for < to_beat:
                status = "abandoned"
                break

            trial, length = _line_search(algebra, here, step, tolerance)
            gain = trial.log_likelihood - here.log_likelihood
            if not gain > 0:
                promised_little = step.predicted < max(_ROUNDING_GAIN, _STUCK_PROMISE * tolerance)
                status = "converged" if promised_little else "stalled"
                break
            here = trial
            del trial  # or it would keep that factor alive
            region.update(step, length, gain)
    assert here.trend is not None
    scale = here.trend.best_scale
    covariance = here.covariance.scaled(math.sqrt(scale))
    information = _scaled_information(score.information, len(parameterisation.parameters), scale)
    return Refined(covariance, parameterisation, here.log_likelihood, status, iteration, information)


def _best_start(algebra: FitAlgebra, starts: Sequence[Covariance], parameterisation: Parameterisation) -> Evaluation:
    """Return the likeliest of the starts, once their kernels are moved inside the bounds."""
    evaluations = (evaluate(algebra, inside_bounds(start, parameterisation)) for start in starts)
    return max(evaluations, key=lambda evaluation: evaluation.log_likelihood)


def _is_level(path: list[float], step: Step, tolerance: float) -> bool:
    """Return whether the last few steps gained little, and the next one promises little."""
    if len(path) <= _LEVEL_STEPS:
        return False
    recent_gain = path[-1] - path[-1 - _LEVEL_STEPS]
    return recent_gain < _LEVEL_GAIN * tolerance and step.predicted < _LEVEL_PROMISE * tolerance


def _scaled_information(information: Array, kernel_parameters: int, scale: float) -> Array:
    """Return the information once every matrix has been multiplied by ``scale``."""
    units = np.where(np.arange(len(information)) < kernel_parameters, 1.0, scale)
    return information / np.outer(units, units)


def _line_search(algebra: FitAlgebra, here: Evaluation, step: Step, tolerance: float) -> tuple[Evaluation, float]:
    """Return a point along the step, and its length: shorter until it gains, longer if it gains unduly."""
    length = 1.0
    for _ in range(_MOST_TRIALS):
        trial = evaluate(algebra, step.take(length))
        gain = trial.log_likelihood - here.log_likelihood
        gains_enough = gain > -_SUFFICIENT_SHARE * length * step.slope
        too_short_to_matter = -length * step.slope < tolerance
        if gains_enough or too_short_to_matter:
            break
        # The peak, as a share of this length, of the parabola with the slope here that passes through the trial.
        peak = step.slope * length / (2 * (gain + length * step.slope))
        least_factor = _LEAST_FACTOR if length < 1 else _LEAST_FIRST_FACTOR
        length *= min(max(peak, least_factor), _MOST_FACTOR)
    if length == 1 and gain > _UNDUE_GAIN * step.predicted:
        longer = evaluate(algebra, step.take(2.0))
        if longer.log_likelihood > trial.log_likelihood:
            return longer, 2.0
    return trial, length


def standard_errors(refined: Refined, loadings: Array) -> Array:
    """Return standard errors from the inverse information, with parameters at a bound held fixed.

    Those of each matrix M are for the lower triangle of ``loadings`` M ``loadings``'.
    """
    assert refined.information is not None
    parameterisation, information = refined.parameterisation, refined.information
    kernel_parameters = len(parameterisation.parameters)
    free = information.diagonal() > _NO_INFORMATION
    free[:kernel_parameters] &= ~parameterisation.at_bound(parameterisation.read(refined.covariance.kernels))

    # The free parameters' covariance is root root'.
    scale = np.sqrt(information.diagonal()[free])
    eigenvalues, vectors = np.linalg.eigh(information[np.ix_(free, free)] / np.outer(scale, scale))
    root = vectors / np.sqrt(np.maximum(eigenvalues, _LEAST_EIGENVALUE)) / scale[:, None]

    # The lower triangle of loadings M loadings' is linear in that of M.
    loaded_basis = loadings @ symmetric_basis(loadings.shape[1]) @ loadings.T
    triangle_map = loaded_basis[:, *np.tril_indices(len(loadings))].T
    matrix_count = (len(free) - kernel_parameters) // triangle_map.shape[1]
    jacobian = block_diag(np.eye(kernel_parameters), *[triangle_map] * matrix_count)
    errors = np.linalg.norm(jacobian[:, free] @ root, axis=1)
    return np.where(errors > 0, errors, np.nan)
