"""The way in: from a user's table or dataset to the arrays that a fit takes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from gspsx._common.options import flag
from gspsx._covariance.parameters import RangeLimits
from gspsx._labels.cf.agreement import warn_of_mixed_lengths
from gspsx._labels.cf.discover import find_sphere
from gspsx._labels.convert import Labelled, find
from gspsx._labels.data.basis import as_trend, covariates_of
from gspsx._labels.data.coordinate_units import CoordinateUnits, units_of
from gspsx._labels.data.covariates import LearnedTrend
from gspsx._labels.data.declarations import Declarations
from gspsx._labels.data.limits import WithinLimits
from gspsx._labels.data.model_data import ModelData, Specification
from gspsx._labels.data.observing import as_transforms
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.survey import Survey
from gspsx._likelihood.boxcox import estimate_power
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
    **quality: Any,
) -> tuple[Survey, ModelData]:
    """Settle the roles, the geography and the transforms. The survey stays as lazy as it came.

    With ``sampled``, the arrays hold only a sample of large chunked data. With ``unit_free``, the points do not
    depend on the coordinates' units.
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
        models = limited.applied(models, loaded.dataset, records.responses())
    spec = Specification(
        survey.coords,
        survey.responses,
        ObservationModels(tuple(models)),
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
    return ModelData(records, replace(model_data.spec, observation=ObservationModels(tuple(models))))
