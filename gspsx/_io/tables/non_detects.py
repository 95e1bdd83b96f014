"""The ways in which laboratories write that a value is below their limit, other than a plain "<0.5"."""

from __future__ import annotations

import re

from gspsx._labels.names.vocabulary import LIMITS, as_written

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
