"""A result's attributes: it keeps the data's credits, and names no absent variable or range that its values belie."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from gspsx._labels.cf.declared_gaps import RANGE_KEYS
from gspsx._labels.cf.references import TO_VARIABLES, with_references_to

Result = TypeVar("Result", xr.Dataset, xr.DataArray)

_SAME_END = 1e-6  # relative: a range may have been stored in single precision
CF_VERSION = (1, 9)  # the first with 64-bit integers, in which xarray stores dates and counts
CONVENTIONS = "CF-{}.{}".format(*CF_VERSION)
# The attributes of CF and ACDD that say whose data these are, and on what terms. Those on extent or identity, such as
# "geospatial_lat_min" and "id", would be false of a result.
_CREDITS = re.compile(
    r"title|institution|source|references?|history|comment|licen[cs]e|copyright|attribution|citation|"
    r"acknowledge?ments?|authors?|contact|project|program|(creator|contributor)(_\w+)?",
    re.IGNORECASE,
)


def credits_in(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the title, the history and the credits among some attributes.

    >>> credits_in({"title": "Gauges", "License": "CC BY 4.0", "geospatial_lat_min": 45.7})
    {'title': 'Gauges', 'License': 'CC BY 4.0'}
    """
    return {key: value for key, value in attrs.items() if isinstance(key, str) and _CREDITS.fullmatch(key)}


def credited(result: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """Return a result with the credits of the data that it was made from."""
    return result.assign_attrs(credits_in(data.attrs))


def truthful(result: Result) -> Result:
    """Return a result without the attributes, or parts of them, that are false of it."""
    result = result.copy()
    variables = result.variables if isinstance(result, xr.Dataset) else result.coords.variables
    present = {str(name): str(name) for name in variables}
    for variable in variables.values():
        variable.attrs = with_references_to(variable.attrs, TO_VARIABLES, present)
        variable.encoding = with_references_to(variable.encoding, TO_VARIABLES, present)
        for key in ("actual_range", *RANGE_KEYS):
            if key in variable.attrs and not _range_holds(variable, key):
                del variable.attrs[key]
    result.attrs = with_references_to(result.attrs, TO_VARIABLES, present)
    return result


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
