"""A network's covariates that change in time, as arrays over its steps and sites."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from gspsx._common.typing import Array
from gspsx._labels.data.trend.covariates import Classes, Number, kind_of
from gspsx._labels.networks.series import Series
from gspsx._network.calendar import Calendar
from gspsx._network.covariates.signals import Driver, Signals

Kinds = Mapping[str, Number | Classes]


def kinds_in(series: Series) -> Kinds:
    """Return what each is, but for labels that never recur. They are sorted, so that their order changes nothing."""
    kinds = {name: kind_of(name, series.over_steps(name)) for name in sorted(series.roles.changing)}
    return {name: kind for name, kind in kinds.items() if kind.width}


def covariate_values(series: Series, kinds: Kinds) -> dict[str, Array]:
    """Return each as (T, 1 or sites, width), with NaN in its gaps. One that the series lack is all gaps."""
    arrays = {}
    for name, kind in kinds.items():
        coded = np.full((len(series.steps), 1), np.nan)
        if name in series.roles.changing:
            coded = kind.coded(name, series.over_steps(name))
        arrays[name] = np.full((len(series.values), coded.shape[1], kind.width), np.nan)
        arrays[name][series.steps] = np.where(np.isnan(coded)[..., None], np.nan, kind.features(coded))
    return arrays


def signals_of(series: Series, kinds: Kinds, calendar: Calendar) -> dict[str, Signals]:
    """Return the signals that a fit may learn from."""
    return {
        name: Signals(Driver.of(values, isinstance(kinds[name], Number), calendar), values, calendar)
        for name, values in covariate_values(series, kinds).items()
    }
