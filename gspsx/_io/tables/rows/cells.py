"""A file's rows, by the numbers that a user sees. Any of them can be split into cells, or handed to pandas' parser."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._io.tables.options import MISSING
from gspsx._io.tables.rows.decoding import WHITESPACE, Text
from gspsx._io.tables.rows.packed import check_size
from gspsx._io.tables.spelling import holds_values, is_numeric

MOST_COLUMNS = 20_000  # enough for a column for each day of 50 years
LAYOUT_ROWS = 300  # only this many rows decide the delimiter and the header, so a long file takes no longer
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)  # in a tie, the earlier one wins
_FILLERS = ' \t",;|\N{NO-BREAK SPACE}'  # a row of only these is empty
_COMMENT = re.compile(r"#([-=\s,;]|$|(?!n/?a\b)[a-z])")  # and not an error such as #DIV/0!, or a label such as #12
_OPEN_QUOTE = re.compile(rb'(?!#)(.*[,;\t|])? *"([^"]|"")*$')
_PIECE_BYTES = 2**18  # a piece of this size is searched within the processor's cache
_LINE_FEED, _QUOTE = b'\n"'
# Before version 3.1, pandas' parser may miss a number's last bit unless it is told not to.
_EXACTLY = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


class Cells:
    """A file's rows, counted from 1. Only those that are asked for are split."""

    def __init__(self, text: Text, decimal: str | None) -> None:
        self.content = text.content
        self.epoch = text.epoch
        self._bytes = np.frombuffer(text.content, np.uint8)
        self._ends = self._row_ends()  # row r lies between entries r - 1 and r
        self._fillers = (_FILLERS + str(text.delimiter or "")).encode().replace(b"\n", b"")
        self._leads = self._first_bytes()
        self.filled = np.flatnonzero(self._bytes[self._leads] != _LINE_FEED) + 1
        if self.content.startswith((b"sep=", b'"sep=')):
            self.filled = self.filled[1:]
        if not len(self.filled):
            raise DataError("It is empty.")
        self.comments = {row for row in self.starting_with("#") if _COMMENT.match(self.line(row).lstrip(' \t"'))}
        self.delimiter = text.delimiter or _evident_delimiter(self._sample_lines(), decimal)
        if not isinstance(self.delimiter, str) or len(self.delimiter) != 1:
            raise DataError(f"delimiter= must be one character, or ' ' for any white space, not {self.delimiter!r}.")

    def __len__(self) -> int:
        return len(self._ends) - 1

    def line(self, row: int) -> str:
        """Return a row as it is written."""
        return self.content[self._ends[row - 1] : self._ends[row] - 1].decode()

    def row(self, row: int) -> list[str]:
        """Return a row's cells, without their quotes and padding."""
        return _split(self.line(row), self.delimiter)

    @cached_property
    def head(self) -> list[int]:
        """The first rows that are not empty. Comments among them do not count against their number."""
        return self.filled[: LAYOUT_ROWS + len(self.comments)].tolist()

    def starting_with(self, text: str) -> list[int]:
        """Return the rows that start with this text, after any empty cells, quotes and padding."""
        first, *others = text.encode().lstrip(self._fillers)
        found = np.flatnonzero(self._bytes[self._leads] == first)
        for offset, byte in enumerate(others, start=1):
            found = found[self._bytes[self._leads[found] + offset] == byte]
        return (found + 1).tolist()

    def parse(self, rows: Array, width: int, **how: Any) -> pd.DataFrame:
        """Return these rows as pandas reads them. A shorter row is padded, and a longer one is an error."""
        if width > MOST_COLUMNS:
            raise DataError(
                f"It has {width:,} columns, and the limit is {MOST_COLUMNS:,}. Use a long table, or NetCDF."
            )
        check_size(width * len(rows))  # a padded cell counts as the delimiter that it would take
        content = self._content_of(rows)
        how |= {"sep": r"\s+" if self.delimiter == WHITESPACE else self.delimiter, "names": range(width), **_EXACTLY}
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):  # those are read again
                table = pd.read_csv(io.BytesIO(content), keep_default_na=False, skipinitialspace=True, **how)
            return table.set_axis(rows)
        except ValueError as error:
            cause = "A quote is never closed"
            if too_long := re.search(r"line (?P<line>\d+), saw (?P<cells>\d+)", str(error)):
                row = rows[int(too_long["line"]) - 1]
                if not any(self.row(row)[width:]):  # it only ends in delimiters
                    return self.parse(rows, int(too_long["cells"]), **how)
                cause = f"Row {row} has {too_long['cells']} cells, more than the others{self.likely_cause}"
            raise DataError(f"{cause}. Mend it, or give delimiter=.") from error

    def _content_of(self, rows: Array) -> bytes:
        """Return the text of these rows. Each run of adjacent ones is copied at once."""
        breaks = np.flatnonzero(np.diff(rows) != 1)
        firsts, lasts = rows[np.r_[0, breaks + 1]], rows[np.r_[breaks, -1]]
        runs = zip(self._ends[firsts - 1], self._ends[lasts], strict=True)
        return b"".join(memoryview(self.content)[start:end] for start, end in runs)

    @property
    def likely_cause(self) -> str:
        """The words for why a row may have too many cells."""
        return ", perhaps from decimal commas without quotes" if self.delimiter == "," and not self.epoch else ""

    def _row_ends(self) -> Array:
        """Return 0, and the position after each line feed that is not within quotes."""
        starts = range(0, len(self._bytes), _PIECE_BYTES)
        found = (
            np.flatnonzero(self._bytes[start : start + _PIECE_BYTES] == _LINE_FEED) + start + 1 for start in starts
        )
        ends = np.concatenate([[0], *found])
        if _QUOTE not in self.content:
            return ends
        has_odd_quote = np.bitwise_xor.reduceat((self._bytes == _QUOTE).view(np.uint8), ends[:-1])
        odd_lines = iter(np.flatnonzero(has_odd_quote))
        is_end = np.ones(len(ends), dtype=bool)
        for line in odd_lines:
            if _OPEN_QUOTE.match(self.content[ends[line] : ends[line + 1]]):
                is_end[line + 1 : next(odd_lines, line) + 1] = False
        return ends[is_end]

    def _first_bytes(self) -> Array:
        """Return the position of each row's first byte that is no filler."""
        is_filler = np.isin(np.arange(256), list(self._fillers))
        leads = self._ends[:-1].copy()
        moving = np.flatnonzero(is_filler[self._bytes[leads]])
        while len(moving):
            leads[moving] += 1
            moving = moving[is_filler[self._bytes[leads[moving]]]]
        return leads

    def _sample_lines(self) -> list[str]:
        """Return the first lines without comments, but for one just above the others, which may be a header."""
        rows = [row for row in self.head if row not in self.comments] or self.head
        if rows[0] - 1 in self.comments:
            rows = [rows[0] - 1, *rows]
        return list(map(self.line, rows))


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        cells = line.split(delimiter)
    return [cell.strip() for cell in cells]


def _evident_delimiter(lines: list[str], decimal: str | None) -> str:
    """Return the delimiter that gives the most lines as many cells as the lines of values have."""
    if _is_one_column_with_commas(lines, decimal):
        return ";"  # as a spreadsheet with decimal commas would have put between two columns

    def regularity(delimiter: str) -> int:
        rows = [_split(line, delimiter) for line in lines]
        if delimiter == WHITESPACE:  # spaces beside another delimiter are its padding
            rows = [row for row in rows if not any(cell.endswith((",", ";", "|")) for cell in row)]
        widths = Counter(map(len, list(filter(holds_values, rows)) or rows))
        usual = max(widths, key=widths.__getitem__, default=1)
        return sum(len(row) == usual for row in rows) if usual > 1 else 0

    text = "".join(lines)
    return max((each for each in _DELIMITERS if each in text or each == "\t"), key=regularity)  # a tab for one column


def _is_one_column_with_commas(lines: list[str], decimal: str | None) -> bool:
    """Return whether lines such as "2,5" are single numbers, as one heading above them or the user's word shows."""
    lines = [line.strip() for line in lines]
    is_value = [is_numeric(line) or line.casefold() in MISSING for line in lines]
    if decimal == "." or not any(value and "," in line for value, line in zip(is_value, lines, strict=True)):
        return False
    first = is_value.index(True)
    words = [line for value, line in zip(is_value[first:], lines[first:], strict=True) if not value]
    if decimal == "," and not words:  # whatever stands above, such as "depth, m"
        return True
    if first > 0:
        heading = lines[first - 1]
        if heading.startswith("#") and len(heading.lstrip("# ").split()) > 1:  # a comment
            return False
        words.append(re.sub(r"\([^()]*\)", "", heading))  # a comma in "zinc (mg/kg, dry)" parts no columns
    elif decimal != ",":
        return False
    return all(len(_split(word, mark)) <= 1 for word in words for mark in _DELIMITERS if mark != WHITESPACE)
