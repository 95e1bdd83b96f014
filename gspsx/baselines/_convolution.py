"""Responses that are latent Gaussian processes, each blurred by a Gaussian smoothing kernel.

With smoothing variances a_d and latent variances b_q along each axis, the convolution is Gaussian with the
variance v = a_d + a_e + b_q. Amplitudes are scaled so that latent q gives response d the variance s_dq^2.
A latent function is itself a response without blur.
"""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from gspsx._common.typing import Array

# exp(-100) is far below rounding, and clear of the subnormal numbers that slow every product down.
_LARGEST_EXPONENT = 100.0


@dataclass
class Parameters:
    """The parameters, or a gradient of the same shape. Variances are held as logarithms."""

    amplitude: Array  # (p, Q)
    smoothing: Array  # (p, d)
    latent: Array  # (Q, d)
    noise: Array  # (p,)
    inducing: Array  # (K, d), shared by the latent functions

    def vector(self) -> Array:
        """Return all the entries in one vector."""
        return np.concatenate([getattr(self, field.name).ravel() for field in fields(self)])

    def like(self, vector: Array) -> Parameters:
        """Invert :meth:`vector`."""
        arrays = [getattr(self, field.name) for field in fields(self)]
        parts = np.split(vector, np.cumsum([array.size for array in arrays])[:-1])
        return Parameters(*(part.reshape(array.shape) for part, array in zip(parts, arrays, strict=True)))


class Side(NamedTuple):
    """Some points of one response, or with ``response=None`` the inducing points of a latent function."""

    points: Array
    response: int | None


class LatentTerm:
    """The covariance that one latent function gives two sides. a, b, s and v are as at the top of this module."""

    def __init__(self, parameters: Parameters, q: int, first: Side, second: Side) -> None:
        self.q = q
        self.sides = first, second
        self.b = np.exp(parameters.latent[q])
        self.a = [0 * self.b if d is None else np.exp(parameters.smoothing[d]) for _, d in self.sides]
        self.s = [1.0 if d is None else parameters.amplitude[d, q] for _, d in self.sides]
        self.v = self.a[0] + self.a[1] + self.b
        self.v_self = [2 * a + self.b for a in self.a]  # the v of each side with itself
        scale = np.sqrt(2 * self.v)
        # The covariance at unit amplitudes is built in place, from the squared distances.
        self.unit = cdist(first.points / scale, second.points / scale, "sqeuclidean")
        np.minimum(self.unit, _LARGEST_EXPONENT, out=self.unit)
        np.subtract(np.log(self.v_self[0] * self.v_self[1] / self.v**2).sum() / 4, self.unit, out=self.unit)
        np.exp(self.unit, out=self.unit)

    @property
    def value(self) -> Array:
        """The covariance."""
        return self.s[0] * self.s[1] * self.unit

    def add_gradient(self, weights: Array, gradient: Parameters) -> None:
        """Add the gradient of <weights, value>."""
        x, y = (side.points for side in self.sides)
        amplitudes = self.s[0] * self.s[1]
        weighted = weights * self.unit
        row_sums, column_sums = weighted.sum(axis=1), weighted.sum(axis=0)
        total = row_sums.sum()
        # For each point of a side: the sum of its weights, and the weighted sum of the other side's points.
        weight_sums = row_sums, column_sums
        point_sums = weighted @ y, weighted.T @ x
        squared_distances = row_sums @ x**2 + column_sums @ y**2 - 2 * (x * point_sums[0]).sum(axis=0)
        slope_in_v = amplitudes * (squared_distances / self.v - total) / (2 * self.v)
        gradient.latent[self.q] += self.b * (
            slope_in_v + amplitudes * total * (1 / self.v_self[0] + 1 / self.v_self[1]) / 4
        )
        for i, (points, response) in enumerate(self.sides):
            if response is None:
                gradient.inducing += amplitudes * (point_sums[i] - weight_sums[i][:, None] * points) / self.v
            else:
                gradient.amplitude[response, self.q] += self.s[1 - i] * total
                gradient.smoothing[response] += self.a[i] * (slope_in_v + amplitudes * total / (2 * self.v_self[i]))


def latent_terms(parameters: Parameters, first: Side, second: Side) -> list[LatentTerm]:
    """Return each latent function's term in the covariance of two responses."""
    return [LatentTerm(parameters, q, first, second) for q in range(len(parameters.latent))]


def between(parameters: Parameters, first: Side, second: Side) -> Array:
    """Return the covariance of two responses, without noise."""
    return np.sum([term.value for term in latent_terms(parameters, first, second)], axis=0)
