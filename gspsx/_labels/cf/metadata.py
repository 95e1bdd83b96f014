"""Keep a result's attributes true: none names a variable that is absent, or a range that the values belie."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable
from typing import Any, TypeVar

import numpy as np
import xarray as xr

Result = TypeVar("Result", xr.Dataset, xr.DataArray)

# The CF attributes that name variables, by their form.
_LISTS = (
    "ancillary_variables",
    "bounds",
    "climatology",
    "coordinates",
    "geometry",
    "interior_ring",
    "node_coordinates",
    "node_count",
    "part_node_count",
)
_TERMS = ("cell_measures", "formula_terms")  # "area: cell_area volume: cell_volume"
_ENTRY = re.compile(r"(\S+):\s*(.*?)\s*(?=\S+:|$)")  # "key: some words", up to the next key
_RANGES = ("actual_range", "valid_range", "valid_min", "valid_max")
_SAME_END = 1e-6  # relative: a range may have been stored in single precision


def truthful(result: Result) -> Result:
    """Return a result without the attributes, or parts of them, that are false of it."""
    result = result.copy()
    variables = result.variables if isinstance(result, xr.Dataset) else result.coords.variables
    for variable in variables.values():
        _drop_absent(variable.attrs, variables)
        _drop_absent(variable.encoding, variables)
        for key in _RANGES:
            if key in variable.attrs and not _range_holds(variable, key):
                del variable.attrs[key]
    _drop_absent(result.attrs, variables)
    return result


def _drop_absent(attrs: dict[Any, Any], present: Collection[Hashable]) -> None:
    """Take the names of absent variables out of some attributes."""
    for key in (*_LISTS, *_TERMS, "grid_mapping"):
        if isinstance(attrs.get(key), str):
            attrs[key] = _pruned(key, attrs[key], present)
            if not attrs[key]:
                del attrs[key]


def _pruned(key: str, text: str, present: Collection[Hashable]) -> str:
    """Return what is left of an attribute's text."""
    if text in present:  # one name, which may have spaces in it
        return text
    if key in _LISTS or ":" not in text:
        if key == "ancillary_variables" and any(" " in str(name) and str(name) in text for name in present):
            return text  # names with spaces, such as "zinc (ppm)_std", cannot be told apart word by word
        return " ".join(word for word in text.split() if word in present)
    entries = _ENTRY.findall(text)
    kept = [(head, names) for head, names in entries if all(name in present for name in names.split())]
    if key == "grid_mapping":  # "crs: x y"
        kept = [(head, names) for head, names in kept if head in present]
    if key == "formula_terms" and kept != entries:  # a formula needs all its terms
        return ""
    return " ".join(f"{head}: {names}" for head, names in kept)


def _range_holds(variable: xr.Variable, key: str) -> bool:
    """Return whether the values are known to bear out an attribute on their range."""
    stated = np.ravel(variable.attrs[key])
    length = 2 if key.endswith("range") else 1
    is_numeric = variable.dtype.kind in "fiu" and stated.dtype.kind in "fiu"
    if variable.chunks is not None or not is_numeric or len(stated) != length:
        return False
    values = variable.values[np.isfinite(variable.values)]
    if not values.size:
        return key != "actual_range"
    if key == "actual_range":
        return bool(np.allclose(stated, [values.min(), values.max()], rtol=_SAME_END, atol=0))
    above_least = key == "valid_max" or values.min() >= stated[0]
    below_most = key == "valid_min" or values.max() <= stated[-1]
    return bool(above_least and below_most)
