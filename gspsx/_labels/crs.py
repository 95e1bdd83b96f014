"""Coordinate reference systems, as CF grid mappings declare them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError

_DESCRIPTIVE = {"GeoTransform", "long_name", "comment", "units", "coordinates"}  # attributes that define no CRS
_MAPPING_MARKS = {"grid_mapping_name", "crs_wkt", "spatial_ref"}  # any of these attributes makes a grid mapping
_LONGEST_NAME = 60  # characters in a message, since a CRS may be named only by its whole WKT


def grid_mappings(dataset: xr.Dataset) -> list[str]:
    """Return the grid-mapping variables that a dataset refers to, then the others that it holds."""
    names = []
    for variable in dataset.variables.values():
        words = str(variable.attrs.get("grid_mapping") or variable.encoding.get("grid_mapping") or "").split()
        names += [word[:-1] for word in words if word.endswith(":")] or words  # CF allows "crs: x y"
    names += [str(name) for name, variable in dataset.variables.items() if _MAPPING_MARKS & variable.attrs.keys()]
    return [name for name in dict.fromkeys(names) if name in dataset.variables]


def point_coordinates(table: Any) -> dict[str, xr.Variable]:
    """Return x, y and the grid mapping of a GeoDataFrame of points."""
    geometry, crs = table.geometry, table.crs
    not_point = (geometry.geom_type != "Point") & geometry.notna()
    if not_point.any():
        raise DataError(
            f"The geometry must be points, and row {not_point.idxmax()!r} is not one. Use its centroid, say."
        )
    coords = {}
    for name in ("x", "y"):
        values = getattr(geometry, name).to_numpy()
        if name in table and not np.allclose(
            pd.to_numeric(table[name], errors="coerce"), values, rtol=1e-12, equal_nan=True
        ):
            raise DataError(f"The column {name!r} differs from the geometry's {name}. Drop it or rename it.")
        coords[name] = xr.Variable("site", values, axis_attributes(crs, name))
    return {**coords, **mapping_of(crs)}


def axis_attributes(crs: Any, letter: str) -> dict[str, str]:
    """Return the CF attributes of a geometry's "x" or "y", given its pyproj CRS or ``None``."""
    attrs = {"axis": letter.upper()}
    if crs is None:
        return attrs
    if crs.is_geographic:
        name, units = ("longitude", "degrees_east") if letter == "x" else ("latitude", "degrees_north")
    else:
        name, units = f"projection_{letter}_coordinate", crs.axis_info[0].unit_name
    return {**attrs, "standard_name": name, "units": units}


def mapping_of(crs: Any) -> dict[str, xr.Variable]:
    """Return the grid mapping of a pyproj CRS, if there is one."""
    return {} if crs is None else {"spatial_ref": xr.Variable((), 0, crs.to_cf())}


def _declared(dataset: xr.Dataset) -> dict[str, Any] | None:
    """Return the attributes that define a dataset's CRS, if it declares one."""
    for name in grid_mappings(dataset):
        if attrs := {key: value for key, value in dataset.variables[name].attrs.items() if key not in _DESCRIPTIVE}:
            return attrs
    return {"crs_wkt": str(dataset.attrs["crs"])} if "crs" in dataset.attrs else None


def check_same_crs(data: xr.Dataset, targets: xr.Dataset, degrees: bool) -> None:
    """Raise if both declare a CRS and they differ. A projection is beside the point when both use ``degrees``."""
    first, second = _declared(data), _declared(targets)
    if first is None or second is None:
        return
    if degrees and any(
        each.get("grid_mapping_name", "latitude_longitude") != "latitude_longitude" for each in (first, second)
    ):
        return
    shared = first.keys() & second.keys()
    same = bool(shared) and all(np.array_equal(first[key], second[key]) for key in shared)
    names = [_name(first), _name(second)]
    try:
        import pyproj

        a, b = (pyproj.CRS.from_cf(each) for each in (first, second))
        # A CF mapping may give an ellipsoid and a projection, and name no datum.
        unnamed = any(crs.datum is None or crs.datum.name in ("undefined", "unknown") for crs in (a, b))
        same = a.equals(b, ignore_axis_order=True) or (unnamed and _parameters(a) == _parameters(b))
        names = [a.name, b.name]
    except (ImportError, RuntimeError, KeyError):  # without pyproj, or beyond it, the attributes must agree
        pass
    if not same:
        raise DataError(f"The data's CRS ({names[0]}) differs from the targets' ({names[1]}). Reproject one of them.")


def _name(attrs: dict[str, Any]) -> str:
    """Name a CRS for a message."""
    for key in ("projected_crs_name", "grid_mapping_name"):
        if key in attrs:
            return str(attrs[key])[:_LONGEST_NAME]
    return str(attrs.get("crs_wkt"))[:_LONGEST_NAME]


def _parameters(crs: Any) -> dict[str, Any]:
    """Return the kind of a projection and its rounded numbers, without the names that describe it."""
    parameters = {}
    for key, value in crs.to_cf().items():
        if not isinstance(value, str):
            parameters[key] = np.round(value, 3).tolist()
        elif key == "grid_mapping_name":
            parameters[key] = value
    return parameters
