"""The file of targets that ``gspsx predict`` is given."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

import gspsx as gx
from gspsx._api.result import contents_of
from gspsx._cli import arguments
from gspsx._io import formats
from gspsx._io.tables.spelling import is_numeric
from gspsx._labels.cf.discover import axis_by_name
from gspsx._labels.data.basis import covariates_of
from gspsx._labels.names.vocabulary import proposes
from gspsx._labels.targets.matching import spellings_of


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


def read_targets(flags: Namespace, saved: gx.Field | gx.Network) -> Any:
    """Read TARGETS: shapes, NetCDF, or a table with its coordinates, covariates, dates and identifiers."""
    if flags.targets.suffix.lower() in formats.SHAPE_SUFFIXES:
        return formats.read_shapes(flags.targets)
    needs = _needs_of(saved)
    targets = formats.read(flags.targets, None, arguments.table_options(flags), needs.converted)
    if not isinstance(targets, pd.DataFrame):
        return targets
    headings = list(targets.columns)
    used = {*needs.converted(headings), *(each for name in needs.text for each in spellings_of(name, headings))}
    # As text, other measurements would pass for names, since they differ from row to row.
    others = [name for name in headings if name not in used and not proposes(name, "label")]
    return targets.drop(columns=[name for name in others if _holds_numbers(targets[name])])


def _needs_of(saved: gx.Field | gx.Network) -> _Needs:
    if isinstance(saved, gx.Network):
        series = contents_of(saved).series
        data, roles = series.dataset, series.roles
        coords, responses = roles.coords, roles.named
        names = [*roles.covariates, *roles.fixed, *roles.step_dims, roles.time]
    else:
        survey = contents_of(saved).survey
        data, coords, responses = survey.dataset, survey.coords, survey.responses
        names = [*covariates_of(saved.model.trend), *map(str, survey.realizations)]
    present = [name for name in names if name is not None and name in data.variables]
    text = [name for name in present if data.variables[name].dtype.kind in "OU"]
    return _Needs(coords, [name for name in present if name not in text], [*text, *responses])


def _holds_numbers(cells: pd.Series) -> bool:
    """Return whether most cells that are not empty are numbers."""
    known = cells.dropna()
    return 2 * sum(is_numeric(str(cell)) for cell in known) >= len(known)
