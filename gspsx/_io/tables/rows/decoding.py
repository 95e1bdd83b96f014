"""Any table's file as delimited text in UTF-8: other encodings, GeoEAS files and workbooks."""

from __future__ import annotations

import codecs
import io
import math
import re
import unicodedata
import zipfile
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._io.tables.options import Options
from gspsx._io.tables.rows.packed import ZIP_SIGNATURE, check_size, read_unpacked

WHITESPACE = " "  # as a delimiter, any run of spaces and tabs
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


class Text(NamedTuple):
    """A file's content, and what its format says about it."""

    content: bytes  # each line ends in a line feed
    delimiter: str | None = None
    epoch: datetime | None = None  # of a workbook: the day from which dates that are left as numbers count


def read_text(path: Path, options: Options) -> Text:
    """Return the content of a text file or a workbook, which may be compressed."""
    raw = read_unpacked(path)
    if raw.startswith(ZIP_SIGNATURE):
        sheets, epoch = _read_sheets(raw)
        cells = _choose_sheet(sheets, options.sheet).map(_as_text)
        return Text(_normalized(cells.to_csv(header=False, index=False).encode()), ",", epoch)
    for signature, description in _OTHER_FORMATS.items():
        if raw.startswith(signature):
            raise DataError(f"It is {description}.")
    if options.sheet is not None:
        raise DataError("sheet= was given, but it is not a workbook.")
    encoding = options.encoding or _evident_encoding(raw)
    content = _normalized(raw if raw.isascii() and encoding is None else _decode(raw, encoding).encode())
    if b"\x00" in content:
        raise DataError("It holds binary data. If it is text, give encoding=.")
    if declared := re.match(rb'"?sep=(.)"?\n', content):  # Excel's way to declare the delimiter
        return Text(content, options.delimiter or declared[1].decode())
    return _from_geoeas(content) or Text(content, options.delimiter)


def _normalized(content: bytes) -> bytes:
    """Return text without invisible marks, and with one spelling for each line end and accent."""
    if not content.isascii():
        text = content.decode().replace("\ufeff", "").replace("\N{ZERO WIDTH SPACE}", "")
        content = unicodedata.normalize("NFC", text).encode()
    content = content.rstrip(b"\x1a\x00")  # DOS's end-of-file mark, and padding
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content if content.endswith(b"\n") else content + b"\n"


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
    """Decode in an encoding. Without one, try UTF-8 and then Windows-1252."""
    try:
        return raw.decode(encoding or "utf-8")
    except (UnicodeDecodeError, LookupError) as error:
        if encoding is not None:
            raise DataError(f"It is not text in the encoding {encoding!r}: {error}. Give encoding=.") from error
    if foreign := _NOT_WESTERN.search(raw):
        row = raw.count(b"\n", 0, foreign.start()) + 1
        raise DataError(f"Row {row} is in an unknown code page. Give encoding=, such as 'cp1251' or 'shift_jis'.")
    return raw.decode("cp1252")


def _from_geoeas(content: bytes) -> Text | None:
    """Return a GeoEAS or GSLIB file as a table with a header, and ``None`` for any other.

    Such a file has a title, then the number of columns, then a name on each line, and then the values.
    """
    declared = re.match(rb".*\n[ \t]*(?P<count>\d{1,4})([ \t]+[-+.\deE]+)*[ \t]*\n", content)  # more may follow it
    if not declared:
        return None
    count = int(declared["count"])
    *lines, values = content[declared.end() :].split(b"\n", count)
    names, values = [line.strip() for line in lines], values.replace(b",", b" ")
    if any(not name or re.match(rb"[-+.\d]+(\s|,|$)", name) for name in names):  # a blank or a number is no name
        return None
    if not count or len(values.lstrip().partition(b"\n")[0].split()) != count:
        return None
    header = b" ".join(b'"' + name.replace(b'"', b'""') + b'"' for name in names)
    return Text(b"\n" * (_GEOEAS_PREAMBLE + count - 1) + header + b"\n" + values, WHITESPACE)  # rows keep their numbers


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
        return str(cell)
    if math.isnan(cell):
        return ""
    digits = repr(cell)
    return digits if "e" in digits else digits + "e0"
