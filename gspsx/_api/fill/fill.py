"""``gx.fill``: the data as they came, with their gaps filled by a network or a field."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from gspsx._api.fill.containers import Container, SeriesContainer, check_free_columns, container_of
from gspsx._api.fill.gappy import RESPONSE, Estimate, Estimates, Gappy
from gspsx._api.fill.options import Options
from gspsx._api.fill.plan import Plan, make_plan, positions, teaches_a_network
from gspsx._api.fitting.fit import Names
from gspsx._common.errors import DataError, collected
from gspsx._io.stacks import offered_in
from gspsx._labels.stations.declared import TableRoles

Data = TypeVar("Data", xr.Dataset, xr.DataArray, pd.DataFrame, pd.Series)
AnyContainer = TypeVar("AnyContainer", bound=Container | SeriesContainer)


def fill(
    data: Data,
    where: Any = None,
    *,
    sites: pd.DataFrame | None = None,
    time: Names = None,
    station: Names = None,
    variable: str | None = None,
    value: str | None = None,
    max_gap: Any = None,
    limits: Any = None,
    **options: Any,
) -> Data:
    """Return the data with their gaps filled: the same kind of object, with the same rows and layout.

    A record that is long enough teaches a :class:`Network`, which fills it. Otherwise a field does, as it does given
    an option that only :func:`fit` has. A fill is a mean in the data's units, also under a transform. It keeps within
    the response's limits, and one that is almost surely at a limit, as rain on a dry day is, is exactly that.

    A response that is declared or named as a direction is filled round the circle, in the record's own convention.

    Counts and presence, under ``family=``, are always filled by a field. A filled count is its expected value given
    that cell's ``exposure`` or ``trials``, and so seldom whole. Where those are missing, the gap stays empty.

    Parameters
    ----------
    data : Dataset, DataArray, DataFrame or Series
        Records of stations, a grid, or samples; or one or more series at one place. A table may have any layout of
        :func:`join_sites`, a row for each sample, or a column for each variable of one place.
    where : boolean mask, or the name of one in a dataset, optional
        Which gaps to fill, so that land can stay empty. For a table it has a value for each row or each cell.
    sites : DataFrame, optional
        The stations' coordinates, as for :func:`join_sites`.
    time, station, variable, value : optional
        The columns that lay out a table, as for :func:`join_sites`. ``time`` also names a dataset's dimension.
        :func:`describe` shows what they are taken to be by default.
    max_gap : str, Timedelta or int, optional
        The longest gap to fill, as a duration such as "3D" or "2MS", or a number of steps. A longer one stays empty,
        whole, and so does its ``r_std``. A gap's length is the time that is missing, absent rows included.
    limits : (floor, ceiling), or a mapping from responses to such pairs, optional
        No fill lies beyond them, and ``None`` leaves a side open. By default they come from a variable's valid range
        and its standard name, and from the record: see :func:`fit_network`.
    **options
        Those of :func:`fit_network`, or of :func:`fit`. ``trend=`` keeps the network if it names covariates with one
        value for each station. Without it, the stations' height is used where held-out stations show that it helps.
        ``covariates=`` names variables to use as far as they help. They are not filled, and come back as they were.
        It also takes stacks of grids, as :func:`fit` does.

    Returns
    -------
    Dataset, DataArray, DataFrame or Series
        A dataset, a long table and a table of samples gain ``r_std`` for each response ``r``. It is zero where ``r``
        was known.

    Examples
    --------
    >>> import numpy as np, pandas as pd, gspsx as gx
    >>> weather = np.random.default_rng(0).normal(size=(200, 1))
    >>> table = pd.DataFrame(weather + [0, 1, 5], pd.date_range("2020-01-01", periods=200), ["A", "B", "C"])
    >>> table.iloc[7, 2] = np.nan
    >>> print(round(gx.fill(table).C.iloc[7] - table.A.iloc[7], 1))
    5.0
    """
    options |= TableRoles(time, station, variable, value).declared()
    container = settled_container(
        partial(container_of, data, where, sites), Options(options | {"max_gap": max_gap, "limits": limits})
    )
    check_free_columns(container.station_table)
    plan = make_plan(container.gappy)
    estimates = carry_out(plan, container.gappy)
    return container.refilled(estimates)


def settled_container(contain: Callable[[Options], AnyContainer], options: Options) -> AnyContainer:
    """Return the data's container. The methods also see the layers of any stacks, which do not come back with it."""
    names, stacks = offered_in(options.get("covariates"))
    container = _with_trend_settled(contain, options.updated(covariates=names) if names or stacks else options)
    if stacks:
        container.gappy = container.gappy.with_layers(stacks)
    return container


def _with_trend_settled(contain: Callable[[Options], AnyContainer], options: Options) -> AnyContainer:
    """Return the data's container: for a network if that can take ``trend=``, and otherwise for a field.

    A table is laid out in one way for each, and only the network's layout shows whether a covariate changes in time.
    """
    trend = options.for_field().get("trend")
    if trend is None or options.need_field or options.need_network:
        return contain(options)
    try:
        with collected():  # the container that is kept gives the warnings
            suits_network = not isinstance(trend, str) and teaches_a_network(contain(options).gappy)
    except DataError:
        suits_network = False
    return contain(replace(options, trend_needs_field=not suits_network))


def carry_out(plan: Plan, gappy: Gappy) -> Estimates:
    """Return the estimates of a plan's methods."""
    parts, gappy = [], gappy.on(plan.clock).only(plan.short_gaps)
    for position, choice in zip(positions(plan.apart), plan.choices, strict=True):
        part = gappy.at(position)
        parts.append(choice.method.estimate(part.dataset, part.where))
    estimates = {}
    for number, name in enumerate(plan.responses):
        mean = _joined([part[name].mean for part in parts], plan)
        std = _joined([part[name].std for part in parts], plan)
        if plan.short_gaps is not None:
            is_short = plan.short_gaps.isel({RESPONSE: number})
            mean, std = mean.where(is_short), std.where(is_short)
        if plan.clock is not None:  # at the other stations' times, a station has its value for the step
            known = plan.clock.dataset.variables[name]
            mean, std = plan.clock.as_given(known.fillna(mean)), plan.clock.as_given(std.where(known.isnull(), 0.0))
        estimates[name] = Estimate(mean, std)
    return estimates


def _joined(parts: list[xr.Variable], plan: Plan) -> xr.Variable:
    """Return the results at each position along the further dimensions as one variable."""
    for dim, size in reversed(plan.apart):
        parts = [xr.Variable.concat(parts[start : start + size], dim) for start in range(0, len(parts), size)]
    return parts[0]
