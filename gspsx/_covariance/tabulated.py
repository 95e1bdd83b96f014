"""A covariance and its derivatives as plain arrays, which compiled loops can read."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction
from gspsx._covariance.kernels.base import Curve
from gspsx._covariance.lookup import tabulate


class Tabulated(NamedTuple):
    """A covariance on some points. Each array has the one layout that the loops are compiled for."""

    scaled: Array  # (structures, points, dimensions): distance between these is h
    tables: Array  # (structures, intervals, 6): the correlation as a function of h^2
    gammas: Array  # (structures, p, p)
    noise: Array  # (points, p, p)

    @classmethod
    def of(cls, covariance: Covariance, points: Array, records: int, variances: Array | None) -> Tabulated:
        """Return the arrays. The first points are records, perhaps with variances, and the rest the smooth field's."""
        noise = np.empty((len(points), covariance.responses, covariance.responses))
        noise[:records] = covariance.noise.plus(variances).of_each(records)
        noise[records:] = covariance.floor
        scaled = np.ascontiguousarray(points @ covariance.metrics.swapaxes(1, 2))
        return cls(scaled, _tables(covariance, Curve.CORRELATION), np.ascontiguousarray(covariance.gammas), noise)


class Slopes(NamedTuple):
    """The derivatives of the correlations in the kernels' parameters. See ``covariance.Direction``."""

    structure: Array  # of each parameter
    stretch: Array  # of each parameter; zero for a shape
    is_shape: Array
    in_distance: Array  # each structure's table of the derivative in log h
    in_shape: Array  # and of that in its shape parameter

    @classmethod
    def of(cls, covariance: Covariance, directions: Sequence[Direction]) -> Slopes:
        """Return the arrays of some directions."""
        dimensions = covariance.space.dimensions
        in_distance = _tables(covariance, Curve.SLOPE)
        in_shape, stretches = in_distance.copy(), np.zeros((len(directions), dimensions, dimensions))
        for number, (structure, stretch) in enumerate(directions):
            if stretch is None:
                in_shape[structure] = tabulate(covariance.kernels[structure], Curve.SHAPE_SLOPE)
            else:
                stretches[number] = stretch
        structures = np.array([direction.structure for direction in directions], dtype=np.int64)
        is_shape = np.array([direction.stretch is None for direction in directions], dtype=bool)
        return cls(structures, stretches, is_shape, in_distance, in_shape)


@lru_cache(maxsize=8)  # every partition of the data asks for the same ones
def _tables(covariance: Covariance, curve: Curve) -> Array:
    return np.array([tabulate(kernel, curve) for kernel in covariance.kernels])
