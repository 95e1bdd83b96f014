"""Estimate a block's climatology: a first guess from the known values, and better ones once the gaps are filled.

Every step treats a series in units of its own, so that a change of its units or its zero changes nothing else.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.calendar import Calendar
from gspsx._network.climatology import Climatology
from gspsx._network.fitting.memory import bridged, memory_of
from gspsx._network.fitting.shapes import fitted_shape
from gspsx._network.record import Record

_SWEEPS = 6
_DAMPING = 0.7  # neighbours that all move at once by a whole step would swap their errors for ever
# A cycle is drawn towards the response's common one as if by so many values, so that a few weeks cannot set a year's.
_CYCLE_PRIOR = 15.0
_SPREAD_PRIOR = 8.0  # values that join each series' own: with the neighbours' spread, and that follow the neighbours
_OWN_UNIT_FROM = 30  # values. A series with fewer is taken to be partly in the units of the others.
_MOST_UNSEEN = 6.0  # the factor by which a whole record may vary more, or less, than a series saw
_FOLLOWS = 1 / 3  # a correlation of changes with the neighbours', from which a series shares their weather
_OWN_CLIMATE = 1e-3  # the weight of "no anomaly" beside the neighbours', of whom the nearest weighs about 1
# A series has a trend if the means of so many parts of it rise or fall steadily: by so many standard errors, which a
# random walk seldom does.
_PARTS, _STEADY = 10, 2.8
_MOST_OF_THE_RECORD = 0.7
_NO_TREND = 1e12  # the precision that holds a slope at zero
_SHAPE_SWEEPS = 3
_UNEVEN_DAY = 3.0  # the ratio of the variances at two times of day, from which the spread follows the day
_SLOT_PRIOR = 30.0  # values with the response's usual spread at a time of day, that join each series' own
_QUIETEST = 1e-4  # of the variance, at a time of day when nothing varies


def first_guess(record: Record, closeness: Array, own_weeks: bool) -> tuple[Climatology, Array]:
    """Return a climatology, and the anomalies with a rough fill in the gaps.

    A series with gaps has seen only some of the weather. So it is judged against what its neighbours saw at the same
    steps. ``closeness`` (m, m) weighs them.
    """
    values, calendar = record.values, record.calendar
    weights = closeness * (record.response[:, None] == record.response) * (1 - np.eye(len(closeness)))
    coefficients, spread = np.empty((calendar.basis.shape[1], values.shape[1])), np.empty(values.shape[1])
    for a in np.unique(record.response):
        own = np.flatnonzero(record.response == a)
        coefficients[:, own], spread[own] = _one_response(values[:, own], calendar, weights[np.ix_(own, own)])
    climatology = Climatology(coefficients, spread)
    neighbours = _Neighbours(record.known, weights)

    def roughly_filled(climatology: Climatology) -> Array:
        anomalies = climatology.anomalies(values, calendar)
        weather = neighbours.weather(anomalies)
        if not record.ordered:
            return np.where(record.known, anomalies, weather)
        return weather + bridged(anomalies - weather, calendar.step, memory_of(anomalies - weather, calendar.step))

    if calendar.day is not None and calendar.day.slots > 1:
        for _ in range(_SHAPE_SWEEPS):
            climatology = reshaped(climatology, roughly_filled(climatology), record, own_weeks)
        climatology = _with_spread_by_slot(climatology, record)
    return climatology, roughly_filled(climatology)


def recentred(climatology: Climatology, completed: Array, record: Record) -> Climatology:
    """Return the climatology that takes in what is left of its means in the anomalies of a record with no gaps."""
    calendar, coefficients = record.calendar, climatology.coefficients.copy()
    terms = calendar.basis.shape[1] - calendar.has_trend  # a slope stays as the known values gave it
    basis = calendar.basis[:, :terms]
    residuals = completed * climatology.spread_at(calendar)
    coefficients[:terms] += np.linalg.solve(basis.T @ basis + _prior(terms), basis.T @ residuals)
    return replace(climatology, coefficients=coefficients)


def reshaped(climatology: Climatology, completed: Array, record: Record, own_weeks: bool) -> Climatology:
    """Return the climatology with the cycles' shapes that the anomalies of a record with no gaps show."""
    calendar, shapes = record.calendar, []
    residuals = climatology.values(completed, calendar) - calendar.basis @ climatology.coefficients
    unit = np.sqrt(np.mean(residuals**2, axis=0)) + np.finfo(float).tiny
    for cycle, design in zip(calendar.cycles, calendar.designs, strict=True):
        shapes.append(unit * fitted_shape(residuals / unit, record.known, cycle, record.response, own_weeks))
        residuals -= design @ shapes[-1]
    return replace(climatology, shapes=tuple(shapes))


class _Neighbours:
    """The weighted mean of the other series that have a value at each step."""

    def __init__(self, known: Array, weights: Array) -> None:
        self.known, self._weights = known, weights
        self._total = known @ weights + _OWN_CLIMATE

    def mean(self, array: Array) -> Array:
        """Return that mean, (T, m)."""
        return np.where(self.known, array, 0.0) @ self._weights / self._total

    def following(self, anomalies: Array) -> Array:
        """Return how far each series follows that mean, from 0 to 1. Changes tell, since any two trends look alike."""
        both = self.known[1:] & self.known[:-1]
        own, theirs = (np.where(both, np.diff(each, axis=0), 0.0) for each in (anomalies, self.mean(anomalies)))
        scale = np.sqrt(np.sum(own**2, axis=0) * np.sum(theirs**2, axis=0))
        correlation = np.sum(own * theirs, axis=0) / np.maximum(scale, np.finfo(float).tiny)
        pairs = both.sum(axis=0)
        return (pairs * np.clip(correlation / _FOLLOWS, 0, 1) + _SPREAD_PRIOR) / (pairs + _SPREAD_PRIOR)

    def weather(self, anomalies: Array) -> Array:
        """Return what the neighbours say of each anomaly."""
        return self.following(anomalies) * self.mean(anomalies)


def _one_response(values: Array, calendar: Calendar, weights: Array) -> tuple[Array, Array]:
    """Return the coefficients and the spreads of one response's series."""
    known, basis = ~np.isnan(values), calendar.basis
    terms, centre = basis.shape[1], np.nanmean(values, axis=0)
    priors = np.tile(_prior(terms), (values.shape[1], 1, 1))
    gram = np.tensordot(known.T.astype(float), basis[:, :, None] * basis[:, None, :], axes=1)  # (m, terms, terms)

    def regress(targets: Array, usual: Array) -> Array:
        products = np.where(known, targets, 0.0).T @ basis + priors @ usual
        return np.linalg.solve(gram + priors, products[..., None])[..., 0].T

    values = values - centre
    if calendar.has_trend:
        priors[:, -1, -1] = _NO_TREND
        about_cycles = values - basis @ regress(values, np.zeros(terms))
        priors[_has_trend(about_cycles), -1, -1] = 0.0
    coefficients, neighbours = regress(values, np.zeros(terms)), _Neighbours(known, weights)
    unit = _units(values - basis @ coefficients, neighbours)
    values, coefficients = values / unit, coefficients / unit

    common = _common_cycles(coefficients, gram, priors, calendar)
    coefficients = regress(values, common)
    following, projection = neighbours.following(values - basis @ coefficients), np.linalg.pinv(basis)
    for _ in range(_SWEEPS):
        weather = following * neighbours.mean(values - basis @ coefficients)
        weather -= basis @ (projection @ weather)  # over the whole record it is no climate
        coefficients += _DAMPING * (regress(values - weather, common) - coefficients)

    squares = np.square(values - basis @ coefficients)
    storminess = following * neighbours.mean(squares - 1) + 1
    storminess /= storminess.mean(axis=0)
    spread = np.sqrt(
        (np.nansum(squares, axis=0) + _SPREAD_PRIOR) / (np.sum(storminess * known, axis=0) + _SPREAD_PRIOR)
    )
    if calendar.has_trend:
        coefficients[-1, priors[:, -1, -1] == _NO_TREND] = 0.0
    coefficients *= unit
    coefficients[0] += centre
    return coefficients, spread * unit


def _units(residuals: Array, neighbours: _Neighbours) -> Array:
    """Return the size that each series' residuals would have over the whole record.

    A summer has less to show than a year, and the neighbours tell how much less. A series with few values, or with no
    residuals, leans on the usual size.
    """
    counts, sizes = np.sum(~np.isnan(residuals), axis=0), np.sqrt(np.nanmean(residuals**2, axis=0))
    if not sizes.any():
        return np.ones(len(sizes))
    scores = residuals / np.where(sizes > 0, sizes, np.inf)
    weather = neighbours.mean(scores)
    seen = np.nanstd(np.where(neighbours.known, weather, np.nan), axis=0)
    ratio = np.divide(weather.std(axis=0), seen, np.ones(len(seen)), where=seen > 0)
    sizes = sizes * np.clip(ratio, 1 / _MOST_UNSEEN, _MOST_UNSEEN) ** neighbours.following(scores)
    order = np.flatnonzero(sizes)[np.argsort(sizes[sizes > 0])]
    usual = sizes[order[np.searchsorted(np.cumsum(counts[order]), counts[order].sum() / 2)]]  # the values' median
    prior = _SPREAD_PRIOR * np.clip(1 - counts / _OWN_UNIT_FROM, 0, None)
    own_share = np.where(sizes > 0, (counts - 1) / np.maximum(counts - 1 + prior, 1), 0.0)
    return sizes**own_share * usual ** (1 - own_share)


def _common_cycles(coefficients: Array, gram: Array, priors: Array, calendar: Calendar) -> Array:
    """Return the harmonics that the series share. Each counts as far as its own values have set them."""
    harmonics = slice(1, calendar.basis.shape[1] - calendar.has_trend)
    from_values = np.linalg.solve(gram + priors, gram)[:, harmonics, harmonics]
    common = np.zeros(len(coefficients))
    common[harmonics] = np.linalg.lstsq(from_values.sum(axis=0), coefficients[harmonics].sum(axis=1), rcond=1e-2)[0]
    return common


def _has_trend(residuals: Array) -> Array:
    """Return which series get a trend: those that rise or fall steadily through most of the record.

    If most do so while another starts late or ends early, none gets one. That series then follows their values.
    """
    known = ~np.isnan(residuals)
    is_long = len(known) - known.argmax(axis=0) - known[::-1].argmax(axis=0) >= _MOST_OF_THE_RECORD * len(known)
    is_steady = np.zeros(len(is_long), dtype=bool)
    for i, series in enumerate(residuals.T):
        own = series[known[:, i]]
        if is_long[i] and len(own) >= 2 * _PARTS:
            changes = np.diff(own[: len(own) // _PARTS * _PARTS].reshape(_PARTS, -1).mean(axis=1))
            is_steady[i] = abs(changes.mean()) * np.sqrt(len(changes)) > _STEADY * changes.std(ddof=1)
    return is_steady & (is_long.all() or 2 * is_steady.sum() < is_long.sum())


def _with_spread_by_slot(climatology: Climatology, record: Record) -> Climatology:
    """Return the climatology with a spread about its shapes, which follows the time of day where that matters."""
    day = record.calendar.day
    assert day is not None
    squares, counts = np.zeros((2, day.slots, len(record.site)))
    np.add.at(squares, day.slot, np.nan_to_num(climatology.anomalies(record.values, record.calendar) ** 2))
    np.add.at(counts, day.slot, record.known)
    variance = (squares.sum(axis=0) + _SPREAD_PRIOR * _QUIETEST) / counts.sum(axis=0)
    variance = np.where(counts.sum(axis=0) < _OWN_UNIT_FROM, 1.0, variance)
    squares /= variance
    ratios = np.ones_like(squares)
    for a in np.unique(record.response):
        own = record.response == a
        seen = counts[:, own].sum(axis=1)
        usual = (squares[:, own].sum(axis=1) + 1) / (seen + 1)
        quiet, lively = np.quantile(usual[seen > 0], [0.1, 0.9])
        if lively > _UNEVEN_DAY * quiet:
            ratios[:, own] = (squares[:, own] + _SLOT_PRIOR * usual[:, None]) / (counts[:, own] + _SLOT_PRIOR)
    by_slot = None if (ratios == 1).all() else np.sqrt(np.maximum(ratios, _QUIETEST))
    return replace(climatology, spread=climatology.spread * np.sqrt(variance), spread_by_slot=by_slot)


def _prior(terms: int) -> Array:
    """Return the precision of the coefficients beforehand: none for the constant. A harmonic's mean square is 1/2."""
    return np.diag([0.0] + [_CYCLE_PRIOR / 2] * (terms - 1))
