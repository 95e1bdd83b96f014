"""Stacks of covariates in GeoTIFF and NetCDF files, which are opened and not read."""

from __future__ import annotations

import os
from collections.abc import Iterable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError
from gspsx._io import formats
from gspsx._io.saved import schema
from gspsx._labels.names.lookup import as_names
from gspsx._labels.targets.stacks import Stack

_SUFFIXES = (".tif", ".tiff", ".vrt", ".nc", ".nc4")  # a word that ends in one of these names a file, and no variable


class Offered(NamedTuple):
    """What ``covariates=`` holds."""

    names: tuple[str, ...]  # of the data's own variables
    stacks: list[Stack]


def is_stack(given: Any) -> bool:
    """Return whether something is a stack, or the path of one."""
    return isinstance(given, Stack | os.PathLike) or (isinstance(given, str) and given.lower().endswith(_SUFFIXES))


def offered_in(covariates: Any) -> Offered:
    """Sort a name, a stack, a path, or a list of any of those, and open the files."""
    listed = _listed(covariates)  # once, since an iterator is then spent
    stacks = [each if isinstance(each, Stack) else open_stack(each) for each in listed if is_stack(each)]
    return Offered(names_in(listed), stacks)


def names_in(covariates: Any) -> tuple[str, ...]:
    """Return the names alone, and open no file."""
    names = [each for each in _listed(covariates) if not is_stack(each)]
    return as_names(names, "covariates") if names else ()


def _listed(covariates: Any) -> list[Any]:
    if isinstance(covariates, pd.DataFrame):
        raise DataError("covariates takes names or stacks of grids. Join a table of them to the data, and name them.")
    if isinstance(covariates, str) or is_stack(covariates) or not isinstance(covariates, Iterable):
        return [] if covariates is None else [covariates]
    return list(covariates)


def open_stack(path: str | os.PathLike) -> xr.Dataset:
    """Return a file's layers, none of whose values is read until it is needed, or kept afterwards."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"Cannot read the stack {path}: there is no such file.")
    try:
        if not formats.is_netcdf(path):
            return _open_raster(path)
        stack = xr.open_dataset(path.resolve(), engine="netcdf4", cache=False)
    except (OSError, RuntimeError) as error:
        raise DataError(f"Cannot read {path}: it is damaged, or is neither GeoTIFF nor NetCDF ({error}).") from error
    if schema.VERSION_ATTRIBUTE in stack.attrs:
        raise DataError(f"{path} is a saved model, where data or targets belong.")
    return stack


def _open_raster(path: Path) -> xr.Dataset:
    try:
        rioxarray = import_module("rioxarray")  # an optional dependency
    except ImportError as error:
        raise DataError(f"Reading {path} needs rioxarray. Install it with: pip install 'gspsx[geo]'") from error
    # As variables, the bands keep their own tags, such as flag_values.
    return rioxarray.open_rasterio(path.resolve(), band_as_variable=True, mask_and_scale=True, cache=False)
