"""What every kernel is, and what the rest of the package may ask of one."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum
from numbers import Real
from typing import Any, ClassVar, NamedTuple, TypeVar

import numpy as np

from gspsx._common.errors import ModelError
from gspsx._common.typing import Array

Values = float | Sequence[float | None] | Array | None
AnyKernel = TypeVar("AnyKernel", bound="Kernel")
_GEOMETRY = ("range", "anisotropy", "angle")
_ROUNDING = 1e-9  # so that exp(-1) counts as 1/e
_STEP = 1e-5  # of central differences in a logarithm: balances truncation and rounding


class Shape(NamedTuple):
    """A family's shape parameter: its name, and where its estimate starts and may go."""

    name: str
    start: float
    lower: float
    upper: float


class Kernel(ABC):
    """A stationary correlation function of h, the distance over the range.

    A value that is given is held fixed in a fit, and a value left as ``None`` is estimated. To make a kernel
    of your own, subclass this class and define :meth:`correlation`.

    Parameters
    ----------
    range : float or sequence, optional
        In the units of the coordinates, or km on the sphere. With anisotropy, one for each coordinate.
    anisotropy : {"isotropic", "axes", "rotated"}, optional
        By default "rotated" if an angle is given, "axes" if several ranges are, and otherwise "isotropic".
    angle : float or sequence, optional
        Degrees from the first coordinate's axis towards the second's, to the direction of the first range.
        Three coordinates take three angles: that one, the dip upwards, and the roll.

    Attributes
    ----------
    max_dimensions : float
        The largest number of dimensions in which the function is positive definite.

    Examples
    --------
    >>> class Cauchy(Kernel):
    ...     def correlation(self, h):
    ...         return 1 / (1 + h**2)
    >>> Cauchy(range=[2, 5])
    Cauchy(range=(2, 5), anisotropy='axes')
    """

    max_dimensions: ClassVar[float] = math.inf
    _shape: ClassVar[Shape | None] = None

    range: Any = None
    anisotropy: str = "isotropic"
    angle: Any = None

    def __init__(self, range: Values = None, *, anisotropy: str | None = None, angle: Values = None) -> None:
        ranges, angles = _numbers("range", range, positive=True), _numbers("angle", angle, positive=False)
        implied = "isotropic"
        if angles is not None:
            implied = "rotated"
        elif isinstance(ranges, tuple):
            implied = "axes"
        kinds = ("isotropic", "axes", "rotated")
        if anisotropy is not None and anisotropy not in kinds:
            raise ModelError(f"anisotropy must be 'isotropic', 'axes' or 'rotated', not {anisotropy!r}.")
        if anisotropy is not None and kinds.index(anisotropy) < kinds.index(implied):
            given = "An angle" if implied == "rotated" else "A range for each axis"
            raise ModelError(f"{given} needs anisotropy={implied!r}, not {anisotropy!r}.")
        _assign(self, range=ranges, anisotropy=anisotropy or implied, angle=angles)

    @abstractmethod
    def correlation(self, h: Array) -> Array:
        """Return the correlation at each entry of an array of scaled distances. It is 1 at h = 0."""

    def _slope(self, h: Array) -> Array:
        """Return h rho'(h), the derivative in log h, which unlike rho'(h) is finite at zero."""
        return (self.correlation(h * math.exp(_STEP)) - self.correlation(h * math.exp(-_STEP))) / (2 * _STEP)

    def _shape_slope(self, h: Array) -> Array:
        """Return the derivative in the logarithm of the shape parameter."""
        assert self._shape is not None
        name, step = self._shape.name, 10 * _STEP
        up, down = (changed(self, **{name: getattr(self, name) * math.exp(s)}) for s in (step, -step))
        return (up.correlation(h) - down.correlation(h)) / (2 * step)

    @property
    def _costly(self) -> bool:
        """Whether a table is much faster than the formula."""
        return False

    def _set_shape(self, value: float | None, most: float, reason: str) -> None:
        """Check and keep the shape parameter. ``reason`` tells a user why it may be no more than ``most``."""
        assert self._shape is not None
        name = self._shape.name
        number = _numbers(name, value, positive=True)
        if isinstance(number, tuple) or (number is not None and number > most):
            raise ModelError(f"{name} must be one number in (0, {most}], not {value!r}: {reason}.")
        _assign(self, **{name: number})

    def _known_shape(self) -> float:
        """Return the shape parameter, which must have a value by now."""
        assert self._shape is not None
        value = getattr(self, self._shape.name)
        if value is None:
            raise ModelError(f"This kernel has no {self._shape.name} yet: give one, or fit it.")
        return value

    def _settings(self) -> dict[str, Any]:
        """Return what, besides the class, fixes the function of h."""
        return {name: value for name, value in vars(self).items() if name not in _GEOMETRY}

    def __setattr__(self, name: str, value: object) -> None:
        if name in _GEOMETRY or (self._shape is not None and name == self._shape.name):
            raise AttributeError(f"A kernel is immutable: make a new one to change its {name}.")
        super().__setattr__(name, value)

    def __eq__(self, other: object) -> bool:
        if type(self) is not type(other) or vars(self).keys() != vars(other).keys():
            return False
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def __hash__(self) -> int:
        return hash((type(self), self.range, self.anisotropy, self.angle))

    def __repr__(self) -> str:
        anisotropy = None if self.anisotropy == "isotropic" else self.anisotropy
        shown = {"range": self.range, **self._settings(), "anisotropy": anisotropy, "angle": self.angle}
        parts = [f"{k}={_show(v)}" for k, v in shown.items() if v is not None and not k.startswith("_")]
        return f"{type(self).__name__}({', '.join(parts)})"


class Curve(Enum):
    """A kernel's functions of the scaled distance h."""

    CORRELATION = "correlation"
    SLOPE = "_slope"  # the derivative in log h
    SHAPE_SLOPE = "_shape_slope"  # the derivative in the logarithm of the shape parameter

    def of(self, kernel: Kernel, h: Array) -> Array:
        """Return this function of a kernel at some scaled distances."""
        return np.asarray(getattr(kernel, self.value)(h), dtype=float)


def shape_of(kernel: Kernel | type[Kernel]) -> Shape | None:
    """Return the shape parameter of a kernel's family, if it has one."""
    return kernel._shape  # noqa: SLF001  (this module's own, kept off the public class)


def is_costly(kernel: Kernel) -> bool:
    """Return whether a look-up table is much faster than the kernel's formula."""
    return kernel._costly  # noqa: SLF001  (as above)


def changed(kernel: AnyKernel, **values: Any) -> AnyKernel:
    """Return a copy of a kernel with other values, which are not checked."""
    other = copy.copy(kernel)
    _assign(other, **values)
    return other


def _assign(kernel: Kernel, **values: Any) -> None:
    """Give values to a kernel that is still being made. Its own ``__setattr__`` refuses them, as it is immutable."""
    for name, value in values.items():
        object.__setattr__(kernel, name, value)


def family_of(kernel: Kernel) -> Kernel:
    """Return the isotropic kernel with the same function of h, and no range."""
    return changed(kernel, range=None, anisotropy="isotropic", angle=None)


def reach(kernel: Kernel) -> float:
    """Return the h at which the correlation first falls to 1/e, which makes families' ranges comparable."""
    h = np.geomspace(1e-3, 1e3, 241)
    fallen = np.flatnonzero(_with_some_shape(kernel).correlation(h) <= 1 / math.e + _ROUNDING)
    # A kernel that never falls so far, or that does so at once, gets the longest.
    return float(h[fallen[0]] if len(fallen) and fallen[0] > 0 else h[-1])


def _with_some_shape(kernel: Kernel) -> Kernel:
    """Return the kernel, with the start of its shape parameter if that is still to be estimated."""
    shape = shape_of(kernel)
    if shape is None or getattr(kernel, shape.name) is not None:
        return kernel
    return changed(kernel, **{shape.name: shape.start})


def as_kernels(kernel: object) -> tuple[Kernel, ...]:
    """Return a user's kernel, or list of them, as a checked tuple."""
    kernels = tuple(kernel) if isinstance(kernel, list | tuple) else (kernel,)
    if not kernels:
        raise ModelError("The list of kernels is empty.")
    for each in kernels:
        if not isinstance(each, Kernel):
            raise ModelError(f"A kernel must be an instance such as gx.Exponential(), not {each!r}.")
        _check_correlation(_with_some_shape(each))
    return kernels


def _check_correlation(kernel: Kernel) -> None:
    h = np.append(0.0, np.geomspace(1e-3, 1e2, 23)).reshape(4, 6)
    name = f"{type(kernel).__name__}.correlation"
    try:
        with np.errstate(all="ignore"):
            rho = np.asarray(kernel.correlation(h), dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must work on a NumPy array of distances: {error}") from error
    if rho.shape != h.shape:
        raise ModelError(f"{name} must return an array of the shape of h.")
    if not abs(rho[0, 0] - 1) < 1e-12:
        raise ModelError(f"{name} must be 1 at h = 0, not {rho[0, 0]}.")
    if not (np.abs(rho) <= 1 + 1e-12).all():
        raise ModelError(f"{name} must stay between -1 and 1.")


def _numbers(name: str, value: Any, *, positive: bool) -> Any:
    def one(item: Any) -> float | None:
        if item is None:
            return None
        if not isinstance(item, Real) or not math.isfinite(item) or (positive and item <= 0):
            kind = "a positive, finite number" if positive else "a finite number"
            raise ModelError(f"{name} must be {kind}, not {item!r}.")
        return float(item)

    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    return tuple(map(one, value)) if isinstance(value, list | tuple) else one(value)


def _show(value: object) -> str:
    if isinstance(value, tuple):
        entries = ", ".join(map(_show, value))
        return f"({entries},)" if len(value) == 1 else f"({entries})"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
