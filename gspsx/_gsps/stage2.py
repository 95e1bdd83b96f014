"""Stage II: the correlation function that is nearest to Stage I's, by least squares.

The paper's objective, sum_ij |rho_ij Gamma-hat - C-hat^ij|^2, is |Gamma-hat|^2 |R - T|^2 plus a constant, where
T_ij = <C-hat^ij, Gamma-hat> / |Gamma-hat|^2. With blocks it sums over the pairs inside a block.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.spatial.distance import cdist

from gspsx._common import tasks
from gspsx._common.errors import ConvergenceWarning, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction, evaluate, per_square
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import Curve
from gspsx._covariance.parameters import Parameterisation

_PAIRS_FOR_STARTS = 1_000_000  # the leading blocks with this many pairs compare the starts; the rest only polish
_OUT_OF_ITERATIONS = 1  # L-BFGS-B's status
_AT_BRACKET_END = 1e-6  # a minimum this near an end of its bracket may really lie beyond it
_COINCIDENT = 1e-9  # ranges: points this close differ by rounding, which a slope that is infinite at 0 would magnify
_JITTER = 1e-12  # of the Gram matrix's diagonal, so that it factors when two terms are alike


class _Effort(NamedTuple):
    """How hard to search."""

    grid_size: int  # for a single parameter: the points scanned,
    scalar_tolerance: float  # and how closely the best is then located
    guessed_lengths: int  # for several parameters: the lengths tried,
    starts: int  # how many of the best guesses are descended from,
    descent_options: dict[str, float]  # and when L-BFGS-B stops


_ROUGH = _Effort(
    grid_size=12, scalar_tolerance=1e-2, guessed_lengths=4, starts=1, descent_options={"ftol": 1e-7, "maxiter": 30}
)
_THOROUGH = _Effort(
    grid_size=48,
    scalar_tolerance=1e-9,
    guessed_lengths=8,
    starts=4,
    descent_options={"ftol": 1e-15, "gtol": 1e-9, "maxiter": 1000},
)


class Target(NamedTuple):
    """One block's points, its T, and the weight of each pair (``None`` for all one)."""

    points: Array
    T: Array
    weights: Array | None


def stage_two(
    targets: Sequence[Target],
    gamma: Array,
    parameterisation: Parameterisation,
    *,
    nugget: bool,
    profile: bool,
    rough: bool = False,
) -> Covariance:
    """Return the least-squares model.

    The paper's has one structure of weight one. With ``profile``, a nugget or several structures, each term's
    share of Gamma-hat is solved for at every theta. A ``rough`` fit only seeds the likelihood.
    """
    structures = len(parameterisation.templates)
    profile = profile or nugget or structures > 1
    pairs_so_far = np.cumsum([target.T.size for target in targets])
    leading_blocks = int(np.searchsorted(pairs_so_far, _PAIRS_FOR_STARTS)) + 1
    leading = _Objective(targets[:leading_blocks], parameterisation, nugget, profile)
    whole = _Objective(targets, parameterisation, nugget, profile)
    if not parameterisation.parameters:
        vector = np.empty(0)
    elif len(parameterisation.parameters) == 1 and np.isfinite(parameterisation.lower[0]):
        vector = _scalar_search(leading, whole, rough)
    else:
        vector = _multistart_search(leading, whole, rough)
    shares = whole.solve(vector).shares
    return Covariance(
        parameterisation.space,
        parameterisation.tidy(parameterisation.write(vector)),
        gammas=shares[:structures, None, None] * gamma,
        nugget=shares[structures:].sum() * gamma,
    )


def _scalar_search(leading: _Objective, whole: _Objective, rough: bool) -> Array:
    """Scan the interval, since the objective may have several minima, then narrow down on the best."""
    effort = _ROUGH if rough else _THOROUGH
    grid = np.linspace(whole.parameterisation.lower[0], whole.parameterisation.upper[0], effort.grid_size)
    last = len(grid) - 1
    best = int(np.argmin([leading.scalar_value(x) for x in grid]))
    while True:
        low, high = grid[max(best - 1, 0)], grid[min(best + 1, last)]
        if low == high:  # the bounds leave one value
            return grid[:1]
        options = {"xatol": effort.scalar_tolerance}
        x = optimize.minimize_scalar(whole.scalar_value, bounds=(low, high), options=options).x
        # All the blocks together may have their minimum beyond the leading blocks' bracket, which then moves on.
        onward = best + int(np.sign(x - grid[best]))
        at_inner_end = 0 < onward < last and abs(x - grid[onward]) <= _AT_BRACKET_END
        if rough or not at_inner_end or whole.scalar_value(grid[onward]) >= whole.scalar_value(grid[best]):
            return np.array([x])
        best = onward


def _multistart_search(leading: _Objective, whole: _Objective, rough: bool) -> Array:
    """Descend from the best few guesses on the leading blocks, then from the best result on all of them."""
    effort = _ROUGH if rough else _THOROUGH
    parameterisation = whole.parameterisation
    starts = sorted(parameterisation.guesses(effort.guessed_lengths), key=leading.value)[: effort.starts]
    if not rough:
        rng = np.random.default_rng(0)
        shaken = [start + rng.normal(size=len(start)) for start in starts]
        starts += [np.clip(start, parameterisation.lower, parameterisation.upper) for start in shaken]
    results = tasks.run(lambda start: _descend(leading, start, effort), starts)
    best = min(results, key=lambda result: result.fun)
    if len(leading.targets) < len(whole.targets):
        best = _descend(whole, best.x, effort)
    if best.status == _OUT_OF_ITERATIONS and not rough:
        warn("Stage II ran out of iterations: its estimate may be off.", ConvergenceWarning)
    return best.x


def _descend(objective: _Objective, start: Array, effort: _Effort) -> optimize.OptimizeResult:
    bounds = optimize.Bounds(objective.parameterisation.lower, objective.parameterisation.upper)
    return optimize.minimize(
        objective.with_gradient, start, jac=True, bounds=bounds, method="L-BFGS-B", options=effort.descent_options
    )


class _Fit(NamedTuple):
    """The objective at one theta."""

    value: float
    shares: Array  # of Gamma-hat: each structure's, then any nugget's
    gradient: Array  # empty unless it was asked for


class _Objective:
    """|sum_k share_k R_k + share_0 I - T|^2 - |T|^2, over the number of sites."""

    def __init__(
        self, targets: Sequence[Target], parameterisation: Parameterisation, nugget: bool, profile: bool
    ) -> None:
        self.targets = targets
        self.parameterisation = parameterisation
        self.nugget = nugget
        self.profile = profile
        self.sites = sum(len(target.points) for target in targets)

    def value(self, vector: Array) -> float:
        return self.solve(vector).value

    def scalar_value(self, x: float) -> float:
        return self.value(np.array([x]))

    def with_gradient(self, vector: Array) -> tuple[float, Array]:
        fit = self.solve(vector, differentiate=True)
        return fit.value, fit.gradient

    def solve(self, vector: Array, differentiate: bool = False) -> _Fit:
        """Return the value, the shares and the gradient. Optimal shares add nothing to the gradient."""
        kernels = self.parameterisation.write(vector)
        directions = self.parameterisation.directions(kernels) if differentiate else []
        by_block = tasks.run(lambda target: self._inner_products(target, kernels, directions), self.targets)
        products = np.sum(by_block, axis=0) / self.sites
        terms = products.shape[1] - 1
        gram, with_target = products[:terms, :terms], products[:terms, terms]
        if self.profile:
            root = np.linalg.cholesky(gram + _JITTER * np.diag(gram.diagonal()))
            shares, _ = optimize.nnls(root.T, np.linalg.solve(root, with_target))
        else:
            shares = np.ones(1)
        with_residual = products[terms:] @ np.append(shares, -1.0)  # <dR, sum_k share_k R_k - T> for each dR
        gradient = 2 * shares[[direction.structure for direction in directions]] * with_residual
        return _Fit(float(shares @ gram @ shares - 2 * shares @ with_target), shares, gradient)

    def _inner_products(self, target: Target, kernels: Sequence[Kernel], directions: Sequence[Direction]) -> Array:
        """Return one block's weighted inner products.

        There is a row for each term and then each derivative, and a column for each term and then T.
        """
        scaled = [target.points @ self.parameterisation.space.metric(kernel).T for kernel in kernels]
        distances = [cdist(points, points) for points in scaled]
        terms = [evaluate(kernel, h) for kernel, h in zip(kernels, distances, strict=True)]
        if self.nugget:
            terms.append(np.eye(len(target.T)))
        columns = [*terms, target.T]
        if target.weights is not None:
            columns = [column * target.weights for column in columns]

        rows = [[np.vdot(term, column) for column in columns] for term in terms]
        lag_moments: dict[int, list[Array]] = {}  # by structure: they serve all its ranges and angles
        for k, stretch in directions:
            if stretch is None:
                derivative = evaluate(kernels[k], distances[k], Curve.SHAPE_SLOPE)
                rows.append([np.vdot(derivative, column) for column in columns])
                continue
            if k not in lag_moments:
                slope = per_square(evaluate(kernels[k], distances[k], Curve.SLOPE), distances[k])
                slope[distances[k] < _COINCIDENT] = 0.0
                lag_moments[k] = [_lag_moment(slope * column, scaled[k]) for column in columns]
            rows.append([np.vdot(stretch, moment) for moment in lag_moments[k]])
        return np.array(rows)


def _lag_moment(weights: Array, points: Array) -> Array:
    """Return sum_ij weights_ij (x_i - x_j)(x_i - x_j)' for symmetric weights."""
    return 2 * ((points.T * weights.sum(axis=1)) @ points - points.T @ weights @ points)
