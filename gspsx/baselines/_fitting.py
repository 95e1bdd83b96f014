"""Fit the convolved process by maximum likelihood."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize

from gspsx._algebra.observations import Observations
from gspsx._common import memory
from gspsx._common.progress import bar
from gspsx._common.typing import Array
from gspsx._covariance.geometry import tiles
from gspsx._gsps.sample import pairwise_covariance
from gspsx.baselines._convolution import Parameters, Side
from gspsx.baselines._inference import Full, Sparse

# Bounds on every variance, far to each side of the standardised data's 1. They keep the exponentials finite.
_LEAST_VARIANCE = 1e-8
_MOST_VARIANCE = 1e6
_FAILED_LOSS = 1e6  # stands for a loss that cannot be computed, and makes the line search step back


@dataclass(frozen=True, eq=False)
class ConvolvedProcess:
    """Standardised data with a zero mean, and the way to infer from them: "cmgp", "fitc" or "pitc"."""

    data: Observations
    kind: str
    block_size: int | None = None  # the most values in a block of PITC

    @cached_property
    def _groups(self) -> list[tuple[list[Side], Array]]:
        """For each group of realizations, its blocks of points and their values side by side."""
        data, result = self.data, []
        for mask, members in zip(data.masks, data.members, strict=True):
            sides, values = [], [np.empty((len(members), 0))]
            for a in np.flatnonzero(mask.any(axis=0)):
                rows = np.flatnonzero(mask[:, a])
                n_blocks = math.ceil(len(rows) / self.block_size) if self.block_size else 1
                for tile in tiles(data.points[rows], n_blocks):
                    sides.append(Side(data.points[rows[tile]], int(a)))
                    values.append(data.values[np.ix_(members, rows[tile])][..., a])
            # A realization without values is predicted by the prior.
            result.append((sides or [Side(data.points[:0], 0)], np.hstack(values)))
        return result

    def infer(self, parameters: Parameters, group: int) -> Full | Sparse:
        """Factor one group's covariance."""
        sides, values = self._groups[group]
        if self.kind == "cmgp" or not values.size:
            return Full(parameters, sides, values)
        return Sparse(parameters, sides, values, diagonal=self.kind == "fitc")

    def loss(self, parameters: Parameters, gradient: Parameters | None = None) -> float:
        """Return minus the log likelihood, and add its gradient to the one given."""
        total = 0.0
        for group in range(len(self._groups)):
            inferred = self.infer(parameters, group)
            total += inferred.loss
            if gradient is not None:
                inferred.add_gradient(gradient)
        return total

    def fit(self, latent: int, inducing: int, max_iter: int, rng: np.random.Generator) -> tuple[Parameters, bool]:
        """Return the estimate, from the best of several length scales, and whether it converged."""
        self._require_memory(latent, inducing)
        count = int(self.data.observed.sum())
        first = self._start(latent, inducing, rng)

        def objective(vector: Array) -> tuple[float, Array]:
            gradient = first.like(np.zeros_like(vector))
            try:
                with np.errstate(invalid="raise"):
                    return self.loss(first.like(vector), gradient) / count, gradient.vector() / count
            except (np.linalg.LinAlgError, FloatingPointError):
                return _FAILED_LOSS, np.zeros_like(vector)

        with bar(self.kind.upper(), max_iter) as advance:
            result = optimize.minimize(
                objective,
                first.vector(),
                jac=True,
                method="L-BFGS-B",
                bounds=_bounds(first),
                callback=lambda _: advance(),
                options={"maxiter": max_iter, "maxcor": 30, "ftol": 1e-8},
            )
        return first.like(result.x), bool(result.success)

    def _require_memory(self, latent: int, inducing: int) -> None:
        """Raise unless the largest group's matrices fit: one for each latent function, and three more."""
        rows = float(self.data.masks.sum(axis=(1, 2)).max())
        columns = rows if self.kind == "cmgp" else 2 * latent * inducing
        if self.kind == "pitc":
            columns += min(self.block_size or math.inf, len(self.data.points))
        memory.require(
            (latent + 3) * rows * columns, f"{self.kind.upper()} on these data", "Use fitc, or a block_size."
        )

    def _start(self, latent: int, inducing: int, rng: np.random.Generator) -> Parameters:
        """Return the likeliest of a few starts, which differ in their length scale."""
        data, dimensions = self.data, self.data.points.shape[1]
        # The amplitudes are the responses' leading principal components, a little perturbed. The noise is the rest.
        covariance = pairwise_covariance(data.values.reshape(-1, data.responses))[0]
        eigenvalues, vectors = np.linalg.eigh(covariance)
        loadings = (vectors * np.sqrt(np.maximum(eigenvalues, 0)))[:, ::-1]
        amplitude = 0.05 * rng.standard_normal((data.responses, latent))
        amplitude[:, : data.responses] += 0.95 * loadings[:, :latent]
        noise = np.log(np.maximum(1 - np.square(amplitude).sum(axis=1), 0.05))
        sites = data.points[data.site_rows]
        inducing_points = sites[rng.permutation(len(sites))[:inducing]]

        def start(length: float) -> Parameters:
            # Two smoothing variances and a latent one add up to length^2 / 2, for a correlation exp(-h^2 / length^2).
            smoothing = np.full((data.responses, dimensions), math.log(length**2 / 8))
            latent_variances = math.log(length**2 / 4) + 0.1 * rng.standard_normal((latent, dimensions))
            return Parameters(amplitude, smoothing, latent_variances, noise, inducing_points)

        return min(map(start, np.geomspace(0.1, 3, 4)), key=self.loss)


def _bounds(template: Parameters) -> optimize.Bounds:
    """Return bounds on the log variances. The amplitudes and the inducing points are free."""
    shape = template.vector().shape
    lower, upper = template.like(np.full(shape, -np.inf)), template.like(np.full(shape, np.inf))
    for array in (lower.smoothing, lower.latent, lower.noise):
        array[...] = math.log(_LEAST_VARIANCE)
    for array in (upper.smoothing, upper.latent, upper.noise):
        array[...] = math.log(_MOST_VARIANCE)
    return optimize.Bounds(lower.vector(), upper.vector())
