"""Learn from counts: as pseudo-values with variances, which follow the trend as a generalised linear model's do.

A pseudo-value depends a little on the counts about it. So each fold has its own, which its counts have no part in.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array
from gspsx._observation.bounds import PseudoValues
from gspsx._observation.counted import Counted, Tilted
from gspsx._trend.learning import Learning
from gspsx._trend.stack import Stack
from gspsx._trend.whitening import Whitening

# Of Newton's steps on a smooth trend. The log odds of a covariate that separates would grow by about 1 with each.
_ROUNDS = 3
_STEP = 0.8  # the share of a full update. Neighbours all move at once, and so overshoot.
# In log rates or log odds, from a latent value to its pseudo-value. Friedman, Hastie and Tibshirani's LogitBoost has
# such a limit too: an event with a chance of 1 in 1,000 would lie 1,000 away, and take any leaf of a tree with it.
_FURTHEST = 4.0
_UNSEEN = 1e6  # the variance of a fold's own records, which is far above any latent value's
_LEAST_SHARE = 1e-3  # of the field's variance, that the other records leave open. Less is the neighbours' error.


def tamed(values: Array, variances: Array, expected: Array) -> tuple[Array, Array]:
    """Return pseudo-values within reach of the expected latent values, with variances that keep their pull on those."""
    excess = np.maximum(np.abs(values - expected) / _FURTHEST, 1.0)
    return expected + (values - expected) / excess, variances / excess


class CountRecords(NamedTuple):
    """The counts behind the records of a whitening."""

    model: Counted
    events: Array
    sizes: Array

    def log_score(self, records: Whitening, offset: Array) -> float:
        """Return minus the mean log probability of each count, given a trend and the other records."""
        is_known, mean, variance = _given_the_others(records, offset)
        return -float(self._tilted(is_known, mean, variance).log_probability.mean())

    def alone(self, records: Whitening, is_seen: Array) -> Whitening:
        """Return the pseudo-values that some counts get on their own, about their crude level."""
        count = len(is_seen)
        level = self.model.first_guess(self.events[is_seen].sum(), self.sizes[is_seen].sum())
        mean, variance = np.full(count, level), np.full(count, _UNSEEN)
        mean[is_seen], variance[is_seen] = self._matching(is_seen, mean, np.full(count, records.field_variance))
        return records.with_values(mean, variance)

    def moved(self, records: Whitening, is_seen: Array, offset: Array) -> Whitening:
        """Return the records after one sweep of expectation propagation over some of them, under a trend."""
        is_known, *laws = _given_the_others(records, offset)
        values, variances, chosen = records.values.copy(), records.variances.copy(), is_known & is_seen
        old, new = (
            PseudoValues(1 / variance, value / variance)
            for value, variance in ((values[chosen], variances[chosen]), self._matching(chosen, *laws))
        )
        precision, information = old.towards(new, _STEP)
        values[chosen], variances[chosen] = information / precision, 1 / precision
        return records.with_values(values, variances)

    def _matching(self, chosen: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return the pseudo-values of some counts and their variances, given the laws of all the latent values."""
        tilted = self._tilted(chosen, mean, variance)
        precision, information = PseudoValues.moving(mean[chosen], variance[chosen], tilted.mean, tilted.variance)
        return tamed(information / precision, 1 / precision, tilted.mean)

    def _tilted(self, chosen: Array, mean: Array, variance: Array) -> Tilted:
        return self.model.tilted(self.events[chosen], self.sizes[chosen], mean[chosen], variance[chosen])


def _given_the_others(records: Whitening, offset: Array) -> tuple[Array, Array, Array]:
    """Return which latent values the other records predict, and the means and variances of those predictions."""
    mean, whole = records.values - records.held_out(records.values - offset), records.field_variance
    variance = np.clip(records.held_out_variances - records.variances, _LEAST_SHARE * whole, whole)
    return records.held_out_variances > 0, mean, variance


def with_settled_counts(learning: Learning, counts: CountRecords) -> Learning:
    """Return the learning with pseudo-values for each fold, found in turn with a smooth trend."""
    if not len(learning.varying):
        return learning
    features, folds = learning.features, learning.folds
    seen = [folds != fold for fold in range(learning.count)]
    whole, without = learning.whitening, [counts.alone(learning.whitening, is_seen) for is_seen in seen]
    for _ in range(_ROUNDS):
        smooth = learning.with_records(whole, without).smooth(learning.varying)[-1]
        whole = counts.moved(whole, np.ones(len(folds), dtype=bool), Stack((smooth,))(features, folds))
        without = [counts.moved(own, seen[fold], smooth.of_fold(fold, features)) for fold, own in enumerate(without)]
    return learning.with_records(whole, without)
