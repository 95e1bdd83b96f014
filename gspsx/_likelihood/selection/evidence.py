"""Whether a gain would hold at a site that the fit has not seen.

A model's misfit at a site is the same in every realization, so a thousand days at ten stations are ten pieces of
evidence about a spatial model. Every comparison here therefore adds up each site's values first.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array

TWO_STANDARD_ERRORS, ONE_STANDARD_ERROR = 0.025, 0.16  # as one-sided risks, which ask for more of a few sites
ANY_GAIN = 0.5  # likewise
_INVISIBLE = 1e-3  # of a response's spread. No map shows a smaller error, so a gain there counts for less.
_CAPPED_SHARE = 0.025  # of the sites, whose say is cut down to that of the next, so that no outlier chooses


class Evidence(NamedTuple):
    """A gain in standard errors of the mean over the sites, and how many it takes to be believed."""

    found: float
    needed: float

    @property
    def holds(self) -> bool:
        """Whether the gain is believed."""
        return self.found > self.needed


def weigh(gains: Array, fitted: float = 0, risk: float = TWO_STANDARD_ERRORS) -> Evidence:
    """Return the evidence in independent gains, which came from fitting so many more parameters to the same sites.

    Each parameter flatters a gain of t standard errors by about 1 / (2 t) of one. That is Takeuchi's correction,
    with the gains' own variance in place of the sandwich.
    """
    if len(gains) < 3:
        return Evidence(0.0, math.inf)
    sizes = np.sort(np.abs(gains))
    cap = sizes[-1 - math.ceil(_CAPPED_SHARE * len(gains))]
    capped = np.clip(gains, -cap, cap)
    standard_error = capped.std(ddof=1) / math.sqrt(len(gains))
    margin = special.stdtrit(len(gains) - 1, 1 - risk)
    needed = margin / 2 + math.sqrt(margin**2 / 4 + max(fitted, 0) / 2)  # solves t - fitted / (2 t) = margin
    return Evidence(float(capped.mean() / standard_error) if standard_error > 0 else 0.0, float(needed))


def by_site(data: Observations, values: Array) -> Array:
    """Return the sum of values (N, n, p) at each site that has any."""
    counts = np.add.reduceat(np.isfinite(values).sum(axis=(0, 2)), data.site_rows)
    return np.add.reduceat(np.nansum(values, axis=(0, 2)), data.site_rows)[counts > 0]


def error_gains(data: Observations, before: HeldOut, after: HeldOut) -> Array:
    """Return how much each value's squared error falls, with each response in units of its usual one.

    The variances are left out of it. A kernel that only mimics a variance that changes from place to place makes
    a worse map, and the scale does that job.
    """
    old, new = np.square(before.errors), np.square(after.errors)
    usual = np.square(_INVISIBLE * data.spreads)
    for a in range(data.responses):
        own = old[..., a][np.isfinite(old[..., a])]
        if len(own):
            usual[a] += np.minimum(own, np.quantile(own, 1 - _CAPPED_SHARE)).mean()
    return (old - new) / usual


def design_effect(data: Observations, held_out: HeldOut) -> float:
    """Return by how much the likelihood overstates the evidence, because sites misfit alike in every realization.

    It is the variance of the score for the overall variance with each site's realizations added up first, over
    that with them taken as independent: 1 if they are, and N if they are copies.
    """
    squares = held_out.squared_scores
    counts = np.isfinite(squares).sum(axis=(0, 1))
    centred = np.nansum(squares - np.nansum(squares, axis=(0, 1)) / np.maximum(counts, 1), axis=2)
    scores = np.add.reduceat(centred, data.site_rows, axis=1)
    independent = np.square(scores).sum()
    return max(float(np.square(scores.sum(axis=0)).sum() / independent), 1.0) if independent > 0 else 1.0
