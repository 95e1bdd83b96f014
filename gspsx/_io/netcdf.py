"""Store a dataset as NetCDF under any Dask scheduler, without loading it whole."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate, pairwise, product
from pathlib import Path
from typing import Any, NamedTuple

import xarray as xr

# Lazy values are computed this much at a time: little beside a machine's memory, and many chunks to run in parallel.
_BATCH_BYTES = 32_000_000


class _Chunk(NamedTuple):
    """A lazy part of a variable, and its place in the file."""

    progress: float  # the share of its variable's chunks that come before it
    task: Any
    target: Any
    region: tuple[slice, ...]
    nbytes: int


def store_netcdf(dataset: xr.Dataset, path: Path, encoding: dict[Any, Any] | None = None) -> None:
    """Write a dataset that NetCDF can hold as it is, and close the file.

    ``to_netcdf`` lets the workers write. But its lock cannot be sent to a pool of processes, a cluster may not see this
    machine's disk, and after a failure a worker may still hold the file. So the workers only compute.
    """
    if all(variable.chunks is None for variable in dataset.variables.values()):
        dataset.to_netcdf(path, engine="netcdf4", encoding=encoding)
        return
    import netCDF4  # slow to load

    writer = _ChunkWriter()
    # A store that opened the file itself would take a lock that belongs to the scheduler.
    store = xr.backends.NetCDF4DataStore(netCDF4.Dataset(path, "w"), mode="w")
    try:
        dataset.dump_to_store(store, writer=writer, encoding=encoding)
        writer.finish()
    finally:
        store.close()


class _ChunkWriter:
    """Takes each variable's encoded values from xarray, and writes the lazy ones in batches."""

    def __init__(self) -> None:
        self.chunks: list[_Chunk] = []

    def add(self, source: Any, target: Any) -> None:
        """Write values that are in memory, or note the chunks of lazy ones."""
        if not hasattr(source, "dask"):
            target[...] = source
            return
        tasks = source.to_delayed(optimize_graph=False).ravel()  # as they are, so that variables still share tasks
        for number, (task, region) in enumerate(zip(tasks, _regions(source.chunks), strict=True)):
            self.chunks.append(_Chunk(number / len(tasks), task, target, region, source.nbytes // len(tasks)))

    def finish(self) -> None:
        """Compute the chunks with the scheduler in force, and write them from this thread."""
        from dask import compute

        for batch in self._batches():
            for chunk, values in zip(batch, compute(*(chunk.task for chunk in batch)), strict=True):
                chunk.target[chunk.region or ...] = values

    def _batches(self) -> Iterator[list[_Chunk]]:
        """Go through all the variables in step, because one task gives a chunk of a mean and of its error."""
        batch: list[_Chunk] = []
        nbytes = 0
        for chunk in sorted(self.chunks, key=lambda chunk: chunk.progress):
            if nbytes >= _BATCH_BYTES and chunk.progress > batch[-1].progress:
                yield batch
                batch, nbytes = [], 0
            batch.append(chunk)
            nbytes += chunk.nbytes
        yield batch


def _regions(chunks: tuple[tuple[int, ...], ...]) -> Iterator[tuple[slice, ...]]:
    """Return the place of each chunk of an array, with the last dimension changing fastest."""
    edges = [accumulate(sizes, initial=0) for sizes in chunks]
    return product(*([slice(start, stop) for start, stop in pairwise(along)] for along in edges))
