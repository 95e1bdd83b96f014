"""Refuse at once what cannot fit in memory."""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

from gspsx._common.errors import ModelError

_BYTES_PER_FLOAT = 8
_USABLE_SHARE = 0.9  # leaves some memory for the interpreter and the system
_UNKNOWN_MACHINE = 32e9  # bytes, where the system does not say
_PROCESS, _CGROUPS = Path("/proc/self"), Path("/sys/fs/cgroup")


@cache
def installed() -> float:
    """Return the bytes of memory of this machine or container."""
    machine = _UNKNOWN_MACHINE
    with suppress(AttributeError, OSError, ValueError):
        machine = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return min(machine, cgroup_limit(_PROCESS / "cgroup", _CGROUPS))


def cgroup_limit(membership: Path, mount: Path) -> float:
    """Return the tightest limit of a process's control group and those above it, in cgroups v1 or v2."""
    groups = [PurePosixPath()]  # a container may see its own group as the root
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "memory" in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                groups += [group, *group.parents]
    limits = [math.inf]
    for group in groups:
        for file in (mount / group / "memory.max", mount / "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no such group, or "max"
                limits.append(int(file.read_text()))
    return min(limits)


def left_to_process() -> float:
    """Return the bytes that the process may still ask for, under ``ulimit -v`` and ``ulimit -d`` as they are now."""
    if sys.platform == "win32":
        return math.inf
    import resource

    left = math.inf
    for kind, counted in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        limit, _ = resource.getrlimit(kind)
        if limit != resource.RLIM_INFINITY:
            left = min(left, max(limit - _in_use(counted), 0))
    return left


def _in_use(counted: str) -> int:
    """Return the bytes under a heading of the process's status, or 0 where the system keeps none."""
    with suppress(OSError):
        for line in (_PROCESS / "status").read_text(errors="replace").splitlines():
            if line.startswith(f"{counted}:"):
                return 1024 * int(line.split()[1])
    return 0


def require(floats: float, what: str, instead: str) -> None:
    """Raise unless this many float64 numbers fit."""
    needed = _BYTES_PER_FLOAT * floats
    room, whose = min((installed(), "this machine has"), (left_to_process(), "this process's limit leaves"))
    if needed > _USABLE_SHARE * room:
        raise ModelError(f"{what} needs about {_in_words(needed)} of memory, and {whose} {_in_words(room)}. {instead}")


def _in_words(size: float) -> str:
    return f"{1e-9 * size:,.0f} GB" if size >= 1e10 else f"{1e-6 * size:,.0f} MB"
