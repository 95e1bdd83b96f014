"""Covariates as they come, and the trend that is learned from them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from gspsx._common import tasks
from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._labels.convert import as_numbers
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.names.dates import holds_dates
from gspsx._trend.stack import NO_FOLD, Stack

_MOST_LEVELS = 50  # the commonest of a class get a feature each. Rarer ones have too few sites to learn from.
_LEAST_TOLD_APART = 0.5  # of a class's records. If fewer have a level with a feature, it is hardly a class.
_ROUNDING = 1e-13  # of a number's size, below which its spread is no signal
_SAME_SITE = 1e-12  # of a coordinate's largest value
_NEVER_SAME_SITE = 1e-6  # of its span: far from zero, distinct sites may agree in their first twelve digits
_NUMBERS_AT_ONCE = 2_000_000  # of the features
_ROWS_AT_ONCE = 10_000  # so that the cores share even a small map

# Each covariate by name as floats, (1 or N, places): a number, or the number of a class's level. NaN is a gap.
Coded = Mapping[str, Array]


def holds_classes(raw: Array) -> bool:
    """Return whether a covariate's values are levels, and not numbers or dates."""
    return raw.dtype.kind in "OUSb" and not holds_dates(raw)


def spelled_levels(raw: Array) -> tuple[Array, list[str]]:
    """Return each value's number, or -1 if missing, and the levels as text, with 1.0 spelled as 1."""
    numbers, levels = pd.factorize(raw.reshape(-1).astype(object))

    def spelled(level: Any) -> str:
        if isinstance(level, float) and level.is_integer():
            return str(int(level))
        return level.decode() if isinstance(level, bytes) else str(level)

    return numbers, list(map(spelled, levels))


def _finite_numbers(name: str, raw: Array) -> Array:
    numbers = as_numbers(raw, name, "covariate")
    if np.isinf(numbers).any():
        raise DataError(f"The covariate {name!r} is infinite somewhere. Use NaN for a missing value.")
    return numbers


class Number(NamedTuple):
    """A covariate that is a number. Its one feature is standardised, and a gap is the mean."""

    centre: float
    scale: float
    least: float
    most: float
    reach: float = 1.0  # how far outside the data its feature stops, in lengths of their range

    @property
    def width(self) -> int:
        """The number of its features."""
        return 1

    def coded(self, name: str, raw: Array) -> Array:
        """Return its values as floats."""
        return _finite_numbers(name, raw)

    def features(self, coded: Array) -> Array:
        """Return its features along a last axis."""
        reach = self.reach * (self.most - self.least)
        within_reach = np.clip(coded, self.least - reach, self.most + reach)
        return np.nan_to_num((within_reach - self.centre) / self.scale)[..., None]


class Classes(NamedTuple):
    """A covariate that has levels. The first ones have a feature each, and a gap is the data's mix of them."""

    levels: tuple[str, ...]
    shares: Array  # of the records, for the levels that have a feature
    size: float = 2.0  # of a feature's step. A level that half the records have then spreads as a number does.

    @property
    def width(self) -> int:
        """The number of its features."""
        return len(self.shares)

    def coded(self, name: str, raw: Array) -> Array:
        """Return the number of each value's level. One that the fit has not seen is a gap."""
        numbers, keys = spelled_levels(raw)
        if set(self.levels) <= {"True", "False"}:  # a grid's file holds those as numbers
            keys = [{"1": "True", "0": "False"}.get(key, key) for key in keys]
        known = pd.Index(self.levels, dtype=object).get_indexer(keys)
        if unseen := [key for key, number in zip(keys, known, strict=True) if number < 0]:
            count = np.isin(numbers, np.flatnonzero(known < 0)).sum()
            warn(
                f"The covariate {name!r} has the level(s) {listing(unseen)} in {count:,} value(s). The fit has not "
                "seen them, so they count as gaps.",
                DataWarning,
            )
        return np.append(np.where(known < 0, np.nan, known), np.nan)[numbers].reshape(raw.shape)

    def features(self, coded: Array) -> Array:
        """Return its features along a last axis."""
        is_level = coded[..., None] == np.arange(self.width)
        return np.where(np.isnan(coded)[..., None], 0.0, self.size * (is_level - self.shares))


def kind_of(name: str, raw: Array) -> Number | Classes:
    """Return what a covariate is, from its values in the data."""
    if holds_classes(raw):
        numbers, keys = spelled_levels(raw)
        counts = pd.Series(np.bincount(numbers[numbers >= 0], minlength=len(keys)), keys).groupby(level=0).sum()
        counts = counts.sort_values(ascending=False, kind="stable")
        common = counts[counts > 1].iloc[:_MOST_LEVELS] if len(counts) > 1 else counts.iloc[:0]
        return Classes(tuple(counts.index), common.to_numpy() / max(counts.sum(), 1))
    numbers = _finite_numbers(name, raw)
    known = np.sort(numbers[~np.isnan(numbers)])  # sorted, so that the order of the rows changes no rounding
    if not len(known) or known.std() <= _ROUNDING * np.abs(known).max():
        value = float(known[0]) if len(known) else 0.0
        return Number(value, 1.0, value, value)
    return Number(float(known.mean()), float(known.std()), float(known[0]), float(known[-1]))


class Offset(NamedTuple):
    """The learned trend at some places, (1 or N, places, p)."""

    mean: Array
    variance: Array  # between the folds' fits, and from gaps in the covariates


@dataclass(frozen=True, eq=False)
class LearnedTrend:
    """All that a fit learned from the covariates that it was offered."""

    kinds: Mapping[str, Number | Classes]  # in the user's order
    stacks: tuple[Stack, ...] = ()  # for each response; none if no covariate helped
    sites: Array = field(default_factory=lambda: np.zeros((0, 0)))  # the positions that the learners saw
    folds: Array = field(default_factory=lambda: np.zeros(0, dtype=int))  # of each of those
    # (2, p) for a covariate: the mean and the variance of what a gap in it takes from the trend. Both are added back.
    gaps: Mapping[str, Array] = field(default_factory=dict)
    changing: tuple[str, ...] = ()  # numbers whose slopes change by realization
    axes: Mapping[str, float] = field(default_factory=dict)  # numbers that count as distance: the length of one scale

    @classmethod
    def offered(cls, records: SortedRecords, names: Sequence[str]) -> LearnedTrend | None:
        """Return a trend that knows some covariates, and has learned nothing yet."""
        kinds = {name: kind_of(name, records.covariate(name)) for name in names}
        for name, kind in kinds.items():
            if isinstance(kind, Classes) and len(kind.levels) > 1 and kind.shares.sum() < _LEAST_TOLD_APART:
                warn(
                    f"The covariate {name!r} is text with {len(kind.levels):,} levels, such as "
                    f"{listing(kind.levels[:3])}, and most are too rare to learn from. If it holds numbers or dates, "
                    "convert it.",
                    DataWarning,
                )
        return cls(kinds) if names else None

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The covariates in the order of their features, which does not depend on the user's."""
        return tuple(sorted(self.kinds))

    @cached_property
    def owners(self) -> Array:
        """Each feature's covariate, as a position among the names."""
        return np.repeat(np.arange(len(self.names)), [self.kinds[name].width for name in self.names])

    def used_by(self, stack: Stack) -> list[str]:
        """Return the covariates that one response's learners see."""
        seen = {self.names[owner] for owner in self.owners[stack.columns]}
        return [name for name in self.kinds if name in seen]

    @cached_property
    def used(self) -> tuple[str, ...]:
        """The covariates that a prediction needs."""
        needed = {*self.changing, *self.axes, *(name for stack in self.stacks for name in self.used_by(stack))}
        return tuple(name for name in self.kinds if name in needed)

    def coded(self, raw: Callable[[str], Array], names: Sequence[str] | None = None) -> Coded:
        """Return some covariates as floats, by default the used ones."""
        return {name: self.kinds[name].coded(name, raw(name)) for name in (self.used if names is None else names)}

    def on_rows(self, records: SortedRecords, names: Sequence[str] | None = None) -> Coded:
        """Return those on the data's rows."""
        coded = self.coded(records.covariate, names)
        return {name: records.by_row(values[..., None])[..., 0] for name, values in coded.items()}

    def features(self, coded: Coded, realizations: Array, places: Array) -> Array:
        """Return the features of some records, (records, features). A covariate that is not given is a gap."""
        features = np.zeros((len(places), len(self.owners)))
        for name, values in coded.items():
            own = values[realizations if len(values) > 1 else 0, places]
            features[:, self.owners == self.names.index(name)] = self.kinds[name].features(own)
        return features

    def folds_at(self, positions: Array) -> Array:
        """Return the fold of each place that is a site which the learners saw."""
        _, site = self._site_tree.query(positions / self._rounding, distance_upper_bound=1.0)
        return np.append(self.folds, NO_FOLD)[site]

    @cached_property
    def _rounding(self) -> Array:
        """By how much each coordinate of one site may differ, whatever its unit and its origin."""
        spans, magnitudes = np.ptp(self.sites, axis=0), np.abs(self.sites).max(axis=0)
        rounding = np.minimum(_SAME_SITE * magnitudes, np.where(spans > 0, _NEVER_SAME_SITE * spans, np.inf))
        return np.where(rounding > 0, rounding, _SAME_SITE)

    @cached_property
    def _site_tree(self) -> KDTree:
        return KDTree(self.sites / self._rounding, balanced_tree=False)

    def offset(self, positions: Array, coded: Coded, is_counted: Array | bool = False) -> Offset | None:
        """Return the trend at some places, if any was learned.

        A measurement's nugget holds the trend's usual error. A count's own scatter hides that, so for the responses
        that are counted the variance between the folds' fits is scaled up to the jackknife's.
        """
        if not any(stack.learners for stack in self.stacks):
            return None
        shape = max(map(len, coded.values())), len(positions), len(self.stacks)
        both, folds = np.empty((2, shape[0] * shape[1], shape[2])), self.folds_at(positions)

        def work(batch: slice) -> None:
            realizations, places = np.divmod(np.arange(batch.start, batch.stop), shape[1])
            features = self.features(coded, realizations, places)
            for a, stack in enumerate(self.stacks):
                both[:, batch, a] = stack.with_variance(features, folds[places])

        size = min(_NUMBERS_AT_ONCE // len(self.owners), _ROWS_AT_ONCE)
        tasks.run(work, list(_batches(both.shape[1], size)), label="The learned trend")
        mean, variance = both.reshape(2, *shape)
        variance *= np.where(is_counted, self.folds.max(), 1)  # the number of folds, less one
        for name, (shift, spread) in self.gaps.items():
            is_gap = np.isnan(coded[name])[..., None]
            mean += is_gap * shift
            variance += is_gap * spread
        return Offset(mean, variance)

    def changing_columns(self, coded: Coded) -> list[Array]:
        """Return the trend's columns whose slopes change by realization, each (1 or N, places, 1)."""
        return [self.kinds[name].features(coded[name]) for name in self.changing]

    def with_axes(self, positions: Array, coded: Coded, site: Array | None = None) -> Array:
        """Return the positions with a further column for each covariate that counts as distance.

        A place has one point, so it takes the median over its realizations and the rows of its ``site``.
        """
        site = np.arange(len(positions)) if site is None else site
        further = []
        for name, length in self.axes.items():
            values = pd.Series(coded[name].ravel()).groupby(np.tile(site, len(coded[name]))).median().to_numpy()
            further.append(length * self.kinds[name].features(values[site]))
        return np.hstack([positions, *further])

    def warn_of_outside(self, coded: Coded) -> None:
        """Count the targets whose covariates lie outside the range of the data's."""
        outside: dict[str, Any] = {
            name: ((values < kind.least) | (values > kind.most)).any(axis=0)
            for name, values in coded.items()
            if isinstance(kind := self.kinds[name], Number)
        }
        names = sorted((name for name in outside if outside[name].any()), key=lambda name: -outside[name].sum())
        if names:
            count, every = np.logical_or.reduce([outside[name] for name in names]).sum(), len(outside[names[0]])
            warn(
                f"{count:,} of {every:,} target(s) lie outside the range that the data have in {listing(names)}. The "
                "trend is extrapolated there, and the standard deviations do not allow for that.",
                DataWarning,
            )


def _batches(count: int, size: int) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, max(size, 1)))
