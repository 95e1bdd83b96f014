"""Read a table's file in five steps: text, cells, layout, columns, values."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._io.tables.columns.choice import choose_columns
from gspsx._io.tables.columns.dates import names_dates, serials_as_dates
from gspsx._io.tables.columns.gaps import check_gaps
from gspsx._io.tables.columns.limits import Limits
from gspsx._io.tables.columns.values import Column
from gspsx._io.tables.options import BELOW_LIMIT, Options
from gspsx._io.tables.rows.body import Body
from gspsx._io.tables.rows.cells import Cells
from gspsx._io.tables.rows.decoding import read_text
from gspsx._io.tables.rows.layout import find_layout
from gspsx._io.tables.rows.totals import rows_of_totals
from gspsx._io.tables.spelling import Kind
from gspsx._labels.names.dates import DateForm, date_form
from gspsx._labels.names.lookup import CENSORED_SUFFIX
from gspsx._labels.names.roles import Roles
from gspsx._labels.sides import ABOVE, BELOW
from gspsx._labels.written_bounds import remarked_sides, sides_in_remarks

_FLAGGED = re.compile(r"(-?\d+(\.\d+)?|T)[sV]")
_SERIAL_DIGITS = 5  # a larger number is a packed stamp, such as 20210130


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
        If the file has a row of units, ``attrs["units"]`` holds them by column.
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
        return _read_values(body, options)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None


def _read_values(body: Body, options: Options) -> TableFile:
    """Convert the chosen columns, and follow each that holds a bound with its marks if those are wanted."""
    limits = Limits(body.columns, body.places, body.layout.limit_rows, options)
    chosen = choose_columns(list(body.columns), limits.findings, options)
    text = chosen.text
    columns = {
        name: limits.respelled(_without_flags(_with_dates(body, name))) for name in chosen.names if name not in text
    }
    numeric = {name: column for name, column in columns.items() if column.kind == Kind.NUMBER}
    check_gaps(list(numeric.values()), options)
    file_marks = set().union(*(column.proven_marks for column in numeric.values()))
    if not file_marks and body.cells.delimiter != ";":  # semicolons often go with decimal commas, so they leave it open
        file_marks = {"."}
    remarked = _remarked(body, numeric)

    read: list[tuple[str, str, Any]] = []  # each column's source, the suffix to its heading, and its values
    for name in chosen.names:
        if name not in numeric:
            is_dates = name in columns and columns[name].kind == Kind.DATE
            read.append((name, "", columns[name].dates() if is_dates else body.columns[name].text()))
            continue
        values, sides = numeric[name].checked_numbers(file_marks)
        if name in remarked:
            sides = remarked[name] if sides is None else np.where(sides != 0, sides, remarked[name])
        if sides is None or not sides.any():
            read.append((name, "", values))
        elif options.below_limit not in (None, "censored"):
            read.append((name, "", _substituted(values, sides, options.below_limit)))
        elif name + CENSORED_SUFFIX in chosen.names:
            marks = name + CENSORED_SUFFIX
            raise DataError(f"Column {name!r} holds bounds, and {marks!r} is there already. Rename or drop that one.")
        else:
            read += [(name, "", values.astype(float)), (name, CENSORED_SUFFIX, sides)]
    decimal = options.decimal or ("," if file_marks == {","} else ".")
    return TableFile(_as_table(read, body, options), body, [name for name, _, _ in read], decimal, chosen.roles)


def _with_dates(body: Body, name: str) -> Column:
    """Return a column, with a spreadsheet's day numbers spelled as dates if its heading says that they are."""
    column = body.columns[name]
    if not names_dates(name) or (
        column.parsed and (column.kind == Kind.DATE or column.numbers[0] >= 10**_SERIAL_DIGITS)
    ):
        return column
    dates = serials_as_dates(name, column.spellings.tolist(), body.cells.epoch)
    return column.respelled(column.cells.map(lambda cell: dates.get(cell, cell))) if dates else column


def _without_flags(column: Column) -> Column:
    """Return a column of numbers without the letters that NOAA puts after a few of them, and warn of those."""
    if column.parsed or column.kind != Kind.NUMBER:
        return column
    bare = {cell: cell[:-1] for cell in column.spellings if _FLAGGED.fullmatch(cell)}
    if not bare:
        return column
    warn(
        f"Column {column.name!r} holds {listing(bare)}, which were read without their last letter: s for suspect, or V "
        "for variable. To leave them out, list them in missing=.",
        DataWarning,
    )
    return column.respelled(column.cells.replace(bare))


def _remarked(body: Body, numeric: dict[str, Column]) -> dict[Any, Array]:
    """Return the sides that columns of remarks give to the wanted numbers, even if the remarks are not wanted."""
    words = {name: column for name, column in body.columns.items() if column.kind == Kind.WORD}
    remarks = [name for name, column in words.items() if sides_in_remarks(column.spellings) is not None]
    if not remarks:
        return {}
    table = {
        name: column.text() if name in remarks else numeric.get(name, column).numbers
        for name, column in body.columns.items()
        if name in remarks or name in numeric or column.kind == Kind.NUMBER
    }
    return remarked_sides(pd.DataFrame(table), [name for name in numeric if name + CENSORED_SUFFIX not in body.columns])


def _substituted(values: Any, sides: Array, below_limit: str) -> Array:
    """Return the numbers with a substitute for each bound. Except under "missing", ">100" is 100."""
    above = np.nan if below_limit == "missing" else 1.0
    return np.asarray(values, dtype=float) * np.select(
        [sides == BELOW, sides == ABOVE], [BELOW_LIMIT[below_limit], above], 1.0
    )


def _as_table(read: list[tuple[str, str, Any]], body: Body, options: Options) -> pd.DataFrame:
    """Return the columns under their headings, which may have two levels, and with their units."""
    header = body.layout.sections[0].header
    iso = _iso_dates(list(dict.fromkeys(name for name, _, _ in read)), header.row, options)
    headings: list[Any] = []  # two spellings of one date may have become the same heading
    units = {}
    for name, suffix, values in read:
        place = body.places[name]
        if header.upper and header.upper[place]:
            headings.append((header.upper[place], header.names[place] + suffix))
        else:
            heading = iso.get(name, name) + suffix
            headings.append((heading, "") if header.upper else heading)
        if place in body.layout.units and not suffix and values.dtype.kind in "fi":
            units[headings[-1]] = body.layout.units[place]
    table = pd.DataFrame({number: values for number, (_, _, values) in enumerate(read)}, copy=False)
    table.columns = pd.Index(headings)
    if units:
        table.attrs["units"] = units
    return table


def _iso_dates(names: list[str], header_row: int, options: Options) -> dict[str, str]:
    """Return a run of headings such as 31/01/2024 spelled year first, which has only one reading."""
    dates = [name for name in names if date_form(name) == DateForm.LOCAL]
    if len(dates) < 2:
        return {}
    headings = Column("headings", np.full(len(dates), header_row), lambda: pd.Series(dates), options)
    return dict(zip(dates, pd.DatetimeIndex(headings.dates()).astype(str), strict=True))
