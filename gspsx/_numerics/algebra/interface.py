"""What fitting, prediction, sampling and cross-validation ask of an algebra.

An algebra knows the zero-mean field only. It applies each operation to the detrended values and to the trend's
columns alike, and the callers put the trend and the nugget of the targets on top.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from gspsx._base.typing import Array
from gspsx._numerics.covariance import Covariance, Direction
from gspsx._numerics.observations import Observations
from gspsx._numerics.trend import Moments, Trend


class Score(NamedTuple):
    """Derivatives of minus the log likelihood.

    The parameters are the kernels' directions, the lower triangle of each gamma, and that of the noise.
    """

    gradient: Array
    information: Array


class Kriged(NamedTuple):
    """Simple kriging of the smooth field at t targets."""

    values: Array  # (N, t, p)
    columns: Array  # (groups, t, p, terms)
    covariance: Array  # (groups, t, p, p)


class Precision(Protocol):
    """inv(C) of one group. A slot is a position in the flattened (n, p) values."""

    values: Array  # inv(C) y, (members, n p)
    columns: Array  # inv(C) X, (terms, n p)

    def entries(self, first: Array, second: Array) -> Array:
        """Return the entries at pairs of observed slots."""


class Factor(Protocol):
    """The data under one covariance."""

    moments: Moments

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Differentiate the restricted likelihood, with the covariance's scale at its best."""

    def krige(self, points: Array, weights: Array) -> Kriged:
        """Predict the weighted means of sets of points, (t, s, dimensions)."""

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging at distinct points, (size, N, t, p)."""

    def precision(self, group: int) -> Precision:
        """Return what leave-one-out needs."""


class Algebra(Protocol):
    """A way to factor the data's covariance, with all that does not depend on the parameters."""

    data: Observations
    description: str
    count: tuple[int, int]  # the records, and the values, that its likelihood covers

    def factor(self, covariance: Covariance) -> Factor:
        """Factor, or raise ``numpy.linalg.LinAlgError``."""

    def batch(self, nodes: int) -> int:
        """Return how many targets of ``nodes`` points each to krige in one call."""
