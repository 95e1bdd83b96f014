"""Find a table's headings by the values below them.

A row of headings is distinct text above columns of one type. What lies between it and the data is units or formats.
"""

from __future__ import annotations

import re
from collections import Counter
from itertools import accumulate, pairwise, takewhile, zip_longest
from numbers import Integral
from statistics import median
from typing import NamedTuple

from gspsx._common.errors import DataError
from gspsx._io.tables.spelling import Kind, holds_values, kind_of
from gspsx._labels.names.vocabulary import TIMES, proposes

# A unit that is known by sight: anything in brackets, or the likes of km, ppm, %, degC and mg/kg.
_UNIT = re.compile(
    r"(?i)[(\[].*[^\d.,].*[)\]]"
    r"|[kcm]?m|ft|in|pp[mbt]v?|%|percent|deg.*|°.*|celsius|[a-zµμ]{1,5}\^?\d? ?/ ?[a-z]{1,4}\^?[\d²³]?"
    r"|[a-zµμ ]+ [a-z]+-\d.*|[hk]?pa|mbar|(?-i:m?V)|volts?|sec|met(er|re)s?|psu|ntu|cfs|knots|mph|units?"
)
# What says how a column is stored or was made: RDB's 14n, a logger's Avg, the zone or the spelling of a time.
FORMAT = re.compile(
    r"(?i)\d+[sdn]|-+|\[-?\]|ts|rn|utc|gmt|[ymdh]{2,4}([-/:. ][ymdhs]{2,4})+|y{2,4}m[mdh]*|hhmm|unitless"
)
PROCESSING = re.compile(r"Avg|Smp|Min|Max|Tot|Std|WVc|TM[nx]|SM[Mm]")
_SHORT_UNITS = {"K", "C", "F", "kg", "g", "s"}  # only below the headings, among which K and C are elements
_PURE_NUMBERS = {"1", "1e-3", "0.001", "1e-6", "1e-9"}  # beside other units, these are CF's for fractions
_PARTS_OF_DATES = {"yr", "mo", "dy", "hr", "mn"}  # as the National Data Buoy Center puts them among its units
_FULL_ROW_SHARE = 0.6  # of a usual row's cells; a title or a note above the table has fewer
_MOST_HEADING_ROWS = 6  # from the names down to the data
_LEAST_RUN = 5  # numbers in equal steps that are taken for days, hours or years, and not for values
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


class _Shape:
    """What the rows of data look like, and how another row compares with them."""

    def __init__(self, rows: list[list[str]]) -> None:
        valued = list(filter(holds_values, rows)) or rows
        usual = valued[len(valued) // 2 :]  # these are taken to be past any titles
        self.columns = [list(filter(None, column)) for column in zip_longest(*usual)]
        self.width = max(sum(map(bool, self.columns)), 1)
        filled = [sum(map(bool, row)) for row in usual]
        self.least_filled = max(_FULL_ROW_SHARE * median(filled), min(2, max(filled)))
        self.kinds: dict[int, Kind] = {}  # of the columns of numbers and of dates
        for position, column in enumerate(zip_longest(*valued, fillvalue="")):
            counts = Counter(map(kind_of, column[len(valued) // 2 :]))
            kind = max(Kind.NUMBER, Kind.DATE, key=counts.__getitem__)
            is_empty = counts[Kind.GAP] + counts[Kind.MARK] == len(usual)
            if counts[kind] >= max(counts[Kind.WORD], 1) or (is_empty and Kind.NUMBER in map(kind_of, column[1:])):
                self.kinds[position] = kind

    def _typed(self, row: list[str]) -> list[tuple[Kind, Kind]]:
        return [(kind_of(cell), self.kinds[position]) for position, cell in enumerate(row) if position in self.kinds]

    def fitting(self, row: list[str]) -> int:
        """Return the number of a row's cells that are values of their column's type."""
        if self.clashing(row) and any(map(_UNIT.fullmatch, row)):
            row = ["" if cell in _PURE_NUMBERS else cell for cell in row]
        return sum(found == expected for found, expected in self._typed(row))

    def clashing(self, row: list[str]) -> int:
        """Return the number of a row's cells that could not stand among their column's values."""
        return sum(found not in (expected, Kind.GAP, Kind.MARK) for found, expected in self._typed(row))

    def is_full(self, row: list[str]) -> bool:
        """Return whether a row has about as many cells as the data."""
        return sum(map(bool, row)) >= self.least_filled

    def is_text(self, row: list[str]) -> bool:
        """Return whether a row has words where values belong, and no value. A station's row may have one bad cell."""
        recurs = any(cell in column for cell, column in zip(row, self.columns, strict=False) if cell)
        return not self.fitting(row) and self.clashing(row) > (recurs and not any(map(_describes, row)))

    def is_numbered(self, row: list[str], has_rival: bool) -> bool:
        """Return whether a row is headings, although days, years or stations' numbers stand above the values."""
        numbers = [cell for cell in row if kind_of(cell) == Kind.NUMBER]
        if not numbers or len(set(numbers)) < len(numbers) or Kind.DATE in map(kind_of, row):
            return False
        are_whole = all(map(str.isdecimal, numbers))
        is_named = kind_of(row[0]) == Kind.WORD and row[0] not in self.columns[0]
        steps = {int(after) - int(before) for before, after in pairwise(numbers)} if are_whole else set()
        if is_named and len(steps) == 1 and len(numbers) >= _LEAST_RUN and (self.clashing(row) or not has_rival):
            return True
        if has_rival:
            return False
        if self.clashing(row) or not are_whole:
            return self.clashing(row) > 0
        if row[0] == "":  # as pandas writes an index without a name
            return bool(self.columns[0]) and self.kinds.get(0) != Kind.NUMBER
        has_fractions = not any(cell.isdecimal() for column in self.columns[1:] for cell in column)
        return is_named and (proposes(row[0], "name") or (has_fractions and len(numbers) > 2))

    def merit(self, row: list[str]) -> float:
        """Return how well a row would serve as the names: 1 if it gives each column a word of its own."""
        names = {cell for cell, column in zip(row, self.columns, strict=False) if cell and column}
        doubtful = sum(_describes(name) and not PROCESSING.fullmatch(name) for name in names) + self.fitting(row) / 2
        return (len(names) - doubtful) / self.width - _MISFIT * (len(row) != len(self.columns))


def _describes(cell: str) -> bool:
    """Return whether a cell is known as a unit or a format."""
    return bool(_UNIT.fullmatch(cell) or FORMAT.fullmatch(cell) or PROCESSING.fullmatch(cell))


def find_header(rows: Rows, comments: set[int], header_row: int | None) -> Header:
    """Return the headings among a file's first rows, as the user says or else as the values show."""
    if header_row is not None and not (isinstance(header_row, Integral) and header_row >= 0):
        raise DataError(f"header_row must be a row's number, or 0, not {header_row!r}.")
    if header_row and header_row not in rows:
        raise DataError(f"Row {header_row} is empty, and so is no header.")
    plain = [row for row in rows if row not in comments and row > (header_row or 0)]
    if not plain:
        raise DataError("It has no rows of data.")
    shape = _Shape([rows[row] for row in plain])
    if header_row is None and not (header_row := _evident_header(rows, plain, shape)):
        return Header(0, [], [], next((row for row in plain if shape.is_full(rows[row])), plain[0]))
    if not header_row:
        return Header(0, [], [], plain[0])

    def is_between(row: int) -> bool:
        cells = rows[row]  # a row such as ",-,-" has no word, and one such as "M,," is a station's
        is_described = all(map(_describes, filter(None, cells))) and any(cells[1:])
        return row in comments or shape.is_text(cells) or is_described

    row, upper = _two_levels(rows, header_row, shape) or (header_row, None)
    names, below = rows[row], list(takewhile(is_between, (each for each in rows if each > row)))
    if upper or len(rows.get(row - 1, [])) > 1:
        index = _index_names(names[0], upper[0] if upper else "", rows[below[-1]] if below else [], shape)
        names, upper = [*index, *names[len(index) :]], upper and [""] * len(index) + upper[len(index) :]
    return Header(row, names, below, max([row, *below]) + 1, upper)


def _evident_header(rows: Rows, plain: list[int], shape: _Shape) -> int:
    """Return the row of names, or 0: the best of the rows of text just above the data."""
    full = [row for row in plain if shape.is_full(rows[row])] or plain
    if not shape.kinds:
        return full[0]
    valued = [row for row in full if shape.fitting(rows[row])] or full
    surely_data = min(valued, key=lambda row: shape.clashing(rows[row]))
    above = [row for row in rows if row < surely_data and (shape.is_full(rows[row]) or row + 1 == surely_data)]
    texts = [row for row in above if shape.is_text(rows[row])]
    if full[0] < surely_data and not shape.fitting(rows[full[0]]) and Kind.MARK in map(kind_of, rows[full[0]]):
        texts = texts or [full[0]]  # at the top, Nd is neodymium and T a temperature
    last_text = max(texts, default=0)
    candidates = [row for row in above if row <= last_text and shape.is_full(rows[row])][-_MOST_HEADING_ROWS:]
    highest = max((row for row in candidates if shape.fitting(rows[row])), default=0)  # no units hold values
    lower = [row for row in candidates if row > highest]
    are_names = any(len(set(rows[row]) - {""}) >= shape.width and not all(map(_describes, rows[row])) for row in lower)
    candidates = lower if are_names or not highest else [highest, *lower]  # stations' numbers may stand above units

    def merit(row: int) -> tuple[float, int]:
        is_apart = candidates[-1] - row > sum(each > row for each in candidates)
        return shape.merit(rows[row]) - _MISFIT * is_apart - _SLIGHT * (row not in plain), row

    best = max(candidates, key=merit, default=0)
    following = min([row for row in above if row > last_text and shape.is_full(rows[row])], default=surely_data)
    has_rival = (
        best > 0 and len(set(rows[best]) - {""}) >= shape.width - 1 and len(rows[best]) >= len(rows[following]) - 1
    )
    is_numbered = following != plain[-1] and shape.is_numbered(rows[following], has_rival)
    return following if is_numbered else best


def _two_levels(rows: Rows, row: int, shape: _Shape) -> tuple[int, list[str]] | None:
    """Return the lower row and the upper names, if a row's names repeat and a row beside it tells them apart.

    A blank in the upper row is a merged cell, which has the name before it.
    """
    for top, bottom in ((row - 1, row), (row, row + 1)):
        lower = rows.get(bottom, [])
        upper = list(accumulate(rows.get(top, []), _or_before))
        if not (_repeats(rows[row]) and _repeats(lower) and len(upper) == len(lower)) or units_in([lower]):
            continue
        is_heading = Kind.DATE not in map(kind_of, lower) and (shape.clashing(lower) or lower[0] == "")
        if (
            is_heading
            and (not lower[0] or lower.count(lower[0]) == 1)
            and len(set(zip(upper, lower, strict=True))) == len(lower)
        ):
            return bottom, upper
    return None


def _or_before(before: str, cell: str) -> str:
    return cell or before


def _index_names(corner: str, upper_corner: str, last_row: list[str], shape: _Shape) -> list[str]:
    """Return the first columns' own names. pandas puts those in a last row, and the names of the levels above them."""
    index = list(takewhile(bool, last_row))
    if 0 < len(index) < len(last_row) and not any(last_row[len(index) :]) and not any(map(_describes, index)):
        return index
    is_named_twice = corner and upper_corner and shape.kinds.get(0) == Kind.DATE
    return [corner if proposes(corner, *TIMES) else ""] if is_named_twice else []


def _repeats(row: list[str]) -> bool:
    names = list(filter(None, row))
    return len(set(names)) < len(names)


def units_in(rows: list[list[str]]) -> dict[int, str]:
    """Return the units by position, from the first of these rows in which some are known by sight."""
    for row in rows:
        others = _PARTS_OF_DATES if "mo" in row else set()
        units = {
            position: re.sub(r"^\((.*)\)$|^\[(.*)\]$", r"\1\2", cell)
            for position, cell in enumerate(row)
            if kind_of(cell) != Kind.GAP
            and not (FORMAT.fullmatch(cell) or PROCESSING.fullmatch(cell) or cell in others)
        }
        if any(_UNIT.fullmatch(row[position]) or row[position] in _SHORT_UNITS for position in units):
            return units
    return {}
