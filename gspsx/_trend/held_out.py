"""The errors by which trends are compared: each site predicted from the other sites of its realization."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Trend
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._likelihood.evidence import TWO_STANDARD_ERRORS, by_site, error_gains, weigh

TRIED_VALUES = 6000  # that a trial predicts, in realizations from all over the record


def some_realizations(data: Observations, values: int) -> Observations:
    """Return realizations from all over the record, which hold about so many values or more."""
    occupied = np.flatnonzero(data.observed.any(axis=(1, 2)))
    return data.realizations(occupied[:: max(int(data.observed.sum()) // values, 1)])


def site_errors(data: Observations, covariance: Covariance) -> HeldOut:
    """Return the errors under the whole covariance of a realization, with any persistent field in it."""
    with covariance.factoring():
        factor = AlgebraChoice().cheap_plan(data, covariance).algebra(data, covariance).factor(covariance)
        return factor.neighbour_errors(Trend.fit(data, factor.moments))


def loss(data: Observations, held_out: HeldOut) -> float:
    """Return the sum of the squared errors, with each response in units of its spread."""
    return float(np.nansum(np.square(held_out.errors / data.spreads)))


def best_of(data: Observations, covariances: Sequence[Covariance]) -> Covariance:
    """Return the covariance that predicts the sites best."""
    data = some_realizations(data, TRIED_VALUES)
    return min(covariances, key=lambda covariance: loss(data, site_errors(data, covariance)))


def is_clearly_better(data: Observations, before: HeldOut, after: HeldOut) -> bool:
    """Return whether one more fitted parameter makes the errors smaller by two standard errors over the sites."""
    return weigh(by_site(data, error_gains(data, before, after)), fitted=1, risk=TWO_STANDARD_ERRORS).holds


def with_terms(data: Observations, columns: Sequence[Array]) -> Observations:
    """Return the data with further columns of the trend, each (1 or N, n, 1)."""
    parts = [data.design, *columns]
    realizations = max(map(len, parts))
    return replace(data, design=np.dstack([np.broadcast_to(each, (realizations, *each.shape[1:])) for each in parts]))
