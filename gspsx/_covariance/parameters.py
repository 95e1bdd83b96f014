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
from gspsx._covariance.geometry import Space, entries, rotation
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import changed, reach, shape_of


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
        sides = np.where(sides > 1e-9 * extent, sides, extent)

        def nearest(points: Array) -> Array:
            sample = points[:: len(points) // 5000 + 1]
            return np.maximum(KDTree(points, balanced_tree=False).query(sample, 2)[0][:, 1], 1e-9 * points.std())

        close, spacing = np.quantile(nearest(sites), [0.1, 0.5])
        # Coordinates may have unlike units, so each axis may also go as low as its own side allows.
        by_axis = np.minimum(close, np.quantile(nearest(sites / sides), 0.1) * sides)[: space.count]
        return cls(spacing, extent, sides[: space.count], close / 4, by_axis / 4, 10 * extent, 100 * extent)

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
            least, most = (np.broadcast_to(side, lower.shape) for side in self.ranges)
            lower = np.where(np.isnan(least), np.fmin(lower, most), least)
            upper = np.where(np.isnan(most), np.fmax(upper, least), most)
        return lower, upper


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
        self.templates, self.space, self.limits = tuple(map(space.check, templates)), space, limits
        self.shared_anisotropy = shared_anisotropy and self.templates[0].anisotropy != "isotropic"
        self.parameters: list[Parameter] = []
        bounds: list[Sequence[float]] = []
        for k, kernel in enumerate(self.templates):
            spans = {"range": np.log(limits.bounds(kernel)).T}
            if self.follows_first(k):
                self.parameters.append(Parameter(k, "range", None))
                bounds.append(spans["range"].mean(axis=0))
                continue
            if kernel.anisotropy == "rotated":
                spans["angle"] = np.tile([-np.inf, np.inf], (3, 1))
            if (shape := shape_of(kernel)) is not None:
                spans[shape.name] = np.log([[shape.lower, shape.upper]])
            for name, span in spans.items():
                value = getattr(kernel, name)
                for axis, entry in enumerate(entries(value)):
                    if entry is None:
                        self.parameters.append(Parameter(k, name, axis if isinstance(value, tuple) else None))
                        bounds.append(span[axis])
        self.lower, self.upper = np.reshape(bounds, (-1, 2)).T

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
            else:
                vector.append(np.log(values).mean() if axis is None else math.log(values[axis]))
        return np.clip(vector, self.lower, self.upper)

    def write(self, vector: Array) -> tuple[Kernel, ...]:
        """Return the complete kernels of a vector."""
        kernels = list(self.templates)
        for (k, name, axis), entry in zip(self.parameters, vector, strict=True):
            value: object = math.degrees(entry) if name == "angle" else math.exp(entry)
            if self.follows_first(k):
                logs = np.log(kernels[0].range)
                value = tuple(np.exp(logs - logs.mean() + entry).tolist())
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
                sides = np.broadcast_to(lengths[k], self.space.count)
                # At equal ranges an angle has no effect, and so no gradient.
                stretch = 1.5 ** (0.5 - (axis or 0)) if kernel.anisotropy == "rotated" else 1.0
                length = np.exp(np.log(sides).mean()) if axis is None else sides[axis]
                vector.append(math.log(length * stretch / reach(kernel)))
            elif name == "angle":
                vector.append(math.pi / 4 * (turn, turn // 4, turn // 4 * turn)[axis or 0])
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
        return range(4 if self.space.count == 2 else 12)

    def guesses(self, count: int) -> list[Array]:
        """Return vectors that cover the design's lengths, round and in the shape of its bounding box."""
        limits, structures = self.limits, len(self.templates)
        shapes = [np.ones(1)]
        anisotropic = any(kernel.anisotropy != "isotropic" for kernel in self.templates)
        if anisotropic and limits.sides.max() > 3 * limits.sides.min():
            shapes.append(limits.sides / limits.sides.max())
        ladder = 5.0 ** (np.arange(structures) - (structures - 1) / 2)
        ladders = [ladder] if len(set(self.templates)) == 1 else [ladder, ladder[::-1]]
        lengths = np.geomspace(min(limits.spacing, limits.extent / 8), limits.extent / 2, count)
        vectors = [
            self.guess([length * rung * shape for rung in rungs], turn)
            for length in lengths
            for shape in shapes
            for rungs in ladders
            for turn in self.turns
        ]
        return list({vector.tobytes(): vector for vector in vectors}.values())

    def directions(self, kernels: Sequence[Kernel]) -> list[Direction]:
        """Return how each of the kernels' own parameters changes h^2. :attr:`chain` ties them to the free ones."""
        space, result = self.space, []
        for k, name, axis in self._untied:
            change = np.zeros((space.dimensions, space.dimensions))  # dA inv(A), for the metric A
            if name == "angle":
                angles, ranges = entries(kernels[k].angle), np.array(kernels[k].range)
                spin = rotation(angles, differentiate=axis or 0) @ rotation(angles).T
                change[: space.count, : space.count] = spin / ranges[:, None] * ranges
            elif name == "range" and axis is None:
                np.fill_diagonal(change, -1.0)
            elif name == "range":
                change[axis, axis] = -1.0
                if space.sphere is not None:
                    change[-1, -1] = -space.upward(kernels[k])[axis]
            result.append(Direction(k, change + change.T if name in ("range", "angle") else None))
        return result

    @cached_property
    def _untied(self) -> list[Parameter]:
        """The parameters that the kernels would have if each had an anisotropy of its own."""
        return self.untied().parameters

    def untied(self) -> Parameterisation:
        """Return the chart in which each structure has an anisotropy of its own."""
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
            row[self.parameters.index(Parameter(0, name, axis))] = 1.0
            if name == "range":
                row[self.parameters.index(Parameter(k, name, None))] = 1.0
                row[: self.space.count] -= 1 / self.space.count  # the first structure's ranges lead the vector
        return chain

    def at_bound(self, vector: Array) -> Array:
        """Return which parameters sit on a bound."""
        return np.minimum(vector - self.lower, self.upper - vector) < 1e-5

    def tidy(self, kernels: Sequence[Kernel]) -> tuple[Kernel, ...]:
        """Return the same kernels with each wholly free rotation as: longest range first, least angles."""
        result = list(kernels)
        for k, (kernel, template) in enumerate(zip(kernels, self.templates, strict=True)):
            if kernel.anisotropy != "rotated" or set(template.range + entries(template.angle)) != {None}:
                continue
            order = np.argsort(kernel.range)[::-1]
            if self.space.sphere is not None and self.space.count > 2:
                continue  # the range upwards is tied to two particular axes
            axes = rotation(entries(kernel.angle))[order]
            axes[0] *= math.copysign(1, axes[0, 1])
            angle: object = math.degrees(math.atan2(axes[0, 1], axes[0, 0]))
            if len(axes) == 3:
                level = (angle, math.degrees(math.atan2(axes[0, 2], math.hypot(*axes[0, :2]))))
                _, across, upward = rotation((*level, 0.0)) @ axes[1]  # type: ignore[arg-type]
                angle = (*level, (math.degrees(math.atan2(upward, across)) + 90) % 180 - 90)
            result[k] = changed(kernel, range=tuple(kernel.range[i] for i in order), angle=angle)
        return tuple(result)
