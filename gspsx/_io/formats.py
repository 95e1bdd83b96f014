"""The command line's files: tables or NetCDF, in and out."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._io.atomic import replacing
from gspsx._io.delimited import write_delimited
from gspsx._io.saved import schema
from gspsx._io.tables.read import read_table


def _write_netcdf(result: xr.Dataset, path: Path) -> None:
    names = {name: str(name).replace("/", " per ") for name in result.variables if "/" in str(name)}
    result.rename(names).to_netcdf(path, engine="netcdf4")


# The formats in which results can be written, by suffix.
WRITERS: dict[str, Callable[[xr.Dataset, Path], None]] = {
    ".nc": _write_netcdf,
    ".csv": partial(write_delimited, delimiter=","),
    ".tsv": partial(write_delimited, delimiter="\t"),
    ".txt": partial(write_delimited, delimiter="\t"),
}


def is_netcdf(path: Path) -> bool:
    """Return whether a file starts as NetCDF does, whatever its suffix."""
    with path.open("rb") as file:
        return file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def read(
    path: Path, columns: Sequence[str] | None, labels: Sequence[str], options: dict[str, Any]
) -> xr.Dataset | pd.DataFrame:
    """Return a NetCDF file's dataset, or any other file's table, with the ``labels`` kept as text."""
    if not is_netcdf(path):
        text = list(dict.fromkeys([*labels, *(options["text"] or ())]))
        return read_table(path, columns=columns, **{**options, "text": text})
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


def check_output(output: Path, inputs: Iterable[Path | None], formats: Iterable[str] | None = None) -> None:
    """Raise, before any work, if the output cannot be written or is one of the inputs."""
    if output.exists() and any(path is not None and path.exists() and output.samefile(path) for path in inputs):
        raise DataError(f"The output {output} is also an input, and would be overwritten. Choose another name.")
    if not output.resolve().parent.is_dir():
        raise DataError(f"The folder of {output} does not exist.")
    if formats is not None and output.suffix.lower() not in formats:
        raise DataError(f"The output must end in one of {listing(formats)}.")


def write(result: xr.Dataset, path: Path) -> None:
    """Write a result in the format of the path's suffix. The file appears whole or not at all."""
    with replacing(path) as draft:
        WRITERS[path.suffix.lower()](result, draft)
