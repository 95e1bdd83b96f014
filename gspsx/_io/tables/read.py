"""Read a table's file in five steps: text, cells, layout, columns, values."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._io.tables.columns.choice import choose_columns
from gspsx._io.tables.columns.limits import Limits
from gspsx._io.tables.columns.values import Column
from gspsx._io.tables.convert import Converted, convert, station_facts
from gspsx._io.tables.options import Options
from gspsx._io.tables.rows.body import Body
from gspsx._io.tables.rows.cells import Cells
from gspsx._io.tables.rows.decoding import read_text
from gspsx._io.tables.rows.layout import find_layout
from gspsx._io.tables.rows.totals import rows_of_totals
from gspsx._labels.names.dates import DateForm, date_form
from gspsx._labels.names.roles import Roles


class TableFile(NamedTuple):
    """A file's table, with the cells that it was read from."""

    values: pd.DataFrame
    body: Body
    sources: list[str]  # the body's column for each column of the values; marks of bounds share their response's
    decimal: str
    roles: Roles  # of the columns that were kept as text, or that hold limits

    def written(self, name: str) -> pd.Series:
        """Return a column of the values as text, as the file spells it, with NaN in its gaps."""
        source = self.sources[list(self.values.columns).index(name)]
        return pd.Series(self.body.columns[source].text(), name=name)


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
    missing : list or dict, optional
        Further codes or words for a missing value, or those of each column, as in ``{"WSPD": [99]}``.
        An empty list says that numbers such as -999 are real.
    below_limit : {"censored", "half", "limit", "zero", "missing"}, optional
        What a value such as "<0.5" stands for. ``"censored"`` keeps the 0.5, and adds a column ``r_censored`` after
        the column ``r``, with -1 for "<0.5", 1 for ">100" and otherwise 0. "ND" and the like take their limit from
        the same cell, from a column such as ``r_DL``, which is then left out, or from a row "LOD" under the header.
        A trace of rain, "T", and a "<" in a column of remarks are bounds too, and are ``"censored"`` by default.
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

    Returns
    -------
    pandas.DataFrame
        If the file has a row of units, ``attrs["units"]`` holds them by column. If it has rows such as "Lat" and "Lon"
        under its header, ``attrs["sites"]`` holds those, and :func:`join_sites` makes them the stations' coordinates.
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
        cells = Cells(read_text(Path(path).expanduser(), options), options.decimal)
        body = Body(cells, find_layout(cells, options), options)
        if totals := rows_of_totals(body):
            body = Body(cells, body.layout.without(totals), options)
        body.check_no_short_rows()
        return _table_file(body, options)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None


def _table_file(body: Body, options: Options) -> TableFile:
    """Choose the columns, convert them, and put them under their headings."""
    limits = Limits(body.columns, body.places, body.layout.limit_rows, options)
    chosen = choose_columns(list(body.columns), limits.findings, options)
    columns, decimal = convert(body, chosen, limits, options)
    table = pd.DataFrame(dict(enumerate(column.values for column in columns)), copy=False)
    table.columns = pd.Index(_headings(columns, body, options))

    units = {}
    for heading, column in zip(table.columns, columns, strict=True):
        unit = body.layout.units.get(body.places[column.source])
        if unit is not None and column.is_measured:
            units[heading] = unit
    if units:
        table.attrs["units"] = units
    if body.layout.fact_rows:
        table.attrs["sites"] = station_facts(body, decimal)
    return TableFile(table, body, [column.source for column in columns], decimal, chosen.roles)


def _headings(columns: list[Converted], body: Body, options: Options) -> list[Any]:
    """Return each column's heading, which is a pair if the header has two levels."""
    header = body.layout.sections[0].header
    iso = _iso_dates(list(dict.fromkeys(column.source for column in columns)), header.row, options)
    headings: list[Any] = []
    for source, suffix, _ in columns:
        name, place = iso.get(source, source) + suffix, body.places[source]
        if not header.upper:
            headings.append(name)
        elif header.upper[place]:
            headings.append((header.upper[place], header.names[place] + suffix))
        else:
            headings.append((name, ""))
    return headings


def _iso_dates(names: list[str], header_row: int, options: Options) -> dict[str, str]:
    """Return a run of headings such as 31/01/2024 spelled year first, which has only one reading."""
    dates = [name for name in names if date_form(name) == DateForm.LOCAL]
    if len(dates) < 2:
        return {}
    headings = Column("headings", np.full(len(dates), header_row), lambda: pd.Series(dates), options)
    return dict(zip(dates, pd.DatetimeIndex(headings.dates()).astype(str), strict=True))
