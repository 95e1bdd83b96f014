"""The compiled block Cholesky factorization of the gaps' precision, and the sweep backwards through it.

``edges`` holds the steps at which some consecutive slabs begin and the last one ends. ``before[t]`` counts the gaps
before step t, and goes on unchanged beyond the record's end. A slab's *front* is its own gaps x, and the later gaps y
within ``reach`` steps of it. Its law is x = inv(L') (white + noise) - gain y, and ``factor`` holds those three arrays
for each slab in turn, from ``offsets``.
"""

from __future__ import annotations

import numpy as np

from gspsx._common.compiling import STRICT, compiled
from gspsx._common.typing import Array
from gspsx._network.smoothing.windows import add_windows, sum_windows, trace_windows


@compiled(arithmetic=STRICT)
def _part(matrix: Array, row: int, column: int, rows: int, columns: int) -> Array:
    """Return a contiguous copy of a part of a matrix, as BLAS needs."""
    part = np.empty((rows, columns))
    for i in range(rows):
        target, source = part[i], matrix[row + i, column:]
        for j in range(columns):
            target[j] = source[j]
    return part


@compiled(arithmetic=STRICT)
def _invert_root(upper: Array, inverse: Array) -> None:
    """Overwrite the upper triangle of L L' with L', and write inv(L') into a matrix of zeros."""
    size = len(upper)
    for i in range(size):
        row = upper[i, i:]
        for k in range(i):
            earlier, weight = upper[k, i:], upper[k, i]
            for j in range(size - i):
                row[j] -= weight * earlier[j]
        if not row[0] > 0:
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        scale = 1 / np.sqrt(row[0])
        for j in range(size - i):
            row[j] *= scale
    for i in range(size - 1, -1, -1):
        inverse[i, i] = 1 / upper[i, i]
        for k in range(i + 1, size):
            row, later, weight = inverse[i, k:], inverse[k, k:], upper[i, k] * inverse[i, i]
            for j in range(size - k):
                row[j] -= weight * later[j]


@compiled(arithmetic=STRICT)
def slab_of(factor: Array, offsets: Array, edges: Array, before: Array, reach: int, k: int) -> tuple[Array, ...]:
    """Return views of a slab's inv(L'), white and gain."""
    own = before[edges[k + 1]] - before[edges[k]]
    later = before[edges[k + 1] + reach] - before[edges[k + 1]]
    numbers = factor[offsets[k] : offsets[k + 1]]
    inverse_root = numbers[: own * own].reshape(own, own)
    return inverse_root, numbers[own * own : own * (own + 1)], numbers[own * (own + 1) :].reshape(own, later)


@compiled(arithmetic=STRICT)
def eliminate(
    factor: Array,
    offsets: Array,
    edges: Array,
    before: Array,
    reach: int,
    positions: Array,
    series: int,
    transition: Array,
    weights: Array,
    observed: Array,
    information: Array,
    carried: Array,
    carried_information: Array,
) -> tuple[Array, Array]:
    """Integrate out each slab's own gaps, into a ``factor`` of zeros. Return what they say of the gaps that follow."""
    for k in range(len(edges) - 1):
        inverse_root, white, gain = slab_of(factor, offsets, edges, before, reach, k)
        first, (own, later) = before[edges[k]], gain.shape
        front, known = np.zeros((own + later, own + later)), np.zeros(own + later)
        for i in range(len(carried)):
            target, source = front[i], carried[i]
            for j in range(len(carried)):
                target[j] = source[j]
        for i in range(len(carried_information)):
            known[i] = carried_information[i]
        for i in range(own):
            front[i, i] += observed[first + i]
            known[i] += information[first + i]
        add_windows(front, transition, weights, positions, before, series, edges[k], min(edges[k + 1], len(weights)))

        _invert_root(_part(front, 0, 0, own, own), inverse_root)
        across = np.dot(inverse_root.T, _part(front, 0, own, own, later))
        if gain.size:
            np.dot(inverse_root, across, gain)
        carried, carried_information = np.dot(across.T, across), known[own:]
        for i in range(later):
            target, source = carried[i], front[own + i, own:]
            for j in range(later):
                target[j] = source[j] - target[j]
        for i in range(own):
            for j in range(i + 1):
                white[i] += known[j] * inverse_root[j, i]
            for j in range(later):
                carried_information[j] -= white[i] * across[i, j]
    return carried, carried_information


@compiled(arithmetic=STRICT)
def back_substitute(factor: Array, offsets: Array, edges: Array, before: Array, reach: int, means: Array) -> None:
    """Set the means of the slabs' gaps, given those of the later gaps."""
    for k in range(len(edges) - 2, -1, -1):
        inverse_root, white, gain = slab_of(factor, offsets, edges, before, reach, k)
        first, (own, later) = before[edges[k]], gain.shape
        for i in range(own):
            mean = 0.0
            for j in range(i, own):
                mean += inverse_root[i, j] * white[j]
            for j in range(later):
                mean -= gain[i, j] * means[first + own + j]
            means[first + i] = mean


@compiled(arithmetic=STRICT)
def front_covariance(inverse_root: Array, gain: Array, next_front: Array) -> Array:
    """Return the covariance of a slab's front, given that of the next slab's."""
    own, later = gain.shape
    of_later = _part(next_front, 0, 0, later, later)
    across = np.dot(gain, of_later)
    direct, passed_on = np.dot(inverse_root, inverse_root.T), np.dot(across, gain.T)
    front = np.empty((own + later, own + later))
    for i in range(own):
        for j in range(own):
            front[i, j] = direct[i, j] + passed_on[i, j]
        for j in range(later):
            front[i, own + j] = -across[i, j]
    for i in range(later):
        for j in range(own):
            front[own + i, j] = -across[j, i]
        target, source = front[own + i, own:], of_later[i]
        for j in range(later):
            target[j] = source[j]
    return front


@compiled(arithmetic=STRICT)
def sum_covariances(
    factor: Array,
    offsets: Array,
    edges: Array,
    before: Array,
    reach: int,
    positions: Array,
    series: int,
    transition: Array,
    window_weights: Array,
    front: Array,
    variances: Array,
    traces: Array,
    total: Array,
) -> Array:
    """Set the gaps' variances and the windows' traces, and add to the windows' total. Return the first front."""
    for k in range(len(edges) - 2, -1, -1):
        inverse_root, _, gain = slab_of(factor, offsets, edges, before, reach, k)
        front, start, stop = front_covariance(inverse_root, gain, front), edges[k], edges[k + 1]
        for i in range(len(gain)):
            variances[before[start] + i] = front[i, i]
        trace_windows(traces, front, transition, positions, before, series, start, min(stop, len(traces)))
        if len(total):
            sum_windows(total, front, window_weights, positions, before, series, start, min(stop, len(window_weights)))
    return front
