"""Find the table among a file's cells."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._io.tables.cells import WHITESPACE, read_cells
from gspsx._io.tables.values import BELOW_LIMIT, MISSING, Column, Rules, is_numeric
from gspsx._labels.convert import as_names, match

_UNIT = re.compile(r"(?i)[(\[].*[)\]]|[kcm]?m|ft|pp[mbt]|%|-|deg\w*|°\w?|[a-zµμ]{1,4}/[a-z]{1,3}\d?|units?")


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
    if decimal not in (None, ".", ",") or (below_limit is not None and below_limit not in BELOW_LIMIT):
        raise DataError(f"decimal must be '.' or ',', and below_limit one of {listing(BELOW_LIMIT)}.")
    codes = (
        None
        if missing is None
        else (missing,)
        if np.ndim(missing) == 0 and not isinstance(missing, set)
        else tuple(missing)
    )
    rules = Rules(decimal, codes, dayfirst, below_limit)
    try:
        cells, delimiter = read_cells(Path(path).expanduser(), delimiter, encoding, sheet)
        body = _body(cells, header_row, delimiter == WHITESPACE)
        wanted = list(body) if columns is None else [_find(body, name) for name in as_names(columns, "columns")]
        labels = {_find(body, name) for name in as_names(text, "text")} if text else set()
        read = {name: Column(name, body[name], rules) for name in wanted}
        marks = set().union(*(column.marks for name, column in read.items() if name not in labels))
        usual = marks or (set() if delimiter == ";" else {"."})
        return pd.DataFrame({name: own.text() if name in labels else own.convert(usual) for name, own in read.items()})
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror or error}.") from error
    except DataError as error:
        raise DataError(f"Cannot read {path}. {error}") from None


def _find(body: pd.DataFrame, name: str) -> str:
    found = match(name, body.columns)
    if len(found) != 1:
        raise DataError(
            f"It has {'more than one' if found else 'no'} column {name!r} among {listing(body.columns, 30)}."
        )
    return found[0]


def _body(cells: pd.DataFrame, header_row: int | None, spaced: bool) -> pd.DataFrame:
    """Return the rows of data, under their names."""
    if header_row is not None and not (isinstance(header_row, Integral) and header_row >= 0):
        raise DataError(f"header_row must be a row's number, or 0, not {header_row!r}.")
    strip = np.frompyfunc(lambda cell: cell.strip().strip("\u200b\ufeff"), 1, 1)
    cells = pd.DataFrame(strip(cells.to_numpy(dtype=object)), cells.index, dtype=object)
    cells = cells[(cells != "").any(axis=1)]
    if not len(cells):
        raise DataError("It is empty.")
    found, start = _find_header(cells[:300]) if header_row is None else (header_row, header_row + 1)
    if found and found not in cells.index:
        raise DataError(f"Row {found} is empty, and so is no header.")
    names, body = list(cells.loc[found]) if found else [""] * cells.shape[1], cells.loc[start:]
    if names[0].startswith("#") and len(names[0]) > 1:
        names[0] = names[0][1:].strip()
    elif names[0] == "#" and spaced:
        names = [*names[1:], ""]

    first, filled = body.iloc[:, 0], (body != "").sum(axis=1)
    comment = first.str.match(r"#(\s|$|[a-z])").astype(bool) & ~first.str.casefold().isin(MISSING)
    again = (body == names).all(axis=1)  # a header that a later page repeats
    note = (filled == 1) & (filled.max() > 1) & (first != "")
    note &= ~first.where(note, "").map(is_numeric).astype(bool)
    body = body[~(comment | again | note[::-1].cummin()[::-1])]
    if not len(body):
        raise DataError("It has no rows of data.")

    used, named = (body != "").any().to_numpy(), np.array([name != "" for name in names])
    counts_rows = body.iloc[:, 0].tolist() in ([str(i + k) for i in range(len(body))] for k in (0, 1))
    if found and counts_rows and named[0] and used.sum() == named.sum() + 1 and used[named.sum()]:
        names, named = ["", *names[:-1]], np.roll(named, 1)  # R leaves the header of its row numbers out
    keep = used | named
    keep[0] &= bool(named[0] or not (counts_rows and found))
    if spaced:
        _check_counts((body != "").sum(axis=1), int(np.flatnonzero(named)[-1]) + 1 if found else int(used.sum()))
    elif found:
        beyond = (body.iloc[:, np.flatnonzero(named)[-1] + 1 :] != "").any(axis=1)
        if beyond.any():
            raise DataError(
                f"Row {beyond.idxmax()} has more cells than the header has names. Mend it, or give delimiter=."
            )
    names = [" ".join(name.split()) or f"column_{i + 1}" for i, name in enumerate(names)]
    body = body.set_axis(names, axis=1).loc[:, keep]
    if not body.columns.is_unique:
        raise DataError(
            f"Its header, row {found}, has {listing(body.columns[body.columns.duplicated()])} twice. Rename one."
        )
    return body


def _check_counts(counts: pd.Series, width: int) -> None:
    odd = counts[counts != width]
    if len(odd):
        raise DataError(
            f"Row {odd.index[0]} has {odd.iloc[0]} cells for {width} columns, and white space cannot show which is "
            "which. Write NA in a gap, quote names that have spaces, or give delimiter=."
        )


def _find_header(cells: pd.DataFrame) -> tuple[int, int]:
    """Return the header's row, or 0, and the first row of data.

    The header is the last full row of words, where numbers belong, before the numbers start.
    """
    numeric, blank = cells.map(is_numeric), cells.map(lambda cell: cell.casefold() in MISSING)
    words, filled = ~numeric & ~blank, (cells != "").sum(axis=1)
    columns = (numeric.sum() > 0) & (numeric[len(cells) // 2 :].sum() >= words[len(cells) // 2 :].sum())
    full = cells.index[filled >= max(0.6 * filled[len(cells) // 2 :].median(), min(2, filled.max()))]
    if not columns.any():
        return full[0], full[0] + 1
    headers: list[int] = []
    for row in full:
        count, numbers = words.loc[row, columns].sum(), numeric.loc[row, columns].sum()
        if (count == 0 and numbers) or (headers and count < numbers):
            break
        if count:
            headers.append(row)
    if not headers:
        return 0, full[0]

    def holds_units(row: int) -> bool:
        own = [cell for cell in cells.loc[row] if cell]
        return not numeric.loc[row].any() and sum(bool(_UNIT.fullmatch(cell)) for cell in own) > len(own) / 2

    header = headers[-2] if len(headers) > 1 and holds_units(headers[-1]) else headers[-1]
    below = cells.index[cells.index > header][:1]
    return header, (below[0] if len(below) and holds_units(below[0]) else header) + 1
