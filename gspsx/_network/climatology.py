"""Each series' mean, cycles and spread, which turn its values into standard anomalies."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gspsx._common.typing import Array

_SWEEPS = 12
_DAMPING = 0.7  # neighbours that all move at once by a whole step would swap their errors for ever
# A cycle is drawn towards the response's common one as if by so many values, so that a few weeks cannot set a year's.
_CYCLE_PRIOR = 15.0
_SPREAD_PRIOR = 8.0  # values with the neighbours' spread that join each series' own
_OWN_CLIMATE = 1e-3  # the weight of "no anomaly" beside the neighbours', of whom the nearest weighs about 1


@dataclass(frozen=True, eq=False)
class Climatology:
    """A series' value is basis @ coefficients + spread * anomaly. The basis has a constant, then any harmonics."""

    coefficients: Array  # (terms, m)
    spread: Array  # (m,)

    def anomalies(self, values: Array, basis: Array) -> Array:
        """Return the anomalies of values (T, m)."""
        return (values - basis @ self.coefficients) / self.spread

    def values(self, anomalies: Array, basis: Array) -> Array:
        """Invert :meth:`anomalies`."""
        return basis @ self.coefficients + self.spread * anomalies

    def recentred(self, completed: Array, basis: Array) -> Climatology:
        """Return the climatology that takes in what is left of it in the anomalies of a record with no gaps."""
        shift = np.linalg.solve(basis.T @ basis + _prior(basis), basis.T @ completed)
        return Climatology(self.coefficients + shift * self.spread, self.spread)


def first_guess(values: Array, basis: Array, response: Array, closeness: Array) -> tuple[Climatology, Array]:
    """Return a climatology, and anomalies with the neighbours' in the gaps.

    A series with gaps has seen only some of the weather. So it is judged against what its neighbours saw at the same
    steps. ``closeness`` (m, m) weighs them.
    """
    coefficients, spread = np.empty((basis.shape[1], values.shape[1])), np.empty(values.shape[1])
    anomalies = np.empty_like(values)
    for a in np.unique(response):
        own = np.flatnonzero(response == a)
        weights = closeness[np.ix_(own, own)] * (1 - np.eye(len(own)))
        coefficients[:, own], spread[own], anomalies[:, own] = _one_response(values[:, own], basis, weights)
    return Climatology(coefficients, spread), anomalies


def _one_response(values: Array, basis: Array, weights: Array) -> tuple[Array, Array, Array]:
    known = ~np.isnan(values)
    prior = _prior(basis)
    gram = np.tensordot(known.T.astype(float), basis[:, :, None] * basis[:, None, :], axes=1)  # (m, terms, terms)
    common = np.linalg.solve(gram.sum(axis=0) + prior, basis.T @ np.nansum(values, axis=1))

    def regress(targets: Array) -> Array:
        products = np.where(known, targets, 0.0).T @ basis + prior @ common
        return np.linalg.solve(gram + prior, products[..., None])[..., 0].T

    total_weight = known @ weights + _OWN_CLIMATE

    def of_neighbours(array: Array) -> Array:
        return np.where(known, array, 0.0) @ weights / total_weight

    coefficients = regress(values)
    for _ in range(_SWEEPS):
        weather = of_neighbours(values - basis @ coefficients)
        weather -= basis @ np.linalg.lstsq(basis, weather, rcond=None)[0]  # over the whole record it is no climate
        coefficients += _DAMPING * (regress(values - weather) - coefficients)

    residuals = values - basis @ coefficients
    pooled = np.nanmean(residuals**2)
    if not pooled > 0:
        pooled = np.nanvar(values) or 1.0
    storminess = of_neighbours(residuals**2 / pooled - 1) + 1
    storminess /= storminess.mean(axis=0)
    squares = np.nansum(residuals**2, axis=0) + _SPREAD_PRIOR * pooled
    spread = np.sqrt(squares / (np.sum(storminess * known, axis=0) + _SPREAD_PRIOR))
    return coefficients, spread, np.where(known, residuals / spread, of_neighbours(residuals / spread))


def _prior(basis: Array) -> Array:
    """Return the precision of the coefficients beforehand: none for the constant. A harmonic's mean square is 1/2."""
    return np.diag([0.0] + [_CYCLE_PRIOR / 2] * (basis.shape[1] - 1))
