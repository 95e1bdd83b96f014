"""The kernels' free parameters as a vector, and the bounds that the sites put on them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gspsx._common.typing import Array
from gspsx._covariance.covariance import Direction
from gspsx._covariance.geometry import Space, entries, longest_axis_first, rotation
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import changed, reach, shape_of

_NEGLIGIBLE = 1e-9  # of the design's size: a side or a distance this short counts as none
_SPACING_SAMPLE = 5000  # sites, which are enough to show the usual distance to the nearest one
_CLOSE_QUANTILE = 0.1  # of the distances to the nearest site: it stands for the closest pairs
_SHORTEST_DIVISOR = 4  # at a quarter of their distance, an exponential correlates the closest pairs by 2%
_LONGEST = 10  # extents: an exponential then correlates the farthest pairs by 90%
_LONGEST_BY_AXIS = 100  # extents, so that the field may be nearly constant along one axis

_GUESSED_ELONGATION = 1.5  # between successive axes: at equal ranges an angle has no effect, and so no gradient
_GUESSED_STRUCTURE_RATIO = 5.0  # between the lengths of successive structures, so that they start distinct
_ELONGATED_BOX = 3  # the ratio of sides above which ranges in the shape of the bounding box are tried too
_AZIMUTHS = 4  # 45 degrees apart, which covers the half turn
_TILTS = 3  # in three dimensions: 0, 45 and 90 degrees
_AT_BOUND = 1e-5  # in logarithms


@dataclass(frozen=True)
class RangeLimits:
    """The lengths that a design can tell apart.

    Far below the spacing of the sites, and far above their extent, the likelihood is flat and an optimiser
    cannot come back. Lengths here are distances at which the correlation is 1/e.
    """

    spacing: float  # the median distance to the nearest site
    extent: float  # the diagonal of the bounding box
    sides: Array  # of that box
    shortest: float
    shortest_by_axis: Array
    longest: float
    longest_by_axis: float
    ranges: tuple[Array, Array] | None = None  # the user's own bounds on the ranges; NaN leaves ours

    @classmethod
    def of(cls, sites: Array, space: Space) -> RangeLimits:
        """Return the limits of distinct points."""
        sides = np.ptp(sites, axis=0)
        extent = float(np.linalg.norm(sides))
        sides = np.where(sides > _NEGLIGIBLE * extent, sides, extent)
        close, spacing = np.quantile(_nearest_distances(sites), [_CLOSE_QUANTILE, 0.5])
        # Coordinates may have unlike units, so each axis may also go as low as its own side allows.
        close_in_unit_box = np.quantile(_nearest_distances(sites / sides), _CLOSE_QUANTILE)
        close_by_axis = np.minimum(close, close_in_unit_box * sides)[: space.count]
        return cls(
            spacing=spacing,
            extent=extent,
            sides=sides[: space.count],
            shortest=close / _SHORTEST_DIVISOR,
            shortest_by_axis=close_by_axis / _SHORTEST_DIVISOR,
            longest=_LONGEST * extent,
            longest_by_axis=_LONGEST_BY_AXIS * extent,
        )

    def bounds(self, kernel: Kernel) -> tuple[Array, Array]:
        """Return the least and the greatest value of each of a kernel's ranges."""
        if kernel.anisotropy == "isotropic":
            lower, upper = np.array([self.shortest]), np.array([self.longest])
        else:
            lower, upper = self.shortest_by_axis, np.full(len(self.sides), self.longest_by_axis)
            if kernel.anisotropy == "rotated":
                lower = np.full(len(lower), lower.min())
        lower, upper = lower / reach(kernel), upper / reach(kernel)
        if self.ranges is not None:
            # Where the user gives one bound only, ours on the other side gives way if the two would cross.
            least, most = (np.broadcast_to(side, lower.shape) for side in self.ranges)
            lower = np.where(np.isnan(least), np.fmin(lower, most), least)
            upper = np.where(np.isnan(most), np.fmax(upper, least), most)
        return lower, upper


def _nearest_distances(points: Array) -> Array:
    """Return the distance to the nearest other point, for an even sample of the points."""
    sample = points[:: len(points) // _SPACING_SAMPLE + 1]
    distances, _ = KDTree(points, balanced_tree=False).query(sample, 2)  # the first is the point itself
    return np.maximum(distances[:, 1], _NEGLIGIBLE * points.std())


class Parameter(NamedTuple):
    """A free parameter: ``name`` is "range", "angle" or the shape's name; ``axis`` is None for a scalar."""

    structure: int
    name: str
    axis: int | None


class Parameterisation:
    """Maps kernels to the logarithms of their free ranges and shapes, and their free angles in radians.

    With ``shared_anisotropy``, later structures take the first one's angles and ratios of ranges. Each of them then
    has one free range: the geometric mean of its ranges.
    """

    def __init__(
        self, templates: Sequence[Kernel], space: Space, limits: RangeLimits, shared_anisotropy: bool = False
    ) -> None:
        self.templates = tuple(map(space.check, templates))  # kernels with None for each free parameter
        self.space = space
        self.limits = limits
        self.shared_anisotropy = shared_anisotropy and self.templates[0].anisotropy != "isotropic"
        bounds: dict[Parameter, Array] = {}
        for structure in range(len(self.templates)):
            bounds |= self._free_parameters(structure)
        self.parameters = list(bounds)
        self.lower, self.upper = np.reshape(list(bounds.values()), (-1, 2)).T

    def _free_parameters(self, structure: int) -> dict[Parameter, Array]:
        """Return one structure's free parameters, each with its lower and upper bound in the vector."""
        kernel = self.templates[structure]
        bounds_by_name = {"range": np.log(self.limits.bounds(kernel)).T}  # each is (axes, 2)
        if self.follows_first(structure):
            return {Parameter(structure, "range", None): bounds_by_name["range"].mean(axis=0)}
        if kernel.anisotropy == "rotated":
            bounds_by_name["angle"] = np.tile([-np.inf, np.inf], (3, 1))
        if (shape := shape_of(kernel)) is not None:
            bounds_by_name[shape.name] = np.log([[shape.lower, shape.upper]])
        free = {}
        for name, bounds in bounds_by_name.items():
            value = getattr(kernel, name)
            for axis, entry in enumerate(entries(value)):
                if entry is None:
                    free[Parameter(structure, name, axis if isinstance(value, tuple) else None)] = bounds[axis]
        return free

    def follows_first(self, structure: int) -> bool:
        """Return whether a structure takes its anisotropy from the first."""
        return self.shared_anisotropy and structure > 0

    def read(self, kernels: Sequence[Kernel]) -> Array:
        """Return the vector of complete kernels, moved inside the bounds."""
        vector = []
        for k, name, axis in self.parameters:
            values = entries(getattr(kernels[k], name))
            if name == "angle":
                vector.append(math.radians(values[axis or 0]))
            elif axis is None:  # a scalar, or the geometric mean of ranges that follow the first structure's
                vector.append(np.log(values).mean())
            else:
                vector.append(math.log(values[axis]))
        return np.clip(vector, self.lower, self.upper)

    def write(self, vector: Array) -> tuple[Kernel, ...]:
        """Return the complete kernels of a vector."""
        kernels = list(self.templates)
        for (k, name, axis), entry in zip(self.parameters, vector, strict=True):
            value: object = math.degrees(entry) if name == "angle" else math.exp(entry)
            if self.follows_first(k):
                first_logs = np.log(kernels[0].range)
                value = tuple(np.exp(first_logs - first_logs.mean() + entry).tolist())
                kernels[k] = changed(kernels[k], angle=kernels[0].angle)
            elif axis is not None:
                old = getattr(kernels[k], name)
                value = (*old[:axis], value, *old[axis + 1 :])
            kernels[k] = changed(kernels[k], **{name: value})
        return tuple(kernels)

    def guess(self, lengths: Sequence[float | Array], turn: int = 0) -> Array:
        """Return a vector with these 1/e lengths by structure, at the ``turn``-th of a set of orientations."""
        vector = []
        for k, name, axis in self.parameters:
            kernel = self.templates[k]
            if name == "range":
                by_axis = np.broadcast_to(lengths[k], self.space.count)
                length = np.exp(np.log(by_axis).mean()) if axis is None else by_axis[axis]
                if kernel.anisotropy == "rotated":
                    length = length * _GUESSED_ELONGATION ** (0.5 - (axis or 0))
                vector.append(math.log(length / reach(kernel)))
            elif name == "angle":
                tilt = turn // _AZIMUTHS
                eighths_of_circle = (turn, tilt, tilt * turn)  # for each of the three angles
                vector.append(math.pi / 4 * eighths_of_circle[axis or 0])
            else:
                shape = shape_of(kernel)
                assert shape is not None
                vector.append(math.log(shape.start))
        return np.clip(vector, self.lower, self.upper)

    @property
    def turns(self) -> range:
        """The orientations worth trying."""
        if all(parameter.name != "angle" for parameter in self.parameters):
            return range(1)
        return range(_AZIMUTHS if self.space.count == 2 else _AZIMUTHS * _TILTS)

    def guesses(self, count: int) -> list[Array]:
        """Return vectors that cover the design's lengths, round and in the shape of its bounding box."""
        limits, structures = self.limits, len(self.templates)
        lengths = np.geomspace(min(limits.spacing, limits.extent / 8), limits.extent / 2, count)

        axis_ratios = [np.ones(1)]
        anisotropic = any(kernel.anisotropy != "isotropic" for kernel in self.templates)
        if anisotropic and limits.sides.max() > _ELONGATED_BOX * limits.sides.min():
            axis_ratios.append(limits.sides / limits.sides.max())

        ascending = _GUESSED_STRUCTURE_RATIO ** (np.arange(structures) - (structures - 1) / 2)
        structure_ratios = [ascending]
        if len(set(self.templates)) > 1:  # with unlike kernels it matters which is the short one
            structure_ratios.append(ascending[::-1])

        vectors = [
            self.guess([length * ratio * by_axis for ratio in by_structure], turn)
            for length in lengths
            for by_axis in axis_ratios
            for by_structure in structure_ratios
            for turn in self.turns
        ]
        distinct = {vector.tobytes(): vector for vector in vectors}  # bounds and fixed ranges make some equal
        return list(distinct.values())

    def directions(self, kernels: Sequence[Kernel]) -> list[Direction]:
        """Return how each of the kernels' own parameters changes h^2. :attr:`chain` ties them to the free ones."""
        directions = []
        for parameter in self._untied:
            if parameter.name in ("range", "angle"):
                change = self._metric_change(kernels[parameter.structure], parameter)
                directions.append(Direction(parameter.structure, change + change.T))
            else:
                directions.append(Direction(parameter.structure, None))
        return directions

    def _metric_change(self, kernel: Kernel, parameter: Parameter) -> Array:
        """Return dA inv(A), for a kernel's metric A and its derivative dA in an angle or a log range."""
        space, axis = self.space, parameter.axis
        change = np.zeros((space.dimensions, space.dimensions))
        if parameter.name == "angle":
            angles, ranges = entries(kernel.angle), np.array(kernel.range)
            spin = rotation(angles, differentiate=axis or 0) @ rotation(angles).T
            change[: space.count, : space.count] = spin / ranges[:, None] * ranges
        elif axis is None:
            np.fill_diagonal(change, -1.0)
        else:
            change[axis, axis] = -1.0
            later = np.arange(space.count, space.dimensions)
            change[later, later] = -space.following(kernel)[:, axis]
        return change

    @cached_property
    def _untied(self) -> list[Parameter]:
        """The parameters that the kernels would have if each had an anisotropy of its own."""
        return self.untied().parameters

    def untied(self) -> Parameterisation:
        """Return the parameterisation in which each structure has an anisotropy of its own."""
        return Parameterisation(self.templates, self.space, self.limits)

    @cached_property
    def chain(self) -> Array:
        """The derivative of each direction's parameter in each free parameter, (directions, parameters)."""
        chain = np.zeros((len(self._untied), len(self.parameters)))
        for row, parameter in zip(chain, self._untied, strict=True):
            k, name, axis = parameter
            if not self.follows_first(k):
                row[self.parameters.index(parameter)] = 1.0
                continue
            # Its angles are the first structure's. Its log ranges are the first's, less their mean, plus its own.
            row[self.parameters.index(Parameter(0, name, axis))] = 1.0
            if name == "range":
                row[self.parameters.index(Parameter(k, name, None))] = 1.0
                row[: self.space.count] -= 1 / self.space.count  # the first structure's ranges lead the vector
        return chain

    def at_bound(self, vector: Array) -> Array:
        """Return which parameters sit on a bound."""
        return np.minimum(vector - self.lower, self.upper - vector) < _AT_BOUND

    def tidy(self, kernels: Sequence[Kernel]) -> tuple[Kernel, ...]:
        """Return the same kernels with each wholly free rotation as: longest range first, least angles."""
        if self.space.sphere is not None and self.space.count > 2:
            return tuple(kernels)  # the range upwards is tied to two particular axes, which cannot be reordered
        tidied = []
        for kernel, template in zip(kernels, self.templates, strict=True):
            if kernel.anisotropy == "rotated" and set(template.range + entries(template.angle)) == {None}:
                kernel = longest_axis_first(kernel)
            tidied.append(kernel)
        return tuple(tidied)
