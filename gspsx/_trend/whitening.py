"""One response's records with the field's correlation taken out, so that least squares on them is generalised.

Each record is replaced by its error given the earlier records near it, in an order from coarse to fine. Those errors
are independent, and they span every distance of prediction, from across the map to the nearest site.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from gspsx._algebra.observations import Observations
from gspsx._algebra.vecchia.likelihood import SparsePrecision, Vecchia
from gspsx._algebra.vecchia.neighbours import NeighbourRule
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._trend.held_out import weights_of

_NEIGHBOURS = 16  # a trend's weights need far fewer than a covariance's parameters do
# Of the variance. Under a smooth kernel without it, the rounding of a tree's steps would outweigh all else.
_LEAST_NUGGET = 1e-6


class Whitening:
    """The records of one response, in the order of realizations and then rows. Columns are (records, k)."""

    def __init__(
        self, data: Observations, covariance: Covariance, scatter: float = math.inf, like: Vecchia | None = None
    ) -> None:
        """``data`` has one response. Its trend's columns are projected out, as the restricted likelihood does.

        ``scatter`` is the variance against which the records' own count in their weights. By default all weigh alike.
        ``like`` is the algebra of data that differ only in their values and variances.
        """
        self.realization, self.row = np.nonzero(data.observed[..., 0])
        self.site = data.site[self.row]
        self.values = data.values[self.realization, self.row, 0]
        variances = np.broadcast_to(0.0 if data.variances is None else data.variances, data.values.shape)
        self.variances = variances[self.realization, self.row, 0]
        self.weights, self.field_variance = weights_of(self.variances, scatter), float(covariance.variances[0])
        self._given = data, covariance, scatter

        covariance = replace(covariance, nugget=covariance.nugget + _LEAST_NUGGET * covariance.variances)
        gaps = replace(data, design=np.empty((1, len(data.points), 0)))  # so that like gaps share their factor
        if like is None:
            self._algebra = Vecchia(gaps, NeighbourRule(_NEIGHBOURS), covariance.neighbour_metric(data.points))
        else:
            self._algebra = like.with_values(gaps)
        roots = {}
        with covariance.factoring():
            for group in gaps.occupied:
                rows = gaps.recorded_rows(group)
                roots[group] = SparsePrecision(self._algebra, covariance, group).root[rows][:, rows]
        self._root = sparse.block_diag([roots[group] for group in gaps.group if group in roots], format="csr")

        design = np.broadcast_to(data.design, (len(data.values), *data.design.shape[1:]))
        white = self._root @ design[self.realization, self.row]
        parts = [white] if data.shared else np.split(white, np.flatnonzero(np.diff(self.realization)) + 1)
        self._trend = sparse.block_diag([linalg.orth(part) if part.size else part for part in parts], format="csr")

        own = np.asarray(self._root.multiply(self._root).sum(axis=0)).ravel()
        on_trend = self._root.T @ self._trend
        precision = own - np.asarray(on_trend.multiply(on_trend).sum(axis=1)).ravel()
        self.held_out_variances = np.divide(1, precision, out=np.zeros_like(own), where=precision > _LEAST_NUGGET * own)

    def with_values(self, values: Array, variances: Array) -> Whitening:
        """Return the same records with other values and variances. These must have variances of their own."""
        data, covariance, scatter = self._given
        both = np.array([data.values, np.zeros(data.values.shape)])
        both[:, self.realization, self.row, 0] = values, variances
        return Whitening(replace(data, values=both[0], variances=both[1]), covariance, scatter, self._algebra)

    def whiten(self, columns: Array) -> Array:
        """Return the independent errors of the columns, as if each were the values."""
        white = self._root @ columns
        return white - self._trend @ (self._trend.T @ white)

    def held_out(self, values: Array) -> Array:
        """Return each value less its prediction from all the others. It is 0 where those leave the trend open."""
        return self._root.T @ self.whiten(values) * self.held_out_variances

    def centred(self, columns: Array, among: Array | None = None) -> Array:
        """Return the columns less the weighted mean of each realization, or of some of its records."""
        weights = self.weights if among is None else self.weights * among
        members = sparse.csr_array((weights, (self.realization, np.arange(len(self.row)))))
        totals = members.sum(axis=1)
        means = (members @ columns).T / np.where(totals > 0, totals, 1)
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
