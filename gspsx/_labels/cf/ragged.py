"""CF's ragged arrays as long tables, in which each observation has its station's coordinates."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.containers import is_whole
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import as_names, match

_OF_INSTANCE = "gspsx_of_instance"  # in the encoding of a variable that is repeated for each of its observations


class _Link(NamedTuple):
    """A count or an index variable, which says which instance (station, profile) each sample belongs to."""

    name: Hashable
    instance_dim: Hashable
    sample_dim: Hashable


class Observed(NamedTuple):
    """A dataset whose stations' variables have been repeated along its observations."""

    dataset: xr.Dataset
    written: dict[Hashable, Array]  # which of the given observations it holds: a file may have room for more


def as_long(dataset: xr.Dataset, responses: Any) -> Observed:
    """Return a contiguous or an indexed ragged array as a long table, and any other dataset as it is."""
    links = _links(dataset)
    if responses is not None:  # those of the stations themselves need no observations
        names = [alike for name in as_names(responses, "responses") for alike in match(name, dataset.variables)]
        wanted = {dim for name in names for dim in dataset.variables[name].dims}
        for _ in links:  # profiles may belong to stations in their turn
            wanted |= {link.instance_dim for link in links if link.sample_dim in wanted}
        links = [link for link in links if link.sample_dim in wanted]
    instance_dims = {link.instance_dim for link in links}
    if len(instance_dims) < len(links):
        raise DataError(
            f"The ragged arrays have observations along each of {listing(link.sample_dim for link in links)}. "
            "Name the variables of one with responses=."
        )
    written = {}
    for link in sorted(links, key=lambda link: link.sample_dim not in instance_dims):  # the outer level first
        instance = _instance_of_samples(dataset, link)
        written = {link.sample_dim: instance >= 0}
        dataset = _repeated(dataset, link, instance)
    return Observed(dataset, written)


def as_targets(dataset: xr.Dataset, needed: Sequence[str]) -> xr.Dataset:
    """Return a ragged array as targets, given the coordinates and covariates that are needed of it.

    If any of those varies by observation, each observation is a target. Otherwise each station is, and the distinct
    times or depths of the observations become dimensions, which select among realizations.
    """
    links = _links(dataset)
    if not links:
        return dataset
    dataset = as_long(dataset, needed).dataset
    for link in _links(dataset):
        labels = {
            name: pd.Index(variable.values).dropna().unique().sort_values()
            for name, variable in dataset.coords.items()
            if variable.dims == (link.sample_dim,) and name != link.name
        }
        dataset = dataset.drop_vars([link.name], errors="ignore").drop_dims([link.sample_dim], errors="ignore")
        dataset = dataset.assign_coords(labels)
    return dataset


def _links(dataset: xr.Dataset) -> list[_Link]:
    links = []
    for name, variable in dataset.variables.items():
        if variable.ndim != 1:
            continue
        if variable.attrs.get("sample_dimension") in dataset.dims:
            links.append(_Link(name, variable.dims[0], variable.attrs["sample_dimension"]))
        elif variable.attrs.get("instance_dimension") in dataset.dims:
            links.append(_Link(name, variable.attrs["instance_dimension"], variable.dims[0]))
    return links


def _instance_of_samples(dataset: xr.Dataset, link: _Link) -> Array:
    """Return the number of each sample's instance, or -1 if it has none."""
    variable = dataset.variables[link.name]
    numbers = variable.values.astype(float)
    instances, samples = dataset.sizes[link.instance_dim], dataset.sizes[link.sample_dim]
    is_valid = is_whole(numbers) and not (numbers < 0).any()
    if "instance_dimension" in variable.attrs:
        if not is_valid or (numbers >= instances).any():
            raise DataError(
                f"The index {link.name!r} of the ragged array must hold whole numbers from 0 to {instances - 1}, the "
                f"positions along {link.instance_dim!r}. Was a part of the dataset selected?"
            )
        return np.nan_to_num(numbers, nan=-1).astype(np.intp)
    total = np.nansum(numbers)
    if not is_valid or total > samples or (total < samples and _has_values_from(dataset, link, int(total))):
        raise DataError(
            f"The counts {link.name!r} of the ragged array add up to {total:g}, and there are {samples} along "
            f"{link.sample_dim!r}. Was a part of the dataset selected?"
        )
    instance = np.repeat(np.arange(instances), np.nan_to_num(numbers).astype(np.intp))
    return np.pad(instance, (0, samples - len(instance)), constant_values=-1)


def _has_values_from(dataset: xr.Dataset, link: _Link, start: int) -> bool:
    rest = dataset.isel({link.sample_dim: slice(start, None)})
    return any(link.sample_dim in array.dims and array.notnull().any() for array in rest.data_vars.values())


def _repeated(dataset: xr.Dataset, link: _Link, instance: Array) -> xr.Dataset:
    """Return the samples that have an instance, with the instances' variables as coordinates along them."""
    dim = link.instance_dim
    if dim not in dataset.variables:
        dataset = dataset.assign_coords({dim: np.arange(dataset.sizes[dim])})
    by_sample = xr.Variable((link.sample_dim,), instance[instance >= 0])
    coords = {}
    for name, variable in dataset.variables.items():
        if variable.dims == (dim,) and name != link.name:
            coords[name] = variable.to_base_variable()[by_sample]
            coords[name].encoding = {**variable.encoding, _OF_INSTANCE: 1}
    samples = dataset.drop_vars([link.name]).drop_dims([dim], errors="ignore")
    return samples.isel({link.sample_dim: instance >= 0}).assign_coords(coords)


def realization_of(dataset: xr.Dataset, coords: Sequence[str]) -> str | None:
    """Return the times of a ragged array's series, which are its realizations. Other data have none to return.

    Raises
    ------
    DataError
        If it is not plain what tells apart the observations at one place, as in profiles.
    """
    variables = [dataset.variables[name] for name in coords]
    if not all(_OF_INSTANCE in variable.encoding for variable in variables):
        return None
    along = {
        str(name): variable
        for name, variable in dataset.variables.items()
        if variable.dims == variables[0].dims and _OF_INSTANCE not in variable.encoding
    }
    times = [name for name, variable in along.items() if _is_time(name, variable)]
    times = times or [name for name, variable in along.items() if holds_dates(variable)]
    feature = str(dataset.attrs.get("featureType", "timeSeries"))
    if feature.lower() == "timeseries" and len(times) == 1:
        return times[0]
    raise DataError(
        f"The ragged array ({feature}) has several observations at each place. Say what tells them apart: add a depth "
        f"or a time to coords={tuple(coords)}, or give it as realization=. The candidates are {listing(along)}."
    )


def _is_time(name: str, variable: xr.Variable) -> bool:
    return "time" in (name.lower(), variable.attrs.get("standard_name")) or variable.attrs.get("axis") == "T"
