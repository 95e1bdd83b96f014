"""Find the table among a file's rows: its sections, their names and their rows of data."""

from __future__ import annotations

import re
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._io.tables.columns.limits import rows_of_limits
from gspsx._io.tables.options import Options
from gspsx._io.tables.rows.cells import LAYOUT_ROWS, Cells
from gspsx._io.tables.rows.decoding import WHITESPACE
from gspsx._io.tables.rows.facts import rows_of_facts
from gspsx._io.tables.rows.header import Header, Rows, find_header
from gspsx._io.tables.rows.units import units_in
from gspsx._io.tables.spelling import holds_values
from gspsx._labels.names.dates import is_date

_SERIES_NUMBER = re.compile(r"^\d+_(?=\d)")  # the USGS heads each site's flow with its own number, as in 101_00060


class Section(NamedTuple):
    """A header and the rows under it. A file has several if later pages or sites repeat the header."""

    header: Header
    rows: Array
    places: list[int]  # among the table's columns, of each cell of a row


class Layout(NamedTuple):
    """Where a file's table lies."""

    sections: list[Section]
    names: list[str]  # by place; "" for none
    units: dict[int, str]  # by place
    limit_rows: list[list[str]]
    fact_rows: Rows

    def without(self, rows: list[int]) -> Layout:
        """Return the layout without some rows of data."""
        sections = [each._replace(rows=each.rows[~np.isin(each.rows, rows)]) for each in self.sections]
        return self._replace(sections=sections)


def find_layout(cells: Cells, options: Options) -> Layout:
    """Return the table without its titles, units, comments, limits, facts and footnotes."""
    rows = _first_rows(cells, options.header_row)
    limits = rows_of_limits(rows) if options.below_limit is not None else []
    facts = rows_of_facts({row: rows[row] for row in rows if row not in limits and row not in cells.comments})
    aside = {*limits, *facts} - {options.header_row}
    others = {row: found for row, found in rows.items() if row not in aside and any(found)}
    header = find_header(others, cells.comments, options.header_row)
    data = [row for row in others if row >= header.first_data_row and row not in cells.comments]
    under_header = range(header.row + 1, min(data, default=0))  # above, they are titles, and further down data
    limit_rows = {row: rows[row] for row in limits if row in under_header}
    fact_rows = {row: rows[row] for row in facts if row in under_header}

    headers = [header, *_later_headers(cells, header, any(holds_values(rows[row]) for row in data))]
    own_rows = _rows_under(cells, headers, [*limit_rows, *fact_rows])
    first_rows = [rows[row] for row in data if row <= max(own_rows[0][-1:], default=0)]
    names, places = _aligned([_names(each, first_rows) for each in headers])
    sections = list(map(Section, headers, own_rows, places))

    between = [rows[row] for row in header.below]
    if cells.delimiter == WHITESPACE:  # it cannot show to which columns the cells of a short row belong
        between = [row for row in between if len(row) == len(header.names)]
    return Layout(sections, names, units_in(between), list(limit_rows.values()), fact_rows)


def _first_rows(cells: Cells, header_row: int | None) -> Rows:
    """Return the rows that decide the layout: the file's first, and those from a header that the user names."""
    start = np.searchsorted(cells.filled, header_row) if isinstance(header_row, int) else 0
    rows = sorted({*cells.head, *cells.filled[start : start + LAYOUT_ROWS].tolist()})
    return {row: heading_cells(cells, row) for row in rows}


def _rows_under(cells: Cells, headers: list[Header], aside: list[int]) -> list[Array]:
    """Return each header's rows of data."""
    is_data = np.zeros(len(cells) + 1, dtype=bool)
    is_data[cells.filled] = True
    is_data[: headers[0].first_data_row] = False
    is_data[[*cells.comments, *aside]] = False
    for header in headers:
        is_data[[header.row, *header.below]] = False
    rows = _without_footnotes(cells, np.flatnonzero(is_data), headers[0].names)
    if not len(rows):
        raise DataError("It has no rows of data.")
    return np.split(rows, np.searchsorted(rows, [header.row for header in headers[1:]]))


def heading_cells(cells: Cells, row: int) -> list[str]:
    """Return a row's cells without the # that makes a header a comment."""
    first, *others = cells.row(row)
    if first == "#":
        heads_a_column = cells.delimiter != WHITESPACE and any(others)  # that of the rows' numbers
        return [first, *others] if heads_a_column else others
    if first[1:2].isalpha() or row in cells.comments:
        first = first.removeprefix("#").strip()
    return [first, *others]


def _later_headers(cells: Cells, first: Header, has_values: bool) -> list[Header]:
    """Return the rows that repeat the header, or that start as it does and hold no value although the data do."""
    first_word = re.match(r'[\s",;|]*[^\s",;|]+.?', cells.line(first.row)) if first.row else None
    if not first_word:
        return []
    original = heading_cells(cells, first.row)
    headers = []
    for row in cells.starting_with(first_word[0]):
        if row < first.first_data_row:
            continue
        names = heading_cells(cells, row)
        starts_alike = len(names) > 1 and names[:1] == original[:1] and row not in cells.comments
        if names == original:
            names = first.names
        elif not (starts_alike and has_values) or holds_values(names):
            continue
        following = cells.filled[np.searchsorted(cells.filled, row) + 1 :][: len(first.below)].tolist()
        below = list(takewhile(lambda each: not holds_values(cells.row(each)), following))
        headers.append(first._replace(row=row, names=names, below=below))
    return headers


def _without_footnotes(cells: Cells, rows: Array, names: list[str]) -> Array:
    """Drop the notes below a table. A note is text alone in the first cell of a wider table."""
    is_wide = any(any(cells.row(row)[1:]) for row in rows[:LAYOUT_ROWS])
    by_date = sum(map(is_date, names)) > 1  # then a lone word is a station without values
    while is_wide:
        first, *others = cells.row(rows[-1])
        if any(others) or holds_values([first]) or (by_date and " " not in first):
            break
        rows = rows[:-1]
    return rows


def _names(header: Header, first_rows: list[list[str]]) -> list[str]:
    """Return the name of each column up to the last, with "" for none."""
    width = max(map(extent, first_rows), default=1)
    if not header.row:
        return [""] * width
    names = [" ".join(name.split()) for name in header.names[: extent(header.names)]]
    if header.upper:
        return [f"{upper} {name}".strip() for upper, name in zip(header.upper, names, strict=False)]
    corners = [row[0] for row in first_rows]
    counts_rows = any(corners == [str(start + row) for row in range(len(corners))] for start in (0, 1))
    lacks_a_name = names[0] != "" and width == len(names) + 1
    return ["", *names] if counts_rows and lacks_a_name else names  # as R writes row numbers


def extent(row: list[str]) -> int:
    """Return the number of a row's cells up to the last that is not empty."""
    return max((position + 1 for position, cell in enumerate(row) if cell), default=0)


def _aligned(headings: list[list[str]]) -> tuple[list[str], list[list[int]]]:
    """Return the table's names, and the places among them of each section's. Only like names share a column."""
    if all(names == headings[0] for names in headings):
        return headings[0], [list(range(len(headings[0])))] * len(headings)
    common = set.intersection(*map(set, headings))
    shared = []
    for names in headings:
        short = [name if name in common else _SERIES_NUMBER.sub("", name) for name in names]
        shared.append([own if short.count(name) > 1 else name for own, name in zip(names, short, strict=True)])
    table = list(dict.fromkeys(name for names in shared for name in names))
    if any(len(set(names)) < len(names) for names in shared):
        raise DataError("Its headers differ, and one has a name twice. Rename one, or split the file.")
    return table, [[table.index(name) for name in names] for names in shared]
