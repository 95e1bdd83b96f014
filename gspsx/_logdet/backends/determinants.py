"""The two log determinants of a duality gap: of a sparse P, and of a dense C that is nearly its inverse."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gspsx._common import tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array

_LARGE_FROM = 300  # variables. Below, two dense factors take less time than anything takes to set up.
_NEARLY_A_FOREST = 4.0  # entries a row of P, with the diagonal. With more, a sparse factor may fill in.
_MOST_RESIDUAL = 0.1  # the norm of P C - I up to which the bound on log det C is tight
_ROWS_AT_ONCE = 32  # of P C, which then stay in the cache


def log_determinants(P: sparse.csr_array, C: Array) -> tuple[float, float]:
    """Return log det P and a lower bound on log det C. One is minus infinity unless both matrices are definite."""
    if len(C) < _LARGE_FROM:
        return _dense(P.toarray()), _dense(C.copy())
    if P.nnz > _NEARLY_A_FOREST * len(C):
        of_P, of_C = tasks.run(lambda new_matrix: _dense(new_matrix()), [P.toarray, C.copy])
        return of_P, of_C
    of_P = _sparse(P)
    if of_P == -np.inf:
        return of_P, -np.inf
    # With P definite, the eigenvalues 1 + e of P C are real, and the e have no greater norm than P C - I has.
    # Each log(1 + e) is at least e - e^2 / (2 (1 - |e|)).
    trace, squared_norm = _residual(P, C)
    if not squared_norm <= _MOST_RESIDUAL**2:
        return of_P, _dense(C.copy())
    return of_P, trace - squared_norm / (2 * (1 - squared_norm**0.5)) - of_P


def _dense(matrix: Array) -> float:
    """Return the log determinant, and overwrite the matrix."""
    try:
        return Cholesky(matrix).log_determinant
    except np.linalg.LinAlgError:
        return -np.inf


def _sparse(matrix: sparse.csr_array) -> float:
    try:
        factor = splu(matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:  # it is singular
        return -np.inf
    # With every pivot on the diagonal this is L D L', and the matrix is definite if D is.
    pivots = factor.U.diagonal()
    is_definite = (factor.perm_r == factor.perm_c).all() and (pivots > 0).all()
    return float(np.log(pivots).sum()) if is_definite else -np.inf


def _residual(P: sparse.csr_array, C: Array) -> tuple[float, float]:
    """Return the trace of P C - I, and the sum of its squares."""
    trace = squared_norm = 0.0
    for first in range(0, len(C), _ROWS_AT_ONCE):
        rows = P[first : first + _ROWS_AT_ONCE] @ C
        diagonal = np.einsum("ii->i", rows[:, first : first + len(rows)])
        diagonal -= 1
        trace += diagonal.sum()
        squared_norm += np.einsum("ij,ij->", rows, rows)
    return float(trace), float(squared_norm)
