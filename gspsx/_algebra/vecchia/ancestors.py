"""The compiled loops over targets that are conditioned on earlier targets.

Target t's error is sum_s weights[t, s] (error of parents[t, s]) + roots[t] z_t, with independent z.
"""

from __future__ import annotations

import heapq

import numpy as np

from gspsx._common.compiling import compiled
from gspsx._common.typing import Array


@compiled
def propagate(weights: Array, parents: Array, values: Array, start: int, stop: int) -> None:
    """Add to each target's own part, (targets, p, columns), what its parents pass on."""
    p, count = values.shape[1:]
    for t in range(start, stop):
        for s in range(parents.shape[1]):
            if parents[t, s] >= 0:
                for a in range(p):
                    for b in range(p):
                        weight, source, target = weights[t, s, a, b], values[parents[t, s], b], values[t, a]
                        for c in range(count):
                            target[c] += weight * source[c]


@compiled
def propagate_back(weights: Array, parents: Array, values: Array, start: int, stop: int) -> None:
    """Apply the transpose of :func:`propagate`: each target, latest first, adds its part to its parents'."""
    p, count = values.shape[1:]
    for t in range(stop - 1, start - 1, -1):
        for s in range(parents.shape[1]):
            if parents[t, s] >= 0:
                for a in range(p):
                    for b in range(p):
                        weight, source, target = weights[t, s, a, b], values[t, a], values[parents[t, s], b]
                        for c in range(count):
                            target[c] += weight * source[c]


@compiled
def covariances(weights: Array, parents: Array, roots: Array, nodes: Array, shares: Array, least: float) -> Array:
    """Return the covariance of the error in each weighted sum of targets, (sums, p, p).

    A target's weight in the sum is final once every later target has passed its own on, so ancestors are
    visited latest first. One whose weight is below ``least`` passes nothing on.
    """
    p = roots.shape[1]
    result, load = np.zeros((len(nodes), p, p)), np.empty((p, p))
    reached, waiting = np.zeros((len(roots), p, p)), np.zeros(len(roots), dtype=np.bool_)
    heap = [np.int64(0)][:0]
    for n in range(len(nodes)):
        for s in range(len(shares)):
            t = np.int64(nodes[n, s])
            for a in range(p):
                reached[t, a, a] += shares[s]
            if not waiting[t]:
                waiting[t] = True
                heapq.heappush(heap, -t)
        while heap:
            t = -heapq.heappop(heap)
            largest = 0.0
            for a in range(p):
                for b in range(p):
                    largest, total = max(largest, abs(reached[t, a, b])), 0.0
                    for c in range(p):
                        total += reached[t, a, c] * roots[t, c, b]
                    load[a, b] = total
            for a in range(p):
                for b in range(p):
                    for c in range(p):
                        result[n, a, b] += load[a, c] * load[b, c]
            for s in range(parents.shape[1] if largest > least else 0):
                parent = np.int64(parents[t, s])
                if parent >= 0:
                    for a in range(p):
                        for c in range(p):
                            for b in range(p):
                                reached[parent, a, b] += reached[t, a, c] * weights[t, s, c, b]
                    if not waiting[parent]:
                        waiting[parent] = True
                        heapq.heappush(heap, -parent)
            waiting[t] = False
            for a in range(p):
                for b in range(p):
                    reached[t, a, b] = 0.0
    return result
