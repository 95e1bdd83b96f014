"""Find the table among a file's cells."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._io.tables import limits, serials
from gspsx._io.tables.cells import LAYOUT_LINES, WHITESPACE, read_cells
from gspsx._io.tables.header import Start, find_start
from gspsx._io.tables.totals import without_totals
from gspsx._io.tables.values import BELOW_LIMIT, MISSING, Column, Rules, is_date, is_numeric
from gspsx._labels.names.lookup import CENSORED_SUFFIX, as_names, match
from gspsx._labels.stations.columns import names_identifiers
from gspsx._labels.stations.times import ISO_DATE

_COMMENT = r"#(\s|$|[a-z])"  # leaves out spreadsheet errors such as #DIV/0! and labels such as #12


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


class _Body(NamedTuple):
    """The rows of data under their names, and which of the file's columns those are."""

    cells: pd.DataFrame
    columns: list[int]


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


def read_table_file(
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
    identifiers_as_text: bool = False,
    with_marks: bool = False,
    as_values: Callable[[list[str]], list[str]] | None = None,
) -> TableFile:
    """Read as :func:`read_table` does, and keep the cells.

    ``identifiers_as_text`` finds them by their names. ``with_marks`` adds any ``r_censored`` to the ``columns``.
    ``as_values`` picks from the headings those to convert, and the other columns stay text.
    """
    if decimal not in (None, ".", ",") or (below_limit is not None and below_limit not in BELOW_LIMIT):
        raise DataError(f"decimal must be '.' or ',', and below_limit one of {listing(BELOW_LIMIT)}.")
    rules = Rules(decimal, _as_codes(missing), dayfirst, below_limit)
    try:
        cells, delimiter, epoch = read_cells(Path(path).expanduser(), delimiter, encoding, sheet, decimal)
        cells = _without_blanks(cells)
        has_limits = limits.apply_to(cells, rules)
        layout, limit_rows = _start_and_limit_rows(cells, header_row, has_limits)
        body, positions = _body(cells.drop(limit_rows.index), layout, delimiter)
        stated = limits.Limits(body, rules)
        if has_limits:
            stated.find(limit_rows, positions)

        kept_as_text = _find_columns(body, text, "text") if text else []
        if columns is None:
            wanted = [name for name in body if name not in stated.columns or name in kept_as_text]
        else:
            wanted = _wanted_columns(body, columns, with_marks, rules)
        if as_values is not None:
            converted = as_values(wanted)
            kept_as_text += [name for name in wanted if name not in converted]
        if identifiers_as_text:
            kept_as_text += [name for name in wanted if names_identifiers(name)]
        for name in wanted:
            if name not in kept_as_text and serials.names_dates(name):
                body[name] = serials.with_dates(body[name], rules, epoch)
                if delimiter is None:  # a copy of the cells as text would not say from which day they count
                    cells.loc[body.index, positions[body.columns.get_loc(name)]] = body[name]
        read = []
        for name in wanted:
            as_written = rules.below_limit is None or name in kept_as_text
            read.append(Column(name, body[name] if as_written else stated.respelled(name), rules, body[name]))
        marks = _decimal_marks([column for column in read if column.name not in kept_as_text], delimiter)
        values = {c.name: c.text() if c.name in kept_as_text else c.convert(marks) for c in read}
        table = pd.DataFrame(values).set_axis(_with_iso_dates(wanted, layout.header_row, rules), axis=1)
        width = max(positions) + 1
        positions = [positions[body.columns.get_loc(name)] for name in wanted]
        if below_limit == "censored":
            table, positions = _with_marks(table, positions, read, kept_as_text)
        mark = decimal or ("," if marks == {","} else ".")
        return TableFile(table, cells, list(body.index), positions, width, layout.header_row, delimiter, mark)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None


def _start_and_limit_rows(cells: pd.DataFrame, header_row: int | None, has_limits: bool) -> tuple[Start, pd.DataFrame]:
    """Return where the table starts, and the rows of limits between its header and its data."""
    labelled = limits.rows_of_limits(cells[:LAYOUT_LINES]) if has_limits else []
    others = cells.drop(labelled)
    start = find_start(others, header_row)
    first_data_row = others.index[others.index >= start.first_data_row].min()
    return start, cells.loc[[row for row in labelled if start.header_row < row < first_data_row]]


def _wanted_columns(body: pd.DataFrame, columns: Sequence[str], with_marks: bool, rules: Rules) -> list[str]:
    """Return the header's spelling of the columns to read. Marks that the reader will make need not be there."""
    names = list(as_names(columns, "columns"))
    if rules.below_limit == "censored":
        made = {name + CENSORED_SUFFIX for name in names} - set(body)
        names = [name for name in names if name not in made]
    wanted = _find_columns(body, names, "columns")
    if with_marks:
        wanted += [name + CENSORED_SUFFIX for name in wanted if name + CENSORED_SUFFIX in body]
    return list(dict.fromkeys(wanted))


def _with_marks(
    table: pd.DataFrame, positions: list[int], read: list[Column], text: list[str]
) -> tuple[pd.DataFrame, list[int]]:
    """Return the table with ``r_censored`` after each column ``r`` that holds a bound, and its columns' positions."""
    values, result = {}, []
    for name, position, column in zip(table, positions, read, strict=True):
        values[name] = table[name]
        result.append(position)
        if column.name in text or not (sides := column.sides()).any():
            continue
        marks = name + CENSORED_SUFFIX
        if marks in table:
            raise DataError(f"Column {name!r} holds bounds, and {marks!r} is there already. Rename or drop that one.")
        values[marks] = np.where(table[name].isna(), 0, sides)
        result.append(position)
    return pd.DataFrame(values), result


def _as_codes(missing: Any) -> tuple[Any, ...] | None:
    """Return ``missing``, which may be one code or a collection of them, as a tuple."""
    if missing is None:
        return None
    if np.ndim(missing) == 0 and not isinstance(missing, set):
        return (missing,)
    return tuple(missing)


def _find_columns(body: pd.DataFrame, names: Sequence[str], keyword: str) -> list[str]:
    """Return the header's spelling of each name that the user gave."""
    spellings = []
    for name in as_names(names, keyword):
        matches = match(name, body.columns)
        if len(matches) != 1:
            how_many = "more than one" if matches else "no"
            raise DataError(f"It has {how_many} column {name!r} among {listing(body.columns, 30)}.")
        spellings.append(matches[0])
    return spellings


def _decimal_marks(columns: list[Column], delimiter: str | None) -> set[str]:
    """Return the decimal marks that the file suggests, which a column follows if it does not prove its own."""
    file_marks: set[str] = set()
    for column in columns:
        file_marks |= column.proven_marks
    if not file_marks and delimiter != ";":  # semicolons often go with decimal commas, so they leave it open
        file_marks = {"."}
    return file_marks


def _with_iso_dates(names: list[str], header_row: int, rules: Rules) -> list[str]:
    """Return the names, with a run of dates such as 31/01/2024 spelled year first, which has only one reading."""
    dates = [name for name in names if is_date(name) and not ISO_DATE.fullmatch(name)]
    if len(dates) < 2:
        return names
    headings = Column("headings", pd.Series(dates, index=[header_row] * len(dates), dtype=object), rules)
    iso = dict(zip(dates, pd.DatetimeIndex(headings.convert(set())).astype(str), strict=True))
    return [iso.get(name, name) for name in names]


def _body(cells: pd.DataFrame, layout: Start, delimiter: str | None) -> _Body:
    """Return the rows of data, under their names."""
    names = _header_names(cells, layout.header_row, spaced=delimiter == WHITESPACE)
    body = without_totals(_data_rows(cells.loc[layout.first_data_row :], names))
    return _named_columns(body, names, layout.header_row, delimiter)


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


def _named_columns(body: pd.DataFrame, names: list[str], header_row: int, delimiter: str | None) -> _Body:
    """Put the names on the columns. Drop the unnamed ones that are empty or only number the rows."""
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
    return _Body(body, np.flatnonzero(keep).tolist())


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
