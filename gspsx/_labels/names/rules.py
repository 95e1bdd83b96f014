"""How roles are settled, and the rules that hold for data of any layout.

A rule looks at one candidate, and returns a finding or ``None``. Each layout lists the rules that apply to it, with
its own among them, and :func:`settle` takes the first that speaks. The numbers that are left are the responses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol, TypeVar

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.containers import first_text, is_whole
from gspsx._labels.names.roles import Evidence, Finding, Role, Roles
from gspsx._labels.names.vocabulary import LIMITS, MEASURED, proposes, spell
from gspsx._labels.names.words import without_brackets, words

MEASUREMENT = Finding(Role.RESPONSE, Evidence.DEFAULT, "holds numbers, and has no other role")
MARKS = Finding(Role.MARK, Evidence.NAME, "marks the bounds of the variable that it is named after")
NAMED_AS_IDENTIFIER = Finding(Role.IDENTIFIER, Evidence.NAME, "is named as an identifier")
NO_NUMBERS = Finding(Role.TEXT, Evidence.VALUES, "holds no numbers")
NO_VALUE = Finding(Role.UNUSED, Evidence.VALUES, "has no value")
NOT_ASKED_FOR = Finding(Role.UNUSED, Evidence.GIVEN, "is not named in responses=")

_LEAST_COUNTED = 10  # rows. Fewer counts may be consecutive numbers by chance.
_QUALIFIERS = (
    (LIMITS, Role.LIMIT, "holds the detection limits of {!r} (mark bounds with censored=)"),
    (("error",), Role.ERROR, "holds the errors of {!r} (give standard deviations as errors=)"),
    (("flag",), Role.FLAG, "holds flags for {!r}"),
)


class Candidate(Protocol):
    """A column or a variable whose role is open."""

    @property
    def name(self) -> str:
        """What its words are read from."""

    @property
    def title(self) -> str:
        """What it is listed under. Unlike a name, no two share one."""


C = TypeVar("C", bound=Candidate)


def settle(candidates: Iterable[C], rules: Sequence[Callable[[C], Finding | None]]) -> Roles:
    """Return for each candidate what the first rule to speak finds. Those for which none speaks are not listed."""
    findings = {}
    for candidate in candidates:
        for rule in rules:
            if finding := rule(candidate):
                findings[candidate.title] = finding
                break
    return Roles(findings)


def unsettled(candidates: Iterable[C], roles: Roles) -> list[C]:
    """Return the candidates that have no role yet."""
    return [candidate for candidate in candidates if candidate.title not in roles]


class Subjects:
    """The names about which another, such as ``r_qc`` or ``err_r``, may say something."""

    def __init__(self, names: Iterable[str]) -> None:
        self._by_words: dict[str, list[str]] = {}
        for name in dict.fromkeys(names):
            own = words(without_brackets(name))
            for end in range(1, len(own) + 1):
                if end == len(own) or spell(own[end:], "concentration"):  # Pb_DL is about Pb_ppm
                    self._by_words.setdefault("".join(own[:end]), []).append(name)

    def of(self, name: str, *entries: str) -> list[str]:
        """Return the names that make this one when an entry of the vocabulary is put before or after them."""
        for own in (words(without_brackets(name)), words(name)):  # brackets may hold the entry, as in "Pb (LOD)"
            for cut in range(1, len(own)):
                for subject, rest in ((own[:cut], own[cut:]), (own[cut:], own[:cut])):
                    others = [other for other in self._by_words.get("".join(subject), ()) if other != name]
                    if others and spell(rest, *entries):
                        return [other for other in others if other in name] or others  # Co_DL is not about CO
        return []

    def qualifier(self, candidate: Candidate) -> Finding | None:
        """The rule for the flags, errors and limits of another variable."""
        if MEASURED.fullmatch(candidate.name):
            return None
        for entries, role, reason in _QUALIFIERS:
            if subjects := self.of(candidate.name, *entries):
                return Finding(role, Evidence.NAME, reason.format(subjects[0]))
        return None


def may_label(name: str) -> bool:
    """Return whether a name is one that :func:`as_label` knows, so that its values are worth reading."""
    return proposes(name, "identifier", "perhaps identifier", "lone flag", "zone")


def as_label(name: str, numbers: Array, site: Array | None = None) -> Finding | None:
    """Return the finding for numbers that are flags, identifiers or a counter. ``site`` is each row's."""
    known = np.isfinite(numbers)
    if not known.any() or not is_whole(numbers):
        return None
    if proposes(name, "lone flag"):
        return Finding(Role.FLAG, Evidence.VALUES, "holds flags")
    if proposes(name, "identifier"):
        return Finding(Role.IDENTIFIER, Evidence.VALUES, "is an identifier")
    if proposes(name, "zone"):
        return Finding(Role.DESIGN, Evidence.VALUES, "numbers a zone or a reference system")
    distinct = len(np.unique(numbers[known]))
    tells_apart = distinct == len(numbers)
    if site is not None and not tells_apart:
        tells_apart = distinct == len(np.unique(site)) == len(np.unique(np.column_stack([site, numbers]), axis=0))
    all_differ = distinct == known.sum() >= _LEAST_COUNTED  # though some rows have no label
    if (tells_apart or all_differ) and proposes(name, "perhaps identifier"):
        return Finding(Role.IDENTIFIER, Evidence.VALUES, "is an identifier")
    if tells_apart and distinct >= _LEAST_COUNTED and np.ptp(numbers[known]) == distinct - 1:
        return Finding(Role.IDENTIFIER, Evidence.VALUES, "numbers the rows or the sites")
    return None


def as_text(name: str, cells: Array, advice: str) -> Finding:
    """Return the finding for text. Raise if it is measurements with a few bad cells, which would be lost in silence."""
    text = None if may_label(name) else first_text(cells)
    if text and pd.to_numeric(pd.Series(cells.ravel(), dtype=object).dropna(), errors="coerce").notna().mean() >= 0.5:
        raise DataError(
            f"{name!r} is mostly numbers but holds text, such as {text.value!r} at position {text.position}. "
            f"Mend it, or {advice}."
        )
    return NO_NUMBERS
