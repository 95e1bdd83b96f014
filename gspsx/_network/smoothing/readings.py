"""A block's anomalies, in which a value may be only a bound.

A bounded value is a gap that has been seen through a pseudo-value, as in a field. Each pass improves those.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.smoothing.autoregression import Autoregression
from gspsx._network.smoothing.smoother import Smoothed, Smoother
from gspsx._observation.bounds import PseudoValues

_LEAST_PRECISION = 1e-9  # the share of a value's precision that is taken to come from the others


class Passes(NamedTuple):
    """The gaps, the volatility and any bounds each depend on the others, so they are found in passes."""

    most: int = 4
    most_with_bounds: int = 30
    settled: float = 0.05  # a mean change in the logarithms of the factors, below which the filled values stand still
    bounds_settled: float = 0.02  # standard deviations
    step: float = 0.7  # the share of a full update of the bounds. Neighbours all move at once, and so overshoot.
    in_forecasts: int = 8  # over the bounds of each step in time


@dataclass(frozen=True, eq=False)
class Readings:
    """Anomalies (T, m). ``sides`` is -1 or 1 where the truth lies below or above one. ``pseudo`` stands for those."""

    values: Array
    sides: Array
    elapsed: Array  # (T,), the steps for which each stands
    pseudo: PseudoValues  # (T, m), zero where there is no bound

    @classmethod
    def of(cls, values: Array, sides: Array, elapsed: Array) -> Readings:
        """Return readings whose bounds are seen as a standard normal would see them."""
        bounded, pseudo = sides != 0, PseudoValues(*np.zeros((2, *values.shape)))
        pseudo.precision[bounded], pseudo.information[bounded] = PseudoValues.matching(
            values[bounded], np.ones(1), values[bounded], sides[bounded]
        )
        return cls(values, sides, elapsed, pseudo)

    def of_steps(self, steps: slice) -> Readings:
        """Return those of a stretch of time."""
        pseudo = PseudoValues(*(part[steps] for part in self.pseudo))
        return Readings(self.values[steps], self.sides[steps], self.elapsed[steps], pseudo)

    def moved_to(self, values: Array) -> Readings:
        """Return the same readings as anomalies from other means."""
        if not self.sides.any():
            return replace(self, values=values)
        information = self.pseudo.information + self.pseudo.precision * np.nan_to_num(values - self.values)
        return replace(self, values=values, pseudo=self.pseudo._replace(information=information))

    def seeing(self, truth: Array) -> Readings:
        """Return the readings that the same values and pseudo-values would give of other anomalies."""
        pseudo = self.pseudo._replace(information=self.pseudo.precision * truth)
        return replace(self, values=np.where(np.isnan(self.values), np.nan, truth), pseudo=pseudo)

    def knowing(self, other: Readings) -> Readings:
        """Return the readings with the pseudo-values that others have found for the same bounds."""
        shared = (self.sides != 0) & (other.sides != 0)
        theirs = other.moved_to(self.values).pseudo
        return replace(self, pseudo=PseudoValues(*np.where(shared, theirs, self.pseudo)))

    def smoother(self, process: Autoregression, weights: Array) -> Smoother:
        """Return the law of the gaps and of the bounded values."""
        if not self.sides.any():
            return Smoother(process, self.values, weights, elapsed=self.elapsed)
        return Smoother(process, np.where(self.sides == 0, self.values, np.nan), weights, self.pseudo, self.elapsed)

    def without_own(self, smoothed: Smoothed) -> tuple[Array, Array]:
        """Return the mean and the variance of each bounded value, given all but its own bound."""
        bounded = self.sides != 0
        mean, variance = smoothed.mean[bounded], smoothed.variance[bounded]
        others = 1 / np.maximum(1 / variance - self.pseudo.precision[bounded], _LEAST_PRECISION / variance)
        return others * (mean / variance - self.pseudo.information[bounded]), others

    def updated(self, smoothed: Smoothed, passes: Passes) -> tuple[Readings, float]:
        """Return the readings with better pseudo-values, and how far those were off, in standard deviations."""
        bounded = self.sides != 0
        if not bounded.any():
            return self, 0.0
        others = self.without_own(smoothed)
        matching = PseudoValues.matching(*others, self.values[bounded], self.sides[bounded])
        pseudo = PseudoValues(*(part.copy() for part in self.pseudo))
        old = PseudoValues(pseudo.precision[bounded], pseudo.information[bounded])
        pseudo.precision[bounded], pseudo.information[bounded] = old.towards(matching, passes.step)
        return replace(self, pseudo=pseudo), old.distance(matching, *others)
