"""Cycles of any shape, as far as a record shows them.

Each round is split into Fourier's waves, and each wave's size is regressed on the kinds of round. How much
a wave varies from round to round tells its noise, whatever the weather's memory. A band of waves is then kept by the
share of its power that is not noise. So a rush hour is drawn in full, and a record with no cycle gets none.

Series that share their weather share most of that noise. So a response's common shape is judged by itself, and then
each series' departure from it, which has far less noise.
"""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import sparse, stats
from scipy.interpolate import CubicSpline

from gspsx._common.typing import Array
from gspsx._network.calendar import Cycle

_LEAST_FREEDOM = 2  # rounds beyond the terms, which tell the noise
_POOLED = 4.0  # waves of the response's other series that join each series' own, in judging a band
_BY_CHANCE = 0.002  # that noise alone passes for a band of waves. There are many bands.
_LEAST_SEEN = 0.2  # of the usual number of values, for a slot or a round to count as seen
_KIND_PRIOR = 1.0  # rounds in which the kind made no difference, that join those that a series saw
_TINY = 1e-9


def fitted_shape(residuals: Array, known: Array, cycle: Cycle, response: Array) -> Array:
    """Return a cycle's shape (slots * terms, m) in a record (T, m) whose gaps are filled."""
    terms, series = cycle.kinds.shape[1], residuals.shape[1]
    slots, table, kinds, is_seen = _whole_rounds(residuals, known, cycle)
    freedom = len(table) - np.linalg.matrix_rank(kinds) if len(table) else 0
    if freedom < _LEAST_FREEDOM:
        return np.zeros((cycle.slots * terms, series))

    # A series that missed some rounds knows its shape less well than its filled record suggests.
    prior = np.diag([0.0, *_KIND_PRIOR * np.mean(kinds[:, 1:] ** 2, axis=0)]) + _TINY * np.eye(terms)
    is_seen |= is_seen.sum(axis=0) <= _LEAST_FREEDOM
    inverses = np.linalg.inv(np.einsum("rm,ri,rj->mij", is_seen, kinds, kinds, optimize=True) + prior)
    doubt = (
        np.einsum("mjj->jm", inverses)
        / np.linalg.inv(kinds.T @ kinds + prior).diagonal()[:, None]
        / is_seen.mean(axis=0)
    )

    fourier = _fourier(len(slots))
    waves, sizes = fourier @ table, np.empty((terms, len(slots), series))
    for a in np.unique(response):
        own = response == a
        common = waves[..., own].mean(axis=-1, keepdims=True)
        departures = _shown(waves[..., own] - common, kinds, freedom, doubt[:, None, own])
        sizes[..., own] = _shown(common, kinds, freedom, doubt[:, None, own].mean(axis=-1, keepdims=True)) + departures
    sizes[: cycle.seasonal, 0] = 0.0
    return _at_every_slot((fourier.T @ sizes).swapaxes(0, 1), slots, cycle.slots).reshape(-1, series)


@cache
def _fourier(slots: int) -> Array:
    """Return orthonormal waves as rows: a constant, and then the sine and the cosine of each harmonic."""
    number = np.arange(slots)[:, None]
    angle = 2 * np.pi * ((number + 1) // 2) * (np.arange(slots) + 0.5) / slots
    waves = np.where(number % 2, np.sin(angle), np.cos(angle))
    return waves / np.linalg.norm(waves, axis=1, keepdims=True)


def _whole_rounds(residuals: Array, known: Array, cycle: Cycle) -> tuple[Array, Array, Array, Array]:
    """Return the slots that are seen, and of the rounds that have them all: the mean residuals (rounds, slots, m), the
    kinds, and which series saw them (rounds, m).
    """
    has_values = known.any(axis=1)
    seen = np.bincount(cycle.slot, has_values, cycle.slots)
    slots = np.flatnonzero(seen > _LEAST_SEEN * np.median(seen[seen > 0]))
    _, first, rounds = np.unique(cycle.round, return_index=True, return_inverse=True)
    cells, steps = rounds * cycle.slots + cycle.slot, np.arange(len(rounds))
    in_cell = sparse.csr_array((np.ones(len(steps)), (cells, steps)), (len(first) * cycle.slots, len(steps)))
    counts = np.bincount(cells, minlength=in_cell.shape[0]).reshape(len(first), cycle.slots)[:, slots]
    is_whole = counts.all(axis=1) & (np.bincount(rounds, has_values) > 0)
    wanted = (np.flatnonzero(is_whole)[:, None] * cycle.slots + slots).ravel()
    sums = (in_cell[wanted] @ residuals).reshape(-1, len(slots), residuals.shape[1])
    by_round = np.add.reduceat(known, first, axis=0, dtype=int)[is_whole]
    is_seen = by_round > _LEAST_SEEN * by_round.max(axis=0, initial=0)
    return slots, sums / counts[is_whole, :, None], cycle.kinds[first[is_whole]], is_seen


def _shown(waves: Array, kinds: Array, freedom: int, doubt: Array) -> Array:
    """Return the sizes (terms, waves, m) of waves (rounds, waves, m), less their noise. An octave is judged as one."""
    solver = np.linalg.pinv(kinds)
    sizes = np.tensordot(solver, waves, axes=1)
    scatter = np.square(waves - np.tensordot(kinds, sizes, axes=1)).sum(axis=0) / freedom
    noise = doubt * np.multiply.outer(np.square(solver).sum(axis=1), scatter)

    octave = np.frexp((np.arange(waves.shape[1]) + 1) // 2)[1]
    _, starts, widths = np.unique(octave, return_index=True, return_counts=True)
    power, noise = (np.add.reduceat(each, starts, axis=1) for each in (np.square(sizes), noise))
    own = power / np.maximum(noise, np.finfo(float).eps * power + np.finfo(float).tiny)
    widths = widths[:, None]
    ratio = (widths * own + _POOLED * np.median(own, axis=-1, keepdims=True)) / (widths + _POOLED)
    judged = widths + _POOLED * (1 - 1 / waves.shape[-1])
    is_shown = ratio > stats.f.isf(_BY_CHANCE, judged, judged * freedom)
    return sizes * np.where(is_shown, 1 - 1 / np.maximum(ratio, 1), 0.0)[:, octave]


def _at_every_slot(shape: Array, slots: Array, count: int) -> Array:
    """Return a shape at the slots that were never seen too, by a smooth curve round the cycle."""
    if len(slots) == count:
        return shape
    closed = np.append(slots, slots[0] + count), np.concatenate([shape, shape[:1]])
    return CubicSpline(*closed, bc_type="periodic")(np.arange(count))
