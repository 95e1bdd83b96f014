"""Write a result in the format that a path's suffix names."""

from __future__ import annotations

import os
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._io.atomic import replacing, replacing_folder
from gspsx._io.compression import suffixes_of
from gspsx._io.results.arrays import check_replaceable, write_netcdf, write_zarr
from gspsx._io.results.delimited import write_delimited
from gspsx._io.results.geotiff import write_geotiff
from gspsx._io.results.workbook import write_workbook


class Format(NamedTuple):
    """How to write one kind of file."""

    write: Callable[[Any, Path], None]
    is_table: bool = False
    is_text: bool = False  # and so may be compressed
    is_folder: bool = False
    package: str | None = None  # an optional one that it needs
    extra: str | None = None  # of gspsx, which installs that


class MissingPackageError(DataError, ImportError):
    """A format needs an optional package."""


_GEOTIFF = Format(write_geotiff, package="rasterio", extra="geo")
_TAB_SEPARATED = Format(partial(write_delimited, delimiter="\t"), is_table=True, is_text=True)
FORMATS = {
    ".nc": Format(write_netcdf),
    ".zarr": Format(write_zarr, is_folder=True, package="zarr", extra="dask"),
    ".tif": _GEOTIFF,
    ".tiff": _GEOTIFF,
    ".csv": Format(partial(write_delimited, delimiter=","), is_table=True, is_text=True),
    ".tsv": _TAB_SEPARATED,
    ".txt": _TAB_SEPARATED,
    ".xlsx": Format(write_workbook, is_table=True, package="openpyxl", extra="excel"),
}


def write(result: xr.Dataset | xr.DataArray | pd.DataFrame, path: str | os.PathLike) -> None:
    """Write predictions, samples, filled data or a table, in the format that the path's suffix names.

    The file appears whole or not at all. A name that NetCDF or Zarr refuses, such as ``nitrate (mg/L)``, is respelled,
    and the true one is kept in the attribute ``original_name``. Those two formats follow CF-1.9, and gain a line of
    ``history``.

    Parameters
    ----------
    result : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        It is not changed. Lazy values stream to NetCDF and Zarr under any Dask scheduler.
    path : str or path
        Ends in ``.nc``, ``.zarr``, ``.tif``, ``.tiff``, ``.csv``, ``.tsv``, ``.txt`` or ``.xlsx``. A GeoTIFF needs
        a regular grid, and has a band for each variable and each label of its other dimensions. A table has a row for
        each target and realization, and a column for each quantile and threshold. Text is compressed if ``.gz``,
        ``.bz2`` or ``.xz`` follows its suffix.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "map.nc")
    ...     write(xr.Dataset({"nitrate (mg/L)": ("x", [1.0, 2.0])}), path)
    ...     xr.load_dataset(path)["nitrate_(mg_per_L)"].original_name
    'nitrate (mg/L)'
    """
    if not isinstance(result, xr.Dataset | xr.DataArray | pd.DataFrame):
        advice = " Use its own save method." if hasattr(result, "save") else ""
        raise DataError(
            f"The result must be a Dataset, a DataArray or a DataFrame, not {type(result).__name__}.{advice}"
        )
    chosen = format_for(path)
    with replacing_folder(path) if chosen.is_folder else replacing(path) as draft:
        chosen.write(result, draft)


def format_for(path: str | os.PathLike) -> Format:
    """Return the format of a path, or raise if it cannot be written there."""
    suffix, compression = suffixes_of(path)
    if suffix not in FORMATS:
        raise DataError(f"The output must end in one of {listing(FORMATS)}, and {path} does not.")
    chosen = FORMATS[suffix]
    if compression and not chosen.is_text:
        raise DataError(f"Only text, such as .csv, can be compressed. Leave {compression} off {path}.")
    if chosen.package is not None:
        try:
            import_module(chosen.package)
        except ImportError as error:
            raise MissingPackageError(
                f"Writing {suffix} needs {chosen.package}. Install it with: pip install 'gspsx[{chosen.extra}]'"
            ) from error
    if chosen.is_folder:
        check_replaceable(Path(path).expanduser())
    return chosen
