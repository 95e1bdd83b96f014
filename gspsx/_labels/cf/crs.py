"""Coordinate reference systems, as CF grid mappings declare them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.cf.projections import cf_numbers, for_pyproj, in_metres, same_numbers
from gspsx._labels.cf.units import declared_unit, degrees_in, metres_in, split_heading
from gspsx._labels.names.vocabulary import proposes

_DESCRIPTIVE = {"GeoTransform", "long_name", "comment", "units", "coordinates"}  # attributes that define no CRS
_MAPPING_MARKS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}  # any of these attributes makes a grid mapping
# Attributes that hold a whole CRS, as WKT, a PROJ string or a code. The first two are CF's and GDAL's.
_WHOLE_CRS = ("crs_wkt", "spatial_ref", "crs", "esri_pe_string", "epsg_code", "epsg", "proj4", "proj4_params")
GEOGRAPHIC, ROTATED, PROJECTED = "true longitudes and latitudes", "rotated-pole coordinates", "projected coordinates"
_SYSTEMS = {"latitude_longitude": GEOGRAPHIC, "rotated_latitude_longitude": ROTATED}  # by grid_mapping_name
_NO_NAME = ("undefined", "unknown")  # what pyproj calls a CRS or a datum that has no name
_ROUNDED = 1e-3  # of a coordinate's extent: a column that copies it may have been written with fewer decimals
_LONGEST_NAME = 60  # characters in a message, since a CRS may be named only by its whole WKT


def grid_mappings(dataset: xr.Dataset, coords: Sequence[str] = ()) -> list[str]:
    """Return the grid-mapping variables: any that is tied to ``coords``, those referred to, then the others."""
    tied, names = [], []
    for variable in dataset.variables.values():
        text = str(variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping") or "")
        for word in text.split():  # CF allows "crs: x y wgs84: lat lon"
            if word.endswith(":") or ":" not in text:
                names.append(word.removesuffix(":"))
            elif word in coords:
                tied += names[-1:]
    for name, variable in dataset.variables.items():
        if _MAPPING_MARKS & variable.attrs.keys() and variable.size <= 1:  # a larger one is data that state their CRS
            names.append(str(name))
    return [name for name in dict.fromkeys([*tied, *names]) if name in dataset.variables]


def point_coordinates(table: Any) -> dict[str, xr.Variable]:
    """Return x, y and the grid mapping of a GeoDataFrame of points."""
    geometry, crs = table.geometry, table.crs
    not_point = geometry.geom_type.fillna("Point") != "Point"
    if not_point.any():
        raise DataError(
            f"The geometry must be points, and row {not_point.idxmax()!r} is not one. Use its centroid, say."
        )
    coords = {}
    for name in ("x", "y"):
        values = getattr(geometry, name).to_numpy()
        if name in table and not _is_a_copy(table[name], values):
            raise DataError(f"The column {name!r} differs from the geometry's {name}. Drop it or rename it.")
        coords[name] = xr.Variable("site", values, axis_attributes(crs, name))
    return {**coords, **mapping_of(crs)}


def _is_a_copy(column: pd.Series, values: Array) -> bool:
    """Return whether a column holds a geometry's coordinate, perhaps with fewer decimals."""
    numbers = pd.to_numeric(column.astype(object), errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    known = values[np.isfinite(values)]
    extent = np.ptp(known) if len(known) else 0.0
    return np.allclose(numbers, values, rtol=1e-12, atol=max(_ROUNDED * extent, 1e-8), equal_nan=True)


def axis_attributes(crs: Any, letter: str) -> dict[str, str]:
    """Return the CF attributes of a geometry's "x" or "y", given its pyproj CRS or ``None``."""
    attrs = {"axis": letter.upper()}
    if crs is None:
        return attrs
    units = crs.axis_info[0].unit_name
    if not crs.is_geographic:
        name = f"projection_{letter}_coordinate"
    elif _is_rotated(crs):
        name = "grid_longitude" if letter == "x" else "grid_latitude"
    else:
        name = "longitude" if letter == "x" else "latitude"
        if degrees_in(units) == 1:
            units = "degrees_east" if letter == "x" else "degrees_north"
    return {**attrs, "standard_name": name, "units": units}


def mapping_of(crs: Any, unit: str | None = None) -> dict[str, xr.Variable]:
    """Return the grid mapping of a pyproj CRS, if there is one, for coordinates in its own unit or in another."""
    if crs is None:
        return {}
    return {"spatial_ref": xr.Variable((), 0, crs.to_cf() | cf_numbers(_horizontal(crs), metres_in(unit)))}


def declared_crs(dataset: xr.Dataset, coords: Sequence[str] = ()) -> dict[str, Any] | None:
    """Return the attributes that define the CRS of some coordinates, if the dataset declares one.

    The coordinates' ``units`` are among them, since CF's parameters mean nothing without.
    """
    attrs = _defining_attributes(dataset, coords)
    unit = None if attrs is None else _unit_on_the_map(dataset, coords)
    return attrs if attrs is None or unit is None else attrs | {"units": unit}


def _defining_attributes(dataset: xr.Dataset, coords: Sequence[str]) -> dict[str, Any] | None:
    for name in grid_mappings(dataset, coords):
        if attrs := {key: value for key, value in dataset.variables[name].attrs.items() if key not in _DESCRIPTIVE}:
            return attrs
    for attrs in (dataset.attrs, *(variable.attrs for variable in dataset.variables.values())):
        for key in _WHOLE_CRS:
            if key in attrs:
                return {"crs_wkt": str(attrs[key])}
    return None


def _unit_on_the_map(dataset: xr.Dataset, coords: Sequence[str]) -> str | None:
    """Return the unit that an easting or a northing states. A depth beside them may have another."""
    for name in coords:
        attrs = dataset.variables[name].attrs
        is_declared = str(attrs.get("axis")) in ("X", "Y") or str(attrs.get("standard_name")).startswith("projection_")
        if (is_declared or proposes(split_heading(name).name, "x", "y")) and (unit := declared_unit(dataset, name)):
            return unit
    return None


def system_of(declared: dict[str, Any] | None) -> str | None:
    """Return whether a declared CRS is ``GEOGRAPHIC``, ``ROTATED`` or ``PROJECTED``, if that can be told."""
    if declared is None:
        return None
    if "grid_mapping_name" in declared:
        return _SYSTEMS.get(str(declared["grid_mapping_name"]), PROJECTED)
    crs = _parsed(declared)
    if crs is None:
        return None
    if crs.is_geographic:
        return ROTATED if _is_rotated(crs) else GEOGRAPHIC
    return PROJECTED


def axis_unit(declared: dict[str, Any] | None) -> str | None:
    """Return the unit of a declared CRS's axes. CF's parameters alone state none."""
    if declared is None or not declared.keys() & set(_WHOLE_CRS):
        return None
    crs = _parsed(declared)
    return None if crs is None or not crs.axis_info else str(crs.axis_info[0].unit_name)


def mapping_for(dataset: xr.Dataset, coords: Sequence[str], true_degrees: bool) -> dict[str, xr.Variable]:
    """Return the grid mapping for new axes in these coordinates, if the dataset declares a CRS.

    True longitudes and latitudes beside a projection are in the geographic CRS that it is projected from (CF 5.6).
    """
    names, declared = grid_mappings(dataset, coords), declared_crs(dataset, coords)
    if true_degrees and system_of(declared) in (PROJECTED, ROTATED):
        base = _geographic_base(_parsed(declared))
        return {} if base is None else {names[0] if names else "spatial_ref": mapping_of(base)["spatial_ref"]}
    if not names:
        return mapping_of(_parsed(declared), (declared or {}).get("units"))
    # GeoTransform describes the dataset's own raster, and would be wrong for another.
    attrs = {key: value for key, value in dataset.variables[names[0]].attrs.items() if key != "GeoTransform"}
    return {names[0]: xr.Variable((), 0, attrs)}


def without_crs(attrs: dict[Any, Any]) -> dict[Any, Any]:
    """Return a dataset's attributes less those that state a CRS."""
    return {key: value for key, value in attrs.items() if key not in _WHOLE_CRS}


def crs_attributes(attrs: dict[Any, Any]) -> dict[str, str]:
    """Return those of a table's or a dataset's attributes that state a CRS, as text."""
    return {key: str(attrs[key]) for key in _WHOLE_CRS if attrs.get(key) is not None}


def has_own_meridian(declared: dict[str, Any] | None) -> bool:
    """Return whether a declared CRS is a geographic one whose longitudes do not count from Greenwich."""
    if declared is None or system_of(declared) != GEOGRAPHIC:
        return False
    if "longitude_of_prime_meridian" in declared:
        return bool(np.any(declared["longitude_of_prime_meridian"]))
    crs = _parsed(declared) if declared.keys() & set(_WHOLE_CRS) else None
    return crs is not None and crs.prime_meridian is not None and crs.prime_meridian.longitude != 0


def mapping_in_degrees(declared: dict[str, Any] | None) -> dict[str, xr.Variable]:
    """Return the grid mapping of a geographic CRS, with degrees in place of its own angle."""
    from pyproj.crs import GeographicCRS

    crs = _parsed(declared)
    return mapping_of(GeographicCRS(f"{crs.name} in degrees", crs.datum))


def check_same_crs(
    first: dict[str, Any] | None, second: dict[str, Any] | None, true_degrees: bool, sides: tuple[str, str]
) -> None:
    """Raise if two things, which ``sides`` names, both declare a CRS and they differ.

    A projection is beside the point when both are placed by ``true_degrees``. Longitudes with no geographic CRS of
    their own count from Greenwich.
    """
    for own, other, (here, there) in ((first, second, sides), (second, first, sides[::-1])):
        if true_degrees and system_of(other) != GEOGRAPHIC and has_own_meridian(own):
            raise DataError(
                f"The CRS of {here} counts longitudes from another prime meridian than Greenwich, and those of "
                f"{there} have no such CRS. Reproject one of them, or declare the same CRS in both."
            )
    if first is None or second is None:
        return
    shared = first.keys() & second.keys() - {"units"}
    same = bool(shared) and all(np.array_equal(first[key], second[key]) for key in shared)
    if same and (first.keys() ^ second.keys() <= {"units"} or "crs_wkt" in shared):
        return
    if true_degrees and {system_of(first), system_of(second)} & {PROJECTED, ROTATED}:
        return
    names = [_name(first), _name(second)]
    a, b = _parsed(first), _parsed(second)
    if a is not None and b is not None:  # what is beyond pyproj must agree in its attributes
        if any(metres_in(declared.get("units")) for declared in (first, second)):  # which are compared by themselves
            a, b = in_metres(a), in_metres(b)
        # A CF mapping may give an ellipsoid and a projection, and name no datum.
        unnamed = any(crs.geodetic_crs is None or crs.datum.name.lower().startswith(_NO_NAME) for crs in (a, b))
        same_datum = unnamed or a.geodetic_crs.equals(b.geodetic_crs, ignore_axis_order=True)
        # pyproj minds the order of a projection's axes, but here x is always the easting.
        same = a.equals(b, ignore_axis_order=True) or (same_datum and same_numbers(a, b))
        if true_degrees and a.is_geographic and b.is_geographic and has_own_meridian(first):
            same = same or a.datum == b.datum  # one may be in grads, which are converted
        names = [name if crs.name in _NO_NAME else crs.name for name, crs in zip(names, (a, b), strict=True)]
    if not same:
        raise DataError(
            f"The CRS of {sides[0]} ({names[0]}) differs from that of {sides[1]} ({names[1]}). Reproject one of them."
        )


def as_pyproj(declared: dict[str, Any]) -> Any:
    """Return a declared CRS as pyproj's. Raise ``DataError`` if pyproj cannot read it."""
    import pyproj

    whole = [str(declared[key]) for key in _WHOLE_CRS if key in declared]
    try:
        # A PROJ string beside CF's parameters may leave out the datum that they name.
        if "grid_mapping_name" in declared or not whole:
            return pyproj.CRS.from_cf(for_pyproj(declared))
        return pyproj.CRS.from_user_input(whole[0].removeprefix("+init="))
    except (RuntimeError, KeyError, TypeError, ValueError) as error:
        raise DataError(f"The CRS cannot be read ({error}).") from error


def _parsed(declared: dict[str, Any] | None) -> Any:
    """Return the horizontal part of a declared CRS as pyproj's, or ``None`` if pyproj cannot read it."""
    try:
        return None if declared is None else _horizontal(as_pyproj(declared))
    except DataError:
        return None


def _horizontal(crs: Any) -> Any:
    """Return a CRS without its heights, and without its way to WGS 84."""
    if crs.is_compound:
        crs = crs.sub_crs_list[0]
    crs = crs.source_crs if crs.is_bound else crs
    return crs.to_2d() if len(crs.axis_info) > 2 and not crs.is_geocentric else crs


def _is_rotated(crs: Any) -> bool:
    """Return whether a geographic CRS is made from another by moving the pole."""
    return bool(crs.is_derived)


def _geographic_base(crs: Any) -> Any:
    """Return the geographic CRS that another is projected or rotated from, if there is one."""
    base = None if crs is None else crs.geodetic_crs
    return base.source_crs if base is not None and _is_rotated(base) else base


def _name(attrs: dict[str, Any]) -> str:
    """Name a CRS for a message."""
    for key in ("projected_crs_name", "grid_mapping_name"):
        if key in attrs:
            return str(attrs[key])[:_LONGEST_NAME]
    return str(next((attrs[key] for key in _WHOLE_CRS if key in attrs), attrs))[:_LONGEST_NAME]
