"""A column that says what each row measures, in a table whose rows a field would take for samples of one thing."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, collected, listing, warn
from gspsx._labels.stations.columns import TableColumn, columns_of, coordinate_columns
from gspsx._labels.stations.declared import Declared
from gspsx._labels.stations.layout.keys import RECURRING, Coordinates, named_variable, possible_labels
from gspsx._labels.stations.layout.search import find_layout


class Parameters(NamedTuple):
    """A column that names several variables."""

    column: TableColumn
    can_be_joined: bool  # whether ``join_sites`` reads the table, which needs times and stations


def find_parameters(table: pd.DataFrame, coords: Sequence[str] | None, time: str | None) -> Parameters | None:
    """Return the column that ``join_sites`` takes for the variable, or else one that is named so."""
    columns = columns_of(table, "data")
    coordinates = coordinate_columns(columns, coords)
    labels = possible_labels(columns, coordinates)
    named = named_variable(labels)
    if named is None:  # most tables of samples are spared the search for a layout
        has_text = any(column.holds_labels for column in labels)
        if not (has_text and coordinates and len(table) >= RECURRING * len(Coordinates(coordinates).places.keys)):
            return None
    layout = None
    with collected(), suppress(DataError):
        layout = find_layout(table, None, Declared.of(time=time))
    joined = layout.variable if layout is not None and layout.kind == "long" and layout.doubt is None else None
    variable = joined or named
    if variable is None or len(variable.labels.keys) < 2:
        return None
    return Parameters(variable.columns[0], joined is not None)


def warn_of_pooled_parameters(
    dataset: xr.Dataset, coords: Sequence[str], responses: Sequence[str], realization: str | None, used: Sequence[str]
) -> None:
    """Warn if rows of several variables would be fitted as one. A column that the model has ``used`` is no surprise."""
    dims = dataset.variables[responses[0]].dims
    along = {str(name): each for name, each in dataset.variables.items() if each.dims == dims and each.chunks is None}
    if len(dims) != 1 or not all(name in along for name in (*coords, *responses)):
        return
    if dims[0] in dataset.indexes and dataset.indexes[dims[0]].is_unique and dims[0] not in used:  # it counts the rows
        along.pop(str(dims[0]), None)
    table = pd.DataFrame({name: variable.values for name, variable in along.items()})
    found = find_parameters(table, coords, realization)
    if found is None or (name := found.column.name) in (*used, *responses):
        return
    if found.can_be_joined:
        time = "" if realization is None else f" and time={realization!r}"
        advice = f"give variable={name!r}{time} (in Python to gx.join_sites, whose result a fit takes)"
    else:
        index = [*coords, realization] if realization else list(coords)
        advice = f"spread them with table.pivot_table(index={index}, columns={name!r}, values={responses[0]!r})"
    warn(
        f"{name!r} seems to say what each row measures, and {listing(found.column.labels.spellings, 4)} are pooled in "
        f"{listing(responses)}. To make each a response, {advice}. If they are one quantity, drop {name!r}.",
        DataWarning,
    )
