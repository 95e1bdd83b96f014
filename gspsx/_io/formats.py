"""The command line's files: tables or NetCDF, in and out."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._io.atomic import replacing
from gspsx._io.tables.read import read_table

_DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t"}
FORMATS = (".nc", *_DELIMITERS)


def read(
    path: Path, columns: Sequence[str] | None, labels: Sequence[str], options: dict[str, Any]
) -> xr.Dataset | pd.DataFrame:
    """Return a NetCDF file's dataset, or any other file's table, with the ``labels`` kept as text."""
    with path.open("rb") as file:
        if file.read(4) not in (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05"):
            text = list(dict.fromkeys([*labels, *(options["text"] or ())]))
            return read_table(path, columns=columns, **{**options, "text": text})
    given = [key for key, value in options.items() if value is not None]
    if given:
        raise DataError(f"{listing(given)} only applies to tables, and {path} is NetCDF.")
    try:
        dataset = xr.load_dataset(path.resolve(), engine="netcdf4")
    except (OSError, RuntimeError, ValueError) as error:
        raise DataError(f"Cannot read {path}: it is cut off or damaged ({error}).") from error
    if "gspsx_format_version" in dataset.attrs:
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
    """Write NetCDF, or a table with a row for each target and realization and a column for each quantile."""
    with replacing(path) as draft:
        if path.suffix.lower() == ".nc":
            names = {name: str(name).replace("/", " per ") for name in result.variables if "/" in str(name)}
            result.rename(names).to_netcdf(draft, engine="netcdf4")
            return
        for name in [str(name) for name, variable in result.data_vars.items() if "quantile" in variable.dims]:
            result = result.assign(
                {f"{name}_{q:g}": result[name].sel(quantile=q, drop=True) for q in result["quantile"].values}
            )
        result = result.drop_dims(["quantile", "response"], errors="ignore")
        result = result[list(result.data_vars)]
        table = (
            result.drop_vars([name for name, own in result.coords.items() if not own.ndim]).to_dataframe().reset_index()
        )
        table = table[sorted(table.columns, key=lambda name: name in result.data_vars)]
        for name in table.columns:
            if table[name].dtype.kind == "O":
                table[name] = table[name].map(_inert)
        table = table.rename(columns=_inert)
        # Quotes keep a spreadsheet that splits on another delimiter from starting a cell inside the text.
        table.to_csv(draft, sep=_DELIMITERS[path.suffix.lower()], index=False, quoting=_quoting(table))


def _quoting(table: pd.DataFrame) -> Any:
    texts = [pd.Series(table.columns), *(table[name] for name in table if table[name].dtype.kind == "O")]
    return (
        csv.QUOTE_NONNUMERIC
        if any(text.astype(str).str.contains("[;,\t\r]").any() for text in texts)
        else csv.QUOTE_MINIMAL
    )


def _inert(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    value = value.decode(errors="replace") if isinstance(value, bytes) else value
    formula = isinstance(value, str) and (value.lstrip().startswith(tuple("=+-@")) or value.startswith(("\t", "\r")))
    return f"'{value}" if formula else value
