"""The paper's Algorithm 1, Generalized Sparse Precision Selection, in the paper's symbols.

x holds n distinct sites, and y holds N realizations of p responses at them, (N, n, p).
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

from scipy import sparse

from gspsx._common import memory, tasks
from gspsx._common.errors import ConvergenceWarning, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.parameters import Parameterisation
from gspsx._gsps.forms import Form, Settings, form_of
from gspsx._gsps.sample import distance_weights
from gspsx._gsps.solution import Block, Solution
from gspsx._gsps.stage2 import stage_two
from gspsx._logdet.backends.choice import METHODS
from gspsx._logdet.by_name import solve
from gspsx._logdet.problem import MOST_ITERATIONS, LogDetProblem

_SEED_ITERATIONS = 1000  # the most in a solve that only seeds the refinement
_MATRICES_A_SOLVE = 12.0  # dense ones that a back end holds at once


def algorithm_1(
    x: Array, y: Array, blocks: list[Array], settings: Settings, Theta: Parameterisation
) -> tuple[Solution, Covariance]:
    """Return Stage I's solution, and the covariance R(theta-hat) kron Gamma-hat with theta-hat in Theta."""
    # In each block of sites: P-hat = argmin <S, P> - log det P + alpha <G kron 11', |P|> over a I <= P <= b I.
    P_hat = stage_one(x, y, blocks, settings)
    C_hat = P_hat.targets()  # inv(P-hat)
    Gamma_hat = P_hat.gamma  # the mean of C-hat's diagonal blocks
    # theta-hat = argmin sum_ij |rho(x_i, x_j; theta) Gamma-hat - C-hat^ij|^2
    return P_hat, stage_two(C_hat, Gamma_hat, Theta, nugget=False, profile=False)


class _Job(NamedTuple):
    """One block's own data, which is all that a worker is sent."""

    sites: Array
    x: Array
    y: Array
    start: sparse.csr_array | None


def _select_precision(job: _Job, form: Form, settings: Settings, iterations: int) -> tuple[Block, Array]:
    """Return one block's P-hat, and what it adds to Gamma-hat."""
    S = form.sample_covariance(job.y)
    G = distance_weights(job.x)
    alpha = settings.alpha_for(job.y)
    problem = LogDetProblem(S.matrix, form.weights(settings.penalty(alpha, G), S), bounds=form.bounds)
    P_hat = solve(problem, settings.solver, settings.tol, job.start, iterations)
    block = Block(job.sites, S.variables, sparse.csr_array(P_hat), alpha, problem.record)
    return block, form.diagonal_blocks(problem, S)


def stage_one(
    x: Array,
    y: Array,
    blocks: list[Array],
    settings: Settings,
    previous: Solution | None = None,
    seed_only: bool = False,
) -> Solution:
    """Solve every block, side by side. A ``previous`` solution on the same blocks gives warm starts."""
    _require_memory(blocks, y.shape[2] if settings.form == "full" else 1)
    form = form_of(settings, y)
    starts = [block.precision for block in previous.blocks] if previous else [None] * len(blocks)
    jobs = [_Job(sites, x[sites], y[:, sites], start) for sites, start in zip(blocks, starts, strict=True)]
    iterations = _SEED_ITERATIONS if seed_only else MOST_ITERATIONS
    select = partial(_select_precision, form=form, settings=settings, iterations=iterations)
    results = tasks.distribute(select, jobs, label="Stage I")
    solved = [block for block, _ in results]
    if not seed_only:
        _warn_unless_converged(solved, settings)
    return Solution(x, y, settings, solved, form.gamma_hat([diagonal for _, diagonal in results]))


def _require_memory(blocks: list[Array], variables_per_site: int) -> None:
    largest = max(map(len, blocks))
    size = largest * variables_per_site
    memory.require(
        _MATRICES_A_SOLVE * size**2 * min(len(blocks), tasks.cores()),
        f"Stage I on a block of {largest:,} sites, with its dense {size:,} x {size:,} C-hat,",
        "Use blocks='auto' or blocks=gx.RandomBlocks(size=1000).",
    )


def _warn_unless_converged(blocks: list[Block], settings: Settings) -> None:
    gaps = [block.record.gap for block in blocks if block.record.status != "optimal"]
    if gaps and settings.solver in METHODS:  # CVXPY's own solvers give their own warnings
        warn(
            f"Stage I did not converge in {len(gaps)} of {len(blocks)} block(s): the duality gap is {max(gaps):.2g} a "
            f"variable, above {settings.tol:g}. Use a larger alpha, or smaller blocks.",
            ConvergenceWarning,
        )
