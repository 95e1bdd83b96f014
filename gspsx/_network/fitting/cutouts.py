"""Gaps cut out of the known values, shaped like the real ones.

Lags help in short gaps and can harm long ones, and neighbours are no help when all fail together. So a setting is
judged on the record's own pattern of gaps, moved to other times, and to other sites if that is not enough.
"""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from gspsx._common.typing import Array
from gspsx._network.record import Record

_SHARE = 0.12  # of the known values: enough to score, and few enough to leave the record much as it is
_HELPER_SHARE = 0.02  # of the gaps
_MOST_OF_A_SERIES = 0.5
_LONGEST_END = 0.45  # of the record, which keeps within that
_LEAST_KEPT = 5  # values: a series with no more than these loses none
_MOST_MOVES = 12  # of the real pattern. Where gaps are rarer than that makes up for, invented ones join them.
_LONG_GAP = 0.1  # of the record: gaps this long are stations that open or close, which they do one by one
_INVENTED_LENGTHS = (1, 1, 2, 4, 8, 16)  # steps
_INVENTED_BLACKOUTS = 0.04  # the share of steps that lose every value, which is what a forecast faces


def cut_out(record: Record, rng: np.random.Generator) -> Array:
    """Return which known values to hide, (T, m)."""
    known = record.known & gappy_responses(record)[record.response]
    wanted = _SHARE * known.sum()
    ends = _open_ends(record)
    hidden = _dealt_ends(ends, known, wanted * float(ends.sum() / (record.is_asked.sum() or 1)), rng)
    for move in range(_MOST_MOVES):
        moved = _moved(record, record.is_asked & ~ends, rng, dealt=move > 0)
        gained = int(np.sum(moved & known & ~hidden))
        lacking = max(float(wanted - hidden.sum()), 0.0 if move else float(wanted / 4))
        hidden |= thinned(moved, lacking / max(gained, 1), rng) & known
        if gained >= lacking:
            break
    if hidden.sum() < wanted / 2:
        hidden |= _invented(known.shape, _SHARE - hidden.sum() / known.sum(), record.ordered, rng) & known
    most = np.minimum(_MOST_OF_A_SERIES * known.sum(axis=0), known.sum(axis=0) - _LEAST_KEPT)
    return hidden & (np.cumsum(hidden, axis=0) <= most)


def gappy_responses(record: Record) -> Array:
    """Return which responses have a real share of the gaps, by their number. The others only help to fill them."""
    gaps = np.bincount(record.response, record.is_asked.sum(axis=0))
    return gaps >= _HELPER_SHARE * gaps.sum()


def _open_ends(record: Record) -> Array:
    """Return the long gaps before a station opens and after it closes."""
    before, after = np.cumsum(record.known, axis=0) == 0, np.cumsum(record.known[::-1], axis=0)[::-1] == 0
    is_long = [each & (each.mean(axis=0) > _LONG_GAP) for each in (before, after)]
    return np.logical_or(*is_long) & record.is_asked & record.ordered


def _dealt_ends(ends: Array, known: Array, wanted: float, rng: np.random.Generator) -> Array:
    """Return some open ends, at least one, at other series. Only the far side of such a gap shows how a fill drifts."""
    hidden = np.zeros_like(known)
    if not ends.any():
        return hidden
    steps = np.arange(len(known))
    for series in rng.permutation(np.flatnonzero(known.any(axis=0) & ~ends.any(axis=0))):
        end = ends[:, rng.choice(np.flatnonzero(ends.any(axis=0)))]
        from_edge = steps if end[0] else steps[::-1]
        hidden[:, series] = known[:, series] & end & (from_edge < _LONGEST_END * len(steps))
        if hidden.sum() >= wanted:
            break
    return hidden


def _moved(record: Record, gaps: Array, rng: np.random.Generator, dealt: bool) -> Array:
    """Return the gaps, shifted in time and perhaps dealt to other sites. A site's responses keep failing together."""
    rank = rng.permutation(record.site.max() + 1)[record.site]
    source = np.arange(len(rank))
    for a in np.unique(record.response) if dealt else ():
        own = np.flatnonzero(record.response == a)
        source[own] = own[np.argsort(rank[own])]
    steps = len(record.values)
    return np.roll(gaps[:, source], rng.integers(steps // 8, steps - steps // 8), axis=0)


def thinned(gaps: Array, share: float, rng: np.random.Generator) -> Array:
    """Keep a share of the gaps, each whole. Short ones that begin together stay or go together."""
    if share >= 1:
        return gaps
    labels, count = ndimage.label(gaps.T, structure=[[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    _, first, lengths = (part[-count:] for part in np.unique(labels, return_index=True, return_counts=True))
    steps = len(gaps)
    lots = np.where(lengths > _LONG_GAP * steps, rng.random(count), rng.random(steps)[first % steps])
    return np.concatenate([[False], lots < share])[labels].T


def _invented(shape: tuple[int, ...], share: float, ordered: bool, rng: np.random.Generator) -> Array:
    """Return gaps of various lengths, for a record that has almost none."""
    steps, series = shape
    lengths = [length for length in _INVENTED_LENGTHS if length == 1 or length < _LONG_GAP * steps]
    gaps = np.zeros(shape, dtype=bool)
    for length in lengths:
        starts = rng.random((steps // length + 1, series)) < share / len(lengths)
        gaps |= np.repeat(starts, length, axis=0)[:steps]
    if ordered:
        gaps[rng.random(steps) < _INVENTED_BLACKOUTS] = True
    return gaps
