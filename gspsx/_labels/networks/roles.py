"""The roles of a network's variables and dimensions: its steps, its sites and what is known of them, its responses."""

from __future__ import annotations

import math
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._labels.cf.directions import Direction, component_names
from gspsx._labels.cf.discover import find_coords, find_sphere
from gspsx._labels.cf.timeline import as_times
from gspsx._labels.convert import find, site_sizes
from gspsx._labels.data.observation.families import Counting
from gspsx._labels.data.observation.quality import Quality
from gspsx._labels.data.roles.responses import check_response_names, coordinate_roles, quality_roles, settle_roles
from gspsx._labels.data.survey import check_dimensions
from gspsx._labels.data.trend.basis import TrendSpec, as_trend, covariates_of
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import as_names
from gspsx._labels.names.roles import Evidence, Finding, Role, Roles
from gspsx._labels.names.vocabulary import TIMES, proposes
from gspsx._labels.stations.declared import TableRoles, covariate_names

_HEIGHTS = ("surface_altitude", "altitude", "height_above_mean_sea_level", "ground_level_altitude")  # CF's names


class NotANetwork(DataError):
    """Data that are not values of fixed sites over steps."""


@dataclass(frozen=True, eq=False)
class SeriesRoles:
    """The role of each of a dataset's variables and dimensions."""

    coords: tuple[str, ...]  # none, if the sites have no coordinates
    responses: tuple[str, ...]
    sphere: tuple[int, int] | None
    time: str | None  # the variable or dimension that orders the steps
    step_dims: tuple[str, ...]
    site_dims: tuple[str, ...]  # none, if the data are of one place
    censored: Mapping[str, str] = field(default_factory=dict)  # by response, the variable that marks bounds
    by_name: Roles = field(default_factory=Roles)  # each variable's role, and why. It is not saved.
    trend: TrendSpec = "constant"  # of the field between the sites
    height: str | None = None  # of the sites, if no trend was given
    directions: tuple[Direction, ...] = ()  # the responses hold the components of these
    of_table: TableRoles = field(default_factory=TableRoles)  # as declared, and so how another period is read
    fixed: tuple[str, ...] = ()  # those of ``covariates=`` that have one value for each site
    changing: tuple[str, ...] = ()  # and those that change from step to step

    @classmethod
    def of(
        cls,
        dataset: xr.Dataset,
        coords: Any,
        responses: Any,
        time: str | None,
        geographic: Any,
        censored: Any,
        trend: Any = "auto",
        covariates: Any = None,
    ) -> SeriesRoles:
        """Settle the roles."""
        if responses is not None:
            responses = tuple(find(dataset, name, "response") for name in as_names(responses, "responses"))
        coords_given = coords is not None
        if coords_given:
            coords = tuple(find(dataset, name, "coordinate") for name in as_names(coords, "coords"))
        else:
            coords = find_coords(dataset, responses, required=False)
        site_dims = set(site_sizes(dataset, coords, ()))
        if not site_dims:  # the scalar coordinates of one place only label it
            coords = ()
        if time is not None and time not in dataset.dims:
            time = find(dataset, time, "time")
        trend = _site_trend(dataset, trend, site_dims)
        offered = tuple(dict.fromkeys(find(dataset, name, "covariate") for name in covariate_names(covariates)))
        known = coordinate_roles(dataset, coords, coords_given).then(
            Roles.alike(covariates_of(trend or "constant"), Finding.given(Role.COVARIATE, "trend")),
            Roles.alike([time] if time else [], Finding.given(Role.TIME, "time")),
            Roles.alike(offered, Finding.given(Role.COVARIATE, "covariates")),
            quality_roles(dataset, None, censored),
        )
        by_name = settle_roles(dataset, known, coords, responses)
        responses = responses or by_name.names(Role.RESPONSE)
        check_response_names(responses, [*coords, *covariates_of(trend or "constant"), *offered])
        quality = Quality.of(dataset, responses, None, censored, False, Counting())
        check_dimensions(dataset, responses, quality.variables, site_dims)
        dims = [str(dim) for dim in dataset.variables[responses[0]].dims]

        if time is None and (found := _find_time(dataset, [dim for dim in dims if dim not in site_dims])):
            (time,) = found
            by_name = found.then(by_name)
        if time is not None:
            along = dataset[time].dims
            if len(along) != 1 or along[0] not in dims or along[0] in site_dims:
                raise NotANetwork(f"A network's sites stay in place, so {time!r} must have a dimension of its own.")
            steps = [str(along[0])]
            sites = [dim for dim in dims if dim not in steps and (dim in site_dims or not coords)]
        elif coords:
            steps, sites = [dim for dim in dims if dim not in site_dims], [dim for dim in dims if dim in site_dims]
        else:
            raise NotANetwork("Neither the times nor the sites' coordinates were recognised. Give time= or coords=.")
        if not steps:
            raise NotANetwork(
                f"A network needs sites that are observed again and again, and {responses[0]!r} lies only along "
                f"{listing(dims)}. Join a table to its stations with gx.join_sites, or use gx.fit."
            )
        sphere = find_sphere(dataset, coords, geographic) if coords else None
        height = None if trend else _site_height(dataset, coords, site_dims)
        roles = cls(coords, responses, sphere, time, tuple(steps), tuple(sites), quality.censored, by_name)
        changing = tuple(name for name in offered if _changes(dataset.variables[name], name, dims, steps))
        fixed = tuple(name for name in offered if name not in changing)
        return replace(roles, trend=trend or "constant", height=height, fixed=fixed, changing=changing)

    @property
    def covariates(self) -> tuple[str, ...]:
        """The variables that the trend names."""
        return covariates_of(self.trend)

    @property
    def named(self) -> tuple[str, ...]:
        """The responses as the user knows them, with each direction in place of its components."""
        whole = {component: direction.name for direction in self.directions for component in direction.components}
        return tuple(dict.fromkeys(whole.get(name, name) for name in self.responses))

    def round_the_circle(self, directions: tuple[Direction, ...]) -> SeriesRoles:
        """Return the roles in which the components of these directions are the responses."""
        responses = component_names(self.responses, directions)
        censored = {name: marks for name, marks in self.censored.items() if name in responses}
        return replace(self, responses=responses, censored=censored, directions=directions)

    def other_dims(self, dataset: xr.Dataset) -> list[Hashable]:
        """Return the responses' dimensions that are neither the steps' nor the sites', such as depth."""
        return [dim for dim in dataset[self.named[0]].dims if dim not in (*self.step_dims, *self.site_dims)]


def _find_time(dataset: xr.Dataset, dims: Sequence[str]) -> Roles:
    """Return the dimension that holds dates, else a variable that does, else a dimension with a usual name."""
    along = [
        str(name) for name, variable in dataset.coords.items() if len(variable.dims) == 1 and variable.dims[0] in dims
    ]
    dated = [name for name in along if _is_temporal(as_times(dataset[name].to_index()))]
    by_values = Finding(Role.TIME, Evidence.VALUES, "holds dates or durations")
    for names, finding in (
        ([name for name in dated if name in dims], by_values),
        (dated, by_values),
        ([dim for dim in dims if proposes(dim, *TIMES)], Finding(Role.TIME, Evidence.NAME, "is named as a time")),
    ):
        if len({dataset[name].dims for name in names}) > 1:
            raise NotANetwork(f"Any of {listing(names)} could order the steps. Choose one with time=.")
        if names:
            return Roles({names[0]: finding})
    return Roles()


def _changes(covariate: xr.Variable, name: str, dims: Sequence[str], steps: Sequence[str]) -> bool:
    """Return whether a covariate has two values at any site."""
    if others := [dim for dim in covariate.dims if dim not in dims]:
        raise DataError(f"The covariate {name!r} lies along {listing(others)}, which the responses lack.")
    along = [dim for dim in covariate.dims if dim in steps]
    if not along or not covariate.size:
        return False
    values = covariate.transpose(*along, ...).values
    codes = pd.factorize(values.ravel())[0].reshape(math.prod(values.shape[: len(along)]), -1)
    return bool((codes != codes.max(axis=0))[codes >= 0].any())


def _is_temporal(index: pd.Index) -> bool:
    return holds_dates(index) or isinstance(index, pd.TimedeltaIndex)


def _site_trend(dataset: xr.Dataset, trend: Any, site_dims: Collection[Hashable]) -> TrendSpec | None:
    """Return what ``trend=`` asks for, in the dataset's spelling, or ``None`` if it leaves the choice to the fit."""
    if trend is None or (isinstance(trend, str) and trend == "auto"):
        return None
    trend = as_trend(trend)
    if not site_dims and trend != "constant":
        raise DataError("A trend is kriged between the sites, which needs their coordinates. Give coords= or sites=.")
    if isinstance(trend, str):
        return trend
    names = tuple(find(dataset, name, "covariate") for name in trend)
    for name in names:
        if others := [dim for dim in dataset[name].dims if dim not in site_dims]:
            raise DataError(
                f"A network's trend takes one value for each site, and {name!r} changes along {listing(others)}. "
                "Name it in covariates= instead, or use gx.fit."
            )
    return names


def _site_height(dataset: xr.Dataset, coords: Sequence[str], site_dims: Collection[Hashable]) -> str | None:
    """Return the first variable that is declared or named as the sites' height, and differs between them."""
    for key, variable in dataset.variables.items():
        name = str(key)
        is_fact = name not in coords and variable.dtype.kind in "fiu" and set(variable.dims) <= set(site_dims)
        if is_fact and (str(variable.attrs.get("standard_name")) in _HEIGHTS or proposes(name, "height")):
            heights = variable.values
            if not np.isinf(heights).any() and len(np.unique(heights[~np.isnan(heights)])) > 1:
                return name
    return None
