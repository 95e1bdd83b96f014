"""Write a result as an Excel workbook, in which text is never a formula."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from datetime import date, datetime
from decimal import Decimal
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._io.results.rows import as_rows

# The limits of a sheet.
_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384
_FIRST_YEAR = 1900
_LARGEST_INTEGER = 10**15  # a cell keeps 15 digits, so a longer identifier must be text
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def write_workbook(result: Any, path: Path) -> None:
    """Write the result's rows on one sheet."""
    table = as_rows(result)
    _check_size(len(table) + 1, table.shape[1])
    write_sheet([list(map(str, table.columns)), *table.itertuples(index=False, name=None)], path)


def write_sheet(rows: Sequence[Sequence[Any]], path: Path) -> None:
    """Write rows of numbers, dates and text."""
    _check_size(len(rows), max(map(len, rows)))
    openpyxl = import_module("openpyxl")  # an optional dependency
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("result")

    def as_cell(value: Any) -> Any:
        value = _cell_value(value)
        if not isinstance(value, str):
            return value
        cell = openpyxl.cell.WriteOnlyCell(sheet, _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", value))
        cell.data_type = "s"  # or else "=1+1" would be a formula, and "#N/A" an error
        cell.quotePrefix = True  # and so it stays when someone edits the cell
        return cell

    for row in rows:
        sheet.append(list(map(as_cell, row)))
    with path.open("wb") as file:
        book.save(file)


def _check_size(rows: int, columns: int) -> None:
    if rows > _MOST_ROWS or columns > _MOST_COLUMNS:
        raise DataError(
            f"The table has {rows:,} rows and {columns:,} columns, and a sheet holds {_MOST_ROWS:,} and "
            f"{_MOST_COLUMNS:,}. Write .csv or .nc."
        )


def _cell_value(value: Any) -> Any:
    """Return a number or a date if a cell can hold it exactly, nothing for a gap, and otherwise text."""
    if isinstance(value, np.datetime64):
        value = pd.Timestamp(value)
    elif isinstance(value, np.generic) and value.dtype.kind in "biuf":
        value = value.item()
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    if isinstance(value, str):
        return value or None
    if pd.isna(value) is True:
        return None
    if isinstance(value, int):
        return value if abs(value) < _LARGEST_INTEGER else str(value)
    if isinstance(value, float | Decimal):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, date):
        has_zone = isinstance(value, datetime) and value.tzinfo is not None
        return value.isoformat() if has_zone or value.year < _FIRST_YEAR else value
    return str(value)
