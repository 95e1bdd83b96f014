"""Rows of totals, means and the like, which are no data.

A row is left out if its numbers summarise the rows above it. The less its label says, the more its numbers must:

=========================================  ==================================================================
a label that can be nothing else, "Total"  one number agrees, or the row is not shaped like the data
one that could be a name, "Total north"    every number is the statistic that it names
none, or any other, in a last row          every number is a sum, or a mean in a row that lacks its name
=========================================  ==================================================================

A plain label that its numbers do not bear out is read as data, with a warning.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._io.tables.columns.values import Column
from gspsx._io.tables.rows.body import Body
from gspsx._io.tables.spelling import Kind, for_python, kind_of, split_number
from gspsx._labels.names.vocabulary import as_written, mentions, proposes
from gspsx._labels.written_bounds import resolution

_STATISTICS = ("sum", "mean", "median", "min", "max")  # entries of the vocabulary, and NumPy's functions
_MOST_ROWS = 10  # of statistics below one table
_MOST_UNLABELLED = 3  # of those rows. Each one more costs a pass over every table that is read.
_LEAST_TERMS = 3  # in a sum that is evidence by itself; 3 after 1 and 2 is no total


def rows_of_totals(body: Body) -> list[int]:
    """Return the rows of subtotals and the last rows of statistics, and warn of each."""
    count = len(body.rows)
    is_data = np.ones(count, dtype=bool)
    labels = _labels_of_sums(body)
    classes = set()  # labels that rows of data have, such as "total" beside "dissolved"
    group, after_last = slice(0, 0), 0  # the rows since the last subtotal, and where they start
    for position in sorted({*labels, *range(max(count - _MOST_ROWS, 1), count)} - {0}):
        if labels.get(position) in classes or not is_data[position]:
            continue
        row = _Row(body, position)
        if is_data[position - 1]:  # or else a mean follows the same group's sum
            group = slice(after_last, position)
        is_last = position == count - 1
        may_be_subtotal = position in labels and (group.start > 0 or not is_last)  # a lone last one is a total
        says_total = mentions(row.label, "subtotal") or (row.is_plain and is_last and position > 1)
        if count - position <= _MOST_ROWS and _is_foot(row, body, is_data[:position]):
            is_data[position:] = False
        elif may_be_subtotal and row.summarises(np.r_[group]):
            is_data[position], after_last = False, position + 1
        elif row.label and says_total:
            warn(
                f"Row {body.rows[position]} is labelled {row.label!r}, but its numbers do not summarise the rows above "
                "it, so it was read as data. Delete it if it holds totals.",
                DataWarning,
            )
        elif position in labels:
            classes.add(labels[position])
    for number in body.rows[~is_data]:
        warn(f"Row {number} holds totals or other statistics, and was left out.", DataWarning)
    return body.rows[~is_data].tolist()


def _labels_of_sums(body: Body) -> dict[int, str]:
    """Return the cells that name a sum or a mean, by the position of their rows."""
    labels: dict[int, str] = {}
    for column in body.columns.values():
        if not column.parsed:
            likely = column.spellings[column.spellings.str.lower().str.count(as_written("sum", "mean")) > 0]
            if named := [cell for cell in likely if mentions(cell, "sum", "mean")]:
                labels |= column.cells[column.cells.isin(named)].to_dict()
    return labels


def _is_foot(first: _Row, body: Body, is_data: Array) -> bool:
    """Return whether a row summarises all the data, and those below it are statistics too."""
    if not first.label and (len(body.rows) - first.position > _MOST_UNLABELLED or first.has_date):
        return False
    above = np.flatnonzero(is_data)
    others = [_Row(body, position) for position in range(first.position + 1, len(body.rows))]
    unlabelled = [
        row for row in others if not any(mentions(cell, "statistic", "further statistic") for cell in row.words)
    ]
    if unlabelled and len(others) >= _MOST_UNLABELLED:
        return False
    if not first.summarises(above, is_foot=True) and not first.summarises_unlabelled(above):
        return False
    return all(any(row.all_are(name, above) for name in _STATISTICS) for row in unlabelled)


class _Row:
    """A row that may hold statistics of the rows at some positions above it."""

    def __init__(self, body: Body, position: int) -> None:
        self.position = position
        self.cells = body.cells_at(position)
        self.numeric = [column for column, cell in self.cells.items() if kind_of(cell) == Kind.NUMBER]
        self.has_date = Kind.DATE in map(kind_of, self.cells.values())
        self.words = {cell: column for column, cell in self.cells.items() if kind_of(cell) == Kind.WORD}
        labels = [cell for cell in self.words if mentions(cell, "statistic")]
        # A label that stands above too, among words, is a class or a compass point.
        labels = [cell for cell in labels if mentions(cell, "subtotal") or not self._is_class(cell)]
        self.label = max(labels, key=lambda label: proposes(label, "only statistic"), default="")
        self.is_plain = proposes(self.label, "only statistic")

    def _is_class(self, label: str) -> bool:
        column = self.words[label]
        return column.kind == Kind.WORD and bool((column.cells[: self.position] == label).any())

    def summarises(self, above: Array, is_foot: bool = False) -> bool:
        """Return whether the row's numbers bear out its label. Within the table, "Total" may be a class."""
        is_subtotal = mentions(self.label, "subtotal")
        if is_subtotal or (self.is_plain and is_foot):
            statistics = ("sum", "mean") if is_subtotal else _STATISTICS
            agrees = (self._equals(name, column, above) for column in self.numeric for name in statistics)
            return self._is_unlike_data(above) or any(agrees)
        named = [name for name in _STATISTICS if mentions(self.label, name)]
        is_enough = len(above) >= _LEAST_TERMS or self._is_unlike_data(above)
        return any(self.all_are(name, above) for name in named) and is_enough

    def summarises_unlabelled(self, above: Array) -> bool:
        """Return whether all of the numbers are sums or means, and chance is no likely cause."""
        if len(above) < 2 or self.has_date:
            return False
        if self.all_are("sum", above):
            terms = np.array([np.count_nonzero(_known(column, above)) for column in self.numeric])
            long_sums, sums = (terms >= _LEAST_TERMS).sum(), (terms > 1).sum()
            is_likely = long_sums > 0 or sums > 1
            if long_sums > 1 or (is_likely and self._is_unlike_data(above)):
                return True
        # A mean is an ordinary value, so its row must also lack the name that each other row has.
        names = [column for column, cell in self.cells.items() if cell == "" and column.kind != Kind.NUMBER]
        if not _any_full(names, above) or not self.all_are("mean", above):
            return False
        return sum(len(np.unique(_known(column, above))) >= _LEAST_TERMS for column in self.numeric) > 1

    def all_are(self, statistic: str, above: Array) -> bool:
        """Return whether the row has numbers, and each is this statistic of its column."""
        return bool(self.numeric) and all(self._equals(statistic, column, above) for column in self.numeric)

    def _is_unlike_data(self, above: Array) -> bool:
        """Return whether the row has its label among numbers or dates, no number, or a gap where no other has one."""
        if self.label and self.words[self.label].kind != Kind.WORD:
            return True
        gaps = [column for column, cell in self.cells.items() if kind_of(cell) == Kind.GAP]
        return not self.numeric or _any_full(gaps, above)

    def _equals(self, statistic: str, column: Column, above: Array) -> bool:
        """Return whether a cell is a statistic of those above, to their rounding."""
        values, stated = _known(column, above), _known(column, np.array([self.position]))
        if not len(values) or not len(stated):
            return False
        last_digit = resolution([for_python(split_number(self.cells[column])[1], column.mark)])
        tolerance = last_digit / 2
        if statistic == "sum" and last_digit < 1:  # the terms may have been summed before they were rounded
            tolerance *= 1 + np.sqrt(len(values))
        return bool(np.isclose(stated[0], getattr(np, statistic)(values), rtol=1e-9, atol=tolerance))


def _known(column: Column, positions: Array) -> Array:
    """Return the numbers at these positions, which are the cells that a spreadsheet would add."""
    values = column.numbers[positions]
    return values[np.isfinite(values)]


def _any_full(columns: Iterable[Column], positions: Array) -> bool:
    """Return whether some column has no gap at these positions."""
    cells = (column.parsed.values if column.parsed else column.text() for column in columns)
    return any(not pd.isna(each)[positions].any() for each in cells)
