"""Classes, such as rock types. Each has an *indicator*: its presence, which is a binomial response of its own.

The indicators' probabilities need not add up to 1, so they are divided by their sum.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import special

from gspsx._common.typing import Array
from gspsx._observation.binomial import Binomial
from gspsx._observation.model import ObservationModel

Label = str | int | float | bool

_EDGE = 1e-12  # how near to 0 or 1 a share may come, so that it can be divided by


@dataclass(frozen=True)
class Indicator(Binomial):
    """The presence of one class of a response. Without a label it stands for classes that are still to be listed."""

    response: str = ""
    label: Label | None = None

    family = "classes"

    @property
    def title(self) -> str:
        """Its name among the responses."""
        return f"{self.response}={self.label}"


def class_sets(models: Iterable[ObservationModel | None]) -> dict[str, dict[int, Indicator]]:
    """Return the indicators of each class response, by their numbers among the models."""
    sets: dict[str, dict[int, Indicator]] = {}
    for number, model in enumerate(models):
        if isinstance(model, Indicator) and model.label is not None:
            sets.setdefault(model.response, {})[number] = model
    return sets


def normalised(of_indicators: Array) -> Array:
    """Return the classes' probabilities, given their indicators' along the last axis."""
    positive = of_indicators + np.finfo(float).tiny  # so that their sum is never zero
    return positive / positive.sum(axis=-1, keepdims=True)


def spread_of_probability(probability: Array, own_mean: Array, own_std: Array) -> Array:
    """Return a class's standard deviation, given its indicator's mean and standard deviation before the division.

    A probability with the mean m has a variance of at most m (1 - m). It keeps its share of that.
    """
    share = np.square(own_std) / np.maximum(own_mean * (1 - own_mean), _EDGE**2)
    return np.sqrt(np.minimum(share, 1.0) * probability * (1 - probability))


def quantile_of_probability(level: Array, mean: Array, std: Array) -> Array:
    """Return a quantile of the beta law with these moments."""
    return special.betaincinv(*_beta_shapes(mean, std), level)


def probability_above(threshold: Array, mean: Array, std: Array) -> Array:
    """Return the chance that the beta law with these moments exceeds a threshold."""
    return 1 - special.betainc(*_beta_shapes(mean, std), np.clip(threshold, 0.0, 1.0))


def _beta_shapes(mean: Array, std: Array) -> tuple[Array, Array]:
    mean = np.clip(mean, _EDGE, 1 - _EDGE)
    concentration = 1 / np.clip(np.square(std) / (mean * (1 - mean)), _EDGE, 1 - _EDGE) - 1
    return mean * concentration, (1 - mean) * concentration
