"""The Matern correlations, from rough to smooth."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._covariance.kernels.base import Kernel, Shape, Values

_VANISHED = 2000.0  # an h at which every correlation here is zero to double precision


class Matern(Kernel):
    """The correlation 2^(1-nu) h^nu K_nu(h) / gamma(nu), as in gstat. See :class:`Kernel`.

    Parameters
    ----------
    nu : float, optional
        The smoothness, in (0, 50]. Estimated if not given. 0.5, 1.5 and 2.5 have faster closed forms.

    Examples
    --------
    >>> Matern(nu=1.5).correlation(np.array([0.0, 1.0])).round(3)
    array([1.   , 0.736])
    """

    _shape = Shape("nu", 1.0, 0.1, 10.0)
    nu: Any

    def __init__(
        self,
        range: Values = None,
        *,
        nu: float | None = None,
        anisotropy: str | None = None,
        angle: Values = None,
    ) -> None:
        super().__init__(range, anisotropy=anisotropy, angle=angle)
        self._set_shape(nu, 50, "SquaredExponential is the limit of a large one")

    def correlation(self, h: Array) -> Array:
        h = np.asarray(h, dtype=float)
        if self._costly:
            return self._bessel(h, self._known_shape(), self.nu, at_zero=1.0)
        if self.nu == 0.5:
            return np.exp(-h)
        polynomial = 1 + h if self.nu == 1.5 else 1 + h * (1 + h / 3)
        return polynomial * np.exp(-h)

    def _slope(self, h: Array) -> Array:
        if self._costly:
            return -self._bessel(h, self.nu + 1, self.nu - 1, at_zero=0.0)
        if self.nu == 0.5:
            return -h * np.exp(-h)
        polynomial = h * h if self.nu == 1.5 else h * h * (1 + h) / 3
        return -polynomial * np.exp(-h)

    @property
    def _costly(self) -> bool:
        return self.nu not in (0.5, 1.5, 2.5)

    def _bessel(self, h: Array, power: float, order: float, at_zero: float) -> Array:
        """Return 2^(1-nu) h^power K_order(h) / gamma(nu). K overflows only where the limit at 0 is exact."""
        h = np.minimum(h, _VANISHED)
        with np.errstate(all="ignore"):
            constant = (1 - self.nu) * math.log(2) - math.lgamma(self.nu)
            value = np.exp(constant + power * np.log(h) - h + np.log(special.kve(order, h)))
        return np.where(np.isfinite(value), value, at_zero)
