"""Progress bars that appear only on long work, and only where somebody can see them."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

DELAY = 2.0  # seconds before a bar appears

# Threads of a pool start from the default, so only the calling thread draws.
_wanted: ContextVar[bool] = ContextVar("progress", default=False)


@contextmanager
def showing(progress: bool | None) -> Iterator[None]:
    """Turn bars on or off within a block. ``None`` means on in a terminal or a notebook."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    token = _wanted.set(bool(progress))
    try:
        yield
    finally:
        _wanted.reset(token)


@contextmanager
def bar(label: str | None, total: int | None = None) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each step. Work without a label, or of one step, has no bar."""
    if label is None or total == 1 or not _wanted.get():
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=label, total=total, delay=DELAY, leave=False, unit="step") as drawn:
        yield drawn.update
