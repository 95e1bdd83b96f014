"""One response's learned trend: a weighted sum of learners, each fitted once without each fold of the sites.

At a site of the data a learner is the fit that did not see it, so the field's covariance is fitted to honest errors.
Anywhere else it is the mean of its fits.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._trend.functions import Function

NO_FOLD = -1  # of a place that is no site of the data


class Learner(NamedTuple):
    """One way of learning, fitted without each fold."""

    name: str
    columns: Array  # of the features, which it sees
    fits: tuple[Function, ...]
    levels: Array  # each fit's mean over the data. The field has its own intercept.
    weight: float = 1.0

    def of_fold(self, fold: int, features: Array) -> Array:
        """Return the weighted prediction of the fit without one fold."""
        return self.weight * (self.fits[fold](features[:, self.columns]) - self.levels[fold])


@dataclass(frozen=True, eq=False)
class Stack:
    """The learners that have any weight. With none, the covariates did not help."""

    learners: tuple[Learner, ...] = ()

    def __call__(self, features: Array, folds: Array) -> Array:
        """Return the trend for each row, given each row's fold."""
        return self.with_variance(features, folds)[0]

    def with_variance(self, features: Array, folds: Array) -> tuple[Array, Array]:
        """Return the trend, and how much the folds' fits differ about it. They do where like rows are few."""
        total, squares, is_new = np.zeros(len(features)), np.zeros(len(features)), folds == NO_FOLD
        count = len(self.learners[0].fits) if self.learners else 0
        for fold in range(count):
            if len(rows := np.flatnonzero(is_new | (folds == fold))):
                some = features if len(rows) == len(features) else features[rows]
                own = sum(learner.of_fold(fold, some) for learner in self.learners)
                total[rows] += own
                squares[rows] += np.square(own)
        fits = np.where(is_new, max(count, 1), 1)
        return total / fits, np.maximum(squares / fits - np.square(total / fits), 0.0)

    @property
    def columns(self) -> Array:
        """The features that it sees."""
        return np.unique(np.concatenate([np.zeros(0, dtype=int), *(learner.columns for learner in self.learners)]))

    def shares(self, features: Array, folds: Array, owners: Array) -> Array:
        """Return how much the trend changes if each covariate is a gap, (rows, covariates).

        ``owners`` gives each feature's covariate. A gap is the data's mean, which is 0.
        """
        whole, shares = self(features, folds), np.zeros((len(features), owners.max(initial=-1) + 1))
        seen = np.unique(owners[self.columns]).tolist()
        for owner, without in zip(
            seen, tasks.run(lambda owner: self(features * (owners != owner), folds), seen), strict=True
        ):
            shares[:, owner] = whole - without
        return shares
