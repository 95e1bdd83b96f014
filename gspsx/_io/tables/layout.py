"""Find the table among a file's cells: its names, its rows of data, and any rows of limits."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._io.tables.cells import LAYOUT_LINES, WHITESPACE, Cells
from gspsx._io.tables.header import find_start
from gspsx._io.tables.limits import Limits, rows_of_limits, wants_limits
from gspsx._io.tables.options import MISSING, Options
from gspsx._io.tables.totals import without_totals
from gspsx._io.tables.values import is_numeric
from gspsx._labels.names.dates import is_date

_COMMENT = r"#(\s|$|[a-z])"  # leaves out spreadsheet errors such as #DIV/0! and labels such as #12


class TableLayout(NamedTuple):
    """Where a file's table lies."""

    grid: pd.DataFrame  # all the cells, stripped and without empty rows
    header_row: int  # 0 if there is none
    body: pd.DataFrame  # the rows of data, under their names
    positions: dict[str, int]  # of each of those columns in the grid
    limits: Limits


def find_layout(cells: Cells, options: Options) -> TableLayout:
    """Return the table without its titles, units, comments, limits and totals."""
    grid = _without_blanks(cells.grid)
    has_limits = wants_limits(grid, options)
    labelled = rows_of_limits(grid[:LAYOUT_LINES]) if has_limits else []
    others = grid.drop(labelled)
    start = find_start(others, options.header_row)
    first_data_row = others.index[others.index >= start.first_data_row].min()
    limit_rows = [row for row in labelled if start.header_row < row < first_data_row]  # further down, they are data

    names = _header_names(grid, start.header_row, spaced=cells.delimiter == WHITESPACE)
    rows = without_totals(_data_rows(grid.drop(limit_rows).loc[start.first_data_row :], names))
    body, positions = _named_columns(rows, names, start.header_row, cells.delimiter)
    stated = Limits(body, grid.loc[limit_rows] if has_limits else None, positions, options)
    return TableLayout(grid, start.header_row, body, dict(zip(body, positions, strict=True)), stated)


def _without_blanks(cells: pd.DataFrame) -> pd.DataFrame:
    """Strip each cell of spaces, even those of zero width, and drop the empty rows."""
    strip = np.frompyfunc(lambda cell: cell.strip().strip("\u200b\ufeff"), 1, 1)
    cells = pd.DataFrame(strip(cells.to_numpy(dtype=object)), cells.index, dtype=object)
    cells = cells[(cells != "").any(axis=1)]
    if not len(cells):
        raise DataError("It is empty.")
    return cells


def _header_names(cells: pd.DataFrame, header_row: int, spaced: bool) -> list[str]:
    """Return each column's name, or "", without the # that makes a header a comment."""
    if not header_row:
        return [""] * cells.shape[1]
    if header_row not in cells.index:
        raise DataError(f"Row {header_row} is empty, and so is no header.")
    names = list(cells.loc[header_row])
    if names[0].startswith("#") and len(names[0]) > 1:
        names[0] = names[0][1:].strip()
    elif names[0] == "#" and spaced:  # the # took a cell of its own, and pushed the names to the right
        names = [*names[1:], ""]
    return names


def _data_rows(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Drop comments, headers that later pages repeat, and the notes below the table."""
    first_cell = rows.iloc[:, 0]
    comment = first_cell.str.match(_COMMENT).astype(bool) & ~first_cell.str.casefold().isin(MISSING)
    repeated_header = (rows == names).all(axis=1)

    # A note is text alone in the first cell of a wider table. A footnote has only notes below it.
    filled = (rows != "").sum(axis=1)
    alone = (filled == 1) & (filled.max() > 1) & (first_cell != "")
    by_date = sum(map(is_date, names)) > 1
    note = alone & first_cell.where(alone, "").map(lambda cell: _is_note(cell, by_date)).astype(bool)
    footnote = note[::-1].cummin()[::-1]

    rows = rows[~(comment | repeated_header | footnote)]
    if not len(rows):
        raise DataError("It has no rows of data.")
    return rows


def _is_note(cell: str, by_date: bool) -> bool:
    """Return whether a lone cell is a note, and not a time without values or, if dates head the columns, a station."""
    if is_numeric(cell) or is_date(cell):
        return False
    return " " in cell or not by_date


def _named_columns(
    body: pd.DataFrame, names: list[str], header_row: int, delimiter: str | None
) -> tuple[pd.DataFrame, list[int]]:
    """Return the named columns and their positions. Unnamed ones go if they are empty or only number the rows."""
    used = (body != "").any().to_numpy()
    named = np.array([name != "" for name in names])
    has_row_numbers = bool(header_row) and _counts_rows(body.iloc[:, 0])
    one_name_short = used.sum() == named.sum() + 1 and used[named.sum()]
    if has_row_numbers and named[0] and one_name_short:  # R writes no header cell above its row numbers
        names = ["", *names[:-1]]
        named = np.roll(named, 1)
    keep = used | named
    if has_row_numbers and not named[0]:
        keep[0] = False

    if delimiter == WHITESPACE:
        _check_no_gaps(body, _header_width(named) if header_row else int(used.sum()))
    elif header_row:
        _check_no_extra_cells(body, _header_width(named), delimiter)

    names = [" ".join(name.split()) or f"column_{number}" for number, name in enumerate(names, start=1)]
    body = body.set_axis(names, axis=1).loc[:, keep].copy()
    if not body.columns.is_unique:
        repeated = body.columns[body.columns.duplicated()]
        raise DataError(f"Its header, row {header_row}, has {listing(repeated)} twice. Rename one.")
    return body, np.flatnonzero(keep).tolist()


def _counts_rows(column: pd.Series) -> bool:
    """Return whether a column is 0, 1, 2, ... or 1, 2, 3, ..."""
    cells = column.tolist()
    return any(cells == [str(start + row) for row in range(len(cells))] for start in (0, 1))


def _header_width(named: np.ndarray) -> int:
    """Return the number of columns up to the last one with a name."""
    return int(np.flatnonzero(named)[-1]) + 1


def _check_no_extra_cells(body: pd.DataFrame, width: int, delimiter: str | None) -> None:
    too_long = (body.iloc[:, width:] != "").any(axis=1)
    if too_long.any():
        cause = ", perhaps from decimal commas without quotes" if delimiter == "," else ""
        raise DataError(
            f"Row {too_long.idxmax()} has more cells than the header has names{cause}. Mend it, or give delimiter=."
        )


def _check_no_gaps(body: pd.DataFrame, width: int) -> None:
    counts = (body != "").sum(axis=1)
    odd = counts[counts != width]
    if len(odd):
        raise DataError(
            f"Row {odd.index[0]} has {odd.iloc[0]} cells for {width} columns, and white space cannot show which is "
            "which. Write NA in a gap, quote names that have spaces, or give delimiter=."
        )
