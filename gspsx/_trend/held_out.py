"""The errors by which trends are compared: each site predicted from the other sites of its realization."""

from __future__ import annotations

import numpy as np

from gspsx._algebra.choice import AlgebraChoice
from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Trend
from gspsx._covariance.covariance import Covariance


def some_realizations(data: Observations, values: int) -> Observations:
    """Return realizations from all over the record, which hold about so many values or more."""
    occupied = np.flatnonzero(data.observed.any(axis=(1, 2)))
    return data.realizations(occupied[:: max(int(data.observed.sum()) // values, 1)])


def site_errors(data: Observations, covariance: Covariance) -> HeldOut:
    """Return the errors under the whole covariance of a realization, with any persistent field in it."""
    with covariance.factoring():
        factor = AlgebraChoice().for_search(data, covariance.structures).choose(data, covariance).factor(covariance)
        return factor.neighbour_errors(Trend.fit(data, factor.moments))
