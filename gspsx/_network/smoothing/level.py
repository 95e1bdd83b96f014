"""A slow level of each series' own, beside the autoregression: a sensor's bias, or a hedge that grows.

A few lags forget it within days, yet it tells across a gap of weeks. It is an autoregression of order one with a long
memory. Its mean given the record solves (Q + D) level = Q values, where Q is the known values' precision under the
network, and D the level's own. A few steps of conjugate gradients find it, and each takes one pass of the smoother.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from gspsx._common.typing import Array
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.readings import Readings


class Level(NamedTuple):
    """How slow and how large the level is."""

    steps: float = 100.0  # in which its correlation falls by a factor of e
    size: float = 0.06  # its variance, over the noise of one value as a measure of it
    iterations: int = 2

    def change(self, readings: Readings, process: Autoregression, weights: Array) -> Array:
        """Return what the level adds to the mean of each gap, (T, m)."""
        # A level that is the same in all of a window adds this to the squares of the innovation.
        strength = np.square(sum(np.hsplit(process.whitener, process.lags + 1))).sum(axis=0)
        prior = self._prior(strength, len(weights))
        rough = prior.copy()  # takes each known value as a measure of its own series' level
        rough[1] += strength[:, None] * (~np.isnan(readings.values) * weights[:, None]).T
        root = linalg.cholesky_banded(rough.reshape(2, -1), check_finite=False)

        residual = readings.smoother(process, weights).mean_and_slope()[1]
        change, direction, last = np.zeros_like(residual), np.zeros_like(residual), np.inf
        for _ in range(self.iterations):
            guess = linalg.cho_solve_banded((root, False), residual.T.ravel(), check_finite=False)
            guess = guess.reshape(residual.T.shape).T
            size = np.vdot(guess, residual)
            if not size > 0:
                break
            direction, last = guess + size / last * direction, size
            followed, product = readings.seeing(direction).smoother(process, weights).mean_and_slope()
            product += _times(prior, direction)
            step = size / np.vdot(direction, product)
            change += step * (direction - followed)  # the autoregression's own fill follows some of the level
            residual = residual - step * product
        return change

    def _prior(self, strength: Array, steps: int) -> Array:
        """Return D, whose entries (2, m, T) are those above the diagonal and those on it."""
        kept = np.exp(-1 / self.steps)
        bands = np.array([np.full(steps, -kept), np.full(steps, 1 + kept**2)])
        bands[0, 0], bands[1, [0, -1]] = 0.0, 1.0
        return bands[:, None] * strength[:, None] / (self.size * (1 - kept**2))


def _times(bands: Array, level: Array) -> Array:
    """Return D times a level (T, m)."""
    above, diagonal = bands[0].T[1:], bands[1].T
    product = diagonal * level
    product[1:] += above * level[:-1]
    product[:-1] += above * level[1:]
    return product
