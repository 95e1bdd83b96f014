"""Put the covariates on trial: on the gaps that chose the fit without them, which they must fill better."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.covariates.effects import effect_of
from gspsx._network.covariates.learning import learned_slopes
from gspsx._network.covariates.signals import Signals
from gspsx._network.fitting.cutouts import thinned
from gspsx._network.fitting.search import Wanted, choose_again, relative_errors
from gspsx._network.fitting.trials import Cut, Trial
from gspsx._network.fitting.verdict import Verdict, verdict_on
from gspsx._network.record import Record

_WORTH_COVARIATES = 0.01  # of the error. They must then be given for every other period.
_STRETCHES = 24  # of a record, each of which has luck of its own
_CLEAR = 1.65  # standard errors, which a gain of nothing reaches once in twenty times


def challenge(
    plain: Trial,
    rival: Verdict,
    signals: Mapping[str, Signals],
    spans: tuple[float, ...],
    wanted: Wanted,
    response: Array,
) -> tuple[Trial, Verdict, Array] | None:
    """Return the trial with covariates, its verdict and which responses have them, or ``None`` if none gains.

    A response that is not scored, since it has no gaps, keeps its covariates if another gains.
    """
    effects = []
    for cut, estimator, iterate in zip(plain.cuts, plain.estimators, plain.iterates, strict=True):
        seen = {name: _failing_alike(own, cut) for name, own in signals.items()}
        slopes = learned_slopes(as_exact(estimator.record, iterate.filled.mean), seen, spans)
        effects.append(effect_on(cut.whole, slopes, seen, spans))
    trying = np.zeros(len(plain.observation), dtype=bool)
    for cut, effect in zip(plain.cuts, effects, strict=True):
        trying[cut.whole.response[effect.any(axis=0)]] = True
    to_beat, is_scored = relative_errors(plain, rival.mean), np.isin(np.arange(len(trying)), plain.response)
    while (trying & is_scored).any():
        cuts = [
            cut._replace(effect=effect * trying[cut.whole.response])
            for cut, effect in zip(plain.cuts, effects, strict=True)
        ]
        trial = choose_again(plain, cuts, wanted)
        verdict = verdict_on(trial, response)
        loses = trying & is_scored & ~_gains(trial, relative_errors(trial, verdict.mean), to_beat)
        if not loses.any():
            # The plain ways are to be shown as one would use them: without covariates.
            expected = verdict.expected._replace(plain_rmse=rival.expected.plain_rmse)
            return trial, verdict._replace(expected=expected), trying
        trying = trying & ~loses
    return None


def _gains(trial: Trial, ours: Array, theirs: Array) -> Array:
    """Return which responses have clearly the smaller errors. One storm, in however many cuts, proves nothing."""
    stretch = trial.at_scored(
        [np.arange(len(cut.hidden))[:, None] * _STRETCHES // len(cut.hidden) for cut in trial.cuts]
    )
    gains = np.zeros((len(trial.observation), _STRETCHES))
    np.add.at(gains, (trial.response, stretch), theirs**2 - ours**2)
    is_clear = gains.sum(axis=1) > _CLEAR * np.sqrt(_STRETCHES) * gains.std(axis=1, ddof=1)
    return is_clear & (trial.by_response(ours**2) < (1 - _WORTH_COVARIATES) ** 2 * trial.by_response(theirs**2))


def as_exact(record: Record, expected: Array) -> Record:
    """Return a record on the model's scale with what a fit expects in place of each bound."""
    return replace(record, values=np.where(record.sides == 0, record.values, expected), sides=0 * record.sides)


def effect_on(
    record: Record, slopes: Mapping[str, Array], signals: Mapping[str, Signals], spans: tuple[float, ...]
) -> Array:
    """Return the effect at a record's steps and series."""
    total = np.zeros(record.values.shape)
    for name, own in slopes.items():
        total += effect_of(own, record.site, signals[name], signals[name].at, spans)[record.calendar.step]
    return total


def _failing_alike(signals: Signals, cut: Cut) -> Signals:
    """Return a covariate that is missing in the cut-out gaps as often as in the real ones.

    One that comes from the station's own logger fails with it, and would otherwise promise what it cannot keep.
    """
    record, is_shared = cut.whole, signals.values.shape[1] == 1
    step, site = record.calendar.step, 0 * record.site if is_shared else record.site
    is_missing = np.isnan(signals.values[..., 0])[np.ix_(step, site)]
    in_gaps, elsewhere = (is_missing[each].sum() / max(each.sum(), 1) for each in (record.is_asked, record.known))
    if in_gaps <= elsewhere or not cut.hidden.any():
        return signals
    fails = thinned(cut.hidden, (in_gaps - elsewhere) / (1 - elsewhere), np.random.default_rng(0))
    if is_shared:
        fails = fails & ~(record.known & ~cut.hidden).any(axis=1, keepdims=True)
    values, (rows, series) = signals.values.copy(), np.nonzero(fails)
    values[step[rows], site[series]] = np.nan
    return replace(signals, values=values)
