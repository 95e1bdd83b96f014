"""The loops that move numbers between the windows of a record and a matrix over its gaps.

``positions`` holds each gap's flat position in the record, and ``before[t]`` counts the gaps before step t. The matrix,
called the *front*, begins with the first gap of step ``start``.
"""

from __future__ import annotations

from gspsx._common.compiling import STRICT, compiled
from gspsx._common.typing import Array


@compiled(arithmetic=STRICT)
def add_windows(
    front: Array, block: Array, weights: Array, positions: Array, before: Array, series: int, start: int, stop: int
) -> None:
    """For each window from ``start`` to ``stop``, add its weight times its gaps' entries of ``block`` to the front."""
    steps = len(block) // series
    for t in range(start, stop):
        offset = before[t] - before[start]
        places = positions[before[t] : before[t + steps]] - t * series
        for i in range(len(places)):
            target, source = front[offset + i, offset:], block[places[i]]
            for j in range(len(places)):
                target[j] += weights[t] * source[places[j]]


@compiled(arithmetic=STRICT)
def sum_windows(
    total: Array, front: Array, weights: Array, positions: Array, before: Array, series: int, start: int, stop: int
) -> None:
    """For each window from ``start`` to ``stop``, add its weight times its part of the front to ``total``."""
    steps = len(total) // series
    for t in range(start, stop):
        offset = before[t] - before[start]
        places = positions[before[t] : before[t + steps]] - t * series
        for i in range(len(places)):
            target, source = total[places[i]], front[offset + i, offset:]
            for j in range(len(places)):
                target[places[j]] += weights[t] * source[j]


@compiled(arithmetic=STRICT)
def trace_windows(
    traces: Array, front: Array, block: Array, positions: Array, before: Array, series: int, start: int, stop: int
) -> None:
    """For each window from ``start`` to ``stop``, set the trace of its part of the front times ``block``."""
    steps = len(block) // series
    for t in range(start, stop):
        offset = before[t] - before[start]
        places = positions[before[t] : before[t + steps]] - t * series
        trace = 0.0
        for i in range(len(places)):
            row, source = block[places[i]], front[offset + i, offset:]
            trace += 0.5 * row[places[i]] * source[i]
            for j in range(i):
                trace += row[places[j]] * source[j]
        traces[t] = 2 * trace
