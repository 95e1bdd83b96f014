"""One scoring step: a quadratic model of the likelihood, minimised with every matrix kept semidefinite.

Estimates often lie on the edge of the cone (a nugget of rank one, a structure that a response lacks). There a
Cholesky parameterisation loses its curvature and stalls, while a small cone program stays exact.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from gspsx._algebra.interface import Score
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, lower_triangle, symmetric_basis
from gspsx._covariance.parameters import Parameterisation

_DAMPING = 1e-7  # on the scaled information: leaves alone what the data say nothing about
_LEAST_CURVATURE = 0.01  # added before dividing by a curvature: it stands for a standard error of 10
_LARGEST_ERROR = 3  # times the largest variance: the standard error of an eigenvalue that the data leave open
_SLACK = 1e-6  # an eigenvalue of fewer standard errors is the cone solver's slack
_LEAST_VARIANCE = 1e-6  # stands in for the largest variance when every matrix has vanished
_MOST_GROWTH = 30  # of a matrix's logarithm in one step, so that its exponential stays finite

_REMEMBERED_STEPS = 5
_LONGEST_SECANT = 100.0  # squared standard errors: a longer step says little about the curvature here
_LEAST_SECANT_SHARE = 0.2  # of the expected curvature. Asking for this much keeps the information definite.


def in_free_parameters(score: Score, covariance: Covariance, parameterisation: Parameterisation, nugget: bool) -> Score:
    """Turn an algebra's derivatives into those in the kernels' free parameters, the gammas and any nugget.

    The algebra differentiates in the noise, which is the nugget and a floor that moves with every variance.
    """
    on_diagonal = np.equal(*lower_triangle(covariance.responses))
    triangle_size = len(on_diagonal)
    matrix_count = len(covariance.gammas) + 1  # the last is the noise in the rows, and the nugget in the columns
    matrix_chain = np.eye(matrix_count * triangle_size)
    matrix_chain[-triangle_size:] += covariance.floor_share * np.tile(np.diag(on_diagonal), matrix_count)
    if not nugget:
        matrix_chain = matrix_chain[:, :-triangle_size]
    chain = block_diag(parameterisation.chain, matrix_chain)
    return Score(chain.T @ score.gradient, chain.T @ score.information @ chain)


class _Visit(NamedTuple):
    """A point on the ascent, in the free parameters, and the gradient there."""

    point: Array
    gradient: Array


class Secants:
    """Corrects the information by the change of the gradient over the last few steps, as BFGS does.

    Where the model does not fit the data, the information can be far from the likelihood's true curvature.
    """

    def __init__(self, parameterisation: Parameterisation) -> None:
        self.parameterisation = parameterisation
        self.visits: list[_Visit] = []

    def correct(self, covariance: Covariance, score: Score) -> Score:
        """Note a point, and return its score with the corrected information."""
        gradient, information = score
        lower = lower_triangle(covariance.responses)
        triangles = [matrix[lower] for matrix in (*covariance.gammas, covariance.nugget)]
        point = np.concatenate([self.parameterisation.read(covariance.kernels), *triangles])
        point = point[: len(gradient)]  # drops a nugget that is not free
        self.visits = [*self.visits[-_REMEMBERED_STEPS:], _Visit(point, gradient)]

        # The gradient is that of the profile likelihood, which is flat in the direction that scales every matrix
        # alike. So the information in that direction is set aside, and only the rest is corrected.
        scaling = np.where(np.arange(len(point)) < len(self.parameterisation.parameters), 0.0, point)
        coupling = information @ scaling
        scale_curvature = scaling @ coupling
        if not scale_curvature > 0:  # every matrix has vanished, as a persistent field's may
            return score
        scale_information = np.outer(coupling, coupling) / scale_curvature
        profile = information - scale_information

        for before, after in itertools.pairwise(self.visits):
            gradient_change = after.gradient - before.gradient
            gradient_change = gradient_change - coupling * (scaling @ gradient_change) / scale_curvature
            profile = _bfgs_update(profile, after.point - before.point, gradient_change)
        return Score(gradient, profile + scale_information)


def _bfgs_update(hessian: Array, move: Array, change: Array) -> Array:
    """Return the Hessian corrected so that ``move`` gives this change of the gradient, if the pair is credible."""
    expected_change = hessian @ move
    expected_curvature = move @ expected_change
    curvature = move @ change
    if 0 < expected_curvature < _LONGEST_SECANT and curvature > _LEAST_SECANT_SHARE * expected_curvature:
        removed = np.outer(expected_change, expected_change) / expected_curvature
        return hessian - removed + np.outer(change, change) / curvature
    return hessian


class _ScaledMatrix(NamedTuple):
    """A gamma or the nugget as root middle root', where ``middle`` is its eigenvalues in standard errors."""

    root: Array
    middle: Array

    @classmethod
    def of(cls, matrix: Array, information: Array, largest_error: float) -> _ScaledMatrix:
        """Scale a matrix, given the information of its lower triangle."""
        rows, columns = lower_triangle(len(matrix))
        eigenvalues, vectors = np.linalg.eigh(matrix)
        triangles = vectors[rows] * vectors[columns]  # of v v', for each eigenvector v
        curvatures = np.einsum("ui,uv,vi->i", triangles, information, triangles)
        errors = 1 / np.sqrt(np.maximum(curvatures, 0) + 1 / largest_error**2)
        return cls(vectors * np.sqrt(errors), np.diag(np.maximum(eigenvalues, 0) / errors))

    def jacobian(self, basis: Array) -> Array:
        """Return the derivative of the matrix's lower triangle in the middle's coefficients on ``basis``."""
        rows, columns = lower_triangle(len(self.root))
        return (self.root @ basis @ self.root.T)[:, rows, columns].T

    def moved(self, shift: Array, growth: float) -> Array:
        """Return exp(growth) root (middle + shift) root', with negligible eigenvalues set to zero."""
        eigenvalues, vectors = np.linalg.eigh(self.middle + shift)
        negligible = max(_SLACK * min(eigenvalues[-1], 1), _SLACK**2)
        half = self.root @ vectors * np.sqrt(np.where(eigenvalues > negligible, eigenvalues, 0))
        return np.exp(np.clip(growth, -_MOST_GROWTH, _MOST_GROWTH)) * half @ half.T


@dataclass(frozen=True)
class Step:
    """A move from a covariance, and the gain in log likelihood that the quadratic model predicts."""

    start: Covariance
    parameterisation: Parameterisation
    vector: Array  # the kernels' free parameters at the start
    change: Array  # of those parameters
    matrices: list[_ScaledMatrix]  # the gammas at the start, then the nugget if it is free
    shifts: list[Array]  # of each matrix's middle
    growths: Array  # of the logarithm of each matrix's size
    slope: float  # of minus the log likelihood along the step, so it is negative
    predicted: float

    def take(self, length: float) -> Covariance:
        """Return the covariance a share of the way along."""
        moved = [
            matrix.moved(length * shift, length * growth)
            for matrix, shift, growth in zip(self.matrices, self.shifts, self.growths, strict=True)
        ]
        structures = len(self.start.gammas)
        vector = np.clip(self.vector + length * self.change, self.parameterisation.lower, self.parameterisation.upper)
        return replace(
            self.start,
            kernels=self.parameterisation.write(vector),
            gammas=np.array(moved[:structures]),
            nugget=moved[structures] if len(moved) > structures else self.start.nugget,
        )


def propose(
    covariance: Covariance, parameterisation: Parameterisation, score: Score, radius: Array, keep: float
) -> Step:
    """Return the best step that moves no kernel parameter beyond its radius and keeps a share of each matrix.

    The step is solved for in variables z of about one standard error each. The free parameters change by jacobian z.
    """
    gradient, information = score
    kernel_parameters = len(parameterisation.parameters)
    basis = symmetric_basis(covariance.responses)
    basis /= np.linalg.norm(basis, axis=(1, 2), keepdims=True)
    # After the kernels' parameters, each free matrix has a span for its lower triangle.
    spans = [slice(start, start + len(basis)) for start in range(kernel_parameters, len(gradient), len(basis))]
    matrices = [*covariance.gammas, covariance.nugget][: len(spans)]

    largest_error = _LARGEST_ERROR * max(covariance.variances.max(), _LEAST_VARIANCE)
    scaled = [
        _ScaledMatrix.of(matrix, information[span, span], largest_error)
        for matrix, span in zip(matrices, spans, strict=True)
    ]
    jacobian = block_diag(np.eye(kernel_parameters), *(matrix.jacobian(basis) for matrix in scaled))

    # A longer range wants a larger sill, along a ridge that is straight in logarithms. So each kernel parameter
    # takes its structure's gamma along, at the rate that the information says is best.
    lower = lower_triangle(covariance.responses)
    growth_rates = np.zeros((len(matrices), kernel_parameters))
    for j, parameter in enumerate(parameterisation.parameters):
        span = spans[parameter.structure]
        triangle = matrices[parameter.structure][lower]
        sill_curvature = triangle @ information[span, span] @ triangle
        rate = -(information[j, span] @ triangle) / (sill_curvature + _LEAST_CURVATURE)
        growth_rates[parameter.structure, j] = rate
        jacobian[span, j] = triangle * rate
    ridges = jacobian[:, :kernel_parameters]
    ridge_curvatures = np.einsum("ij,ik,kj->j", ridges, information, ridges)
    units = 1 / np.sqrt(np.abs(ridge_curvatures) + _LEAST_CURVATURE)
    jacobian[:, :kernel_parameters] *= units

    hessian = jacobian.T @ information @ jacobian + _DAMPING * np.eye(len(gradient))
    linear = jacobian.T @ gradient
    vector = parameterisation.read(covariance.kernels)
    least = np.maximum(parameterisation.lower - vector, -radius)
    most = np.minimum(parameterisation.upper - vector, radius)
    room = [(1 - keep) * matrix.middle for matrix in scaled]
    z = _minimise(hessian, linear, least / units, most / units, room, basis)

    change = z[:kernel_parameters] * units
    slope = float(linear @ z)
    return Step(
        start=covariance,
        parameterisation=parameterisation,
        vector=vector,
        change=change,
        matrices=scaled,
        shifts=[np.tensordot(z[span], basis, 1) for span in spans],
        growths=growth_rates @ change,
        slope=slope,
        predicted=-slope - float(z @ hessian @ z) / 2,
    )


def _minimise(hessian: Array, linear: Array, least: Array, most: Array, room: list[Array], basis: Array) -> Array:
    """Minimise z' H z / 2 + linear' z, with the first entries in a box and each room + shift semidefinite."""
    boxed, size = len(least), len(linear)
    z = -np.linalg.solve(hessian, linear)
    shifts = np.tensordot(z[boxed:].reshape(len(room), -1), basis, 1)
    in_box = (least <= z[:boxed]).all() and (z[:boxed] <= most).all()
    if in_box and np.linalg.eigvalsh(room + shifts).min() >= 0:
        return z  # the unconstrained minimum is allowed

    # Clarabel keeps limits - constraints z in the cones: the box's upper sides, its lower sides, then each matrix.
    limits = np.concatenate([most, -least, *(np.tensordot(basis, matrix) for matrix in room)])
    cones = [clarabel.NonnegativeConeT(2 * boxed)] + [clarabel.PSDTriangleConeT(len(matrix)) for matrix in room]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    columns, rows = lower_triangle(size)
    upper = sparse.csc_matrix((hessian[rows, columns], rows, np.arange(size + 1).cumsum()), shape=(size, size))
    z = np.array(clarabel.DefaultSolver(upper, linear, _constraints(boxed, size), limits, cones, settings).solve().x)
    if not np.isfinite(z).all():
        raise np.linalg.LinAlgError("The scoring step has no solution.")
    return z


@lru_cache
def _constraints(boxed: int, size: int) -> sparse.csc_matrix:
    """Return the matrix of a step's constraints. On small data, building it takes longer than solving the step."""
    return sparse.vstack([sparse.eye(boxed, size), -sparse.eye(size)], format="csc")
