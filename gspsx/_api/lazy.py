"""Predictions as a Dask graph: one task conditions each chunk of realizations, and one predicts each chunk."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api.conditioned import Conditioned, Window
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._labels.contents import ModelContents
from gspsx._labels.model_data import ModelData
from gspsx._labels.places import Places
from gspsx._labels.records import SortedRecords
from gspsx._labels.survey import Survey

Chunks = dict[Hashable, tuple[int, ...]]
Index = Mapping[Hashable, int]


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
    import dask
    import dask.array

    # What ties the realizations together has them conditioned on at once. Unless it is a shared trend, or their
    # mean is wanted, they can then be predicted a chunk at a time.
    tied = model.process.ties_realizations
    split = {} if model.spec.shared_trend or (tied and options["average"]) else survey.wide
    layers: Chunks = {dim: (size,) for dim, size in survey.realizations.items()}
    layers |= _chunks([survey.dataset.variables[name] for name in survey.responses], split)
    sites = _chunks(places.dataset.variables.values(), places.sizes)
    whole = all(len(chunks) == 1 for chunks in layers.values())
    average = options["average"]
    options = {**options, "average": average and whole}

    if ready is not None:
        conditioned = {tuple(index.values()): dask.delayed(ready, traverse=False) for index in _indices(layers)}
    elif tied and not whole:
        conditioned = _windows(model, survey, choice, layers)
    else:
        conditioned = _conditioned(model, survey, choice, layers, whole)
    variables = {
        name: places.dataset.variables[own] for name, own in zip(model.spec.coords, places.coords, strict=True)
    }
    variables |= {name: places.aligned(name, survey) for name in places.covariates}
    targets_at = _blocks(variables, {**layers, **sites})

    chunks = {**({} if options["average"] else layers), **sites}
    grid = np.empty((1, *map(len, chunks.values()), 1), dtype=object)
    for index in _indices({**layers, **sites}):
        sizes = {dim: own[index[dim]] for dim, own in chunks.items()}
        shape = (2, *sizes.values(), len(model.spec.responses))
        own = conditioned[tuple(index[dim] for dim in layers)]
        block = dask.delayed(_predict)(own, targets_at(index), list(sites), shape, options, alone=grid.size == 1)
        grid[(0, *(index[dim] for dim in chunks), 0)] = dask.array.from_delayed(block, shape, dtype=float)
    both = dask.array.block(grid.tolist())
    mean, variance = (xr.Variable((*chunks, "response"), both[i]) for i in range(2))
    if average and not whole:
        count = mean.notnull().sum(list(layers))
        count = count.where(count > 0)
        mean, variance = mean.sum(list(layers)) / count, variance.sum(list(layers)) / count**2
    return mean, variance


def _conditioned(
    model: ModelContents, survey: Survey, choice: AlgebraChoice, layers: Chunks, whole: bool
) -> dict[tuple, Any]:
    """Return the task that conditions on each chunk of realizations."""
    import dask

    dataset = survey.dataset
    plain = [dim for dim in dataset.dims if dim in dataset.indexes and dataset.indexes[dim].nlevels == 1]
    names = [
        *survey.coords,
        *survey.responses,
        *survey.covariates,
        *filter(None, [survey.realization]),
        *plain,
    ]
    variables = {str(name): dataset.variables[name] for name in names}
    data_at = _blocks(variables, {dim: layers[dim] for dim in survey.wide})
    roles = dask.delayed(replace(survey, dataset=xr.Dataset()), traverse=False)
    own = dask.delayed(model, traverse=False)
    oriented = model.spec.trend == "linear" or any(k.anisotropy != "isotropic" for k in model.process.total.kernels)
    if model.spec.sphere is not None and model.spec.centre is None and oriented and not whole:
        present = {name: variables[name].notnull().any(list(survey.wide)) for name in survey.responses}
        marks = {name: mask.astype(float).where(mask) for name, mask in present.items()}
        own = dask.delayed(_centred)(own, roles, _blocks({**{n: variables[n] for n in survey.coords}, **marks}, {})({}))
    way = dask.delayed(choice, traverse=False)
    return {
        tuple(index.values()): dask.delayed(_condition)(own, roles, data_at(index), way, whole)
        for index in _indices(layers)
    }


def _windows(model: ModelContents, survey: Survey, choice: AlgebraChoice, layers: Chunks) -> dict[tuple, Any]:
    """Return the task that cuts each chunk of realizations out of all of them, once they are conditioned on."""
    import dask

    (everything,) = _conditioned(
        model, survey, choice, {dim: (sum(own),) for dim, own in layers.items()}, True
    ).values()
    edges = {dim: np.cumsum([0, *layers[dim]]).tolist() for dim in survey.wide}
    windows = {}
    for index in _indices(layers):
        window = {dim: slice(own[index[dim]], own[index[dim] + 1]) for dim, own in edges.items()}
        windows[tuple(index.values())] = dask.delayed(_window)(everything, window)
    return windows


def _window(everything: Conditioned, window: dict[Hashable, slice]) -> Conditioned:
    with tasks.as_task():
        return Window(everything, window)


def _chunks(variables: Iterable[xr.Variable], sizes: Mapping[Hashable, int]) -> Chunks:
    """Return the finest chunking that any variable has along each dimension."""
    found = [variable.chunksizes for variable in variables]
    return {dim: max([(size,), *(own[dim] for own in found if dim in own)], key=len) for dim, size in sizes.items()}


def _indices(chunks: Chunks) -> list[dict[Hashable, int]]:
    ranges = (range(len(own)) for own in chunks.values())
    return [dict(zip(chunks, numbers, strict=True)) for numbers in itertools.product(*ranges)]


def _blocks(variables: Mapping[str, xr.Variable], chunks: Chunks) -> Callable[[Index], dict[str, tuple]]:
    """Return the map from a chunk's index to the delayed makings of its dataset."""
    delayed = {
        name: variable.to_base_variable().chunk({dim: chunks.get(dim, -1) for dim in variable.dims}).data.to_delayed()
        for name, variable in variables.items()
    }
    return lambda index: {
        name: (variable.dims, delayed[name][tuple(index.get(dim, 0) for dim in variable.dims)])
        for name, variable in variables.items()
    }


def _centred(model: ModelContents, roles: Survey, marks: dict[str, tuple]) -> ModelContents:
    """Return the model with the centre of all the data, so that every chunk has the same east and north."""
    survey = replace(roles, dataset=xr.Dataset(marks), covariates=(), realization=None)
    plain = replace(model.spec, trend="zero", powers={})
    centre = ModelData(SortedRecords(survey, plain.sphere), plain).space.centre
    return ModelContents(replace(model.spec, centre=centre), model.process)


def _condition(
    model: ModelContents, roles: Survey, variables: dict[str, tuple], choice: AlgebraChoice, whole: bool
) -> Conditioned:
    conditioned = Conditioned(model, replace(roles, dataset=xr.Dataset(variables)), choice, strict=whole)
    conditioned.records.warn_of_codes()
    with nullcontext() if whole else tasks.as_task():
        _ = conditioned.posterior.scale
    return conditioned


def _predict(
    conditioned: Conditioned,
    variables: dict[str, tuple],
    dims: list[Hashable],
    shape: tuple[int, ...],
    options: dict[str, Any],
    alone: bool,
) -> Array:
    spec = conditioned.spec
    places = Places(xr.Dataset(variables), spec.coords, conditioned.survey.covariates)
    places.sizes = {dim: places.sizes[dim] for dim in dims}
    with nullcontext() if alone else tasks.as_task():
        return np.reshape(conditioned.predict(places, **options), shape)
