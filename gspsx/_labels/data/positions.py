"""Coordinates as numbers."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.cf.discover import degrees_per_unit
from gspsx._labels.convert import as_numbers, describe, flatten

# Degrees. A pole in single-precision radians is 90.000003 degrees, which is the pole and not beyond it.
_POLE_ROUNDING = 1e-5


def in_degrees(dataset: xr.Dataset, name: str) -> xr.Variable:
    """Return a longitude or a latitude in degrees, as lazy as it came."""
    variable, factor = dataset.variables[name], degrees_per_unit(dataset, name)
    if factor == 1:
        return variable
    degrees = variable.to_base_variable().astype(float) * factor
    degrees = degrees.where(~(abs(abs(degrees) - 90) < _POLE_ROUNDING), degrees.round())
    attrs = {key: variable.attrs[key] for key in ("long_name", "standard_name", "axis") if key in variable.attrs}
    return xr.Variable(variable.dims, degrees.data, {**attrs, "units": "degrees"})


def coordinate_variables(
    dataset: xr.Dataset, coords: Sequence[str], sphere: tuple[int, int] | None
) -> dict[str, xr.Variable]:
    """Return the coordinates by name, with any longitude and latitude in degrees."""
    return {
        name: in_degrees(dataset, name) if index in (sphere or ()) else dataset.variables[name]
        for index, name in enumerate(coords)
    }


def read_positions(
    dataset: xr.Dataset,
    coords: Sequence[str],
    sizes: dict[Hashable, int],
    sphere: tuple[int, int] | None,
    needed: Array | bool = True,
) -> Array:
    """Return the coordinates as (sites, len(coords)), checked wherever they are needed. Angles are in degrees."""
    variables = coordinate_variables(dataset, coords, sphere)
    columns = [as_numbers(flatten(variables[name], sizes), name, "coordinate") for name in coords]
    for index, (name, column) in enumerate(zip(coords, columns, strict=True)):
        bad = np.flatnonzero(~np.isfinite(column) & needed)
        if len(bad):
            raise DataError(
                f"The coordinate {name!r} is NaN or infinite at {len(bad)} site(s), first at "
                f"{describe(dataset, sizes, bad[0])}. Mend or drop them."
            )
        if sphere is not None and index == sphere[1]:
            check_latitudes(np.where(needed, column, 0.0), name, partial(describe, dataset, sizes))
    return np.column_stack(columns)


def check_latitudes(latitudes: Array, name: str, name_site: Callable[[int], str]) -> None:
    """Raise if any lies beyond a pole."""
    bad = np.flatnonzero(np.abs(latitudes) > 90)
    if len(bad):
        raise DataError(
            f"The latitude {name!r} is {latitudes[bad[0]]:g} at {name_site(bad[0])}, beyond 90 degrees. "
            "If the coordinates are not degrees, fit with geographic=False."
        )
