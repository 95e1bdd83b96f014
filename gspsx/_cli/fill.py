"""The command that fills the gaps in a file of station records."""

from __future__ import annotations

from argparse import Namespace
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import gspsx as gx
from gspsx._api.describing.findings import of_container
from gspsx._api.fill.containers import (
    Cells,
    Container,
    DatasetContainer,
    check_free_columns,
    table_container,
    whole_columns,
)
from gspsx._api.fill.files import read_records
from gspsx._api.fill.fill import carry_out, settled_container
from gspsx._api.fill.gappy import Estimates
from gspsx._api.fill.options import Options
from gspsx._api.fill.plan import make_plan
from gspsx._cli import arguments
from gspsx._common.errors import collected
from gspsx._io import formats
from gspsx._io.atomic import replacing
from gspsx._io.results.write import format_for
from gspsx._io.tables.read import TableFile
from gspsx._io.tables.rewrite import Rewrite, Words, spell_estimates, spell_stds
from gspsx._labels.cf.ragged import as_long
from gspsx._labels.convert import find


def run(flags: Namespace) -> None:
    """Fill the file that the flags name, and write the result."""
    _check_outputs(flags)
    options = Options(arguments.fill_options(flags))
    values, sites, file = read_records(flags.values, flags.sites, options, arguments.table_options(flags))
    if file is None:
        gaps, left = _fill_netcdf(flags, values, sites, options)
    else:
        gaps, left = _fill_table(flags, values, sites, options, file)
    written = " and ".join(str(path) for path in (flags.output, flags.std) if path is not None)
    print(f"Filled {gaps - left:,} of {gaps:,} gaps. Wrote {written}.")


def _check_outputs(flags: Namespace) -> None:
    inputs = [flags.values, flags.sites, *arguments.stack_files(flags)]
    formats.check_output(flags.output, inputs)
    format_for(flags.output)
    if flags.std is None:
        return
    formats.check_output(flags.std, inputs)
    if flags.std.resolve() == flags.output.resolve():
        raise gx.DataError("--std and --output name the same file. Choose another name for one.")
    if formats.is_netcdf(flags.values) or not format_for(flags.std).is_table:
        raise gx.DataError("--std is from a table to a table. Any other output holds the standard deviations itself.")


def _estimates(container: Container) -> Estimates:
    """Say what the data were taken for, make the plan, tell the user of it, and carry it out."""
    check_free_columns(container.station_table)
    with collected():  # the plan and its methods give the warnings
        print(of_container(container).brief(), flush=True)
    plan = make_plan(container.gappy)
    print(plan, flush=True)
    return carry_out(plan, container.gappy)


def _fill_netcdf(
    flags: Namespace, dataset: xr.Dataset, sites: pd.DataFrame | None, options: Options
) -> tuple[int, int]:
    """Fill a NetCDF file. Return the number of gaps, and of those that are left."""
    mask = None if flags.where is None else find(dataset, flags.where, "mask")
    data = dataset if mask is None else dataset.assign({mask: _as_true_and_false(dataset[mask])})

    contain = partial(DatasetContainer, data, mask, sites)
    container = settled_container(contain, options)
    estimates = _estimates(container)
    filled, responses = container.refilled(estimates), list(estimates)
    if mask is not None:
        filled = filled.assign({mask: dataset.variables[mask]})

    output = filled
    if format_for(flags.output).is_table:  # a variable over other dimensions would multiply the rows
        output = as_long(filled, responses).dataset
        dims = set(output[responses[0]].dims)
        output = output[[name for name, variable in output.data_vars.items() if set(variable.dims) <= dims]]
    gx.write(output, flags.output)
    return _count_gaps(dataset[responses]), _count_gaps(filled[responses])


def _as_true_and_false(mask: xr.DataArray) -> xr.Variable:
    if mask.dtype.kind not in "fiub":
        raise gx.DataError(f"The mask {mask.name!r} must hold numbers, with 0 where gaps are to stay empty.")
    return mask.variable.fillna(0) != 0


def _count_gaps(dataset: xr.Dataset) -> int:
    return sum(int(variable.isnull().sum()) for variable in dataset.data_vars.values())


def _fill_table(
    flags: Namespace, values: pd.DataFrame, sites: pd.DataFrame | None, options: Options, file: TableFile
) -> tuple[int, int]:
    """Fill a table. Return the number of gaps, and of those that are left."""
    if flags.where is not None:
        raise gx.DataError(f"--where names a variable of a NetCDF file, and {flags.values} is a table.")
    contain = partial(table_container, values, None, sites)
    container = settled_container(contain, options)
    estimates = _estimates(container)
    responses = container.cells(estimates)

    with ExitStack() as drafts:  # neither file takes its place unless both are whole
        if flags.std is not None:
            _with_stds(file, flags.values, responses).write(drafts.enter_context(replacing(flags.std)))
        if format_for(flags.output).is_table:
            rewrite = _with_estimates(file, flags.values, responses, container.is_long, bool(options.get("family")))
            rewrite.write(drafts.enter_context(replacing(flags.output)))
        else:
            gx.write(container.as_dataset(estimates), flags.output)
    gaps = sum(int(pd.isna(cells.given).sum()) for cells in responses)
    return gaps, sum(int(pd.isna(cells.filled).sum()) for cells in responses)


def _with_estimates(file: TableFile, source: Path, responses: list[Cells], is_long: bool, of_counts: bool) -> Rewrite:
    """Return the file with its gaps filled, and with a long table's standard deviations after its columns."""
    rewrite = Rewrite(file, source)
    for cells in responses:
        new = pd.isna(cells.given) & pd.notna(cells.filled)
        if cells.filled.dtype.kind == "O":
            rewrite.put(cells.rows[new], cells.columns[new], [Words(label) for label in cells.filled[new]])
            continue
        known = np.empty(0) if of_counts else cells.given  # whole counts do not show what decimals their means need
        rewrite.put(cells.rows[new], cells.columns[new], spell_estimates(cells.filled[new], known))
    for name, (_, std) in whole_columns(file.values, responses).items() if is_long else ():
        rewrite.add(f"{name}_std", spell_stds(std))
    return rewrite


def _with_stds(file: TableFile, source: Path, responses: list[Cells]) -> Rewrite:
    """Return the file with each value's standard deviation in its place."""
    rewrite = Rewrite(file, source)
    for cells in responses:
        rewrite.put(cells.rows, cells.columns, spell_stds(cells.std))
    return rewrite
