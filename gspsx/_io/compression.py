"""Text that is compressed as it is written, if its name ends as ``.csv.gz`` does."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TextIO

_COMPRESSORS: dict[str, Callable[[Any], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", fileobj=file),  # with no name, or it would record the draft's
    ".bz2": lambda file: bz2.BZ2File(file, "wb"),
    ".xz": lambda file: lzma.LZMAFile(file, "wb"),  # noqa: SIM115  (its caller closes it)
}


def suffixes_of(path: str | os.PathLike) -> tuple[str, str]:
    """Return the suffix of a file's format, and that of its compression or "".

    >>> suffixes_of("map.CSV.gz"), suffixes_of("map.v2.nc")
    (('.csv', '.gz'), ('.nc', ''))
    """
    last = Path(path).suffix.lower()
    return (Path(Path(path).stem).suffix.lower(), last) if last in _COMPRESSORS else (last, "")


@contextmanager
def writing_text(path: Path, encoding: str = "utf-8") -> Iterator[TextIO]:
    """Open a file for text, whose line ends are written as they are given."""
    with path.open("wb") as file:
        compressor = _COMPRESSORS.get(path.suffix.lower())
        with io.TextIOWrapper(compressor(file) if compressor else file, encoding, newline="") as text:
            yield text
