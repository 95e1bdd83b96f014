"""A dataset with its roles settled, before any value is read."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common import memory
from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.cf.crs import grid_mappings
from gspsx._labels.cf.discover import find_coords
from gspsx._labels.cf.ragged import as_long, realization_of
from gspsx._labels.cf.units import attribute_unit
from gspsx._labels.containers import CLASSES, as_levels
from gspsx._labels.convert import as_dataset, describe, find, flatten, site_sizes
from gspsx._labels.data.observation.families import Counting
from gspsx._labels.data.observation.indicators import with_indicators
from gspsx._labels.data.observation.quality import Quality
from gspsx._labels.data.roles.design_columns import Design
from gspsx._labels.data.roles.parameters import warn_of_pooled_parameters
from gspsx._labels.data.roles.responses import (
    check_response_names,
    constants_among,
    coordinate_roles,
    quality_roles,
    settle_roles,
    without_constants,
)
from gspsx._labels.data.stream import Stream
from gspsx._labels.names.lookup import as_names
from gspsx._labels.names.roles import Evidence, Finding, Role, Roles
from gspsx._observation.classes import Indicator, Label

_COPIES = 4.0  # a rough allowance for the arrays of the values' size that are alive at once


class LongRealizations(NamedTuple):
    """The realizations that the rows of a long table are split into."""

    numbers: Array  # which of them each entry along the site dimensions is in
    labels: Array  # sorted


@dataclass(frozen=True, eq=False)
class Survey:
    """Our own copy of the variables that a model uses."""

    dataset: xr.Dataset
    coords: tuple[str, ...]
    responses: tuple[str, ...]
    covariates: tuple[str, ...]
    realization: str | None  # the variable of a long table that says which realization a row is in
    quality: Quality = field(default_factory=Quality)
    stream: Stream | None = None  # how the data are sampled, if they are chunked and too large to read at once
    roles: Roles = field(default_factory=Roles)  # of all that was given, in its own spelling. It is not saved.

    @classmethod
    def of(
        cls,
        data: Any,
        coords: Any,
        responses: Any,
        covariates: Sequence[str],
        realization: str | None,
        respell: bool = False,
        errors: Any = None,
        censored: Any = None,
        robust: Any = False,
        check: Callable[[xr.Dataset, Sequence[str], Sequence[str]], None] | None = None,
        offered: Sequence[str] = (),
        counting: Counting | None = None,
        labels: Mapping[str, Sequence[Label]] | None = None,
    ) -> Survey:
        """Settle the roles. With ``respell``, variables found in another case take the given spelling.

        ``check`` sees the dataset, its coordinates and its responses before that, while headings have their units.
        ``offered`` are further covariates, to learn a trend from. ``labels`` are the classes that a model knows.
        """
        dataset = as_long(as_dataset(data), responses, realization).dataset
        counting = counting or Counting()
        spelling: dict[str, str] = {}  # from the dataset's spelling to the given one

        def named(names: Any, role: str, option: str) -> tuple[str, ...]:
            """Return the dataset's spelling of the names, and note those to respell."""
            given = {find(dataset, name, role): name for name in as_names(names, option)}
            if respell:
                spelling.update({old: new for old, new in given.items() if old != new})
            return tuple(given)

        def respelled(names: Sequence[str]) -> tuple[str, ...]:
            return tuple(spelling.get(name, name) for name in names)

        responses = None if responses is None else named(responses, "response", "responses")
        coords_given, realization_given = coords is not None, realization is not None
        coords = named(coords, "coordinate", "coords") if coords_given else find_coords(dataset, responses)
        of_trend = named(covariates, "covariate", "trend") if covariates else ()
        covariates = tuple(dict.fromkeys([*of_trend, *(named(offered, "covariate", "covariates") if offered else ())]))
        site_dims = set(site_sizes(dataset, coords, ()))
        if isinstance(realization, list | tuple):
            raise DataError("realization takes one name. Join several columns into one first.")
        if realization_given:
            dataset, realization = _long_variable(dataset, str(realization), site_dims)
        else:
            realization = realization_of(dataset, coords)
        others = [*coords, *covariates]
        if realization:
            others.append(realization)
        if realization in coords:
            raise DataError(f"{realization!r} cannot be both a coordinate and the realization.")
        known = coordinate_roles(dataset, coords, coords_given).then(
            _realization_role(realization, realization_given),
            Roles.alike(of_trend, Finding.given(Role.COVARIATE, "trend")),
            Roles.alike(covariates, Finding.given(Role.COVARIATE, "covariates")),
            quality_roles(dataset, errors, censored, counting),
        )
        roles = settle_roles(dataset, known, coords, responses, realization, counting)
        roles = without_constants(roles, constants_among(dataset, roles))
        responses = responses or roles.names(Role.RESPONSE)
        check_response_names(responses, others)
        if check is not None:
            check(dataset, coords, responses)
        quality = Quality.of(dataset, responses, errors, censored, robust, counting)
        check_dimensions(dataset, responses, [*covariates, *quality.variables], site_dims)
        if realization is None:
            Design(dataset, coords, None).warn_of_pooled_dates(others, responses)
        warn_of_pooled_parameters(dataset, coords, responses, realization, others)
        kept = copy_of_used(dataset, responses, [*others, *quality.variables])
        classes = [name for name in covariates if CLASSES in kept.variables[name].encoding and name not in coords]
        kept = kept.assign({name: as_levels(kept.variables[name]) for name in classes}).rename(spelling)
        names = respelled(coords), respelled(responses), respelled(covariates)
        survey = cls(kept, *names, realization, quality.renamed(spelling), roles=roles)
        survey = survey.with_indicators(labels or {})
        return replace(survey, stream=Stream.of(survey.dataset, survey.responses, survey.wide))

    def with_indicators(self, labels: Mapping[str, Sequence[Label]]) -> Survey:
        """Return the survey with an indicator of each class in place of each class response."""
        dataset, responses, counted = self.dataset, list[str](), dict(self.quality.counted)
        for name in self.responses:
            if isinstance(counted.get(name), Indicator):
                del counted[name]
                dataset, indicators = with_indicators(dataset, name, labels.get(name))
                counted |= indicators
                responses += indicators
            else:
                responses.append(name)
        return replace(
            self, dataset=dataset, responses=tuple(responses), quality=replace(self.quality, counted=counted)
        )

    @cached_property
    def sites(self) -> dict[Hashable, int]:
        """The dimensions that the coordinates span."""
        return site_sizes(self.dataset, self.coords, self.responses)

    @cached_property
    def wide(self) -> dict[Hashable, int]:
        """The responses' other dimensions, which count realizations."""
        sizes = self.dataset[self.responses[0]].sizes
        return {dim: size for dim, size in sizes.items() if dim not in self.sites}

    @cached_property
    def long(self) -> LongRealizations:
        """A long table's realizations. Other data count as having one."""
        if self.realization is None:
            entries = np.prod(list(self.sites.values()), dtype=int)
            return LongRealizations(np.zeros(entries, dtype=np.intp), np.zeros(1))
        numbers, labels = pd.factorize(flatten(self.dataset.variables[self.realization], self.sites), sort=True)
        if (numbers < 0).any():
            where = describe(self.dataset, self.sites, int(np.argmin(numbers)))
            raise DataError(f"The realization {self.realization!r} is missing at {where}. Mend or drop that row.")
        return LongRealizations(numbers, np.asarray(labels))

    @cached_property
    def realizations(self) -> dict[Hashable, int]:
        """The dimensions along which results hold the realizations."""
        if self.realization:
            return {self.realization: len(self.long.labels), **self.wide}
        return dict(self.wide)

    @property
    def given_responses(self) -> dict[str, str]:
        """The responses as the user knows them, with a variable that has each one's gaps: its own, or an indicator."""
        counted = self.quality.counted
        return {
            model.response if isinstance(model := counted.get(name), Indicator) else name: name
            for name in self.responses
        }

    @property
    def quantities(self) -> xr.Dataset:
        """The dataset with the attributes of what is predicted: a count has those of its rate or its probability."""
        dataset = self.dataset.copy() if self.quality.counted else self.dataset
        for name, model in self.quality.counted.items():
            own = dataset.variables[name]
            size_units = attribute_unit(dataset.variables[model.size]) if isinstance(model.size, str) else None
            own.attrs = model.quantity_attributes(own.attrs.get("long_name", name), attribute_unit(own), size_units)
        return dataset

    def realization_coords(self) -> xr.Coordinates:
        """Return the labels of the realizations."""
        dataset = self.dataset
        others = [n for n, v in dataset.coords.items() if not (v.dims and set(v.dims) <= set(self.wide))]
        labels = dataset.coords.to_dataset().drop_vars(others)
        if self.realization is not None:
            labels.coords[self.realization] = (
                self.realization,
                self.long.labels,
                dataset[self.realization].attrs,
            )
        return labels.coords

    def name_realization(self, index: int) -> str:
        """Name a realization by its labels."""
        return describe(self.realization_coords().to_dataset(), self.realizations, index)

    def holding(self, dataset: xr.Dataset) -> Survey:
        """Return a survey with the same roles, of values that are in memory."""
        return replace(self, dataset=dataset, stream=None)

    @cached_property
    def sample(self) -> Survey:
        """A stream's sample, in memory."""
        assert self.stream is not None
        return self.holding(self.stream.take(self.dataset, self.stream.positions))

    def for_fit(self) -> Survey:
        """Return the values that a fit reads: all of them, or of a stream a sample that has every response."""
        if self.stream is None:
            return self.loaded()
        return self.holding(self.stream.with_scarce(self.dataset, self.sample.dataset, self.responses))

    def loaded(self) -> Survey:
        """Return the survey with its values in memory."""
        if self.stream is not None:
            memory.require(
                _COPIES * sum(self.dataset.variables[name].size for name in self.responses),
                f"Reading all {math.prod(self.wide.values()):,} realizations at once",
                f"Only gx.fit and predict stream them. Use a part, as in data.isel({self.stream.dim}=slice(100)).",
            )
        return self.holding(self.dataset.compute())


def check_dimensions(
    dataset: xr.Dataset, responses: Sequence[str], covariates: Sequence[str], site_dims: set[Hashable]
) -> None:
    """Raise unless the responses share their dimensions, the sites' among them, and no covariate has another."""
    response_dims = set(dataset.variables[responses[0]].dims)
    needed = response_dims | site_dims
    for name in (*responses, *covariates):
        dims = set(dataset.variables[name].dims)
        fits = dims == needed if name in responses else dims <= response_dims
        if not fits:
            raise DataError(
                f"{name!r} has the dimensions ({listing(sorted(map(str, dims)))}), where the responses "
                f"need ({listing(sorted(map(str, needed)))}). Select or broadcast them alike."
            )


def copy_of_used(dataset: xr.Dataset, responses: Sequence[str], others: Sequence[str]) -> xr.Dataset:
    """Return a deep copy of these variables, with their coordinates and only their own grid mapping.

    Only Dask arrays stay lazy. A variable of an open file is read now, since the file may change or go.
    """
    dataset = dataset.reset_coords([name for name in responses if name in dataset.coords])
    used = list(dict.fromkeys([*responses, *others]))
    mappings = grid_mappings(dataset[list(dict.fromkeys([*used, *grid_mappings(dataset)]))], others)
    kept = dataset[used]
    kept = kept.drop_vars([name for name in kept.coords if name in mappings[1:]])
    kept = kept.assign_coords({name: dataset.variables[name] for name in mappings[:1]}).copy()
    for variable in kept.variables.values():
        if variable.chunks is None:
            variable.load()
    return kept.copy(deep=True)


def _realization_role(name: str | None, given: bool) -> Roles:
    if name is None:
        return Roles()
    of_ragged_array = Finding(Role.REALIZATION, Evidence.ATTRIBUTES, "holds the times of a ragged array")
    return Roles({name: Finding.given(Role.REALIZATION, "realization") if given else of_ragged_array})


def _long_variable(dataset: xr.Dataset, name: str, site_dims: set[Hashable]) -> tuple[xr.Dataset, str | None]:
    """Return the variable that splits the sites into realizations, or ``None`` if a dimension does that already."""
    if name in dataset.dims and name not in dataset.variables:
        if name not in site_dims:
            return dataset, None
        dataset = dataset.assign_coords({name: np.arange(dataset.sizes[name])})
    name = find(dataset, name, "realization variable")
    dims = set(dataset.variables[name].dims)
    if not dims & site_dims:
        return dataset, None
    if not dims <= site_dims:
        raise DataError(f"The realization {name!r} must lie along the sites, or be a dimension of the responses.")
    return dataset, name
