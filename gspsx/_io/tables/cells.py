"""A file as a grid of text cells, indexed by the line or row that a user sees."""

from __future__ import annotations

import codecs
import csv
import io
import math
import re
import unicodedata
import zipfile
from collections import Counter
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._io.tables.options import MISSING, Options
from gspsx._io.tables.packed import ZIP_SIGNATURE, check_size, read_unpacked
from gspsx._io.tables.serials import USUAL_EPOCH
from gspsx._io.tables.values import is_numeric

MOST_COLUMNS = 20_000  # each row is padded to the widest; this is enough for a column for each day of 50 years
WHITESPACE = " "  # as a delimiter, any run of spaces and tabs
LAYOUT_LINES = 300  # only this many lines decide the delimiter and the header, so a long file takes no longer
_DELIMITERS = ("\t", ";", "|", ",", WHITESPACE)  # in a tie, the earlier one wins
_ENCODING_BYTES = 400  # how much of a file's start is searched for the zero bytes of UTF-16
_BYTE_ORDER_MARKS = [  # UTF-32 comes first, because its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
_OTHER_FORMATS = {  # by their first bytes
    b"\x89HDF": "a NetCDF or HDF5 file: open it with xarray.open_dataset",
    b"CDF\x01": "a NetCDF file: open it with xarray.open_dataset",
    b"CDF\x02": "a NetCDF file: open it with xarray.open_dataset",
    b"CDF\x05": "a NetCDF file: open it with xarray.open_dataset",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as .xlsx or .csv",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard: unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it first",
    b"Rar!\x1a": "a RAR archive: unpack it first",
}
# Signs that text which is not UTF-8 is not Windows-1252 either.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}"  # Western text has its accents one or two at a time, so a longer run is another alphabet
    rb"|[\xc2\xc3][\x80-\xbf]"  # a valid UTF-8 letter, so encodings are mixed
    rb"|[\x81\x8d\x8f\x90\x9d]"  # bytes to which Windows-1252 gives no meaning
)
_GEOEAS_PREAMBLE = 2  # the lines before a GeoEAS file's names: a title, and the number of names


class Cells(NamedTuple):
    """A file's cells, and what else the file says about them."""

    grid: pd.DataFrame
    delimiter: str | None  # none in a workbook
    epoch: datetime = USUAL_EPOCH  # the day from which dates that are left as numbers count


def read_cells(path: Path, options: Options) -> Cells:
    """Return the cells of a text file or a workbook, which may be compressed."""
    raw = read_unpacked(path)
    if raw.startswith(ZIP_SIGNATURE):
        return _workbook_cells(raw, options.sheet)
    for signature, description in _OTHER_FORMATS.items():
        if raw.startswith(signature):
            raise DataError(f"It is {description}.")
    if options.sheet is not None:
        raise DataError("sheet= was given, but it is not a workbook.")
    return _text_cells(_normalized(_decode(raw, options.encoding)), options.delimiter, options.decimal)


def _normalized(text: str) -> str:
    """Return the text without the marks at its ends, and with one spelling for each line end and accent."""
    text = text.lstrip("\ufeff").rstrip("\x1a\x00")  # a byte-order mark; DOS's end-of-file mark, and padding
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = unicodedata.normalize("NFC", text)
    if "\x00" in text:
        raise DataError("It holds binary data. If it is text, give encoding=.")
    return text


def _text_cells(text: str, delimiter: str | None, decimal: str | None) -> Cells:
    """Return the cells of a text file, and the delimiter that was given, declared or detected."""
    if declared := re.match(r'"?sep=(.)"?\n', text):  # Excel's way to declare the delimiter
        delimiter = delimiter or declared[1]
        text = text[declared.end() - 1 :]  # the line is left blank, so the others keep their numbers

    enough = MOST_COLUMNS + LAYOUT_LINES  # a GeoEAS file spends a line on each column's name
    first_lines = text.split("\n", enough)[:enough]
    if names := _geoeas_names(first_lines):
        # The names become one header, on the line before the values. Blank lines keep the values' line numbers.
        values_start = _GEOEAS_PREAMBLE + len(names)
        header = " ".join('"' + name.replace('"', '""') + '"' for name in names)
        values = text.split("\n", values_start)[-1].replace(",", " ")
        text = "\n" * (values_start - 1) + header + "\n" + values
        first_lines = [header, *first_lines[values_start:]]
        delimiter = WHITESPACE

    sample = [line for line in first_lines if line.strip()][:LAYOUT_LINES]
    if not sample:
        raise DataError("It is empty.")
    if delimiter is None and _is_one_column_with_commas(sample, decimal):
        delimiter = ";"  # as a spreadsheet with decimal commas would have put between two columns
    if delimiter is None:
        delimiter = max(_DELIMITERS, key=lambda candidate: _regularity(_widths(sample, candidate)))
    if not isinstance(delimiter, str) or len(delimiter) != 1:
        raise DataError(f"delimiter= must be one character, or ' ' for any white space, not {delimiter!r}.")
    width = max(_widths(sample, delimiter))
    _check_width(width)
    check_size(width * text.count("\n"))  # a padded cell counts as the delimiter that it would take
    return Cells(_split(text, delimiter, width + 1), delimiter)  # the spare column allows a trailing delimiter


def _is_one_column_with_commas(lines: list[str], decimal: str | None) -> bool:
    """Return whether lines such as "2,5" are single numbers, as one heading above them or the user's word shows."""
    lines = [line.strip() for line in lines]
    is_value = [is_numeric(line) or line.casefold() in MISSING for line in lines]
    if decimal == "." or not any(value and "," in line for value, line in zip(is_value, lines, strict=True)):
        return False
    first = is_value.index(True)
    words = [line for value, line in zip(is_value[first:], lines[first:], strict=True) if not value]
    if first > 0:
        heading = lines[first - 1]
        if heading.startswith("#") and len(heading.lstrip("# ").split()) > 1:  # a comment
            return decimal == "," and not words
        if decimal == "," and not words:  # the heading may be "depth, m"
            return True
        words.append(re.sub(r"\([^()]*\)", "", heading))  # a comma in "zinc (mg/kg, dry)" parts no columns
    elif decimal != ",":
        return False
    return all(max(_widths(words, delimiter), default=1) == 1 for delimiter in _DELIMITERS if delimiter != WHITESPACE)


def _split(text: str, delimiter: str, width: int) -> pd.DataFrame:
    """Split each line into ``width`` cells. A shorter line is padded, and a longer one is an error."""
    try:
        return pd.read_csv(
            io.StringIO("\n" + text),  # a blank line 0 makes the index the line number
            sep=r"\s+" if delimiter == WHITESPACE else delimiter,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
    except pd.errors.ParserError as error:
        if too_long := re.search(r"line (?P<line>\d+), saw (?P<cells>\d+)", str(error)):
            row = int(too_long["line"]) - 1  # pandas counted the blank line
            cause = f"Row {row} has {too_long['cells']} cells, more than the others"
            if delimiter == ",":
                cause += ", perhaps from decimal commas without quotes"
        else:
            cause = "A quote is never closed"
        raise DataError(f"{cause}. Mend it, or give delimiter=.") from error


def _check_width(width: int) -> None:
    if width > MOST_COLUMNS:
        raise DataError(f"It has {width:,} columns, and the limit is {MOST_COLUMNS:,}. Use a long table, or NetCDF.")


def _evident_encoding(raw: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # In UTF-16 one byte of each ASCII character is zero, and in little-endian order it is the second.
    head = raw[:_ENCODING_BYTES]
    if 3 * head.count(0) > len(head):
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def _decode(raw: bytes, encoding: str | None) -> str:
    """Decode in the given or evident encoding. Without one, try UTF-8 and then Windows-1252."""
    encoding = encoding or _evident_encoding(raw)
    try:
        return raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise DataError(f"It is not text in the encoding {encoding!r}: {error}. Give encoding=.") from error
    if foreign := _NOT_WESTERN.search(raw):
        row = raw.count(b"\n", 0, foreign.start()) + 1
        raise DataError(f"Row {row} is in an unknown code page. Give encoding=, such as 'cp1251' or 'shift_jis'.")
    return raw.decode("cp1252")


def _widths(lines: list[str], delimiter: str) -> list[int]:
    """Return the number of cells on each line."""
    if delimiter == WHITESPACE:
        lines = [line.replace("\t", " ").strip() for line in lines]
    try:
        return [len(row) for row in csv.reader(lines, delimiter=delimiter, skipinitialspace=True)]
    except csv.Error:
        return [line.count(delimiter) + 1 for line in lines]


def _regularity(widths: list[int]) -> float:
    """Return the share of the lines that have the usual number of cells, if that is more than one."""
    usual_width, count = Counter(widths).most_common(1)[0]
    return count / len(widths) if usual_width > 1 else 0.0


def _geoeas_names(lines: list[str]) -> list[str]:
    """Return the columns' names if this is a GeoEAS or GSLIB file, and otherwise none.

    Such a file has a title, then the number of columns, then a name on each line, and then the values.
    """
    if len(lines) < _GEOEAS_PREAMBLE + 2:  # there is no room for a name and a value
        return []
    declared = re.fullmatch(r"\s*(?P<count>\d{1,4})(\s+[-+.\deE]+)*\s*", lines[1])  # more numbers may follow it
    if not declared:
        return []
    count = int(declared["count"])
    values_start = _GEOEAS_PREAMBLE + count
    names = [line.strip() for line in lines[_GEOEAS_PREAMBLE:values_start]]
    if any(not name or re.match(r"[-+.\d]+(\s|,|$)", name) for name in names):  # a blank or a number is no name
        return []
    rows = [line for line in lines[values_start:] if line.strip()]
    if not rows or len(rows[0].replace(",", " ").split()) != count:
        return []
    return names


def _workbook_cells(raw: bytes, sheet: Any) -> Cells:
    sheets, epoch = _read_sheets(raw)
    cells = _choose_sheet(sheets, sheet)
    _check_width(cells.shape[1])
    grid = cells.map(_as_text).astype(object).set_axis(cells.index + 1)  # a spreadsheet counts rows from 1
    return Cells(grid, None, epoch)


def _read_sheets(raw: bytes) -> tuple[dict[str, pd.DataFrame], datetime]:
    """Return the sheets, and the workbook's day 0, which is in 1904 in those of older Macs."""
    try:
        unpacked_size = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        check_size(unpacked_size)
        with pd.ExcelFile(io.BytesIO(raw), engine="openpyxl") as file:
            return pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False), file.book.epoch
    except ImportError as error:
        raise DataError("Reading a workbook needs openpyxl, which the 'excel' extra installs.") from error
    except DataError:
        raise
    except Exception as error:  # a damaged archive raises whatever its parser meets first
        raise DataError(f"It is not a whole .xlsx workbook ({error}).") from error


def _choose_sheet(sheets: dict[str, pd.DataFrame], sheet: Any) -> pd.DataFrame:
    """Return the sheet with this name or position. By default it is the one with a table, or else the first."""
    if sheet is None:
        # A table has at least a header, two more rows and two columns.
        tables = [name for name, cells in sheets.items() if len(cells) > 2 and cells.shape[1] > 1]
        if len(tables) > 1:
            raise DataError(f"The sheets {listing(tables)} all hold tables. Choose one with sheet=.")
        candidates = tables or list(sheets)
        sheet = candidates[0]
    elif isinstance(sheet, int) and 0 <= sheet < len(sheets):
        sheet = list(sheets)[sheet]
    if sheet not in sheets:
        raise DataError(f"It has no sheet {sheet!r}. Its sheets are {listing(sheets)}.")
    return sheets[sheet]


def _as_text(cell: Any) -> str:
    """Spell a workbook's typed cell so that it has one reading."""
    if not isinstance(cell, float):
        return unicodedata.normalize("NFC", str(cell))
    if math.isnan(cell):
        return ""
    digits = repr(cell)
    return digits if "e" in digits else digits + "e0"
