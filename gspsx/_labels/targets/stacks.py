"""Stacks: grids whose layers are covariates. A fit takes them at its sites, and a prediction takes them as targets."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.agreement import Sides, check_coordinates
from gspsx._labels.cf.discover import ancillary, axes_of, find_coords, find_sphere, map_axes
from gspsx._labels.cf.ragged import as_long, realization_of
from gspsx._labels.containers import CLASSES
from gspsx._labels.convert import as_dataset, as_numbers, describe, find, flatten, site_sizes
from gspsx._labels.data.positions import in_degrees, read_positions
from gspsx._labels.data.survey import Survey
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import as_names, match, unique_names
from gspsx._labels.targets.cells import NO_CELL, cells_along, cells_on_curved_grid, values_at
from gspsx._labels.targets.matching import find_coordinates, spellings_of
from gspsx._labels.targets.places import MASK_MARK
from gspsx._labels.targets.selection import comparable_labels

Stack = xr.Dataset | xr.DataArray
_BAND = "band"  # the dimension along which rioxarray holds a raster's layers
_UNNAMED_RASTER = "band_data"  # what its engine for xarray calls the raster
_NUMBERED_BAND = re.compile(r"band_\d+")
_BY_BAND = {"long_name": "long_name", "units": "units", "scales": "scale_factor", "offsets": "add_offset"}
_KEPT = ("long_name", "standard_name", "units", "flag_meanings")  # of a layer's attributes
_LAYER_MARK = "gspsx_layer"  # the attribute of a covariate that was taken from a stack
_SIDES = Sides("the data", "the stack")


def as_layers(stack: Stack, known: Collection[str] = ()) -> xr.Dataset:
    """Return a stack with a variable for each layer, as lazy as it came.

    A band is named by its description, unless its name by number, such as "band_2", is among those ``known``.
    """
    if isinstance(stack, xr.DataArray):
        if _BAND not in (*stack.dims, *stack.coords) or (stack.name is not None and _BAND not in stack.dims):
            return as_dataset(stack, "stack")
        stack = stack.to_dataset(name=stack.name or _UNNAMED_RASTER)
    arrays = list(stack.data_vars.values())
    is_raster = len([array for array in arrays if array.ndim > 1]) == 1  # the bands of several would share names
    layers = []
    for array in arrays:
        has_bands = array.name == _UNNAMED_RASTER or (_BAND in array.dims and array.ndim > 1)
        layers += _bands(array) if has_bands and (is_raster or array.sizes.get(_BAND) == 1) else [array]
    names = [str(layer.name) if layer.name in known else _name_of(layer, len(layers) == 1) for layer in layers]
    variables = dict(zip(unique_names(names, "The stack"), (layer.variable for layer in layers), strict=True))
    bare = stack.drop_vars(list(stack.data_vars))
    if not any(_BAND in layer.dims for layer in layers):
        bare = bare.drop_vars([name for name, each in bare.coords.items() if _BAND in (name, *each.dims)])
    return as_dataset(bare.assign(variables), "stack")


def _bands(raster: xr.DataArray) -> list[xr.DataArray]:
    """Return each band with its own attributes, of which rioxarray keeps a tuple for all the bands of the file."""
    labels = np.ravel(raster[_BAND].values).tolist() if _BAND in raster.coords else []
    count = raster.sizes.get(_BAND, 1)
    # Bands that were selected from a file keep their numbers. Those that were joined from several files repeat them.
    are_numbered = len(set(labels)) == count and all(isinstance(label, int) and label > 0 for label in labels)
    bands = []
    for position in range(count):
        number = labels[position] if are_numbered else position + 1
        band = (raster.isel({_BAND: position}) if _BAND in raster.dims else raster).copy(deep=False)
        for key, own_key in _BY_BAND.items():
            value = band.attrs.pop(key, None)
            if np.ndim(value):
                value = value[number - 1] if number <= len(value) else None
            elif key == "long_name" and count > 1:  # one description names no band of several
                value = None
            if value:
                band.attrs[own_key] = value
        if labels and isinstance(labels[position], str):
            bands.append(band.rename(labels[position]))
        else:
            bands.append(
                band.rename(raster.name if count == 1 and raster.name != _UNNAMED_RASTER else f"band_{number}")
            )
    return bands


def _name_of(layer: xr.DataArray, is_alone: bool) -> str:
    """Return a layer's own name. A band that has only a number takes its description, or if alone its file's name."""
    name = str(layer.name)
    if not _NUMBERED_BAND.fullmatch(name):
        return name
    file = Path(layer.encoding.get("source", "")).stem if is_alone else ""
    return str(layer.attrs.get("long_name") or file or name)


class _Sites(NamedTuple):
    """Where and when the data were measured."""

    dataset: xr.Dataset
    coords: Sequence[str]
    sphere: tuple[int, int] | None
    labels: dict[str, xr.Variable]  # of the realizations

    @classmethod
    def of(cls, data: Any, coords: Any, responses: Any, realization: Any, geographic: bool | None) -> _Sites:
        """Find the coordinates and the realizations, as a :class:`Survey` will."""
        dataset = as_long(as_dataset(data), responses, realization).dataset
        if responses is not None:
            responses = [find(dataset, name, "response") for name in as_names(responses, "responses")]
        if coords is None:
            coords = find_coords(dataset, responses)
        coords = [find(dataset, name, "coordinate") for name in as_names(coords, "coords")]
        sizes = site_sizes(dataset, coords, ())
        others = {dim for name in responses or dataset.data_vars for dim in dataset[name].dims if dim not in sizes}
        names = [str(name) for name, each in dataset.coords.items() if each.ndim == 1 and each.dims[0] in others]
        names += match(str(realization or realization_of(dataset, coords)), dataset.variables)
        labels = {name: dataset.variables[name] for name in names}
        return cls(dataset, coords, find_sphere(dataset, coords, geographic), labels)


def with_layers(
    data: Any, stacks: Sequence[Stack], coords: Any, responses: Any, realization: Any, geographic: bool | None
) -> tuple[xr.Dataset, list[str]]:
    """Return the data with each layer of the stacks at their sites, and the layers' names."""
    sites = _Sites.of(data, coords, responses, realization, geographic)
    taken = [pair for stack in stacks for pair in _at_sites(as_layers(stack), sites).items()]
    names = unique_names([name for name, _ in taken], "The list of stacks")
    if clash := [name for name in names if name in sites.dataset.variables or name in sites.dataset.dims]:
        raise DataError(
            f"The stack's layer(s) {listing(clash)} are named like variables of the data. Drop them from one of the "
            "two, or rename them."
        )
    return sites.dataset.assign(dict(taken)), names


def _at_sites(stack: xr.Dataset, sites: _Sites) -> dict[str, xr.Variable]:
    """Return each layer in the cell of each site, and on the date of each realization."""
    spellings = _coordinates_in(stack, sites.dataset, sites.coords, sites.sphere)
    names = _layers_of(stack, spellings, _on_the_map(sites.dataset, sites.coords, sites.sphere))
    if not names:
        raise DataError(f"The stack has no layer over {listing(spellings.values())}.")
    cells = _cells(stack, sites, spellings)
    layers = {}
    for name in names:
        layer = stack.variables[name]
        for dim in layer.dims:
            if dim not in cells:
                cells[dim] = _steps(stack, name, dim, sites.labels)
        values = values_at(layer, cells)
        values.attrs = {key: layer.attrs[key] for key in _KEPT if key in layer.attrs} | {_LAYER_MARK: 1}
        if CLASSES in layer.encoding or _are_flags(values.values, layer.attrs):
            values.encoding[CLASSES] = 1
        layers[name] = values
    return layers


def _on_the_map(data: xr.Dataset, coords: Sequence[str], sphere: tuple[int, int] | None) -> list[str]:
    """Return the coordinates that every layer must run along: x and y, or the only one."""
    return [coords[index] for index in map_axes(data, coords, sphere) if index < len(coords)]


def _coordinates_in(
    stack: xr.Dataset, data: xr.Dataset, coords: Sequence[str], sphere: tuple[int, int] | None
) -> dict[str, str]:
    """Return the stack's name for each of the data's coordinates. It may lack a depth or a time."""
    spellings = {}
    for name, axis in zip(coords, axes_of(data, coords, sphere), strict=True):
        with suppress(DataError):
            (spelling,) = find_coordinates(stack, [name], [axis])
            if stack.variables[spelling].ndim:
                spellings[name] = spelling
    if lacking := [name for name in _on_the_map(data, coords, sphere) if name not in spellings]:
        raise DataError(
            f"No one coordinate of the stack ({listing(stack.coords)}) stands for the data's {listing(lacking)}. "
            "Name them alike, or reproject one of the two if they are in different systems."
        )
    return spellings


def _layers_of(stack: xr.Dataset, spellings: dict[str, str], on_the_map: Sequence[str]) -> list[str]:
    """Return the variables over the map, but for coordinates, bounds and masks."""
    dims = {dim for name in on_the_map for dim in stack.variables[spellings[name]].dims}
    others = {*spellings.values(), *ancillary(stack)}
    return [
        str(name)
        for name, layer in stack.data_vars.items()
        if dims <= set(layer.dims) and name not in others and MASK_MARK not in layer.attrs
    ]


def _cells(stack: xr.Dataset, sites: _Sites, spellings: dict[str, str]) -> dict[Hashable, xr.Variable]:
    """Return each site's position along the stack's dimensions in space, and warn of the sites outside."""
    data, names = sites.dataset, list(spellings)
    angles = [sites.coords[index] for index in sites.sphere or ()]
    sphere = (names.index(angles[0]), names.index(angles[1])) if angles else None
    check_coordinates(data, names, stack, list(spellings.values()), sphere, _SIDES)
    sizes = site_sizes(data, sites.coords, ())
    positions = dict(zip(names, read_positions(data, names, sizes, sphere, needed=False).T, strict=True))
    axes = {name: in_degrees(stack, own) if name in angles else stack.variables[own] for name, own in spellings.items()}

    cells: dict[Hashable, Array] = {}
    plane = _on_the_map(data, sites.coords, sites.sphere)
    grid = site_sizes(stack, [spellings[name] for name in plane], ())
    is_curved = len(plane) == len(grid) == 2 and any(axes[name].ndim == 2 for name in plane)
    if is_curved:
        centres = np.column_stack([flatten(axes[name], grid) for name in plane]).astype(float)
        points = np.column_stack([positions[name] for name in plane])
        cells.update(
            zip(grid, cells_on_curved_grid(centres.reshape(*grid.values(), 2), points, bool(angles)), strict=True)
        )
    for name in [name for name in names if not (is_curved and name in plane)]:
        axis = axes[name]
        nodes = as_numbers(axis.values, spellings[name], "coordinate")
        if axis.ndim != 1 or axis.dims[0] in cells or not nodes.size or not np.isfinite(nodes).all():
            raise DataError(
                f"A stack must be a grid, and its {spellings[name]!r} is no axis of one. If it holds the covariates "
                "at the sites themselves, join them to the data and give their names."
            )
        cells[axis.dims[0]] = cells_along(nodes, positions[name], are_longitudes=name in angles[:1])

    is_placed = np.isfinite(list(positions.values())).all(axis=0)
    outside = is_placed & (np.array(list(cells.values())) == NO_CELL).any(axis=0)
    if outside.any() and not (is_placed & ~outside).any():
        spans = [f"{name!r} {_span(positions[name])} against {_span(axes[name].values)}" for name in plane]
        raise DataError(f"Every site lies outside the stack: {', and '.join(spans)}. Are they in the same system?")
    if outside.any():
        count, every = (len(pd.DataFrame(positions)[rows].drop_duplicates()) for rows in (outside, is_placed))
        warn(
            f"{count:,} of {every:,} site(s) lie outside the stack, first at "
            f"{describe(data, sizes, int(outside.argmax()))}. Its layers are gaps there.",
            DataWarning,
        )
    return {dim: xr.Variable(tuple(sizes), along.reshape(tuple(sizes.values()))) for dim, along in cells.items()}


def _span(values: Array) -> str:
    numbers = as_numbers(values, "", "coordinate")
    return f"from {np.nanmin(numbers):.7g} to {np.nanmax(numbers):.7g}"


def _steps(stack: xr.Dataset, layer: str, dim: Hashable, labels: dict[str, xr.Variable]) -> xr.Variable:
    """Return each realization's position along another of a layer's dimensions, such as time."""
    if stack.sizes[dim] == 1:  # a layer with a single date, such as that of a survey of land use, always holds
        return xr.Variable((), 0)
    name = _labels_for(stack, dim, labels)
    if name is None:
        raise DataError(
            f"The stack's layer {layer!r} runs along {dim!r}, which matches no labels of the data's realizations. "
            "Give their column with realization=, or select one step, or make each step a layer of its own."
        )
    have, asked = comparable_labels(stack.variables[dim], labels[name])
    if not have.is_unique:
        raise DataError(f"The stack's {dim!r} repeats a label, such as {have[have.duplicated()][0]}. Drop the repeats.")
    positions = have.get_indexer(asked)
    lacking = asked[positions == NO_CELL].dropna().unique()
    if (positions == NO_CELL).all():
        raise DataError(
            f"The stack's {dim!r} ({listing(have, 2)}) has none of the data's {name!r} ({listing(lacking, 2)}). "
            "They must be equal, even in the time of day."
        )
    if len(lacking):
        warn(
            f"The stack's {dim!r} lacks {len(lacking):,} of the data's {asked.nunique():,} values of {name!r}, first "
            f"{lacking[0]}. The layers along it are gaps then.",
            DataWarning,
        )
    return xr.Variable(labels[name].dims, positions.reshape(labels[name].shape))


def _labels_for(stack: xr.Dataset, dim: Hashable, labels: dict[str, xr.Variable]) -> str | None:
    """Return the labels of the realizations that a stack's dimension stands for: by name, or as the only dates."""
    if dim not in stack.variables:
        return None
    alike = match(str(dim), labels)
    if not alike and holds_dates(stack.variables[dim]):
        alike = [name for name, each in labels.items() if holds_dates(comparable_labels(stack.variables[dim], each)[1])]
    return alike[0] if len(alike) == 1 else None


def _are_flags(values: Array, attrs: dict[Any, Any]) -> bool:
    """Return whether CF's ``flag_values`` mark a layer as classes, and most of its values bear that out.

    Flags may also be a few codes among measurements, and rioxarray gives the first band's to all the bands.
    """
    if "flag_values" not in attrs or values.dtype.kind not in "fiu":
        return False
    words = " ".join(map(str, np.ravel(attrs["flag_values"])))  # a GeoTIFF holds them as text
    flags = np.array(re.findall(r"-?\d+(?:\.\d*)?", words), dtype=float)
    return bool(2 * np.isin(values, flags).sum() > np.isfinite(values).sum())


def stacks_as_targets(
    stacks: Sequence[Stack], survey: Survey, sphere: tuple[int, int] | None, of_files: bool
) -> xr.Dataset:
    """Return stacks on one grid as the targets of a field with covariates.

    They keep the dates that the data have. A cell where every layer is missing lies outside a raster's mask, and is
    left out. But in a plain dataset that is only a gap, unless the fit itself took its covariates from a stack.
    """
    targets = _joined([as_layers(stack, survey.covariates) for stack in stacks])
    try:
        spellings = _coordinates_in(targets, survey.dataset, survey.coords, sphere)
    except DataError:
        return targets  # which are refused in their turn, in the words for targets
    own = [alike for name in survey.covariates for alike in spellings_of(name, targets.data_vars)]
    layers = _layers_of(targets, spellings, _on_the_map(survey.dataset, survey.coords, sphere))
    sizes = site_sizes(targets, list(spellings.values()), ())
    has_bands = any(_BAND in stack.dims for stack in stacks)
    was_taken = any(_LAYER_MARK in variable.attrs for variable in survey.dataset.variables.values())
    if not (own and layers and len(sizes) > 1 and (of_files or has_bands or was_taken)):
        return targets

    labels = {str(name): each for name, each in survey.realization_coords().variables.items()}
    for dim in dict.fromkeys(dim for name in layers for dim in targets[name].dims if dim not in sizes):
        targets = _at_realizations(targets, dim, labels)
    has_value = xr.Variable((), False)
    for name in layers:
        is_known = targets.variables[name].notnull()
        has_value = has_value | is_known.any([dim for dim in is_known.dims if dim not in sizes])
    return targets.assign({MASK_MARK: xr.Variable(has_value.dims, has_value.data, {MASK_MARK: 1})})


def _joined(stacks: list[xr.Dataset]) -> xr.Dataset:
    """Return the layers of all the stacks, which must lie on one grid."""
    first = stacks[0]
    for other in stacks[1:]:
        shared = [str(name) for name in first.dims if name in first.variables and name in other.variables]
        check_coordinates(first, shared, other, shared, None, Sides("the first stack", "a later one"))
        if not shared or not all(first.indexes[name].equals(other.indexes[name]) for name in shared):
            raise DataError("To predict on several stacks, they must have the same grid and dates. Resample them.")
        layers = [name for name, layer in other.data_vars.items() if layer.ndim and name not in ancillary(other)]
        unique_names([*map(str, first.data_vars), *map(str, layers)], "The list of stacks")
        first = first.assign({name: other[name].reset_coords(drop=True) for name in layers})
    return first


def _at_realizations(stack: xr.Dataset, dim: Hashable, labels: dict[str, xr.Variable]) -> xr.Dataset:
    """Return the steps along a dimension that the data have, under the data's own labels."""
    name = _labels_for(stack, dim, labels)
    if name is not None:
        have, asked = comparable_labels(labels[name], stack.variables[dim])
        is_shared = asked.isin(have)
        if have.is_unique and is_shared.any():
            if not is_shared.all():
                warn(
                    f"The data lack {(~is_shared).sum():,} of the stack's {len(asked):,} values of {dim!r}, first "
                    f"{asked[~is_shared][0]}. Only the others are predicted.",
                    DataWarning,
                )
                stack = stack.isel({dim: is_shared})
            own = labels[name].to_base_variable()[have.get_indexer(asked[is_shared])]
            stack = stack.drop_vars([dim])
            return (stack if own.dims == (dim,) else stack.rename_dims({dim: own.dims[0]})).assign_coords({name: own})
    return stack.isel({dim: 0}, drop=True) if stack.sizes[dim] == 1 else stack
