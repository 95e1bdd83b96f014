"""Columns whose values show how the samples were laid out: copies of the coordinates, depths, years and dates."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataWarning, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.discover import axis_of
from gspsx._labels.cf.units import calendar_of
from gspsx._labels.containers import is_whole
from gspsx._labels.convert import as_numbers, flatten, site_sizes
from gspsx._labels.names.dates import YEARS, is_date, mostly
from gspsx._labels.names.roles import Evidence, Finding, Role
from gspsx._labels.names.rules import as_label
from gspsx._labels.names.vocabulary import proposes
from gspsx._labels.stations.columns import count_pairs

_LEAST_SITES = 5  # at fewer, measurements may fall into these patterns by chance
_RECURRING = 1.5  # rows for each site, on average. A few samples taken twice stay below it.
_ROUNDED = 1e-3  # of a coordinate's extent: a copy may have been written with fewer decimals
_EXACT = 1e-6  # of a column's extent: what single precision leaves of an exact relation
_PROJECTED = 0.2  # of a column's extent: how far a projection of a continent bends away from a plane
_BENT = 0.01  # of a column's extent: what a quadratic surface leaves of a projection. Measurements leave more.
_CROSSED = 0.75  # the share of all pairs of a site and a level that a design has, where some samples were lost
_REVISITED = 0.25  # the share of the sites that must have several dates, for the dates to matter


class Design:
    """The rows of a table, or the cells of a grid, with the site and the realization of each."""

    def __init__(self, dataset: xr.Dataset, coords: Sequence[str], realization: str | None) -> None:
        self.dataset, self.coords, self.realization = dataset, coords, realization
        self.sizes = site_sizes(dataset, coords, ())

    def _values(self, name: str) -> Array:
        return flatten(self.dataset.variables[name], self.sizes)

    @cached_property
    def positions(self) -> Array:
        """The coordinates, (rows, coordinates)."""
        return np.column_stack([as_numbers(self._values(name), name, "coordinate") for name in self.coords])

    @cached_property
    def site(self) -> Array:
        """The number of each row's site."""
        table = pd.DataFrame(self.positions)
        return table.groupby(list(table.columns), dropna=False, sort=False).ngroup().to_numpy()

    @cached_property
    def _is_a_map(self) -> bool:
        """Whether the coordinates are a map's. Over a scanner's rows and columns, x and y are what was measured."""
        return any(axis_of(self.dataset, name) for name in self.coords)

    def role(self, name: str, candidates: Sequence[str]) -> Finding | None:
        """Return the role of one of the candidates for a response, if its values show that it has another."""
        numbers = self._values(name).astype(float)
        if not np.isfinite(numbers).any() or np.isinf(numbers).any():
            return None
        if coordinate := self._copied_coordinate(numbers):
            return _of_design(f"repeats the coordinate {coordinate!r}")
        if self._is_a_map and self._is_a_projection(name, numbers, candidates):
            return _of_design("gives the sites' places in another system")
        if finding := as_label(name, numbers, self.site):
            return finding
        if self._follows_realizations(numbers):
            return _of_design(f"is the same at every site for each {self.realization!r}")
        if self._repeats_alike(name, numbers):
            return _of_design(
                "repeats alike at every site (to tell the samples apart by it, name it in coords= or realization=)"
            )
        if self._numbers_dates(name) or (self._is_a_part_of_dates(name) and is_whole(numbers)):
            return _of_design("says when the samples were taken (to use it, name it in coords= or realization=)")
        if str(self.dataset.variables[name].attrs.get("standard_name")).endswith("_binary_mask"):
            return Finding(Role.HELPER, Evidence.ATTRIBUTES, "is a mask")
        return None

    def _numbers_dates(self, name: str) -> bool:
        """Return whether a variable holds dates as numbers: years, the likes of 20200131, or days since a date."""
        variable = self.dataset.variables[name]
        if variable.dtype.kind not in "fiu" or variable.chunks is not None:
            return False
        if proposes(name, "sampling year"):
            return not ((variable.values < YEARS[0]) | (variable.values > YEARS[-1])).any()
        return proposes(name, "sampling date") or calendar_of(variable) is not None

    def _is_a_part_of_dates(self, name: str) -> bool:
        """Return whether a column is a month, say, beside one of years."""
        others = map(str, self.dataset.variables)
        return proposes(name, "part in full") and any(map(self._numbers_dates, others))

    def _copied_coordinate(self, numbers: Array) -> str | None:
        """Return the coordinate that a column equals: rounded, in other units, or a turn of the globe away."""
        for name, coordinate in zip(self.coords, self.positions.T, strict=True):
            known = np.isfinite(numbers) & np.isfinite(coordinate)
            own, other = numbers[known], coordinate[known]
            if len(own) < _LEAST_SITES or np.ptp(own) == 0 or np.ptp(other) == 0:
                continue
            is_close = np.abs((own - other + 180) % 360 - 180) <= min(_ROUNDED * np.ptp(other), _ROUNDED * 360)
            if is_close.all() or np.abs(own - other).max() <= _ROUNDED * np.ptp(other):
                return name
            if self._is_a_map and _misfit(own, other[:, None]) <= _EXACT and len(np.unique(own)) >= _LEAST_SITES:
                return name
        return None

    def _is_a_projection(self, name: str, numbers: Array, candidates: Sequence[str]) -> bool:
        """Return whether a column is one of two that are named as coordinates, and follows the sites' places."""
        is_direction = _is_in_a_pair(name, candidates, "east", "north")
        is_axis = _is_in_a_pair(name, candidates, "longitude", "latitude") or _is_in_a_pair(name, candidates, "x", "y")
        if not (is_direction or is_axis):
            return False
        known = np.isfinite(numbers) & np.isfinite(self.positions).all(axis=1)
        if known.sum() < _LEAST_SITES or np.ptp(numbers[known]) == 0:
            return False
        numbers, positions = numbers[known], self.positions[known]
        if is_direction and _misfit(numbers, _with_products(positions)) > _BENT:
            return False
        return _misfit(numbers, positions) <= _PROJECTED

    def _follows_realizations(self, numbers: Array) -> bool:
        """Return whether a column only restates the realization, as a month does a date."""
        if self.realization is None or np.nanmin(numbers) == np.nanmax(numbers):
            return False
        groups = pd.Series(numbers).groupby(pd.factorize(self._values(self.realization))[0])
        return bool(groups.count().mean() >= _LEAST_SITES and (groups.nunique() <= 1).all())

    def _repeats_alike(self, name: str, numbers: Array) -> bool:
        """Return whether the sites share a column's levels, as holes share depths."""
        known = np.isfinite(numbers)
        level, levels = pd.factorize(numbers[known])
        site = pd.factorize(self.site[known])[0]
        rows_at_site = np.bincount(site)
        has_the_name = proposes(name, "design")
        if len(levels) == 1:
            return has_the_name
        if rows_at_site.mean() < _RECURRING or len(levels) > rows_at_site.max():
            return False
        pairs = count_pairs(site, level)
        share = pairs / (len(rows_at_site) * len(levels))
        if has_the_name and share >= _CROSSED:
            return True
        if len(rows_at_site) < _LEAST_SITES and not (has_the_name or name == "z"):
            return False
        once_at_each_site = pairs == len(site)
        site_means = np.bincount(site, numbers[known]) / rows_at_site
        return once_at_each_site or bool(share == 1 and np.ptp(site_means) <= _EXACT * np.ptp(levels))

    def warn_of_pooled_dates(self, used: Sequence[str], responses: Sequence[str]) -> None:
        """Warn if sites recur on several dates, which a fit without realizations takes for repeats of one field."""
        variables = self.dataset.variables
        if any(variables[name].chunks is not None for name in self.coords):
            return
        dated = [
            str(name)
            for name, variable in variables.items()
            if variable.ndim and set(variable.dims) <= set(self.sizes) and name not in responses
            if _is_dated(str(name), variable) or self._numbers_dates(str(name))
        ]
        if set(dated) & set(used):
            return
        for name in dated:
            dates_at_site = (
                pd.Series(pd.factorize(self._values(name))[0]).replace(-1, np.nan).groupby(self.site).nunique()
            )
            if (dates_at_site > 1).mean() >= _REVISITED:
                warn(
                    f"Sites recur on several dates of {name!r}, and those are pooled as repeats of one field, which "
                    f"flattens the map. Give realization={name!r} for a map of each date, or add it to coords=. "
                    "If the dates do not matter, drop them.",
                    DataWarning,
                )
                return


def _misfit(numbers: Array, positions: Array) -> float:
    """Return the largest departure from a plane in the positions, as a share of the numbers' extent."""
    centred, design = numbers - numbers.mean(), positions - positions.mean(axis=0)
    residuals = centred - design @ np.linalg.lstsq(design, centred)[0]
    return float(np.abs(residuals).max() / np.ptp(numbers))


def _with_products(positions: Array) -> Array:
    """Return the terms of a quadratic surface in the positions."""
    scaled = (positions - positions.mean(axis=0)) / np.maximum(np.ptp(positions, axis=0), np.finfo(float).tiny)
    first, second = np.triu_indices(scaled.shape[1])
    return np.column_stack([scaled, scaled[:, first] * scaled[:, second]])


def _of_design(reason: str) -> Finding:
    return Finding(Role.DESIGN, Evidence.VALUES, reason)


def _is_in_a_pair(name: str, names: Sequence[str], east: str, north: str) -> bool:
    """Return whether a name and another propose these two entries of the vocabulary, one each."""
    for own, partner in ((east, north), (north, east)):
        if proposes(name, own) and any(proposes(other, partner) for other in names if other != name):
            return True
    return False


def _is_dated(name: str, variable: xr.Variable) -> bool:
    """Return whether a variable in memory holds dates in any form, or other text under a date's name."""
    if variable.chunks is not None or variable.dtype.kind in "fiub":
        return False
    return proposes(name, "sampling date") or mostly(is_date, pd.Series(variable.values.ravel()))
