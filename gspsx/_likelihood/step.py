"""One scoring step: a quadratic model of the likelihood, minimised with every matrix kept semidefinite.

Estimates often lie on the edge of the cone (a nugget of rank one, a structure that a response lacks). There a
Cholesky parametrisation loses its curvature and stalls, while a small cone program stays exact.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from gspsx._algebra.interface import Score
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance, symmetric_basis
from gspsx._covariance.parameters import Parameterisation

_RIDGE = 1e-7  # on the scaled information: leaves alone what the data say nothing about
_MEMORY, _NEAR = 5, 100.0  # steps remembered, and the squared standard errors within which they are straight
_ZERO = 1e-6  # an eigenvalue of fewer standard errors is the cone solver's slack


def in_free_parameters(score: Score, covariance: Covariance, parameterisation: Parameterisation, nugget: bool) -> Score:
    """Turn an algebra's derivatives into those in the chart's parameters, the gammas and any nugget.

    The algebra differentiates in the noise, which is the nugget and a floor that moves with every variance.
    """
    on_diagonal = np.equal(*np.tril_indices(covariance.responses))
    block, blocks = len(on_diagonal), len(covariance.gammas) + 1
    matrices = np.eye(blocks * block)
    matrices[-block:] += FLOOR * np.tile(np.diag(on_diagonal), blocks)
    chain = block_diag(parameterisation.chain, matrices if nugget else matrices[:, :-block])
    return Score(chain.T @ score.gradient, chain.T @ score.information @ chain)


class Secants:
    """Corrects the information by the change of the gradient over the last few steps, as BFGS does.

    Where the model does not fit the data, the information can be far from the likelihood's true curvature.
    """

    def __init__(self, parameterisation: Parameterisation) -> None:
        self.parameterisation = parameterisation
        self.visited: list[tuple[Array, Array]] = []

    def correct(self, covariance: Covariance, score: Score) -> Score:
        """Note a point, and return its score with the corrected information."""
        gradient, information = score
        lower, free = np.tril_indices(covariance.responses), len(self.parameterisation.parameters)
        entries = [matrix[lower] for matrix in (*covariance.gammas, covariance.nugget)]
        point = np.concatenate([self.parameterisation.read(covariance.kernels), *entries])[: len(gradient)]
        self.visited = [*self.visited[-_MEMORY:], (point, gradient)]
        # The gradient is that of the profile, which is flat along the overall scale.
        scale = np.where(np.arange(len(point)) < free, 0.0, point)
        pull = information @ scale
        if not scale @ pull > 0:  # every matrix has vanished, as a persistent field's may
            return score
        along = np.outer(pull, pull) / (scale @ pull)
        profile = information - along
        for (before, slope_before), (after, slope_after) in itertools.pairwise(self.visited):
            s, y = after - before, slope_after - slope_before
            y = y - pull * (scale @ y) / (scale @ pull)
            expected = profile @ s
            curvature = s @ expected
            if 0 < curvature < _NEAR and s @ y > 0.2 * curvature:
                profile = profile - np.outer(expected, expected) / curvature + np.outer(y, y) / (s @ y)
        return Score(gradient, profile + along)


@dataclass(frozen=True)
class Step:
    """A move from a covariance, and the fall in minus the log likelihood that the model predicts."""

    start: Covariance
    parameterisation: Parameterisation
    vector: Array  # the kernels' parameters, and their change
    change: Array
    growth: Array  # of the logarithm of each matrix's size
    roots: list[Array]  # each matrix is root (middle + length * shift) root'
    middles: list[Array]
    shifts: list[Array]
    slope: float
    predicted: float

    def take(self, length: float) -> Covariance:
        """Return the covariance a share of the way along."""
        matrices = []
        for root, middle, shift, growth in zip(self.roots, self.middles, self.shifts, self.growth, strict=True):
            values, vectors = np.linalg.eigh(middle + length * shift)
            half = (
                root @ vectors * np.sqrt(np.where(values > _ZERO * min(values[-1], 1), values, 0) * (values > _ZERO**2))
            )
            matrices.append(np.exp(np.clip(length * growth, -30, 30)) * half @ half.T)
        count = len(self.start.gammas)
        vector = np.clip(self.vector + length * self.change, self.parameterisation.lower, self.parameterisation.upper)
        return replace(
            self.start,
            kernels=self.parameterisation.write(vector),
            gammas=np.array(matrices[:count]),
            nugget=matrices[count] if len(matrices) > count else self.start.nugget,
        )


def propose(
    covariance: Covariance, parameterisation: Parameterisation, score: Score, radius: Array, keep: float
) -> Step:
    """Return the best step that moves no kernel parameter beyond its radius and keeps a share of each matrix."""
    gradient, information = score
    p, free = covariance.responses, len(parameterisation.parameters)
    lower = np.tril_indices(p)
    block = len(lower[0])
    matrices = [*covariance.gammas, covariance.nugget][: (len(gradient) - free) // block]
    spans = [slice(free + b * block, free + (b + 1) * block) for b in range(len(matrices))]
    basis = symmetric_basis(p)
    basis /= np.linalg.norm(basis, axis=(1, 2), keepdims=True)

    # Each matrix is measured in standard errors along its own eigenvectors.
    roots, middles, maps = [], [], []
    for matrix, span in zip(matrices, spans, strict=True):
        values, vectors = np.linalg.eigh(matrix)
        outer = vectors[lower[0]] * vectors[lower[1]]
        curvature = np.einsum("ui,uv,vi->i", outer, information[span, span], outer)
        error = 1 / np.sqrt(np.maximum(curvature, 0) + 1 / (3 * max(covariance.variances.max(), _ZERO)) ** 2)
        root = vectors * np.sqrt(error)
        roots.append(root)
        middles.append(np.diag(np.maximum(values, 0) / error))
        maps.append((root @ basis @ root.T)[:, lower[0], lower[1]].T)
    jacobian = block_diag(np.eye(free), *maps)

    # A longer range wants a larger sill, in a straight line in logarithms. The sill follows that ridge.
    follows = np.zeros((len(matrices), free))
    for j, parameter in enumerate(parameterisation.parameters):
        span, entries = spans[parameter.structure], matrices[parameter.structure][lower]
        size = entries @ information[span, span] @ entries
        follows[parameter.structure, j] = -(information[j, span] @ entries) / (size + 0.01)
        jacobian[span, j] = entries * follows[parameter.structure, j]
    units = 1 / np.sqrt(np.abs(np.einsum("ij,ik,kj->j", jacobian[:, :free], information, jacobian[:, :free])) + 0.01)
    jacobian[:, :free] *= units

    hessian = jacobian.T @ information @ jacobian + _RIDGE * np.eye(len(gradient))
    linear = jacobian.T @ gradient
    vector = parameterisation.read(covariance.kernels)
    least, most = (
        np.maximum(parameterisation.lower - vector, -radius),
        np.minimum(parameterisation.upper - vector, radius),
    )
    z = _minimise(hessian, linear, least / units, most / units, [(1 - keep) * m for m in middles], basis)
    change = z[:free] * units
    shifts = [np.tensordot(z[span], basis, 1) for span in spans]
    slope = float(linear @ z)
    predicted = -slope - float(z @ hessian @ z) / 2
    return Step(
        covariance, parameterisation, vector, change, follows @ change, roots, middles, shifts, slope, predicted
    )


def _minimise(hessian: Array, linear: Array, least: Array, most: Array, room: list[Array], basis: Array) -> Array:
    """Minimise z' H z / 2 + linear' z, with the first entries in a box and each room + shift semidefinite."""
    free, size = len(least), len(linear)
    z = -np.linalg.solve(hessian, linear)
    shifts = np.tensordot(z[free:].reshape(len(room), -1), basis, 1)
    if (least <= z[:free]).all() and (z[:free] <= most).all() and np.linalg.eigvalsh(room + shifts).min() >= 0:
        return z
    constraints = sparse.vstack([sparse.eye(free, size), -sparse.eye(size)], format="csc")
    limits = np.concatenate([most, -least, *(np.tensordot(basis, matrix) for matrix in room)])
    cones = [clarabel.NonnegativeConeT(2 * free)] + [clarabel.PSDTriangleConeT(len(m)) for m in room]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    upper = sparse.csc_matrix(np.triu(hessian))
    z = np.array(clarabel.DefaultSolver(upper, linear, constraints, limits, cones, settings).solve().x)
    if not np.isfinite(z).all():
        raise np.linalg.LinAlgError("The scoring step has no solution.")
    return z
