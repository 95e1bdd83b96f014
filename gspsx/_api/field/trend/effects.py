"""How each response bends with its covariates: the partial dependence of the learned trend."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gspsx._api.field.trend.importance import importance, learned_trend_of
from gspsx._api.field.trend.learning import Lesson
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.data.trend.covariates import Classes, Number
from gspsx._labels.names.lookup import as_names, match
from gspsx._trend.stack import NO_FOLD

_MAIN_COVARIATES = 4  # of each response, which fit side by side on a page
_MOST_LEVELS = 12  # the commonest of a class. More labels would hide one another.
_STEPS = 20  # of a curve: so many of equal length, and so many again with equal shares of the data
_AVERAGED_RECORDS = 100  # they only average the interactions, so few give a steady curve
_SHOWN_RECORDS = 1000
_SECONDS_A_DAY = 86_400

Names = str | Sequence[str] | None


class Effect(NamedTuple):
    """What one covariate adds to one response, on the model's scale. Its mean over the records is 0."""

    covariate: str
    importance: float | None  # None if the response does not use the covariate
    levels: tuple[str, ...] | None  # of a class, whose values are positions among these
    values: Array  # of the covariate
    curve: Array  # the effect at each of those
    spread: Array | None  # its standard deviation over the realizations, if the slope changes
    record_values: Array
    partial_residuals: Array  # the effect at each of those records, and what the whole trend leaves of it


def effects(conditioned: Conditioned, responses: Names, covariates: Names) -> dict[str, list[Effect]]:
    """Return some responses' effects: of the given covariates, or else of each one's main ones in order."""
    trend, every = learned_trend_of(conditioned), conditioned.spec.responses
    responses = every if responses is None else _chosen(responses, every, "response")
    covariates = None if covariates is None else _chosen(covariates, trend.kinds, "covariate")
    lesson = Lesson.of(conditioned, trend.on_rows(conditioned.records, [*trend.used, *(covariates or ())]))
    rises, found = importance(conditioned), {}
    for response in responses:
        a = every.index(response)
        used = {*trend.changing, *trend.axes, *(trend.used_by(trend.stacks[a]) if trend.stacks else ())}
        rise = {name: rises.loc[response, name].item() for name in trend.kinds if name in used}
        main = sorted(rise, key=lambda name: -rise[name])[:_MAIN_COVARIATES]
        records = _Records(conditioned, lesson, a)
        found[response] = [records.effect(name, rise.get(name)) for name in covariates or main]
    return found


def _chosen(names: str | Sequence[str], known: Collection[str], role: str) -> list[str]:
    """Return the field's spelling of some names."""
    chosen = []
    for name in as_names(names, f"{role}s"):
        if len(alike := match(name, known)) != 1:
            raise DataError(f"The field has no {role} {name!r}. It has {listing(known, 30)}.")
        chosen += alike
    return chosen


class _Records:
    """A random sample of one response's records, with their features and what the trend leaves of them."""

    def __init__(self, conditioned: Conditioned, lesson: Lesson, a: int) -> None:
        self.conditioned, self.coded, self.a = conditioned, lesson.coded, a
        self.trend = learned_trend_of(conditioned)
        every = np.argwhere(lesson.data.observed[..., a])
        self.realization, self.row = np.random.default_rng(0).permutation(every)[:_SHOWN_RECORDS].T
        self.features = self.trend.features(self.coded, self.realization, self.row)
        self.residuals = _left_by_trend(conditioned, lesson, a)[self.realization, self.row, a]

    def effect(self, name: str, rise: float | None) -> Effect:
        """Return a covariate's effect. Records that have a gap in it are left out."""
        kind, coded = self.trend.kinds[name], self.coded[name]
        own = coded[self.realization if len(coded) > 1 else 0, self.row]
        levels = kind.levels[:_MOST_LEVELS] if isinstance(kind, Classes) else None
        is_shown = ~np.isnan(own) if levels is None else own < len(levels)
        own = own[is_shown]
        values = _steps(own) if levels is None else np.arange(len(levels), dtype=float)
        if not len(own):
            return Effect(name, rise, None, own, own, None, own, own)

        curve = self._partial_dependence(name, values)
        curve -= np.interp(own, values, curve).mean()
        partial_residuals = np.interp(own, values, curve) + self.residuals[is_shown]
        spread = self._spread(name, values)
        if self.conditioned.survey.dataset[name].dtype.kind == "M":  # which the trend counts in days
            values, own = ((days * _SECONDS_A_DAY).astype("datetime64[s]") for days in (values, own))
        return Effect(name, rise, levels, values, curve, spread, own, partial_residuals)

    def _partial_dependence(self, name: str, values: Array) -> Array:
        """Return the mean of the trend over the records, if all had each of these values of the covariate."""
        trend = self.trend
        if not trend.stacks:
            return np.zeros(len(values))
        features = np.tile(self.features[:_AVERAGED_RECORDS], (len(values), 1, 1))
        features[..., trend.owners == trend.names.index(name)] = trend.kinds[name].features(values)[:, None]
        rows = np.concatenate(features)
        return trend.stacks[self.a](rows, np.full(len(rows), NO_FOLD)).reshape(len(values), -1).mean(axis=1)

    def _spread(self, name: str, values: Array) -> Array | None:
        """Return how far a realization's own slope usually takes the effect from the curve."""
        kind = self.trend.kinds[name]
        laws = [law for law in self.conditioned.spec.slopes if name in law.terms and name in self.trend.changing]
        if not laws or not isinstance(kind, Number):
            return None
        term = laws[0].terms.index(name)
        return np.sqrt(laws[0].covariance[self.a, term, term]) * np.abs(kind.features(values)[:, 0])


def _left_by_trend(conditioned: Conditioned, lesson: Lesson, a: int) -> Array:
    """Return the values less the whole trend. Pseudo-values need the field's own coefficients, which weigh them."""
    left = replace(lesson.data, values=lesson.data.values - conditioned.model_data.offset)
    if np.isinf(lesson.scatter[a]):
        return left.detrended.residuals
    least_squares = conditioned.posterior.departures.detrended.coefficients
    coefficients = least_squares + conditioned.posterior.trend.coefficients.reshape(least_squares.shape)
    return left.values - left.design @ coefficients[..., : left.design.shape[2]].swapaxes(1, 2)


def _steps(values: Array) -> Array:
    """Return where to follow a number's curve: over its whole range, and more closely where the data are."""
    if not len(values):
        return values
    shares = np.linspace(0, 1, _STEPS + 1)
    return np.union1d(np.quantile(values, shares), np.linspace(values.min(), values.max(), _STEPS + 1))
