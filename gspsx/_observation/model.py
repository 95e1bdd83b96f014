"""The observation model: all that fields and networks know of how a response is seen.

It answers two questions: what a value says about its latent value, and what a normal law of the latent value says about
the quantity. Callers never ask which kind they hold.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._observation.bounds import nearest_allowed

TINY_STD = 1e-150  # keeps a score finite where the standard deviation is zero
# Normal scores in steps of 0.05. They reach further up than down, since the way back stretches the upper tail.
_CRPS_SCORES = np.linspace(-6, 8, 281)


class Latent(NamedTuple):
    """What some values say about their latent values."""

    values: Array
    sides: Array  # -1 or 1 where the latent value lies below or above this one
    variances: Array | None = None  # of the values' known errors


class Seen(NamedTuple):
    """Some values of one response, as the data hold them."""

    values: Array  # in the data's units
    latent: Latent
    sizes: Array | None = None  # of counts

    def take(self, chosen: Array) -> Seen:
        """Return some of them."""
        latent = Latent(self.latent.values[chosen], self.latent.sides[chosen], _part(self.latent.variances, chosen))
        return Seen(self.values[chosen], latent, _part(self.sizes, chosen))


def _part(array: Array | None, chosen: Array) -> Array | None:
    return None if array is None else np.broadcast_to(array, chosen.shape)[chosen]


class Comparison(NamedTuple):
    """How some values compare with their predictions."""

    truth: Array  # what the estimate of each is measured against
    z: Array  # each error as a normal score, which is standard normal if the model is right
    scores: dict[str, float]  # the mean of each proper score that suits such values


class ObservationModel(ABC):
    """How one response is observed. Its methods work on each element of arrays, and pass NaN on."""

    @property
    @abstractmethod
    def name(self) -> str:
        """What a summary calls it."""

    @property
    @abstractmethod
    def options(self) -> dict[str, Any]:
        """The keywords of a fit that ask for it, beyond the defaults."""

    @property
    @abstractmethod
    def is_linear(self) -> bool:
        """Whether the quantity is the latent value itself. Its median is then its mean, and its averages are normal."""

    @property
    @abstractmethod
    def estimates_mean(self) -> bool:
        """Whether a field's estimate is the quantity's mean. Otherwise it is the median, with any mean beside it."""

    @abstractmethod
    def refused(self, values: Array) -> tuple[Array, str, str]:
        """Return which values it cannot take, what it needs instead, and advice."""

    @abstractmethod
    def latent(self, values: Array, sides: Array, errors: Array | None = None, sizes: Array | None = None) -> Latent:
        """Return what values say, given the sides of bounds, any errors' standard deviations, and counts' sizes."""

    @abstractmethod
    def log_jacobian(self, values: Array) -> float:
        """Return what turns the latent values' log density into that of some exact values."""

    @abstractmethod
    def quantity(self, latent: Array) -> Array:
        """Return the quantity at latent values. It never falls as they rise, so it serves draws and quantiles."""

    @abstractmethod
    def moments(self, mean: Array, std: Array) -> tuple[Array, Array]:
        """Return the quantity's mean and standard deviation, given the latent ones."""

    @abstractmethod
    def latent_threshold(self, threshold: Array) -> Array:
        """Return the latent value above which the quantity exceeds a threshold: infinite if it always or never does."""

    def exceedance(self, threshold: Array, mean: Array, std: Array) -> Array:
        """Return the probability that the quantity exceeds a threshold."""
        latent = self.latent_threshold(threshold)
        return np.where(std == 0, mean > latent, special.ndtr((mean - latent) / np.maximum(std, TINY_STD)))

    def estimate(self, mean: Array, std: Array) -> Array:
        """Return a field's estimate of the quantity."""
        return self.moments(mean, std)[0] if self.estimates_mean else self.quantity(mean)

    def crps(self, observed: Array, mean: Array, std: Array) -> Array:
        """Return the continuous ranked probability score, in the data's units."""
        # Twice the integral of the pinball loss over the quantiles, taken in the latent variable.
        densities = np.exp(-(_CRPS_SCORES**2) / 2)
        total = np.zeros_like(mean)
        for z, weight in zip(_CRPS_SCORES, densities / densities.sum(), strict=True):
            error = self.quantity(mean + z * std) - observed
            level = special.ndtr(z)
            total += 2 * weight * error * np.where(error > 0, 1 - level, -level)
        return total

    def as_observed(self, seen: Seen) -> dict[str, Array]:
        """Return the quantity as it was ``observed``, and anything else that it takes to read that, by name."""
        return {"observed": seen.values}

    def compare(self, seen: Seen, mean: Array, variance: Array, rng: np.random.Generator | None = None) -> Comparison:
        """Compare flat arrays of values with normal laws of their latent values, which have not seen them.

        A bound is scored by how far the prediction lies on its wrong side, and in the log score by its probability.
        A value with a known error is allowed that error.
        """
        values, sides, errors = seen.latent
        std = np.sqrt(variance if errors is None else variance + errors)
        divisor, allowed, is_exact = np.maximum(std, TINY_STD), nearest_allowed(values, sides, mean), sides == 0
        z = (allowed - mean) / divisor
        truth = np.where(is_exact, seen.values, self.quantity(allowed))
        with np.errstate(over="ignore"):  # a miss with no spread has no density
            log_density = -np.square(z) / 2 - np.log(np.sqrt(2 * np.pi) * divisor)
        logs = np.where(is_exact, log_density, special.log_ndtr(sides * (mean - values) / divisor))
        log_score = -(logs.sum() + self.log_jacobian(seen.values[is_exact])) / len(logs)
        return Comparison(truth, z, {"crps": self.crps(truth, mean, std).mean(), "log_score": log_score})


@dataclass(frozen=True)
class ObservationModels:
    """One model for each response.

    In the methods, ``response`` numbers the response at each place along the arrays' last axis.
    """

    models: tuple[ObservationModel, ...]

    def __len__(self) -> int:
        return len(self.models)

    def __iter__(self) -> Iterator[ObservationModel]:
        return iter(self.models)

    def __getitem__(self, response: int) -> ObservationModel:
        return self.models[response]

    @property
    def is_linear(self) -> bool:
        """Whether each of them is."""
        return all(model.is_linear for model in self)

    def latent(
        self,
        response: Array,
        values: Array,
        sides: Array | int = 0,
        errors: Array | None = None,
        sizes: Array | None = None,
    ) -> Latent:
        """See :meth:`ObservationModel.latent`."""
        sides = np.broadcast_to(sides, values.shape)
        result = Latent(values.copy(), sides.astype(np.int8), None if errors is None else np.zeros_like(errors))
        for a, model in enumerate(self):
            own = (..., response == a)
            found = model.latent(
                values[own], sides[own], *(None if each is None else each[own] for each in (errors, sizes))
            )
            for whole, part in zip(result, found, strict=True):
                if whole is not None:
                    whole[own] = part
        return result

    def quantity(self, response: Array, latent: Array) -> Array:
        """See :meth:`ObservationModel.quantity`."""
        return self._each(response, lambda model, own: (model.quantity(own),), latent)[0]

    def moments(self, response: Array, mean: Array, std: Array) -> tuple[Array, Array]:
        """See :meth:`ObservationModel.moments`."""
        mean, std = self._each(response, lambda model, *own: model.moments(*own), mean, std)
        return mean, std

    def _each(self, response: Array, function: Callable[..., tuple[Array, ...]], *arrays: Array) -> list[Array]:
        """Return copies of some arrays, with each response's part replaced by a function of its model and that part."""
        results = [array.copy() for array in arrays]
        for a, model in enumerate(self):
            own = (..., response == a)
            for result, part in zip(results, function(model, *(array[own] for array in arrays)), strict=True):
                result[own] = part
        return results
