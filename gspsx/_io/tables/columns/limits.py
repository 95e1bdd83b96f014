"""Find the detection limits that a table states, and put them in the cells that only say "ND"."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import median
from typing import NamedTuple

import numpy as np
import pandas as pd

from gspsx._io.tables.columns.values import Column
from gspsx._io.tables.options import Options
from gspsx._io.tables.spelling import Kind, is_bare, is_non_detect, is_numeric, is_unquantified, kind_of, limit_in
from gspsx._labels.names.roles import Evidence, Finding, Role
from gspsx._labels.names.rules import Subjects
from gspsx._labels.names.vocabulary import LIMITS, proposes

_SHORT_LABEL = 2  # letters. A label such as DL may as well be a sample's or a station's name.


class _Stated(NamedTuple):
    """Limits for one column: as text by row, with NaN for none, or one for all rows."""

    cells: pd.Series | str
    kind: str  # an entry of the vocabulary: one of LIMITS, or just "limit"
    is_own: bool  # to this column alone


def rows_of_limits(rows: dict[int, list[str]]) -> list[int]:
    """Return the rows that are labelled as limits, such as "LOD,,0.5,2"."""
    usual_count = median(sum(map(bool, cells)) for cells in rows.values())
    found = []
    for row, cells in rows.items():
        filled = list(filter(None, cells))
        label, kinds = next(filter(_kind, filled), None), set(map(kind_of, filled))
        if label is None or Kind.NUMBER not in kinds or Kind.DATE in kinds:
            continue
        is_plain = label == filled[0] and len(label) > _SHORT_LABEL
        if is_plain or len(filled) < usual_count:  # unlike a sample, limits have no coordinates
            found.append(row)
    return found


def _kind(text: str) -> str | None:
    """Return the kind of limit that a heading or a cell names, with no response. A cell "<LOD" is a value."""
    return None if is_non_detect(text) else next((kind for kind in LIMITS if proposes(text, kind)), None)


def _needs_limits(columns: Iterable[Column], below_limit: str | None) -> bool:
    """Return whether to look for stated limits. A substitute needs them only for cells such as "ND"."""
    if below_limit in (None, "censored"):
        return below_limit == "censored"
    return any(is_bare(cell) for column in columns if not column.parsed for cell in column.spellings)


class Limits:
    """The limits that a table states in columns of their own, and in rows under its header."""

    def __init__(
        self, columns: dict[str, Column], places: dict[str, int], rows: list[list[str]], options: Options
    ) -> None:
        """``rows`` hold limits, and the columns lie at ``places`` in them."""
        self.options = options
        self.stated: dict[str, list[_Stated]] = {name: [] for name in columns}  # the most specific first
        self.findings: dict[str, Finding] = {}  # for the columns that hold limits, and so no measurements
        if not _needs_limits(columns.values(), options.below_limit):
            return
        general = self._take_columns(columns)
        for row in rows:
            kind = next(filter(None, map(_kind, row)))
            for name, place in places.items():
                if place < len(row) and is_numeric(row[place]):
                    self.stated[name].append(_Stated(row[place].lstrip("<≤= "), kind, is_own=True))
        for stated in general:
            if sum(other.kind == stated.kind for other in general) == 1:  # or else whose is it?
                for name in columns:
                    self.stated[name].append(stated)

    def _take_columns(self, columns: dict[str, Column]) -> list[_Stated]:
        """Give each response the columns of limits that are named after it, and return those that name none."""
        subjects, general = Subjects(columns), []
        for name, column in columns.items():
            owners = [(found[0], kind) for kind in (*LIMITS, "limit") if len(found := subjects.of(name, kind)) == 1]
            general_kind = _kind(name)
            if not (owners or general_kind) or not all(map(is_numeric, column.spellings)):
                continue
            cells = pd.Series(column.text(), dtype=object).str.lstrip("<≤= ")
            if owners:
                owner, kind = owners[0]
                self.stated[owner].append(_Stated(cells, kind, is_own=True))
                self.findings[name] = Finding(Role.LIMIT, Evidence.VALUES, f"holds the detection limits of {owner!r}")
            elif general_kind:
                general.append(_Stated(cells, general_kind, is_own=False))
                self.findings[name] = Finding(Role.LIMIT, Evidence.VALUES, "holds detection limits")
        return general

    def respelled(self, column: Column) -> Column:
        """Return a column with each non-detect spelled as "<0.5". A column of text is left alone."""
        name = column.name
        if self.options.below_limit is None or column.parsed or proposes(name, "name"):
            return column
        words = [cell for cell in column.spellings if not is_numeric(cell)]
        bare = list(filter(is_bare, words))
        with_limit = {cell: f"<{limit}" for cell in words if (limit := limit_in(cell))}
        if not (bare or with_limit) or not self._is_measured(column, bare, with_limit):
            return column
        cells = column.cells.astype(object).replace(with_limit)
        for word in bare:
            cells = cells.mask(cells == word, "<" + self._limits(column, word))
        if cells.isna().any():
            column.fail(
                cells.isna(),
                f"is a non-detect, and its limit is not stated. Write it as in '<0.5', add a column '{name}_DL' or a "
                f"row 'LOD' under the header, or give missing=[{column.cells[cells.isna().argmax()]!r}] if nothing was "
                "measured",
            )
        return column.respelled(cells)

    def _is_measured(self, column: Column, bare: list[str], with_limit: dict[str, str]) -> bool:
        """Return whether a column has mostly numbers beside its ND, or a limit of its own. ND is also North Dakota."""
        counts = pd.Series(column.text()).value_counts().drop(bare)
        numbers = sum(count for cell, count in counts.items() if is_numeric(cell) or cell in with_limit)
        if numbers < counts.sum() - numbers:
            return False
        return numbers > 0 or any(each.is_own for each in self.stated[column.name])

    def _limits(self, column: Column, word: str) -> pd.Series:
        """Return the limit that a word such as "ND" would stand for in each row, or NaN if none is stated."""
        if self.options.below_limit in ("zero", "missing"):  # any limit gives the same value
            return pd.Series("0", column.cells.index, dtype=object)
        stated = self.stated[column.name]
        if is_unquantified(word):  # such a value may well lie above the limit of detection
            usable = [each for each in stated if each.kind != "detection limit"]
        else:
            usable = sorted(stated, key=lambda each: (not each.is_own, each.kind == "quantification limit"))
        limits = pd.Series(np.nan, column.cells.index, dtype=object)
        for each in usable:
            limits = limits.where(limits.notna(), each.cells)
        return limits
