"""The joint distribution of the smooth field's errors over places, realizations and responses.

A *channel* is one response in one realization. A new site measures every channel.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gspsx._algebra.kriging_errors import Product, error_products
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._kriging.posterior import Posterior, Targets

# From latent means, (..., measured responses), to the variances that new values have of their own, as counts do.
Scatter = Callable[[Array], Array]


class _AtPlaces(NamedTuple):
    """The parts of the errors of m responses in R realizations at t places. They are 0 where the mean is NaN."""

    mean: Array  # (t, R, m)
    scale: Array  # (t, R, m): the factor on the standard deviations
    kriging: Array  # (t, R, m, m): the covariance given the trend and the persistent field, at a scale of 1
    own: Array  # (t, R, m, k): the loadings on the errors of a realization's own trend
    shared: Array  # (t, R, m, k): those on the errors of a shared trend, and of the persistent field at the sites
    between_sites: Array  # (t, m, m): the persistent field's covariance, given its values at the sites


class JointErrors:
    """The errors at t places, as independent parts: those of kriging, of the trend and of the persistent field."""

    def __init__(
        self,
        posterior: Posterior,
        places: Targets,
        realizations: Array,
        responses: Array,
        scatter: Scatter | None = None,
    ) -> None:
        self._groups = posterior.departures.group[realizations].tolist()
        points, is_exact = posterior.covariance.space.embed(places.positions), posterior.is_exact

        def products(of: Posterior, groups: Sequence[int]) -> dict[int, Product]:
            return error_products(of.plan, of.algebra, of.factor, of.covariance, points, responses, groups, is_exact)

        batches, _ = posterior.batches(places, 1), posterior.scale  # computed here, once, and not by each task
        with posterior.covariance.factoring():
            found = tasks.run(lambda some: _at_places(posterior, places.take(some), realizations, responses), batches)
            self._kriging = products(posterior, sorted(set(self._groups)))
            self._between_sites = None if posterior.persistent is None else products(posterior.persistent_maps, [0])[0]
        order = np.argsort(np.concatenate(batches))
        self._parts = parts = _AtPlaces(*(np.concatenate(each)[order] for each in zip(*found, strict=True)))
        self._known = parts.scale > 0
        self.mean = parts.mean.reshape(len(points), -1)  # (t, channels)

        shared = parts.shared.reshape(*self.mean.shape, -1)
        self.at_each_place = self._by_channel(  # the covariance of the channels, (t, channels, channels)
            parts.kriging * _outer(parts.scale) + parts.own @ parts.own.swapaxes(-1, -2), parts.between_sites
        )
        self.at_each_place += shared @ shared.swapaxes(1, 2)
        self.noise = self._noise(posterior, places, realizations, responses)  # likewise, of a new site's records
        if scatter is not None:
            own = scatter(np.nan_to_num(parts.mean)) * self._known
            self.noise += own.reshape(len(points), -1, 1) * np.eye(self.mean.shape[1])

    def times(self, vectors: Array) -> Array:
        """Return the covariance of all the places' channels times vectors, (t, channels, k)."""
        parts, k = self._parts, vectors.shape[2]
        split = vectors.reshape(*parts.scale.shape, k)
        result = _through_loadings(parts.shared, split)
        for r, group in enumerate(self._groups):
            scale = parts.scale[:, r, :, None]
            result[:, r] += scale * self._kriging[group](scale * split[:, r])
            result[:, r] += _through_loadings(parts.own[:, r], split[:, r])
        if self._between_sites is not None:
            known = self._known[..., None]
            result += known * self._between_sites((known * split).sum(axis=1))[:, None]
        return result.reshape(vectors.shape)

    def _noise(self, posterior: Posterior, places: Targets, realizations: Array, responses: Array) -> Array:
        """Return what a new site's records have beside the smooth field: nuggets, and gaps in their covariates."""
        block, persistent = np.ix_(responses, responses), posterior.process.persistent
        of_records = posterior.covariance.noise.common[block] * _outer(self._parts.scale)
        of_site = np.zeros(self._parts.between_sites.shape)
        if persistent is not None:
            of_site += persistent.nugget[block]
        if places.offset_variance is not None:
            every = np.broadcast_to(
                places.offset_variance, (len(posterior.data.values), *places.offset_variance.shape[1:])
            )
            variances = np.nan_to_num(every[realizations][..., responses]).swapaxes(0, 1)
            of_records += variances[..., None] * np.eye(len(responses))
        return self._by_channel(of_records, of_site)

    def _by_channel(self, within: Array, across: Array) -> Array:
        """Join covariances within each realization, (t, R, m, m), and of what they all share, (t, m, m)."""
        t, realizations, m = self._known.shape
        joined = np.einsum("trab,rs->trasb", within, np.eye(realizations)) + across[:, None, :, None, :]
        return joined.reshape(t, realizations * m, -1) * _outer(self._known.reshape(t, -1))


def _at_places(posterior: Posterior, places: Targets, realizations: Array, responses: Array) -> _AtPlaces:
    """Take apart the errors at one batch of places."""
    parts, persistent = posterior.smooth_parts_at(places)
    units, t = parts.unit[realizations], len(places.positions)

    def wanted(array: Array) -> Array:
        """Turn (R, t, p, ...) into (t, R, m, ...)."""
        return array[:, :, responses].swapaxes(0, 1)

    mean = wanted(np.where(parts.known[units], parts.mean[realizations], np.nan))
    by_place = posterior.scale.at(posterior.covariance.space.embed(places.positions))
    scale = wanted(np.sqrt(posterior.scale.by_realization[realizations, None] * by_place)) * ~np.isnan(mean)
    trend = np.nan_to_num(wanted(posterior.trend_loading(parts)[units])) * scale[..., None]
    nothing = trend[..., :0]
    own, shared = (nothing, trend) if posterior.data.shared else (trend, nothing)
    between_sites = np.zeros((t, len(responses), len(responses)))
    if persistent is not None:
        by_unit = {unit: each for unit, each in posterior.persistent_loadings(parts, persistent) if unit in units}
        loadings = np.nan_to_num(wanted(np.array([by_unit[unit] for unit in units])))
        shared = np.concatenate([shared, loadings * (scale > 0)[..., None]], axis=-1)
        between_sites = persistent.covariance[:, responses][..., responses]
    return _AtPlaces(mean, scale, wanted(parts.covariance[units])[..., responses], own, shared, between_sites)


def _through_loadings(loadings: Array, vectors: Array) -> Array:
    """Return L L' V, where the last axes hold the columns of L and of V."""
    slots = vectors.size // vectors.shape[-1]
    flat = loadings.reshape(slots, loadings.shape[-1])
    return (flat @ (flat.T @ vectors.reshape(slots, -1))).reshape(vectors.shape)


def _outer(vectors: Array) -> Array:
    return vectors[..., :, None] * vectors[..., None, :]
