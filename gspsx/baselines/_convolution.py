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


class Block:
    """The covariance that one latent function gives two sides."""

    def __init__(self, parameters: Parameters, q: int, first: Side, second: Side) -> None:
        self.q, self.sides, self.b = q, (first, second), np.exp(parameters.latent[q])
        self.a = [0 * self.b if d is None else np.exp(parameters.smoothing[d]) for _, d in self.sides]
        self.s = [1.0 if d is None else parameters.amplitude[d, q] for _, d in self.sides]
        self.v = self.a[0] + self.a[1] + self.b
        self.own = [2 * a + self.b for a in self.a]
        scale = np.sqrt(2 * self.v)
        self.unit = cdist(first.points / scale, second.points / scale, "sqeuclidean")
        # Far below rounding, and clear of the subnormal numbers that slow every product down.
        np.minimum(self.unit, 100.0, out=self.unit)
        np.subtract(np.log(self.own[0] * self.own[1] / self.v**2).sum() / 4, self.unit, out=self.unit)
        np.exp(self.unit, out=self.unit)

    @property
    def value(self) -> Array:
        """The covariance."""
        return self.s[0] * self.s[1] * self.unit

    def add_gradient(self, weights: Array, gradient: Parameters) -> None:
        """Add the gradient of <weights, value>."""
        (x, _), (y, _), product = *self.sides, self.s[0] * self.s[1]
        weighted = weights * self.unit
        rows, columns, pulled = weighted.sum(axis=1), weighted.sum(axis=0), (weighted @ y, weighted.T @ x)
        total = rows.sum()
        squares = rows @ x**2 + columns @ y**2 - 2 * (x * pulled[0]).sum(axis=0)
        in_v = product * (squares / self.v - total) / (2 * self.v)
        gradient.latent[self.q] += self.b * (in_v + product * total * (1 / self.own[0] + 1 / self.own[1]) / 4)
        for i, (points, response) in enumerate(self.sides):
            if response is None:
                gradient.inducing += product * (pulled[i] - (rows, columns)[i][:, None] * points) / self.v
            else:
                gradient.amplitude[response, self.q] += self.s[1 - i] * total
                gradient.smoothing[response] += self.a[i] * (in_v + product * total / (2 * self.own[i]))


def blocks(parameters: Parameters, first: Side, second: Side) -> list[Block]:
    """Return each latent function's part of the covariance of two responses."""
    return [Block(parameters, q, first, second) for q in range(len(parameters.latent))]


def between(parameters: Parameters, first: Side, second: Side) -> Array:
    """Return the covariance of two responses, without noise."""
    return np.sum([block.value for block in blocks(parameters, first, second)], axis=0)
