"""The way in: from a user's table or dataset to the arrays that a fit takes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from gspsx._common.options import flag
from gspsx._covariance.parameters import RangeLimits
from gspsx._labels.basis import as_trend, covariates_of
from gspsx._labels.convert import Labelled
from gspsx._labels.discover import find_sphere
from gspsx._labels.model_data import ModelData, Specification, as_powers
from gspsx._labels.records import SortedRecords
from gspsx._labels.survey import Survey
from gspsx._likelihood.boxcox import estimate_power


def read(
    data: Labelled,
    coords: Any,
    responses: Any,
    realization: str | None,
    geographic: bool | None,
    trend: Any = "zero",
    shared_trend: bool = False,
    transform: Any = None,
) -> tuple[Survey, ModelData]:
    """Settle the roles, the geography and any Box-Cox powers. The survey stays as lazy as it came."""
    trend = as_trend(trend)
    survey = Survey.of(data, coords, responses, covariates_of(trend), realization)
    loaded = survey.loaded()
    sphere = find_sphere(loaded.dataset, survey.coords, geographic)
    records = SortedRecords(loaded, sphere)
    records.warn_of_codes()
    wanted = as_powers(transform, survey.responses)
    # The log stands in for each power that is still to be estimated.
    powers = {name: power or 0.0 for name, power in wanted.items()}
    spec = Specification(
        survey.coords, survey.responses, sphere, None, trend, flag(shared_trend, "shared_trend"), powers
    )
    model_data = ModelData(records, spec)
    model_data.spec = spec = replace(spec, centre=model_data.space.centre)
    if None not in wanted.values():
        return survey, model_data
    model_data.check_estimable()
    space = model_data.space
    untransformed = replace(model_data.data, values=records.values)
    limits = RangeLimits.of(untransformed.points[untransformed.site_rows], space)
    for name, power in wanted.items():
        if power is None:
            powers[name] = estimate_power(untransformed, survey.responses.index(name), space, limits)
    return survey, ModelData(records, replace(spec, powers=powers))
