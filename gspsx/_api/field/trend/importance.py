"""How much each covariate matters to a field."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np
import xarray as xr

from gspsx._api.field.inputs import importance_of_inputs
from gspsx._api.field.trend.learning import Lesson
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._labels.data.trend.covariates import LearnedTrend
from gspsx._trend.whitening import Whitening


def learned_trend_of(conditioned: Conditioned) -> LearnedTrend:
    """Return a field's learned trend, or raise if it was offered no covariates."""
    if conditioned.spec.learned is None:
        raise ModelError("This field was fitted without covariates=. The slopes of a trend= are in field.coefficients.")
    return conditioned.spec.learned


def importance(conditioned: Conditioned) -> xr.DataArray:
    """Return the rise in the held-out error, or a count's log score, without each input and each covariate."""
    spec = conditioned.spec
    parts = [importance_of_inputs(conditioned)] if spec.of_inputs else []
    if spec.learned is not None or not parts:
        parts.append(_importance_of_covariates(conditioned))
    rises = xr.concat(parts, "covariate").drop_duplicates("covariate").rename("importance")
    return rises.assign_attrs(long_name="rise in the held-out error without the covariate")


def _importance_of_covariates(conditioned: Conditioned) -> xr.DataArray:
    """Return the rise if each covariate is a gap everywhere."""
    trend, responses = learned_trend_of(conditioned), conditioned.spec.responses
    rises = xr.DataArray(
        np.zeros((len(responses), len(trend.kinds))),
        {"response": list(responses), "covariate": list(trend.kinds)},
    )
    if trend.used:
        lesson = Lesson.of(conditioned, trend.on_rows(conditioned.records))
        for a, response in enumerate(responses):
            rises.loc[response, list(trend.used)] = _rises(conditioned, trend, lesson, a)
    return rises


def _rises(conditioned: Conditioned, trend: LearnedTrend, lesson: Lesson, a: int) -> list[float]:
    """Return one response's rise for each used covariate."""
    given_terms, coordinates = conditioned.model_data.basis.given_terms, len(conditioned.spec.coords)

    @cache
    def records_without(name: str | None) -> Whitening:
        """The records with every changing slope and every further axis, but those of one covariate."""
        terms = [given_terms + number for number, other in enumerate(trend.changing) if other == name]
        points = lesson.data.points.copy()
        points[:, [coordinates + number for number, other in enumerate(trend.axes) if other == name]] = 0
        data = replace(lesson.data, points=points, design=np.delete(conditioned.data.design, terms, axis=2))
        return lesson._replace(data=data).of_response(a)

    def error(records: Whitening, offset: Array) -> float:
        if (counts := lesson.counts_behind(records, a)) is not None:
            return counts.log_score(records, offset)
        return float(np.sqrt(np.mean(np.square(records.held_out(records.values - offset)))))

    whole = records_without(None)
    if not len(whole.values):
        return [np.nan] * len(trend.used)
    features = trend.features(lesson.coded, whole.realization, whole.row)
    folds = trend.folds_at(lesson.positions)[whole.row]
    offset, shares = trend.stacks[a](features, folds), trend.stacks[a].shares(features, folds, trend.owners)
    rises = []
    for name in trend.used:
        records = records_without(name) if name in (*trend.changing, *trend.axes) else whole
        rises.append(error(records, offset - shares[:, trend.names.index(name)]) - error(whole, offset))
    return rises
