"""A dataset whose times are the union of its stations' clocks, as one over their common steps, and the way back."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.timeline import (
    JITTER,
    Timeline,
    as_times,
    elapsed,
    index_like,
    is_monthly,
    labels_after,
    off_whole,
    usual_step,
)
from gspsx._labels.convert import flatten
from gspsx._labels.names.dates import holds_dates
from gspsx._labels.networks.roles import SeriesRoles
from gspsx._labels.stations.clocks import on_common_steps

_LEAST_IN_USE = 0.75  # the share of evenly spaced times that must hold a value, if the stations' clocks made them
_MOST_EXTRA = 0.1  # the share of the times that may be extra readings. More are a finer step.


@dataclass(frozen=True, eq=False)
class CommonClock:
    """A dataset over the steps that its series share."""

    dataset: xr.Dataset
    dim: str
    steps: Array  # of each of the times that were given

    @classmethod
    def of(cls, dataset: xr.Dataset, roles: SeriesRoles) -> CommonClock | None:
        """Return the dataset on common steps, or ``None`` if its times can stay as they are."""
        if roles.time is None:
            return None
        times = as_times(dataset[roles.time].to_index())
        if times.hasnans or not times.is_unique or not (holds_dates(times) or times.dtype.kind in "fium"):
            return None
        (dim,), order = roles.step_dims, times.argsort()
        sizes = {dim: len(times), **dataset[roles.named[0]].sizes}
        is_known = np.column_stack([flatten(dataset.variables[name].notnull(), sizes) for name in roles.named])
        if len(times) < 3 or not is_known.any():
            return None
        times, is_known = times[order], is_known.reshape(len(times), -1)[order]
        if _is_meant(times, is_known):
            return None

        rows, series = np.nonzero(is_known)
        names = _series_names(dataset, roles, list(sizes)[1:])
        common, codes = on_common_steps(times, rows, series, names)
        is_extra = _extra_times(common, codes, series, names)
        if common is times and not is_extra.any():
            return None
        is_kept = ~is_extra[codes]
        rows, series, codes = rows[is_kept], series[is_kept], codes[is_kept]
        labels, steps = _steps_of_all(times, common[np.unique(codes)], rows, common[codes])

        source = np.full((len(labels), is_known.shape[1]), -1)
        source[labels.get_indexer(common)[codes], series] = order[rows]
        source = source.reshape(len(labels), *list(sizes.values())[1:], len(roles.named))
        stand_in = order[np.minimum(times.searchsorted(labels), len(times) - 1)]
        gathered = _gathered(dataset, roles, xr.Variable((*sizes, "gspsx_series"), source), stand_in)
        steps, attrs = steps[order.argsort()], dataset[roles.time].attrs
        for name in (*roles.fixed, *roles.changing):
            if dim in dataset.variables[name].dims and name != roles.time:
                gathered[name] = first_known(dataset.variables[name], dim, steps, len(labels))
        return cls(gathered.assign_coords({roles.time: (dim, labels.rename(None), attrs)}), dim, steps)

    def as_given(self, variable: xr.Variable) -> xr.Variable:
        """Return a variable over the common steps at the times that were given."""
        return variable.isel({self.dim: self.steps})


def on_common_clock(dataset: xr.Dataset, roles: SeriesRoles, like: Timeline | None = None) -> xr.Dataset:
    """Return a dataset over the steps that its series share, unless its times are whole steps of ``like`` already."""
    if like is not None and like.takes(as_times(dataset[roles.time].to_index())):
        return dataset
    clock = CommonClock.of(dataset, roles)
    return dataset if clock is None else clock.dataset


def first_known(variable: xr.Variable, dim: Hashable, groups: Array, count: int) -> xr.Variable:
    """Return the first known number or label in each of ``count`` groups along a dimension."""
    ordered = variable.to_base_variable().transpose(dim, ...)
    table = pd.DataFrame(ordered.values.reshape(len(groups), -1)).groupby(groups).first().reindex(range(count))
    values = table.to_numpy().reshape(count, *ordered.shape[1:])
    return xr.Variable(ordered.dims, values, variable.attrs, variable.encoding)


def _is_meant(times: pd.Index, is_known: Array) -> bool:
    """Return whether the times are the series' own step, or a finer one at which the user wants values."""
    intervals = np.diff(elapsed(times))
    step = usual_step(intervals, times)
    if intervals.min() < (1 - 2 * JITTER) * step:
        return False
    is_single = intervals < (1 + 2 * JITTER) * step
    if is_single.all() and is_known.any(axis=1).mean() < _LEAST_IN_USE:
        return True
    followed = is_known[:-1] & is_known[1:] & is_single[:, None]
    return bool(2 * np.count_nonzero(followed) > np.count_nonzero(is_known))


def _series_names(dataset: xr.Dataset, roles: SeriesRoles, dims: Sequence[Hashable]) -> list[str]:
    """Return the station of each series, or at one place its response."""
    if not dims:
        return list(roles.named)
    places = pd.MultiIndex.from_product([list(map(str, dataset[dim].values)) for dim in dims])
    return [", ".join(place) for place in places for _ in roles.named]


def _extra_times(times: pd.Index, codes: Array, series: Array, names: list[str]) -> Array:
    """Return which times lie between two steps and only add to them, as a restart or a special report does.

    A few stations have a value there, and each of those has one at the nearer step too.
    """
    is_extra = np.zeros(len(times), dtype=bool)
    used = np.flatnonzero(np.bincount(codes))
    intervals = np.diff(elapsed(times[used]))
    intervals = intervals / usual_step(intervals, times)
    is_off = (np.abs(off_whole(intervals)) > JITTER) | (intervals < 0.5)
    before, after = intervals[:-1], intervals[1:]
    between = np.flatnonzero((is_off[:-1] | is_off[1:]) & (np.abs(before + after - 1) <= JITTER)) + 1
    if not 0 < len(between) <= _MOST_EXTRA * len(used) or (np.diff(between) == 1).any():
        return is_extra
    is_known = np.zeros((len(times), len(names)), dtype=bool)
    is_known[codes, series] = True
    nearer = used[np.where(intervals[between - 1] <= intervals[between], between - 1, between + 1)]
    extra = is_known[used[between]]
    if (extra & ~is_known[nearer]).any() or (2 * extra.sum(axis=1) > len(names)).any():
        return is_extra
    is_extra[used[between]] = True
    stations = dict.fromkeys(names[each] for each in np.flatnonzero(extra.any(axis=0)))
    warn(
        f"Besides a value at the nearest step, {listing(stations, 4)} also report(s) at {listing(times[is_extra], 3)}. "
        "The model does without those values.",
        DataWarning,
    )
    return is_extra


def _steps_of_all(times: pd.Index, common: pd.Index, rows: Array, of_rows: pd.Index) -> tuple[pd.Index, Array]:
    """Return the common steps, with more for the times that hold no value, and each time's position among them."""
    both: Any = index_like(times, times.append(common))
    monthly = is_monthly(common)
    numbers = np.asarray(12.0 * both.year + both.month) if monthly else elapsed(both)
    given, shared = numbers[: len(times)], numbers[len(times) :]
    step = 1.0 if monthly else usual_step(np.diff(shared), times)
    before = np.maximum(np.searchsorted(shared, given, side="right") - 1, 0)
    after = np.minimum(before + 1, len(common) - 1)
    lean = JITTER / 2 * step  # as for the values, a time halfway goes to the earlier step
    nearest = np.where(shared[after] - given + 2 * lean < given - shared[before], after, before)
    counts = np.round((given - shared[nearest] - lean) / step)
    nearest[rows], counts[rows] = common.get_indexer(of_rows), 0

    # A step in a gap is counted from the one before the gap, so that it gets one label from both sides.
    is_in_gap = (counts < 0) & (nearest > 0)
    counts[is_in_gap] += np.round(np.diff(shared) / step)[nearest[is_in_gap] - 1]
    nearest[is_in_gap] -= 1
    own = labels_after(common, nearest, counts, step, monthly).where(counts != 0, common[nearest])
    labels = index_like(times, common.append(own).unique().sort_values())
    return labels, labels.get_indexer(own)


def _gathered(dataset: xr.Dataset, roles: SeriesRoles, source: xr.Variable, stand_in: Array) -> xr.Dataset:
    """Return the dataset over the common steps.

    ``source`` has the position of each step's value among the given times, or -1, with the responses along its last
    dimension. All but the responses and their marks is taken at ``stand_in``.
    """
    dim, *others, by_response = source.dims
    at_places = {other: xr.Variable((other,), np.arange(source.sizes[other])) for other in others}
    variables = {}
    for number, response in enumerate(roles.named):
        own = source.isel({by_response: number})
        empty = {response: np.nan} | ({roles.censored[response]: False} if response in roles.censored else {})
        for name, nothing in empty.items():
            given = dataset.variables[name]
            spread = given.set_dims({**given.sizes, **dataset[response].sizes})
            values = spread.isel({dim: own.clip(0), **at_places}).where(own >= 0, nothing).transpose(*spread.dims)
            variables[name] = xr.Variable(values.dims, values.data, given.attrs, given.encoding)
    return dataset.isel({dim: stand_in}).assign(variables)
