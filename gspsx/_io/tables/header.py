"""Find where a table starts among a file's cells: below any titles, its header and its units."""

from __future__ import annotations

import re
from numbers import Integral
from typing import NamedTuple

import pandas as pd

from gspsx._common.errors import DataError
from gspsx._io.tables.cells import LAYOUT_LINES
from gspsx._io.tables.non_detects import is_non_detect
from gspsx._io.tables.options import MISSING
from gspsx._io.tables.values import is_numeric
from gspsx._labels.names.dates import is_date
from gspsx._labels.names.vocabulary import proposes

# A cell in a row of units: anything in brackets, or the likes of km, ppm, %, degC and mg/kg.
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|[kcm]?m|ft|pp[mbt]|%|-|deg\w*|°\w?|[a-zµμ]{1,4}/[a-z]{1,3}\d?|units?")
_FULL_ROW_SHARE = 0.6  # of a usual row's cells; a title or a note above the table has fewer


class Start(NamedTuple):
    """Where the table starts, in rows counted from 1."""

    header_row: int  # 0 if there is none
    first_data_row: int


def find_start(cells: pd.DataFrame, header_row: int | None) -> Start:
    """Return where the table starts, as the user says or else as it looks."""
    if header_row is None:
        return _evident_start(cells[:LAYOUT_LINES])
    if not (isinstance(header_row, Integral) and header_row >= 0):
        raise DataError(f"header_row must be a row's number, or 0, not {header_row!r}.")
    return Start(header_row, header_row + 1)


def _evident_start(cells: pd.DataFrame) -> Start:
    """Find the header and the first row of data.

    The header is the last full row of words, where numbers belong, before the numbers start. A row of units
    below it is skipped.
    """
    numeric = cells.map(is_numeric)
    missing = cells.map(lambda cell: cell.casefold() in MISSING)
    filled = (cells != "").sum(axis=1)
    # A row of "ND" is no header. But in the first row of several cells, Nd is neodymium.
    non_detect = cells.map(is_non_detect)
    non_detect.loc[: (filled > 1).idxmax()] = False
    words = ~numeric & ~missing & ~non_detect

    # The lower half is taken to be past any titles, so it shows what the data look like.
    lower_half = slice(len(cells) // 2, None)
    numeric_columns = (numeric.sum() > 0) & (numeric[lower_half].sum() >= words[lower_half].sum())
    least_filled = max(_FULL_ROW_SHARE * filled[lower_half].median(), min(2, filled.max()))
    full_rows = cells.index[filled >= least_filled]
    if not numeric_columns.any():
        return Start(header_row=full_rows[0], first_data_row=full_rows[0] + 1)

    values = numeric | non_detect
    candidates = _rows_of_words(full_rows, words.loc[:, numeric_columns], values.loc[:, numeric_columns])
    if not candidates and _has_numbers_as_names(cells.loc[full_rows[0] :]):
        candidates = [full_rows[0]]
    if not candidates:
        return Start(header_row=0, first_data_row=full_rows[0])
    if len(candidates) > 1 and _holds_units(cells.loc[candidates[-1]]):
        candidates.pop()
    header_row = candidates[-1]

    rows_below = cells.index[cells.index > header_row]
    if len(rows_below) and _holds_units(cells.loc[rows_below[0]]):
        return Start(header_row, first_data_row=rows_below[0] + 1)
    return Start(header_row, first_data_row=header_row + 1)


def _has_numbers_as_names(cells: pd.DataFrame) -> bool:
    """Return whether the first row is a header although stations' numbers, or years, stand above the values."""
    first_row = list(cells.iloc[0])
    numbers = [cell for cell in first_row if is_numeric(cell)]
    if not numbers or len(set(numbers)) < len(numbers) or not all(map(str.isdigit, numbers)):
        return False
    if any(map(is_date, first_row)) or len(cells) < 2:
        return False
    corner, below_corner = first_row[0], cells.iloc[1, 0]
    if corner == "":  # as pandas writes an index without a name
        return below_corner != "" and not is_numeric(below_corner)
    if is_date(below_corner):
        return corner.casefold() not in MISSING
    return corner != below_corner and proposes(corner, "name")


def _rows_of_words(rows: pd.Index, words: pd.DataFrame, numeric: pd.DataFrame) -> list[int]:
    """Return the rows that hold words, up to the one where the numbers start."""
    candidates: list[int] = []
    for row in rows:
        word_count = words.loc[row].sum()
        number_count = numeric.loc[row].sum()
        if number_count and not word_count:
            break
        if candidates and number_count > word_count:  # only the first candidate may be mostly numbers
            break
        if word_count:
            candidates.append(row)
    return candidates


def _holds_units(row: pd.Series) -> bool:
    """Return whether a row has no numbers or dates, and units in most of its filled cells."""
    filled = [cell for cell in row if cell]
    units = [cell for cell in filled if _UNIT.fullmatch(cell)]
    return not any(is_numeric(cell) or is_date(cell) for cell in filled) and len(units) > len(filled) / 2
