"""What covariates that change in time add to each series' mean, on the model's scale.

It is linear in *features*: each signal now, and its running sums over the steps before, at a few time scales. Sums of
those draw any smooth delay. A number's slope may also follow the seasons, as rain reaches a well better in winter.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import signal

from gspsx._common.typing import Array
from gspsx._network.calendar import Calendar
from gspsx._network.covariates.signals import SHARED, Driver, Signals

Values = Mapping[str, Array]  # each covariate by name, (T, 1 or sites, width), with NaN in its gaps


class Term(NamedTuple):
    """One covariate's part in the effect."""

    driver: Driver
    slopes: Array  # (m, sources, inputs, 1 + spans)


@dataclass(frozen=True, eq=False)
class Effects:
    """What a fit learned from the covariates that it was offered."""

    terms: Mapping[str, Term]  # of those that are used
    spans: tuple[float, ...]  # steps, in which the weights of a running sum fall by a factor of e
    trials: int  # from which the variance that gaps in the covariates leave is taken
    rmse_without: Array  # of each response in the cut-out gaps, by the fit without covariates


@dataclass(frozen=True, eq=False)
class Effect:
    """The effect over a period, at m series that are numbered as ``site * responses + response``."""

    effects: Effects
    signals: Mapping[str, Signals]
    of_record: Mapping[str, Signals]  # those of the fit's own period

    @classmethod
    def of(cls, effects: Effects, period: tuple[Values, Calendar], record: tuple[Values, Calendar]) -> Effect:
        """Return the effect of a period's covariates."""
        own, of_record = (
            {name: Signals(term.driver, values[name], calendar) for name, term in effects.terms.items()}
            for values, calendar in (period, record)
        )
        return cls(effects, own, of_record)

    @cached_property
    def mean(self) -> Array:
        """The effect, (T, m)."""
        return sum((self._of(name, own.at) for name, own in self.signals.items()), np.zeros(1))

    @cached_property
    def gappy(self) -> list[str]:
        """The covariates that have gaps."""
        return [name for name, own in self.signals.items() if np.isnan(own.values).any()]

    def error(self, start: float) -> Array:
        """Return one error that those gaps may leave, (T, m). It draws on the record from a share of its length on."""
        total = np.zeros(self.mean.shape)
        for name in self.gappy:
            own, record = self.signals[name], self.of_record[name]
            steps = (int(start * len(record.values)) + np.arange(len(total))) % len(record.values)
            total += self._of(name, partial(own.errors, record=record, steps=steps))
        return total

    def _of(self, name: str, anomalies: Callable[[int, int], Array]) -> Array:
        slopes, own = self.effects.terms[name].slopes, self.signals[name]
        site = np.arange(len(slopes)) // len(self.effects.rmse_without)
        return effect_of(slopes, site, own, anomalies, self.effects.spans)


def effect_of(
    slopes: Array, site: Array, signals: Signals, anomalies: Callable[[int, int], Array], spans: tuple[float, ...]
) -> Array:
    """Return one covariate's effect on some series, (T, m), given its ``anomalies`` by site and source."""
    result = np.zeros((len(signals.values), len(slopes)))
    for source in range(signals.sources):
        acts = slopes[:, source].any(axis=(1, 2))
        column = np.where(source == SHARED, 0, site)
        for each in np.unique(column[acts]):
            series = acts & (column == each)
            own = features(inputs(anomalies(each, source), signals), spans)
            result[:, series] += own.reshape(len(own), -1) @ slopes[series, source].reshape(series.sum(), -1).T
    return result


def inputs(anomalies: Array, signals: Signals) -> Array:
    """Return the signals, and a number's products with the two waves of the calendar's first cycle, if it has one."""
    if not len(signals.driver.usual[SHARED].knots):
        return anomalies
    return np.hstack([anomalies, anomalies[:, :1] * signals.calendar.cyclic_basis[:, 1:3]])


def features(columns: Array, spans: tuple[float, ...]) -> Array:
    """Return each column now, and its sums over the steps before, (T, columns, 1 + spans). A span of 0 is one step.

    The sums of white noise keep its variance. Before the first step, every anomaly counts as 0.
    """
    kept = [np.exp(-1 / span) if span else 0.0 for span in spans]
    sums = [signal.lfilter([0.0, np.sqrt(1 - each**2)], [1.0, -each], columns, axis=0) for each in kept]
    return np.stack([columns, *sums], axis=-1)
