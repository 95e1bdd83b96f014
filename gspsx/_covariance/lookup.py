"""Any kernel as a table that compiled code reads without a square root, a logarithm or an exponential.

The argument is s = h^2. The leading bits of the float s number an interval, 32 to the octave, and the other
bits place s within it. A quintic on each interval is right to about 1e-14. h = 1 is an interval's end, so the
kink of a compactly supported kernel costs no accuracy.
"""

from __future__ import annotations

import threading
from typing import Any

import numpy as np

from gspsx._common.compiling import STRICT, compiled
from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import Curve, family_of

_SHIFT = 47  # 52 bits of mantissa, less 5 for the 32 intervals
_LOWEST, _HIGHEST = -110, 50  # the octaves of s that are covered
_FIRST = (1023 + _LOWEST) * 32
_COUNT = (_HIGHEST - _LOWEST) * 32
_NODES = (1 - np.cos(np.pi * (np.arange(6) + 0.5) / 6)) / 2

_recent: list[tuple[Kernel, Curve, Array]] = []
_lock = threading.Lock()


def tabulate(kernel: Kernel, curve: Curve) -> Array:
    """Return the table of one of a kernel's functions."""
    kernel = family_of(kernel)
    with _lock:
        for known, known_curve, table in _recent:
            if known_curve is curve and known == kernel:
                return table
    edges = ((np.arange(_COUNT + 1) + _FIRST) << _SHIFT).view(np.float64)
    h = np.sqrt(edges[:-1, None] + np.diff(edges)[:, None] * _NODES)
    with np.errstate(all="ignore"):
        values = curve.of(kernel, h)
    values = np.where(np.isfinite(values) | (h < 100), values, 0.0)  # inf * 0, far beyond the range
    if not np.isfinite(values).all():
        raise ModelError(f"{type(kernel).__name__}.correlation is not finite at h = {h[~np.isfinite(values)][0]:g}.")
    # No BLAS here: its rounding depends on its threads, and a table outlives the call that made it.
    table = np.einsum("ij,kj->ik", values - values[:, :1], np.linalg.inv(np.vander(_NODES, increasing=True)), order="C")
    table[:, 0] += values[:, 0]
    table[0] = [curve is Curve.CORRELATION, 0, 0, 0, 0, 0]  # all that rounds to h = 0
    table[-1, 1:] = 0.0
    with _lock:
        _recent[:] = [(kernel, curve, table), *_recent[:31]]
    return table


@compiled
def look_up(table: Array, square: float) -> float:
    """Return the tabulated function at h^2 = ``square``."""
    bits: Any = np.float64(square).view(np.int64)
    row = np.uint64(min(max((bits >> _SHIFT) - _FIRST, 0), _COUNT - 1))
    t = (bits & ((1 << _SHIFT) - 1)) * 2.0**-_SHIFT
    high = table[row, 3] + t * (table[row, 4] + t * table[row, 5])
    return table[row, 0] + t * (table[row, 1] + t * (table[row, 2] + t * high))


@compiled(arithmetic=STRICT)
def look_up_all(table: Array, h: Array) -> Array:
    """Return the tabulated function at each entry of a flat array of scaled distances."""
    result = np.empty(h.size)
    for i in range(h.size):
        result[i] = look_up(table, h[i] * h[i])
    return result
