"""Estimate a block's climatology: a first guess from the known values, and better ones once the gaps are filled.

Every step treats a series in units of its own, so that a change of its units or its zero changes nothing else.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.calendar import Calendar
from gspsx._network.climatology import Climatology
from gspsx._network.fitting.shapes import fitted_shape
from gspsx._network.memory import bridged, innovations, memory_of
from gspsx._network.record import Record

_SWEEPS = 4
# A cycle is drawn towards the response's common one as if by so many values, so that a few weeks cannot set a year's.
_CYCLE_PRIOR = 15.0
# A series with few values is taken to be in the usual units of its response, as if by so many more. That fades to
# nothing at _OWN_UNIT_FROM values, and ends at once if enough values put it so many standard errors away.
_FEW_PRIOR, _OWN_UNIT_FROM = 40.0, 50
_TOO_FEW, _UNLIKE_SCORE = 6, 3.5
_OWN_CLIMATE = 1e-3  # the weight of "no anomaly" beside the neighbours', of whom the nearest weighs about 1
# A series has a trend if the means of so many parts of it rise or fall steadily: by so many standard errors, which a
# random walk seldom does.
_PARTS, _STEADY = 10, 2.8
_CLEAR, _EXPLAINED = 3.5, 0.2  # or if its slope is so many standard errors, and explains such a share of it
_MOST_OF_THE_RECORD = 0.7
_TINY = 1e-9
_CLOSE = 0.8  # a correlation
_FORGETTINGS = 12  # a residual that forgets itself fewer times in its record is taken to wander
_NO_TREND = 1e12  # the precision that holds a slope at zero
_SHAPE_SWEEPS = 3
_UNEVEN_DAY = 3.0  # the ratio of the variances at two times of day, from which the spread follows the day
_SLOT_PRIOR = 30.0  # values with the response's usual spread at a time of day, that join each series' own
_QUIETEST = 1e-4  # of the variance, at a time of day when nothing varies


def first_guess(record: Record, closeness: Array) -> tuple[Climatology, Array]:
    """Return a climatology, and the anomalies with a rough fill in the gaps.

    A series with gaps has seen only some of the weather. So it is judged against what its neighbours saw at the same
    steps. ``closeness`` (m, m) weighs them.
    """
    values, calendar = record.values, record.calendar
    weights = closeness * (record.response[:, None] == record.response) * (1 - np.eye(len(closeness)))
    coefficients, (spread, following) = (
        np.empty((calendar.basis.shape[1], values.shape[1])),
        np.empty((2, len(weights))),
    )
    for a in np.unique(record.response):
        own = np.flatnonzero(record.response == a)
        found = _one_response(values[:, own], calendar, weights[np.ix_(own, own)], record.ordered)
        coefficients[:, own], spread[own], following[own] = found
    climatology = Climatology(coefficients, spread)
    neighbours = _Neighbours(record.known, weights)

    def roughly_filled(climatology: Climatology) -> Array:
        anomalies = climatology.anomalies(values, calendar)
        weather = following * neighbours.mean(anomalies)
        if not record.ordered:
            return np.where(record.known, anomalies, weather)
        return weather + bridged(anomalies - weather, calendar.step, memory_of(anomalies - weather, calendar.step))

    if calendar.day is not None and calendar.day.slots > 1:
        for _ in range(_SHAPE_SWEEPS):
            climatology = reshaped(climatology, roughly_filled(climatology), record)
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


def reshaped(climatology: Climatology, completed: Array, record: Record) -> Climatology:
    """Return the climatology with the cycles' shapes that the anomalies of a record with no gaps show."""
    calendar, shapes = record.calendar, []
    residuals = climatology.values(completed, calendar) - calendar.basis @ climatology.coefficients
    unit = np.sqrt(np.mean(residuals**2, axis=0)) + np.finfo(float).tiny
    for cycle, design in zip(calendar.cycles, calendar.designs, strict=True):
        shapes.append(unit * fitted_shape(residuals / unit, record.known, cycle, record.response))
        residuals -= design @ shapes[-1]
    return replace(climatology, shapes=tuple(shapes))


def weekly_part(climatology: Climatology, calendar: Calendar) -> Array | None:
    """Return what the day of the week adds to each anomaly's mean, (T, m), if anything."""
    day = calendar.day
    if day is None or not climatology.shapes:
        return None
    weekly = climatology.shapes[0].reshape(day.slots, day.kinds.shape[1], -1).copy()
    weekly[:, : day.seasonal] = 0.0
    if not weekly.any():
        return None
    return calendar.designs[0] @ weekly.reshape(-1, weekly.shape[-1]) / climatology.spread_at(calendar)


class _Neighbours:
    """The weighted mean of the other series that have a value at each step."""

    def __init__(self, known: Array, weights: Array) -> None:
        # One that saw little of the record is itself in doubt, and has less say.
        self._known, self._weights = known, weights * (known.mean(axis=0)[:, None] / known.mean(axis=0).max()) ** 2
        self._total = known @ self._weights + _OWN_CLIMATE * self._weights.max(axis=0) + np.finfo(float).tiny

    def mean(self, array: Array) -> Array:
        """Return that mean, (T, m)."""
        return np.where(self._known, array, 0.0) @ self._weights / self._total


def _one_response(values: Array, calendar: Calendar, weights: Array, ordered: bool) -> tuple[Array, Array, Array]:
    """Return the coefficients and the spreads of one response's series, and their slopes on their neighbours' weather.

    Each series is its cycles, plus a slope times that weather, plus a part of its own. The weather is known at every
    step, so the mean and the spread are those of the whole record, also for a series that saw little of it.
    """
    known, basis, centre = ~np.isnan(values), calendar.basis, np.nanmean(values, axis=0)
    counts, terms, values = known.sum(axis=0), basis.shape[1], values - centre
    priors = np.tile(_prior(terms), (len(counts), 1, 1))
    gram = np.tensordot(known.T.astype(float), basis[:, :, None] * basis[:, None, :], axes=1)  # (m, terms, terms)

    def regress(targets: Array, usual: Array) -> Array:
        products = np.where(known, targets, 0.0).T @ basis + np.einsum("mij,jm->mi", priors, usual)
        return np.linalg.solve(gram + priors, products[..., None])[..., 0].T

    usual = np.zeros((terms, len(counts)))
    if calendar.has_trend:
        priors[:, -1, -1] = _NO_TREND
        priors[_has_trend(values - basis @ regress(values, usual)), -1, -1] = 0.0
    coefficients, slope = regress(values, usual), np.zeros(len(counts))
    spread = _leaning(np.sqrt(np.nanmean((values - basis @ coefficients) ** 2, axis=0)), counts)
    cycles = basis[:, : terms - calendar.has_trend]
    neighbours, projection = _Neighbours(known, weights), np.linalg.pinv(cycles)
    for _ in range(_SWEEPS if len(counts) > 1 else 0):
        residuals = values - basis @ coefficients
        weather = neighbours.mean(residuals / spread)
        weather -= cycles @ (projection @ weather)  # over the whole record it is no climate
        slope = _leaning(_slopes(residuals, weather, calendar.step if ordered else None), counts)
        usual = np.outer(_common_cycles(coefficients / spread, gram, priors, calendar), spread)
        coefficients = regress(values - slope * weather, usual)
        own_part = _leaning(np.sqrt(np.nanmean((values - slope * weather - basis @ coefficients) ** 2, axis=0)), counts)
        spread = np.hypot(slope * weather.std(axis=0), own_part)
    if calendar.has_trend:
        coefficients[-1, priors[:, -1, -1] == _NO_TREND] = 0.0
    coefficients[0] += centre
    return coefficients, spread, slope / spread


def _slopes(residuals: Array, weather: Array, step: Array | None) -> Array:
    """Return each series' slope on its weather.

    Any two series that wander look alike. So if what the slope leaves wanders too, only their changes count.
    """
    known = ~np.isnan(residuals)
    own, theirs = (each - np.nanmean(each, axis=0) for each in (residuals, np.where(known, weather, np.nan)))

    def slopes(own: Array, theirs: Array) -> Array:
        return np.nansum(own * theirs, axis=0) / (np.nansum(theirs**2, axis=0) + _TINY * known.sum(axis=0))

    plain = slopes(own, theirs)
    # The neighbours' weather has noise of its own, which flattens a slope. Where the two go closely together, the
    # ratio of their spreads is nearer the truth.
    explained, total = np.nansum((plain * theirs) ** 2, axis=0), np.nansum(own**2, axis=0)
    correlation = np.sqrt(explained / np.where(total > 0, total, np.inf))
    even = plain / np.maximum(correlation, _CLOSE)
    if step is None:
        return even
    memory = memory_of(own - plain * theirs, step)
    wanders = memory ** (known.sum(axis=0) / _FORGETTINGS) > 1 / np.e
    return np.where(wanders, slopes(innovations(own, step, memory), innovations(theirs, step, memory)), even)


def _leaning(sizes: Array, counts: Array) -> Array:
    """Return a size for each series, in its own units. One with few values, or with no size, leans on the usual one."""
    order = np.flatnonzero(sizes)[np.argsort(sizes[sizes != 0])]
    if not len(order):
        return np.full(len(sizes), _TINY)
    usual = sizes[order[np.searchsorted(np.cumsum(counts[order]), counts[order].sum() / 2)]]  # the values' median
    freedom = np.maximum(counts - 1, 1)
    by_chance = np.exp(_UNLIKE_SCORE / np.sqrt(2 * freedom))  # the factor by which like series' sizes may differ
    is_unlike = (sizes / usual > by_chance) | (sizes / usual < 1 / by_chance)
    prior = np.where(is_unlike & (counts > _TOO_FEW), 0.0, _FEW_PRIOR * np.clip(1 - counts / _OWN_UNIT_FROM, 0, None))
    own_share = np.where(sizes != 0, (counts - 1) / np.maximum(counts - 1 + prior, 1), 0.0)
    return own_share * sizes + (1 - own_share) * usual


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
            is_steady[i] |= _stands_out_of_noise(own, np.flatnonzero(known[:, i]))
    return is_steady & (is_long.all() or 2 * is_steady.sum() < is_long.sum())


def _stands_out_of_noise(values: Array, step: Array) -> bool:
    """Return whether a line explains much of some values, and leaves noise that soon forgets itself."""
    own, times = values - values.mean(), step - step.mean()
    left = own - times * (own @ times) / (times @ times)
    explained = 1 - left @ left / max(own @ own, np.finfo(float).tiny)
    memory = max(left[1:] @ left[:-1] / max(left @ left, np.finfo(float).tiny), 0)
    independent = len(own) * (1 - memory) / (1 + memory)
    is_significant = explained * independent > _CLEAR**2 * (1 - explained)
    return bool(explained > _EXPLAINED and independent > _FORGETTINGS and is_significant)


def _with_spread_by_slot(climatology: Climatology, record: Record) -> Climatology:
    """Return the climatology with a spread about its shapes, which follows the time of day where that matters."""
    day = record.calendar.day
    assert day is not None
    squares, counts = np.zeros((2, day.slots, len(record.site)))
    np.add.at(squares, day.slot, np.nan_to_num(climatology.anomalies(record.values, record.calendar) ** 2))
    np.add.at(counts, day.slot, record.known)
    variance = (squares.sum(axis=0) + _QUIETEST) / counts.sum(axis=0)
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
