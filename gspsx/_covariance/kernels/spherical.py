"""The spherical correlation, which is zero beyond its range."""

from __future__ import annotations

import numpy as np

from gspsx._common.typing import Array
from gspsx._covariance.kernels.base import Kernel


class Spherical(Kernel):
    """The correlation 1 - 1.5 h + 0.5 h^3 up to h = 1, then zero, in up to 3 dimensions. See :class:`Kernel`."""

    max_dimensions = 3

    def correlation(self, h: Array) -> Array:
        h = np.minimum(h, 1.0)
        return 1 - h * (1.5 - 0.5 * h * h)

    def _slope(self, h: Array) -> Array:
        h = np.minimum(h, 1.0)
        return -1.5 * h * (1 - h * h)
