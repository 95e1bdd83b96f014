"""Between the data's units and the scale on which a network is Gaussian."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gspsx._common.typing import Array
from gspsx._likelihood import transforms


@dataclass(frozen=True, eq=False)
class Scales:
    """Each response's transform. In the methods, ``response`` numbers the response along the arrays' last axis."""

    powers: tuple[float | None, ...]  # of Box-Cox; None is no transform
    never_negative: Array  # for each response: whether its estimates are held at zero or above

    def with_power(self, power: float, responses: Array) -> Scales:
        """Return the scales with another power for the responses that are marked."""
        return replace(
            self, powers=tuple(power if new else old for old, new in zip(self.powers, responses, strict=True))
        )

    def forward(self, values: Array, response: Array) -> Array:
        """Return values on the model's scale."""
        result = values.copy()
        for a, power in enumerate(self.powers):
            result[..., response == a] = transforms.forward(values[..., response == a], power)
        return result

    def backward(self, values: Array, response: Array) -> Array:
        """Return draws or quantiles in the data's units."""
        result = values.copy()
        for a, power in enumerate(self.powers):
            result[..., response == a] = transforms.backward(values[..., response == a], power)
        return self._floored(result, response)

    def moments(self, mean: Array, variance: Array, response: Array) -> tuple[Array, Array]:
        """Return the mean and the standard deviation in the data's units."""
        mean, std = mean.copy(), np.sqrt(variance)
        for a, power in enumerate(self.powers):
            if power is not None:
                own = (response == a) & (std > 0)
                certain = (response == a) & ~own
                mean[own], std[own] = transforms.moments(mean[own], std[own], power)
                mean[certain] = transforms.backward(mean[certain], power)
        return self._floored(mean, response), std

    def _floored(self, values: Array, response: Array) -> Array:
        return np.where(self.never_negative[response] & (values < 0), 0.0, values)
