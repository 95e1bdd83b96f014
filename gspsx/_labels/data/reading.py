"""The way in: from a user's table or dataset to the arrays that a fit takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gspsx._common.options import flag
from gspsx._common.tasks import single_threaded
from gspsx._covariance.parameters import RangeLimits
from gspsx._labels.cf.agreement import warn_of_mixed_lengths
from gspsx._labels.cf.discover import find_sphere
from gspsx._labels.convert import Labelled, find
from gspsx._labels.data.coordinate_units import CoordinateUnits, units_of
from gspsx._labels.data.declarations import Declarations
from gspsx._labels.data.model_data import ModelData, Specification
from gspsx._labels.data.observation.limits import WithinLimits
from gspsx._labels.data.observation.observing import as_transforms, with_counted
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.survey import Survey
from gspsx._labels.data.trend.basis import as_trend, covariates_of
from gspsx._labels.data.trend.covariates import LearnedTrend
from gspsx._likelihood.sharing import have_helpers
from gspsx._likelihood.transforms.boxcox import estimate_power
from gspsx._likelihood.transforms.logs import choose_logs
from gspsx._observation.measured import Measured
from gspsx._observation.model import ObservationModels
from gspsx._observation.transforms import BoxCox

_STAND_IN = BoxCox(0.5)  # for a power that is still to be estimated: it takes the same values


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
    covariates: Sequence[str] = (),
    unit_free: bool = False,
    try_logs: bool = False,
    **quality: Any,
) -> tuple[Survey, ModelData]:
    """Settle the roles, the geography and the transforms. The survey stays as lazy as it came.

    With ``sampled``, the arrays hold only a sample of large chunked data. With ``unit_free``, the points do not
    depend on the coordinates' units. With ``try_logs``, a computer model's outputs are taken in logs where that helps.
    """
    trend = as_trend(trend)
    survey = Survey.of(data, coords, responses, covariates_of(trend), realization, offered=covariates, **quality)
    loaded = survey.for_fit() if sampled else survey.loaded()
    sphere = find_sphere(loaded.dataset, survey.coords, geographic)
    records = SortedRecords(loaded, sphere)
    records.warn_of_codes()
    units = CoordinateUnits(None, ())
    if unit_free and len(records.site):
        sites = records.positions[records.site_rows]
        units = units_of(loaded.dataset, survey.coords, sites, sphere, is_flat=geographic is not None)
    else:
        warn_of_mixed_lengths(loaded.dataset, survey.coords, sphere)
    limited = transform if isinstance(transform, WithinLimits) else None
    transforms = as_transforms(transform if limited is None else limited.transform, survey.responses)
    models = [each.model(given or _STAND_IN) for each, given in zip(records.responses(), transforms, strict=True)]
    if limited is not None:
        models = limited.applied(models, loaded.dataset, records.responses(), survey.quality.counted)
    spec = Specification(
        survey.coords,
        survey.responses,
        with_counted(models, survey.responses, survey.quality.counted),
        sphere,
        trend=trend,
        shared_trend=flag(shared_trend, "shared_trend"),
        learned=LearnedTrend.offered(records, [find(loaded.dataset, name, "covariate") for name in covariates]),
        declared=Declarations.of(loaded.dataset, survey.coords, survey.responses),
        units=units.divisors,
        of_inputs=unit_free and units.map_axes is None,
    )
    model_data = ModelData(records, spec)
    model_data.spec = replace(spec, centre=model_data.space.centre)
    if try_logs and spec.of_inputs:
        return survey, _with_logs(model_data)
    open_powers = [a for a, given in enumerate(transforms) if given is None]
    return survey, _with_estimated_powers(model_data, models, open_powers) if open_powers else model_data


def _with_estimated_powers(model_data: ModelData, models: list[Measured], responses: list[int]) -> ModelData:
    """Return the data with some responses under the Box-Cox powers of greatest likelihood."""
    model_data.check_estimable()
    records, space, models = model_data.records, model_data.space, list(models)
    untransformed = replace(model_data.data, values=records.values, variances=None)
    limits = RangeLimits.of(untransformed.points[untransformed.site_rows], space)
    for a in responses:
        models[a] = replace(models[a], transform=BoxCox(estimate_power(untransformed, a, space, limits)))
    observation = with_counted(models, records.survey.responses, records.survey.quality.counted)
    return ModelData(records, replace(model_data.spec, observation=observation))


def _with_logs(model_data: ModelData) -> ModelData:
    """Return the data with logs for the outputs that are better emulated so, if they are exact and seen once.

    Outputs of several fidelities stay as they are, since logs of one would bend its line with another.
    """
    data, spec = model_data.data, model_data.spec
    if len(data.values) > 1 or model_data.caveats or data.variances is not None or have_helpers(data).any():
        return model_data
    model_data.check_estimable()
    with single_threaded():
        chosen = [choose_logs(data.of_responses(np.array([a])), model_data.space) for a in range(data.responses)]
    models = tuple(
        model if logs is None else Measured(logs) for model, logs in zip(spec.observation, chosen, strict=True)
    )
    return ModelData(model_data.records, replace(spec, observation=ObservationModels(models)))
