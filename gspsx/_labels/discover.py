"""Find the coordinates and the geography from CF attributes and usual names."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError, listing

_WORDS = {"longitude": {"lon", "lons", "long", "lng", "xlong"}, "latitude": {"lat", "lats", "xlat"}}
_PLANAR = {"x": r"x(c|loc|pos|coord|coordinate|utm|m|km)?|(utm|coord)x|east(ing)?"}
_PLANAR["y"] = _PLANAR["x"].replace("x", "y").replace("east", "north")
# The CF attributes whose values name other variables.
_REFERENCES = "bounds climatology grid_mapping geometry node_coordinates node_count part_node_count interior_ring"
_MOST_DEGREES = (720, 90)  # of longitude, which may be unwrapped past 360, and of latitude


class _Candidate(NamedTuple):
    """Two variables that could be the coordinates."""

    names: tuple[str, str]
    declared: bool  # by CF attributes, and not just by their names


def _declares(variable: xr.Variable, what: str) -> bool:
    """Return whether CF attributes mark a variable as "longitude", "latitude", "x" or "y"."""
    attrs = {key: str(variable.attrs.get(key, "")) for key in ("units", "standard_name", "axis")}
    if what in _PLANAR:
        return attrs["axis"] == what.upper() or attrs["standard_name"] == f"projection_{what}_coordinate"
    units = r"degrees?_?e(ast)?" if what == "longitude" else r"degrees?_?n(orth)?"
    return attrs["standard_name"] == what or bool(re.fullmatch(units, attrs["units"].lower()))


def is_named(name: str, what: str) -> bool:
    """Return whether a name is a usual one for "longitude", "latitude", "x" or "y"."""
    name = re.split(r"[,(\[]", name)[0]  # without a unit
    words = re.findall(r"[a-z]+", re.sub(r"([a-z])([A-Z])", r"\1 \2", name).lower())
    if what in _PLANAR:
        return bool(re.fullmatch(_PLANAR[what], "".join(words))) and not re.search(r"\d", name)
    return what in name.lower() or bool(_WORDS[what].intersection(words))


def ancillary(dataset: xr.Dataset) -> set[str]:
    """Return the CF bounds, geometry, grid-mapping and identifier variables."""
    names: set[str] = set()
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
    if "x" in usable and "x" in attached and "y" not in dataset.dims:
        return ("x",)
    if not required:
        return ()
    raise DataError(f"The coordinates were not recognised. Give coords=; the candidates are {listing(usable, 30)}.")


def _candidates(dataset: xr.Dataset, names: Sequence[str]) -> list[_Candidate]:
    """Return the possible pairs, best first: declared before merely named, then geographic before planar."""

    def on_axis(axis: str, declared: bool) -> list[str]:
        if declared:
            return [name for name in names if _declares(dataset.variables[name], axis)]
        return [name for name in names if is_named(name, axis)]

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
    return _pair([[is_named(name, what) for name in coords] for what in ("longitude", "latitude")])


def _pair(flags: list[list[bool]]) -> tuple[int, int] | None:
    """Return the positions of the one flagged longitude and the one flagged latitude, if there are just those."""
    lon, lat = (np.flatnonzero(each) for each in flags)
    return (int(lon[0]), int(lat[0])) if len(lon) == len(lat) == 1 and lon[0] != lat[0] else None


def find_sphere(dataset: xr.Dataset, coords: Sequence[str], geographic: bool | None) -> tuple[int, int] | None:
    """Return which coordinates are longitude and latitude in degrees, or ``None`` for a flat space."""
    if geographic not in (None, True, False):
        raise DataError(f"geographic must be True, False or None, not {geographic!r}.")
    variables = [dataset.variables[name] for name in coords]
    declared = _pair([[_declares(v, what) for v in variables] for what in ("longitude", "latitude")])
    named = sphere_by_name(coords)
    if geographic:
        if len(coords) < 2:
            raise DataError("geographic=True needs a longitude and a latitude among the coordinates.")
        return declared or named or (0, 1)
    if geographic is not None:
        return None
    if declared or not named:
        return declared
    for index, most in zip(named, _MOST_DEGREES, strict=True):
        if not _could_be_degrees(variables[index], most):
            return None
    return named


def _could_be_degrees(variable: xr.Variable, most: float) -> bool:
    """Return whether the units are degrees or absent, and no finite value is beyond ``most``."""
    units = str(variable.attrs.get("units", "")).lower().replace("decimal", "").strip(" _")
    if not re.match("deg|°|$", units):
        return False
    if variable.dtype.kind not in "fiu":
        return True
    return not (np.isfinite(variable.values) & (np.abs(variable.values) > most)).any()
