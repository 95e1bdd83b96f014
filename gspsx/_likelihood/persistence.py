"""Find a persistent field m, and split the data so that its covariance and that of the rest can each be fitted.

Over N realizations with the covariance K, the sites' means have the covariance K_m + K / N, and the departures from
them have K whatever m is. So K is fitted to the departures, and then K_m to the means, with K / N known.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.held_out import leave_each_value_out
from gspsx._algebra.interface import Algebra, FitAlgebra, FitFactor, HeldOut, Score
from gspsx._algebra.observations import Observations
from gspsx._algebra.persistent import Iteration, Persistent, solve_persistent
from gspsx._algebra.trend import Trend
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance, Direction
from gspsx._covariance.process import Process
from gspsx._likelihood.selection.evidence import Evidence

LEAST_SITES = 3  # that must recur with each response, as for any fit
# Standard errors. They take the sites as independent, where neighbours' scores are not, which can widen them by half.
_NEEDED = 4.5
_LARGEST_SCORE = 4.0  # standard deviations: larger scores are cut down, so that no outlier makes a site stand out
_MOST_REALIZATIONS = 1000  # in the test, which compares every pair of them
_VAGUE = 100.0  # times a response's variance: a prior under which the data alone speak for m at a site
_NOISIEST_MEAN = 2.0  # times the median: a site's mean with a larger error variance is left out of the fit of K_m


def recurring_sites(data: Observations) -> Array:
    """Return the number of sites at which each response is seen in several realizations."""
    return (data.site_counts > 1).sum(axis=0)


def mostly_recurs(data: Observations) -> bool:
    """Return whether most values of every response lie at sites that recur, so that departures can stand for them."""
    counts = data.site_counts
    most = 2 * (counts * (counts > 1)).sum(axis=0) > counts.sum(axis=0)
    return bool(most.all() and recurring_sites(data).min() >= LEAST_SITES)


def evidence_of_persistence(data: Observations, held_out: HeldOut) -> Evidence:
    """Return how strongly a site's leave-one-out scores agree between realizations, for the response where most.

    If realizations are independent then so are their scores, however wrong the model that made them.
    """
    step = math.ceil(len(data.values) / _MOST_REALIZATIONS)
    scores = np.clip(held_out.errors[::step] / np.sqrt(held_out.variances[::step]), -_LARGEST_SCORE, _LARGEST_SCORE)
    pairs, found = np.triu_indices(len(scores), 1), 0.0
    for a in range(data.responses):
        by_site = np.add.reduceat(np.nan_to_num(scores[..., a]), data.site_rows, axis=1)
        squares = np.square(by_site)
        products, variances = (by_site @ by_site.T)[pairs], (squares @ squares.T)[pairs]
        if variances.any():
            # The scatter of the pairs about a common correlation shows if the sites are far from independent.
            sizes = np.sqrt(np.outer(*[squares.sum(axis=1)] * 2))[pairs]
            scatter = np.square(products - sizes * products.sum() / sizes.sum()).sum()
            found = max(found, products.sum() / math.sqrt(max(variances.sum(), scatter)))
    return Evidence(float(found), _NEEDED)


def site_means(data: Observations, covariance: Covariance, choice: AlgebraChoice) -> Array:
    """Return each site's mean over the realizations, (sites, p), up to a trend.

    With gaps it is the generalised least-squares one, which allows for how the missed realizations went.
    """
    if len(data.occupied) == 1:
        totals = np.add.reduceat(data.detrended.residuals.sum(axis=0), data.site_rows)
        return totals / np.maximum(np.add.reduceat(data.observed.sum(axis=0), data.site_rows), 1)
    algebra = choice.plan(data.responses).with_persistent(data).algebra(data, covariance)
    vague = replace(covariance, gammas=0 * covariance.gammas, nugget=np.diag(_VAGUE * data.spreads**2))
    with covariance.factoring():
        factor = algebra.factor(covariance)
        return solve_persistent(algebra, factor, Trend.fit(data, factor.moments), vague, Iteration(draws=0)).mean


def _solved(data: Observations, process: Process, choice: AlgebraChoice) -> tuple[Algebra, Persistent]:
    """Return a cheap algebra for the realizations' own covariance, and m given the data."""
    own = process.covariance
    assert process.persistent is not None
    plan = choice.for_search(data, own.structures).plan(data.responses).with_persistent(data)
    algebra = plan.algebra(data, own)
    with own.factoring():
        factor = algebra.factor(own)
        trend = Trend.fit(data, factor.moments)
        return algebra, solve_persistent(algebra, factor, trend, process.persistent, plan.iteration)


def value_errors(data: Observations, wanted: Array, process: Process, choice: AlgebraChoice) -> HeldOut:
    """Predict each wanted value from all the others, those of the other realizations too."""
    algebra, m = _solved(data, process, choice)
    rest = replace(data, values=data.values - m.mean[data.site])
    factor = algebra.with_values(rest).factor(process.covariance)
    maps = factor.maps(m.root[data.site])

    def on_persistent(group: int, solved_columns: Array) -> Array:
        return maps.solved(group) - solved_columns.T @ m.trend_shift[group]

    return leave_each_value_out(rest, factor, Trend.fit(rest, factor.moments), wanted, on_persistent)


def less_a_draw(data: Observations, process: Process, choice: AlgebraChoice) -> Array:
    """Return the values less a draw of m given them. Their score in K is on average the whole model's (Fisher)."""
    _, m = _solved(data, process, choice)
    draw = m.mean + m.root @ np.random.default_rng(0).standard_normal(m.root.shape[2])
    return data.values - draw[data.site]


def departures(data: Observations, means: Array) -> Observations:
    """Return the data less the sites' means, enlarged for the degree of freedom that each mean took."""
    counts = np.where(data.site_counts > 1, data.site_counts, 0)
    enlarged = np.sqrt(counts.sum(axis=0) / (counts.sum(axis=0) - recurring_sites(data)))
    return replace(data, values=np.where(counts[data.site] > 0, (data.values - means[data.site]) * enlarged, np.nan))


def means_as_data(data: Observations, means: Array, held_out: HeldOut) -> Observations:
    """Return the well-determined means as one realization, with the trend's columns that never change."""
    values = np.where(_well_determined(data), means, np.nan)
    recorded = data.observed.any(axis=2, keepdims=True)
    highest = np.where(recorded, data.design, -np.inf).max(axis=0)
    lowest = np.where(recorded, data.design, np.inf).min(axis=0)
    highest, lowest = np.maximum.reduceat(highest, data.site_rows), np.minimum.reduceat(lowest, data.site_rows)
    kept = np.isfinite(values).any(axis=1)
    design = highest[kept][:, (highest == lowest)[kept].all(axis=0)]
    variances = None if data.variances is None else _own_variances_of_means(data, held_out)[None, kept]
    points = data.points[data.site_rows[kept]]
    return Observations(points, np.arange(kept.sum()), values[None, kept], design[None], variances=variances)


def as_realizations(means: Sequence[Observations]) -> Observations:
    """Return the means of independent fields at the same sites as realizations of one."""
    variances = [each.variances for each in means if each.variances is not None]
    values = np.concatenate([each.values for each in means])
    return replace(means[0], values=values, variances=np.concatenate(variances) if variances else None)


def _own_variances_of_means(data: Observations, held_out: HeldOut) -> Array:
    """Return how much the values' own variances widen the error of each site's mean, (sites, p)."""

    def of_the_mean(variances: Array) -> Array:
        precision = np.add.reduceat(np.nansum(1 / variances, axis=0), data.site_rows)
        return 1 / np.where(precision > 0, precision, np.inf)

    return np.maximum(of_the_mean(held_out.variances) - of_the_mean(_of_the_field(data, held_out)), 0.0)


def _of_the_field(data: Observations, held_out: HeldOut) -> Array:
    """Return the held-out variances without the values' own."""
    if data.variances is None:
        return held_out.variances
    return np.maximum(held_out.variances - data.variances, FLOOR * held_out.variances)


def error_of_means(data: Observations, covariance: Covariance, held_out: HeldOut) -> Covariance:
    """Return the covariance of the means about m: K / N, and a nugget for what the gaps leave open."""
    realizations, kept = data.sizes[data.occupied].sum(), _well_determined(data)
    missed = (kept * (1 / np.maximum(data.site_counts, 1) - 1 / realizations)).sum(axis=0) / kept.sum(axis=0)
    error = covariance.scaled(1 / math.sqrt(realizations))
    scored = np.maximum(np.isfinite(held_out.variances).sum(axis=(0, 1)), 1)
    return replace(
        error, nugget=error.nugget + np.diag(missed * np.nansum(_of_the_field(data, held_out), axis=(0, 1)) / scored)
    )


def _well_determined(data: Observations) -> Array:
    counts = np.where(data.site_counts > 0, data.site_counts, np.nan)
    return _NOISIEST_MEAN * data.site_counts >= np.nanmedian(counts, axis=0)


class WithKnownPart:
    """An algebra for values whose covariance is the fitted one plus a known one. It serves fitting alone."""

    def __init__(self, inner: FitAlgebra, known: Covariance) -> None:
        self.inner, self.known = inner, known
        self.data, self.description, self.approximation = inner.data, inner.description, inner.approximation

    def factor(self, covariance: Covariance) -> _FactorWithKnownPart:
        """Factor the sum."""
        return _FactorWithKnownPart(self.inner.factor(covariance.plus(self.known)), self.known)


@dataclass
class _FactorWithKnownPart:
    inner: FitFactor
    known: Covariance

    def __post_init__(self) -> None:
        self.moments = replace(self.inner.moments, scale_is_free=False)
        self.site_errors, self.neighbour_errors = self.inner.site_errors, self.inner.neighbour_errors

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        gradient, information = self.inner.score(directions, trend)
        p = self.known.responses
        entries = p * (p + 1) // 2
        # The known structures' gammas come just before the noise.
        known = np.s_[-(self.known.structures + 1) * entries : -entries]
        fitted = np.delete(np.arange(len(gradient)), known)
        return Score(gradient[fitted], information[np.ix_(fitted, fitted)])
