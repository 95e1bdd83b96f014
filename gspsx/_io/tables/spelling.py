"""What one cell says: a number in some spelling, a date, a gap, a non-detect, or a word."""

from __future__ import annotations

import re
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache

from gspsx._io.tables.options import MISSING
from gspsx._labels.names.dates import is_date
from gspsx._labels.names.vocabulary import LIMITS, as_written
from gspsx._labels.written_bounds import is_trace

# What stands among numbers for a reading that was not made. Elsewhere these are words like any other.
NO_READING = {
    *("MM", "M", "VRB", "***"),  # NOAA's missing values, and its wind with no one direction
    *("Ice", "Eqp", "Ssn", "Dis", "Bkw", "Rat", "Mnt", "Fld", "Pr", "Tst"),  # the USGS's reasons
    *("#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!"),  # a spreadsheet's errors
}
_FULL_WIDTH = 0xFEE0  # from an ASCII character to its form in Chinese and Japanese text
_TO_ASCII = str.maketrans(
    {
        **dict.fromkeys("\N{MINUS SIGN}\N{EN DASH}", "-"),
        **dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " "),
        "\N{RIGHT SINGLE QUOTATION MARK}": "'",
        "\N{LESS-THAN OR EQUAL TO}": "<",
        "\N{GREATER-THAN OR EQUAL TO}": ">",
        **{chr(ord(sign) + _FULL_WIDTH): sign for sign in "0123456789+-.,<>%"},
    }
)
_TO_PYTHON = {
    mark: str.maketrans({" ": "", "'": "", thousands: "", mark: ".", "d": "e", "D": "e"})
    for mark, thousands in (".,", ",.")
}


def _number_pattern(mark: str) -> str:
    """Return the pattern of a number with this decimal mark, and perhaps thousands marked otherwise."""
    point = re.escape(mark)
    thousands = "[, ']" if mark == "." else "[. ']"
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+)"
    mantissa = rf"(?:{whole}(?:{point}\d*)?|{point}\d+)"
    exponent = r"(?:[eEdD][-+]?\d+)?"  # Fortran writes D for E
    return rf"[-+]?(?:{mantissa}{exponent}|[iI]nf(?:inity)?)"


NUMBER = {mark: re.compile(_number_pattern(mark)) for mark in ".,"}

_ANY_LIMIT = rf"(?:{as_written(*LIMITS)})\.?"
_QUANTIFICATION = as_written("quantification limit")
_WORDS = (
    r"n\.? ?d\.?|n/d|b\.?d\.?(?:l\.?)?|bld|blod|blo?q|b[qr]l|no[nt][ _-]?detect(?:ed|s)?|undetected"
    rf"|(?:[<≤]=?|below) ?(?:{_ANY_LIMIT}|detection|limit)"
)
_LIMIT = r"[.,]?\d(?:[\d.,' ]*\d)?(?:e[-+]?\d+)?%?"  # loosely, since the column's decimal mark is checked later
_BARE = re.compile(rf"(?i)<? ?(?:{_WORDS})|<")
_WITH_LIMIT = [
    re.compile(rf"(?i)(?:{_WORDS}) ?(?:[(\[] ?(?:[<≤]=? ?)?|[<≤]=? ?|[@=:] ?| )(?P<limit>{_LIMIT}) ?[)\]]?"),
    re.compile(rf"(?i)(?:[<≤]=? ?)?(?P<limit>{_LIMIT}) ?\(?(?:UJ?|{_WORDS})\)?"),  # U is the EPA's flag for undetected
]
_UNQUANTIFIED = re.compile(rf"(?i)(?:[<≤]=?|below) ?(?:{_QUANTIFICATION})|blo?q|b[qr]l")


class Kind(Enum):
    """What a cell holds."""

    GAP = auto()
    NUMBER = auto()  # or a bound, such as <0.5
    DATE = auto()
    MARK = auto()  # a word that may stand among numbers, such as ND, T or Ice, but may as well head a column
    WORD = auto()


@lru_cache(maxsize=10_000)
def kind_of(cell: str) -> Kind:
    """Return what a cell holds, as far as it tells by itself."""
    if cell.casefold() in MISSING:
        return Kind.GAP
    if is_numeric(cell):
        return Kind.NUMBER
    if is_date(cell):
        return Kind.DATE
    return Kind.MARK if cell in NO_READING or is_trace(cell) or is_non_detect(cell) else Kind.WORD


def holds_values(cells: Iterable[str]) -> bool:
    """Return whether any cell is a number or a date."""
    return any(kind_of(cell) in (Kind.NUMBER, Kind.DATE) for cell in cells)


def split_number(cell: str) -> tuple[str, str]:
    """Return a cell's "<" or ">", if it has one, and the rest in ASCII without a percent sign."""
    cell = cell if cell.isascii() else cell.translate(_TO_ASCII)
    sign = cell[0] if cell.startswith(("<", ">")) else ""
    number = (cell[1:].removeprefix("=") if sign else cell).removesuffix("%").strip()
    if number.endswith("-") and ("." in number or "," in number):  # as accounting programs write a negative amount
        number = "-" + number[:-1]
    return sign, number


def is_numeric(cell: str) -> bool:
    """Return whether a cell is a number in some spelling, or a bound."""
    number = split_number(cell)[1]
    return bool(NUMBER["."].fullmatch(number) or NUMBER[","].fullmatch(number))


def for_python(number: str, mark: str) -> str:
    """Return a number with this decimal mark as ``float`` reads it."""
    return number.translate(_TO_PYTHON[mark])


def marks_proven_by(numbers: Iterable[str]) -> set[str]:
    """Return the decimal marks that some number proves, by being none with the other mark."""
    fitting = ({mark for mark, pattern in NUMBER.items() if pattern.fullmatch(number)} for number in numbers)
    return {marks.pop() for marks in fitting if len(marks) == 1}


def _plain(cell: str) -> str:
    """Return a cell with single ordinary spaces."""
    return " ".join(cell.split())


def is_bare(cell: str) -> bool:
    """Return whether a cell says "not detected" and gives no limit, as "ND" and "<LOD" do."""
    return bool(_BARE.fullmatch(_plain(cell)))


def is_unquantified(cell: str) -> bool:
    """Return whether a cell refers to the limit of quantification, as "<LOQ" does."""
    return bool(_UNQUANTIFIED.fullmatch(_plain(cell)))


def limit_in(cell: str) -> str | None:
    """Return the "0.5" of "ND (0.5)", "ND<0.5" or "0.5 U", and ``None`` for any other kind of cell."""
    for pattern in _WITH_LIMIT:
        if found := pattern.fullmatch(_plain(cell)):
            return found["limit"]
    return None


def is_non_detect(cell: str) -> bool:
    """Return whether a cell says "not detected", with or without its limit."""
    return is_bare(cell) or limit_in(cell) is not None
