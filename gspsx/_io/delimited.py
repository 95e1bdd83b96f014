"""Write a result as delimited text, which is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

_FORMULA_SIGNS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these
# Dimensions whose labels each get a column, and how a label is spelled. Thresholds may differ in a late digit.
_LEVEL_FORMATS = {"quantile": "g", "threshold": ".12g"}


def write_delimited(result: xr.Dataset, path: Path, delimiter: str) -> None:
    """Write a row for each target and realization, with a column for each quantile and threshold."""
    table = _as_table(_split_levels(result))
    for name in _text_columns(table):
        table[name] = table[name].map(escape_formula)
    table = table.rename(columns=escape_formula)
    quoting = csv.QUOTE_NONNUMERIC if _needs_quotes(table) else csv.QUOTE_MINIMAL
    table.to_csv(path, sep=delimiter, index=False, quoting=quoting)


def _split_levels(result: xr.Dataset) -> xr.Dataset:
    """Add a variable for each level of the variables that lie along quantiles or thresholds."""
    columns = {}
    for dim, spelling in _LEVEL_FORMATS.items():
        for name, variable in result.data_vars.items():
            if dim in variable.dims:
                for number, level in enumerate(result[dim].values):
                    columns[f"{name}_{level:{spelling}}"] = variable.isel({dim: number}, drop=True)
    return result.assign(columns)


def _as_table(result: xr.Dataset) -> pd.DataFrame:
    """Return what varies over the targets and realizations, with the coordinates in the first columns."""
    result = result.drop_dims([*_LEVEL_FORMATS, "response"], errors="ignore")
    result = result[list(result.data_vars)]  # drops the dimensions that no variable is left on
    scalars = [name for name, coordinate in result.coords.items() if coordinate.ndim == 0]
    table = result.drop_vars(scalars).to_dataframe().reset_index()
    coordinates = [name for name in table.columns if name not in result.data_vars]
    variables = [name for name in table.columns if name in result.data_vars]
    return table[coordinates + variables]


def _text_columns(table: pd.DataFrame) -> list[Any]:
    return [name for name in table.columns if table[name].dtype.kind == "O"]


def _needs_quotes(table: pd.DataFrame) -> bool:
    """Return whether a spreadsheet that splits on another delimiter would start a cell inside some text."""
    texts = [pd.Series(table.columns), *(table[name] for name in _text_columns(table))]
    return any(text.astype(str).str.contains("[;,\t\r]").any() for text in texts)


def escape_formula(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula, by putting an apostrophe before it."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_SIGNS) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value
