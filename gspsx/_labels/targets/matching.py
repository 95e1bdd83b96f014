"""Which of the targets' variables are the model's coordinates and covariates, and which identify the targets."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from uuid import UUID

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._labels.cf.crs import PROJECTED
from gspsx._labels.cf.discover import Axis, ancillary, axis_of, conflict, declared_axis
from gspsx._labels.cf.units import split_heading
from gspsx._labels.convert import find
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import match
from gspsx._labels.names.vocabulary import proposes


def find_variable(targets: xr.Dataset, name: str, role: str) -> str:
    """Return the targets' spelling of a name. The unit in a heading may differ, and is compared later."""
    alike = spellings_of(name, targets.variables)
    return alike[0] if len(alike) == 1 else find(targets, name, role, "targets")


def find_coordinates(
    targets: xr.Dataset, coords: Sequence[str], axes: Sequence[Axis | None], has_geometry: bool = False
) -> list[str]:
    """Return the targets' variable for each coordinate: that of the same name, or else that of the same role."""
    found = []
    for name, axis in zip(coords, axes, strict=True):
        alike = spellings_of(name, targets.variables)
        fits_by_name = bool(alike) and not any(conflict(axis, axis_of(targets, each)) for each in alike)
        if axis is not None and not fits_by_name:
            alike = _in_role(targets, name, axis) or alike
        found.append(alike[0] if len(alike) == 1 else None)
    if has_geometry:
        found = _with_geometry(found, axes)
    names = [each or find(targets, name, "coordinate", "targets") for each, name in zip(found, coords, strict=True)]
    if len(set(names)) < len(names):
        raise DataError(f"The targets' {listing(names)} cannot stand for {listing(coords)}. Rename them alike.")
    return names


def identifiers(targets: xr.Dataset, site_dims: set[Hashable]) -> list[str]:
    """Return the variables that label the targets: names, dates, and whatever is named or declared as a label."""
    names = []
    for key in targets.data_vars:
        name, variable = str(key), targets.variables[key]
        if not set(variable.dims) <= site_dims:
            continue
        if (
            "cf_role" in variable.attrs
            or (variable.ndim == 1 and proposes(name, "label") and _holds_scalars(variable))
            or (variable.ndim == 1 and "/" not in name and _is_text_or_dates(variable) and not _holds_classes(variable))
        ):
            names.append(name)
    return names


def as_label(variable: xr.Variable) -> xr.Variable:
    """Return identifiers in a form that files can hold. UUIDs, and numbers among text, become text."""
    if variable.dtype.kind != "O" or _is_text_or_dates(variable):
        return variable
    cells = pd.Series(variable.values.ravel(), dtype=object).map(str, na_action="ignore")
    return variable.copy(data=cells.to_numpy(dtype=object).reshape(variable.shape))


def _holds_scalars(variable: xr.Variable) -> bool:
    """Return whether each cell is one label, and not a list or a shape, say."""
    if variable.dtype.kind != "O" or _is_text_or_dates(variable):
        return True
    return all(pd.api.types.is_scalar(cell) or isinstance(cell, UUID) for cell in variable.values.flat)


def _holds_classes(variable: xr.Variable) -> bool:
    """Return whether text sorts the targets into a few kinds, such as soils, and so does not tell them apart."""
    if variable.chunks is not None or holds_dates(variable):
        return False
    return 2 * pd.Series(variable.values).nunique() < variable.size


def _is_text_or_dates(variable: xr.Variable) -> bool:
    if variable.dtype.kind != "O":
        return variable.dtype.kind in "USTM"
    if variable.chunks is not None:  # files chunk no objects but text and dates
        return True
    return pd.api.types.infer_dtype(variable.values.ravel()) in ("string", "bytes") or holds_dates(variable)


def spellings_of(name: str, among: Iterable[Hashable]) -> list[str]:
    """Return the names that fit, or else those that differ only in the unit in their heading."""
    bare = split_heading(name).name.casefold()
    names = [str(each) for each in among]
    return match(name, names) or [each for each in names if split_heading(each).name.casefold() == bare]


def _in_role(targets: xr.Dataset, name: str, wanted: Axis) -> list[str]:
    """Return the one numeric variable with a role, if there is any. Attributes count for more than names."""
    # A bare x or y is on a plane, so it stands for an easting or a northing, and never for an angle.
    planar = (None, PROJECTED)
    systems = planar if wanted.system in planar else (wanted.system,)
    roles = [Axis(wanted.letter, system) for system in systems]
    skip = ancillary(targets)
    numeric = [str(key) for key, each in targets.variables.items() if each.dtype.kind in "fiu" and key not in skip]
    fitting = [each for each in numeric if axis_of(targets, each) in roles]
    declared = [each for each in fitting if declared_axis(targets.variables[each])]
    best = declared or [each for each in fitting if each in targets.coords] or fitting
    if len(best) > 1:
        raise DataError(f"The coordinate {name!r} could be any of the targets' {listing(best)}. Give one that name.")
    return best


def _with_geometry(found: list[str | None], axes: Sequence[Axis | None]) -> list[str | None]:
    """Let a geometry's x and y stand in for a pair of coordinates that nothing else has been found for."""
    letters = [axis.letter if axis else None for axis in axes]
    if found == [None, None]:
        return ["y", "x"] if letters[0] == "y" or letters[1] == "x" else ["x", "y"]
    missing = [letter for each, letter in zip(found, letters, strict=True) if each is None]
    if set(missing) == {"x", "y"}:
        return [each or letter for each, letter in zip(found, letters, strict=True)]
    return found
