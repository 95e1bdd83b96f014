"""Choose the rule of the scale, by how well it scores sites that are held out.

Leave-one-out scores cannot judge it: a value is in its neighbours' scores, so the two would agree even in a
stationary field.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from gspsx._algebra.choice import MANY_RESPONSES, AlgebraChoice, search_realizations
from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.plan import AlgebraPlan
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import distinct, tiles
from gspsx._covariance.process import Process, ScaleRule
from gspsx._covariance.sets import IndependentSet
from gspsx._kriging.posterior import Posterior, Targets
from gspsx._kriging.roughness import shrunk
from gspsx._kriging.scale import Scale, expected_squares
from gspsx._likelihood.selection.evidence import Evidence, by_site, weigh

_REALIZATION_PRIORS = (2.0, 6.0, 18.0)
_PLACE_PRIORS = (0.1, 0.3, 1.0, 3.0, 9.0)
_FOLDS = 5
_SAME_PLACE = 1 / 30  # of the spacing that the sites would have on a grid
_HELD_SITES = 2500  # are enough, so large data use only some of the folds
_MOST_SITES, _TILE_SITES = 15_000, 1000  # larger data are judged on some tiles
_MOST_SITES_OF_MANY = 2000  # with many responses, each site says more and costs more
_RISK = 0.005  # of a scale that is not there: stricter than for a kernel, since the rule is the best of several


class ScaleChoice(NamedTuple):
    """The rule, and the evidence for each factor. A factor that was not tried has none."""

    rule: ScaleRule | None
    by_realization: Evidence | None
    by_place: Evidence


class _Fold(NamedTuple):
    rest: Observations
    rest_errors: HeldOut
    sets: list[IndependentSet]
    rows: Array  # that are held out
    squares: Array  # (N, rows, p): their squared scores at a scale of 1

    def scale(self, rule: ScaleRule) -> Scale:
        return Scale.of(self.rest, self.rest_errors, self.sets, rule)


def choose_scale(
    data: Observations, positions: Array, covariance: Covariance, choice: AlgebraChoice, always: bool
) -> ScaleChoice:
    """Return the best rule. Each factor must prove itself, unless the scale is ``always`` to vary."""
    rows = _some_tiles(data)
    data, positions = search_realizations(data.rows(rows)), positions[rows]
    folds = _folds(data, positions, covariance, choice.cheap_plan(data, covariance))
    largest_square = ScaleRule().largest_square

    def losses(factors: list[Array]) -> Array:
        """Return minus the log density of each held-out value, given each fold's factors."""
        result = np.full(data.values.shape, np.nan)
        for fold, factor in zip(folds, factors, strict=True):
            result[:, fold.rows] = (np.log(factor) + np.minimum(fold.squares / factor, largest_square)) / 2
        return result

    def best(tried: dict[ScaleRule, list[Array]]) -> ScaleRule:
        """Return the most shrunken of the rules that score within a standard error of the best. They come last."""
        by_rule = {rule: by_site(data, losses(factors)) for rule, factors in tried.items()}
        least = min(by_rule.values(), key=np.sum)
        near = [rule for rule, own in by_rule.items() if np.sum(own - least) <= np.std(own - least) * len(own) ** 0.5]
        return near[-1]

    rule, factors, by_realization = ScaleRule(), [np.ones(1)] * len(folds), None
    if len(data.values) > 1:
        rules = [ScaleRule(prior) for prior in _REALIZATION_PRIORS]
        tried = {rule: [fold.scale(rule).by_realization[:, None] for fold in folds] for rule in rules}
        winner = best(tried)
        gains = losses(factors) - losses(tried[winner])
        by_realization = weigh(by_site(data, gains), risk=_RISK)
        if by_realization.holds or always:
            rule, factors = winner, tried[winner]

    tried = {rule._replace(place_prior=prior): [] for prior in _PLACE_PRIORS}
    for fold, factor in zip(folds, factors, strict=True):
        scale = fold.scale(rule._replace(place_prior=1.0))
        by_response = [roughness.around(data.points[fold.rows]) for roughness in scale.roughness]
        for prior, by_fold in zip(_PLACE_PRIORS, tried.values(), strict=True):
            by_fold.append(factor * np.column_stack([shrunk(sums, prior) for sums in by_response]))
    winner = best(tried)
    by_place = weigh(by_site(data, losses(factors) - losses(tried[winner])), risk=_RISK)
    if by_place.holds or always:
        rule = winner
    return ScaleChoice(None if rule == ScaleRule() else rule, by_realization, by_place)


def _some_tiles(data: Observations) -> Array:
    """Return all the rows, or on large data those of compact tiles from all over."""
    sites = len(data.site_rows)
    most = _MOST_SITES if data.responses < MANY_RESPONSES else _MOST_SITES_OF_MANY
    if sites <= most:
        return np.arange(len(data.points))
    every = tiles(data.points[data.site_rows], sites // _TILE_SITES)
    chosen = np.linspace(0, len(every) - 1, most // _TILE_SITES).round().astype(int)
    return np.flatnonzero(np.isin(data.site, np.concatenate([every[i] for i in chosen])))


def _folds(data: Observations, positions: Array, covariance: Covariance, plan: AlgebraPlan) -> list[_Fold]:
    """Predict random fifths of the sites from the rest. Sites that all but coincide are held out together."""
    sites = data.points[data.site_rows] @ covariance.neighbour_metric(data.points).T
    even_spacing = np.ptp(sites, axis=0).max() / len(sites) ** (1 / covariance.space.count)
    first, place = distinct(np.floor((sites - sites.min(axis=0)) / (_SAME_PLACE * even_spacing)))
    numbers = np.random.default_rng(0).permutation(len(first))[place] % _FOLDS
    every = [np.flatnonzero(numbers == number) for number in np.unique(numbers)]

    def fold(held: Array) -> _Fold:
        rows = np.flatnonzero(np.isin(data.site, held))
        rest = Posterior(data.without(rows), Process(covariance), plan)
        mean, variance = rest.predict(Targets(positions[rows], data.design[:, rows], rows))
        # Without a nugget, a site that is listed twice has no variance, and nothing to say.
        variance = np.where(variance > 0, variance, np.nan)
        own = None if data.variances is None else data.variances[:, rows]
        squares = expected_squares(
            HeldOut(data.values[:, rows] - mean, variance if own is None else variance + own), own
        )
        return _Fold(rest.data, rest.neighbour_errors, plan.sets(covariance), rows, squares)

    return tasks.run(fold, every[: math.ceil(_HELD_SITES / len(every[0]))], label="Checking the scale")
