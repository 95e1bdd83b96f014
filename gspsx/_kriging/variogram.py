"""Empirical direct and cross variograms, and a model's over the same pairs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance

MOST_ROWS = 5000  # above this, pairs come from a seeded random subset of the rows
_STRIP_ROWS = 128  # that one task pairs with all later rows, which bounds its memory
_SECTOR_SLACK = 1e-12  # of the longest lag, so that rounding drops no pair on the sector's very edge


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
    points = data.points[rows]
    values, seen = data.detrended.residuals[:, rows], data.observed[:, rows]
    p, bins = data.responses, len(edges) - 1

    def strip_totals(strip: slice) -> Array:
        """Return totals over the pairs of a strip's rows with later rows, for each field of `Variogram`."""
        onward = slice(strip.start, None)
        lags = points[strip, None] - points[onward]
        distance = np.linalg.norm(lags, axis=2)
        keep = np.triu((edges[0] <= distance) & (distance <= edges[-1]), 1)
        if sector is not None:
            direction, least_cosine = sector
            keep &= np.abs(lags @ direction) >= least_cosine * distance - _SECTOR_SLACK * edges[-1]
        distance = distance[keep]
        bin_of_pair = np.maximum(np.searchsorted(edges, distance) - 1, 0)
        unit_variograms = None if covariance is None else 1 - covariance.at_lags(lags[keep])

        totals = np.zeros((len(Variogram._fields), bins, p, p))
        for a, b in zip(*np.triu_indices(p), strict=True):
            both = (seen[..., a] & seen[..., b]).astype(float)
            count = (both[:, strip].T @ both[:, onward])[keep]  # of the realizations that hold each pair
            # (u_i - u_j)(v_i - v_j) = u_i v_i + u_j v_j - u_i v_j - v_i u_j. With those four terms stacked, one
            # product of matrices sums it over the realizations.
            u, v = values[..., a] * both, values[..., b] * both
            at_i = np.concatenate([u * v, both, -u, -v])
            at_j = np.concatenate([both, u * v, v, u])
            half_products = (at_i[:, strip].T @ at_j[:, onward])[keep] / 2
            summands = [count, count * distance, half_products]
            if covariance is not None:
                summands.append(count * (covariance.gammas[:, a, b] @ unit_variograms + covariance.nugget[a, b]))
            for total, summand in zip(totals, summands, strict=False):
                total[:, a, b] = total[:, b, a] = np.bincount(bin_of_pair, summand, bins)
        return totals

    strips = [slice(start, start + _STRIP_ROWS) for start in range(0, len(rows), _STRIP_ROWS)]
    pairs, distance, empirical, model = np.sum(tasks.run(strip_totals, strips, label="Variogram"), axis=0)
    divisor = np.where(pairs > 0, pairs, np.nan)
    return Variogram(pairs.round().astype(int), distance / divisor, empirical / divisor, model / divisor)
