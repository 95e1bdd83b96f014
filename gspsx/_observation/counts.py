"""The counted responses of some data, and the prior that keeps their trend finite."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from gspsx._algebra.observations import Observations, TrendPrior
from gspsx._common.typing import Array
from gspsx._observation.binomial import Binomial
from gspsx._observation.counted import Counted, Tilted
from gspsx._observation.model import ObservationModels
from gspsx._observation.poisson import Poisson

FAMILIES: dict[str, type[Counted]] = {family.family: family for family in (Poisson, Binomial)}

# The prior's standard deviations, in log rates or log odds: of the level of a lone realization, and of a term's effect
# across all its range, which is then a factor of up to some thousands.
_LEVEL_STD, _EFFECT_STD = 2.5, 4.0
_LEAST_INFORMATION = 1e-12  # keeps the variance of a count that tells nothing finite
_NO_SEPARATION = 1e-6  # a mean margin this small is the solver's tolerance


@dataclass(frozen=True, eq=False)
class Counts:
    """Counts and their sizes, (N, n, p). They are NaN in the gaps, and for each response that has no model here.

    The data hold each count's first guess, less any trend that has been taken out. So a latent value in the data's
    terms lies as far from the data's value as the true one lies from that guess.
    """

    models: tuple[Counted | None, ...]
    events: Array
    sizes: Array

    @classmethod
    def of(cls, observation: ObservationModels, values: Array, sizes: Array | None) -> Counts | None:
        """Return those among some values, if any response is counted."""
        models = tuple(model if isinstance(model, Counted) else None for model in observation)
        if not any(models):
            return None
        events = np.where([model is not None for model in models], values, np.nan)
        return cls(models, events, np.where(np.isnan(events), np.nan, 1.0 if sizes is None else sizes))

    def __iter__(self) -> Iterator[tuple[int, Counted]]:
        return ((a, model) for a, model in enumerate(self.models) if model is not None)

    @property
    def is_counted(self) -> Array:
        """Which responses are, (p,)."""
        return np.array([model is not None for model in self.models])

    @property
    def is_presence(self) -> Array:
        """Which responses cannot show a nugget, (p,). It would only flatten their link."""
        result = np.zeros(len(self.models), dtype=bool)
        for a, model in self:
            result[a] = not model.shows_overdispersion(self.sizes[..., a])
        return result

    def realizations(self, chosen: Array) -> Counts:
        """Return those of some realizations."""
        return replace(self, events=self.events[chosen], sizes=self.sizes[chosen])

    def of_responses(self, chosen: Array) -> Counts | None:
        """Return those of some responses, if any of them is counted."""
        models = tuple(self.models[a] for a in chosen)
        return Counts(models, self.events[..., chosen], self.sizes[..., chosen]) if any(models) else None

    @cached_property
    def guesses(self) -> Array:
        """Each count's first guess."""
        guesses = np.full(self.events.shape, np.nan)
        for a, model in self:
            guesses[..., a] = model.first_guess(self.events[..., a], self.sizes[..., a])
        return guesses

    def tilted(self, given: Observations, where: Array, mean: Array, variance: Array) -> Tilted:
        """Return what the counts at ``where``, (N, n, p), make of flat arrays of normal laws in the data's terms."""
        response, shift = np.nonzero(where)[2], (self.guesses - given.values)[where]
        events, sizes, result = self.events[where], self.sizes[where], np.empty((3, len(mean)))
        for a, model in self:
            own = response == a
            result[:, own] = model.tilted(events[own], sizes[own], (mean + shift)[own], variance[own])
        return Tilted(result[0] - shift, result[1], result[2])

    def scatter(self, latent: Array) -> Array:
        """Return the variances with which new counts, of the median size, would show latent values (..., p).

        Each is the reciprocal of the count's Fisher information, and 0 for a response that is not counted.
        """
        variances = np.zeros(latent.shape)
        for a, model in self:
            sizes = self.sizes[..., a][~np.isnan(self.sizes[..., a])]
            _, information = model.count_moments(np.median(sizes) if len(sizes) else np.ones(1), latent[..., a])
            variances[..., a] = 1 / np.maximum(information, _LEAST_INFORMATION)
        return variances

    def at_level(self, given: Observations) -> Array:
        """Return, in the data's terms, the latent values of one rate for each response: its crude one, (N, n, p)."""
        return given.values - self.guesses + self._crude_levels(given, axis=(0, 1))

    def _crude_levels(self, given: Observations, axis: int | tuple[int, ...]) -> Array:
        """Return the latent value that suits the counts added up. It is NaN where there are none."""
        events, sizes = (np.nansum(each * given.observed, axis=axis) for each in (self.events, self.sizes))
        levels = np.full(events.shape, np.nan)
        for a, model in self:
            levels[..., a] = model.first_guess(events[..., a], np.where(sizes[..., a] > 0, sizes[..., a], np.nan))
        return levels

    def trend_prior(self, given: Observations) -> TrendPrior | None:
        """Return a prior on the trend of the responses that need one. Its first term is the intercept.

        Under a flat prior, a trend that can part the zeros from the rest has no finite estimate. That is so for a
        separating covariate, and for a day without events. So each of several realizations is drawn to their common
        level, and a single set of coefficients gets a prior only if the counts leave it open.
        """
        N, _, p = given.values.shape
        q, is_single = given.design.shape[2], given.shared or N == 1
        design, precision = np.broadcast_to(given.design, (*given.values.shape[:2], q)), np.zeros((N, p, q, q))
        levels = self._crude_levels(given, axis=1)
        for a, model in self:
            seen = given.observed[..., a]
            if not q or not seen.any():
                continue
            sides = model.open_side(self.events[..., a][seen], self.sizes[..., a][seen])
            if is_single and not _is_separated(design[seen], sides):
                continue
            # The lone level's prior counts as one more realization. A wider one would inflate the field's variance.
            of_each = np.zeros(1) if is_single else levels[seen.any(axis=1), a]
            level_variance = of_each.var() + _LEVEL_STD**2 / len(of_each)
            own = np.diag([1 / level_variance, *np.square(np.ptp(design[seen], axis=0)[1:] / _EFFECT_STD)])
            precision[:, a] = own / N if given.shared else np.multiply.outer(seen.any(axis=1), own)
        if not precision.any():
            return None
        at_level = np.where(self.is_counted, self.at_level(given), given.values)
        return TrendPrior(replace(given, values=at_level).detrended.coefficients, precision)


def _is_separated(design: Array, sides: Array) -> bool:
    """Return whether some coefficients move latent values only towards their counts' open sides, and so without end."""
    closed = design[sides == 0]
    if len(closed) and np.linalg.matrix_rank(closed) == design.shape[1]:
        return False
    margins = np.unique(sides[sides != 0, None] * design[sides != 0], axis=0)
    if not len(margins):
        return False
    found = optimize.linprog(
        -margins.mean(axis=0), -margins, np.zeros(len(margins)), closed, np.zeros(len(closed)), bounds=(-1, 1)
    )
    return not found.success or -found.fun > _NO_SEPARATION / len(margins) ** 0.5
