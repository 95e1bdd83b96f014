"""A description from what the readers of ``gx.fill`` and ``gx.fit`` found. No role is decided here."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import pandas as pd
import xarray as xr

from gspsx._api.describing.description import UNSETTLED, Column, Description, Stations, Times, Variable
from gspsx._api.describing.lazy import is_large, share_missing
from gspsx._api.fill.containers import Container, SeriesContainer
from gspsx._api.fill.gappy import Gappy
from gspsx._api.fill.options import Options
from gspsx._api.fill.plan import network_roles, survey_of
from gspsx._common.errors import DataError, DataWarning, collected, listing, warn
from gspsx._labels.cf.timeline import IrregularTimes, Timeline, as_times
from gspsx._labels.cf.units import declared_unit, is_unit, split_heading
from gspsx._labels.convert import flatten
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.names.roles import Role, Roles
from gspsx._labels.names.vocabulary import UNNAMED, proposes
from gspsx._labels.networks.common_clock import on_common_clock
from gspsx._labels.networks.roles import SeriesRoles
from gspsx._labels.stations.datasets import time_along
from gspsx._labels.stations.declared import Declared
from gspsx._labels.stations.layout.search import find_layout
from gspsx._labels.stations.roles import roles_in_layout
from gspsx._labels.stations.table import StationTable

_TABLE_LAYOUTS = {
    "long": "a long table, with a row for each station and time",
    "wide": "a wide table, with a row for each time and a column for each station",
    "transposed": "a transposed table, with a row for each station and a column for each time",
}
_BY_RUNS = "a table with a row for each period of a station, and a column for each step of the period"
_KINDS = {"b": "true and false", "i": "whole numbers", "u": "whole numbers", "f": "numbers", "M": "dates"}


def of_container(container: Container | SeriesContainer) -> Description:
    """Describe data as ``gx.fill`` takes them. If their table was read, a refusal after that is a part of it."""
    table = container.station_table
    try:
        description = _of_gappy(container.gappy)
    except DataError as error:
        if table is None:
            raise
        description = Description("", refusal=str(error))
    return description if table is None else as_read_from(table, description)


def _of_gappy(gappy: Gappy) -> Description:
    roles = network_roles(gappy)
    if roles is None:
        return of_field(gappy)
    return _of_record(gappy.dataset, roles)


def _of_record(dataset: xr.Dataset, roles: SeriesRoles) -> Description:
    """Describe fixed sites over the steps that they share."""
    if not any(is_large(dataset.variables[name]) for name in roles.responses):
        dataset = on_common_clock(dataset, roles)
    sites: dict[Hashable, int] = {dim: dataset.sizes[dim] for dim in roles.site_dims}
    layout = f"{_places(sites) if sites else 'one place'}, over {_sizes(dataset, roles.step_dims)}"
    if others := roles.other_dims(dataset):
        layout += f", and also along {_sizes(dataset, others)}"
    times = None if roles.time is None else _times(dataset[roles.time].to_index(), roles.time)
    stations = _stations(dataset, sites, roles.coords) if sites else None
    description = Description(layout, _columns(roles.by_name, dataset, stations), times, stations)
    return _with_variables(description, dataset, roles.responses)


def of_field(gappy: Gappy) -> Description:
    """Describe a dataset as ``gx.fit`` takes it."""
    survey = survey_of(gappy)
    dataset = survey.dataset
    are_samples = len(survey.sites) == 1 and not survey.wide
    layout = f"{math.prod(survey.sites.values()):,} samples" if are_samples else _places(survey.sites)
    if survey.realizations:
        layout += f", in {math.prod(survey.realizations.values()):,} realizations by {listing(survey.realizations)}"

    times = None
    if survey.realization is not None and holds_dates(labels := as_times(pd.Index(survey.long.labels))):
        times = _times(labels, survey.realization)
    elif time := time_along(dataset, [str(dim) for dim in survey.wide]):
        times = _times(dataset[time].to_index(), time)

    stations = _stations(dataset, survey.sites, survey.coords)
    if are_samples:
        places = pd.DataFrame({name: flatten(dataset.variables[name], survey.sites) for name in survey.coords})
        stations = Stations(len(places.dropna().drop_duplicates()), (), (), survey.coords)
    columns = _columns(survey.roles, gappy.dataset, stations)
    given = dataset.assign({name: dataset.variables[own] for name, own in survey.given_responses.items()})
    return _with_variables(Description(layout, columns, times, stations), given, list(survey.given_responses))


def as_read_from(table: StationTable, description: Description) -> Description:
    """Return the description of a table's dataset in the terms of the table's own columns."""
    roles, dataset = table.roles, table.dataset
    layout = _TABLE_LAYOUTS[table.layout]
    if table.layout == "transposed" and roles.names(Role.TIME):
        layout = _BY_RUNS
    elif table.station not in dataset.dims:
        layout = "a table of one place, with a row for each time"

    if parameters := roles.names(Role.VARIABLE):
        layout += f", for each variable in {listing(parameters)}"

    columns = _columns(roles, dataset)
    for name, cells in table.responses.items():
        for title in [column.title for column in cells.columns if column.title in columns]:
            unit = columns[title].unit or (None if parameters else _unit(dataset, name))
            columns[title] = columns[title]._replace(unit=unit)
    for name, later in description.columns.items():
        # A model has the last word on what it was given as a response, and on which of the facts it uses.
        has_last_word = name in table.responses or later.role in (Role.COORDINATE, Role.COVARIATE, Role.ERROR)
        if has_last_word and name in columns and columns[name].role != later.role:
            columns[name] = later

    times = description.times or _times(dataset[table.time].to_index(), table.time)
    if times is not None:
        times = times._replace(columns=_named(roles.names(Role.TIME)))
    stations = description.stations
    if stations is not None:
        identifiers = _named(roles.names(Role.STATION))
        are_numbered = not roles.names(Role.STATION) and (table.layout == "long" or layout.startswith(_BY_RUNS))
        stations = stations._replace(columns=identifiers, labels=() if are_numbered else stations.labels)
    return replace(description, layout=layout, columns=columns, times=times, stations=stations)


def of_refused_table(table: pd.DataFrame, options: Options, refusal: str) -> Description:
    """Describe a table that was refused, with the roles that its layout had settled by then."""
    description = of_refused(table, refusal)
    declared = Declared.of(**{key: options.get(key) for key in Declared._fields if key != "extra"})
    with collected(), suppress(DataError):
        if not table.empty and (layout := find_layout(table, None, declared)) and layout.doubt is None:
            roles = roles_in_layout(layout, declared).only(description.columns)
            return replace(description, columns={**description.columns, **_columns(roles, xr.Dataset())})
    return description


def of_refused(data: Any, refusal: str, is_converted: bool = True) -> Description:
    """Describe data in which no role was settled, by what each of their columns or variables holds."""
    if isinstance(data, pd.Series):
        data = data.to_frame()
    if isinstance(data, pd.DataFrame):
        layout = f"a table of {len(data):,} rows and {data.shape[1]:,} columns"
        held = {str(name): _held(values.dtype) if is_converted else "" for name, values in data.items()}
    else:
        layout = f"data along {_sizes(data, data.dims)}"
        arrays = {**data.coords, **(data.data_vars if isinstance(data, xr.Dataset) else {data.name or "value": data})}
        held = {str(name): f"{_held(array.dtype)} along {listing(array.dims)}" for name, array in arrays.items()}
    columns = {name: Column(UNSETTLED, _unit_in_heading(name), reason) for name, reason in held.items()}
    return Description(layout, columns, refusal=refusal)


def _held(dtype: Any) -> str:
    return f"holds {_KINDS.get(dtype.kind, 'text or other labels')}"


def _named(names: Sequence[str]) -> tuple[str, ...]:
    return tuple(name for name in names if not UNNAMED.fullmatch(name))


def _places(sites: Mapping[Hashable, int]) -> str:
    if len(sites) == 1:
        return f"stations along {listing(sites)}"
    return f"a grid of {' x '.join(f'{size:,}' for size in sites.values())} along {listing(sites)}"


def _sizes(data: xr.Dataset | xr.DataArray, dims: Any) -> str:
    return ", ".join(f"{dim!r} ({data.sizes[dim]:,})" for dim in dims) or "no dimension"


def _columns(roles: Roles, dataset: xr.Dataset, stations: Stations | None = None) -> dict[str, Column]:
    columns = {name: Column(finding.role, _unit(dataset, name), finding.reason) for name, finding in roles.items()}
    if stations is not None:
        columns |= dict.fromkeys(stations.columns, Column(Role.STATION, None, "labels the stations"))
    return columns


def _unit(dataset: xr.Dataset, name: str) -> str | None:
    declared = declared_unit(dataset, name) if name in dataset.variables else None
    return _unit_in_heading(name) if declared in (None, split_heading(name).unit) else declared


def _unit_in_heading(heading: str) -> str | None:
    """Return the unit of "rain (mm)", and none for "Berlin (Tegel)"."""
    unit = split_heading(heading).unit
    return unit if unit is not None and is_unit(unit) else None


def _times(index: pd.Index, name: str) -> Times | None:
    """Return the span and the step of some times, and note why they are irregular if they are."""
    times = as_times(index).rename(name)
    known = times.dropna().unique().sort_values()
    if known.empty or not (holds_dates(times) or times.dtype.kind in "fium"):
        return None
    try:
        timeline, _ = Timeline.of(times)
    except IrregularTimes as error:
        warn(str(error), DataWarning)
        return Times((name,), known[0], known[-1], None, len(known), 0)
    steps = len(timeline.labels)
    return Times((name,), known[0], known[-1], timeline.describe_step(), steps, steps - len(known))


def _stations(dataset: xr.Dataset, sites: Mapping[Hashable, int], coords: Sequence[str]) -> Stations:
    """Return the sites, with the labels of their one dimension, or else those of a variable that names them."""
    naming = [
        str(name)
        for name, variable in dataset.variables.items()
        if len(sites) == 1 and variable.dims == tuple(sites) and name not in coords
        if name in sites or variable.attrs.get("cf_role") or proposes(str(name), "station")
    ]
    naming = sorted(naming, key=lambda name: name not in sites)[:1]
    labels = tuple(dataset[naming[0]].values.tolist()) if naming else ()
    return Stations(math.prod(sites.values()), labels, tuple(naming), tuple(coords))


def _with_variables(description: Description, dataset: xr.Dataset, responses: Sequence[str]) -> Description:
    """Return the description with the share of each response that is missing, absent steps included."""
    times = description.times
    present = 1.0 if times is None else 1 - times.absent / times.steps
    variables = {}
    for name in responses:
        missing = share_missing(dataset.variables[name])
        variables[name] = Variable(_unit(dataset, name), 1 - present + present * missing)
    is_sampled = any(is_large(dataset.variables[name]) for name in responses)
    return replace(description, variables=variables, is_sampled=is_sampled)
