"""The command that fills the gaps in a file of station records."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import gspsx as gx
from gspsx._cli import arguments
from gspsx._common.errors import listing
from gspsx._common.typing import Array
from gspsx._io import formats
from gspsx._io.atomic import replacing
from gspsx._io.results.write import format_for
from gspsx._io.tables.flags import with_boolean_marks
from gspsx._io.tables.read import TableFile, read_table_file
from gspsx._io.tables.rewrite import Rewrite, spell_estimates, spell_stds
from gspsx._labels.cf.ragged import as_long
from gspsx._labels.convert import as_dataset, find
from gspsx._labels.stations.facts import with_sites
from gspsx._labels.stations.table import StationTable, has_times

# These flags say how numbers and words are spelled. The others describe the file of values alone.
_FLAGS_FOR_SITES = ("missing", "decimal", "dayfirst", "encoding")


class _Cells(NamedTuple):
    """One response in the table's own cells. Each array is (rows, columns)."""

    name: str
    columns: Array  # their positions in the table
    given: Array
    filled: Array
    std: Array


class _FilledTable(NamedTuple):
    """A table's result, as a dataset and cell by cell."""

    dataset: xr.Dataset
    responses: list[_Cells]
    is_long: bool  # each response has one column, beside which its standard deviation can go


def run(flags: Namespace) -> None:
    """Fill the file that the flags name, and write the result."""
    _check_outputs(flags)
    if formats.is_netcdf(flags.values):
        gaps, left = _fill_netcdf(flags)
    else:
        gaps, left = _fill_table(flags)
    written = " and ".join(str(path) for path in (flags.output, flags.std) if path is not None)
    print(f"Filled {gaps - left:,} of {gaps:,} gaps. Wrote {written}.")


def _check_outputs(flags: Namespace) -> None:
    inputs = [flags.values, flags.sites]
    formats.check_output(flags.output, inputs)
    format_for(flags.output)
    if flags.std is None:
        return
    formats.check_output(flags.std, inputs)
    if flags.std.resolve() == flags.output.resolve():
        raise gx.DataError("--std and --output name the same file. Choose another name for one.")
    if formats.is_netcdf(flags.values) or not format_for(flags.std).is_table:
        raise gx.DataError("--std is from a table to a table. Any other output holds the standard deviations itself.")


def _read_sites(flags: Namespace) -> pd.DataFrame | None:
    """Return the table of stations, from a table or from a NetCDF file's variables along one dimension."""
    if flags.sites is None:
        return None
    if not formats.is_netcdf(flags.sites):
        options = {key: getattr(flags, key) for key in _FLAGS_FOR_SITES}
        return read_table_file(flags.sites, identifiers_as_text=True, **options).values
    dataset = as_dataset(formats.read(flags.sites, None, {})).reset_coords()
    dataset = dataset[[name for name, variable in dataset.data_vars.items() if variable.ndim == 1]]
    if len(dataset.dims) != 1:
        raise gx.DataError(f"{flags.sites} must list the stations along one dimension, not {listing(dataset.dims)}.")
    return dataset.to_dataframe()


def _fill_netcdf(flags: Namespace) -> tuple[int, int]:
    """Fill a NetCDF file. Return the number of gaps, and of those that are left."""
    if flags.station is not None:
        raise gx.DataError(f"--station only applies to tables, and {flags.values} is NetCDF.")
    table_flags = arguments.table_options(flags)
    if flags.sites is not None:
        table_flags = {key: value for key, value in table_flags.items() if key not in _FLAGS_FOR_SITES}
    dataset = as_dataset(formats.read(flags.values, None, table_flags))
    if (sites := _read_sites(flags)) is not None:
        dataset = with_sites(dataset, sites, flags.coords)

    options = arguments.fill_options(flags)
    if flags.where is None:
        filled = gx.fill(dataset, **options)
    else:
        mask = dataset[find(dataset, flags.where, "mask")]
        if mask.dtype.kind not in "fiub":
            raise gx.DataError(f"The mask {mask.name!r} must hold numbers, with 0 where gaps are to stay empty.")
        # The mask is no response, so it is put aside meanwhile.
        aside = [mask.name] if mask.name in dataset.data_vars else []
        filled = gx.fill(dataset.drop_vars(aside), where=mask.fillna(0) != 0, **options)
        filled = filled.assign({name: dataset[name] for name in aside})

    responses = _responses(dataset, filled)
    output = filled
    if format_for(flags.output).is_table:  # a variable over other dimensions would multiply the rows
        output = as_long(filled, responses).dataset
        dims = set(output[responses[0]].dims)
        output = output[[name for name, variable in output.data_vars.items() if set(variable.dims) <= dims]]
    gx.write(output, flags.output)
    return _count_gaps(dataset[responses]), _count_gaps(filled[responses])


def _responses(given: xr.Dataset, filled: xr.Dataset) -> list[str]:
    """Return the variables that were filled, which are those that gained a standard deviation."""
    return [str(name) for name in given.data_vars if f"{name}_std" in filled and f"{name}_std" not in given]


def _count_gaps(dataset: xr.Dataset) -> int:
    return sum(int(variable.isnull().sum()) for variable in dataset.data_vars.values())


def _fill_table(flags: Namespace) -> tuple[int, int]:
    """Fill a table. Return the number of gaps, and of those that are left."""
    if flags.where is not None:
        raise gx.DataError(f"--where names a variable of a NetCDF file, and {flags.values} is a table.")
    table_flags = arguments.table_options(flags)
    if flags.station is not None and flags.station not in (flags.text or ()):
        table_flags["text"] = [*(flags.text or ()), flags.station]
    file = read_table_file(flags.values, identifiers_as_text=True, **table_flags)

    options = arguments.fill_options(flags)
    values = with_boolean_marks(file.values, arguments.columns_in(options.get("censored")))
    if flags.sites or flags.time or flags.station or has_times(values, flags.coords):
        result = _fill_stations(values, _read_sites(flags), flags.station, options)
    else:
        result = _fill_samples(values, options)

    with ExitStack() as drafts:  # neither file takes its place unless both are whole
        if flags.std is not None:
            _with_stds(file, flags.values, result).write(drafts.enter_context(replacing(flags.std)))
        if format_for(flags.output).is_table:
            _with_estimates(file, flags.values, result).write(drafts.enter_context(replacing(flags.output)))
        else:
            gx.write(result.dataset, flags.output)
    gaps = sum(int(np.isnan(cells.given).sum()) for cells in result.responses)
    return gaps, sum(int(np.isnan(cells.filled).sum()) for cells in result.responses)


def _fill_stations(
    values: pd.DataFrame, sites: pd.DataFrame | None, station: str | None, options: dict[str, Any]
) -> _FilledTable:
    """Fill station records in any of their layouts."""
    time, responses = options.pop("time", None), options.pop("responses", None)
    coords, marks = options.get("coords"), arguments.columns_in(options.get("censored"))
    table = StationTable(values, sites, time=time, station=station, coords=coords, responses=responses, extra=marks)
    if taken := [f"{name}_std" for name in table.blocks if f"{name}_std" in values]:
        raise gx.DataError(f"The column(s) {listing(taken)} would clash with the outputs. Rename or drop them.")
    filled = gx.fill(table.dataset, time=table.time, **options)
    cells = []
    for name, block in table.blocks.items():
        columns = np.array([column.position for column in block.columns])
        mean, std = (table.by_cell(filled[variable].variable, name) for variable in (name, f"{name}_std"))
        cells.append(_Cells(name, columns, block.numbers(), mean, std))
    return _FilledTable(filled, cells, is_long=table.layout == "long")


def _fill_samples(values: pd.DataFrame, options: dict[str, Any]) -> _FilledTable:
    """Fill a plain table, which has a row for each sample and no records over time."""
    dataset = as_dataset(values)
    filled = gx.fill(dataset, **options)
    cells = []
    for name in _responses(dataset, filled):
        given, mean, std = (array.values[:, None] for array in (dataset[name], filled[name], filled[f"{name}_std"]))
        cells.append(_Cells(name, np.array([values.columns.get_loc(name)]), given, mean, std))
    return _FilledTable(filled, cells, is_long=True)


def _with_estimates(file: TableFile, source: Path, result: _FilledTable) -> Rewrite:
    """Return the file with its gaps filled, and with a long table's standard deviations after its columns."""
    rewrite = Rewrite(file, source)
    for cells in result.responses:
        rows, columns = np.nonzero(np.isnan(cells.given) & np.isfinite(cells.filled))
        rewrite.put(rows, cells.columns[columns], spell_estimates(cells.filled[rows, columns], cells.given))
        if result.is_long:
            rewrite.add(f"{cells.name}_std", spell_stds(cells.std[:, 0]))
    return rewrite


def _with_stds(file: TableFile, source: Path, result: _FilledTable) -> Rewrite:
    """Return the file with each value's standard deviation in its place."""
    rewrite = Rewrite(file, source)
    for cells in result.responses:
        rows, columns = np.indices(cells.std.shape).reshape(2, -1)
        rewrite.put(rows, cells.columns[columns], spell_stds(cells.std[rows, columns]))
    return rewrite
