"""What is known of each station apart from its values: its coordinates, its elevation, its name."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.containers import as_array
from gspsx._labels.names.vocabulary import POSITIONS, proposes
from gspsx._labels.stations.columns import (
    Labels,
    TableColumn,
    changes_within,
    columns_of,
    coordinate_columns,
    grid_mapping_of,
    identifier_key,
    row_labels,
)

_COORDINATE_TOLERANCE = 1e-6  # relative; two tables may hold one coordinate in single and in double precision


class Fact(NamedTuple):
    """A value for each station."""

    values: Array
    attrs: dict[Any, Any]
    is_coordinate: bool


def facts_by_station(
    columns: Iterable[TableColumn], coordinates: Sequence[TableColumn], stations: Labels, where: str
) -> dict[str, Fact]:
    """Return each station's first known value in each column. A row whose code is -1 belongs to no station."""
    facts = {}
    for column in columns:
        if column in coordinates:
            moved = [stations.spellings[code] for code in changes_within(column.values, stations.codes) if code >= 0]
            if moved:
                raise DataError(
                    f"The coordinate {column.name!r} differs between the rows of the station(s) {listing(moved)} in "
                    f"the {where}. Give each station one place, or each place its own identifier. If several columns "
                    "identify a station together, list them in station=."
                )
        first = column.values.groupby(stations.codes).first().reindex(range(len(stations.keys)))
        facts[column.name] = Fact(as_array(first), column.attrs, column in coordinates)
    return facts


def facts_under_header(table: pd.DataFrame, spellings: Sequence[Any]) -> dict[str, Fact]:
    """Return the facts that ``read_table`` found in rows under the stations' names, if it found any of these."""
    rows = table.attrs.get("sites")
    if not isinstance(rows, dict):
        return {}
    facts = {}
    for name, by_station in rows.items():
        by_key = {identifier_key(station): number for station, number in by_station.items()}
        values = np.array([by_key.get(identifier_key(station), np.nan) for station in spellings])
        if not np.isnan(values).all():
            facts[name] = Fact(values, {}, is_coordinate=True)
    return facts


class SiteTable:
    """The user's table of stations, in which any column or the index may hold the identifiers."""

    def __init__(self, table: pd.DataFrame, coords: Sequence[str] | None) -> None:
        self.columns = columns_of(table, "sites")
        self.coordinates = coordinate_columns(self.columns, coords)
        self.grid_mapping = grid_mapping_of(table)
        self.row_labels = row_labels(table)
        self.candidates = [
            column
            for column in self.columns
            if column not in self.coordinates and not (column.is_numeric and proposes(column.name, *POSITIONS))
        ]

    def identifier(self, keys: Iterable[str | None], name: str | None = None) -> TableColumn | None:
        """Return the column that lists the most of these stations, if any does. Its name settles a tie."""
        wanted = set(keys)

        def merit(column: TableColumn) -> tuple[int, bool, bool, bool]:
            listed = len(wanted.intersection(column.labels.keys))
            return listed, column.name == name, proposes(column.name, "station"), proposes(column.name, "name")

        # Row numbers would match small identifiers by chance, so they serve only where no column claims to.
        claimed = any(proposes(column.name, "station") or column.name == name for column in self.candidates)
        candidates = self.candidates if claimed else [*self.candidates, self.row_labels]
        best = max(candidates, key=merit)
        return best if wanted.intersection(best.labels.keys) else None

    def describe(self, stations: Labels, name: str | None) -> Described:
        """Return what the table says of these stations, or raise if it lacks one."""
        identifier = self.identifier(stations.keys, name)
        if identifier is None:
            raise DataError(
                f"No column of the sites lists the stations {listing(stations.spellings)}. "
                f"Its columns are {listing(column.name for column in self.columns)}."
            )
        listed = identifier.labels
        spelling_of = dict(zip(listed.keys, listed.spellings, strict=True))
        absent = [label for key, label in zip(stations.keys, stations.spellings, strict=True) if key not in spelling_of]
        if absent:
            raise DataError(
                f"The station(s) {listing(absent)} are among the values but not in the sites. Add them there, or "
                "drop them from the values."
            )
        station_of_listed = np.append(pd.Index(stations.keys).get_indexer(listed.keys), -1)  # code -1 picks the last
        by_row = Labels(station_of_listed[listed.codes], stations.keys, [spelling_of[key] for key in stations.keys])
        others = [column for column in self.columns if column is not identifier and not column.is_unnamed]
        coordinates = self.coordinates or [column for column in others if column.is_numeric]
        facts = facts_by_station(others, coordinates, by_row, "sites")
        return Described(identifier.name_or("station"), by_row.spellings, facts)


class Described(NamedTuple):
    """Some stations as the table of sites has them."""

    name: str  # of its column of identifiers
    spellings: list[Any]
    facts: dict[str, Fact]


def merged_facts(own: dict[str, Fact], listed: dict[str, Fact], spellings: Sequence[Any]) -> dict[str, Fact]:
    """Return the facts from the values and from the sites. The sites have the last word, but coordinates must agree."""
    for name, fact in own.items():
        if fact.is_coordinate and name in listed and listed[name].values.dtype.kind in "fiu":
            differs = np.abs(fact.values - listed[name].values) > _COORDINATE_TOLERANCE * np.abs(fact.values)
            if differs.any():
                names = [spellings[station] for station in np.flatnonzero(differs).tolist()]
                raise DataError(
                    f"The values and the sites differ on the coordinate {name!r} of the station(s) {listing(names)}. "
                    "Mend one of them, or drop its column."
                )
    return own | listed


def with_facts(dataset: xr.Dataset, station: str, facts: dict[str, Fact]) -> xr.Dataset:
    """Return the dataset with the facts as coordinates. One whose name is taken gets the dimension's as a prefix."""
    coords = {}
    for name, fact in facts.items():
        taken = name in dataset.dims or name in dataset.data_vars
        coords[f"{station}_{name}" if taken else name] = xr.Variable(station, fact.values, fact.attrs)
    return dataset.assign_coords(coords)


def with_sites(dataset: xr.Dataset, sites: pd.DataFrame, coords: Sequence[str] | None = None) -> xr.Dataset:
    """Return a dataset with the facts of a table of sites, along the dimension whose labels that table lists."""
    table = SiteTable(sites, coords)
    labelled = [name for name, variable in dataset.variables.items() if variable.ndim == 1]
    labelled = [name for name in labelled if name in dataset.dims or proposes(str(name), "name")]
    for name in sorted(labelled, key=lambda name: not proposes(str(name), "station")):
        stations = Labels.of(pd.Series(dataset[name].values))
        if (stations.codes >= 0).all() and table.identifier(stations.keys, str(name)):
            facts = table.describe(stations, str(name)).facts
            in_order = {key: fact._replace(values=fact.values[stations.codes]) for key, fact in facts.items()}
            return with_facts(dataset, str(dataset[name].dims[0]), in_order).assign_coords(table.grid_mapping)
    raise DataError(f"The sites list none of the labels of the dimensions {listing(dataset.dims)}.")
