"""Held-out predictions of the data, with the covariance held and the trend estimated anew."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gspsx._base import tasks
from gspsx._base.typing import Array
from gspsx._numerics.algebra.choice import Method
from gspsx._numerics.covariance import Covariance
from gspsx._numerics.kriging.posterior import Posterior, Prediction, Targets
from gspsx._numerics.observations import Observations


def leave_one_out(posterior: Posterior, whole_site: bool) -> Prediction:
    """Predict each site, or each response of a site, from the rest, in closed form.

    With P the precision less the trend's part, the errors of the values I are inv(P_II) (P y)_I, and their
    covariance is inv(P_II).
    """
    data, trend, p = posterior.data, posterior.trend, posterior.data.responses
    mean, variance = (np.full((len(data.values), data.masks[0].size), np.nan) for _ in range(2))

    def work(group: int) -> None:
        slots, members = np.flatnonzero(data.masks[group]), data.members[group]
        precision = posterior.factor.precision(group)
        projected = precision.values - trend.coefficients[members] @ precision.columns
        columns = precision.columns.T @ trend.root[group]
        values = data.values[members].reshape(len(members), -1)
        for sets in _sets(slots, data.site[slots // p] * p + (0 if whole_site else slots % p)):
            first, second = np.broadcast_arrays(sets[:, :, None], sets[:, None, :])
            block = precision.entries(first, second)
            scale = np.sqrt(np.einsum("kii->ki", block))
            block = block - columns[sets] @ columns[sets].swapaxes(1, 2)
            eigenvalues, vectors = np.linalg.eigh(block / scale[:, :, None] / scale[:, None, :])
            # A null direction is a trend coefficient that only the held-out values determine.
            null = eigenvalues < 1e-11
            known = np.where((np.square(vectors) * null[:, None]).sum(axis=2) < 1e-8, 1.0, np.nan)
            root = vectors * np.sqrt(~null / np.where(null, 1.0, eigenvalues))[:, None] / scale[:, :, None]
            errors = np.einsum("kij,nkj->nki", root @ root.swapaxes(1, 2), projected[:, sets])
            mean[members[:, None, None], sets] = (values[:, sets] - errors) * known
            variance[members[:, None, None], sets] = np.square(root).sum(axis=2) * known

    tasks.run(work, np.flatnonzero(data.masks.any(axis=(1, 2))).tolist(), label="Cross-validating")
    return Prediction(mean.reshape(data.values.shape), variance.reshape(data.values.shape))


def _sets(slots: Array, keys: Array) -> list[Array]:
    """Return the slots that share a key, as one array (sets, size) for each size."""
    order = np.argsort(keys, kind="stable")
    _, starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
    return [slots[order][starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]


def leave_folds_out(posterior: Posterior, positions: Array, folds: list[Array], whole_site: bool) -> Prediction:
    """Predict each fold of sites, or each response of it, from the rest."""
    data, p = posterior.data, posterior.data.responses
    mean, variance = np.full(data.values.shape, np.nan), np.full(data.values.shape, np.nan)
    method = posterior.method.settled(data, len(posterior.covariance.kernels))

    def work(job: tuple[Array, slice]) -> None:
        rows, held = predict_sites(data, posterior.covariance, method, positions, *job)
        mean[:, rows, job[1]], variance[:, rows, job[1]] = (part[..., job[1]] for part in held)

    parts = [slice(None)] if whole_site else [slice(a, a + 1) for a in range(p)]
    tasks.run(work, [(fold, part) for fold in folds for part in parts], label="Cross-validating")
    return Prediction(*(np.where(data.observed, array, np.nan) for array in (mean, variance)))


def predict_sites(
    data: Observations,
    covariance: Covariance,
    method: Method,
    positions: Array,
    sites: Array,
    responses: slice = slice(None),
) -> tuple[Array, Prediction]:
    """Return the rows of some sites, and their prediction without those sites' values of the responses."""
    rows, values = np.flatnonzero(np.isin(data.site, sites)), data.values.copy()
    values[:, rows, responses] = np.nan
    rest = Posterior(replace(data, values=values), covariance, method)
    return rows, rest.predict(Targets(positions[rows], data.design[:, rows], rows))
