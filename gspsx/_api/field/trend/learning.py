"""The steps that learn a trend from covariates, given a fit without them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._common.typing import Array
from gspsx._covariance.process import Process
from gspsx._labels.data.trend.covariates import Coded, LearnedTrend, Number
from gspsx._observation.counts import Counts
from gspsx._trend.counts import CountRecords, tamed, with_settled_counts
from gspsx._trend.held_out import best_of, with_terms
from gspsx._trend.learning import Learning, folds_of_sites
from gspsx._trend.likeness import axes_of_likeness
from gspsx._trend.slopes import LEAST_REALIZATIONS, borne_out, changing_slopes
from gspsx._trend.stack import Stack
from gspsx._trend.whitening import Whitening

_MOST_RECORDS = 60_000  # of one response, that the learners see. More add little but time.
_LEAST_SITES = 8  # of one response, to learn from
_MEASURED_RECORDS = 3000  # on which the effect of a gap in each covariate is measured


class Lesson(NamedTuple):
    """The data that a trend is learned from."""

    data: Observations  # on the model's scale, with no learned trend taken out
    positions: Array  # of the rows
    coded: Coded
    process: Process
    counts: Counts | None
    scatter: Array  # (p,): a counted response's usual latent variance given the other values, and otherwise infinite

    @classmethod
    def of(cls, conditioned: Conditioned, coded: Coded) -> Lesson:
        """Return a field's data, with each bound and each outlier as the value that the field expects there.

        Each count is a pseudo-value with its variance.
        """
        model_data, data = conditioned.model_data, conditioned.data
        values, variances, scatter = data.values, data.variances, np.full(data.responses, np.inf)
        counts, is_count = model_data.caveats.counts, model_data.caveats.is_counted & data.observed
        if model_data.caveats and (is_expected := (model_data.sides != 0) | conditioned.outlying | is_count).any():
            pseudo = conditioned.posterior.data
            assert pseudo.variances is not None
            errors, spreads = conditioned.posterior.value_errors(is_expected)
            expected = pseudo.values - pseudo.variances * errors / spreads
            values = np.where(is_expected & np.isfinite(expected), expected, values)
            if counts is not None:
                of_counts, their_variances = tamed(pseudo.values, pseudo.variances, values)
                values = np.where(is_count, of_counts, values)
                variances = np.where(is_count, their_variances, 0.0 if variances is None else variances)
                scatter = _usual_scatter(np.where(is_count, spreads - pseudo.variances, np.nan))
        design = data.design[..., : model_data.basis.given_terms]
        data = replace(data, values=values + model_data.offset, variances=variances, design=design, slopes=())
        return cls(data, conditioned.records.positions, coded, conditioned.process, counts, scatter)

    def counts_behind(self, records: Whitening, a: int) -> CountRecords | None:
        """Return the counts of some records of a response, if it is counted."""
        if self.counts is None or (model := self.counts.models[a]) is None:
            return None
        where = records.realization, records.row, a
        return CountRecords(model, self.counts.events[where], self.counts.sizes[where])

    def of_response(self, a: int) -> Whitening:
        """Return one response's records. Of very many, it keeps some realizations, or else some sites."""
        data = self.data.of_responses(np.array([a]))
        excess = data.observed.sum() / _MOST_RECORDS
        if excess > 1:
            rng, is_kept = np.random.default_rng(0), np.ones(data.values.shape, dtype=bool)
            if len(data.values) > LEAST_REALIZATIONS * excess:
                is_kept &= (rng.random(len(data.values)) < 1 / excess)[:, None, None]
            else:
                is_kept &= (rng.random(len(data.site_rows)) < 1 / excess)[data.site, None]
            data = replace(data, values=np.where(is_kept, data.values, np.nan))
        return Whitening(data, self.process.total.reordered(np.array([a])), self.scatter[a])


def _usual_scatter(variances: Array) -> Array:
    """Return the median of each response's positive variances (N, n, p). It is infinite if there are none."""
    known = (own[own > 0] for own in np.moveaxis(variances, 2, 0))
    return np.array([np.median(own) if len(own) else np.inf for own in known])


def with_stacks(trend: LearnedTrend, lesson: Lesson, regressor: Any) -> tuple[LearnedTrend, list[Whitening]]:
    """Return the trend with a stack for each response, and the records that those were learned from."""
    data = lesson.data
    seen = np.unique(data.site[data.observed.any(axis=(0, 2))])
    fold_of_site = np.zeros(len(data.site_rows), dtype=int)
    fold_of_site[seen] = folds_of_sites(data.points[data.site_rows[seen]])
    stacks, records, gaps = [], [], np.zeros((len(trend.names), 2, data.responses))
    for a in range(data.responses):
        records.append(own := lesson.of_response(a))
        features, folds = trend.features(lesson.coded, own.realization, own.row), fold_of_site[own.site]
        if len(np.unique(own.site)) < _LEAST_SITES or len(np.unique(folds)) < 2:
            stacks.append(Stack())
            continue
        learning = Learning(own, features, trend.owners, folds, fold_of_site.max() + 1)
        if (counts := lesson.counts_behind(own, a)) is not None:
            learning = with_settled_counts(learning, counts)
        stacks.append(learning.stack(regressor))
        some = slice(None, None, len(folds) // _MEASURED_RECORDS + 1)
        shares = stacks[-1].shares(features[some], folds[some], trend.owners)
        for number, share in enumerate(shares.T):
            is_known = features[some][:, trend.owners == number].any(axis=1)
            if is_known.any():
                gaps[number, :, a] = share[is_known].mean(), share[is_known].var()
    trend = replace(
        trend,
        stacks=tuple(stacks),
        sites=lesson.positions[data.site_rows[seen]],
        folds=fold_of_site[seen],
        gaps={name: own for name, own in zip(trend.names, gaps, strict=True) if own.any()},
    )
    return trend, records


def for_recurring_sites(
    trend: LearnedTrend, lesson: Lesson, records: list[Whitening], given: Sequence[str]
) -> LearnedTrend:
    """Return the trend with the slopes that change by realization, and the covariates that count as distance.

    The covariates that are ``given`` in ``trend=`` have slopes of their own already.
    """
    data = lesson.data
    if len(data.values) < LEAST_REALIZATIONS or data.shared or not data.terms:
        return trend
    numbers = [name for name in trend.names if isinstance(trend.kinds[name], Number) and name not in given]
    columns = [trend.owners.tolist().index(trend.names.index(name)) for name in numbers]
    offset = trend.offset(lesson.positions, {name: lesson.coded[name] for name in trend.used})
    data = data if offset is None else replace(data, values=data.values - offset.mean)
    # The persistent field of a fit without covariates may be mostly their effect, which is now taken out.
    covariance = lesson.process.covariance
    if lesson.process.persistent is not None:
        covariance = best_of(data, [lesson.process.total, covariance], lesson.scatter)
    changing: list[str] = []
    for a, own in enumerate(records if numbers else ()):
        features = trend.features(lesson.coded, own.realization, own.row)[:, columns]
        found = changing_slopes(own, data.values[own.realization, own.row, a], features)
        changing += [numbers[column] for column in found if numbers[column] not in changing]
    if changing:
        tried = replace(trend, changing=tuple(changing)).changing_columns(lesson.coded)
        changing = [changing[number] for number in borne_out(data, covariance, tried, lesson.scatter)]
    trend = replace(trend, changing=tuple(changing))

    is_fixed = {name: _is_fixed(lesson.coded[name], data) for name in numbers}
    fixed = [name for name in dict.fromkeys([*changing, *trend.used]) if is_fixed.get(name)]
    if not fixed:
        return trend
    features = np.hstack([trend.kinds[name].features(lesson.coded[name][0]) for name in fixed])
    data = with_terms(data, trend.changing_columns(lesson.coded))
    axes = axes_of_likeness(data, covariance, features, lesson.scatter)
    return replace(trend, axes={fixed[column]: length for column, length in axes.items()})


def _is_fixed(values: Array, data: Observations) -> bool:
    return len(values) == 1 and np.array_equal(values[0], values[0, data.site_rows[data.site]], equal_nan=True)
