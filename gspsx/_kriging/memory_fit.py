"""Fit each response's memory to its leave-one-out errors, which are the errors that a place without a station has."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy import fft, optimize

from gspsx._common.typing import Array
from gspsx._covariance.memory import Memory
from gspsx._kriging.dated_draws import Dates
from gspsx._kriging.posterior import Posterior
from gspsx._kriging.scale import Scale
from gspsx._likelihood.selection.evidence import weigh

_LEAST_DATES = 20  # fewer say too little of how a memory fades
_RISK = 0.001  # of a memory that is not there, for each response
_LARGEST_SCORE = 5.0  # times their root mean square, so that a few mistyped values decide nothing
_MONTH = 30.44  # days: the period whose means are to have the right variance
_LEAST_PERIOD = 12  # steps. For coarse dates, such as monthly ones, that is the period.
_PERIODS = 3  # that the lags span: a season
_MOST_STEPS_A_DATE = 20  # Dates in short bursts get fewer lags, since the steps between them take up room.
_FASTEST = 0.5  # steps. A faster part is hardly there at the next date, and so counts as new.
_TIME_SCALES = 14  # that are tried. For daily data, each is about 1.5 times the last.
_INSISTENCE = 10.0  # the weight of the two figures that must be right, where the whole curve has 1
_MOST_REMEMBERED = 0.999  # of the variance, so that each date brings something new
_ENOUGH_VALUES, _ENOUGH_SERIES = 200_000, 20  # fix a correlation to about 0.01, so larger data are thinned


def fit_memories(posterior: Posterior, dates: Dates, is_exact: Array) -> tuple[Memory, ...] | None:
    """Return each response's memory, or ``None`` if none has one. Only values that ``is_exact`` marks count."""
    intervals = np.diff(dates.days)
    if len(dates.days) < _LEAST_DATES or not intervals.all() or not is_exact.any():
        return None
    step = float(np.median(intervals))
    scores = np.where(is_exact, _scores(posterior), np.nan)
    memories = tuple(
        _fit(scores[dates.realizations, :, a].reshape(len(dates.days), -1), intervals / step, step)
        for a in range(scores.shape[2])
    )
    return memories if any(any(memory.shares) for memory in memories) else None


def _scores(posterior: Posterior) -> Array:
    """Return the errors in standard deviations, (N, n, p). A realization's scale is taken out, as draws put it back."""
    held_out, rule = posterior.neighbour_errors, posterior.process.scale
    variances = np.where(held_out.variances > 0, held_out.variances, np.nan)
    if rule is not None:
        scale = Scale.of(posterior.data, held_out, [], rule._replace(place_prior=None))
        variances = variances * scale.by_realization[:, None]
    return held_out.errors / np.sqrt(variances)


def _fit(scores: Array, intervals: Array, step: float) -> Memory:
    """Return the memory of scores (dates, series), whose dates are so many steps of so many days apart."""
    intervals = np.maximum(np.round(intervals), 1).astype(int)
    period = max(_MONTH / step, _LEAST_PERIOD)
    longest = min(math.ceil(_PERIODS * period), int(intervals.sum()), len(intervals))
    while np.minimum(intervals, longest + 1).mean() > _MOST_STEPS_A_DATE:
        longest //= 2
    steps = np.concatenate([[0], np.cumsum(np.minimum(intervals, longest + 1))])  # a wider gap holds no more pairs
    is_known = np.isfinite(scores)
    recurring = np.flatnonzero(is_known.sum(axis=0) > 1)
    if not len(recurring):
        return Memory()
    chosen = recurring[:: math.ceil(len(recurring) / max(_ENOUGH_VALUES / steps[-1], _ENOUGH_SERIES))]
    scores, is_known = np.where(is_known, scores, 0.0)[:, chosen], is_known[:, chosen]
    largest = _LARGEST_SCORE * math.sqrt(np.square(scores).sum() / is_known.sum())
    scores = np.clip(scores, -largest, largest)

    # Neighbours' errors go together. But without a memory, these sums over the sites are uncorrelated in time.
    are_paired = (intervals == 1) & (is_known[1:] & is_known[:-1]).any(axis=1)
    if not weigh((scores[1:] * scores[:-1]).sum(axis=1)[are_paired], risk=_RISK).holds:
        return Memory()
    products, pairs = _lagged_sums(scores, steps, longest), _lagged_sums(is_known, steps, longest).round()
    covariances = products / np.maximum(pairs, 1)
    return _closest(covariances[1:] / covariances[0], pairs[1:], period, step)


def _lagged_sums(values: Array, steps: Array, longest: int) -> Array:
    """Return the sums of products of values (dates, series) that lie 0, 1, ..., ``longest`` steps apart."""
    length = fft.next_fast_len(int(steps[-1]) + longest + 1, real=True)
    regular = np.zeros((values.shape[1], length))
    regular[:, steps] = values.T
    return fft.irfft(np.square(np.abs(fft.rfft(regular))).sum(axis=0), length)[: longest + 1]


def _closest(correlations: Array, pairs: Array, period: float, step: float) -> Memory:
    """Return the memory that is nearest to the correlations at lags of 1, 2, ... steps, each from so many pairs.

    Two figures come first: the correlation at one step, and the variance of a period's mean, to which each lag adds as
    often as it occurs in a period. The rest of the curve chooses among the memories that have those right.
    """
    lags = np.arange(1, len(correlations) + 1)
    in_period, in_curve = (
        pairs * np.maximum(1 - lags / period, 0),
        pairs / lags,
    )  # each doubling of the lag counts alike

    def figures(curve: Array) -> Array:
        insisted = _INSISTENCE * np.array([curve[0], in_period @ curve / in_period.sum()])
        return np.concatenate([insisted, np.sqrt(in_curve / in_curve.sum()) * curve])

    wanted = figures(correlations)
    parts = {float(scale): figures(np.exp(-lags / scale)) for scale in np.geomspace(_FASTEST, lags[-1], _TIME_SCALES)}
    misfits = {}
    for fast, slow in itertools.combinations(parts, 2):
        columns = np.column_stack([parts[fast], parts[slow]])
        shares = optimize.nnls(columns, wanted)[0]
        shares *= _MOST_REMEMBERED / max(shares.sum(), _MOST_REMEMBERED)
        memory = Memory((float(shares[0]), float(shares[1])), (fast * step, slow * step))
        misfits[memory] = np.linalg.norm(columns @ shares - wanted)
    return min(misfits, key=misfits.__getitem__)
