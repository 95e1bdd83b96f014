"""Stage I's result on arrays, and what Stage II reads from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gspsx._common import memory, tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._gsps.forms import Settings
from gspsx._gsps.stage2 import Target
from gspsx._logdet.record import SolverRecord


class Block(NamedTuple):
    """One block's solution. The covariance is not kept: the sparse precision gives it back."""

    sites: Array
    variables: Array  # which of the block's (site, response) pairs have any value; sites in the Kronecker form
    precision: sparse.csr_array
    alpha: float
    record: SolverRecord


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
        return self._on_all_variables(block, self._inverse_precision(block), self.gamma)

    def precision(self, block: int) -> Array:
        """Return a block's P-hat, likewise."""
        return self._on_all_variables(block, self.blocks[block].precision.toarray(), np.linalg.inv(self.gamma))

    def targets(self) -> list[Target]:
        """Return each block's points with its C-hat, reduced to what Stage II needs of it."""

        def target(block: int) -> Target:
            return Target(self.points[self.blocks[block].sites], *self.correlation(block))

        return tasks.run(target, range(len(self.blocks)))

    def correlation(self, block: int) -> tuple[Array, Array | None]:
        """Return what Stage II fits, T_ij = <C-hat^ij, Gamma-hat> / |Gamma-hat|^2, and with gaps its weights.

        Entries of C-hat for which no realization holds both variables are not data, and are left out.
        """
        values = self.values[:, self.blocks[block].sites]
        _, n, p = values.shape
        seen = ~np.isnan(values)
        if self.settings.form == "kronecker":
            T = self._inverse_precision(block)
            if seen.all():
                return T, None
            # In this form each response of each realization is one sample of the sites.
            return T, _seen_together(seen.transpose(0, 2, 1).reshape(-1, n)).astype(float)
        C = self.covariance(block).reshape(n, p, n, p)
        squared_norm = np.square(self.gamma).sum()
        if seen.all():
            return np.einsum("iajb,ab->ij", C, self.gamma) / squared_norm, None
        together = _seen_together(seen.reshape(-1, n * p)).reshape(n, p, n, p)
        seen_squared_norms = np.einsum("iajb,ab->ij", together, np.square(self.gamma))
        products = np.einsum("iajb,ab->ij", np.where(together, C, 0.0), self.gamma)
        T = products / np.where(seen_squared_norms > 0, seen_squared_norms, 1.0)
        return T, seen_squared_norms / squared_norm

    def _inverse_precision(self, block: int) -> Array:
        return Cholesky(self.blocks[block].precision.toarray()).inverse()

    def _on_all_variables(self, block: int, matrix: Array, between_responses: Array) -> Array:
        """Expand a matrix on the variables that Stage I solved for to all the block's (site, response) pairs."""
        size = len(self.blocks[block].sites) * len(between_responses)
        memory.require(2.0 * size**2, f"A dense {size:,} x {size:,} matrix", "Use smaller blocks.")
        if self.settings.form == "kronecker":
            return np.kron(matrix, between_responses)
        variables = self.blocks[block].variables
        expanded = np.full((size, size), np.nan)
        expanded[np.ix_(variables, variables)] = matrix
        return expanded


def _seen_together(seen: Array) -> Array:
    """Return which pairs of columns are both seen in some row."""
    indicators = seen.astype(float)
    return indicators.T @ indicators > 0
