"""Coordinates as points of a Euclidean space, and the linear maps that make distance anisotropic."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import changed

EARTH_RADIUS = 6371.0  # km
_LONGITUDE_DECIMALS = 11  # hides the rounding of a wrap: -170.1 % 360 is not quite 189.9
_TIE_BREAK = 1e-6  # far above rounding, so that the earlier of two equal sides always counts as the longer
_PLANES = ((0, 1), (0, 2), (1, 2))  # the pair of axes that each angle turns


@dataclass(frozen=True)
class Space:
    """Maps coordinates to points about an origin.

    On the sphere, longitude and latitude become km east and north in the frame at the origin, and a last
    axis, up, is added. Distance between points is then the chord.

    Covariates that count as distance are *further* axes, after those of the coordinates. They come as further columns
    of the positions, in the coordinates' unit of length. Positions without them are alike in those covariates.

    With ``units``, each coordinate is divided by its own. The points and the kernels' ranges are then in those units,
    while positions, offsets and the origin stay in the coordinates' own.
    """

    origin: tuple[float, ...]
    sphere: tuple[int, int] | None = None  # which coordinates are longitude and latitude
    further: int = 0
    units: tuple[float, ...] = ()  # a divisor for each coordinate, or none. Longitude and latitude have 1.

    @classmethod
    def around(
        cls, positions: Array, sphere: tuple[int, int] | None, centre: tuple[float, float] | None = None
    ) -> Space:
        """Return the space whose origin is the middle of the positions, or ``centre`` on the sphere."""
        origin = (positions.min(axis=0) + positions.max(axis=0)) / 2
        if sphere is not None:
            if centre is None:
                centre = _centre_on_sphere(*positions[:, sphere].T)
            origin[list(sphere)] = centre
        return cls(tuple(origin.tolist()), sphere)

    @property
    def count(self) -> int:
        """The number of coordinates."""
        return len(self.origin)

    @property
    def dimensions(self) -> int:
        """The number of axes of a point."""
        return self.count + self.further + (self.sphere is not None)

    @property
    def centre(self) -> tuple[float, float] | None:
        """The longitude and latitude of the origin."""
        return None if self.sphere is None else (self.origin[self.sphere[0]], self.origin[self.sphere[1]])

    @property
    def divisors(self) -> Array:
        """The unit of each axis of a point."""
        return np.append(self.units, np.ones(self.dimensions - len(self.units)))

    def embed(self, positions: Array) -> Array:
        """Return points (n, dimensions) for positions (n, count)."""
        return self.around_each(positions, np.zeros((1, self.count)))[:, 0]

    def around_each(self, positions: Array, offsets: Array) -> Array:
        """Return points (n, s, dimensions) at s offsets from each position; on the sphere, km east and north."""
        points = (positions[:, : self.count] - self.origin)[:, None, :] + offsets
        if self.units:
            points /= self.units
        if self.further:
            further = positions[:, None, self.count :] if positions.shape[1] > self.count else 0.0
            points = np.concatenate([points, np.broadcast_to(further, (*points.shape[:2], self.further))], axis=-1)
        if self.sphere is None:
            return points
        # From the Earth's centre to each offset point, brought down to the surface, along its position's own axes.
        radii = np.column_stack([offsets[:, self.sphere], np.full(len(offsets), EARTH_RADIUS)])
        radii *= EARTH_RADIUS / np.linalg.norm(radii, axis=1, keepdims=True)
        geocentric = radii @ _east_north_up(*positions[:, self.sphere].T)
        origin_axes = _east_north_up(*np.array([self.centre]).T)[0]
        local = np.einsum("nsi,ji->nsj", geocentric, origin_axes)
        points[..., self.sphere] = local[..., :2]
        height = local[..., 2:] - EARTH_RADIUS
        return np.concatenate([points, height], axis=-1)

    def check(self, kernel: Kernel) -> Kernel:
        """Return the kernel with a range for each axis and all its angles, where it is anisotropic."""
        name, count = type(kernel).__name__, self.count
        if self.dimensions > kernel.max_dimensions:
            raise ModelError(
                f"{name} is valid in at most {kernel.max_dimensions} dimensions, and these coordinates "
                f"span {self.dimensions}. Use Exponential or Matern."
            )
        if kernel.anisotropy == "isotropic":
            return kernel
        ranges = kernel.range if isinstance(kernel.range, tuple) else (kernel.range,) * count
        if len(ranges) != count:
            raise ModelError(f"{name} has {len(ranges)} ranges for {count} coordinates.")
        if kernel.anisotropy == "axes":
            return changed(kernel, range=ranges)
        if count not in (2, 3):
            raise ModelError(f"Rotated anisotropy needs 2 or 3 coordinates, not {count}. Use 'axes'.")
        needed = 1 if count == 2 else 3
        angles = (None,) * needed if kernel.angle is None else entries(kernel.angle)
        if len(angles) != needed:
            raise ModelError(f"{count} coordinates take {needed} angle(s), and {name} has {len(angles)}.")
        return changed(kernel, range=ranges, angle=angles[0] if needed == 1 else angles)

    def scales(self, kernel: Kernel) -> Array:
        """Return the range along each axis.

        Up takes east's range, so that from a centre on the equator the anisotropy is the same at every
        longitude. Once the axes are rotated, it takes the geometric mean of the two. A further axis takes that of all.
        """
        ranges = np.broadcast_to(np.asarray(kernel.range, dtype=float), self.count)
        return np.append(ranges, np.prod(ranges ** self.following(kernel), axis=1))

    def following(self, kernel: Kernel) -> Array:
        """Return the power of each coordinate's range in that of each later axis, (later axes, count)."""
        powers = np.full((self.dimensions - self.count, self.count), 1 / max(self.count, 1))
        if self.sphere is not None:
            powers[-1] = 0.0
            powers[-1, list(self.sphere)] = (0.5, 0.5) if kernel.anisotropy == "rotated" else (1.0, 0.0)
        return powers

    def metric(self, kernel: Kernel) -> Array:
        """Return the matrix A with h = |A (x - x')|."""
        turn = np.eye(self.dimensions)
        if kernel.anisotropy == "rotated":
            turn[: self.count, : self.count] = rotation(entries(kernel.angle))
        return turn / self.scales(kernel)[:, None]


def entries(value: object) -> tuple:
    """Return a kernel's range or angle as a tuple."""
    return value if isinstance(value, tuple) else (value,)


def rotation(angles: tuple[float, ...], differentiate: int | None = None) -> Array:
    """Return the matrix whose rows are the turned axes, or its derivative in one angle, per radian."""
    size = 2 if len(angles) == 1 else 3
    result = np.eye(size)
    for index, (angle, (i, j)) in enumerate(zip(angles, _PLANES, strict=False)):
        if index == differentiate:
            # A turn's derivative is a quarter turn more in its plane, and zero outside it.
            turn = np.zeros((size, size))
            angle = angle + 90
        else:
            turn = np.eye(size)
        turn[i, i] = turn[j, j] = special.cosdg(angle)
        turn[i, j], turn[j, i] = special.sindg(angle), -special.sindg(angle)
        result = turn @ result
    return result


def longest_axis_first(kernel: Kernel) -> Kernel:
    """Return the same rotated kernel with its ranges in descending order, and the angles that go with that."""
    order = np.argsort(kernel.range)[::-1]
    ranges = tuple(kernel.range[i] for i in order)
    axes = rotation(entries(kernel.angle))[order]
    # An axis has no sense of direction, so take the one that puts the azimuth between 0 and 180 degrees.
    major = axes[0] * math.copysign(1, axes[0, 1])
    azimuth = math.degrees(math.atan2(major[1], major[0]))
    if len(axes) == 2:
        return changed(kernel, range=ranges, angle=azimuth)
    tilt = math.degrees(math.atan2(major[2], math.hypot(major[0], major[1])))
    # The roll about the major axis takes the second axis from where it would be without one to where it is.
    _, across, upward = rotation((azimuth, tilt, 0.0)) @ axes[1]
    roll = (math.degrees(math.atan2(upward, across)) + 90) % 180 - 90
    return changed(kernel, range=ranges, angle=(azimuth, tilt, roll))


def canonical(positions: Array, sphere: tuple[int, int] | None) -> Array:
    """Return positions in which one place has one spelling: longitudes modulo 360, and 0 at the poles."""
    result = positions + 0.0  # a copy, in which -0.0 becomes 0.0
    if sphere is None:
        return result
    lon, lat = sphere
    wrapped = np.round(positions[:, lon] % 360, _LONGITUDE_DECIMALS) % 360
    result[:, lon] = np.where(np.abs(positions[:, lat]) == 90, 0.0, wrapped)
    return result


def distinct(points: Array) -> tuple[Array, Array]:
    """Return the first row of each distinct point, in lexical order, and each row's rank among them."""
    order = np.lexsort(points.T[::-1])
    is_first = np.ones(len(points), dtype=bool)
    is_first[1:] = (np.diff(points[order], axis=0) != 0).any(axis=1)
    rank = np.empty(len(points), dtype=np.intp)
    rank[order] = np.cumsum(is_first) - 1
    return order[is_first], rank


def tiles(points: Array, count: int) -> list[Array]:
    """Split the rows into ``count`` compact sets of nearly equal size, by cuts across the longest side."""

    def cut(rows: Array, parts: int) -> list[Array]:
        if parts == 1:
            return [np.sort(rows)]
        sides = np.ptp(points[rows], axis=0) * (1 - _TIE_BREAK * np.arange(points.shape[1]))
        rows = rows[np.argsort(points[rows, sides.argmax()], kind="stable")]
        lower_parts = parts // 2
        lower_rows = len(rows) * lower_parts // parts
        return cut(rows[:lower_rows], lower_parts) + cut(rows[lower_rows:], parts - lower_parts)

    return cut(np.arange(len(points)), max(count, 1))


def _centre_on_sphere(lon: Array, lat: Array) -> tuple[float, float]:
    """Return the longitude and latitude of the places' mean direction, moved to the equator if they are global."""
    up = _east_north_up(lon, lat)[:, 2]
    mean_up = up.mean(axis=0)
    x, y, z = mean_up
    if (up @ mean_up).min() <= 0:  # beyond one hemisphere, only the poles single out a direction
        z = 0.0
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def _east_north_up(lon: Array, lat: Array) -> Array:
    """Return the unit vectors east, north and up, (n, 3, 3)."""
    cos_lon, sin_lon = special.cosdg(lon), special.sindg(lon)
    cos_lat, sin_lat = special.cosdg(lat), special.sindg(lat)
    east = [-sin_lon, cos_lon, np.zeros_like(cos_lon)]
    north = [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat]
    up = [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat]
    return np.moveaxis(np.array([east, north, up]), -1, 0)
