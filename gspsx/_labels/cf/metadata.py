"""Keep a result's attributes true: none names a variable that is absent, or a range that the values belie."""

from __future__ import annotations

from typing import TypeVar

import numpy as np
import xarray as xr

from gspsx._labels.cf.declared_gaps import RANGE_KEYS
from gspsx._labels.cf.references import TO_VARIABLES, with_references_to

Result = TypeVar("Result", xr.Dataset, xr.DataArray)

_SAME_END = 1e-6  # relative: a range may have been stored in single precision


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
