"""Find the detection limits that a table states, and put them in the cells that only say "ND"."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._io.tables import non_detects
from gspsx._io.tables.options import Options
from gspsx._io.tables.values import is_numeric
from gspsx._labels.names.dates import is_date
from gspsx._labels.names.roles import Evidence, Finding, Role
from gspsx._labels.names.rules import Subjects
from gspsx._labels.names.vocabulary import LIMITS, proposes

_SHORT_LABEL = 2  # letters. A label such as DL may as well be a sample's or a station's name.


class _Stated(NamedTuple):
    """Limits for one column, as text by row."""

    cells: pd.Series
    kind: str  # an entry of the vocabulary: one of LIMITS, or just "limit"
    is_own: bool  # to this column alone


def wants_limits(cells: pd.DataFrame, options: Options) -> bool:
    """Return whether stated limits are to be looked for. A substitute needs them only for cells such as "ND"."""
    if options.below_limit in (None, "censored"):
        return options.below_limit is not None
    return any(
        non_detects.is_bare(cell) and not options.is_missing(cell) for cell in pd.unique(cells.to_numpy().ravel())
    )


def rows_of_limits(cells: pd.DataFrame) -> list[int]:
    """Return the rows that are labelled as limits, such as "LOD,,0.5,2"."""
    counts = (cells != "").sum(axis=1)
    rows = []
    for row in cells.index:
        filled = [cell for cell in cells.loc[row] if cell]
        label = next(filter(_kind, filled), None)
        if label is None or not any(map(is_numeric, filled)) or any(map(is_date, filled)):
            continue
        is_plain = label == filled[0] and len(label) > _SHORT_LABEL
        if is_plain or counts[row] < counts.median():  # unlike a sample, limits have no coordinates
            rows.append(row)
    return rows


def _kind(text: str) -> str | None:
    """Return the kind of limit that a heading or a cell names, with no response. A cell "<LOD" is a value."""
    if non_detects.is_non_detect(text):
        return None
    return next((kind for kind in LIMITS if proposes(text, kind)), None)


class Limits:
    """The limits that a table states in columns of their own, and in rows under its header."""

    def __init__(self, body: pd.DataFrame, rows: pd.DataFrame | None, positions: list[int], options: Options) -> None:
        """``rows`` are those of the file's cells that hold limits, and the body's columns lie at ``positions``.

        With ``None`` for the rows, no limit is looked for.
        """
        self.body = body
        self.options = options
        self.stated: dict[str, list[_Stated]] = {name: [] for name in body}  # the most specific first
        self.findings: dict[str, Finding] = {}  # for the columns that hold limits, and so no measurements
        if rows is not None:
            general = self._take_columns()
            self._take_rows(rows, positions)
            self._share(general)

    def _take_columns(self) -> list[_Stated]:
        """Give each response the columns of limits that are named after it, and return those that name none."""
        subjects, general = Subjects(self.body), []
        for name, cells in self.body.items():
            owners = [(found[0], kind) for kind in (*LIMITS, "limit") if len(found := subjects.of(name, kind)) == 1]
            general_kind = _kind(name)
            if not (owners or general_kind):
                continue
            if not all(is_numeric(cell) or self.options.is_missing(cell) for cell in cells.unique()):
                continue
            if owners:
                owner, kind = owners[0]
                self.stated[owner].append(_Stated(cells, kind, is_own=True))
                self.findings[name] = Finding(Role.LIMIT, Evidence.VALUES, f"holds the detection limits of {owner!r}")
            elif general_kind:
                general.append(_Stated(cells, general_kind, is_own=False))
                self.findings[name] = Finding(Role.LIMIT, Evidence.VALUES, "holds detection limits")
        return general

    def _take_rows(self, rows: pd.DataFrame, positions: list[int]) -> None:
        for row in rows.to_numpy():
            kind = next(filter(None, map(_kind, row)))
            for name, cell in zip(self.body, row[positions], strict=True):
                if is_numeric(cell):
                    self.stated[name].append(_Stated(pd.Series(cell, self.body.index, dtype=object), kind, is_own=True))

    def _share(self, general: list[_Stated]) -> None:
        for stated in general:
            if sum(other.kind == stated.kind for other in general) == 1:  # or else whose is it?
                for name in self.body:
                    self.stated[name].append(stated)

    def respelled(self, name: str, cells: pd.Series) -> pd.Series:
        """Return a column's cells, with each bare non-detect spelled as "<0.5". A column of text is left alone."""
        counts = cells.value_counts()
        counts = counts[[not self.options.is_missing(cell) for cell in counts.index]]
        words = [cell for cell in counts.index if not is_numeric(cell)]
        bare = [cell for cell in words if non_detects.is_bare(cell)]
        with_limit = {cell: f"<{limit}" for cell in words if (limit := non_detects.limit_in(cell))}
        if not (bare or with_limit) or proposes(name, "name"):
            return cells
        other_words = counts[words].sum() - counts[[*bare, *with_limit]].sum()
        numbers = counts.sum() - counts[bare].sum() - other_words
        has_own_limits = any(stated.is_own for stated in self.stated[name])
        if numbers < other_words or not (numbers or has_own_limits):  # ND is also North Dakota
            return cells

        result = cells.map(lambda cell: with_limit.get(cell, cell))
        for word in bare:
            result = result.mask(cells == word, "<" + self._limits(name, word))
        if result.isna().any():
            row = result.isna().idxmax()
            raise DataError(
                f"Column {name!r}, row {row}: {cells[row]!r} is a non-detect, and its limit is not stated. Write it "
                f"as in '<0.5', add a column '{name}_DL' or a row 'LOD' under the header, or give "
                f"missing=[{cells[row]!r}] if nothing was measured."
            )
        return result

    def _limits(self, name: str, word: str) -> pd.Series:
        """Return the limit that a word such as "ND" would stand for in each row, or NaN if none is stated."""
        if self.options.below_limit in ("zero", "missing"):  # any limit gives the same value
            return pd.Series("0", self.body.index, dtype=object)
        if non_detects.is_unquantified(word):  # such a value may well lie above the limit of detection
            usable = [stated for stated in self.stated[name] if stated.kind != "detection limit"]
        else:
            usable = sorted(self.stated[name], key=lambda each: (not each.is_own, each.kind == "quantification limit"))
        limits = pd.Series(np.nan, self.body.index, dtype=object)
        for stated in reversed(usable):
            limits = limits.mask(
                ~stated.cells.map(self.options.is_missing).astype(bool), stated.cells.str.lstrip("<≤= ")
            )
        return limits
