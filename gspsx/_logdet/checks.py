"""From a caller's input to a checked, read-only program."""

from typing import Any

import numpy as np

from gspsx._common import tasks
from gspsx._common.errors import DataError, ModelError
from gspsx._common.typing import Array
from gspsx._logdet.program import Program, read_only

# In variables. An easy program is solved in a few passes over its matrix, so a large one is checked in a single pass.
_COMPILED_FROM, _THREADS_FROM = 400, 1500


def checked_program(S: Any, weights: Any, bounds: Any) -> Program:
    """Check a caller's input, and copy it into a read-only float64 program. One weight is not spread into a matrix."""
    sample, rounding = _numbers(S, "S", DataError)
    if sample.ndim != 2 or sample.shape[0] != sample.shape[1] or sample.size == 0:
        raise DataError(f"S must be a square matrix with at least one row, but its shape is {sample.shape}.")
    sample = _symmetric_copy(sample, rounding, "S", DataError)

    W, rounding = _numbers(weights, "weights", ModelError)
    if W.ndim and W.shape != sample.shape:
        raise ModelError(f"weights must be one number or a matrix of S's shape {sample.shape}, not of shape {W.shape}.")
    if not any(W.strides):
        W = np.array(W.flat[0])
        _check_finite(W, "weights", ModelError)
    if W.min() < 0:
        raise ModelError(f"weights must not be negative, but {_first(W, W < 0, 'weights')}.")
    W = _symmetric_copy(W, rounding, "weights", ModelError) if W.ndim else np.broadcast_to(W, sample.shape)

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
    """Return the values as float64, and the asymmetry that rounding in the input's type can explain."""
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
        array = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError) as cause:
        raise error(f"{name} must be an array of real numbers, but {cause}.") from None
    return array, 1e-5 if given.dtype in (np.float16, np.float32) else 1e-8


def _symmetric_copy(matrix: Array, rounding: float, name: str, error: type[Exception]) -> Array:
    """Return the mean of a matrix and its transpose, unless it is not finite or the two differ beyond rounding."""
    root = np.sqrt(np.abs(np.diag(matrix)))
    if len(matrix) >= _COMPILED_FROM and (result := _copy_if_plainly_sound(matrix, root, rounding)) is not None:
        return result
    _check_finite(matrix, name, error)
    if np.array_equal(matrix, matrix.T):
        return matrix.copy()
    _check_symmetric(matrix, root, rounding, name, error)
    return np.add(matrix, matrix.T, order="C") / 2


def _copy_if_plainly_sound(matrix: Array, root: Array, rounding: float) -> Array | None:
    from gspsx._logdet.mirror import TILE, mean_with_transpose  # Numba is slow to import.

    result, source = np.empty(matrix.shape), read_only(matrix.T if matrix.flags.f_contiguous else matrix)
    threads = tasks.cores() if len(matrix) >= _THREADS_FROM else 1
    shares = [np.arange(thread * TILE, len(matrix), threads * TILE) for thread in range(threads)]
    doubtful = tasks.run(lambda firsts: mean_with_transpose(source, root, rounding, firsts, result), shares)
    return None if any(doubtful) else result


def _check_finite(array: Array, name: str, error: type[Exception]) -> None:
    if not np.isfinite(array).all():
        raise error(f"{name} must be finite, but {_first(array, ~np.isfinite(array), name)}.")


def _check_symmetric(matrix: Array, root: Array, rounding: float, name: str, error: type[Exception]) -> None:
    # Each entry is judged on the scale of its own two variables, so that a large one hides nothing.
    wrong = np.abs(matrix - matrix.T) > rounding * np.maximum(np.outer(root, root), np.abs(matrix))
    if wrong.any():
        i, j = np.argwhere(wrong)[0]
        raise error(
            f"{name} must be symmetric, but {name}[{i}, {j}] = {matrix[i, j]} and {name}[{j}, {i}] = {matrix[j, i]}."
        )


def _first(array: Array, wrong: Array, name: str) -> str:
    """Describe the first entry at fault."""
    if array.ndim == 0:
        return f"{name} = {array}"
    index = np.argwhere(wrong)[0]
    return f"{name}{index.tolist()} = {array[tuple(index)]}"
