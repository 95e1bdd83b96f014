"""Which groups of features a regression takes, and how far it shrinks each, by their marginal likelihood.

A group's slopes are normal about zero, with one variance. Groups join one at a time, the likeliest first, as in the
fast form of Tipping's sparse Bayesian learning. Several regressions may share the choice, each with slopes of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array

_VARIANCES = np.geomspace(1e-6, 1e4, 21)  # of a slope, over that of the noise
_LEAST_LEFT = 1e-9  # of the squares, so that an exact fit has a finite likelihood


class Moments(NamedTuple):
    """Some regressions' sums of products. The last row and column are those of the values."""

    products: Array  # (regressions, features + 1, features + 1)
    counts: Array  # (regressions,), the independent values that each is worth

    def pooled(self, worth: float) -> Moments:
        """Return one regression on all the values, each of which is worth only a share of one."""
        return Moments(worth * self.products.sum(axis=0, keepdims=True), worth * self.counts.sum(keepdims=True))

    def less(self, slopes: Array) -> Moments:
        """Return the regressions of what some slopes leave of the values."""
        weights, products = np.append(-slopes, 1.0), self.products.copy()
        products[:, -1] = weights @ products
        products[:, :, -1] = products @ weights
        return Moments(products, self.counts)

    def evidence(self, group: Array) -> tuple[float, float]:
        """Return the greatest rise in the log likelihood that a group gives, and the variance that gives it."""
        sizes, axes = np.linalg.eigh(self.products[:, group[:, None], group])
        sizes = np.maximum(sizes, 0.0)[..., None]
        along = np.einsum("rf,rfa->ra", self.products[:, -1, group], axes)[..., None]
        explained = np.sum(along**2 / (sizes + 1 / _VARIANCES), axis=1)
        left = 1 - explained / np.maximum(self.products[:, -1, -1:], np.finfo(float).tiny)
        gains = -self.counts @ np.log(np.maximum(left, _LEAST_LEFT)) - np.log1p(sizes * _VARIANCES).sum(axis=(0, 1))
        return float(gains.max() / 2), float(_VARIANCES[gains.argmax()])

    def variances(self, groups: Sequence[Array], least: float) -> Array:
        """Return each feature's variance, which is 0 unless its group raised the log likelihood by ``least``."""
        moments, left, variances = self, list(groups), np.zeros(self.products.shape[1] - 1)
        while left:
            found = np.array([moments.evidence(group) for group in left])
            best = int(found[:, 0].argmax())
            if not found[best, 0] > least:
                break
            group = left.pop(best)
            variances[group] = found[best, 1]
            moments = moments._given(group, found[best, 1])
        return variances

    def slopes(self, variances: Array) -> Array:
        """Return the slopes' means, (regressions, features)."""
        used, slopes = np.flatnonzero(variances), np.zeros((len(self.counts), len(variances)))
        precision = self.products[:, used[:, None], used] + np.diag(1 / variances[used])
        slopes[:, used] = np.linalg.solve(precision, self.products[:, used, -1:])[..., 0]
        return slopes

    def _given(self, group: Array, variance: float) -> Moments:
        """Return the products once a group's slopes are integrated out."""
        rows = self.products[:, group]
        solved = np.linalg.solve(rows[:, :, group] + np.eye(len(group)) / variance, rows)
        return Moments(self.products - rows.transpose(0, 2, 1) @ solved, self.counts)
