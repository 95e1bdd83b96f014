"""How much wider a response's intervals must be because its covariance was fitted to few values.

Kriging takes the fitted parameters as known. So does leave-one-out, whose scores therefore have a mean square near 1
however badly the fit predicts. Here each site is scored under parameters that were refined again without it.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._likelihood.refinement.scoring import Refined, evaluate, refine
from gspsx._likelihood.selection.emulation import is_noise_free

# A response's values for each of its parameters. The widening is whole up to the first, and fades out by the second.
_FEW, _ENOUGH = 12.0, 18.0

# A smooth model with no nugget has nothing to take up the misfit of its kernel, and its errors move by large factors
# with the ranges. So it needs more values. Its scores are heavy-tailed too, and a few dozen of them mostly miss the
# places where it is worst. So its factor is raised by one standard error of their root mean square.
_MORE_TO_INTERPOLATE = 4.0  # times as many values
_HEAVY_TAILED_ERROR = 1.5  # times 1 / sqrt(scores): it is sqrt(kurtosis - 1) / 2, at a kurtosis of 10

_FOLDS = 5
_STEPS, _TOLERANCE = 6, 0.15  # of a fold's refinement, which starts about one standard error from its end
_NO_SPREAD = 1e-6  # of a response's own. If a fold leaves no more, the likelihood of the rest has no maximum.
_LARGEST_SQUARE = 100.0  # of a score, so that one wild value does not set every interval
_PRIOR_SCORES = 4.0  # the weight, in scores, of what the number of parameters alone suggests
_ALIKE = 3.0  # a ratio of two mean squares that chance often gives on ten or twenty scores


def widening(
    fit: Refined, data: Observations, choice: AlgebraChoice, nugget: bool, ascend: Callable[..., Refined] = refine
) -> Array:
    """Return a factor of at least 1 on each response's standard deviations, (p,).

    ``data``, ``nugget`` and ``ascend`` are those of the fit. With enough values, nothing is computed.
    """
    freedom = np.maximum(data.observed.sum(axis=(0, 1)) - data.detrended.ranks, 1)
    values_per_parameter = freedom / _parameters_per_response(fit, nugget)
    interpolates = is_noise_free(fit.covariance, np.diag(fit.covariance.variances))
    need = np.interp(values_per_parameter / (_MORE_TO_INTERPOLATE if interpolates else 1), [_FEW, _ENOUGH], [1, 0])
    if not need.any():
        return np.ones(data.responses)
    squares = _refitted_squares(fit, data, choice, nugget, ascend)
    variances = _variance_of_next_score(squares, expected=1 + 1 / values_per_parameter)
    factors = np.sqrt(np.maximum(_pooled(variances, freedom), 1.0))
    if interpolates:
        factors *= 1 + _HEAVY_TAILED_ERROR / np.sqrt(freedom)
    return factors**need


def _parameters_per_response(fit: Refined, nugget: bool) -> float:
    """Return the number of the kernels' parameters, and of a response's share of the matrices' entries."""
    matrices = fit.covariance.structures + int(nugget)
    return len(fit.parameterisation.parameters) + matrices * (fit.covariance.responses + 1) / 2


def _refitted_squares(
    fit: Refined, data: Observations, choice: AlgebraChoice, nugget: bool, ascend: Callable[..., Refined]
) -> Array:
    """Return each value's squared score, (N, n, p), or NaN where it has none.

    The parameters are refined without the value's fold, but it is predicted from all the other sites. Those lie about
    as near to it as the data will lie to a new place.
    """
    choice = choice.for_search(data, fit.covariance.structures)
    whole, squares = choice.choose(data, fit.covariance), np.full(data.values.shape, np.nan)
    for rows in _folds(data):
        rest = data.without(rows)
        if (rest.spreads < _NO_SPREAD * data.spreads).any():
            continue
        algebra = choice.choose(rest, fit.covariance)
        refitted = ascend(algebra, [fit.covariance], fit.parameterisation, nugget, _TOLERANCE, most_iterations=_STEPS)
        here = evaluate(whole, refitted.covariance)
        if here.factor is not None and here.trend is not None:
            squares[:, rows] = here.factor.neighbour_errors(here.trend).squared_scores[:, rows]
    return squares


def _folds(data: Observations) -> list[Array]:
    """Return the rows of each fold. Sites with the same responses are dealt in turn, so a rare one is in many folds."""
    has_response = data.site_counts > 0
    dealt = [site for site in np.lexsort(has_response.T) if has_response[site].any()]
    return [np.flatnonzero(np.isin(data.site, dealt[first::_FOLDS])) for first in range(min(_FOLDS, len(dealt)))]


def _variance_of_next_score(squares: Array, expected: Array) -> Array:
    """Return the variance of each response's next score, given some squared scores and what was expected of them.

    With a scaled inverse chi-squared prior on their variance, the next score has Student's t distribution. Its variance
    exceeds the mean square by count / (count - 2), which allows for the luck of so few scores.
    """
    total = np.nansum(np.minimum(squares, _LARGEST_SQUARE), axis=(0, 1)) + _PRIOR_SCORES * expected
    count = np.count_nonzero(~np.isnan(squares), axis=(0, 1)) + _PRIOR_SCORES
    return total / (count - 2)


def _pooled(variances: Array, freedom: Array) -> Array:
    """Return the mean variance of the responses that are like each: with as many values, and with similar scores.

    Under the same kernels they err alike, and together they tell their factor more closely.
    """
    alike = (freedom == freedom[:, None]) & (np.abs(np.log(variances / variances[:, None])) < np.log(_ALIKE))
    return alike @ variances / alike.sum(axis=1)
