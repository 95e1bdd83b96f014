"""A dataset over steps and fixed sites as a network's array of series, and the way back."""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common import memory
from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space, canonical
from gspsx._labels.cf.agreement import Sides, check_units
from gspsx._labels.cf.crs import grid_mappings
from gspsx._labels.cf.directions import Direction, with_components
from gspsx._labels.cf.timeline import Timeline, as_times
from gspsx._labels.containers import CLASSES, as_levels
from gspsx._labels.convert import as_numbers, between_series, describe, flatten
from gspsx._labels.data.observation.observing import Response
from gspsx._labels.data.positions import read_positions
from gspsx._labels.data.records import code_warning, likely_code
from gspsx._labels.data.survey import copy_of_used
from gspsx._labels.names.lookup import CENSORED_SUFFIX
from gspsx._labels.networks.common_clock import first_known, on_common_clock
from gspsx._labels.networks.rhythm import Rhythm
from gspsx._labels.networks.roles import NotANetwork, SeriesRoles
from gspsx._labels.sides import as_sides, faults_in_sides
from gspsx._labels.stations.datasets import as_series_dataset, series_as_data
from gspsx._network.block import Period
from gspsx._network.record import Record

_COPIES = 12.0  # a rough allowance for the arrays of the record's size that are alive at once
_SAME_PLACE = 1e-6  # of the coordinates' size, which allows for single precision


@dataclass(frozen=True, eq=False)
class Series:
    """Our own copy of the data. Series number ``site * p + response`` runs over T steps, the absent ones included."""

    dataset: xr.Dataset
    roles: SeriesRoles
    timeline: Timeline | None  # None if the steps have no order
    steps: Array  # of each of the dataset's own steps

    @classmethod
    def of(cls, dataset: xr.Dataset, roles: SeriesRoles, like: Timeline | None = None) -> Series:
        """Read the data. ``like`` fixes the length of a step."""
        if others := roles.other_dims(dataset):
            raise NotANetwork(
                f"Besides the steps and the sites, the data lie along {listing(others)}. Select one label of each, or "
                "make the labels responses with to_dataset(dim). gx.fill takes them one by one."
            )
        labels = (*roles.coords, roles.time, *roles.covariates, *roles.fixed, roles.height)
        used = [name for name in labels if name is not None and name in dataset.variables]
        dataset = copy_of_used(dataset, roles.named, [*used, *roles.censored.values(), *roles.changing])
        dataset = dataset.set_coords(used).compute()
        dataset = with_components(dataset, roles.directions)
        if not dataset[roles.responses[0]].size:
            raise DataError(f"The data are empty: their sizes are {dict(dataset.sizes)}.")
        for name, dim in itertools.product(roles.fixed, roles.step_dims):
            if dim in dataset.variables[name].dims:
                whole = np.zeros(dataset.sizes[dim], dtype=int)
                dataset.coords[name] = first_known(dataset.variables[name], dim, whole, 1).squeeze(dim)
        if roles.time is None:
            return cls(dataset, roles, None, np.arange(math.prod(dataset.sizes[dim] for dim in roles.step_dims)))
        return cls(dataset, roles, *Timeline.of(as_times(dataset[roles.time].to_index()).rename(roles.time), like))

    @cached_property
    def sites(self) -> dict[Hashable, int]:
        """The sites' dimensions."""
        return {dim: self.dataset.sizes[dim] for dim in self.roles.site_dims}

    @property
    def step_sizes(self) -> dict[Hashable, int]:
        """The steps' dimensions in a result."""
        if self.timeline is not None:
            return {self.roles.step_dims[0]: len(self.timeline.labels)}
        return {dim: self.dataset.sizes[dim] for dim in self.roles.step_dims}

    @cached_property
    def _given_sizes(self) -> dict[Hashable, int]:
        return {dim: self.dataset.sizes[dim] for dim in self.roles.step_dims} | self.sites

    @cached_property
    def values(self) -> Array:
        """The values, (T, series)."""
        shape = math.prod(self.step_sizes.values()), math.prod(self.sites.values())
        names = self.roles.responses
        memory.require(_COPIES * math.prod(shape) * len(names), f"A record of shape {shape}", "Take a part at a time.")
        values = np.full((*shape, len(names)), np.nan)
        for a, name in enumerate(names):
            given = as_numbers(flatten(self.dataset.variables[name], self._given_sizes), name, "response")
            if np.isinf(given).any():
                where = self.name(np.isinf(given))
                raise DataError(f"The response {name!r} is infinite at {where}. Use NaN for a missing value.")
            values[self.steps, :, a] = given.reshape(len(self.steps), shape[1])
        return values.reshape(len(values), -1)

    @cached_property
    def sides(self) -> Array:
        """-1 or 1 where the truth lies below or above the value, (T, series)."""
        sides, p = np.zeros(self.values.shape, dtype=np.int8), len(self.roles.responses)
        for name, marks in self.roles.censored.items():
            a = self.roles.responses.index(name)
            own = as_sides(flatten(self.dataset.variables[marks], self._given_sizes), marks).reshape(
                self.given(a).shape
            )
            for bad, fault in faults_in_sides(own, self.given(a), marks, name):
                if bad.any():
                    raise DataError(f"{fault} in {bad.sum()} row(s), first at {self.name(bad)}. Mend or drop them.")
            sides[self.steps, a::p] = own
        return sides

    def period(self, rhythm: Rhythm) -> Period:
        """Return the arrays that a fitted network takes."""
        return Period(self.values, self.sides, rhythm.calendar(self.timeline, len(self.values)))

    def name(self, marked: Array) -> str:
        """Name the first of some of a response's entries, which are marked over the dataset's own steps and sites."""
        return describe(self.dataset, self._given_sizes, int(marked.argmax()))

    def name_series(self, series: int) -> str:
        """Name a series."""
        site, response = divmod(series, len(self.roles.responses))
        name = repr(self.roles.responses[response])
        return f"{name} at {describe(self.dataset, self.sites, site)}" if self.sites else name

    def responses(self) -> list[Response]:
        """Return each response's values over the dataset's own steps and the sites."""
        names = self.roles.responses
        return [
            Response(name, self.given(a), self.sides[self.steps, a :: len(names)], self.name)
            for a, name in enumerate(names)
        ]

    def given(self, response: int) -> Array:
        """Return one response over the dataset's own steps and the sites."""
        return self.values[self.steps, response :: len(self.roles.responses)]

    def warn_of_codes(self, ignored: Array) -> None:
        """Warn of a value that looks like a code for "missing", unless it is among the ``ignored`` (T, series)."""
        for a, name in enumerate(self.roles.responses):
            values = np.where(ignored[self.steps, a :: len(self.roles.responses)], np.nan, self.given(a))
            if (code := likely_code(values[~np.isnan(values)])) is not None:
                warn(
                    code_warning(name, code, int(np.sum(values == code)), self.name(values == code)),
                    DataWarning,
                )

    @property
    def is_given(self) -> Array:
        """Which steps the dataset has, (T,)."""
        return np.bincount(self.steps, minlength=len(self.values)) > 0

    def positions(self, needed: Array | bool = False) -> Array:
        """Return the sites' coordinates, checked where they are needed."""
        return read_positions(self.dataset, self.roles.coords, self.sites, self.roles.sphere, needed)

    def points(self, needed: Array | bool = False) -> Array:
        """Return the sites as points whose distances are lengths, also on the sphere."""
        positions = canonical(self.positions(needed), self.roles.sphere)
        around = positions[needed if np.any(needed) else np.isfinite(positions).all(axis=1)]
        return Space.around(around, self.roles.sphere).embed(positions)

    def covariate(self, name: str) -> Array:
        """Return a covariate at each site."""
        return flatten(self._with_levels(name), self.sites)

    def over_steps(self, name: str) -> Array:
        """Return a covariate over the dataset's own steps, and over the sites unless they share it."""
        variable = self._with_levels(name)
        is_shared = not set(variable.dims) & set(self.sites)
        sizes = {dim: size for dim, size in self._given_sizes.items() if not (is_shared and dim in self.sites)}
        return flatten(variable, sizes).reshape(len(self.steps), -1)

    def _with_levels(self, name: str) -> xr.Variable:
        """Return a covariate. Numbers that came as categories become levels."""
        variable = self.dataset.variables[name]
        return as_levels(variable) if CLASSES in variable.encoding and variable.dtype.kind in "fiu" else variable

    def has_covariates(self, names: Sequence[str]) -> Array:
        """Return which series lie at sites that have all of these."""
        has_all = np.ones(math.prod(self.sites.values()), dtype=bool)
        for name in names:
            has_all &= pd.notna(self.covariate(name))
        return np.repeat(has_all, len(self.roles.responses))

    def angles(self, direction: Direction) -> xr.Variable:
        """Return a direction as it was given, over the dimensions of a result."""
        angles = np.full((len(self.values), math.prod(self.sites.values())), np.nan)
        given = flatten(self.dataset.variables[direction.name], self._given_sizes)
        angles[self.steps] = given.reshape(len(self.steps), angles.shape[1])
        return self.variable(angles)

    def record(self, rhythm: Rhythm) -> Record:
        """Return the arrays that a fit takes."""
        site, response = np.divmod(np.arange(self.values.shape[1]), len(self.roles.responses))
        points = None
        if self.roles.coords:
            has_values = np.bincount(site, ~np.isnan(self.values).all(axis=0)) > 0
            points = self.points(has_values)[site]
        values, sides, calendar, _ = self.period(rhythm)
        return Record(values, sides, calendar, np.isnan(values), site, response, points, self.timeline is not None)

    def extended(self, steps: int) -> Series:
        """Return the series with empty steps at their end."""
        assert self.timeline is not None
        return replace(self, timeline=self.timeline.extended(steps))

    def last(self, steps: int) -> Series:
        """Return the last steps, with no values."""
        assert self.timeline is not None
        timeline = replace(self.timeline, labels=self.timeline.labels[-steps:])
        return Series(self.dataset.isel({self.roles.step_dims[0]: slice(0)}), self.roles, timeline, self.steps[:0])

    def with_grid_mapping(self, result: xr.Dataset) -> xr.Dataset:
        """Return a result whose variables name the data's grid mapping, if there is one."""
        for name in grid_mappings(self.dataset)[:1]:
            for variable in result.data_vars.values():
                variable.encoding["grid_mapping"] = name
        return result

    def square(self, matrix: Array, name: str) -> xr.DataArray:
        """Return a matrix between the series as (site, response, site_2, response_2)."""
        names, sites = list(self.roles.responses), math.prod(self.sites.values())
        rows: dict[str, Any] = {"site": np.arange(sites), "response": names}
        if len(self.sites) == 1 and self.dataset[self.roles.site_dims[0]].to_index().nlevels == 1:
            rows["site"] = self.dataset[self.roles.site_dims[0]].values
        for key in set(self.roles.coords) - {"site"}:
            variable = self.dataset.variables[key]
            rows[key] = xr.Variable("site", flatten(variable, self.sites), variable.attrs)
        return between_series(matrix, xr.Dataset(coords=rows), name)

    def labels(self) -> xr.Coordinates:
        """Return the coordinates of a result over all the steps."""
        labels = self.dataset.coords.to_dataset().copy(deep=True)
        time, (dim, *_) = self.roles.time, self.roles.step_dims
        if self.timeline is not None:
            attrs = dict(labels[time].attrs) if time in labels.variables else {}
            if len(self.steps) == len(self.timeline.labels):
                labels = labels.isel({dim: np.argsort(self.steps)}, missing_dims="ignore")
            else:
                labels = labels.drop_dims(dim, errors="ignore")
            labels = labels.assign_coords({time: (dim, self.timeline.labels, attrs)})
        for coordinate in labels.coords.values():
            coordinate.attrs.pop("bounds", None)
        return labels.coords

    def variable(self, array: Array, leading: Sequence[str] = ()) -> xr.Variable:
        """Return one response's results (..., T, sites) with the data's dimensions, after any leading ones."""
        sizes = self.step_sizes | self.sites
        variable = xr.Variable((*leading, *sizes), array.reshape(*array.shape[:-2], *sizes.values()))
        return variable.transpose(*leading, *self.dataset[self.roles.responses[0]].dims)

    def as_given(self, array: Array) -> xr.Variable:
        """Return one response's results at the dataset's own steps and the sites, with its dimensions."""
        return xr.Variable(tuple(self._given_sizes), array.reshape(tuple(self._given_sizes.values())))

    def other_period(self, data: Any) -> Series:
        """Return other data at these sites. A site or a response that they lack is a gap."""
        roles = self.roles
        is_labelled_by_pandas = isinstance(data, pd.DataFrame | pd.Series)
        if isinstance(data, pd.Series):
            data = series_as_data(data)
        if isinstance(data, xr.DataArray) and len(roles.named) == 1:
            data = data.to_dataset(name=roles.named[0])
        named = None if roles.site_dims else roles.named
        of_table, offered = roles.of_table.as_far_as_in(data), (*roles.fixed, *roles.changing)
        dataset, time = as_series_dataset(data, None, None, of_table, roles.censored, named, offered)
        if is_labelled_by_pandas and time is not None and len(roles.site_dims) <= len(roles.step_dims) == 1:
            dataset = _renamed_like(dataset, time, roles)
        present = [name for name in roles.named if name in dataset.variables]
        if not present:
            raise DataError(f"The data hold none of the network's responses, {listing(roles.named)}.")
        dims = self.dataset[roles.named[0]].dims
        for name in present:
            if set(dataset[name].dims) != set(dims):
                raise DataError(
                    f"{name!r} lies along {listing(dataset[name].dims)}, and the network along {listing(dims)}."
                )
            check_units(self.dataset, name, dataset, name, "response", Sides(other="the other period"))
        if roles.time in self.dataset.variables and roles.time not in dataset.variables:
            raise DataError(f"The data have no times, {roles.time!r}.")

        dataset = self._on_these_sites(dataset)
        gaps = xr.full_like(dataset[present[0]], np.nan, dtype=float)
        values = {name: (dataset[name] if name in present else gaps).variable.transpose(*dims) for name in roles.named}
        own = {
            name: v for name, v in dataset.coords.variables.items() if v.dims and set(v.dims) <= set(roles.step_dims)
        }
        on_sites = self.dataset.coords.to_dataset().drop_dims(roles.step_dims, errors="ignore")
        marked = {name: name + CENSORED_SUFFIX for name in present} | dict(roles.censored)
        marked = {name: marks for name, marks in marked.items() if name in present and marks in dataset.variables}
        values |= {marks: dataset.variables[marks] for marks in marked.values()}
        changing = {name: self._as_covariate(dataset, name) for name in roles.changing if name in dataset.variables}
        period = on_sites.assign_coords(own).assign(values | changing)
        roles = replace(roles, censored=marked, changing=tuple(changing))
        return Series.of(on_common_clock(period, roles, self.timeline), roles, self.timeline)

    def _as_covariate(self, dataset: xr.Dataset, name: str) -> xr.Variable:
        """Return another period's covariate, or raise if the fit's slopes cannot hold for it."""
        check_units(self.dataset, name, dataset, name, "covariate", Sides(other="the other period"))
        if others := set(dataset[name].dims) - set(self.dataset[name].dims):
            raise DataError(f"The covariate {name!r} lies along {listing(others)}, and the network's does not.")
        return dataset.variables[name]

    def _on_these_sites(self, dataset: xr.Dataset) -> xr.Dataset:
        """Match the sites by their labels, or else by position. Coordinates that are given must agree."""
        for dim, size in self.sites.items():
            if dim in self.dataset.indexes and dim in dataset.indexes:
                ours, theirs = self.dataset.indexes[dim], dataset.indexes[dim]
                if unknown := [label for label in theirs if label not in ours]:
                    raise DataError(f"The network has no {dim} {listing(unknown)}. Drop them, or fit it again.")
                if not ours.equals(theirs):
                    dataset = dataset.reindex({dim: ours})
            elif dataset.sizes[dim] != size:
                raise DataError(f"The data have {dataset.sizes[dim]} along {dim!r}, and the network {size}.")
        for name in set(self.roles.coords) & set(dataset.variables):
            ours, theirs = (
                as_numbers(flatten(d.variables[name], self.sites), name, "coordinate") for d in (self.dataset, dataset)
            )
            moved = np.abs(ours - theirs) > _SAME_PLACE * np.nanmax(np.abs(ours))
            if moved.any():
                where = describe(self.dataset, self.sites, int(moved.argmax()))
                raise DataError(f"{name!r} differs from the network's at {where}. The sites must be the same.")
        return dataset


def _renamed_like(dataset: xr.Dataset, time: str, roles: SeriesRoles) -> xr.Dataset:
    """Give a table's dataset the network's names, since a wide table names neither its stations nor its variable."""
    stations = [str(dim) for dim in dataset.dims if dim != time]
    names = {time: roles.step_dims[0], **dict(zip(stations, roles.site_dims, strict=False))}
    if set(dataset.data_vars) - {*roles.fixed, *roles.changing} == {"value"} and len(roles.named) == 1:
        names["value"] = roles.named[0]
    dataset = dataset.rename({old: new for old, new in names.items() if old != new})
    return (
        dataset if roles.time in dataset.variables else dataset.assign_coords({roles.time: dataset[roles.step_dims[0]]})
    )
