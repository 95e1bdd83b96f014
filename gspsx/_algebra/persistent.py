"""The persistent field m at the data's sites, given all the realizations.

m is a random trend with a coefficient for each site and response. With K its covariance, and P_t the precision of
realization t less the trend's part, m has the precision A = inv(K) + sum_t P_t and the mean inv(A) sum_t P_t y_t.
A is factored if it is small or the algebra is exact, and otherwise solved by iteration.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gspsx._algebra.conjugate import TriangularRoot, conjugate_gradients
from gspsx._algebra.interface import Algebra, Factor, Precision, SparseRoots
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Trend
from gspsx._common import memory, tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance

_GROUPS_AT_ONCE = 8  # whose sparse precisions are held together


class Iteration(NamedTuple):
    """When, and how closely, the nearest-neighbour path solves A by iteration."""

    # Sites times responses, up to which it factors A instead. Every target then kriges as many maps.
    dense_slots: int = 1000
    # So many draws stand for inv(A). They give its share of a variance to 25%, and that share is small except at a
    # site that is seen only once or twice. With none, only m's mean is found.
    draws: int = 32
    probes: int = 8  # random vectors that estimate log det A
    # The mean square of the whitened residual at which to stop. m is then off by about 1e-4 of a standard deviation.
    tolerance: float = 1e-8


class Persistent(NamedTuple):
    """m at the sites is mean + root z, with z standard normal."""

    mean: Array  # (sites, p)
    root: Array  # (sites, p, k)
    trend_shift: Array  # (groups, terms, k): the trend that generalised least squares fits to each column of root
    gain: float  # what m adds to the log likelihood
    exact: bool  # whether root root' is inv(A) itself


def at_sites(data: Observations, values: Array) -> Observations:
    """Return maps (maps, sites, p) as realizations on the data's sites, with no trend."""
    sites = len(data.site_rows)
    return Observations(data.points[data.site_rows], np.arange(sites), values, np.empty((1, sites, 0)))


def solve_persistent(
    algebra: Algebra, factor: Factor, trend: Trend, covariance: Covariance, iteration: Iteration
) -> Persistent:
    """Return m given the data, for a factor of the realizations' own covariance."""
    data = algebra.data
    sums = _Sums(data, trend)
    roots = factor.sparse_roots()
    if roots is not None and sums.size > iteration.dense_slots:
        mean, root, log_determinant = _by_iteration(roots, sums, covariance, iteration)
        exact = False
    else:
        mean, root, log_determinant = _by_factoring(factor, sums, covariance)
        exact = True
    shape = (len(data.site_rows), data.responses)
    gain = float(sums.pull @ mean - log_determinant) / 2
    return Persistent(mean.reshape(shape), root.reshape(*shape, root.shape[1]), sums.trend_shift(root), gain, exact)


@dataclass
class _Sums:
    """What the realizations say of m, apart from their summed precision. A slot is a site and a response."""

    data: Observations
    trend: Trend

    def __post_init__(self) -> None:
        data, p = self.data, self.data.responses
        self.size = len(data.site_rows) * p
        site_slots = (data.site[:, None] * p + np.arange(p)).ravel()
        # Repeats m on each row of its site.
        self.to_rows = sparse.csr_array((np.ones(len(site_slots)), (np.arange(len(site_slots)), site_slots)))
        self.pull = np.zeros(self.size)  # sum_t P_t y_t
        self.loadings = np.zeros((len(data.sizes), self.size, data.terms))  # inv(C) X times the trend's root

    def add(self, group: int, precision: Precision) -> None:
        """Take in one group."""
        coefficients = self.trend.coefficients[self.data.members[group]].sum(axis=0)
        self.pull += self.to_rows.T @ (precision.values.sum(axis=0) - coefficients @ precision.columns)
        self.loadings[group] = self.to_rows.T @ (precision.columns.T @ self.trend.root[group])

    def trend_part(self) -> Array:
        """Return W, such that sum_t P_t = sum_t inv(C_t) - W W'."""
        if self.data.shared:
            return np.tensordot(self.data.sizes, self.loadings, 1)
        weighted = self.loadings * np.sqrt(self.data.sizes)[:, None, None]
        return np.concatenate(weighted, axis=1)

    def trend_shift(self, maps: Array) -> Array:
        """Return the trend's coefficients, (groups, terms, k), if each of some maps (slots, k) were the values."""
        loadings = self.trend_part()[None] if self.data.shared else self.loadings
        return self.trend.root @ (loadings.swapaxes(1, 2) @ maps)


def _by_factoring(factor: Factor, sums: _Sums, covariance: Covariance) -> tuple[Array, Array, float]:
    """Return m's mean, a root of its covariance, and log det (K A).

    With K = L L', inv(A) = L inv(I + L' sum_t P_t L) L'. That never inverts K, which may be nearly singular.
    """
    data = sums.data
    what = f"The persistent field on {len(data.site_rows):,} sites"
    memory.require(8.0 * data.masks[0].size ** 2, what, "Use algebra='vecchia'.")
    for group in data.occupied:
        sums.add(group, factor.precision(group))
    trend_part = sums.trend_part()
    information = sums.to_rows.T @ factor.summed_precision() @ sums.to_rows - trend_part @ trend_part.T

    sites = data.points[data.site_rows]
    prior = covariance.matrix(sites) + np.kron(np.eye(len(sites)), covariance.nugget)
    lower = np.triu(Cholesky(prior).upper).T
    inner = Cholesky(np.eye(sums.size) + lower.T @ information @ lower)
    root = inner.whiten(lower)
    return root @ (sums.pull @ root), root, inner.log_determinant


def _by_iteration(
    roots: SparseRoots, sums: _Sums, covariance: Covariance, iteration: Iteration
) -> tuple[Array, Array, float]:
    """Return m's mean, draws about it that stand for a root of its covariance, and an estimate of log det (K A).

    inv(K) and each inv(C_t) are U'U, with U triangular in one order of the sites. A draw from N(0, inv(A)) is
    inv(A) times one from N(0, A), and U' times white noise gives that.
    """
    data, trend, site_rank, draws = sums.data, sums.trend, roots.site_rank, iteration.draws
    prior_root = roots.root_at_sites(at_sites(data, np.zeros((1, len(site_rank), data.responses))), covariance)

    rng = np.random.default_rng(0)  # fixed, so that a field always predicts the same
    precision = (prior_root.T @ prior_root).tocsr()
    noise = prior_root.T @ rng.standard_normal((sums.size, draws))
    trend_noise = np.zeros((len(data.sizes), data.terms, draws))
    pivot_rows = sparse.diags_array(prior_root.diagonal()) @ prior_root
    for start in range(0, len(data.occupied), _GROUPS_AT_ONCE):
        groups = data.occupied[start : start + _GROUPS_AT_ONCE]
        for group, own_precision in zip(groups, tasks.run(roots.precision, groups), strict=True):
            sums.add(group, own_precision)
            root = own_precision.root * np.sqrt(data.sizes[group])
            on_sites = root @ sums.to_rows
            precision += on_sites.T @ on_sites
            pivot_rows += sums.to_rows.T @ (sparse.diags_array(root.diagonal()) @ on_sites)
            own_noise = root.T @ rng.standard_normal((root.shape[0], draws))
            noise += sums.to_rows.T @ own_noise
            columns = data.trend_columns(np.array([group]), np.arange(len(data.points)))[0]
            trend_noise[group] = trend.root[group].T @ columns.reshape(data.terms, root.shape[0]) @ own_noise
    # The part of the noise that the trend would explain is taken out, as it is from the values.
    trend_part = sums.trend_part()
    if data.shared:
        noise -= trend_part @ trend_noise.sum(axis=0)
    else:
        noise -= np.einsum("gsj,gjk->sk", sums.loadings, trend_noise, optimize=True)

    slot_rank = (site_rank[:, None] * data.responses + np.arange(data.responses)).ravel()
    preconditioner = _merged_root(pivot_rows, prior_root.diagonal(), slot_rank)
    probes = preconditioner.coloured(rng.choice([-1.0, 1.0], (sums.size, iteration.probes if draws else 0)))
    solution = conjugate_gradients(
        lambda vectors: precision @ vectors - trend_part @ (trend_part.T @ vectors),
        preconditioner,
        np.column_stack([sums.pull, noise, probes]),
        iteration.tolerance,
    )
    log_determinant = preconditioner.log_determinant - 2 * np.log(prior_root.diagonal()).sum()
    if draws:
        log_determinant += solution.log_forms(slice(-iteration.probes, None)).mean()
    root = solution.vectors[:, 1 : 1 + draws] / np.sqrt(max(draws, 1))
    return solution.vectors[:, 0], root, float(log_determinant)


def _merged_root(pivot_rows: sparse.sparray, least_pivots: Array, rank: Array) -> TriangularRoot:
    """Return a triangular V with V'V near to the sum of several U'U, given the sum of their diag(U) U.

    Row i of V is the one combination of their rows i that holds all of slot i: a step of a QR factorization. What
    is left over is dropped. It is small where the U's krige alike, and where one of them outweighs the rest.
    """
    pivots = np.sqrt(np.maximum(pivot_rows.diagonal(), np.square(least_pivots)))
    return TriangularRoot(sparse.diags_array(1 / pivots) @ pivot_rows, pivots, rank)
