"""Covariances from which an ascent may start: Stage II's estimate, and guesses that rest on the design alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance, clip_spectrum
from gspsx._covariance.parameters import Parameterisation
from gspsx._gsps.forms import pooled_gamma
from gspsx._gsps.stage2 import Target, stage_two

_MOST_BLOCKS = 8  # that Stage II reads while it only gives a start
_LEAST_SHARE = 0.05  # of the variance, that each structure and the nugget start with
_NUGGET_SHARE = 0.1  # of the variance, in a start that rests on the design alone
_LEAST_EIGENVALUE = 0.01  # of the correlations between responses
_DESIGN_STARTS = 3  # lengths, from the sites' spacing to their extent


@dataclass(frozen=True, eq=False)
class Starts:
    """The starts of any model of some values."""

    gamma: Array  # the responses' covariance at one site
    nugget: bool
    targets: Sequence[Target] = ()  # for Stage II, if Stage I has seen the values

    @classmethod
    def without_stage_one(cls, data: Observations, nugget: bool) -> Starts:
        """Return the starts for values that Stage I has not seen."""
        gamma = residual_covariance(data)
        return cls(gamma + np.diag(np.where(gamma.diagonal() > 0, 0.0, FLOOR)), nugget)

    def __call__(self, parameterisation: Parameterisation) -> list[Covariance]:
        """Return Stage II's estimate if there is one, and then the guesses."""
        guesses = self.from_design(parameterisation)
        return [self._from_stage_two(parameterisation), *guesses] if self.targets else guesses

    def from_design(self, parameterisation: Parameterisation) -> list[Covariance]:
        """Return guesses whose lengths run from the sites' spacing to their extent."""
        gamma, structures = clip_spectrum(self.gamma, _LEAST_EIGENVALUE), len(parameterisation.templates)
        gammas = np.array([(1 - _NUGGET_SHARE) / structures * gamma] * structures)
        nugget = _NUGGET_SHARE * gamma if self.nugget else np.zeros_like(gamma)
        return [
            Covariance(parameterisation.space, parameterisation.write(guess), gammas, nugget)
            for guess in parameterisation.guesses(_DESIGN_STARTS)
        ]

    def _from_stage_two(self, parameterisation: Parameterisation) -> Covariance:
        """Return Stage II's estimate, moved off the boundary."""
        few = self.targets[:: len(self.targets) // _MOST_BLOCKS + 1]
        stage2 = stage_two(few, self.gamma, parameterisation, nugget=self.nugget, profile=False, rough=True)
        shares = np.append(stage2.gammas[:, 0, 0], stage2.nugget[0, 0]) / self.gamma[0, 0]
        matrices = np.maximum(shares, _LEAST_SHARE)[:, None, None] * clip_spectrum(self.gamma, _LEAST_EIGENVALUE)
        return replace(stage2, gammas=matrices[:-1], nugget=matrices[-1] if self.nugget else stage2.nugget)


def residual_covariance(data: Observations) -> Array:
    """Return the responses' covariance about their least-squares trend, (p, p)."""
    return pooled_gamma(np.where(data.observed, data.detrended.residuals, np.nan))


def inside_bounds(start: Covariance, parameterisation: Parameterisation) -> Covariance:
    """Return a start with its kernels moved inside the parameters' bounds."""
    return replace(start, kernels=parameterisation.write(parameterisation.read(start.kernels)))
