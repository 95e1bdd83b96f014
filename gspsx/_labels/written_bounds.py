"""Bounds that have one reading: a trace of rain written as T, and a "<" or ">" in a column of remarks."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable
from decimal import Decimal
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.names.lookup import CENSORED_SUFFIX
from gspsx._labels.names.vocabulary import LIMITS, POSITIONS, TIMES, proposes
from gspsx._labels.names.words import before_unit, words
from gspsx._labels.sides import ABOVE, BELOW

SIDES = {"<": BELOW, ">": ABOVE, "≤": BELOW, "≥": ABOVE}
_TRACES = {"t", "tr", "tr.", "trace"}
_REMARK = re.compile(
    r"(?!\w+ . \w)"  # "a < b" is prose
    r"(?:[A-Za-z]{1,2}[ :,]*)?(?P<sign>[<>≤≥])=?(?:[ :,]+[A-Za-z])?"  # the USGS joins several codes, as in "A:<"
)
_MOST_REMARKS = 100  # distinct ones. A column with more holds labels or prose.
_NOT_MEASURED = {"label", *LIMITS, *POSITIONS, *TIMES} - {"t"}  # T is as often a temperature
_CLEARLY_LOWER = 0.25  # in the share of a column's other values that lie beyond the marked ones


def is_trace(cell: Any) -> bool:
    """Return whether a cell is a word for a trace."""
    return isinstance(cell, str) and cell.strip().casefold() in _TRACES


def resolution(numbers: Iterable[Any]) -> float:
    """Return the step of the last digit that any of these numbers is written with. A trace is less than that.

    >>> resolution(["0", "1.50", "12.5"])
    0.01
    """
    exponents = [Decimal(str(number)).as_tuple().exponent for number in numbers]
    return float(f"1e{min([0, *(each for each in exponents if isinstance(each, int))])}")


def remarked_sides(table: pd.DataFrame, wanted: Collection[Hashable] | None = None) -> dict[Hashable, Array]:
    """Return the sides that remarks give to each column of numbers beside them, or to the ``wanted`` ones."""
    found = {}
    for position in range(table.shape[1]):
        sides = sides_in_remarks(table.iloc[:, position])
        if sides is None:
            continue
        before, after = range(position - 1, -1, -1), range(position + 1, table.shape[1])
        candidates = [*_first_measured(table, before), *_first_measured(table, after)]
        if any(wanted is None or cells.name in wanted for cells in candidates):
            owner = _owner(table.columns[position], sides, candidates)
            found[owner.name] = np.where(owner.isna(), 0, sides)
    return found


def sides_in_remarks(cells: pd.Series) -> Array | None:
    """Return the side that each remark gives, or ``None`` if no cell is a "<" or a ">"."""
    if cells.dtype.kind not in "OU":
        return None
    codes, remarks = pd.factorize(cells)
    if len(remarks) > _MOST_REMARKS:
        return None
    sides = [SIDES[found["sign"]] if (found := _REMARK.fullmatch(str(cell).strip())) else 0 for cell in remarks]
    return np.array([*sides, 0])[codes] if any(sides) else None  # a gap's code is -1


def _first_measured(table: pd.DataFrame, positions: range) -> list[pd.Series]:
    """Return the first column of measurements at these positions, or none."""
    columns = (table.iloc[:, position] for position in positions)
    return list(islice(filter(_is_measured, columns), 1))


def _is_measured(cells: pd.Series) -> bool:
    name = str(cells.name)
    is_companion = words(name)[-1:] in (["cd"], ["std"], ["censored"])  # the USGS ends each code's name in cd
    return cells.dtype.kind in "fiu" and not is_companion and not proposes(name, *_NOT_MEASURED)


def _owner(remarks: Hashable, sides: Array, candidates: list[pd.Series]) -> pd.Series:
    """Return which of the nearest columns on each side the remarks are about: by name, or by where the marks fall."""
    number = "".join(filter(str.isdigit, str(remarks)))

    def is_named(cells: pd.Series) -> bool:
        name = before_unit(str(cells.name))
        has_same_number = number != "" and name[1:] == number  # as the USGS's r00300 and p00300 have
        return has_same_number or set(words(name)) <= set(words(str(remarks)))

    def fit(cells: pd.Series) -> float:
        """Values below a limit are among a column's lowest, and none is missing."""
        ranks = cells.rank(pct=True).to_numpy(dtype=float, na_value=np.nan)
        extremeness = np.where(sides == BELOW, 1 - ranks, ranks)[sides != 0]
        return float(np.nan_to_num(extremeness, nan=-1).mean())

    candidates = sorted(list(filter(is_named, candidates)) or candidates, key=fit)
    if len(candidates) > 1 and fit(candidates[1]) - fit(candidates[0]) < _CLEARLY_LOWER:
        first, second = (cells.name for cells in candidates)
        raise DataError(
            f"The '<' or '>' in {remarks!r} could mark {first!r} or {second!r}. Name that column after its values, as "
            f"in '{second}_remark'."
        )
    return candidates[-1]


def with_written_bounds(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with each trace as its limit, and a last column ``r_censored`` for each ``r`` with such bounds.

    A column that has its ``r_censored`` already is left alone. Under two-level headings, the lower takes the suffix.

    >>> with_written_bounds(pd.DataFrame({"rain": ["0.0", "T", "2.5"]})).to_dict("list")
    {'rain': [0.0, 0.1, 2.5], 'rain_censored': [0, -1, 0]}
    """
    if not table.columns.is_unique:
        return table
    result, sides = table.copy(deep=False), {}
    for name, cells in table.items():
        if cells.dtype.kind not in "OU" or _marks_name(name) in table or proposes(str(name), "label"):
            continue
        if (found := _read_traces(cells)) is not None:
            result[name], sides[name] = found
    for name, remarked in remarked_sides(result).items():
        sides[name] = np.where(remarked != 0, remarked, sides.get(name, 0))
    for name, marks in sides.items():
        if _marks_name(name) not in table:
            result[_marks_name(name)] = marks
    return result if sides else table


def _read_traces(cells: pd.Series) -> tuple[pd.Series, Array] | None:
    """Return the numbers and the sides of a column of text, if it holds only amounts and traces, and both."""
    spellings = pd.Series(cells.dropna().unique(), dtype=object)
    traces = spellings.map(is_trace).astype(bool)
    amounts = spellings[~traces]
    if not traces.any() or amounts.empty or not (pd.to_numeric(amounts, errors="coerce") >= 0).all():
        return None
    is_bound = cells.isin(spellings[traces]).to_numpy()
    numbers = cells.astype(object).mask(is_bound, resolution(amounts))
    return numbers.where(numbers.notna(), np.nan).astype(float), np.where(is_bound, BELOW, 0)


def _marks_name(name: Hashable) -> Hashable:
    return (*name[:-1], f"{name[-1]}{CENSORED_SUFFIX}") if isinstance(name, tuple) else f"{name}{CENSORED_SUFFIX}"
