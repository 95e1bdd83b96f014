"""A weak prior on the variance of the latent field behind counts, which say too little about it on their own.

The likelihood of a few events often peaks at no variance, and the intervals for their rate then shrink to nothing.
That of a patch of presences rises with the variance for ever. So each counted response's standard deviation s has an
exponential prior (Simpson et al. 2017). Intervals are in proportion to s, so the fit aims at its posterior mean, which
is near the mode in log s of s times the posterior. That is never at 0 (Chung et al. 2013). In all, it adds
2 log s - s / usual to the log likelihood. In the first term, s is the spread among the sites: under a long range the
trend would take up all the rest.

Presence cannot show a nugget, and where other responses need one its own would drift. An exponential prior holds that
near 0, unless it is clearly correlated with theirs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gspsx._algebra.interface import FitAlgebra, FitFactor, Score
from gspsx._algebra.trend import Trend
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction, symmetric_basis

_USUAL_STD = 1.0  # of a log rate or of log odds. One field in twenty then passes 3, where rates differ 400-fold.
_USUAL_NUGGET = 0.02  # of presence, in squared log odds: a few percent of a chance
_SAMPLED_SITES = 50  # which are enough to show the mean correlation between two


class WithVariancePrior:
    """An algebra whose likelihood is multiplied by the prior of the ``counted`` responses. It serves fitting alone."""

    def __init__(self, inner: FitAlgebra, counted: Array, presences: Array) -> None:
        self.inner, self.counted, self.presences = inner, counted, presences
        self.data, self.description, self.approximation = inner.data, inner.description, inner.approximation
        self.points = self.data.points[np.random.default_rng(0).permutation(self.data.site_rows)[:_SAMPLED_SITES]]

    def factor(self, covariance: Covariance) -> _FactorWithPrior:
        """Factor the covariance, and weigh it."""
        return _FactorWithPrior(self.inner.factor(covariance), covariance, self.points, self.counted, self.presences)


class _FactorWithPrior:
    def __init__(
        self, inner: FitFactor, covariance: Covariance, points: Array, counted: Array, presences: Array
    ) -> None:
        self.presences = presences
        self.inner, self.covariance, self.points, self.counted = inner, covariance, points, counted
        self.site_errors, self.neighbour_errors = inner.site_errors, inner.neighbour_errors
        # The share of each structure, and of the nugget, that shows as differences between the sites.
        self.shares = np.array([*(1 - term.between_points.mean() for term in covariance.terms(points, points)), 1.0])
        matrices = np.array([*covariance.gammas, covariance.noise.common])
        self.among_sites = np.einsum("k,kaa->a", self.shares, matrices)[counted]
        self.std = np.sqrt(covariance.variances[counted])
        log_prior = float(np.sum(np.log(self.among_sites) - self.std / _USUAL_STD))
        log_prior -= float(covariance.noise.common.diagonal()[presences].sum()) / _USUAL_NUGGET
        self.moments = replace(
            inner.moments, log_determinant=inner.moments.log_determinant - 2 * log_prior, scale_is_free=False
        )

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        gradient, information = self.inner.score(directions, trend)
        among_sites, in_all = self._log_slopes(directions)
        weights = self.std / _USUAL_STD
        of_nugget = np.einsum("eaa->ea", symmetric_basis(self.covariance.responses))[:, self.presences].sum(axis=1)
        gradient = gradient + np.pad(of_nugget, (len(gradient) - len(of_nugget), 0)) / _USUAL_NUGGET
        return Score(
            gradient + in_all @ weights / 2 - among_sites.sum(axis=1),
            information + among_sites @ among_sites.T + (in_all * weights) @ in_all.T / 4,
        )

    def _log_slopes(self, directions: Sequence[Direction]) -> tuple[Array, Array]:
        """Return the derivatives of the log variances, (parameters, counted): among the sites, and in all."""
        p = self.covariance.responses
        terms = self.covariance.derivatives(self.points, directions)
        of_kernels = np.reshape([-rho.mean() * gamma.diagonal() for rho, gamma in terms], (-1, p))
        of_entries = np.einsum("eaa->ea", symmetric_basis(p))
        among_sites = np.concatenate([of_kernels, *(share * of_entries for share in self.shares)])
        in_all = np.concatenate([0 * of_kernels, *(of_entries for _ in self.shares)])
        return among_sites[:, self.counted] / self.among_sites, in_all[:, self.counted] / self.std**2
