"""Quadrature over the box that a block average covers."""

from __future__ import annotations

import itertools

import numpy as np

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.kernels.base import reach

_MOST_NODES = 1024


def box_nodes(covariance: Covariance, sides: Array | None) -> tuple[Array, Array]:
    """Return Gauss-Legendre offsets and weights: 4 nodes a side, as in gstat, or 8 to a correlation length."""
    count = covariance.space.count
    if sides is None:
        return np.zeros((1, count)), np.ones(1)
    pairs = zip(covariance.kernels, covariance.metrics, covariance.gammas, strict=True)
    rates = [np.linalg.norm(A[:, :count], axis=0) / reach(kernel) for kernel, A, gamma in pairs if gamma.any()]
    lengths = sides * np.max(rates, axis=0, initial=0.0)
    nodes = np.where(sides > 0, np.maximum(np.ceil(8 * lengths), 4), 1)
    while nodes.prod() > _MOST_NODES:
        nodes[nodes.argmax()] = np.floor(nodes.max() * 0.9)
    if (nodes < 2 * lengths).any():
        warn(
            f"A box is {lengths.max():.0f} correlation lengths across, more than its {nodes.prod():.0f} nodes "
            "resolve, so its standard deviation is too large. Average smaller boxes, or use sample().",
            DataWarning,
        )
    rules = [np.polynomial.legendre.leggauss(int(n)) for n in nodes]
    offsets = np.array(list(itertools.product(*(x for x, _ in rules)))) * sides / 2
    return offsets, np.prod(list(itertools.product(*(w / 2 for _, w in rules))), axis=1)
