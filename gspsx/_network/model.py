"""A whole network: its blocks side by side, and the series that need no model."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._network.absences import Rest, needed_steps
from gspsx._network.block import BlockModel, Normal, Period
from gspsx._network.blocks import Members
from gspsx._network.calibration import Calibration, depths, doubt
from gspsx._network.covariates.effects import Effects
from gspsx._network.wild import Wildness
from gspsx._observation.model import ObservationModels

Method = Callable[[BlockModel, Period], Normal]


class Setting(NamedTuple):
    """What a fit is given."""

    lags: int
    alpha: float  # Stage I's penalty
    blend: float  # the kernel model's share of the covariance
    wanders: bool  # whether Stage I works on the changes of the series that have a long memory


class Expected(NamedTuple):
    """The errors in the cut-out gaps, in the data's units, for each response."""

    rmse: Array
    mae: Array
    scored: Array
    plain_rmse: Array  # (responses, plain ways)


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
    setting: Setting
    observation: ObservationModels
    calibration: Calibration
    expected: Expected
    rest: Rest | None
    wildness: Wildness | None  # None trusts every value
    effects: Effects | None = None  # of the covariates that change in time. The blocks model what they leave.

    @property
    def is_modelled(self) -> Array:
        """Which series are in a block."""
        return (self.counts > 0) & np.isnan(self.constants)

    def smooth(self, period: Period, wanted: Array | bool = True) -> Normal:
        """Return each gap's law, and each known value with no variance. Steps that are not ``wanted`` may be NaN."""
        mean, variance = self._given_effect(period, wanted)
        return Normal(mean, variance + np.where(variance > 0, self.unseen_variance(period), 0.0))

    def unseen_variance(self, period: Period) -> Array | float:
        """Return what gaps in the covariates add to the variance of each gap in the series."""
        if period.effect is None or not period.effect.gappy:
            return 0.0
        trials = period.effect.effects.trials
        errors = self._unseen(period, (np.arange(trials) + 0.5) / trials)
        return sum(np.square(error) for error in errors) / trials

    def draw(self, period: Period, size: int, rng: np.random.Generator) -> Array:
        """Return records (size, T, m) with their gaps drawn jointly: each block's given those of the blocks before."""
        latent = self._left_by_effect(period).without(self._resting(period))
        draws = np.repeat(latent.values[None], size, axis=0)
        for (series, is_core), model in zip(self.blocks, self.models, strict=True):
            draws[..., series[is_core]] = model.draw(latent.of_series(series), draws[..., series], rng)[..., is_core]
        mean, variance = self._given_effect(period)
        errors = (draws + _effect_in(period) - mean) * self._widening(~np.isnan(period.values))
        if period.effect is not None and period.effect.gappy:
            errors += np.stack(list(self._unseen(period, rng.random(size))))
        return mean + np.where(variance > 0, errors, 0.0)

    def held_out(self, period: Period, method: Method) -> Normal:
        """Return each value's law without it, by one of :class:`BlockModel`'s methods."""
        mean, variance = self._by_block(method, period, "Predicting", np.ones(len(period.values), dtype=bool))
        depth = depths(~np.isnan(period.values))
        return Normal(mean, variance * doubt(self.counts, depth, self.calibration.most_doubt))

    def wild_in(self, period: Period) -> Array:
        """Return which values of another period are wild."""
        wild = np.zeros(period.values.shape, dtype=bool)
        if self.wildness is None:
            return wild
        latent = self._left_by_effect(period).without(self._resting(period))
        suspects = self.wildness.suspects(
            period._replace(sides=latent.sides).without(np.isnan(latent.values)), self.response
        )
        with tasks.single_threaded_blas():
            for (series, is_core), model in zip(self.blocks, self.models, strict=True):
                found = self.wildness.find(model, latent.of_series(series), self.response[series], suspects[:, series])
                wild[:, series[is_core]] = found[:, is_core]
        return wild

    def on_its_scale(self, period: Period) -> Period:
        """Return a period on the model's scale, where values at a limit may be bounds."""
        values, sides, _ = self.observation.latent(self.response, period.values, period.sides)
        return Period(values, sides, period.calendar)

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

    def _unseen(self, period: Period, starts: Array) -> Iterator[Array]:
        """Yield errors (T, m) that gaps in the covariates may leave in the gaps of the series."""
        assert period.effect is not None
        for start in starts:
            error, unseen = period.effect.error(start), np.zeros(period.values.shape)
            for (series, is_core), model in zip(self.blocks, self.models, strict=True):
                unseen[:, series[is_core]] = model.unseen(period.of_series(series), error[:, series])[:, is_core]
            yield unseen

    def _given_effect(self, period: Period, wanted: Array | bool = True) -> Normal:
        """Return the law of :meth:`smooth`, as if the covariates' effect were known."""
        known, (latent, sides, *_) = ~np.isnan(period.values), self.on_its_scale(period)
        mean, variance = self._by_block(
            BlockModel.smooth, period, "Filling", needed_steps(known.sum(axis=1) > 0, wanted)
        )
        # A bounded value keeps its law, which is what a map between the sites should pass through.
        is_exact = known & ~(self.is_modelled & (sides != 0))
        return Normal(np.where(is_exact, latent, mean), np.where(is_exact, 0.0, variance * self._widening(known) ** 2))

    def _by_block(self, method: Method, period: Period, label: str, steps: Array) -> Normal:
        """Return a method's results at some steps, and NaN at the others."""
        resting = self._resting(period)
        latent = self._left_by_effect(period).without(resting).of_steps(steps)
        mean = np.tile(self.observation.latent(self.response, self.constants).values, (len(period.values), 1))
        variance = 0.0 * mean
        jobs = [(model, latent.of_series(block.series)) for block, model in zip(self.blocks, self.models, strict=True)]
        with tasks.single_threaded_blas():
            results = tasks.distribute(partial(_apply, method=method), jobs, label)
        for (series, is_core), result in zip(self.blocks, results, strict=True):
            own = np.ix_(steps, series[is_core])
            mean[own], variance[own] = (part[:, is_core] for part in result)
        mean += _effect_in(period)
        if resting.any():
            floors = self.observation.latent(self.response, _floors(self.observation, self.response)).values
            mean, variance = np.where(resting, floors, mean), np.where(resting, 0.0, variance)
        return Normal(mean, variance)

    def _left_by_effect(self, period: Period) -> Period:
        """Return a period as the blocks take it."""
        latent = self.on_its_scale(period)
        return latent._replace(values=latent.values - _effect_in(period))

    def _resting(self, period: Period) -> Array:
        """Return which values and gaps are at rest."""
        if self.rest is None or period.calendar.day is None:
            return np.zeros(period.values.shape, dtype=bool)
        active = above_floor(period.values, self.observation, self.response)
        return self.rest.find(active, ~np.isnan(period.values), period.calendar.day, self.response)

    def _widening(self, known: Array) -> Array:
        """Return the factor on each gap's standard deviation."""
        return self.calibration.of_gaps(known, self.response, self.counts)


def above_floor(values: Array, observation: ObservationModels, response: Array) -> Array:
    """Return which values (T, m) lie above the least that their response can be."""
    return values > _floors(observation, response)


def _effect_in(period: Period) -> Array | float:
    return 0.0 if period.effect is None else period.effect.mean


def _floors(observation: ObservationModels, response: Array) -> Array:
    return observation.quantity(response, np.full(len(response), -np.inf))


def _apply(job: tuple[BlockModel, Period], method: Method) -> Normal:
    return method(*job)
