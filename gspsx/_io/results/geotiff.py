"""Write a result on a regular grid as a north-up GeoTIFF."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._io.results.names import TRUE_NAME
from gspsx._io.results.plain import as_result
from gspsx._io.results.raster import Raster, find_raster
from gspsx._labels.data.observation.indicators import class_dim, class_numbers, class_responses

_MOST_BANDS = 65_535  # TIFF counts them in 16 bits
_STRIP_BYTES = 32_000_000  # of a lazy result are computed at a time: little memory, and many chunks to run in parallel


def write_geotiff(result: Any, path: Path) -> None:
    """Write a band for each variable and each label of its other dimensions, with NaN as nodata."""
    dataset = _with_class_numbers(as_result(result))
    raster = find_raster(dataset)
    maps = _maps(dataset, raster)
    east, north = raster.east, raster.north
    height, width = len(north.order), len(east.order)
    count = sum(math.prod(variable.shape[:-2]) for variable in maps.values())
    if not 0 < count <= _MOST_BANDS:
        raise DataError(f"The result has {count:,} maps, and a GeoTIFF holds 1 to {_MOST_BANDS:,}. Write .nc or .zarr.")

    rasterio = import_module("rasterio")  # an optional dependency
    west, top = east.first - east.step / 2, north.first + (height - 0.5) * north.step
    dtype = "float32" if all(variable.dtype == np.float32 for variable in maps.values()) else "float64"
    profile = {
        "driver": "GTiff",
        "height": height,
        "width": width,
        "count": count,
        "dtype": dtype,
        "nodata": np.nan,
        "transform": rasterio.Affine(east.step, 0, west, 0, -north.step, top),
        "crs": None if raster.crs is None else rasterio.CRS.from_wkt(raster.crs.to_wkt()),
        "interleave": "band",
        "compress": "deflate",
        "bigtiff": "if_safer",
    }
    with rasterio.Env(GDAL_PAM_ENABLED="NO"):  # or else GDAL may put a second file beside the draft
        with rasterio.open(path, "w", **profile) as file:
            _describe_bands(file, dataset, maps)
            _write_bands(file, maps, raster, dtype)
        if raster.crs is not None:
            with rasterio.open(path) as file:
                if not file.crs:
                    raise DataError(f"A GeoTIFF cannot hold the result's CRS ({raster.crs.name}). Write .nc or .zarr.")


def _with_class_numbers(dataset: xr.Dataset) -> xr.Dataset:
    """Return a result with numbers from 0 in place of classes that are text. The long name is their legend."""
    for name in class_responses(dataset):
        if dataset[name].dtype.kind not in "fiub":
            numbers = class_numbers(dataset, name)
            legend = ", ".join(f"{k} = {label}" for k, label in enumerate(dataset[class_dim(name)].values))
            numbers.attrs = {"long_name": f"{dataset[name].attrs.get('long_name', name)}: {legend}"}
            dataset = dataset.assign({name: numbers})
    return dataset


def _maps(dataset: xr.Dataset, raster: Raster) -> xr.Dataset:
    """Return the numeric variables over the grid, as lazy as they came, with the rows and the columns last."""
    plane = (raster.north.dim, raster.east.dim)
    names = [name for name, variable in dataset.data_vars.items() if set(plane) <= set(variable.dims)]
    if others := [name for name in names if dataset[name].dtype.kind not in "fiub"]:
        warn(f"A GeoTIFF holds only numbers, so it lacks {listing(others)}.", DataWarning)
    return xr.Dataset({name: dataset.variables[name].transpose(..., *plane) for name in names if name not in others})


def _describe_bands(file: Any, dataset: xr.Dataset, maps: xr.Dataset) -> None:
    """Give each map a description such as "zinc_quantile quantile=0.05"."""
    band = 0
    for name, variable in maps.items():
        labels = [_labels(dataset, dim) for dim in variable.dims[:-2]]
        for position in np.ndindex(variable.shape[:-2]):
            band += 1
            words = [along[index] for along, index in zip(labels, position, strict=True)]
            file.set_band_description(band, " ".join([str(name), *words]))
            file.update_tags(band, **{TRUE_NAME: str(name), "long_name": str(variable.attrs.get("long_name", name))})
            if "units" in variable.attrs:
                file.set_band_unit(band, str(variable.attrs["units"]))


def _write_bands(file: Any, maps: xr.Dataset, raster: Raster, dtype: str) -> None:
    """Write the rows from the north and the columns from the west, one strip of all the bands at a time."""
    row_in_file = np.argsort(raster.north.order[::-1])
    for rows in _strips(maps, raster.north.dim, row_in_file):
        strip = maps.isel({raster.north.dim: rows}).compute()
        strip = strip.isel({raster.north.dim: np.argsort(row_in_file[rows]), raster.east.dim: raster.east.order})
        window = (row_in_file[rows].min(), row_in_file[rows].max() + 1), (0, file.width)
        bands = (each.values[position] for each in strip.values() for position in np.ndindex(each.shape[:-2]))
        for band, values in enumerate(bands, start=1):
            file.write(values.astype(dtype), band, window=window)


def _strips(maps: xr.Dataset, dim: Hashable, row_in_file: Array) -> Iterator[slice]:
    """Cut the rows between Dask's chunks. Rows that are out of order, or in memory, are one strip."""
    height = maps.sizes[dim]
    chunkings = [variable.chunksizes[dim] for variable in maps.values() if variable.chunks is not None]
    are_in_order = (np.abs(np.diff(row_in_file)) == 1).all()
    start = 0
    for stop in np.cumsum(chunkings[0] if chunkings and are_in_order else [height]):
        if stop == height or (stop - start) / height * maps.nbytes >= _STRIP_BYTES:
            yield slice(start, stop)
            start = stop


def _labels(dataset: xr.Dataset, dim: Hashable) -> list[str]:
    """Name each position along a dimension: by its own labels, or by the coordinates along it, or by its number."""
    names = [name for name, coordinate in dataset.coords.items() if coordinate.dims == (dim,)]
    if dim in names or not names:
        names = [dim]
    columns = [[f"{name}={label}" for label in pd.Index(dataset[name].to_index()).astype(str)] for name in names]
    return [" ".join(words) for words in zip(*columns, strict=True)]
