"""Values as their attributes declare them: NaN for fill values and outside the valid range, and unpacked."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from gspsx._common.errors import DataError, DataWarning, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.crs import GEOGRAPHIC
from gspsx._labels.cf.discover import Axis, axis_by_name, declared_axis

FILL_KEYS = ("_FillValue", "missing_value", "nodata", "nodatavals")  # CF's, and those of libraries for rasters
_RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
_PACKING_KEYS = ("scale_factor", "add_offset", "_Unsigned")
_ABOUT_VALUES = (*FILL_KEYS, *_RANGE_KEYS, *_PACKING_KEYS, "actual_range", "unpacked_valid_range", "dtype")
_CDL_SUFFIX = re.compile(r"(?<=[\d.])[fdsb]\b")  # of a number that was copied from ncdump's text, as in "-180.f"
_DEFAULT_FILL = 9.969209968386869e36  # what NetCDF leaves in floats that were never written, in either precision
_LONGITUDE_RANGES = ((0, 360), (-180, 180))


def without_claims(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return attributes, or an encoding, without what they say of stored values, which new values would make false."""
    return {
        key: value
        for key, value in attrs.items()
        if key not in _ABOUT_VALUES and not str(key).startswith("STATISTICS_")  # GDAL's least, greatest and mean
    }


def without_default_fill(variable: xr.Variable) -> xr.Variable:
    """Return floats with NaN for NetCDF's default fill value, which needs no attribute. What is lazy stays so.

    It is a gap even beside a ``_FillValue``, since xarray adds one to each file that it writes again.
    """
    if variable.dtype not in (np.float32, np.float64):
        return variable
    data: Any
    if variable.chunks is not None:
        data = variable.data.map_blocks(_default_fill_as_nan, meta=np.empty((0,) * variable.ndim, variable.dtype))
    elif variable.ndim > 1 and not variable._in_memory:  # noqa: SLF001  (xarray has no public way to ask)
        on_access = _DecodedOnAccess(variable, variable.dtype, _default_fill_as_nan, _default_fill_as_nan)
        data = indexing.LazilyIndexedArray(on_access)
    elif np.fmax.reduce(variable.values, axis=None, initial=0.0) >= _DEFAULT_FILL:
        data = _default_fill_as_nan(variable.values)
    else:
        return variable
    return xr.Variable(variable.dims, data, variable.attrs, variable.encoding)


def _default_fill_as_nan(values: Array) -> Array:
    return np.where(values == _DEFAULT_FILL, np.nan, values)


def decoded(variable: xr.Variable, name: Hashable, inherited: Mapping[str, Any], is_index: bool) -> xr.Variable:
    """Return a variable with NaN in its declared gaps, or the variable itself if there is nothing to change.

    ``inherited`` are fill values that the whole dataset declares. Dask arrays and grids stay lazy.
    """
    if variable.dtype.kind not in "fiu":
        return variable
    attrs = {**inherited, **variable.attrs}
    if is_index:  # CF allows it no gaps, and its range is often stale, as after longitudes are wrapped
        attrs = {key: value for key, value in attrs.items() if key not in _RANGE_KEYS}
    declaration = _Declaration.of(str(name), variable.dtype, attrs, variable.encoding)
    if declaration is None:
        return variable
    data: Any
    if variable.chunks is not None:
        data = variable.data.map_blocks(declaration.decode, meta=np.empty((0,) * variable.ndim))
    elif variable.ndim > 1:
        data = indexing.LazilyIndexedArray(_DecodedOnAccess(variable, float, declaration.decode, declaration.checked))
    else:
        data = declaration.checked(variable.values)
        if np.array_equal(data, variable.values, equal_nan=True):
            return variable
    return xr.Variable(variable.dims, data, without_claims(variable.attrs), without_claims(variable.encoding))


@dataclass(frozen=True)
class _Packing:
    """A value is ``stored * scale + offset``."""

    scale: float
    offset: float

    @classmethod
    def of(cls, name: str, attrs: Mapping[Any, Any]) -> _Packing | None:
        scale, offset = _numbers(name, attrs, "scale_factor"), _numbers(name, attrs, "add_offset")
        packing = cls(float(scale[0]) if len(scale) else 1.0, float(offset[0]) if len(offset) else 0.0)
        return None if packing == cls(1.0, 0.0) else packing


@dataclass(frozen=True)
class _Declaration:
    """What a variable's attributes say of its values."""

    name: str
    dtype: np.dtype  # in which the values are meant, which _Unsigned changes
    fills: Array
    low: float  # the valid range, in the units of the values as they come
    high: float
    packing: _Packing | None  # that is still to be undone

    @classmethod
    def of(
        cls, name: str, dtype: np.dtype, attrs: Mapping[Any, Any], encoding: Mapping[Any, Any]
    ) -> _Declaration | None:
        """Return the declaration, or ``None`` if it leaves every value as it is."""
        # What xarray has decoded already, it has moved from the attributes to the encoding. It applies no range.
        to_undo, undone = _Packing.of(name, attrs), _Packing.of(name, encoding)
        meant = _with_sign(dtype, attrs)
        stored = meant
        if to_undo is None and (undone is not None or "_Unsigned" in encoding):
            stored = _with_sign(np.dtype(encoding.get("dtype", int)), encoding)

        fills = np.concatenate([_as_stored(_numbers(name, attrs, key), meant) for key in FILL_KEYS])
        fills = fills[~np.isnan(fills)]
        try:
            low, high = _valid_range(name, attrs, stored, to_undo, undone)
        except DataError as error:
            warn(f"{error} Until then, no value counts as outside it.", DataWarning)
            low, high = -np.inf, np.inf
        if (low, high) in _LONGITUDE_RANGES and _is_a_longitude(name, attrs):
            low, high = -180, 360  # wrapping longitudes leaves the range of their other convention behind
        if meant.kind == "f":
            with np.errstate(over="ignore"):
                low, high = np.array([low, high]).astype(meant).tolist()
        if not len(fills) and (low, high) == (-np.inf, np.inf) and to_undo is None and meant == dtype:
            return None
        return cls(name, meant, fills, low, high, to_undo)

    def decode(self, values: Array) -> Array:
        """Return the values as floats, unpacked, with NaN in the gaps."""
        numbers = np.asarray(values).astype(self.dtype).astype(float)
        is_fill = np.isin(numbers, self.fills)
        is_outside = (numbers < self.low) | (numbers > self.high)
        if self.packing is not None:
            numbers = numbers * self.packing.scale + self.packing.offset
        return np.where(is_fill | is_outside, np.nan, numbers)

    def checked(self, values: Array) -> Array:
        """Decode all of a variable, and warn if its range holds no value, as when arithmetic has left it behind."""
        numbers = self.decode(values)
        if np.isnan(numbers).all() and not np.isnan(replace(self, low=-np.inf, high=np.inf).decode(values)).all():
            warn(
                f"No value of {self.name!r} is within its valid range, so all are missing. If the values have been "
                "converted since, delete the attributes valid_range, valid_min and valid_max.",
                DataWarning,
            )
        return numbers


def _valid_range(
    name: str, attrs: Mapping[Any, Any], stored: np.dtype, to_undo: _Packing | None, undone: _Packing | None
) -> tuple[float, float]:
    """Return the least and the greatest valid value, in the units of the values as they come."""
    both = _numbers(name, attrs, "valid_range")
    if len(both) not in (0, 2):
        raise DataError(f"The valid_range of {name!r} must be two numbers, not {attrs['valid_range']!r}. Mend it.")
    ends = [both[:1], both[1:]] if len(both) else [_numbers(name, attrs, key) for key in ("valid_min", "valid_max")]
    # CF gives the range in the stored type. Some archives give floats for packed integers, and mean unpacked values.
    is_unpacked = stored.kind != "f" and any(len(end) and end.dtype.kind == "f" for end in ends)
    low = float(_as_stored(ends[0], stored)[0]) if len(ends[0]) else -np.inf
    high = float(_as_stored(ends[1], stored)[0]) if len(ends[1]) else np.inf
    if low > high:
        raise DataError(f"The valid range of {name!r} runs backwards, from {low:g} to {high:g}. Mend it.")
    slack = 0.0 if stored.kind == "f" else 0.5  # of a step between stored integers, for the rounding in unpacking
    if to_undo is not None and is_unpacked:
        low, high = sorted((end - to_undo.offset) / to_undo.scale for end in (low, high))
        return low - slack, high + slack
    if to_undo is not None or undone is None:
        return low, high
    if not is_unpacked:
        low, high = sorted(end * undone.scale + undone.offset for end in (low, high))
    return low - slack * abs(undone.scale), high + slack * abs(undone.scale)


def _is_a_longitude(name: str, attrs: Mapping[Any, Any]) -> bool:
    axis = declared_axis(xr.Variable((), 0, attrs)) or axis_by_name(name)
    return axis == Axis("x", GEOGRAPHIC)


def _numbers(name: str, attrs: Mapping[Any, Any], key: str) -> Array:
    """Return an attribute's numbers, which may be written as text. There are none if it is absent."""
    cells = [cell for cell in np.ravel(attrs.get(key, [])) if cell is not None]
    numbers = np.array(cells)
    if numbers.dtype.kind in "fiu":
        return numbers
    try:
        return np.array(_CDL_SUFFIX.sub("", " ".join(numbers.astype(str))).replace(",", " ").split(), dtype=float)
    except ValueError:
        if key in FILL_KEYS:  # a word such as "none" equals no number
            return np.empty(0)
        raise DataError(f"The {key} of {name!r} must be numbers, not {attrs[key]!r}. Mend or delete it.") from None


def _with_sign(dtype: np.dtype, attrs: Mapping[Any, Any]) -> np.dtype:
    """Return the type that integers are meant in. NetCDF-3 has only signed ones, and marks the others."""
    kind = {"true": "u", "false": "i"}.get(str(attrs.get("_Unsigned")).lower())
    return np.dtype(f"{kind}{dtype.itemsize}") if kind and dtype.kind in "iu" else dtype


def _as_stored(numbers: Array, dtype: np.dtype) -> Array:
    """Return an attribute's numbers as the variable's type holds them: rounded, or with its sign."""
    same_width = dtype.kind in "iu" and numbers.dtype.kind in "iu" and numbers.dtype.itemsize == dtype.itemsize
    if same_width or dtype.kind == "f":
        with np.errstate(over="ignore"):
            numbers = numbers.astype(dtype)
    return numbers.astype(float)


class _DecodedOnAccess(BackendArray):
    """A grid that is read only where it is used, since a file may hold many that a fit does not need."""

    def __init__(
        self,
        variable: xr.Variable,
        dtype: Any,
        decode_part: Callable[[Array], Array],
        decode_all: Callable[[Array], Array],
    ) -> None:
        self.variable, self.decode_part, self.decode_all = variable, decode_part, decode_all
        self.shape, self.dtype = variable.shape, np.dtype(dtype)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        return indexing.explicit_indexing_adapter(key, self.shape, indexing.IndexingSupport.BASIC, self._read)

    def _read(self, key: tuple[Any, ...]) -> Array:
        values = self.variable[key].values
        return self.decode_all(values) if values.shape == self.shape else self.decode_part(values)
