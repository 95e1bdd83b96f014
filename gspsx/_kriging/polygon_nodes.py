"""Quadrature over a polygon: it is cut into small pieces, and each counts at its centroid with its area."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gspsx._common.errors import DataError, DataWarning, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import EARTH_RADIUS
from gspsx._kriging import support
from gspsx._kriging.support import LEAST_NODES_PER_LENGTH, Nodes, Quadrature

_SIMILAR_SIZE = 0.7  # pieces within this share of the largest are cut in the same round. Halves fall well below it.
_ROUNDING = 1e-9  # a piece that fills all but this share of its bounding box is that box
_KM_PER_DEGREE = np.radians(EARTH_RADIUS)
_FARTHEST_DEGREES = 85.0  # from a polygon's centre. Offsets lie in the tangent plane, which ends at 90 degrees.


class Area(NamedTuple):
    """A polygon as a target: its centre, and the rule for its mean."""

    centre: Array  # (2,), in the order of the field's coordinates
    nodes: Nodes


def polygon_area(
    polygon: Any, name: str, covariance: Covariance, axes: tuple[int, int], quadrature: Quadrature
) -> Area:
    """Return the rule for a valid shapely polygon. ``axes`` says which of the field's coordinates are its x and y."""
    import shapely

    sphere = covariance.space.sphere
    order = list(axes)  # exchanging two axes is its own inverse, so this order serves both ways
    low, high = np.reshape(polygon.bounds, (2, 2))
    middle = (low + high) / 2
    polygon = shapely.transform(polygon, lambda points: points - middle)  # a tiny polygon far away keeps its digits
    if sphere is None and _is_box(polygon):
        return Area(middle[order], support.box_nodes(covariance, (high - low)[order], quadrature))

    per_unit = support.in_correlation_lengths(covariance, np.ones(2))[order]
    pieces, widths = _cut(polygon, None if sphere is None else middle[1], per_unit, quadrature)
    weights, offsets = shapely.area(pieces), shapely.get_coordinates(shapely.centroid(pieces))
    if sphere is not None:
        weights = weights * np.cos(np.radians(offsets[:, 1] + middle[1]))
    weights = weights / weights.sum()
    if weights @ widths > 1 / LEAST_NODES_PER_LENGTH:
        warn(
            f"The polygon in row {name} spans more correlation lengths than its {len(pieces)} nodes resolve, so its "
            "standard deviation is too large. Average smaller polygons, or use sample().",
            DataWarning,
        )
    if sphere is None:
        centroid = weights @ offsets
        return Area((middle + centroid)[order], Nodes((offsets - centroid)[:, order], weights))
    centre, offsets = _in_tangent_plane(middle + offsets, weights, name)
    centre[0] += 360 * np.round((middle[0] - centre[0]) / 360)  # in the polygon's own range of longitudes
    return Area(centre[order], Nodes(offsets[:, order], weights))


def _cut(polygon: Any, latitude: float | None, per_unit: Array, quadrature: Quadrature) -> tuple[Array, Array]:
    """Halve the largest pieces until all are small. Return them, and their widths in correlation lengths.

    A piece is measured by its own bounding box, so no node is spent on a hole or on the space between two parts.
    On the sphere the polygon's y is in degrees from ``latitude``.
    """
    import shapely

    pieces = np.array([polygon], dtype=object)
    weights = per_unit if per_unit.all() else np.ones(2)  # a field that is all nugget has no correlation length
    while True:
        sides = _sides(shapely.bounds(pieces), latitude)
        widths = (sides * per_unit).max(axis=1)
        is_fine = len(pieces) >= quadrature.least_pieces and widths.max() <= 1 / quadrature.nodes_per_length
        room = quadrature.most_nodes - len(pieces)
        if is_fine or room <= 0:
            return pieces, widths
        sides *= weights
        sizes = sides.max(axis=1)
        large = np.flatnonzero(sizes >= _SIMILAR_SIZE * sizes.max())
        chosen = large[np.argsort(-shapely.area(pieces[large]), kind="stable")[:room]]
        halves = _halves(pieces[chosen], sides[chosen].argmax(axis=1))
        pieces = np.concatenate([np.delete(pieces, chosen), halves])


def _sides(bounds: Array, latitude: float | None) -> Array:
    """Return the width and the height of bounding boxes; on the sphere in km, where they are widest."""
    sides = bounds[:, 2:] - bounds[:, :2]
    if latitude is not None:
        nearest_equator = np.clip(0.0, bounds[:, 1] + latitude, bounds[:, 3] + latitude)
        sides[:, 0] *= np.cos(np.radians(nearest_equator))
        sides *= _KM_PER_DEGREE
    return sides


def _halves(pieces: Array, axis: Array) -> Array:
    """Cut each piece in two across the middle of one axis."""
    import shapely

    bounds, every = shapely.bounds(pieces), np.arange(len(pieces))
    lower, upper = bounds.copy(), bounds.copy()
    lower[every, axis + 2] = upper[every, axis] = (bounds[every, axis] + bounds[every, axis + 2]) / 2
    halves = shapely.box(*np.concatenate([lower, upper]).T)
    ragged = np.tile(~_is_box(pieces), 2)  # most pieces are whole boxes, which need no costly intersection
    halves[ragged] = shapely.intersection(halves[ragged], np.tile(pieces, 2)[ragged])
    with_lines = shapely.get_type_id(halves) == shapely.GeometryType.GEOMETRYCOLLECTION
    halves[with_lines] = shapely.buffer(halves[with_lines], 0)  # drops the lines where a cut ran along an edge
    return halves[shapely.area(halves) > 0]


def _is_box(pieces: Any) -> Any:
    import shapely

    return shapely.area(pieces) >= (1 - _ROUNDING) * shapely.area(shapely.envelope(pieces))


def _in_tangent_plane(degrees: Array, weights: Array, name: str) -> tuple[Array, Array]:
    """Return the centre of some longitudes and latitudes, and the offsets that ``Space.around_each`` maps to them."""
    directions = support.local_axes(*degrees.T)[2].T
    centre = support.longitude_latitude(weights @ directions)
    east, north, up = support.local_axes(*centre) @ directions.T
    if up.min() < np.cos(np.radians(_FARTHEST_DEGREES)):
        raise DataError(
            f"The polygon in row {name} reaches more than {_FARTHEST_DEGREES:g} degrees from its centre. Split it, "
            "or average the output of sample()."
        )
    return centre, EARTH_RADIUS * np.column_stack([east / up, north / up])
