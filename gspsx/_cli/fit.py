"""Read the data of ``gspsx fit`` and ``gspsx cv``, say what they were taken for, and fit them."""

from __future__ import annotations

from argparse import Namespace
from typing import Any

import pandas as pd
import xarray as xr

import gspsx as gx
from gspsx._api.describing.findings import as_read_from, of_field
from gspsx._api.fill.files import read_records
from gspsx._api.fill.gappy import Gappy
from gspsx._api.fill.options import Options
from gspsx._cli import arguments
from gspsx._common.errors import collected, warn
from gspsx._io import formats
from gspsx._io.stacks import offered_in
from gspsx._io.tables.flags import with_boolean_marks, with_presence
from gspsx._labels.convert import as_dataset
from gspsx._labels.data.roles.parameters import find_parameters
from gspsx._labels.data.trend.basis import covariates_of
from gspsx._labels.names.lookup import match
from gspsx._labels.names.vocabulary import proposes
from gspsx._labels.stations.facts import with_sites
from gspsx._labels.stations.table import StationTable


def fitted_field(flags: Namespace, is_told: bool) -> gx.Field:
    """Return the field. If the user ``is_told``, a short description of the data is printed before the fit."""
    options = arguments.fit_options(flags)
    options["covariates"], stacks = offered_in(flags.covariates)
    data, table = _read(flags, options)
    if table is not None and flags.time is None:
        options.pop("realization", None)  # it named the times, which are now a dimension
    if stacks:
        data, _, with_layers = Gappy(as_dataset(data), None, Options(options)).with_layers(stacks)
        options["covariates"] = with_layers.covariates
    if is_told:
        with collected():  # the fit gives the warnings
            description = of_field(Gappy(as_dataset(data), None, Options(options)))
            print((description if table is None else as_read_from(table, description)).brief(), flush=True)
    return gx.fit(data, **options)


def _read(flags: Namespace, options: dict[str, Any]) -> tuple[pd.DataFrame | xr.Dataset, StationTable | None]:
    """Return the data, and the table of station records that they were joined from, if there is one."""
    roles = arguments.role_options(flags)
    if not roles and flags.sites is None:
        with collected() as warnings:
            data = _samples(flags, options)
        if not _has_parameters(data, flags):  # or else the file is read again, with its identifiers as text
            for warning in warnings:
                warn(str(warning), type(warning))
            return data, None
    if roles and formats.is_netcdf(flags.data):
        raise gx.DataError(f"{next(iter(roles))}= only applies to tables, and {flags.data} is NetCDF.")

    keys = ("coords", "responses", "censored", "trend", "covariates", "family", "trials", "exposure")
    given = roles | {key: options[key] for key in keys if key in options}
    values, sites, _ = read_records(flags.data, flags.sites, Options(given), arguments.table_options(flags))
    if isinstance(values, xr.Dataset):
        assert sites is not None
        return with_sites(values, sites, flags.coords), None
    table = StationTable(
        values,
        sites,
        **{"time": flags.realization} | roles,
        coords=flags.coords,
        responses=None if _of_trend(options) else flags.responses,  # one that changes in time is spread out too
        extra=_qualifiers(options),
        covariates=options["covariates"],
    )
    return table.dataset, table


def _samples(flags: Namespace, options: dict[str, Any]) -> pd.DataFrame | xr.Dataset:
    """Return the data as they are. If the flags name every column that is needed, no other is read."""
    columns = None
    if flags.coords and flags.responses:
        columns = [*flags.coords, *flags.responses, *_of_trend(options), *options["covariates"], *_qualifiers(options)]
        if flags.realization:
            columns.append(flags.realization)
        columns = list(dict.fromkeys(columns))
    data = formats.read(flags.data, columns, arguments.table_options(flags))
    if isinstance(data, pd.DataFrame):
        data = with_boolean_marks(data, arguments.columns_in(options.get("censored")))
        data = with_presence(data, Options(options).counting, flags.responses)
    return data


def _has_parameters(data: pd.DataFrame | xr.Dataset, flags: Namespace) -> bool:
    """Return whether a table's records plainly have a column of parameters. A fit warns of one that is less plain."""
    found = find_parameters(data, flags.coords, flags.realization) if isinstance(data, pd.DataFrame) else None
    covariates = [*(flags.trend or ()), *(flags.covariates or ())]
    if found is None or not found.can_be_joined or match(found.column.name, covariates):
        return False
    return proposes(found.column.name, "variable") or any(proposes(str(name), "value") for name in data)


def _of_trend(options: dict[str, Any]) -> tuple[str, ...]:
    return covariates_of(options.get("trend", "zero"))


def _qualifiers(options: dict[str, Any]) -> list[str]:
    """Return the columns of marks, of errors and of the counts' sizes."""
    keys = ("censored", "errors", "trials", "exposure")
    return [column for key in keys for column in arguments.columns_in(options.get(key))]
