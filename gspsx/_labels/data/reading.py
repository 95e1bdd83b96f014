"""The way in: from a user's table or dataset to the arrays that a fit takes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from gspsx._common.errors import DataError
from gspsx._common.options import flag
from gspsx._covariance.parameters import RangeLimits
from gspsx._labels.cf.agreement import warn_of_mixed_lengths
from gspsx._labels.cf.discover import find_sphere
from gspsx._labels.convert import Labelled
from gspsx._labels.data.basis import as_trend, covariates_of
from gspsx._labels.data.declarations import Declarations
from gspsx._labels.data.model_data import ModelData, Specification, as_powers
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.survey import Survey
from gspsx._likelihood.boxcox import estimate_power
from gspsx._observation.transforms import NormalScores


def read(
    data: Labelled,
    coords: Any,
    responses: Any,
    realization: str | None,
    geographic: bool | None,
    trend: Any = "zero",
    shared_trend: bool = False,
    transform: Any = None,
    sampled: bool = False,
    **quality: Any,
) -> tuple[Survey, ModelData]:
    """Settle the roles, the geography and the transforms. The survey stays as lazy as it came.

    With ``sampled``, the arrays hold only a sample of large chunked data.
    """
    trend = as_trend(trend)
    survey = Survey.of(data, coords, responses, covariates_of(trend), realization, **quality)
    loaded = survey.for_fit() if sampled else survey.loaded()
    sphere = find_sphere(loaded.dataset, survey.coords, geographic)
    records = SortedRecords(loaded, sphere)
    records.warn_of_codes()
    warn_of_mixed_lengths(loaded.dataset, survey.coords, sphere)
    wanted = as_powers(transform, survey.responses)
    powers: dict[str, float | NormalScores] = {}
    for name, kind in wanted.items():
        if kind == "normal":
            powers[name] = _normal_scores(records, name)
        else:  # the square root stands in for each power that is still to be estimated
            powers[name] = 0.5 if isinstance(kind, str) else kind
    spec = Specification(
        survey.coords, survey.responses, sphere, None, trend, flag(shared_trend, "shared_trend"), powers
    )
    spec = replace(spec, declared=Declarations.of(loaded.dataset, survey.coords, survey.responses))
    model_data = ModelData(records, spec)
    model_data.spec = spec = replace(spec, centre=model_data.space.centre)
    if "boxcox" not in wanted.values():
        return survey, model_data
    model_data.check_estimable()
    space = model_data.space
    untransformed = replace(model_data.data, values=records.values, variances=None)
    limits = RangeLimits.of(untransformed.points[untransformed.site_rows], space)
    for name, kind in wanted.items():
        if kind == "boxcox":
            powers[name] = estimate_power(untransformed, survey.responses.index(name), space, limits)
    return survey, ModelData(records, replace(spec, powers=powers))


def _normal_scores(records: SortedRecords, name: str) -> NormalScores:
    a = records.survey.responses.index(name)
    known = ~np.isnan(records.values[..., a])
    values = records.values[..., a][known]
    sides = np.zeros(len(values)) if records.sides is None else records.sides[..., a][known]
    scores = NormalScores.of(values, sides) if len(values) else None
    if scores is None or not scores.scores[0] < scores.scores[-1]:
        raise DataError(f"The response {name!r} is constant or empty, and so has no normal scores. Leave it out.")
    return scores
