"""A regular grid over the data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.field import Field
from gspsx._api.result import contents_of
from gspsx._common import memory
from gspsx._common.errors import DataError, listing
from gspsx._labels.convert import as_dataset, as_names, as_numbers, find
from gspsx._labels.crs import grid_mappings
from gspsx._labels.discover import find_coords, find_sphere


def grid(
    data: Any,
    spacing: float | Sequence[float] | Mapping[str, float],
    *,
    coords: Sequence[str] | None = None,
    margin: float = 0.0,
) -> xr.Dataset:
    """Return targets on a regular grid that covers the data, with their coordinates' attributes and CRS.

    Parameters
    ----------
    data : Field, Dataset, DataArray or DataFrame
    spacing : float, or one for each coordinate
        In the coordinates' units: degrees for longitude and latitude, days for times. Nodes lie on its
        multiples. Longitudes take the shortest way round, so they may pass 180.
    margin : float
        How far to go beyond the data, in the same units.

    Examples
    --------
    >>> import pandas as pd
    >>> dict(grid(pd.DataFrame({"x": [0.2, 3.9], "y": [1.0, 2.0]}), 1).sizes)
    {'y': 2, 'x': 5}
    """
    if isinstance(data, Field):
        dataset, names, sphere = (
            contents_of(data).survey.dataset,
            data.model.coords,
            contents_of(data.model).spec.sphere,
        )
    else:
        dataset = as_dataset(data)
        names = (
            find_coords(dataset, None)
            if coords is None
            else tuple(find(dataset, n, "coordinate") for n in as_names(coords, "coords"))
        )
        sphere = find_sphere(dataset, names, None)
    try:
        steps = np.broadcast_to(
            np.array([spacing[n] for n in names] if isinstance(spacing, Mapping) else spacing, float),
            len(names),
        )
    except (KeyError, TypeError, ValueError):
        steps = np.zeros(1)
    if not ((steps > 0) & np.isfinite(steps)).all() or not 0 <= margin < math.inf:
        raise DataError(
            f"spacing must be a positive number, or one for each of {listing(names)}, and margin not negative."
        )

    spans = []
    for index, (name, step) in enumerate(zip(names, steps, strict=True)):
        values = np.unique(as_numbers(dataset[name].values, name, "coordinate"))
        values = values[np.isfinite(values)]
        if not len(values):
            raise DataError(f"The coordinate {name!r} has no finite value.")
        low, high = _arc(values) if sphere and index == sphere[0] else values[[0, -1]]
        first, last = math.floor((low - margin) / step + 1e-9), math.ceil((high + margin) / step - 1e-9)
        most = math.floor(90 / step + 1e-9) if sphere and index == sphere[1] else math.inf
        spans.append((max(first, -most), min(last, most) + 1))
    cells = math.prod(stop - start for start, stop in spans)
    memory.require(4.0 * cells, f"A grid of {cells:,} cells", f"Is the spacing in the units of {listing(names)}?")

    axes, letters = {}, dict(zip(sphere or (0, 1), "XY", strict=True))
    for index in sorted(range(len(names)), key=lambda i: {"Y": 1, "X": 2}.get(letters.get(i, ""), 0)):
        own, nodes = dataset[names[index]], np.arange(*spans[index]) * steps[index]
        if own.dtype.kind in "mM":
            nodes = (nodes * 86400e6).round().astype(f"{own.dtype.kind}8[us]")
        attrs = {key: own.attrs[key] for key in ("long_name", "standard_name", "units") if key in own.attrs}
        if index in letters and own.dtype.kind not in "mM":
            attrs["axis"] = letters[index]
        if sphere and index in sphere:
            attrs.setdefault("units", "degrees_east" if index == sphere[0] else "degrees_north")
        axes[names[index]] = xr.Variable(names[index], nodes, attrs)
    for name in grid_mappings(dataset)[:1]:
        axes[name] = xr.Variable((), 0, {k: v for k, v in dataset[name].attrs.items() if k != "GeoTransform"})
    return xr.Dataset(coords=axes)


def _arc(longitudes: Any) -> tuple[float, float]:
    """Return the ends of the shortest arc over sorted longitudes, in their own convention where it can."""
    wrapped = np.sort(longitudes % 360)
    gaps = np.diff(wrapped, append=wrapped[0] + 360)
    if np.ptp(longitudes) <= 360 - gaps.max() + 1e-9:
        return longitudes[0], longitudes[-1]
    start = wrapped[(gaps.argmax() + 1) % len(wrapped)]
    start -= 360 * (start > 180)
    return start, start + 360 - gaps.max()
