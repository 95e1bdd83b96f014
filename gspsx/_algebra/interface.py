"""What fitting, prediction, sampling and cross-validation ask of an algebra.

An algebra knows the zero-mean field only. It applies each operation to the detrended values and to the trend's
columns alike, and the callers put the trend and the nugget of the targets on top.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse

from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Moments, Trend
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction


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

    @classmethod
    def prior(cls, data: Observations, targets: int, covariance: Array) -> Kriged:
        """Return the prediction from no values, given the targets' covariance, which broadcasts to (t, p, p)."""
        p, groups = data.responses, len(data.sizes)
        return cls(
            values=np.zeros((len(data.values), targets, p)),
            columns=np.zeros((groups, targets, p, data.terms)),
            covariance=np.full((groups, targets, p, p), covariance),
        )

    @staticmethod
    def numbers_per_target(data: Observations) -> int:
        """Return how many numbers each target adds to a result."""
        return data.responses * (len(data.values) + len(data.sizes) * (data.terms + data.responses))


class HeldOut(NamedTuple):
    """Each value less its prediction from other sites, and the variance of that. NaN where there is none."""

    errors: Array  # (N, n, p)
    variances: Array

    @classmethod
    def unknown(cls, data: Observations) -> HeldOut:
        """Return arrays of NaN, to be filled in."""
        return cls(np.full(data.values.shape, np.nan), np.full(data.values.shape, np.nan))

    @property
    def squared_scores(self) -> Array:
        """The squared errors in standard deviations, whose mean is 1 if the model is right."""
        return np.square(self.errors) / self.variances


class ValueRows(NamedTuple):
    """For each slot, its diagonal entry of inv(C), and its row of inv(C) times the trend's columns and the values."""

    diagonal: Array  # (groups, n p)
    columns: Array  # (groups, terms, n p)
    values: Array  # (N, n p)

    @classmethod
    def zeros(cls, data: Observations) -> ValueRows:
        """Return arrays to be filled in."""
        groups, slots = len(data.sizes), data.masks[0].size
        return cls(
            np.zeros((groups, slots)), np.zeros((groups, data.terms, slots)), np.zeros((len(data.values), slots))
        )


class Approximation(NamedTuple):
    """What an approximate likelihood rests on. Likelihoods of the same data compare only where this is the same."""

    neighbours: int  # for each response
    sampled_records: int | None = None  # how many it covers, if not all


class Precision(Protocol):
    """inv(C) of one group. A slot is a position in the flattened (n, p) values."""

    @property
    def values(self) -> Array:
        """inv(C) y, (members, n p)."""

    @property
    def columns(self) -> Array:
        """inv(C) X, (terms, n p)."""

    def entries(self, first: Array, second: Array) -> Array:
        """Return the entries at pairs of observed slots."""


class RootedPrecision(Precision, Protocol):
    """inv(C) of one group as U'U."""

    root: sparse.csc_array  # U, (n p, n p)


class SparseRoots(Protocol):
    """Precisions whose roots are sparse, and are all triangular in one order of the sites."""

    @property
    def site_rank(self) -> Array:
        """Each site's place in that order."""

    def precision(self, group: int) -> RootedPrecision:
        """Return inv(C) of a group that has values."""

    def root_at_sites(self, sites: Observations, covariance: Covariance) -> sparse.csc_array:
        """Return such a root for another covariance, of one complete record at each site."""


class Maps(Protocol):
    """k given maps over the data's rows, each treated as if it were the values of a group, with that group's gaps."""

    def solved(self, group: int) -> Array:
        """Return inv(C) times each map, (n p, k)."""

    def kriged(self, points: Array, weights: Array) -> Callable[[int], Array]:
        """Return the function from a group to the simple kriging of each map, (t, p, k). See :meth:`Factor.krige`."""


class FitFactor(Protocol):
    """The data under one covariance, as a fit sees them."""

    moments: Moments

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Differentiate the restricted likelihood, with the covariance's scale at its best."""

    def site_errors(self, trend: Trend) -> list[HeldOut]:
        """Predict each site that the likelihood covers from its neighbours, and if that is cheap across gaps too."""

    def neighbour_errors(self, trend: Trend) -> HeldOut:
        """Predict every site from the sites on all sides of it."""


class Factor(FitFactor, Protocol):
    """The data under one covariance, ready to predict."""

    def krige(self, points: Array, weights: Array) -> Kriged:
        """Predict the weighted means of sets of points, (t, s, dimensions)."""

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging at distinct points, (size, N, t, p)."""

    def precision(self, group: int) -> Precision:
        """Return what leave-one-out needs."""

    def value_rows(self, wanted: Array) -> ValueRows:
        """Return what leaving out one value at a time needs, at least for those that are ``wanted``, (N, n, p)."""

    def summed_precision(self) -> Array:
        """Return the sum of inv(C) over the realizations, as a dense matrix (n p, n p)."""

    def maps(self, maps: Array) -> Maps:
        """Prepare to solve with, and to krige, some maps (n, p, k)."""

    def sparse_roots(self) -> SparseRoots | None:
        """Return the precisions in sparse form, if they have one."""


class FitAlgebra(Protocol):
    """A way to factor the data's covariance, with all that does not depend on the parameters."""

    data: Observations
    approximation: Approximation | None  # None if the algebra is exact
    description: str  # for people to read, and never for a branch

    def factor(self, covariance: Covariance) -> FitFactor:
        """Factor, or raise ``numpy.linalg.LinAlgError``."""


class Algebra(FitAlgebra, Protocol):
    """An algebra that also predicts."""

    def factor(self, covariance: Covariance) -> Factor:
        """Factor, or raise ``numpy.linalg.LinAlgError``."""

    def with_values(self, data: Observations) -> Algebra:
        """Return the algebra of data that differ only in their values and variances, with its neighbours kept."""

    def batch(self, nodes: int) -> int:
        """Return how many targets of ``nodes`` points each to krige in one call."""
