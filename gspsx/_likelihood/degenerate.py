"""Keep the likelihood bounded when a response is an exact function of other responses or of the coordinates.

Shares that add up to 100, or a scanner's x that is a multiple of its column, have no maximum of the likelihood:
it rises without end as their variance given the rest goes to zero, and drags every shared kernel along.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space

NOISE = 1e-4  # standard deviations: the noise added to a response that the coordinates determine
_REDUNDANT = 5e-3  # standard deviations: what is left of a redundant response, such as its rounding
_SPARE = 8  # degrees of freedom, with fewer of which a perfect fit proves nothing
_MOST_RECORDS = 2000  # that are tested against a quadratic in the coordinates, which has few coefficients


@dataclass(frozen=True, eq=False)
class Reduction:
    """The responses as linear functions of the ``kept`` ones, plus a little independent noise."""

    kept: Array
    loadings: Array  # (p, kept)
    variances: Array  # (p,): of the noise, which is zero for a kept response

    @classmethod
    def of(cls, data: Observations) -> Reduction:
        """Keep each standardised response, best observed first, unless those already kept determine it."""
        p = data.responses
        kept: list[int] = []
        loadings, variances = np.eye(p), np.zeros(p)
        value_counts = data.observed.sum(axis=(0, 1))
        for response in np.argsort(-value_counts, kind="stable"):
            # A predictor must be there in most of the records that hold this response.
            seen = data.observed[..., response]
            predictors = [other for other in kept if 2 * (seen & data.observed[..., other]).sum() > seen.sum()]
            relation = _exact_relation(data, response, predictors)
            if relation is None:
                kept.append(int(response))
            else:
                loadings[response] = 0.0
                loadings[response, predictors] = relation.weights
                variances[response] = relation.variance
        return cls(np.sort(kept), loadings[:, np.sort(kept)], variances)

    @classmethod
    def none(cls, responses: int) -> Reduction:
        """Keep every response."""
        return cls(np.arange(responses), np.eye(responses), np.zeros(responses))

    @property
    def redundant(self) -> list[int]:
        """The responses that the kept ones determine."""
        return [response for response in range(len(self.loadings)) if response not in self.kept]

    def restrict(self, data: Observations) -> Observations:
        """Return the data of the kept responses."""
        return data.of_responses(self.kept) if self.redundant else data

    def extend(self, covariance: Covariance, nugget: bool) -> Covariance:
        """Return the covariance of all the responses, given that of the kept ones."""
        gammas = self.loadings @ covariance.gammas @ self.loadings.T
        psi = self.loadings @ covariance.nugget @ self.loadings.T
        diagonal = np.diag_indices(len(psi))
        if nugget:
            psi[diagonal] += self.variances
        else:
            gammas[0][diagonal] += self.variances
        return replace(covariance, gammas=gammas, nugget=psi)


class _Relation(NamedTuple):
    """A response's regression on others, and the variance that it leaves."""

    weights: Array
    variance: float


def _exact_relation(data: Observations, response: int, predictors: list[int]) -> _Relation | None:
    """Return a response's regression on other responses and the trend, if that leaves next to nothing."""
    if not predictors:
        return None
    involved = [*predictors, response]
    complete = np.asarray(data.observed[..., involved].all(axis=2))
    detrended = replace(data, values=np.where(complete[..., None], data.values[..., involved], np.nan)).detrended
    residuals = detrended.residuals[complete]
    x, y = residuals[:, :-1], residuals[:, -1]
    weights = np.linalg.lstsq(x, y)[0]
    unexplained = np.square(y - x @ weights).sum()
    freedom = complete.sum() - detrended.ranks[0] - len(predictors)
    if freedom >= _SPARE and unexplained < _REDUNDANT**2 * min(freedom, np.square(y).sum()):
        return _Relation(weights, unexplained / freedom)
    return None


def dithered(data: Observations, space: Space) -> Observations:
    """Return standardised data, for estimation only, with seeded noise on each quadratic in the coordinates."""
    unit_points = data.points[:, : space.count] / np.ptp(data.points, axis=0).max()
    quadratics = [response for response in range(data.responses) if _is_quadratic(data, response, unit_points)]
    if not quadratics:
        return data
    rng = np.random.default_rng(0)
    values = data.values.copy()
    for response in quadratics:
        values[..., response] += NOISE * rng.standard_normal(values.shape[:2])
    return replace(data, values=values)


def _is_quadratic(data: Observations, response: int, points: Array) -> bool:
    """Return whether one quadratic in the points' coordinates gives a response in every realization."""
    realizations, rows = np.nonzero(data.observed[..., response])
    stride = len(rows) // _MOST_RECORDS + 1
    realizations, rows = realizations[::stride], rows[::stride]
    x, y = points[rows], data.values[realizations, rows, response]
    first, second = np.triu_indices(points.shape[1])
    monomials = np.column_stack([np.ones(len(rows)), x, x[:, first] * x[:, second]])
    if len(rows) < monomials.shape[1] + _SPARE:
        return False
    return bool(np.std(y - monomials @ np.linalg.lstsq(monomials, y)[0]) < NOISE)
