"""Predictions as a Dask graph: one task conditions each chunk of realizations, and one predicts each chunk."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api import targets
from gspsx._api.conditioned import Conditioned, Window
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._kriging.support import Nodes
from gspsx._labels.contents import ModelContents
from gspsx._labels.discover import angle_unit
from gspsx._labels.model_data import ModelData
from gspsx._labels.places import MASK_MARK, Places
from gspsx._labels.quality import Quality
from gspsx._labels.records import SortedRecords
from gspsx._labels.survey import Survey

Chunks = dict[Hashable, tuple[int, ...]]  # the lengths of the chunks along each dimension
Index = Mapping[Hashable, int]  # which chunk, along each dimension


def is_chunked(dataset: xr.Dataset) -> bool:
    """Return whether any variable is a Dask array."""
    return any(variable.chunks is not None for variable in dataset.variables.values())


def predict(
    model: ModelContents,
    survey: Survey,
    choice: AlgebraChoice,
    ready: Conditioned | None,
    places: Places,
    options: dict[str, Any],
) -> tuple[xr.Variable, xr.Variable]:
    """Return lazy means and variances, (realizations..., sites..., response). ``ready`` holds data in memory."""
    average = options["average"]
    realizations = _realization_chunks(model, survey, average)
    sites = _finest_chunks(places.dataset.variables.values(), places.sizes)
    one_chunk = all(len(lengths) == 1 for lengths in realizations.values())
    conditioned = _conditioning_tasks(model, survey, choice, ready, realizations, one_chunk)

    # A task can average the realizations only if it sees them all. Otherwise the graph does so afterwards.
    task_options = {**options, "average": average and one_chunk}
    mean, variance = _predictions(model, survey, places, conditioned, realizations, sites, task_options)
    if average and not one_chunk:
        return _averaged(mean, variance, list(realizations))
    return mean, variance


def _realization_chunks(model: ModelContents, survey: Survey, average: bool) -> Chunks:
    """Return the chunks in which the realizations are predicted: the data's own, where they can be split."""
    chunks: Chunks = {dim: (size,) for dim, size in survey.realizations.items()}
    inseparable = model.spec.shared_trend or (model.process.ties_realizations and average)
    if not inseparable:
        chunks |= _finest_chunks([survey.dataset.variables[name] for name in survey.responses], survey.wide)
    return chunks


def _conditioning_tasks(
    model: ModelContents,
    survey: Survey,
    choice: AlgebraChoice,
    ready: Conditioned | None,
    realizations: Chunks,
    one_chunk: bool,
) -> dict[tuple, Any]:
    """Return, for each chunk of realizations, the task whose result is its ``Conditioned``."""
    import dask

    if ready is not None:
        return {tuple(index.values()): dask.delayed(ready, traverse=False) for index in _indices(realizations)}
    if model.process.ties_realizations and not one_chunk:
        return _condition_together(model, survey, choice, realizations)
    return _condition_separately(model, survey, choice, realizations, one_chunk)


def _predictions(
    model: ModelContents,
    survey: Survey,
    places: Places,
    conditioned: dict[tuple, Any],
    realizations: Chunks,
    sites: Chunks,
    options: dict[str, Any],
) -> tuple[xr.Variable, xr.Variable]:
    """Return the means and variances, with one task for each chunk of realizations at each chunk of targets."""
    import dask
    import dask.array

    variables = _coordinates(places.dataset, places.coords, model.spec.coords, model.spec.sphere)
    variables |= {name: places.aligned(name, survey) for name in places.covariates if name not in variables}
    variables |= places.masks
    targets_at = _delayed_chunks(variables, {**realizations, **sites})
    names, masks = (model.spec.coords, survey.covariates), list(places.masks)
    rules = dask.delayed(places.rules, traverse=False)  # polygons come in a table, which is one chunk

    output_chunks = sites if options["average"] else {**realizations, **sites}
    # The first axis (mean or variance) and the last (response) are never split.
    blocks = np.empty((1, *map(len, output_chunks.values()), 1), dtype=object)
    for index in _indices({**realizations, **sites}):
        sizes = [lengths[index[dim]] for dim, lengths in output_chunks.items()]
        shape = (2, *sizes, len(model.spec.responses))
        data = conditioned[tuple(index[dim] for dim in realizations)]
        chunk = dask.delayed(_places)(targets_at(index), *names, list(sites), masks, rules)
        task = dask.delayed(_predict)(data, chunk, shape, options, alone=blocks.size == 1)
        position = [index[dim] for dim in output_chunks]
        blocks[(0, *position, 0)] = dask.array.from_delayed(task, shape, dtype=float)
    mean_and_variance = dask.array.block(blocks.tolist())
    dims = (*output_chunks, "response")
    return xr.Variable(dims, mean_and_variance[0]), xr.Variable(dims, mean_and_variance[1])


def _averaged(mean: xr.Variable, variance: xr.Variable, dims: list[Hashable]) -> tuple[xr.Variable, xr.Variable]:
    """Return the mean and variance of the average of independent realizations, leaving out those that are NaN."""
    count = mean.notnull().sum(dims)
    count = count.where(count > 0)
    return mean.sum(dims) / count, variance.sum(dims) / count**2


def _condition_separately(
    model: ModelContents, survey: Survey, choice: AlgebraChoice, realizations: Chunks, one_chunk: bool
) -> dict[tuple, Any]:
    """Return the task that conditions on each chunk of realizations."""
    import dask

    variables = _data_variables(survey, model.spec.sphere)
    data_at = _delayed_chunks(variables, {dim: realizations[dim] for dim in survey.wide})
    roles = dask.delayed(replace(survey, dataset=xr.Dataset()), traverse=False)
    delayed_model = dask.delayed(model, traverse=False)
    if _needs_centre(model) and not one_chunk:
        delayed_model = dask.delayed(_centred)(delayed_model, roles, _sites_with_values(survey, variables))
    delayed_choice = dask.delayed(choice, traverse=False)
    return {
        tuple(index.values()): dask.delayed(_condition)(delayed_model, roles, data_at(index), delayed_choice, one_chunk)
        for index in _indices(realizations)
    }


def _coordinates(
    dataset: xr.Dataset, spellings: Sequence[str], names: Sequence[str], sphere: tuple[int, int] | None
) -> dict[str, xr.Variable]:
    """Return the coordinates under ``names``. Angles state their unit, as a chunk has no CRS or heading to tell."""
    variables = {}
    for index, (name, spelling) in enumerate(zip(names, spellings, strict=True)):
        variables[name] = dataset.variables[spelling].to_base_variable()
        if index in (sphere or ()):
            variables[name].attrs = {"units": angle_unit(dataset, spelling)}
    return variables


def _data_variables(survey: Survey, sphere: tuple[int, int] | None) -> dict[str, xr.Variable]:
    """Return the variables that have a role, and the dimensions' labels, by which messages name a record."""
    dataset = survey.dataset
    names: list[Hashable] = [*survey.coords, *survey.responses, *survey.covariates, *survey.quality.variables]
    if survey.realization:
        names.append(survey.realization)
    names += [dim for dim in dataset.dims if dim in dataset.indexes and dataset.indexes[dim].nlevels == 1]
    variables = {str(name): dataset.variables[name] for name in names}
    return variables | _coordinates(dataset, survey.coords, survey.coords, sphere)


def _needs_centre(model: ModelContents) -> bool:
    """Return whether a model on the sphere depends on east and north, but has no centre at which to take them."""
    spec = model.spec
    anisotropic = any(kernel.anisotropy != "isotropic" for kernel in model.process.total.kernels)
    return spec.sphere is not None and spec.centre is None and (spec.trend == "linear" or anisotropic)


def _sites_with_values(survey: Survey, variables: Mapping[str, xr.Variable]) -> dict[str, tuple]:
    """Return the delayed coordinates, and each response as 1 where any realization has a value and NaN elsewhere."""
    marks = {name: variables[name] for name in survey.coords}
    for name in survey.responses:
        present = variables[name].notnull().any(list(survey.wide))
        marks[name] = present.astype(float).where(present)
    unsplit = _delayed_chunks(marks, {})
    return unsplit({})


def _condition_together(
    model: ModelContents, survey: Survey, choice: AlgebraChoice, realizations: Chunks
) -> dict[tuple, Any]:
    """Return the task that cuts each chunk of realizations out of all of them, once they are conditioned on."""
    import dask

    unsplit: Chunks = {dim: (sum(lengths),) for dim, lengths in realizations.items()}
    (everything,) = _condition_separately(model, survey, choice, unsplit, one_chunk=True).values()
    edges = {dim: np.cumsum([0, *realizations[dim]]).tolist() for dim in survey.wide}
    windows = {}
    for index in _indices(realizations):
        window = {dim: slice(edges[dim][index[dim]], edges[dim][index[dim] + 1]) for dim in edges}
        windows[tuple(index.values())] = dask.delayed(_window)(everything, window)
    return windows


def _window(everything: Conditioned, window: dict[Hashable, slice]) -> Conditioned:
    with tasks.as_task():
        return Window(everything, window)


def _finest_chunks(variables: Iterable[xr.Variable], sizes: Mapping[Hashable, int]) -> Chunks:
    """Return the finest chunking that any variable has along each dimension."""
    chunkings = [variable.chunksizes for variable in variables]
    finest: Chunks = {}
    for dim, size in sizes.items():
        candidates = [chunking[dim] for chunking in chunkings if dim in chunking]
        finest[dim] = max([(size,), *candidates], key=len)
    return finest


def _indices(chunks: Chunks) -> list[dict[Hashable, int]]:
    """Return the index of every chunk."""
    ranges = (range(len(lengths)) for lengths in chunks.values())
    return [dict(zip(chunks, numbers, strict=True)) for numbers in itertools.product(*ranges)]


def _delayed_chunks(variables: Mapping[str, xr.Variable], chunks: Chunks) -> Callable[[Index], dict[str, tuple]]:
    """Return a function that gives one chunk of each variable, as (dimensions, delayed array, its units)."""
    delayed, attrs = {}, {}
    for name, variable in variables.items():
        lengths = {dim: chunks.get(dim, -1) for dim in variable.dims}  # -1 leaves a dimension in one piece
        delayed[name] = variable.to_base_variable().chunk(lengths).data.to_delayed()
        attrs[name] = {"units": variable.attrs["units"]} if "units" in variable.attrs else {}

    def chunk_at(index: Index) -> dict[str, tuple]:
        return {
            name: (variable.dims, delayed[name][tuple(index.get(dim, 0) for dim in variable.dims)], attrs[name])
            for name, variable in variables.items()
        }

    return chunk_at


def _centred(model: ModelContents, roles: Survey, marks: dict[str, tuple]) -> ModelContents:
    """Return the model with the centre of all the data, so that every chunk has the same east and north."""
    survey = replace(roles, dataset=xr.Dataset(marks), covariates=(), realization=None, quality=Quality())
    plain = replace(model.spec, trend="zero", powers={})
    centre = ModelData(SortedRecords(survey, plain.sphere), plain).space.centre
    return ModelContents(replace(model.spec, centre=centre), model.process)


def _condition(
    model: ModelContents, roles: Survey, variables: dict[str, tuple], choice: AlgebraChoice, one_chunk: bool
) -> Conditioned:
    """Condition on one chunk of realizations. ``roles`` is the survey without its dataset."""
    conditioned = Conditioned(model, replace(roles, dataset=xr.Dataset(variables)), choice, strict=one_chunk)
    conditioned.records.warn_of_codes()
    with nullcontext() if one_chunk else tasks.as_task():
        _ = conditioned.posterior.scale  # computed here, once, and not by the tasks that predict
    return conditioned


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
    conditioned: Conditioned, places: Places, shape: tuple[int, ...], options: dict[str, Any], alone: bool
) -> Array:
    """Return one chunk's means and variances, stacked. Only a task that runs ``alone`` may start threads."""
    with nullcontext() if alone else tasks.as_task():
        return np.reshape(targets.predict(conditioned, places, **options), shape)
