"""Whether a computer model's output is easier to emulate in logs, as a product of its inputs is.

The logs are of the distance from an origin, which is estimated with the rest. For a product it comes out at zero. Being
estimated, it moves with the output, so a temperature gets the same emulator in kelvin and in degrees Celsius.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import linalg, optimize

from gspsx._algebra.exact.by_cohort import ByCohort
from gspsx._algebra.observations import Observations
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Exponential
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._likelihood.refinement.scoring import Refined, evaluate, refine
from gspsx._likelihood.selection import emulation
from gspsx._likelihood.selection.candidates import Candidate
from gspsx._observation.transforms import ShiftedLog

_LEAST_RUNS, _MOST_RUNS = 15, 400  # fewer cannot show a shape, and one origin needs no more
# The gap between the origin and the nearest value. The likelihood rises without end as it closes, since that value's
# Jacobian does. So it is at least this share of the distance from the nearest value to the fifth nearest.
_LEAST_GAP, _NEAR_VALUES = 0.02, 5
_MOST_GAP = 10.0  # times the values' span, over which the logs are then all but straight
_NARROWER = 3.0  # the ratio of a gap to the narrower one that is tried
_MOST_ROUNDS = 6  # of finding the origin and the kernel in turn
_TOLERANCE, _MOST_STEPS = 0.1, 25  # of each ascent
_WORTH_A_ROUND = 1.0  # in log likelihood
_DECISIVE = (
    12.0  # likewise. An emulator's likelihood is too sure of itself, and below this the logs lose as often as not.
)
_BEYOND_DOUBT = 1.5  # for each run. The held-out error rests on the few largest runs, and has no say against so much.
_WORTH_IT = 0.9  # of the held-out error without logs
_ONE = np.ones((1, 1))


def choose_logs(data: Observations, space: Space) -> ShiftedLog | None:
    """Return the logs for one output's runs, if it is free of noise in logs and clearly better predicted."""
    rows = np.flatnonzero(data.observed[0, :, 0])
    data = data.rows(np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_RUNS]))
    if len(np.unique(data.values)) < _LEAST_RUNS:
        return None
    runs = _Runs(data, space)
    plain = runs.fit(None, runs.first_try)
    gap, gain = runs.best_gap(plain.covariance)
    if gain < _WORTH_A_ROUND:
        return None

    logged = runs.fit(gap, runs.first_try)
    for _ in range(_MOST_ROUNDS):
        last = logged
        # A kernel that was fitted to one gap holds the gap in place. So a narrower one is tried with a new kernel.
        for tried in (runs.best_gap(last.covariance)[0], max(gap / _NARROWER, runs.least_gap)):
            fit = runs.fit(tried, Candidate(last.parameterisation, [last.covariance]))
            if fit.log_likelihood > logged.log_likelihood:
                gap, logged = tried, fit
        if logged.log_likelihood < last.log_likelihood + _WORTH_A_ROUND:
            break
    gain = logged.log_likelihood - plain.log_likelihood
    is_better = gain > _BEYOND_DOUBT * data.values.size or (
        gain > _DECISIVE and runs.error(gap, logged.covariance) < _WORTH_IT * runs.error(None, plain.covariance)
    )
    return runs.transform(gap) if is_better and emulation.is_noise_free(logged.covariance, _ONE) else None


class _Runs:
    """One output, in logs with some gap between the origin and the nearest value, or as it is for ``None``."""

    def __init__(self, data: Observations, space: Space) -> None:
        self.data, values = data, data.values
        # The origin lies on the side where the values crowd.
        self.sign = 1.0 if np.mean((values - values.mean()) ** 3) >= 0 else -1.0
        self.nearest = float(values.min() if self.sign > 0 else values.max())
        self.distances = np.abs(values - self.nearest)
        self.least_gap = _LEAST_GAP * float(np.unique(self.distances)[_NEAR_VALUES - 1])
        limits = RangeLimits.of(data.points[data.site_rows], space)
        self.first_try = emulation.first_try(Parameterisation([Exponential()], space, limits), _ONE, True)

    def transform(self, gap: float) -> ShiftedLog:
        return ShiftedLog.around(self.nearest - self.sign * gap, self.sign, float(self.distances.max()) + gap)

    def _latent(self, gap: float | None) -> tuple[Observations, float]:
        """Return standardised latent values, and the logarithm of the Jacobian from the distances over their spread."""
        distances = self.distances / self.distances.std()
        if gap is None:
            return replace(self.data, values=distances), 0.0
        shifted = distances + gap / self.distances.std()
        logs = np.log(shifted)
        # The restricted likelihood is that of the contrasts, which are fewer than the values.
        contrasts = logs.size - self.data.detrended.ranks[0]
        return replace(self.data, values=logs / logs.std()), -contrasts * (logs.mean() + math.log(logs.std()))

    def fit(self, gap: float | None, candidate: Candidate) -> Refined:
        data, jacobian = self._latent(gap)
        parameterisation, starts = candidate
        fit = refine(ByCohort(data), starts, parameterisation, True, _TOLERANCE, most_iterations=_MOST_STEPS)
        return replace(fit, log_likelihood=fit.log_likelihood + jacobian)

    def best_gap(self, covariance: Covariance) -> tuple[float, float]:
        """Return the likeliest gap under one correlation, and what it gains in log likelihood over having no logs."""
        data, bounds = self.data, np.log([self.least_gap, _MOST_GAP * self.distances.max()])
        try:
            factor = Cholesky(covariance.matrix(data.points) + covariance.nugget * np.eye(len(data.points)))
        except np.linalg.LinAlgError:
            return math.exp(bounds[1]), -math.inf
        trend = linalg.orth(factor.whiten(data.design[0].T).T) if data.terms else np.empty((len(data.points), 0))

        def loss(gap: float | None) -> float:
            latent, jacobian = self._latent(gap)
            white = factor.whiten(latent.values[0, :, 0])
            contrasts = white - trend @ (white @ trend)
            return (len(white) - trend.shape[1]) * math.log(contrasts @ contrasts) / 2 - jacobian

        best = optimize.minimize_scalar(lambda log: loss(math.exp(log)), bounds=bounds, options={"xatol": 1e-3})
        return math.exp(best.x), loss(None) - best.fun

    def error(self, gap: float | None, covariance: Covariance) -> float:
        """Return the root mean square of the leave-one-out errors, in the output's own units."""
        here = evaluate(ByCohort(self._latent(gap)[0]), covariance)
        if here.factor is None or here.trend is None:
            return math.inf
        errors: Array = here.factor.neighbour_errors(here.trend).errors
        if gap is None:
            errors = errors * self.distances.std()
        else:
            errors = (self.distances + gap) * np.expm1(-errors * np.log(self.distances + gap).std())
        return float(np.sqrt(np.nanmean(np.square(errors))))
