"""What the user says of a file: how it is spelled, and what is wanted of it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gspsx._common.errors import DataError, listing

_MISSING_ABBREVIATIONS = {"na", "n/a", "n.a.", "#n/a", "#na", "#nv", "<na>", "nan", "nat", "\\n"}
_MISSING_WORDS = {"null", "none", "nil", "miss", "missing", "no data", "nodata"}
_MISSING_SIGNS = {"", "-", "--", "---", "\N{EN DASH}", "\N{EM DASH}", ".", "?", "*"}
MISSING = _MISSING_ABBREVIATIONS | _MISSING_WORDS | _MISSING_SIGNS  # in lower case
# What multiplies the detection limit, for each value of below_limit.
BELOW_LIMIT = {"censored": 1.0, "half": 0.5, "limit": 1.0, "zero": 0.0, "missing": np.nan}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of ``read_table``, and three more for the command line."""

    columns: Sequence[str] | None = None
    text: Sequence[str] | None = None
    missing: Any = None
    below_limit: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_row: int | None = None
    sheet: str | int | None = None

    identifiers_as_text: bool = False  # they are found by their names
    with_marks: bool = False  # adds any r_censored to the columns
    as_values: Callable[[list[str]], list[str]] | None = None  # picks the headings to convert; the others stay text

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ",") or self.below_limit not in (None, *BELOW_LIMIT):
            raise DataError(f"decimal must be '.' or ',', and below_limit one of {listing(BELOW_LIMIT)}.")

    def missing_in(self, name: str) -> list[Any]:
        """Return the user's codes for a column. They are given for all, or by column: in a dict, or as "NAME=CODE"."""
        if isinstance(self.missing, Mapping):
            return _as_list(self.missing.get(name))
        codes = _as_list(self.missing)
        return [code.removeprefix(f"{name}=") if isinstance(code, str) else code for code in codes]


def _as_list(codes: Any) -> list[Any]:
    if codes is None:
        return []
    return [codes] if np.ndim(codes) == 0 and not isinstance(codes, set) else list(codes)
