"""Marks of bounds, as the side of a value on which the truth lies."""

from __future__ import annotations

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._observation.bounds import ABOVE, BELOW


def as_sides(marks: Array, name: str) -> Array:
    """Return ``BELOW``, ``ABOVE`` or 0 for each mark, and NaN for one with no meaning. No mark is an exact value."""
    cells = pd.Series(marks.ravel())
    if cells.dtype.kind in "bOU" or isinstance(cells.dtype, pd.StringDtype):
        words = cells.astype(str).str.lower()  # of booleans, and of the text that a file has for them
        cells = cells.astype(object).mask(words == "true", BELOW).mask(words == "false", 0)
    elif cells.dtype.kind not in "fiu":
        raise DataError(f"{name!r} must hold True or -1 for below, 1 for above, and False or 0 for an exact value.")
    numbers = pd.to_numeric(cells.where(cells.notna(), 0), errors="coerce").to_numpy(dtype=float)
    return np.where(np.isin(numbers, (BELOW, 0, ABOVE)), numbers, np.nan).reshape(marks.shape)


def faults_in_sides(sides: Array, values: Array, marks: str, response: str) -> list[tuple[Array, str]]:
    """Return where each thing that can be wrong with a response's marks is so, and the words for it."""
    return [
        (np.isnan(sides), f"{marks!r} is none of True, False, -1, 0 and 1"),
        ((sides != 0) & np.isnan(values), f"{marks!r} marks a bound, but {response!r} has no value to give its limit,"),
    ]
