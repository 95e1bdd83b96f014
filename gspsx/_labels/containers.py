"""Categorical, nullable, Arrow, decimal and other values as their plain NumPy twins."""

from __future__ import annotations

from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.typing import Array

CLASSES = "gspsx_classes"  # in the encoding of numbers that came as categories, and so are levels in a trend
EXACT_IN_FLOAT = 2**53  # a float64 holds every integer up to this
_EPOCH = "days since 1970-01-01"  # where NumPy's dates start too


def as_array(column: pd.Series) -> Array:
    """Return a column of any pandas type as a NumPy array, with NaN or NaT for what is missing."""
    column = plain_column(column)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy()
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp().to_numpy()
    if isinstance(column.dtype, np.dtype):
        return column.to_numpy()
    return column.astype(object).to_numpy(dtype=object, na_value=np.nan)


def plain_column(column: pd.Series) -> pd.Series:
    """Return a column in a NumPy type. Text, periods and dates with a zone may keep their pandas types."""
    dtype = column.dtype
    if isinstance(dtype, pd.DatetimeTZDtype | pd.PeriodDtype | pd.StringDtype):
        return column
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return column.astype(float) if dtype == np.float16 else column
    if dtype.kind in "fiu":
        whole = dtype.kind != "f" and not column.hasnans
        numbers = np.array(column.tolist()) if whole else column.to_numpy(dtype=float, na_value=np.nan)
        return pd.Series(numbers, column.index)
    cells = pd.Series([np.nan if cell is np.ma.masked else cell for cell in column.tolist()], column.index, object)
    return _inferred(cells.where(cells.notna(), np.nan))


def _inferred(cells: pd.Series) -> pd.Series:
    """Return Python objects in the type that they share."""
    cells = cells.infer_objects()
    if cells.dtype != object:
        return cells.astype(float) if cells.dtype == np.float16 else cells
    kind = pd.api.types.infer_dtype(cells)
    if kind in ("date", "datetime"):  # datetimes that are still objects are in several zones
        return pd.to_datetime(cells, utc=kind == "datetime")
    if kind != "boolean" and all(isinstance(cell, Decimal | Real) and not isinstance(cell, bool) for cell in cells):
        return cells.astype(float)
    return cells


def is_categorical(dtype: Any) -> bool:
    """Return whether a type is that of pandas' categories or of an Arrow dictionary."""
    return isinstance(dtype, pd.CategoricalDtype) or str(dtype).startswith("dictionary<")


def is_whole(numbers: Array) -> bool:
    """Return whether numbers have no fractions. Gaps do not count."""
    return bool((numbers[np.isfinite(numbers)] % 1 == 0).all())


def with_all_digits(column: pd.Series) -> pd.Series:
    """Return integers as text if they have a gap, which would make them floats, and a float would round them."""
    if column.dtype.kind == "f" or not column.hasnans:
        return column
    cells = pd.Series(column.tolist(), dtype=object)
    known = cells.dropna()
    if pd.api.types.infer_dtype(known) != "integer" or max(abs(int(cell)) for cell in known) <= EXACT_IN_FLOAT:
        return column
    return pd.Series([np.nan if pd.isna(cell) else str(cell) for cell in cells], column.index, object)


def column_variable(column: pd.Series, dim: str) -> xr.Variable:
    """Return a table's column as a plain variable."""
    values = as_array(column)
    has_classes = is_categorical(column.dtype) and values.dtype.kind in "fiu"
    return xr.Variable(dim, values, encoding={CLASSES: 1} if has_classes else {})


def plain_variable(variable: xr.Variable, is_index: bool) -> xr.Variable:
    """Return a variable in a NumPy type, or the variable itself if it has one. A Dask array stays lazy."""
    dtype: Any = variable.dtype
    if isinstance(dtype, np.dtype) and dtype.kind == "T":  # NumPy's strings of any length
        return variable.astype(object)
    if variable.chunks is not None or (isinstance(dtype, np.dtype) and dtype.kind != "O"):
        return variable
    if is_index and isinstance(dtype, pd.DatetimeTZDtype | pd.PeriodDtype | pd.IntervalDtype):
        return variable  # xarray selects by these labels, and so results keep them
    if isinstance(dtype, np.dtype):
        column = pd.Series(variable.values.ravel(), dtype=object)
    else:
        column = pd.Series(variable.to_index_variable().to_index() if is_index else variable.data)
    values = as_array(column)
    if isinstance(dtype, np.dtype) and values.dtype.kind == "O":
        return variable
    encoding = {key: value for key, value in variable.encoding.items() if key != "dtype"}
    # Integers as objects are how a NumPy array holds classes, as it does in a field's own data.
    integer_objects = isinstance(dtype, np.dtype) and pd.api.types.infer_dtype(column.dropna()) == "integer"
    if values.dtype.kind in "fiu" and (is_categorical(dtype) or integer_objects):
        encoding[CLASSES] = 1
    return xr.Variable(variable.dims, values.reshape(variable.shape), variable.attrs, encoding)


def as_levels(variable: xr.Variable) -> xr.Variable:
    """Return numbers that came as categories as objects, which a trend takes for levels."""
    values = variable.values
    levels = values.astype(object)
    if is_whole(values):  # gaps have made them floats
        known = np.isfinite(values)
        levels[known] = values[known].astype(np.int64)
    return xr.Variable(variable.dims, levels, variable.attrs, variable.encoding)


def cftime_days(values: Array) -> Array:
    """Return such dates as days since 1970 in their own calendar, with NaN for what is missing."""
    import cftime

    codes, dates = pd.factorize(values.ravel())
    days = cftime.date2num(dates, _EPOCH, calendar=dates[0].calendar)
    return np.append(np.asarray(days, dtype=float), np.nan)[codes].reshape(values.shape)  # code -1 picks the NaN


class TextCell(NamedTuple):
    """An entry that is not a number."""

    position: int
    value: Any


def first_text(values: Array) -> TextCell | None:
    """Return the position and the value of the first entry that is neither missing nor a number."""
    if values.dtype.kind not in "OU":
        return None
    cells = pd.Series(values.ravel(), dtype=object)
    not_numbers = np.flatnonzero(pd.to_numeric(cells, errors="coerce").isna() & cells.notna())
    return TextCell(int(not_numbers[0]), cells[not_numbers[0]]) if len(not_numbers) else None
