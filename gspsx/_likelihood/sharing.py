"""Let responses share only what helps.

All the responses are first fitted together. If that suits some of them badly, they are cut into *parts*, which are
fitted apart and kept if they predict held-out values better. A response with few values may then lean on a *helper*
that has more: it is a multiple of the helper, plus a field of its own. That is Kennedy and O'Hagan's model of two
fidelities.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from gspsx._algebra.choice import MANY_RESPONSES, AlgebraChoice, search_realizations
from gspsx._algebra.held_out import leave_each_value_out
from gspsx._algebra.interface import Factor, HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Trend
from gspsx._common.errors import collected, warn
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance
from gspsx._covariance.process import Process
from gspsx._covariance.sets import independent_sets
from gspsx._gsps.forms import pooled_gamma
from gspsx._likelihood.estimate import Estimate, Estimator
from gspsx._likelihood.selection.evidence import by_site, error_gains, weigh

_MORE_VALUES = 1.25  # times as many, which a helper has
_MOST_HELPERS = 3  # that are tried for one response: those that are most correlated with it
_CORRELATED = 0.3  # held-out errors that are less so cannot narrow each other by 5%
_BY_CHANCE = 3.0  # standard errors of a correlation


class Helper(NamedTuple):
    """A response that a part leans on, and how far each of the part's responses does."""

    response: int
    slopes: Array


class Part(NamedTuple):
    """Some responses and their estimate. With helpers, that is of the responses less their multiples of those.

    An estimate of one response may serve several, which are then independent *copies* of its field.
    """

    responses: Array
    estimate: Estimate
    helpers: tuple[Helper, ...] = ()

    @property
    def has_copies(self) -> bool:
        """Whether its responses are such copies."""
        return len(self.responses) > self.estimate.own.covariance.responses

    def renumbered(self, numbers: Array) -> Part:
        """Return the part among more responses, of which those that it knew have these numbers."""
        helpers = tuple(helper._replace(response=numbers[helper.response]) for helper in self.helpers)
        return Part(numbers[self.responses], self.estimate, helpers)

    def loaded(self, covariance: Covariance, loadings: Array) -> list[Covariance]:
        """Return what one of its covariances adds to that of all the responses, given their loadings on each other."""
        loadings = loadings[:, self.responses]
        if not self.has_copies:
            return [_loaded(covariance, loadings)]
        if not self.helpers:  # with structures of their own, the copies are factored one by one
            return [_loaded(covariance, column[:, None]) for column in loadings.T]
        apart = np.eye(len(self.responses))
        return [
            _loaded(replace(covariance, gammas=covariance.gammas * apart, nugget=covariance.nugget * apart), loadings)
        ]


@dataclass(frozen=True)
class Parts:
    """The estimate of all the responses. A helper's part comes before those that lean on it."""

    parts: Sequence[Part]
    count: int  # of the responses
    error_ratio: float | None = None  # of their held-out errors apart to those together, if both were fitted

    @classmethod
    def whole(cls, estimate: Estimate) -> Parts:
        """Return the responses in one part."""
        count = estimate.own.covariance.responses
        return cls([Part(np.arange(count), estimate)], count)

    @cached_property
    def process(self) -> Process:
        """The process of all the responses."""
        if len(self.parts) == 1 and self.parts[0].estimate.own.covariance.responses == self.count:
            return self.parts[0].estimate.process
        loadings, own, persistent = np.eye(self.count), [], []
        for responses, _, helpers in self.parts:
            for helper in helpers:
                loadings[responses] += np.outer(helper.slopes, loadings[helper.response])
        for part in self.parts:
            own += part.loaded(part.estimate.own.covariance, loadings)
            if part.estimate.persistent is not None:
                persistent += part.loaded(part.estimate.persistent.covariance, loadings)
        covariance = replace(reduce(Covariance.plus, own), floor_share=min(each.floor_share for each in own))
        if not persistent:
            return Process(covariance)
        shared = reduce(Covariance.plus, persistent)  # it must factor, though some responses have no share in it
        return Process(covariance, replace(shared, nugget=shared.nugget + np.diag(FLOOR * covariance.variances)))

    def widening(self) -> Array | None:
        """Work out the factor on each response's standard deviations, if any needs one."""
        factors = np.ones(self.count)
        for responses, estimate, helpers in self.parts:
            own = estimate.widening()
            of_helpers = max((factors[helper.response] for helper in helpers), default=1.0)
            factors[responses] = np.maximum(1.0 if own is None else own, of_helpers)
        return None if (factors == 1).all() else factors


def share(estimator: Estimator, persistent: bool | None) -> tuple[Estimate | None, Parts]:
    """Return any estimate of the responses together, and the parts that are kept. Only those give their warnings."""
    if estimator.caveats.counts is not None and estimator.data.responses >= MANY_RESPONSES:
        return None, _with_each_count_alone(estimator, persistent)
    with collected() as warnings:
        together = estimator.refined(persistent)
    found, data = Parts.whole(together), estimator.data
    wants = np.asarray(together.wants_own | (estimator.of_inputs & have_helpers(data).any(axis=1)))
    if data.responses > 1 and estimator.kernels is None and wants.any():
        judged = search_realizations(replace(data, values=np.where(estimator.caveats.is_exact, data.values, np.nan)))
        before = _Errors.under(judged, found.process.total, estimator.algebra_choice)
        with collected() as warnings_apart:
            apart = _fit_apart(estimator, persistent, _cut(wants, None if estimator.of_inputs else before.of_sites))
        after = _Errors.under(judged, apart.process.total, estimator.algebra_choice)
        ratio = float(np.exp(np.nanmean(np.log(after.typical / before.typical))))
        if ratio < 1 and (estimator.of_inputs or _is_clearly_better(judged, before, after, len(apart.parts))):
            found, warnings = apart, warnings_apart
        found = replace(found, error_ratio=ratio)
    for warning in warnings:
        warn(str(warning), type(warning))
    return together, found


def _with_each_count_alone(estimator: Estimator, persistent: bool | None) -> Parts:
    """Fit many responses, some of them counts. Those say too little for the matrices between so many."""
    is_counted = estimator.caveats.is_counted
    sets = [*np.flatnonzero(is_counted)[:, None], np.flatnonzero(~is_counted)]
    fits = [(chosen, share(estimator.of_responses(chosen), persistent)[1]) for chosen in sets if len(chosen)]
    return Parts([part.renumbered(chosen) for chosen, found in fits for part in found.parts], len(is_counted))


def have_helpers(data: Observations) -> Array:
    """Return which responses each could lean on, (p, p). A slope is fitted in one realization only."""
    counts = data.observed.sum(axis=(0, 1))
    return (counts >= _MORE_VALUES * counts[:, None]) & (len(data.values) == 1)


class _Errors(NamedTuple):
    """Each value's error without the other responses at its site, and with them."""

    of_sites: HeldOut
    of_values: HeldOut

    @classmethod
    def under(cls, data: Observations, covariance: Covariance, choice: AlgebraChoice) -> _Errors:
        factor, trend = factored(data, covariance, choice)
        return cls(factor.neighbour_errors(trend), leave_each_value_out(data, factor, trend, data.observed))

    @property
    def typical(self) -> Array:
        """Each response's root mean square error without the others."""
        squares = np.square(self.of_sites.errors)
        counts = np.isfinite(squares).sum(axis=(0, 1))
        return np.sqrt(np.nansum(squares, axis=(0, 1)) / np.where(counts > 0, counts, np.nan))


def _is_clearly_better(data: Observations, before: _Errors, after: _Errors, parts: int) -> bool:
    """Weigh both kinds of errors, since on a map one response may be wanted to predict another at its sites."""
    gains = np.sum([error_gains(data, *pair) for pair in zip(before, after, strict=True)], axis=0)
    return weigh(by_site(data, gains), fitted=parts - 1).holds


def factored(data: Observations, covariance: Covariance, choice: AlgebraChoice) -> tuple[Factor, Trend]:
    """Return the data factored with a cheap algebra, and their trend."""
    with covariance.factoring():
        factor = choice.cheap_plan(data, covariance).algebra(data, covariance).factor(covariance)
        return factor, Trend.fit(data, factor.moments)


def _cut(wants: Array, errors: HeldOut | None) -> list[Array]:
    """Return the responses of each part. Those that want no kernel of their own stay together.

    Given their errors, responses that are correlated stay together too, unless that leaves them all in one part.
    """
    labels = np.arange(len(wants))
    if errors is not None:
        covariance = pooled_gamma(errors.errors)
        correlations = covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
        least = max(_CORRELATED, _BY_CHANCE / math.sqrt(np.isfinite(errors.errors).any(axis=2).sum()))
        count, linked = connected_components(np.abs(correlations) > least, directed=False)
        labels = linked if count > 1 else labels
    labels = np.where(np.isin(labels, labels[wants]), labels, -1)
    return [np.flatnonzero(labels == label) for label in np.unique(labels)]


def _fit_apart(estimator: Estimator, persistent: bool | None, sets: list[Array]) -> Parts:
    """Fit each set of responses, those with most values first."""
    data, parts = estimator.data, list[Part]()
    counts, possible = data.observed.sum(axis=(0, 1)), have_helpers(data)
    for responses in sorted(sets, key=lambda responses: -counts[responses].max()):
        own = estimator.of_responses(responses)
        helpers = [b for part in parts for b in part.responses if len(responses) == 1 and possible[responses[0], b]]
        if helpers:
            so_far = Parts(parts, data.responses).process.covariance
            parts.append(_with_best_helper(own, responses, {b: _Source.of(estimator, so_far, b) for b in helpers}))
            continue
        parts += [inner.renumbered(responses) for inner in share(own, persistent)[1].parts]
    return Parts(parts, data.responses)


class _Source(NamedTuple):
    """A possible helper."""

    values: Array  # (1, n, 1): known or predicted, on every row
    covariance: Covariance  # of its own and of those that it is linked with

    @classmethod
    def of(cls, estimator: Estimator, covariance: Covariance, response: int) -> _Source:
        linked = next(each for each in independent_sets(covariance) if response in each.responses)
        data, number = estimator.data.of_responses(linked.responses), linked.responses.tolist().index(response)
        values, lacking = data.values[..., [number]], np.flatnonzero(~data.observed[0, :, number])
        if len(lacking):
            factor, trend = factored(data, linked.covariance, estimator.algebra_choice)
            kriged, design = factor.krige(data.points[lacking, None], np.ones(1)), data.design[0, lacking]
            own_trend = data.detrended.coefficients[0, number] + trend.coefficients.reshape(data.responses, -1)[number]
            departures = kriged.values[0, :, number] - kriged.columns[0, :, number] @ trend.coefficients[0]
            values[0, lacking, 0] = design @ own_trend + departures
        return cls(values, linked.covariance)


def _with_best_helper(estimator: Estimator, responses: Array, sources: dict[int, _Source]) -> Part:
    """Fit one response alone and with each likely helper, and return the fit of greatest merit."""
    data, seen = estimator.data, estimator.data.observed
    values = data.detrended.residuals[seen]

    def correlation(helper: int) -> float:
        column = sources[helper].values[seen] - sources[helper].values[seen].mean()
        return abs(column @ values) / max(np.linalg.norm(column), np.finfo(float).tiny)

    def fitted(helper: int | None) -> tuple[float, Part]:
        if helper is None:
            estimate = replace(estimator, borrowed=sources[likely[0]].covariance.kernels).refined(False)
            return _merit(data, estimate, estimator.algebra_choice), Part(responses, estimate)
        column, covariance = sources[helper]
        leaning = replace(data, design=np.dstack([data.design, column]))
        estimate = replace(estimator, data=leaning, borrowed=covariance.kernels).refined(False)
        _, trend = factored(leaning, estimate.own.covariance, estimator.algebra_choice)
        slope = float(leaning.detrended.coefficients[0, 0, -1] + trend.coefficients[0, -1])
        merit = _merit(replace(data, values=data.values - slope * column), estimate, estimator.algebra_choice)
        return merit - math.log(len(values)) / 2, Part(responses, estimate, (Helper(helper, np.array([slope])),))

    likely = sorted(sources, key=correlation, reverse=True)[:_MOST_HELPERS]
    has_room = len(values) > data.design.shape[2] + 1  # for a slope, and then for a variance
    return max(map(fitted, [None, *likely] if has_room else [None]), key=lambda pair: pair[0])[1]


def _merit(data: Observations, estimate: Estimate, choice: AlgebraChoice) -> float:
    """Return the log likelihood, less what BIC asks for the kernels' parameters."""
    _, trend = factored(data, estimate.own.covariance, choice)
    parameters = len(estimate.own.refined.parameterisation.parameters)
    return trend.log_likelihood() - parameters * math.log(data.observed.sum()) / 2


def _loaded(covariance: Covariance, loadings: Array) -> Covariance:
    """Return the covariance of linear functions of the responses."""
    return replace(
        covariance, gammas=loadings @ covariance.gammas @ loadings.T, nugget=loadings @ covariance.nugget @ loadings.T
    )
