"""Write a result as delimited text, which is safe to open in a spreadsheet."""

from __future__ import annotations

import csv
from pathlib import Path
from typing import Any

import pandas as pd

from gspsx._io.compression import writing_text
from gspsx._io.results.rows import as_rows

_FORMULA_SIGNS = ("=", "+", "-", "@")  # a spreadsheet runs a cell that starts with one of these


def write_delimited(result: Any, path: Path, delimiter: str) -> None:
    """Write the result's rows in UTF-8."""
    table = as_rows(result).rename(columns=escape_formula)
    texts = [pd.Series(table.columns)]
    for position, dtype in enumerate(table.dtypes):
        if dtype.kind in "OSU":
            cells = pd.Series(list(map(escape_formula, table.iloc[:, position])), table.index, dtype=object)
            table.isetitem(position, cells)
            texts.append(cells)
    # A spreadsheet that splits on another delimiter must not start a cell inside some text.
    needs_quotes = any(text.astype(str).str.contains("[;,\t\r]").any() for text in texts)
    quoting: Any = csv.QUOTE_NONNUMERIC if needs_quotes else csv.QUOTE_MINIMAL
    with writing_text(path) as file:
        table.to_csv(file, sep=delimiter, index=False, quoting=quoting)


def escape_formula(value: Any) -> Any:
    """Keep a spreadsheet from running text as a formula, by putting an apostrophe before it."""
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str) and (value.lstrip().startswith(_FORMULA_SIGNS) or value.startswith(("\t", "\r"))):
        return f"'{value}"
    return value
