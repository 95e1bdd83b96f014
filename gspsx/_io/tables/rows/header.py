"""Find a table's headings by the values below them.

A row of headings is distinct text above columns of one type. What lies between it and the data is units or formats.
"""

from __future__ import annotations

from itertools import accumulate, count, takewhile
from numbers import Integral
from typing import NamedTuple

from gspsx._common.errors import DataError
from gspsx._io.tables.rows.shape import Shape, count_filled, count_names
from gspsx._io.tables.rows.units import PROCESSING, describes, units_in
from gspsx._io.tables.spelling import Kind, kind_of
from gspsx._labels.names.vocabulary import TIMES, proposes

_MOST_HEADING_ROWS = 6  # from the names down to the data
_SLIGHT = 0.1  # of a perfect row's merit: enough to decide between rows that are otherwise alike
_MISFIT = 0.3  # likewise, for a row that has another number of cells than the data, or that stands apart

Rows = dict[int, list[str]]  # cells by the number of their row


class Header(NamedTuple):
    """A table's heading rows."""

    row: int  # of the names; 0 if there is none
    names: list[str]
    below: list[int]  # the rows of units and formats
    first_data_row: int
    upper: list[str] | None = None  # the other level of two-level headings


def find_header(rows: Rows, comments: set[int], header_row: int | None) -> Header:
    """Return the headings among a file's first rows, as the user says or else as the values show."""
    if header_row is not None and not (isinstance(header_row, Integral) and header_row >= 0):
        raise DataError(f"header_row must be a row's number, or 0, not {header_row!r}.")
    if header_row and header_row not in rows:
        raise DataError(f"Row {header_row} is empty, and so is no header.")
    plain = [row for row in rows if row not in comments and row > (header_row or 0)]
    if not plain:
        raise DataError("It has no rows of data.")
    shape = Shape([rows[row] for row in plain])
    if header_row == 0:
        return Header(0, [], [], plain[0])
    full = [row for row in plain if shape.is_full(rows[row])] or plain
    header_row = header_row or _evident_header(rows, full, comments, shape)
    return _header_at(header_row, rows, comments, shape) if header_row else Header(0, [], [], full[0])


def _header_at(header_row: int, rows: Rows, comments: set[int], shape: Shape) -> Header:
    """Return a row of names with any other level of them, and the rows between it and the data."""

    def is_between(row: int) -> bool:
        cells = rows[row]  # a row such as ",-,-" has no word, and one such as "M,," is a station's
        is_described = all(map(describes, filter(None, cells))) and any(cells[1:])
        return row in comments or shape.is_text(cells) or is_described

    row, upper = _two_levels(rows, header_row, shape) or (header_row, None)
    names = rows[row]
    below = list(takewhile(is_between, (each for each in rows if each > row)))
    if upper or len(rows.get(row - 1, [])) > 1:
        index = _index_names(names[0], upper[0] if upper else "", rows[below[-1]] if below else [], shape)
        names = [*index, *names[len(index) :]]
        if upper:
            upper = [""] * len(index) + upper[len(index) :]
    return Header(row, names, below, max([row, *below]) + 1, upper)


def _evident_header(rows: Rows, full: list[int], comments: set[int], shape: Shape) -> int:
    """Return the row of names, or 0: the best of the rows of text above the data, or a row of numbers after those."""
    if not shape.kinds:
        return full[0]
    valued = _past_preamble(rows, [row for row in full if shape.fitting(rows[row])] or full, shape)
    surely_data = min(valued, key=lambda row: shape.clashing(rows[row]))
    last_text = _last_text(rows, full[0], surely_data, shape)
    above = [row for row in rows if row < surely_data and shape.is_full(rows[row])]
    best = _best_names({row: rows[row] for row in above if row <= last_text}, comments, shape)

    following = next((row for row in above if row > last_text), surely_data)
    if following == max(rows.keys() - comments):
        return best  # headings need a row below them
    names = rows.get(best, [])  # they may lack one, for the rows' own labels
    has_rival = best > 0 and count_names(names) >= shape.width - 1 and len(names) >= len(rows[following]) - 1
    return following if shape.is_numbered(rows[following], has_rival) else best


def _past_preamble(rows: Rows, valued: list[int], shape: Shape) -> list[int]:
    """Return the rows of values, less a small table about the station whose columns happen to fit the data's types.

    That has headings which never come again, and an empty row parts it from the next headings.
    """
    end = next(row for row in count(valued[0]) if row not in valued)
    later = [row for row in valued if row > end]
    if valued[0] - 1 not in rows or end in rows or end - valued[0] > min(_MOST_HEADING_ROWS, len(later) / 2):
        return valued
    corner, below = rows[valued[0] - 1][0], [cells for row, cells in rows.items() if row > end]
    has_own_headings = shape.is_full(below[0]) and shape.is_text(below[0]) and all(row[0] != corner for row in below)
    return later if has_own_headings else valued


def _last_text(rows: Rows, first_full: int, surely_data: int, shape: Shape) -> int:
    """Return the last row of text above the data, or 0. A short row counts only if it lies directly above them."""
    above = [row for row in rows if row < surely_data and (shape.is_full(rows[row]) or row + 1 == surely_data)]
    if texts := [row for row in above if shape.is_text(rows[row])]:
        return texts[-1]
    top = rows[first_full]  # there, Nd is neodymium and T a temperature
    is_text = first_full < surely_data and not shape.fitting(top) and Kind.MARK in map(kind_of, top)
    return first_full if is_text else 0


def _best_names(rows: Rows, comments: set[int], shape: Shape) -> int:
    """Return the row that names the columns best, or 0. Of equals, it is the lowest."""
    candidates = list(rows)[-_MOST_HEADING_ROWS:]
    if valued := [row for row in candidates if shape.fitting(rows[row])]:
        # No units hold values, so the names are no higher. That row may be stations' numbers above their units.
        lower = [row for row in candidates if row > valued[-1]]
        complete = [rows[row] for row in lower if count_names(rows[row]) >= shape.width]
        are_units = all(describes(cell) for cells in complete for cell in cells)
        candidates = [valued[-1], *lower] if are_units else lower

    def merit(row: int) -> float:
        """A row that gives each column a word of its own has 1."""
        cells = rows[row]
        names = {cell for cell, column in zip(cells, shape.columns, strict=False) if cell and column}
        units = sum(describes(name) and not PROCESSING.fullmatch(name) for name in names)  # Min and Max may be names
        doubtful = units + shape.fitting(cells) / 2  # a number may be a name
        is_other_width = len(cells) != len(shape.columns)
        is_apart = any(each not in candidates for each in range(row, candidates[-1]))
        share = (len(names) - doubtful) / shape.width
        return share - _MISFIT * is_other_width - _MISFIT * is_apart - _SLIGHT * (row in comments)

    return max(reversed(candidates), key=merit, default=0)


def _two_levels(rows: Rows, row: int, shape: Shape) -> tuple[int, list[str]] | None:
    """Return the lower row and the upper names, if a row's names repeat and a row beside it tells them apart.

    A blank in the upper row is a merged cell, which has the name before it.
    """
    if not _repeats(rows[row]):
        return None
    for bottom in (row, row + 1):
        lower = rows.get(bottom, [])
        upper = list(accumulate(rows.get(bottom - 1, []), _or_before))
        if len(upper) != len(lower) or not _is_lower_level(lower, shape):
            continue
        if len(set(zip(upper, lower, strict=True))) == len(lower):
            return bottom, upper
    return None


def _is_lower_level(row: list[str], shape: Shape) -> bool:
    """Return whether a row has names that repeat, after a corner of its own, and is neither units nor data."""
    if not _repeats(row) or units_in([row]) or Kind.DATE in map(kind_of, row):
        return False
    return row[0] == "" or (row.count(row[0]) == 1 and shape.clashing(row) > 0)


def _or_before(before: str, cell: str) -> str:
    return cell or before


def _index_names(corner: str, upper_corner: str, last_row: list[str], shape: Shape) -> list[str]:
    """Return the first columns' own names. pandas puts those in a last row, and the names of the levels above them."""
    index = list(takewhile(bool, last_row))
    if 0 < len(index) < len(last_row) and not any(last_row[len(index) :]) and not any(map(describes, index)):
        return index
    is_named_twice = corner and upper_corner and shape.kinds.get(0) == Kind.DATE
    return [corner if proposes(corner, *TIMES) else ""] if is_named_twice else []


def _repeats(row: list[str]) -> bool:
    return count_names(row) < count_filled(row)
