"""A quick look at which responses a shared covariance suits badly. Only those are worth a fit of their own."""

from __future__ import annotations

import math

import numpy as np

from gspsx._algebra.choice import pick_realizations
from gspsx._algebra.exact.by_cohort import ByCohort
from gspsx._algebra.observations import Observations
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import tiles
from gspsx._likelihood.refinement.scoring import Refined, evaluate, refine
from gspsx._likelihood.selection import candidates
from gspsx._likelihood.selection.candidates import Candidate
from gspsx._likelihood.selection.evidence import ONE_STANDARD_ERROR, by_site, error_gains, weigh

# A response is looked at on a few compact tiles, since it is the short distances that decide a prediction.
_TILES, _TILE_SITES, _MOST_REALIZATIONS = 3, 80, 12
_TOLERANCE, _STEPS = 0.5, 3
_DECISIVE, _FOR_EACH_VALUE = 5.0, 0.03  # what its own kernel must gain in log likelihood: in all, and 3% of each spread
_WORTH_IT = 0.05  # of the squared errors


@tasks.single_threaded()  # the samples are too small for threads
def want_own_kernels(data: Observations, shared: Refined, nugget: bool, of_inputs: bool) -> Array:
    """Return which responses do far better with other ranges, more smoothness or an anisotropy, (p,)."""
    chosen = pick_realizations(data)
    data = data.realizations(chosen[:: math.ceil(len(chosen) / _MOST_REALIZATIONS)])
    wants = np.zeros(data.responses, dtype=bool)
    for a in np.arange(data.responses)[:, None]:
        (own, elsewhere), marginal = _two_samples(data.of_responses(a)), shared.covariance.reordered(a)
        algebra = ByCohort(own)
        here = evaluate(algebra, marginal)
        if here.trend is None:
            continue
        start = marginal.scaled(math.sqrt(here.trend.best_scale))
        log_likelihood, best = _likeliest(algebra, Candidate(shared.parameterisation, [start]), nugget)
        if log_likelihood > here.log_likelihood + max(_DECISIVE, _FOR_EACH_VALUE * own.observed.sum()):
            # Some tiles may want another kernel only because they are unlike the rest. So others must agree.
            wants[a] = of_inputs or _predicts_better(elsewhere, marginal, _climbed(algebra, best, nugget).covariance)
    return wants


def _climbed(algebra: ByCohort, candidate: Candidate, nugget: bool) -> Refined:
    return refine(algebra, candidate.starts, candidate.parameterisation, nugget, _TOLERANCE, most_iterations=_STEPS)


def _likeliest(algebra: ByCohort, shared: Candidate, nugget: bool) -> tuple[float, Candidate]:
    """Return the best of a few steps in a response's own ranges, and of the starts of their challengers."""
    own = _climbed(algebra, shared, nugget)
    tried, challengers = [(own.log_likelihood, Candidate(own.parameterisation, [own.covariance]))], []
    if own.covariance.structures == 1:
        challengers = candidates.smoother(own)
        if own.covariance.kernels[0].anisotropy == "isotropic":
            kinds = candidates.anisotropies(own.parameterisation.space, algebra.data.points)
            challengers += [candidates.anisotropic(own, kind) for kind in kinds[-1:]]
    for parameterisation, starts in challengers:
        tried += [(evaluate(algebra, start).log_likelihood, Candidate(parameterisation, [start])) for start in starts]
    return max(tried, key=lambda pair: pair[0])


def _predicts_better(data: Observations, shared: Covariance, own: Covariance) -> bool:
    algebra, errors = ByCohort(data), []
    for covariance in (shared, own):
        here = evaluate(algebra, covariance)
        if here.factor is None or here.trend is None:
            return False
        errors.append(here.factor.neighbour_errors(here.trend))
    gains = error_gains(data, *errors)
    return bool(np.nanmean(gains) > _WORTH_IT) and weigh(by_site(data, gains), risk=ONE_STANDARD_ERROR).holds


def _two_samples(data: Observations) -> tuple[Observations, Observations]:
    """Return one response on some tiles from all over, and on as many others. Of few rows, each sample has all."""
    data = data.rows(np.flatnonzero(data.observed.any(axis=(0, 2))))
    if len(data.points) <= (_TILES + 1) * _TILE_SITES:
        return data, data
    every = tiles(data.points, max(len(data.points) // _TILE_SITES, 2 * _TILES))
    chosen = [every[number] for number in np.arange(2 * _TILES) * len(every) // (2 * _TILES)]
    return data.rows(np.sort(np.concatenate(chosen[::2]))), data.rows(np.sort(np.concatenate(chosen[1::2])))
