"""The compiled loops over conditionals.

A *term* is a row of ``sets``: its neighbours, padded anywhere with -1, and last its own record. With the joint
covariance of their values R'R, the last rows U of inv(R') whiten the record given its neighbours.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gspsx._common.compiling import REORDERED, compiled
from gspsx._common.typing import Array
from gspsx._covariance.lookup import look_up
from gspsx._covariance.tabulated import Slopes, Tabulated

_TINY_SQUARE = 1e-280  # keeps 0 / 0 away where two points coincide, and the slope is zero
# The loops along a row are so short that starting one costs as much as running it. So the first three axes share one
# loop, with zeros for those that the space lacks.
_FUSED_AXES = 3


class Scratch(NamedTuple):
    """One term's working arrays. Values are numbered record by record."""

    column: Array  # of each record in the term's row
    lags: Array  # (structures, axes, records): the scaled points
    squares: Array  # (structures, records, records), upper triangle
    rho: Array  # the correlations, likewise
    record: Array  # of each value
    response: Array
    R: Array
    U: Array  # (own values, values)


def scratch(covariance: Tabulated, width: int) -> Scratch:
    """Return working arrays for terms of up to ``width`` records."""
    (structures, _, dimensions), p = covariance.scaled.shape, covariance.noise.shape[1]
    return Scratch(
        np.zeros(width, dtype=np.uint32),
        np.zeros((structures, max(dimensions, _FUSED_AXES), width)),
        np.zeros((structures, width, width)),
        np.zeros((structures, width, width)),
        np.zeros(width * p, dtype=np.uint32),
        np.zeros(width * p, dtype=np.uint32),
        np.zeros((width * p, width * p + 8)),
        np.zeros((p, width * p)),
    )


@compiled
def _factor(covariance: Tabulated, observed: Array, row: Array, work: Scratch) -> tuple[int, int, int]:
    """Fill the scratch for one term. Return its records, values and own values; no values if not definite."""
    scaled, tables, gammas, noise = covariance
    column, lags, squares, rho, record, response, R, U = work
    structures, dimensions, p = len(gammas), scaled.shape[2], noise.shape[1]
    w = size = own = 0
    for c in range(len(row)):
        if row[c] >= 0:
            column[w], own = c, 0
            for k in range(structures):
                for d in range(dimensions):
                    lags[k, d, w] = scaled[k, row[c], d]
            for a in range(p):
                if observed[row[c], a]:
                    record[size], response[size] = w, a
                    size, own = size + 1, own + 1
            w += 1

    records = np.uint64(w)
    for k in range(structures):
        table = tables[k]
        for i in range(records):
            x, y, z = lags[k, 0, i], lags[k, 1, i], lags[k, 2, i]
            for j in range(i, records):
                squares[k, i, j] = (lags[k, 0, j] - x) ** 2 + (lags[k, 1, j] - y) ** 2 + (lags[k, 2, j] - z) ** 2
            for d in range(_FUSED_AXES, dimensions):
                here = lags[k, d, i]
                for j in range(i, records):
                    squares[k, i, j] += (lags[k, d, j] - here) ** 2
            for j in range(i, records):
                rho[k, i, j] = look_up(table, squares[k, i, j])

    # Values follow the order of their records, so the upper triangle of R needs only that of rho.
    end = np.uint64(size)
    for u in range(end):
        i, a = record[u], response[u]
        for v in range(u, end):
            R[u, v] = 0.0
        for k in range(structures):
            if p == 1:  # a value is a record, and the loop runs along memory
                gamma = gammas[k, 0, 0]
                for v in range(u, end):
                    R[u, v] += rho[k, u, v] * gamma
            else:
                for v in range(u, end):
                    R[u, v] += rho[k, i, record[v]] * gammas[k, a, response[v]]
        point = np.uint64(row[column[i]])
        for v in range(u, end):
            if record[v] != i:
                break
            R[u, v] += noise[point, a, response[v]]
    if not _cholesky(R, size):
        return w, 0, own

    for j in range(own):
        U[j, :size] = 0.0
        U[j, size - own + j] = 1.0
        _back_solve(R, U[j], size)
    return w, size, own


@compiled
def _cholesky(R: Array, size: int) -> bool:
    """Factor the upper triangle in place. Each row takes four earlier ones at a time, along memory."""
    one, two, three, four, eight = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4), np.uint64(8)
    end = np.uint64(size)
    for i in range(end):
        # Whole vectors of 8 spare the loops their remainders. The overhang is scratch, and is zeroed after use.
        stop = i + (end - i + eight - one) // eight * eight
        for k in range(np.uint64(0), i - i % four, four):
            f0, f1, f2, f3 = R[k, i], R[k + one, i], R[k + two, i], R[k + three, i]
            for j in range(i, stop):
                R[i, j] = R[i, j] - f0 * R[k, j] - f1 * R[k + one, j] - f2 * R[k + two, j] - f3 * R[k + three, j]
        for k in range(i - i % four, i):
            f0 = R[k, i]
            for j in range(i, stop):
                R[i, j] -= f0 * R[k, j]
        if not R[i, i] > 0:
            return False
        scale = 1 / np.sqrt(R[i, i])
        for j in range(i, end):
            R[i, j] *= scale
        for j in range(end, end + eight):
            R[i, j] = 0.0
    return True


@compiled
def _back_solve(R: Array, x: Array, size: int) -> None:
    """Solve R x = x."""
    one, two, three, four, end = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4), np.uint64(size)
    for row in range(size - 1, -1, -1):
        i = np.uint64(row)
        whole = end - (end - i - one) % four
        a = b = c = d = 0.0  # four sums, so that none waits for another
        for j in range(i + one, whole, four):
            a += R[i, j] * x[j]
            b += R[i, j + one] * x[j + one]
            c += R[i, j + two] * x[j + two]
            d += R[i, j + three] * x[j + three]
        for j in range(whole, end):
            a += R[i, j] * x[j]
        x[i] = (x[i] - ((a + b) + (c + d))) / R[i, i]


@compiled
def _forward_solve(R: Array, x: Array, size: int) -> None:
    """Solve R' x = x."""
    for i in range(size):
        x[i] = solved = x[i] / R[i, i]
        for j in range(np.uint64(i + 1), np.uint64(size)):
            x[j] -= R[i, j] * solved


@compiled
def _apply(work: Scratch, j: int, size: int, row: Array, columns: Array, out: Array) -> None:
    """Add row j of U times the term's part of the columns, (points, p, columns), to ``out``."""
    for u in range(size):
        i, a, weight = np.uint32(row[work.column[work.record[u]]]), work.response[u], work.U[j, u]
        for c in range(len(out)):
            out[c] += weight * columns[i, a, c]


@compiled
def whiten(
    covariance: Tabulated, observed: Array, sets: Array, columns: Array, work: Scratch, white: Array, rows: Array
) -> float:
    """Return the sum of the conditionals' log determinants, or NaN if one is not definite.

    ``white``, (terms, p, columns), gets U times the columns. ``rows``, (terms, p, kept, p), gets U itself on
    the last ``kept`` entries of each term.
    """
    total, skipped = 0.0, sets.shape[1] - rows.shape[2]
    for t in range(len(sets)):
        _, size, own = _factor(covariance, observed, sets[t], work)
        if size == 0:
            return np.nan
        for j in range(own):
            last = size - own + j
            total += 2 * np.log(work.R[last, last])
            _apply(work, j, size, sets[t], columns, white[t, work.response[last]])
            for u in range(size if rows.shape[2] else 0):
                place = np.int64(work.column[work.record[u]]) - skipped
                if place >= 0:
                    rows[t, work.response[last], place, work.response[u]] = work.U[j, u]
    return total


@compiled(arithmetic=REORDERED)
def _derivatives(slopes: Slopes, work: Scratch, w: int, slope: Array, out: Array) -> None:
    """Write the derivative of the term's correlations in each parameter to the upper triangles of ``out``."""
    lags, squares, end = work.lags, work.squares, np.uint64(w)
    current = -1
    for n in range(len(slopes.structure)):
        k = slopes.structure[n]
        if slopes.is_shape[n]:
            for i in range(end):
                for j in range(i, end):
                    out[n, i, j] = look_up(slopes.in_shape[k], squares[k, i, j])
            continue
        if k != current:
            current, table = k, slopes.in_distance[k]
            for i in range(end):
                for j in range(i, end):
                    slope[i, j] = look_up(table, squares[k, i, j]) / (2 * squares[k, i, j] + _TINY_SQUARE)
        for i in range(end):
            out[n, i, i:end] = 0.0
        for d in range(slopes.stretch.shape[1]):
            for e in range(d, slopes.stretch.shape[1]):
                entry = slopes.stretch[n, d, e] * (1 if d == e else 2)
                for i in range(end if entry != 0 else np.uint64(0)):
                    x, y = lags[k, d, i], lags[k, e, i]
                    for j in range(i, end):
                        out[n, i, j] += entry * slope[i, j] * (lags[k, d, j] - x) * (lags[k, e, j] - y)


@compiled(arithmetic=REORDERED)
def _add_kernel_gradient(
    slopes: Slopes, work: Scratch, w: int, pairs: Array, weighted: Array, moment: Array, kernel_sums: Array
) -> None:
    """Add the sum of ``pairs`` times the correlations' derivative in each parameter. The rest is work space.

    A range or an angle changes h^2 by lag' stretch lag. So one weighted moment of the lags serves all of them.
    """
    lags, squares, end = work.lags, work.squares, np.uint64(w)
    current = -1
    for n in range(len(slopes.structure)):
        k, total = slopes.structure[n], 0.0
        if slopes.is_shape[n]:
            for i in range(end):
                for j in range(i, end):
                    total += pairs[k, i, j] * look_up(slopes.in_shape[k], squares[k, i, j])
            kernel_sums[n] += total
            continue
        if k != current:
            current, table = k, slopes.in_distance[k]
            for i in range(end):
                for j in range(i, end):
                    weighted[i, j] = look_up(table, squares[k, i, j])
                for j in range(i, end):
                    weighted[i, j] *= pairs[k, i, j] / (2 * squares[k, i, j] + _TINY_SQUARE)
            _second_moments(lags[k], weighted, w, moment)
        for d in range(slopes.stretch.shape[1]):
            for e in range(d, slopes.stretch.shape[1]):
                total += slopes.stretch[n, d, e] * moment[d, e] * (1 if d == e else 2)
        kernel_sums[n] += total


@compiled(arithmetic=REORDERED)
def _second_moments(points: Array, weights: Array, w: int, out: Array) -> None:
    """Write the weighted sum of lag lag', over the pairs of points, to the upper triangle of ``out``."""
    end = np.uint64(w)
    xx = xy = xz = yy = yz = zz = 0.0
    for i in range(end):
        for j in range(i, end):
            x, y, z = points[0, j] - points[0, i], points[1, j] - points[1, i], points[2, j] - points[2, i]
            wx, wy, wz = weights[i, j] * x, weights[i, j] * y, weights[i, j] * z
            xx, xy, xz, yy, yz, zz = xx + wx * x, xy + wx * y, xz + wx * z, yy + wy * y, yz + wy * z, zz + wz * z
    out[0, 0], out[0, 1], out[0, 2], out[1, 1], out[1, 2], out[2, 2] = xx, xy, xz, yy, yz, zz
    for e in range(_FUSED_AXES, len(points)):
        for d in range(e + 1):
            entry = 0.0
            for i in range(end):
                for j in range(i, end):
                    entry += weights[i, j] * (points[d, j] - points[d, i]) * (points[e, j] - points[e, i])
            out[d, e] = entry


@compiled(arithmetic=REORDERED)
def score(
    covariance: Tabulated,
    observed: Array,
    slopes: Slopes,
    sets: Array,
    columns: Array,
    repeats: float,
    weights: Array,
    signs: Array,
    work: Scratch,
    kernel_sums: Array,
    matrix_sums: Array,
    information: Array,
) -> None:
    """Add up twice the gradient, and the Fisher information of the terms that have a weight.

    Twice the gradient of a term is sum_j U_j' dC V_j, with V_j from two triangular solves, whatever the number of
    parameters. Its information is the mean of |D inv(R') dC U' s|^2 over signs s, where D halves the square
    of the own values' part; one draw of s is exact for one response and unbiased otherwise.
    """
    gammas, p, width, count = covariance.gammas, covariance.noise.shape[1], sets.shape[1], len(slopes.structure)
    record, response, R = work.record, work.response, work.R
    e, v = np.empty(columns.shape[2]), np.empty(width * p)
    left, right, turned = np.empty((p, width)), np.empty((p, width)), np.empty((p, width))
    pairs = np.empty((len(gammas), width, width))
    slope, changes = np.empty((width, width)), np.empty((count, width, width))
    lag_moment = np.empty((work.lags.shape[1], work.lags.shape[1]))
    moved = np.empty((width * p, len(information)))
    for t in range(len(sets)):
        row = sets[t]
        w, size, own = _factor(covariance, observed, row, work)
        pairs[:] = 0.0
        for j in range(own):
            e[:] = 0.0
            _apply(work, j, size, row, columns, e)
            for u in range(size):
                source, total = columns[row[work.column[record[u]]], response[u]], 0.0
                for c in range(len(e)):
                    total += source[c] * e[c]
                v[u] = -total
            _forward_solve(R, v, size)
            for u in range(size - own):
                v[u] *= 2
            v[size - own + j] += repeats
            _back_solve(R, v, size)
            left[:], right[:] = 0.0, 0.0
            for u in range(size):
                left[response[u], record[u]], right[response[u], record[u]] = work.U[j, u], v[u]
            _add_products(left, right, w, matrix_sums[len(gammas)])
            for k in range(len(gammas)):
                _times_symmetric(work.rho[k], right, w, turned)
                _add_products(left, turned, w, matrix_sums[k])
                _times_gamma(gammas[k], right, w, turned)
                for a in range(p):
                    for i in range(np.uint64(w)):
                        x, y = left[a, i], turned[a, i]
                        for m in range(i, np.uint64(w)):
                            pairs[k, i, m] += x * turned[a, m] + y * left[a, m]
        _add_kernel_gradient(slopes, work, w, pairs, slope, lag_moment, kernel_sums)
        if weights[t] > 0:
            _derivatives(slopes, work, w, slope, changes)
            left[:] = 0.0
            for j in range(own):
                for u in range(size):
                    left[response[u], record[u]] += signs[t, j] * work.U[j, u]
            _moves(covariance, slopes, work, w, size, changes, left, right, turned, moved)
            _add_information(R, size, own, moved, repeats * weights[t], information)


@compiled(arithmetic=REORDERED)
def _add_products(first: Array, second: Array, w: int, out: Array) -> None:
    for a in range(len(first)):
        for b in range(len(first)):
            total = 0.0
            for i in range(w):
                total += first[a, i] * second[b, i]
            out[a, b] += total


@compiled(arithmetic=REORDERED)
def _times_symmetric(upper: Array, vectors: Array, w: int, out: Array) -> None:
    """Multiply each vector by a symmetric matrix, of which only the upper triangle is read."""
    out[:] = 0.0
    for a in range(len(vectors)):
        for i in range(w):
            own = vectors[a, i]
            total = upper[i, i] * own
            for j in range(np.uint64(i + 1), np.uint64(w)):
                total += upper[i, j] * vectors[a, j]
                out[a, j] += upper[i, j] * own
            out[a, i] += total


@compiled(arithmetic=REORDERED)
def _times_gamma(gamma: Array, vectors: Array, w: int, out: Array) -> None:
    out[:] = 0.0
    for a in range(len(gamma)):
        for b in range(len(gamma)):
            for i in range(w):
                out[a, i] += gamma[a, b] * vectors[b, i]


@compiled(arithmetic=REORDERED)
def _moves(
    covariance: Tabulated,
    slopes: Slopes,
    work: Scratch,
    w: int,
    size: int,
    changes: Array,
    u: Array,
    first: Array,
    second: Array,
    moved: Array,
) -> None:
    """Write dC u for every parameter to the columns of ``moved``."""
    p, count = len(u), len(slopes.structure)
    moved[:size] = 0.0
    for n in range(count):
        _times_gamma(covariance.gammas[slopes.structure[n]], u, w, first)
        _times_symmetric(changes[n], first, w, second)
        for v in range(size):
            moved[v, n] = second[work.response[v], work.record[v]]
    for k in range(len(covariance.gammas) + 1):
        source = u
        if k < len(covariance.gammas):
            _times_symmetric(work.rho[k], u, w, first)
            source = first
        for v in range(size):
            a = int(np.int64(work.response[v]))
            for b in range(p):
                entry = max(a, b) * (max(a, b) + 1) // 2 + min(a, b)
                moved[v, count + k * p * (p + 1) // 2 + entry] = source[b, work.record[v]]


@compiled(arithmetic=REORDERED)
def _add_information(R: Array, size: int, own: int, moved: Array, weight: float, information: Array) -> None:
    count = moved.shape[1]
    for i in range(size):
        solved, scale = moved[i], 1 / R[i, i]
        for n in range(count):
            solved[n] *= scale
        for j in range(i + 1, size):
            later, factor = moved[j], R[i, j]
            for n in range(count):
                later[n] -= factor * solved[n]
        share = weight * (1.0 if i < size - own else 0.5)
        for n in range(count):
            target, factor = information[n], share * solved[n]
            for m in range(count):
                target[m] += factor * solved[m]
