"""The distribution of a mean of back-transformed values: over an area, over the realizations, or over both.

Such a mean is A = sum_i w_i g_i(z_i), where each *term* i is a node in a realization, z_i is its standardised error,
and g_i leads back to the data's units. The expectation of A is exact. The rest comes from conditional simulations,
which three things make more precise than their number suggests:

- each term's draws are rescaled to its exact variance;
- their *common part*, the linear combination of the z_i that A mostly follows, is replaced by evenly spread values.
  The errors are normal, so what remains is independent of it;
- in the variance of A, the terms' own variances are exact, and only their covariances are simulated.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._kriging.posterior import Posterior, Targets
from gspsx._kriging.support import Quadrature
from gspsx._observation.model import ObservationModel

_SEED = 0  # the same for every target, so that no result depends on which other targets are asked for
# The common part is spread wider than a normal, and weighted back, since a skewed variable's variance lies in its tail.
_WIDENING = 1.5
# Where g is tabulated. The scores reach further up than down, since the way back stretches the upper tail.
_STEP = 0.2
_SCORES = _STEP * np.arange(-25, 36)


class Question(NamedTuple):
    """What is asked of each mean."""

    models: Mapping[int, ObservationModel]  # by the response's number
    levels: Array  # of the quantiles
    thresholds: Array
    nugget: bool  # whether the values have their nugget
    over_area: bool  # if so, the nugget averages out
    average: bool  # over the realizations

    @property
    def answers(self) -> int:
        """How many numbers describe a mean: expectation, standard deviation, median, quantiles and probabilities."""
        return 3 + len(self.levels) + len(self.thresholds)


def describe_mean(
    posterior: Posterior, nodes: Targets, weights: Array, question: Question, quadrature: Quadrature
) -> Array:
    """Return the answers for one target, (transformed responses, answers, 1 or N)."""
    drawn_nugget = question.nugget and not question.over_area
    mean, variance = posterior.predict(nodes, nugget=drawn_nugget)
    averaged_nugget = np.zeros_like(variance)
    if question.nugget and question.over_area:
        averaged_nugget = posterior.nugget_variance(nodes, variance)
    size = quadrature.draws
    means = {
        a: _Mean(mean[..., a], variance[..., a], averaged_nugget[..., a], weights, model, question.average, size)
        for a, model in question.models.items()
    }
    batch = max(quadrature.drawn_at_once // mean.size, 1)

    def batches() -> Iterator[tuple[slice, Array]]:
        rng = np.random.default_rng(_SEED)
        for start in range(0, size, batch):
            tasks.checkpoint()
            stop = min(start + batch, size)
            yield slice(start, stop), posterior.sample(nodes, stop - start, rng, drawn_nugget)

    # The draws are read twice. If they are too many to keep, the seed gives them again.
    kept = list(batches()) if batch >= size else None
    for _, draws in kept or batches():
        for a, each in means.items():
            each.measure(draws[..., a])
    for which, draws in kept or batches():
        for a, each in means.items():
            each.add(which, draws[..., a])
    return np.array([each.answers(question) for each in means.values()])


class _Mean:
    """One response's means at one target. Arrays are (means, terms): a mean for each realization, or one in all."""

    def __init__(
        self,
        mean: Array,
        variance: Array,
        averaged_nugget: Array,
        weights: Array,
        model: ObservationModel,
        average: bool,
        size: int,
    ) -> None:
        """The first three are (N, nodes) on the model's scale, with NaN in a realization that cannot be predicted."""
        known = ~np.isnan(mean + variance).any(axis=1, keepdims=True)
        shape = (1, mean.size) if average else mean.shape
        self.model = model
        self.known = known.any(keepdims=True)[0] if average else known[:, 0]
        self.weights = (known * weights).reshape(shape)
        if average:
            self.weights /= max(known.sum(), 1)
        self.centre, self.std, nugget_std = (
            np.where(known, array, 0.0).reshape(shape) for array in (mean, variance**0.5, averaged_nugget**0.5)
        )

        self.term_means, term_stds = model.moments(self.centre, np.hypot(self.std, nugget_std))
        self.table: Array | None = None
        if nugget_std.any():  # g is then an expectation over the nugget, which is too slow to take for each draw
            latent = self.centre[..., None] + self.std[..., None] * _SCORES
            self.table = model.moments(latent, nugget_std[..., None])[0]
            term_stds = np.sqrt((self.table - self.term_means[..., None]) ** 2 @ special.softmax(-(_SCORES**2) / 2))
        self.own_variance = np.sum((self.weights * term_stds) ** 2, axis=1)
        self.loadings = _ratio(self.weights * term_stds, self.std)  # of the errors in the common part

        # The common part's value in each of the ``size`` draws, and that draw's weight.
        self.size = size
        self.common = _WIDENING * special.ndtri((np.arange(size) + 0.5) / size)
        self.chances = special.softmax((self.common / _WIDENING) ** 2 / 2 - self.common**2 / 2)

        # Sums over the draws.
        self.squares, self.with_common, self.common_squares = np.zeros(shape), np.zeros(shape), np.zeros(shape[0])
        self.drawn_own_variance = np.zeros(shape[0])
        self.values = np.empty((size, shape[0]))  # the draws of A

    def _errors(self, draws: Array) -> tuple[Array, Array]:
        """Return the errors (draws, means, terms), and their common part (draws, means)."""
        errors = draws.reshape(-1, *self.centre.shape) - self.centre
        errors[:, self.weights == 0] = 0.0
        return errors, np.einsum("smt,mt->sm", errors, self.loadings)

    def measure(self, draws: Array) -> None:
        """Learn from some draws (draws, N, nodes) how the terms follow their common part."""
        errors, common = self._errors(draws)
        self.squares += np.einsum("smt,smt->mt", errors, errors)
        self.with_common += np.einsum("smt,sm->mt", errors, common)
        self.common_squares += np.einsum("sm,sm->m", common, common)

    def add(self, which: slice, draws: Array) -> None:
        """Turn some draws into draws of A, once all of them have been measured."""
        scores, common = self._errors(draws)
        shift = self.common[which, None] * np.sqrt(self.common_squares / self.size) - common
        scores += shift[..., None] * _ratio(self.with_common, self.common_squares[:, None])
        scores *= _ratio(np.ones(1), np.sqrt(self.squares / self.size))
        terms = self._in_data_units(scores)
        self.values[which] = np.einsum("smt,mt->sm", terms, self.weights)
        terms -= self.term_means
        terms *= self.weights
        self.drawn_own_variance += self.chances[which] @ np.einsum("smt,smt->sm", terms, terms)

    def _in_data_units(self, scores: Array) -> Array:
        """Return g of each term's scores."""
        if self.table is None:
            return self.model.quantity(self.centre + self.std * scores)
        place = np.clip((scores - _SCORES[0]) / _STEP, 0, len(_SCORES) - 1)
        below = np.minimum(place.astype(np.intp), len(_SCORES) - 2)
        place -= below
        below += len(_SCORES) * np.arange(self.centre.size).reshape(self.centre.shape)  # each term's row of the table
        return self.table.take(below) * (1 - place) + self.table.take(below + 1) * place

    def answers(self, question: Question) -> Array:
        """Return the answers, (answers, means)."""
        expectation = np.sum(self.weights * self.term_means, axis=1)
        variance = self.chances @ (self.values - expectation) ** 2 - self.drawn_own_variance + self.own_variance
        quantiles = np.quantile(
            self.values, [0.5, *question.levels], axis=0, weights=self.chances, method="inverted_cdf"
        )
        above = [np.minimum(self.chances @ (self.values > threshold), 1.0) for threshold in question.thresholds]
        answers = np.array([expectation, np.sqrt(np.maximum(variance, 0.0)), *quantiles, *above])
        return np.where(self.known, answers, np.nan)


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with 0 where the denominator is 0: a term that the data fix has no error."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
