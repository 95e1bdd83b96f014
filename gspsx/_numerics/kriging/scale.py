"""The scale s: how much larger or smaller the errors are in one realization, and near one place, than on average.

s^2 is a realization's factor times a place's, for each response. Both are means of the data's squared leave-one-out
scores, shrunk towards 1. They multiply the variances of predictions, and leave the means as they are.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from gspsx._base import tasks
from gspsx._base.typing import Array
from gspsx._numerics.algebra.interface import HeldOut
from gspsx._numerics.algebra.vecchia.neighbours import leading_metric
from gspsx._numerics.covariance import Covariance
from gspsx._numerics.observations import Observations
from gspsx._numerics.process import ScaleRule

# A saved field predicts with these constants, so they cannot change without a new saved format.
LARGEST_SQUARE = 50.0  # of a score. One mistyped value then widens the intervals near it a few times at most.
# A site's scores err alike in every realization, so however many it has, they count as no more than this.
_MOST_SCORES_A_SITE = 4.0
_SITES = 48  # nearest ones make a place's factor, which is then right to about a third
_PEAKED = 10.0  # the nearest tenth of the sites have over half the full weight, and the rest fall off as 1 / rank
_SIMILAR = 2.0  # semivariances within this factor are of one size
_TARGETS = 20_000  # whose nearest sites are held at once


class Neighbourhood(NamedTuple):
    """The weighted sum of the nearest sites' mean squared scores, and the sum of the weights."""

    total: Array
    weight: Array

    def factor(self, prior: float) -> Array:
        """Return the mean, shrunk towards 1."""
        return (prior + self.total) / (prior + self.weight)


class Roughness:
    """One response's mean squared score at each site that has any."""

    def __init__(self, points: Array, squares: Array, counts: Array, covariance: Covariance, response: int) -> None:
        self.sites, self.covariance, self.response = np.flatnonzero(counts), covariance, response
        self.points, self.squares, counts = points[self.sites], squares[self.sites], counts[self.sites]
        self.worth = _MOST_SCORES_A_SITE * counts / (counts + _MOST_SCORES_A_SITE - 1)
        self.metric = leading_metric(points, covariance)
        self.tree = KDTree(self.points @ self.metric.T, balanced_tree=False)
        self.isolation = np.ones(len(self.sites))
        if len(self.sites) > 1:
            self.isolation = self._semivariance(self.points, self.tree.query(self.tree.data, [2])[1][:, 0])

    def _semivariance(self, points: Array, sites: Array) -> Array:
        """Return the model's semivariance between each point and a site."""
        covariance, a = self.covariance, self.response
        rises = 1 - covariance.at_lags(points - self.points[sites])
        return covariance.gammas[:, a, a] @ rises + covariance.noise[a, a]

    def around(self, points: Array, skip_nearest: bool = False) -> Neighbourhood:
        """Sum over the nearest sites. A site's weight falls smoothly to zero as it leaves them.

        A score tells how rough the field is over the distance to that site's neighbours. It counts for less at a
        point that is much more isolated, so a site listed twice says nothing of the kilometres around it, and far
        from all the data s returns to 1.
        """
        result = Neighbourhood(np.zeros(len(points)), np.zeros(len(points)))
        ranks = [rank for rank in np.arange(1, _SITES + 2) + int(skip_nearest) if rank <= len(self.sites)]
        if len(ranks) < 2:
            return result

        def work(start: int) -> None:
            some = slice(start, start + _TARGETS)
            distances, nearest = self.tree.query(points[some] @ self.metric.T, ranks)
            # From 0 at the nearest site to 1 at the first that is left out, even if all lie in one far cluster.
            squares = np.square(distances) - np.square(distances[:, :1])
            squares /= np.maximum(squares[:, -1:], np.finfo(float).tiny)
            isolation = self._semivariance(points[some], nearest[:, 0])
            relevance = np.minimum(_SIMILAR * self.isolation[nearest] / isolation[:, None], 1.0)
            weights = (1 - squares) / (1 + _PEAKED * squares) * self.worth[nearest] * relevance
            result.total[some] = (weights * self.squares[nearest]).sum(axis=1)
            result.weight[some] = weights.sum(axis=1)

        tasks.run(work, range(0, len(points), _TARGETS))
        return result


@dataclass(frozen=True, eq=False)
class Scale:
    """The factors on the variances."""

    data: Observations
    rule: ScaleRule
    by_realization: Array  # (N, p)
    squares: Array | None = None  # (N, n, p): the capped squared scores
    roughness: tuple[Roughness, ...] = ()  # by response

    @classmethod
    def constant(cls, data: Observations) -> Scale:
        """Return s = 1."""
        return cls(data, ScaleRule(), np.ones((len(data.values), data.responses)))

    @classmethod
    def of(cls, data: Observations, held_out: HeldOut, covariance: Covariance, rule: ScaleRule) -> Scale:
        """Return the scale that the data's scores give under a rule."""
        squares = np.minimum(held_out.squared_scores, LARGEST_SQUARE)
        scored, by_realization = np.isfinite(squares), np.ones((len(data.values), data.responses))
        if rule.realization_prior is not None:
            scores = Neighbourhood(np.nansum(squares, axis=1), scored.sum(axis=1))
            by_realization = scores.factor(rule.realization_prior)
        if rule.place_prior is None:
            return cls(data, rule, by_realization, squares)

        def sum_by_site(values: Array) -> Array:
            return np.add.reduceat(np.nansum(values, axis=0), data.site_rows)

        counts = sum_by_site(scored)
        means = sum_by_site(squares) / np.where(counts > 0, sum_by_site(scored * by_realization[:, None]), 1.0)
        sites = data.points[data.site_rows]
        roughness = [Roughness(sites, means[:, a], counts[:, a], covariance, a) for a in range(data.responses)]
        return cls(data, rule, by_realization, squares, tuple(roughness))

    def neighbourhoods(self, points: Array) -> Neighbourhood:
        """Return the sums over each point's nearest sites, (t, p)."""
        by_response = [each.around(points) for each in self.roughness]
        return Neighbourhood(*np.stack(by_response, axis=-1))

    def at(self, points: Array) -> Array:
        """Return the places' factors, (t, p)."""
        if self.rule.place_prior is None:
            return np.ones((len(points), self.data.responses))
        return self.neighbourhoods(points).factor(self.rule.place_prior)

    def without_each_site(self) -> Array:
        """Return s^2 at the data's own values, from the other sites' scores alone, (N, n, p)."""
        data, rule, factors = self.data, self.rule, np.ones(self.data.values.shape)
        if rule.realization_prior is not None:
            assert self.squares is not None
            totals = np.add.reduceat(np.nan_to_num(self.squares), data.site_rows, axis=1)
            counts = np.add.reduceat(np.isfinite(self.squares), data.site_rows, axis=1, dtype=float)
            others = Neighbourhood(totals.sum(axis=1)[:, None] - totals, counts.sum(axis=1)[:, None] - counts)
            factors *= others.factor(rule.realization_prior)[:, data.site]
        if rule.place_prior is not None:
            by_place = np.ones((len(data.site_rows), data.responses))
            for a, each in enumerate(self.roughness):
                others = each.around(each.points, skip_nearest=True)
                by_place[each.sites, a] = others.factor(rule.place_prior)
            factors *= by_place[data.site]
        return factors
