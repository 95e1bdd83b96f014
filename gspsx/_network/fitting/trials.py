"""A setting on trial: fitted to records with gaps cut out of them, and scored on those gaps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import special

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._network import blocks
from gspsx._network.block import Drift
from gspsx._network.calibration import Calibration, depths
from gspsx._network.fitting.cutouts import cut_out
from gspsx._network.fitting.estimate import Estimator, Iterate, Setting
from gspsx._network.record import Record
from gspsx._observation.model import Latent, ObservationModels

T = TypeVar("T")

_VALUES, _MOST_CUTS = 50_000, 4  # a record is cut up to so many times, until the cuts come from so many values
_MOST_STEPS = 10_000
_THREADED_FROM = 150  # series. With fewer, threads only wait for the interpreter.


class Expected(NamedTuple):
    """The errors in the cut-out gaps, in the data's units, for each response."""

    rmse: Array
    mae: Array
    scored: Array


class Cut(NamedTuple):
    """One block's record, in the data's units, and the values that are hidden from a fit."""

    whole: Record
    hidden: Array
    scored: Array  # the hidden values of the block's core, but for those whose truth is not known


def cuts_of(record: Record, planned: list[blocks.Members], rng: np.random.Generator) -> list[Cut]:
    """Return a few cuts, from blocks that are spread over the network."""
    count = int(np.clip(_VALUES // record.known.sum(), 1, _MOST_CUTS))
    if len(record.site) >= _THREADED_FROM:  # Stage I is slow there however few the steps, and two run side by side
        count = 2
    cuts = []
    for k in range(count):
        whole, is_core = _fullest_stretch(record, planned[(2 * k + 1) * len(planned) // (2 * count)])
        hidden = cut_out(whole, rng)
        cuts.append(Cut(whole, hidden, hidden & is_core & (whole.sides == 0)))
    return cuts


def _fullest_stretch(record: Record, block: blocks.Members) -> tuple[Record, Array]:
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


@dataclass(frozen=True, eq=False)
class Trial:
    """A setting's estimate on each cut."""

    cuts: list[Cut]
    setting: Setting
    observation: ObservationModels
    estimators: list[Estimator]
    iterates: list[Iterate]
    drift: Drift | None = None

    @classmethod
    def started(cls, cuts: list[Cut], setting: Setting, observation: ObservationModels, solver: str) -> Trial:
        """Return a rough fit."""
        estimators = []
        for whole, hidden, _ in cuts:
            rest = replace(whole, values=np.where(hidden, np.nan, whole.values))
            estimators.append(Estimator(rest.latent(observation), solver))
        trial = cls(cuts, setting, observation, estimators, [])
        trial = replace(trial, iterates=trial.each(lambda k: estimators[k].start()))
        # Values behind bounds start at those bounds, and need more rounds to spread out.
        return trial.settled() if estimators[0].record.sides.any() else trial.improved().improved()

    def improved(self, setting: Setting | None = None) -> Trial:
        """Return the trial after one more round, perhaps with another setting."""
        setting = setting or self.setting
        iterates = self.each(lambda k: self.estimators[k].improved(self.iterates[k], setting))
        return replace(self, setting=setting, iterates=iterates)

    def settled(self) -> Trial:
        """Return the trial once further rounds change nothing."""
        return replace(self, iterates=self.each(lambda k: self.estimators[k].settled(self.iterates[k], self.setting)))

    def drifting(self, drift: Drift | None) -> Trial:
        """Return the trial with its gaps filled anew under a drift."""

        def fill(k: int) -> Iterate:
            record, iterate = self.estimators[k].record, self.iterates[k]
            model = replace(iterate.model, drift=drift)
            return replace(iterate, filled=model.smooth_settled(iterate.readings, iterate.weights, record.basis))

        return replace(self, drift=drift, iterates=self.each(fill))

    def each(self, function: Callable[[int], T]) -> list[T]:
        """Return a function of each cut's number."""
        if len(self.cuts[0].whole.site) < _THREADED_FROM:
            return [function(k) for k in range(len(self.cuts))]
        return tasks.run(function, range(len(self.cuts)))

    @cached_property
    def response(self) -> Array:
        """The response of each scored value."""
        return self._at_scored([cut.whole.response for cut in self.cuts])

    @cached_property
    def std(self) -> Array:
        """The standard deviation of each scored value, on the model's scale."""
        return np.sqrt(self._at_scored([iterate.filled.variance for iterate in self.iterates]))

    @cached_property
    def errors(self) -> Array:
        """The error of each scored value, on the model's scale. A zero has none if it is predicted as one."""
        errors = self._mean - self._latent.values
        return np.where(self._is_bound, np.maximum(errors, 0.0), errors)

    @cached_property
    def expected(self) -> Expected:
        """The errors in the data's units."""
        errors = self.observation.moments(self.response, self._mean, self.std)[0] - self._truth
        responses = len(self.observation)
        scored = np.bincount(self.response, minlength=responses)
        squares, sizes = (np.bincount(self.response, part, responses) for part in (errors**2, np.abs(errors)))
        divisor = np.where(scored > 0, scored, np.nan)
        return Expected(np.sqrt(squares / divisor), sizes / divisor, scored)

    def calibration(self) -> Calibration:
        """Return the factors by which the intervals cover the scored values."""
        depth = self._at_scored([depths(estimator.record.known) for estimator in self.estimators])
        scores = (self._latent.values - self._mean) / self.std
        # A zero shows only that its score is lower than this, so it takes one at random from below.
        shares = 1 - np.random.default_rng(0).random(len(scores))
        scores = np.where(self._is_bound, special.ndtri_exp(special.log_ndtr(scores) + np.log(shares)), scores)
        return Calibration.fitted(scores, self.response, depth, len(self.observation))

    @property
    def _is_bound(self) -> Array:
        return self._latent.sides != 0

    @cached_property
    def _latent(self) -> Latent:
        return self.observation.latent(self.response, self._truth)

    @property
    def _mean(self) -> Array:
        return self._at_scored([iterate.filled.mean for iterate in self.iterates])

    @property
    def _truth(self) -> Array:
        return self._at_scored([cut.whole.values for cut in self.cuts])

    def _at_scored(self, arrays: Sequence[Array]) -> Array:
        pairs = zip(self.cuts, arrays, strict=True)
        return np.concatenate([np.broadcast_to(array, cut.scored.shape)[cut.scored] for cut, array in pairs])
