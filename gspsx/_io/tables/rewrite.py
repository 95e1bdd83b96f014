"""Write a table's file again with some cells changed, and with the text of the others as it was."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.typing import Array
from gspsx._io.compression import suffixes_of, writing_text
from gspsx._io.results.delimited import escape_formula
from gspsx._io.results.workbook import write_sheet
from gspsx._io.tables.options import MISSING
from gspsx._io.tables.read import TableFile
from gspsx._io.tables.rows.decoding import WHITESPACE
from gspsx._io.tables.rows.layout import Section, extent, heading_cells
from gspsx._io.tables.rows.packed import PACKED_SUFFIXES, read_unpacked
from gspsx._io.tables.rows.units import PROCESSING
from gspsx._io.tables.spelling import is_numeric

_SPREAD_DIGITS = 5  # significant digits of the known values' spread; no estimate is good to more
_STD_DIGITS = 3  # significant ones, so that a small standard deviation never reads as the 0 of a known value
_SAMPLE_BYTES = 1_000_000  # of a file's start, which hold the end of its first line
_WORKBOOK_NUMBER = re.compile(r"^(-?\d+\.\d+)e0$")  # as the reader spells a workbook's fractions
_PLAIN_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[\d.,][\d.,'\s]*([eEdD][-+]?\d+)?%?")  # and no bound
_FORMULA = re.compile(r'(^|[,;\t])[\s"]*[-+=@]')  # a spreadsheet may split on another delimiter than ours
_QUOTED = r'"(?:[^"]|"")*"'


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


class Words(str):
    """Text to put in a cell, such as a class's label, which must not be spelled as a number is."""


class _Change(NamedTuple):
    """What changes in one row."""

    put: dict[int, Any]  # by the position of the cell
    added: list[Any]
    width: int  # the number of cells before the added ones


class Rewrite:
    """A copy of a file, in which the table's numbers can be changed and columns added."""

    def __init__(self, file: TableFile, source: Path) -> None:
        self.file = file
        self.source = source
        self.cells = file.body.cells
        self.places = [file.body.places[name] for name in file.sources]
        self.numbers: dict[int, dict[int, str]] = {}  # by the file's row, and the place of the column
        self.added: dict[str, list[str]] = {}

    def put(self, rows: Array, columns: Array, numbers: list[str]) -> None:
        """Put numbers in the cells at these positions of the table."""
        for row, column, number in zip(self.file.body.rows[rows].tolist(), columns, numbers, strict=True):
            self.numbers.setdefault(row, {})[self.places[column]] = number

    def add(self, name: str, numbers: list[str]) -> None:
        """Add a column of numbers after the others."""
        self.added[name] = numbers

    def write(self, path: Path) -> None:
        """Write a workbook, or text in UTF-8 with the source's line ends and any byte-order mark."""
        if path.suffix.lower() == ".xlsx":
            write_sheet(list(self._typed_rows()), path)
            return
        start = read_unpacked(self.source)[:_SAMPLE_BYTES]
        is_workbook = self.cells.epoch is not None
        line_end = "\r\n" if b"\r" in start and not is_workbook else "\n"
        has_mark = start.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        delimiter = self._delimiter(suffixes_of(path)[0])
        is_as_given = delimiter == self.cells.delimiter and not is_workbook
        changes = self._changes(lambda number: number.replace(".", self.file.decimal))
        if is_workbook:  # as text, its day numbers would not say from which day they count
            self._put_values(changes, "M", str)
        with writing_text(path, "utf-8-sig" if has_mark else "utf-8") as output:
            for row in range(1, len(self.cells) + 1) if is_as_given else self.cells.filled.tolist():
                if is_as_given:
                    line = _edited(self.cells.line(row), changes.get(row), delimiter)
                else:
                    line = delimiter.join(_as_cell(cell, delimiter) for cell in self._row(row, changes.get(row)))
                output.write(line + line_end)

    def _delimiter(self, suffix: str) -> str:
        """Return the source's delimiter, unless the output's suffix calls for another."""
        delimiter = self.cells.delimiter
        if self.cells.epoch is not None:
            return "," if suffix == ".csv" else "\t"
        source = self.source.with_suffix("") if self.source.suffix.lower() in PACKED_SUFFIXES else self.source
        if suffix in (source.suffix.lower(), ".txt"):
            return delimiter
        if suffix == ".tsv":
            return "\t"
        if delimiter in (WHITESPACE, "\t"):
            return ";" if self.file.decimal == "," else ","
        return delimiter

    def _changes(self, spell: Callable[[str], Any]) -> dict[int, _Change]:
        """Return the changes by row. A site's section has no cell for a column that its header lacks."""
        changes = {}
        added = zip(*self.added.values(), strict=True)
        for section in self.file.body.layout.sections:
            own = {place: position for position, place in enumerate(section.places)}
            for row in section.rows.tolist():
                cells = {own[place]: cell for place, cell in self.numbers.get(row, {}).items() if place in own}
                put = {at: str(cell) if isinstance(cell, Words) else spell(cell) for at, cell in cells.items()}
                changes[row] = _Change(put, list(map(spell, next(added, ()))), len(own))
            if section.header.row and self.added:
                changes |= self._headings(section)
        return changes

    def _headings(self, section: Section) -> dict[int, _Change]:
        """Head the added columns. In a row of units or formats, ``r_std`` gets the cell of ``r``."""
        header, body = section.header, self.file.body
        width = extent(self.cells.row(header.row))
        changes = {header.row: _Change({}, list(self.added), width)}
        for row in header.below:
            cells = dict(zip(section.places, heading_cells(self.cells, row), strict=False))
            if len(cells) > 1:
                added = [cells.get(body.places.get(name.removesuffix("_std"), -1), "") for name in self.added]
                changes[row] = _Change({}, ["" if PROCESSING.fullmatch(cell) else cell for cell in added], width)
        return changes

    def _put_values(self, changes: dict[int, _Change], kinds: str, spell: Callable[[Any], Any]) -> None:
        """Put the table's values of these NumPy kinds in their cells. Bounds such as "<0.5" stay as they are."""
        body = self.file.body
        sections = [section for section in body.sections for _ in section.rows]
        for number, name in enumerate(self.file.sources):
            values = self.file.values.iloc[:, number]
            if values.dtype.kind not in kinds or name in self.file.sources[:number]:  # text, or marks of bounds
                continue
            for row, section, cell, value in zip(body.rows, sections, body.columns[name].cells, values, strict=True):
                if pd.notna(value) and (values.dtype.kind == "M" or _PLAIN_NUMBER.fullmatch(cell)):
                    changes[row].put.setdefault(section.places.index(self.places[number]), spell(value))

    def _typed_rows(self) -> Iterator[list[Any]]:
        """Yield the rows with the table's numbers and dates as such."""
        changes = self._changes(lambda number: float(number) if number else None)
        self._put_values(changes, "fiuM", lambda value: value)
        for row in self.cells.filled.tolist():
            yield self._row(row, changes.get(row))

    def _row(self, row: int, change: _Change | None) -> list[Any]:
        """Return a row's cells after a change. Titles and notes lose their empty cells."""
        cells: list[Any] = [
            _WORKBOOK_NUMBER.sub(r"\1", cell) if self.cells.epoch else cell for cell in self.cells.row(row)
        ]
        if self.cells.delimiter == WHITESPACE and cells[0] == "#":  # it must not take a column of its own
            cells[:2] = [" ".join(cells[:2])]
            change = change and change._replace(width=change.width - 1)
        if change is None:
            while len(cells) > 1 and cells[-1] == "":
                cells.pop()
            return cells
        cells = [*cells, *[""] * change.width][: change.width]
        return [change.put.get(position, cell) for position, cell in enumerate(cells)] + change.added


def _edited(line: str, change: _Change | None, delimiter: str) -> str:
    """Return a line after a change, with the quotes and the padding that it had."""
    if delimiter == WHITESPACE:
        fields, joint = re.findall(rf"\s*(?:{_QUOTED}|\S+)", line), ""
    else:
        mark = re.escape(delimiter)
        fields, joint = re.findall(rf"(?:^|{mark})( *{_QUOTED}[^{mark}]*|[^{mark}]*)", " " + line), delimiter
        fields[0] = fields[0][1:]  # that space only lets an empty first cell be found
    fields = [_defused(field, delimiter) if _FORMULA.search(field) else field for field in fields]
    if change is not None:
        fields += [""] * (change.width - len(fields))
        for position, number in change.put.items():
            fields[position] = _like(fields[position], number, delimiter)
        # An added cell is padded as the last one is, and quoted only if all the others are.
        last = fields[change.width - 1]
        if not all(field.lstrip().startswith('"') for field in fields[: change.width]):
            last = last.replace('"', "")
        fields[change.width : change.width] = [_like(last, cell, delimiter) for cell in change.added]
    return joint.join(fields)


def _like(field: str, text: str, delimiter: str) -> str:
    """Return new text with the quotes and the width of a field. Quotes around a word such as "NAN" are not copied."""
    inner = field.strip()
    is_quoted = inner.startswith('"') and not (is_numeric(text) and inner.strip('"').casefold() in MISSING - {""})
    cell = '"' + text.replace('"', '""') + '"' if is_quoted else _as_cell(text, delimiter)
    if delimiter == WHITESPACE:
        return (" " * (field != inner) + cell).rjust(len(field))
    if field.startswith(" "):
        return cell.rjust(len(field))
    return cell.ljust(len(field)) if field.endswith(" ") else cell


def _defused(field: str, delimiter: str) -> str:
    """Return a field so that a spreadsheet runs none of it."""
    text = field.strip()
    if text.startswith('"'):
        text = text[1:].removesuffix('"').replace('""', '"')
    if is_numeric(text) or text.casefold() in MISSING:
        return field
    return field[: len(field) - len(field.lstrip())] + _as_cell(text, delimiter)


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
