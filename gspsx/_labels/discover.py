"""Find the coordinates, the responses and the geography from CF attributes and usual names."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._labels.convert import first_text, had_site_column

RESERVED = ("site", "sample", "quantile", "response")
_WORDS = {"longitude": {"lon", "lons", "long", "lng", "xlong"}, "latitude": {"lat", "lats", "xlat"}}
_PLANAR = {"x": r"x(c|loc|pos|coord|coordinate|utm|m|km)?|(utm|coord)x|east(ing)?"}
_PLANAR["y"] = _PLANAR["x"].replace("x", "y").replace("east", "north")
_REFERENCES = "bounds climatology grid_mapping geometry node_coordinates node_count part_node_count interior_ring"


def _declares(variable: xr.Variable, what: str) -> bool:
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


def _ancillary(dataset: xr.Dataset) -> set[str]:
    """Return the CF bounds, geometry, grid-mapping and identifier variables."""
    names: set[str] = set()
    for name, variable in dataset.variables.items():
        attrs = {**variable.encoding, **variable.attrs}
        names.update(word for key in _REFERENCES.split() for word in str(attrs.get(key, "")).split())
        if {"cf_role", "grid_mapping_name", "geometry_type"} & attrs.keys():
            names.add(str(name))
    return names


def find_coords(dataset: xr.Dataset, responses: Sequence[str] | None) -> tuple[str, ...]:
    """Return the variables that give position: those attached to the responses before the others."""
    skip = _ancillary(dataset) | set(responses or ())
    attached = dataset[list(responses)].coords if responses else dataset.coords
    usable = [str(n) for n, v in dataset.variables.items() if n not in skip and v.ndim and v.dtype.kind in "fiu"]
    for pool in ([name for name in usable if name in attached], usable):
        pairs = []
        for by_attributes in (True, False):
            for axes in (("longitude", "latitude"), ("x", "y")):
                found = [
                    [n for n in pool if (_declares(dataset.variables[n], a) if by_attributes else is_named(n, a))]
                    for a in axes
                ]
                pairs += [(by_attributes, (x, y)) for x in found[0] for y in found[1] if x != y]
        if not pairs:
            continue
        declared, best = pairs[0]
        # A rival pair among the data variables would be fitted as responses.
        rivals = {
            pair for kind, pair in pairs if kind == declared and (set(pair) & set(best) or pair[0] not in attached)
        }
        if rivals - {best}:
            choices = " or ".join(f"coords={pair}" for pair in dict.fromkeys(pair for _, pair in pairs))
            raise DataError(f"More than one pair of variables could be the coordinates. Give {choices}.")
        return (*best, "z") if "z" in attached and "z" in usable and "x" in best else best
    if "x" in usable and "x" in attached and "y" not in dataset.dims:
        return ("x",)
    raise DataError(f"The coordinates were not recognised. Give coords=; the candidates are {listing(usable, 30)}.")


def sphere_by_name(coords: Sequence[str]) -> tuple[int, int] | None:
    """Return which coordinates are named as longitude and latitude."""
    return _pair([[is_named(name, what) for name in coords] for what in ("longitude", "latitude")])


def _pair(flags: list[list[bool]]) -> tuple[int, int] | None:
    lon, lat = (np.flatnonzero(each) for each in flags)
    return (int(lon[0]), int(lat[0])) if len(lon) == len(lat) == 1 and lon[0] != lat[0] else None


def find_sphere(dataset: xr.Dataset, coords: Sequence[str], geographic: bool | None) -> tuple[int, int] | None:
    """Return which coordinates are longitude and latitude in degrees, or ``None`` for a flat space."""
    if geographic not in (None, True, False):
        raise DataError(f"geographic must be True, False or None, not {geographic!r}.")
    variables = [dataset.variables[name] for name in coords]
    declared = _pair([[_declares(v, what) for v in variables] for what in ("longitude", "latitude")])
    if geographic is not None:
        if geographic and len(coords) < 2:
            raise DataError("geographic=True needs a longitude and a latitude among the coordinates.")
        return (declared or sphere_by_name(coords) or (0, 1)) if geographic else None
    named = sphere_by_name(coords)
    if declared or not named:
        return declared
    for index, most in zip(named, (720, 90), strict=True):
        variable = variables[index]
        if not re.match("deg|°|$", str(variable.attrs.get("units", "")).lower().replace("decimal", "").strip(" _")):
            return None
        if variable.dtype.kind in "fiu" and (np.isfinite(variable.values) & (np.abs(variable.values) > most)).any():
            return None
    return named


def find_responses(dataset: xr.Dataset, site_dims: set[Hashable], taken: set[str]) -> tuple[str, ...]:
    """Return the numeric data variables over the sites that have no other role."""
    skip = _ancillary(dataset) | taken
    over = {str(n): v for n, v in dataset.data_vars.items() if n not in skip and site_dims <= set(v.dims)}
    if had_site_column(dataset) and "site" not in taken:
        check_response_names(["site"], ())
    names = [name for name, variable in over.items() if variable.dtype.kind in "fiu"]
    widest = max((set(over[name].dims) for name in names), key=len, default=site_dims)
    for name, variable in over.items():
        if variable.dtype.kind in "OU" and set(variable.dims) == widest and variable.chunks is None:
            cells = pd.Series(variable.values.ravel(), dtype=object).dropna()
            odd = first_text(variable.values)
            if odd and pd.to_numeric(cells, errors="coerce").notna().mean() >= 0.5:
                raise DataError(
                    f"{name!r} is mostly numbers but holds text, such as {odd[1]!r} at position {odd[0]}. "
                    "Mend it, or name the responses with responses=."
                )
    narrower = [name for name in names if set(over[name].dims) < widest]
    if narrower:
        warn(
            f"{listing(narrower)} lack(s) some of the dimensions {listing(widest)}, and so count(s) as no "
            "response. Give responses= to choose.",
            DataWarning,
        )
    if not names:
        raise DataError(f"No numeric variable is left to be a response. Those over the sites are {listing(over)}.")
    return tuple(name for name in names if name not in narrower)


def check_response_names(responses: Sequence[str], others: Sequence[str]) -> None:
    """Raise if an output would take a name twice."""
    for name in responses:
        if name in others:
            raise DataError(f"{name!r} cannot be a response and also a coordinate, a covariate or the realization.")
        if name in RESERVED:
            raise DataError(f"A response cannot be named {name!r}, as outputs use it. Rename it, or give responses=.")
        if f"{name}_std" in (*responses, *others):
            raise DataError(f"'{name}_std' would clash with an output for {name!r}. Rename it, or give responses=.")
