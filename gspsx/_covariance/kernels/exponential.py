"""The correlations exp(-h^power)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._covariance.kernels.base import Kernel, Shape, Values


class Exponential(Kernel):
    """The correlation exp(-h). See :class:`Kernel` for the parameters.

    Examples
    --------
    >>> Exponential(range=400).correlation(np.array([0.0, 1.0])).round(3)
    array([1.   , 0.368])
    """

    def correlation(self, h: Array) -> Array:
        return np.exp(np.negative(h))

    def _slope(self, h: Array) -> Array:
        return -h * np.exp(-h)


class SquaredExponential(Kernel):
    """The correlation exp(-h^2), the paper's "anisotropic exponential". See :class:`Kernel`."""

    def correlation(self, h: Array) -> Array:
        return np.exp(-np.square(h))

    def _slope(self, h: Array) -> Array:
        square = h * h
        return -2 * square * np.exp(-square)


class PoweredExponential(Kernel):
    """The correlation exp(-h^power). See :class:`Kernel` for the other parameters.

    Parameters
    ----------
    power : float, optional
        In (0, 2]. Estimated if not given.
    """

    _shape = Shape("power", 1.0, 0.1, 2.0)
    power: Any

    def __init__(
        self,
        range: Values = None,
        *,
        power: float | None = None,
        anisotropy: str | None = None,
        angle: Values = None,
    ) -> None:
        super().__init__(range, anisotropy=anisotropy, angle=angle)
        self._set_shape(power, 2, "a larger one is not positive definite")

    def correlation(self, h: Array) -> Array:
        return np.exp(-np.power(h, self._known_shape()))

    def _slope(self, h: Array) -> Array:
        raised = h**self.power
        return -self.power * raised * np.exp(-raised)

    def _shape_slope(self, h: Array) -> Array:
        raised = h**self.power
        return -special.xlogy(raised, raised) * np.exp(-raised)
