"""Each step from the earlier ones alone: the Kalman filter, whose state is the last ``lags`` steps."""

from __future__ import annotations

import numpy as np

from gspsx._common import tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.readings import Passes
from gspsx._network.smoothing.volatility import Volatility
from gspsx._observation.bounds import PseudoValues

_LEAST_SHARE = 1e-9  # of a value's variance, that the others of its step leave


def from_the_past(
    process: Autoregression, values: Array, sides: Array, volatility: Volatility, passes: Passes
) -> tuple[Array, Array]:
    """Return the mean and variance of each step of a record (T, m). Empty steps at its end give forecasts."""
    series = process.series
    past = process.lags * series
    innovation = np.linalg.inv(process.precision[past:, past:])
    coefficients = -innovation @ process.precision[past:, :past]

    # Only the state's gaps are uncertain, so the covariance is kept for those alone.
    state, gaps, covariance = np.zeros(past), np.arange(past), np.linalg.inv(process.initial)
    energy = freedom = 0.0  # weighted sums over the earlier steps
    means, variances = np.empty((2, *values.shape))
    for t, step in enumerate(values):
        tasks.checkpoint()
        spell = volatility.from_sums(energy, freedom)
        on_gaps = coefficients[:, gaps]
        across = on_gaps @ covariance
        own = across @ on_gaps.T + spell * innovation
        means[t], variances[t] = coefficients @ state, own.diagonal()

        # The step joins the state, the oldest one leaves, and the step's known values correct what is left.
        known, is_exact = np.flatnonzero(~np.isnan(step)), ~np.isnan(step) & (sides[t] == 0)
        among_known = own[np.ix_(known, known)]
        seen, noise = _with_pseudo_values(step[known], sides[t, known], means[t, known], among_known, passes)
        missing = np.flatnonzero(~is_exact)
        state = np.concatenate([state, np.where(is_exact, step, means[t])])[series:]
        joint = np.block([[covariance, across.T], [across, own]])
        places = np.concatenate([gaps, past + missing]) - series
        kept = np.concatenate([np.arange(len(gaps)), len(gaps) + missing])[places >= 0]
        root = Cholesky(among_known + np.diag(noise))
        surprise = root.whiten(seen - means[t, known])
        loadings = root.whiten(joint[np.ix_(kept, len(gaps) + known)])
        gaps = places[places >= 0]
        state[gaps] += loadings @ surprise
        covariance = joint[np.ix_(kept, kept)] - loadings @ loadings.T

        count = len(known) - float(noise @ root.inverse().diagonal()) if noise.any() else len(known)
        energy = volatility.decay * (energy + volatility.capped(spell * (surprise @ surprise), count))
        freedom = volatility.decay * (freedom + count)
    return means, variances


def _with_pseudo_values(
    values: Array, sides: Array, mean: Array, covariance: Array, passes: Passes
) -> tuple[Array, Array]:
    """Return one step's values, with pseudo-values in place of its bounds, and their variances."""
    bounded, seen, noise = sides != 0, values.copy(), np.zeros(len(values))
    if not bounded.any():
        return seen, noise
    pseudo = PseudoValues.matching(mean[bounded], covariance.diagonal()[bounded], values[bounded], sides[bounded])
    for _ in range(passes.in_forecasts):
        seen[bounded], noise[bounded] = pseudo.information / pseudo.precision, 1 / pseudo.precision
        inverse = Cholesky(covariance + np.diag(noise)).inverse()
        others = seen - inverse @ (seen - mean) / inverse.diagonal()
        variance = np.maximum(1 / inverse.diagonal() - noise, _LEAST_SHARE * covariance.diagonal())
        pseudo = pseudo.towards(
            PseudoValues.matching(others[bounded], variance[bounded], values[bounded], sides[bounded]), passes.step
        )
    return seen, noise
