"""Events over an exposure, such as cases in a population. The latent value is the log of their rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._observation.counted import Counted
from gspsx._observation.transforms import BoxCox

_LARGEST_LOG = 300.0  # of a rate, so that its exponential and that one's square are finite
_LARGEST_DRAWN = 1e18  # mean of a count, which must fit in 64 bits


@dataclass(frozen=True)
class Poisson(Counted):
    """A count whose mean is its exposure times the rate."""

    family = "poisson"
    size_option = "exposure"

    def link(self, rate: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(rate, 0.0))

    def quantity(self, latent: Array) -> Array:
        return np.exp(np.minimum(latent, _LARGEST_LOG))

    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        return BoxCox(0.0).moments(mean, std)

    def first_guess(self, counts: Array, sizes: Array) -> Array:
        return np.log((counts + 0.5) / sizes)

    def log_probability(self, counts: Array, sizes: Array, latent: Array) -> Array:
        constant = counts * np.log(sizes) - special.gammaln(counts + 1)
        return counts * latent - sizes * self.quantity(latent) + constant

    def count_moments(self, sizes: Array, latent: Array) -> tuple[Array, Array]:
        mean = sizes * self.quantity(latent)
        return mean, mean

    def count_law(self, sizes: Array, mean: Array, std: Array) -> tuple[Array, Array]:
        return sizes * mean, np.sqrt(sizes * mean + np.square(sizes * std))

    def quantity_attributes(self, name: str, units: str | None, size_units: str | None) -> dict[str, str]:
        if self.size is None:
            return {"long_name": f"rate of {name}"} | ({} if units is None else {"units": units})
        per = self.size if isinstance(self.size, str) else "exposure"
        described = {"long_name": f"rate of {name} per unit of {per}"}
        if size_units is None:  # the counts' own would be wrong
            return described
        return described | {"units": f"{units or 1}/{size_units if size_units.isalnum() else f'({size_units})'}"}

    def at_most(self, counts: Array, sizes: Array, latent: Array) -> Array:
        return special.pdtr(counts, sizes * self.quantity(latent))

    def draw(self, sizes: Array, latent: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(sizes * self.quantity(latent), _LARGEST_DRAWN))

    def faults(self, counts: Array, sizes: Array) -> list[tuple[Array, str]]:
        return [((counts > 0) & (sizes == 0), "is positive where its exposure is zero")]

    def open_side(self, counts: Array, sizes: Array) -> Array:
        return np.where(counts == 0, -1, 0)
