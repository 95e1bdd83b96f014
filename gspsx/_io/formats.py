"""The command line's files: tables, NetCDF and polygons in, and a check of the output."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._io.saved import schema
from gspsx._io.tables.read import read_table_file

# GeoJSON, GeoPackage and shapefiles, which geopandas reads.
SHAPE_SUFFIXES = (".geojson", ".json", ".gpkg", ".shp")
_MOST_DEGREES = 360


def is_netcdf(path: Path) -> bool:
    """Return whether a file starts as NetCDF does, whatever its suffix."""
    with path.open("rb") as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_saved(path: Path) -> bool:
    """Return whether a file is a saved model, or else is NetCDF that is too damaged to tell."""
    if not is_netcdf(path):
        return False
    try:
        with xr.open_dataset(path.resolve(), engine="netcdf4", decode_cf=False) as raw:
            return schema.VERSION_ATTRIBUTE in raw.attrs
    except (OSError, RuntimeError, ValueError):
        return True


def read(
    path: Path,
    columns: Sequence[str] | None,
    options: dict[str, Any],
    as_values: Callable[[list[str]], list[str]] | None = None,
) -> xr.Dataset | pd.DataFrame:
    """Return a NetCDF file's dataset, or any other file's table. See ``read_table_file`` for ``as_values``."""
    if not is_netcdf(path):
        return read_table_file(path, columns=columns, with_marks=True, as_values=as_values, **options).values
    given = [key for key, value in options.items() if value is not None]
    if given:
        raise DataError(f"{listing(given)} only applies to tables, and {path} is NetCDF.")
    try:
        dataset = xr.load_dataset(path.resolve(), engine="netcdf4")
    except (OSError, RuntimeError, ValueError) as error:
        raise DataError(f"Cannot read {path}: it is cut off or damaged ({error}).") from error
    if schema.VERSION_ATTRIBUTE in dataset.attrs:
        raise DataError(f"{path} is a saved model, where data or targets belong.")
    return dataset


def read_shapes(path: Path) -> Any:
    """Return the polygons or points of a GeoJSON file, a GeoPackage or a shapefile, as a GeoDataFrame."""
    if path.suffix.lower() not in SHAPE_SUFFIXES:
        raise DataError(f"A file of polygons must end in one of {listing(SHAPE_SUFFIXES)}, and {path} does not.")
    if not path.is_file():
        raise DataError(f"Cannot read {path}: there is no such file.")
    try:
        geopandas = import_module("geopandas")  # an optional dependency
    except ImportError as error:
        raise DataError(f"Reading {path} needs geopandas. Install it with 'pip install geopandas'.") from error
    try:
        shapes = geopandas.read_file(path.resolve())
    except Exception as error:  # each of geopandas's engines has errors of its own
        raise DataError(f"Cannot read {path}: it is damaged, or holds no shapes ({error}).") from error
    if not isinstance(shapes, geopandas.GeoDataFrame) or shapes.empty:
        raise DataError(f"{path} holds no shapes.")
    # GeoJSON that names no CRS is said to be in degrees, even where its numbers show that it cannot be.
    if shapes.crs is not None and shapes.crs.is_geographic and abs(shapes.total_bounds).max() > _MOST_DEGREES:
        shapes = shapes.set_crs(None, allow_override=True)
    return shapes


def check_output(output: Path, inputs: Iterable[Path | None]) -> None:
    """Raise, before any work, if the output cannot be written or is one of the inputs."""
    if output.exists() and any(path is not None and path.exists() and output.samefile(path) for path in inputs):
        raise DataError(f"The output {output} is also an input, and would be overwritten. Choose another name.")
    if not output.resolve().parent.is_dir():
        raise DataError(f"The folder of {output} does not exist.")
    if output.is_dir() and any(path is not None and output.resolve() in path.resolve().parents for path in inputs):
        raise DataError(f"The output {output} holds an input, which would be deleted. Choose another name.")
