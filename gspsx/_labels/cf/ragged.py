"""CF's ragged and padded arrays as long tables, in which each observation has its station's coordinates."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.cf.discover import find_coords
from gspsx._labels.containers import is_whole
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import as_names, match
from gspsx._labels.names.vocabulary import proposes

_OF_INSTANCE = "gspsx_of_instance"  # in the encoding of a variable that is repeated for each of its observations


class _Link(NamedTuple):
    """A count or an index variable, which says which instance (station, profile) each sample belongs to."""

    name: Hashable  # None for padded series, which need no such variable
    instance_dim: Hashable
    sample_dim: Hashable


class Observed(NamedTuple):
    """A dataset whose stations' variables have been repeated along its observations, and the way back."""

    dataset: xr.Dataset
    # Which of the given observations it holds, as a file may have room for more. It is None if nothing was repeated.
    written: xr.Variable | None = None

    def by_row(self, mask: Any) -> xr.DataArray:
        """Return a mask over some of the dimensions of padded series as one along the rows."""
        assert self.written is not None
        whole = mask.set_dims({**self.written.sizes, **mask.sizes})
        return xr.DataArray(whole.isel(_rows(self.written)))

    def as_given(self, variable: xr.Variable) -> xr.Variable:
        """Return a variable along the rows in the layout that was given, with NaN where that holds no observation."""
        assert self.written is not None
        rows = np.maximum(np.cumsum(self.written.values) - 1, 0).reshape(self.written.shape)
        values = variable.isel({self.written.dims[-1]: xr.Variable(self.written.dims, rows)}).where(self.written)
        return xr.Variable(values.dims, values.data, variable.attrs, variable.encoding)


def as_long(dataset: xr.Dataset, responses: Any, along: Any = None) -> Observed:
    """Return a ragged array or series with times of their own as a long table, and any other dataset as it is.

    ``along`` is what the user named as the time. If that is the dimension of padded series, they stay side by side.
    """
    times = _own_times(dataset)
    if times is None or along == times.dims[1] or not _lie_along(dataset, responses, times.dims[1]):
        return ragged_as_long(dataset, responses)
    written = times.notnull() & (times != "") if times.dtype.kind in "OU" else times.notnull()
    return Observed(_without_padding(dataset, written.compute()), written.compute())


def ragged_as_long(dataset: xr.Dataset, responses: Any) -> Observed:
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
    written = None
    for link in sorted(links, key=lambda link: link.sample_dim not in instance_dims):  # the outer level first
        instance = _instance_of_samples(dataset, link)
        written = xr.Variable((link.sample_dim,), instance >= 0)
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
    dataset = ragged_as_long(dataset, needed).dataset
    for link in _links(dataset):
        labels = {
            name: pd.Index(variable.values).dropna().unique().sort_values()
            for name, variable in dataset.coords.items()
            if variable.dims == (link.sample_dim,) and name != link.name
        }
        dataset = dataset.drop_vars([link.name], errors="ignore").drop_dims([link.sample_dim], errors="ignore")
        dataset = dataset.assign_coords(labels)
    return dataset


def _own_times(dataset: xr.Dataset) -> xr.Variable | None:
    """Return time(station, obs), if the dataset is in CF's incomplete multidimensional representation of series."""
    feature = str(dataset.attrs.get("featureType", "")).lower()
    if feature not in ("", "timeseries"):
        return None
    for name, variable in dataset.variables.items():
        if variable.ndim != 2:
            continue
        if not (_is_time(str(name), variable) or (name in dataset.coords and holds_dates(variable))):
            continue
        for station, obs in (variable.dims, variable.dims[::-1]):
            if _lists_stations(dataset, station) and _only_counts(dataset, obs):
                return variable.transpose(station, obs)
    return None


def _lists_stations(dataset: xr.Dataset, dim: Hashable) -> bool:
    """Return whether a dimension has the stations' identifiers or places. Those that move have no places along it."""
    if coords := find_coords(dataset, None, required=False):
        return all(dataset.variables[name].dims == (dim,) for name in coords)
    roles = [variable.attrs.get("cf_role") for variable in dataset.variables.values() if variable.dims == (dim,)]
    return "timeseries_id" in roles or proposes(str(dim), "station")


def _only_counts(dataset: xr.Dataset, dim: Hashable) -> bool:
    """Return whether nothing along a dimension, such as a date, a year or a depth, says what its positions share."""
    along = [variable for variable in dataset.variables.values() if variable.dims == (dim,)]
    counts = [np.arange(dataset.sizes[dim]) + first for first in (0, 1)]
    return all(any(np.array_equal(variable.values, count) for count in counts) for variable in along)


def _lie_along(dataset: xr.Dataset, responses: Any, dim: Hashable) -> bool:
    """Return whether any of the responses lies along a dimension, or none is named."""
    if responses is None:
        return True
    names = [alike for name in as_names(responses, "responses") for alike in match(name, dataset.variables)]
    return any(dim in dataset.variables[name].dims for name in names)


def _rows(written: xr.Variable) -> dict[Hashable, xr.Variable]:
    """Return each written observation's position along the stations and along the observations."""
    positions = np.nonzero(written.values)
    return {dim: xr.Variable(written.dims[-1:], along) for dim, along in zip(written.dims, positions, strict=True)}


def _without_padding(dataset: xr.Dataset, written: xr.Variable) -> xr.Dataset:
    """Return the observations that are written, over (station, obs), one station after another along ``obs``."""
    station, obs = written.dims
    if station not in dataset.variables:
        dataset = dataset.assign_coords({station: np.arange(dataset.sizes[station])})
    rows = _rows(written)
    observed = {name: each for name, each in dataset.variables.items() if {station, obs} <= set(each.dims)}
    for name, variable in observed.items():
        if name in dataset.data_vars and variable.dtype.kind == "f" and (variable.notnull() & ~written).any():
            raise DataError(f"{name!r} has values along {obs!r} whose time is missing. Mend or drop them.")
    by_row = {name: variable.isel(rows) for name, variable in observed.items()}
    samples = dataset.drop_dims([obs]).assign(by_row).set_coords([name for name in by_row if name in dataset.coords])
    return _repeated(samples, _Link(None, station, obs), rows[station].values)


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
    samples = dataset.drop_vars([link.name], errors="ignore").drop_dims([dim], errors="ignore")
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
