"""Empirical direct and cross variograms, and a model's over the same pairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance

MOST_ROWS = 5000  # above this, pairs come from a seeded random subset of the rows


class Variogram(NamedTuple):
    """Means over the pairs of each bin, (bins, p, p)."""

    pairs: Array
    distance: Array
    empirical: Array
    model: Array


def variogram(
    data: Observations,
    edges: Array,
    covariance: Covariance | None,
    sector: tuple[Array, float] | None,
    rng: np.random.Generator,
) -> Variogram:
    """Return half the mean of (a_i - a_j)(b_i - b_j) over pairs of records that both hold a and b.

    The values are residuals from the least-squares trend. Bins are open below and closed above, except that
    the first holds its lower edge. ``sector`` is a unit vector and the least cosine with it.
    """
    rows = np.sort(rng.permutation(len(data.points))[:MOST_ROWS])
    points, p, bins = data.points[rows], data.responses, len(edges) - 1
    values, seen = data.detrended.residuals[:, rows], data.observed[:, rows]

    def sums(own: slice) -> Array:
        lags = points[own, None] - points[own.start :]
        distance = np.linalg.norm(lags, axis=2)
        keep = np.triu((edges[0] <= distance) & (distance <= edges[-1]), 1)
        if sector is not None:
            keep &= np.abs(lags @ sector[0]) >= sector[1] * distance - 1e-12 * edges[-1]
        distance = distance[keep]
        which = np.maximum(np.searchsorted(edges, distance) - 1, 0)
        rises = None if covariance is None else 1 - covariance.at_lags(lags[keep])
        result = np.zeros((4, bins, p, p))
        for a, b in zip(*np.triu_indices(p), strict=True):
            both = (seen[..., a] & seen[..., b]).astype(float)
            u, v = values[..., a] * both, values[..., b] * both
            count = (both[:, own].T @ both[:, own.start :])[keep]
            left, right = np.concatenate([u * v, both, -u, -v]), np.concatenate([both, u * v, v, u])
            terms = [count, count * distance, (left[:, own].T @ right[:, own.start :])[keep] / 2]
            if covariance is not None:
                terms.append(count * (covariance.gammas[:, a, b] @ rises + covariance.nugget[a, b]))
            for k, term in enumerate(terms):
                result[k, :, a, b] = result[k, :, b, a] = np.bincount(which, term, bins)
        return result

    strips = [slice(start, start + 128) for start in range(0, len(rows), 128)]
    count, *totals = np.sum(tasks.run(sums, strips, label="Variogram"), axis=0)
    return Variogram(count.round().astype(int), *(total / np.where(count > 0, count, np.nan) for total in totals))
