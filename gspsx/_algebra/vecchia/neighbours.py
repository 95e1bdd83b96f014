"""The order of the records, and their nearest earlier neighbours."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gspsx._common import tasks
from gspsx._common.typing import Array

_QUERIES = 20_000  # in one task
_JITTER = 1e-7  # of the extent: far above rounding, and far below any spacing that matters

_FIRST_CELL = 1.01  # of the extent, so that one cell holds every point
_LAST_CELL = 1e-6  # points that are closer than this take a random order

_TREE_GROWTH = 1.4  # so that each query may use at least 70% of its tree
_SURPLUS = 1.3  # of neighbours asked for, since some of them come too late in the order


class NeighbourRule(NamedTuple):
    """Which points each record and each target is conditioned on."""

    size: int  # a record's neighbours for each response

    # The order: see :func:`coarse_to_fine`.
    cell_ratio: float = 0.6  # of each grid's cells to the last one's. Unlike a half, it does not line the grids up.
    ordered_share: float = 0.9  # the rest only fill in, so a random order serves them as well

    # The targets: see ``prediction``.
    target_factor: float = 1.5  # times ``size``, since one pass can afford more neighbours than a fit's many
    thinning: int = 8  # besides the nearest records, a target sees the nearest of one in so many, which reach further
    screened: float = 0.6  # of the distance to a target's farthest record, beyond which an earlier target is left out
    negligible: float = 3e-4  # an ancestor's weight in a variance, below which its own ancestors are left out
    few_targets: int = 500  # for which no ancestor is left out
    joint_targets: int = 150_000  # that are predicted together
    joint_numbers: int = 30_000_000  # that those may hold: 240 MB


def search_points(points: Array, metric: Array) -> Array:
    """Return scaled points with a tiny fixed jitter, so that ties on a grid break one way in any units."""
    scaled = points @ metric.T
    if not len(scaled):
        return scaled
    return scaled + _JITTER * np.ptp(scaled, axis=0).max() * np.random.default_rng(0).uniform(-1, 1, scaled.shape)


def coarse_to_fine(points: Array, rule: NeighbourRule) -> Array:
    """Return each point's rank in an order that spreads out first and fills in later, as max-min does.

    On ever finer grids, each cell that holds no earlier point gives the point nearest its middle.
    """
    n, rng = len(points), np.random.default_rng(0)
    rank = np.full(n, -1)
    if n == 0:
        return rank
    unit = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    hashes = rng.integers(1, 2**62, points.shape[1]) * 2 + 1  # turn a cell's indices into one number
    placed, size = 0, _FIRST_CELL
    while placed < rule.ordered_share * n and size > _LAST_CELL:
        tasks.checkpoint()
        cells, within = np.divmod(unit / size, 1.0)
        cell = np.unique(cells.astype(np.int64) @ hashes, return_inverse=True)[1]
        offset = np.where(rank < 0, np.square(within - 0.5).sum(axis=1), -1.0)
        least = np.full(cell.max() + 1, np.inf)
        np.minimum.at(least, cell, offset)
        new = np.flatnonzero((offset == least[cell]) & (rank < 0))
        rank[new] = placed + rng.permutation(len(new))
        placed, size = placed + len(new), size * rule.cell_ratio
    rank[rank < 0] = placed + rng.permutation(n - placed)
    return rank


def nearest(tree: KDTree, points: Array, count: int) -> tuple[Array, Array]:
    """Return the distances to, and the numbers of, up to ``count`` nearest points of a tree."""
    ranks = list(range(1, min(count, tree.n) + 1))
    starts = range(0, len(points), _QUERIES)
    found = tasks.run(lambda start: tree.query(points[start : start + _QUERIES], ranks), starts)
    return np.concatenate([d for d, _ in found]), np.concatenate([i for _, i in found])


def earlier(points: Array, rank: Array, pool: Array, queries: Array, count: int) -> Array:
    """Return, for each query, the ``count`` nearest points of the pool that rank before it, padded with -1.

    A tree over the pool's first points serves the queries that may see most of them.
    """
    pool = pool[np.argsort(rank[pool])]
    visible = np.searchsorted(rank[pool], rank[queries])
    count = min(count, len(pool))
    result = np.full((len(queries), count), -1, dtype=np.int32)
    low = 0
    while low < len(pool):
        high = min(max(math.ceil(_TREE_GROWTH * low), 4 * count), len(pool))
        band = np.flatnonzero((low < visible) & (visible <= high))
        tree = KDTree(points[pool[:high]], balanced_tree=False) if len(band) else None

        def search(todo: Array, tree: KDTree = tree, high: int = high) -> None:
            asked = math.ceil(_SURPLUS * count) + 2
            while len(todo):
                found = nearest(tree, points[queries[todo]], asked)[1]
                allowed = found < visible[todo, None]
                done = (allowed.sum(axis=1) >= count) | (asked >= high)
                first = np.argsort(~allowed[done], axis=1, kind="stable")[:, :count]
                chosen = pool[np.take_along_axis(found[done], first, axis=1)]
                result[todo[done], : first.shape[1]] = np.where(
                    np.take_along_axis(allowed[done], first, axis=1), chosen, -1
                )
                todo, asked = todo[~done], 2 * asked

        tasks.run(search, [band[start : start + _QUERIES] for start in range(0, len(band), _QUERIES)])
        low = high
    return result


def around(points: Array, pool: Array, queries: Array, count: int) -> Array:
    """Return, for each query, the ``count`` nearest other points of the pool, padded with -1."""
    found = pool[nearest(KDTree(points[pool], balanced_tree=False), points[queries], count + 1)[1]]
    return np.where(found == queries[:, None], -1, found).astype(np.int32)


def pools(mask: Array) -> list[Array]:
    """Return the rows that hold each response, once for each distinct set.

    Neighbours are drawn from each in turn, so that a densely sampled response cannot crowd out a sparse one.
    """
    return list({has.tobytes(): np.flatnonzero(has) for has in mask.T if has.any()}.values())


def renumbered(sets: Array) -> tuple[Array, Array]:
    """Return the distinct rows in some sets, and the sets as positions among those. The padding stays -1."""
    rows, positions = np.unique(sets, return_inverse=True)
    padding = int(rows[0] < 0)
    return rows[padding:], (positions.reshape(sets.shape) - padding).astype(np.int32)


def union(sets: list[Array]) -> Array:
    """Return the rows' distinct entries, padded with -1."""
    if len(sets) == 1:
        return sets[0]
    merged = np.sort(np.concatenate(sets, axis=1), axis=1)
    merged[:, :-1][merged[:, :-1] == merged[:, 1:]] = -1
    merged.sort(axis=1)
    return merged[:, (merged >= 0).any(axis=0)]
