"""The errors and warnings that gspsx raises."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from inspect import currentframe
from pathlib import Path

_PACKAGE = str(Path(__file__).parent.parent)
_collected: ContextVar[list[Warning] | None] = ContextVar("warnings", default=None)


class DataError(ValueError):
    """The data or the targets cannot be used as they are."""


class ModelError(ValueError):
    """A model, a parameter or an option is not valid."""


class SolverError(RuntimeError):
    """A solver failed, or cannot honour the problem that it was given."""


class ConvergenceWarning(UserWarning):
    """An iteration stopped before it reached its tolerance."""


class DataWarning(UserWarning):
    """The data cannot answer a part of the question."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn, pointing at the first caller outside the package."""
    if (messages := _collected.get()) is not None:
        messages.append(category(message))
        return
    frame, level = currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[Warning]]:
    """Gather this thread's warnings instead of showing them."""
    messages: list[Warning] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items for a message, cutting a long list short."""
    texts = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    shown = ", ".join(texts[:most])
    if len(texts) > most:
        shown += f" and {len(texts) - most} more"
    return shown or "none"
