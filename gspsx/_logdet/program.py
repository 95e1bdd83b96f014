"""The numbers that define a log-det program, and their checks."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gspsx._common.errors import DataError, ModelError
from gspsx._common.typing import Array


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``<S, P> - log det P + <W, |P|>`` over ``lower I <= P <= upper I``."""

    S: Array
    W: Array
    lower: float = 0.0
    upper: float = np.inf

    @property
    def size(self) -> int:
        """The number of variables, which is the order of the matrices."""
        return len(self.S)

    @property
    def has_bounds(self) -> bool:
        """Whether the spectrum is restricted beyond being positive."""
        return self.lower > 0 or self.upper < np.inf

    @property
    def variances(self) -> Array:
        """The diagonal of ``inv(P)`` at the optimum, while the bounds are slack."""
        return np.diag(self.S) + np.diag(self.W)

    @cached_property
    def box(self) -> tuple[Array, Array]:
        """The least and the greatest value of each entry of a dual matrix."""
        return self.S - self.W, self.S + self.W

    @property
    def plainly_binds(self) -> bool:
        """Whether the variances alone, which lie inside the spectrum of ``inv(P)``, show a bound to bind."""
        least, most = float(self.variances.min()), float(self.variances.max())
        return self.lower * most > 1 + 1e-12 or (self.upper < np.inf and self.upper * least < 1 - 1e-12)

    def best_diagonal(self) -> Array:
        """Return the best diagonal matrix inside the bounds."""
        with np.errstate(divide="ignore"):
            unclipped = np.where(self.variances > 0, 1 / self.variances, np.inf)
        return np.diag(np.clip(unclipped, self.lower, self.upper))

    def admits(self, P: Array) -> bool:
        """Tell whether a positive definite ``P`` lies inside the bounds."""
        identity = np.eye(self.size)
        return (self.lower == 0 or log_det(P - self.lower * identity) > -np.inf) and (
            self.upper == np.inf or log_det(self.upper * identity - P) > -np.inf
        )


def log_det(matrix: Array) -> float:
    """Return the log-determinant of a symmetric matrix, or -inf unless it is positive definite."""
    try:
        # The transpose is the same matrix, already in the order that LAPACK reads.
        value = 2 * float(np.log(np.diag(np.linalg.cholesky(matrix.T))).sum())
    except np.linalg.LinAlgError:
        return -np.inf
    return value if np.isfinite(value) else -np.inf


def inverse(matrix: Array) -> Array:
    """Invert a symmetric matrix, accurately even if its variables differ greatly in scale."""
    root = np.sqrt(np.abs(np.diag(matrix)))
    scale = np.outer(root, root)
    result = np.linalg.inv(matrix / scale) / scale
    return (result + result.T) / 2


def checked_program(S: Any, weights: Any, bounds: Any) -> Program:
    """Check a caller's input, and copy it into a read-only float64 program."""
    sample, rounding = _numbers(S, "S", DataError)
    if sample.ndim != 2 or sample.shape[0] != sample.shape[1] or sample.size == 0:
        raise DataError(f"S must be a square matrix with at least one row, but its shape is {sample.shape}.")
    sample = _symmetric(sample, rounding, "S", DataError)

    W, rounding = _numbers(weights, "weights", ModelError)
    if W.ndim == 0:
        W = np.full(sample.shape, W)
    if W.shape != sample.shape:
        raise ModelError(f"weights must be one number or a matrix of S's shape {sample.shape}, not of shape {W.shape}.")
    if (W < 0).any():
        raise ModelError(f"weights must not be negative, but {_first(W, W < 0, 'weights')}.")
    W = _symmetric(W, rounding, "weights", ModelError)

    sample.flags.writeable = W.flags.writeable = False
    return Program(sample, W, *checked_bounds(bounds))


def checked_bounds(bounds: Any) -> tuple[float, float]:
    """Check spectral bounds ``(a, b)`` and return them as floats."""
    try:
        if isinstance(bounds, str | bytes):
            raise TypeError
        lower, upper = (float(bound) for bound in bounds)
    except (TypeError, ValueError):
        raise ModelError(f"bounds must be two numbers (a, b), not {bounds!r}.") from None
    if not 0 <= lower < np.inf:
        raise ModelError(f"The lower bound a must be finite and not negative, but a = {lower}.")
    if not upper > 0:
        raise ModelError(f"The upper bound b must be positive (inf for none), but b = {upper}.")
    if lower > upper:
        raise ModelError(f"bounds must have a <= b, but a = {lower} > b = {upper}.")
    return lower, upper


def _numbers(value: Any, name: str, error: type[Exception]) -> tuple[Array, float]:
    """Return a finite float64 copy, and the asymmetry that rounding in the input's type can explain."""
    if hasattr(value, "toarray"):
        value = value.toarray()
    if np.ma.is_masked(value):
        raise error(f"{name} has masked entries; it must be complete.")
    try:
        given = np.asarray(value)
        if given.dtype.kind in "US" or (
            given.dtype.kind == "O" and any(isinstance(item, str | bytes) for item in given.flat)
        ):
            raise TypeError("it holds text")
        if given.dtype.kind not in "biufO":
            raise TypeError(f"its type is {given.dtype}")
        array = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError) as cause:
        raise error(f"{name} must be an array of real numbers, but {cause}.") from None
    if not np.isfinite(array).all():
        raise error(f"{name} must be finite, but {_first(array, ~np.isfinite(array), name)}.")
    return array, 1e-5 if given.dtype in (np.float16, np.float32) else 1e-8


def _symmetric(matrix: Array, rounding: float, name: str, error: type[Exception]) -> Array:
    if np.array_equal(matrix, matrix.T):
        return matrix
    # Each entry is judged on the scale of its own two variables, so that a large one hides nothing.
    root = np.sqrt(np.abs(np.diag(matrix)))
    wrong = np.abs(matrix - matrix.T) > rounding * np.maximum(np.outer(root, root), np.abs(matrix))
    if wrong.any():
        i, j = np.argwhere(wrong)[0]
        raise error(
            f"{name} must be symmetric, but {name}[{i}, {j}] = {matrix[i, j]} and {name}[{j}, {i}] = {matrix[j, i]}."
        )
    return (matrix + matrix.T) / 2


def _first(array: Array, wrong: Array, name: str) -> str:
    """Describe the first entry at fault."""
    if array.ndim == 0:
        return f"{name} = {array}"
    index = np.argwhere(wrong)[0]
    return f"{name}{index.tolist()} = {array[tuple(index)]}"
