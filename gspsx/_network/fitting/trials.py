"""A setting on trial: fitted to records with gaps cut out of them, and scored on those gaps."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._network import blocks
from gspsx._network.block import NO_EXTRAS, Extras, Normal
from gspsx._network.fitting.cutouts import cut_out, gappy_responses
from gspsx._network.fitting.estimate import Estimator, Iterate, Solved
from gspsx._network.model import Setting
from gspsx._network.record import Record
from gspsx._observation.bounds import nearest_allowed
from gspsx._observation.model import Latent, ObservationModels

T = TypeVar("T")

_VALUES, _MOST_CUTS = 50_000, 3  # a record is cut up to so many times, until the cuts come from so many values
_SCORED, _MOST_FURTHER = 5000, 5  # the setting that wins gets further cuts, until so many values are scored
_FURTHER_VARIABLES = 500  # of Stage I, in all of those
_MOST_STEPS = 10_000
_THREADED_FROM = 150  # series. With fewer, threads only wait for the interpreter.


class Cut(NamedTuple):
    """One block's record, in the data's units, and the values that are hidden from a fit."""

    whole: Record
    members: blocks.Members
    hidden: Array
    scored: Array  # the hidden values of the block's core, but for those whose truth is not known
    effect: Array | float = 0.0  # of the covariates, on the model's scale. A trial fits what that leaves.


def cuts_of(record: Record, planned: list[blocks.Members], rng: np.random.Generator) -> list[Cut]:
    """Return a few cuts, from blocks that are spread over the network."""
    count = int(np.clip(_VALUES // record.known[:, gappy_responses(record)[record.response]].sum(), 1, _MOST_CUTS))
    count = max(count, min(len(planned), 2))
    cuts = []
    for k in range(count):
        cuts.append(_cut(*_fullest_stretch(record, planned[(2 * k + 1) * len(planned) // (2 * count)]), rng))
    return cuts


def further_cuts(cuts: list[Cut], variables: int, rng: np.random.Generator) -> list[Cut]:
    """Return more cuts of a small record, in which a few gaps would otherwise set the bands."""
    scored = max(sum(cut.scored.sum() for cut in cuts), 1)
    count = int(np.clip(len(cuts) * (_SCORED / scored - 1), 0, min(_MOST_FURTHER, _FURTHER_VARIABLES / variables)))
    return [_cut(cuts[0].whole, cuts[0].members, rng) for _ in range(count)]


def _cut(whole: Record, members: blocks.Members, rng: np.random.Generator) -> Cut:
    hidden = cut_out(whole, rng)
    return Cut(whole, members, hidden, hidden & members.is_core & (whole.sides == 0))


def _fullest_stretch(record: Record, block: blocks.Members) -> tuple[Record, blocks.Members]:
    """Return a block's record, cut to the steps that a trial can afford, and the series that it then has."""
    record = record.of_series(block.series)
    steps, known = len(record.values), record.known.sum(axis=1)
    affordable = steps * blocks.MOST_WORK / max(blocks.work(len(block.series) - known, lags=1), 1.0)
    length = min(steps, _MOST_STEPS, math.ceil(affordable))
    totals = np.concatenate([[0], np.cumsum(known)])
    start = int(np.argmax(totals[length:] - totals[:-length]))
    record = record.of_steps(slice(start, start + length))
    present = np.flatnonzero(record.known.any(axis=0))
    return record.of_series(present), blocks.Members(block.series[present], block.is_core[present])


class Probe(NamedTuple):
    """A first look at a setting."""

    setting: Setting
    solved: Sequence[Solved]  # for each cut
    errors: Array


@dataclass(frozen=True, eq=False)
class Trial:
    """A setting's estimate on each cut. The model's scale is here that of what any covariates leave."""

    cuts: list[Cut]
    setting: Setting
    observation: ObservationModels
    estimators: list[Estimator]
    iterates: list[Iterate]
    extras: Extras = NO_EXTRAS
    further: int = 0  # the last cuts, which had no say in the setting

    @classmethod
    def started(cls, cuts: list[Cut], setting: Setting, observation: ObservationModels, solver: str) -> Trial:
        """Return a rough fit."""
        estimators = [
            Estimator(cut.whole.without(cut.hidden).latent(observation).less(cut.effect), solver) for cut in cuts
        ]
        trial = cls(cuts, setting, observation, estimators, [])
        trial = replace(trial, iterates=trial.each(lambda k: estimators[k].start(setting)))
        # Values behind bounds start at those bounds, and need more rounds to spread out.
        return trial.settled() if estimators[0].record.sides.any() else trial

    def with_cuts(self, further: list[Cut], solver: str) -> Trial:
        """Return the trial with further cuts. They start afresh, since the others have seen their values."""
        if not further:
            return self
        more = Trial.started(further, self.setting, self.observation, solver).settled().adding(self.extras)
        cuts, estimators, iterates = (
            self.cuts + further,
            self.estimators + more.estimators,
            self.iterates + more.iterates,
        )
        return replace(self, cuts=cuts, estimators=estimators, iterates=iterates, further=len(further))

    def probe(self, setting: Setting) -> Probe:
        """Return Stage I's solutions for another setting on the same moments, and the errors that they make."""

        def solve_and_fill(k: int) -> tuple[Solved, Array]:
            estimator, iterate = self.estimators[k], self.iterates[k]
            solved = estimator.solved(estimator.moments(iterate, setting.lags), setting, iterate.solved)
            return solved, estimator.filled(iterate, solved.process)

        solved, filled = zip(*self.each(solve_and_fill), strict=True)
        return Probe(setting, solved, self.errors_of(self.at_scored(filled)))

    def adopting(self, probe: Probe) -> Trial:
        """Return the trial after the rest of the round that a probe began."""
        iterates = self.each(lambda k: self.estimators[k].after(self.iterates[k], probe.solved[k]))
        return replace(self, setting=probe.setting, iterates=iterates)

    def improved(self, setting: Setting | None = None) -> Trial:
        """Return the trial after one more round, perhaps with another setting."""
        setting = setting or self.setting
        iterates = self.each(lambda k: self.estimators[k].improved(self.iterates[k], setting))
        return replace(self, setting=setting, iterates=iterates)

    def settled(self) -> Trial:
        """Return the trial once further rounds change nothing."""
        iterates = self.each(lambda k: self.estimators[k].settled(self.iterates[k], self.setting))
        return replace(self, iterates=iterates, extras=NO_EXTRAS).adding(self.extras)

    def adding(self, more: Extras) -> Trial:
        """Return the trial with its gaps filled anew under further extras."""
        if more == NO_EXTRAS:
            return self

        def fill(k: int) -> Iterate:
            calendar, iterate = self.estimators[k].record.calendar, self.iterates[k]
            model = iterate.model
            spread = model.climatology.spread_at(calendar)
            whole = Normal(
                model.climatology.anomalies(iterate.filled.mean, calendar), iterate.filled.variance / spread**2
            )
            mean, variance = model.with_extras(more, iterate.readings, iterate.weights, whole)
            return replace(iterate, filled=Normal(model.climatology.values(mean, calendar), variance * spread**2))

        extras = Extras(more.level or self.extras.level, more.drift or self.extras.drift)
        return replace(self, extras=extras, iterates=self.each(fill))

    def each(self, function: Callable[[int], T]) -> list[T]:
        """Return a function of each cut's number."""
        if len(self.cuts[0].whole.site) < _THREADED_FROM:
            return [function(k) for k in range(len(self.cuts))]
        return tasks.run(function, range(len(self.cuts)))

    @cached_property
    def response(self) -> Array:
        """The response of each scored value."""
        return self.at_scored([cut.whole.response for cut in self.cuts])

    @cached_property
    def std(self) -> Array:
        """The standard deviation of each scored value, on the model's scale."""
        return np.sqrt(self.at_scored([iterate.filled.variance for iterate in self.iterates]))

    @cached_property
    def typical_std(self) -> Array:
        """Those standard deviations without the calm and the storms, which would let the calm days decide."""
        return self.std * np.sqrt(self.at_scored([iterate.weights[:, None] for iterate in self.iterates]))

    @cached_property
    def mean(self) -> Array:
        """The estimate of each scored value, on the model's scale."""
        return self.at_scored([iterate.filled.mean for iterate in self.iterates])

    @cached_property
    def values(self) -> Array:
        """The scored values, in the data's units."""
        return self.at_scored([cut.whole.values for cut in self.cuts])

    @cached_property
    def truth(self) -> Latent:
        """The scored values, on the model's scale."""
        truth = self.observation.latent(self.response, self.values)
        return truth._replace(values=truth.values - self.effect)

    @cached_property
    def effect(self) -> Array:
        """The covariates' effect on each scored value."""
        return self.at_scored([np.asarray(cut.effect) for cut in self.cuts])

    @cached_property
    def errors(self) -> Array:
        """The error of each scored value, on the model's scale."""
        return self.errors_of(self.mean)

    def errors_of(self, mean: Array) -> Array:
        """Return the errors of estimates on the model's scale. A value at a limit has none if they lie beyond it."""
        return mean - nearest_allowed(self.truth.values, self.truth.sides, mean)

    def in_units(self, mean: Array) -> Array:
        """Return the errors in the data's units, of estimates on the model's scale."""
        return self.observation.moments(self.response, mean + self.effect, self.std)[0] - self.values

    def by_response(self, scored: Array) -> Array:
        """Return each response's mean of a number for each scored value, or NaN if it has none."""
        counts = np.bincount(self.response, minlength=len(self.observation))
        return np.bincount(self.response, scored, len(counts)) / np.where(counts > 0, counts, np.nan)

    def at_scored(self, arrays: Sequence[Array]) -> Array:
        """Return the scored entries of an array (T, m) for each cut."""
        pairs = zip(self.cuts, arrays, strict=True)
        return np.concatenate([np.broadcast_to(array, cut.scored.shape)[cut.scored] for cut, array in pairs])
