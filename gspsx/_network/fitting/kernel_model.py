"""A kernel model of a window's covariance, with which a short record's own covariance is blended.

It is a linear model of coregionalization: a sum of fixed correlations between the sites, each times a matrix over lags
and responses. The ranges are a ladder above the sites' spacing, so no search over them is needed.
"""

from __future__ import annotations

import numpy as np

from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array

_ROUGH_RANGES = (2, 8, 32)  # of exponential structures, in distances between nearest neighbours
_SMOOTH_RANGES = (1.5, 6)  # of Matern 3/2 structures
_LEAST_NUGGET = 1e-4  # of the variance: keeps the model definite where sites coincide or the series are alike


class KernelModel:
    """The correlations between m series, and each response's variance in each of them."""

    def __init__(self, site: Array, response: Array, distances: Array | None) -> None:
        """``distances`` is between the series, in units of the spacing. Without it no site is nearer than another."""
        correlations = [site[:, None] == site, np.ones((len(site), len(site)))]
        if distances is not None:
            correlations += [np.exp(-distances / reach) for reach in _ROUGH_RANGES]
            correlations += [(1 + distances / reach) * np.exp(-distances / reach) for reach in _SMOOTH_RANGES]
        self._correlations = np.array(correlations, dtype=float)
        _, self._response = np.unique(response, return_inverse=True)
        self._members = np.eye(self._response.max() + 1)[self._response]  # (m, p)

    def fit(self, S: Array, start: Array | None, iterations: int) -> tuple[Array, Array]:
        """Return the model of a window's covariance S, and its variances (structures, p) for the next ``start``."""
        structures, series, _ = self._correlations.shape
        variances = np.full((structures, self._members.shape[1]), 1 / structures) if start is None else start.copy()
        inverse = np.zeros((series, series))
        for a, members in enumerate(self._members.T):
            own = np.ix_(*[np.flatnonzero(members)] * 2)
            correlations = np.stack([correlation[own] for correlation in self._correlations])
            variances[:, a], inverse[own] = _variances(
                correlations, S[-series:, -series:][own], variances[:, a], iterations
            )

        steps = len(S) // series
        by_lag = S.reshape(steps, series, steps, series).swapaxes(1, 2)
        model = np.zeros_like(by_lag)
        for correlation, variance in zip(self._correlations, variances, strict=True):
            # The covariance between the structure's kriged parts gives its correlation over lags and responses.
            products = self._members.T @ (by_lag * (inverse @ correlation @ inverse)) @ self._members
            scale = np.sqrt(variance / np.einsum("kkaa->ka", products))
            gamma = products * scale[:, None, :, None] * scale[None, :, None, :]
            model += gamma[:, :, self._response[:, None], self._response] * correlation
        C = model.swapaxes(1, 2).reshape(S.shape)
        return C + _LEAST_NUGGET * np.diag(C.diagonal()), variances


def _variances(correlations: Array, S: Array, variances: Array, iterations: int) -> tuple[Array, Array]:
    """Raise one response's likelihood by multiplicative steps. Return the variances and the inverse of their model."""
    flat = correlations.reshape(len(correlations), -1)
    for _ in range(iterations):
        inverse = Cholesky((variances @ flat).reshape(S.shape)).inverse()
        variances = variances * (flat @ (inverse @ S @ inverse).ravel()) / (flat @ inverse.ravel())
        variances = np.maximum(variances, _LEAST_NUGGET * S.diagonal().mean())
    return variances, inverse
