"""The one way in which Numba compiles and caches code. Importing this module imports Numba, which is slow."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Collection
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba

# The liberties that the compiler may take with floating point. Reordered sums round differently in freshly compiled
# code and in code from the cache, so nothing that a prediction passes through may have them.
STRICT: Collection[str] = ()
FUSED = ("contract",)  # a * b + c in one instruction
REORDERED = ("reassoc", "contract", "arcp", "nsz")


def compiled(
    function: Callable[..., Any] | None = None, *, arithmetic: Collection[str] = FUSED, inline: bool = False
) -> Any:
    """Compile a function on its first call. Use it as ``@compiled`` or ``@compiled(arithmetic=...)``.

    The compiled code releases the interpreter lock. It is cached on disk if there is anywhere to write.
    """
    if function is None:
        return partial(compiled, arithmetic=arithmetic, inline=inline)
    # Numba compiles a callee into its caller, but checks only the caller's file for changes. The cache's files
    # take their names from this one, so an edit to any file with compiled code starts them all afresh.
    function.__qualname__ += f"_{_fingerprint()}"
    options = {"nogil": True, "error_model": "numpy", "fastmath": set(arithmetic) or False}
    compile_with = partial(numba.njit, inline="always" if inline else "never", **options)
    try:
        return compile_with(cache=True)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return compile_with(cache=False)(function)


@cache
def _fingerprint() -> str:
    """Return a short hash of every source file that compiles anything, and of this one."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"@compiled" in source:
            digest.update(source)
    return digest.hexdigest()[:12]
