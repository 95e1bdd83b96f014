"""The paper's blocking schemes: random selection and spatial segmentation."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gspsx._common import options
from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._covariance.geometry import tiles

PAPER_LIMIT = 2000  # variables, above which the paper solves Stage I in random blocks
_SEED_VARIABLES = 200  # of a block that only seeds the refinement
_LEAST_SEED_SITES = 20  # of such a block, however many responses there are
_SEED_BLOCKS = 2  # of each kind


@dataclass(frozen=True, kw_only=True)
class _Scheme:
    size: int | None = None
    count: int | None = None

    def __post_init__(self) -> None:
        if (self.size is None) == (self.count is None):
            raise ModelError(f"{type(self).__name__} takes one of size= and count=.")
        if self.size is not None:
            options.count(self.size, "size", least=2)
        else:
            options.count(self.count, "count")


class RandomBlocks(_Scheme):
    """The paper's random selection: sites are dealt at random into blocks of nearly equal size.

    Parameters
    ----------
    size : int, optional
        The most sites in a block.
    count : int, optional
        The number of blocks. Give this or ``size``.

    Examples
    --------
    >>> RandomBlocks(size=500)
    RandomBlocks(size=500, count=None)
    """


class SpatialBlocks(_Scheme):
    """The paper's spatial segmentation: compact blocks of nearly equal size, cut across the longest side.

    Takes ``size`` or ``count``, as :class:`RandomBlocks` does.
    """


def split(scheme: RandomBlocks | SpatialBlocks, points: Array, rng: np.random.Generator) -> list[Array]:
    """Return the sites of each block."""
    sites = len(points)
    if scheme.size is not None:
        most_blocks = max(sites // 2, 1)  # each needs two sites
        count = min(max(math.ceil(sites / scheme.size), 1), most_blocks)
    else:
        assert scheme.count is not None
        count = scheme.count
        if 2 * count > sites:
            raise ModelError(f"{sites} sites cannot fill {count} blocks of two or more. Lower count=.")
    if isinstance(scheme, SpatialBlocks):
        return tiles(points, count)
    return [np.sort(part) for part in np.array_split(rng.permutation(sites), count)]


def paper_blocks(points: Array, variables_per_site: int, rng: np.random.Generator) -> list[Array]:
    """Return one block, or random ones if the program would pass the paper's limit."""
    return split(RandomBlocks(size=max(PAPER_LIMIT // variables_per_site, 2)), points, rng)


def seed_blocks(points: Array, observed: Array, variables_per_site: int, rng: np.random.Generator) -> list[Array]:
    """Return a few blocks of each kind: random ones see long lags, and only spatial ones see close pairs.

    ``observed`` is (sites, p). The random blocks hold some sites of every response, however rare.
    """
    size = max(_SEED_VARIABLES // variables_per_site, _LEAST_SEED_SITES)
    if len(points) <= 2 * size:
        return [np.arange(len(points))]
    count = min(_SEED_BLOCKS, len(points) // (2 * size))
    compact = tiles(points, len(points) // size)
    spatial_blocks = [compact[i] for i in np.sort(rng.choice(len(compact), count, replace=False))]
    remaining = rng.permutation(np.setdiff1d(np.arange(len(points)), np.concatenate(spatial_blocks)))

    # Up to half of the random blocks' sites are reserved, in equal numbers for each response.
    quota = count * size // (2 * observed.shape[1])
    reserved = np.zeros(len(remaining), dtype=bool)
    for has_response in observed[remaining].T:
        reserved[np.flatnonzero(has_response)[:quota]] = True
    chosen = np.concatenate([remaining[reserved], remaining[~reserved]])[: count * size]
    random_blocks = [np.sort(chosen[i::count]) for i in range(count)]
    return spatial_blocks + random_blocks
