"""Columns of text as numbers, dates or labels. What has two readings is an error."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._labels.records import likely_code

MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "<na>",
    "nan",
    "nat",
    "null",
    "none",
    "nil",
    "miss",
    "missing",
    "\\n",
}
MISSING |= {"-", "--", "---", "\u2013", "\u2014", ".", "?", "*", "no data", "nodata", "#nv"}
BELOW_LIMIT = {"half": 0.5, "limit": 1.0, "zero": 0.0, "missing": np.nan}
_PLAIN = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u2264": "<"}
)
_ADVICE = "Mend it, list it in missing=, or name the column in text="
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_TIME = r"(?:[ T,]+\d{1,2}:\d\d.*)?"
_UNORDERED = rf"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(?:\d\d|\d{{4}}){_TIME}"
_DATE = (
    rf"(?i)\d{{4}}[-/.]\d\d?[-/.]\d\d?{_TIME}|{_UNORDERED.replace('(?:', '(').replace('(', '(?:')}"
    rf"|(?:[a-z]+, )?(?:\d\d?[- ./]*{_MONTH}|{_MONTH}\.? \d\d?)[-, ./]+\d{{2,4}}{_TIME}"
)


def _number(mark: str) -> str:
    """Return the pattern of a number with this decimal mark, and perhaps thousands marked otherwise."""
    point, group = (r"\.", "[, ']") if mark == "." else (",", "[. ']")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{group}\d{{3}})+)"
    return rf"[-+]?(?:(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eEdD][-+]?\d+)?|[iI]nf(?:inity)?)"


NUMERIC = re.compile(rf"(?:[<>]=? ?)?(?:{_number('.')}|{_number(',')}) ?%?")


def is_numeric(cell: str) -> bool:
    """Return whether a cell is a number in some spelling, or a detection limit."""
    return bool(NUMERIC.fullmatch(cell.translate(_PLAIN)))


@dataclass(frozen=True)
class Rules:
    """The user's word on what is ambiguous."""

    decimal: str | None
    missing: tuple[Any, ...] | None
    dayfirst: bool | None
    below_limit: str | None


class Column:
    """One column's cells, by row. Each distinct spelling is examined once."""

    def __init__(self, name: str, cells: pd.Series, rules: Rules) -> None:
        self.name, self.cells, self.rules = name, cells, rules
        self.codes, spellings = pd.factorize(cells.to_numpy())
        own = {str(word).strip().casefold() for word in rules.missing or ()} | MISSING
        self.spellings = pd.Series(spellings, dtype=object)
        self.spellings = self.spellings[[word.casefold() not in own for word in spellings]]
        self.counts = np.bincount(self.codes, minlength=len(spellings))

    def _fail(self, wrong: Any, problem: str) -> NoReturn:
        row = int(np.isin(self.codes, self.spellings.index[np.asarray(wrong)]).argmax())
        raise DataError(f"Column {self.name!r}, row {self.cells.index[row]}: {self.cells.iloc[row]!r} {problem}.")

    def _mostly(self, flags: Any) -> bool:
        counts = self.counts[self.spellings.index]
        return bool(2 * counts[np.asarray(flags, dtype=bool)].sum() >= counts.sum())

    def _spread(self, values: pd.Series) -> Any:
        return values.reindex(range(len(self.counts))).to_numpy()[self.codes]

    @cached_property
    def _plain(self) -> pd.Series | None:
        """The values of the usual column, which needs no look at each cell: digits with a plain decimal point."""
        text = "\n".join(self.spellings)
        if self.rules.decimal == "," or re.search(r"[^-+.\deE\n]", text) or not re.search(r"\.(?!\d{3}$)", text, re.M):
            return None
        try:
            return self.spellings.astype(float)
        except ValueError:
            return None

    @cached_property
    def _bare(self) -> pd.Series:
        """The spellings without a detection limit's sign, or a percent sign."""
        return self.spellings.map(
            lambda word: word.translate(_PLAIN).removeprefix("<").removeprefix("=").rstrip("%").strip()
        ).astype(object)

    @cached_property
    def _fits(self) -> dict[str, Any]:
        patterns = {mark: re.compile(_number(mark)).fullmatch for mark in ".,"}
        return {
            mark: np.array([bool(match(word)) for word in self._bare], dtype=bool) for mark, match in patterns.items()
        }

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most cells are numbers."""
        return self._plain is not None or self._mostly(self._fits["."] | self._fits[","])

    @cached_property
    def marks(self) -> set[str]:
        """The decimal marks that some cell of a numeric column proves."""
        if self._plain is not None:
            return {"."}
        point, comma = self._fits["."], self._fits[","]
        return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any() and self.is_numeric}

    def text(self) -> Any:
        """Return the labels."""
        return self._spread(self.spellings)

    def convert(self, usual: set[str]) -> Any:
        """Return numbers, dates or labels. ``usual`` holds the decimal marks that the rest of the file suggests."""
        if self.is_numeric:
            return self._numbers(usual)
        dated = self.spellings.str.fullmatch(_DATE).astype(bool)
        return self._dates(dated) if self._mostly(dated) else self.text()

    def _numbers(self, usual: set[str]) -> Any:
        if self._plain is not None:
            return self._without_codes(self._plain)
        bare, fits, mark = self._bare, self._fits, self.rules.decimal
        if not (valid := fits["."] | fits[","]).all():
            self._fail(~valid, f"is not a number, as the column's other cells are. {_ADVICE}")
        if mark is None and self.marks:
            mark = max(self.marks, key=lambda each: (fits[each].sum(), each))
        elif mark is None:
            mark = next(iter(usual)) if len(usual) == 1 else ""
            doubtful = bare.str.contains({".": ",", ",": r"\.", "": "[.,]"}[mark]).astype(bool)
            if doubtful.any():
                self._fail(doubtful, "could have a decimal mark or a thousands mark. Give decimal='.' or decimal=','")
            mark = mark or "."
        if not fits[mark].all():
            self._fail(
                ~fits[mark],
                f"does not fit the decimal mark {mark!r} of the other cells. Mend it, or give decimal=",
            )
        table = str.maketrans({" ": "", "'": "", "d": "e", "D": "e", "," if mark == "." else ".": "", mark: "."})
        words = [word.translate(table) for word in bare]
        values = pd.Series(list(map(float, words)), bare.index, dtype=float)
        below = self.spellings.str.match("[<\u2264]").astype(bool)
        if below.any():
            if self.rules.below_limit is None:
                self._fail(below, "is below a detection limit. Give below_limit='half', 'limit', 'zero' or 'missing'")
            values[below] *= BELOW_LIMIT[self.rules.below_limit]
        result = self._without_codes(values)
        if (
            below.any()
            or np.isnan(result).any()
            or not all(word.lstrip("+-").isdigit() and len(word) < 19 for word in words)
        ):
            return result
        return self._spread(pd.Series(list(map(int, words)), bare.index, dtype=np.int64))

    def _without_codes(self, values: pd.Series) -> Any:
        """Return the value of each row, with the user's codes as NaN. A likely code of no one's is an error."""
        values = values.mask(values.isin(pd.to_numeric(pd.Series(self.rules.missing, dtype=object), errors="coerce")))
        if self.rules.missing is None and (code := likely_code(values[np.isfinite(values)].to_numpy())) is not None:
            self._fail(
                values == code,
                f"looks like a code for a missing value. Give missing=[{code:g}], or missing=[] if it is real",
            )
        return self._spread(values)

    def _dates(self, dated: pd.Series) -> Any:
        if not dated.all():
            self._fail(~dated, f"is not a date, as the column's other cells are. {_ADVICE}")
        parts = self.spellings.str.extract(f"^{_UNORDERED}$")
        first, second, dayfirst = parts[0].astype(float), parts[2].astype(float), self.rules.dayfirst
        if dayfirst is None:
            dayfirst = bool((first > 12).any() or not (second > 12).any())
            doubtful = first.notna() & (first != second) & (parts[1] != ".")  # with dots, the day comes first
            if doubtful.any() and not ((first > 12) | (second > 12)).any():
                self._fail(
                    doubtful,
                    "could start with the day or with the month. Give dayfirst=True or dayfirst=False",
                )
        if ((month := second if dayfirst else first) > 12).any():
            self._fail(month > 12, f"has no such month when the {'day' if dayfirst else 'month'} is first. {_ADVICE}")
        kinds = ((self.spellings[first.notna()], dayfirst), (self.spellings[first.isna()], False))
        parsed = [
            pd.to_datetime(words, format="mixed", dayfirst=flag, errors="coerce", utc=True) for words, flag in kinds
        ]
        dates = pd.concat([part.dt.tz_convert(None).astype("datetime64[us]") for part in parsed]).sort_index()
        if dates.isna().any():
            self._fail(dates.isna(), f"is no real date. {_ADVICE}")
        return self._spread(dates)
