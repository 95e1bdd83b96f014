"""The role of each column of a table of stations, once its layout is known."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import partial

import numpy as np

from gspsx._common.errors import DataError, listing
from gspsx._labels.cf.units import is_unit
from gspsx._labels.names import rules
from gspsx._labels.names.lookup import match
from gspsx._labels.names.roles import Evidence, Finding, Role, Roles, warn_of_left_out
from gspsx._labels.names.rules import Subjects, settle, unsettled
from gspsx._labels.names.vocabulary import POSITIONS, name_quantities, proposes
from gspsx._labels.names.words import in_brackets, words
from gspsx._labels.stations.columns import Labels, TableColumn, changes_within, identifier_key, require
from gspsx._labels.stations.declared import Declared
from gspsx._labels.stations.facts import SiteTable
from gspsx._labels.stations.layout.parts import MOSTLY
from gspsx._labels.stations.layout.search import Layout
from gspsx._labels.stations.layout.times import Times, restates_time

_ROWS_TO_SHOW_A_FACT = 5  # for each station, on average; fewer readings may be equal by chance
_ROWS_TO_SHOW_A_CONSTANT = 20  # fewer may be a calm spell
_MOST_FLAGS = 10  # distinct ones
_INITIALS = re.compile(r"[A-Z]+|[a-z]")  # "Erie (PA)" and "Well (b)" are not in petaamperes and barns
_FACT = Finding(Role.FACT, Evidence.VALUES, "has one value for each station")
_HEADED_BY_A_TIME = Finding(Role.RESPONSE, Evidence.NAME, "is headed by a time, and holds the stations' values then")
_VALUES = Finding(Role.RESPONSE, Evidence.VALUES, "holds the value of each row's variable")
_BESIDE_VALUES = Finding(Role.UNUSED, Evidence.VALUES, "is not the column of values")
_NO_HEADING = Finding(Role.UNUSED, Evidence.NAME, "is in the index, or has no heading")


def roles_in_layout(layout: Layout, declared: Declared) -> Roles:
    """Return the roles that the layout has settled, and why."""
    findings = {column.title: finding for column, finding in layout.times.findings.items()}
    for column in layout.times.of_columns if layout.kind == "transposed" else ():
        findings[column.title] = _HEADED_BY_A_TIME
    for key in filter(None, (layout.station, layout.variable)):
        findings |= {column.title: key.finding for column in key.columns}
    for column in layout.coordinates:
        findings[column.title] = _why_coordinate(column, given=bool(declared.coords))
    for column in layout.qualifiers.extra:
        findings[column.title] = Finding.given(Role.MARK, "censored")
    for column in layout.covariates:
        findings[column.title] = Finding.given(Role.COVARIATE, "covariates")
    for column in layout.qualifiers.marks.values():
        findings[column.title] = rules.MARKS
    return Roles(findings)


def _why_coordinate(column: TableColumn, given: bool) -> Finding:
    if given:
        return Finding.given(Role.COORDINATE, "coords")
    if "axis" in column.attrs:
        return Finding(Role.COORDINATE, Evidence.ATTRIBUTES, "is an axis of the geometry")
    return Finding(Role.COORDINATE, Evidence.NAME, "is named as an axis")


def roles_in_long(layout: Layout, stations: Labels, responses: Sequence[str]) -> Roles:
    """Return the roles of a long table's other columns. The responses come first, in their order."""
    columns = [column for column in layout.others if not column.is_stray]
    repeated = [name for name, count in Counter(column.name for column in columns).items() if count > 1]
    if repeated:
        raise DataError(f"The table has more than one {listing(repeated)}. Rename them.")
    as_fact = partial(_as_fact, stations=stations, coordinates=layout.coordinates)
    facts = settle(columns, [partial(_as_units, layout), as_fact])
    unnamed = Roles.alike((column.title for column in layout.others if column.is_stray), _NO_HEADING)

    if responses:
        chosen = [require(columns, name, "response") for name in responses]
        if in_index := [column.name for column in chosen if column.position is None]:
            raise DataError(f"The response(s) {listing(in_index)} must be columns, and not in the index.")
        given = Roles.alike(_titles(chosen), Finding.given(Role.RESPONSE, "value" if layout.variable else "responses"))
        return given.then(facts, unnamed, Roles.alike(_titles(columns), rules.NOT_ASKED_FOR))

    subjects = Subjects(column.name for column in columns)
    roles = facts.then(
        unnamed,
        settle(unsettled(columns, facts), [_as_name, subjects.qualifier, partial(_as_no_measurement, layout.times)]),
    )
    measured = unsettled(columns, roles)
    if not measured:
        raise DataError(
            f"No numeric column is left to be a response among {listing(column.name for column in columns)}. "
            "Name one with responses=."
        )
    if layout.variable is not None and len(values := [c for c in measured if proposes(c.name, "value")]) == 1:
        return Roles.alike(_titles(values), _VALUES).then(roles, Roles.alike(_titles(measured), _BESIDE_VALUES))
    as_flags, as_constant = partial(_as_flags, columns), partial(_as_constant, Role.FACT)
    labels = settle(measured, [_as_classes_or_label, _as_row_numbers, as_flags, as_constant])
    if len(labels) < len(measured):  # or else they are what the user came with, whatever they look like
        warn_of_left_out(labels)
        roles = roles.then(labels)
    return Roles.alike(_titles(unsettled(measured, roles)), rules.MEASUREMENT).then(roles)


def roles_in_wide(layout: Layout, sites: SiteTable | None) -> Roles:
    """Return the roles of a wide table's other columns. Those that the sites list, or that have values, are series."""
    columns = [column for column in layout.others if column.position is not None]
    listed: set[str] = set()
    if sites is not None and (identifier := sites.identifier(identifier_key(column.heading) for column in columns)):
        listed = set(identifier.labels.keys)

    def by_sites(column: TableColumn) -> Finding | None:
        if column.position is not None and identifier_key(column.heading) in listed:
            return Finding(Role.RESPONSE, Evidence.VALUES, "is a station that the sites list")
        return rules.NO_VALUE if listed and column.values.isna().all() else None

    roles = settle(layout.others, [by_sites, partial(_as_units, layout), partial(_as_no_measurement, layout.times)])
    subjects = Subjects(column.name for column in columns)
    helpers = settle(unsettled(columns, roles), [_as_row_numbers, subjects.qualifier, partial(_as_flags, columns)])
    left = unsettled(columns, roles.then(helpers))
    codes = settle([column for column in left if column.array.dtype.kind in "iu"], [partial(_as_constant, Role.UNUSED)])
    if len(codes) < len(left):  # a gauge may be stuck too, but its readings have decimals
        helpers = helpers.then(codes)
    warn_of_left_out(helpers, "To use one, rename it, or list it in the sites if it is a station.")
    series = Finding(Role.RESPONSE, Evidence.DEFAULT, "holds a series of numbers")
    roles = roles.then(helpers, Roles.alike(_titles(columns), series)).only(_titles(layout.others))
    if not roles.names(Role.RESPONSE):
        raise DataError(f"No column of numbers is left to be a station among {listing(c.name for c in columns)}.")
    return roles


def are_variables(series: Sequence[TableColumn], heading_name: str | None, named: Iterable[str]) -> bool:
    """Return whether the columns of a wide table are variables at one place, and not stations.

    They are if the user has ``named`` one as a response, if their units differ, if the headings name quantities, or if
    one among several is headed as the value.
    """
    if any(column.variable is not None for column in series):
        return False
    headings = [column.name for column in series]
    if heading_name is not None and proposes(heading_name, "station") and len(series) > 1:
        return False
    units = {column.attrs["units"] for column in series if "units" in column.attrs}
    has_value = len(series) > 1 and any(proposes(heading, "value") for heading in headings)
    if any(match(name, headings) for name in named) or has_value or name_quantities(headings):
        return True
    return len(units) > 1 or len(set(filter(None, map(_unit_in_brackets, headings)))) > 1


def _unit_in_brackets(heading: str) -> str | None:
    return next((text for text in in_brackets(heading) if not _INITIALS.fullmatch(text) and is_unit(text)), None)


def roles_in_transposed(layout: Layout, stations: Labels) -> Roles:
    """Return the roles of a transposed table's other columns. What does not change within a station is a fact."""

    def as_fact(column: TableColumn) -> Finding:
        if column.is_stray:
            return _NO_HEADING
        if column in layout.coordinates or not len(changes_within(column.values, stations.codes)):
            return _FACT
        return Finding(Role.UNUSED, Evidence.VALUES, "is not headed by a time, and changes within a station")

    return settle(layout.others, [partial(_as_units, layout), as_fact])


def _as_units(layout: Layout, column: TableColumn) -> Finding | None:
    """The rule for a column that is named so, or that holds a unit for each variable."""
    if column.is_numeric or column.values.dtype.kind != "O":
        return None
    by_variable = layout.variable is not None and not len(changes_within(column.values, layout.variable.labels.codes))
    if by_variable or proposes(column.name, "unit"):
        known = [is_unit(label) for label in column.labels.keys]  # a geological unit is none
        if (any if proposes(column.name, "unit") else all)(known) or (by_variable and proposes(column.name, "unit")):
            return Finding(Role.UNIT, Evidence.VALUES, "holds the units of the values")
    return None


def _titles(columns: Sequence[TableColumn]) -> list[str]:
    return [column.title for column in columns]


def _as_fact(column: TableColumn, stations: Labels, coordinates: Sequence[TableColumn]) -> Finding | None:
    """The rule for a column that describes the stations. A response that happens to be constant does not."""
    if column in coordinates:
        return _FACT
    if column.values.isna().all() or len(changes_within(column.values, stations.codes)):
        return None
    if column.holds_labels or proposes(column.name, *POSITIONS, "name"):
        return _FACT
    if any(np.allclose(column.numbers(), other.numbers()) for other in coordinates if other.is_numeric):
        return _FACT
    if column.is_whole and proposes(column.name, "label", "lone flag"):  # such as the code of the stations' county
        return _FACT
    tells_stations_apart = column.values.nunique() > 1  # unlike the rain of a dry month
    enough_rows = len(column.values) >= _ROWS_TO_SHOW_A_FACT * len(stations.keys)
    return _FACT if tells_stations_apart and enough_rows and not column.values.hasnans else None


def _as_name(column: TableColumn) -> Finding | None:
    return rules.NAMED_AS_IDENTIFIER if proposes(column.name, "name") else None


def _as_no_measurement(times: Times, column: TableColumn) -> Finding | None:
    """The rule for the index, for text, and for numbers that restate the time."""
    if column.position is None or column.is_stray:
        return _NO_HEADING
    if column.is_dated:
        return Finding(Role.UNUSED, Evidence.VALUES, "holds dates that fit the rows no better than the times do")
    if not column.is_numeric:
        return rules.as_text(column.name, column.array, "drop the column")
    if restates_time(column, times):
        return Finding(Role.DESIGN, Evidence.VALUES, "restates the time")
    return None


def _as_classes_or_label(column: TableColumn) -> Finding | None:
    if column.holds_labels:
        return Finding(Role.CLASS, Evidence.VALUES, "holds classes")
    return rules.as_label(column.name, column.numbers())


def _as_row_numbers(column: TableColumn) -> Finding | None:
    """A station may well be headed "gauge" or "ID 7", so only a count of the rows gives such a name away."""
    if words(column.name) and not rules.may_label(column.name):  # "#" has no words
        return None
    numbers = column.numbers()
    starts_again = len(numbers) >= _ROWS_TO_SHOW_A_CONSTANT and (np.diff(numbers) == 1).mean() >= MOSTLY
    if starts_again or (np.diff(np.sort(numbers)) == 1).all():
        return Finding(Role.IDENTIFIER, Evidence.VALUES, "numbers the rows")
    return None


def _as_flags(columns: Sequence[TableColumn], column: TableColumn) -> Finding | None:
    """The rule for a few whole numbers under the name of another column with a Q before it, as QT beside T."""
    if column.name[:1] not in ("q", "Q") or not column.is_whole or column.values.nunique() > _MOST_FLAGS:
        return None
    subject = column.name[1:].lstrip("_")
    if subject[:1].isalpha() and any(other.name == subject for other in columns):
        return Finding(Role.FLAG, Evidence.VALUES, f"holds flags for {subject!r}")
    return None


def _as_constant(role: Role, column: TableColumn) -> Finding | None:
    """The rule for one number in every row, such as a logger's. Zeros may be the rain of a dry month."""
    numbers = column.numbers()
    if len(numbers) >= _ROWS_TO_SHOW_A_CONSTANT and numbers[0] != 0 and (numbers == numbers[0]).all():
        return Finding(role, Evidence.VALUES, f"is {numbers[0]:.10g} in every row")
    return None
