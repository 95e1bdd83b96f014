"""Gamma and Psi for a given kernel, regularised so that many responses do not overfit.

In the eigenvectors of the correlation, the rows are independent with the covariance eigenvalue Gamma + Psi. So a step
needs only their sums of squares in some bands of eigenvalues, and costs p^3 whatever the number of sites.

Each matrix is drawn towards a target that has few parameters: the responses' overall correlations, with the variances
that each response would get if it were fitted alone. So with few sites the maps are those of separate fits, and never
much worse. Psi also has a sparse inverse: Stage I solves its EM step, with a penalty on the partial correlations.
Gamma's step is the minorization of the MM algorithm for variance components.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gspsx._algebra.exact.components import Mixing
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._likelihood.regularised.patches import Rotated, mixing_of
from gspsx._logdet.backends.pieces import solve_program
from gspsx._logdet.program import Program, inverse
from gspsx._logdet.record import Progress

_BANDS = 32
_LEAST_EIGENVALUE = 1e-13  # of the largest, below which an eigenvalue is rounding
_PENALTY = 0.5  # times sqrt(log p / n), the size of the largest partial correlation that chance gives a response
_PSEUDO_ROWS = 0.5  # for each response: the weight of a target, in rows that would show that matrix alone
_SEPARATE_STEPS = 200  # for the variances of each response alone, which cost next to nothing
_LEAST_SILL = 1e-12  # of a component's variance, so that the prior never divides by zero
_STAGE_ONE_TOL, _STAGE_ONE_SWEEPS = 1e-5, 200  # the next step mends what one solve leaves


class Periodogram(NamedTuple):
    """For each band: its mean eigenvalue, its number of rows, and the sum of their outer products."""

    eigenvalues: Array
    counts: Array
    squares: Array

    @classmethod
    def of(cls, patches: Sequence[Rotated]) -> Periodogram:
        """Pool the patches' rows in bands of equal width on a log scale."""
        every = np.concatenate([patch.spectrum.values for patch in patches])
        edges = np.geomspace(max(every.min(), _LEAST_EIGENVALUE * every.max()), every.max(), _BANDS + 1)[1:-1]
        p = patches[0].tables.shape[2]
        totals, counts, squares = np.zeros(_BANDS), np.zeros(_BANDS), np.zeros((_BANDS, p, p))
        for patch in patches:
            bands = np.searchsorted(edges, patch.spectrum.values)
            totals += patch.realizations * np.bincount(bands, patch.spectrum.values, _BANDS)
            counts += patch.realizations * np.bincount(bands, minlength=_BANDS)
            for band in np.unique(bands):
                rows = patch.tables[bands == band].reshape(-1, p)
                squares[band] += rows.T @ rows
        return cls(totals[counts > 0] / counts[counts > 0], counts[counts > 0], squares[counts > 0])


def fit_separately(periodogram: Periodogram, start: Covariance, nugget: bool) -> Covariance:
    """Return the covariance in which each response has the variances that it would get alone, and no others count."""
    eigenvalues, counts, squares = periodogram
    own_squares = np.einsum("baa->ba", squares)
    sills, noises, floor = start.gammas[0].diagonal(), start.nugget.diagonal(), start.floor.diagonal()
    for _ in range(_SEPARATE_STEPS):
        precisions = 1 / (eigenvalues[:, None] * sills + noises + floor)
        solved = own_squares * precisions**2
        sills = np.maximum(sills * np.sqrt(eigenvalues @ solved / ((counts * eigenvalues) @ precisions)), floor)
        if nugget:
            noises = np.maximum(noises * np.sqrt(solved.sum(axis=0) / (counts @ precisions)), floor)
    return replace(start, gammas=np.diag(sills)[None], nugget=np.diag(noises))


def targets(separate: Covariance, overall: Array, rows: float) -> Covariance:
    """Return what the matrices are drawn towards. ``overall`` is the responses' covariance over so many rows."""
    share, roots = rows / (rows + len(overall)), np.sqrt(overall.diagonal())  # against p rows without correlation
    correlations = share * overall / np.outer(roots, roots) + (1 - share) * np.eye(len(overall))
    gamma, psi = (np.sqrt(own) @ correlations @ np.sqrt(own) for own in (separate.gammas[0], separate.nugget))
    return replace(separate, gammas=gamma[None], nugget=psi)


def fit_matrices(
    periodogram: Periodogram, start: Covariance, target: Covariance, nugget: bool, tolerance: float, most_steps: int
) -> Covariance:
    """Step until the log likelihood moves by less than ``tolerance``."""
    eigenvalues, counts, squares = periodogram
    covariance, last = start, math.inf
    for _ in range(most_steps):
        tasks.checkpoint()
        mixing = mixing_of(covariance)
        basis, sills, noises = mixing
        variances = eigenvalues[:, None] * sills + noises  # (bands, p)
        # The sums of the outer products of inv(C) y, in the independent components.
        solved = basis @ squares @ basis.T / variances[:, :, None] / variances[:, None, :]
        deviance = counts @ np.log(variances).sum(axis=1) + np.einsum("bjj,bj->", solved, variances)
        deviance -= 2 * counts.sum() * np.linalg.slogdet(basis)[1]
        if abs(deviance - last) < 2 * tolerance:
            break
        last, loadings = deviance, np.linalg.inv(basis)
        gamma = loadings @ _next_gamma(periodogram, mixing, solved, variances, target.gammas[0]) @ loadings.T
        covariance = replace(covariance, gammas=(gamma + gamma.T)[None] / 2)
        if nugget:
            covariance = replace(covariance, nugget=_next_psi(counts, mixing, solved, variances, target.nugget))
    return covariance


def _next_gamma(periodogram: Periodogram, mixing: Mixing, solved: Array, variances: Array, target: Array) -> Array:
    """Return the solution G of G M G = N, in the components. M is diagonal there."""
    eigenvalues, counts, _ = periodogram
    sills, rows = np.maximum(mixing.sills, _LEAST_SILL), _PSEUDO_ROWS * len(target)
    M = (counts * eigenvalues) @ (1 / variances) + rows / sills
    N = np.tensordot(eigenvalues, solved, 1) * np.outer(sills, sills) + rows * mixing.basis @ target @ mixing.basis.T
    scale = np.outer(np.sqrt(M), np.sqrt(M))
    values, vectors = np.linalg.eigh(N * scale)
    return (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T / scale


def _next_psi(counts: Array, mixing: Mixing, solved: Array, variances: Array, target: Array) -> Array:
    """Return the inverse of Stage I's solution on the nuggets' expected covariance."""
    n, noises, p, loadings = counts.sum(), mixing.noises, len(target), np.linalg.inv(mixing.basis)
    # Where the structure hides the nugget, a row says little of it, and EM would crawl. So the step counts only the
    # rows' worth of evidence that the noisiest component has. The fixed point is the same.
    evidence = counts @ (noises / variances)
    squares = np.diag(noises * (evidence.max() - evidence)) + solved.sum(axis=0) * np.outer(noises, noises)
    rows = evidence.max() + _PSEUDO_ROWS * p
    S = (loadings @ squares @ loadings.T + _PSEUDO_ROWS * p * target) / rows

    # The weights are in units of each nugget's variance given the others, so that near copies stay near copies.
    units = (np.square(mixing.basis).T @ (1 / noises)) ** -0.5
    W = _PENALTY * math.sqrt(n * math.log(p)) / rows * np.outer(units, units) * (1 - np.eye(p))
    solution = solve_program(Program((S + S.T) / 2, W), "auto", Progress(_STAGE_ONE_TOL, _STAGE_ONE_SWEEPS))
    return inverse(solution.precision())
