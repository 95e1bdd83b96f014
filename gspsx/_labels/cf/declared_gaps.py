"""Values as their attributes declare them: NaN for fill values and outside the valid range, and unpacked.

``xarray.decode_cf`` does the masking and the unpacking, and keeps what is lazy so. This module reads what xarray does
not: valid ranges, the fill values of rasters, NetCDF's default fill values, and numbers that are written as text.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, collected, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.crs import GEOGRAPHIC
from gspsx._labels.cf.discover import Axis, axis_by_name, declared_axis
from gspsx._labels.names.vocabulary import proposes

FILL_KEYS = ("_FillValue", "missing_value", "nodata", "nodatavals")  # CF's, and those of libraries for rasters
RANGE_KEYS = ("valid_range", "valid_min", "valid_max")
_PACKING_KEYS = ("scale_factor", "add_offset", "_Unsigned")
_ABOUT_VALUES = (*FILL_KEYS, *RANGE_KEYS, *_PACKING_KEYS, "actual_range", "unpacked_valid_range", "dtype")
_CDL_SUFFIX = re.compile(r"(?<=[\d.])[fdsb]\b")  # of a number that was copied from ncdump's text, as in "-180.f"
# What NetCDF leaves where nothing was written. Its guide says to assume none for bytes, which need all their values.
_DEFAULT_FILLS = {
    "int16": -32767,
    "int32": -2147483647,
    "int64": -9223372036854775806,
    "uint16": 65535,
    "uint32": 4294967295,
    "uint64": 18446744073709551614,
    "float32": 9.969209968386869e36,
    "float64": 9.969209968386869e36,
}
_SAME_FLOAT = 1e-6  # relative: what unpacking in single precision may change
_NO_QUANTITY = {"cf_role", "flag_values", "flag_masks", "sample_dimension", "instance_dimension", "compress"}
_LONGITUDE_RANGES = ((0, 360), (-180, 180))
_UNLIMITED = (-np.inf, np.inf)
_KEPT_RANGE = "gspsx_valid_range"  # in an encoding: the range of unpacked values, once the attributes are gone


def without_claims(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    """Return attributes, or an encoding, without what they say of stored values, which new values would make false."""
    return {
        key: value
        for key, value in attrs.items()
        if key not in _ABOUT_VALUES and not str(key).startswith("STATISTICS_")  # GDAL's least, greatest and mean
    }


def declared_range(variable: xr.Variable) -> tuple[float, float]:
    """Return a variable's least and greatest valid value once unpacked, whether or not it has been decoded here."""
    if variable.dtype.kind not in "fiu" or not variable.attrs.keys() & set(RANGE_KEYS):
        return variable.encoding.get(_KEPT_RANGE, _UNLIMITED)
    with collected():  # decoding has warned of a range that cannot be read
        return _valid_range("", variable, with_slack=False)


def describe_like(variable: xr.Variable, source: xr.Variable) -> None:
    """Give a variable the attributes and the valid range of the one whose values it holds in another layout."""
    variable.attrs = without_claims(source.attrs)
    keep_range(variable, source)


def keep_range(variable: xr.Variable, source: xr.Variable) -> None:
    """Note another's valid range in a variable's encoding, where it masks nothing and only limits a fill."""
    if (valid_range := declared_range(source)) != _UNLIMITED:
        variable.encoding[_KEPT_RANGE] = valid_range


def decoded(variable: xr.Variable, name: Hashable, inherited: Mapping[str, Any], is_index: bool) -> xr.Variable:
    """Return a variable with NaN in its gaps, or the variable itself if there is nothing to change.

    ``inherited`` are fill values that the whole dataset declares. Dask arrays and grids stay lazy.
    """
    if variable.dtype.kind not in "fiu":
        return variable
    result = _as_declared(variable, str(name), {**inherited, **variable.attrs}, is_index)
    if is_index:  # CF allows it no gaps
        return result
    return _without_default_fill(result, str(name), variable)


def _as_declared(variable: xr.Variable, name: str, attrs: Mapping[Any, Any], is_index: bool) -> xr.Variable:
    """Return the unpacked values, less the fill values and what is outside the valid range."""
    meant = _with_sign(variable.dtype, attrs)
    fills = np.concatenate([_as_stored(_numbers(name, attrs, key), meant) for key in FILL_KEYS])
    packing = _packing(name, attrs)
    # An index's range is often stale, as after longitudes are wrapped.
    valid_range = _UNLIMITED if is_index else _valid_range(name, variable)

    result = variable
    if meant != variable.dtype:
        result = _decode_cf(result, _Unsigned="true" if meant.kind == "u" else "false")
    for fill in np.unique(fills[~np.isnan(fills)]):  # one at a time, since xarray warns of several
        result = _decode_cf(result, missing_value=fill)
    if packing is not None:
        result = _decode_cf(result, **packing._asdict())
    if valid_range != _UNLIMITED:
        result = _masked(result, partial(_is_outside, valid_range, name, variable.shape))
    if result is variable:
        return variable
    result = _as_doubles(result, variable, keeps_range=not is_index)
    is_series = variable.chunks is None and variable.ndim <= 1
    return variable if is_series and np.array_equal(result.load().values, variable.values, equal_nan=True) else result


def _as_doubles(values: xr.Variable, source: xr.Variable, keeps_range: bool = True) -> xr.Variable:
    """Return decoded values in double precision, with what still holds of their source's attributes."""
    if values.dtype != np.float64:
        values = _decode_cf(values, **_NO_PACKING._asdict())  # as astype would, but without reading a file
    values.attrs, values.encoding = without_claims(source.attrs), without_claims(source.encoding)
    if keeps_range:
        keep_range(values, source)
    return values


def _without_default_fill(variable: xr.Variable, name: str, source: xr.Variable) -> xr.Variable:
    """Return NaN for NetCDF's default fill value, which needs no attribute. ``source`` is the undecoded variable."""
    default = _DefaultFill.of(name, source)
    if default is None:
        return variable
    is_lazy = variable.chunks is not None or _is_unread_grid(variable)
    if not is_lazy and not default.is_at(variable.values).any():
        return variable
    result = _masked(variable, default.reported_at)
    if default.is_float:
        result.attrs, result.encoding = variable.attrs, variable.encoding
    else:
        result = _as_doubles(result, variable)
    return result if is_lazy else result.load()


class _DefaultFill(NamedTuple):
    """NetCDF's default fill value for a variable's stored type, and where it lies once unpacked."""

    name: str
    stored: np.dtype
    low: float
    high: float

    @classmethod
    def of(cls, name: str, variable: xr.Variable) -> _DefaultFill | None:
        """Return the default fill value, unless it is a value like any other in this variable.

        Floats have it even beside a ``_FillValue``, since xarray adds one to each file that it writes again.
        """
        stated = {**variable.encoding, **variable.attrs}
        stored = variable.dtype if variable.dtype.kind in "iu" else np.dtype(stated.get("dtype", variable.dtype))
        if stored.name not in _DEFAULT_FILLS:
            return None
        scale, offset = _packing(name, stated) or _NO_PACKING
        unpacked = _DEFAULT_FILLS[stored.name] * scale + offset
        if stored.kind == "f":
            return cls(name, stored, unpacked - _SAME_FLOAT * abs(unpacked), unpacked + _SAME_FLOAT * abs(unpacked))
        is_label = stated.keys() & _NO_QUANTITY or proposes(name, "label")  # which must keep all its digits
        low, high = declared_range(variable)
        is_valid = np.isfinite(low if stored.kind == "i" else high) and low <= unpacked <= high
        if is_label or is_valid or stated.get("_FillValue") is not None or "_Unsigned" in stated:
            return None
        return cls(name, stored, unpacked - abs(scale) / 2, unpacked + abs(scale) / 2)

    @property
    def is_float(self) -> bool:
        return self.stored.kind == "f"

    def is_at(self, values: Array) -> Array:
        return (values >= np.float64(self.low)) & (values <= np.float64(self.high))

    def reported_at(self, values: Array) -> Array:
        """Return where it is, and warn if it is an integer, which might have been measured."""
        found = self.is_at(values)
        if not self.is_float and found.any():
            warn(
                f"{self.name!r} is missing where it is stored as {_DEFAULT_FILLS[self.stored.name]}, which NetCDF "
                f"leaves in {self.stored.name} values that were never written. If that is a real value, give the "
                "variable another _FillValue.",
                DataWarning,
            )
        return found


def _decode_cf(variable: xr.Variable, **attrs: Any) -> xr.Variable:
    """Return the values as xarray decodes them under these attributes alone. Nothing is read or computed yet."""
    encoded = variable.to_base_variable()
    if encoded.chunks is not None:  # xarray would hide a Dask array of the other byte order in an array of its own
        encoded = encoded.astype(encoded.dtype.newbyteorder("="))
    encoded.attrs, encoded.encoding = attrs, {}
    dataset = xr.decode_cf(xr.Dataset({"gspsx_values": encoded}), decode_times=False, decode_timedelta=False)
    return dataset.variables["gspsx_values"]


def _is_unread_grid(variable: xr.Variable) -> bool:
    """Return whether a grid is still in its file, which may hold many that a fit does not need.

    xarray has no public way to ask. But two selections of one value are views of the same memory only once it is read.
    """
    if variable.ndim <= 1 or not variable.size:
        return False
    corner = (slice(1),) * variable.ndim
    return not np.shares_memory(variable[corner].values, variable[corner].values)


def _masked(variable: xr.Variable, is_gap: Callable[[Array], Array]) -> xr.Variable:
    """Return NaN where a test holds. ``where`` would read the whole of an open file, and this reads nothing yet."""
    return _decode_cf(variable, missing_value=_Matching(is_gap))


class _Matching:
    """A missing value that equals whatever passes a test. xarray compares it with each part as that is read."""

    __array_ufunc__ = None  # makes NumPy leave "array == self" to this class
    __hash__ = object.__hash__

    def __init__(self, test: Callable[[Array], Array]) -> None:
        self.test = test

    def __eq__(self, values: Any) -> Any:
        return self.test(np.asarray(values))


def _is_outside(valid_range: tuple[float, float], name: str, whole_shape: tuple[int, ...], values: Array) -> Array:
    """Return which values are outside. Warn if the whole variable is, as when arithmetic has left the range."""
    low, high = _as_stored(np.array(valid_range), values.dtype)
    is_outside = (values < low) | (values > high)
    if values.shape == whole_shape and is_outside.any() and (is_outside | np.isnan(values)).all():
        warn(
            f"No value of {name!r} is within its valid range, so all are missing. If the values have been "
            "converted since, delete the attributes valid_range, valid_min and valid_max.",
            DataWarning,
        )
    return is_outside


class _Packing(NamedTuple):
    """A value is ``stored * scale_factor + add_offset``. In double precision, these make xarray unpack to it."""

    scale_factor: float
    add_offset: float


_NO_PACKING = _Packing(1.0, 0.0)


def _packing(name: str, attrs: Mapping[Any, Any]) -> _Packing | None:
    """Return the packing that attributes or an encoding declare, unless it changes no value."""
    scale, offset = _numbers(name, attrs, "scale_factor"), _numbers(name, attrs, "add_offset")
    packing = _Packing(float(scale[0]) if len(scale) else 1.0, float(offset[0]) if len(offset) else 0.0)
    return None if packing == _NO_PACKING else packing


def _valid_range(name: str, variable: xr.Variable, with_slack: bool = True) -> tuple[float, float]:
    """Return the least and the greatest valid value, once unpacked. A range that cannot be read is only warned of."""
    attrs, encoding = variable.attrs, variable.encoding
    packing, stored = _packing(name, attrs), _with_sign(variable.dtype, attrs)
    if packing is None:  # what xarray has decoded already, it has moved from the attributes to the encoding
        packing = _packing(name, encoding)
        if packing is not None or "_Unsigned" in encoding:
            stored = _with_sign(np.dtype(encoding.get("dtype", int)), encoding)
    try:
        low, high, has_floats = _stated_range(name, attrs, stored)
    except DataError as error:
        warn(f"{error} Until then, no value counts as outside it.", DataWarning)
        return _UNLIMITED
    if packing is None:
        if (low, high) in _LONGITUDE_RANGES and _is_a_longitude(name, attrs):
            return -180, 360  # wrapping longitudes leaves the range of their other convention behind
        return low, high

    # CF gives the range in the stored type. Some archives give floats for packed integers, and mean unpacked values.
    if stored.kind == "f" or not has_floats:
        low, high = sorted(end * packing.scale_factor + packing.add_offset for end in (low, high))
    # Half a step allows for the rounding in unpacking.
    slack = abs(packing.scale_factor) / 2 if with_slack and stored.kind != "f" else 0.0
    return low - slack, high + slack


def _stated_range(name: str, attrs: Mapping[Any, Any], stored: np.dtype) -> tuple[float, float, bool]:
    """Return the two ends that the attributes give, and whether they are given as floats."""
    both = _numbers(name, attrs, "valid_range")
    if len(both) not in (0, 2):
        raise DataError(f"The valid_range of {name!r} must be two numbers, not {attrs['valid_range']!r}. Mend it.")
    ends = [both[:1], both[1:]] if len(both) else [_numbers(name, attrs, key) for key in ("valid_min", "valid_max")]
    low = float(_as_stored(ends[0], stored)[0]) if len(ends[0]) else -np.inf
    high = float(_as_stored(ends[1], stored)[0]) if len(ends[1]) else np.inf
    if low > high:
        raise DataError(f"The valid range of {name!r} runs backwards, from {low:g} to {high:g}. Mend it.")
    return low, high, any(len(end) and end.dtype.kind == "f" for end in ends)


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
