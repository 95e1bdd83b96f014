"""Covariates as a kind of distance: a station on a summit is more like other summits than like its valley."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._trend.held_out import TRIED_VALUES, is_clearly_better, loss, site_errors, some_realizations

_LENGTHS = (1.0, 3.0, 9.0)  # that one standard deviation of a covariate may count for, in the sites' spacings
_LESS_NUGGET = (
    0.4  # what a covariate explains as a distance was nugget before, so a model is also tried with this share
)
_MOST_AXES = 2
_MOST_TRIED = 5  # covariates


def axes_of_likeness(data: Observations, covariance: Covariance, features: Array, scatter: Array) -> dict[int, float]:
    """Return the features (rows, k) that predict held-out sites better as further axes, each with its length.

    They come in the order in which to try them.
    """
    data = some_realizations(data, TRIED_VALUES)
    sites = data.points[data.site_rows]
    spacing = float(np.median(KDTree(sites).query(sites, [2])[0]))
    tried = range(min(features.shape[1], _MOST_TRIED))

    def errors(axes: dict[int, float]) -> HeldOut:
        space = replace(covariance.space, further=len(axes))
        further = features[:, list(axes)] * list(axes.values())
        moved = replace(data, points=np.insert(data.points, [space.count] * len(axes), further, axis=1))
        models = (replace(covariance, space=space, nugget=share * covariance.nugget) for share in (1, _LESS_NUGGET))
        return min((site_errors(moved, model, scatter) for model in models), key=lambda each: loss(data, each))

    axes: dict[int, float] = {}
    before = errors(axes)
    while len(axes) < min(_MOST_AXES, len(tried)):
        trials = [axes | {column: spacing * length} for column in tried if column not in axes for length in _LENGTHS]
        best, after = min(((trial, errors(trial)) for trial in trials), key=lambda pair: loss(data, pair[1]))
        if not is_clearly_better(data, before, after):
            break
        axes, before = best, after
    return axes
