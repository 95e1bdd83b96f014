"""Maximise the restricted likelihood by scoring, with the covariance's overall scale profiled out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from gspsx._likelihood.step import Secants, Step, in_free_parameters, propose

MAX_ITERATIONS = 150
_NOISE = 0.05  # a gain in log likelihood this small, which no step can realise, is rounding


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
    inside = (replace(start, kernels=parameterisation.write(parameterisation.read(start.kernels))) for start in starts)
    here = max((evaluate(algebra, start) for start in inside), key=lambda each: each.log_likelihood)
    if here.trend is None:
        return Refined(here.covariance, parameterisation, -math.inf, "failed")
    radius, last = np.ones(len(parameterisation.parameters)), np.zeros(len(parameterisation.parameters))
    keep, status, gain, secants = 0.1, "out of iterations", math.inf, Secants(parameterisation)
    path: list[float] = []
    with bar(label) as advance:
        for iteration in range(1, min(most_iterations, MAX_ITERATIONS) + 1):
            assert here.factor is not None
            assert here.trend is not None
            score = here.factor.score(parameterisation.directions(here.covariance.kernels), here.trend)
            here = here._replace(factor=None)  # frees its memory for the trial points
            score = in_free_parameters(score, here.covariance, parameterisation, nugget)
            step = propose(here.covariance, parameterisation, secants.correct(here.covariance, score), radius, keep)
            advance()
            path.append(here.log_likelihood)
            level = len(path) > 4 and path[-1] - path[-5] < 10 * tolerance and step.predicted < 100 * tolerance
            if step.predicted < tolerance or level:
                # A step can promise a loss only if rounding has spoilt the information.
                status = "converged" if step.predicted > -_NOISE else "stalled"
                break
            if iteration > 2 and here.log_likelihood + 4 * max(step.predicted, gain) + 1 < to_beat:
                status = "abandoned"
                break
            trial, length = _line_search(algebra, here, step, tolerance)
            gain = trial.log_likelihood - here.log_likelihood
            if not gain > 0:
                status = "converged" if step.predicted < max(_NOISE, 10 * tolerance) else "stalled"
                break
            here, good = trial, length >= 1 and gain > 0.5 * step.predicted
            keep = keep**2 if good else 0.2 if length < 1 else keep
            # The information misses curvature where a parameter is weakly determined, and it then swings
            # from side to side. So each has its own radius, which a reversal halves.
            pressed = np.where(np.abs(step.change) > 0.9 * radius, step.change, 0.0)
            radius = radius * np.where(pressed * last < 0, 0.5, 2.0 if good else min(length, 1.0) ** 0.5)
            radius, last = np.clip(radius, 0.02, 1.5), pressed
    assert here.trend is not None
    scale = here.trend.best_scale
    units = np.where(np.arange(len(score.gradient)) < len(parameterisation.parameters), 1.0, scale)
    information = score.information / np.outer(units, units)
    covariance = here.covariance.scaled(math.sqrt(scale))
    return Refined(covariance, parameterisation, here.log_likelihood, status, iteration, information)


def _line_search(algebra: FitAlgebra, here: Evaluation, step: Step, tolerance: float) -> tuple[Evaluation, float]:
    """Return a point along the step, and its length: shorter until it gains, longer if it gains unduly."""
    length = 1.0
    for _ in range(12):
        trial = evaluate(algebra, step.take(length))
        gain = trial.log_likelihood - here.log_likelihood
        if gain > -0.05 * length * step.slope or -length * step.slope < tolerance:
            break
        peak = step.slope * length / (2 * (gain + length * step.slope))  # of the parabola through both
        length *= min(max(peak, 0.3 if length < 1 else 0.6), 0.7)
    if length == 1 and gain > 1.4 * step.predicted:
        longer = evaluate(algebra, step.take(2.0))
        if longer.log_likelihood > trial.log_likelihood:
            return longer, 2.0
    return trial, length


def standard_errors(refined: Refined, loadings: Array) -> Array:
    """Return standard errors from the inverse information, with parameters at a bound held fixed.

    Those of each matrix M are for the lower triangle of ``loadings`` M ``loadings``'.
    """
    assert refined.information is not None
    parameterisation, information, count = (
        refined.parameterisation,
        refined.information,
        len(refined.parameterisation.parameters),
    )
    free = information.diagonal() > 1e-12
    free[:count] &= ~parameterisation.at_bound(parameterisation.read(refined.covariance.kernels))
    scale = np.sqrt(information.diagonal()[free])
    values, vectors = np.linalg.eigh(information[np.ix_(free, free)] / np.outer(scale, scale))
    root = vectors / np.sqrt(np.maximum(values, 1e-14)) / scale[:, None]
    block = (loadings @ symmetric_basis(loadings.shape[1]) @ loadings.T)[:, *np.tril_indices(len(loadings))].T
    jacobian = block_diag(np.eye(count), *[block] * ((len(free) - count) // block.shape[1]))
    errors = np.linalg.norm(jacobian[:, free] @ root, axis=1)
    return np.where(errors > 0, errors, np.nan)
