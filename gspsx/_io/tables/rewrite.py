"""Write a table's file again with some cells changed, and with the text of the others as it was."""

from __future__ import annotations

import codecs
import re
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gspsx._common.typing import Array
from gspsx._io.compression import suffixes_of, writing_text
from gspsx._io.results.delimited import escape_formula
from gspsx._io.results.workbook import write_sheet
from gspsx._io.tables.cells import WHITESPACE
from gspsx._io.tables.options import MISSING
from gspsx._io.tables.packed import PACKED_SUFFIXES, read_unpacked
from gspsx._io.tables.read import TableFile
from gspsx._io.tables.values import is_numeric

_SPREAD_DIGITS = 5  # significant digits of the known values' spread; no estimate is good to more
_STD_DIGITS = 3  # significant ones, so that a small standard deviation never reads as the 0 of a known value
_SAMPLE_BYTES = 1_000_000  # of a file's start, which hold the end of its first line
_WORKBOOK_NUMBER = re.compile(r"(-?\d+\.\d+)e0")  # as the reader spells a workbook's fractions
_PLAIN_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,][\d.,'\s]*([eEdD][-+]?\d+)?%?")  # and no bound


def spell_estimates(estimates: Array, known: Array) -> list[str]:
    """Return numbers with one more decimal than the known values have, but no more than could mean anything."""
    known = known[np.isfinite(known)]
    scale = np.abs(np.append(known, estimates)).max(initial=0.0)
    if len(known) and np.ptp(known) > 0:
        scale = known.std()
    most = max(_SPREAD_DIGITS - 1 - int(np.floor(np.log10(scale or 1.0))), 0)
    decimals = most
    if len(known):
        enough = (count for count in range(most) if np.allclose(known.round(count), known, rtol=1e-12, atol=0))
        decimals = min(next(enough, most) + 1, most)
    rounded = estimates.round(decimals) + 0.0  # adding zero turns -0.0 into 0.0
    return [np.format_float_positional(number, decimals, trim="-") for number in rounded]


def spell_stds(stds: Array) -> list[str]:
    """Return standard deviations to a few significant digits, with NaN as nothing."""
    distinct, which = np.unique(stds, return_inverse=True)
    words = [np.format_float_positional(std, _STD_DIGITS, fractional=False, trim="-") for std in distinct]
    return ["" if np.isnan(distinct[number]) else words[number] for number in which]


class Rewrite:
    """A copy of a file's cells, in which the table's numbers can be changed and columns added."""

    def __init__(self, file: TableFile, source: Path) -> None:
        self.file = file
        self.source = source
        self.cells = file.cells.to_numpy(dtype=object, copy=True)
        self.body = file.cells.index.get_indexer(file.rows)
        self.added: dict[str, list[str]] = {}

    def put(self, rows: Array, columns: Array, numbers: list[str]) -> None:
        """Put numbers in the cells at these positions of the table."""
        self.cells[self.body[rows], np.array(self.file.columns)[columns]] = self._with_decimal_mark(numbers)

    def add(self, name: str, numbers: list[str]) -> None:
        """Add a column of numbers after the others."""
        self.added[name] = self._with_decimal_mark(numbers)

    def _with_decimal_mark(self, numbers: list[str]) -> list[str]:
        return [number.replace(".", self.file.decimal) for number in numbers]

    def write(self, path: Path) -> None:
        """Write a workbook, or text in UTF-8 with the source's line ends and any byte-order mark."""
        if path.suffix.lower() == ".xlsx":
            write_sheet(self._typed_rows(), path)
            return
        start = read_unpacked(self.source)[:_SAMPLE_BYTES]
        is_workbook = self.file.delimiter is None
        line_end = "\r\n" if b"\r" in start and not is_workbook else "\n"
        has_mark = start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        delimiter = self._delimiter(suffixes_of(path)[0])

        @cache
        def spelled(cell: str) -> str:
            return _as_cell(_without_exponent(cell) if is_workbook else cell, delimiter)

        with writing_text(path, "utf-8-sig" if has_mark else "utf-8") as output:
            for row in self._rows():
                output.write(delimiter.join(map(spelled, row)) + line_end)

    def _delimiter(self, suffix: str) -> str:
        """Return the source's delimiter, unless the output's suffix calls for another."""
        delimiter = self.file.delimiter
        if delimiter is None:
            return "," if suffix == ".csv" else "\t"
        source = self.source.with_suffix("") if self.source.suffix.lower() in PACKED_SUFFIXES else self.source
        if suffix in (source.suffix.lower(), ".txt"):
            return delimiter
        if suffix == ".tsv":
            return "\t"
        if delimiter in (WHITESPACE, "\t"):
            return ";" if self.file.decimal == "," else ","
        return delimiter

    def _typed_rows(self) -> list[list[Any]]:
        """Return the rows with the table's numbers and dates as such. Bounds such as "<0.5" stay text."""
        rows: list[list[Any]] = self._rows()
        given = self.file.cells.to_numpy()
        for number, column in enumerate(self.file.columns):
            values = self.file.values.iloc[:, number]
            if values.dtype.kind not in "fiuM" or column in self.file.columns[:number]:  # text, or marks of bounds
                continue
            for row, value in zip(self.body, values, strict=True):
                cell = rows[row][column]
                if cell != given[row, column]:
                    rows[row][column] = self._as_number(cell)
                elif pd.notna(value) and (values.dtype.kind == "M" or _PLAIN_NUMBER.fullmatch(cell)):
                    rows[row][column] = value
        for row in self.body:
            rows[row][self.file.width :] = map(self._as_number, rows[row][self.file.width :])
        return [[_without_exponent(cell) if isinstance(cell, str) else cell for cell in row] for row in rows]

    def _as_number(self, cell: str) -> float | None:
        """Return a number that was put or added."""
        return float(cell.replace(self.file.decimal, ".")) if cell else None

    def _rows(self) -> list[list[str]]:
        """Return the rows of the table at one width, and titles and notes without their empty cells."""
        width = self.file.width
        rows = [list(row) for row in self.cells]
        for number, row in enumerate(self.body):
            rows[row] = [*rows[row][:width], *(column[number] for column in self.added.values())]
        for row in np.setdiff1d(np.arange(len(rows)), self.body):
            while rows[row][-1] == "":
                rows[row].pop()
        if self.file.header_row:
            header = list(self.file.cells.loc[self.file.header_row])
            for row in np.flatnonzero((self.cells == header).all(axis=1)):  # later pages may repeat it
                rows[row].extend(self.added)
        return rows


def _without_exponent(cell: str) -> str:
    number = _WORKBOOK_NUMBER.fullmatch(cell)
    return number[1] if number else cell


def _as_cell(text: str, delimiter: str) -> str:
    """Return a cell as it is written: numbers as they are, and text so that a spreadsheet runs none of it."""
    if text == "" and delimiter == WHITESPACE:
        return "NA"  # white space cannot show an empty cell
    splitters = delimiter + '"\n'
    if not is_numeric(text) and text.casefold() not in MISSING:
        text = escape_formula(text)
        splitters += ";,\t"  # a spreadsheet may split on another delimiter than ours
    if any(character in text for character in splitters):
        return '"' + text.replace('"', '""') + '"'
    return text
