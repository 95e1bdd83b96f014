"""The Dask tasks that condition a model on each chunk of realizations.

Independent realizations are conditioned on a chunk at a time. A persistent field or a scale by place ties them, and
so does the prior on the levels of counts. Then all are conditioned on together or, in a stream, each batch of chunks
together with the stream's sample.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.predicting.chunks import Chunks, Parts, coordinates, delayed_chunks, indices
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.predicting.predictor import Predictor
from gspsx._common import tasks
from gspsx._labels.contents import ModelContents, Numerics
from gspsx._labels.data.model_data import ModelData
from gspsx._labels.data.observation.quality import Quality
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.stream import Stream
from gspsx._labels.data.survey import Survey
from gspsx._observation.measured import as_they_stand


def predictor_tasks(
    model: ModelContents, survey: Survey, numerics: Numerics, ready: Predictor | None, realizations: Chunks
) -> dict[tuple, Any]:
    """Return, for each chunk of realizations, the task whose result is its ``Predictor``."""
    import dask

    if ready is not None:
        return {tuple(index.values()): dask.delayed(ready, traverse=False) for index in indices(realizations)}
    are_tied = model.process.ties_realizations or bool(survey.quality.counted)
    if not are_tied or len(indices(realizations)) == 1:
        conditioned = _condition_each(model, survey, numerics, realizations, None)
        return {index: dask.delayed(Predictor)(chunk) for index, chunk in conditioned.items()}

    batches: Chunks = {dim: (sum(lengths),) for dim, lengths in realizations.items()}
    if (stream := survey.stream) is not None:
        batches[stream.dim] = stream.batches(realizations[stream.dim])
    conditioned = _condition_each(model, survey, numerics, batches, stream)
    places = {dim: _places_in_batches(realizations[dim], batches[dim]) for dim in realizations}
    windows = {}
    for index in indices(realizations):
        batch = tuple(places[dim][number][0] for dim, number in index.items())
        window = {dim: places[dim][index[dim]][1] for dim in survey.wide}
        windows[tuple(index.values())] = dask.delayed(_window)(conditioned[batch], window)
    return windows


def _places_in_batches(chunks: tuple[int, ...], batches: tuple[int, ...]) -> list[tuple[int, slice]]:
    """Return the batch that holds each chunk, and the chunk's place in it."""
    starts, batch_starts = np.cumsum([0, *chunks[:-1]]), np.cumsum([0, *batches[:-1]])
    numbers = np.searchsorted(batch_starts, starts, side="right") - 1
    offsets = (starts - batch_starts[numbers]).tolist()
    return [(int(n), slice(at, at + length)) for n, at, length in zip(numbers, offsets, chunks, strict=True)]


def _condition_each(
    model: ModelContents, survey: Survey, numerics: Numerics, pieces: Chunks, stream: Stream | None
) -> dict[tuple, Any]:
    """Return the task that conditions on each piece of the realizations, and after it on any stream's sample."""
    import dask

    variables, whole = _data_variables(survey, model.spec.sphere), len(indices(pieces)) == 1
    data_at = delayed_chunks(variables, {dim: pieces[dim] for dim in survey.wide})
    roles = dask.delayed(survey.holding(xr.Dataset()), traverse=False)
    delayed_model, delayed_numerics = dask.delayed(model, traverse=False), dask.delayed(numerics, traverse=False)
    if _needs_centre(model) and not whole:
        delayed_model = dask.delayed(_centred)(delayed_model, roles, _sites_with_values(survey, variables))
    if stream is not None:
        sample = dask.delayed({name: survey.sample.dataset.variables[name] for name in variables}, traverse=False)
        edges, delayed_stream = np.cumsum([0, *pieces[stream.dim]]).tolist(), dask.delayed(stream, traverse=False)

    conditioned = {}
    for index in indices(pieces):
        parts = data_at(index)
        if stream is not None:
            start, stop = edges[index[stream.dim] : index[stream.dim] + 2]
            parts = dask.delayed(_with_sample)(parts, sample, delayed_stream, start, stop)
        conditioned[tuple(index.values())] = dask.delayed(_condition)(
            delayed_model, roles, parts, delayed_numerics, whole
        )
    return conditioned


def _with_sample(parts: Parts, sample: Mapping[str, xr.Variable], stream: Stream, start: int, stop: int) -> Parts:
    """Return a batch, and after it the realizations of the sample that it does not hold."""
    outside = np.flatnonzero((stream.positions < start) | (stream.positions >= stop))
    joined = dict(parts)
    for name, (dims, values, attrs) in parts.items():
        if stream.dim in dims:
            axis = dims.index(stream.dim)
            joined[name] = dims, np.concatenate([values, sample[name].values.take(outside, axis)], axis), attrs
    return joined


def _data_variables(survey: Survey, sphere: tuple[int, int] | None) -> dict[str, xr.Variable]:
    """Return the variables that have a role, and the dimensions' labels, by which messages name a record."""
    dataset = survey.dataset
    names: list[Hashable] = [*survey.coords, *survey.responses, *survey.covariates, *survey.quality.variables]
    if survey.realization:
        names.append(survey.realization)
    names += [dim for dim in dataset.dims if dim in dataset.indexes and dataset.indexes[dim].nlevels == 1]
    variables = {str(name): dataset.variables[name] for name in names}
    return variables | coordinates(dataset, survey.coords, survey.coords, sphere)


def _needs_centre(model: ModelContents) -> bool:
    """Return whether a model on the sphere depends on east and north, but has no centre at which to take them."""
    spec = model.spec
    anisotropic = any(kernel.anisotropy != "isotropic" for kernel in model.process.total.kernels)
    return spec.sphere is not None and spec.centre is None and (spec.trend == "linear" or anisotropic)


def _sites_with_values(survey: Survey, variables: Mapping[str, xr.Variable]) -> Parts:
    """Return the delayed coordinates, and each response as 1 where any realization has a value and NaN elsewhere."""
    marks = {name: variables[name] for name in survey.coords}
    # In a stream, waiting for every chunk would keep them all in memory, so the sample stands for them.
    values = variables if survey.stream is None else survey.sample.dataset.variables
    for name in survey.responses:
        present = values[name].notnull().any(list(survey.wide))
        marks[name] = present.astype(float).where(present)
    unsplit = delayed_chunks(marks, {})
    return unsplit({})


def _centred(model: ModelContents, roles: Survey, marks: Parts) -> ModelContents:
    """Return the model with the centre of all the data, so that every chunk has the same east and north."""
    survey = replace(roles, dataset=xr.Dataset(marks), covariates=(), realization=None, quality=Quality())
    plain = replace(model.spec, trend="zero", learned=None, observation=as_they_stand(len(model.spec.responses)))
    centre = ModelData(SortedRecords(survey, plain.sphere), plain).space.centre
    return ModelContents(replace(model.spec, centre=centre), model.process)


def _condition(model: ModelContents, roles: Survey, parts: Parts, numerics: Numerics, whole: bool) -> Conditioned:
    """Condition on some realizations, or on the ``whole`` of them. ``roles`` is the survey without its dataset."""
    conditioned = Conditioned(model, roles.holding(xr.Dataset(parts)), numerics, strict=whole)
    conditioned.records.warn_of_codes()
    with nullcontext() if whole else tasks.as_task():
        _ = conditioned.posterior.scale  # computed here, once, and not by the tasks that predict
    return conditioned


def _window(batch: Conditioned, window: dict[Hashable, slice]) -> Predictor:
    with tasks.as_task():
        return Predictor(batch, window)
