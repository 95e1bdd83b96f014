"""Leave-one-out errors in closed form, from any algebra's precision matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gspsx._algebra.interface import Factor, HeldOut, Precision
from gspsx._algebra.observations import Observations, spread
from gspsx._algebra.trend import Trend
from gspsx._common import tasks
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array

# On a precision block with a unit diagonal. A smaller eigenvalue belongs to a trend coefficient that only the
# held-out values determine, and a value with more than a trace of its eigenvector cannot be predicted.
_NULL_EIGENVALUE = 1e-11
_NULL_SHARE = 1e-8
_LARGE_SET = 24  # values, from which Cholesky factors one by one are quicker than a stack of eigendecompositions


class HeldOutRoot(NamedTuple):
    """The covariance root root' of the errors in sets of held-out values, and which values have a prediction."""

    root: Array  # (sets, size, size)
    known: Array  # (sets, size): 1, or NaN where the other values do not determine the trend


def leave_one_out(data: Observations, factor: Factor, trend: Trend, whole_site: bool = True) -> HeldOut:
    """Predict each site, or each response of a site, from the rest of its realization.

    With P the precision less the trend's part, the errors of the values I are inv(P_II) (P y)_I, and their
    covariance is inv(P_II).
    """
    shape = (len(data.values), data.masks[0].size)
    errors, variances = np.full(shape, np.nan), np.full(shape, np.nan)

    def leave_out_in(group: int) -> None:
        members = data.members[group]
        precision = factor.precision(group)
        projected = precision.values - trend.coefficients[members] @ precision.columns
        trend_loadings = precision.columns.T @ trend.root[group]
        for sets in held_out_sets(data, group, whole_site):
            root, known = error_root(precision, trend_loadings, sets)
            covariance = root @ root.swapaxes(1, 2)
            where = members[:, None, None], sets
            errors[where] = np.einsum("kij,nkj->nki", covariance, projected[:, sets]) * known
            variances[where] = np.einsum("kii->ki", covariance) * known

    tasks.run(leave_out_in, data.occupied, label="Cross-validating")
    return HeldOut(errors.reshape(data.values.shape), variances.reshape(data.values.shape))


def leave_each_value_out(
    data: Observations, factor: Factor, trend: Trend, wanted: Array, shared: Callable[[int, Array], Array] | None = None
) -> HeldOut:
    """Predict each wanted value from all the other values, those of its own record too.

    ``shared`` takes a group and its inv(C) X, and gives the loadings (n p, k) of its precision on a persistent field.
    """
    rows = factor.value_rows(wanted)
    precision = rows.diagonal - np.square(trend.root.swapaxes(1, 2) @ rows.columns).sum(axis=1)
    if shared is not None:
        for group in data.occupied:
            precision[group] -= np.square(shared(group, rows.columns[group])).sum(axis=1)
    variances = 1 / np.where(precision > _NULL_EIGENVALUE * rows.diagonal, precision, np.nan)[data.group]
    projected = rows.values - (trend.coefficients[:, None] @ spread(rows.columns, data.group))[:, 0]
    return HeldOut((projected * variances).reshape(wanted.shape), variances.reshape(wanted.shape))


def held_out_sets(data: Observations, group: int, whole_site: bool) -> list[Array]:
    """Return a group's slots that are held out together, as one array (sets, size) for each size."""
    slots = np.flatnonzero(data.masks[group])
    keys = set_keys(data, slots, whole_site)
    order = np.argsort(keys, kind="stable")
    _, starts, sizes = np.unique(keys[order], return_index=True, return_counts=True)
    return [slots[order][starts[sizes == size, None] + np.arange(size)] for size in np.unique(sizes)]


def set_keys(data: Observations, slots: Array, whole_site: bool) -> Array:
    """Return a number for each slot, the same for those that are held out together."""
    row, response = np.divmod(slots, data.responses)
    return data.site[row] if whole_site else data.site[row] * data.responses + response


def error_root(precision: Precision, trend_loadings: Array, sets: Array) -> HeldOutRoot:
    """Return a root of inv(P_II) for each set I. The trend's part of P is loadings loadings'."""
    block = precision.entries(*np.broadcast_arrays(sets[:, :, None], sets[:, None, :]))
    scale = np.sqrt(np.einsum("kii->ki", block))
    block = block - trend_loadings[sets] @ trend_loadings[sets].swapaxes(1, 2)
    block = block / scale[:, :, None] / scale[:, None, :]
    if sets.shape[1] >= _LARGE_SET and (root := _root_if_plainly_definite(block)) is not None:
        return HeldOutRoot(root / scale[:, :, None], np.ones(sets.shape))
    eigenvalues, vectors = np.linalg.eigh(block)
    null = eigenvalues < _NULL_EIGENVALUE
    null_share = (np.square(vectors) * null[:, None]).sum(axis=2)
    root = vectors * np.sqrt(~null / np.where(null, 1.0, eigenvalues))[:, None] / scale[:, :, None]
    return HeldOutRoot(root, np.where(null_share < _NULL_SHARE, 1.0, np.nan))


def _root_if_plainly_definite(blocks: Array) -> Array | None:
    """Return a root of each block's inverse from its Cholesky factor, unless some eigenvalue may be null."""
    try:
        root = np.array([Cholesky(block.copy()).inverse_root() for block in blocks])
    except np.linalg.LinAlgError:
        return None
    # A root's sum of squares is the sum of the reciprocals of its block's eigenvalues.
    return root if (np.square(root).sum(axis=(1, 2)) < 1 / _NULL_EIGENVALUE).all() else None
