"""A whole network: its blocks side by side, and the series that need no model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gspsx._common import tasks
from gspsx._common.errors import ConvergenceWarning, warn
from gspsx._common.typing import Array
from gspsx._network.block import BlockModel, Normal, Period
from gspsx._network.blocks import Members, plan_blocks
from gspsx._network.fitting.estimate import TOLERANCE, Estimator
from gspsx._network.fitting.search import Choice, Wanted, choose
from gspsx._network.record import Record
from gspsx._observation.model import ObservationModels

Method = Callable[[BlockModel, Period], Normal]

_CONSTANT_FROM = 10  # equal values. Fewer may be a dry spell, so that series follows its neighbours.


@dataclass(frozen=True, eq=False)
class NetworkModel:
    """The law of m series. Methods take a period in the data's units, and return laws on the model's scale.

    A series in no block is constant, or else had no value: its results are then NaN.
    """

    response: Array  # (m,)
    counts: Array  # (m,), of the values that each series had
    constants: Array  # (m,), NaN for a series that is not constant
    blocks: list[Members]
    models: list[BlockModel]
    choice: Choice

    @property
    def observation(self) -> ObservationModels:
        """How each response is observed."""
        return self.choice.observation

    @property
    def is_modelled(self) -> Array:
        """Which series are in a block."""
        return (self.counts > 0) & np.isnan(self.constants)

    def smooth(self, period: Period) -> Normal:
        """Return each gap's law, and each known value with no variance."""
        mean, variance = self._by_block(BlockModel.smooth, period, "Filling")
        known, (latent, sides, _) = ~np.isnan(period.values), self.on_its_scale(period)
        # A bounded value keeps its law, which is what a map between the sites should pass through.
        is_exact = known & ~(self.is_modelled & (sides != 0))
        return Normal(np.where(is_exact, latent, mean), np.where(is_exact, 0.0, variance * self._widening(known) ** 2))

    def draw(self, period: Period, size: int, rng: np.random.Generator) -> Array:
        """Return records (size, T, m) with their gaps drawn jointly: each block's given those of the blocks before."""
        latent = self.on_its_scale(period)
        draws = np.repeat(latent.values[None], size, axis=0)
        for (series, is_core), model in zip(self.blocks, self.models, strict=True):
            draws[..., series[is_core]] = model.draw(_of_series(latent, series), draws[..., series], rng)[..., is_core]
        mean, variance = self.smooth(period)
        return mean + np.where(variance > 0, (draws - mean) * self._widening(~np.isnan(period.values)), 0.0)

    def held_out(self, period: Period, method: Method) -> Normal:
        """Return each value's law without it, by one of :class:`BlockModel`'s methods."""
        mean, variance = self._by_block(method, period, "Predicting")
        return Normal(mean, variance * self._of_the_mean())

    def on_its_scale(self, period: Period) -> Period:
        """Return a period on the model's scale, where zeros may be bounds."""
        values, sides, _ = self.observation.latent(self.response, period.values, period.sides)
        return Period(values, sides, period.basis)

    def by_pair(self, matrix_of: Callable[[BlockModel], Array], lag: int, exponent: int, apart: float) -> Array:
        """Return a window's matrix between the newest step and one ``lag`` earlier, (m, m), on the model's scale.

        The units scale it to the power ``exponent``. Series that share no block get the value ``apart``.
        """
        total, count = np.zeros((2, len(self.response), len(self.response)))
        for (series, is_core), model in zip(self.blocks, self.models, strict=True):
            m, spread = len(series), model.climatology.spread**exponent
            part = np.hsplit(matrix_of(model)[-m:], model.process.lags + 1)[-1 - lag] * np.outer(spread, spread)
            has_core = is_core[:, None] | is_core
            total[np.ix_(series, series)] += part * has_core
            count[np.ix_(series, series)] += has_core
        modelled = count.diagonal() > 0
        return np.where(count > 0, total / np.maximum(count, 1), np.where(np.outer(modelled, modelled), apart, np.nan))

    def _by_block(self, method: Method, period: Period, label: str) -> Normal:
        latent = self.on_its_scale(period)
        mean = np.tile(self.observation.latent(self.response, self.constants).values, (len(period.values), 1))
        variance = 0.0 * mean
        jobs = [
            (model, _of_series(latent, block.series)) for block, model in zip(self.blocks, self.models, strict=True)
        ]
        with tasks.single_threaded_blas():
            results = tasks.distribute(partial(_apply, method=method), jobs, label)
        for (series, is_core), result in zip(self.blocks, results, strict=True):
            mean[:, series[is_core]], variance[:, series[is_core]] = (part[:, is_core] for part in result)
        return Normal(mean, variance)

    def _widening(self, known: Array) -> Array:
        """Return the factor on each gap's standard deviation."""
        return self.choice.calibration.of_gaps(known, self.response) * np.sqrt(self._of_the_mean())

    def _of_the_mean(self) -> Array:
        """Return the factor by which the error in a series' own mean raises its variance."""
        return 1 + 1 / np.maximum(self.counts, 1)


def _of_series(period: Period, series: Array) -> Period:
    return Period(period.values[:, series], period.sides[:, series], period.basis)


def _apply(job: tuple[BlockModel, Period], method: Method) -> Normal:
    return method(*job)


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


def fit_model(record: Record, wanted: Wanted, rng: np.random.Generator) -> NetworkModel:
    """Choose a setting, and fit every block with it. The record is in the data's units, and some series vary."""
    is_modelled = varying(record)
    modelled = np.flatnonzero(is_modelled)
    inner = record.of_series(modelled)
    planned = plan_blocks(inner)
    with tasks.single_threaded_blas():
        choice = choose(inner, planned, wanted, rng)
        inner = inner.latent(choice.observation)
        fit = partial(_fit_block, choice=choice, solver=wanted.solver)
        fits = tasks.distribute(fit, [inner.of_series(block.series) for block in planned], "Fitting the network")
    gaps = [gap for _, gap in fits if gap != 0]
    if gaps:
        warn(
            f"Stage I did not converge in {len(gaps)} of {len(fits)} block(s): the duality gap is {max(gaps):.2g} a "
            f"variable, above {TOLERANCE:g}. Use a larger alpha, or fewer lags.",
            ConvergenceWarning,
        )
    constants = np.where(is_modelled, np.nan, np.fmax.reduce(record.values))
    # A response with one value everywhere has it in empty series too.
    for a in np.setdiff1d(record.response, inner.response):
        own = record.response == a
        if np.fmin.reduce(constants[own]) == np.fmax.reduce(constants[own]):
            constants[own] = np.fmax.reduce(constants[own])
    return NetworkModel(
        response=record.response,
        counts=record.known.sum(axis=0),
        constants=constants,
        blocks=[Members(modelled[block.series], block.is_core) for block in planned],
        models=[model for model, _ in fits],
        choice=choice,
    )


def _fit_block(record: Record, choice: Choice, solver: str) -> tuple[BlockModel, float]:
    """Return a block's model, and Stage I's duality gap if it did not converge."""
    estimator = Estimator(record, solver)
    iterate = estimator.settled(estimator.start(), choice.setting)
    return replace(iterate.model, drift=choice.drift), iterate.gap
