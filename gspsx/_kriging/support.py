"""Quadrature over the box that a block average covers."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.kernels.base import reach

_LEAST_NODES_A_SIDE = 4  # as in gstat
_NODES_PER_LENGTH = 8  # along one correlation length, where the limit below allows
_LEAST_NODES_PER_LENGTH = 2  # with fewer, the user is warned
_MOST_NODES = 1024  # in one box, whose variance takes every pair of them
_THINNING = 0.9  # the side with most nodes keeps this share of them, again and again, until the box is within the limit


class Nodes(NamedTuple):
    """A rule for the mean over an area: offsets (nodes, coordinates) from its target, and their weights."""

    offsets: Array
    weights: Array


def box_nodes(covariance: Covariance, sides: Array | Nodes | None) -> tuple[Array, Array]:
    """Return the offsets from a box's centre, and the weights, of a Gauss-Legendre rule for its mean."""
    if isinstance(sides, Nodes):
        return sides
    if sides is None:
        return np.zeros((1, covariance.space.count)), np.ones(1)
    nodes = _nodes_by_side(_in_correlation_lengths(covariance, sides), sides)
    rules = [np.polynomial.legendre.leggauss(int(count)) for count in nodes]  # each on [-1, 1]
    offsets = np.array(list(itertools.product(*(abscissae for abscissae, _ in rules)))) * sides / 2
    weights_by_side = list(itertools.product(*(weights / 2 for _, weights in rules)))
    return offsets, np.prod(weights_by_side, axis=1)


def _in_correlation_lengths(covariance: Covariance, sides: Array) -> Array:
    """Return each side of a box in units of the shortest correlation length along it."""
    inverse_lengths = []
    for kernel, metric, gamma in zip(covariance.kernels, covariance.metrics, covariance.gammas, strict=True):
        if gamma.any():
            inverse_lengths.append(np.linalg.norm(metric[:, : covariance.space.count], axis=0) / reach(kernel))
    return sides * np.max(inverse_lengths, axis=0, initial=0.0)


def _nodes_by_side(lengths: Array, sides: Array) -> Array:
    """Return the number of nodes along each side, given how many correlation lengths it spans."""
    wanted = np.maximum(np.ceil(_NODES_PER_LENGTH * lengths), _LEAST_NODES_A_SIDE)
    nodes = np.where(sides > 0, wanted, 1)
    while nodes.prod() > _MOST_NODES:
        nodes[nodes.argmax()] = np.floor(nodes.max() * _THINNING)
    if (nodes < _LEAST_NODES_PER_LENGTH * lengths).any():
        warn(
            f"A box is {lengths.max():.0f} correlation lengths across, more than its {nodes.prod():.0f} nodes "
            "resolve, so its standard deviation is too large. Average smaller boxes, or use sample().",
            DataWarning,
        )
    return nodes
