"""The paper's blocking schemes: random selection and spatial segmentation."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral

import numpy as np

from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._covariance.geometry import tiles

PAPER_LIMIT = 2000  # variables, above which the paper solves Stage I in random blocks
_SEED_SITES = 200  # sites of a block that only seeds the refinement
_SEED_BLOCKS = 2  # of each kind


@dataclass(frozen=True, kw_only=True)
class _Blocks:
    size: int | None = None
    count: int | None = None

    def __post_init__(self) -> None:
        if (self.size is None) == (self.count is None):
            raise ModelError(f"{type(self).__name__} takes one of size= and count=.")
        for name, value, least in (("size", self.size, 2), ("count", self.count, 1)):
            if value is not None and (not isinstance(value, Integral) or value < least):
                raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}.")


class RandomBlocks(_Blocks):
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


class SpatialBlocks(_Blocks):
    """The paper's spatial segmentation: compact blocks of nearly equal size, cut across the longest side.

    Takes ``size`` or ``count``, as :class:`RandomBlocks` does.
    """


def split(scheme: RandomBlocks | SpatialBlocks, points: Array, rng: np.random.Generator) -> list[Array]:
    """Return the sites of each block."""
    sites = len(points)
    if scheme.size is not None:
        count = max(min(math.ceil(sites / scheme.size), sites // 2), 1)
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
    size = max(_SEED_SITES // variables_per_site, 20)
    if len(points) <= 2 * size:
        return [np.arange(len(points))]
    number = min(_SEED_BLOCKS, len(points) // (2 * size))
    compact = tiles(points, len(points) // size)
    blocks = [compact[i] for i in np.sort(rng.choice(len(compact), number, replace=False))]
    rest = rng.permutation(np.setdiff1d(np.arange(len(points)), np.concatenate(blocks)))
    wanted = np.zeros(len(rest), dtype=bool)
    for has in observed[rest].T:
        wanted[np.flatnonzero(has)[: number * size // (2 * observed.shape[1])]] = True
    rest = rest[np.argsort(~wanted, kind="stable")][: number * size]
    return blocks + [np.sort(rest[i::number]) for i in range(number)]
