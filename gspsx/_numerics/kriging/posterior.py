"""The field given the data: the trend and the nugget on top of any algebra's simple kriging."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gspsx._base import tasks
from gspsx._base.geometry import distinct, tiles
from gspsx._base.typing import Array
from gspsx._numerics.algebra.choice import Method
from gspsx._numerics.algebra.interface import Kriged
from gspsx._numerics.covariance import Covariance, square_root
from gspsx._numerics.kriging.support import box_nodes
from gspsx._numerics.observations import Observations, spread
from gspsx._numerics.trend import Trend


class Targets(NamedTuple):
    """Where to predict."""

    positions: Array  # (t, coordinates), in the user's units
    design: Array  # (1 or N, t, q)
    rows: Array | None = None  # the row that each target is, if known; otherwise its place decides

    def take(self, chosen: Array) -> Targets:
        """Return some of the targets."""
        return Targets(self.positions[chosen], self.design[:, chosen], None if self.rows is None else self.rows[chosen])


class Prediction(NamedTuple):
    """Normal distributions at the targets, NaN where the data do not determine the trend."""

    mean: Array  # (N, t, p)
    spread: Array  # variances (N, t, p), or covariances (N, t, p, p)


@dataclass
class _Parts:
    """A prediction taken apart. Realizations with one ``unit`` have the same errors' distribution."""

    unit: Array  # (N,)
    group: Array  # (units,)
    mean: Array  # (N, t, p)
    covariance: Array  # (units, t, p, p), given the trend
    loading: Array  # (units, t, p, terms): on the trend's standardised errors
    known: Array  # (units, t, p)


class Posterior:
    """Data, a covariance and their factor."""

    def __init__(self, data: Observations, covariance: Covariance, method: Method) -> None:
        self.data, self.covariance, self.method = data, covariance, method
        self.algebra = method.choose(data, covariance)
        with covariance.factoring():
            self.factor = self.algebra.factor(covariance)
            self.trend = Trend.fit(data, self.factor.moments)

    def predict(
        self,
        targets: Targets,
        *,
        nugget: bool = True,
        average: bool = False,
        support: Array | None = None,
        joint: bool = False,
    ) -> Prediction:
        """Return means with variances, or with the covariances between responses if ``joint``."""
        space, (N, _, p), t = self.covariance.space, self.data.values.shape, len(targets.positions)
        offsets, weights = box_nodes(self.covariance, support)
        result = Prediction(
            np.empty((1 if average else N, t, p)), np.empty((1 if average else N, t, *[p] * (1 + joint)))
        )

        def work(chosen: Array) -> None:
            some = targets.take(chosen)
            points = space.around_each(some.positions, offsets)
            parts = self._with_trend(self.factor.krige(points, weights), some.design)
            if nugget and support is None:
                self._add_nugget(parts, self._records(some, parts.group))
            mean, covariance = self._averaged(parts) if average else self._separate(parts)
            variance = np.einsum("...aa->...a", covariance)
            variance[...] = np.maximum(variance, 0.0)
            result.mean[:, chosen], result.spread[:, chosen] = mean, covariance if joint else variance

        with self.covariance.factoring():
            tasks.run(work, self._batches(targets, len(weights)), label="Predicting")
        return result

    def sample(self, targets: Targets, size: int, rng: np.random.Generator, nugget: bool = True) -> Array:
        """Return conditional simulations, (size, N, t, p)."""
        data, points = self.data, self.covariance.space.embed(targets.positions)
        (N, _, p), t = data.values.shape, len(points)
        first, place = distinct(points)
        with self.covariance.factoring():
            draws = self.method.errors(data, self.factor, self.covariance, points[first], size, rng)[:, :, place]
        trend = rng.standard_normal((size, 1 if data.shared else N, data.terms))
        if nugget:
            draws += rng.standard_normal((size, N, t, p)) @ square_root(self.covariance.nugget).T

        def work(chosen: Array) -> None:
            some = targets.take(chosen)
            parts = self._with_trend(self.factor.krige(points[chosen, None], np.ones(1)), some.design)
            drift = np.einsum("ntak,snk->snta", parts.loading[parts.unit], trend, optimize=True)
            values = draws[:, :, chosen] + parts.mean + drift
            if nugget:
                linked, gain, observed = self._gains(parts, self._records(some, parts.group))
                pulled = gain[parts.unit] @ (np.nan_to_num(observed) - values[:, :, linked])[..., None]
                values[:, :, linked] = np.where(np.isnan(observed), values[:, :, linked] + pulled[..., 0], observed)
            draws[:, :, chosen] = np.where(parts.known[parts.unit], values, np.nan)

        with self.covariance.factoring():
            tasks.run(work, self._batches(targets, 1), label="Sampling")
        return draws

    def _batches(self, targets: Targets, nodes: int) -> list[Array]:
        """Split the targets by place, so that their order never matters."""
        count = -(-len(targets.positions) // self.algebra.batch(nodes))
        if count <= 1:
            return [np.arange(len(targets.positions))] * count
        points = self.covariance.space.embed(targets.positions)
        order = np.lexsort(points.T[::-1])
        return [order[tile] for tile in tiles(points[order], count)]

    def _with_trend(self, kriged: Kriged, design: Array) -> _Parts:
        data, (N, t, p) = self.data, kriged.values.shape
        unit, group = data.group, np.arange(len(data.sizes))
        if len(design) > 1:
            unit, group = np.arange(N), data.group
        own = np.einsum("ntj,ab->ntabj", design, np.eye(p)).reshape(len(design), t * p, data.terms)
        left = own - kriged.columns[group].reshape(len(group), t * p, data.terms)
        mean = kriged.values + design @ data.detrended.coefficients.swapaxes(1, 2)
        mean += (spread(left, unit) @ self.trend.coefficients[..., None]).reshape(N, t, p)
        loading = (left @ self.trend.root[group]).reshape(len(group), t, p, data.terms)
        known = np.ones((len(group), t, p), dtype=bool)
        if data.detrended.null.any():
            outside = np.linalg.norm(design[:, None] @ data.detrended.null[group], axis=-1).swapaxes(1, 2)
            known = outside <= 1e-6 * np.linalg.norm(design, axis=-1)[..., None]
        return _Parts(unit, group, mean, kriged.covariance[group], loading, known)

    @cached_property
    def _sites(self) -> KDTree:
        return KDTree(self.data.points[self.data.site_rows], balanced_tree=False)

    @cached_property
    def _sole_rows(self) -> Array:
        """The row of each site's only record in each group, or -1, (groups, sites)."""
        present, starts = self.data.masks.any(axis=2), self.data.site_rows
        counts = np.add.reduceat(present, starts, axis=1, dtype=np.intp)
        return np.where(counts == 1, np.add.reduceat(present * np.arange(present.shape[1]), starts, axis=1), -1)

    def _records(self, targets: Targets, group: Array) -> Array:
        """Return the row of the record that each target is, or -1 for a new record, (units, t)."""
        if targets.rows is not None:
            return np.broadcast_to(targets.rows, (len(group), len(targets.rows)))
        if not len(self.data.points):
            return np.full((len(group), len(targets.positions)), -1)
        space = self.covariance.space
        rounding = 1e-14 * max(np.abs(space.origin).max(), np.abs(self._sites.data).max())
        reach = rounding + (1e-8 if space.sphere else 1e-300)
        distance, site = self._sites.query(space.embed(targets.positions), distance_upper_bound=reach + 1e-150)
        found = np.isfinite(distance)
        return np.where(found, self._sole_rows[:, np.where(found, site, 0)][group], -1)

    def _gains(self, parts: _Parts, records: Array) -> tuple[Array, Array, Array]:
        """Return the targets that are records, the regression of their nuggets on the observed part, and it."""
        linked = np.flatnonzero((records >= 0).any(axis=0))
        records, noise = records[:, linked], self.covariance.noise
        has = self.data.masks[parts.group[:, None], records] & (records >= 0)[..., None]
        block = np.where(has[..., None] & has[..., None, :], noise, np.diag(noise.diagonal()))
        gain = np.linalg.solve(block, noise * has[..., None]).swapaxes(-1, -2)
        gain = np.where(has[..., None], np.eye(len(noise)), gain)
        values = self.data.values[np.arange(len(parts.unit))[:, None], records[parts.unit]]
        return linked, gain, np.where(has[parts.unit], values, np.nan)

    def _add_nugget(self, parts: _Parts, records: Array) -> None:
        """Go from the smooth field f to records: y = f + e, where a record's observed part fixes that of e."""
        parts.covariance += self.covariance.noise
        linked, gain, observed = self._gains(parts, records)
        rest, mean = np.eye(gain.shape[-1]) - gain, parts.mean[:, linked]
        pulled = (gain[parts.unit] @ np.nan_to_num(observed - mean)[..., None])[..., 0]
        parts.mean[:, linked] = np.where(np.isnan(observed), mean + pulled, observed)
        parts.covariance[:, linked] = rest @ parts.covariance[:, linked] @ rest.swapaxes(-1, -2)
        parts.loading[:, linked] = rest @ parts.loading[:, linked]
        parts.known[:, linked] |= ~rest.any(axis=-1)

    def _separate(self, parts: _Parts) -> tuple[Array, Array]:
        known = np.where(parts.known, 1.0, np.nan)
        covariance = parts.covariance + parts.loading @ parts.loading.swapaxes(-1, -2)
        return parts.mean * known[parts.unit], (covariance * known[..., None] * known[..., None, :])[parts.unit]

    def _averaged(self, parts: _Parts) -> tuple[Array, Array]:
        """Return the distribution of each response's mean over the realizations that can predict it."""
        sizes = np.bincount(parts.unit)
        counts = np.tensordot(sizes, parts.known, 1)
        shares = parts.known / np.where(counts > 0, counts, np.nan)
        loading = parts.loading * shares[..., None]
        covariance = parts.covariance * shares[..., None] * shares[..., None, :]
        if self.data.shared:
            loading = np.tensordot(sizes, loading, 1)
            total = np.tensordot(sizes, covariance, 1) + loading @ loading.swapaxes(-1, -2)
        else:
            total = np.tensordot(sizes, covariance + loading @ loading.swapaxes(-1, -2), 1)
        return (parts.mean * shares[parts.unit]).sum(axis=0, keepdims=True), total[None]
