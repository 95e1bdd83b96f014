"""A file's bytes, unpacked if their start shows that they are compressed."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from gspsx._common.errors import DataError, listing

MOST_BYTES = 500_000_000  # the whole file is held in memory as text
ZIP_SIGNATURE = b"PK\x03\x04"  # an .xlsx workbook is a zip archive too
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
_STREAMS: dict[bytes, Callable[[Any], Any]] = {  # by a pattern for their first bytes
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_TAR = re.compile(rb".{257}ustar(\x00|  \x00)", re.DOTALL)
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}  # of Excel's and of OpenDocument's
_NO_TABLE = re.compile(
    r"(?i)(read_?me|licen[cs]e|citation|thumbs\.db|desktop\.ini).*|.*\.(pdf|md|html?|xml|json|docx?)"
)
_MOST_LAYERS = 3  # a .tar.gz has two
_PIECE_BYTES = 1_000_000
_DAMAGE = (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)


def check_size(size: int) -> None:
    """Raise if a table of this many bytes is too large."""
    if size > MOST_BYTES:
        raise DataError(
            f"It holds {size / 1e6:,.0f} MB, and the limit is {MOST_BYTES / 1e6:,.0f} MB. Use NetCDF, or pandas."
        )


def read_unpacked(path: Path) -> bytes:
    """Return the content of a file, or of the one table that it holds under gzip, bzip2, xz, zip or tar."""
    check_size(path.stat().st_size)
    raw = path.read_bytes()
    for _ in range(_MOST_LAYERS + 1):
        try:
            stream = _open_layer(raw)
            if stream is None:
                return raw
            with stream:
                raw = _read_within_limit(stream)
        except _DAMAGE as error:
            raise DataError(f"It is compressed, and is cut off, damaged or encrypted ({error}).") from error
    raise DataError("It is compressed many times over. Unpack it first.")


def _open_layer(raw: bytes) -> Any:
    """Return a stream of what the bytes hold, or ``None`` if they are not packed."""
    for pattern, opener in _STREAMS.items():
        if re.match(pattern, raw):
            return opener(io.BytesIO(raw))
    if _TAR.match(raw):
        tar = tarfile.TarFile(fileobj=io.BytesIO(raw))
        return tar.extractfile(_only_table([member.name for member in tar if member.isfile()]))
    if not raw.startswith(ZIP_SIGNATURE):
        return None
    try:
        archive = zipfile.ZipFile(io.BytesIO(raw))
    except zipfile.BadZipFile as error:
        raise DataError(f"It is not a whole .xlsx workbook or zip archive ({error}).") from error
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return None
    return archive.open(_only_table([member.filename for member in archive.infolist() if not member.is_dir()]))


def _only_table(names: list[str]) -> str:
    """Return the one file of an archive, not counting hidden files and documentation."""
    visible = [name for name in names if not PurePosixPath(name).name.startswith(".") and "__MACOSX" not in name]
    tables = [name for name in visible if not _NO_TABLE.fullmatch(PurePosixPath(name).name)]
    if len(tables) != 1:
        raise DataError(
            f"It is an archive, which must hold one table, and its files are {listing(visible)}. Unpack it."
        )
    return tables[0]


def _read_within_limit(stream: Any) -> bytes:
    """Read in pieces, because the size that an archive declares may be false."""
    content = io.BytesIO()
    while piece := stream.read(_PIECE_BYTES):
        content.write(piece)
        if content.tell() > MOST_BYTES:
            raise DataError(
                f"Unpacked it is too large: the limit is {MOST_BYTES / 1e6:,.0f} MB. Use NetCDF, or pandas."
            )
    return content.getvalue()
