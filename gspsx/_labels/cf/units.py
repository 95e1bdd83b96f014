"""The units that variables declare, and whether two spellings mean the same unit."""

from __future__ import annotations

import math
import re
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from gspsx._labels.cf.unit_grammar import DEGREES, size_of

_SAME_SIZE = 1e-9  # relative: above rounding error, and far below the 2e-6 between a foot and a US survey foot
_GREGORIAN_REFORM = 1582  # after this year the standard calendar is the proleptic Gregorian one
_CALENDAR_ALIASES = {"gregorian": "standard", "365_day": "noleap", "366_day": "all_leap"}  # from CF 4.4.1
_USUAL_WHOLES = {"1": 1.0, "%": 100.0, "percent": 100.0}  # which need no Pint

_HEADING = re.compile(r"(?P<name>.+?)\s*(?:[(\[](?P<bracketed>.+)[)\]]|,(?P<after_comma>.+))\s*")
_AXIS_WITH_LENGTH = re.compile(r"(?P<name>x|y|easting|northing)[_ .]?(?P<unit>m|km|ft)", re.IGNORECASE)
_AXIS_IN_RADIANS = re.compile(r"(?P<name>long?|longitude|lat|latitude)[_ .]?(?P<unit>rad|radians?)", re.IGNORECASE)
_COMPASS = ("N", "S", "E", "W")  # "lat (N)" is not in newtons
_TIME_SINCE = re.compile(r"(?P<step>.+?)(?:\s*@\s*|\s+(?:since|after|from|ref)\s+)(?P<origin>-?\d.*)", re.IGNORECASE)
_DATE = re.compile(r"-?\d+-\d")
# Units of no fixed size. "ppt" is parts per thousand at sea, and per trillion in the air.
_OF_NO_SIZE = re.compile(r"[nfj]tu|fnu|psu|ppt|dbz|o[ck]tas?|(ph|standard) units?|(cfu|mpn) ?/.+", re.IGNORECASE)
_REMARK = re.compile(r"(?<=[\w%]) +\([^()]*\)$")  # as in "ug/m3 (25 C)"


class Heading(NamedTuple):
    """A name such as "elev (m)", in its two parts."""

    name: str
    unit: str | None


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
    if first == second or (DEGREES.fullmatch(first) and DEGREES.fullmatch(second)):
        return True
    first_time, second_time = _time_since(first), _time_since(second)
    if first_time and second_time:
        same_origin = _instant(first_time["origin"]) == _instant(second_time["origin"])
        return same_origin and same_unit(first_time["step"], second_time["step"])
    if first_time or second_time:  # a bare "days" may count from any origin
        return same_unit(first_time["step"] if first_time else first, second_time["step"] if second_time else second)
    a, b = size_of(first), size_of(second)
    if a is None or b is None:
        return True if first.casefold() == second.casefold() else None
    same_zero = math.isclose(a.zero, b.zero, rel_tol=_SAME_SIZE)
    return a.root == b.root and same_zero and math.isclose(a.one, b.one, rel_tol=_SAME_SIZE)


def differ_in_step(first: str, second: str) -> bool:
    """Return whether a difference of 1 is known to be another amount in two units. In K and in degC it is the same.

    >>> differ_in_step("m", "cm"), differ_in_step("mg/L", "%"), differ_in_step("K", "degC")
    (True, True, False)
    """
    a, b = (None, None) if first == second else (size_of(first), size_of(second))
    if a is None or b is None:
        return False
    if a.root != b.root:  # brackets in a heading may hold a remark, such as "2s", that only looks like a unit
        return size_of("%") in (a, b)
    return not math.isclose(a.one - a.zero, b.one - b.zero, rel_tol=_SAME_SIZE)


def differ_only_in_zero(first: str | None, second: str | None) -> bool:
    """Return whether two units have one step and count from different zeros, as K and degC do."""
    if first is None or second is None or first == second:
        return False
    a, b = size_of(first), size_of(second)
    return a is not None and b is not None and a.root == b.root and not differ_in_step(first, second)


def without_origin(unit: str) -> str:
    """Return "days" for "days since 2000-01-01", and any other unit as it is."""
    since = _time_since(unit)
    return since["step"] if since else unit


def degrees_in(unit: str | None) -> float | None:
    """Return how many degrees a unit is, or ``None`` if it is no angle."""
    if unit is None:
        return None
    if DEGREES.fullmatch(unit):
        return 1.0
    size = size_of(re.sub(r"(?i)[ _](east|north)$", "", unit))
    if size is None or size.root != "radian":
        return None
    degrees = math.degrees(size.one)
    return float(round(degrees)) if math.isclose(abs(degrees), 1.0, rel_tol=_SAME_SIZE) else degrees


def metres_in(unit: str | None) -> float | None:
    """Return how many metres a unit is, or ``None`` if it is no length."""
    if unit is None or DEGREES.fullmatch(unit):
        return None
    size = size_of(unit)
    return size.one if size is not None and size.root == "meter" else None


def whole_in(unit: str) -> float | None:
    """Return the whole of a fraction in a unit, such as 100 for "%", or ``None`` if the unit is no pure number."""
    if unit in _USUAL_WHOLES:
        return _USUAL_WHOLES[unit]
    size = size_of(unit)
    return float(f"{1 / size.one:.12g}") if size is not None and size.root == "dimensionless" and size.one else None


def is_unit(text: str) -> bool:
    """Return whether a label is a unit. A bare number is not, though CF allows "1".

    >>> [is_unit(text) for text in ("ppb", "ug/m3", "Parts per million", "Deg C", "NO2", "Ozone", "12")]
    [True, True, True, True, False, False, False]
    """
    text = _REMARK.sub("", text.strip())
    if _OF_NO_SIZE.fullmatch(text):
        return True
    return bool(re.search(r"[^\d\s.,/eE+-]", text)) and size_of(without_origin(text)) is not None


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
    elif since := _time_since(attribute_unit(variable) or ""):
        calendar = str(variable.attrs.get("calendar", "standard")).lower()
        agrees_with_standard = int(re.findall(r"-?\d{1,4}", since["origin"])[0]) > _GREGORIAN_REFORM
    else:
        return None
    if calendar == "proleptic_gregorian" and agrees_with_standard:
        return "standard"
    return _CALENDAR_ALIASES.get(calendar, calendar)


def _time_since(unit: str) -> re.Match[str] | None:
    """Return the step and the origin of a unit of time. "K from 273.15" is shifted too, and is none."""
    found = _TIME_SINCE.fullmatch(unit)
    if found is None or _DATE.match(found["origin"]):
        return found
    step = size_of(found["step"])
    return found if step is not None and step.root == "second" else None


def _instant(origin: str) -> Any:
    """Return the origin of a time unit in a form that is equal for all its spellings."""
    origin = re.sub(r"(:[\d.]+) (\d\d?:\d\d)$", r"\1 +\2", origin)  # a zone with no sign, as ARM's files have
    padded = re.sub(r"^\d{1,3}(?=-)", lambda year: year[0].zfill(4), origin)  # or "1-1-1" would be in 2001
    try:
        instant = pd.Timestamp(padded)
    except ValueError:  # such as 30 February, in a calendar of 360 days
        numbers = [float(number) for number in re.findall(r"\d+\.?\d*", origin)]
        while numbers and numbers[-1] == 0:
            numbers.pop()
        return numbers
    return instant if instant.tz is None else instant.tz_convert(None)
