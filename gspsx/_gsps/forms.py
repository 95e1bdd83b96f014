"""The two forms of Stage I's program: the paper's np x np one, and an n x n one for a Kronecker product."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gspsx._common.errors import ModelError
from gspsx._common.typing import Array
from gspsx._gsps.sample import definite, pairwise_covariance, whiten_records
from gspsx._logdet.by_name import check_solver
from gspsx._logdet.checks import checked_bounds
from gspsx._logdet.problem import LogDetProblem

_PAPER_CONSTANT, _UNIT_FREE_CONSTANT = 0.01, 0.1  # in the default alpha
# Of the largest distance: the least that G holds. Two sites that all but coincide have nearly equal values and
# nearly no penalty, so their precision grows without end. The paper's G is changed as little as will converge.
_LEAST_DISTANCE, _LEAST_PAPER_DISTANCE = 3e-3, 1e-5


@dataclass(frozen=True)
class Settings:
    """What fixes the program, besides the data."""

    form: str
    alpha: float | None  # None: constant * sqrt(log(np) / N) for each block
    constant: float
    relative: bool  # whether G is divided by its largest entry
    bounds: tuple[float, float]
    solver: str
    tol: float

    @classmethod
    def checked(cls, form: str, alpha: Any, bounds: Any, solver: str, *, paper: bool, tol: float = 1e-6) -> Settings:
        """Return a user's options, with the paper's scaling of the penalty or a unit-free one."""
        if form not in ("full", "kronecker"):
            raise ModelError(f"form must be 'full' or 'kronecker', not {form!r}.")
        if alpha is not None and not (isinstance(alpha, Real) and 0 <= float(alpha) < math.inf):
            raise ModelError(f"alpha must be a finite number that is not negative, not {alpha!r}.")
        check_solver(solver)
        alpha = None if alpha is None else float(alpha)
        constant = _PAPER_CONSTANT if paper else _UNIT_FREE_CONSTANT
        return cls(form, alpha, constant, not paper, checked_bounds(bounds), solver, tol)

    def alpha_for(self, values: Array) -> float:
        """Return the penalty of a block's values (N, n, p)."""
        N, n, p = values.shape
        return self.constant * math.sqrt(math.log(n * p) / N) if self.alpha is None else self.alpha

    def penalty(self, alpha: float, G: Array) -> Array:
        """Return alpha G, between sites."""
        if self.relative:
            return np.maximum(G, _LEAST_DISTANCE * G.max()) * (alpha / G.max())
        return np.maximum(G, _LEAST_PAPER_DISTANCE * G.max()) * alpha


class SampleCovariance(NamedTuple):
    """S, over the variables that have any value."""

    matrix: Array
    variables: Array  # which of the block's (site, response) pairs those are; in the Kronecker form, which sites
    seen: Array  # which entries rest on data


@dataclass(frozen=True, eq=False)
class FullForm:
    """The paper's program, with a variable for each site and response."""

    gamma: Array  # from the sample: it stands in for the entries that no block determines
    bounds: tuple[float, float]

    def sample_covariance(self, values: Array) -> SampleCovariance:
        """Return S of a block's values (N, n, p)."""
        flat = values.reshape(len(values), -1)
        variables = np.flatnonzero(~np.isnan(flat).all(axis=0))
        matrix, seen = pairwise_covariance(flat[:, variables])
        return SampleCovariance(matrix, variables, seen)

    def weights(self, between_sites: Array, S: SampleCovariance) -> Array:
        """Return the penalty between sites, kron 11'."""
        site = S.variables // len(self.gamma)
        return between_sites[np.ix_(site, site)]

    def diagonal_blocks(self, problem: LogDetProblem, S: SampleCovariance) -> Array:
        """Return the sum, and the count, of the entries of C-hat's diagonal blocks that rest on data, (2, p, p)."""
        result = np.zeros((2, *self.gamma.shape))
        site, response = np.divmod(S.variables, len(self.gamma))
        first, second = np.nonzero((site[:, None] == site) & S.seen)
        np.add.at(result[0], (response[first], response[second]), problem.covariance[first, second])
        np.add.at(result[1], (response[first], response[second]), 1)
        return result

    def gamma_hat(self, diagonal_blocks: list[Array]) -> Array:
        """Return the mean of C-hat's diagonal blocks."""
        total, count = np.sum(diagonal_blocks, axis=0)
        mean = np.where(count > 0, total / np.maximum(count, 1), self.gamma)
        # With gaps its entries are means over different sites, which need not be definite.
        return mean if (count == count[0, 0]).all() else definite(mean)


class KroneckerForm:
    """The program for inv(R) in inv(R) kron inv(Gamma), with Gamma-hat taken from the sample."""

    def __init__(self, gamma: Array, bounds: tuple[float, float]) -> None:
        (a, b), eigenvalues = bounds, np.linalg.eigvalsh(gamma)
        least, most = eigenvalues[0], eigenvalues[-1]
        if a * most > b * least:
            raise ModelError(
                f"No Kronecker product fits the bounds: b / a = {b / a:.3g} is below Gamma-hat's condition "
                f"number, {most / least:.3g}. Widen them, or use form='full'."
            )
        self.gamma, self.bounds = gamma, (a * most, b * least)

    def sample_covariance(self, values: Array) -> SampleCovariance:
        """Return S between sites. Once whitened, each response is one more realization."""
        N, n, p = values.shape
        matrix, seen = pairwise_covariance(whiten_records(values, self.gamma).transpose(0, 2, 1).reshape(N * p, n))
        return SampleCovariance(matrix, np.arange(n), seen)

    def weights(self, between_sites: Array, S: SampleCovariance) -> Array:
        """Return what the paper's penalty comes to on a Kronecker product."""
        return between_sites * np.abs(np.linalg.inv(self.gamma)).sum() / len(self.gamma)

    def diagonal_blocks(self, problem: LogDetProblem, S: SampleCovariance) -> Array:
        """Return nothing: this form's solution says nothing of Gamma."""
        return np.empty(0)

    def gamma_hat(self, diagonal_blocks: list[Array]) -> Array:
        """Return the sample's Gamma-hat."""
        return self.gamma


Form = FullForm | KroneckerForm


def form_of(settings: Settings, values: Array) -> Form:
    """Return the form of the program for values (N, sites, p)."""
    form = FullForm if settings.form == "full" else KroneckerForm
    return form(pooled_gamma(values), settings.bounds)


def pooled_gamma(values: Array) -> Array:
    """Return the mean of the diagonal blocks of S, floored to be definite."""
    return definite(pairwise_covariance(values.reshape(-1, values.shape[2]))[0])
