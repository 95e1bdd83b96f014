"""Which variables are responses when the user names none, and which names a response may have."""

from __future__ import annotations

import re
from collections.abc import Sequence

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._labels.cf.discover import ancillary
from gspsx._labels.containers import CLASSES, is_whole
from gspsx._labels.convert import first_text, had_site_column, site_sizes
from gspsx._labels.data.design_columns import Design
from gspsx._labels.names.other_roles import (
    Reasons,
    declared_roles,
    label_role,
    listed,
    may_label,
    qualifiers,
    warn_of_left_out,
    words,
)

RESERVED = ("site", "sample", "quantile", "response")

_MOST_TIMES = 100  # so many responses that are named like times are one variable in a wide table
# Words of the likes of day17, t_003, 2020-01-31, X20200131, rain_2020_01_31 and 31 Jan.
_NAMES_A_TIME = re.compile(
    r"(.* )?(d|day|doy|t|time|step|date|h|hour|w|wk|week|month|year) ?\d+|[xv]?\d[\d t]*"
    r"|.*(19|20)\d\d ?\d\d.*|(.*[\d ])?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\d ]*"
)


def find_responses(
    dataset: xr.Dataset, coords: Sequence[str], taken: set[str], realization: str | None = None
) -> tuple[str, ...]:
    """Return the numeric data variables over the sites that have no other role, and say which were left out."""
    site_dims = set(site_sizes(dataset, coords, ()))
    skip = ancillary(dataset) | taken
    over_sites = {str(n): v for n, v in dataset.data_vars.items() if n not in skip and site_dims <= set(v.dims)}
    if had_site_column(dataset) and "site" not in taken:
        check_response_names(["site"], ())
    numeric = [name for name, variable in over_sites.items() if variable.dtype.kind in "fiu"]
    _check_not_a_column_for_each_time(numeric)
    reasons = _other_roles(dataset, numeric, Design(dataset, coords, realization))
    names = [name for name in numeric if name not in reasons]
    if reasons and not names:
        raise DataError(f"No variable is left to be a response: {listed(reasons)}. Name one with responses=.")
    warn_of_left_out(reasons)
    widest = max((set(over_sites[name].dims) for name in names), key=len, default=site_dims)
    described = {*declared_roles(dataset), *qualifiers(over_sites, names)}
    for name, variable in over_sites.items():
        is_text = variable.dtype.kind in "OU" and name not in described and not may_label(name)
        if is_text and set(variable.dims) == widest and variable.chunks is None:
            _check_not_mostly_numbers(name, variable)
    narrower = [name for name in names if set(over_sites[name].dims) < widest]
    if narrower:
        warn(
            f"{listing(narrower)} lack(s) some of the dimensions {listing(widest)}, and so count(s) as no "
            "response. Give responses= to choose.",
            DataWarning,
        )
    if not names:
        raise DataError(
            f"No numeric variable is left to be a response. Those over the sites are {listing(over_sites)}."
        )
    return tuple(name for name in names if name not in narrower)


def _other_roles(dataset: xr.Dataset, names: Sequence[str], design: Design) -> Reasons:
    """Return why some of these variables are no responses: by their attributes, else their names, else their values."""
    stated = qualifiers(names, map(str, dataset.variables)) | declared_roles(dataset)
    reasons = {name: stated[name] for name in names if name in stated}
    rest = [name for name in names if name not in reasons]
    heights = [name for name in names if str(dataset.variables[name].attrs.get("axis")) == "Z"]
    if not rest and len(heights) == 1:  # soundings, whose depths are all that was measured
        del reasons[heights[0]]
    empty = [name for name in rest if _is_empty(dataset.variables[name])]
    if len(empty) < len(rest):
        reasons |= dict.fromkeys(empty, "has no value")
        rest = [name for name in rest if name not in empty]
    if len(rest) < 2:  # the only candidate is what the user came to map, whatever it looks like
        return reasons
    for name in rest:
        variable, reason = dataset.variables[name], None
        if CLASSES in variable.encoding and is_whole(variable.values):
            reason = "holds classes (to use them, name it in trend=)"
        elif design.coords and set(variable.dims) == set(design.sizes):
            reason = design.role(name, rest)
        elif may_label(name):
            reason = label_role(name, variable.values.ravel().astype(float))
        if reason:
            reasons[name] = reason
    return reasons


def _is_empty(variable: xr.Variable) -> bool:
    """Return whether a variable is known to hold only gaps. A Dask array is not computed to tell."""
    return variable.chunks is None and variable.dtype.kind == "f" and bool(variable.isnull().all())


def _check_not_a_column_for_each_time(names: Sequence[str]) -> None:
    """Raise if the responses would be the days of one variable, between all pairs of which a fit has parameters."""
    times = [name for name in names if _NAMES_A_TIME.fullmatch(words(name))]
    if len(times) >= _MOST_TIMES:
        raise DataError(
            f"The {len(times)} columns {listing(times, 3)} look like the times of one variable, and each would be a "
            "response. Make the table long with pandas.melt and give realization=, or name a few with responses=."
        )


def _check_not_mostly_numbers(name: str, variable: xr.DataArray) -> None:
    """Raise if a text variable looks like a response with a few bad cells, which would be skipped in silence."""
    cells = pd.Series(variable.values.ravel(), dtype=object).dropna()
    text = first_text(variable.values)
    if text and pd.to_numeric(cells, errors="coerce").notna().mean() >= 0.5:
        raise DataError(
            f"{name!r} is mostly numbers but holds text, such as {text.value!r} at position {text.position}. "
            "Mend it, or name the responses with responses=."
        )


def check_response_names(responses: Sequence[str], others: Sequence[str]) -> None:
    """Raise if an output would take a name twice."""
    for name in responses:
        if name in others:
            raise DataError(f"{name!r} cannot be a response and also a coordinate, a covariate or the realization.")
        if name in RESERVED:
            raise DataError(f"A response cannot be named {name!r}, as outputs use it. Rename it, or give responses=.")
        if f"{name}_std" in (*responses, *others):
            raise DataError(
                f"'{name}_std' would clash with an output for {name!r}. Rename it, or give responses=, or "
                "give it as errors= if it holds standard deviations."
            )
