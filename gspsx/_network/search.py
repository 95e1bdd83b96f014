"""Choose a network's transform, penalty, blend, lags and drift by the errors in gaps cut from the known values."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from gspsx._common import tasks
from gspsx._common.progress import bar
from gspsx._common.typing import Array
from gspsx._network import blocks
from gspsx._network.block import Drift, Normal
from gspsx._network.calibration import Calibration
from gspsx._network.cutouts import cut_out, depths
from gspsx._network.estimate import Estimator, Iterate, Setting
from gspsx._network.record import Record
from gspsx._network.scales import Scales

_TRIALS, _TRIALS_OF_FEW = 2, 6  # patterns of cut-out gaps
_FEW_VALUES = 5000  # with fewer, one pattern hides too few to tell settings apart
_MOST_STEPS = 10_000  # of a trial
_FIRST_ALPHA = 5e-4
_EVEN_STEPS = 150  # a record this long and the kernel model deserve about equal trust
_ALPHA_FACTOR, _ALPHA_LIMITS = 3.0, (2e-5, 0.1)
_ODDS_FACTOR, _BLEND_LIMITS = 3.0, (0.004, 0.97)
_LAGS = (1, 3, 6, 12, 24)
_MOST_VARIABLES = 1000  # in Stage I, for more than one lag
_STEPS_PER_LAG = 30
_DRIFTS = (Drift(360, 0.3), Drift(60, 0.1))
_SKEWED = 1.0  # a skewness from which a transform is worth a try
# Falls in the logarithm of the error that are worth a change. More lags, or a drift, also double the work.
_WORTH_A_CHANGE, _WORTH_MORE_WORK = 0.001, 0.002


class Wanted(NamedTuple):
    """The user's word on a fit. ``None`` leaves a thing to be chosen."""

    lags: int | None
    alpha: float | None
    powers: Sequence[float | None] | None  # for each response; within it, None is no transform
    solver: str


class Expected(NamedTuple):
    """The errors in the cut-out gaps, in the data's units, for each response."""

    rmse: Array
    mae: Array
    count: Array


class Choice(NamedTuple):
    """What a search found."""

    setting: Setting
    scales: Scales
    drift: Drift | None
    calibration: Calibration
    expected: Expected


@dataclass(frozen=True, eq=False)
class _Trial:
    """One block's record, with some of its values hidden, and an estimate from the rest."""

    whole: Record
    hidden: Array
    scored: Array  # the hidden values of the block's core
    estimator: Estimator
    iterate: Iterate


@dataclass(frozen=True, eq=False)
class _Candidate:
    setting: Setting
    scales: Scales
    trials: list[_Trial]


def choose(
    record: Record, planned: list[blocks.Block], scales: Scales, wanted: Wanted, rng: np.random.Generator
) -> Choice:
    """Return the best setting for a record, which is in the data's units."""
    with bar("Choosing the network") as advance:
        return _Search(record, planned, wanted, rng, advance).run(scales)


class _Search:
    """A climb through the settings, one at a time. A challenger starts from the incumbent's estimate."""

    def __init__(
        self,
        record: Record,
        planned: list[blocks.Block],
        wanted: Wanted,
        rng: np.random.Generator,
        advance: Callable[[], object],
    ) -> None:
        self.record, self.wanted, self.advance = record, wanted, advance
        count = _TRIALS_OF_FEW if record.known.sum() < _FEW_VALUES else _TRIALS
        self.samples = []
        for block in (planned[(2 * k + 1) * len(planned) // (2 * count)] for k in range(count)):
            whole, is_core = _fullest_stretch(record, block)
            hidden = cut_out(whole, rng)
            self.samples.append((whole, hidden, hidden & is_core))

    def run(self, scales: Scales) -> Choice:
        wanted, steps = self.wanted, len(self.record.values)
        lags = int(self.record.ordered) if wanted.lags is None else wanted.lags
        blend = max(_EVEN_STEPS / (_EVEN_STEPS + steps), _BLEND_LIMITS[0])
        setting = Setting(lags, _FIRST_ALPHA if wanted.alpha is None else wanted.alpha, blend)
        best = (
            self._with_transforms(self._fresh(setting, scales))
            if wanted.powers is None
            else self._fresh(setting, scales)
        )
        best = self._changed(best, setting, Estimator.settled)

        best = self._climb(best, lambda s, up: s._replace(blend=_other_blend(s.blend, up)))
        if wanted.alpha is None:
            best = self._climb(best, lambda s, up: s._replace(alpha=_other_alpha(s.alpha, up)))
        if wanted.lags is None and self.record.ordered:
            best = self._with_more_lags(best)
        drift, filled = self._with_drift(best)
        return Choice(best.setting, best.scales, drift, self._calibration(best, filled), self._errors(best, filled))

    def _fresh(self, setting: Setting, scales: Scales) -> _Candidate:
        """Return a rough fit, from the start."""

        def fit(sample: tuple[Record, Array, Array]) -> _Trial:
            whole, hidden, _ = sample
            values = np.where(hidden, np.nan, scales.forward(whole.values, whole.response))
            estimator = Estimator(replace(whole, values=values), self.wanted.solver)
            return _Trial(
                *sample, estimator, estimator.improved(estimator.improved(estimator.start(), setting), setting)
            )

        self.advance()
        return _Candidate(setting, scales, tasks.run(fit, self.samples))

    def _changed(
        self, old: _Candidate, setting: Setting, method: Callable[[Estimator, Iterate, Setting], Iterate]
    ) -> _Candidate:
        self.advance()
        trials = tasks.run(lambda t: replace(t, iterate=method(t.estimator, t.iterate, setting)), old.trials)
        return _Candidate(setting, old.scales, trials)

    def _with_transforms(self, best: _Candidate) -> _Candidate:
        """Try square roots on the skewed responses, and then logarithms on those that gain and have no zero."""
        values, response = self.record.values, self.record.response
        by_response = [
            values[:, response == a][self.record.known[:, response == a]] for a in range(len(best.scales.powers))
        ]
        trying = best.scales.never_negative & [len(v) > 0 and stats.skew(v) > _SKEWED for v in by_response]
        for power in (0.5, 0.0):
            if power == 0:
                trying &= [len(v) > 0 and v.min() > 0 for v in by_response]
            if not trying.any():
                break
            challenger = self._fresh(best.setting, best.scales.with_power(power, trying))
            gains = trying & (self._losses(challenger) < self._losses(best) - _WORTH_A_CHANGE)
            if gains.any():
                best = (
                    challenger
                    if (gains == trying).all()
                    else self._fresh(best.setting, best.scales.with_power(power, gains))
                )
            trying = gains
        return best

    def _climb(self, best: _Candidate, neighbour: Callable[[Setting, bool], Setting]) -> _Candidate:
        """Go down, or else up, for as long as the error falls."""
        for up in (False, True):
            start = best
            while (setting := neighbour(best.setting, up)) != best.setting:
                challenger = self._changed(best, setting, Estimator.improved)
                if not self._loss(challenger) < self._loss(best) - _WORTH_A_CHANGE:
                    break
                best = challenger
            if best is not start:
                break
        return best

    def _with_more_lags(self, best: _Candidate) -> _Candidate:
        gaps = (~best.trials[0].estimator.record.known).sum(axis=1)
        steps, series = best.trials[0].hidden.shape
        for lags in _LAGS[1:]:
            too_large = (lags + 1) * series > _MOST_VARIABLES or blocks.work(gaps, lags) > blocks.MOST_WORK
            if too_large or steps < _STEPS_PER_LAG * lags:
                break
            setting = best.setting._replace(lags=lags)
            challenger = self._changed(best, setting, Estimator.improved)
            # What new lags add shows only in part at first, since the gaps were filled without them.
            if self._loss(challenger) < self._loss(best):
                challenger = self._changed(challenger, setting, Estimator.improved)
            if not self._loss(challenger) < self._loss(best) - _WORTH_MORE_WORK:
                break
            best = challenger
        return best

    def _with_drift(self, best: _Candidate) -> tuple[Drift | None, list[Normal]]:
        """Return the best drift, and the gaps as it fills them."""

        def filled_with(drift: Drift | None) -> list[Normal]:
            def fill(trial: _Trial) -> Normal:
                record, iterate = trial.estimator.record, trial.iterate
                return replace(iterate.model, drift=drift).smooth(record.values, record.basis, iterate.weights)

            self.advance()
            return tasks.run(fill, best.trials)

        chosen, filled = None, filled_with(None)
        for drift in _DRIFTS if self.record.ordered else ():
            if (
                len(best.trials[0].hidden) >= 4 * drift.steps
                and drift.steps >= 2 * _STEPS_PER_LAG * best.setting.lags / 3
            ):
                challenger = filled_with(drift)
                if self._loss(best, challenger) < self._loss(best, filled) - _WORTH_MORE_WORK:
                    chosen, filled = drift, challenger
        return chosen, filled

    def _errors(self, candidate: _Candidate, filled: list[Normal] | None = None) -> Expected:
        responses = len(candidate.scales.powers)
        squares, sizes, count = np.zeros((3, responses))
        for trial, normal in zip(candidate.trials, filled or [t.iterate.filled for t in candidate.trials], strict=True):
            response = np.broadcast_to(trial.whole.response, trial.scored.shape)[trial.scored]
            mean, _ = candidate.scales.moments(normal.mean[trial.scored], normal.variance[trial.scored], response)
            errors = mean - trial.whole.values[trial.scored]
            squares += np.bincount(response, errors**2, responses)
            sizes += np.bincount(response, np.abs(errors), responses)
            count += np.bincount(response, minlength=responses)
        divisor = np.where(count > 0, count, np.nan)
        return Expected(np.sqrt(squares / divisor), sizes / divisor, count.astype(int))

    def _losses(self, candidate: _Candidate, filled: list[Normal] | None = None) -> Array:
        """Return each response's log error. It is half the RMSE's, which counts the extremes, and half the MAE's."""
        rmse, mae, count = self._errors(candidate, filled)
        return np.log(np.where(count > 0, rmse * mae, 1.0) + np.finfo(float).tiny) / 2

    def _loss(self, candidate: _Candidate, filled: list[Normal] | None = None) -> float:
        return float(self._losses(candidate, filled).mean())

    def _calibration(self, best: _Candidate, filled: list[Normal]) -> Calibration:
        scores, responses, deep = [], [], []
        for trial, (mean, variance) in zip(best.trials, filled, strict=True):
            whole, scored = trial.whole, trial.scored
            errors = best.scales.forward(whole.values, whole.response) - mean
            scores.append(errors[scored] / np.sqrt(variance[scored]))
            responses.append(np.broadcast_to(whole.response, scored.shape)[scored])
            deep.append(depths(trial.estimator.record.known)[scored])
        return Calibration.fitted(*map(np.concatenate, (scores, responses, deep)), len(best.scales.powers))


def _fullest_stretch(record: Record, block: blocks.Block) -> tuple[Record, Array]:
    """Return a block's record, cut to the steps that a trial can afford, and which of its series are the core's."""
    record = record.of_series(block.series)
    steps, known = len(record.values), record.known.sum(axis=1)
    affordable = steps * blocks.MOST_WORK / max(blocks.work(len(block.series) - known, lags=1), 1.0)
    length = min(steps, _MOST_STEPS, math.ceil(affordable))
    totals = np.concatenate([[0], np.cumsum(known)])
    start = int(np.argmax(totals[length:] - totals[:-length]))
    record = record.of_steps(slice(start, start + length))
    present = np.flatnonzero(record.known.any(axis=0))
    return record.of_series(present), block.is_core[present]


def _other_alpha(alpha: float, up: bool) -> float:
    other = alpha * _ALPHA_FACTOR if up else alpha / _ALPHA_FACTOR
    return other if _ALPHA_LIMITS[0] <= other <= _ALPHA_LIMITS[1] else alpha


def _other_blend(blend: float, up: bool) -> float:
    odds = blend / (1 - blend) * (_ODDS_FACTOR if up else 1 / _ODDS_FACTOR)
    other = odds / (1 + odds)
    return other if _BLEND_LIMITS[0] <= other <= _BLEND_LIMITS[1] else blend
