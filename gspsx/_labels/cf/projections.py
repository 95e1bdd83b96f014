"""CF's parameters of a projection, to and from pyproj, which reads and writes some of them otherwise than CF."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from gspsx._labels.cf.units import metres_in

_FALSE_ORIGIN = ("false_easting", "false_northing")
_FARTHEST_ORIGIN = 7e7  # metres. A false easting that starts with the number of its zone reaches 6.05e7.
_EARTH_IN_KM = (6300, 6400)  # some converters of GRIB give its radius so
_ELLIPSOID = {"semi_minor_axis", "inverse_flattening", "earth_radius"}  # any of these goes with semi_major_axis
# By how much two statements of one parameter may differ, after rounding or single precision, by a word in its name.
_TOLERANCES = {"false": 0.5, "axis": 0.5, "height": 5.0, "scale": 1e-6}
_OTHER_TOLERANCE = 1e-3  # degrees, and the inverse flattening


def for_pyproj(declared: dict[str, Any]) -> dict[str, Any]:
    """Return a grid mapping's attributes so that ``CRS.from_cf`` reads what CF means, with its axes in metres."""
    if declared.keys() & {"crs_wkt", "spatial_ref"}:  # pyproj then reads nothing else
        return declared
    stated = {key: np.asarray(value).squeeze().tolist() for key, value in declared.items()}
    stated |= _false_origin_in_metres(stated)
    if "semi_major_axis" in stated and not stated.keys() & _ELLIPSOID:  # a sphere, which pyproj takes for WGS 84
        stated["earth_radius"] = stated.pop("semi_major_axis")
    if _EARTH_IN_KM[0] < float(stated.get("earth_radius", 0)) < _EARTH_IN_KM[1]:
        stated["earth_radius"] = 1000 * float(stated["earth_radius"])

    kind, parallel = stated.get("grid_mapping_name"), stated.get("standard_parallel")
    has_own_origin = stated.get("latitude_of_projection_origin", parallel) != parallel
    if kind == "lambert_conformal_conic" and isinstance(parallel, int | float) and has_own_origin:
        stated["standard_parallel"] = [parallel, parallel]  # pyproj puts the origin on a single parallel
    if kind == "polar_stereographic" and "longitude_of_projection_origin" in stated:  # CF's newer name
        stated.setdefault("straight_vertical_longitude_from_pole", stated["longitude_of_projection_origin"])
    return stated


def _false_origin_in_metres(stated: dict[str, Any]) -> dict[str, float]:
    """Return the false easting and northing, which CF gives in the coordinates' unit.

    Some files give metres beside coordinates in km. That shows, since as many km would lie off the Earth.
    """
    origin = {key: float(stated[key]) for key in _FALSE_ORIGIN if key in stated}
    unit = metres_in(stated.get("units")) if any(origin.values()) else None
    if unit is None or max(map(abs, origin.values())) * unit > _FARTHEST_ORIGIN:
        return origin
    return {key: value * unit for key, value in origin.items()}


def cf_numbers(crs: Any, metres_per_unit: float | None = None) -> dict[str, Any]:
    """Return a horizontal CRS's parameters as CF wants them: in degrees, and the false origin in the axes' unit."""
    restated = _restated(crs, metres_per_unit or crs.axis_info[0].unit_conversion_factor) if crs.is_projected else crs
    attrs = restated.to_cf()
    numbers = {key: value for key, value in attrs.items() if not isinstance(value, str)}
    if numbers.get("longitude_of_prime_meridian"):
        meridian = crs.prime_meridian
        numbers["longitude_of_prime_meridian"] = math.degrees(meridian.longitude * meridian.unit_conversion_factor)
    if isinstance(parallel := numbers.get("standard_parallel"), int | float):  # pyproj leaves out what this implies
        origins = {"polar_stereographic": math.copysign(90, parallel), "lambert_conformal_conic": parallel}
        if attrs["grid_mapping_name"] in origins:
            numbers.setdefault("latitude_of_projection_origin", origins[attrs["grid_mapping_name"]])
    return numbers


def _restated(crs: Any, metres_per_unit: float) -> Any:
    """Return a CRS to take numbers from. pyproj copies them from its definition, even if that is in grads."""
    changed = {}
    for number, parameter in enumerate(crs.coordinate_operation.params):
        size = parameter.unit_conversion_factor
        if parameter.unit_category == "angular" and parameter.unit_name != "degree":
            changed[number] = math.degrees(parameter.value * size)
        elif any(word in parameter.name.lower() for word in ("easting", "northing")) and size != metres_per_unit:
            changed[number] = parameter.value * size / metres_per_unit
    if not changed:
        return crs
    definition = crs.to_json_dict()
    for number, value in changed.items():
        definition["conversion"]["parameters"][number]["value"] = value
    return crs.from_json_dict(definition)


def in_metres(crs: Any) -> Any:
    """Return the same projection with its axes in metres."""
    if not crs.is_projected or crs.axis_info[0].unit_conversion_factor == 1:
        return crs
    definition = crs.to_json_dict()
    definition.pop("id", None)
    for axis in definition["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return crs.from_json_dict(definition)


def same_numbers(first: Any, second: Any) -> bool:
    """Return whether two CRSs have one kind of projection, one unit and the same parameters, whatever their names."""
    kinds = [crs.to_cf().get("grid_mapping_name") for crs in (first, second)]
    if None in kinds or kinds[0] != kinds[1]:
        return False
    a, b = (cf_numbers(crs) | {"scale": _scale_factor(crs)} for crs in (first, second))
    same_unit = math.isclose(*(crs.axis_info[0].unit_conversion_factor for crs in (first, second)))
    return same_unit and a.keys() == b.keys() and all(_agree(key, a[key], b[key]) for key in a)


def _scale_factor(crs: Any) -> float:
    """Return a projection's scale factor, for which CF has no name in a conic one."""
    parameters = crs.coordinate_operation.params if crs.is_projected else ()
    return math.prod(parameter.value for parameter in parameters if parameter.unit_category == "scale")


def _agree(key: str, first: Any, second: Any) -> bool:
    difference = np.sort(np.ravel(first)) - np.sort(np.ravel(second))  # two standard parallels have no order
    if "longitude" in key:
        difference = (difference + 180) % 360 - 180
    tolerance = next((value for word, value in _TOLERANCES.items() if word in key), _OTHER_TOLERANCE)
    return bool(np.abs(difference).max() <= tolerance)
