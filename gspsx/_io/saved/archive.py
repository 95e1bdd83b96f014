"""Arrays, datasets and plain values in one flat NetCDF dataset, whatever their names and types."""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._io.saved import schema

_READABLE = (
    "long_name",
    "standard_name",
    "units",
    "axis",
)  # the attributes that cannot change a value's decoding


def plain(value: Any, strict: bool = False) -> Any:
    """Return a value as JSON can hold it. Other objects become text, or raise if ``strict``."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {"array": value.tolist(), "dtype": value.dtype.str}
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if isinstance(value, dict):
        return {"dict": [[plain(k, strict), plain(v, strict)] for k, v in value.items()]}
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
    return tuple(restored(value["tuple"])) if "tuple" in value else dict(restored(value["dict"]))


def _each(function: Callable[[Any], Any], values: Any) -> Any:
    return np.fromiter(map(function, values.flat), dtype=object, count=values.size).reshape(values.shape)


class Archive:
    """A flat dataset. Each ``put`` returns a description, from which the matching ``get`` rebuilds its value."""

    def __init__(self, dataset: xr.Dataset | None = None) -> None:
        self.variables: dict[Hashable, xr.Variable] = {} if dataset is None else dict(dataset.variables)
        self._taken = {schema.MANIFEST}

    def _name(self, wish: str) -> str:
        """Return a new name that NetCDF allows."""
        name = re.sub(r"\W", "_", wish, flags=re.ASCII)[:100]
        name = name if name[:1].isalpha() else f"v{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name

    def put_array(self, wish: str, values: Any, dims: tuple[str, ...], meaning: str) -> str:
        """Store an array of ours. Its dimensions' names start with ``gspsx_``."""
        name = self._name(f"gspsx_{wish}")
        self.variables[name] = xr.Variable([f"gspsx_{dim}" for dim in dims], values, {"long_name": meaning})
        return name

    def get_array(self, name: str) -> Any:
        """Return a stored array."""
        return self.variables[name].values

    def put_dataset(self, dataset: xr.Dataset, prefix: str = "") -> schema.Dataset:
        """Store a user's dataset, under its own names where NetCDF allows them."""
        levels = {
            str(dim): list(index.names)
            for dim, index in dataset.indexes.items()
            if dim in dataset.dims and index.nlevels > 1
        }
        dataset = dataset.reset_index(list(levels))
        names = {
            key: self._name(prefix + re.sub("^gspsx_", "v_", str(key)))
            for key in dict.fromkeys([*dataset.dims, *dataset.variables])
        }
        described: list[schema.Variable] = []
        for key, variable in dataset.variables.items():
            values = (
                variable.data
                if variable.chunks is not None and variable.dtype.kind != "O"
                else np.asarray(variable.values)
            )
            kind = values.dtype.str
            if values.dtype.kind == "m":
                values = values.astype("int64")
            elif values.dtype.kind == "O" and values.size and hasattr(values.flat[0], "calendar"):
                kind = "cftime"
            elif values.dtype.kind == "O" and pd.api.types.infer_dtype(values.ravel(), skipna=False) != "string":
                kind, values = (
                    "json",
                    _each(lambda item: json.dumps(plain(item)), values),
                )
            attrs = {
                k: v for k, v in variable.attrs.items() if k in _READABLE and isinstance(v, str) and " since " not in v
            }
            attrs = {} if values.dtype.kind == "M" or kind == "cftime" else attrs
            self.variables[names[key]] = xr.Variable([names[dim] for dim in variable.dims], values, attrs)
            mapping = {k: v for k, v in variable.encoding.items() if k == "grid_mapping"}
            described.append(
                {
                    "name": str(key),
                    "stored": names[key],
                    "dims": plain(variable.dims),
                    "kind": kind,
                    "coordinate": key in dataset.coords,
                    "attrs": plain(dict(variable.attrs)),
                    "encoding": mapping,
                }
            )
        return {"variables": described, "levels": levels, "attrs": plain(dict(dataset.attrs))}

    def get_dataset(self, description: schema.Dataset) -> xr.Dataset:
        """Return a stored dataset."""
        parts: dict[bool, dict[str, xr.Variable]] = {False: {}, True: {}}
        for own in description["variables"]:
            values, kind = self.get_array(own["stored"]), own["kind"]
            if kind == "json":
                values = _each(lambda item: restored(json.loads(item)), values)
            elif kind != "cftime":
                values = values.astype(kind)
            parts[own["coordinate"]][own["name"]] = xr.Variable(
                restored(own["dims"]), values, restored(own["attrs"]), own["encoding"]
            )
        dataset = xr.Dataset(parts[False], parts[True], restored(description["attrs"]))
        return dataset.set_index(description["levels"])
