"""Refuse at once what cannot fit in memory."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from gspsx._common.errors import ModelError

_BYTES_PER_FLOAT = 8
_USABLE_SHARE = 0.9  # leaves some memory for the interpreter and the system


@cache
def installed() -> float:
    """Return the bytes of memory of this machine or container; 32 GB where the system does not say."""
    sizes = []
    with suppress(AttributeError, OSError, ValueError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):  # a container's limit, in cgroups v2 and v1
        with suppress(OSError, ValueError):
            sizes.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(sizes, default=32e9)


def require(floats: float, what: str, instead: str) -> None:
    """Raise unless this many float64 numbers fit."""
    needed = _BYTES_PER_FLOAT * floats
    if needed > _USABLE_SHARE * installed():
        raise ModelError(
            f"{what} needs about {1e-9 * needed:,.0f} GB of memory, and this machine has "
            f"{1e-9 * installed():,.0f} GB. {instead}"
        )
