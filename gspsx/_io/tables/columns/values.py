"""Columns of cells as numbers, dates or labels. What has two readings is an error."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._io.tables.columns.dates import read_dates
from gspsx._io.tables.options import MISSING, Options
from gspsx._io.tables.spelling import NO_READING, NUMBER, Kind, for_python, kind_of, split_number
from gspsx._labels.containers import EXACT_IN_FLOAT
from gspsx._labels.names.dates import DateForm, date_form
from gspsx._labels.names.vocabulary import PARTS_OF_DATES, proposes
from gspsx._labels.sides import BELOW
from gspsx._labels.written_bounds import SIDES, is_trace, resolution

_SAMPLE_ROWS = 400  # spread over a column, these show what kind of thing it holds
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2  # the fractional parts of its multiples spread evenly and never repeat
_INTEGER = re.compile(r"[-+]?\d{1,19}")  # no longer one fits in an int64
_LABEL = re.compile(r"(?=.*\d)[^\W_][\w-]*")
_NEVER_A_CLASS = ("MM", "Ice", "Eqp", "Ssn", "***")  # a column of only these had no reading. One of M may be of males.
_OTHER_MARK = {".": ",", ",": "."}
_ADVICE = "Mend it, delete its row, list it in missing=, or name the column in text="


class Parsed(NamedTuple):
    """A column that pandas' parser converted whole."""

    values: Array  # integers, floats or dates
    mark: str  # the decimal mark that it was told
    proven_marks: set[str]  # by a sample


def spread(rows: Array) -> Array:
    """Return a sample of rows from the first to the last, or all of a few. Uneven steps keep clear of any cycle."""
    if len(rows) <= _SAMPLE_ROWS:
        return rows
    shares = np.arange(_SAMPLE_ROWS) * _GOLDEN_RATIO % 1
    return rows[np.unique(np.r_[(shares * len(rows)).astype(int), len(rows) - 1])]


def are_labels(name: str, cells: list[str]) -> bool:
    """Return whether cells that are mostly digits, such as 007, 1E5 and A12, would lose or merge as numbers."""
    counts = Counter(cells)
    if not all(map(_LABEL.fullmatch, counts)) or proposes(name, *PARTS_OF_DATES):
        return False
    digits = [cell for cell in counts if cell.isdecimal()]
    others = [cell for cell in counts if not cell.isdecimal()]
    would_merge = len({cell.lstrip("0") for cell in digits}) < len(digits)  # as 7 and 007 would
    if would_merge or not (digits and others):
        return would_merge
    # A12 among numbers may as well be a slip of the hand, unless something else speaks for labels.
    is_padded = any(cell.startswith("0") and len(cell) > 1 for cell in digits)
    all_recur = min(counts.values()) > 1 and all(cell[0].isalpha() for cell in others)
    return is_padded or all_recur or proposes(name, "identifier", "station")


class Column:
    """One column. Unless the parser has converted it, each distinct spelling is examined once."""

    def __init__(
        self, name: str, rows: Array, read: Callable[[], pd.Series], options: Options, parsed: Parsed | None = None
    ) -> None:
        """``read`` returns the cells, and is called only if they are needed."""
        self.name = name
        self.rows = rows
        self.options = options
        self.parsed = parsed
        self.original = self  # as in the file, where "<0.5" may have been "ND"
        self._read = read

    def respelled(self, cells: pd.Series) -> Column:
        """Return the column with other cells."""
        column = Column(self.name, self.rows, lambda: cells, self.options)
        column.original = self.original
        return column

    @cached_property
    def _distinct(self) -> tuple[Array, pd.Series]:
        """The number of each row's spelling, and the spellings without their padding."""
        codes, spellings = pd.factorize(self._read())
        return codes, pd.Series(spellings).str.strip()

    @cached_property
    def cells(self) -> pd.Series:
        """The text of each row."""
        codes, spellings = self._distinct
        return spellings.take(codes).reset_index(drop=True)

    @cached_property
    def spellings(self) -> pd.Series:
        """The distinct cells that are not missing, indexed by their numbers."""
        missing = MISSING | {str(code).strip().casefold() for code in self.options.missing_in(self.name)}
        spellings = self._distinct[1]
        return spellings[~spellings.str.lower().isin(missing)]

    def by_row(self, values: Any, gap: Any = None) -> Any:
        """Turn a value for each of the ``spellings`` into a value for each row."""
        codes, every = self._distinct
        values = pd.Series(values, self.spellings.index).reindex(every.index, fill_value=gap)
        return values.array.take(codes) if values.dtype.kind == "O" else values.to_numpy()[codes]

    def text(self) -> Any:
        """Return the labels."""
        return self.by_row(self.spellings)

    def fail(self, wrong: Any, problem: str) -> NoReturn:
        """Raise for the first of the rows that are flagged as ``wrong``."""
        row = int(np.argmax(wrong))
        written, cell = self.original.cells[row], self.cells[row]
        quoted = repr(cell) if cell == written else f"{written!r}, read as {cell!r},"
        raise DataError(f"Column {self.name!r}, row {self.rows[row]}: {quoted} {problem}.")

    def _fail_for(self, spellings: Any, problem: str) -> NoReturn:
        self.fail(self.by_row(np.asarray(spellings), False), problem)

    @cached_property
    def kind(self) -> Kind:
        """What at least half of the cells hold, not counting gaps: numbers, dates, or else words."""
        if self.parsed:
            return Kind.DATE if self.parsed.values.dtype.kind == "M" else Kind.NUMBER
        codes, every = self._distinct
        present = np.flatnonzero(every.index.isin(self.spellings.index)[codes])
        if len(present) and self.spellings.isin(_NEVER_A_CLASS).all():
            return Kind.NUMBER
        cells = every.take(codes[spread(present)]).tolist()
        counted = [cell for cell in cells if cell not in NO_READING and not is_trace(cell)] or cells
        if 2 * sum(kind_of(cell) == Kind.NUMBER for cell in counted) >= len(counted):
            is_label = are_labels(self.name, cells) and are_labels(self.name, self.cells[present].tolist())
            return Kind.WORD if is_label else Kind.NUMBER
        return Kind.DATE if 2 * sum(map(_is_day, cells)) >= len(cells) else Kind.WORD

    @cached_property
    def _parts(self) -> pd.DataFrame:
        """Each spelling's sign of a bound and the rest, and for each decimal mark whether the rest is a number."""
        parts = pd.DataFrame(map(split_number, self.spellings.tolist()), self.spellings.index, ["sign", "rest"], object)
        for mark, pattern in NUMBER.items():
            parts[mark] = np.array([pattern.fullmatch(rest) is not None for rest in parts["rest"]], dtype=bool)
        return parts

    @property
    def _is_number(self) -> pd.Series:
        """Whether each spelling is a number or a bound, with either mark."""
        return self._parts["."] | self._parts[","]

    @cached_property
    def proven_marks(self) -> set[str]:
        """The decimal marks that some cell of a column of numbers proves."""
        if self.kind != Kind.NUMBER:
            return set()
        if self.parsed:
            return self.parsed.proven_marks
        return {mark for mark in NUMBER if (self._is_number & ~self._parts[_OTHER_MARK[mark]]).any()}

    @cached_property
    def mark(self) -> str:
        """The user's decimal mark, or else the one that most cells fit, or else the one that they have."""
        if self.parsed:
            return self.parsed.mark
        if self.proven_marks:
            return self.options.decimal or max(".,", key=lambda mark: self._parts[mark].sum())
        return self.options.decimal or ("," if self.spellings.str.contains(",").any() else ".")

    @cached_property
    def _plain_spellings(self) -> list[str]:
        """The spellings as ``float`` reads them, with "nan" for those that are no numbers."""
        parts = zip(self._parts["rest"], self._parts[self.mark], strict=True)
        return [for_python(rest, self.mark) if fits else "nan" for rest, fits in parts]

    @cached_property
    def numbers(self) -> Array:
        """Each row's number, or the limit of its bound, with NaN for words and the user's codes. Nothing is checked."""
        if self.parsed:
            numbers = self.parsed.values.astype(float, copy=False)
        else:
            numbers = self.by_row(np.array(list(map(float, self._plain_spellings)), dtype=float))
        if given := self.options.missing_in(self.name):
            codes = pd.to_numeric(pd.Series(given, dtype=object), errors="coerce").to_numpy(dtype=float)
            numbers = np.where(np.isin(numbers, codes), np.nan, numbers)
        return numbers

    def odd_words(self, codes: list[float]) -> list[str]:
        """Return the cells of a column of numbers that are none, and that have no other meaning.

        A trace has one among amounts, which are never negative but for these ``codes`` for missing.
        """
        if self.parsed:
            return []
        is_odd = ~self._is_number
        if self.options.below_limit is None:
            is_odd |= self._parts["sign"] == ">"
        words = [word for word in dict.fromkeys(self.spellings[is_odd]) if word not in NO_READING]
        is_amount = np.isin(self.numbers[self.numbers < 0], codes).all()
        return [word for word in words if not (is_amount and is_trace(word))]

    def check_decimal_mark(self, file_marks: set[str]) -> None:
        """Raise for a number with another mark than its column's, or with two readings that the file leaves open."""
        is_known = self.options.decimal is not None or bool(self.proven_marks)
        if self.parsed:
            is_whole = self.parsed.values.dtype.kind == "i"
            if not (is_known or is_whole or file_marks == {self.mark}):
                self.respelled(self.cells).check_decimal_mark(file_marks)
            return
        fits = self._parts[self.mark]
        if (misfit := self._is_number & ~fits).any():
            problem = f"does not fit the decimal mark {self.mark!r} of the other cells. Mend it, or give decimal="
            self._fail_for(misfit, problem)
        if is_known:
            return
        # Each cell fits both marks, like 1,234. A mark is then taken only if it is the rest of the file's.
        open_marks = {".", ","} - file_marks or {".", ","}
        if (doubtful := fits & ~self._parts["rest"].map(open_marks.isdisjoint).astype(bool)).any():
            self._fail_for(doubtful, "could have a decimal mark or a thousands mark. Give decimal='.' or decimal=','")

    def numbers_and_sides(self) -> tuple[Any, Array | int]:
        """Return the numbers, and the sides of the bounds among them, or a single 0 if there are none."""
        if self.parsed:
            values = self.parsed.values
            return (self._as_integers(values) if values.dtype.kind == "i" else self.numbers), 0
        signs = self._parts["sign"]
        if self.options.below_limit is None and (signs == "<").any():
            self._fail_for(
                signs == "<",
                "is below a detection limit. Give below_limit='censored' to keep it as a bound, or replace it with "
                "below_limit='half', 'limit', 'zero' or 'missing'",
            )
        written = [number for number in self._plain_spellings if number != "nan"]
        traces = np.array([is_trace(cell) for cell in self.spellings.tolist()], dtype=bool)
        sides = np.where(traces, BELOW, [SIDES.get(sign, 0) for sign in signs]).astype(np.int64)
        if sides.any():
            numbers = np.where(self.by_row(traces, False), resolution(written), self.numbers)
            return numbers, np.where(np.isnan(numbers), 0, self.by_row(sides, 0))
        if all(map(_is_int64, written)):
            integers = np.array([0 if number == "nan" else int(number) for number in self._plain_spellings], np.int64)
            return self._as_integers(self.by_row(integers, 0)), 0
        return self.numbers, 0

    def _as_integers(self, integers: Array) -> Any:
        """Return whole numbers as integers, but as floats beside a gap if they lose no digit."""
        gaps = np.isnan(self.numbers)
        if not gaps.any():
            return integers
        would_lose_digits = (np.abs(self.numbers) >= EXACT_IN_FLOAT).any()
        return pd.arrays.IntegerArray(integers, gaps) if would_lose_digits else self.numbers

    def dates(self) -> Any:
        """Return each row's date."""
        if self.parsed:
            return self.parsed.values
        spellings = self.spellings.astype(object)
        if not (is_day := spellings.map(_is_day)).all():
            self._fail_for(~is_day, f"is not a date, as the column's other cells are. {_ADVICE}")
        dates = read_dates(spellings, self.options.dayfirst, self._fail_for)
        if dates.isna().any():
            self._fail_for(dates.isna(), f"is no real date. {_ADVICE}")
        return self.by_row(dates)


def _is_int64(number: str) -> bool:
    return bool(_INTEGER.fullmatch(number)) and abs(int(number)) <= np.iinfo(np.int64).max


def _is_day(cell: str) -> bool:
    """Return whether a cell is a date. A month such as 2024-02 is left as text."""
    return date_form(cell) in (DateForm.YEAR_FIRST, DateForm.LOCAL)
