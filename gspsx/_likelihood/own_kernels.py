"""A quick look at which responses a shared covariance suits badly. Only those are worth a fit of their own."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from gspsx._algebra.choice import pick_realizations
from gspsx._algebra.exact.by_cohort import ByCohort
from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._covariance.geometry import tiles
from gspsx._likelihood import candidates
from gspsx._likelihood.scoring import Refined, evaluate, refine

# A response is looked at on a few compact tiles, since it is the short distances that decide a prediction.
_TILES, _TILE_SITES, _MOST_REALIZATIONS = 3, 80, 12
_TOLERANCE, _STEPS = 0.5, 3
# Its own kernel must gain so much in log likelihood, in all and for each value. The second is 5% of a standard
# deviation.
_DECISIVE, _WORTH_IT = 5.0, 0.05


def want_own_kernels(data: Observations, shared: Refined, nugget: bool) -> Array:
    """Return which responses are far likelier with other ranges, more smoothness or an anisotropy, (p,)."""
    chosen = pick_realizations(data)
    data = data.realizations(chosen[:: math.ceil(len(chosen) / _MOST_REALIZATIONS)])
    wants = np.zeros(data.responses, dtype=bool)
    for a in range(data.responses):
        own = _some_tiles(data.of_responses(np.array([a])))
        marginal = replace(shared, covariance=shared.covariance.reordered(np.array([a])))
        gain = _gain(own, marginal, nugget)
        import os

        if os.environ.get("DBG"):
            print("gain", a, round(gain, 1), int(own.observed.sum()))
        wants[a] = gain > max(_DECISIVE, _WORTH_IT * own.observed.sum())
    return wants


def _gain(data: Observations, marginal: Refined, nugget: bool) -> float:
    """Return what one response gains from a few steps in its own ranges, or from the start of a challenger."""
    algebra, covariance, parameterisation = ByCohort(data), marginal.covariance, marginal.parameterisation
    here = evaluate(algebra, covariance)
    if here.trend is None:
        return 0.0
    marginal = replace(marginal, covariance=covariance.scaled(math.sqrt(here.trend.best_scale)))
    own = refine(algebra, [marginal.covariance], parameterisation, nugget, _TOLERANCE, most_iterations=_STEPS)
    challengers = []
    if own.covariance.structures == 1:
        challengers = candidates.smoother(own)
        if own.covariance.kernels[0].anisotropy == "isotropic":
            kinds = candidates.anisotropies(parameterisation.space, data.points)
            challengers += [candidates.anisotropic(own, kind) for kind in kinds[-1:]]
    starts = [start for challenger in challengers for start in challenger.starts]
    return (
        max([own.log_likelihood, *(evaluate(algebra, start).log_likelihood for start in starts)]) - here.log_likelihood
    )


def _some_tiles(data: Observations) -> Observations:
    """Return one response on the rows where it has values: all of them, or those of some tiles from all over."""
    data = data.rows(np.flatnonzero(data.observed.any(axis=(0, 2))))
    every = tiles(data.points, len(data.points) // _TILE_SITES)
    if len(every) <= _TILES:
        return data
    chosen = np.linspace(0, len(every) - 1, 2 * _TILES + 1)[1::2].round().astype(int)
    return data.rows(np.sort(np.concatenate([every[number] for number in chosen])))
