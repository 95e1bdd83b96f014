"""Take the candidate that removes the most of what is unknown, condition on it, and repeat.

Let K be the errors' covariance, and S that of a candidate's records. Measuring there lowers K by L L', with
L = K[:, candidate] inv(S)^(1/2). That holds whatever the values turn out to be.

Trying a candidate takes its columns of K. Among many candidates only the most promising are tried. Their promise is the
weighted sum of squares of L, which a product of K with a few random vectors estimates for all of them at once.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gspsx._common import tasks
from gspsx._common.progress import bar
from gspsx._common.typing import Array
from gspsx._kriging.next_sites.errors import JointErrors
from gspsx._kriging.next_sites.unknown import Unknown, ratio

_TRIED_NUMBERS = 1_000_000  # in the columns of the candidates that are tried at one step
_LEAST_TRIED, _MOST_TRIED = 4, 24  # where not all can be
_PROBES = 128  # random vectors. They estimate a candidate's promise to an eighth or better.
_STEPS_PER_SKETCH = 10  # then the probes are drawn again, so that no candidate stays unlucky and the weights stay fresh
_LEAST_EIGENVALUE = 1e-8  # of the correlations of a site's records. A smaller one is rounding, and tells nothing.


class Choice(NamedTuple):
    """Candidates, best first, and the share of what is unknown that each removes after those before it."""

    sites: Array
    gains: Array


def choose_greedily(errors: JointErrors, unknown: Unknown, weights: Array, candidates: Array, count: int) -> Choice:
    """Return some of the places that are ``candidates``. ``weights`` (t, channels) turn the unknown into shares."""
    t, channels = weights.shape
    remaining, rng = _Remaining(errors, count), np.random.default_rng(0)  # fixed, so that a field always chooses alike
    affordable = _TRIED_NUMBERS // (t * channels**2)
    must_screen = len(candidates) > max(affordable, _LEAST_TRIED)
    choice = Choice(np.empty(count, dtype=int), np.empty(count))
    with bar("Choosing sites", count) as advance:
        for step in range(count):
            tasks.checkpoint()
            variance, tried = remaining.variance, candidates
            now = unknown.left(variance)
            if must_screen:
                if step % _STEPS_PER_SKETCH == 0:
                    # As if what is unknown fell in proportion to the variance.
                    roots = np.sqrt(weights * ratio(now, variance))[..., None]
                    remaining.sketch(roots * rng.choice([-1.0, 1.0], (t, channels, _PROBES)))
                best_first = np.argsort(-remaining.promise()[candidates], kind="stable")
                tried = candidates[best_first[: np.clip(affordable, _LEAST_TRIED, _MOST_TRIED)]]
            loadings = remaining.loadings(tried)
            after = np.maximum(variance - np.einsum("ctak,ctak->cta", loadings, loadings), 0.0)
            gains = np.tensordot(now - unknown.left(after), weights, 2)
            best = np.argmax(gains)
            choice.sites[step], choice.gains[step] = tried[best], max(gains[best], 0.0)
            remaining.measure(loadings[best])
            candidates = candidates[candidates != tried[best]]
            advance()
    return choice


class _Remaining:
    """The errors' covariance, less what the sites so far have removed."""

    def __init__(self, errors: JointErrors, count: int) -> None:
        self._errors, self._at_each_place = errors, errors.at_each_place.copy()
        t, channels = errors.mean.shape
        self._removed, self._rank = np.empty((count * channels, t * channels)), 0  # the rows of L', site after site
        self._probes = self._sketch = np.empty((t * channels, 0))

    @property
    def variance(self) -> Array:
        """The variances, (t, channels)."""
        return np.maximum(np.einsum("taa->ta", self._at_each_place), 0.0)

    def sketch(self, probes: Array) -> None:
        """Keep the covariance's product with some vectors, (t, channels, k), from now on."""
        removed, self._probes = self._removed[: self._rank], probes.reshape(-1, probes.shape[2])
        self._sketch = self._errors.times(probes).reshape(self._probes.shape)
        self._sketch -= removed.T @ (removed @ self._probes)

    def promise(self) -> Array:
        """Return, for each place, the sum of squares of the probes' products with its L."""
        sketch = self._sketch.reshape(*self._errors.mean.shape, -1)
        whiteners = _inverse_roots(self._at_each_place + self._errors.noise)
        return np.einsum("tak,tak->t", sketch @ sketch.swapaxes(1, 2) @ whiteners, whiteners)

    def loadings(self, places: Array) -> Array:
        """Return the L of a measurement at each of some places, (places, t, channels, channels)."""
        (t, channels), removed = self._errors.mean.shape, self._removed[: self._rank]
        slots = (places[:, None] * channels + np.arange(channels)).ravel()
        picks = np.zeros((t * channels, len(slots)))
        picks[slots, np.arange(len(slots))] = 1.0
        columns = self._errors.times(picks.reshape(t, channels, -1)).reshape(t, channels, len(places), channels)
        columns -= (removed.T @ removed[:, slots]).reshape(columns.shape)
        records = columns[places, :, np.arange(len(places))] + self._errors.noise[places]
        by_place = np.moveaxis(columns, 2, 0).reshape(len(places), t * channels, channels)
        return (by_place @ _inverse_roots(records)).reshape(len(places), t, channels, channels)

    def measure(self, loadings: Array) -> None:
        """Take out L L', given L as (t, channels, channels)."""
        flat = loadings.reshape(-1, loadings.shape[2])
        self._removed[self._rank : self._rank + flat.shape[1]] = flat.T
        self._rank += flat.shape[1]
        self._at_each_place -= loadings @ loadings.swapaxes(1, 2)
        self._sketch -= flat @ (flat.T @ self._probes)


def _inverse_roots(covariances: Array) -> Array:
    """Return W with W W' a generalised inverse of each covariance, whatever the units of its channels."""
    std = np.sqrt(np.maximum(np.einsum("taa->ta", covariances), 0.0))
    reciprocal = ratio(np.ones(1), std)
    values, vectors = np.linalg.eigh(covariances * reciprocal[:, :, None] * reciprocal[:, None, :])
    roots = np.sqrt(np.where(values > _LEAST_EIGENVALUE, values, 0.0))
    return reciprocal[:, :, None] * ratio(vectors, roots[:, None, :])
