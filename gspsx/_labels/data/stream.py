"""Chunked data with too many realizations to read at once, and the sample of them that is read."""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gspsx._common.typing import Array

_SAMPLE_VALUES = 250_000  # fix a covariance to well under 1%, and take some tens of MB to fit
_LEAST_SAMPLED = 16  # realizations: enough to tell a persistent field from the rest, however many the sites
_WORTH_SAMPLING = 1.5  # times the sample's length
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly over 0 to 1, and fall in with no cycle

_SCARCE = 0.25  # of the sample. A response that fewer of its realizations have is looked for in all the others.


class Stream(NamedTuple):
    """The longest of the realizations' dimensions, and the positions along it that make the sample."""

    dim: Hashable
    length: int
    positions: Array

    @classmethod
    def of(cls, dataset: xr.Dataset, responses: Sequence[str], wide: dict[Hashable, int]) -> Stream | None:
        """Return the stream, or ``None`` if the data are in memory or small. ``wide`` counts their realizations."""
        variables = [dataset.variables[name] for name in responses]
        if not wide or all(variable.chunks is None for variable in variables):
            return None
        dim = max(wide, key=lambda dim: wide[dim])
        values, realizations = sum(variable.size for variable in variables), math.prod(wide.values())
        wanted = math.ceil(wide[dim] * max(_SAMPLE_VALUES / max(values, 1), _LEAST_SAMPLED / max(realizations, 1)))
        return cls(dim, wide[dim], spread(wide[dim], wanted)) if wide[dim] > _WORTH_SAMPLING * wanted else None

    def take(self, dataset: xr.Dataset, positions: Array) -> xr.Dataset:
        """Read some positions into memory. They keep their numbers as labels if they have no others."""
        part = dataset.isel({self.dim: positions}).compute()
        return part if self.dim in part.coords else part.assign_coords({self.dim: positions})

    def with_scarce(self, dataset: xr.Dataset, sample: xr.Dataset, responses: Sequence[str]) -> xr.Dataset:
        """Return the sample with more realizations of each response that it mostly lacks, such as a monthly one."""
        positions = self.positions
        for name in responses:
            others = [dim for dim in sample[name].dims if dim != self.dim]
            if sample[name].notnull().any(others).mean() < _SCARCE:
                having = np.flatnonzero(dataset[name].notnull().any(others).values)
                wanted = min(math.ceil(_SCARCE * len(self.positions)), len(having))
                positions = np.union1d(positions, having[spread(len(having), wanted)])
        return sample if len(positions) == len(self.positions) else self.take(dataset, positions)

    def batches(self, chunks: Sequence[int]) -> tuple[int, ...]:
        """Return the lengths of runs of whole chunks that are each, but for the last, as long as the sample."""
        lengths = [0]
        for chunk in chunks:
            if lengths[-1] >= len(self.positions):
                lengths.append(0)
            lengths[-1] += chunk
        return tuple(lengths)


def spread(length: int, count: int) -> Array:
    """Return one position from each of ``count`` equal stretches. Even steps could hit one hour of every day."""
    stretch = np.arange(count)
    edges = np.arange(count + 1) * length // max(count, 1)
    return edges[:-1] + (np.diff(edges) * (stretch * _GOLDEN % 1)).astype(int)
