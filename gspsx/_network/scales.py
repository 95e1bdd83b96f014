"""Between the data's units and the scale on which a network is Gaussian."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.record import Record
from gspsx._observation import transforms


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

    def sides(self, values: Array, declared: Array, response: Array) -> Array:
        """Return the sides of the bounds: those that are declared, and the zeros under a power."""
        has_mass = np.array([transforms.has_mass_at_zero(power) for power in self.powers])[response]
        return np.where((values == 0) & has_mass & (declared == 0), -1, declared).astype(np.int8)

    def of_record(self, record: Record) -> Record:
        """Return a record on the model's scale."""
        sides = self.sides(record.values, record.sides, record.response) * record.known
        return replace(record, values=self.forward(record.values, record.response), sides=sides)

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
