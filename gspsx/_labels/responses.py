"""Which variables are responses when the user names none, and which names a response may have."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._labels.convert import first_text, had_site_column
from gspsx._labels.discover import ancillary

RESERVED = ("site", "sample", "quantile", "response")


def find_responses(dataset: xr.Dataset, site_dims: set[Hashable], taken: set[str]) -> tuple[str, ...]:
    """Return the numeric data variables over the sites that have no other role."""
    skip = ancillary(dataset) | taken
    over_sites = {str(n): v for n, v in dataset.data_vars.items() if n not in skip and site_dims <= set(v.dims)}
    if had_site_column(dataset) and "site" not in taken:
        check_response_names(["site"], ())
    names = [name for name, variable in over_sites.items() if variable.dtype.kind in "fiu"]
    widest = max((set(over_sites[name].dims) for name in names), key=len, default=site_dims)
    for name, variable in over_sites.items():
        if variable.dtype.kind in "OU" and set(variable.dims) == widest and variable.chunks is None:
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
            raise DataError(f"'{name}_std' would clash with an output for {name!r}. Rename it, or give responses=.")
