"""Likelihood, gradient and prediction of the convolved process: in full, or through inducing points."""

from __future__ import annotations

import itertools
import math

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx.baselines._convolution import LatentTerm, Parameters, Side, between, latent_terms

JITTER = 1e-6  # on the inducing variables, which have unit variance


def _spans(sides: list[Side]) -> list[slice]:
    """Return where each side lies when their points are put end to end."""
    edges = np.cumsum([0, *(len(side.points) for side in sides)])
    return [slice(*pair) for pair in itertools.pairwise(edges)]


def _variance(parameters: Parameters, response: int | None) -> float:
    """Return the prior variance of a record, with its noise."""
    return float(np.square(parameters.amplitude[response]).sum() + np.exp(parameters.noise[response]))


class Full:
    """The exact process. ``values`` is (realizations, the sides' points in turn)."""

    def __init__(self, parameters: Parameters, sides: list[Side], values: Array) -> None:
        self.parameters, self.sides = parameters, sides
        self.spans = _spans(sides)
        pairs = itertools.combinations_with_replacement(range(len(sides)), 2)
        self.terms = {(i, j): latent_terms(parameters, sides[i], sides[j]) for i, j in pairs}
        matrix = np.diag(np.concatenate([np.full(len(x), np.exp(parameters.noise[d])) for x, d in sides]))
        for (i, j), terms in self.terms.items():
            for term in terms:
                matrix[self.spans[i], self.spans[j]] += term.value
        self.factor = Cholesky(matrix)
        self.white = self.factor.whiten(values)
        constant = len(values) * self.factor.log_determinant + values.size * math.log(2 * math.pi)
        self.loss = (constant + float(np.square(self.white).sum())) / 2

    def add_gradient(self, gradient: Parameters) -> None:
        """Add the gradient of minus the log likelihood."""
        solved = self.factor.back_solve(self.white)
        weights = (len(solved) * self.factor.inverse() - solved.T @ solved) / 2
        for (i, j), terms in self.terms.items():
            for term in terms:
                term.add_gradient(weights[self.spans[i], self.spans[j]] * (1 if i == j else 2), gradient)
        for (_, d), span in zip(self.sides, self.spans, strict=True):
            gradient.noise[d] += np.exp(self.parameters.noise[d]) * weights[span, span].trace()

    def predict(self, target: Side) -> tuple[Array, Array]:
        """Return the means (realizations, t) and the variances (t,) of new records."""
        cross = self.factor.whiten(np.hstack([between(self.parameters, target, side) for side in self.sides]))
        return self.white @ cross.T, _variance(self.parameters, target.response) - np.square(cross).sum(axis=1)


class Sparse:
    """The covariance V V' + D, where V V' is what the inducing variables explain.

    D restores the true covariance inside each side (PITC), or with ``diagonal`` only the variances (FITC).
    """

    def __init__(self, parameters: Parameters, sides: list[Side], values: Array, diagonal: bool) -> None:
        self.parameters, self.sides = parameters, sides
        self.spans = _spans(sides)
        self.diagonal = diagonal
        self.inducing = Side(parameters.inducing, None)
        self.among_inducing = latent_terms(parameters, self.inducing, self.inducing)
        prior = block_diag(*(term.value for term in self.among_inducing))
        self.prior = Cholesky(prior + JITTER * np.eye(len(prior)))
        self.cross = [latent_terms(parameters, side, self.inducing) for side in sides]
        self.V = self.prior.whiten_many(np.block([[term.value for term in row] for row in self.cross]))

        self.E, scaled = np.empty_like(self.V), np.empty_like(values.T)  # inv(D) V and inv(D) y
        self.within: list[list[LatentTerm]] = []
        self.inverses, log_determinant = [], 0.0
        for side, span in zip(sides, self.spans, strict=True):
            V = self.V[span]
            if diagonal:
                inverse = 1 / (_variance(parameters, side.response) - np.einsum("im,im->i", V, V))
                log_determinant -= np.log(inverse).sum()
            else:
                self.within.append(latent_terms(parameters, side, side))
                noise = np.exp(parameters.noise[side.response]) * np.eye(len(V))
                factor = Cholesky(sum(term.value for term in self.within[-1]) - V @ V.T + noise)
                inverse = factor.inverse()
                log_determinant += factor.log_determinant
            self.inverses.append(inverse)
            self.E[span], scaled[span] = _times(inverse, V), _times(inverse, values.T[span])

        # By Woodbury's identity, inv(C) = inv(D) - E inv(I + V' E) E'.
        self.inner = Cholesky(np.eye(len(prior)) + self.V.T @ self.E)
        self.latent = self.inner.back_solve(self.inner.whiten(values @ self.E))  # V' inv(C) y
        self.solved = scaled - self.E @ self.latent.T  # inv(C) y
        constant = len(values) * (log_determinant + self.inner.log_determinant) + values.size * math.log(2 * math.pi)
        self.loss = (constant + float(np.vdot(values.T, self.solved))) / 2

    def add_gradient(self, gradient: Parameters) -> None:
        """Add the gradient. With W = (N inv(C) - a a') / 2, V V' gets W less its blocks, and D gets those."""
        parameters, realizations = self.parameters, len(self.latent)
        solved_V = self.E @ self.inner.inverse()  # inv(C) V
        weighted = (realizations * solved_V - self.solved @ self.latent) / 2  # W V
        for i, ((_, d), span) in enumerate(zip(self.sides, self.spans, strict=True)):
            E, solved = self.E[span], self.solved[span]
            if self.diagonal:
                on_block = realizations * (self.inverses[i] - np.einsum("im,im->i", solved_V[span], E))
                on_block = (on_block - np.square(solved).sum(axis=1)) / 2
                gradient.amplitude[d] += 2 * parameters.amplitude[d] * on_block.sum()
            else:
                on_block = (realizations * (self.inverses[i] - solved_V[span] @ E.T) - solved @ solved.T) / 2
                for term in self.within[i]:
                    term.add_gradient(on_block, gradient)
            gradient.noise[d] += np.exp(parameters.noise[d]) * (on_block.sum() if self.diagonal else on_block.trace())
            weighted[span] -= _times(on_block, self.V[span])
        on_cross = self.prior.back_solve(weighted)
        on_prior = -self.prior.back_solve(on_cross.T @ self.V)
        for q, latent_span in enumerate(_spans([self.inducing] * len(self.among_inducing))):
            self.among_inducing[q].add_gradient(on_prior[latent_span, latent_span], gradient)
            for row, span in zip(self.cross, self.spans, strict=True):
                row[q].add_gradient(2 * on_cross[span, latent_span], gradient)

    def predict(self, target: Side) -> tuple[Array, Array]:
        """Return the means and the variances of new records.

        In PITC a record joins the block of its response that holds the nearest site. Seen through the inducing
        points alone it would be predicted badly, as PITC's likelihood does not need them to cover the data.
        """
        parameters = self.parameters
        V = self.prior.whiten(np.hstack([term.value for term in latent_terms(parameters, target, self.inducing)]))
        mean, explained = self.latent @ V.T, np.square(V).sum(axis=1)
        candidates = []
        if not self.diagonal:
            candidates = [i for i, side in enumerate(self.sides) if side.response == target.response]
        distances = [cdist(target.points, self.sides[i].points).min(axis=1) for i in candidates]
        for number, i in enumerate(candidates):
            span = self.spans[i]
            near = np.argmin(distances, axis=0) == number
            exact = between(parameters, Side(target.points[near], target.response), self.sides[i])
            rest = exact - V[near] @ self.V[span].T  # what the inducing variables leave unexplained
            mean[:, near] += (rest @ self.solved[span]).T
            explained[near] += (rest @ self.inverses[i] * rest).sum(axis=1)
            V[near] -= rest @ self.E[span]
        explained -= np.square(self.inner.whiten(V)).sum(axis=1)
        return mean, _variance(parameters, target.response) - explained


def _times(matrix: Array, vectors: Array) -> Array:
    """Multiply by a matrix, or by a diagonal one given as a vector."""
    return matrix[:, None] * vectors if matrix.ndim == 1 else matrix @ vectors
