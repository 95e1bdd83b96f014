"""Which of the data's realizations the targets ask for, by their dates or other labels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.agreement import check_units
from gspsx._labels.data.survey import Survey
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.lookup import match
from gspsx._labels.targets.places import Places

ROW_PREFIX = "target_"  # before the name of the rows' own dates, since the realizations take that name


class Selection(NamedTuple):
    """Positions among the data's realizations, by dimension. One that is wanted whole and in order is left out."""

    positions: dict[Hashable, Array]
    scalars: list[Hashable]  # the dimensions that were asked for by one scalar label, and so leave the result


def select(places: Places, survey: Survey) -> Selection:
    """Return those of a survey's realizations that the targets ask for, as :func:`select_among` does."""
    return select_among(places, survey.realization_coords().to_dataset(), survey.realizations)


def select_among(places: Places, labels: xr.Dataset, sizes: Mapping[Hashable, int]) -> Selection:
    """Return the realizations that the targets ask for, and take those labels out of ``places``.

    A dimension of the targets that selects then has the data's name. A column of rows selects nothing, and is
    kept under another name.
    """
    selection = Selection({}, [])
    for dim, size in sizes.items():
        names = None if dim in places.sizes else _label_names(labels, dim, places)
        if names is None:
            continue
        own, given = names
        dataset, variable = places.dataset, places.dataset.variables[given]
        along_rows = bool(set(variable.dims) & set(places.sizes))
        positions = _positions(labels, own, dataset, given, gaps_allowed=along_rows)
        if along_rows:
            places.dataset = dataset.set_coords(given)
            if given in labels.variables and ROW_PREFIX + given not in dataset.variables:
                places.dataset = places.dataset.assign_coords({ROW_PREFIX + given: variable.to_base_variable()})
            continue
        if variable.ndim > 1 or not variable.size:
            raise DataError(f"The targets' {given!r} must be one label or a list of them, to select realizations.")
        on_it = [name for name, each in dataset.coords.items() if variable.ndim and each.dims == variable.dims]
        dataset = dataset.drop_vars({given, *on_it} - set(places.covariates.values()))
        if not variable.ndim:
            selection.scalars.append(dim)
        elif variable.dims[0] != dim and variable.dims[0] in dataset.dims:
            dataset = dataset.rename_dims({variable.dims[0]: dim})
        places.dataset = dataset
        if not np.array_equal(positions, np.arange(size)):
            selection.positions[dim] = positions
    return selection


def spread_over_all(places: Places, selection: Selection, survey: Survey) -> None:
    """Give the targets' covariates a value in every realization, so that all can be predicted before some are kept."""
    for dim, positions in selection.positions.items():
        if dim in places.dataset.dims:
            source = np.zeros(survey.realizations[dim], dtype=int)  # those that will not be kept copy the first
            source[positions] = np.arange(len(positions))
            places.dataset = places.dataset.isel({dim: source}).drop_vars([dim], errors="ignore")


def labels_only(survey: Survey, positions: Mapping[Hashable, Array | slice]) -> Survey:
    """Return a survey of some realizations that has their labels and the responses' attributes, but no sites."""
    sizes = survey.realizations
    nothing = np.broadcast_to(np.nan, tuple(sizes.values()))
    variables = {name: xr.Variable(tuple(sizes), nothing, survey.dataset[name].attrs) for name in survey.responses}
    variables |= {name: xr.Variable((), np.nan) for name in survey.coords}
    dataset = xr.Dataset(variables, survey.realization_coords()).isel(positions)
    return replace(survey, dataset=dataset, realization=None)


def _label_names(labels: xr.Dataset, dim: Hashable, places: Places) -> tuple[str, str] | None:
    """Return the data's and the targets' names for the labels of a dimension, if both have such labels."""
    targets = places.dataset
    along = [str(name) for name, variable in labels.variables.items() if variable.dims == (dim,)]
    dates = [name for name in along if holds_dates(labels.variables[name])]
    free = [name for name in targets.variables if name not in places.coords]
    for own in [name for name in along if name == dim] + dates:
        if len(alike := match(own, free)) == 1:
            return own, alike[0]
    # Dates are dates under any name, such as "time" for "date", if there is no doubt which are meant.
    dated = [name for name in labels.dims if name in labels.variables and holds_dates(labels.variables[name])]
    others = [name for name in targets.dims if name in free and name not in places.sizes and name not in labels.dims]
    others = [name for name in others if holds_dates(targets.variables[name])]
    if dated != [dim]:
        return None
    if others:
        return (str(dim), str(others[0])) if len(others) == 1 else None
    scalar = _scalar_date(labels, str(dim), targets)
    return None if scalar is None else (str(dim), scalar)


def _scalar_date(labels: xr.Dataset, own: str, targets: xr.Dataset) -> str | None:
    """Return the targets' one scalar date, if the data have it. Another may only say when a covariate was mapped."""
    names = [str(name) for name, each in targets.coords.variables.items() if not each.ndim and holds_dates(each)]
    if len(names) != 1:
        return None
    try:
        _positions(labels, own, targets, names[0], gaps_allowed=False)
    except DataError:
        warn(
            f"The targets' {names[0]} = {targets[names[0]].values} is not among the data's {own!r}, so every "
            f"realization is predicted. Drop {names[0]!r} from the targets if they only give the places.",
            DataWarning,
        )
        return None
    return names[0]


def _positions(labels: xr.Dataset, own: str, targets: xr.Dataset, given: str, gaps_allowed: bool) -> Array:
    """Return where each of the targets' labels is among the data's, or raise if the data lack one."""
    have, asked = _as_index(labels.variables[own]), _as_index(targets.variables[given])
    if not (_is_text(have) or _is_text(asked) or asked.hasnans):
        check_units(labels, own, targets, given, "realization")
    if gaps_allowed:
        asked = asked.dropna().unique()
    if isinstance(have, pd.DatetimeIndex) or isinstance(asked, pd.DatetimeIndex):
        have, asked = _as_dates(have), _as_dates(asked)
    if have.equals(asked):
        return np.arange(len(have))
    lacking = asked[~asked.isin(have)]
    if len(lacking):
        raise DataError(
            f"The targets ask for {given} = {listing(map(str, lacking))}, which the data lack. The data's {own} runs "
            f"from {have[0]} to {have[-1]}. Drop {given!r} from the targets to predict every realization."
        )
    if gaps_allowed:
        return np.flatnonzero(have.isin(asked))
    if not have.is_unique:
        raise DataError(f"The data's {own!r} repeats a label, so the targets cannot select by it. Drop it from them.")
    return have.get_indexer(asked)


def comparable_labels(first: xr.Variable, second: xr.Variable) -> tuple[pd.Index, pd.Index]:
    """Return two lists of labels. If either holds pandas' dates, the other is read as dates too, where it can be."""
    one, other = _as_index(first), _as_index(second)
    if isinstance(one, pd.DatetimeIndex) or isinstance(other, pd.DatetimeIndex):
        return _as_dates(one), _as_dates(other)
    return one, other


def _as_index(variable: xr.Variable) -> pd.Index:
    return pd.Index(variable.values.ravel(), tupleize_cols=False)


def _is_text(index: pd.Index) -> bool:
    return index.inferred_type == "string"


def _as_dates(index: Any) -> pd.Index:
    """Return text, or cftime's standard dates, as pandas' dates. What is no ISO date stays as it is."""
    if isinstance(index, pd.DatetimeIndex):
        return index if index.tz is None else index.tz_convert(None)
    try:
        return pd.to_datetime(index.map(str), format="ISO8601", utc=True).tz_convert(None)
    except ValueError:
        return index
