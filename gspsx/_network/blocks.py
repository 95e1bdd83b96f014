"""The paper's spatial blocks, each with a halo of its neighbours' series. A block fills only its own core."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import svds
from scipy.spatial import KDTree

from gspsx._common.typing import Array
from gspsx._covariance.geometry import tiles
from gspsx._network.record import Record

MOST_IN_ONE = 450  # series. Stage I's work grows with their cube, and a distant one adds nothing.
_BLOCK_SIZES = (200, 100)  # series, with the halo. The smaller is for long records that are mostly gaps.
_CORE_SHARE = 0.5  # leaves a halo that is two or three sites deep
MOST_WORK = 2e11  # operations of one pass over one block: several seconds
_LIKENESS_AXES = 3


class Members(NamedTuple):
    """The series of one block."""

    series: Array
    is_core: Array  # for each of them


def work(gaps_a_step: Array, lags: int) -> float:
    """Return about the operations of one pass over a record."""
    return 6.0 * (lags + 1) ** 2 * float(np.sum(gaps_a_step.astype(float) ** 3))


def plan_blocks(record: Record) -> list[Members]:
    """Return blocks whose cores share out the series. A site's responses stay in one core."""
    series = len(record.site)
    whole = work((~record.known).sum(axis=1), lags=1)
    if series <= _BLOCK_SIZES[-1] or (series <= MOST_IN_ONE and whole <= MOST_WORK):
        return [Members(np.arange(series), np.ones(series, dtype=bool))]
    size = next((size for size in _BLOCK_SIZES if whole * (size / series) ** 3 <= MOST_WORK), _BLOCK_SIZES[-1])

    _, first, site = np.unique(record.site, return_index=True, return_inverse=True)
    places = (_by_likeness(record) if record.points is None else record.points)[first]
    everywhere = KDTree(places[site])
    blocks = []
    for sites in tiles(places, min(math.ceil(series / (_CORE_SHARE * size)), len(places))):
        core = np.flatnonzero(np.isin(site, sites))
        near = np.union1d(core, everywhere.query(places[sites], min(size, series))[1])
        distances = np.where(np.isin(near, core), -1.0, KDTree(places[sites]).query(places[site[near]])[0])
        members = np.sort(near[np.argsort(distances, kind="stable")[: max(size, len(core))]])
        blocks.append(Members(members, np.isin(members, core)))
    return blocks


def _by_likeness(record: Record) -> Array:
    """Return places for series that have no coordinates: their loadings on the leading principal components."""
    scores = (record.values - np.nanmean(record.values, axis=0)) / (np.nanstd(record.values, axis=0) + 1e-300)
    axes = min(_LIKENESS_AXES, len(scores) - 1)
    _, singular, loadings = svds(np.nan_to_num(scores), axes, v0=np.ones(min(scores.shape)))
    return loadings.T * singular
