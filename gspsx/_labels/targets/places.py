"""Targets as arrays, and results with the targets' labels."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._kriging.support import Nodes
from gspsx._labels.cf.agreement import check_coordinates, check_units
from gspsx._labels.cf.crs import (
    GEOGRAPHIC,
    PROJECTED,
    ROTATED,
    declared_crs,
    grid_mappings,
    mapping_for,
    system_of,
    without_crs,
)
from gspsx._labels.cf.discover import Axis, axis_by_name, axis_of, find_sphere
from gspsx._labels.cf.metadata import CONVENTIONS, truthful
from gspsx._labels.cf.ragged import as_targets
from gspsx._labels.convert import as_dataset, flatten, site_sizes
from gspsx._labels.data.positions import read_positions
from gspsx._labels.data.survey import Survey
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import match
from gspsx._labels.targets.matching import as_label, find_coordinates, find_variable, identifiers

MASK_MARK = "gspsx_mask"  # the attribute of a variable that says which targets are wanted


class Places:
    """The targets' variables and dimensions. No value is read until it is asked for."""

    def __init__(
        self,
        targets: Any,
        coords: Sequence[str],
        covariates: Sequence[str] = (),
        axes: Sequence[Axis | None] | None = None,
    ) -> None:
        """``axes`` are the roles of the coordinates. By default their names alone tell."""
        dataset = as_dataset(targets, "targets")
        axes = [axis_by_name(name) for name in coords] if axes is None else axes
        self.coords = find_coordinates(dataset, coords, axes, has_geometry=hasattr(targets, "geom_type"))
        spelling = dict(zip(coords, self.coords, strict=True))  # a trend may be in a coordinate
        self.covariates = {name: spelling.get(name) or find_variable(dataset, name, "covariate") for name in covariates}
        self.dataset = dataset = as_targets(dataset, list(dict.fromkeys([*self.coords, *self.covariates.values()])))
        self.sizes = site_sizes(dataset, self.coords, dataset.data_vars)
        self.count = math.prod(self.sizes.values())
        self.rules: list[Nodes] | None = None  # for the mean about each target, if the targets are polygons
        self._chosen: Array | slice = slice(None)  # the targets whose positions and covariates are returned
        self._not_labels = set(self.covariates.values())  # variables that are no identifiers, even if they are text

    @property
    def masks(self) -> dict[str, xr.Variable]:
        """The variables that say which targets are wanted, as ``grid(mask=)`` makes one."""
        return {
            str(name): variable
            for name, variable in self.dataset.variables.items()
            if MASK_MARK in variable.attrs and set(variable.dims) <= set(self.sizes)
        }

    def within_mask(self) -> tuple[Places, Array]:
        """Return places that give the positions and covariates inside the mask alone, and which targets those are."""
        inside = np.ones(self.count, dtype=bool)
        for mask in self.masks.values():
            inside &= flatten(mask, self.sizes) == 1  # a file may have turned the booleans into numbers
        if inside.all():
            return self, inside
        wanted = copy.copy(self)
        wanted._chosen = inside  # noqa: SLF001  (a copy of this very object)
        return wanted, inside

    def positions(self, sphere: tuple[int, int] | None) -> Array:
        """Return the coordinates, (t, len(coords))."""
        return read_positions(self.dataset, self.coords, self.sizes, sphere)[self._chosen]

    def aligned(self, name: str, survey: Survey) -> xr.Variable:
        """Return a covariate, checked to fit the realizations. ``selection.select`` has matched their labels."""
        variable = self.dataset.variables[self.covariates[name]]
        for dim in set(variable.dims) - set(self.sizes):
            if dim not in survey.realizations:
                raise DataError(f"The targets' covariate {name!r} has a dimension {dim!r} that the data lack.")
            if variable.sizes[dim] != survey.realizations[dim]:
                raise DataError(f"The targets' covariate {name!r} and the data differ in the length of {dim!r}.")
        return variable

    def covariate(self, name: str, survey: Survey) -> Array:
        """Return a covariate's raw values, (1 or N, t)."""
        variable = self.aligned(name, survey)
        realizations = {} if set(variable.dims) <= set(self.sizes) else survey.realizations
        values = flatten(variable, {**realizations, **self.sizes})
        return values.reshape(math.prod(realizations.values()), self.count)[:, self._chosen]

    def reconcile(self, survey: Survey, sphere: tuple[int, int] | None) -> None:
        """Raise if the CRS or a unit differs from the data's. A scalar label, such as a time, is the data's."""
        data = survey.dataset
        check_coordinates(data, survey.coords, self.dataset, self.coords, sphere)
        for name, spelling in self.covariates.items():
            # A covariate is used as it stands, even if it is also a latitude that is converted to degrees.
            check_units(data, name, self.dataset, spelling, "covariate")
        used = {*self.coords, *self.covariates.values(), *grid_mappings(self.dataset)}
        scalars = {}
        for name in map(str, self.dataset.coords):
            if name in used or name not in data.coords or data[name].ndim:
                continue
            own, asked = data.variables[name], self.dataset.variables[name]
            if holds_dates(own) and not pd.Index(asked.values.ravel()).isin(own.values.ravel()).all():
                warn(
                    f"The data are all from {name} = {own.values}, and so is the result. The targets' other dates "
                    f"cannot be predicted. Drop {name!r} from the targets if they only give the places.",
                    DataWarning,
                )
            if not asked.ndim:
                scalars[name] = own
        self.dataset = self.dataset.assign_coords(scalars)
        # What the data use as a response or as its errors and marks describes no target.
        measured = [*survey.given_responses, *survey.quality.variables]
        self._not_labels |= {spelling for name in measured for spelling in match(name, self.dataset.variables)}

    def check_apart(self, dims: Mapping[Hashable, int]) -> None:
        """Raise if the targets lie along a dimension that the result needs for something else."""
        shared = set(dims) & set(self.sizes)
        if shared:
            raise DataError(
                f"The targets' coordinates run along {listing(shared)}, which the result needs for its "
                "realizations, samples or quantiles. Rename it in the targets."
            )

    def assemble(
        self,
        variables: Mapping[str, xr.Variable],
        labels: xr.Coordinates | None = None,
        kept: Mapping[Hashable, Any] | None = None,
    ) -> xr.Dataset:
        """Return a dataset of results, with the targets' coordinates and grid mapping and other labels.

        ``kept`` are the positions to keep along the dimensions of the realizations.
        """
        mappings = grid_mappings(self.dataset, self.coords)
        output_dims = {dim for variable in variables.values() for dim in variable.dims}
        taken = {*variables, *(labels or ()), *output_dims} - set(self.sizes)
        result = xr.Dataset(variables, self._result_coords(mappings, taken))
        if labels is not None:
            result = result.assign_coords(labels.copy(deep=True))
        attrs = {key: value for key, value in self.dataset.attrs.items() if key != "featureType"}
        if self._has_degrees_under_a_projection():
            geographic = mapping_for(self.dataset, self.coords, true_degrees=True)
            result = result.drop_vars(mappings, errors="ignore").assign_coords(geographic)
            mappings, attrs = list(geographic), without_crs(attrs)
        if mappings:
            for name in variables:
                result[name].encoding["grid_mapping"] = mappings[0]
        return truthful(result.isel(kept).assign_attrs({"Conventions": CONVENTIONS, **attrs}))

    def _has_degrees_under_a_projection(self) -> bool:
        """Return whether the declared CRS is a projection, while longitudes and latitudes are the result's axes."""
        dataset = self.dataset
        longitudes = [name for name in self.coords if axis_of(dataset, name) == Axis("x", GEOGRAPHIC)]
        if not longitudes or system_of(declared_crs(dataset, self.coords)) not in (PROJECTED, ROTATED):
            return False
        if dataset[longitudes[0]].ndim > 1:  # they only describe the cells of a projected grid
            return False
        roles = {axis_of(dataset, str(name)) for name in dataset.coords}
        has_own_axes = bool(roles & {Axis("x", PROJECTED), Axis("x", ROTATED)})
        if has_own_axes and longitudes[0] not in dataset.dims:
            return False
        return find_sphere(dataset, self.coords, None) is not None

    def _result_coords(self, mappings: list[str], taken: set[Hashable]) -> xr.Coordinates:
        """Return a copy of the targets' coordinates, identifiers and bounds, except the names ``taken``."""
        site_dims = set(self.sizes)
        labels = [name for name in identifiers(self.dataset, site_dims) if name not in self._not_labels]
        dataset = self.dataset.assign({name: as_label(self.dataset.variables[name]) for name in labels})
        dataset = dataset.set_coords([*self.coords, *mappings, *labels])
        along_targets = [variable for variable in dataset.coords.values() if set(variable.dims) <= site_dims]
        bounds = [variable.attrs.get("bounds", variable.encoding.get("bounds")) for variable in along_targets]
        bounds = [name for name in bounds if name in dataset.variables]
        coords = dataset.set_coords(bounds).coords.to_dataset()
        clash = taken & set(self.coords)
        if clash:
            raise DataError(f"The coordinate {listing(clash)} has the name of an output. Rename it.")
        dropped = []
        for name, variable in coords.variables.items():
            describes_targets = name in bounds or set(variable.dims) <= site_dims
            if name in taken or not describes_targets:
                dropped.append(name)
        return coords.drop_vars(dropped).copy(deep=True).coords


def shaped(array: Array, sizes: Mapping[Hashable, int], attrs: Mapping[str, Any] | None = None) -> xr.Variable:
    """Return an array as a variable over these dimensions."""
    return xr.Variable(tuple(sizes), np.reshape(array, tuple(sizes.values())), attrs)
