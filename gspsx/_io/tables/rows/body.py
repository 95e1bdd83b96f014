"""A table's columns. pandas' parser types those that look plain in a sample, and the others stay text."""

from __future__ import annotations

from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._io.tables.columns.dates import in_one_format
from gspsx._io.tables.columns.values import Column, Parsed, are_labels, spread
from gspsx._io.tables.options import Options
from gspsx._io.tables.rows.cells import Cells
from gspsx._io.tables.rows.decoding import WHITESPACE
from gspsx._io.tables.rows.layout import Layout
from gspsx._io.tables.spelling import NO_READING, NUMBER, Kind, kind_of, marks_proven_by
from gspsx._labels.containers import EXACT_IN_FLOAT
from gspsx._labels.names.dates import DateForm, date_form


class Body:
    """The rows of data, as columns under their names."""

    def __init__(self, cells: Cells, layout: Layout, options: Options) -> None:
        self.cells = cells
        self.layout = layout
        self.sections = [section for section in layout.sections if len(section.rows)]
        self.rows = np.concatenate([section.rows for section in self.sections])
        self._short_rows: list[tuple[int, int]] = []  # each with the number of cells that it should have
        self._table, parsed = self._parse_plain_columns(options)

        self.columns: dict[str, Column] = {}
        self.places: dict[str, int] = {}  # among the layout's columns
        for place, heading in enumerate(layout.names):
            name = heading or f"column_{place + 1}"
            column = Column(name, self.rows, partial(self._text, place), options, parsed.get(place))
            if not heading and (self._is_empty(place) or (place == 0 and self._counts_rows(column))):
                continue
            if name in self.columns and self._is_other_remark(column):
                name = column.name = f"{layout.names[place - 1]} {heading}"
            if name not in self.columns:
                self.columns[name], self.places[name] = column, place
            elif not column.cells.equals(self.columns[name].cells):  # a mere copy raises no question
                row = layout.sections[0].header.row
                raise DataError(f"Its header, row {row}, has {listing([name])} twice. Rename one.")

    def _is_other_remark(self, column: Column) -> bool:
        """Return whether a column differs from its namesake and holds no value, as a "qc" after each variable."""
        kinds = set(map(kind_of, column.cells.unique()))
        return not kinds & {Kind.NUMBER, Kind.DATE} and not column.cells.equals(self.columns[column.name].cells)

    def cells_at(self, position: int) -> dict[Column, str]:
        """Return the cells of one row of data."""
        row = self.rows[position]
        section = next(section for section in self.sections if row <= section.rows[-1])
        cells = dict(zip(section.places, self.cells.row(row), strict=False))
        return {column: cells.get(self.places[name], "") for name, column in self.columns.items()}

    def _parse_plain_columns(self, options: Options) -> tuple[pd.DataFrame, dict[int, Parsed]]:
        """Return the columns that pandas leaves as text, and those in which its conversion can be trusted."""
        samples = self._samples()
        proven = set().union(*(sample.proven_marks for sample in samples))
        mark = options.decimal or ("," if proven == {","} else ".")
        empty = set() if self.cells.delimiter == WHITESPACE else {""}  # white space leaves one only in a short row
        gaps = {place: sample.gaps | empty for place, sample in enumerate(samples) if sample.is_plain(mark)}
        table = self._parse(gaps, decimal=mark)

        parsed, texts = {}, []
        for place, column in table.items():
            sample = samples[place]
            if place in gaps:
                if sample.trusts(column):
                    parsed[place] = Parsed(column.to_numpy(), mark, sample.proven_marks)
            elif pd.api.types.is_string_dtype(column):
                texts.append(place)
                if (dates := sample.as_dates(column)) is not None:
                    parsed[place] = Parsed(dates, mark, set())
        return table[texts], parsed

    def _samples(self) -> list[_Sample]:
        """Return a sample of each column, by place."""
        columns: list[list[str]] = [[] for _ in self.layout.names]
        for section in self.sections:
            for row in spread(section.rows):
                for place, cell in zip(section.places, self.cells.row(row), strict=False):
                    columns[place].append(cell)
        return list(map(_Sample, self.layout.names, columns))

    def _parse(self, gaps: dict[int, set[str]], **how: Any) -> pd.DataFrame:
        """Return the table by place, given the words for the gaps in each column of numbers."""
        tables = []
        for section in self.sections:
            count = len(section.places)
            width = max(count, *(len(self.cells.row(row)) for row in section.rows[:2]))
            own_gaps = {own: list(gaps[place]) for own, place in enumerate(section.places) if place in gaps}
            table = self.cells.parse(section.rows, width, na_values=own_gaps, **how)
            self._check_cells(table, count)
            tables.append(table.iloc[:, :count].set_axis(section.places, axis=1))
        if len(tables) == 1:
            return tables[0]
        table = pd.concat(tables)
        texts = [place for place in table if place not in gaps]
        return table.astype(dict.fromkeys(texts, object)).fillna(dict.fromkeys(texts, ""))

    def _check_cells(self, table: pd.DataFrame, count: int) -> None:
        """Raise for a row with cells beyond the last name, and note those that white space leaves short."""
        for _, extra in table.iloc[:, count:].items():
            for row in table.index[extra != ""]:
                if any(self.cells.row(row)[count:]):
                    raise self._wrong_count(row, count)
        if self.cells.delimiter == WHITESPACE and table[count - 1].dtype.kind not in "fi":
            short = (row for row in table.index[table[count - 1].isin([""])] if len(self.cells.row(row)) < count)
            self._short_rows += [(row, count) for row in short]

    def check_no_short_rows(self) -> None:
        """Raise for a row that white space leaves short. Only a row of totals may be."""
        if self._short_rows:
            raise self._wrong_count(*self._short_rows[0])

    def _wrong_count(self, row: int, count: int) -> DataError:
        if self.cells.delimiter != WHITESPACE:
            cause = f"Row {row} has more cells than the header has names{self.cells.likely_cause}"
            return DataError(f"{cause}. Mend it, or give delimiter=.")
        return DataError(
            f"Row {row} has {len(self.cells.row(row))} cells for {count} columns, and white space cannot show which is "
            "which. Write NA in a gap, quote names that have spaces, or give delimiter=."
        )

    def _text(self, place: int) -> pd.Series:
        """Return a column's cells. Those that the parser converted are read again."""
        table = self._table if place in self._table else self._all_text
        return table[place] if place in table else pd.Series("", self.rows)

    @cached_property
    def _all_text(self) -> pd.DataFrame:
        return self._parse({}, dtype=object)

    def _is_empty(self, place: int) -> bool:
        if any(self.cells.row(self.rows[0])[place : place + 1]):
            return False  # which spares reading the column's text
        return bool((self._text(place).str.strip() == "").all())

    def _counts_rows(self, column: Column) -> bool:
        """Return whether a column under a header is 0, 1, 2, ... or 1, 2, 3, ..."""
        if not self.sections[0].header.row or column.kind != Kind.NUMBER:
            return False
        numbers: Array = column.numbers
        return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


class _Sample:
    """Some of a column's cells, which show whether pandas' parser can convert it."""

    def __init__(self, name: str, cells: list[str]) -> None:
        self.name = name
        self.gaps = {cell for cell in cells if kind_of(cell) == Kind.GAP or cell in NO_READING}
        self.values = [cell for cell in cells if cell not in self.gaps]
        self.proven_marks = marks_proven_by(set(self.values))

    def is_plain(self, mark: str) -> bool:
        """Return whether the cells are numbers with this decimal mark, or gaps."""
        if not self.values:
            return not self.gaps & NO_READING  # nothing but M may be a class
        return all(map(NUMBER[mark].fullmatch, self.values)) and not are_labels(self.name, self.values)

    def trusts(self, parsed: pd.Series) -> bool:
        """Return whether the parser made numbers of the column, and lost no digit of an integer and no label."""
        if parsed.dtype != np.float64:
            return parsed.dtype == np.int64
        if not all(cell.lstrip("+-").isdecimal() for cell in self.values):
            return True
        # Integers became floats, by a gap or by a cell outside the sample.
        may_hide_label = are_labels(self.name, [*self.values, "1E5"])
        return not may_hide_label and not (parsed.abs() >= EXACT_IN_FLOAT).any()

    def as_dates(self, texts: pd.Series) -> Array | None:
        """Return the column as dates, if all are spelled alike with the year first."""
        if not self.values or date_form(self.values[0]) != DateForm.YEAR_FIRST:
            return None
        dates = in_one_format(texts, self.values[0]).to_numpy()
        return None if np.isnat(dates).any() else dates
