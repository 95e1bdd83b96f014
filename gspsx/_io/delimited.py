"""Write a result as delimited text, which is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr


def write_delimited(result: xr.Dataset, path: Path, delimiter: str) -> None:
    """Write a row for each target and realization, with a column for each quantile."""
    for name in [str(name) for name, variable in result.data_vars.items() if "quantile" in variable.dims]:
        result = result.assign(
            {f"{name}_{q:g}": result[name].sel(quantile=q, drop=True) for q in result["quantile"].values}
        )
    result = result.drop_dims(["quantile", "response"], errors="ignore")
    result = result[list(result.data_vars)]
    table = result.drop_vars([name for name, own in result.coords.items() if not own.ndim]).to_dataframe().reset_index()
    table = table[sorted(table.columns, key=lambda name: name in result.data_vars)]
    for name in table.columns:
        if table[name].dtype.kind == "O":
            table[name] = table[name].map(_inert)
    table = table.rename(columns=_inert)
    # Quotes keep a spreadsheet that splits on another delimiter from starting a cell inside the text.
    table.to_csv(path, sep=delimiter, index=False, quoting=_quoting(table))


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
