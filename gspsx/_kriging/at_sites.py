"""Which targets are at a site of the data, but for rounding."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space

# A target is at a site if it is this near along each axis. Each has its own reach, since their units may differ.
_ROUNDING = 1e-14  # of the largest coordinate along it
_NEVER_SAME_SITE = 1e-6  # of the sites' extent: far from zero, distinct places may differ only in their last digits
_SAME_SITE_ON_THE_SPHERE = 1e-8  # km more, for the rounding of sines and of longitudes modulo 360
_LEAST_REACH = 1e-150  # for a lone site at the origin: far above zero, so that it can be divided by


class SiteFinder:
    """Looks points up among one or more sites."""

    def __init__(self, sites: Array, space: Space) -> None:
        largest, origin = np.abs(sites).max(axis=0), space.origin / space.divisors[: space.count]
        most = _NEVER_SAME_SITE * np.ptp(sites, axis=0).max() or np.inf
        largest[: space.count] = np.maximum(largest[: space.count], np.abs(origin))
        largest[largest == 0] = largest.max()  # an axis that is zero throughout shows no size of its own
        self._reach = np.minimum(_ROUNDING * largest, most) + _LEAST_REACH
        if space.sphere:
            self._reach[[*space.sphere, -1]] += _SAME_SITE_ON_THE_SPHERE  # east, north and up
        self._tree = KDTree(sites / self._reach, balanced_tree=False)
        self._first_axis = np.sort(self._tree.data[:, 0])

    def sites_at(self, points: Array) -> Array:
        """Return the number of each point's site, or -1."""
        sites, scaled = np.full(len(points), -1), points / self._reach
        # One axis rules most points out, in far less time than a call of the tree takes.
        below = self._first_axis.searchsorted(scaled[:, 0] - 1, side="left")
        up_to = self._first_axis.searchsorted(scaled[:, 0] + 1, side="right")
        possible = below < up_to
        if possible.any():
            distance, nearest = self._tree.query(scaled[possible], p=np.inf, distance_upper_bound=1.0)
            sites[possible] = np.where(np.isfinite(distance), nearest, -1)
        return sites
