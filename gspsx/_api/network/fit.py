"""The public function that fits a network."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gspsx._api.fitting.fit import Names, Transform
from gspsx._api.network.borrowing import plan_borrowing
from gspsx._api.network.network import Network
from gspsx._api.network.wild import warn_of_wild
from gspsx._common import memory
from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.options import count
from gspsx._common.progress import showing
from gspsx._common.typing import Seed
from gspsx._io.stacks import offered_in
from gspsx._labels.cf.directions import find_directions, past_directions
from gspsx._labels.cf.timeline import IrregularTimes
from gspsx._labels.contents import NetworkContents
from gspsx._labels.convert import Labelled
from gspsx._labels.data.observation.limits import declared_limits
from gspsx._labels.data.observation.observing import as_transforms, check_values
from gspsx._labels.data.observation.options import by_response
from gspsx._labels.data.observation.quality import Censored
from gspsx._labels.names.lookup import responses_named
from gspsx._labels.networks.common_clock import on_common_clock
from gspsx._labels.networks.covariates import kinds_in, signals_of
from gspsx._labels.networks.rhythm import Rhythm
from gspsx._labels.networks.roles import SeriesRoles
from gspsx._labels.networks.series import Series
from gspsx._labels.stations.datasets import as_series_dataset
from gspsx._labels.stations.declared import TableRoles
from gspsx._labels.targets.stacks import with_layers
from gspsx._logdet.by_name import check_solver
from gspsx._network.blocks import MOST_IN_ONE
from gspsx._network.fitting.cutouts import gappy_responses
from gspsx._network.fitting.fit import fit_model, varying
from gspsx._network.fitting.search import Wanted
from gspsx._observation.limits import within
from gspsx._observation.transforms import Identity

_LEAST_STEPS = 8  # with a report: fewer leave nothing to cut gaps from
_STEPS_PER_LAG = 3
_MATRICES = 30.0  # of Stage I's size, that the solves of a search hold at once


def fit_network(
    data: Labelled | pd.Series,
    *,
    coords: Names = None,
    responses: Names = None,
    time: Names = None,
    station: Names = None,
    variable: str | None = None,
    value: str | None = None,
    geographic: bool | None = None,
    trend: str | Sequence[str] = "auto",
    covariates: Any = None,
    lags: int | str = "auto",
    alpha: float | str = "auto",
    transform: Transform = "auto",
    limits: Any = None,
    censored: Censored = None,
    solver: str = "auto",
    progress: bool | None = None,
    rng: Seed = 0,
) -> Network:
    """Learn how each site depends on a few others, now and some steps earlier, by Stage I.

    Whatever is "auto" is chosen by the errors in gaps that are cut out of the known values.

    Parameters
    ----------
    data : Dataset, DataArray, DataFrame or Series
        Values over steps and fixed sites, with NaN in the gaps. A table may have any layout of :func:`join_sites`.
        Data over time alone are one site. So is a table whose columns ``responses`` or their names show as variables.
        A response that is declared or named as a direction is taken round the circle.
    coords, responses, geographic, censored, solver, progress
        As in :func:`fit`. Without coordinates, sites count as near if their series are alike.
    time : str or list of str, optional
        The dimension, or the columns of a table, that order the steps. By default the one that holds dates. Times
        that are absent from a regular series are gaps. Realizations with no order get ``lags=0``.
    station, variable, value : optional
        For a table, as in :func:`join_sites`. These and ``time`` also hold for a table of another period that is given
        to the network, as far as it has their columns.
    trend : "auto", or as in :func:`fit`
        Covariates with one value for each site, such as ``["elev"]``. They serve :meth:`Network.predict`, whose
        targets then need them, and series with little or no record. "auto" gives those series the sites' height, if
        that helps at held-out sites, and gives maps none.
    covariates : names, or stacks of grids as in :func:`fit`, optional
        Variables to use as far as they help, and not to fill: numbers or classes, collinear, many, or with gaps. Those
        that change in time, at each site or for all alike, join each series' mean, at once or with a delay. Those with
        one value for each site serve as ``trend`` does, through :func:`fit`. :meth:`Network.summary` names the used.
    lags : "auto" or int
        The number of earlier steps on which a step depends. With 0, the steps need not be regular.
    alpha : "auto" or float
        Stage I's penalty, for correlations and for distances over the sites' spacing.
    transform : "auto", or as in :func:`fit`
        "auto" and "boxcox" choose among none, the square root and the log. Under a power above 0, a zero stands for
        any latent value at or below zero, as daily rain needs.
    limits : (floor, ceiling), or a mapping from responses to such pairs, optional
        No fill, quantile or draw lies beyond them, and ``None`` leaves a side open. By default they come from a
        variable's valid range and its standard name. Failing those, a limit is a level at which the values pile up,
        or a floor of zero if none is negative.
    rng : int or numpy.random.Generator
        Draws the cut-out gaps.

    Examples
    --------
    >>> import numpy as np, pandas as pd, gspsx as gx
    >>> weather = np.random.default_rng(0).normal(size=(200, 1))
    >>> table = pd.DataFrame(weather + [0, 1, 5], pd.date_range("2020-01-01", periods=200), ["A", "B", "C"])
    >>> table.iloc[7, 2] = np.nan
    >>> filled = gx.fit_network(table).fill()
    >>> print(round(filled.value[7, 2].item() - weather[7, 0], 1))
    5.0
    """
    named = responses_named(responses, transform, limits)
    of_table = TableRoles(time, station, variable, value)
    covariates, stacks = offered_in(covariates)
    dataset, time = as_series_dataset(data, coords, responses, of_table, censored, named, covariates)
    if stacks:
        dataset, layers = with_layers(dataset, stacks, coords, responses, None, geographic)
        covariates = tuple(dict.fromkeys([*covariates, *layers]))
    roles = SeriesRoles.of(dataset, coords, responses, time, geographic, censored, trend, covariates)
    roles = replace(roles, of_table=of_table).round_the_circle(find_directions(dataset, roles.responses))
    transform = past_directions(transform, roles.named, roles.directions)
    limits = past_directions(by_response(limits, roles.named, "limits"), roles.named, roles.directions)
    dataset = on_common_clock(dataset, roles)
    try:
        series = Series.of(dataset, roles)
    except IrregularTimes as error:
        if lags != 0:
            raise IrregularTimes(f"{error} Mend or resample them, or give lags=0 to take them in no order.") from None
        series = Series.of(dataset, replace(roles, time=None))
    with showing(progress):
        return network_of(series, lags=lags, alpha=alpha, transform=transform, limits=limits, solver=solver, rng=rng)


def network_of(
    series: Series,
    *,
    lags: Any = "auto",
    alpha: Any = "auto",
    transform: Any = "auto",
    limits: Any = None,
    solver: str = "auto",
    rng: Seed = 0,
) -> Network:
    """Check the options, and fit."""
    check_solver(solver)
    names = series.roles.responses
    transforms = as_transforms("boxcox" if _is_auto(transform) else transform, names)
    responses = series.responses()
    rhythm = Rhythm.of(series.timeline)
    record = series.record(rhythm)
    stated = declared_limits(limits, series.dataset, responses)
    measured = [
        within(
            response.model(given or Identity()),
            response.values,
            response.sides,
            declared,
            has_gaps,
        )
        for response, given, declared, has_gaps in zip(
            responses, transforms, stated, gappy_responses(record), strict=True
        )
    ]
    open_powers = np.array([given is None for given in transforms])
    wanted = Wanted(_lags(lags, series), _alpha(alpha), measured, open_powers, solver)
    check_values(responses, measured)
    reports = int((~np.isnan(series.values)).any(axis=1).sum())
    if reports < max(_LEAST_STEPS, _STEPS_PER_LAG * (wanted.lags or 0)):
        raise DataError(
            f"A network needs at least {_LEAST_STEPS} steps with values of {listing(names)}, and {_STEPS_PER_LAG} for "
            f"each lag, and there are {reports}. {_advice_on_short(series, wanted.lags, reports)}"
        )
    for response in responses:
        response.require_exact_values()
    if not varying(record).any():
        raise DataError(f"No series of {listing(names)} ever changes, so there is nothing to learn.")
    kinds = kinds_in(series)
    model, wild = fit_model(record, wanted, signals_of(series, kinds, record.calendar), np.random.default_rng(rng))
    warn_of_wild(series, wild)
    used = {name: kinds[name] for name in (model.effects.terms if model.effects else ())}
    borrowing = plan_borrowing(series, model, wild)
    return Network(NetworkContents(series, rhythm, model, np.flatnonzero(wild), borrowing, kinds=used))


def _advice_on_short(series: Series, lags: int | None, reports: int) -> str:
    """Return what to do about too few steps. It never sends the user of ``gx.fill`` to ``gx.fill``."""
    if reports >= _LEAST_STEPS:
        return "Give more steps, or fewer lags."
    if not series.roles.coords and math.prod(series.sites.values()) > 1:
        return "Give more steps, or the stations' coordinates with sites= or coords=, so that a field can fill them."
    if lags is not None:
        return "Give more steps. Without lags=, gx.fill fills a shorter record with a field."
    return "gx.fill and gx.fit take shorter records."


def _is_auto(option: object) -> bool:
    return isinstance(option, str) and option == "auto"


def _lags(lags: Any, series: Series) -> int | None:
    if _is_auto(lags):
        return None
    lags = count(lags, "lags, unless it is 'auto',", least=0)
    if lags and series.timeline is None:
        raise ModelError(
            f"lags={lags} needs steps in order. Give time=; the candidates are {listing(series.roles.step_dims)}."
        )
    size = (lags + 1.0) * min(series.values.shape[1], MOST_IN_ONE)
    memory.require(_MATRICES * size**2, f"Stage I with lags={lags}", "Use fewer lags.")
    return lags


def _alpha(alpha: Any) -> float | None:
    if alpha is None or _is_auto(alpha):
        return None
    if isinstance(alpha, bool) or not isinstance(alpha, Real) or not 0 <= float(alpha) < math.inf:
        raise ModelError(f"alpha must be 'auto' or a number that is not negative, not {alpha!r}.")
    return float(alpha)
