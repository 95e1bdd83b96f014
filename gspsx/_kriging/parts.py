"""A prediction taken apart, and the step from the smooth field to records with their nugget."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array


@dataclass
class Parts:
    """A prediction taken apart. Realizations with one ``unit`` have the same errors' distribution at a scale of 1."""

    unit: Array  # (N,)
    group: Array  # (units,)
    mean: Array  # (N, t, p)
    covariance: Array  # (units, t, p, p), given the trend and m
    left: Array  # (units, t, p, terms): the part of the targets' trend that kriging the trend's columns misses
    known: Array  # (units, t, p)
    linked: Array  # the targets that are records of the data in some realization
    unexplained: Array  # (units, linked, p, p): the map from a new record's error to the error given the record
    own_errors: Array  # (units, linked, p, p): the loadings of that error on the record's own standardised errors


class PersistentParts(NamedTuple):
    """What m adds to the errors at some targets."""

    covariance: Array  # (t, p, p), given m at the sites
    root: Array  # (t, p, k): the root of m's covariance at the sites, kriged as m
    through_departures: Callable[[int], Array]  # the same root, kriged as a group's departures


def add_nugget(parts: Parts, records: Array, data: Observations, noise: Array) -> None:
    """Go from the smooth field f to records: y = f + e, where a record's observed part tells of e.

    ``records`` (units, t) holds the row of the data that each target is, or -1. ``noise`` is the covariance of e.
    """
    parts.covariance += noise
    if not (records >= 0).any():
        return
    linked, gain, observed, variances = _gains(parts, records, data, noise)
    rest, mean = np.eye(gain.shape[-1]) - gain, parts.mean[:, linked]
    pulled = (gain[parts.unit] @ np.nan_to_num(observed - mean)[..., None])[..., 0]
    parts.mean[:, linked] = np.where(np.isnan(observed) | (variances[parts.unit] > 0), mean + pulled, observed)
    parts.own_errors = gain * np.sqrt(variances)[..., None, :]
    parts.covariance[:, linked] = rest @ parts.covariance[:, linked] @ rest.swapaxes(-1, -2) + gram(parts.own_errors)
    parts.left[:, linked] = rest @ parts.left[:, linked]
    parts.linked, parts.unexplained = linked, rest
    parts.known[:, linked] |= ~rest.any(axis=-1)


def _gains(parts: Parts, records: Array, data: Observations, noise: Array) -> tuple[Array, Array, Array, Array]:
    """Return the targets that are records, their nuggets' regression on the observed part, it, and its errors."""
    linked = np.flatnonzero((records >= 0).any(axis=0))
    records = records[:, linked]
    has = data.masks[parts.group[:, None], records] & (records >= 0)[..., None]
    variances = np.zeros(has.shape)
    if data.variances is not None:
        variances = has * data.variances[parts.group[:, None] if data.variances_vary else 0, records]
    block = np.where(has[..., None] & has[..., None, :], noise, np.diag(noise.diagonal()))
    gain = np.linalg.solve(block + variances[..., None] * np.eye(len(noise)), noise * has[..., None]).swapaxes(-1, -2)
    gain = np.where((has & (variances == 0))[..., None], np.eye(len(noise)), gain)
    values = data.values[np.arange(len(parts.unit))[:, None], records[parts.unit]]
    return linked, gain, np.where(has[parts.unit], values, np.nan), variances


def unknown_offsets(variances: Array, parts: Parts) -> Array:
    """Return the standard deviations (N, t, p) of the learned trend. They are 0 for a value that the data hold."""
    unknown = np.broadcast_to(np.sqrt(variances), parts.mean.shape).copy()
    unknown[:, parts.linked] *= parts.unexplained[parts.unit].any(axis=-1)
    return unknown


def outer(vectors: Array) -> Array:
    """Return each vector's outer product with itself."""
    return vectors[..., :, None] * vectors[..., None, :]


def gram(loadings: Array) -> Array:
    """Return the covariances that loadings on independent standardised errors give."""
    return loadings @ loadings.swapaxes(-1, -2)
