"""Bounds that have one reading: a trace of rain written as T, and a "<" or ">" in a column of remarks."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Iterable
from decimal import Decimal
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
_REMARK = re.compile(r"(?:[A-Za-z]{1,2}[ :,]*)?(?P<sign>[<>≤≥])=?(?:[ :,]+[A-Za-z])?")  # the USGS also writes "A:<"
_MOST_REMARKS = 100  # distinct ones. A column with more holds labels or prose.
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
        beside = [table.iloc[:, :position].iloc[:, ::-1], table.iloc[:, position + 1 :]]
        nearest = [next((cells for _, cells in side.items() if _is_measured(cells)), None) for side in beside]
        candidates = [cells for cells in nearest if cells is not None]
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


def _is_measured(cells: pd.Series) -> bool:
    name = str(cells.name)
    if cells.dtype.kind not in "fiu" or words(name)[-1:] in (["cd"], ["std"], ["censored"]):
        return False
    return not proposes(name, "label", *LIMITS, *POSITIONS, *(entry for entry in TIMES if entry != "t"))


def _owner(remarks: Hashable, sides: Array, candidates: list[pd.Series]) -> pd.Series:
    """Return which of the nearest columns on each side the remarks are about: by name, or by where the marks fall."""

    def is_named(cells: pd.Series) -> bool:
        name, own = before_unit(str(cells.name)), "".join(filter(str.isdigit, str(remarks)))
        return set(words(name)) <= set(words(str(remarks))) or (own != "" and name[1:] == own)  # r00300 and p00300

    def fit(cells: pd.Series) -> float:
        """Values below a limit are among a column's lowest, and none is missing."""
        ranks = cells.rank(pct=True).to_numpy(dtype=float, na_value=np.nan)[sides != 0]
        return float(np.nan_to_num(np.where(sides[sides != 0] == BELOW, 1 - ranks, ranks), nan=-1).mean())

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
        spellings = pd.Series(cells.dropna().unique(), dtype=object)
        traces = spellings.map(is_trace).astype(bool)
        if traces.any() and not traces.all() and (pd.to_numeric(spellings[~traces], errors="coerce") >= 0).all():
            is_bound = cells.isin(spellings[traces]).to_numpy()
            numbers = cells.astype(object).mask(is_bound, resolution(spellings[~traces]))
            result[name] = numbers.where(numbers.notna(), np.nan).astype(float)
            sides[name] = np.where(is_bound, BELOW, 0)
    for name, remarked in remarked_sides(result).items():
        sides[name] = np.where(remarked != 0, remarked, sides.get(name, 0))
    for name, marks in sides.items():
        if _marks_name(name) not in table:
            result[_marks_name(name)] = marks
    return result if sides else table


def _marks_name(name: Hashable) -> Hashable:
    return (*name[:-1], f"{name[-1]}{CENSORED_SUFFIX}") if isinstance(name, tuple) else f"{name}{CENSORED_SUFFIX}"
