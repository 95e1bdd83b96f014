"""The columns of a table of stations, and identifiers that match however they are spelled."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.cf.crs import crs_attributes, mapping_for, point_coordinates
from gspsx._labels.cf.declared_gaps import decoded
from gspsx._labels.containers import as_array, is_categorical, is_whole, plain_column
from gspsx._labels.convert import as_numbers
from gspsx._labels.names.dates import is_plain_date, mostly
from gspsx._labels.names.lookup import as_names, match
from gspsx._labels.names.vocabulary import UNNAMED, proposes
from gspsx._labels.names.words import words

_FIRST_VALUES = 101
_WHOLE_NUMBER = re.compile(r"0*(?P<digits>[0-9]+)(\.0*)?")


@dataclass(eq=False)
class TableColumn:
    """A column, a level of the index, or a coordinate of a GeoDataFrame's points."""

    heading: Any
    values: pd.Series  # numbered from 0
    position: int | None = None  # among the table's columns, if it is one of them
    variable: str | None = None  # the other level of a heading of two levels
    attrs: dict[Any, Any] = field(default_factory=dict)
    is_categorical: bool = field(init=False)  # as it came
    is_stray: bool = False  # whether it lacks a heading where other columns have one, as row numbers do
    title: str = field(init=False)  # its whole heading, which ``columns_of`` numbers if another has the same

    def __post_init__(self) -> None:
        self.is_categorical = is_categorical(self.values.dtype)
        self.values = plain_column(self.values)
        self.title = self.name if self.variable is None else f"{self.variable} {self.name}"

    @property
    def name(self) -> str:
        """The heading as text."""
        return str(self.heading)

    @property
    def is_unnamed(self) -> bool:
        """Whether the name is a stand-in."""
        return bool(UNNAMED.fullmatch(self.name))

    def name_or(self, default: str) -> str:
        """Return the name that the user gave the column, or else the default."""
        return default if self.is_unnamed else self.name

    @cached_property
    def array(self) -> Array:
        """The values in a NumPy type."""
        return as_array(self.values)

    @cached_property
    def is_numeric(self) -> bool:
        """Whether it holds numbers, or nothing at all."""
        return self.array.dtype.kind in "fiu" or bool(self.values.isna().all())

    @cached_property
    def is_whole(self) -> bool:
        """Whether it holds numbers without fractions."""
        return self.is_numeric and (self.array.dtype.kind != "f" or is_whole(self.array))

    @cached_property
    def is_dated(self) -> bool:
        """Whether its values show by themselves that they are dates."""
        return not self.is_numeric and mostly(is_plain_date, self.values)

    @cached_property
    def middle(self) -> float:
        """A typical number among its first values, which shows at once what it cannot be. It is NaN for text."""
        known = self.array[pd.notna(self.array)][:_FIRST_VALUES] if self.is_numeric else ()
        return float(np.median(known)) if len(known) else np.nan

    @property
    def holds_labels(self) -> bool:
        """Whether it holds anything but numbers, or whole numbers as categories."""
        return not self.is_numeric or (self.is_categorical and self.is_whole)

    def numbers(self, role: str = "column") -> Array:
        """Return the values as floats, or raise if they are not numbers."""
        if self.values.isna().all():
            return np.full(len(self.values), np.nan)
        return as_numbers(self._without_fill_values, self.name, role)

    @cached_property
    def _without_fill_values(self) -> Array:
        """The values with NetCDF's defaults for a gap as NaN, as in a table that came from such a file."""
        if self.array.dtype.kind not in "fiu":
            return self.array
        return decoded(xr.Variable("row", self.array), self.name, {}, is_index=False).values

    @cached_property
    def labels(self) -> Labels:
        """The values as identifiers."""
        return Labels.of(self.values)


def columns_of(table: Any, what: str, heading_level: int = 0) -> list[TableColumn]:
    """Return a table's index levels, its columns and its points' x and y. Unnamed row numbers are left out.

    Where the headings have two levels, ``heading_level`` says which holds stations or dates.
    """
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"The {what} must be a pandas DataFrame, not {type(table).__name__}.")
    if table.columns.nlevels > 2:
        raise DataError(f"The headings of the {what} have more levels than a variable and a station. Drop the others.")
    points, units = _points(table), table.attrs.get("units")
    columns = []
    for position, (heading, values) in enumerate(table.items()):
        if values.dtype.name == "geometry" or heading in points:
            continue
        variable = None
        attrs = {"units": units[heading]} if isinstance(units, dict) and heading in units else {}
        if table.columns.nlevels == 2:
            heading, variable = heading[heading_level], str(heading[1 - heading_level])
            if heading == "" or variable == "":  # as reset_index leaves a column of times
                heading, variable = heading or variable, None
        columns.append(TableColumn(heading, values.reset_index(drop=True), position, variable, attrs))
    has_headings = not all(column.is_unnamed for column in columns)
    for column in columns:
        column.is_stray = has_headings and column.is_unnamed

    taken = {column.name for column in columns}
    levels = []
    for level, name in enumerate(table.index.names):
        only_numbers_rows = name is None and table.index.nlevels == 1 and table.index.dtype.kind in "iu"
        if not only_numbers_rows and str(name) not in taken:
            values = pd.Series(table.index.get_level_values(level))
            levels.append(TableColumn(f"level_{level}" if name is None else name, values, is_stray=name is None))
    axes = [TableColumn(name, pd.Series(points[name].values), attrs=points[name].attrs) for name in "xy" if points]
    return _with_own_titles([*levels, *columns, *axes])


def _with_own_titles(columns: list[TableColumn]) -> list[TableColumn]:
    seen: Counter[str] = Counter()
    for column in columns:
        seen[column.title] += 1
        if seen[column.title] > 1:
            column.title += f" #{seen[column.title]}"
    return columns


def row_labels(table: pd.DataFrame) -> TableColumn:
    """Return the index as a column, for a table in which nothing else names the stations."""
    return TableColumn("level_0", pd.Series(table.index.get_level_values(0)))


def _points(table: pd.DataFrame) -> dict[str, xr.Variable]:
    return point_coordinates(table) if hasattr(table, "geom_type") else {}


def grid_mapping_of(table: pd.DataFrame) -> dict[str, xr.Variable]:
    """Return the variable that holds a table's CRS, if its geometry or its ``attrs`` state one."""
    of_points = {name: variable for name, variable in _points(table).items() if variable.ndim == 0}
    return of_points or mapping_for(xr.Dataset(attrs=crs_attributes(table.attrs)), (), true_degrees=False)


def look_up(columns: Iterable[TableColumn], name: str) -> TableColumn | None:
    """Return the column that a user means by a name, if there is one."""
    columns = list(columns)
    spellings = match(str(name), [column.name for column in columns])
    if len(spellings) > 1:
        raise DataError(f"{name!r} could be any of the columns {listing(spellings)}. Rename them, or spell it exactly.")
    return next((column for column in columns if column.name in spellings), None)


def require(columns: Sequence[TableColumn], name: str, role: str) -> TableColumn:
    """Return the column that a user means by a name, or raise."""
    column = look_up(columns, name)
    if column is None:
        names = [column.name for column in columns]
        raise DataError(f"The values have no {role} {name!r}. Their columns are {listing(names, 30)}.")
    return column


def coordinate_columns(columns: Sequence[TableColumn], coords: Sequence[str] | None) -> list[TableColumn]:
    """Return those of the columns that ``coords`` names, or else a pair with the usual names of coordinates."""
    if coords is not None:
        found = [look_up(columns, name) for name in as_names(coords, "coords")]
        return [column for column in found if column is not None]
    if points := [column for column in columns if "axis" in column.attrs]:
        return points
    for axes in (("longitude", "latitude"), ("x", "y")):
        east, north = ([c for c in columns if proposes(c.name, axis) and c.is_numeric] for axis in axes)
        if east and north:
            return [min(east, key=_word_count), min(north, key=_word_count)]  # "lon" before "long_wave"
    return []


def _word_count(column: TableColumn) -> int:
    return len(words(column.name))


def identifier_key(label: Any) -> str | None:
    """Return one spelling for 1001, 1001.0, "01001" and " 1001 ", or ``None`` for a missing label."""
    text = "" if pd.isna(label) else str(_tidy(label))
    if number := _WHOLE_NUMBER.fullmatch(text):
        return number["digits"]
    return text or None


def _tidy(label: Any) -> Any:
    """Return a label without stray spaces, and a whole number as an integer."""
    if isinstance(label, bytes):
        label = label.decode(errors="replace")
    if isinstance(label, str):
        return label.strip()
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return int(label)
    return label


def _numbers_first(key: str) -> tuple[bool, int, str]:
    """Order the keys that are numbers by their size, and the others after them by the alphabet."""
    is_number = bool(_WHOLE_NUMBER.fullmatch(key))
    return not is_number, len(key) if is_number else 0, key


class Labels(NamedTuple):
    """Identifiers in sorted order, and which of them each entry has."""

    codes: Array  # -1 where the label is missing
    keys: list[str]
    spellings: list[Any]  # as the user wrote them

    @classmethod
    def of(cls, values: pd.Series) -> Labels:
        """Sort out the distinct identifiers among the values."""
        codes, distinct = pd.factorize(values)
        key_of_distinct = [identifier_key(label) for label in distinct]
        spellings: dict[str, list[Any]] = {}
        for key, label in zip(key_of_distinct, distinct, strict=True):
            if key is not None:
                spellings.setdefault(key, []).append(_tidy(label))
        keys = sorted(spellings, key=_numbers_first)
        number_of: dict[str | None, int] = {key: number for number, key in enumerate(keys)}
        new_codes = np.array([*(number_of.get(key, -1) for key in key_of_distinct), -1])  # code -1 picks the last
        return cls(new_codes[codes], keys, [min(spellings[key], key=repr) for key in keys])


def as_coordinate(spellings: Sequence[Any]) -> Array:
    """Return identifiers as an array of one type: numbers if all of them are, and otherwise text."""
    if all(isinstance(label, int | float | np.number) for label in spellings):
        return np.array(spellings)
    return np.array([str(label) for label in spellings], dtype=object)


def count_pairs(first: Array, second: Array) -> int:
    """Return the number of distinct pairs among two arrays of codes, leaving out those with a missing one."""
    both = (first >= 0) & (second >= 0)
    return len(pd.unique(first[both].astype(np.int64) * (second.max() + 1) + second[both]))


def changes_within(values: pd.Series, codes: Array) -> Array:
    """Return the codes of the groups in which the values differ. A missing value differs from none."""
    if values.dtype == object:
        values = values.map(str, na_action="ignore")  # a cell may hold a list, which cannot be counted
    counts = values.groupby(codes).nunique()
    return counts.index[counts > 1].to_numpy()
