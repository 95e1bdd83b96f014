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
from gspsx._likelihood.refinement.scoring import evaluate, refine
from gspsx._observation.transforms import BoxCox

_MOST_ROWS, _MOST_REALIZATIONS = 800, 20  # one power needs no more
_ALTERNATIONS = 3  # the power hardly moves the correlation, so fitting each in turn soon settles both
_LEAST_WITH_ZEROS = 0.2  # a smaller power would put the zeros far below all the other values
_STARTING_RANGES = 3
_STARTING_NUGGET = 0.2  # times the sill


def estimate_power(data: Observations, response: int, space: Space, limits: RangeLimits) -> float:
    """Return the power in [0, 1] of greatest restricted likelihood, with an exponential kernel and a nugget."""
    has_zeros = (data.values[..., response] == 0).any()
    sample = _sample_of(replace(data, values=np.where(data.values > 0, data.values, np.nan)), response)
    parameterisation = Parameterisation([Exponential()], space, limits)
    sill, nugget = np.ones((1, 1, 1)), np.full((1, 1), _STARTING_NUGGET)
    starts = [
        Covariance(space, parameterisation.write(vector), sill, nugget)
        for vector in parameterisation.guesses(_STARTING_RANGES)
    ]
    choice = AlgebraChoice("exact")

    def algebra_at(power: float, covariance: Covariance) -> Algebra:
        return choice.choose(replace(sample, values=BoxCox(power).forward(sample.values)), covariance)

    def loss(power: float, covariance: Covariance) -> float:
        return -evaluate(algebra_at(power, covariance), covariance).log_likelihood

    power = 0.5
    for _ in range(_ALTERNATIONS):
        fitted = refine(algebra_at(power, starts[0]), starts, parameterisation, nugget=True, tolerance=1e-3).covariance
        power = optimize.minimize_scalar(loss, args=(fitted,), bounds=(0, 1), options={"xatol": 1e-3}).x
        starts = [fitted]
    return max(round(float(power), 2), _LEAST_WITH_ZEROS if has_zeros else 0.0)


def _sample_of(data: Observations, response: int) -> Observations:
    """Return one response on a limited number of realizations and rows, divided by its geometric mean.

    The transform's Jacobian is then one at every power, so the likelihoods at different powers compare as they are.
    """
    realizations = np.flatnonzero(data.observed[:, :, response].any(axis=1))
    stride = math.ceil(len(realizations) / _MOST_REALIZATIONS)
    data = data.realizations(realizations[::stride])
    rows = np.flatnonzero(data.observed[:, :, response].any(axis=0))
    rows = np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_ROWS])
    values = data.values[:, rows, response, None]
    values = values / np.exp(np.nanmean(np.log(values)))
    _, site = np.unique(data.site[rows], return_inverse=True)
    return Observations(data.points[rows], site, values, data.design[:, rows], data.shared)
