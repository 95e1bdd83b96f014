"""Find the detection limits that a table states, and put them in the cells that only say "ND"."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._io.tables import non_detects
from gspsx._io.tables.non_detects import DETECTION, QUANTIFICATION
from gspsx._io.tables.values import Rules, is_date, is_numeric
from gspsx._labels.stations.columns import names_identifiers

_UNIT = r"(?: ?[(\[].*[)\]])?"  # after a name, as in "Pb (mg/kg)"
_KINDS = rf"(?P<detection>{DETECTION})|(?P<quantification>{QUANTIFICATION})"
_ANY_LIMIT = rf"(?:{_KINDS}|limit)"
_GENERAL = re.compile(rf"(?i)(?:(?:lower|method)[ _])?(?:{_KINDS}){_UNIT}:?")  # names no response
_OF_A_RESPONSE = [
    re.compile(rf"(?i)(?P<response>.+?)[ _.-]+\(?{_ANY_LIMIT}\)?{_UNIT}"),  # Pb_DL, Pb (LOD), Pb LOD (mg/kg)
    re.compile(rf"(?i){_ANY_LIMIT}[ _.-]+(?P<response>.+)"),  # LOD_Pb
]
_SHORT_LABEL = 2  # letters. A label such as DL may as well be a sample's or a station's name.


class _Stated(NamedTuple):
    """Limits for one column, as text by row."""

    cells: pd.Series
    is_detection: bool  # both are false if the name says only "limit"
    is_quantification: bool
    is_own: bool  # to this column alone

    @classmethod
    def of(cls, cells: pd.Series, name: re.Match, is_own: bool) -> _Stated:
        return cls(cells, name["detection"] is not None, name["quantification"] is not None, is_own)


def apply_to(cells: pd.DataFrame, rules: Rules) -> bool:
    """Return whether stated limits are to be looked for. A substitute needs them only for cells such as "ND"."""
    if rules.below_limit in (None, "censored"):
        return rules.below_limit is not None
    return any(non_detects.is_bare(cell) and not rules.is_missing(cell) for cell in pd.unique(cells.to_numpy().ravel()))


def rows_of_limits(cells: pd.DataFrame) -> list[int]:
    """Return the rows that are labelled as limits, such as "LOD,,0.5,2"."""
    counts = (cells != "").sum(axis=1)
    rows = []
    for row in cells.index:
        filled = [cell for cell in cells.loc[row] if cell]
        label = _label(filled)
        if label is None or not any(map(is_numeric, filled)) or any(map(is_date, filled)):
            continue
        is_plain = label[0] == filled[0] and len(label[0]) > _SHORT_LABEL
        if is_plain or counts[row] < counts.median():  # unlike a sample, limits have no coordinates
            rows.append(row)
    return rows


def _label(row: Iterable[str]) -> re.Match | None:
    """Return the first cell of a row that names a kind of limit."""
    return next(filter(None, map(_GENERAL.fullmatch, row)), None)


class Limits:
    """The limits that a table states in columns of their own, and in rows under its header."""

    def __init__(self, body: pd.DataFrame, rules: Rules) -> None:
        self.body = body
        self.rules = rules
        self.columns: list[str] = []  # that hold limits, and so no measurements
        self.stated: dict[str, list[_Stated]] = {name: [] for name in body}  # the most specific first

    def find(self, rows: pd.DataFrame, positions: list[int]) -> None:
        """Take the limits from the columns, and from rows of the file's cells, where the body is at ``positions``."""
        body = self.body
        general = []
        for name in body:
            owner, found = self._owner(name), _GENERAL.fullmatch(name)
            if not (owner or found) or not all(is_numeric(c) or self.rules.is_missing(c) for c in body[name].unique()):
                continue
            if owner:
                self.stated[owner[0]].append(_Stated.of(body[name], owner[1], is_own=True))
                self.columns.append(name)
            elif found:
                general.append(_Stated.of(body[name], found, is_own=False))
                self.columns.append(name)
        for row in rows.to_numpy():
            label = _label(row)
            for name, cell in zip(body, row[positions], strict=True):
                if label and is_numeric(cell):
                    self.stated[name].append(_Stated.of(pd.Series(cell, body.index, dtype=object), label, is_own=True))
        for stated in general:
            if sum(other.is_detection == stated.is_detection for other in general) == 1:  # or else whose is it?
                for name in body:
                    self.stated[name].append(stated)

    def _owner(self, name: str) -> tuple[str, re.Match] | None:
        """Return the column whose limits a column holds, if its name says so, and the parts of that name."""
        for pattern in _OF_A_RESPONSE:
            if found := pattern.fullmatch(name):
                owners = [other for other in self.body if other == found["response"]]
                owners = owners or [other for other in self.body if other != name and _names(found["response"], other)]
                if len(owners) == 1:
                    return owners[0], found
        return None

    def respelled(self, name: str) -> pd.Series:
        """Return a column's cells, with each bare non-detect spelled as "<0.5". A column of text is left alone."""
        cells = self.body[name]
        counts = cells.value_counts()
        counts = counts[[not self.rules.is_missing(cell) for cell in counts.index]]
        words = [cell for cell in counts.index if not is_numeric(cell)]
        bare = [cell for cell in words if non_detects.is_bare(cell)]
        with_limit = {cell: f"<{limit}" for cell in words if (limit := non_detects.limit_in(cell))}
        if not (bare or with_limit) or names_identifiers(name):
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
        if self.rules.below_limit in ("zero", "missing"):  # any limit gives the same value
            return pd.Series("0", self.body.index, dtype=object)
        if non_detects.is_unquantified(word):  # such a value may well lie above the limit of detection
            usable = [stated for stated in self.stated[name] if not stated.is_detection]
        else:
            usable = sorted(self.stated[name], key=lambda stated: (not stated.is_own, stated.is_quantification))
        limits = pd.Series(np.nan, self.body.index, dtype=object)
        for stated in reversed(usable):
            limits = limits.mask(~stated.cells.map(self.rules.is_missing).astype(bool), stated.cells.str.lstrip("<≤= "))
        return limits


def _names(word: str, column: str) -> bool:
    """Return whether a word is a column's name in any case, perhaps less a unit as in "Pb (ppm)" or "Pb_ppm"."""
    unit = r"(?: ?[(\[,].*|[ _](?:pp[mbt]|pct|%|[mµμun]?g[/_]\w+))?"
    return bool(re.fullmatch(re.escape(word) + unit, column, re.IGNORECASE))
