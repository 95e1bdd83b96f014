"""The compiled sweep of the active-set back end: one exact lasso for each column.

With everything but column j of the dual matrix C held fixed, ``log det C`` is largest where the
column c has the least ``c' inv(C) c`` in the box ``|c - S_j| <= W_j`` (row and column j left out).
The over-relaxed step minimises the same form in ``c - (1 - omega) c_old`` instead. That stays in the
box, and for ``0 < omega < 2`` it cannot increase ``c' inv(C) c``, so C stays positive definite. Its dual is

    minimise  b' C b / 2 - t' b + sum W_ji |b_i|,    t = S_j + (omega - 1) c_old,

and the new column is ``C b - (omega - 1) c_old``. At a fixed point ``b / omega = -P_j / P_jj``.

C has a unit diagonal. The factor U is upper triangular with ``U'U`` equal to C on the support.
"""

import numpy as np

from gspsx._common.compiling import REORDERED, compiled
from gspsx._common.typing import Array

# Violations and pivots below these sizes are rounding error.
_SLACK = 1e-14
_PIVOT = 1e-15


@compiled(arithmetic=REORDERED)
def _append(C: Array, U: Array, support: Array, k: int, work: Array) -> bool:
    """Extend the factor by the variable ``support[k]``, unless it depends on the others."""
    row = C[support[k]]
    for a in range(k):
        work[a] = row[support[a]]
    pivot = 1.0
    for a in range(k):
        value = work[a] / U[a, a]
        U[a, k] = value
        pivot -= value * value
        for c in range(np.uint64(a + 1), np.uint64(k)):
            work[c] -= value * U[a, c]
    U[k, k] = np.sqrt(max(pivot, _PIVOT))
    return pivot > _PIVOT


@compiled(arithmetic=REORDERED)
def _factor(C: Array, U: Array, support: Array, k: int) -> bool:
    """Factor C on the support, a row at a time, taking four earlier rows in each pass."""
    end = np.uint64(k)
    for a in range(k):
        first = np.uint64(a)
        source = support[a]
        for c in range(first, end):
            U[a, c] = C[source, np.uint64(support[c])]
        for r in range(0, a - 3, 4):
            u0, u1, u2, u3 = U[r, a], U[r + 1, a], U[r + 2, a], U[r + 3, a]
            for c in range(first, end):
                U[a, c] -= u0 * U[r, c] + u1 * U[r + 1, c] + u2 * U[r + 2, c] + u3 * U[r + 3, c]
        for r in range(a - a % 4, a):
            u0 = U[r, a]
            for c in range(first, end):
                U[a, c] -= u0 * U[r, c]
        if not U[a, a] > _PIVOT:
            return False
        scale = 1 / np.sqrt(U[a, a])
        for c in range(first, end):
            U[a, c] *= scale
    return True


@compiled(arithmetic=REORDERED)
def _remove(U: Array, k: int, gone: int) -> None:
    """Delete a column of the factor, and make it triangular again by Givens rotations."""
    for a in range(k):
        for c in range(max(gone, a - 1), k - 1):
            U[a, c] = U[a, c + 1]
    for a in range(gone, k - 1):
        length = np.sqrt(U[a, a] ** 2 + U[a + 1, a] ** 2)
        cosine, sine = U[a, a] / length, U[a + 1, a] / length
        for c in range(np.uint64(a), np.uint64(k - 1)):
            upper, lower = U[a, c], U[a + 1, c]
            U[a, c] = cosine * upper + sine * lower
            U[a + 1, c] = cosine * lower - sine * upper


@compiled(arithmetic=REORDERED)
def _descend(U: Array, support: Array, b: Array, signs: Array, rhs: Array, k: int, x: Array) -> int:
    """Move b to the minimum on its orthant, dropping entries that reach zero; return how many are left."""
    while True:
        for a in range(k):
            x[a] = rhs[a]
        for a in range(k):
            value = x[a] / U[a, a]
            x[a] = value
            for c in range(np.uint64(a + 1), np.uint64(k)):
                x[c] -= value * U[a, c]
        for a in range(k - 1, -1, -1):
            value = 0.0
            for c in range(np.uint64(a + 1), np.uint64(k)):
                value += U[a, c] * x[c]
            x[a] = (x[a] - value) / U[a, a]

        step, gone = 1.0, -1
        for a in range(k):
            if x[a] * signs[a] < 0 and b[a] / (b[a] - x[a]) <= step:
                step, gone = b[a] / (b[a] - x[a]), a
        for a in range(k):
            b[a] += step * (x[a] - b[a])
        if gone < 0:
            return k
        _remove(U, k, gone)
        k -= 1
        for a in range(gone, k):
            support[a], b[a], signs[a], rhs[a] = support[a + 1], b[a + 1], signs[a + 1], rhs[a + 1]


@compiled(arithmetic=REORDERED)
def _combine(C: Array, support: Array, b: Array, k: int, old: Array, excess: float, out: Array) -> None:
    """Set ``out = C b - excess * old``, taking four rows of C in each pass."""
    n = len(out)
    for i in range(n):
        out[i] = -excess * old[i]
    for a in range(0, k - 3, 4):
        r0, r1, r2, r3 = support[a], support[a + 1], support[a + 2], support[a + 3]
        b0, b1, b2, b3 = b[a], b[a + 1], b[a + 2], b[a + 3]
        for i in range(n):
            out[i] += b0 * C[r0, i] + b1 * C[r1, i] + b2 * C[r2, i] + b3 * C[r3, i]
    for a in range(k - k % 4, k):
        r0, b0 = support[a], b[a]
        for i in range(n):
            out[i] += b0 * C[r0, i]


@compiled(arithmetic=REORDERED)
def sweep(
    C: Array,
    S: Array,
    W: Array,
    scales: Array,
    supports: Array,
    coefficients: Array,
    counts: Array,
    diagonal: Array,
    omega: float,
    first: int,
    budget: float,
    U: Array,
    scratch: Array,
    candidates: Array,
) -> tuple[int, float, float]:
    """Update the columns of C in place from ``first`` on, until the last or until the budget is spent.

    Row j of ``supports`` and ``coefficients`` holds the ``counts[j]`` non-zeros of ``-P_j / P_jj``, and
    ``diagonal[j]`` is ``P_jj``. S and W count as multiplied on both sides by ``scales``, and a W of one row stands
    for every row. The last three arguments are work space.

    Returns the next column, the multiplications spent, and the squared change of the columns. The multiplications
    are infinite if a support has outgrown its row.
    """
    n = len(S)
    excess = omega - 1
    column, signs, rhs, x = scratch[0], scratch[1], scratch[2], scratch[3]
    s, w = scratch[4], scratch[5]
    spent = change = 0.0
    for j in range(first, n):
        if spent > budget:
            return j, spent, change
        old, sample, weights, own_scale = C[j], S[j], W[j % len(W)], scales[j]
        for i in range(n):
            s[i] = sample[i] * (scales[i] * own_scale)
        for i in range(n):
            w[i] = weights[i] * (scales[i] * own_scale)
        support, b, k = supports[j], coefficients[j], counts[j]
        if not _factor(C, U, support, k):
            k = 0
        for a in range(k):
            i = support[a]
            b[a] *= omega
            # An entry without a penalty has no kink at zero, and may cross it.
            signs[a] = 0.0 if w[i] == 0 else 1.0 if b[a] > 0 else -1.0
            rhs[a] = s[i] + excess * old[i] - w[i] * signs[a]
        spent += k**3 / 6
        k = _descend(U, support, b, signs, rhs, k, x)

        solved = False
        for _ in range(n + 20):
            _combine(C, support, b, k, old, excess, column)
            spent += (k + 8.0) * n
            column[j] = s[j]
            for a in range(k):
                column[support[a]] = rhs[a] - excess * old[support[a]]
            m = 0
            for i in range(n):
                m += abs(column[i] - s[i]) > w[i] + _SLACK
            if m == 0:
                solved = True
                break
            m = 0
            for i in range(n):
                if abs(column[i] - s[i]) > w[i] + _SLACK:
                    candidates[m] = i
                    m += 1
            # Add the worst violator and look again at the others only: a full product can wait.
            added = False
            while m > 0:
                worst, most = 0, -1.0
                for c in range(m):
                    i = candidates[c]
                    if abs(column[i] - s[i]) - w[i] > most:
                        worst, most = c, abs(column[i] - s[i]) - w[i]
                i = candidates[worst]
                m -= 1
                candidates[worst] = candidates[m]
                if k == len(support):
                    return j, np.inf, change
                support[k] = i
                if not _append(C, U, support, k, x):
                    break
                b[k] = 0.0
                signs[k] = 0.0 if w[i] == 0 else 1.0 if s[i] > column[i] else -1.0
                rhs[k] = s[i] + excess * old[i] - w[i] * signs[k]
                k = _descend(U, support, b, signs, rhs, k + 1, x)
                added = added or (k > 0 and support[k - 1] == i)
                spent += k * (2.0 * k + 2.0 * m)
                for c in range(m):
                    x[c] = -excess * old[candidates[c]]
                for a in range(k):
                    source, value = np.uint64(support[a]), b[a]
                    for c in range(m):
                        x[c] += value * C[source, np.uint64(candidates[c])]
                left = 0
                for c in range(m):
                    i = candidates[c]
                    if abs(x[c] - s[i]) > w[i] + _SLACK:
                        column[i], candidates[left] = x[c], i
                        left += 1
                m = left
            if not added:
                # In exact arithmetic a violator always enters, so what is left is rounding error.
                break

        explained = 0.0
        for a in range(k):
            b[a] /= omega
            explained += b[a] * (rhs[a] - excess * old[support[a]])
        counts[j] = k
        diagonal[j] = 1 / max(1 - explained, _PIVOT)
        if solved:
            column[j] = 1.0
            for i in range(n):
                change += (column[i] - old[i]) ** 2
                old[i] = column[i]
            for i in range(n):
                C[i, j] = column[i]
    return n, spent, change
