"""Choose a network's transform, penalty, blend, lags and drift by the errors in gaps cut from the known values.

The search climbs through one thing at a time. A challenger starts from the incumbent's estimate.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._common.progress import bar
from gspsx._common.typing import Array
from gspsx._network import blocks
from gspsx._network.block import Drift, Extras
from gspsx._network.fitting.estimate import COSTLY
from gspsx._network.fitting.trials import Cut, Probe, Trial, cuts_of, further_cuts
from gspsx._network.memory import LONG_MEMORY, memory_of
from gspsx._network.model import Setting
from gspsx._network.record import Record
from gspsx._network.smoothing.level import Level
from gspsx._observation.measured import Measured
from gspsx._observation.model import ObservationModels
from gspsx._observation.transforms import BoxCox

_FIRST_ALPHA = 5e-4
_EVEN_STEPS = 200  # a record this long and the kernel model deserve about equal trust
_ALPHA_FACTOR, _ALPHA_LIMITS = 3.0, (5e-5, 0.1)
_ODDS_FACTOR, _BLEND_LIMITS = 3.0, (0.004, 0.97)
_LAGS = (3, 6, 12, 24)  # that may follow the first one
_MOST_VARIABLES = 1000  # in Stage I, for more than one lag
_STEPS_A_VARIABLE = 4  # without which so many variables seldom gain
_STEPS_PER_LAG = 30  # of the record, or of the steps that estimate a drifting covariance
_DRIFTS = (Drift(360, 0.3), Drift(60, 0.1))
_LEAST_STRETCHES = 4
_SKEWED = 1.0  # a skewness from which a transform is worth a try
# Shares of the error that are worth a change. More lags, or a drift, also double the work.
_WORTH_A_CHANGE, _WORTH_MORE_WORK, _WORTH_MANY_LAGS = 0.003, 0.003, 0.01
_STEEP = 0.03  # a gain from one step of a climb. The next is seldom more than a third as large.
_PROBED = 0.7  # of a gain, that the first look at a setting shows
_MAY_WANDER = 0.97  # a memory from which a series' changes are worth a try


class Wanted(NamedTuple):
    """The user's word on a fit. ``None`` leaves a thing to be chosen."""

    lags: int | None
    alpha: float | None
    measured: Sequence[Measured]  # each response's observation model
    open_powers: Array  # for each response, whether a Box-Cox power may take the place of its transform
    solver: str


def choose(record: Record, planned: list[blocks.Members], wanted: Wanted, rng: np.random.Generator) -> Trial:
    """Return the trial of the best setting for a record, which is in the data's units."""
    with bar("Choosing the network") as advance:
        cuts, measured = cuts_of(record, planned, rng), ObservationModels(tuple(wanted.measured))
        first = Setting(
            lags=int(record.ordered) if wanted.lags is None else wanted.lags,
            alpha=_FIRST_ALPHA if wanted.alpha is None else wanted.alpha,
            blend=max(_EVEN_STEPS / (_EVEN_STEPS + len(record.values)), _BLEND_LIMITS[0]),
            wanders=False,
        )
        best = _with_powers(Trial.started(cuts, first, measured, wanted.solver), record, wanted)
        best = _climbed(best, wanted, advance)
    return best.with_cuts(further_cuts(best.cuts, len(best.iterates[0].moments), rng), wanted.solver)


def choose_again(chosen: Trial, cuts: list[Cut], wanted: Wanted) -> Trial:
    """Return the trial of the best setting for a trial's cuts, once they have an effect. The transforms stay."""
    searched, lags = len(cuts) - chosen.further, chosen.setting.lags
    first = chosen.setting._replace(lags=min(lags, 1) if wanted.lags is None else lags, wanders=False)
    with bar("Trying the covariates") as advance:
        best = _climbed(Trial.started(cuts[:searched], first, chosen.observation, wanted.solver), wanted, advance)
    return best.with_cuts(cuts[searched:], wanted.solver)


def _climbed(best: Trial, wanted: Wanted, advance: Callable[[], object]) -> Trial:
    """Return the best trial that a climb from a first one finds."""
    climb, ordered = _Climb(best.std, advance), best.cuts[0].whole.ordered
    if _may_wander(best):
        best = climb.challenge(best, best.setting._replace(wanders=True), _WORTH_A_CHANGE)
    if wanted.alpha is None:
        best = climb.along(best, _other_alpha)
    best = climb.along(best, _other_blend)
    if ordered:
        best = climb.with_longer_memory(best, _LAGS if wanted.lags is None else ())
    best = best.settled()  # as the whole record's fit will be, whose bands these gaps set
    return climb.with_drift(best) if ordered else best


def _may_wander(trial: Trial) -> bool:
    """Return whether a series' memory is very long, and the record can show how levels keep together."""
    if not trial.setting.lags:
        return False
    anomalies = trial.iterates[0].readings.values
    memory = memory_of(anomalies, trial.estimators[0].record.calendar.step)
    return bool(memory.max() > _MAY_WANDER and len(anomalies) >= _STEPS_A_VARIABLE * np.sum(memory > LONG_MEMORY))


def _with_powers(best: Trial, record: Record, wanted: Wanted) -> Trial:
    """Try square roots on the skewed responses, and then logarithms on those that gain and stay skewed."""
    numbers = range(len(wanted.measured))

    def is_skewed(values: Array) -> Array:
        skews = _skewness(values)
        return np.array([a in record.response and np.median(skews[record.response == a]) > _SKEWED for a in numbers])

    positive = np.array([not (record.values[:, record.response == a] <= 0).any() for a in numbers])
    never_negative = np.array([model.floor >= 0 for model in wanted.measured])

    def started(incumbent: Trial, power: float, responses: Array) -> Trial:
        models = tuple(
            replace(wanted.measured[a], transform=BoxCox(power)) if responses[a] else model
            for a, model in enumerate(incumbent.observation)
        )
        return Trial.started(incumbent.cuts, incumbent.setting, ObservationModels(models), wanted.solver)

    trying = wanted.open_powers & never_negative & (np.bincount(best.response, minlength=len(numbers)) > 0)
    for power, allowed in ((0.5, is_skewed(record.values)), (0.0, positive & is_skewed(np.sqrt(abs(record.values))))):
        trying = trying & allowed
        if not trying.any():
            break
        challenger = started(best, power, trying)
        ours, theirs = (np.sqrt(each.by_response(relative_errors(each, each.mean) ** 2)) for each in (challenger, best))
        gains = trying & (ours < (1 - _WORTH_A_CHANGE) * theirs)
        if (gains == trying).all():
            best = challenger
        elif gains.any():
            best = started(best, power, gains)
        trying = gains
    return best


def _skewness(values: Array) -> Array:
    """Return each series' skewness, which its units do not change."""
    centred = values - np.nanmean(values, axis=0)
    squares = np.square(centred)
    return np.nanmean(squares * centred, axis=0) / np.maximum(np.nanmean(squares, axis=0) ** 1.5, np.finfo(float).tiny)


def relative_errors(trial: Trial, mean: Array) -> Array:
    """Return the errors in the data's units, whose squares a mean is meant to make small.

    Each series' errors are over its own spread, so that a brook counts as much as a river.
    """
    spreads = trial.at_scored([np.nanstd(cut.whole.values, axis=0) for cut in trial.cuts])
    return trial.in_units(mean) / np.where(spreads > 0, spreads, np.inf)


@dataclass(frozen=True)
class _Climb:
    """Compares settings by their errors over one fixed standard deviation for each value.

    Otherwise the luck of a few stormy days, or of one long blackout, would decide.
    """

    std: Array
    advance: Callable[[], object]

    def gains(self, challenger: Trial | Probe, best: Trial, share: float) -> bool:
        """Return whether a challenger's error is less by a share."""
        self.advance()
        ours, theirs = (np.sum(np.abs(trial.errors) / self.std) for trial in (challenger, best))
        return bool(ours < (1 - share) * theirs)

    def challenge(self, best: Trial, setting: Setting, share: float, rival: Trial | None = None) -> Trial:
        """Return the trial of a setting if it beats the best, or a rival in its place. Otherwise return the best.

        Most settings lose at first sight. Another kind of window shows its faults only once it has filled its own gaps.
        """
        probe = best.probe(setting)
        if not self.gains(probe, rival or best, share * _PROBED):
            return best
        challenger = best.adopting(probe)
        if setting.lags != best.setting.lags or setting.wanders != best.setting.wanders:
            challenger = challenger.improved()
        return challenger if self.gains(challenger, rival or best, share) else best

    def along(self, start: Trial, other: Callable[[Setting, bool], Setting]) -> Trial:
        """Go down, or else up, for as long as the error falls: steeply, where Stage I is costly."""
        best, is_costly = start, len(start.iterates[0].moments) > COSTLY
        for up in (False, True):
            while (setting := other(best.setting, up)) != best.setting:
                best, last = self.challenge(best, setting, _WORTH_A_CHANGE), best
                if best is last or (is_costly and not self.gains(best, last, _STEEP)):
                    break
            if best is not start:
                break
        return best

    def with_longer_memory(self, best: Trial, more_lags: Sequence[int]) -> Trial:
        """Add lags for as long as the error falls steeply, and the record and the work allow. Add a level if it helps.

        Many lags may only stand in for a slow level, which costs far less. So they must beat the few with a level.
        """
        known = best.estimators[0].record.known
        (steps, series), gaps = known.shape, (~known).sum(axis=1)
        levelled = None
        for lags in more_lags:
            variables = (lags + 1) * series
            too_large = (
                variables > np.clip(steps / _STEPS_A_VARIABLE, COSTLY, _MOST_VARIABLES)
                or blocks.work(gaps, lags) > blocks.MOST_WORK
            )
            if too_large or steps < _STEPS_PER_LAG * lags:
                break
            setting, last = best.setting._replace(lags=lags), best
            best = self.challenge(best, setting, _WORTH_MORE_WORK if levelled is None else _WORTH_MANY_LAGS, levelled)
            if best is last:
                break
            levelled = self.with_level(best)
            if not self.gains(best, last, _STEEP):
                break
        return levelled or self.with_level(best)

    def with_level(self, best: Trial) -> Trial:
        """Return the trial with a slow level, if that helps."""
        if len(best.cuts[0].hidden) < Level().steps:
            return best
        challenger = best.adding(Extras(level=Level()))
        return challenger if self.gains(challenger, best, _WORTH_MORE_WORK) else best

    def with_drift(self, fixed: Trial) -> Trial:
        """Return the trial with the first drift that the record is long enough for, if it helps."""
        steps = len(fixed.cuts[0].hidden)
        least = max(_STEPS_PER_LAG * fixed.setting.lags, len(fixed.iterates[0].moments))  # steps for a covariance
        for drift in _DRIFTS:
            if steps >= _LEAST_STRETCHES * drift.steps and 2 * drift.steps >= least:
                challenger = fixed.adding(Extras(drift=drift))
                return challenger if self.gains(challenger, fixed, _WORTH_MORE_WORK) else fixed
        return fixed


def _other_alpha(setting: Setting, up: bool) -> Setting:
    alpha = setting.alpha * _ALPHA_FACTOR if up else setting.alpha / _ALPHA_FACTOR
    return setting._replace(alpha=alpha) if _ALPHA_LIMITS[0] <= alpha <= _ALPHA_LIMITS[1] else setting


def _other_blend(setting: Setting, up: bool) -> Setting:
    odds = setting.blend / (1 - setting.blend) * (_ODDS_FACTOR if up else 1 / _ODDS_FACTOR)
    blend = odds / (1 + odds)
    return setting._replace(blend=blend) if _BLEND_LIMITS[0] <= blend <= _BLEND_LIMITS[1] else setting
