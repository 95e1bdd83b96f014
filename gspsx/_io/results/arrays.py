"""Write a result as a NetCDF file or a Zarr store."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from gspsx._io.netcdf import store_netcdf
from gspsx._io.results.names import NETCDF, ZARR
from gspsx._io.results.plain import storable

_ZARR_FORMAT = 2  # the one that GDAL, R and every release of zarr read, and in which text has a specification
_ZARR_MARKS = (".zgroup", ".zarray", "zarr.json")  # a store's folder holds one of these


def write_netcdf(result: Any, path: Path) -> None:
    """Write a NetCDF-4 file."""
    dataset = storable(result, NETCDF)
    for name, labels in dataset.variables.items():
        # An axis must be numbers in CF. Text that is stored as characters is a label there, and an index in xarray.
        if labels.dims == (name,) and labels.size and isinstance(labels.values[0], str):
            labels.encoding["dtype"] = "S1"
    store_netcdf(dataset, path)


def write_zarr(result: Any, path: Path) -> None:
    """Write a Zarr store into an empty folder."""
    dataset = storable(result, ZARR)
    for variable in dataset.variables.values():
        if variable.chunks is not None:  # Zarr's chunks are all of one size
            variable.data = variable.data.rechunk([max(*sizes, 1) for sizes in variable.chunks])
    dataset.to_zarr(path, mode="w-", zarr_format=_ZARR_FORMAT, consolidated=True)


def check_replaceable(path: Path) -> None:
    """Raise if something is there that is neither a Zarr store nor an empty folder."""
    if not path.exists():
        return
    if path.is_dir() and (any((path / mark).is_file() for mark in _ZARR_MARKS) or not any(path.iterdir())):
        return
    raise FileExistsError(f"Cannot write {path}: it exists and is not a Zarr store. Choose another name.")
