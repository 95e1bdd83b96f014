"""Wild values: readings that the rest of a record flatly contradicts. They are treated as gaps.

One in the wrong unit would wreck the very model that is to judge it. So values far beyond their series' others are
first set aside as *suspects*. The model then clears those that it explains, as a flood is by the rivers around.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage, special

from gspsx._common.typing import Array
from gspsx._network.block import BlockModel, Period

_LEAST_VALUES = 12  # in a series, to tell what is far beyond them
_MOST_SUSPECT = 0.2  # of a series' values
_MOST_SPELLS = 3  # of values beyond a jump. More are a habit of the series.
_MOST_DAYS = 0.5  # on which a value is far at one time of day. More are its habit too.
_EXTREME, _IMPOSSIBLE = 0.4, 25.0  # times the farthest plausible distance
_WITNESSES = 0.5  # of a step's series, whose extremes vouch for one another
_LESS_EXTREME = 0.05  # of its departure, that the less extreme counts for
_AS_MUCH = 0.7  # a spike's neighbours err half as much as it does
_ROUNDINGS = 3.0  # a value is not wild for being so few last digits off
_USUAL = 0.9  # the quantile of a series' scores that sets their scale
_MARGIN = 1.6  # on the largest score to expect
_TINY = 1e-12
_MOST_PASSES = 6
_ROUGH, _ROUGH_WITH_BOUNDS = 2, 6  # passes over the gaps in each of those. A wild value stands out without more.


class Wildness(NamedTuple):
    """How far off a value must be."""

    # Times the score that the square root of the count of values exceed. For normal scores that is 6.6 standard
    # deviations among a hundred values and 10 among ten thousand. A heavy tail, as rain has, raises it.
    beyond_the_tail: float = 4.0
    heaviest: float = 20.0  # the most that it raises it to
    least_score: float = 8.0  # standard deviations
    least_error: float = 0.5  # of the series' spread: a smaller error does little harm, however surprising

    def suspects(self, period: Period, response: Array) -> Array:
        """Return which exact values lie far beyond the others of their series, or depart far more from their step's."""
        excess = self._excess(period)
        result = (excess > 1) & ~_vouched_for(excess, response)
        result |= self._excess(period._replace(values=_departures(period, response))) > 1
        if (day := period.calendar.day) is not None and day.slots > 1 and result.any():
            far, known = np.zeros((2, day.slots, len(response)))
            np.add.at(far, day.slot, result)
            np.add.at(known, day.slot, ~np.isnan(period.values))
            result &= ~((far > 1) & (far > known * _MOST_DAYS))[day.slot]  # as a pump that runs at eight
        return result

    def _excess(self, period: Period) -> Array:
        """Return each exact value's distance from its series' median, over the farthest that is plausible."""
        result = np.zeros(period.values.shape)
        for i, series in enumerate(period.values.T):
            exact = np.flatnonzero(~np.isnan(series) & (period.sides[:, i] == 0))
            if len(exact) >= _LEAST_VALUES:
                distances = np.abs(series[exact] - np.median(series[exact]))
                result[exact, i] = distances / self._farthest_plausible(distances)
        return result

    def _farthest_plausible(self, distances: Array) -> float:
        """Return the distance beyond the tail, or beyond the wide jump that a month in the wrong unit makes."""
        falling = np.sort(distances)[::-1]
        limit = self.beyond_the_tail * falling[math.isqrt(len(falling))]
        top = falling[: int(_MOST_SUSPECT * len(falling)) + 1]
        jumps = np.flatnonzero(top[:-1] > self.beyond_the_tail * top[1:])
        if len(jumps) and np.median(falling) > 0:
            beyond = self.beyond_the_tail * top[jumps[-1] + 1]
            if ndimage.label(distances > beyond)[1] <= _MOST_SPELLS:
                limit = min(limit, beyond)
        return limit or math.inf

    def find(self, model: BlockModel, period: Period, response: Array, suspects: Array) -> Array:
        """Return which values of a period are wild."""
        wild, may_be_wild = suspects, ~np.isnan(period.values) & (period.sides == 0)
        may_be_wild &= suspects | ~_vouched_for(self._excess(period), response)
        least_error = np.maximum(self.least_error, _ROUNDINGS * _resolutions(period.values) / model.climatology.spread)
        rough = replace(model, passes=model.passes._replace(most=_ROUGH, most_with_bounds=_ROUGH_WITH_BOUNDS))
        for _ in range(_MOST_PASSES):
            errors, scores = rough.surprises(period, wild)
            scores = np.where(may_be_wild, np.abs(scores), np.nan)
            # A series whose usual errors are large, as a flashy brook's, is judged by those.
            scores /= np.maximum(_usual_size(np.where(wild, np.nan, scores)), 1.0)
            is_far = (scores > self._limits(scores, wild, response)) & (np.abs(errors) > least_error)
            # A wild value makes those around it look wild, so only the worst of a neighbourhood is taken in a pass.
            new = np.where(is_far & ~wild & ~_is_jump(errors), scores, 0.0)
            worst = ndimage.maximum_filter1d(new.max(axis=1), 2 * model.process.lags + 1)
            before, wild = wild, is_far & (wild | ((new > 0) & (new >= worst[:, None])))
            if np.array_equal(before, wild):
                break
        return wild

    def _limits(self, scores: Array, wild: Array, response: Array) -> Array:
        """Return the score beyond which a value of each series is wild."""
        limits = np.full(len(response), self.least_score)
        for a in np.unique(response):
            own = scores[:, response == a][~wild[:, response == a]]
            own = own[~np.isnan(own)]
            if len(own):
                tail, shoulder = np.quantile(own, 1 - float(len(own)) ** np.array([-1 / 2, -1 / 4]))
                # If the tail falls as a power does, the largest score lies twice as far beyond it, in logarithms.
                heaviness = np.clip(_MARGIN * (tail / max(shoulder, _TINY)) ** 2, self.beyond_the_tail, self.heaviest)
                limits[response == a] = max(heaviness * tail, self.least_score)
        return limits


def _departures(period: Period, response: Array) -> Array:
    """Return how much more extreme each value is than the median of its step, in its series' own usual distance."""
    exact = np.ma.masked_invalid(np.where(period.sides == 0, period.values, np.nan))
    scores = exact - _median(exact, axis=0)
    scores /= _median(abs(scores), axis=0)
    result = np.full(exact.shape, np.nan)
    for a in np.flatnonzero(np.bincount(response) > 1):
        own = scores[:, response == a]
        usual = _median(own, axis=1)
        # Of two series that disagree, the more extreme is the suspect.
        departures = (own - usual) * np.where(abs(own) >= abs(usual), 1.0, _LESS_EXTREME)
        result[:, response == a] = np.where(own.count(axis=1, keepdims=True) > 1, departures.filled(np.nan), np.nan)
    return result


def _median(values: np.ma.MaskedArray, axis: int) -> np.ma.MaskedArray:
    return np.ma.median(values, axis=axis, keepdims=True)


def _is_jump(errors: Array) -> Array:
    """Return where a value errs as much as the one beside it, the other way: a new level, and no spike."""
    padded = np.pad(errors, ((1, 1), (0, 0)))
    return np.minimum(padded[:-2] * errors, padded[2:] * errors) < -_AS_MUCH * errors**2


def _resolutions(values: Array) -> Array:
    """Return the least difference between two of each series' values."""
    steps = np.diff(np.sort(values, axis=0), axis=0)
    return np.min(steps, axis=0, where=steps > 0, initial=np.inf)


def _vouched_for(excess: Array, response: Array) -> Array:
    """Return the values that are extreme together with those of other series, as in a flood."""
    is_extreme = (excess > _EXTREME) & (excess < _IMPOSSIBLE)
    alike = (response[:, None] == np.unique(response)).astype(float)
    extremes, reports = ((each @ alike) @ alike.T for each in (is_extreme, excess > 0))
    return is_extreme & (extremes >= np.maximum(2, _WITNESSES * reports))


def _usual_size(scores: Array) -> Array:
    """Return each series' usual score, over that of a standard normal."""
    ordered, counts = np.sort(scores, axis=0), np.sum(~np.isnan(scores), axis=0)
    usual = ordered[(_USUAL * counts).astype(int), np.arange(len(counts))] / special.ndtri((1 + _USUAL) / 2)
    return np.where(counts >= _LEAST_VALUES, usual, 1.0)
