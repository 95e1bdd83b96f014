"""One response's records with the field's correlation taken out, so that least squares on them is generalised.

Each record is replaced by its error given the earlier records near it, in an order from coarse to fine. Those errors
are independent, and they span every distance of prediction, from across the map to the nearest site.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from gspsx._algebra.observations import Observations
from gspsx._algebra.vecchia.likelihood import SparsePrecision, Vecchia
from gspsx._algebra.vecchia.neighbours import NeighbourRule
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance

_NEIGHBOURS = 16  # a trend's weights need far fewer than a covariance's parameters do
# Of the variance. Under a smooth kernel without it, the rounding of a tree's steps would outweigh all else.
_LEAST_NUGGET = 1e-6


class Whitening:
    """The records of one response, in the order of realizations and then rows. Columns are (records, k)."""

    def __init__(self, data: Observations, covariance: Covariance) -> None:
        """``data`` has one response. Its trend's columns are projected out, as the restricted likelihood does."""
        self.realization, self.row = np.nonzero(data.observed[..., 0])
        self.site = data.site[self.row]
        self.values = data.values[self.realization, self.row, 0]
        covariance = replace(covariance, nugget=covariance.nugget + _LEAST_NUGGET * covariance.variances)
        gaps = replace(data, design=np.empty((1, len(data.points), 0)))  # so that like gaps share their factor
        algebra = Vecchia(gaps, NeighbourRule(_NEIGHBOURS), covariance.neighbour_metric(data.points))
        roots = {}
        with covariance.factoring():
            for group in gaps.occupied:
                rows = gaps.recorded_rows(group)
                roots[group] = SparsePrecision(algebra, covariance, group).root[rows][:, rows]
        self._root = sparse.block_diag([roots[group] for group in gaps.group if group in roots], format="csr")

        design = np.broadcast_to(data.design, (len(data.values), *data.design.shape[1:]))
        white = self._root @ design[self.realization, self.row]
        parts = [white] if data.shared else np.split(white, np.flatnonzero(np.diff(self.realization)) + 1)
        self._trend = sparse.block_diag([linalg.orth(part) if part.size else part for part in parts], format="csr")

    def whiten(self, columns: Array) -> Array:
        """Return the independent errors of the columns, as if each were the values."""
        white = self._root @ columns
        return white - self._trend @ (self._trend.T @ white)

    def held_out(self, values: Array) -> Array:
        """Return each value less its prediction from all the others. It is 0 where those leave the trend open."""
        return self._root.T @ self.whiten(values) * self._held_out_variances

    @cached_property
    def _held_out_variances(self) -> Array:
        own = np.asarray(self._root.multiply(self._root).sum(axis=0)).ravel()
        on_trend = self._root.T @ self._trend
        precision = own - np.asarray(on_trend.multiply(on_trend).sum(axis=1)).ravel()
        return np.divide(1, precision, out=np.zeros_like(own), where=precision > _LEAST_NUGGET * own)

    def centred(self, columns: Array, among: Array | None = None) -> Array:
        """Return the columns less the mean of each realization, or of some of its records."""
        weights = np.ones(len(self.row)) if among is None else among.astype(float)
        members = sparse.csr_array((weights, (self.realization, np.arange(len(self.row)))))
        counts = np.maximum(members.sum(axis=1), 1)
        means = (members @ columns).T / counts
        return columns - means.T[self.realization]

    def without(self, held: Array) -> Callable[[Array], Array]:
        """Return the function that replaces some records of any columns by their prediction from the rest.

        Whitened, such columns have the products that they would have if those records did not exist.
        """
        if not held.any():
            return self.centred
        on_held = self._root[:, np.flatnonzero(held)]
        solve = splu(sparse.csc_array(on_held.T @ on_held), "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve

        def completed(columns: Array) -> Array:
            columns = self.centred(columns, ~held)
            columns[held] = 0
            columns[held] = -solve(on_held.T @ (self._root @ columns))
            return columns

        return completed

    def by_site(self, values: Array) -> Array:
        """Return the sum at each site with a record. A site errs alike each time, so it is one piece of evidence."""
        _, site = np.unique(self.site, return_inverse=True)
        return sparse.csr_array((np.ones(len(site)), (site, np.arange(len(site))))) @ values
