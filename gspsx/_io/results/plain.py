"""A result as a dataset of the plain values and attributes that NetCDF and Zarr can hold."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._io.results.conventions import with_cf_attributes
from gspsx._io.results.names import Naming, choose_names, netcdf_accepts, with_safe_names
from gspsx._labels.cf.crs import point_coordinates
from gspsx._labels.cf.declared_gaps import RANGE_KEYS
from gspsx._labels.cf.references import TO_DIMENSIONS, TO_VARIABLES, referred_to
from gspsx._labels.containers import with_all_digits

_COMPRESSION = ("zlib", "complevel", "shuffle")
_PACKING = {"scale_factor", "add_offset"}
_RESERVED_ATTRIBUTES = {"CLASS", "NAME", "DIMENSION_LIST", "REFERENCE_LIST", "_ARRAY_DIMENSIONS", "_NCProperties"}
_ATTRIBUTE_NAMING = Naming(lambda key: netcdf_accepts(key) and key not in _RESERVED_ATTRIBUTES, compared_as=str)
_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")  # as pandas infers them


def as_result(result: Any) -> xr.Dataset:
    """Return a dataset, a data array or a table as a dataset without MultiIndexes."""
    if isinstance(result, pd.DataFrame):
        return _from_table(result)
    if isinstance(result, xr.DataArray):
        is_free = result.name is not None and result.name not in (*result.coords, *result.dims)
        result = result.to_dataset(name=result.name if is_free else "value")
    stacked = [dim for dim in result.dims if isinstance(result.indexes.get(dim), pd.MultiIndex)]
    return result.reset_index(stacked)


def flat_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with one row of headings, and with its index as columns unless that only numbers the rows."""
    table = pd.DataFrame(table)
    if table.columns.nlevels > 1:
        table = table.set_axis(["_".join(str(part) for part in parts if part != "") for parts in table], axis=1)
    repeated = [level for level, name in enumerate(table.index.names) if _repeats_column(table, level, name)]
    table = table.reset_index(repeated, drop=True) if repeated else table
    only_numbers_rows = table.index.names == [None] and table.index.dtype.kind in "iu"
    return table.reset_index(drop=only_numbers_rows, allow_duplicates=True)


def _repeats_column(table: pd.DataFrame, level: int, name: Hashable) -> bool:
    return list(table.columns).count(name) == 1 and table.index.get_level_values(level).equals(pd.Index(table[name]))


def _from_table(table: pd.DataFrame) -> xr.Dataset:
    """Return the columns as variables along the index, or along ``site``. Points become x and y."""
    points: dict[str, xr.Variable] = {}
    geometry = getattr(table, "active_geometry_name", None)
    if geometry is not None and (table.geom_type.dropna() == "Point").all():
        points = point_coordinates(table)
        table = table.drop(columns=[geometry, *points], errors="ignore")
    flat = flat_table(table)
    if not flat.columns.is_unique:
        raise DataError(f"The table has more than one {listing(flat.columns[flat.columns.duplicated()])}. Rename them.")
    labels = list(flat.columns[: flat.shape[1] - table.shape[1]])  # those that came from the index
    dim = labels[0] if len(labels) == 1 and not points else "site"
    variables = {}
    for name, column in flat.items():
        values, attrs = _plain_column(column)
        variables[name] = xr.Variable([dim], values, attrs)
    dataset = xr.Dataset(variables, points, table.attrs).set_coords(labels)
    if "spatial_ref" in points:
        for variable in dataset.data_vars.values():
            variable.attrs["grid_mapping"] = "spatial_ref"
    return dataset


def storable(result: Any, naming: Naming) -> xr.Dataset:
    """Return a copy of a result that a format can hold. Lazy numbers stay lazy."""
    dataset = as_result(result)
    given = {**dataset.variables, **_times_with_bounds(dataset)}
    variables = {name: _plain_variable(name, variable) for name, variable in given.items()}
    dataset = xr.Dataset(variables, attrs=dataset.attrs).set_coords(list(dataset.coords))
    dataset = with_safe_names(with_cf_attributes(dataset), naming)
    for name in {*dataset.dims, *referred_to(dataset, ("bounds", "climatology"))} & set(dataset.variables):
        variable = dataset.variables[name]
        if variable.dtype.kind in "fMO" and "_FillValue" not in variable.attrs:
            variable.encoding["_FillValue"] = None  # xarray would add one, and CF allows axes and bounds no gaps
    dataset.attrs = _plain_attributes(dataset.attrs)
    for variable in dataset.variables.values():
        variable.attrs = _plain_attributes(variable.attrs)
    return dataset


def _times_with_bounds(dataset: xr.Dataset) -> dict[Hashable, xr.Variable]:
    """Return the times that have bounds, and those bounds, in memory and set to be stored in one unit, as CF wants.

    They are as small as a coordinate. xarray cannot store lazy dates in a given unit.
    """
    found: dict[Hashable, xr.Variable] = {}
    for name, times in dataset.variables.items():
        stated = {**times.encoding, **times.attrs}
        bounds = str(stated.get("bounds", stated.get("climatology")))
        if bounds not in dataset.variables or times.dtype.kind not in "MO":
            continue
        pair = {key: dataset.variables[key].compute() for key in (name, bounds)}
        shared = {key: times.encoding[key] for key in ("units", "calendar", "dtype") if key in times.encoding}
        shared.setdefault("units", _unit_for([variable.values for variable in pair.values()]))
        for variable in pair.values():  # bounds that xarray has left as numbers count in the times' unit already
            variable.encoding = variable.encoding | shared
        found |= pair
    return found


def _unit_for(times: list[Array]) -> str:
    """Return a unit in which these times are whole numbers."""
    has_fractions = any(each.dtype.kind == "M" and (each > each.astype("M8[s]")).any() for each in times)
    return f"{'nanoseconds' if has_fractions else 'seconds'} since 1970-01-01"


def _plain_variable(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """Return a variable of a plain type, without the packing and the chunks of the file that it came from."""
    attrs = dict(variable.attrs)
    for key in (*TO_VARIABLES, *TO_DIMENSIONS):
        if key != "coordinates" and variable.encoding.get(key):  # xarray lists the coordinates anew
            attrs.setdefault(key, variable.encoding[key])
    if _PACKING & variable.encoding.keys():  # a range in integers is in the packed units
        attrs = {key: value for key, value in attrs.items() if not _is_packed_range(key, value)}

    if not isinstance(variable.dtype, np.dtype):
        values, more = _plain_column(pd.Series(variable.to_index()))
        attrs.update(more)
    elif variable.dtype.kind == "O":
        values, more = _plain_column(pd.Series(np.ravel(variable.values), dtype=object))
        values = values.reshape(variable.shape)
        attrs.update(more)
    else:
        values = variable.data
    if values.dtype.kind == "c":
        raise DataError(f"{name!r} holds complex numbers. Write its real and imaginary parts as two variables.")
    if values.dtype == np.float16:
        values = values.astype(np.float32)

    encoding = {key: variable.encoding[key] for key in _COMPRESSION if key in variable.encoding}
    if values.dtype.kind in "mM" or _holds_cftime(values):  # xarray writes these attributes itself
        attrs = {key: value for key, value in attrs.items() if key not in ("units", "calendar", "dtype")}
        if variable.chunks is None:  # the units of lazy times could not be checked against their values
            encoding |= {key: variable.encoding[key] for key in ("units", "calendar") if key in variable.encoding}
            if np.dtype(variable.encoding.get("dtype", int)).kind == "f":  # such as noon, in days
                encoding["dtype"] = np.float64
    elif values.dtype.kind == "b":
        attrs.pop("dtype", None)
    elif values.dtype.kind in "OUT":
        encoding = {}
    return xr.Variable(variable.dims, values, attrs, encoding)


def _is_packed_range(key: Hashable, value: Any) -> bool:
    return key in RANGE_KEYS and np.asarray(value).dtype.kind in "iu"


def _holds_cftime(values: Any) -> bool:
    return values.dtype.kind == "O" and values.size > 0 and all(hasattr(value, "calendar") for value in values.flat)


def _plain_column(column: pd.Series) -> tuple[Any, dict[str, str]]:
    """Return numbers, times or text, and any attribute that says what was done. Missing text is empty."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind != "O":
        return column.to_numpy(), {}
    cells = with_all_digits(column).astype(object).to_numpy()
    is_known = ~pd.isna(cells)
    known = cells[is_known]
    kind = pd.api.types.infer_dtype(known)
    if _holds_cftime(cells):
        return cells, {}
    if kind in ("boolean", "integer") and is_known.all():
        numbers = np.array(known.tolist())
        if numbers.dtype.kind in "biu":  # or else they are too long for 64 bits, and become text
            return numbers, {}
    elif kind in _NUMBER_KINDS or (not len(known) and column.dtype.kind in "fiub"):
        return np.where(is_known, cells, np.nan).astype(float), {}
    elif kind == "period":
        return pd.PeriodIndex(np.where(is_known, cells, pd.NaT)).to_timestamp().to_numpy(), {}
    elif kind in ("timedelta", "timedelta64"):
        return pd.to_timedelta(np.where(is_known, cells, None)).to_numpy(), {}
    elif kind in ("datetime", "datetime64", "date"):
        zones = {str(time.tzinfo) for time in known if getattr(time, "tzinfo", None) is not None}
        times = pd.to_datetime(np.where(is_known, cells, None), utc=True).tz_convert(None).to_numpy()
        return times, {"time_zone": "UTC", "original_time_zone": ", ".join(sorted(zones))} if zones else {}
    texts = np.full(len(cells), "", dtype=object)
    texts[is_known] = [_as_text(cell) for cell in known]
    return texts, {}


def _as_text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _plain_attributes(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that have a value, as text or numbers."""
    given = {f"{key}_" if key in _RESERVED_ATTRIBUTES else key: value for key, value in attrs.items()}
    keys = choose_names(given, _ATTRIBUTE_NAMING)
    return {keys[key]: _plain_attribute(value) for key, value in given.items() if value is not None}


def _plain_attribute(value: Any) -> Any:
    """Return text, a number, or a list of either. Booleans become 0 and 1, and what is nested becomes JSON."""
    if isinstance(value, np.ndarray) and value.ndim <= 1 and value.size and value.dtype.kind in "fiu":
        return value.astype(np.float32) if value.dtype == np.float16 else value
    if isinstance(value, np.ndarray):
        value = value.astype(str).tolist() if value.dtype.kind in "mMS" else value.tolist()
    if isinstance(value, list | tuple) and value:
        if all(isinstance(item, str) for item in value):
            return list(map(str, value))
        if all(map(_is_number, value)):
            return np.array([_plain_attribute(item) for item in value])
    if isinstance(value, bool | np.bool_):
        return int(value)
    if _is_number(value):
        return np.float32(value) if isinstance(value, np.float16) else value
    if isinstance(value, list | tuple | dict):
        try:
            return json.dumps(value, default=_for_json)
        except TypeError:  # a key that JSON cannot hold
            pass
    return _as_text(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_) and np.asarray(value).dtype.kind in "biuf"


def _for_json(value: Any) -> Any:
    is_numeric = isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biuf"
    return value.tolist() if is_numeric else _as_text(value)
