"""The units that variables declare, and whether two spellings mean the same unit.

Pint and pyproj are slow to load, so they are imported only when two spellings differ.
"""

from __future__ import annotations

import math
import re
from functools import cache
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

_SAME_SIZE = 1e-9  # relative: above rounding error, and far below the 2e-6 between a foot and a US survey foot
_GREGORIAN_REFORM = 1582  # after this year the standard calendar is the proleptic Gregorian one
_CALENDAR_ALIASES = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}  # from CF 4.4.1
_USUAL_WHOLES = {"1": 1.0, "%": 100.0, "percent": 100.0}  # which need no Pint

_HEADING = re.compile(r"(?P<name>.+?)\s*(?:[(\[](?P<bracketed>.+)[)\]]|,(?P<after_comma>.+))\s*")
_AXIS_WITH_LENGTH = re.compile(r"(?P<name>x|y|easting|northing)[_ .]?(?P<unit>m|km|ft)", re.IGNORECASE)
_AXIS_IN_RADIANS = re.compile(r"(?P<name>long?|longitude|lat|latitude)[_ .]?(?P<unit>rad|radians?)", re.IGNORECASE)
_COMPASS = ("N", "S", "E", "W")  # "lat (N)" is not in newtons
_DEGREES = re.compile(r"(decimal|arc|angular)?[ _]?(deg(ree)?s?|°)[ _]?(e|east|n|north|t|true)?", re.IGNORECASE)
_REVERSED_DEGREES = re.compile(r"degrees?_?(w|west|s|south)", re.IGNORECASE)  # UDUNITS counts them backwards
_TIME_SINCE = re.compile(r"(?P<step>.+?)\s+(?:since|after|from|ref)\s+(?P<origin>-?\d.*)", re.IGNORECASE)

# How UDUNITS and tables' headings write what Pint writes otherwise, as (pattern, replacement).
_RESPELLINGS = (
    (r"(?i)\s*(a\.?m?\.?s\.?l\.?|\bmsl|a\.?g\.?l\.?|above .*)$", ""),  # a height's datum is no part of its unit
    (r"(?i)\s+(nh?n|aod|ahd|(navd|ngvd) ?\d*)$", ""),
    (r"^mb$", "millibar"),  # and not a millibarn
    (r"(?i)^(ppb|parts per billion)$", "1e-9"),
    (r"(?i)^parts per million$", "1e-6"),
    (r"^\(?0 ?- ?1\)?$|^fraction$", "1"),
    (r"^(M|MM|CM|KM|FT)$", lambda found: found[0].lower()),  # lengths in capitals, and not molarities
    (r"(?i)(?:deg(?:ree)?s?|°)[ _]?([CFK])(?:elsius|ahrenheit|elvin)?\b", lambda found: f"deg{found[1].upper()}"),
    (r"^([CF])$", r"deg\1"),  # nobody maps coulombs or farads
    (r"(?i)\bUS_survey_(foot|feet)\b|\bftUS\b", "survey_foot"),
    (r"(?i)\binternational_(foot|feet)\b", "foot"),
    (r"(?<=[A-Za-z\d])\.(?=[A-Za-z])", " "),  # "m.s-1"
    (r"(?<![\d.])([A-Za-zµ]+)([-+]?\d+)", r"\1**\2"),  # "m2 s-1", but not "1e-3"
)


class Heading(NamedTuple):
    """A name such as "elev (m)", in its two parts."""

    name: str
    unit: str | None


class _Size(NamedTuple):
    """A unit, by what its 0 and its 1 are in root units."""

    root: str
    zero: float
    one: float


def split_heading(heading: str) -> Heading:
    """Return a name without its unit, and what stands where a unit would.

    >>> split_heading("elev (m)"), split_heading("x_km").unit
    (Heading(name='elev', unit='m'), 'km')
    """
    if found := _HEADING.fullmatch(heading):
        unit = (found["bracketed"] or found["after_comma"]).strip()
        return Heading(found["name"], None if unit in _COMPASS else unit)
    if found := _AXIS_WITH_LENGTH.fullmatch(heading) or _AXIS_IN_RADIANS.fullmatch(heading):
        return Heading(found["name"], found["unit"])
    return Heading(heading, None)


def attribute_unit(variable: xr.Variable) -> str | None:
    """Return a variable's ``units``, unless it has none or they are blank."""
    return str(variable.attrs.get("units") or "").strip() or None


def declared_unit(dataset: xr.Dataset, name: str) -> str | None:
    """Return a variable's unit, from its attribute, which some files call ``Units`` or ``unit``, or its heading."""
    variable = dataset.variables[name]
    respelled = [str(value).strip() for key, value in variable.attrs.items() if str(key).lower() in ("unit", "units")]
    return attribute_unit(variable) or next(filter(None, respelled), None) or split_heading(name).unit


def same_unit(first: str, second: str) -> bool | None:
    """Return whether two spellings mean one unit, or ``None`` if either cannot be read.

    >>> same_unit("m s-1", "metres/second"), same_unit("ft", "US survey foot")
    (True, False)
    """
    if first == second or (_DEGREES.fullmatch(first) and _DEGREES.fullmatch(second)):
        return True
    first_time, second_time = _TIME_SINCE.fullmatch(first), _TIME_SINCE.fullmatch(second)
    if first_time and second_time:
        same_origin = _instant(first_time["origin"]) == _instant(second_time["origin"])
        return same_origin and same_unit(first_time["step"], second_time["step"])
    if first_time or second_time:  # a bare "days" may count from any origin
        return same_unit(first_time["step"] if first_time else first, second_time["step"] if second_time else second)
    a, b = _size(first), _size(second)
    if a is None or b is None:
        return True if first.casefold() == second.casefold() else None
    same_zero = math.isclose(a.zero, b.zero, rel_tol=_SAME_SIZE)
    return a.root == b.root and same_zero and math.isclose(a.one, b.one, rel_tol=_SAME_SIZE)


def differ_in_step(first: str, second: str) -> bool:
    """Return whether a difference of 1 is known to be another amount in two units. In K and in degC it is the same.

    >>> differ_in_step("m", "cm"), differ_in_step("mg/L", "%"), differ_in_step("K", "degC")
    (True, True, False)
    """
    a, b = (None, None) if first == second else (_size(first), _size(second))
    if a is None or b is None:
        return False
    if a.root != b.root:  # brackets in a heading may hold a remark, such as "2s", that only looks like a unit
        return _size("%") in (a, b)
    return not math.isclose(a.one - a.zero, b.one - b.zero, rel_tol=_SAME_SIZE)


def differ_only_in_zero(first: str | None, second: str | None) -> bool:
    """Return whether two units have one step and count from different zeros, as K and degC do."""
    if first is None or second is None or first == second:
        return False
    a, b = _size(first), _size(second)
    return a is not None and b is not None and a.root == b.root and not differ_in_step(first, second)


def without_origin(unit: str) -> str:
    """Return "days" for "days since 2000-01-01", and any other unit as it is."""
    since = _TIME_SINCE.fullmatch(unit)
    return since["step"] if since else unit


def degrees_in(unit: str | None) -> float | None:
    """Return how many degrees a unit is, or ``None`` if it is no angle."""
    if unit is None:
        return None
    if _DEGREES.fullmatch(unit):
        return 1.0
    size = _size(re.sub(r"(?i)[ _](east|north)$", "", unit))
    if size is None or size.root != "radian":
        return None
    degrees = math.degrees(size.one)
    return float(round(degrees)) if math.isclose(abs(degrees), 1.0, rel_tol=_SAME_SIZE) else degrees


def metres_in(unit: str | None) -> float | None:
    """Return how many metres a unit is, or ``None`` if it is no length."""
    if unit is None or _DEGREES.fullmatch(unit):
        return None
    size = _size(unit)
    return size.one if size is not None and size.root == "meter" else None


def whole_in(unit: str) -> float | None:
    """Return the whole of a fraction in a unit, such as 100 for "%", or ``None`` if the unit is no pure number."""
    if unit in _USUAL_WHOLES:
        return _USUAL_WHOLES[unit]
    size = _size(unit)
    return float(f"{1 / size.one:.12g}") if size is not None and size.root == "dimensionless" and size.one else None


def is_unit(text: str) -> bool:
    """Return whether a label is a unit. A bare number is not, though CF allows "1".

    >>> [is_unit(text) for text in ("ppb", "ug/m3", "Parts per million", "Deg C", "NO2", "Ozone", "12")]
    [True, True, True, True, False, False, False]
    """
    text = text.strip()
    return bool(re.search(r"[^\d\s.,eE+-]", text)) and _size(text) is not None


def is_length(unit: str | None) -> bool:
    """Return whether a unit measures length."""
    return metres_in(unit) is not None


def calendar_of(variable: xr.Variable) -> str | None:
    """Return the calendar of dates, or of numbers in a unit such as "days since 2000-01-01". Others have none."""
    if variable.dtype.kind == "M":
        return "standard"
    if variable.dtype.kind == "O" and variable.size:
        calendar = getattr(variable[(0,) * variable.ndim].values.item(), "calendar", None)  # cftime's dates have one
        if not calendar:
            return None
        agrees_with_standard = True  # a date counts the same days from 1970 in both
    elif since := _TIME_SINCE.fullmatch(attribute_unit(variable) or ""):
        calendar = str(variable.attrs.get("calendar", "standard")).lower()
        agrees_with_standard = int(re.findall(r"-?\d+", since["origin"])[0]) > _GREGORIAN_REFORM
    else:
        return None
    if calendar == "proleptic_gregorian" and agrees_with_standard:
        return "standard"
    return _CALENDAR_ALIASES.get(calendar, calendar)


def _instant(origin: str) -> Any:
    """Return the origin of a time unit in a form that is equal for all its spellings."""
    padded = re.sub(r"^\d{1,3}(?=-)", lambda year: year[0].zfill(4), origin)  # or "1-1-1" would be in 2001
    try:
        instant = pd.Timestamp(padded)
    except ValueError:  # such as 30 February, in a calendar of 360 days
        numbers = [float(number) for number in re.findall(r"\d+\.?\d*", origin)]
        while numbers and numbers[-1] == 0:
            numbers.pop()
        return numbers
    return instant if instant.tz is None else instant.tz_convert(None)


@cache
def _size(unit: str) -> _Size | None:
    """Return what a unit measures and how large it is, or ``None`` if neither Pint nor PROJ knows it."""
    if _REVERSED_DEGREES.fullmatch(unit):
        return _Size("radian", 0.0, -math.radians(1))
    text = "degree" if _DEGREES.fullmatch(unit) else _proj_units().get(unit.casefold(), unit)
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    registry = _registry()
    for spelling in (text, text.lower()):
        try:
            quantity = registry.Quantity(registry.parse_expression(spelling))
            zero, one = (registry.Quantity(n * quantity.magnitude, quantity.units).to_root_units() for n in (0, 1))
            return _Size(str(one.units), float(zero.magnitude), float(one.magnitude))
        except Exception:  # Pint's parser raises errors of many unrelated types on free text
            continue
    return None


@cache
def _registry() -> Any:
    """Return a registry of our own, which leaves the user's as it is."""
    import pint

    return pint.UnitRegistry()


@cache
def _proj_units() -> dict[str, str]:
    """Return PROJ's lengths and angles by their names, such as "US survey foot", as Pint can read them."""
    from pyproj.database import get_units_map

    roots = {"linear": "meter", "angular": "radian"}
    units: dict[str, str] = {}
    for unit in get_units_map().values():
        if unit.category in roots and unit.conv_factor:  # sexagesimal notations have no factor
            names = [unit.name]
            if "-" in (unit.proj_short_name or ""):  # such as "us-ft". Pint knows the plain ones, and their case.
                names.append(str(unit.proj_short_name))
            units |= {name.casefold(): f"{unit.conv_factor!r} {roots[unit.category]}" for name in names}
    return units
