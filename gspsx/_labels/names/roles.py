"""What each column or variable was taken for, and why."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from enum import StrEnum
from typing import NamedTuple

from gspsx._common.errors import DataWarning, warn

_MOST_NAMED = 8  # in a message


class Role(StrEnum):
    """What a column or a variable is for."""

    RESPONSE = "response"
    COORDINATE = "coordinate"
    COVARIATE = "covariate"
    TIME = "time"
    REALIZATION = "realization"
    STATION = "station"
    VARIABLE = "variable"  # says what each row measures
    UNIT = "unit"
    FACT = "fact"  # about a station, such as its elevation
    ERROR = "error"
    MARK = "mark"  # of bounds
    LIMIT = "limit"  # of detection
    FLAG = "flag"
    IDENTIFIER = "identifier"
    CLASS = "class"
    DESIGN = "design"  # says again where or when the samples were taken
    HELPER = "helper"  # describes other variables, as CF's bounds and cell areas do
    TEXT = "text"
    UNUSED = "unused"


class Evidence(StrEnum):
    """What settled a role, from the surest to the least sure."""

    GIVEN = "given"  # by the user, in an option
    ATTRIBUTES = "attributes"
    VALUES = "values"  # alone, or by bearing out a name
    NAME = "name"  # which the values were not asked to bear out
    DEFAULT = "default"  # nothing spoke for another role


class Finding(NamedTuple):
    """One variable's role."""

    role: Role
    evidence: Evidence
    reason: str  # in words that follow the variable's name

    @classmethod
    def given(cls, role: Role, option: str) -> Finding:
        """Return the finding for a variable that the user named in an option."""
        return cls(role, Evidence.GIVEN, f"is named in {option}=")


class Roles(Mapping[str, Finding]):
    """The findings by name. It cannot be changed, and it prints as a table.

    >>> roles = Roles.alike(["x", "y"], Finding.given(Role.COORDINATE, "coords"))
    >>> print(roles.then({"zinc": Finding(Role.RESPONSE, Evidence.DEFAULT, "holds numbers")}))
    x     coordinate  is named in coords=
    y     coordinate  is named in coords=
    zinc  response    holds numbers
    """

    def __init__(self, findings: Mapping[str, Finding] | None = None) -> None:
        self._findings = dict(findings or {})

    @classmethod
    def alike(cls, names: Iterable[str], finding: Finding) -> Roles:
        """Return the same finding for each name."""
        return cls(dict.fromkeys(names, finding))

    def __getitem__(self, name: str) -> Finding:
        return self._findings[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._findings)

    def __len__(self) -> int:
        return len(self._findings)

    def __repr__(self) -> str:
        name_width = max(map(len, self), default=0)
        role_width = max((len(finding.role) for finding in self.values()), default=0)
        lines = [f"{name:{name_width}}  {each.role:{role_width}}  {each.reason}" for name, each in self.items()]
        return "\n".join(lines)

    def names(self, *roles: Role) -> tuple[str, ...]:
        """Return the names that have any of these roles."""
        return tuple(name for name, finding in self.items() if finding.role in roles)

    def then(self, *others: Mapping[str, Finding]) -> Roles:
        """Return these findings and others. The first one for a name stands, so what is given goes first."""
        findings = dict(self)
        for other in others:
            findings |= {name: finding for name, finding in other.items() if name not in findings}
        return Roles(findings)

    def only(self, names: Iterable[str]) -> Roles:
        """Return the findings that there are for these names, in their order."""
        return Roles({name: self[name] for name in names if name in self})

    def in_words(self) -> str:
        """Join the reasons for a message."""
        parts = [f"{name!r} {finding.reason}" for name, finding in self.items()]
        if len(parts) > _MOST_NAMED:
            parts[_MOST_NAMED:] = [f"and {len(parts) - _MOST_NAMED} more"]
        return "; ".join(parts)


def warn_of_left_out(roles: Roles, advice: str = "Give responses= to choose.") -> None:
    """Say which variables are left out of the responses, and why."""
    if roles:
        warn(f"Left out of the responses: {roles.in_words()}. {advice}", DataWarning)
