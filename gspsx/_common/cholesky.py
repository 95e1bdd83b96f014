"""A Cholesky factor whose work runs outside the interpreter lock.

``scipy.linalg`` holds the lock during these LAPACK calls, so threads would take turns. The same routines,
reached through SciPy's Cython interface, run side by side.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy.linalg import blas

from gspsx._common.typing import Array

_LOCKED_WORK = 100_000  # operations, which take less time than a call that releases the lock takes to set up

# Where the others leave a share s of a value's variance, a product with inv(L) errs by about eps / sqrt(s). A kriging
# variance can be as small as s. At this share it keeps four digits. At an emulator's 1e-12 it would be all rounding.
_LEAST_SHARE_TO_INVERT = 1e-8


class Cholesky:
    """C = L L' of a symmetric matrix, of which the upper triangle is read and overwritten.

    LAPACK sees the transpose of a NumPy array, so vectors are rows here and its "lower" is our upper.
    """

    def __init__(self, matrix: Array) -> None:
        self.upper = np.ascontiguousarray(matrix, dtype=float)
        self.size = len(matrix)
        self._variances = self.upper.diagonal().copy()
        _in_place("dpotrf", self.upper)
        self.log_determinant = 2 * float(np.log(self.upper.diagonal()).sum())
        if not np.isfinite(self.log_determinant):
            raise np.linalg.LinAlgError("The matrix is not finite.")

    def whiten(self, rows: Array) -> Array:
        """Return inv(L) v for each vector v along the last axis."""
        return self._apply("dtrsm", self.upper, b"N", np.array(rows, dtype=float, order="C"))

    def whiten_many(self, rows: Array) -> Array:
        """Whiten in place through inv(L), which pays when there are more vectors than L has rows.

        If C is close to singular, only a solve is accurate enough, and that is used.
        """
        if (np.square(self.upper.diagonal()) < _LEAST_SHARE_TO_INVERT * self._variances).any():
            return self.whiten(rows)
        return self._apply("dtrmm", self._inverse_factor, b"N", np.ascontiguousarray(rows, dtype=float))

    def back_solve(self, rows: Array) -> Array:
        """Return inv(L') v, which turns a whitened vector into inv(C) times the original."""
        return self._apply("dtrsm", self.upper, b"T", np.array(rows, dtype=float, order="C"))

    def colour(self, rows: Array) -> Array:
        """Return L v, in place where it can."""
        return self._apply("dtrmm", self.upper, b"N", np.ascontiguousarray(rows, dtype=float))

    def inverse(self) -> Array:
        """Return inv(C)."""
        result = np.triu(self.upper)
        _in_place("dpotri", result)
        diagonal = result.diagonal().copy()
        result += result.T
        np.fill_diagonal(result, diagonal)
        return result

    def inverse_root(self) -> Array:
        """Return inv(L'), which is upper triangular."""
        return np.triu(self._inverse_factor)

    @cached_property
    def _inverse_factor(self) -> Array:
        result = self.upper.copy()
        _in_place("dtrtri", result, b"N")
        return result

    def _apply(self, name: str, factor: Array, transpose: bytes, rows: Array) -> Array:
        """Overwrite the rows by a triangular solve (dtrsm) or product (dtrmm) with the factor."""
        if rows.shape[-1] != self.size:
            raise ValueError(f"Vectors of length {rows.shape[-1]} do not fit a factor of size {self.size}.")
        if 0 < rows.size * self.size < _LOCKED_WORK:
            columns = rows.reshape(-1, self.size).T
            getattr(blas, name)(1.0, factor.T, columns, lower=True, trans_a=transpose == b"T", overwrite_b=True)
        elif rows.size:
            size, vectors = self.size, rows.size // self.size
            left, lower, non_unit_diagonal = b"L", b"L", b"N"
            _call(name, left, lower, transpose, non_unit_diagonal, size, vectors, 1.0, factor, size, rows, size)
        return rows


def _in_place(name: str, matrix: Array, *flags: bytes) -> None:
    """Overwrite a triangle with its factor (dpotrf), the inverse of C (dpotri) or that of L (dtrtri)."""
    status = np.zeros(1, dtype=np.intc)
    _call(name, b"L", *flags, len(matrix), matrix, max(len(matrix), 1), status)
    if status[0]:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")


def _call(name: str, *arguments: bytes | int | float | Array) -> None:
    """Call a Fortran routine, which takes every argument by reference."""

    def pointer(value: bytes | int | float | Array) -> object:
        if isinstance(value, np.ndarray):
            return value.ctypes.data
        if isinstance(value, bytes):
            return value
        return ctypes.byref(ctypes.c_int(value) if isinstance(value, int) else ctypes.c_double(value))

    _routine(name, len(arguments))(*map(pointer, arguments))


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    from numba.extending import get_cython_function_address

    module = "cython_blas" if name in ("dtrsm", "dtrmm") else "cython_lapack"
    address = get_cython_function_address(f"scipy.linalg.{module}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)
