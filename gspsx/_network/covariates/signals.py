"""A covariate over time as *signals*: anomalies from its usual course, in no unit and with no gaps.

A number gives itself and its excess over a few *knots*, which lets an effect bend. A class gives one signal a level.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array
from gspsx._network.calendar import Calendar
from gspsx._network.memory import bridged, memory_of

_KNOTS = (0.25, 0.5, 0.75, 0.92)  # quantiles. The last one parts a storm from a wet day.
_CYCLE_PRIOR = 2.0  # values that say that there is no cycle, so that a few weeks cannot set a year's
_CLEAR_DAY = 2.0  # times the squares that the times of day explain by chance
_ROUNDING = 1e-9  # of a standardised value, below which a spread is no signal
SHARED = 0  # the column of what all the sites share. A site s with values of its own has the column s + 1.


class Usual(NamedTuple):
    """How one column of a covariate usually runs. The last axis of all but the knots is that of the signals."""

    knots: Array
    cycles: Array  # (terms, signals), of the calendar's basis without its trend
    by_slot: Array  # (slots, signals), at each time of day
    spread: Array  # infinite for a signal that never changes
    following: Array  # the slope of a site's anomalies on the shared ones
    memory: Array  # of what that leaves

    @classmethod
    def of(cls, values: Array, knots: Array, shared: Array, calendar: Calendar) -> Usual:
        """Return the course of standardised values (T, width), given the shared anomalies or zeros."""
        signals = _bent(values, knots)
        cycles, by_slot = usual_course(signals, calendar)
        anomalies = signals - course(cycles, by_slot, calendar)
        is_known = ~np.isnan(anomalies[:, 0])
        spread = np.sqrt(np.square(anomalies[is_known]).sum(axis=0) / max(is_known.sum(), 1))
        spread = np.where(spread > _ROUNDING, spread, np.inf)
        anomalies = anomalies / spread
        following = (anomalies * shared)[is_known].sum(axis=0) / (np.square(shared[is_known]).sum(axis=0) + 1)
        return cls(knots, cycles, by_slot, spread, following, memory_of(anomalies - following * shared, calendar.step))

    def anomalies(self, values: Array, calendar: Calendar) -> Array:
        """Return the standard anomalies (T, signals) of standardised values, with NaN in their gaps."""
        return (_bent(values, self.knots) - course(self.cycles, self.by_slot, calendar)) / self.spread

    def completed(self, anomalies: Array, shared: Array | float) -> Array:
        """Return anomalies whose gaps follow the other sites, and the known values on either side."""
        if not np.isnan(anomalies).any():
            return anomalies
        followed = self.following * shared
        return followed + bridged(anomalies - followed, np.arange(len(anomalies)), self.memory)


class Driver(NamedTuple):
    """What a fit knows of one covariate that changes in time. Its values are (T, 1 or sites, width), NaN in gaps."""

    centre: Array  # (1 or sites, width)
    scale: Array
    usual: tuple[Usual, ...]  # of each column

    @classmethod
    def of(cls, values: Array, is_number: bool, calendar: Calendar) -> Driver:
        """Return that of a record."""
        masked = np.ma.masked_invalid(values)
        scale = masked.std(axis=0).filled(0.0)
        driver = cls(masked.mean(axis=0).filled(np.nan), np.where(scale > _ROUNDING, scale, np.nan), ())

        def usual_of(column: int, shared: Array | None) -> Usual:
            own = driver.column(values, column)
            knots = np.nanquantile(own, _KNOTS) if np.isfinite(own).any() else np.zeros(len(_KNOTS))
            knots = knots if is_number else knots[:0]
            return Usual.of(own, knots, np.zeros((len(own), 1)) if shared is None else shared, calendar)

        first = usual_of(SHARED, None)
        if values.shape[1] == 1:
            return driver._replace(usual=(first,))
        shared = first.completed(first.anomalies(driver.column(values, SHARED), calendar), 0.0)
        return driver._replace(usual=(first, *(usual_of(site + 1, shared) for site in range(values.shape[1]))))

    def column(self, values: Array, column: int) -> Array:
        """Return one site's standardised values (T, width), or the mean of those that are known."""
        sites = slice(None) if column == SHARED else slice(column - 1, column)
        own = np.broadcast_to(values, (len(values), *self.centre.shape))[:, sites]
        scores = np.ma.masked_invalid((own - self.centre[sites]) / self.scale[sites])
        return np.where(np.isnan(own).all(axis=1), np.nan, scores.mean(axis=1).filled(0.0))


@dataclass(frozen=True, eq=False)
class Signals:
    """One covariate over a period. Each site has one *source* of signals, the shared one, or its own as a second."""

    driver: Driver
    values: Array
    calendar: Calendar

    @property
    def sources(self) -> int:
        """Their number."""
        return min(len(self.driver.usual), 2)

    def at(self, site: int, source: int) -> Array:
        """Return a source's anomalies at a site, (T, signals)."""
        if source == SHARED:
            return self._shared
        return self.driver.usual[site + 1].completed(self._anomalies(site + 1), self._shared)

    def errors(self, site: int, source: int, record: Signals, steps: Array) -> Array:
        """Return what the bridges over a source's gaps would miss, had it run as at some ``steps`` of a record.

        So the errors have the record's own tails, and go together as its signals, covariates and sites do.
        """
        gaps = np.isnan(self._anomalies(SHARED))
        shared = record.at(site, SHARED)[steps]
        guess = self.driver.usual[SHARED].completed(np.where(gaps, np.nan, shared), 0.0)
        if source == SHARED:
            return (shared - guess) / _size(record.at(site, SHARED))
        whole, gaps = record.at(site, source), np.isnan(self._anomalies(site + 1))
        guess = self.driver.usual[site + 1].completed(np.where(gaps, np.nan, whole[steps]), guess)
        return (whole[steps] - guess) / _size(whole)

    @cached_property
    def _shared(self) -> Array:
        return self.driver.usual[SHARED].completed(self._anomalies(SHARED), 0.0)

    def _anomalies(self, column: int) -> Array:
        if column == SHARED:
            return self._shared_with_gaps
        return self.driver.usual[column].anomalies(self.driver.column(self.values, column), self.calendar)

    @cached_property
    def _shared_with_gaps(self) -> Array:
        return self.driver.usual[SHARED].anomalies(self.driver.column(self.values, SHARED), self.calendar)


def usual_course(columns: Array, calendar: Calendar) -> tuple[Array, Array]:
    """Return the cycles of some columns that have the same gaps, and their means by the time of day if those differ."""
    is_known = ~np.isnan(columns[:, 0])
    basis, known = calendar.cyclic_basis[is_known], columns[is_known]
    prior = np.diag([_ROUNDING] + [_CYCLE_PRIOR] * (basis.shape[1] - 1))
    cycles = np.linalg.solve(basis.T @ basis + prior, basis.T @ known)
    slot, slots = _slots(calendar)
    residuals, totals = known - basis @ cycles, np.zeros((slots, columns.shape[1]))
    np.add.at(totals, slot[is_known], residuals)
    means = totals / (np.bincount(slot[is_known], minlength=slots) + _CYCLE_PRIOR)[:, None]
    by_chance = slots * np.square(residuals).sum(axis=0) / max(len(known), 1)
    return cycles, means * ((means * totals).sum(axis=0) > _CLEAR_DAY * by_chance)


def course(cycles: Array, by_slot: Array, calendar: Calendar) -> Array:
    """Return a usual course at each step."""
    return calendar.cyclic_basis @ cycles + by_slot[_slots(calendar)[0]]


def _slots(calendar: Calendar) -> tuple[Array, int]:
    day = calendar.day
    return (np.zeros(len(calendar.step), dtype=int), 1) if day is None else (day.slot, day.slots)


def _bent(values: Array, knots: Array) -> Array:
    return np.hstack([values, np.maximum(values[:, :1] - knots, 0.0)])


def _size(completed: Array) -> Array:
    """Return the spread of a record's completed anomalies, which its own gaps have made less than 1."""
    return np.maximum(np.sqrt(np.square(completed).mean(axis=0)), _ROUNDING)
