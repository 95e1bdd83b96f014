"""Predictions as a Dask graph: one task conditions each chunk of realizations, and one predicts each chunk."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from contextlib import nullcontext
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.predicting import targets
from gspsx._api.predicting.chunks import Chunks, coordinates, delayed_chunks, finest_chunks, indices
from gspsx._api.predicting.lazy_conditioning import predictor_tasks
from gspsx._api.predicting.predictor import Predictor
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._kriging.support import Nodes
from gspsx._labels.contents import ModelContents, Numerics
from gspsx._labels.data.survey import Survey
from gspsx._labels.targets.places import MASK_MARK, Places


def predict(
    model: ModelContents,
    survey: Survey,
    numerics: Numerics,
    ready: Predictor | None,
    places: Places,
    options: dict[str, Any],
) -> tuple[xr.Variable, xr.Variable]:
    """Return lazy means and variances, (realizations..., sites..., response). ``ready`` holds data in memory."""
    average = options["average"]
    realizations = _realization_chunks(model, survey, average)
    sites = finest_chunks(places.dataset.variables.values(), places.sizes)
    predictors = predictor_tasks(model, survey, numerics, ready, realizations)
    predictions = partial(_predictions, model, survey, places, predictors, realizations, sites)
    if not average or len(predictors) == 1:
        return predictions(options)

    # No task sees all the realizations, so the graph averages them, leaving out those that are NaN.
    dims = list(realizations)
    mean, variance = predictions({**options, "average": False})
    count = mean.notnull().sum(dims)
    count = count.where(count > 0)
    if model.process.persistent is None:
        return mean.sum(dims) / count, variance.sum(dims) / count**2
    # What a persistent field adds to the errors is taken to be the same in every realization, and does not average out.
    _, own = predictions({**options, "average": False, "persistent_error": False})
    return mean.sum(dims) / count, own.sum(dims) / count**2 + (variance - own).sum(dims) / count


def _realization_chunks(model: ModelContents, survey: Survey, average: bool) -> Chunks:
    """Return the chunks in which the realizations are predicted: the data's own, where they can be split."""
    chunks: Chunks = {dim: (size,) for dim, size in survey.realizations.items()}
    inseparable = model.spec.shared_trend or (model.process.ties_realizations and average and survey.stream is None)
    if not inseparable:
        chunks |= finest_chunks([survey.dataset.variables[name] for name in survey.responses], survey.wide)
    return chunks


def _predictions(
    model: ModelContents,
    survey: Survey,
    places: Places,
    predictors: dict[tuple, Any],
    realizations: Chunks,
    sites: Chunks,
    options: dict[str, Any],
) -> tuple[xr.Variable, xr.Variable]:
    """Return the means and variances, with one task for each chunk of realizations at each chunk of targets."""
    import dask
    import dask.array

    variables = coordinates(places.dataset, places.coords, model.spec.coords, model.spec.sphere)
    variables |= {name: places.aligned(name, survey) for name in places.covariates if name not in variables}
    variables |= places.masks
    targets_at = delayed_chunks(variables, {**realizations, **sites})
    names, masks = (model.spec.coords, model.spec.covariates), list(places.masks)
    rules = dask.delayed(places.rules, traverse=False)  # polygons come in a table, which is one chunk

    output_chunks = sites if options["average"] else {**realizations, **sites}
    # The first axis (mean or variance) and the last (response) are never split.
    blocks = np.empty((1, *map(len, output_chunks.values()), 1), dtype=object)
    for index in indices({**realizations, **sites}):
        sizes = [lengths[index[dim]] for dim, lengths in output_chunks.items()]
        shape = (2, *sizes, len(model.spec.responses))
        predictor = predictors[tuple(index[dim] for dim in realizations)]
        chunk = dask.delayed(_places)(targets_at(index), *names, list(sites), masks, rules)
        task = dask.delayed(_predict)(predictor, chunk, shape, options, alone=blocks.size == 1)
        position = [index[dim] for dim in output_chunks]
        blocks[(0, *position, 0)] = dask.array.from_delayed(task, shape, dtype=float)
    mean_and_variance = dask.array.block(blocks.tolist())
    dims = (*output_chunks, "response")
    return xr.Variable(dims, mean_and_variance[0]), xr.Variable(dims, mean_and_variance[1])


def _places(
    variables: dict[str, tuple],
    coords: Sequence[str],
    covariates: Sequence[str],
    dims: list[Hashable],
    masks: list[str],
    rules: list[Nodes] | None,
) -> Places:
    """Return one chunk of the targets."""
    dataset = xr.Dataset(variables)
    for name in masks:  # a chunk comes without its attributes
        dataset.variables[name].attrs[MASK_MARK] = 1
    places = Places(dataset, coords, covariates, axes=[None] * len(coords))  # they have been matched already
    places.sizes = {dim: places.sizes[dim] for dim in dims}
    places.rules = rules
    return places


def _predict(
    predictor: Predictor, places: Places, shape: tuple[int, ...], options: dict[str, Any], alone: bool
) -> Array:
    """Return one chunk's means and variances, stacked. Only a task that runs ``alone`` may start threads."""
    with nullcontext() if alone else tasks.as_task():
        return np.reshape(targets.predict(predictor, places, **options), shape)
