"""The kernels' estimates and standard errors, as rows in the coordinates' own units."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space, entries
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import shape_of
from gspsx._covariance.own_units import in_own_units, without_units
from gspsx._covariance.parameters import Parameter
from gspsx._likelihood.refinement.scoring import Refined

Rows = dict[str, tuple[float, float, bool]]  # by label: the estimate, its standard error, and whether at a bound
_STEP = 1e-6  # of central differences, in a logarithm or in radians


def kernel_rows(
    refined: Refined, errors: Array, at_bound: Array, suffixes: Sequence[str], coords: Sequence[str]
) -> Rows:
    """Return a row for each value of the kernels that was estimated."""
    kernels = without_units(refined.covariance).kernels
    rows_of = _converted if refined.covariance.space.units else _as_fitted
    rows = {}
    for (k, name, axis), row in rows_of(refined, errors, at_bound).items():
        label = name + suffixes[k]
        if axis is not None:
            label += f" [{coords[axis] if kernels[k].anisotropy == 'axes' else axis + 1}]"
        rows[label] = row
    return rows


def _as_fitted(refined: Refined, errors: Array, at_bound: Array) -> dict[Parameter, tuple[float, float, bool]]:
    """Return the free parameters themselves."""
    parameterisation, kernels = refined.parameterisation, refined.covariance.kernels
    rows = {}
    for j, parameter in enumerate(parameterisation.parameters):
        k, name, axis = parameter
        values = entries(getattr(kernels[k], name))
        value = float(np.exp(np.log(values).mean())) if parameterisation.follows_first(k) else values[axis or 0]
        # An angle's error is in radians, and any other is that of the parameter's logarithm.
        error = math.degrees(errors[j]) if name == "angle" else value * errors[j]
        rows[parameter] = value, error, at_bound[j]
    return rows


def _converted(refined: Refined, errors: Array, at_bound: Array) -> dict[Parameter, tuple[float, float, bool]]:
    """Return the values of the kernels in the coordinates' own units, with errors by the delta method.

    Where a value follows from several parameters, as in a rotated kernel, their errors are taken as independent.
    """
    parameterisation, space = refined.parameterisation, refined.covariance.space
    values = _values(refined.covariance.kernels, space)
    vector = parameterisation.read(refined.covariance.kernels)
    slopes = np.zeros((len(values), len(vector)))
    for j, step in enumerate(_STEP * np.eye(len(vector))):
        up, down = (list(_values(parameterisation.write(vector + s), space).values()) for s in (step, -step))
        slopes[:, j] = np.subtract(up, down) / (2 * _STEP)
    rows = {}
    for (parameter, value), slope in zip(values.items(), slopes, strict=True):
        if len(sources := np.flatnonzero(slope)):
            error = float(np.linalg.norm(slope[sources] * errors[sources]))
            rows[parameter] = value, error, bool(at_bound[sources].any())
    return rows


def _values(kernels: Sequence[Kernel], space: Space) -> dict[Parameter, float]:
    """Return every range, angle and shape of the kernels, in the coordinates' own units."""
    values = {}
    for k, kernel in enumerate(in_own_units(each, space) for each in kernels):
        names = ["range", "angle"] if kernel.anisotropy == "rotated" else ["range"]
        if (shape := shape_of(kernel)) is not None:
            names.append(shape.name)
        for name in names:
            value = getattr(kernel, name)
            for axis, entry in enumerate(entries(value)):
                values[Parameter(k, name, axis if isinstance(value, tuple) else None)] = entry
    return values
