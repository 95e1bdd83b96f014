"""A file of records and a file of their stations, read so that identifiers stay as they were written."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from gspsx._api.fill.containers import table_container
from gspsx._api.fill.options import Options
from gspsx._common.errors import DataError, collected, listing
from gspsx._io import formats
from gspsx._io.tables.flags import with_boolean_marks, with_presence
from gspsx._io.tables.read import TableFile, read_table_file
from gspsx._labels.convert import as_dataset
from gspsx._labels.names.lookup import as_names, named_in
from gspsx._labels.names.roles import Role, Roles
from gspsx._labels.names.vocabulary import POSITIONS, proposes
from gspsx._labels.stations.columns import identifier_key
from gspsx._labels.stations.facts import SiteTable

# These keywords say how numbers and words are spelled. The others describe the file of values alone.
_FOR_SITES_TOO = ("missing", "decimal", "dayfirst", "encoding")


class Records(NamedTuple):
    """What the two files hold."""

    values: pd.DataFrame | xr.Dataset
    sites: pd.DataFrame | None
    file: TableFile | None  # of the values, unless they are NetCDF


def read_records(path: Path, sites: Any, options: Options, reading: Mapping[str, Any]) -> Records:
    """Read a table or a NetCDF file, and any ``sites``. ``reading`` has keywords of ``read_table``."""
    if formats.is_netcdf(path):
        own = {key: each for key, each in reading.items() if sites is None or key not in _FOR_SITES_TOO}
        dataset = as_dataset(formats.read(path, None, own))
        labels = [variable.values for variable in dataset.variables.values() if variable.dtype.kind in "OSU"]
        return Records(dataset, read_sites(sites, reading, (label for each in labels for label in each.flat)), None)

    file = read_table_file(path, identifiers_as_text=True, **_with_stations_as_text(reading, options))
    file = file._replace(values=with_presence(file.values, options.counting, options.get("responses")))
    marks = named_in(file.values.columns, options.get("censored"))
    values = with_boolean_marks(file.values, marks)
    with collected():  # they are read again below
        listed = read_sites(sites, reading)
    roles = _roles(values, listed, options)
    if not roles and listed is not None:  # the sites may match only once they are as they were written
        roles = _roles(values, None, options)
    identifiers = roles.names(Role.STATION)
    file = _with_text(file, [*identifiers, *_codes(file, roles.names(Role.FACT), options)])
    values = with_boolean_marks(file.values, marks)
    labels = [pd.unique(values[name]) for name in identifiers] or [values.columns]
    return Records(values, read_sites(sites, reading, (label for each in labels for label in each)), file)


def read_sites(sites: Any, reading: Mapping[str, Any], stations: Iterable[Any] = ()) -> pd.DataFrame | None:
    """Return the table of stations at a path, or one that is read already. The column that lists them stays text."""
    if not isinstance(sites, str | os.PathLike):
        return sites
    path = Path(sites).expanduser()
    if formats.is_netcdf(path):
        return _sites_in_netcdf(path)
    file = read_table_file(path, identifiers_as_text=True, **{key: reading.get(key) for key in _FOR_SITES_TOO})
    candidates = [column.name for column in SiteTable(file.values, None).candidates if column.name in file.values]
    identifier = SiteTable(_with_text(file, candidates).values, None).identifier(map(identifier_key, stations))
    return _with_text(file, [] if identifier is None else [identifier.name]).values


def _sites_in_netcdf(path: Path) -> pd.DataFrame:
    """Return the variables along the file's one dimension."""
    dataset = as_dataset(formats.read(path, None, {})).reset_coords()
    dataset = dataset[[name for name, variable in dataset.data_vars.items() if variable.ndim == 1]]
    if len(dataset.dims) != 1:
        raise DataError(f"{path} must list the stations along one dimension, not {listing(dataset.dims)}.")
    return dataset.to_dataframe()


def _with_stations_as_text(reading: Mapping[str, Any], options: Options) -> dict[str, Any]:
    """Return the reader's keywords, with the declared columns of stations among those to keep as text."""
    lists = [as_names(names, "text") for names in (reading.get("text"), options.get("station")) if names]
    return {**reading, "text": list(dict.fromkeys(name for names in lists for name in names)) or None}


def _roles(values: pd.DataFrame, sites: pd.DataFrame | None, options: Options) -> Roles:
    """Return the roles in any station records. The reading that is kept gives the warnings and the errors."""
    with collected(), suppress(DataError):
        if table := table_container(values, None, sites, options).station_table:
            return table.roles.only(values.columns)
    return Roles()


def _codes(file: TableFile, facts: Iterable[str], options: Options) -> list[str]:
    """Return the facts about the stations that are codes, as a leading zero shows, and are not wanted as numbers."""
    wanted = named_in(
        file.values.columns, options.get("trend"), options.get("coords"), options.covariates, options.counting.variables
    )
    numbers = [name for name in facts if file.values[name].dtype.kind in "fiu" and name not in wanted]
    others = [name for name in numbers if not proposes(name, *POSITIONS)]
    return [name for name in others if file.written(name).drop_duplicates().str.fullmatch(r"0\d+", na=False).any()]


def _with_text(file: TableFile, names: Iterable[str]) -> TableFile:
    """Return a file with some columns as text, if as numbers they would be spelled otherwise, as 007 and 1E5 are."""
    table = file.values.copy(deep=False)
    for name in names:
        if name in table and table[name].dtype.kind in "fiu":
            text = file.written(name)
            if table[name].dtype.kind == "f" or (table[name].astype(str) != text).any():
                table[name] = text
    return file._replace(values=table)
