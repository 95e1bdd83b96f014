"""What a learner has learned, as plain arrays, so that it predicts the same whatever library is installed."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from gspsx._common.compiling import STRICT, compiled
from gspsx._common.typing import Array

LEAF = -1  # in place of a node's column
_BLOCK = 512  # rows that go down one tree before the next, while that is in the cache


class Ramps(NamedTuple):
    """A sum of ramps. Each rises along one column between two knots, and is flat outside them."""

    columns: Array
    lows: Array
    highs: Array
    slopes: Array

    @classmethod
    def straight(cls, slopes: Array) -> Ramps:
        """Return a line along each column: a ramp without ends."""
        unlimited = np.full(len(slopes), np.inf)
        return cls(np.arange(len(slopes)), -unlimited, unlimited, slopes)

    def basis(self, features: Array) -> Array:
        """Return each ramp with a slope of 1."""
        return np.clip(features[:, self.columns], self.lows, self.highs)

    def __call__(self, features: Array) -> Array:
        """Return the sum for each row."""
        return (self.basis(features) * self.slopes).sum(axis=1)  # a matrix product would round by the number of rows


class Trees(NamedTuple):
    """A sum of trees. A row goes left if its column is at most the node's number. A leaf's number is its value."""

    roots: Array
    columns: Array  # for each node of all the trees
    numbers: Array
    left: Array
    right: Array

    def __call__(self, features: Array) -> Array:
        """Return the sum for each row."""
        return _sum_of_trees(np.ascontiguousarray(features, dtype=float), *self)


class Foreign(NamedTuple):
    """A user's regressor that has no form as arrays."""

    regressor: Any

    def __call__(self, features: Array) -> Array:
        """Return its prediction for each row."""
        return np.asarray(self.regressor.predict(features), dtype=float).reshape(len(features))


Function = Ramps | Trees | Foreign


@compiled(arithmetic=STRICT)
def _sum_of_trees(features: Array, roots: Array, columns: Array, numbers: Array, left: Array, right: Array) -> Array:
    total = np.zeros(len(features))
    for start in range(0, len(features), _BLOCK):
        for root in roots:
            for row in range(start, min(start + _BLOCK, len(features))):
                node = root
                while columns[node] != LEAF:
                    node = left[node] if features[row, columns[node]] <= numbers[node] else right[node]
                total[row] += numbers[node]
    return total
