"""Fit class responses. The classes of one are independent fields that share a kernel and a sill.

So they are fitted as realizations of one binomial response: a class that is seen once is harmless, and the work grows
in step with their number. Any other responses are fitted first. Each class then leans on them: it is a multiple of
each *helper*, plus its own field.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gspsx._algebra.held_out import leave_each_value_out
from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._common.errors import collected
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._likelihood.estimate import Estimator
from gspsx._likelihood.sharing import Helper, Part, Parts, factored, share
from gspsx._observation.binomial import Binomial
from gspsx._observation.classes import class_sets
from gspsx._observation.counts import Counts
from gspsx._observation.outliers import DistrustRule
from gspsx._observation.pseudo import Caveats, PseudoData, Sweeps

_ROUGH = Sweeps(tolerance=0.02)  # enough for a slope, whose standard error is far larger
_AT_ONCE = 500  # rows that are kriged in one call
_ROUNDS = 100  # of the search for the slopes' variances, which take no time
_WORTH_A_HELPER = 2.0  # a gain in log likelihood that chance gives to about one useless helper in forty


def fit_with_classes(estimator: Estimator, persistent: bool | None) -> Parts:
    """Return the estimate of responses among which are indicators."""
    data, counts = estimator.data, estimator.caveats.counts
    assert counts is not None
    sets = [np.array(list(own)) for own in class_sets(counts.models).values()]
    others = np.setdiff1d(np.arange(data.responses), np.concatenate(sets))
    parts, columns = [], np.empty((*data.values.shape[:2], 0))
    if len(others):
        own = estimator.of_responses(others)
        _, found = share(own, persistent)
        parts = [part.renumbered(others) for part in found.parts]
        has_class = data.observed[..., np.concatenate(sets)].any(axis=(0, 2))
        columns = _departures(own, found.process.total, np.asarray(has_class))
    for responses in sets:
        # Two classes are mirror images, and to count both would double the evidence.
        distinct = responses[:1] if len(responses) == 2 else responses
        folded = _as_realizations(estimator, distinct, columns)
        estimate = folded.refined(persistent)
        slopes = _slopes(folded, estimate.process.total, len(others))
        slopes = np.vstack([slopes, -slopes]) if len(responses) == 2 else slopes
        helpers = tuple(Helper(b, own) for b, own in zip(others, slopes.T, strict=True) if own.any())
        parts.append(Part(responses, estimate, helpers))
    return Parts(parts, data.responses)


def _as_realizations(estimator: Estimator, responses: Array, columns: Array) -> Estimator:
    """Return the estimator of one response, whose realizations are those of each class in turn."""
    data, counts = estimator.data, estimator.caveats.counts
    assert counts is not None
    rows = np.flatnonzero(data.observed[..., responses].any(axis=(0, 2)))

    def folded(array: Array) -> Array:
        return np.concatenate([array[:, rows, a, None] for a in responses])

    design = np.dstack([np.broadcast_to(data.design, (*columns.shape[:2], data.design.shape[2])), columns])[:, rows]
    design = design[:1] if (design == design[:1]).all() else np.tile(design, (len(responses), 1, 1))
    sites = data.rows(rows)
    values = Observations(sites.points, sites.site, folded(data.values), design)
    caveats = Caveats(counts=Counts((Binomial(),), folded(counts.events), folded(counts.sizes)))
    return replace(estimator, data=values, caveats=caveats, solution=None, nugget=False, copies=len(responses))


def _settled(estimator: Estimator, covariance: Covariance) -> Observations:
    """Return the data with any pseudo-values that suit a covariance."""
    if not estimator.caveats:
        return estimator.data

    def leave_out(data: Observations, wanted: Array) -> HeldOut:
        return leave_each_value_out(data, *factored(data, covariance, estimator.algebra_choice), wanted)

    pseudo = PseudoData(estimator.data, estimator.caveats, covariance.variances, _ROUGH, DistrustRule())
    with collected():  # the field's own sweeps say whether they converge
        pseudo.settle(leave_out)
    return pseudo.result


def _departures(estimator: Estimator, covariance: Covariance, wanted: Array) -> Array:
    """Return the best estimates of the latent values less their trend on the wanted rows, (N, n, p)."""
    data = _settled(estimator, covariance)
    factor, trend = factored(data, covariance, estimator.algebra_choice)
    coefficients = trend.coefficients.reshape(len(data.values), data.responses, -1)
    is_known, result = data.observed, data.detrended.residuals - data.design @ coefficients.swapaxes(1, 2)
    if data.variances is not None:  # a value is drawn towards the rest by its own share of its held-out variance
        errors, variances = leave_each_value_out(data, factor, trend, is_known & wanted[:, None])
        result -= np.nan_to_num(errors * data.variances / variances)
    lacking = np.flatnonzero(wanted & ~is_known.all(axis=(0, 2)))
    for rows in np.array_split(lacking, range(_AT_ONCE, len(lacking), _AT_ONCE)) if len(lacking) else ():
        kriged = factor.krige(data.points[rows, None], np.ones(1))
        predicted = kriged.values - np.einsum("gtaj,gj->gta", kriged.columns[data.group], trend.coefficients)
        result[:, rows] = np.where(is_known[:, rows], result[:, rows], predicted)
    return np.nan_to_num(result)


def _slopes(folded: Estimator, covariance: Covariance, helpers: int) -> Array:
    """Return each class's slope in each helper, which are the last columns of the design."""
    if not helpers:
        return np.zeros((folded.copies, 0))
    data = _settled(folded, covariance)
    factor, _ = factored(data, covariance, folded.algebra_choice)
    # Each realization's normal equations, from which the terms of its own trend are eliminated.
    xx = factor.moments.xx[data.group]
    xy = factor.moments.xy + np.einsum("gij,gj->gi", xx, data.detrended.coefficients[:, 0])
    own, wanted = slice(-helpers), slice(-helpers, None)
    eliminating = xx[:, wanted, own] @ np.linalg.pinv(xx[:, own, own], hermitian=True)
    precision = xx[:, wanted, wanted] - eliminating @ xx[:, own, wanted]
    information = xy[:, wanted] - np.einsum("gij,gj->gi", eliminating, xy[:, own])
    return _shrunk(
        precision.reshape(folded.copies, -1, helpers, helpers).sum(axis=1),
        information.reshape(folded.copies, -1, helpers).sum(axis=1),
    )


def _shrunk(precision: Array, information: Array) -> Array:
    """Return the slopes that solve each class's normal equations, under a normal law about zero for each helper.

    Expectation-maximisation finds the laws' variances. A helper that adds little to their likelihood is left out.
    """

    def posterior(variances: Array) -> tuple[Array, Array, float]:
        scale = np.sqrt(variances)
        whitened = np.eye(len(scale)) + precision * np.outer(scale, scale)
        covariance = np.linalg.inv(whitened) * np.outer(scale, scale)
        mean = np.einsum("kij,kj->ki", covariance, information)
        return mean, covariance, float(np.vdot(mean, information) - np.linalg.slogdet(whitened)[1].sum()) / 2

    variances = np.ones(information.shape[1])
    for _ in range(_ROUNDS):
        mean, covariance, _ = posterior(variances)
        variances = np.mean(np.square(mean) + np.einsum("kii->ki", covariance), axis=0)
    for helper in np.argsort(variances):
        without = np.where(np.arange(len(variances)) == helper, 0.0, variances)
        if posterior(variances)[2] - posterior(without)[2] < _WORTH_A_HELPER:
            variances = without
    return posterior(variances)[0]
