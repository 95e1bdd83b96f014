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
_MOST_DIFFERENCES = 1_000_000  # that the robust estimator holds at once, which is 8 MB
# For n Gaussian differences, the fourth power of the mean of their roots has the expectation
# 2 gamma (0.457 + 0.494 / n + 0.045 / n^2). See Cressie and Hawkins (1980), Mathematical Geology 12, 115-125.
_ROOT_BIAS = (0.457, 0.494, 0.045)
_MEDIAN_DEVIATION = 0.6745  # of a standard Gaussian variable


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
    robust: bool = False,
) -> Variogram:
    """Return half the mean of (a_i - a_j)(b_i - b_j) over pairs of records that both hold a and b.

    The values are residuals from the least-squares trend. Bins are open below and closed above, except that
    the first holds its lower edge. ``sector`` is a unit vector and the least cosine with it. The data's points
    are in the coordinates' own units, whatever those of the covariance's space.

    ``robust`` gives Cressie and Hawkins's estimator, which averages the square roots of the differences. It knows
    only direct variograms, so a cross variogram is (gamma(a + b) - gamma(a - b)) / 4 for standardised a and b.
    """
    rows = np.sort(rng.permutation(len(data.points))[:MOST_ROWS])
    points = data.points[rows]
    values, seen = data.detrended.residuals[:, rows], data.observed[:, rows]
    p, bins = data.responses, len(edges) - 1
    if robust:
        spreads = np.array([_spread(values[..., a][seen[..., a]]) for a in range(p)])
        values = values / spreads

    def strip_totals(strip: slice) -> Array:
        """Return totals over the pairs of a strip's rows with later rows, as (5, bins, p, p).

        They are of the count, the distance, the model, and the estimator's one or two terms.
        """
        onward = slice(strip.start, None)
        lags = points[strip, None] - points[onward]
        distance = np.linalg.norm(lags, axis=2)
        keep = np.triu((edges[0] <= distance) & (distance <= edges[-1]), 1)
        if sector is not None:
            direction, least_cosine = sector
            keep &= np.abs(lags @ direction) >= least_cosine * distance - _SECTOR_SLACK * edges[-1]
        distance = distance[keep]
        bin_of_pair = np.maximum(np.searchsorted(edges, distance) - 1, 0)
        unit_variograms = None if covariance is None else 1 - covariance.at_lags(lags[keep] / covariance.space.divisors)

        totals = np.zeros((5, bins, p, p))
        for a, b in zip(*np.triu_indices(p), strict=True):
            both = (seen[..., a] & seen[..., b]).astype(float)
            count = (both[:, strip].T @ both[:, onward])[keep]  # of the realizations that hold each pair
            u, v = values[..., a] * both, values[..., b] * both
            model = np.zeros_like(count)
            if covariance is not None and unit_variograms is not None:
                shared = np.flatnonzero(covariance.gammas[:, a, b])  # independent responses share no structure
                model = covariance.gammas[shared, a, b] @ unit_variograms[shared] + covariance.nugget[a, b]
            summands = [count, count * distance, count * model]
            if robust:
                first, second = (strip.start + index for index in np.nonzero(keep))
                summands.append(_summed_roots(u + v, both, first, second))
                if a != b:
                    summands.append(_summed_roots(u - v, both, first, second))
            else:
                # (u_i - u_j)(v_i - v_j) = u_i v_i + u_j v_j - u_i v_j - v_i u_j. With those four terms stacked, one
                # product of matrices sums it over the realizations.
                at_i = np.concatenate([u * v, both, -u, -v])
                at_j = np.concatenate([both, u * v, v, u])
                summands.append((at_i[:, strip].T @ at_j[:, onward])[keep] / 2)
            for total, summand in zip(totals, summands, strict=False):
                total[:, a, b] = total[:, b, a] = np.bincount(bin_of_pair, summand, bins)
        return totals

    strips = [slice(start, start + _STRIP_ROWS) for start in range(0, len(rows), _STRIP_ROWS)]
    pairs, distance, model, *terms = np.sum(tasks.run(strip_totals, strips, label="Variogram"), axis=0)
    divisor = np.where(pairs > 0, pairs, np.nan)
    if robust:
        of_sums, of_differences = (_cressie_hawkins(roots / divisor, divisor) for roots in terms)
        empirical = np.outer(spreads, spreads) * (of_sums - of_differences) / 4
    else:
        empirical = terms[0] / divisor
    return Variogram(pairs.round().astype(int), distance / divisor, empirical, model / divisor)


def _spread(values: Array) -> float:
    """Return a standard deviation that outliers do not move, or the usual one if most of the values are tied."""
    if not len(values):
        return 1.0
    deviation = np.median(np.abs(values - np.median(values)))
    return float(deviation / _MEDIAN_DEVIATION or values.std() or 1.0)


def _summed_roots(values: Array, seen: Array, first: Array, second: Array) -> Array:
    """Return, for each pair of rows, the sum of |z_i - z_j|^(1/2) over the realizations that hold both."""
    total = np.zeros(len(first))
    step = max(_MOST_DIFFERENCES // max(len(first), 1), 1)
    for start in range(0, len(values), step):
        z, held = values[start : start + step], seen[start : start + step]
        total += (np.sqrt(np.abs(z[:, first] - z[:, second])) * held[:, first] * held[:, second]).sum(axis=0)
    return total


def _cressie_hawkins(mean_root: Array, count: Array) -> Array:
    """Return the semivariance from the mean root of ``count`` absolute differences."""
    constant, linear, quadratic = _ROOT_BIAS
    return mean_root**4 / (2 * (constant + linear / count + quadratic / count**2))
