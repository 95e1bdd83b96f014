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
from gspsx._covariance.covariance import Covariance, evaluate, per_square
from gspsx._covariance.kernels.base import Curve
from gspsx._covariance.parameters import Parameterisation

_STARTS = 4
_PAIRS_FOR_STARTS = 1_000_000  # more blocks than this only polish the best start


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
    profile = profile or nugget or len(parameterisation.templates) > 1
    whole = _Objective(targets, parameterisation, nugget, profile)
    enough = int(np.searchsorted(np.cumsum([target.T.size for target in targets]), _PAIRS_FOR_STARTS)) + 1
    first = _Objective(targets[:enough], parameterisation, nugget, profile)
    vector = np.empty(0)
    if len(parameterisation.parameters) == 1 and np.isfinite(parameterisation.lower[0]):
        vector = _scalar_search(first, whole, parameterisation, rough)
    elif parameterisation.parameters:
        starts = sorted(parameterisation.guesses(4 if rough else 8), key=first.value)[: 1 if rough else _STARTS]
        if not rough:
            rng = np.random.default_rng(0)
            starts += [
                np.clip(s + rng.normal(size=len(s)), parameterisation.lower, parameterisation.upper) for s in starts
            ]
        best = min(tasks.run(lambda start: _descend(first, start, rough), starts), key=lambda result: result.fun)
        if enough < len(targets):
            best = _descend(whole, best.x, rough)
        if best.status == 1 and not rough:
            warn("Stage II ran out of iterations: its estimate may be off.", ConvergenceWarning)
        vector = best.x
    shares = whole.solve(vector)[1]
    count = len(parameterisation.templates)
    return Covariance(
        parameterisation.space,
        parameterisation.tidy(parameterisation.write(vector)),
        shares[:count, None, None] * gamma,
        shares[count:].sum() * gamma,
    )


def _scalar_search(first: _Objective, whole: _Objective, parameterisation: Parameterisation, rough: bool) -> Array:
    """Scan the interval, since the objective may have several minima, then narrow down on the best."""
    grid = np.linspace(parameterisation.lower[0], parameterisation.upper[0], 12 if rough else 48)
    best = int(np.argmin([first.value(np.array([x])) for x in grid]))
    while True:
        around = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        if around[0] == around[1]:
            return grid[:1]
        options = {"xatol": 1e-2 if rough else 1e-9}
        x = optimize.minimize_scalar(lambda x: whole.value(np.array([x])), bounds=around, options=options).x
        # All the blocks together may have their minimum beyond the first blocks' bracket.
        onward = best + int(np.sign(x - grid[best]))
        if (
            rough
            or not 0 < onward < len(grid) - 1
            or abs(x - grid[onward]) > 1e-6
            or whole.value(grid[[onward]]) >= whole.value(grid[[best]])
        ):
            return np.array([x])
        best = onward


def _descend(objective: _Objective, start: Array, rough: bool) -> optimize.OptimizeResult:
    options = {"ftol": 1e-7, "maxiter": 30} if rough else {"ftol": 1e-15, "gtol": 1e-9, "maxiter": 1000}
    bounds = optimize.Bounds(objective.parameterisation.lower, objective.parameterisation.upper)
    return optimize.minimize(
        objective.with_gradient, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options
    )


class _Objective:
    """|sum_k share_k R_k + share_0 I - T|^2 - |T|^2, over the number of sites."""

    def __init__(
        self, targets: Sequence[Target], parameterisation: Parameterisation, nugget: bool, profile: bool
    ) -> None:
        self.targets, self.parameterisation, self.nugget, self.profile = targets, parameterisation, nugget, profile
        self.sites = sum(len(target.points) for target in targets)

    def value(self, vector: Array) -> float:
        return self.solve(vector)[0]

    def with_gradient(self, vector: Array) -> tuple[float, Array]:
        value, _, gradient = self.solve(vector, differentiate=True)
        return value, gradient

    def solve(self, vector: Array, differentiate: bool = False) -> tuple[float, Array, Array]:
        """Return the value, the shares and the gradient. Optimal shares add nothing to the gradient."""
        kernels = self.parameterisation.write(vector)
        directions = self.parameterisation.directions(kernels) if differentiate else []

        def sums(target: Target) -> Array:
            """Return the products of each term, then each derivative, with each term, then T."""
            scaled = [target.points @ self.parameterisation.space.metric(kernel).T for kernel in kernels]
            distances = [cdist(points, points) for points in scaled]
            terms = [evaluate(kernel, h) for kernel, h in zip(kernels, distances, strict=True)]
            terms += [np.eye(len(target.T))] * self.nugget
            others = [m if target.weights is None else m * target.weights for m in (*terms, target.T)]
            rows = [[np.vdot(term, other) for other in others] for term in terms]
            moments: dict[int, list[Array]] = {}
            for k, stretch in directions:
                if stretch is None:
                    change = evaluate(kernels[k], distances[k], Curve.SHAPE_SLOPE)
                    rows.append([np.vdot(change, other) for other in others])
                    continue
                if k not in moments:
                    slope = per_square(evaluate(kernels[k], distances[k], Curve.SLOPE), distances[k])
                    slope[distances[k] < 1e-9] = 0.0
                    moments[k] = [_lag_moment(slope * other, scaled[k]) for other in others]
                rows.append([np.vdot(stretch, moment) for moment in moments[k]])
            return np.array(rows)

        products = np.sum(tasks.run(sums, self.targets), axis=0) / self.sites
        count = products.shape[1] - 1
        gram, right = products[:count, :count], products[:count, count]
        shares = np.ones(1)
        if self.profile:
            root = np.linalg.cholesky(gram + 1e-12 * np.diag(gram.diagonal()))
            shares = optimize.nnls(root.T, np.linalg.solve(root, right))[0]
        gradient = 2 * shares[[k for k, _ in directions]] * (products[count:] @ np.append(shares, -1.0))
        return float(shares @ gram @ shares - 2 * shares @ right), shares, gradient


def _lag_moment(weights: Array, points: Array) -> Array:
    """Return sum_ij weights_ij (x_i - x_j)(x_i - x_j)' for symmetric weights."""
    return 2 * ((points.T * weights.sum(axis=1)) @ points - points.T @ weights @ points)
