"""Arrays, datasets and plain values in one flat NetCDF dataset, whatever their names and types."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._io.saved import schema

# The attributes that cannot change a value's decoding, and so can be shown to other readers of NetCDF.
_HARMLESS_ATTRIBUTES = ("long_name", "standard_name", "units", "axis")
_LONGEST_NAME = 100  # well within NetCDF's 256, which leaves room to make a name unique
_PLAIN_KINDS = "biufU"  # NumPy's booleans, integers, floats and text

Done = TypeVar("Done")


def plain(value: Any, strict: bool = False) -> Any:
    """Return a value as JSON can hold it. Other objects become text, or raise if ``strict``."""
    if isinstance(value, np.ndarray) and value.dtype.kind in _PLAIN_KINDS:
        return {"array": value.tolist(), "dtype": value.dtype.str}
    if isinstance(value, np.generic) and value.dtype.kind in _PLAIN_KINDS:
        return value.item()
    if isinstance(value, dict):
        return {"dict": [[plain(key, strict), plain(item, strict)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        items = [plain(item, strict) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    if value is None or isinstance(value, str | int | float):
        return value
    if strict:
        raise TypeError(f"a {type(value).__name__} cannot be saved")
    return str(value)


def restored(value: Any) -> Any:
    """Invert :func:`plain`."""
    if isinstance(value, list):
        return list(map(restored, value))
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.array(value["array"], dtype=value["dtype"])
    if "tuple" in value:
        return tuple(restored(value["tuple"]))
    return dict(restored(value["dict"]))


def _map_elements(function: Callable[[Any], Any], values: Any) -> Any:
    """Return an array of objects in the same shape, even where the function returns sequences."""
    return np.fromiter(map(function, values.flat), dtype=object, count=values.size).reshape(values.shape)


def _encode(variable: xr.Variable) -> tuple[Any, str]:
    """Return values that NetCDF can hold, and the kind from which :func:`_decode` restores them."""
    if isinstance(variable.dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(variable.to_index()).tz_convert(
            None
        ).to_numpy(), f"zone:{_zone_name(variable.dtype.tz)}"
    stays_lazy = variable.chunks is not None and variable.dtype.kind != "O"
    values = variable.data if stays_lazy else np.asarray(variable.values)
    if values.dtype.kind == "m":  # durations
        return values.astype("int64"), values.dtype.str
    if values.dtype.kind == "O":
        if values.size and hasattr(values.flat[0], "calendar"):
            return values, "cftime"
        if pd.api.types.infer_dtype(values.ravel(), skipna=False) != "string":
            return _map_elements(lambda item: json.dumps(plain(item)), values), "json"
    return values, values.dtype.str


def _zone_name(zone: Any) -> str:
    """Return a name by which pandas finds a time zone again. The instants of one that has none are kept in UTC."""
    try:
        pd.Timestamp(0, tz=str(zone))
    except (LookupError, ValueError):
        return "UTC"
    return str(zone)


def _decode(values: Any, kind: str) -> Any:
    """Invert :func:`_encode`."""
    if kind == "json":
        return _map_elements(lambda item: restored(json.loads(item)), values)
    if kind == "cftime":
        return values
    if kind.startswith("zone:"):
        return pd.DatetimeIndex(values, tz="UTC").tz_convert(kind.removeprefix("zone:"))
    return values.astype(kind)


def _harmless_attributes(variable: xr.Variable) -> dict[str, str]:
    """Return the attributes to store on the variable itself. Units such as "days since 2000" would make it dates."""
    return {
        key: value
        for key, value in variable.attrs.items()
        if key in _HARMLESS_ATTRIBUTES and isinstance(value, str) and " since " not in value
    }


class Archive:
    """A flat dataset. Each ``put`` returns a description, from which the matching ``get`` rebuilds its value."""

    def __init__(self, dataset: xr.Dataset | None = None) -> None:
        self.variables: dict[Hashable, xr.Variable] = {} if dataset is None else dict(dataset.variables)
        self.compressed: set[Hashable] = set()
        self._taken = {schema.MANIFEST}
        self._done: dict[Hashable, Any] = {}

    def once(self, key: Hashable, work: Callable[[], Done]) -> Done:
        """Put or get a part only the first time that it is met, since several others may share it."""
        if key not in self._done:
            self._done[key] = work()
        return self._done[key]

    def _claim_name(self, wish: str) -> str:
        """Return a name like ``wish`` that NetCDF allows and that is not yet taken."""
        name = re.sub(r"\W", "_", wish, flags=re.ASCII)[:_LONGEST_NAME]
        name = name if name[:1].isalpha() else f"v{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def put_array(self, wish: str, values: Any, dims: tuple[str, ...], meaning: str, compress: bool = False) -> str:
        """Store an array of ours. Its dimensions' names start with ``gspsx_``."""
        name = self._claim_name(f"gspsx_{wish}")
        self.variables[name] = xr.Variable([f"gspsx_{dim}" for dim in dims], values, {"long_name": meaning})
        if compress:
            self.compressed.add(name)
        return name

    def get_array(self, name: str) -> Any:
        """Return a stored array."""
        return self.variables[name].values

    def get_parts(self, name: str, lengths: list[int]) -> list[Any]:
        """Return the arrays that were joined into a stored one."""
        return np.split(self.get_array(name), np.cumsum(lengths)[:-1])

    def put_dataset(self, dataset: xr.Dataset, prefix: str = "", keep_chunks: bool = False) -> schema.Dataset:
        """Store a user's dataset, under its own names where NetCDF allows them."""
        # NetCDF has no MultiIndex, so the levels of a stacked dimension are stored as plain coordinates.
        levels = {
            str(dim): list(index.names)
            for dim, index in dataset.indexes.items()
            if dim in dataset.dims and index.nlevels > 1
        }
        dataset = dataset.reset_index(list(levels))
        stored_names = {}
        for key in dict.fromkeys([*dataset.dims, *dataset.variables]):
            wish = re.sub("^gspsx_", "v_", str(key))  # that prefix is kept for our own arrays
            stored_names[key] = self._claim_name(prefix + wish)

        descriptions: list[schema.Variable] = []
        for key, variable in dataset.variables.items():
            values, kind = _encode(variable)
            holds_dates = values.dtype.kind == "M" or kind == "cftime"  # xarray writes their units itself
            attrs = {} if holds_dates else _harmless_attributes(variable)
            self.variables[stored_names[key]] = xr.Variable([stored_names[dim] for dim in variable.dims], values, attrs)
            descriptions.append(
                {
                    "name": str(key),
                    "stored": stored_names[key],
                    "dims": plain(variable.dims),
                    "kind": kind,
                    "coordinate": key in dataset.coords,
                    "attrs": plain(dict(variable.attrs)),
                    "encoding": {name: value for name, value in variable.encoding.items() if name == "grid_mapping"},
                }
            )
            if keep_chunks and hasattr(values, "dask"):
                descriptions[-1]["chunks"] = [list(lengths) for lengths in values.chunks]
        return {"variables": descriptions, "levels": levels, "attrs": plain(dict(dataset.attrs))}

    def get_dataset(self, description: schema.Dataset) -> xr.Dataset:
        """Return a stored dataset."""
        data_vars: dict[str, xr.Variable] = {}
        coords: dict[str, xr.Variable] = {}
        for entry in description["variables"]:
            stored = self.variables[entry["stored"]]
            if "chunks" in entry:
                stored = stored.chunk(dict(zip(stored.dims, map(tuple, entry["chunks"]), strict=True)))
            values = _decode(stored.values if stored.chunks is None else stored.data, entry["kind"])
            variable = xr.Variable(restored(entry["dims"]), values, restored(entry["attrs"]), entry["encoding"])
            if entry["coordinate"]:
                coords[entry["name"]] = variable
            else:
                data_vars[entry["name"]] = variable
        dataset = xr.Dataset(data_vars, coords, restored(description["attrs"]))
        return dataset.set_index(description["levels"])
