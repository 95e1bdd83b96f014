"""Each step from the earlier ones alone: the Kalman filter, whose state is the last ``lags`` steps."""

from __future__ import annotations

import numpy as np

from gspsx._common import tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._network.autoregression import Autoregression
from gspsx._network.volatility import Volatility


def from_the_past(process: Autoregression, values: Array, volatility: Volatility) -> tuple[Array, Array]:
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
        known, missing = np.flatnonzero(~np.isnan(step)), np.flatnonzero(np.isnan(step))
        state = np.concatenate([state, np.where(np.isnan(step), means[t], step)])[series:]
        joint = np.block([[covariance, across.T], [across, own]])
        places = np.concatenate([gaps, past + missing]) - series
        kept = np.concatenate([np.arange(len(gaps)), len(gaps) + missing])[places >= 0]
        root = Cholesky(own[np.ix_(known, known)])
        surprise = root.whiten(step[known] - means[t, known])
        loadings = root.whiten(joint[np.ix_(kept, len(gaps) + known)])
        gaps = places[places >= 0]
        state[gaps] += loadings @ surprise
        covariance = joint[np.ix_(kept, kept)] - loadings @ loadings.T

        energy = volatility.decay * (energy + volatility.capped(spell * (surprise @ surprise), len(known)))
        freedom = volatility.decay * (freedom + len(known))
    return means, variances
