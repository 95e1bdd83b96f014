"""The map over tasks: on threads, or on the workers of an active Dask client."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from typing import Any, TypeVar

from gspsx._common.errors import collected, warn
from gspsx._common.progress import bar

T = TypeVar("T")
R = TypeVar("R")

_inside = threading.local()  # .cancelled is set in a task, where further maps run serially
_one_at_a_time: ContextVar[bool] = ContextVar("one_at_a_time", default=False)
_lock = threading.Lock()
_limits: list[Any] = []  # one entry for each block that wants BLAS on one thread


def cores() -> int:
    """Return the number of threads to use: the cores of this process, or ``GSPSX_NUM_THREADS``."""
    wanted = os.environ.get("GSPSX_NUM_THREADS", "")
    if wanted.isdigit() and int(wanted) > 0:
        return int(wanted)
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is the process's, so the last block to leave restores it."""
    with _lock:
        _limits.append(_limits[0] if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limit = _limits.pop()
            if not _limits:
                limit.restore_original_limits()


@contextmanager
def as_task(cancelled: threading.Event | None = None) -> Iterator[None]:
    """Mark a block as one of many that run at once, so that it starts no threads of its own."""
    before = getattr(_inside, "cancelled", None)
    _inside.cancelled = cancelled or before or threading.Event()
    try:
        with single_threaded_blas():
            yield
    finally:
        _inside.cancelled = before


@contextmanager
def single_threaded() -> Iterator[None]:
    """Start no threads in a block, for work in such small pieces that they would only queue for the interpreter."""
    token = _one_at_a_time.set(True)
    try:
        with single_threaded_blas():
            yield
    finally:
        _one_at_a_time.reset(token)


def in_task() -> bool:
    """Return whether this thread runs a task."""
    return getattr(_inside, "cancelled", None) is not None


def checkpoint() -> None:
    """Leave a task whose map was interrupted. Long loops call this, so that Ctrl-C is prompt."""
    if in_task() and _inside.cancelled.is_set():
        raise CancelledError


def run(function: Callable[[T], R], items: Sequence[T], label: str | None = None) -> list[R]:
    """Return ``function`` of each item, in order, computed on threads."""
    results = []
    with bar(label, len(items)) as advance:
        for result in _each(function, items):
            results.append(result)
            advance()
    return results


def _each(function: Callable[[T], R], items: Sequence[T]) -> Iterator[R]:
    """Yield the results in order. Leaving early, as on Ctrl-C, cancels the tasks that remain."""
    if len(items) < 2 or in_task() or cores() == 1 or _one_at_a_time.get():
        for item in items:
            checkpoint()
            yield function(item)
        return
    cancelled = threading.Event()

    def task(item: T) -> R:
        with as_task(cancelled):
            return function(item)

    pool = ThreadPoolExecutor(min(cores(), len(items)), thread_name_prefix="gspsx")
    try:
        with single_threaded_blas():
            yield from pool.map(task, items)
    finally:
        cancelled.set()
        pool.shutdown(wait=False, cancel_futures=True)


class Placed:
    """Items that stay on a cluster's workers from one map to the next, so that they are sent once."""

    def __init__(self, items: Sequence[Any]) -> None:
        self.items = items
        self._client: Any = None
        self._futures: list[Any] = []

    def map(self, function: Callable[..., R], extras: Sequence[Any] | None = None, label: str | None = None) -> list[R]:
        """Return ``function`` of each item, and of its extra argument if there are any, in order."""
        client = _active_client() if len(self.items) > 1 else None
        extra_arguments = [()] * len(self.items) if extras is None else [(extra,) for extra in extras]
        if client is None:
            return run(lambda i: function(self.items[i], *extra_arguments[i]), range(len(self.items)), label)
        return self._map_on_cluster(client, function, extra_arguments, label)

    def _map_on_cluster(
        self, client: Any, function: Callable[..., R], extra_arguments: Sequence[tuple[Any, ...]], label: str | None
    ) -> list[R]:
        """Run the map on a client's workers, and raise their warnings here."""
        if client is not self._client:
            # As tasks, unlike scattered data, the items outlive a worker: the scheduler sends them again.
            self._futures = [client.submit(_keep, _Box(item), pure=False) for item in self.items]
            self._client = client
        calls = [_Box((function, arguments)) for arguments in extra_arguments]
        futures = client.map(_remote, self._futures, calls, pure=False)
        try:
            with bar(label, len(futures)) as advance:
                if label:
                    for future in futures:
                        future.result()
                        advance()
            outcomes = client.gather(futures)
        except BaseException:
            client.cancel(futures)
            raise
        for _, messages in outcomes:
            for message in messages:
                warn(str(message), type(message))
        return [result for result, _ in outcomes]


def distribute(function: Callable[[T], R], items: Sequence[T], label: str | None = None) -> list[R]:
    """Return ``function`` of each item, on a cluster if a client is active and otherwise on threads."""
    return Placed(items).map(function, label=label)


class _Box:
    """Keeps Dask from looking inside an argument."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _keep(box: _Box) -> _Box:
    return box


def _remote(item: _Box, call: _Box) -> tuple[Any, list[Warning]]:
    """Run on a worker, and bring its warnings back, where the user will see them."""
    function, extra_arguments = call.content
    with as_task(), collected() as messages:
        return function(item.content, *extra_arguments), messages


def _active_client() -> Any:
    """Return the running Dask client that tasks should go to, or ``None`` to run them in this process."""
    distributed = sys.modules.get("distributed")
    if distributed is None or in_task():
        return None
    with suppress(ValueError):
        distributed.get_worker()
        return None  # waiting for tasks inside a task could hold every worker
    with suppress(ValueError):
        client = distributed.default_client()
        if client.status == "running" and not client.asynchronous:
            return client
    return None
