"""Targets as arrays, and results with the targets' labels."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._kriging.support import Nodes
from gspsx._labels.convert import as_dataset, find, flatten, match, site_sizes
from gspsx._labels.crs import grid_mappings
from gspsx._labels.discover import is_named
from gspsx._labels.positions import read_positions
from gspsx._labels.survey import Survey

MASK_MARK = "gspsx_mask"  # the attribute of a variable that says which targets are wanted
_LENGTHS = {
    "m": "m|met(er|re)s?",
    "km": "km|kilomet(er|re)s?",
    "cm": "cm",
    "mm": "mm",
    "ft": "ft|f(oo|ee)t",
    "degrees": "deg.*",
}


class Places:
    """The targets' variables and dimensions. No value is read until it is asked for."""

    def __init__(self, targets: Any, coords: Sequence[str], covariates: Sequence[str] = ()) -> None:
        self.dataset = dataset = as_dataset(targets, "targets")
        if hasattr(targets, "geom_type") and len(coords) == 2 and not any(match(n, dataset.variables) for n in coords):
            northing_first = is_named(coords[0], "latitude") or is_named(coords[0], "y")
            coords = ("y", "x") if northing_first else ("x", "y")  # the geometry stands in for the named columns
        self.coords = [find(dataset, name, "coordinate", "targets") for name in coords]
        self.covariates = {name: find(dataset, name, "covariate", "targets") for name in covariates}
        self.sizes = site_sizes(dataset, self.coords, dataset.data_vars)
        self.count = math.prod(self.sizes.values())
        self.rules: list[Nodes] | None = None  # for the mean about each target, if the targets are polygons
        self._chosen: Array | slice = slice(None)  # the targets whose positions and covariates are returned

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
        """Return a covariate, with any of the data's realization dimensions matched by label."""
        array = self.dataset[self.covariates[name]]
        labels = survey.realization_coords().to_dataset()
        for dim in set(array.dims) - set(self.sizes):
            if dim not in survey.realizations:
                raise DataError(f"The targets' covariate {name!r} has a dimension {dim!r} that the data lack.")
            if dim in labels.indexes and dim in array.indexes:
                if not array.indexes[dim].equals(labels.indexes[dim]):
                    lacking = labels.indexes[dim].difference(array.indexes[dim])
                    if len(lacking):
                        raise DataError(f"The targets' covariate {name!r} lacks {dim} = {listing(lacking)}.")
                    array = array.sel({dim: labels.indexes[dim]})
            elif array.sizes[dim] != survey.realizations[dim]:
                raise DataError(f"The targets' covariate {name!r} and the data differ in the length of {dim!r}.")
        return array.variable

    def covariate(self, name: str, survey: Survey) -> Array:
        """Return a covariate's raw values, (1 or N, t)."""
        variable = self.aligned(name, survey)
        realizations = {} if set(variable.dims) <= set(self.sizes) else survey.realizations
        values = flatten(variable, {**realizations, **self.sizes})
        return values.reshape(math.prod(realizations.values()), self.count)[:, self._chosen]

    def reconcile(self, survey: Survey) -> None:
        """Raise if a coordinate is in other units than the data's. A scalar label, such as a time, is the data's."""
        data = survey.dataset
        for name, spelling in zip(survey.coords, self.coords, strict=True):
            in_data = _measure(data.variables[name])
            in_targets = _measure(self.dataset.variables[spelling])
            # Plain numbers may be in any length, but they are not times.
            both_known = None not in (in_data, in_targets)
            either_is_time = bool({in_data, in_targets} & {"dates", "durations"})
            if in_data != in_targets and (both_known or either_is_time):
                raise DataError(
                    f"The coordinate {name!r} is in {in_data or 'plain numbers'} in the data, and in "
                    f"{in_targets or 'plain numbers'} in the targets. Convert the targets."
                )
        used = {*self.coords, *self.covariates.values(), *grid_mappings(self.dataset)}
        shared = [name for name in self.dataset.coords if name in data.coords and name not in used]
        self.dataset = self.dataset.assign_coords(
            {name: data.variables[name] for name in shared if data[name].ndim == self.dataset[name].ndim == 0}
        )

    def check_apart(self, dims: Mapping[Hashable, int]) -> None:
        """Raise if the targets lie along a dimension that the result needs for something else."""
        shared = set(dims) & set(self.sizes)
        if shared:
            raise DataError(
                f"The targets' coordinates run along {listing(shared)}, which the result needs for its "
                "realizations, samples or quantiles. Rename it in the targets."
            )

    def assemble(self, variables: Mapping[str, xr.Variable], labels: xr.Coordinates | None = None) -> xr.Dataset:
        """Return a dataset of results, with the targets' coordinates and grid mapping and other labels."""
        mappings = grid_mappings(self.dataset)
        output_dims = {dim for variable in variables.values() for dim in variable.dims}
        taken = {*variables, *(labels or ()), *output_dims} - set(self.sizes)
        result = xr.Dataset(variables, self._result_coords(mappings, taken))
        if labels is not None:
            result = result.assign_coords(labels.copy(deep=True))
        for name, coordinate in result.coords.items():
            if coordinate.attrs.get("bounds", name) not in result.variables:
                del coordinate.attrs["bounds"]
        if mappings:
            for name in variables:
                result[name].encoding["grid_mapping"] = mappings[0]
        kept = {key: value for key, value in self.dataset.attrs.items() if key != "featureType"}
        return result.assign_attrs({"Conventions": "CF-1.8", **kept})

    def _result_coords(self, mappings: list[str], taken: set[Hashable]) -> xr.Coordinates:
        """Return a copy of the coordinates along the targets, and of their bounds, except the names ``taken``."""
        dataset, site_dims = self.dataset, set(self.sizes)
        bounds = [dataset[name].attrs.get("bounds") for name in dataset.coords if set(dataset[name].dims) <= site_dims]
        bounds = [name for name in bounds if name in dataset.variables]
        coords = dataset.set_coords([*self.coords, *mappings, *bounds]).coords.to_dataset()
        clash = taken & set(self.coords)
        if clash:
            raise DataError(f"The coordinate {listing(clash)} has the name of an output. Rename it.")
        dropped = []
        for name, variable in coords.variables.items():
            describes_targets = name in bounds or set(variable.dims) <= site_dims
            if name in taken or not describes_targets:
                dropped.append(name)
        return coords.drop_vars(dropped).copy(deep=True).coords


def _measure(variable: xr.Variable) -> str | None:
    """Return what a coordinate is measured in, where that is plain."""
    units = str(variable.attrs.get("units", "")).lower()
    length = next((name for name, pattern in _LENGTHS.items() if re.fullmatch(pattern, units)), None)
    return {"M": "dates", "m": "durations"}.get(variable.dtype.kind, length)


def shaped(array: Array, sizes: Mapping[Hashable, int], attrs: Mapping[str, Any] | None = None) -> xr.Variable:
    """Return an array as a variable over these dimensions."""
    return xr.Variable(tuple(sizes), np.reshape(array, tuple(sizes.values())), attrs)
