"""A network's values as arrays."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from gspsx._common.typing import Array
from gspsx._network.calendar import Calendar
from gspsx._observation.model import ObservationModels

_FEW_SHARED = 10  # steps: two series that share about this many count half as alike as they seem
_MOST_LIKENESS = 0.9999  # so that copies are still some way apart


@dataclass(frozen=True, eq=False)
class Record:
    """T regular steps of m series. A *series* is one response at one site."""

    values: Array  # (T, m), with NaN in the gaps
    sides: Array  # (T, m), -1 or 1 where the truth lies below or above the value
    calendar: Calendar
    is_asked: Array  # (T, m), the gaps that are to be filled, rather than the hours at which series rest
    site: Array  # (m,)
    response: Array  # (m,)
    points: Array | None  # (m, axes), or None if the sites have no coordinates
    ordered: bool  # whether the steps follow one another in time

    @cached_property
    def known(self) -> Array:
        """Where there is a value, (T, m)."""
        return ~np.isnan(self.values)

    @property
    def has_values(self) -> Array:
        """Which steps have any value, (T,)."""
        return np.asarray(self.known.any(axis=1))

    def of_series(self, series: Array) -> Record:
        """Return the record of some of the series."""
        points = None if self.points is None else self.points[series]
        values = np.ascontiguousarray(self.values[:, series])
        by_step = np.ascontiguousarray(self.sides[:, series]), self.calendar, self.is_asked[:, series]
        return Record(values, *by_step, self.site[series], self.response[series], points, self.ordered)

    def of_steps(self, steps: slice | Array) -> Record:
        """Return the record of some of the steps."""
        by_step = self.values[steps], self.sides[steps], self.calendar[steps], self.is_asked[steps]
        return Record(*by_step, self.site, self.response, self.points, self.ordered)

    def without(self, hidden: Array) -> Record:
        """Return the record with gaps in place of some values."""
        return replace(self, values=np.where(hidden, np.nan, self.values), sides=self.sides * ~hidden)

    def latent(self, observation: ObservationModels) -> Record:
        """Return the record on the model's scale."""
        values, sides, _ = observation.latent(self.response, self.values, self.sides)
        return replace(self, values=values, sides=sides * self.known)

    def less(self, effect: Array | float) -> Record:
        """Return what an effect leaves of a record on the model's scale."""
        return replace(self, values=self.values - effect)

    @cached_property
    def distances(self) -> Array:
        """The distances between the series' sites, (m, m), over the median distance to the nearest other site.

        Without coordinates, series are as far apart as they are unalike.
        """
        distances = self._unlikeness() if self.points is None else cdist(self.points, self.points)
        nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
        return distances / np.median(nearest) if np.isfinite(nearest).all() else np.zeros_like(distances)

    def _unlikeness(self) -> Array:
        """Return sqrt(1 - correlation^2) of the series over the steps that they share, and zero within a site."""
        known = self.known.astype(float)
        centred = np.where(self.known, self.values - np.nanmean(self.values, axis=0), 0.0)
        squares, shared = np.square(centred).T @ known, known.T @ known
        likeness = np.square(centred.T @ centred) / np.maximum(squares * squares.T, np.finfo(float).tiny)
        likeness = np.minimum(likeness * shared / (shared + _FEW_SHARED), _MOST_LIKENESS)
        return np.where(self.site[:, None] == self.site, 0.0, np.sqrt(1 - likeness))
