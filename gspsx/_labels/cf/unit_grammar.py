"""The size of a unit, from its spelling in UDUNITS' grammar or in a table's heading.

Pint knows the single names. Its parser is of no use for the rest, since it reads arithmetic: to it "10-3" is 7. Pint
and pyproj are slow to load, so they are imported only when a size is asked for.
"""

from __future__ import annotations

import math
import re
import unicodedata
from functools import cache
from typing import Any, NamedTuple

DEGREES = re.compile(
    r"(decimal|arc|angular)?[ _]?(deg(ree)?s?\.?|°)[ _]?(e|east|n|north|t|true|compass)?", re.IGNORECASE
)
_REVERSED_DEGREES = re.compile(r"degrees?+_?(w|west|s|south)", re.IGNORECASE)  # UDUNITS counts them backwards

_NUMBER = r"(?:\d+\.\d*|\.?\d+)(?:[eE][-+]?\d+)?"
_SHIFTED = re.compile(rf"(?P<unit>.+?)(?:\s*@\s*|\s+(?i:after|from|ref|since)\s+)(?P<origin>[-+]?{_NUMBER})")
_FACTOR = re.compile(
    rf"""
    \s*(?: (?P<divide>/|(?i:per)\s) | (?<=.)[*·.-] )?\s*
    (?: (?<!\w)(?P<number>{_NUMBER})
      | (?P<name>[^\W\d](?:\w*[^\W\d])?|[%‰°])
      | \((?P<group>(?:[^()]|\([^()]*\))+)\) )
    (?: \s*(?:\^|\*\*)\s*(?P<raised>[-+]?\d+(?:\.5)?)
      | (?P<attached>[-+]\d+|\d(?!\.?\d)) )?  # "pm25" and "PM2.5" are no powers
    """,
    re.VERBOSE,
)

# What headings and loggers write outside the grammar, as (pattern, replacement).
_RESPELLINGS = (
    (r"(?i)\s*(a\.?m?\.?s\.?l\.?|\bmsl|a\.?g\.?l\.?|above .*)$", ""),  # a height's datum is no part of its unit
    (r"(?i)\s+(nh?n|aod|ahd|(navd|ngvd) ?\d*)$", ""),
    (r"(?i)^(%|percent)\s*(rh|relative humidity)$", "%"),
    (r"^\(?0 ?- ?1\)?$", "1"),
    (r"(?i)(?:deg(?:ree)?s?\.?|°)[ _]?([CFK])(?:elsius|ahrenheit|elvin)?\b", lambda found: f"deg{found[1].upper()}"),
    (r"(?i)\b(mm|in)[ _]Hg\b", r"\1Hg"),
    (r"(?i)\bparts per (million|billion|trillion)\b", r"parts_per_\1"),
    (r"(?i)\bUS_survey_(foot|feet)\b", "survey_foot"),
    (r"(?i)\binternational_(foot|feet)\b", "foot"),
    (r"(?i)\b(?:square|sq\.?) (\w+)|(\w+) squared\b", r"\1\2^2"),
    (r"(?i)\b(?:cubic|cu\.?) (\w+)|(\w+) cubed\b", r"\1\2^3"),
    (r"(\^|\*\*)[({]([-+]?\d+)[)}]", r"^\2"),  # "m^{-2}"
    (r"(?<=[^\W\d]) (-\d)\b", r"\1"),  # "m s -1"
)
# Names, in lower case, that Pint lacks or takes for something that nobody maps, such as millibarns and coulombs.
_ALIASES = {
    name: meaning
    for meaning, names in {
        "1": "fraction unitless count counts",
        "percent": "% pct",
        "1e-3": "‰ permil",
        "1e-6": "ppmv parts_per_million",
        "1e-9": "ppb ppbv parts_per_billion",
        "1e-12": "pptv parts_per_trillion",
        "degree": "°",
        "degC": "c oc",
        "degF": "f",
        "kelvin": "k",
        "meter": "m",
        "survey_foot": "ftus",
        "nautical_mile": "nmile",
        "meter/second": "mps",
        "kilometer/hour": "kmh",
        "knot": "kts",
        "foot3/second": "cfs",
        "pascal": "pa",
        "hectopascal": "hpa mb",
        "kilopascal": "kpa",
        "133.322387415 pascal": "mmhg",
        "inch_Hg": "inhg",
        "watt": "w",
        "446.2 micromole/meter2": "du dobson",
    }.items()
    for name in names.split()
}
# Pint puts any prefix before any name, and so finds ronnahenries in "RH" and petabarns in "Pb".
_USUAL_PREFIX = re.compile("femto|pico|nano|micro|milli|centi|deci|deca|hecto|kilo|mega|giga|tera")
_TAKES_A_PREFIX = re.compile(
    "meter|gram|metric_ton|second|year|liter|mole|molar|kelvin|radian|pascal|bar|newton|watt|watt_hour|joule|calorie"
    "|siemens|ohm|volt|ampere|tesla|hertz|becquerel|curie|sievert|gray|galileo|darcy|lux"
)


class Size(NamedTuple):
    """A unit, by what its 0 and its 1 are in root units."""

    root: str
    zero: float
    one: float


class _Scale(NamedTuple):
    """A unit, by its step and its 0 in root units."""

    step: Any  # a quantity of Pint's
    zero: float = 0.0


@cache
def size_of(unit: str) -> Size | None:
    """Return what a unit measures and how large it is, or ``None`` if it cannot be read.

    >>> size_of("10-3 km"), size_of("K @ 273.15") == size_of("Deg C")
    (Size(root='meter', zero=0.0, one=1.0), True)
    """
    if _REVERSED_DEGREES.fullmatch(unit):
        return Size("radian", 0.0, -math.radians(1))
    text = _in_plain_characters(unit)
    text = "degree" if DEGREES.fullmatch(text) else _proj_units().get(text.casefold(), text)
    for pattern, replacement in _RESPELLINGS:
        text = re.sub(pattern, replacement, text)
    is_in_capitals = text.isupper() and len(text) > 1  # "M/S" is a speed, and has no siemens in it
    for spelling in (text.lower(), text) if is_in_capitals else (text, text.lower()):
        try:
            step, zero = _scale(spelling)
        except (ValueError, ArithmeticError):
            continue
        return Size(str(step.units), zero, zero + float(step.magnitude))
    return None


def _in_plain_characters(text: str) -> str:
    """Return text with a caret before raised digits, and one form of the degree sign, the minus and the like."""
    text = re.sub("[⁺⁻⁰¹²³⁴-⁹]+", r"^\g<0>", re.sub("[º˚]", "°", text))
    return unicodedata.normalize("NFKC", text).replace("\N{MINUS SIGN}", "-").strip()


def _scale(text: str) -> _Scale:
    """Read a product of powers, which may be shifted. Raise ``ValueError`` if the text is none."""
    if shifted := _SHIFTED.fullmatch(text):
        step, zero = _scale(shifted["unit"])
        return _Scale(step, zero + float(shifted["origin"]) * step.magnitude)
    factors: list[tuple[_Scale, float]] = []
    position = 0
    while position < len(text) or not factors:
        found = _FACTOR.match(text, position)
        if found is None:
            raise ValueError(f"{text!r} is no product of units.")
        power = float(found["raised"] or found["attached"] or 1)
        factors.append((_base(found), -power if found["divide"] else power))
        position = found.end()
    step = math.prod(base.step**power for base, power in factors)
    # A multiple such as "0.1 degC" keeps its zero. In "degC/km" only the step counts.
    zeros = [base.zero if power == 1 else 0.0 for base, power in factors if not base.step.unitless]
    return _Scale(step, zeros[0] if len(zeros) == 1 else 0.0)


def _base(factor: re.Match[str]) -> _Scale:
    if factor["number"]:
        return _Scale(_registry().Quantity(float(factor["number"])))
    if factor["group"]:
        return _scale(factor["group"].strip())
    name = factor["name"]
    meaning = _ALIASES.get(name.lower(), name)
    return _named(name) if meaning == name else _scale(meaning)


def _named(name: str) -> _Scale:
    """Return the scale of one name or symbol, which may have a prefix or be a plural."""
    registry = _registry()
    for prefix, unit, _ in registry.parse_unit_name(name):
        has_usual_prefix = _USUAL_PREFIX.fullmatch(prefix) and _TAKES_A_PREFIX.fullmatch(unit)
        if has_usual_prefix or not (prefix or unit.endswith("_constant")):
            zero, one = (registry.Quantity(number, prefix + unit).to_root_units() for number in (0.0, 1.0))
            return _Scale(one - zero, float(zero.magnitude))
    raise ValueError(f"{name!r} is no unit.")


@cache
def _registry() -> Any:
    """Return a registry of our own, which leaves the user's as it is."""
    import pint

    return pint.UnitRegistry()


@cache
def _proj_units() -> dict[str, str]:
    """Return PROJ's lengths and angles by their names, such as "US survey foot", as multiples of root units."""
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
