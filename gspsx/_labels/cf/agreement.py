"""Refuse targets or new data whose reference system or units differ from those in use."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

import xarray as xr

from gspsx._common.errors import DataError, DataWarning, warn
from gspsx._labels.cf.crs import GEOGRAPHIC, ROTATED, axis_unit, check_same_crs, declared_crs, system_of
from gspsx._labels.cf.discover import axes_of, axis_of, conflict, map_axes
from gspsx._labels.cf.units import attribute_unit, calendar_of, declared_unit, is_length, same_unit
from gspsx._labels.names.dates import holds_dates

_WEST_OR_SOUTH = re.compile(r"[(\[,]\s*(°|deg(rees?)?)?\s*(w|west|s|south)\s*[)\]]?$", re.IGNORECASE)  # in a heading


class Sides(NamedTuple):
    """What a message calls the two things that are compared."""

    own: str = "the data"
    other: str = "the targets"


_DATA_AND_TARGETS = Sides()


def check_coordinates(
    data: xr.Dataset,
    names: Sequence[str],
    targets: xr.Dataset,
    spellings: Sequence[str],
    sphere: tuple[int, int] | None,
    sides: Sides = _DATA_AND_TARGETS,
) -> None:
    """Raise unless the targets' coordinates, ``spellings``, mean what the data's ``names`` do."""
    data_axes, target_axes = axes_of(data, names, sphere), [axis_of(targets, name) for name in spellings]
    systems = {axis.system for axis in (*data_axes, *target_axes) if axis is not None}
    check_same_crs(declared_crs(data, names), declared_crs(targets, spellings), systems == {GEOGRAPHIC}, sides)
    for index, (name, spelling) in enumerate(zip(names, spellings, strict=True)):
        if index not in (sphere or ()):
            check_units(data, name, targets, spelling, "coordinate", sides)
        elif is_length(unit := declared_unit(targets, spelling)):  # any angle will do, as it is converted
            raise _refusal("coordinate", name, "degrees", str(unit), sides)
        elif bool(_WEST_OR_SOUTH.search(name)) != bool(_WEST_OR_SOUTH.search(spelling)):
            _warn_of_signs(data, name, targets, spelling)
        own, given = data_axes[index], target_axes[index]
        if own is None or given is None or not conflict(own, given):
            continue
        # On a plane, a column of metres may be headed "lon". Its units or its CRS would have shown a real difference.
        if own.system != given.system and (sphere is not None or ROTATED in (own.system, given.system)):
            raise DataError(
                f"{name!r} is one of {own.system} in {sides.own}, and {spelling!r} is one of {given.system} in "
                f"{sides.other}. Reproject one of them."
            )


def warn_of_mixed_lengths(data: xr.Dataset, names: Sequence[str], sphere: tuple[int, int] | None) -> None:
    """Warn if a map's two axes are in different units of length. A depth or a time may well have its own."""
    if sphere is not None or len(names) < 2:
        return
    x, y = (names[index] for index in map_axes(data, names, None))
    first, second = declared_unit(data, x), declared_unit(data, y)
    if first and second and same_unit(first, second) is False and is_length(first) and is_length(second):
        warn(
            f"The coordinate {x!r} is in {first}, and {y!r} is in {second}. Distances take their numbers as they "
            "stand, which distorts any kernel without a range for each axis. Convert one of them.",
            DataWarning,
        )


def _warn_of_signs(data: xr.Dataset, name: str, targets: xr.Dataset, spelling: str) -> None:
    """Warn if only one of two headings says west or south, and the values under them have opposite signs."""
    own, given = data.variables[name], targets.variables[spelling]
    if own.chunks is None and given.chunks is None and float(own.mean()) * float(given.mean()) < 0:
        warn(
            f"The data's {name!r} and the targets' {spelling!r} have opposite signs, and are used as they stand. If "
            "one counts degrees west or south as positive, change its sign.",
            DataWarning,
        )


def check_units(
    data: xr.Dataset, name: str, targets: xr.Dataset, spelling: str, role: str, sides: Sides = _DATA_AND_TARGETS
) -> None:
    """Raise if a variable is in other units in the targets. One that states none passes."""
    own, given = data.variables[name], targets.variables[spelling]
    if _kind(own) != _kind(given):
        raise _refusal(role, name, _kind(own), _kind(given), sides)
    upward = [str(variable.attrs.get("positive", "")).lower() for variable in (own, given)]
    if set(upward) == {"up", "down"}:
        raise _refusal(role, name, f"the direction {upward[0]!r}", f"the direction {upward[1]!r}", sides)
    calendars = calendar_of(own), calendar_of(given)
    if None not in calendars and calendars[0] != calendars[1]:
        raise _refusal(role, name, f"the {calendars[0]} calendar", f"the {calendars[1]} calendar", sides)
    if own.dtype.kind in "mM" or holds_dates(own):
        return
    first, second = declared_unit(data, name), declared_unit(targets, spelling)
    if role == "coordinate" and (first or second):  # two CRSs have been compared already, units and all
        first, second = first or _unit_of_crs(data, name), second or _unit_of_crs(targets, spelling)
    if first is None or second is None:
        return
    same = same_unit(first, second)
    in_attributes = [attribute_unit(variable) is not None for variable in (own, given)]
    # Brackets in a heading may hold any remark, but two headings with different remarks are different things.
    if same is False or (same is None and not any(in_attributes)):
        raise _refusal(role, name, first, second, sides)
    if same is None and all(in_attributes):
        warn(
            f"The {role} {name!r} is in {first} in {sides.own}, and in {second} in {sides.other}. These could not be "
            "compared, and are taken to be the same. Spell them alike if they are.",
            DataWarning,
        )


def _kind(variable: xr.Variable) -> str:
    """Return what a variable holds. Plain numbers may be in any unit, but they are not times."""
    if holds_dates(variable):
        return "dates"
    return "durations" if variable.dtype.kind == "m" else "plain numbers"


def _unit_of_crs(dataset: xr.Dataset, name: str) -> str | None:
    """Return the unit that the CRS gives a coordinate, if that is one of the CRS's own axes."""
    axis, declared = axis_of(dataset, name), declared_crs(dataset, [name])
    if axis is None or axis.system is None or axis.system != system_of(declared):
        return None
    return axis_unit(declared)


def _refusal(role: str, name: str, in_data: str, in_targets: str, sides: Sides) -> DataError:
    return DataError(
        f"The {role} {name!r} is in {in_data} in {sides.own}, and in {in_targets} in {sides.other}. "
        f"Convert {sides.other}."
    )
