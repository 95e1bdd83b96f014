"""The attributes that the CF conventions ask of a file, as far as a result tells them. No value is changed."""

from __future__ import annotations

import re
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray as xr

from gspsx._labels.cf.crs import GEOGRAPHIC, PROJECTED, ROTATED, axis_unit, declared_crs, grid_mappings
from gspsx._labels.cf.declared_gaps import RANGE_KEYS
from gspsx._labels.cf.discover import axis_of
from gspsx._labels.cf.metadata import CF_VERSION, CONVENTIONS
from gspsx._labels.cf.references import referred_to
from gspsx._labels.cf.units import declared_unit, is_length
from gspsx._labels.names.dates import holds_dates

_DECLARED_VERSION = re.compile(r"CF-(\d+)\.(\d+)[\d.]*")
_LIKE_THE_VALUES = ("flag_values", "actual_range", *RANGE_KEYS)  # CF wants these in their variable's type
_NAMES_IN_TITLE = 3  # enough to tell what a file is about, on one line
_PLAIN_DEGREES = (None, "degrees", "degree", "deg", "°")


def with_cf_attributes(dataset: xr.Dataset) -> xr.Dataset:
    """Return a dataset that says what its axes and variables are, and has a title, a history and a version of CF."""
    dataset = dataset.copy()
    bounds = referred_to(dataset, ("bounds", "climatology"))  # they take their meaning from their coordinate
    coords = [name for name in dataset.coords if isinstance(name, str) and name not in bounds]
    _mark_time(dataset, coords)
    _mark_map_axes(dataset, coords)
    for name, variable in dataset.variables.items():
        if name not in bounds and not {"long_name", "standard_name"} & variable.attrs.keys():
            variable.attrs["long_name"] = str(name)
        _match_types(variable)
    given = dataset.attrs
    return dataset.assign_attrs(
        Conventions=_conventions(str(given.get("Conventions") or "")),
        title=str(given.get("title", "") or "").strip() or _title(dataset, bounds),
        history=_history(given.get("history")),
    )


def _mark_time(dataset: xr.Dataset, coords: list[str]) -> None:
    """Name the one dimension of dates, or else the one coordinate of dates, as the time."""
    dates = [name for name in coords if holds_dates(dataset.variables[name])]
    dates = [name for name in dates if name in dataset.dims] or dates
    if len(dates) == 1:
        _declare(dataset, dates[0], {"standard_name": "time"})


def _mark_map_axes(dataset: xr.Dataset, coords: list[str]) -> None:
    """Give eastings, northings, longitudes and latitudes their standard names and units, where those are sure."""
    for name in coords:
        variable = dataset.variables[name]
        axis = axis_of(dataset, name) if variable.dtype.kind in "fiu" else None
        if axis is None:
            continue
        unit = declared_unit(dataset, name)
        angle = "longitude" if axis.letter == "x" else "latitude"
        if axis.system == GEOGRAPHIC:
            degrees = "degrees_east" if axis.letter == "x" else "degrees_north"
            # Other names may count westwards, as "lon_w" does.
            is_plain = name.lower() in ("lon", "long", "longitude", "lat", "latitude") or "axis" in variable.attrs
            if unit == degrees or (is_plain and unit in _PLAIN_DEGREES and _could_be(angle, variable)):
                _declare(dataset, name, {"standard_name": angle, "units": degrees})
        elif axis.system == ROTATED:
            _declare(dataset, name, {"standard_name": f"grid_{angle}", "units": unit or "degrees"})
        else:
            if unit is None and axis.system == PROJECTED:
                unit = axis_unit(declared_crs(dataset, [name]))
            if unit == "US survey foot":  # as PROJ spells it, and CF does not
                unit = "US_survey_foot"
            if is_length(unit):
                _declare(dataset, name, {"standard_name": f"projection_{axis.letter}_coordinate", "units": unit})


def _could_be(angle: str, variable: xr.Variable) -> bool:
    """Return whether the values are in the range of a longitude or a latitude. Metres may be headed "lon" too."""
    return not bool((abs(variable) > (360 if angle == "longitude" else 90)).any())


def _declare(dataset: xr.Dataset, name: str, attrs: dict[str, Any]) -> None:
    """Set a coordinate's standard name and more, unless it has another, or another variable has this one."""
    for other, variable in dataset.variables.items():
        stated = variable.attrs.get("standard_name")
        if stated is not None and (other == name) != (str(stated) == attrs["standard_name"]):
            return
    dataset.variables[name].attrs.update(attrs)


def _match_types(variable: xr.Variable) -> None:
    """Give attributes that hold values the variable's type, which has changed if its gaps became NaN."""
    for key in _LIKE_THE_VALUES:
        stated = np.asarray(variable.attrs[key]) if key in variable.attrs else None
        if stated is None or stated.dtype.kind not in "fiu" or variable.dtype.kind not in "fiu":
            continue
        with np.errstate(all="ignore"):
            converted = stated.astype(variable.dtype)
        if variable.dtype.kind == "f" or np.array_equal(converted, stated):
            variable.attrs[key] = converted[()]


def _conventions(declared: str) -> str:
    """Return the declared conventions, with a version of CF that is no older than ours."""
    found = _DECLARED_VERSION.search(declared)
    if found is None:
        separator = ", " if "," in declared else " "
        return f"{CONVENTIONS}{separator}{declared}".strip()
    return declared if (int(found[1]), int(found[2])) >= CF_VERSION else declared.replace(found[0], CONVENTIONS)


def _title(dataset: xr.Dataset, bounds: set[str]) -> str:
    """Return the long names of the first variables that do not just describe others."""
    helpers = {*bounds, *grid_mappings(dataset), *referred_to(dataset, ("ancillary_variables",))}
    names = [str(each.attrs.get("long_name", name)) for name, each in dataset.data_vars.items() if name not in helpers]
    more = ", ..." if len(names) > _NAMES_IN_TITLE else ""
    return ", ".join(names[:_NAMES_IN_TITLE]) + more or "coordinates"


def _history(earlier: Any) -> str:
    """Return a history with one more line, which starts with the time, as CF recommends."""
    lines = [] if earlier is None else [str(line).strip() for line in np.ravel(earlier)]
    lines.append(f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ} written by gspsx {version('gspsx')}")
    return "\n".join(filter(None, lines))
