"""Rows of totals, means and the like, which are no data.

A row is left out if its numbers summarise the rows above it. The less its label says, the more its numbers must:

=========================================  ==================================================================
a label that can be nothing else, "Total"  one number agrees, or the row is not shaped like the data
one that could be a name, "Total north"    every number is the statistic that it names
none, or any other                         every number is a sum, or a mean in a row that lacks its name
=========================================  ==================================================================

A plain label that its numbers do not bear out is read as data, with a warning.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal, InvalidOperation

import numpy as np
import pandas as pd

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._io.tables.options import MISSING
from gspsx._io.tables.values import is_numeric
from gspsx._labels.names.dates import is_date
from gspsx._labels.names.vocabulary import as_written, mentions, proposes

_CHECKED = ("sum", "mean", "median", "min", "max")  # entries of the vocabulary, and NumPy's functions
_MOST_ROWS = 10  # of statistics below one table
_MOST_UNLABELLED = 3  # of those rows. Each one more costs a pass over every table that is read.
_LEAST_TERMS = 3  # in a sum that is evidence by itself; 3 after 1 and 2 is no total
_LETTER = re.compile(r"[^\d\s.,:/+-]")  # a quick test that spares most cells the long patterns


def without_totals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of data without subtotals and any last rows of statistics, and warn of each."""
    rows = _without_subtotals(rows)
    for start in range(max(1, len(rows) - _MOST_ROWS), len(rows)):
        if _is_foot(rows.iloc[start:], rows.iloc[:start]):
            _warn_of_left_out(rows.index[start:], "totals or other statistics")
            return rows.iloc[:start]
    label = _label(rows.iloc[-1], rows.iloc[:-1])
    if len(rows) > 2 and label and proposes(label, "only statistic"):
        _warn_of_doubt(rows.index[-1], label)
    return rows


def _warn_of_left_out(numbers: pd.Index, what: str) -> None:
    for number in numbers:
        warn(f"Row {number} holds {what}, and was left out.", DataWarning)


def _warn_of_doubt(number: int, label: str) -> None:
    warn(
        f"Row {number} is labelled {label!r}, but its numbers do not summarise the rows above it, so it was read as "
        "data. Delete it if it holds totals.",
        DataWarning,
    )


def _is_foot(foot: pd.DataFrame, above: pd.DataFrame) -> bool:
    """Return whether the first of the last rows summarises those above, and the others are statistics too."""
    first, *others = (row for _, row in foot.iterrows())
    unlabelled = [row for row in others if not _mentioning(row, "statistic", "further statistic")]
    label = _label(first, above)
    if (unlabelled or label is None) and len(foot) > _MOST_UNLABELLED:
        return False
    if label is not None and proposes(label, "only statistic"):
        summarises = _is_unlike_data(first, above) or _any_is(_CHECKED, first, above)
    else:
        is_as_named = label is not None and len(above) >= _LEAST_TERMS and _is_as_named(first, above, label)
        summarises = is_as_named or _summarises_unlabelled(first, above)
    return summarises and all(any(_all_are(name, row, above) for name in _CHECKED) for row in unlabelled)


def _without_subtotals(rows: pd.DataFrame) -> pd.DataFrame:
    """Return the rows without the labelled ones that sum or average the group of rows just above them."""
    found: list[int] = []
    classes = set()  # labels that rows of data have too, such as "total" beside "dissolved"
    start = end = 0  # of the group
    for position, label in _rows_that_name_sums(rows):
        is_plain = mentions(label, "subtotal")
        if label in classes and not is_plain:
            continue
        if not found and _only_statistics_from(position, rows):  # the group is the whole table, so this is its foot
            break
        if not found or found[-1] != position - 1:  # or else a mean follows the same group's sum
            start, end = found[-1] + 1 if found else 0, position
        if end > start and _is_subtotal(rows.iloc[position], rows.iloc[start:end], label):
            found.append(position)
            continue
        classes.add(label)
        if is_plain and not _only_statistics_from(position, rows):
            _warn_of_doubt(rows.index[position], label)
    _warn_of_left_out(rows.index[found], "subtotals")
    return rows.drop(rows.index[found]) if found else rows


def _only_statistics_from(position: int, rows: pd.DataFrame) -> bool:
    """Return whether a row is among the last few, and it and all below it name statistics."""
    if len(rows) - position > _MOST_ROWS:
        return False
    return all(_mentioning(row, "statistic", "further statistic") for _, row in rows.iloc[position:].iterrows())


def _rows_that_name_sums(rows: pd.DataFrame) -> list[tuple[int, str]]:
    """Return the position and the label of each row that has the name of a sum or a mean in it."""
    may_name = re.compile(as_written("sum", "mean")).search  # quicker than to find each cell's words
    labels: dict[int, str] = {}
    for number, (_, cells) in enumerate(rows.items()):
        if number == 0 or not is_numeric(cells.iloc[0]):  # a label among numbers is looked for in the first column only
            likely = [cell for cell in cells.unique() if _LETTER.search(cell) and may_name(cell.casefold())]
            named = cells.isin([cell for cell in likely if mentions(cell, "sum", "mean")])
            labels |= {int(position): cells.iloc[position] for position in np.flatnonzero(named)}
    return sorted(labels.items())


def _is_subtotal(row: pd.Series, group: pd.DataFrame, label: str) -> bool:
    if mentions(label, "subtotal"):
        return _is_unlike_data(row, group) or _any_is(("sum", "mean"), row, group)
    return _is_as_named(row, group, label) and (len(group) >= _LEAST_TERMS or _is_unlike_data(row, group))


def _mentioning(row: pd.Series, *entries: str) -> list[int]:
    """Return the columns in which a row names any of these entries of the vocabulary."""
    words = row[[bool(_LETTER.search(cell)) and cell.casefold() not in MISSING for cell in row]]
    return [column for column, cell in words.items() if mentions(cell, *entries)]


def _label(row: pd.Series, above: pd.DataFrame) -> str | None:
    """Return the plainest cell that names a statistic. One that stands above too is a class, or a compass point."""
    labels = [row[column] for column in _mentioning(row, "statistic") if not (above[column] == row[column]).any()]
    return max(labels, key=lambda label: proposes(label, "only statistic"), default=None)


def _is_as_named(row: pd.Series, above: pd.DataFrame, label: str) -> bool:
    return any(_all_are(name, row, above) for name in _CHECKED if mentions(label, name))


def _summarises_unlabelled(row: pd.Series, above: pd.DataFrame) -> bool:
    """Return whether all of a row's numbers are sums or means, and chance is no likely cause."""
    if len(above) < 2 or any(map(is_date, row)):
        return False
    columns = _numeric_columns(row)
    if _all_are("sum", row, above):
        terms = np.array([np.count_nonzero(_numbers(above[column], ".")) for column in columns])
        long_sums, sums = (terms >= _LEAST_TERMS).sum(), (terms > 1).sum()
        if long_sums > 1 or ((long_sums or sums > 1) and _is_unlike_data(row, above)):
            return True
    # A mean is an ordinary value, so its row must also lack the name that each other row has.
    if not any(cell == "" and _holds_names(above[column]) for column, cell in row.items()):
        return False
    return sum(above[column].nunique() >= _LEAST_TERMS for column in columns) > 1 and _all_are("mean", row, above)


def _holds_names(cells: pd.Series) -> bool:
    return bool((cells != "").all()) and not is_numeric(cells.iloc[0])


def _is_unlike_data(row: pd.Series, above: pd.DataFrame) -> bool:
    """Return whether a row has no number, a gap in a column that has no other, or its label among numbers or dates."""
    gaps = [column for column, cell in row.items() if cell.casefold() in MISSING]
    if not _numeric_columns(row) or any(not above[column].str.casefold().isin(MISSING).any() for column in gaps):
        return True
    return any(is_numeric(cell) or is_date(cell) for cell in above.iloc[-1][_mentioning(row, "statistic")])


def _numeric_columns(row: pd.Series) -> list[int]:
    return [column for column, cell in row.items() if is_numeric(cell)]


def _all_are(statistic: str, row: pd.Series, above: pd.DataFrame) -> bool:
    columns = _numeric_columns(row)
    return bool(columns) and all(_equals(statistic, row[column], above[column]) for column in columns)


def _any_is(statistics: Sequence[str], row: pd.Series, above: pd.DataFrame) -> bool:
    return any(_equals(name, row[column], above[column]) for column in _numeric_columns(row) for name in statistics)


def _equals(statistic: str, cell: str, above: pd.Series) -> bool:
    """Return whether a cell is a statistic of the cells above, to their rounding, under either decimal mark."""
    for mark in ".,":
        try:
            stated = Decimal(_plain_spellings(pd.Series([cell], dtype=object), mark).iloc[0])
        except InvalidOperation:
            continue
        values = _numbers(above, mark)
        if not len(values) or not stated.is_finite():
            continue
        last_digit = 10.0 ** min(int(stated.as_tuple().exponent), 0)
        tolerance = last_digit / 2
        if statistic == "sum" and last_digit < 1:  # the terms may have been summed before they were rounded
            tolerance *= 1 + np.sqrt(len(values))
        if np.isclose(float(stated), getattr(np, statistic)(values), rtol=1e-9, atol=tolerance):
            return True
        if "," not in cell and not above.str.contains(",", regex=False).any():
            break  # the other mark would take each point for a mark of thousands
    return False


def _plain_spellings(cells: pd.Series, mark: str) -> pd.Series:
    thousands = "," if mark == "." else "."
    ignored = dict.fromkeys([thousands, " ", "'", "%", "\N{NO-BREAK SPACE}", "\N{NARROW NO-BREAK SPACE}"], "")
    return cells.str.translate(str.maketrans({**ignored, mark: ".", "\N{MINUS SIGN}": "-"}))


def _numbers(cells: pd.Series, mark: str) -> Array:
    """Return the cells that are numbers, which are those that a spreadsheet would add."""
    if mark == ".":
        with suppress(ValueError):  # a column of plain numbers needs no respelling, which is slow
            values = cells[cells != ""].to_numpy(dtype=float)
            return values[np.isfinite(values)]
    values = pd.to_numeric(_plain_spellings(cells, mark), errors="coerce").to_numpy(dtype=float)
    return values[np.isfinite(values)]
