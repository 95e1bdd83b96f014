"""What a solve reports, and the bookkeeping that the back ends share."""

from dataclasses import dataclass, field
from time import perf_counter
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array


class Check(NamedTuple):
    """One evaluation of the duality gap during a solve."""

    iteration: int
    seconds: float
    gap: float


@dataclass(frozen=True)
class SolverRecord:
    """How a Stage-I solve went.

    Attributes
    ----------
    backend : str
        ``"activeset"``, ``"admm"`` or the name of a CVXPY solver.
    status : str
        CVXPY's status. A back end that ran out of iterations or time gives ``"user_limit"``, and one
        that stalled above its tolerance ``"optimal_inaccurate"``.
    iterations : int
        Sweeps and ADMM steps together, or the conic solver's own count.
    gap : float
        The duality gap over the size of the matrix. NaN with a user's constraints or without a solution.
    time : float
        Seconds on the clock.
    sparsity : float
        The share of the entries off the diagonal that are exactly zero.
    history : tuple of (iteration, seconds, gap)
        One entry for each time that the gap was evaluated.
    """

    backend: str
    status: str
    iterations: int
    gap: float
    time: float
    sparsity: float
    history: tuple[Check, ...] = field(default=(), repr=False)


class Iterate(NamedTuple):
    """A feasible precision matrix, a matrix in the dual box, and the gap per variable between them."""

    precision: Array
    dual: Array
    gap: float
    objective: float = np.nan  # at the precision matrix, if the back end has it at hand


@dataclass
class Progress:
    """The tolerance and the budget of one solve, which passes from one back end to the next."""

    tol: float
    max_iter: int
    time_limit: float = np.inf
    verbose: bool = False
    iterations: int = 0
    history: list[Check] = field(default_factory=list)
    started: float = field(default_factory=perf_counter)

    @property
    def seconds(self) -> float:
        """The time since the solve began."""
        return perf_counter() - self.started

    @property
    def exhausted(self) -> bool:
        """Whether the iterations or the time have run out."""
        return self.iterations >= self.max_iter or self.seconds >= self.time_limit

    def report(self, backend: str, gap: float) -> None:
        """Note an evaluation of the gap."""
        self.history.append(Check(self.iterations, self.seconds, gap))
        if self.verbose:
            print(f"{backend:>9}  iteration {self.iterations:6d}  {self.seconds:8.3f} s  gap {gap:.2e}")


def sparsity(P: Array) -> float:
    """Return the share of the entries off the diagonal that are exactly zero (0 for a 1 x 1 matrix)."""
    zeros = np.count_nonzero(P == 0) - np.count_nonzero(np.diag(P) == 0)
    return float(zeros / max(P.size - len(P), 1))
