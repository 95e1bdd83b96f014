"""Rules for the mean over an area: where their nodes lie, and the rule for a box."""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import EARTH_RADIUS
from gspsx._covariance.kernels.base import reach

LEAST_NODES_PER_LENGTH = 2  # along one correlation length. With fewer, the user is warned.
_THINNING = 0.9  # the side with most nodes keeps this share of them, again and again, until the box is within the limit


class Quadrature(NamedTuple):
    """How finely a field's means over areas are taken."""

    nodes_per_length: int = 8  # along one correlation length, where the limit below allows
    most_nodes: int = 1024  # in one area, whose variance takes every pair of them
    least_nodes_a_side: int = 4  # of a box, as in gstat
    least_pieces: int = 64  # of a polygon. With so many, the variance within a small one is right to about 1%.

    # Under a transform: see ``transformed_means``.
    draws: int = 3000  # the standard deviation of so many normal draws has an error of 1.3%
    drawn_at_once: int = 4_000_000  # numbers: 32 MB, of which a few copies are made. The draws depend on it.


class Nodes(NamedTuple):
    """A rule for the mean over an area: offsets (nodes, coordinates) from its target, and their weights."""

    offsets: Array
    weights: Array

    @classmethod
    def point(cls, coordinates: int) -> Nodes:
        """Return the rule for a target that has no area."""
        return cls(np.zeros((1, coordinates)), np.ones(1))


def box_nodes(covariance: Covariance, sides: Array, quadrature: Quadrature) -> Nodes:
    """Return a Gauss-Legendre rule for the mean over a box."""
    nodes = _nodes_by_side(in_correlation_lengths(covariance, sides), sides, quadrature)
    rules = [np.polynomial.legendre.leggauss(int(count)) for count in nodes]  # each on [-1, 1]
    offsets = np.array(list(itertools.product(*(abscissae for abscissae, _ in rules)))) * sides / 2
    weights_by_side = list(itertools.product(*(weights / 2 for _, weights in rules)))
    return Nodes(offsets, np.prod(weights_by_side, axis=1))


def in_correlation_lengths(covariance: Covariance, sides: Array) -> Array:
    """Return each side of a box in units of the shortest correlation length along it."""
    inverse_lengths, count = [], covariance.space.count
    for kernel, metric, gamma in zip(covariance.kernels, covariance.metrics, covariance.gammas, strict=True):
        if gamma.any():
            inverse_lengths.append(np.linalg.norm(metric[:, :count], axis=0) / reach(kernel))
    return sides / covariance.space.divisors[:count] * np.max(inverse_lengths, axis=0, initial=0.0)


def _nodes_by_side(lengths: Array, sides: Array, quadrature: Quadrature) -> Array:
    """Return the number of nodes along each side, given how many correlation lengths it spans."""
    wanted = np.maximum(np.ceil(quadrature.nodes_per_length * lengths), quadrature.least_nodes_a_side)
    nodes = np.where(sides > 0, wanted, 1)
    while nodes.prod() > quadrature.most_nodes:
        nodes[nodes.argmax()] = np.floor(nodes.max() * _THINNING)
    if (nodes < LEAST_NODES_PER_LENGTH * lengths).any():
        warn(
            f"A box is {lengths.max():.0f} correlation lengths across, more than its {nodes.prod():.0f} nodes "
            "resolve, so its standard deviation is too large. Average smaller boxes, or use sample().",
            DataWarning,
        )
    return nodes


def positions_around(position: Array, offsets: Array, sphere: tuple[int, int] | None) -> Array:
    """Return the coordinates of the points that ``Space.around_each`` puts at offsets from one position."""
    positions = position + offsets
    if sphere is not None:
        lon, lat = sphere
        east, north, up = local_axes(position[lon], position[lat])
        directions = np.outer(offsets[:, lon], east) + np.outer(offsets[:, lat], north) + EARTH_RADIUS * up
        longitudes, positions[:, lat] = longitude_latitude(directions.T)
        positions[:, lon] = longitudes + 360 * np.round((position[lon] - longitudes) / 360)  # on the position's side
    return positions


def local_axes(longitude: Array, latitude: Array) -> Array:
    """Return the unit vectors east, north and up at places in degrees, (3 vectors, 3 components, ...)."""
    lon, lat = np.radians(longitude), np.radians(latitude)
    east = [-np.sin(lon), np.cos(lon), np.zeros_like(lon)]
    north = [-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat)]
    up = [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
    return np.array([east, north, up])


def longitude_latitude(directions: Array) -> Array:
    """Return the degrees (2, ...) of directions (3, ...) from the Earth's centre."""
    x, y, z = directions
    return np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
