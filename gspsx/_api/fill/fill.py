"""``gx.fill``: the data as they came, with their gaps filled by a network or a field."""

from __future__ import annotations

from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from gspsx._api.fill.containers import container_of
from gspsx._api.fill.gappy import RESPONSE, Estimate, Estimates, Gappy
from gspsx._api.fill.options import Options
from gspsx._api.fill.plan import Plan, make_plan, positions

Data = TypeVar("Data", xr.Dataset, xr.DataArray, pd.DataFrame, pd.Series)


def fill(
    data: Data, where: Any = None, *, sites: pd.DataFrame | None = None, max_gap: Any = None, **options: Any
) -> Data:
    """Return the data with their gaps filled: the same kind of object, with the same rows and layout.

    A record that is long enough teaches a :class:`Network`, which fills it. Otherwise a field does, as it does given
    an option that only :func:`fit` has. A fill is a mean in the data's units, also under a transform. Values that are
    never negative are not filled with negative ones.

    Parameters
    ----------
    data : Dataset, DataArray, DataFrame or Series
        Records of stations, a grid, or samples; or one or more series at one place. A table may have any layout of
        :func:`join_sites`, a row for each sample, or a column for each variable of one place.
    where : boolean mask, or the name of one in a dataset, optional
        Which gaps to fill, so that land can stay empty. For a table it has a value for each row or each cell.
    sites : DataFrame, optional
        The stations' coordinates, as for :func:`join_sites`.
    max_gap : str, Timedelta or int, optional
        The longest gap to fill, as a duration such as "3D" or "2MS", or a number of steps. A longer one stays empty,
        whole, and so does its ``r_std``. A gap's length is the time that is missing, absent rows included.
    **options
        Those of :func:`fit_network`, or of :func:`fit`.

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
    container = container_of(data, where, sites, Options(options | {"max_gap": max_gap}))
    plan = make_plan(container.gappy)
    estimates = carry_out(plan, container.gappy)
    return container.refilled(estimates)


def carry_out(plan: Plan, gappy: Gappy) -> Estimates:
    """Return the estimates of a plan's methods."""
    parts, gappy = [], gappy.only(plan.short_gaps)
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
        estimates[name] = Estimate(mean, std)
    return estimates


def _joined(parts: list[xr.Variable], plan: Plan) -> xr.Variable:
    """Return the results at each position along the further dimensions as one variable."""
    for dim, size in reversed(plan.apart):
        parts = [xr.Variable.concat(parts[start : start + size], dim) for start in range(0, len(parts), size)]
    return parts[0]
