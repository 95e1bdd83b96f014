"""Columns of text as numbers, dates or labels. What has two readings is an error."""

from __future__ import annotations

import re
from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._io.tables.non_detects import is_non_detect
from gspsx._io.tables.options import BELOW_LIMIT, Options
from gspsx._labels.containers import EXACT_IN_FLOAT
from gspsx._labels.data.records import likely_code
from gspsx._labels.names.dates import YEAR_LAST, DateForm, date_form
from gspsx._labels.sides import ABOVE, BELOW

_TO_ASCII = str.maketrans(
    {
        "\N{MINUS SIGN}": "-",
        "\N{EN DASH}": "-",
        "\N{NO-BREAK SPACE}": " ",
        "\N{NARROW NO-BREAK SPACE}": " ",
        "\N{THIN SPACE}": " ",
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{LESS-THAN OR EQUAL TO}": "<",
        "\N{GREATER-THAN OR EQUAL TO}": ">",
        "\N{FULLWIDTH LESS-THAN SIGN}": "<",
        "\N{FULLWIDTH GREATER-THAN SIGN}": ">",
    }
)
_LARGEST_INTEGER = 2**63 - 1
_MOST_INTEGER_DIGITS = 19  # no longer integer fits in an int64
_ADVICE = "Mend it, list it in missing=, or name the column in text="

_MONTHS_IN_YEAR = 12


def _number_pattern(mark: str) -> str:
    """Return the pattern of a number with this decimal mark, and perhaps thousands marked otherwise."""
    point = re.escape(mark)
    thousands = "[, ']" if mark == "." else "[. ']"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+)"
    mantissa = rf"(?:{whole}(?:{point}\d*)?|{point}\d+)"
    exponent = r"(?:[eEdD][-+]?\d+)?"  # Fortran writes D for E
    return rf"[-+]?(?:{mantissa}{exponent}|[iI]nf(?:inity)?)"


NUMERIC = re.compile(rf"(?:[<>]=? ?)?(?:{_number_pattern('.')}|{_number_pattern(',')}) ?%?")


def is_numeric(cell: str) -> bool:
    """Return whether a cell is a number in some spelling, or a detection limit."""
    return bool(NUMERIC.fullmatch(cell.translate(_TO_ASCII)))


def _is_integer(number: str) -> bool:
    digits = number.lstrip("+-")
    return digits.isdigit() and len(digits) <= _MOST_INTEGER_DIGITS and int(digits) <= _LARGEST_INTEGER


def _parse_dates(spellings: pd.Series, dayfirst: bool) -> pd.Series:
    """Return the dates in UTC without a time zone, and NaT for those that do not exist."""
    dates = pd.to_datetime(spellings, format="mixed", dayfirst=dayfirst, errors="coerce", utc=True)
    return dates.dt.tz_convert(None).astype("datetime64[us]")


class Column:
    """One column's cells, by row. Each distinct spelling is examined once, and its value is then given to its rows."""

    def __init__(self, name: str, cells: pd.Series, options: Options, written: pd.Series | None = None) -> None:
        self.name = name
        self.cells = cells
        self.written = cells if written is None else written  # as in the file, where "<0.5" may have been "ND"
        self.options = options
        self.spelling_of_row, distinct = pd.factorize(cells.to_numpy())
        self.rows_per_spelling = np.bincount(self.spelling_of_row, minlength=len(distinct))
        present = [not options.is_missing(word) for word in distinct]
        self.spellings = pd.Series(distinct, dtype=object)[present]  # indexed as ``spelling_of_row`` numbers them

    def text(self) -> Any:
        """Return the labels."""
        return self._by_row(self.spellings)

    def convert(self, file_marks: set[str]) -> Any:
        """Return numbers, dates or labels. ``file_marks`` are the decimal marks that the rest of the file suggests."""
        if self.is_numeric:
            return self._numbers(file_marks)
        # A month such as 2024-02 is left as text.
        is_date = self.spellings.map(date_form).isin([DateForm.YEAR_FIRST, DateForm.LOCAL])
        return self._dates(is_date) if self._mostly(is_date) else self.text()

    def sides(self) -> Any:
        """Return for each row whether the truth lies ``BELOW`` or ``ABOVE`` its number, or 0 for neither."""
        if self._plain_values is not None or not self.is_numeric:
            return np.zeros(len(self.written), dtype=np.int64)
        return np.nan_to_num(self._by_row(self._sides)).astype(np.int64)

    @cached_property
    def _sides(self) -> pd.Series:
        """The side of each spelling."""
        signs = {"<": BELOW, ">": ABOVE}
        return self.spellings.map(lambda word: signs.get(word[0].translate(_TO_ASCII), 0)).astype(int)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether most cells are numbers."""
        return self._plain_values is not None or self._mostly(self._fits_mark["."] | self._fits_mark[","])

    @cached_property
    def proven_marks(self) -> set[str]:
        """The decimal marks that some cell of a numeric column proves, by being no number with the other mark."""
        if self._plain_values is not None:
            return {"."}
        if not self.is_numeric:
            return set()
        fits = self._fits_mark
        return {mark for mark, other in ((".", ","), (",", ".")) if (fits[mark] & ~fits[other]).any()}

    def _fail(self, wrong: Any, problem: str) -> NoReturn:
        """Raise for the first row whose spelling is flagged as ``wrong``."""
        wrong_spellings = self.spellings.index[np.asarray(wrong)]
        row = int(np.isin(self.spelling_of_row, wrong_spellings).argmax())
        cell = repr(self.written.iloc[row])
        if self.cells.iloc[row] != self.written.iloc[row]:
            cell += f", read as {self.cells.iloc[row]!r},"
        raise DataError(f"Column {self.name!r}, row {self.cells.index[row]}: {cell} {problem}.")

    def _mostly(self, flags: Any) -> bool:
        """Return whether the flagged spellings fill at least half of the rows that are not missing."""
        counts = self.rows_per_spelling[self.spellings.index]
        return bool(2 * counts[np.asarray(flags, dtype=bool)].sum() >= counts.sum())

    def _by_row(self, values: pd.Series) -> Any:
        """Turn a value for each spelling into a value for each row, with NaN or NaT where it is missing."""
        return values.reindex(range(len(self.rows_per_spelling))).to_numpy()[self.spelling_of_row]

    @cached_property
    def _plain_values(self) -> pd.Series | None:
        """The values of the usual column, which needs no look at each cell: digits with a plain decimal point."""
        text = "\n".join(self.spellings)
        if self.options.decimal == "," or re.search(r"[^-+.\deE\n]", text):
            return None
        if not re.search(r"\.(?!\d{3}$)", text, re.MULTILINE):  # any point might mark thousands, as in 1.234
            return None
        try:
            return self.spellings.astype(float)
        except ValueError:
            return None

    @cached_property
    def _bare_spellings(self) -> pd.Series:
        """The spellings without a detection limit's sign, or a percent sign."""

        def bare(word: str) -> str:
            word = word.translate(_TO_ASCII)
            if word.startswith("<") or (word.startswith(">") and self.options.below_limit is not None):
                word = word[1:]
            return word.removeprefix("=").rstrip("%").strip()

        return self.spellings.map(bare).astype(object)

    @cached_property
    def _fits_mark(self) -> dict[str, Any]:
        """For each decimal mark, which spellings are numbers when read with it."""
        fits = {}
        for mark in ".,":
            fullmatch = re.compile(_number_pattern(mark)).fullmatch
            fits[mark] = np.array([bool(fullmatch(word)) for word in self._bare_spellings], dtype=bool)
        return fits

    def _numbers(self, file_marks: set[str]) -> Any:
        """Return each row's number: integers if all are written so, but floats beside a gap if they lose no digit."""
        if self._plain_values is not None:
            return self._without_missing_codes(self._plain_values)
        numbers = self._python_spellings(file_marks)
        values = pd.Series(list(map(float, numbers)), self.spellings.index, dtype=float)
        below_limit = self._sides == BELOW
        if below_limit.any():
            if self.options.below_limit is None:
                self._fail(
                    below_limit,
                    "is below a detection limit. Give below_limit='censored' to keep it as a bound, or replace it "
                    "with below_limit='half', 'limit', 'zero' or 'missing'",
                )
            values[below_limit] *= BELOW_LIMIT[self.options.below_limit]
        if self.options.below_limit == "missing":  # under any other choice, ">100" is 100
            values[self._sides == ABOVE] = np.nan
        floats = self._without_missing_codes(values)
        if self._sides.any() or not all(map(_is_integer, numbers)):
            return floats
        integers, gaps = pd.Series(list(map(int, numbers)), self.spellings.index, dtype=np.int64), np.isnan(floats)
        if not gaps.any():
            return self._by_row(integers)
        if not (np.abs(floats) >= EXACT_IN_FLOAT).any():
            return floats
        every_spelling = integers.reindex(range(len(self.rows_per_spelling)), fill_value=0).to_numpy()
        return pd.arrays.IntegerArray(every_spelling[self.spelling_of_row], gaps)

    def _python_spellings(self, file_marks: set[str]) -> list[str]:
        """Check that all the spellings are numbers with one decimal mark, and return them as ``float`` reads them."""
        fits = self._fits_mark
        is_number = fits["."] | fits[","]
        if not is_number.all():
            advice = _ADVICE
            first = self.spellings[~is_number].iloc[0]
            if self.options.below_limit is None and (is_non_detect(first) or is_numeric(first)):
                advice += ". If it lies beyond a laboratory's limit, give below_limit='censored'"
            self._fail(~is_number, f"is not a number, as the column's other cells are. {advice}")
        mark = self._decimal_mark(file_marks)
        if not fits[mark].all():
            self._fail(
                ~fits[mark], f"does not fit the decimal mark {mark!r} of the other cells. Mend it, or give decimal="
            )
        thousands = "," if mark == "." else "."
        to_python = str.maketrans({" ": "", "'": "", thousands: "", mark: ".", "d": "e", "D": "e"})
        return [word.translate(to_python) for word in self._bare_spellings]

    def _decimal_mark(self, file_marks: set[str]) -> str:
        """Return the user's decimal mark, or else the one that this column proves, or else the file's."""
        if self.options.decimal is not None:
            return self.options.decimal
        if self.proven_marks:  # if both are, take the one that fits more spellings, and the point in a tie
            return max(self.proven_marks, key=lambda mark: (self._fits_mark[mark].sum(), mark == "."))

        # Each cell fits both marks, like 1,234. The file's mark is trusted as decimal, but any other is in doubt.
        if file_marks == {"."}:
            mark, in_doubt = ".", ","
        elif file_marks == {","}:
            mark, in_doubt = ",", r"\."
        else:
            mark, in_doubt = ".", "[.,]"
        doubtful = self._bare_spellings.str.contains(in_doubt).astype(bool)
        if doubtful.any():
            self._fail(doubtful, "could have a decimal mark or a thousands mark. Give decimal='.' or decimal=','")
        return mark

    def _without_missing_codes(self, values: pd.Series) -> Any:
        """Return each row's value, with the user's codes as NaN. If none were given, the likes of -999 are an error."""
        given_codes = pd.to_numeric(pd.Series(self.options.missing_codes, dtype=object), errors="coerce")
        values = values.mask(values.isin(given_codes))
        if self.options.missing is None:
            code = likely_code(values[np.isfinite(values)].to_numpy())
            if code is not None:
                self._fail(
                    values == code,
                    f"looks like a code for a missing value. Give missing=[{code:g}], or missing=[] if it is real",
                )
        return self._by_row(values)

    def _dates(self, is_date: pd.Series) -> Any:
        """Return each row's date. Only those with the year last can have the day and the month in either order."""
        if not is_date.all():
            self._fail(~is_date, f"is not a date, as the column's other cells are. {_ADVICE}")
        parts = self.spellings.str.extract(f"^{YEAR_LAST}$")  # NaN for the other kinds of date
        first = parts["first"].astype(float)
        second = parts["second"].astype(float)
        dayfirst = self.options.dayfirst
        if dayfirst is None:
            dayfirst = self._day_is_first(first, second, parts["separator"])
        no_such_month = (second if dayfirst else first) > _MONTHS_IN_YEAR
        if no_such_month.any():
            leading = "day" if dayfirst else "month"
            self._fail(no_such_month, f"has no such month when the {leading} is first. {_ADVICE}")

        year_last = _parse_dates(self.spellings[first.notna()], dayfirst)
        others = _parse_dates(self.spellings[first.isna()], dayfirst=False)
        dates = pd.concat([year_last, others]).sort_index()
        if dates.isna().any():
            self._fail(dates.isna(), f"is no real date. {_ADVICE}")
        return self._by_row(dates)

    def _day_is_first(self, first: pd.Series, second: pd.Series, separator: pd.Series) -> bool:
        """Tell the order of the day and the month from a number that is too large for a month."""
        if (first > _MONTHS_IN_YEAR).any():
            return True
        if (second > _MONTHS_IN_YEAR).any():
            return False
        doubtful = first.notna() & (first != second) & (separator != ".")  # with dots, the day comes first
        if doubtful.any():
            self._fail(doubtful, "could start with the day or with the month. Give dayfirst=True or dayfirst=False")
        return True
