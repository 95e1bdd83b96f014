"""A file as a grid of text cells, indexed by the line or row that a user sees."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import pandas as pd

from gspsx._common.errors import DataError, listing

MOST_BYTES, MOST_COLUMNS = 500_000_000, 2000
WHITESPACE = " "
_SAMPLE = 300  # lines that decide the layout
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_FOREIGN = {
    b"\x89HDF": "a NetCDF or HDF5 file: open it with xarray.open_dataset",
    b"CDF\x01": "a NetCDF file: open it with xarray.open_dataset",
    b"CDF\x02": "a NetCDF file: open it with xarray.open_dataset",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as .xlsx or .csv",
    b"\x1f\x8b": "compressed: unpack it first",
}


def read_cells(path: Path, delimiter: str | None, encoding: str | None, sheet: Any) -> tuple[pd.DataFrame, str | None]:
    """Return the cells, and the delimiter of a text file."""
    _check_size(path.stat().st_size)
    raw = path.read_bytes()
    if raw.startswith(b"PK\x03\x04"):
        return _sheet(raw, sheet), None
    for magic, kind in _FOREIGN.items():
        if raw.startswith(magic):
            raise DataError(f"It is {kind}.")
    if sheet is not None:
        raise DataError("sheet= was given, but it is not a workbook.")
    text = _decode(raw, encoding).lstrip("\ufeff").rstrip("\x1a\x00").replace("\r\n", "\n").replace("\r", "\n")
    text = unicodedata.normalize("NFC", text)
    if "\x00" in text:
        raise DataError("It holds binary data. If it is text, give encoding=.")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    lines = text.split("\n", MOST_COLUMNS + _SAMPLE)[: MOST_COLUMNS + _SAMPLE]
    if names := _geoeas_names(lines):
        # The names become one header, on the line before the values.
        header = " ".join('"' + name.replace('"', '""') + '"' for name in names)
        text = "\n" * (len(names) + 1) + header + "\n" + text.split("\n", len(names) + 2)[-1].replace(",", " ")
        lines, delimiter = [header, *lines[len(names) + 2 :]], WHITESPACE
    lines = [line for line in lines if line.strip()][:_SAMPLE]
    if not lines:
        raise DataError("It is empty.")
    if delimiter is None:
        delimiter = max(("\t", ";", "|", ",", WHITESPACE), key=lambda each: _regularity(_widths(lines, each)))
    if not isinstance(delimiter, str) or len(delimiter) != 1:
        raise DataError(f"delimiter= must be one character, or ' ' for any white space, not {delimiter!r}.")
    width = max(_widths(lines, delimiter)) + 1
    _check_width(width - 1)
    try:
        cells = pd.read_csv(
            io.StringIO("\n" + text),  # a blank line 0 makes the index the line number
            sep=r"\s+" if delimiter == WHITESPACE else delimiter,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        where = re.search(r"line (\d+), saw (\d+)", str(error))
        cause = (
            f"Row {int(where[1]) - 1} has {where[2]} cells, more than the others"
            if where
            else "A quote is never closed"
        )
        raise DataError(f"{cause}. Mend it, or give delimiter=.") from error
    return cells, delimiter


def _check_size(size: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"It holds {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:,.0f} MB. Use NetCDF, or pandas."
        )


def _check_width(width: int) -> None:
    if width > MOST_COLUMNS:
        raise DataError(f"It has {width:,} columns, and the limit is {MOST_COLUMNS:,}. Use a long table, or NetCDF.")


def _decode(raw: bytes, encoding: str | None) -> str:
    encoding = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    head = raw[:400]
    if encoding is None and 3 * head.count(0) > len(head):
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise DataError(f"It is not text in the encoding {encoding!r}: {error}. Give encoding=.") from error
    # Western text has its accents one or two at a time. A longer run is another alphabet, and a
    # valid UTF-8 letter means that encodings are mixed.
    if foreign := re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]|[\x81\x8d\x8f\x90\x9d]", raw):
        row = raw.count(b"\n", 0, foreign.start()) + 1
        raise DataError(f"Row {row} is in an unknown code page. Give encoding=, such as 'cp1251' or 'shift_jis'.")
    return raw.decode("cp1252")


def _widths(lines: list[str], delimiter: str) -> list[int]:
    if delimiter == WHITESPACE:
        lines = [line.replace("\t", " ").strip() for line in lines]
    try:
        return [len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error:
        return [line.count(delimiter) + 1 for line in lines]


def _regularity(widths: list[int]) -> float:
    """Return the share of the lines that have the usual number of cells, if that is more than one."""
    width, count = Counter(widths).most_common(1)[0]
    return count / len(widths) * (width > 1)


def _geoeas_names(lines: list[str]) -> list[str]:
    """Return the names of a GeoEAS or GSLIB file: a title, their number, then one on each line."""
    declared = re.fullmatch(r"\s*(\d{1,4})(\s+[-+.\deE]+)*\s*", lines[1]) if len(lines) > 3 else None
    count = int(declared[1]) if declared else 0
    names, rows = (
        [line.strip() for line in lines[2 : 2 + count]],
        [line for line in lines[2 + count :] if line.strip()],
    )
    named = all(name and not re.match(r"[-+.\d]+(\s|,|$)", name) for name in names)
    return names if named and rows and len(rows[0].replace(",", " ").split()) == count else []


def _sheet(raw: bytes, sheet: Any) -> pd.DataFrame:
    try:
        _check_size(sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist()))
        sheets = pd.read_excel(
            io.BytesIO(raw), sheet_name=None, header=None, dtype=object, na_filter=False, engine="openpyxl"
        )
    except ImportError as error:
        raise DataError("Reading a workbook needs openpyxl, which the 'excel' extra installs.") from error
    except DataError:
        raise
    except Exception as error:  # a damaged archive raises whatever its parser meets first
        raise DataError(f"It is not a whole .xlsx workbook ({error}).") from error
    if sheet is None:
        tables = [name for name, cells in sheets.items() if len(cells) > 2 and cells.shape[1] > 1] or list(sheets)[:1]
        if len(tables) > 1:
            raise DataError(f"The sheets {listing(tables)} all hold tables. Choose one with sheet=.")
        sheet = tables[0]
    elif isinstance(sheet, int) and 0 <= sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if sheet not in sheets:
        raise DataError(f"It has no sheet {sheet!r}. Its sheets are {listing(sheets)}.")
    _check_width(sheets[sheet].shape[1])
    return sheets[sheet].map(_text).astype(object).set_axis(sheets[sheet].index + 1)


def _text(cell: Any) -> str:
    """Spell a typed cell so that it has one reading."""
    if isinstance(cell, float):
        return "" if cell != cell else repr(cell) + "e0" * ("e" not in repr(cell))
    return unicodedata.normalize("NFC", str(cell))
