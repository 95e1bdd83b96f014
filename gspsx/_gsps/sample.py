"""The inputs of Stage I: the sample covariance and the distances that weigh its penalty."""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from gspsx._common.typing import Array
from gspsx._covariance.covariance import clip_spectrum

_LEAST_EIGENVALUE = 1e-4  # of Gamma-hat's correlations, so that whitening magnifies nothing more than 100-fold


def distance_weights(points: Array) -> Array:
    """Return the paper's G: distances, with the distance to the nearest site on the diagonal."""
    G = cdist(points, points)
    np.fill_diagonal(G, np.inf)
    np.fill_diagonal(G, G.min(axis=1))
    return G


def pairwise_covariance(samples: Array) -> tuple[Array, Array]:
    """Return the second moments of the columns, and which pairs were ever seen together.

    Each entry is the mean over the rows that hold both columns, or zero if none does. With gaps such a matrix
    can be indefinite: its negative eigenvalues are then set to zero and its diagonal is restored.
    """
    seen = ~np.isnan(samples)
    filled = np.where(seen, samples, 0.0)
    if seen.all():
        return filled.T @ filled / len(samples), np.ones((samples.shape[1],) * 2, dtype=bool)
    counts = seen.T.astype(float) @ seen
    return clip_spectrum(filled.T @ filled / np.maximum(counts, 1), 0.0), counts > 0


def definite(gamma: Array) -> Array:
    """Floor an estimate of Gamma so that it can be inverted."""
    return clip_spectrum(gamma, _LEAST_EIGENVALUE)


def whiten_records(values: Array, gamma: Array) -> Array:
    """Return each record (..., p) times the inverse root of Gamma's block on the responses that it has."""
    scale = np.sqrt(gamma.diagonal())
    correlation = gamma / np.outer(scale, scale)
    records = (values / scale).reshape(-1, len(gamma))
    patterns, pattern_of_record = np.unique(~np.isnan(records), axis=0, return_inverse=True)
    for number, present in enumerate(patterns):
        eigenvalues, vectors = np.linalg.eigh(correlation[np.ix_(present, present)])
        where = np.ix_(pattern_of_record == number, present)
        records[where] = records[where] @ (vectors / np.sqrt(eigenvalues)) @ vectors.T
    return records.reshape(values.shape)


def merge_sites(values: Array, first_rows: Array) -> Array:
    """Average the records of each site: a repeated site would make G_ii zero, and the program unbounded."""
    if len(first_rows) == values.shape[1]:
        return values
    counts = np.add.reduceat(~np.isnan(values), first_rows, axis=1, dtype=float)
    totals = np.add.reduceat(np.nan_to_num(values), first_rows, axis=1)
    return totals / np.where(counts > 0, counts, np.nan)
