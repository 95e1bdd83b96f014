"""The units and formats that stand between a table's names and its data."""

from __future__ import annotations

import re

from gspsx._io.tables.spelling import Kind, kind_of

# A unit that is known by sight: anything in brackets, or the likes of km, ppm, %, degC and mg/kg.
UNIT = re.compile(
    r"(?i)[(\[].*[^\d.,].*[)\]]"
    r"|[kcm]?m|ft|in|pp[mbt]v?|%|percent|deg.*|°.*|celsius|[a-zµμ]{1,5}\^?\d? ?/ ?[a-z]{1,4}\^?[\d²³]?"
    r"|[a-zµμ ]+ [a-z]+-\d.*|[hk]?pa|mbar|(?-i:m?V)|volts?|sec|met(er|re)s?|psu|ntu|cfs|knots|mph|units?"
)
# What says how a column is stored or was made: RDB's 14n, a logger's Avg, the zone or the spelling of a time.
_FORMAT = re.compile(
    r"(?i)\d+[sdn]|-+|\[-?\]|ts|rn|utc|gmt|[ymdh]{2,4}([-/:. ][ymdhs]{2,4})+|y{2,4}m[mdh]*|hhmm|unitless"
)
PROCESSING = re.compile(r"Avg|Smp|Min|Max|Tot|Std|WVc|TM[nx]|SM[Mm]")
_SHORT_UNITS = {"K", "C", "F", "kg", "g", "s"}  # only below the headings, among which K and C are elements
PURE_NUMBERS = {"1", "1e-3", "0.001", "1e-6", "1e-9"}  # beside other units, these are CF's for fractions
_PARTS_OF_DATES = {"yr", "mo", "dy", "hr", "mn"}  # as the National Data Buoy Center puts them among its units
_IN_BRACKETS = re.compile(r"^\((.*)\)$|^\[(.*)\]$")


def describes(cell: str) -> bool:
    """Return whether a cell is known as a unit or a format."""
    return bool(UNIT.fullmatch(cell)) or _is_format(cell)


def _is_format(cell: str) -> bool:
    return bool(_FORMAT.fullmatch(cell) or PROCESSING.fullmatch(cell))


def units_in(rows: list[list[str]]) -> dict[int, str]:
    """Return the units by position, from the first of these rows in which some are known by sight."""
    for row in rows:
        parts_of_dates = _PARTS_OF_DATES if "mo" in row else set()
        units = {
            position: cell
            for position, cell in enumerate(row)
            if kind_of(cell) != Kind.GAP and not _is_format(cell) and cell not in parts_of_dates
        }
        if any(UNIT.fullmatch(cell) or cell in _SHORT_UNITS for cell in units.values()):
            return {position: _IN_BRACKETS.sub(r"\1\2", cell) for position, cell in units.items()}
    return {}
