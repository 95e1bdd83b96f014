"""Coordinates as numbers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.convert import as_numbers, describe, flatten


def read_positions(
    dataset: xr.Dataset,
    coords: Sequence[str],
    sizes: dict[Hashable, int],
    sphere: tuple[int, int] | None,
    needed: Array | bool = True,
) -> Array:
    """Return the coordinates as (sites, len(coords)), checked wherever they are needed."""
    columns = [as_numbers(flatten(dataset.variables[name], sizes), name, "coordinate") for name in coords]
    for index, (name, column) in enumerate(zip(coords, columns, strict=True)):
        bad = np.flatnonzero(~np.isfinite(column) & needed)
        if len(bad):
            raise DataError(
                f"The coordinate {name!r} is NaN or infinite at {len(bad)} site(s), first at "
                f"{describe(dataset, sizes, bad[0])}. Mend or drop them."
            )
        bad = np.flatnonzero((np.abs(column) > 90) & needed)
        if sphere is not None and index == sphere[1] and len(bad):
            raise DataError(
                f"The latitude {name!r} is {column[bad[0]]:g} at {describe(dataset, sizes, bad[0])}, beyond 90 "
                "degrees. If the coordinates are not degrees, fit with geographic=False."
            )
    return np.column_stack(columns)
