"""A smooth map of how large one response's leave-one-out scores are.

Each site spreads its mean squared score over its own neighbourhood. So do small and large pools of sites, over
theirs. A point takes the mean of the sites, shrunk towards that of the small pools, and so on up to 1. The map
therefore blurs as it leaves the data, where the nearest sites alone would draw rays across it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gspsx._common import tasks
from gspsx._common.compiling import STRICT, compiled
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.process import ScaleRule

_BATCH = 20_000  # points whose neighbours are held at once
_FARTHEST_RADII = 10.0  # a weight is nil so far out, and the square of a larger ratio could overflow
_TINY = float(np.finfo(float).tiny)


class Sums(NamedTuple):
    """A weighted sum of squared scores, and the sum of the weights."""

    total: Array
    weight: Array


def shrunk(levels: Sequence[Sums], prior: float) -> Array:
    """Return the first level's mean, shrunk towards the next one's as if by ``prior`` more scores. The last is 1."""
    mean = np.ones(1)
    for total, weight in reversed(levels):
        mean = (prior * mean + total) / (prior + weight)
    return mean


class _Level:
    """Sites, or pools of them, at points that are scaled so that distance is the same in every direction."""

    def __init__(self, points: Array, squares: Array, worth: Array, isolation: Array, rule: ScaleRule) -> None:
        self.rule = rule
        self.tree, self.squares, self.worth, self.isolation = KDTree(points), squares, worth, isolation
        self.count = min(rule.neighbourhood + 1, len(points))
        radii = tasks.run(lambda some: self.tree.query(points[some], [self.count])[0][:, 0], _batches(len(points)))
        self.radii = np.maximum(np.concatenate(radii), np.sqrt(_TINY))

    def pooled(self, size: int) -> _Level:
        """Return pools of about so many sites, each about a site drawn at random."""
        points = self.tree.data
        centres = points[np.random.default_rng(0).permutation(len(points))[::size]]
        used, pool = np.unique(KDTree(centres).query(points)[1], return_inverse=True)
        weights = self.worth * np.square(self.isolation)
        worth, weight = np.bincount(pool, self.worth), np.bincount(pool, weights)
        squares = np.bincount(pool, weights * self.squares) / weight
        # A pool counts as one site, so that every level is shrunk alike.
        return _Level(centres[used], squares, worth / size, np.sqrt(weight / worth), self.rule)

    def nearest(self, points: Array, skipped: int) -> tuple[Array, Array]:
        """Return the distances and the numbers of each point's neighbourhood, but for the first ``skipped``."""
        return self.tree.query(points, np.arange(1 + skipped, self.count + 1))

    def sums(self, distances: Array, nearest: Array, isolation: Array) -> Array:
        """Return the two parts of the neighbourhoods' :class:`Sums`, (2, points)."""
        own = self.squares, self.worth, self.isolation, self.radii
        return _weighted_sums(distances, nearest, isolation, *own, self.rule.similar, self.rule.peaked)


@compiled(arithmetic=STRICT)
def _weighted_sums(
    distances: Array,
    nearest: Array,
    isolation_of_points: Array,
    squares: Array,
    worth: Array,
    isolation: Array,
    radii: Array,
    similar: float,
    peaked: float,
) -> Array:
    """Sum over each point's neighbourhood. A weight falls to zero as it leaves that."""
    sums = np.zeros((2, len(nearest)))
    for point in range(len(nearest)):
        least = distances[point, 0] ** 2
        span = max(distances[point, -1] ** 2 - least, _TINY)
        for rank in range(nearest.shape[1]):
            distance, other = distances[point, rank], nearest[point, rank]
            inside = (distance**2 - least) / span
            reach = min(distance / radii[other], _FARTHEST_RADII) ** 2
            relevance = min(similar * isolation[other] / isolation_of_points[point], 1.0) ** 2
            weight = (1 - inside) * np.exp(-reach) / (1 + peaked * reach) * relevance * worth[other]
            sums[0, point] += weight * squares[other]
            sums[1, point] += weight
    return sums


class Roughness:
    """One response's mean squared score at each site that has any.

    A score tells how rough the field is over the distance to that site's nearest neighbour. The semivariance over
    that distance is its *isolation*. It counts for less at a point that is much more isolated, so that a site which
    is listed twice says nothing of the kilometres around it.
    """

    def __init__(
        self, points: Array, squares: Array, counts: Array, covariance: Covariance, response: int, rule: ScaleRule
    ) -> None:
        self.sites, self.covariance, self.response = np.flatnonzero(counts), covariance, response
        self.points, self.metric = points[self.sites], covariance.neighbour_metric(points)
        self.levels: list[_Level] = []
        if len(self.sites) < 2:
            return
        scaled, counts = self.points @ self.metric.T, counts[self.sites]
        isolation = self._semivariance(self.points, KDTree(scaled).query(scaled, [2])[1][:, 0])
        worth = rule.most_scores_a_site * counts / (counts + rule.most_scores_a_site - 1)
        sites = _Level(scaled, squares[self.sites], worth, isolation, rule)
        pools = [sites.pooled(size) for size in rule.pool_sizes if len(scaled) >= rule.least_pools * size]
        self.levels = [sites, *pools]

    def _semivariance(self, points: Array, sites: Array) -> Array:
        """Return the model's semivariance between each point and a site."""
        covariance, a = self.covariance, self.response
        rises = 1 - covariance.at_lags(points - self.points[sites])
        return covariance.gammas[:, a, a] @ rises + covariance.noise.common[a, a]

    def around(self, points: Array, skip_nearest: bool = False) -> list[Sums]:
        """Return each level's sums at some points. With ``skip_nearest`` they are sites, which leave their own out."""
        result = np.zeros((max(len(self.levels), 1), 2, len(points)))

        def work(some: slice) -> None:
            scaled = points[some] @ self.metric.T
            neighbourhoods = [level.nearest(scaled, int(skip_nearest)) for level in self.levels]
            _, sites = neighbourhoods[0]
            isolation = self._semivariance(points[some], sites[:, 0])
            for number, level in enumerate(self.levels):
                result[number, :, some] = level.sums(*neighbourhoods[number], isolation)

        if self.levels:
            tasks.run(work, _batches(len(points)))
        return [Sums(sums[0], sums[1]) for sums in result]


def _batches(count: int) -> list[slice]:
    return [slice(start, start + _BATCH) for start in range(0, count, _BATCH)]
