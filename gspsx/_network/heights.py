"""Whether the sites' heights help to predict a site that is held out."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from gspsx._common.typing import Array

_LEAST_SITES = 5
_NEIGHBOURS = 6
_SWEEPS = 3  # between the sites' means and the steps'
_MOST_RATIO = 0.95  # of the errors with and without heights. A slope for each step costs about so much.
_EVIDENCE = 6.0  # the least drop in deviance, which one useless slope in 100 gives


def error_ratio(values: Array, points: Array, heights: Array, tried: int = 1) -> float:
    """Return the error in held-out sites' means with a slope in height, over that without. It is 1 unless clearly less.

    ``values`` is (T, sites) of one response. A site is predicted by its neighbours, weighted by inverse distance, and
    the slope is that of the other sites' errors on how much higher they stand than their own neighbours. The more
    such slopes are ``tried``, the clearer each must be.
    """
    usable = ~np.isnan(values).all(axis=0) & np.isfinite(heights) & np.isfinite(points).all(axis=1)
    sites = int(usable.sum())
    if sites < _LEAST_SITES:
        return 1.0
    errors, rises = _from_neighbours(np.column_stack([_site_means(values[:, usable]), heights[usable]]), points[usable])
    others_squares = rises @ rises - rises**2
    if not (errors.any() and np.ptp(heights[usable]) and (others_squares > 0).all()):
        return 1.0
    slopes = (rises @ errors - rises * errors) / others_squares
    ratio = float(np.linalg.norm(errors - slopes * rises) / np.linalg.norm(errors))
    evidence = _EVIDENCE + 2 * np.log(tried)
    return ratio if ratio <= min(_MOST_RATIO, np.exp(-evidence / (2 * sites))) else 1.0


def _site_means(values: Array) -> Array:
    """Return each site's mean, less that of the steps which it saw."""
    values = values[~np.isnan(values).all(axis=1)]
    means = np.zeros(values.shape[1])
    for _ in range(_SWEEPS):
        means = np.nanmean(values - np.nanmean(values - means, axis=1, keepdims=True), axis=0)
    return means


def _from_neighbours(columns: Array, points: Array) -> Array:
    """Return how far each site's columns lie above its neighbours' mean, (columns, sites)."""
    distances, nearest = KDTree(points).query(points, min(_NEIGHBOURS + 1, len(points)))
    is_other = nearest != np.arange(len(points))[:, None]
    weights = is_other / (distances + (np.median(distances[:, 1]) or 1.0))  # a twin must not take all the weight
    weights /= weights.sum(axis=1, keepdims=True)
    return (columns - np.einsum("sk,skc->sc", weights, columns[nearest])).T
