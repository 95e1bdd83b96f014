"""A learned trend at targets, with all that gaps in their covariates leave unknown."""

from __future__ import annotations

import numpy as np

from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.typing import Array
from gspsx._labels.data.trend.covariates import Coded, LearnedTrend, Offset


def offset_at(conditioned: Conditioned, learned: LearnedTrend, positions: Array, coded: Coded) -> Offset | None:
    """Return the learned trend. A gap in a covariate that is a distance, or has changing slopes, widens it."""
    offset = learned.offset(positions, coded, conditioned.model_data.caveats.is_counted)
    for name in dict.fromkeys([*learned.changing, *learned.axes]):
        is_gap = np.isnan(coded[name])[..., None]
        if is_gap.any():
            unknown = is_gap * (
                _variance_of_slope(conditioned, name) + _variance_along_axis(conditioned, learned, name)
            )
            mean, variance = offset or (0.0, 0.0)
            offset = Offset(mean + np.zeros_like(unknown), variance + unknown)
    return offset


def _variance_of_slope(conditioned: Conditioned, name: str) -> Array:
    """Return how much a learned slope varies between realizations, (p,). Its column has unit variance."""
    for law in conditioned.spec.slopes:
        if name in law.terms and law.least_scatter is None:
            term = law.terms.index(name)
            return law.covariance[:, term, term]
    return np.zeros(len(conditioned.spec.responses))


def _variance_along_axis(conditioned: Conditioned, learned: LearnedTrend, name: str) -> Array:
    """Return the field's mean square change from a covariate's mean, where a gap is put, to a site's value."""
    if name not in learned.axes:
        return np.zeros(len(conditioned.spec.responses))
    covariance, data = conditioned.process.total, conditioned.model_data.data
    column = len(conditioned.spec.coords) + list(learned.axes).index(name)
    lags = np.zeros((len(data.site_rows), data.points.shape[1]))
    lags[:, column] = data.points[data.site_rows, column]
    rises = 1 - covariance.at_lags(lags).mean(axis=1)
    return 2 * rises @ np.einsum("kaa->ka", covariance.gammas)
