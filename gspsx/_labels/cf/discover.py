"""Find the coordinates and the geography from CF attributes and usual names."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._labels.cf.crs import GEOGRAPHIC, PROJECTED, ROTATED, axis_unit, declared_crs, grid_mappings, system_of
from gspsx._labels.cf.units import attribute_unit, declared_unit, degrees_in, is_length, split_heading
from gspsx._labels.names.vocabulary import proposes

# The CF attributes whose values name other variables.
_REFERENCES = "bounds climatology geometry node_coordinates node_count part_node_count interior_ring"
_MOST_DEGREES = (720, 90)  # of longitude, which may be unwrapped past 360, and of latitude


class Axis(NamedTuple):
    """A horizontal coordinate's role."""

    letter: str  # "x" or "y"
    system: str | None  # GEOGRAPHIC, ROTATED or PROJECTED; None for a bare x or y, which could be any of them


_STANDARD_NAMES = {
    "longitude": Axis("x", GEOGRAPHIC),
    "latitude": Axis("y", GEOGRAPHIC),
    "grid_longitude": Axis("x", ROTATED),
    "grid_latitude": Axis("y", ROTATED),
    "projection_x_coordinate": Axis("x", PROJECTED),
    "projection_y_coordinate": Axis("y", PROJECTED),
}
_UNITS_OF = {  # "s?+" keeps the plural from being read as south
    "longitude": re.compile(r"degrees?+([_ ]?(e|east)|_?(w|west))", re.IGNORECASE),
    "latitude": re.compile(r"degrees?+([_ ]?(n|north)|_?(s|south))", re.IGNORECASE),
}
_ANGLES = {"x": "longitude", "y": "latitude"}  # by the letter of their axis


class _Candidate(NamedTuple):
    """Two variables that could be the coordinates."""

    names: tuple[str, str]
    declared: bool  # by CF attributes, and not just by their names


def _declares(variable: xr.Variable, what: str) -> bool:
    """Return whether CF attributes mark a variable as "longitude", "latitude", "x" or "y"."""
    attrs = {key: str(variable.attrs.get(key, "")) for key in ("units", "standard_name", "axis")}
    if what in ("x", "y"):
        return attrs["axis"] == what.upper() or attrs["standard_name"] == f"projection_{what}_coordinate"
    return attrs["standard_name"] == what or bool(_UNITS_OF[what].fullmatch(attrs["units"]))


@lru_cache(maxsize=1024)  # each prediction asks several times about each of its coordinates
def axis_by_name(name: str) -> Axis | None:
    """Return the role that a name alone suggests."""
    bare = split_heading(name).name
    for letter, angle in _ANGLES.items():
        if proposes(bare, f"rotated {angle}"):
            return Axis(letter, ROTATED)
        if proposes(bare, angle):
            return Axis(letter, GEOGRAPHIC)
        if proposes(bare, letter):
            return Axis(letter, None)
    return None


def declared_axis(variable: xr.Variable) -> Axis | None:
    """Return the role that CF attributes give a variable."""
    if axis := _STANDARD_NAMES.get(str(variable.attrs.get("standard_name"))):
        return axis
    for letter, angle in _ANGLES.items():
        if _declares(variable, angle):
            return Axis(letter, GEOGRAPHIC)
        if _declares(variable, letter):
            return Axis(letter, None)
    return None


def axis_of(dataset: xr.Dataset, name: str) -> Axis | None:
    """Return a variable's role, from its attributes, then its name, then the CRS. No value is read."""
    declared, named = declared_axis(dataset.variables[name]), axis_by_name(name)
    axis = declared or named
    if axis is None or axis.system is not None:
        return axis
    if named is not None and named.letter == axis.letter and named.system is not None:
        return named
    system = system_of(declared_crs(dataset, [name]))
    if system in (GEOGRAPHIC, ROTATED) and is_length(declared_unit(dataset, name)):
        return axis  # the CRS is that of other coordinates
    return Axis(axis.letter, system)


def map_axes(data: xr.Dataset, coords: Sequence[str], sphere: tuple[int, int] | None) -> tuple[int, int]:
    """Return which coordinates are a map's x and y. Unless names or attributes tell, they are the first two."""
    if sphere is not None:
        return sphere
    letters = [axis and axis.letter for axis in (axis_of(data, name) for name in coords)]
    x, y = (letters.index(letter) if letter in letters else None for letter in "xy")
    if x is None:
        x = 1 if y == 0 else 0
    if y is None:
        y = 1 if x == 0 else 0
    return x, y


def angle_unit(dataset: xr.Dataset, name: str) -> str:
    """Return the unit of a longitude or a latitude: its own, or else its CRS's, or else degrees."""
    unit = declared_unit(dataset, name)
    if unit is None and system_of(declared := declared_crs(dataset, [name])) == GEOGRAPHIC:
        unit = axis_unit(declared)
    return unit or "degrees"


def degrees_per_unit(dataset: xr.Dataset, name: str) -> float:
    """Return the factor that turns a longitude or a latitude into degrees. Without an angle's unit it is 1."""
    return degrees_in(angle_unit(dataset, name)) or 1.0


def ancillary(dataset: xr.Dataset) -> set[str]:
    """Return the CF bounds, geometry, grid-mapping and identifier variables."""
    names = set(grid_mappings(dataset))
    for name, variable in dataset.variables.items():
        attrs = {**variable.encoding, **variable.attrs}
        names.update(word for key in _REFERENCES.split() for word in str(attrs.get(key, "")).split())
        if {"cf_role", "grid_mapping_name", "geometry_type"} & attrs.keys():
            names.add(str(name))
    return names


def find_coords(dataset: xr.Dataset, responses: Sequence[str] | None, required: bool = True) -> tuple[str, ...]:
    """Return the variables that give position: those attached to the responses before the others."""
    skip = ancillary(dataset) | set(responses or ())
    attached = dataset[list(responses)].coords if responses else dataset.coords
    usable = [str(n) for n, v in dataset.variables.items() if n not in skip and v.ndim and v.dtype.kind in "fiu"]
    for pool in ([name for name in usable if name in attached], usable):
        candidates = _candidates(dataset, pool)
        if candidates:
            best = _unrivalled(candidates, set(attached))
            has_height = "z" in attached and "z" in usable and "x" in best
            return (*best, "z") if has_height else best
    rotated = _pair([[axis_of(dataset, name) == Axis(letter, ROTATED) for name in usable] for letter in "xy"])
    if rotated:
        return usable[rotated[0]], usable[rotated[1]]
    if "x" in usable and "x" in attached and "y" not in dataset.dims:
        return ("x",)
    if not required:
        return ()
    raise DataError(f"The coordinates were not recognised. Give coords=; the candidates are {listing(usable, 30)}.")


def _candidates(dataset: xr.Dataset, names: Sequence[str]) -> list[_Candidate]:
    """Return the possible pairs, best first: declared before merely named, then geographic before planar."""

    def on_axis(axis: str, declared: bool) -> list[str]:
        if declared:
            found = [name for name in names if _declares(dataset.variables[name], axis)]
        else:
            found = [name for name in names if proposes(name, axis)]
        if axis in ("x", "y"):
            return found
        return [name for name in found if axis_of(dataset, name) not in (Axis("x", ROTATED), Axis("y", ROTATED))]

    candidates = []
    for declared in (True, False):
        for east, north in (("longitude", "latitude"), ("x", "y")):
            xs, ys = on_axis(east, declared), on_axis(north, declared)
            candidates += [_Candidate((x, y), declared) for x in xs for y in ys if x != y]
    return candidates


def _unrivalled(candidates: list[_Candidate], attached: set[Hashable]) -> tuple[str, str]:
    """Return the best pair, or raise if one with as good a claim makes the choice unsafe."""
    best = candidates[0]
    for other in candidates:
        if other.names == best.names or other.declared != best.declared:
            continue
        overlaps = bool(set(other.names) & set(best.names))
        would_be_responses = other.names[0] not in attached
        if overlaps or would_be_responses:
            pairs = dict.fromkeys(candidate.names for candidate in candidates)
            choices = " or ".join(f"coords={pair}" for pair in pairs)
            raise DataError(f"More than one pair of variables could be the coordinates. Give {choices}.")
    return best.names


def sphere_by_name(coords: Sequence[str]) -> tuple[int, int] | None:
    """Return which coordinates are named as longitude and latitude."""
    return _pair([[proposes(name, what) for name in coords] for what in ("longitude", "latitude")])


def _pair(flags: list[list[bool]]) -> tuple[int, int] | None:
    """Return the positions of the one flagged longitude and the one flagged latitude, if there are just those."""
    lon, lat = (np.flatnonzero(each) for each in flags)
    return (int(lon[0]), int(lat[0])) if len(lon) == len(lat) == 1 and lon[0] != lat[0] else None


def find_sphere(dataset: xr.Dataset, coords: Sequence[str], geographic: bool | None) -> tuple[int, int] | None:
    """Return which coordinates are longitude and latitude, or ``None`` for a flat space."""
    if geographic not in (None, True, False):
        raise DataError(f"geographic must be True, False or None, not {geographic!r}.")
    variables = [dataset.variables[name] for name in coords]
    declared = _pair([[_declares(v, what) for v in variables] for what in ("longitude", "latitude")])
    named = sphere_by_name(coords)
    if not declared and not named:  # such as the x and y of a raster in a geographic CRS
        named = _pair([[axis_of(dataset, name) == Axis(letter, GEOGRAPHIC) for name in coords] for letter in "xy"])
    if geographic:
        if len(coords) < 2:
            raise DataError("geographic=True needs a longitude and a latitude among the coordinates.")
        return declared or named or (0, 1)
    if geographic is not None:
        return None
    if declared or not named:
        return declared
    for index, most in zip(named, _MOST_DEGREES, strict=True):
        if not _could_be_angles(dataset, coords[index], most):
            return None
    return named


def _could_be_angles(dataset: xr.Dataset, name: str, most: float) -> bool:
    """Return whether the units are an angle's or absent, and no finite value is beyond ``most`` degrees."""
    variable = dataset.variables[name]
    unit = attribute_unit(variable)
    if unit is not None and not re.match("(decimal)?[ _]*(deg|°|$)", unit.lower()) and degrees_in(unit) is None:
        return False
    if variable.dtype.kind not in "fiu":
        return True
    values = variable.values
    return not (np.isfinite(values) & (np.abs(values * degrees_per_unit(dataset, name)) > most)).any()


def axes_of(data: xr.Dataset, coords: Sequence[str], sphere: tuple[int, int] | None) -> list[Axis | None]:
    """Return the roles of the data's coordinates. Those on the sphere are angles, whatever their names."""
    axes = [axis_of(data, name) for name in coords]
    if sphere is not None:
        for letter, index in zip("xy", sphere, strict=True):
            if axes[index] != Axis(letter, ROTATED):
                axes[index] = Axis(letter, GEOGRAPHIC)
    return axes


def conflict(first: Axis | None, second: Axis | None) -> bool:
    """Return whether two coordinates are both known to be in some system, and are not the same one of it."""
    if first is None or second is None or first.system is None or second.system is None:
        return False
    return first != second
