"""Tables and data arrays as datasets, and variables as numbers."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.cf.crs import crs_attributes, point_coordinates
from gspsx._labels.cf.declared_gaps import FILL_KEYS, decoded, keep_range
from gspsx._labels.cf.metadata import credits_in
from gspsx._labels.containers import (
    as_array,
    cftime_days,
    column_variable,
    first_text,
    is_whole,
    plain_variable,
    with_all_digits,
)
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import match, unique_names
from gspsx._labels.names.vocabulary import proposes

Labelled = xr.Dataset | xr.DataArray | pd.DataFrame
_SITE_COLUMN = "gspsx_site_column"  # marks a site coordinate that was a column of measurements


def as_dataset(data: Any, what: str = "data") -> xr.Dataset:
    """Return the input as a dataset of NumPy types, with NaN in its declared gaps.

    A table's rows lie along ``site``. The input is not changed, and Dask arrays are not computed.
    """
    if isinstance(data, pd.Series) and hasattr(data, "geom_type"):  # a GeoSeries
        data = data.rename("geometry").to_frame()
    if isinstance(data, pd.DataFrame):
        return _from_table(data)
    if isinstance(data, xr.DataArray):
        own_credits = credits_in(data.attrs)
        dim = next((dim for dim in ("response", "variable") if dim in data.dims), None)
        if dim is None:
            name = "value" if data.name is None or data.name in data.coords else data.name
            data = data.to_dataset(name=name)
        else:
            names = unique_names([str(name) for name in data[dim].values], f"The {dim} dimension")
            values = _plain(data.variable, data.name or "value", {}, False)  # the split would lose what it declares
            data = xr.DataArray(values, data.coords).assign_coords({dim: names}).to_dataset(dim)
            for name in names:
                keep_range(data.variables[name], values)
        data = data.assign_attrs(own_credits)
    if not isinstance(data, xr.Dataset):
        raise DataError(
            f"The {what} must be a pandas DataFrame or an xarray Dataset or DataArray, not {type(data).__name__}."
        )
    return _with_plain_values(data.rename({name: str(name) for name in data.variables if not isinstance(name, str)}))


def _with_plain_values(dataset: xr.Dataset) -> xr.Dataset:
    fills = {key: dataset.attrs[key] for key in FILL_KEYS if key in dataset.attrs}
    stacked = {name for name, index in dataset.indexes.items() if index.nlevels > 1}
    data_vars: dict[Hashable, xr.Variable] = {}
    coords: dict[Hashable, xr.Variable] = {}
    for name, variable in dataset.variables.items():
        if name in stacked:
            continue
        is_data = name in dataset.data_vars
        plain = _plain(variable, name, fills if is_data else {}, name in dataset.xindexes)
        if plain is not variable:
            (data_vars if is_data else coords)[name] = plain
    return dataset.assign_coords(coords).assign(data_vars)


def _plain(variable: xr.Variable, name: Hashable, fills: dict[str, Any], is_index: bool) -> xr.Variable:
    """Return a variable's plain twin, or the variable itself if it is plain."""
    is_pandas_column = variable.ndim == 1 and not is_index and not isinstance(variable.dtype, np.dtype)
    if is_pandas_column and proposes(str(name), "label"):
        labels = with_all_digits(pd.Series(variable.data))
        if labels.dtype == object:
            variable = xr.Variable(variable.dims, labels.to_numpy(), variable.attrs)
    variable = plain_variable(variable, is_index)
    variable = decoded(variable, name, fills, is_index)
    return variable.astype(float) if variable.dtype == np.float16 else variable  # which NetCDF cannot hold


def had_site_column(dataset: xr.Dataset) -> bool:
    """Return whether the site labels came from a column with fractions, which would have passed for a response."""
    return "site" in dataset.coords and _SITE_COLUMN in dataset["site"].encoding


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    """Return the columns as variables along ``site``, and the index and any geometry as coordinates."""
    coords: dict[str, Any] = {}
    attrs = crs_attributes(table.attrs)
    if hasattr(table, "geom_type"):  # a GeoDataFrame
        attrs = attrs if table.crs is None else {}
        coords = point_coordinates(table)
        table = pd.DataFrame(table.drop(columns=[table.geometry.name, "x", "y"], errors="ignore"))
    names = unique_names([str(name) for name in table.columns], "The table")
    columns = {name: _from_column(table.iloc[:, i], name) for i, name in enumerate(names)}
    units = table.attrs.get("units")  # as read_table keeps a file's row of them
    for name, unit in units.items() if isinstance(units, Mapping) else ():
        if str(name) in columns and columns[str(name)].dtype.kind in "fiu":
            columns[str(name)].attrs["units"] = str(unit)
    for level, name in enumerate(table.index.names):
        if name is not None and str(name) not in columns:
            coords[str(name)] = _from_column(table.index.get_level_values(level).to_series(), str(name))
    if "site" in columns:
        labels = columns.pop("site").values
        has_fractions = labels.dtype.kind == "f" and not is_whole(labels)
        coords["site"] = xr.Variable("site", labels, encoding={_SITE_COLUMN: 1} if has_fractions else {})
    elif "site" not in coords:
        plain = table.index.nlevels == 1
        coords["site"] = (
            "site",
            as_array(with_all_digits(table.index.to_series())) if plain else np.arange(len(table)),
        )
    return xr.Dataset(columns, coords, attrs | credits_in(table.attrs))


def _from_column(column: pd.Series, name: str) -> xr.Variable:
    """Return a column as a plain variable along ``site``. Identifiers keep all their digits."""
    variable = column_variable(with_all_digits(column) if proposes(name, "label") else column, "site")
    return decoded(variable, name, {}, is_index=False)


def find(dataset: xr.Dataset, name: str, role: str, where: str = "data") -> str:
    """Return the dataset's spelling of a name, if only one variable fits."""
    alike = match(name, dataset.variables)
    if len(alike) == 1:
        return alike[0]
    if name in dataset.dims:
        raise DataError(f"The dimension {name!r} has no values to serve as a {role}. Give it some with assign_coords.")
    if alike:
        raise DataError(f"The {role} {name!r} could be any of {listing(alike)}. Give its exact spelling.")
    raise DataError(f"The {where} have no {role} {name!r}. Their variables are {listing(dataset.variables, 30)}.")


def flatten(variable: xr.Variable, sizes: dict[Hashable, int]) -> Array:
    """Return a variable's values broadcast over these dimensions, in their order, as one axis."""
    return np.asarray(variable.to_base_variable().set_dims(sizes).values).reshape(-1)


def as_numbers(values: Array, name: str, role: str) -> Array:
    """Return float64 values. Times and durations become days."""
    if values.dtype.kind == "O" and holds_dates(values):
        if role == "response":
            raise DataError(f"The response {name!r} holds dates. Convert it to real numbers.")
        return cftime_days(values)
    if values.dtype.kind == "O":
        values = as_array(pd.Series(values.ravel(), dtype=object)).reshape(values.shape)
    if role == "response" and pd.api.types.infer_dtype(values.ravel()) == "boolean":  # with gaps, they are objects
        return values.astype(float)
    if values.dtype.kind in "mM" and role != "response":
        start = np.datetime64(0, "D") if values.dtype.kind == "M" else np.timedelta64(0, "D")
        return (values - start) / np.timedelta64(1, "D")
    if values.dtype.kind not in "fiub":
        example = ""
        if text := first_text(values):
            example = f", such as {text.value!r} at position {text.position}"
        kind = {"c": "complex numbers", "M": "dates", "m": "durations"}.get(values.dtype.kind, "text")
        raise DataError(f"The {role} {name!r} holds {kind}{example}. Convert it to real numbers.")
    return values.astype(float)


def site_sizes(dataset: xr.Dataset, coords: Sequence[str], like: Iterable[Hashable]) -> dict[Hashable, int]:
    """Return the dimensions that the coordinates span, in the order of the first variable that has them all."""
    dims = {dim for name in coords for dim in dataset.variables[name].dims}
    orders = [dataset.variables[name].dims for name in [*like, *coords]]
    order = next((order for order in orders if dims <= set(order)), tuple(dataset.sizes))
    return {dim: dataset.sizes[dim] for dim in order if dim in dims}


def describe(dataset: xr.Dataset, sizes: dict[Hashable, int], index: int) -> str:
    """Name a flat position by its labels."""
    parts = []
    for dim, position in zip(sizes, np.unravel_index(index, tuple(sizes.values())), strict=True):
        label = dataset.indexes[dim][position] if dim in dataset.indexes else position
        parts.append(f"{dim}={label}")
    return ", ".join(parts) or "its one site"


def between_series(matrix: Array, rows: xr.Dataset, name: str) -> xr.DataArray:
    """Return a matrix as (site, response, site_2, response_2), given the labels along ``site`` and ``response``."""
    columns = rows.rename({key: f"{key}_2" for key in rows.variables})
    shape = rows.sizes["site"], rows.sizes["response"]
    dims = ("site", "response", "site_2", "response_2")
    return xr.DataArray(matrix.reshape(*shape, *shape), rows.merge(columns).coords, dims, name)
