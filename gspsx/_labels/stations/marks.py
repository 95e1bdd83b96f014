"""The columns of a station table that qualify its values: marks of bounds, and others that the caller names."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.names.lookup import CENSORED_SUFFIX
from gspsx._labels.sides import as_sides
from gspsx._labels.stations.columns import TableColumn, look_up


class Qualifiers(NamedTuple):
    """Columns that are neither responses, times, stations nor facts."""

    marks: dict[TableColumn, TableColumn]  # by the column whose bounds they mark
    extra: list[TableColumn]

    @classmethod
    def among(cls, columns: Sequence[TableColumn], extra: Sequence[str], responses: Sequence[str]) -> Qualifiers:
        """Find ``r_censored`` beside each ``r``, unless it is asked for as a response, and the ``extra`` columns."""
        by_heading = {(column.variable, column.name): column for column in columns}
        marks = {}
        for column in columns:
            found = by_heading.get((column.variable, column.name + CENSORED_SUFFIX))
            if column.variable is not None:
                found = found or by_heading.get((column.variable + CENSORED_SUFFIX, column.name))
            if found is not None and (found.variable or found.name) not in responses:
                marks[column] = found
        named = [look_up(columns, name) for name in extra]
        return cls(marks, [column for column in named if column is not None])

    @property
    def columns(self) -> set[TableColumn]:
        """All of them."""
        return {*self.marks.values(), *self.extra}


def holds_flags(column: TableColumn) -> bool:
    """Return whether a column holds True and False, perhaps with gaps."""
    return pd.api.types.infer_dtype(column.values.dropna()) == "boolean"


def sides_in(column: TableColumn, rows: pd.Index) -> Array:
    """Return a column of marks as -1, 0 and 1. ``rows`` are the table's labels, for the error."""
    cells = column.numbers() if column.is_numeric else column.values.to_numpy(dtype=object)
    sides = as_sides(cells, column.name)
    if np.isnan(sides).any():
        first = int(np.isnan(sides).argmax())
        raise DataError(
            f"{column.name!r} holds {cells.tolist()[first]!r} at the row {rows[first]}. It must hold True or -1 for "
            "below, 1 for above, and False or 0 for an exact value."
        )
    return sides
