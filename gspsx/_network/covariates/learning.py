"""Learn each series' slopes on the covariates' features.

Any two series that wander look alike, so the regression is of *innovations*: what is new in each known value, and in
each feature, given the series' own memory. A response has slopes that its series share, and each series departs from
those as far as its values show.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._network.covariates.effects import features, inputs
from gspsx._network.covariates.selection import Moments
from gspsx._network.covariates.signals import SHARED, Signals, course, usual_course
from gspsx._network.memory import innovations, memory_of
from gspsx._network.record import Record

_SPANS = (0.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0, 128.0, 256.0, 512.0)  # steps
_LEAST_SPANS = 8  # of a running sum in a record
_ROUNDS = 2  # the second knows the memory of what the covariates leave, and finds those that the first ones hid
_MOST_JUDGES = 16  # series, spread over a response's, that choose the features
_MOST_FEATURES = 1200  # in the choice, which allows for 15 numbers that the sites share, or 7 of their own
_LEAST_VALUES = 12  # of a series that judges
_WELL_KNOWN = 0.5  # of the median count of values, likewise
_PROMISING = 2.0  # a rise in the log likelihood, from which a covariate joins the choice
_CLEAR = 2.0  # beyond the logarithm of the number of groups, which the best of so many may reach by chance
_GROUPS = 6  # of a covariate's features
_APART = 4  # steps, over which an innovation is taken. That of one step is mostly noise.
_LEAST_PAIRS = 20  # of values so far apart, that a series must hold end to end


def spans_for(steps: int, ordered: bool) -> tuple[float, ...]:
    """Return the time scales that a record can show."""
    return tuple(span for span in _SPANS if ordered and span * _LEAST_SPANS <= steps)


def learned_slopes(record: Record, signals: Mapping[str, Signals], spans: tuple[float, ...]) -> dict[str, Array]:
    """Return the slopes (m, sources, inputs, 1 + spans) of the covariates that help a record on the model's scale.

    The record may be some of the signals' steps and sites.
    """
    offered = _Offered(signals, spans)
    found: dict[str, Array] = {}
    for a in np.unique(record.response):
        own = np.flatnonzero(record.response == a)
        for name, slopes in _of_response(record.of_series(own), offered).items():
            found.setdefault(name, np.zeros((len(record.site), *slopes.shape[1:])))[own] = slopes
    return {name: found[name] for name in signals if name in found}


@dataclass(frozen=True, eq=False)
class _Offered:
    """The features of some covariates."""

    signals: Mapping[str, Signals]
    spans: tuple[float, ...]

    def only(self, names: Sequence[str]) -> _Offered:
        return _Offered({name: self.signals[name] for name in names}, self.spans)

    def affordable(self) -> _Offered:
        """Return the first covariates: as many as a choice can take, and at least one."""
        names = list(self.signals)
        return self.only(names[:1] + [name for name in names[1:] if self.positions[name].max() < _MOST_FEATURES])

    @cached_property
    def positions(self) -> dict[str, Array]:
        """Each covariate's positions among the features, (sources, inputs, 1 + spans)."""
        positions, start = {}, 0
        for name, own in self.signals.items():
            shape = own.sources, inputs(own.at(0, SHARED), own).shape[1], 1 + len(self.spans)
            positions[name] = start + np.arange(np.prod(shape)).reshape(shape)
            start += positions[name].size
        return positions

    @cached_property
    def groups(self) -> list[Array]:
        """The features that are taken or left together: a source as it is, bent or by season; now or delayed."""
        groups = []
        for name, positions in self.positions.items():
            driver = self.signals[name].driver
            edges = np.cumsum([driver.centre.shape[1], len(driver.usual[SHARED].knots)])
            for source in positions:
                for shape in np.split(source, edges):
                    groups += [shape[:, 0], shape[:, 1:].ravel()]
        return [group for group in groups if len(group)]

    def at(self, site: int) -> Array:
        """Return a site's features, (T, features)."""
        parts = []
        for name, own in self.signals.items():
            parts.append(self._shared[name])
            parts += [features(inputs(own.at(site, source), own), self.spans) for source in range(1, own.sources)]
        return np.hstack([part.reshape(len(part), -1) for part in parts])

    @cached_property
    def _shared(self) -> dict[str, Array]:
        return {name: features(inputs(own.at(0, SHARED), own), self.spans) for name, own in self.signals.items()}


class _Series(NamedTuple):
    """One series, as a regression takes it."""

    record: Record
    values: Array  # of the known steps, less their usual course
    left: Array  # what the covariates leave of those, so far
    unit: float  # their spread
    memory: float  # of what is left

    @classmethod
    def of(cls, record: Record) -> _Series:
        known = record.of_steps(record.known[:, 0])
        values = _anomalies(known.values, known)
        unit = float(np.sqrt(np.mean(values**2))) or 1.0
        return cls(known, values / unit, values, unit, 0.0).after(np.zeros(len(values)))

    def after(self, effect: Array) -> _Series:
        """Return the series with what an effect at its known steps leaves."""
        left = _anomalies(self.values - effect[:, None], self.record)
        memory = memory_of(left, self.record.calendar.step)[0] if self.record.ordered else 0.0
        return self._replace(left=left, memory=float(memory))

    def features(self, offered: _Offered) -> Array:
        return offered.at(self.record.site[0])[self.record.calendar.step]

    def moments(self, features: Array, values: Array) -> Moments:
        """Return the products of the innovations, less what the calendar's basis explains of them."""
        calendar = self.record.calendar
        table = np.hstack([calendar.basis, features, values])
        spacing = np.median(np.diff(calendar.step)) if len(table) > 1 else 1
        apart = int(np.clip(_APART // spacing, 1, max(len(table) // _LEAST_PAIRS, 1)))
        kept = self.memory ** (calendar.step[apart:] - calendar.step[:-apart])[:, None]
        table[apart:] = (table[apart:] - kept * table[:-apart]) / np.sqrt(1 - kept**2)
        basis, table = np.hsplit(table, [calendar.basis.shape[1]])
        table = table - basis @ (np.linalg.pinv(basis) @ table)
        # Innovations that share some of their steps repeat each other.
        overlap = 1 + (apart - 1) * self.memory ** (2 * spacing * apart)
        return Moments((table.T @ table)[None] / overlap, np.array([max(len(table) - basis.shape[1], 0) / overlap]))


def _anomalies(values: Array, record: Record) -> Array:
    """Return a series' known values less their cycles."""
    return values - course(*usual_course(values, record.calendar), record.calendar)


class _Prior(NamedTuple):
    """The slopes that a response's series share, in units of their spreads, and the variance of each about those."""

    offered: _Offered
    common: Array
    variances: Array

    @property
    def used(self) -> list[str]:
        is_used = (self.common != 0) | (self.variances > 0)
        return [name for name, own in self.offered.positions.items() if is_used[own].any()]

    def slopes(self, series: _Series) -> Array:
        """Return a series' slopes, in its own units."""
        tasks.checkpoint()
        slopes, is_free = self.common.copy(), self.variances > 0
        if is_free.any():
            own = series.features(self.offered)
            left = series.values - own @ self.common[:, None]
            for _ in range(_ROUNDS):
                moments = series.after(own @ slopes).moments(own[:, is_free], left)
                slopes[is_free] = self.common[is_free] + moments.slopes(self.variances[is_free])[0]
        return slopes * series.unit


def _of_response(record: Record, offered: _Offered) -> dict[str, Array]:
    """Return the slopes of one response's series."""
    counts = record.known.sum(axis=0)
    series = {i: _Series.of(record.of_series(np.array([i]))) for i in np.flatnonzero(counts)}
    able = np.flatnonzero(counts >= max(_LEAST_VALUES, _WELL_KNOWN * np.median(counts)))
    judges = [series[i] for i in able[:: math.ceil(len(able) / _MOST_JUDGES) or 1]]
    if not judges or (prior := _prior(judges, offered)) is None:
        return {}
    slopes = np.zeros((len(counts), len(prior.common)))
    slopes[list(series)] = [prior.slopes(each) for each in series.values()]
    return {name: slopes[:, prior.offered.positions[name]] for name in prior.used}


def _prior(judges: list[_Series], offered: _Offered) -> _Prior | None:
    """Return what some series say of their response's slopes, or ``None`` if no covariate shows in them."""
    least = np.log(len(offered.signals) * _GROUPS) + _CLEAR
    used: list[str] = []
    for _ in range(_ROUNDS):
        worth, others = _worth(judges), [name for name in offered.signals if name not in used]
        chosen = offered.only(used + _promising(judges, offered.only(others), worth)).affordable()
        if not chosen.signals:
            return None
        moments = _joined([each.moments(each.features(chosen), each.values) for each in judges])
        pooled = moments.pooled(worth)
        common = pooled.slopes(pooled.variances(chosen.groups, least))[0]
        departures = moments.less(common)
        prior = _Prior(chosen, common, departures.variances(chosen.groups if len(judges) > 1 else [], least / worth))
        used, slopes = prior.used, common + departures.slopes(prior.variances)
        if not used:
            return None
        judges = [each.after(each.features(chosen) @ own) for each, own in zip(judges, slopes, strict=True)]
    return prior


def _promising(judges: Sequence[_Series], offered: _Offered, worth: float) -> list[str]:
    """Return the covariates that explain, each by itself, some of what is left of the series. The best come first."""
    gains = {}
    for name in offered.signals:
        tasks.checkpoint()
        alone = offered.only([name])
        moments = _joined([each.moments(each.features(alone), each.left) for each in judges])
        pooled = moments.pooled(worth)
        gains[name] = max(
            (max(pooled.evidence(group)[0], worth * moments.evidence(group)[0]) for group in alone.groups), default=0.0
        )
    ranked = sorted(gains, key=lambda name: (-gains[name], name))
    return [name for name in ranked if gains[name] > _PROMISING]


def _worth(judges: Sequence[_Series]) -> float:
    """Return the share of an independent value that each is worth, since series that go together repeat each other."""
    news = np.zeros((max(each.record.calendar.step[-1] for each in judges) + 1, len(judges)))
    for k, each in enumerate(judges):
        step = each.record.calendar.step
        news[step, k] = innovations(each.left, step, np.array([each.memory]))[:, 0]
    news /= np.linalg.norm(news, axis=0) + np.finfo(float).tiny
    return len(judges) / max(float(np.square(news.sum(axis=1)).sum()), len(judges))


def _joined(parts: Sequence[Moments]) -> Moments:
    return Moments(*map(np.concatenate, zip(*parts, strict=True)))
