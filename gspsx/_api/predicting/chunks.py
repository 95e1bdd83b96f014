"""Variables as Dask's delayed chunks, which carry no labels and no attributes but their units."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence

import xarray as xr

from gspsx._labels.cf.discover import angle_unit

Chunks = dict[Hashable, tuple[int, ...]]  # the lengths of the chunks along each dimension
Index = Mapping[Hashable, int]  # which chunk, along each dimension
Parts = dict[str, tuple]  # by name: the dimensions, the values and the attributes of a chunk of each variable


def is_chunked(dataset: xr.Dataset) -> bool:
    """Return whether any variable is a Dask array."""
    return any(variable.chunks is not None for variable in dataset.variables.values())


def finest_chunks(variables: Iterable[xr.Variable], sizes: Mapping[Hashable, int]) -> Chunks:
    """Return the finest chunking that any variable has along each dimension."""
    chunkings = [variable.chunksizes for variable in variables]
    finest: Chunks = {}
    for dim, size in sizes.items():
        candidates = [chunking[dim] for chunking in chunkings if dim in chunking]
        finest[dim] = max([(size,), *candidates], key=len)
    return finest


def indices(chunks: Chunks) -> list[dict[Hashable, int]]:
    """Return the index of every chunk."""
    ranges = (range(len(lengths)) for lengths in chunks.values())
    return [dict(zip(chunks, numbers, strict=True)) for numbers in itertools.product(*ranges)]


def delayed_chunks(variables: Mapping[str, xr.Variable], chunks: Chunks) -> Callable[[Index], Parts]:
    """Return a function that gives one chunk of each variable."""
    delayed, attrs = {}, {}
    for name, variable in variables.items():
        lengths = {dim: chunks.get(dim, -1) for dim in variable.dims}  # -1 leaves a dimension in one piece
        delayed[name] = variable.to_base_variable().chunk(lengths).data.to_delayed()
        attrs[name] = {"units": variable.attrs["units"]} if "units" in variable.attrs else {}

    def chunk_at(index: Index) -> Parts:
        return {
            name: (variable.dims, delayed[name][tuple(index.get(dim, 0) for dim in variable.dims)], attrs[name])
            for name, variable in variables.items()
        }

    return chunk_at


def coordinates(
    dataset: xr.Dataset, spellings: Sequence[str], names: Sequence[str], sphere: tuple[int, int] | None
) -> dict[str, xr.Variable]:
    """Return the coordinates under ``names``. Angles state their unit, as a chunk has no CRS or heading to tell."""
    variables = {}
    for index, (name, spelling) in enumerate(zip(names, spellings, strict=True)):
        variables[name] = dataset.variables[spelling].to_base_variable()
        if index in (sphere or ()):
            variables[name].attrs = {"units": angle_unit(dataset, spelling)}
    return variables
