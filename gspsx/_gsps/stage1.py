"""Stage I on blocks of sites, in the paper's np x np form or in its Kronecker form."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import cvxpy
import numpy as np
from scipy import sparse

from gspsx._common import memory, tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.errors import ConvergenceWarning, ModelError, SolverError, collected, warn
from gspsx._common.typing import Array
from gspsx._gsps.sample import definite, distance_weights, pairwise_covariance, whiten_records
from gspsx._logdet.problem import LogDetProblem
from gspsx._logdet.record import SolverRecord

OWN_SOLVERS = {"auto": "gspsx", "activeset": "gspsx-activeset", "admm": "gspsx-admm"}
# Of the largest distance: the least that G holds. Two sites that all but coincide have nearly equal values and
# nearly no penalty, so their precision grows without end. The paper's G is changed as little as will converge.
_LEAST_DISTANCE, _LEAST_PAPER_DISTANCE = 3e-3, 1e-5
_SWEEPS, _SEED_SWEEPS = 20_000, 1000  # the most in a solve, and in one that only seeds the refinement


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


class Block(NamedTuple):
    """One block's solution. The covariance is not kept: the sparse precision gives it back."""

    sites: Array
    variables: Array  # which of the block's (site, response) pairs have any value; sites in the Kronecker form
    precision: sparse.csr_array
    alpha: float
    record: SolverRecord


class BlockProgram(NamedTuple):
    """One block's inputs to :class:`LogDetProblem`."""

    S: Array
    weights: Array
    bounds: tuple[float, float]
    variables: Array
    seen: Array  # which entries of S rest on data
    alpha: float


@dataclass(frozen=True, eq=False)
class Solution:
    """Stage I's result on distinct sites."""

    points: Array
    values: Array  # (N, sites, p)
    settings: Settings
    blocks: list[Block]
    gamma: Array

    def covariance(self, block: int) -> Array:
        """Return a block's C-hat, (n p, n p), with NaN for a variable that has no value."""
        return self._whole(block, self._inverse(block), self.gamma)

    def precision(self, block: int) -> Array:
        """Return a block's P-hat, likewise."""
        return self._whole(block, self.blocks[block].precision.toarray(), np.linalg.inv(self.gamma))

    def correlation(self, block: int) -> tuple[Array, Array | None]:
        """Return what Stage II fits, T_ij = <C-hat^ij, Gamma-hat> / |Gamma-hat|^2, and with gaps its weights.

        Entries of C-hat for which no realization holds both variables are not data, and are left out.
        """
        values = self.values[:, self.blocks[block].sites]
        seen, (_, n, p) = ~np.isnan(values), values.shape
        if self.settings.form == "kronecker":
            flat = seen.transpose(0, 2, 1).reshape(-1, n).astype(float)
            return self._inverse(block), None if seen.all() else (flat.T @ flat > 0).astype(float)
        C = self.covariance(block).reshape(n, p, n, p)
        if seen.all():
            return np.einsum("iajb,ab->ij", C, self.gamma) / np.square(self.gamma).sum(), None
        flat = seen.reshape(-1, n * p).astype(float)
        together = (flat.T @ flat > 0).reshape(n, p, n, p)
        weights = np.einsum("iajb,ab->ij", together, np.square(self.gamma))
        products = np.einsum("iajb,ab->ij", np.where(together, C, 0.0), self.gamma)
        return products / np.where(weights > 0, weights, 1.0), weights / np.square(self.gamma).sum()

    def _inverse(self, block: int) -> Array:
        return Cholesky(self.blocks[block].precision.toarray()).inverse()

    def _whole(self, block: int, matrix: Array, across: Array) -> Array:
        sites, variables = self.blocks[block][:2]
        size = len(sites) * len(across)
        memory.require(2.0 * size**2, f"A dense {size:,} x {size:,} matrix", "Use smaller blocks.")
        if self.settings.form == "kronecker":
            return np.kron(matrix, across)
        whole = np.full((size, size), np.nan)
        whole[np.ix_(variables, variables)] = matrix
        return whole


def check_solver(solver: object) -> None:
    """Raise unless the name is one of our back ends or an installed CVXPY solver."""
    if isinstance(solver, str) and solver in OWN_SOLVERS:
        return
    if not isinstance(solver, str) or solver.upper() not in cvxpy.installed_solvers():
        raise ModelError(f"solver must be 'auto', 'activeset', 'admm' or a conic solver such as 'SCS', not {solver!r}.")


def pooled_gamma(values: Array) -> Array:
    """Return the mean of the diagonal blocks of S, floored to be definite."""
    return definite(pairwise_covariance(values.reshape(-1, values.shape[2]))[0])


def program(points: Array, values: Array, settings: Settings, gamma: Array) -> BlockProgram:
    """Return the program of one block. Only the Kronecker form uses ``gamma``."""
    (N, n, p), (a, b) = values.shape, settings.bounds
    alpha = settings.constant * math.sqrt(math.log(n * p) / N) if settings.alpha is None else settings.alpha
    G = distance_weights(points)
    G = np.maximum(G, (_LEAST_DISTANCE if settings.relative else _LEAST_PAPER_DISTANCE) * G.max())
    G *= alpha / G.max() if settings.relative else alpha
    if settings.form == "full":
        flat = values.reshape(N, n * p)
        variables = np.flatnonzero(~np.isnan(flat).all(axis=0))
        S, seen = pairwise_covariance(flat[:, variables])
        return BlockProgram(S, G[np.ix_(variables // p, variables // p)], (a, b), variables, seen, alpha)
    S, seen = pairwise_covariance(whiten_records(values, gamma).transpose(0, 2, 1).reshape(N * p, n))
    least, *_, most = np.repeat(np.linalg.eigvalsh(gamma), 2)
    if a * most > b * least:
        raise ModelError(
            f"No Kronecker product fits the bounds: b / a = {b / a:.3g} is below Gamma-hat's condition "
            f"number, {most / least:.3g}. Widen them, or use form='full'."
        )
    weights = G * np.abs(np.linalg.inv(gamma)).sum() / p
    return BlockProgram(S, weights, (a * most, b * least), np.arange(n), seen, alpha)


def solve(problem: LogDetProblem, solver: str, tol: float, start: sparse.csr_array | None, sweeps: int) -> Array:
    """Solve with a back end or a CVXPY solver by name, and return P-hat."""
    if solver in OWN_SOLVERS:
        warm_start = False if start is None else start.toarray()
        with collected():  # a back end's warning advises options that only LogDetProblem.solve has
            problem.solve(method=OWN_SOLVERS[solver], tol=tol, max_iter=sweeps, warm_start=warm_start)
    else:
        try:
            problem.solve(solver=solver.upper())
        except cvxpy.SolverError as error:
            raise SolverError(
                f"{error} Stage I needs semidefinite and exponential cones. Use solver='auto'."
            ) from error
    P = problem.precision.value
    if P is None or (solver not in OWN_SOLVERS and np.linalg.eigvalsh(P)[0] <= 0):
        raise SolverError(f"{solver} found no definite precision (status {problem.status!r}). Use solver='auto'.")
    return P


def select(
    points: Array,
    values: Array,
    blocks: list[Array],
    settings: Settings,
    previous: Solution | None = None,
    seed_only: bool = False,
) -> Solution:
    """Solve every block, side by side, and pool Gamma-hat. A solution on the same blocks gives warm starts."""
    p, largest = values.shape[2], max(map(len, blocks))
    size = largest * (p if settings.form == "full" else 1)
    memory.require(
        12.0 * size**2 * min(len(blocks), tasks.cores()),
        f"Stage I on a block of {largest:,} sites, with its dense {size:,} x {size:,} C-hat,",
        "Use blocks='auto' or blocks=gx.RandomBlocks(size=1000).",
    )
    gamma = pooled_gamma(values)
    starts = [block.precision for block in previous.blocks] if previous else [None] * len(blocks)
    work = [(sites, points[sites], values[:, sites], start) for sites, start in zip(blocks, starts, strict=True)]
    solve_block = partial(_solve_block, settings=settings, gamma=gamma, sweeps=_SEED_SWEEPS if seed_only else _SWEEPS)
    results = tasks.distribute(solve_block, work, label="Stage I")
    gaps = [block.record.gap for block, _ in results if block.record.status != "optimal"]
    if gaps and settings.solver in OWN_SOLVERS and not seed_only:
        warn(
            f"Stage I did not converge in {len(gaps)} of {len(blocks)} block(s): the duality gap is {max(gaps):.2g} a "
            f"variable, above {settings.tol:g}. Use a larger alpha, or smaller blocks.",
            ConvergenceWarning,
        )
    if settings.form == "full":
        total, count = np.sum([diagonal for _, diagonal in results], axis=0)
        pooled = np.where(count > 0, total / np.maximum(count, 1), gamma)
        gamma = pooled if (count == count[0, 0]).all() else definite(pooled)
    return Solution(points, values, settings, [block for block, _ in results], gamma)


def _solve_block(work: tuple, settings: Settings, gamma: Array, sweeps: int) -> tuple[Block, Array]:
    """Return a block's solution, and the sum and the count of the entries of C-hat's diagonal blocks."""
    sites, points, values, start = work
    S, weights, bounds, variables, seen, alpha = program(points, values, settings, gamma)
    problem = LogDetProblem(S, weights, bounds=bounds)
    P = solve(problem, settings.solver, settings.tol, start, sweeps)
    diagonal = np.zeros((2, *gamma.shape))
    if settings.form == "full":
        site, response = np.divmod(variables, len(gamma))
        u, v = np.nonzero((site[:, None] == site) & seen)
        np.add.at(diagonal[0], (response[u], response[v]), problem.covariance[u, v])
        np.add.at(diagonal[1], (response[u], response[v]), 1)
    return Block(sites, variables, sparse.csr_array(P), alpha, problem.record), diagonal
