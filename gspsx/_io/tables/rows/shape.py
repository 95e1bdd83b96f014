"""What a table's rows of data look like, and how another row compares with them."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise, zip_longest
from statistics import median

from gspsx._io.tables.rows.units import PURE_NUMBERS, UNIT, describes
from gspsx._io.tables.spelling import Kind, holds_values, kind_of
from gspsx._labels.names.vocabulary import proposes

_FULL_ROW_SHARE = 0.6  # of a usual row's cells; a title or a note above the table has fewer
_LEAST_RUN = 5  # numbers in equal steps that are taken for days, hours or years, and not for values
_LEAST_WHOLE = 3  # whole numbers above columns of fractions, for that to be no chance


def count_filled(cells: list[str]) -> int:
    """Return the number of cells that are not empty."""
    return sum(map(bool, cells))


def count_names(cells: list[str]) -> int:
    """Return the number of distinct cells that are not empty."""
    return len(set(cells) - {""})


class Shape:
    """The width of the data and the types of their columns, from the later half of some rows, past any titles."""

    def __init__(self, rows: list[list[str]]) -> None:
        valued = list(filter(holds_values, rows)) or rows
        half = len(valued) // 2
        self.columns = [list(filter(None, column)) for column in zip_longest(*valued[half:])]
        self.width = max(sum(map(bool, self.columns)), 1)
        filled = list(map(count_filled, valued[half:]))
        self._least_filled = max(_FULL_ROW_SHARE * median(filled), min(2, max(filled)))  # one cell alone is a title
        self.kinds: dict[int, Kind] = {}  # of the columns of numbers and of dates
        for position, column in enumerate(zip_longest(*valued, fillvalue="")):
            counts = Counter(map(kind_of, column[half:]))
            kind = max(Kind.NUMBER, Kind.DATE, key=counts.__getitem__)
            is_empty = counts[Kind.GAP] + counts[Kind.MARK] == len(filled)
            ended_early = is_empty and Kind.NUMBER in map(kind_of, column[1:])
            if counts[kind] >= max(counts[Kind.WORD], 1) or ended_early:
                self.kinds[position] = kind

    def _typed(self, row: list[str]) -> list[tuple[Kind, Kind]]:
        return [(kind_of(cell), self.kinds[position]) for position, cell in enumerate(row) if position in self.kinds]

    def fitting(self, row: list[str]) -> int:
        """Return the number of a row's cells that are values of their column's type."""
        if self.clashing(row) and any(map(UNIT.fullmatch, row)):
            row = ["" if cell in PURE_NUMBERS else cell for cell in row]
        return sum(found == expected for found, expected in self._typed(row))

    def clashing(self, row: list[str]) -> int:
        """Return the number of a row's cells that could not stand among their column's values."""
        return sum(found not in (expected, Kind.GAP, Kind.MARK) for found, expected in self._typed(row))

    def is_full(self, row: list[str]) -> bool:
        """Return whether a row has about as many cells as the data."""
        return count_filled(row) >= self._least_filled

    def is_text(self, row: list[str]) -> bool:
        """Return whether a row has words where values belong, and no value. A station's row may have one bad cell."""
        recurs = any(cell in column for cell, column in zip(row, self.columns, strict=False) if cell)
        forgiven = 1 if recurs and not any(map(describes, row)) else 0
        return not self.fitting(row) and self.clashing(row) > forgiven

    def is_numbered(self, row: list[str], has_rival: bool) -> bool:
        """Return whether a row is headings, although days, years or stations' numbers stand above the values.

        It has a rival if a row of text above it could name the columns too.
        """
        numbers = [cell for cell in row if kind_of(cell) == Kind.NUMBER]
        if not numbers or count_names(numbers) < len(numbers) or Kind.DATE in map(kind_of, row):
            return False
        has_own_name = kind_of(row[0]) == Kind.WORD and row[0] not in self.columns[0]
        is_named_run = has_own_name and _is_run(numbers)
        if self.clashing(row):
            return is_named_run or not has_rival
        if has_rival or not all(map(str.isdecimal, numbers)):
            return False
        if row[0] == "":  # as pandas writes an index without a name
            return bool(self.columns[0]) and self.kinds.get(0) != Kind.NUMBER
        are_fractions = not any(cell.isdecimal() for column in self.columns[1:] for cell in column)
        stand_out = are_fractions and len(numbers) >= _LEAST_WHOLE
        return is_named_run or (has_own_name and (stand_out or proposes(row[0], "name")))


def _is_run(numbers: list[str]) -> bool:
    """Return whether numbers are whole and go in equal steps."""
    if len(numbers) < _LEAST_RUN or not all(map(str.isdecimal, numbers)):
        return False
    return len({after - before for before, after in pairwise(map(int, numbers))}) == 1
