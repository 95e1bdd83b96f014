"""Writes that either finish or leave the earlier file whole."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike) -> Iterator[Path]:
    """Yield a temporary path beside ``path``, and move it into place if the block succeeds."""
    final = Path(path).expanduser().resolve()
    if not final.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist.")
    if final.exists() and not final.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file.")
    with tempfile.TemporaryDirectory(dir=final.parent, prefix=".gspsx-") as folder:
        draft = Path(folder, "draft" + final.suffix)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if final.exists():
            shutil.copymode(final, draft)
        os.replace(draft, final)
