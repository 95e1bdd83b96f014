"""Fit a whole network: choose a setting, and fit each block with it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gspsx._common import tasks
from gspsx._common.errors import ConvergenceWarning, warn
from gspsx._common.typing import Array
from gspsx._network.absences import Rest, needed_steps
from gspsx._network.block import BlockModel, Extras, Period
from gspsx._network.blocks import Members, plan_blocks
from gspsx._network.covariates.effects import Effects, Term
from gspsx._network.covariates.learning import learned_slopes, spans_for
from gspsx._network.covariates.signals import Signals
from gspsx._network.fitting.estimate import TOLERANCE, Estimator, Iterate
from gspsx._network.fitting.search import Wanted, choose
from gspsx._network.fitting.trials import Trial
from gspsx._network.fitting.verdict import Verdict, verdict_on
from gspsx._network.fitting.with_covariates import as_exact, challenge, effect_on
from gspsx._network.model import NetworkModel, Setting, above_floor
from gspsx._network.plain import Fallback, PlainWays
from gspsx._network.record import Record
from gspsx._network.wild import Wildness
from gspsx._observation.model import ObservationModels

_CONSTANT_FROM = 10  # equal values. Fewer may be a dry spell, so that series follows its neighbours.
_REACH = 1.0  # steps into a gap that the plain ways are trusted, for each value of the series
# Each trial of the errors in the covariates' gaps takes a pass over the record. So many values are passed in all.
_TRIAL_VALUES, _TRIALS = 2_000_000, (16, 100)


class _Job(NamedTuple):
    """One block to fit."""

    record: Record  # on the model's scale
    suspects: Array
    shares: Array  # of each way to fill, (m, ways)
    start: Iterate | None  # the estimate of a trial on the same steps and series


class _Fitted(NamedTuple):
    model: BlockModel
    wild: Array
    gap: float  # Stage I's duality gap if it did not converge


def varying(record: Record) -> Array:
    """Return which series have values, and are not constant. Equal bounds at a detection limit are no constant."""
    counts = record.known.sum(axis=0)
    lowest, highest = np.fmin.reduce(record.values), np.fmax.reduce(record.values)
    result = (counts > 0) & ((lowest < highest) | (counts < _CONSTANT_FROM) | record.sides.any(axis=0))
    for a in np.unique(record.response):
        own = record.response == a
        if not np.fmin.reduce(lowest[own]) < np.fmax.reduce(highest[own]):
            result[own] = False
    return result


def fit_model(
    record: Record, wanted: Wanted, signals: Mapping[str, Signals], rng: np.random.Generator
) -> tuple[NetworkModel, Array]:
    """Return the model of a record in the data's units, in which some series vary, and which of its values are wild.

    ``signals`` are those of the covariates that change in time. The fit without them stands unless they beat it.
    """
    with tasks.single_threaded_blas():
        fit = _Fit.of(record, wanted)
        trial = choose(fit.inner.without(fit.suspects), fit.planned, wanted, rng)
        verdict = verdict_on(trial, fit.inner.response)
        plain = fit.outcome(trial, verdict)
        outcome = (fit.with_covariates(plain, trial, verdict, signals) if signals else None) or plain
    _warn_if_unconverged(outcome.gaps)
    return outcome.model, outcome.wild


class _Outcome(NamedTuple):
    model: NetworkModel
    wild: Array
    gaps: list[float]  # of each block's Stage I


@dataclass(frozen=True, eq=False)
class _Fit:
    """A record, and the ``inner`` part of it from which a model learns: some steps of the series that vary."""

    record: Record
    wanted: Wanted
    is_modelled: Array
    kept: Array  # of the steps
    inner: Record
    rest: Rest | None
    suspects: Array
    planned: list[Members]

    @classmethod
    def of(cls, record: Record, wanted: Wanted) -> _Fit:
        is_modelled = varying(record)
        measured = ObservationModels(tuple(wanted.measured))
        rest, informative = _without_rest(record, measured, is_modelled)
        inner = informative.of_series(np.flatnonzero(is_modelled))
        kept = needed_steps(inner.has_values, wanted=not record.ordered)
        if not kept.all():  # what stands for a night is no gap to learn from
            inner = replace(inner, is_asked=inner.is_asked & inner.has_values[:, None])
        inner = inner.of_steps(kept)
        period = Period(inner.values, inner.latent(measured).sides, inner.calendar)
        suspects = Wildness().suspects(period, inner.response)
        return cls(record, wanted, is_modelled, kept, inner, rest, suspects, plan_blocks(inner.without(suspects)))

    def outcome(self, trial: Trial, verdict: Verdict, effect: Array | float = 0.0) -> _Outcome:
        """Fit each block with a trial's setting, to what an effect leaves of the inner record."""
        record, modelled, wildness = self.record, np.flatnonzero(self.is_modelled), Wildness()
        latent, suspects = self.inner.latent(trial.observation).less(effect), self.suspects
        jobs = [
            _Job(latent.of_series(series), suspects[:, series], verdict.shares[series], _start(trial, series, latent))
            for series, _ in self.planned
        ]
        solver = self.wanted.solver
        fit = partial(_fit_block, setting=trial.setting, extras=trial.extras, wildness=wildness, solver=solver)
        fits = tasks.distribute(fit, jobs, "Fitting the network")

        wild, by_series = np.zeros(record.values.shape, dtype=bool), np.ones(len(self.is_modelled))
        by_series[modelled] = verdict.calibration.by_series
        for (series, is_core), each in zip(self.planned, fits, strict=True):
            wild[np.ix_(self.kept, modelled[series[is_core]])] = each.wild[:, is_core]
        model = NetworkModel(
            response=record.response,
            counts=record.known.sum(axis=0),
            constants=_constants(record, self.is_modelled),
            blocks=[Members(modelled[series], is_core) for series, is_core in self.planned],
            models=[each.model for each in fits],
            setting=trial.setting,
            observation=trial.observation,
            calibration=replace(verdict.calibration, by_series=by_series),
            expected=verdict.expected,
            rest=self.rest,
            wildness=wildness,
        )
        return _Outcome(model, wild, [each.gap for each in fits])

    def with_covariates(
        self, plain: _Outcome, trial: Trial, verdict: Verdict, signals: Mapping[str, Signals]
    ) -> _Outcome | None:
        """Return the fit with covariates, if it beats the plain one in the cut-out gaps."""
        record, spans = self.record, spans_for(len(self.record.values), self.record.ordered)
        if (won := challenge(trial, verdict, signals, spans, self.wanted, self.inner.response)) is None:
            return None
        better, better_verdict, responses = won
        inner = np.ix_(self.kept, self.is_modelled)
        lesson = self.inner.without(plain.wild[inner] | ~responses[self.inner.response]).latent(trial.observation)
        if lesson.sides.any():
            period = Period(record.values, record.sides, record.calendar).without(plain.wild)
            lesson = as_exact(lesson, plain.model.smooth(period, self.kept).mean[inner])
        if not (slopes := learned_slopes(lesson, signals, spans)):
            return None
        outcome = self.outcome(better, better_verdict, effect_on(self.inner, slopes, signals, spans))
        terms = {}
        for name, own in slopes.items():
            terms[name] = Term(signals[name].driver, np.zeros((len(self.is_modelled), *own.shape[1:])))
            terms[name].slopes[self.is_modelled] = own
        trials = int(np.clip(_TRIAL_VALUES // record.values.size, *_TRIALS))
        effects = Effects(terms, spans, trials, verdict.expected.rmse)
        return outcome._replace(model=replace(outcome.model, effects=effects))


def _without_rest(record: Record, observation: ObservationModels, is_modelled: Array) -> tuple[Rest | None, Record]:
    """Return the rule for the hours at which series rest, if there are any, and the record without those."""
    day = record.calendar.day
    if day is None or day.slots == 1:
        return None, record
    active = above_floor(record.values, observation, record.response)
    rest = Rest.of(active, record.known & is_modelled, day)
    if rest is None:
        return None, record
    resting = rest.find(active, record.known, day, record.response)
    return rest, replace(record.without(resting), is_asked=record.is_asked & ~resting)


def _start(trial: Trial, series: Array, record: Record) -> Iterate | None:
    """Return the trial's estimate of a whole block, if it has one."""
    for cut, iterate in zip(trial.cuts, trial.iterates, strict=True):
        if np.array_equal(cut.members.series, series) and len(cut.hidden) == len(record.values):
            return iterate
    return None


def _fit_block(job: _Job, setting: Setting, extras: Extras, wildness: Wildness, solver: str) -> _Fitted:
    """Start without the suspects, let that estimate say which values are wild, and settle without those."""
    record = job.record
    estimator = Estimator(record.without(job.suspects), solver)
    iterate = estimator.start(setting) if job.start is None else estimator.resumed(job.start)
    wild = wildness.find(
        iterate.model, Period(record.values, record.sides, record.calendar), record.response, job.suspects
    )
    if not np.array_equal(wild, job.suspects):
        estimator = Estimator(record.without(wild), solver)
        iterate = estimator.resumed(iterate)
    iterate = estimator.settled(iterate, setting)

    process, fallback = iterate.model.process, None
    if setting.wanders:
        process = process.stable()
    if (job.shares[:, 0] < 1).any():
        exact = np.where(estimator.record.sides == 0, estimator.record.values, iterate.filled.mean)
        ways = PlainWays.fitted(exact, iterate.filled.mean, record.ordered)
        fallback = Fallback(job.shares, ways, _REACH * record.known.sum(axis=0))
    return _Fitted(replace(iterate.model, process=process, extras=extras, fallback=fallback), wild, iterate.solved.gap)


def _warn_if_unconverged(gaps: list[float]) -> None:
    if any(gaps):
        warn(
            f"Stage I did not converge in {np.count_nonzero(gaps)} of {len(gaps)} block(s): the duality gap is "
            f"{max(gaps):.2g} a variable, above {TOLERANCE:g}. Use a larger alpha, or fewer lags.",
            ConvergenceWarning,
        )


def _constants(record: Record, is_modelled: Array) -> Array:
    """Return the value of each series that never changes, and NaN for the others."""
    constants = np.where(is_modelled, np.nan, np.fmax.reduce(record.values))
    # A response with one value everywhere has it in empty series too.
    for a in np.setdiff1d(record.response, record.response[is_modelled]):
        own = record.response == a
        if np.fmin.reduce(constants[own]) == np.fmax.reduce(constants[own]):
            constants[own] = np.fmax.reduce(constants[own])
    return constants
