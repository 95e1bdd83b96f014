"""What the cut-out gaps say of the setting that won: the plain ways' shares, the bands, and the errors to expect."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from gspsx._common.typing import Array
from gspsx._network.calibration import MOST_DOUBT, Calibration, depths, doubt
from gspsx._network.fitting.trials import Trial
from gspsx._network.model import Expected
from gspsx._network.plain import WAYS, PlainWays

_TENTHS = np.array([each for each in itertools.product(range(11), repeat=len(WAYS)) if sum(each) == 10]) / 10
_POOLED_GAPS = 24.0  # of its response, that join the gaps that were cut from a series
_MOST_SAY = 1.5  # times a series' least error
_PARTS = 12  # of the mixtures, that are scored at once
_LEAST_SHARE = 0.08  # a smaller one is mostly the doubt about a way that is of no use
_TRUSTED_GAPS = 1.0  # in which the network alone is taken to have been best, before any was cut


class Verdict(NamedTuple):
    """The last word on a fit."""

    shares: Array  # (m, ways)
    calibration: Calibration
    expected: Expected
    mean: Array  # the mixture's estimate of each scored value


def verdict_on(trial: Trial, response: Array) -> Verdict:
    """Return the verdict for a network whose series have these responses."""
    ways, depth, counts, spacing = [], [], [], []
    for estimator, iterate in zip(trial.estimators, trial.iterates, strict=True):
        record, completed = estimator.record, iterate.filled.mean
        exact = np.where(record.sides == 0, record.values, completed)
        ways.append(PlainWays.fitted(exact, completed, record.ordered).fills(exact, completed, record.calendar.step))
        depth.append(depths(record.known))
        counts.append(record.known.sum(axis=0))
        spacing.append(np.ma.median(np.ma.masked_array(depth[-1], ~record.known), axis=0).filled(1.0))
    by_way = np.array([trial.at_scored([each[way] for each in ways]) for way in range(len(WAYS))])
    series = trial.at_scored([cut.members.series for cut in trial.cuts])
    begins_gap = trial.at_scored([cut.scored & ~_follows_hidden(cut.hidden, cut.whole.known) for cut in trial.cuts])
    shares = _shares(trial, by_way, series, begins_gap, response)
    mean = np.einsum("ws,sw->s", by_way, shares[series])

    scores = (trial.truth.values - mean) / (
        trial.std * np.sqrt(doubt(trial.at_scored(counts), trial.at_scored(depth), MOST_DOUBT))
    )
    # A value at a limit shows only that its score lies beyond this one, so it takes one at random from there.
    sides, chances = trial.truth.sides, 1 - np.random.default_rng(0).random(len(scores))
    beyond = -sides * special.ndtri_exp(special.log_ndtr(-sides * scores) + np.log(chances))
    scores = np.where(sides == 0, scores, beyond)
    calibration = Calibration.fitted(
        scores, series, trial.at_scored(depth), trial.at_scored(spacing), response, len(trial.observation)
    )

    errors = trial.in_units(mean)
    plain = [trial.observation.quantity(trial.response, way + trial.effect) - trial.values for way in by_way[1:]]
    rmse, *plain_rmse = (np.sqrt(trial.by_response(each**2)) for each in (errors, *plain))
    scored = np.bincount(trial.response, minlength=len(trial.observation))
    expected = Expected(rmse, trial.by_response(np.abs(errors)), scored, np.array(plain_rmse).T)
    return Verdict(shares, calibration, expected, mean)


def _follows_hidden(hidden: Array, known: Array) -> Array:
    """Return where the last known value of a series was hidden too."""
    steps = np.arange(len(known))[:, None]
    last = np.maximum.accumulate(np.where(known, steps, 0), axis=0)
    return np.vstack([np.zeros_like(hidden[:1]), np.take_along_axis(hidden, last, axis=0)[:-1]])


def _shares(trial: Trial, by_way: Array, series: Array, begins_gap: Array, response: Array) -> Array:
    """Return the mixture of the ways with the least error for each series, given their estimates (ways, values).

    A series has few gaps of its own, so those of its response join them. And since the best of many mixtures wins some
    by luck, leaving the network has a price, which falls with the number of gaps.
    """
    count = len(response)
    of_series = sparse.csr_array((1 / trial.typical_std, (series, np.arange(len(series)))), (count, len(series)))
    parts = np.array_split(_TENTHS, _PARTS)
    losses = np.hstack([of_series @ np.abs(trial.errors_of(part @ by_way)).T for part in parts])
    gaps = np.bincount(series, begins_gap, count)
    losses *= (gaps / np.maximum(losses.min(axis=1), np.finfo(float).tiny))[:, None]  # the best costs 1 a gap
    for a in np.unique(response):
        own = response == a
        # What a mixture loses at one series is capped, so that a series unlike the others does not speak for them.
        capped = np.minimum(losses[own], _MOST_SAY * gaps[own, None])
        losses[own] += _POOLED_GAPS * capped.sum(axis=0) / max(gaps[own].sum(), _POOLED_GAPS)
    # The losses are about minus a log likelihood, and a mean over the likely mixtures is steadier than the best one.
    shares = special.softmax(-losses - _TRUSTED_GAPS * (1 - _TENTHS[:, 0]) ** 2, axis=1) @ _TENTHS
    shares[shares < _LEAST_SHARE] = 0.0
    return shares / shares.sum(axis=1, keepdims=True)
