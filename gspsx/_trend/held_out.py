"""The errors by which trends are compared: each site predicted from the other sites of its realization."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Trend
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._likelihood.selection.evidence import TWO_STANDARD_ERRORS, by_site, error_gains, weigh

TRIED_VALUES = 6000  # that a trial predicts, in realizations from all over the record


def spread_over_record(data: Observations, values: int) -> Array:
    """Return the numbers of realizations from all over the record, which hold about so many values or more."""
    occupied = np.flatnonzero(data.observed.any(axis=(1, 2)))
    return occupied[:: max(int(data.observed.sum()) // values, 1)]


def some_realizations(data: Observations, values: int) -> Observations:
    """Return the data of those realizations."""
    return data.realizations(spread_over_record(data, values))


def weights_of(variances: Array, scatter: Array | float) -> Array:
    """Return the weights of values with variances of their own, beside a scatter that all have.

    A count's pseudo-value means nothing without its weight. A measurement's scatter is infinite, and its weight 1.
    """
    return 1 / (1 + variances / scatter)


def site_errors(data: Observations, covariance: Covariance, scatter: Array | float = math.inf) -> HeldOut:
    """Return the errors under the whole covariance of a realization, with any persistent field in it.

    Each is scaled so that its square has its weight.
    """
    with covariance.factoring():
        factor = AlgebraChoice().cheap_plan(data, covariance).algebra(data, covariance).factor(covariance)
        errors, variances = factor.neighbour_errors(Trend.fit(data, factor.moments))
    weights = 1.0 if data.variances is None else weights_of(data.variances, scatter)
    return HeldOut(errors * np.sqrt(weights), variances * weights)


def loss(data: Observations, held_out: HeldOut) -> float:
    """Return the sum of the squared errors, with each response in units of its spread."""
    return float(np.nansum(np.square(held_out.errors / data.spreads)))


def best_of(data: Observations, covariances: Sequence[Covariance], scatter: Array) -> Covariance:
    """Return the covariance that predicts the sites best."""
    data = some_realizations(data, TRIED_VALUES)
    return min(covariances, key=lambda covariance: loss(data, site_errors(data, covariance, scatter)))


def is_clearly_better(data: Observations, before: HeldOut, after: HeldOut) -> bool:
    """Return whether one more fitted parameter makes the errors smaller by two standard errors over the sites."""
    return weigh(by_site(data, error_gains(data, before, after)), fitted=1, risk=TWO_STANDARD_ERRORS).holds


def with_terms(data: Observations, columns: Sequence[Array]) -> Observations:
    """Return the data with further columns of the trend, each (1 or N, n, 1)."""
    parts = [data.design, *columns]
    realizations = max(map(len, parts))
    return replace(data, design=np.dstack([np.broadcast_to(each, (realizations, *each.shape[1:])) for each in parts]))
