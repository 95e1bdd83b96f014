"""What a learned trend gains at held-out sites: in the error of a measurement, and in the log score of a count."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gspsx._algebra.interface import HeldOut
from gspsx._algebra.observations import Observations
from gspsx._api.field.trend.learning import Lesson
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.typing import Array
from gspsx._likelihood.selection.evidence import ANY_GAIN, Evidence, by_site, error_gains, weigh
from gspsx._trend.held_out import site_errors, spread_over_record

_COMPARED_VALUES = 20_000  # on which two fits are compared, where there are many realizations
_LEAST_VARIANCE = 1e-9  # of a response's, for a latent value that other sites fix
# Where a trend has cut the latent error to this share, the covariance that it was learned under was mostly the
# covariates' own effect. The new one can tell its slopes far more closely. It also sets a count's pseudo-value, so for
# counts it is enough that half the variance has gone.
_FAR_BETTER, _FAR_BETTER_FOR_COUNTS = 0.4, 0.7


class Gain(NamedTuple):
    """Each response's root mean square error or log score at held-out sites, without the covariates and with them."""

    before: Array
    after: Array
    evidence: Evidence


class SiteScores(NamedTuple):
    """How a model predicts each site of some data from the others."""

    data: Observations
    held_out: HeldOut
    is_counted: Array  # it broadcasts against the responses
    log_scores: Array  # minus each count's log probability, (N, n, p)

    @classmethod
    def of(cls, conditioned: Conditioned, lesson: Lesson) -> SiteScores:
        """Return a model's scores on the data of a lesson, or on some of their realizations."""
        caveats, covariance = conditioned.model_data.caveats, conditioned.process.total
        data = replace(conditioned.data, values=lesson.data.values - conditioned.model_data.offset)
        if len(data.values) == 1 and not caveats:  # the scale needs these errors too
            held_out = conditioned.posterior.neighbour_errors
            return cls(conditioned.data, held_out, caveats.is_counted, np.full(data.values.shape, np.nan))
        if caveats.counts is not None:  # each model has its own pseudo-values
            pseudo, errors = conditioned.posterior.data, 0.0 if data.variances is None else data.variances
            values = np.where(caveats.is_counted, pseudo.values, data.values)
            variances = np.where(caveats.is_counted, np.asarray(pseudo.variances), errors)
            data = replace(data, values=values, variances=variances, prior=pseudo.prior)
        chosen = spread_over_record(data, _COMPARED_VALUES)
        data = data.realizations(chosen)
        held_out, log_scores = site_errors(data, covariance), np.full(data.values.shape, np.nan)
        if caveats.counts is not None:
            known, mean = caveats.is_counted & np.isfinite(held_out.errors), data.values - held_out.errors
            variance = np.maximum(held_out.variances - data.variances, _LEAST_VARIANCE * covariance.variances)
            counts, given = caveats.counts.realizations(chosen), conditioned.data.realizations(chosen)
            log_scores[known] = -counts.tilted(given, known, mean[known], variance[known]).log_probability
        return cls(data, held_out, caveats.is_counted, log_scores)

    @property
    def by_response(self) -> Array:
        """The root mean square error of each measured response, and the log score of each counted one."""
        return np.where(self.is_counted, _means(self.log_scores), self._latent_errors)

    @property
    def _latent_errors(self) -> Array:
        """Each response's root mean square error. A count's latent value is unseen, so it is what the model expects."""
        errors, variances = self.held_out
        of_counts = np.maximum(variances - (0.0 if self.data.variances is None else self.data.variances), 0.0)
        return np.sqrt(_means(np.where(self.is_counted, of_counts, np.square(errors))))

    def is_far_better_than(self, other: SiteScores) -> bool:
        """Return whether a trend is worth learning again under this model, if it was learned under the other."""
        share = np.where(self.is_counted, _FAR_BETTER_FOR_COUNTS, _FAR_BETTER)
        return bool((self._latent_errors < share * other._latent_errors).any())

    def is_better_than(self, other: SiteScores) -> bool:
        """Return whether the geometric mean of the responses' scores is the lower."""
        theirs = other.by_response
        return bool(np.prod(self.by_response / np.where(theirs > 0, theirs, 1)) < 1)

    def gain_of(self, other: SiteScores) -> Gain:
        """Return what another model gains on this one. A squared error in usual units is twice a log score."""
        of_counts = 2 * (self.log_scores - other.log_scores)
        gains = np.where(self.is_counted, of_counts, error_gains(self.data, self.held_out, other.held_out))
        # Each part of a learned trend has been judged at held-out sites already.
        return Gain(self.by_response, other.by_response, weigh(by_site(self.data, gains), risk=ANY_GAIN))


def _means(values: Array) -> Array:
    """Return each response's mean of some values (N, n, p), or 0 if it has none."""
    return np.nansum(values, axis=(0, 1)) / np.maximum(np.isfinite(values).sum(axis=(0, 1)), 1)
