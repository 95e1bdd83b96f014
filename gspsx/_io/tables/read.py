"""Read a table's file in four steps: cells, layout, columns, values."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._io.tables import serials
from gspsx._io.tables.cells import Cells, read_cells
from gspsx._io.tables.columns import Chosen, choose_columns
from gspsx._io.tables.layout import TableLayout, find_layout
from gspsx._io.tables.options import Options
from gspsx._io.tables.values import Column
from gspsx._labels.names.dates import DateForm, date_form
from gspsx._labels.names.lookup import CENSORED_SUFFIX
from gspsx._labels.names.roles import Roles


class TableFile(NamedTuple):
    """A file's table, with the cells that it was read from."""

    values: pd.DataFrame
    cells: pd.DataFrame  # as text, by the row that a user sees, with any titles and notes
    rows: list[int]  # of the cells, for each row of the values
    columns: list[int]  # of the cells, for each column of the values; marks of bounds share their response's
    width: int  # the number of the cells' columns that the table spans
    header_row: int  # 0 if there is none
    delimiter: str | None  # none in a workbook
    decimal: str
    roles: Roles  # of the columns that were kept as text, or that hold limits

    def written(self, name: str) -> pd.Series:
        """Return a column of the values as text, as the file spells it, with NaN in its gaps."""
        position = self.columns[list(self.values.columns).index(name)]
        cells = self.cells.loc[self.rows, position].set_axis(self.values.index).rename(name)
        return cells.mask(self.values[name].isna())


def read_table(
    path: str | os.PathLike,
    *,
    columns: Sequence[str] | None = None,
    text: Sequence[str] | None = None,
    missing: Any = None,
    below_limit: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read CSV, TSV, whitespace-separated text, GeoEAS/GSLIB or xlsx, as people save them.

    The encoding, the delimiter, the header and the spelling of numbers, dates and missing values are detected.
    The file may be compressed. A last row of totals is left out with a ``DataWarning``, and a spreadsheet's day numbers
    under a heading such as "date" become dates.
    A cell with two readings is a ``DataError`` that names its column, its row and the option that settles it.

    Parameters
    ----------
    columns : list of str, optional
        Read only these, so that no other column can raise a question.
    text : list of str, optional
        Columns to keep as text, such as identifiers and numbered classes.
    missing : list, optional
        Further codes or words for a missing value. An empty list says that numbers such as -999 are real.
    below_limit : {"censored", "half", "limit", "zero", "missing"}, optional
        What a value such as "<0.5" stands for. ``"censored"`` keeps the 0.5, and adds a column ``r_censored`` after
        the column ``r``, with -1 for "<0.5", 1 for ">100" and otherwise 0. "ND" and the like take their limit from
        the same cell, from a column such as ``r_DL``, which is then left out, or from a row "LOD" under the header.
    decimal : {".", ","}, optional
    dayfirst : bool, optional
        Whether 01/02/2024 is in February.
    delimiter : str, optional
        One character; " " is any white space.
    encoding : str, optional
        Without a byte-order mark: UTF-8 if the file is valid as that, and otherwise Windows-1252.
    header_row : int, optional
        The row that holds the names, counted from 1 as an editor does; 0 if there is none.
    sheet : str or int, optional
        A workbook's sheet, by name or by position from 0.
    """
    return read_table_file(
        path,
        columns=columns,
        text=text,
        missing=missing,
        below_limit=below_limit,
        decimal=decimal,
        dayfirst=dayfirst,
        delimiter=delimiter,
        encoding=encoding,
        header_row=header_row,
        sheet=sheet,
    ).values


def read_table_file(path: str | os.PathLike, **given: Any) -> TableFile:
    """Read as :func:`read_table` does, and keep the cells. The keywords are those of :class:`Options`."""
    options = Options(**given)
    try:
        cells = read_cells(Path(path).expanduser(), options)
        layout = find_layout(cells, options)
        chosen = choose_columns(layout, options)
        return _read_values(cells, layout, chosen, options)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None


def _read_values(cells: Cells, layout: TableLayout, chosen: Chosen, options: Options) -> TableFile:
    """Convert the chosen columns, and follow each that holds a bound with its marks if those are wanted."""
    text = chosen.text
    converted = {name: _column(name, cells, layout, options) for name in chosen.names if name not in text}
    decimal_marks = _decimal_marks(list(converted.values()), cells.delimiter)
    headings = _with_iso_dates(chosen.names, layout.header_row, options)

    values: list[tuple[str, Any]] = []  # two spellings of one date may have become the same heading
    positions: list[int] = []
    for name, heading in zip(chosen.names, headings, strict=True):
        if name in text:
            read = {heading: Column(name, layout.body[name], options).text()}
        else:
            read = {heading: converted[name].convert(decimal_marks)}
            if options.below_limit == "censored":
                read |= _marks_of_bounds(converted[name], read[heading], heading, headings)
        values += read.items()
        positions += [layout.positions[name]] * len(read)

    names, arrays = zip(*values, strict=True)
    return TableFile(
        values=pd.DataFrame(dict(enumerate(arrays))).set_axis(list(names), axis=1),
        cells=layout.grid,
        rows=list(layout.body.index),
        columns=positions,
        width=max(layout.positions.values()) + 1,
        header_row=layout.header_row,
        delimiter=cells.delimiter,
        decimal=options.decimal or ("," if decimal_marks == {","} else "."),
        roles=chosen.roles,
    )


def _column(name: str, cells: Cells, layout: TableLayout, options: Options) -> Column:
    """Return a column to convert, with a spreadsheet's day numbers spelled as dates and non-detects as "<0.5"."""
    written = layout.body[name]
    if serials.names_dates(name):
        written = serials.with_dates(written, options, cells.epoch)
        if cells.delimiter is None:  # a copy of a workbook's cells as text would not say from which day they count
            layout.grid.loc[written.index, layout.positions[name]] = written
    respelled = written if options.below_limit is None else layout.limits.respelled(name, written)
    return Column(name, respelled, options, written)


def _marks_of_bounds(column: Column, values: Any, heading: str, headings: list[str]) -> dict[str, Any]:
    """Return ``r_censored`` for a column ``r`` that holds a bound, and otherwise nothing."""
    sides, name = column.sides(), heading + CENSORED_SUFFIX
    if not sides.any():
        return {}
    if name in headings:
        raise DataError(f"Column {heading!r} holds bounds, and {name!r} is there already. Rename or drop that one.")
    return {name: np.where(pd.isna(values), 0, sides)}


def _decimal_marks(columns: list[Column], delimiter: str | None) -> set[str]:
    """Return the decimal marks that the file suggests, which a column follows if it does not prove its own."""
    file_marks: set[str] = set()
    for column in columns:
        file_marks |= column.proven_marks
    if not file_marks and delimiter != ";":  # semicolons often go with decimal commas, so they leave it open
        file_marks = {"."}
    return file_marks


def _with_iso_dates(names: list[str], header_row: int, options: Options) -> list[str]:
    """Return the names, with a run of dates such as 31/01/2024 spelled year first, which has only one reading."""
    dates = [name for name in names if date_form(name) == DateForm.LOCAL]
    if len(dates) < 2:
        return names
    headings = Column("headings", pd.Series(dates, index=[header_row] * len(dates), dtype=object), options)
    iso = dict(zip(dates, pd.DatetimeIndex(headings.convert(set())).astype(str), strict=True))
    return [iso.get(name, name) for name in names]
