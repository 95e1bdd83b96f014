"""Slopes that change from one realization to the next: which do, and the normal law that they share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations, SlopePrior, spread
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._trend.held_out import is_clearly_better, site_errors, some_realizations, with_terms
from gspsx._trend.whitening import Whitening

LEAST_REALIZATIONS = 5  # to show how a slope varies
_SITES_A_SLOPE = 6  # in a realization. The covariance is fitted with the slopes free, and each takes one site's worth.
_MOST_SLOPES = 6
# A slope that does not change explains as much of a realization as any one direction does. One that explains this many
# times as much is taken to change: a misfit of the covariance alone seldom gives that.
_CHANGING = 2.0
_JUDGED_VALUES = 12_000
_ROUNDS = 200
_SETTLED = 1e-4  # of the slopes' variances
_OPEN = 1e-10  # an eigenvalue of the products of standardised columns, below which the data say nothing


def changing_slopes(whitening: Whitening, residuals: Array, features: Array) -> list[int]:
    """Return the features whose slopes seem to change by realization, the one that explains most first."""
    counts = np.bincount(whitening.realization)
    if np.count_nonzero(counts) < LEAST_REALIZATIONS:
        return []

    def by_realization(values: Array) -> Array:
        sums = np.zeros((len(counts), *values.shape[1:]))
        np.add.at(sums, whitening.realization, values)
        return sums

    totals = np.bincount(whitening.site, whitening.weights)
    at_sites = np.bincount(whitening.site, whitening.weights * residuals) / np.where(totals > 0, totals, 1)
    errors, columns = whitening.whiten(residuals - at_sites[whitening.site]), whitening.whiten(features)
    least = _OPEN * np.square(columns).mean(axis=0) + np.finfo(float).tiny
    chosen: list[int] = []
    while len(chosen) < min(np.median(counts[counts > 0]) // _SITES_A_SLOPE, _MOST_SLOPES, features.shape[1]):
        squares, products = by_realization(np.square(columns)), by_realization(columns * errors[:, None])
        slopes = products / np.where(squares > least, squares, np.inf)
        explained = (slopes * products).sum(axis=0)
        by_chance = (by_realization(np.square(errors)) / np.maximum(counts - 1 - len(chosen), 1)).sum()
        best = int(explained.argmax())
        if explained[best] <= _CHANGING * by_chance:
            break
        chosen.append(best)
        own = columns[:, [best]]
        errors = errors - own[:, 0] * slopes[whitening.realization, best]
        alike = by_realization(columns * own) / np.where(squares > least, squares, np.inf)[:, [best]]
        columns = columns - own * alike[whitening.realization]
    return chosen


def borne_out(data: Observations, covariance: Covariance, columns: Sequence[Array], scatter: Array) -> list[int]:
    """Return the columns (1 or N, n, 1) whose changing slopes predict held-out sites better, each after the last."""
    whole = some_realizations(with_terms(data, columns), _JUDGED_VALUES)
    given = np.arange(data.design.shape[2])

    def errors(chosen: list[int]) -> HeldOut:
        own = replace(whole, design=whole.design[..., [*given, *(len(given) + number for number in chosen)]])
        if chosen:
            terms, everywhere = len(given) + np.arange(len(chosen)), np.ones((len(own.values), own.responses), bool)
            mean, variances = law_of_slopes(own, covariance, terms)
            own = replace(own, slopes=(SlopePrior(terms, np.zeros_like(mean), np.linalg.inv(variances), everywhere),))
        return site_errors(own, covariance, scatter)

    kept: list[int] = []
    before = errors(kept)
    for number in range(len(columns)):
        if is_clearly_better(whole, before, after := errors([*kept, number])):
            kept, before = [*kept, number], after
    return kept


def law_of_slopes(data: Observations, covariance: Covariance, terms: Array) -> tuple[Array, Array]:
    """Return the mean (p, k) and the covariance (p, k, k) over the realizations of some terms' coefficients."""
    laws = []
    for a in range(data.responses):
        own, marginal = data.of_responses(np.array([a])), covariance.reordered(np.array([a]))
        with marginal.factoring():
            moments = (
                AlgebraChoice().for_search(own, marginal.structures).choose(own, marginal).factor(marginal).moments
            )
        xx = np.broadcast_to(spread(moments.xx, own.group), (len(own.values), own.terms, own.terms))
        xy = moments.xy + (xx @ own.detrended.coefficients[:, 0, :, None])[..., 0]
        laws.append(_by_expectation_maximisation(*_apart_from_others(xx, xy, terms)))
    means, covariances = zip(*laws, strict=True)
    return np.array(means), np.array(covariances)


def _apart_from_others(xx: Array, xy: Array, terms: Array) -> tuple[Array, Array]:
    """Return what each realization says of some terms, with the other terms free."""
    others = np.setdiff1d(np.arange(xx.shape[1]), terms)
    between = xx[:, terms][:, :, others]
    gain = between @ np.linalg.pinv(xx[:, others][:, :, others], _OPEN, hermitian=True)
    return xx[:, terms][:, :, terms] - gain @ between.swapaxes(1, 2), xy[:, terms] - (gain @ xy[:, others, None])[
        ..., 0
    ]


def _by_expectation_maximisation(precisions: Array, pulls: Array) -> tuple[Array, Array]:
    """Return the normal law of greatest likelihood. It is wider by the error of its own mean."""
    k, usual = precisions.shape[1], precisions.mean(axis=0)
    usual = usual + _OPEN * np.eye(k) * max(np.trace(usual), np.finfo(float).tiny)
    mean, covariance = np.linalg.solve(usual, pulls.mean(axis=0)), np.linalg.inv(usual)
    for _ in range(_ROUNDS):
        prior = np.linalg.inv(covariance)
        errors = np.linalg.inv(precisions + prior)
        slopes = (errors @ (pulls + prior @ mean)[..., None])[..., 0]
        mean, before = slopes.mean(axis=0), covariance
        covariance = errors.mean(axis=0) + (slopes - mean).T @ (slopes - mean) / len(slopes)
        if np.allclose(covariance.diagonal(), before.diagonal(), rtol=_SETTLED, atol=0):
            break
    return mean, covariance + (covariance + np.linalg.inv(usual)) / len(pulls)
