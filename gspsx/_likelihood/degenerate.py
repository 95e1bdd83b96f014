"""Keep the likelihood bounded when a response is an exact function of other responses or of the coordinates.

Shares that add up to 100, or a scanner's x that is a multiple of its column, have no maximum of the likelihood:
it rises without end as their variance given the rest goes to zero, and drags every shared kernel along.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space

NOISE = 1e-4  # standard deviations
_REDUNDANT = 5e-3  # standard deviations: what is left of a redundant response, such as its rounding
_SPARE = 8  # degrees of freedom, with fewer of which a perfect fit proves nothing
_RECORDS = 2000


@dataclass(frozen=True, eq=False)
class Reduction:
    """The responses as linear functions of the ``kept`` ones, plus a little independent noise."""

    kept: Array
    loadings: Array  # (p, kept)
    variances: Array  # (p,)

    @classmethod
    def of(cls, data: Observations) -> Reduction:
        """Keep each standardised response, best observed first, unless those already kept determine it."""
        p = data.responses
        kept: list[int] = []
        loadings, variances = np.eye(p), np.zeros(p)
        for a in np.argsort(-data.observed.sum(axis=(0, 1)), kind="stable"):
            has = data.observed[..., a]
            others = [b for b in kept if 2 * (has & data.observed[..., b]).sum() > has.sum()]
            whole = np.asarray(data.observed[..., [*others, a]].all(axis=2))
            if others:
                joint = replace(data, values=np.where(whole[..., None], data.values[..., [*others, a]], np.nan))
                values, freedom = joint.detrended.residuals[whole], whole.sum() - joint.detrended.ranks[0] - len(others)
                weights = np.linalg.lstsq(values[:, :-1], values[:, -1])[0]
                left = np.square(values[:, -1] - values[:, :-1] @ weights).sum()
                if freedom >= _SPARE and left < _REDUNDANT**2 * min(freedom, np.square(values[:, -1]).sum()):
                    loadings[a], variances[a] = 0.0, left / freedom
                    loadings[a, others] = weights
                    continue
            kept.append(int(a))
        return cls(np.sort(kept), loadings[:, np.sort(kept)], variances)

    def extend(self, covariance: Covariance, nugget: bool) -> Covariance:
        """Return the covariance of all the responses, given that of the kept ones."""
        gammas, psi = (self.loadings @ matrix @ self.loadings.T for matrix in (covariance.gammas, covariance.nugget))
        (psi if nugget else gammas[0])[np.diag_indices(len(psi))] += self.variances
        return replace(covariance, gammas=gammas, nugget=psi)


def dithered(data: Observations, space: Space) -> Observations:
    """Return standardised data, for estimation only, with seeded noise on each quadratic in the coordinates."""
    rng, values = np.random.default_rng(0), data.values
    unit = data.points[:, : space.count] / np.ptp(data.points, axis=0).max()
    first, second = np.triu_indices(space.count)
    for a in range(data.responses):
        layer, row = (index[:: len(index) // _RECORDS + 1] for index in np.nonzero(data.observed[..., a]))
        x, own = unit[row], data.values[layer, row, a]
        columns = np.column_stack([np.ones(len(row)), x, x[:, first] * x[:, second]])
        if len(row) >= columns.shape[1] + _SPARE and np.std(own - columns @ np.linalg.lstsq(columns, own)[0]) < NOISE:
            values = values.copy()
            values[..., a] += NOISE * rng.standard_normal(values.shape[:2])
    return data if values is data.values else replace(data, values=values)
