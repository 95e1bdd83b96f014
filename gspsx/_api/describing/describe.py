"""``gx.describe``: read data as a fill or a fit would, and stop there."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from inspect import signature
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._api.describing.description import Description
from gspsx._api.describing.findings import of_container, of_refused, of_refused_table
from gspsx._api.describing.lazy import affordable_part
from gspsx._api.fill.containers import container_of
from gspsx._api.fill.files import read_records, read_sites
from gspsx._api.fill.fill import settled_container
from gspsx._api.fill.gappy import Gappy
from gspsx._api.fill.options import Options
from gspsx._api.fill.plan import network_roles
from gspsx._api.fitting.fit import Names
from gspsx._common.errors import DataError, collected, listing
from gspsx._io import formats
from gspsx._io.tables.read import read_table, read_table_file
from gspsx._labels.convert import Labelled
from gspsx._labels.data.model_data import Specification
from gspsx._labels.data.reading import read
from gspsx._labels.names.roles import Finding, Role
from gspsx._labels.networks.rhythm import Rhythm
from gspsx._labels.networks.series import Series
from gspsx._labels.stations.declared import TableRoles

_OF_READER = frozenset(signature(read_table).parameters) - {"path"}
# A container hands on what it finds as if the user had given it.
_IF_NOT_GIVEN = {"time": "holds the times", "coords": "is declared as an axis, or holds the times of one place"}


def describe(
    data: Labelled | pd.Series | str | os.PathLike,
    sites: pd.DataFrame | str | os.PathLike | None = None,
    *,
    time: Names = None,
    station: Names = None,
    variable: str | None = None,
    value: str | None = None,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    trend: str | Sequence[str] | None = None,
    covariates: Any = None,
    errors: Any = None,
    censored: Any = None,
    family: Any = None,
    trials: Any = None,
    exposure: Any = None,
    **reading: Any,
) -> Description:
    """Say what each column or variable is taken for, and why, without fitting anything.

    The data are read as :func:`fill` reads them: station records as by :func:`join_sites`, and samples as by
    :func:`fit`. Their warnings become notes. If they would be refused, the description says so, with the advice.

    Parameters
    ----------
    data : DataFrame, Series, Dataset, DataArray or path
        A path is that of a table or of a NetCDF file. Of a large Dask array, only some chunks are computed.
    sites : DataFrame or path, optional
    time, station, variable, value
        As in :func:`join_sites`.
    coords, responses, realization, trend, covariates, errors, censored, family, trials, exposure
        As in :func:`fit`.
    **reading
        For the path of a table, the keywords of :func:`read_table`.

    Returns
    -------
    Description
        It prints as text and in a notebook, and cannot be changed. It has these attributes:

        - ``layout``, in words;
        - ``columns``: the ``role``, ``unit`` and ``reason`` of each, by name;
        - ``times``: their ``columns``, ``first``, ``last``, ``step``, ``steps`` and ``absent``, or ``None``;
        - ``stations``: their ``number``, ``labels``, ``columns`` and ``coords``, or ``None``;
        - ``variables``: each response's ``unit`` and the share of it that is ``missing``, by name;
        - ``missing``: the share of all of them, in which absent steps count;
        - ``notes``, and the ``refusal`` or ``None``.

    Examples
    --------
    >>> import pandas as pd, gspsx as gx
    >>> days = pd.to_datetime(["2024-03-01", "2024-03-02", "2024-03-04"])
    >>> table = pd.DataFrame({"day": days, "Aa": [1.5, 2.0, None], "Bb": [0.5, 1.0, 2.5]})
    >>> print(gx.describe(table).brief())
    Time: 'day', 4 steps of 1 day(s) from 2024-03-01 to 2024-03-04, of which 1 absent
    Stations: 2 ('Aa', 'Bb'), with no coordinates
    Responses: 'value'; 37.5% missing
    """
    if unknown := sorted(set(reading) - _OF_READER):
        raise TypeError(f"describe() takes roles and the options of gx.read_table, and not {listing(unknown)}.")
    reading = {key: each for key, each in reading.items() if each is not None}
    of_models = {"coords": coords, "responses": responses, "realization": realization, "trend": trend}
    of_models |= {"covariates": covariates, "errors": errors, "censored": censored}
    of_models |= {"family": family, "trials": trials, "exposure": exposure}
    given = TableRoles(time, station, variable, value).declared() | of_models
    options = Options({key: each for key, each in given.items() if each is not None})

    with collected() as warnings:
        if isinstance(data, str | os.PathLike):
            description = _of_file(Path(data).expanduser(), sites, options, reading)
        elif not isinstance(data, Labelled | pd.Series):
            raise DataError(
                f"The data must be a DataFrame, a Series, a Dataset, a DataArray or a path, not {type(data).__name__}."
            )
        elif reading:
            raise DataError(f"{listing(reading)} only applies to the path of a table, and the data are read already.")
        else:
            description = _of_data(data, read_sites(sites, {}), options)
    return replace(description, notes=tuple(dict.fromkeys(map(str, warnings))))


def _of_file(path: Path, sites: Any, options: Options, reading: dict[str, Any]) -> Description:
    for each in (path, sites):
        if isinstance(each, str | os.PathLike) and not Path(each).expanduser().is_file():
            raise DataError(f"Cannot read {each}: there is no such file.")
    try:
        records = read_records(path, sites, options, reading)
    except DataError as error:
        if not formats.is_netcdf(path):
            with suppress(DataError):  # as text, no cell can raise a question
                cells = read_table_file(path, **reading, as_values=lambda _: []).values
                return of_refused(cells, str(error), is_converted=False)
        raise
    return _of_data(records.values, records.sites, options)


def _of_data(data: Any, sites: pd.DataFrame | None, options: Options) -> Description:
    try:
        if isinstance(data, xr.Dataset | xr.DataArray):
            data = affordable_part(data, options.get("responses"))
        container = settled_container(partial(container_of, data, None, sites), options)
        description = _in_users_terms(of_container(container), data, options)
    except DataError as error:
        if sites is not None:  # the fault may lie with the sites alone
            return replace(_of_data(data, None, options), refusal=str(error))
        is_table = isinstance(data, pd.DataFrame)
        return of_refused_table(data, options, str(error)) if is_table else of_refused(data, str(error))
    try:
        spec = _check_values(container.gappy)
    except DataError as error:
        return replace(description, refusal=str(error))
    return description if spec is None else _with_scales(description, spec)


def _with_scales(description: Description, spec: Specification) -> Description:
    """Return a description that says which coordinates a fit would not take in their own units."""
    remarks = dict.fromkeys(spec.rescaled, "is brought to the map's scale")
    if spec.of_inputs and len(spec.coords) > 1:
        remarks = dict.fromkeys(spec.coords, "is an input on a scale of its own, as no two coordinates are a map")
    columns = dict(description.columns)
    for name in remarks.keys() & columns.keys():
        columns[name] = columns[name]._replace(reason=f"{columns[name].reason}, and {remarks[name]}")
    return replace(description, columns=columns)


def _in_users_terms(description: Description, data: Any, options: Options) -> Description:
    """Return a description without the names and the keywords that were made up for the data on their way in."""
    columns = {}
    for name, column in description.columns.items():
        for keyword, reason in _IF_NOT_GIVEN.items():
            if options.get(keyword) is None and column.reason == Finding.given(Role(column.role), keyword).reason:
                column = column._replace(reason=reason)
        columns[name] = column
    if isinstance(data, pd.DataFrame):
        own = {str(name) for name in (*data.columns, *data.index.names)}
        columns = {"the index" if name == "level_0" and name not in own else name: columns[name] for name in columns}
        if "site" not in own:  # along which the rows of samples lie
            columns.pop("site", None)
    return replace(description, columns=columns)


def _check_values(gappy: Gappy) -> Specification | None:
    """Read values that are in memory as a fit would, for its warnings and its refusals. Return a field's roles."""
    dataset = gappy.dataset
    if any(variable.chunks is not None for variable in dataset.variables.values()):
        return None
    if (roles := network_roles(gappy)) is None:
        given = {key: gappy.options.get(key) for key in ("coords", "responses", "realization", "errors", "censored")}
        given["counting"] = gappy.options.counting
        trend = gappy.options.for_field().get("trend", "constant")
        covariates = gappy.options.covariates
        _, model_data = read(dataset, geographic=None, trend=trend, covariates=covariates, unit_free=True, **given)
        model_data.check_estimable()
        return model_data.spec
    if not roles.other_dims(dataset):
        series = Series.of(dataset, replace(roles, time=None))
        series.record(Rhythm.of(None))
        series.warn_of_codes(ignored=np.zeros(series.values.shape, dtype=bool))
    return None
