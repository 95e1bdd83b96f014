"""Warn of targets that bring values of some responses, which a prediction does not use."""

from __future__ import annotations

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._covariance.geometry import canonical
from gspsx._labels.convert import flatten
from gspsx._labels.data.positions import read_positions
from gspsx._labels.data.survey import Survey
from gspsx._labels.names.lookup import match
from gspsx._labels.targets.places import Places


def warn_of_helper_values(places: Places, survey: Survey, sphere: tuple[int, int] | None) -> None:
    """Warn if the targets hold some responses but not all, at places where the data do not have them.

    Targets with every response are a table to test against. Nothing lazy is computed.
    """
    targets, data = places.dataset, survey.dataset
    held = {}
    for name in survey.given_responses:
        for spelling in match(name, targets.variables)[:1]:
            has_value = _has_value(targets.variables[spelling], places.sizes)
            if has_value.any() and spelling not in places.coords:
                held[name] = has_value
    if len(held) in (0, len(survey.given_responses)) or places.rules is not None:
        return
    coordinates = [targets.variables[name] for name in places.coords] + [data.variables[name] for name in survey.coords]
    if any(variable.chunks is not None for variable in coordinates):
        return
    at_targets = _as_index(read_positions(targets, places.coords, places.sizes, sphere, needed=False), sphere)
    at_sites = _as_index(read_positions(data, survey.coords, survey.sites, sphere, needed=False), sphere)
    unused = []
    for name, has_value in held.items():
        observed = at_sites[_has_value(data.variables[survey.given_responses[name]], survey.sites)]
        if targets[match(name, targets.variables)[0]].chunks is not None:  # its gaps may be the data's own
            observed = at_sites
        if not at_targets[has_value].isin(observed).all():
            unused.append(name)
    if unused:
        warn(
            f"The targets hold values of {listing(unused)} that the data do not have, and a prediction uses only the "
            "data. To let them help, add them to the data, with NaN for the other responses, and fit or condition "
            "again.",
            DataWarning,
        )


def _has_value(variable: xr.Variable, sites: dict) -> Array:
    """Return whether each site has a value in any realization. A lazy variable is taken to have."""
    if variable.chunks is not None:
        return flatten(xr.Variable((), True), sites)
    present = variable.to_base_variable().notnull()
    return flatten(present.any([dim for dim in variable.dims if dim not in sites]), sites)


def _as_index(positions: Array, sphere: tuple[int, int] | None) -> pd.MultiIndex:
    """Return places in a form that can be looked up."""
    with np.errstate(invalid="ignore"):  # a coordinate that is not finite is refused later
        return pd.MultiIndex.from_arrays(list(canonical(positions, sphere).T))
