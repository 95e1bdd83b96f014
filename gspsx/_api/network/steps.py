"""Which of a network's steps the targets ask for, by their dates."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import xarray as xr

from gspsx._labels.cf.discover import axes_of
from gspsx._labels.networks.series import Series
from gspsx._labels.targets.places import Places
from gspsx._labels.targets.polygons import has_polygons
from gspsx._labels.targets.selection import ROW_PREFIX, select_among


class AskedSteps(NamedTuple):
    """Targets, with what their dates say of the result."""

    targets: Any  # without the dates that select
    kept: dict[Hashable, Any]  # of the steps, as for ``isel``
    row_dates: dict[Hashable, xr.Variable]  # a table's own, under a name that the steps do not take


def read_steps(targets: Any, series: Series) -> AskedSteps:
    """Match the targets' dates to the steps, as a field matches them to its realizations."""
    if has_polygons(targets):
        return AskedSteps(targets, {}, {})
    roles = series.roles
    places = Places(targets, roles.coords, (), axes_of(series.dataset, roles.coords, roles.sphere))
    given = set(places.dataset.variables)
    steps = series.labels().to_dataset().drop_dims(roles.site_dims, errors="ignore")
    selection = select_among(places, steps, series.step_sizes)
    kept: dict[Hashable, Any] = dict(selection.positions)
    for dim in selection.scalars:
        kept[dim] = kept[dim][0] if dim in kept else 0
    variables = places.dataset.variables
    row_dates = {name: variables[name] for name in set(variables) - given if str(name).startswith(ROW_PREFIX)}
    return AskedSteps(places.dataset if isinstance(targets, xr.Dataset | xr.DataArray) else targets, kept, row_dates)
