"""The physical limits of the quantities that CF standard names declare."""

from __future__ import annotations

import re

import xarray as xr

from gspsx._labels.cf.units import attribute_unit, whole_in

_FRACTIONS = re.compile(r"relative_humidity|\w+_(area_fraction(_in_\w+)?|albedo)|(volume|mass|mole)_fraction_of_\w+")
_AMOUNTS = re.compile(
    r"(\w+_)?(precipitation|rainfall|snowfall)_(amount|flux|rate)"
    r"|(\w+_)?(surface_snow|sea_ice|land_ice)_(amount|thickness)"
    r"|(mass|mole|number)_concentration_of_\w+"
    r"|(wind|sea_water|sea_ice)_speed(_of_gust)?"
    r"|sea_surface_\w+_significant_height|sea_water_(\w+_)?salinity"
    r"|specific_humidity|humidity_mixing_ratio|visibility_in_air|leaf_area_index"
    r"|duration_of_sunshine|surface_downwelling_(shortwave|longwave)_flux_in_air"
)
_SIGNED = re.compile(r"tendency|change|anomaly|difference|derivative")  # of any of those


def physical_limits(variable: xr.Variable) -> tuple[float | None, float | None]:
    """Return the least and the most that a variable's standard name allows in its units, or ``None`` for each.

    >>> physical_limits(xr.Variable((), 0, {"standard_name": "relative_humidity", "units": "%"}))
    (0.0, 100.0)
    """
    name = str(variable.attrs.get("standard_name", "")).strip()
    if _SIGNED.search(name):
        return None, None
    if _FRACTIONS.fullmatch(name):
        return 0.0, whole_in(attribute_unit(variable) or "1")
    return 0.0 if _AMOUNTS.fullmatch(name) else None, None
