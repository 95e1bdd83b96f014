"""Writes that either finish or leave the earlier file whole.

A draft lies in its destination's own folder, and so gets the permissions of any new file there. One that was moved out
of a temporary folder would, on Windows, keep that folder's private access list.
"""

from __future__ import annotations

import os
import secrets
import shutil
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from gspsx._io.compression import suffixes_of

# In seconds. On Windows a virus scanner or an indexer holds a new file for a moment, so a refused move is tried again.
_PAUSES = (0.05, 0.15, 0.5)
_OWNER_ACCESS = stat.S_IRUSR | stat.S_IWUSR


@contextmanager
def replacing(path: str | os.PathLike) -> Iterator[Path]:
    """Yield an empty draft beside ``path``, and move it into place if the block succeeds. The block must close it."""
    final = _destination(path)
    if final.exists() and not final.is_file():
        raise OSError(f"Cannot write {path}: it is not a regular file.")
    draft = _unused_sibling(final, "".join(suffixes_of(path)))
    try:
        with _naming(path):
            draft.touch(exist_ok=False)
        if final.exists():  # the draft of a private file is private too
            draft.chmod(stat.S_IMODE(final.stat().st_mode) | _OWNER_ACCESS)
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if final.exists():
            shutil.copymode(final, draft)
        _move(draft, final, path)
    finally:
        with suppress(OSError):  # after a success there is no draft
            draft.chmod(_OWNER_ACCESS)  # Windows deletes no read-only file
        with suppress(OSError):
            draft.unlink()


@contextmanager
def replacing_folder(path: str | os.PathLike) -> Iterator[Path]:
    """Yield an empty folder beside ``path``. If the block succeeds, it replaces the folder there, which is deleted."""
    final = _destination(path)
    draft, earlier = _unused_sibling(final, ".new"), _unused_sibling(final, ".old")
    try:
        with _naming(path):
            draft.mkdir()
        if final.exists():
            draft.chmod(stat.S_IMODE(final.stat().st_mode) | stat.S_IRWXU)
        yield draft
        # No system swaps two folders in one step, so the earlier one waits beside its place until the new one is in.
        try:
            if final.exists():
                _move(final, earlier, path)
            _move(draft, final, path)
        except BaseException:
            if earlier.exists() and not final.exists():
                os.rename(earlier, final)
            raise
        shutil.rmtree(earlier, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _destination(path: str | os.PathLike) -> Path:
    final = Path(path).expanduser().resolve()
    if not final.parent.is_dir():
        raise FileNotFoundError(f"Cannot write {path}: its folder does not exist.")
    return final


def _unused_sibling(final: Path, suffix: str) -> Path:
    return final.with_name(f".gspsx-{secrets.token_hex(8)}{suffix}")


@contextmanager
def _naming(path: str | os.PathLike) -> Iterator[None]:
    """Make an error about a draft name the path that the user gave."""
    try:
        yield
    except OSError as error:
        raise type(error)(f"Cannot write {path}: {error.strerror or error}.") from error


def _move(source: Path, target: Path, path: str | os.PathLike) -> None:
    """Rename in one step. Windows refuses that while any program has either file open."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            os.replace(source, target)
            return
        time.sleep(pause)
    try:
        os.replace(source, target)
    except PermissionError as error:
        raise PermissionError(
            f"Cannot replace {path}: it is open in some program, or read-only. It is unchanged. Close it, as well as "
            "any dataset that xarray opened from it, or choose another name."
        ) from error
