"""The files of places that ``gspsx predict`` and ``gspsx next`` are given."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

import gspsx as gx
from gspsx._api.result import contents_of
from gspsx._cli import arguments
from gspsx._common.errors import listing
from gspsx._io import formats
from gspsx._io.stacks import is_stack, open_stack
from gspsx._io.tables.spelling import is_numeric
from gspsx._labels.cf.discover import axis_by_name
from gspsx._labels.names.vocabulary import proposes
from gspsx._labels.targets.matching import spellings_of
from gspsx._labels.targets.stacks import stacks_as_targets

_VALUES_AT_ONCE = 250_000  # cells times realizations: a larger stack is predicted in strips of this size


class _Needs(NamedTuple):
    """The names that a prediction looks for in its targets."""

    coords: Sequence[str]
    values: Sequence[str]  # the covariates and the labels of realizations that are numbers or dates in the data
    text: Sequence[str]  # the others of those, and the responses

    def converted(self, headings: list[str]) -> list[str]:
        """Return the columns to read as numbers or dates. No other can then raise a question, and 007 stays 007."""
        names = [each for name in (*self.coords, *self.values) for each in spellings_of(name, headings)]
        if not all(spellings_of(name, headings) for name in self.coords):  # they will be matched by their roles
            names += [heading for heading in headings if axis_by_name(heading)]
        return names


def read_targets(paths: Sequence[Path], flags: Namespace, saved: gx.Field | gx.Network) -> Any:
    """Read TARGETS: shapes, stacks, NetCDF, or a table with its coordinates, covariates, dates and identifiers."""
    path, *others = paths
    if not others and path.suffix.lower() in formats.SHAPE_SUFFIXES:
        return formats.read_shapes(path)
    if isinstance(saved, gx.Field) and (others or _is_stack_for(saved, path)):
        return _read_stacks(paths, flags, saved)
    if others:
        raise gx.DataError("A network takes one file of targets.")
    needs = _needs_of(saved)
    targets = formats.read(path, None, arguments.table_options(flags), needs.converted)
    if not isinstance(targets, pd.DataFrame):
        return targets
    headings = list(targets.columns)
    used = {*needs.converted(headings), *(each for name in needs.text for each in spellings_of(name, headings))}
    # As text, other measurements would pass for names, since they differ from row to row.
    others = [name for name in headings if name not in used and not proposes(name, "label")]
    return targets.drop(columns=[name for name in others if _holds_numbers(targets[name])])


def _is_stack_for(field: gx.Field, path: Path) -> bool:
    """Return whether a file is a raster, or is NetCDF for a field with covariates."""
    return bool(contents_of(field).survey.covariates) if formats.is_netcdf(path) else is_stack(str(path))


def _read_stacks(paths: Sequence[Path], flags: Namespace, field: gx.Field) -> xr.Dataset:
    """Return the stacks as one dataset, which is lazy if it is large."""
    if given := [key for key, value in arguments.table_options(flags).items() if value is not None]:
        raise gx.DataError(f"{listing(given)} only applies to tables, and {paths[0]} is NetCDF or a raster.")
    contents = contents_of(field)
    realizations = math.prod(contents.survey.realizations.values())
    stacks = [_in_strips(open_stack(path), realizations) for path in paths]
    return stacks_as_targets(stacks, contents.survey, contents.model.spec.sphere, of_files=True)


def _in_strips(stack: xr.Dataset, realizations: int) -> xr.Dataset:
    """Return a large stack in chunks of whole rows. Without Dask it is predicted at once."""
    grids = [variable for variable in stack.data_vars.values() if variable.ndim > 1]
    if not grids or find_spec("dask") is None:
        return stack
    largest = max(grids, key=lambda variable: variable.size)
    height, width = largest.shape[-2:]
    rows = max(1, _VALUES_AT_ONCE // max(1, realizations * width))
    return stack.chunk({largest.dims[-2]: rows}) if rows < height else stack


def _needs_of(saved: gx.Field | gx.Network) -> _Needs:
    if isinstance(saved, gx.Network):
        series = contents_of(saved).series
        data, roles = series.dataset, series.roles
        coords, responses = roles.coords, roles.named
        names = [*roles.covariates, *roles.fixed, *roles.step_dims, roles.time]
    else:
        survey = contents_of(saved).survey
        data, coords, responses = survey.dataset, survey.coords, tuple(survey.given_responses)
        names = [*saved.model.covariates, *map(str, survey.realizations)]
    present = [name for name in names if name is not None and name in data.variables]
    text = [name for name in present if data.variables[name].dtype.kind in "OU"]
    return _Needs(coords, [name for name in present if name not in text], [*text, *responses])


def _holds_numbers(cells: pd.Series) -> bool:
    """Return whether most cells that are not empty are numbers."""
    known = cells.dropna()
    return 2 * sum(is_numeric(str(cell)) for cell in known) >= len(known)
