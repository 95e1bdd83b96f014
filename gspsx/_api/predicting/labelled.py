"""A field's predictions, error covariances and draws, with their labels. ``Field`` documents the options."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.predicting import lazy
from gspsx._api.predicting import targets as at_targets
from gspsx._api.predicting.chunks import is_chunked
from gspsx._api.predicting.request import Request
from gspsx._common import memory
from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.options import count, flag
from gspsx._common.progress import showing
from gspsx._common.typing import Array, Seed
from gspsx._kriging.support import box_nodes
from gspsx._labels.cf.metadata import credited, truthful
from gspsx._labels.contents import FieldContents
from gspsx._labels.data.model_data import Specification
from gspsx._labels.targets.outputs import (
    Distribution,
    as_quantiles,
    as_thresholds,
    attributes,
    output_variables,
)
from gspsx._labels.targets.places import Places, shaped


def predict(
    field: FieldContents,
    request: Request,
    quantiles: Any,
    thresholds: Any,
    filter_nugget: bool,
    average: bool,
    support: Any,
    progress: bool | None,
) -> xr.Dataset:
    """Return every response's distribution at the targets, lazily if they or the data are lazy."""
    levels, limits, spec = as_quantiles(quantiles), as_thresholds(thresholds), field.model.spec
    places, survey, sizes = request.places, request.survey, request.sizes
    options = _options(field, places, filter_nugget, average, support)
    asked = {dim: values for dim, values in (("quantile", levels), ("threshold", limits)) if values is not None}
    lengths: dict[Hashable, int] = {dim: len(values) for dim, values in asked.items()}
    places.check_apart(lengths)
    if clash := set(asked) & set(sizes):
        raise DataError(f"The data's realizations lie along {listing(clash)}, which the result needs. Rename it.")
    simulate = not spec.observation.is_linear and (average or support is not None or places.rules is not None)
    simulated = {}
    if not simulate and (is_chunked(places.dataset) or is_chunked(survey.dataset)):
        ready = None if is_chunked(survey.dataset) else request.predictor()
        mean, variance = lazy.predict(field.model, survey, field.numerics, ready, places, options)
    else:
        _require_memory(spec, sizes, copies=5 + 2 * sum(lengths.values()))
        predictor = request.predictor()
        with showing(progress):
            moments = at_targets.predict(predictor, places, **options)
            if simulate:
                simulated = at_targets.transformed_means(predictor, places, sizes, levels, limits, **options)
        mean, variance = (shaped(array, {**sizes, "response": len(spec.responses)}) for array in moments)
    by_name = {
        name: simulated.get(name)
        or Distribution.of_normal(mean[..., a], variance[..., a], spec.observation[a], levels, limits)
        for a, name in enumerate(spec.responses)
    }
    labels = xr.Coordinates() if average else survey.realization_coords()
    result = places.assemble(output_variables(field.survey.quantities, by_name), labels.assign(asked), request.kept)
    return credited(result, field.survey.dataset)


def error_covariance(
    field: FieldContents, request: Request, filter_nugget: bool, average: bool, support: Any
) -> xr.DataArray:
    """Return the covariance between the responses' errors at each target."""
    spec = field.model.spec
    names = list(spec.responses)
    places, sizes = request.places, request.sizes
    options = _options(field, places, filter_nugget, average, support)
    square: dict[Hashable, int] = {"response": len(names), "response_2": len(names)}
    places.check_apart(square)
    _require_memory(spec, sizes, copies=2 + 2 * len(names))
    covariance = at_targets.predict(request.predictor(), places, joint=True, **options).spread
    labels = xr.Coordinates() if average else request.survey.realization_coords()
    variable = shaped(covariance, {**sizes, **square}, {"long_name": "covariance of the prediction errors"})
    labels = labels.assign(response=names, response_2=names)
    result = places.assemble({"error_covariance": variable}, labels, request.kept)
    return truthful(result["error_covariance"])  # an array cannot hold its coordinates' bounds


def sample(
    field: FieldContents, request: Request, size: int, filter_nugget: bool, progress: bool | None, rng: Seed
) -> xr.Dataset:
    """Return conditional simulations."""
    size, spec = count(size, "size"), field.model.spec
    places, survey, sizes, predictor, kept = request
    places.check_apart({"sample": size})
    labels = survey.realization_coords().to_dataset()
    if "sample" in sizes:
        if "sample" in labels.dims:
            labels = labels.rename(sample="realization")
        sizes = {"realization" if dim == "sample" else dim: length for dim, length in sizes.items()}
        kept = {"realization" if dim == "sample" else dim: positions for dim, positions in kept.items()}
    sizes = {"sample": size, **sizes}
    _require_memory(spec, sizes, copies=4)
    nugget = not flag(filter_nugget, "filter_nugget")
    with showing(progress):
        draws = at_targets.sample(predictor(), places, size, np.random.default_rng(rng), nugget)
    variables = {
        name: shaped(draws[..., a], sizes, attributes(field.survey.quantities, name, "simulated {}"))
        for a, name in enumerate(spec.responses)
    }
    result = places.assemble(variables, labels.coords.assign(sample=np.arange(size)), kept)
    return credited(result, field.survey.dataset)


def _options(field: FieldContents, places: Places, filter_nugget: bool, average: bool, support: Any) -> dict[str, Any]:
    """Return the checked options as keywords for ``Predictor.predict``."""
    if support is not None and places.rules is not None:
        raise ModelError("A polygon is its own support. Leave support= out, or give points.")
    box = None
    if support is not None:
        sides = _sides(support, field.model.spec.coords)
        box = box_nodes(field.model.process.total, sides, field.numerics.quadrature)
    return {
        "nugget": not flag(filter_nugget, "filter_nugget"),
        "average": flag(average, "average"),
        "support": box,
    }


def _require_memory(spec: Specification, sizes: Mapping[Hashable, int], copies: int) -> None:
    """Raise unless ``copies`` arrays for each response, and four more, fit in memory at these sizes."""
    memory.require(
        math.prod(sizes.values()) * float(len(spec.responses) * copies + 4),
        f"A result of shape {tuple(sizes.values())}",
        "Ask for less at a time, or predict on chunked targets, which is lazy: targets.chunk(...).",
    )


def _sides(support: Any, coords: Sequence[str]) -> Array:
    """Return the side of the averaging box along each coordinate."""
    if isinstance(support, Mapping):
        if not set(support) <= set(coords):
            raise ModelError(f"support names {listing(support)}, but the coordinates are {listing(coords)}.")
        support = [support.get(name, 0.0) for name in coords]
    try:
        sides = np.array(support, dtype=float)
    except (TypeError, ValueError):
        sides = np.full((), np.nan)
    right_shape = sides.shape in ((), (len(coords),))
    are_lengths = (np.isfinite(sides) & (sides >= 0)).all()
    if not (right_shape and are_lengths and sides.any()):
        raise ModelError(f"support must be a positive length, or one for each of {listing(coords)}, not {support!r}.")
    return np.broadcast_to(sides, len(coords))
