"""Kernels between the units of a ``Space``, in which the numerics work, and the coordinates' own."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import linear_sum_assignment

from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space, entries, longest_axis_first, rotation
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import changed

_DIGITS = 15  # of a range. One that a user has fixed then comes back as it was typed.
_MOST_SORTED = 1e8  # the ratio of ranges up to which angles near 90 degrees have digits enough to place the axes


def in_space_units(kernel: Kernel, space: Space) -> Kernel:
    """Return a kernel that has a range for each axis, some perhaps still open, with those divided by the units."""
    if not space.units:
        return kernel
    pairs = zip(kernel.range, space.units, strict=True)
    return changed(kernel, range=tuple(None if length is None else length / unit for length, unit in pairs))


def in_own_units(kernel: Kernel, space: Space) -> Kernel:
    """Return the kernel that gives the same correlations between coordinates that are not divided by the units.

    >>> from gspsx import Exponential
    >>> in_own_units(Exponential(range=2), Space((0, 0, 0), units=(1, 1, 60)))
    Exponential(range=(2, 2, 120), anisotropy='axes')
    """
    if not space.units:
        return kernel
    if kernel.anisotropy == "rotated":
        kernel = _rotated(kernel, np.array(space.units))
        # On the sphere the range upwards is tied to two particular axes.
        can_reorder = space.sphere is None and max(kernel.range) < _MOST_SORTED * min(kernel.range)
        return longest_axis_first(kernel) if can_reorder else kernel
    ranges = tuple(float(f"{length:.{_DIGITS}g}") for length in np.multiply(kernel.range, space.units))
    if kernel.anisotropy == "isotropic" and len(ranges) == 1:
        return changed(kernel, range=ranges[0])
    return changed(kernel, range=ranges, anisotropy="axes")


def without_units(covariance: Covariance) -> Covariance:
    """Return the same covariance in the space that leaves the coordinates in their own units."""
    kernels = tuple(in_own_units(kernel, covariance.space) for kernel in covariance.kernels)
    return replace(covariance, space=replace(covariance.space, units=()), kernels=kernels)


def _rotated(kernel: Kernel, units: Array) -> Kernel:
    """Return the stretched ellipsoid's own axes, each in the place of the coordinate that it lies closest to.

    That keeps the angles small, so that they keep their digits however unlike the units are.
    """
    metric = rotation(entries(kernel.angle)) / np.array(kernel.range)[:, None] / units
    # Jacobi's method, unlike the usual one, is accurate whatever the scales of the columns.
    singular_values, _, directions, scaling, _, _ = lapack.dgejsv(metric, joba=0)
    ranges = scaling[1] / scaling[0] / singular_values
    _, order = linear_sum_assignment(np.abs(directions), maximize=True)
    axes = directions.T[order]
    axes *= np.copysign(1, axes.diagonal())[:, None]
    azimuth = math.degrees(math.atan2(axes[0, 1], axes[0, 0]))
    if len(axes) == 2:
        return changed(kernel, range=tuple(ranges[order].tolist()), angle=azimuth)
    tilt = math.degrees(math.atan2(axes[0, 2], math.hypot(axes[0, 0], axes[0, 1])))
    roll = math.degrees(math.atan2(axes[1, 2], axes[2, 2]))
    return changed(kernel, range=tuple(ranges[order].tolist()), angle=(azimuth, tilt, roll))
