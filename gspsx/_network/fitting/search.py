"""Choose a network's transform, penalty, blend, lags and drift by the errors in gaps cut from the known values.

The search climbs through one thing at a time. A challenger starts from the incumbent's estimate.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from gspsx._common.progress import bar
from gspsx._common.typing import Array
from gspsx._network import blocks
from gspsx._network.block import Drift
from gspsx._network.calibration import Calibration
from gspsx._network.fitting.estimate import Setting
from gspsx._network.fitting.trials import Expected, Trial, cuts_of
from gspsx._network.record import Record
from gspsx._observation.measured import Measured
from gspsx._observation.model import ObservationModels
from gspsx._observation.transforms import BoxCox

_FIRST_ALPHA = 5e-4
_EVEN_STEPS = 200  # a record this long and the kernel model deserve about equal trust
_ALPHA_FACTOR, _ALPHA_LIMITS = 3.0, (5e-5, 0.1)
_ODDS_FACTOR, _BLEND_LIMITS = 3.0, (0.004, 0.97)
_LAGS = (3, 6, 12, 24)  # that may follow the first one
_MOST_VARIABLES = 1000  # in Stage I, for more than one lag
_STEPS_PER_LAG = 30  # of the record, or of the steps that estimate a drifting covariance
_DRIFTS = (Drift(360, 0.3), Drift(60, 0.1))
_LEAST_STRETCHES = 4
_SKEWED = 1.0  # a skewness from which a transform is worth a try
# Shares of the error that are worth a change. More lags, or a drift, also double the work.
_WORTH_A_CHANGE, _WORTH_MORE_WORK = 0.001, 0.002


class Wanted(NamedTuple):
    """The user's word on a fit. ``None`` leaves a thing to be chosen."""

    lags: int | None
    alpha: float | None
    measured: Sequence[Measured]  # each response's observation model
    open_powers: Array  # for each response, whether a Box-Cox power may take the place of its transform
    solver: str


class Choice(NamedTuple):
    """What a search found."""

    setting: Setting
    observation: ObservationModels
    drift: Drift | None
    calibration: Calibration
    expected: Expected


def choose(record: Record, planned: list[blocks.Members], wanted: Wanted, rng: np.random.Generator) -> Choice:
    """Return the best setting for a record, which is in the data's units."""
    first = Setting(
        lags=int(record.ordered) if wanted.lags is None else wanted.lags,
        alpha=_FIRST_ALPHA if wanted.alpha is None else wanted.alpha,
        blend=max(_EVEN_STEPS / (_EVEN_STEPS + len(record.values)), _BLEND_LIMITS[0]),
    )
    with bar("Choosing the network") as advance:
        best = Trial.started(
            cuts_of(record, planned, rng), first, ObservationModels(tuple(wanted.measured)), wanted.solver
        )
        best = _with_powers(best, record, wanted).settled()
        climb = _Climb(best.std, advance)
        if wanted.alpha is None:
            best = climb.along(best, _other_alpha)
        best = climb.along(best, _other_blend)
        if record.ordered:
            best = climb.with_drift(climb.with_more_lags(best) if wanted.lags is None else best)
    return Choice(best.setting, best.observation, best.drift, best.calibration(), best.expected)


def _with_powers(best: Trial, record: Record, wanted: Wanted) -> Trial:
    """Try square roots on the skewed responses, and then logarithms on those that gain and have no zero."""
    by_response = [record.values[record.known & (record.response == a)] for a in range(len(wanted.measured))]
    skewed = np.array([len(values) > 0 and stats.skew(values) > _SKEWED for values in by_response])
    positive = np.array([(values > 0).all() for values in by_response])
    never_negative = np.array([model.floor >= 0 for model in wanted.measured])

    def started(incumbent: Trial, power: float, responses: Array) -> Trial:
        models = tuple(
            replace(wanted.measured[a], transform=BoxCox(power)) if responses[a] else model
            for a, model in enumerate(incumbent.observation)
        )
        return Trial.started(incumbent.cuts, incumbent.setting, ObservationModels(models), wanted.solver)

    trying = wanted.open_powers & never_negative & skewed
    for power, allowed in ((0.5, True), (0.0, positive)):
        trying = trying & allowed
        if not trying.any():
            break
        challenger = started(best, power, trying)
        gains = trying & (_error_in_units(challenger) < (1 - _WORTH_A_CHANGE) * _error_in_units(best))
        if (gains == trying).all():
            best = challenger
        elif gains.any():
            best = started(best, power, gains)
        trying = gains
    return best


def _error_in_units(trial: Trial) -> Array:
    """Return each response's error: between the RMSE, which counts the extremes, and the MAE."""
    return np.sqrt(trial.expected.rmse * trial.expected.mae)


@dataclass(frozen=True)
class _Climb:
    """Compares settings by their errors over one fixed standard deviation for each value.

    Otherwise the luck of a few stormy days, or of one long blackout, would decide.
    """

    std: Array
    advance: Callable[[], object]

    def gains(self, challenger: Trial, best: Trial, share: float) -> bool:
        """Return whether a challenger's error is less by a share."""
        self.advance()
        ours, theirs = (np.sum(np.abs(trial.errors) / self.std) for trial in (challenger, best))
        return bool(ours < (1 - share) * theirs)

    def challenge(self, best: Trial, setting: Setting, share: float) -> Trial:
        """Return the better of two settings. A bold one shows its faults only once it has filled its own gaps."""
        challenger = best.improved(setting)
        if not self.gains(challenger, best, 0.0):
            return best
        challenger = challenger.improved()
        if not self.gains(challenger, best, share):
            return best
        challenger = challenger.settled()
        return challenger if self.gains(challenger, best, share) else best

    def along(self, start: Trial, other: Callable[[Setting, bool], Setting]) -> Trial:
        """Go down, or else up, for as long as the error falls."""
        best = start
        for up in (False, True):
            while (setting := other(best.setting, up)) != best.setting:
                best, last = self.challenge(best, setting, _WORTH_A_CHANGE), best
                if best is last:
                    break
            if best is not start:
                break
        return best

    def with_more_lags(self, best: Trial) -> Trial:
        """Add lags for as long as the error falls, and the record and the work allow."""
        known = best.estimators[0].record.known
        (steps, series), gaps = known.shape, (~known).sum(axis=1)
        for lags in _LAGS:
            too_large = (lags + 1) * series > _MOST_VARIABLES or blocks.work(gaps, lags) > blocks.MOST_WORK
            if too_large or steps < _STEPS_PER_LAG * lags:
                break
            best, last = self.challenge(best, best.setting._replace(lags=lags), _WORTH_MORE_WORK), best
            if best is last:
                break
        return best

    def with_drift(self, fixed: Trial) -> Trial:
        """Return the trial with the best drift, if any helps."""
        best, steps = fixed, len(fixed.cuts[0].hidden)
        for drift in _DRIFTS:
            if steps >= _LEAST_STRETCHES * drift.steps and 2 * drift.steps >= _STEPS_PER_LAG * fixed.setting.lags:
                challenger = fixed.drifting(drift)
                if self.gains(challenger, best, _WORTH_MORE_WORK):
                    best = challenger
        return best


def _other_alpha(setting: Setting, up: bool) -> Setting:
    alpha = setting.alpha * _ALPHA_FACTOR if up else setting.alpha / _ALPHA_FACTOR
    return setting._replace(alpha=alpha) if _ALPHA_LIMITS[0] <= alpha <= _ALPHA_LIMITS[1] else setting


def _other_blend(setting: Setting, up: bool) -> Setting:
    odds = setting.blend / (1 - setting.blend) * (_ODDS_FACTOR if up else 1 / _ODDS_FACTOR)
    blend = odds / (1 + odds)
    return setting._replace(blend=blend) if _BLEND_LIMITS[0] <= blend <= _BLEND_LIMITS[1] else setting
