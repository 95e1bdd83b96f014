"""What the data were taken for, as a plain value that prints in full or in short."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from html import escape
from types import MappingProxyType
from typing import Any, NamedTuple

import pandas as pd

from gspsx._common.errors import listing
from gspsx._labels.names.roles import Role

UNSETTLED = "?"  # the role of a column of data that were refused before it had one
_LEFT_OUT = (Role.FLAG, Role.IDENTIFIER, Role.CLASS, Role.DESIGN, Role.TEXT, Role.UNUSED)
_MOST_LISTED = 20  # like rows. More would push the other columns off the screen, and are summarised in one row.
_MOST_NAMED = 5  # in a line
_QUOTED = re.compile(r"'[^']*'")  # such as the name of the column that another one qualifies


class Column(NamedTuple):
    """What a column of a table, or a variable of a dataset, was taken for."""

    role: str
    unit: str | None
    reason: str  # in words that follow its name


class Variable(NamedTuple):
    """A response."""

    unit: str | None
    missing: float  # the share of its values, with those of absent steps


class Times(NamedTuple):
    """The times of a record."""

    columns: tuple[str, ...]  # none if they head the columns, or are an index with no name
    first: Any
    last: Any
    step: str | None  # None if they are irregular
    steps: int  # from the first to the last; or the number of irregular times
    absent: int  # steps for which the data have no time

    def __str__(self) -> str:
        source = f"{listing(self.columns)}, " if self.columns else ""
        first, last = _spelled(self.first, self.last)
        if self.steps == 1:
            return f"{source}only {first}"
        if self.step is None:
            return f"{source}{self.steps:,} irregular times from {first} to {last}"
        absent = f", of which {self.absent:,} absent" if self.absent else ""
        return f"{source}{self.steps:,} steps of {self.step} from {first} to {last}{absent}"


class Stations(NamedTuple):
    """The stations, the cells of a grid, or the samples."""

    number: int
    labels: tuple[Any, ...]  # none if they have no identifiers
    columns: tuple[str, ...]  # that hold the identifiers
    coords: tuple[str, ...]

    def __str__(self) -> str:
        text = f"{self.number:,}"
        if self.columns:
            text += f" in {listing(self.columns)}"
        if self.labels:
            text += f" ({listing(self.labels, _MOST_NAMED)})"
        return f"{text}, placed by {listing(self.coords)}" if self.coords else f"{text}, with no coordinates"


@dataclass(frozen=True, repr=False)
class Description:
    """What :func:`gspsx.describe` returns."""

    layout: str
    columns: Mapping[str, Column] = field(default_factory=dict)
    times: Times | None = None
    stations: Stations | None = None
    variables: Mapping[str, Variable] = field(default_factory=dict)
    is_sampled: bool = False  # whether the shares that are missing come from a part of the data
    notes: tuple[str, ...] = ()
    refusal: str | None = None

    def __post_init__(self) -> None:
        for name in ("columns", "variables"):
            object.__setattr__(self, name, MappingProxyType(dict(getattr(self, name))))

    @property
    def missing(self) -> float | None:
        """The share of all the responses' values that is missing, or ``None`` if there are no responses."""
        shares = [variable.missing for variable in self.variables.values()]
        return sum(shares) / len(shares) if shares else None

    def brief(self) -> str:
        """Return a line each for the times, the stations, the responses, and any columns that are left out."""
        return "\n".join(f"{key}: {value}" for key, value in self._facts().items())

    def reworded(self, reword: Callable[[str], str]) -> Description:
        """Return it with a change to the reasons and the advice, such as keywords spelled as flags."""
        columns = {name: each._replace(reason=reword(each.reason)) for name, each in self.columns.items()}
        refusal = None if self.refusal is None else reword(self.refusal)
        return replace(self, columns=columns, notes=tuple(map(reword, self.notes)), refusal=refusal)

    def __repr__(self) -> str:
        lines = ["<gspsx description>", f"Layout: {self.layout}", *self.brief().splitlines()]
        for rows in self._tables():
            lines += ["", *_aligned(rows)]
        if remarks := self._remarks():
            lines += ["", *(f"{kind}: {text}" for kind, text in remarks)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def line(key: str, text: str) -> str:
            return f"<div><b>{key}:</b> {escape(text)}</div>"

        parts = [line("Layout", self.layout), *(line(*fact) for fact in self._facts().items())]
        parts += [_as_html(rows) for rows in self._tables()]
        parts += [line(*remark) for remark in self._remarks()]
        # The classes keep MathJax from reading dollar signs in names.
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'

    def _facts(self) -> dict[str, str]:
        facts = {}
        if self.times is not None:
            facts["Time"] = str(self.times)
        if self.stations is not None:
            facts["Stations" if self.stations.labels else "Sites"] = str(self.stations)
        if self.missing is not None:
            facts["Responses"] = f"{listing(self.variables)}; {self._share(self.missing)} missing"
        left_out = [f"{name!r} ({each.role})" for name, each in self.columns.items() if each.role in _LEFT_OUT]
        if left_out:
            more = f" and {len(left_out) - _MOST_NAMED:,} more" if len(left_out) > _MOST_NAMED else ""
            facts["Left out"] = ", ".join(left_out[:_MOST_NAMED]) + more
        return facts

    def _share(self, share: float) -> str:
        """Return a percentage that is 0 or 100 only if it is exactly that."""
        text = f"{share:.1%}"
        if 0 < share < 1:
            text = {"0.0%": "under 0.1%", "100.0%": "over 99.9%"}.get(text, text)
        return f"about {text}" if self.is_sampled and text[0].isdigit() else text

    def _tables(self) -> list[list[Sequence[str]]]:
        """Return the tables of the columns and of the responses, each with its headings as its first row."""
        tables: list[list[Sequence[str]]] = []
        if self.columns:
            tables.append([("name", "role", "unit", "reason"), *_column_rows(self.columns)])
        if self.variables:
            rows = [(name, each.unit or "", self._share(each.missing)) for name, each in self.variables.items()]
            if len(rows) > _MOST_LISTED:
                rows[_MOST_LISTED:] = [(f"and {len(rows) - _MOST_LISTED:,} more", "", "")]
            tables.append([("response", "unit", "missing"), *rows])
        return [_without_empty_columns(rows) for rows in tables]

    def _remarks(self) -> list[tuple[str, str]]:
        notes = [("Note", note) for note in self.notes]
        return notes if self.refusal is None else [*notes, ("Refused", self.refusal)]


def _column_rows(columns: Mapping[str, Column]) -> list[Sequence[str]]:
    """Return a row for each column, but one for many that are alike, where the first of them stands."""
    kinds = {name: (column.role, _QUOTED.sub("", column.reason)) for name, column in columns.items()}
    alike: dict[tuple[str, str], list[str]] = {}
    for name, kind in kinds.items():
        alike.setdefault(kind, []).append(name)

    rows: list[Sequence[str]] = []
    for name, (role, unit, reason) in columns.items():
        names = alike[kinds[name]]
        if len(names) <= _MOST_LISTED:
            rows.append((name, role, unit or "", reason))
        elif name == names[0]:
            units = "various" if any(columns[each].unit != unit for each in names) else unit or ""
            likewise = ", and so on" if columns[names[-1]].reason != reason else ""
            rows.append((f"{name} ... {names[-1]} ({len(names):,} alike)", role, units, reason + likewise))
    return rows


def _without_empty_columns(rows: list[Sequence[str]]) -> list[Sequence[str]]:
    kept = [column for column in zip(*rows, strict=True) if any(column[1:])]
    return list(zip(*kept, strict=True))


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return a table's lines. A heading that has several lines is put on one."""
    cells = [[" ".join(cell.splitlines()) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["".join(f"  {cell:{width}}" for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]


def _as_html(rows: Sequence[Sequence[str]]) -> str:
    lines = []
    for number, row in enumerate(rows):
        tag = "td" if number else "th"
        lines.append("".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in row))
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def _spelled(*times: Any) -> list[str]:
    """Return times as text, without the clock if all are at midnight."""
    texts = [str(time) for time in times]
    if any(isinstance(time, pd.Timedelta) for time in times) or not all(text.endswith(" 00:00:00") for text in texts):
        return texts
    return [text.removesuffix(" 00:00:00") for text in texts]
