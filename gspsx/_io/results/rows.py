"""A result as a table, with a row for each target and realization and a column for each class or level."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import pandas as pd
import xarray as xr

from gspsx._io.results.plain import as_result, flat_table
from gspsx._labels.cf.crs import grid_mappings
from gspsx._labels.cf.ragged import ragged_as_long
from gspsx._labels.cf.references import referred_to
from gspsx._labels.data.observation.indicators import class_dim, class_responses

# Dimensions whose labels each get a column, and how a label is spelled. Thresholds may differ in a late digit.
_LEVEL_FORMATS = {"quantile": "g", "threshold": ".12g"}


def as_rows(result: Any) -> pd.DataFrame:
    """Return what varies over the targets and realizations, with the coordinates in the first columns."""
    if isinstance(result, pd.DataFrame):
        return flat_table(result)
    dataset = ragged_as_long(as_result(result), None).dataset
    counters = [dim for dim in result.coords if dim not in dataset.coords]  # their MultiIndex's levels label the rows
    dataset = _split_levels(_without_extras(dataset))
    if dataset.data_vars:
        dataset = dataset[list(dataset.data_vars)]  # drops the dimensions that no variable is left on
    if not dataset.dims:
        return pd.DataFrame({name: [dataset[name].values[()]] for name in [*dataset.coords, *dataset.data_vars]})
    scalars = [name for name, coordinate in dataset.coords.items() if coordinate.ndim == 0]
    table = dataset.compute().to_dataframe().reset_index()
    coordinates = [name for name in table.columns if name not in dataset.data_vars and name not in counters]
    coordinates.sort(key=lambda name: name in scalars)  # a date that all the rows share follows their own labels
    variables = [name for name in table.columns if name in dataset.data_vars]
    return table[coordinates + variables]


def _without_extras(dataset: xr.Dataset) -> xr.Dataset:
    """Drop cells' bounds and each response's summary scores, which would multiply the rows, and grid mappings."""
    extras: set[Hashable] = {*referred_to(dataset, ("bounds", "climatology")), *grid_mappings(dataset)}
    dataset = dataset.drop_vars(extras)
    scores = [name for name, variable in dataset.data_vars.items() if variable.dims == ("response",)]
    return dataset if len(scores) == len(dataset.data_vars) else dataset.drop_vars(scores)


def _split_levels(dataset: xr.Dataset) -> xr.Dataset:
    """Replace each variable that lies along classes, quantiles or thresholds by one for each level."""
    spellings = {class_dim(name): "" for name in class_responses(dataset)}
    spellings |= {
        dim: each for dim, each in _LEVEL_FORMATS.items() if dim in dataset.dims and dataset[dim].dtype.kind in "fiu"
    }
    for dim, spelling in spellings.items():
        levels = dataset[dim].values
        labels = [f"{level:{spelling}}" for level in levels]
        if len(set(labels)) < len(labels):
            labels = list(map(str, levels))
        columns = {}
        for name, variable in dataset.data_vars.items():
            if dim not in variable.dims:
                continue
            for number, label in enumerate(labels):
                heading = f"{name}_{label}"
                while heading in dataset.variables:
                    heading += "_"
                columns[heading] = variable.isel({dim: number}, drop=True)
        dataset = dataset.drop_dims(dim).assign(columns)
    return dataset
