"""The plain ways to fill a gap, which a network must beat, and the share that each has in a series' fill."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import signal

from gspsx._common.typing import Array
from gspsx._network.calibration import depths

WAYS = ("network", "straight line", "regression", "regression and line")

_MOST_NEIGHBOURS = 6  # in a regression
_WELL_KNOWN = 0.7  # of the median count of values. A neighbour with fewer is mostly a fill, perhaps from this series.
_VALUES_A_TERM = 12
_SPANS = (0.0, 2.0, 8.0, 32.0, 128.0)  # steps. Sums of these draw any smooth delay, from a shower's to a season's.
_LEAST_SPANS = 20  # of a running mean in a record
_CHANGE_STEPS = 4  # over which a change is taken. That of one step is mostly noise.
_RIDGE = 1e-4  # of the variances, for terms that are all but copies of each other


def known_either_side(values: Array, step: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """Return for each gap of (T, m) its series' last known value and the steps since, and the next and the steps until.

    Where there is none, the value is 0 and the steps are infinite.
    """
    gaps, count = np.isnan(values), len(values)
    rows, series = np.nonzero(gaps)
    index = np.arange(count, dtype=np.int32)[:, None]
    last = np.maximum.accumulate(np.where(gaps, -1, index), axis=0)[gaps]
    following = np.minimum.accumulate(np.where(gaps, count, index)[::-1], axis=0)[::-1][gaps]

    def side(nearest: Array) -> tuple[Array, Array]:
        exists, at = (nearest >= 0) & (nearest < count), nearest.clip(0, count - 1)
        return np.where(exists, values[at, series], 0.0), np.where(exists, np.abs(step[at] - step[rows]), np.inf)

    return side(last), side(following)


def straight_lines(values: Array, step: Array) -> Array:
    """Return the values with a line across each gap that has a known value at both ends."""
    result = values.copy()
    for series in result.T:
        gaps = np.isnan(series)
        if gaps.any() and not gaps.all():
            series[gaps] = np.interp(step[gaps], step[~gaps], series[~gaps], left=np.nan, right=np.nan)
    return result


class Regression(NamedTuple):
    """Each series as a linear function of a few others: of their values now, and of their running means.

    A well answers to months of rain, so those means look back over several ``spans`` of steps. 0 is the value now.
    """

    spans: tuple[float, ...]
    centres: Array  # (m,), at which the running means start
    neighbours: Array  # (m, most)
    slopes: Array  # (m, spans, most)

    @classmethod
    def fitted(cls, values: Array, completed: Array, on_changes: bool) -> Regression:
        """Return the least squares of each series' known values on the likest series, whose own gaps are filled.

        A regression whose residuals will be joined by lines need only explain changes, and may look back.
        """
        series = values.shape[1]
        centres, spread = completed.mean(axis=0), completed.std(axis=0) + np.finfo(float).tiny
        scores = (completed - centres) / spread
        judged = scores[_CHANGE_STEPS:] - scores[:-_CHANGE_STEPS] if on_changes else scores
        judged = judged / (np.linalg.norm(judged, axis=0) + np.finfo(float).tiny)
        counts = np.sum(~np.isnan(values), axis=0)
        is_fit = (counts >= _WELL_KNOWN * np.median(counts)) & ~np.eye(series, dtype=bool)
        likeness = np.where(is_fit, np.abs(judged.T @ judged), -1.0)
        neighbours = np.argsort(-likeness, axis=1, kind="stable")[:, : min(_MOST_NEIGHBOURS, series - 1)]
        spans = tuple(span for span in _SPANS if span <= len(values) / _LEAST_SPANS) if on_changes else (0.0,)
        terms = _running_means(scores, spans).transpose(2, 0, 1).copy()  # (m, spans, T)
        slopes = np.zeros((series, len(spans), neighbours.shape[1]))
        for i in range(series):
            known = np.flatnonzero(~np.isnan(values[:, i]))
            used = neighbours[i, : min(len(known) // (_VALUES_A_TERM * len(spans)), is_fit[i].sum())]
            if not len(used):
                continue
            table = np.vstack([terms[used].reshape(-1, len(values)), values[:, i]])[:, known]
            apart = max(round(_CHANGE_STEPS * len(known) / len(values)), 1)
            table = table[:, apart:] - table[:, :-apart] if on_changes else table - table.mean(axis=1, keepdims=True)
            products = table @ table.T
            gram = products[:-1, :-1]
            ridge = np.diag(_RIDGE * gram.diagonal() + np.finfo(float).eps)
            found = np.linalg.solve(gram + ridge, products[-1, :-1]).reshape(len(used), len(spans))
            slopes[i, :, : len(used)] = found.T / spread[used]
        return cls(spans, centres, neighbours, slopes)

    def predict(self, completed: Array) -> Array:
        """Return each series' regression, but for its constant, at each step of a record with no gaps."""
        result, series = np.zeros_like(completed), np.arange(completed.shape[1])
        for number, term in enumerate(_running_means(completed - self.centres, self.spans)):
            matrix = np.zeros((len(series), len(series)))
            matrix[self.neighbours, series[:, None]] = self.slopes[:, number]
            result += term @ matrix
        return result


def _running_means(values: Array, spans: tuple[float, ...]) -> Array:
    """Return means (spans, T, m) over the steps up to each, with weights that fall by a factor of e in a span."""
    kept = [np.exp(-1 / span) if span else 0.0 for span in spans]
    return np.stack([signal.lfilter([1 - each], [1, -each], values, axis=0) for each in kept])


class PlainWays(NamedTuple):
    """The regressions behind the plain ways. Steps in no order have no lines, and so no regression on changes."""

    on_values: Regression
    intercepts: Array  # NaN for a series with no neighbour, or too few values for one
    on_changes: Regression | None

    @classmethod
    def fitted(cls, values: Array, completed: Array, ordered: bool) -> PlainWays:
        """Return those of a record, given the network's fill of it."""
        on_values = Regression.fitted(values, completed, on_changes=False)
        residuals = np.ma.masked_invalid(values - on_values.predict(completed))
        on_changes = Regression.fitted(values, completed, on_changes=True) if ordered else None
        intercepts = np.where(on_values.slopes.any(axis=(1, 2)), residuals.mean(axis=0).filled(np.nan), np.nan)
        return cls(on_values, intercepts, on_changes)

    def fills(self, values: Array, completed: Array, step: Array) -> Array:
        """Return the record as each of the ``WAYS`` fills it, (ways, T, m), or else as the network does."""
        ways = np.stack([completed] * len(WAYS))
        ways[2] = self.intercepts + self.on_values.predict(completed)
        if self.on_changes is not None:
            regressed = self.on_changes.predict(completed)
            ways[1], ways[3] = straight_lines(values, step), regressed + straight_lines(values - regressed, step)
        return np.where(np.isnan(ways), completed, ways)


class Fallback(NamedTuple):
    """How far each series' fill leans on the plain ways."""

    shares: Array  # (m, ways), adding up to 1
    ways: PlainWays
    reach: Array  # (m,), the depth in a gap beyond which they fade. A summer's values vouch for no winter.

    def mixed(self, values: Array, completed: Array, step: Array) -> Array:
        """Return the record with its gaps filled by the mixture, given the network's fill."""
        mixture = np.einsum("wtm,mw->tm", self.ways.fills(values, completed, step), self.shares)
        gaps = np.isnan(values)
        trust = np.minimum(self.reach / depths(~gaps), 1.0) ** 2
        return np.where(gaps, completed + trust * (mixture - completed), completed)
