"""Estimate a response's Box-Cox power under a spatial model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy import optimize

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.interface import Algebra
from gspsx._algebra.observations import Observations
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._covariance.kernels import Exponential
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._likelihood.scoring import evaluate, refine
from gspsx._likelihood.transforms import forward

_MOST_ROWS, _MOST_REALIZATIONS = 800, 20  # one power needs no more


def estimate_power(data: Observations, response: int, space: Space, limits: RangeLimits) -> float:
    """Return the power in [0, 1] of greatest restricted likelihood, with an exponential kernel and a nugget."""
    has = data.observed[:, :, response]
    layers = np.flatnonzero(has.any(axis=1))
    data = data.realizations(layers[:: math.ceil(len(layers) / _MOST_REALIZATIONS)])
    rows = np.flatnonzero(data.observed[:, :, response].any(axis=0))
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_ROWS])
    values = data.values[:, rows, response, None]
    # Over their geometric mean, the values' Jacobian is one at every power.
    values = values / np.exp(np.nanmean(np.log(values)))
    site = np.unique(data.site[rows], return_inverse=True)[1]
    alone = Observations(data.points[rows], site, values, data.design[:, rows], data.shared)
    parameterisation = Parameterisation([Exponential()], space, limits)
    starts = [
        Covariance(space, parameterisation.write(v), np.ones((1, 1, 1)), np.full((1, 1), 0.2))
        for v in parameterisation.guesses(3)
    ]
    choice = AlgebraChoice("exact")

    def at(power: float) -> Algebra:
        return choice.choose(replace(alone, values=forward(values, power)), starts[0])

    power = 0.5
    for _ in range(3):  # the power hardly moves the correlation, so a few alternations settle both
        starts = [refine(at(power), starts, parameterisation, nugget=True, tolerance=1e-3).covariance]
        power = optimize.minimize_scalar(
            lambda power, start=starts[0]: -evaluate(at(power), start).log_likelihood,
            bounds=(0, 1),
            options={"xatol": 1e-3},
        ).x
    return round(float(power), 2)
