"""Each series' mean, trend, cycles and spread, which turn its values into standard anomalies."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.calendar import Calendar

_ROUNDING = 1e-9  # of the trend's term, which runs from -1 to 1 over the record of the fit


@dataclass(frozen=True, eq=False)
class Climatology:
    """A series' value is its mean + its spread * its anomaly."""

    coefficients: Array  # (terms, m), of the calendar's basis
    spread: Array  # (m,)
    shapes: tuple[Array, ...] = ()  # (slots * terms, m), of each of the calendar's cycles
    spread_by_slot: Array | None = None  # (slots, m), a factor for each time of day

    def mean(self, calendar: Calendar) -> Array:
        """Return the mean at each step, (T, m)."""
        mean = calendar.basis @ self.coefficients
        for number, shape in enumerate(self.shapes):
            if shape.any():
                mean += calendar.designs[number] @ shape
        return mean

    def spread_at(self, calendar: Calendar) -> Array:
        """Return the spread at each step. It broadcasts against (T, m)."""
        if self.spread_by_slot is None or calendar.day is None:
            return self.spread
        return self.spread * self.spread_by_slot[calendar.day.slot]

    def levelled(self, values: Array, calendar: Calendar) -> Climatology:
        """Return the climatology for values (T, m). Outside the record of the fit, a trend starts from their level."""
        if not calendar.has_trend:
            return self
        is_known = ~np.isnan(values)
        is_outside = is_known & (np.abs(calendar.basis[:, -1:]) > 1 + _ROUNDING)
        moves = (self.coefficients[-1] != 0) & (is_outside.sum(axis=0) > is_known.sum(axis=0) / 2)
        coefficients = self.coefficients.copy()
        if moves.any():
            coefficients[0, moves] += np.nanmean((values - self.mean(calendar))[:, moves], axis=0)
        return replace(self, coefficients=coefficients)

    def anomalies(self, values: Array, calendar: Calendar) -> Array:
        """Return the anomalies of values (T, m)."""
        return (values - self.mean(calendar)) / self.spread_at(calendar)

    def values(self, anomalies: Array, calendar: Calendar) -> Array:
        """Invert :meth:`anomalies`."""
        return self.mean(calendar) + self.spread_at(calendar) * anomalies
