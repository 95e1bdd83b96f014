"""Which targets are at a site of the data, but for rounding."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space

# A target is at a site if it is this near.
_ROUNDING = 1e-14  # of the largest coordinate
_SAME_SITE_ON_THE_SPHERE = 1e-8  # km more, for the rounding of sines and of longitudes modulo 360
_LEAST_REACH = 1e-150  # the tree compares squares, and this one's does not underflow


class SiteFinder:
    """Looks points up among one or more sites."""

    def __init__(self, sites: Array, space: Space) -> None:
        self._tree = KDTree(sites, balanced_tree=False)
        self._first_axis = np.sort(sites[:, 0])
        self._reach = _ROUNDING * max(np.abs(space.origin).max(), np.abs(sites).max())
        self._reach += _SAME_SITE_ON_THE_SPHERE if space.sphere else _LEAST_REACH

    def sites_at(self, points: Array) -> Array:
        """Return the number of each point's site, or -1."""
        sites = np.full(len(points), -1)
        # One axis rules most points out, in far less time than a call of the tree takes.
        below = self._first_axis.searchsorted(points[:, 0] - self._reach, side="left")
        up_to = self._first_axis.searchsorted(points[:, 0] + self._reach, side="right")
        possible = below < up_to
        if possible.any():
            distance, nearest = self._tree.query(points[possible], distance_upper_bound=self._reach)
            sites[possible] = np.where(np.isfinite(distance), nearest, -1)
        return sites
