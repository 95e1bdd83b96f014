"""Turn the chosen columns into numbers, dates or text. A column that holds bounds is followed by its marks."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._io.tables.columns.choice import Chosen
from gspsx._io.tables.columns.dates import LAST_SERIAL, names_dates, serials_as_dates
from gspsx._io.tables.columns.gaps import check_gaps
from gspsx._io.tables.columns.limits import Limits
from gspsx._io.tables.columns.values import Column
from gspsx._io.tables.options import BELOW_LIMIT, Options
from gspsx._io.tables.rows.body import Body
from gspsx._io.tables.spelling import Kind
from gspsx._labels.names.lookup import CENSORED_SUFFIX
from gspsx._labels.sides import ABOVE, BELOW
from gspsx._labels.written_bounds import remarked_sides, sides_in_remarks

_FLAGGED = re.compile(r"(-?\d+(\.\d+)?|T)[sV]")  # as NOAA writes a suspect or a variable value


class Converted(NamedTuple):
    """A column of the result."""

    source: str  # the body's column that it comes from
    suffix: str  # to its heading. Only marks of bounds have one.
    values: Any

    @property
    def is_measured(self) -> bool:
        """Whether it holds numbers that a unit applies to."""
        return not self.suffix and self.values.dtype.kind in "fi"


def convert(body: Body, chosen: Chosen, limits: Limits, options: Options) -> tuple[list[Converted], str]:
    """Return the columns of the result, and the file's decimal mark."""
    text = chosen.text
    columns = {}
    for name in chosen.names:
        if name not in text:
            columns[name] = limits.respelled(_without_flags(_with_dates(body, name)))
    numeric = {name: column for name, column in columns.items() if column.kind == Kind.NUMBER}
    check_gaps(list(numeric.values()), options)
    file_marks = _decimal_marks(numeric.values(), body.cells.delimiter)
    remarked = _remarked(body, numeric)

    converted = []
    for name in chosen.names:
        if name in numeric:
            numeric[name].check_decimal_mark(file_marks)
            converted += _numbers(numeric[name], remarked.get(name, 0), chosen.names)
        elif name in columns and columns[name].kind == Kind.DATE:
            converted.append(Converted(name, "", columns[name].dates()))
        else:
            converted.append(Converted(name, "", body.columns[name].text()))
    return converted, options.decimal or ("," if file_marks == {","} else ".")


def station_facts(body: Body, decimal: str) -> dict[str, dict[str, float]]:
    """Return the numbers in the rows of facts under the header, by the row's label and the column's name."""
    facts = {}
    for row, cells in body.layout.fact_rows.items():
        own = {name: cells[place] for name, place in body.places.items() if 0 < place < len(cells)}
        column = Column(cells[0], np.full(len(own), row), partial(pd.Series, list(own.values())), Options())
        column.check_decimal_mark({decimal})
        facts[cells[0]] = dict(zip(own, column.numbers.tolist(), strict=True))
    return facts


def _with_dates(body: Body, name: str) -> Column:
    """Return a column, with a spreadsheet's day numbers spelled as dates if its heading says that they are."""
    column = body.columns[name]
    if not names_dates(name):
        return column
    if column.parsed and (column.kind == Kind.DATE or column.numbers[0] > LAST_SERIAL):
        return column  # dates or packed stamps, whose text need not be read again
    dates = serials_as_dates(name, column.spellings.tolist(), body.cells.epoch)
    return column.respelled(column.cells.map(lambda cell: dates.get(cell, cell))) if dates else column


def _without_flags(column: Column) -> Column:
    """Return a column of numbers without the letters that NOAA puts after a few of them, and warn of those."""
    if column.parsed or column.kind != Kind.NUMBER:
        return column
    bare = {cell: cell[:-1] for cell in column.spellings if _FLAGGED.fullmatch(cell)}
    if not bare:
        return column
    warn(
        f"Column {column.name!r} holds {listing(bare)}, which were read without their last letter: s for suspect, or V "
        "for variable. To leave them out, list them in missing=.",
        DataWarning,
    )
    return column.respelled(column.cells.replace(bare))


def _decimal_marks(columns: Iterable[Column], delimiter: str) -> set[str]:
    """Return the marks that some cell proves, or else the point. Semicolons often go with commas, so leave it open."""
    proven = {mark for column in columns for mark in column.proven_marks}
    return proven if proven or delimiter == ";" else {"."}


def _remarked(body: Body, numeric: dict[str, Column]) -> dict[Any, Array]:
    """Return the sides that columns of remarks give to the wanted numbers, even if the remarks are not wanted."""
    words = {name: column for name, column in body.columns.items() if column.kind == Kind.WORD}
    remarks = [name for name, column in words.items() if sides_in_remarks(column.spellings) is not None]
    if not remarks:
        return {}
    table = {}
    for name, column in (body.columns | numeric).items():
        if name in remarks:
            table[name] = body.columns[name].text()
        elif column.kind == Kind.NUMBER:
            table[name] = column.numbers
    unmarked = [name for name in numeric if name + CENSORED_SUFFIX not in body.columns]
    return remarked_sides(pd.DataFrame(table), unmarked)


def _numbers(column: Column, remarked: Array | int, taken: Collection[str]) -> list[Converted]:
    """Return a column's numbers, with substitutes for its bounds or else with their marks."""
    name, below_limit = column.name, column.options.below_limit
    values, own_sides = column.numbers_and_sides()
    sides = np.where(own_sides != 0, own_sides, remarked)
    if not sides.any():
        return [Converted(name, "", values)]
    values = np.asarray(values, dtype=float)
    if below_limit not in (None, "censored"):
        above = np.nan if below_limit == "missing" else 1.0  # otherwise ">100" is 100
        factors = np.select([sides == BELOW, sides == ABOVE], [BELOW_LIMIT[below_limit], above], 1.0)
        return [Converted(name, "", values * factors)]
    if (marks := name + CENSORED_SUFFIX) in taken:
        raise DataError(f"Column {name!r} holds bounds, and {marks!r} is there already. Rename or drop that one.")
    return [Converted(name, "", values), Converted(name, CENSORED_SUFFIX, sides)]
