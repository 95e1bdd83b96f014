"""Which of a table's remaining columns hold measurements, and which hold facts about the stations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._labels.convert import first_text
from gspsx._labels.names.lookup import as_names
from gspsx._labels.names.other_roles import label_role, may_label, qualifiers, warn_of_left_out
from gspsx._labels.stations.columns import (
    Labels,
    TableColumn,
    changes_within,
    identifier_key,
    names_identifiers,
    require,
)
from gspsx._labels.stations.facts import SiteTable, names_position
from gspsx._labels.stations.layout import Layout
from gspsx._labels.stations.times import is_calendar

_ROWS_TO_SHOW_A_FACT = 5  # for each station, on average; fewer readings may be equal by chance


class Roles(NamedTuple):
    """The columns of a long table that go into its dataset."""

    responses: list[TableColumn]
    facts: list[TableColumn]
    companions: list[TableColumn]  # such as r_qc and r_err, which a fit may be told to use


def roles_in_long(layout: Layout, stations: Labels, responses: Sequence[str] | None) -> Roles:
    """Return a long table's responses and facts. Flags, remarks and calendar columns are neither."""
    columns = [column for column in layout.others if not column.is_unnamed]
    repeated = [name for name, count in Counter(column.name for column in columns).items() if count > 1]
    if repeated:
        raise DataError(f"The table has more than one {listing(repeated)}. Rename them.")
    facts = [column for column in columns if column in layout.coordinates or _is_fact(column, stations, layout)]
    companions = []

    if responses is not None:
        chosen = [require(columns, name, "response") for name in as_names(responses, "responses")]
        if in_index := [column.name for column in chosen if column.position is None]:
            raise DataError(f"The response(s) {listing(in_index)} must be columns, and not in the index.")
    else:
        candidates = [column for column in columns if column not in facts and not names_identifiers(column.name)]
        described = qualifiers((column.name for column in candidates), (column.name for column in columns))
        companions = [column for column in candidates if column.name in described and column.is_numeric]
        chosen = _measurements([column for column in candidates if column.name not in described], layout)
        chosen = _without_labels(chosen)
    if not chosen:
        raise DataError(
            f"No numeric column is left to be a response among {listing(column.name for column in columns)}. "
            "Name one with responses=."
        )
    return Roles(chosen, [column for column in facts if column not in chosen], companions)


def _without_labels(columns: list[TableColumn]) -> list[TableColumn]:
    """Return the columns that are no classes, flags, identifiers or counters, and say which were."""
    reasons = {}
    for column in columns:
        if reason := "holds classes" if column.holds_labels else label_role(column.name, column.numbers()):
            reasons[column.name] = reason
    if len(reasons) == len(columns):
        return columns
    warn_of_left_out(reasons)
    return [column for column in columns if column.name not in reasons]


def _is_fact(column: TableColumn, stations: Labels, layout: Layout) -> bool:
    """Return whether a column describes the stations. A response that happens to be constant does not."""
    if column.values.isna().all() or len(changes_within(column.values, stations.codes)):
        return False
    if column.holds_labels or names_position(column.name) or names_identifiers(column.name):
        return True
    if any(np.allclose(column.numbers(), other.numbers()) for other in layout.coordinates if other.is_numeric):
        return True
    tells_stations_apart = column.values.nunique() > 1  # unlike the rain of a dry month
    enough_rows = len(column.values) >= _ROWS_TO_SHOW_A_FACT * len(stations.keys)
    return tells_stations_apart and enough_rows and not column.values.hasnans


def _measurements(columns: Sequence[TableColumn], layout: Layout) -> list[TableColumn]:
    """Return the numeric columns that do not restate the time."""
    measurements = []
    for column in columns:
        if column.position is None or column.is_unnamed:
            continue
        if not column.is_numeric:
            if not may_label(column.name):
                _check_not_mostly_numbers(column)
        elif not is_calendar(column, layout.times):
            measurements.append(column)
    return measurements


def _check_not_mostly_numbers(column: TableColumn) -> None:
    """Raise if a column of text looks like measurements with a few bad cells, which would be skipped in silence."""
    text = first_text(column.array)
    if text and pd.to_numeric(pd.Series(column.array).dropna(), errors="coerce").notna().mean() >= 0.5:
        raise DataError(
            f"{column.name!r} is mostly numbers but holds text, such as {text.value!r} at position {text.position}. "
            "Mend it, or drop the column."
        )


def _without_helpers(columns: list[TableColumn], beside: list[TableColumn]) -> list[TableColumn]:
    """Return the columns of a wide table that are no flags, errors or row numbers, and say which were."""
    reasons = qualifiers((column.name for column in columns), (column.name for column in beside))
    for column in columns:
        # A station may well be headed "gauge" or "ID 7", so only a count of the rows gives such a name away.
        if may_label(column.name) and (np.diff(np.sort(column.numbers())) == 1).all():
            reasons[column.name] = "numbers the rows"
    warn_of_left_out(reasons, "If one is a station, rename it, or list it in the sites.")
    return [column for column in columns if column.name not in reasons]


def series_in_wide(layout: Layout, sites: SiteTable | None) -> list[TableColumn]:
    """Return the columns of a wide table that are stations: those that the sites list, and any others with values."""
    columns = [column for column in layout.others if column.position is not None]
    listed: set[str] = set()
    if sites is not None and (identifier := sites.identifier(identifier_key(column.heading) for column in columns)):
        listed = set(identifier.labels.keys)
    unlisted = [column for column in columns if identifier_key(column.heading) not in listed]
    if listed:
        unlisted = [column for column in unlisted if column.values.notna().any()]
    measured = set(_without_helpers(_measurements(unlisted, layout), columns))
    series = [column for column in columns if column in measured or identifier_key(column.heading) in listed]
    if not series:
        raise DataError(f"No column of numbers is left to be a station among {listing(c.name for c in columns)}.")
    return series
