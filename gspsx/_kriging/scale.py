"""The scale s: how much larger or smaller the errors are in one realization, and near one place, than on average.

s^2 is a realization's factor times a place's, for each response. Both are means of the data's squared leave-one-out
scores, shrunk towards 1. Where the covariance was fitted to few values, s also has a constant factor, the widening.
They all multiply the variances of predictions, and leave the means as they are.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._covariance.process import ScaleRule
from gspsx._covariance.sets import IndependentSet
from gspsx._kriging.roughness import Roughness, Sums, shrunk


def expected_squares(held_out: HeldOut, own_variances: Array | None) -> Array:
    """Return the squared scores of the true values, as far as values with variances of their own show them."""
    if own_variances is None:
        return held_out.squared_scores
    shown = np.clip(1 - own_variances / held_out.variances, 0.0, 1.0)
    return shown * held_out.squared_scores + 1 - shown


@dataclass(frozen=True, eq=False)
class Scale:
    """The factors on the variances."""

    data: Observations
    rule: ScaleRule
    by_realization: Array  # (N, p)
    squares: Array | None = None  # (N, n, p): the capped squared scores
    roughness: tuple[Roughness, ...] = ()  # by response
    widening: Array | float = 1.0  # (p,): of the standard deviations

    @classmethod
    def constant(cls, data: Observations) -> Scale:
        """Return s = 1."""
        return cls(data, ScaleRule(), np.ones((len(data.values), data.responses)))

    @classmethod
    def of(cls, data: Observations, held_out: HeldOut, sets: Sequence[IndependentSet], rule: ScaleRule) -> Scale:
        """Return the scale that the data's scores give under a rule. Each set measures distance in its own way."""
        squares = np.minimum(expected_squares(held_out, data.variances), rule.largest_square)
        scored, by_realization = np.isfinite(squares), np.ones((len(data.values), data.responses))
        if rule.realization_prior is not None:
            by_realization = shrunk([Sums(np.nansum(squares, axis=1), scored.sum(axis=1))], rule.realization_prior)
        if rule.place_prior is None:
            return cls(data, rule, by_realization, squares)

        def sum_by_site(values: Array) -> Array:
            return np.add.reduceat(np.nansum(values, axis=0), data.site_rows)

        counts = sum_by_site(scored)
        means = sum_by_site(squares) / np.where(counts > 0, sum_by_site(scored * by_realization[:, None]), 1.0)
        sites = data.points[data.site_rows]
        roughness = {
            a: Roughness(sites, means[:, a], counts[:, a], covariance, position, rule)
            for responses, covariance in sets
            for position, a in enumerate(responses)
        }
        return cls(data, rule, by_realization, squares, tuple(roughness[a] for a in range(data.responses)))

    def of_responses(self, chosen: Array) -> Scale:
        """Return the scale of some of the responses."""
        return replace(
            self,
            data=self.data.of_responses(chosen),
            by_realization=self.by_realization[:, chosen],
            squares=None if self.squares is None else self.squares[..., chosen],
            roughness=tuple(self.roughness[a] for a in chosen) if self.roughness else (),
            widening=np.broadcast_to(self.widening, self.data.responses)[chosen],
        )

    def widened(self, widening: Array | None) -> Scale:
        """Return the scale with any constant factors on its standard deviations."""
        return self if widening is None else replace(self, widening=widening)

    def at(self, points: Array) -> Array:
        """Return the places' factors with the widening, (t, p)."""
        factors = np.ones((len(points), self.data.responses))
        if self.rule.place_prior is not None:
            for a, roughness in enumerate(self.roughness):
                factors[:, a] = shrunk(roughness.around(points), self.rule.place_prior)
        return factors * np.square(self.widening)

    def without_each_site(self) -> Array:
        """Return s^2 at the data's own values, from the other sites' scores alone, (N, n, p)."""
        data, rule, factors = self.data, self.rule, np.ones(self.data.values.shape)
        if rule.realization_prior is not None:
            assert self.squares is not None
            totals = np.add.reduceat(np.nan_to_num(self.squares), data.site_rows, axis=1)
            counts = np.add.reduceat(np.isfinite(self.squares), data.site_rows, axis=1, dtype=float)
            others = Sums(totals.sum(axis=1)[:, None] - totals, counts.sum(axis=1)[:, None] - counts)
            factors *= shrunk([others], rule.realization_prior)[:, data.site]
        if rule.place_prior is not None:
            by_place = np.ones((len(data.site_rows), data.responses))
            for a, roughness in enumerate(self.roughness):
                around = roughness.around(roughness.points, skip_nearest=True)
                by_place[roughness.sites, a] = shrunk(around, rule.place_prior)
            factors *= by_place[data.site]
        return factors * np.square(self.widening)
