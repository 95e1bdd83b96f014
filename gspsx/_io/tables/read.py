"""Find the table among a file's cells."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._io.tables.cells import LAYOUT_LINES, WHITESPACE, read_cells
from gspsx._io.tables.values import BELOW_LIMIT, MISSING, Column, Rules, is_date, is_numeric
from gspsx._labels.convert import as_names, match
from gspsx._labels.station_columns import names_identifiers
from gspsx._labels.station_times import ISO_DATE

# A cell in a row of units: anything in brackets, or the likes of km, ppm, %, degC and mg/kg.
_UNIT = re.compile(r"(?i)[(\[].*[)\]]|[kcm]?m|ft|pp[mbt]|%|-|deg\w*|°\w?|[a-zµμ]{1,4}/[a-z]{1,3}\d?|units?")
_COMMENT = r"#(\s|$|[a-z])"  # leaves out spreadsheet errors such as #DIV/0! and labels such as #12
_FULL_ROW_SHARE = 0.6  # of a usual row's cells; a title or a note above the table has fewer


class _Layout(NamedTuple):
    """Where the table starts, in rows counted from 1."""

    header_row: int  # 0 if there is none
    first_data_row: int


class TableFile(NamedTuple):
    """A file's table, with the cells that it was read from."""

    values: pd.DataFrame
    cells: pd.DataFrame  # as text, by the row that a user sees, with any titles and notes
    rows: list[int]  # of the cells, for each row of the values
    columns: list[int]  # of the cells, for each column of the values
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
    A cell with two readings is a ``DataError`` that names its column, its row and the option that settles it.

    Parameters
    ----------
    columns : list of str, optional
        Read only these, so that no other column can raise a question.
    text : list of str, optional
        Columns to keep as text, such as identifiers and numbered classes.
    missing : list, optional
        Further codes or words for a missing value. An empty list says that numbers such as -999 are real.
    below_limit : {"half", "limit", "zero", "missing"}, optional
        What a value such as "<0.5" stands for.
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
) -> TableFile:
    """Read as :func:`read_table` does, and keep the cells. ``identifiers_as_text`` finds them by their names."""
    if decimal not in (None, ".", ",") or (below_limit is not None and below_limit not in BELOW_LIMIT):
        raise DataError(f"decimal must be '.' or ',', and below_limit one of {listing(BELOW_LIMIT)}.")
    rules = Rules(decimal, _as_codes(missing), dayfirst, below_limit)
    try:
        cells, delimiter = read_cells(Path(path).expanduser(), delimiter, encoding, sheet)
        cells = _without_blanks(cells)
        layout = _layout(cells, header_row)
        body, positions = _body(cells, layout, spaced=delimiter == WHITESPACE)
        wanted = list(body) if columns is None else _find_columns(body, columns, "columns")
        kept_as_text = _find_columns(body, text, "text") if text else []
        if identifiers_as_text:
            kept_as_text += [name for name in wanted if names_identifiers(name)]
        read = [Column(name, body[name], rules) for name in wanted]
        marks = _decimal_marks([column for column in read if column.name not in kept_as_text], delimiter)
        values = {c.name: c.text() if c.name in kept_as_text else c.convert(marks) for c in read}
        table = pd.DataFrame(values).set_axis(_with_iso_dates(wanted, layout.header_row, rules), axis=1)
        positions = [positions[body.columns.get_loc(name)] for name in wanted]
        mark = decimal or ("," if marks == {","} else ".")
        return TableFile(table, cells, list(body.index), positions, layout.header_row, delimiter, mark)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None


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


def _layout(cells: pd.DataFrame, header_row: int | None) -> _Layout:
    """Return where the table starts, as the user says or else as it looks."""
    if header_row is None:
        return _find_layout(cells[:LAYOUT_LINES])
    if not (isinstance(header_row, Integral) and header_row >= 0):
        raise DataError(f"header_row must be a row's number, or 0, not {header_row!r}.")
    return _Layout(header_row, header_row + 1)


def _body(cells: pd.DataFrame, layout: _Layout, spaced: bool) -> _Body:
    """Return the rows of data, under their names. ``spaced`` says that white space is the delimiter."""
    names = _header_names(cells, layout.header_row, spaced)
    body = _data_rows(cells.loc[layout.first_data_row :], names)
    return _named_columns(body, names, layout.header_row, spaced)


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


def _named_columns(body: pd.DataFrame, names: list[str], header_row: int, spaced: bool) -> _Body:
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

    if spaced:
        _check_no_gaps(body, _header_width(named) if header_row else int(used.sum()))
    elif header_row:
        _check_no_extra_cells(body, _header_width(named))

    names = [" ".join(name.split()) or f"column_{number}" for number, name in enumerate(names, start=1)]
    body = body.set_axis(names, axis=1).loc[:, keep]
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


def _check_no_extra_cells(body: pd.DataFrame, width: int) -> None:
    too_long = (body.iloc[:, width:] != "").any(axis=1)
    if too_long.any():
        raise DataError(
            f"Row {too_long.idxmax()} has more cells than the header has names. Mend it, or give delimiter=."
        )


def _check_no_gaps(body: pd.DataFrame, width: int) -> None:
    counts = (body != "").sum(axis=1)
    odd = counts[counts != width]
    if len(odd):
        raise DataError(
            f"Row {odd.index[0]} has {odd.iloc[0]} cells for {width} columns, and white space cannot show which is "
            "which. Write NA in a gap, quote names that have spaces, or give delimiter=."
        )


def _find_layout(cells: pd.DataFrame) -> _Layout:
    """Find the header and the first row of data.

    The header is the last full row of words, where numbers belong, before the numbers start. A row of units
    below it is skipped.
    """
    numeric = cells.map(is_numeric)
    missing = cells.map(lambda cell: cell.casefold() in MISSING)
    words = ~numeric & ~missing
    filled = (cells != "").sum(axis=1)

    # The lower half is taken to be past any titles, so it shows what the data look like.
    lower_half = slice(len(cells) // 2, None)
    numeric_columns = (numeric.sum() > 0) & (numeric[lower_half].sum() >= words[lower_half].sum())
    least_filled = max(_FULL_ROW_SHARE * filled[lower_half].median(), min(2, filled.max()))
    full_rows = cells.index[filled >= least_filled]
    if not numeric_columns.any():
        return _Layout(header_row=full_rows[0], first_data_row=full_rows[0] + 1)

    candidates = _rows_of_words(full_rows, words.loc[:, numeric_columns], numeric.loc[:, numeric_columns])
    if not candidates and _has_numbers_as_names(cells.loc[full_rows[0] :]):
        candidates = [full_rows[0]]
    if not candidates:
        return _Layout(header_row=0, first_data_row=full_rows[0])
    if len(candidates) > 1 and _holds_units(cells.loc[candidates[-1]]):
        candidates.pop()
    header_row = candidates[-1]

    rows_below = cells.index[cells.index > header_row]
    if len(rows_below) and _holds_units(cells.loc[rows_below[0]]):
        return _Layout(header_row, first_data_row=rows_below[0] + 1)
    return _Layout(header_row, first_data_row=header_row + 1)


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
    return corner != below_corner and names_identifiers(corner)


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
