"""The algebra of responses that fall into independent sets: each set has an algebra of its own.

The covariance is block diagonal, so every result is the sets' results side by side, with zeros between them.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from gspsx._algebra.interface import Algebra, Factor, HeldOut, Kriged, Maps, Precision, Score, ValueRows
from gspsx._algebra.observations import Observations
from gspsx._algebra.trend import Moments, Trend
from gspsx._common import tasks
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, Direction
from gspsx._covariance.sets import independent_sets

T = TypeVar("T")
R = TypeVar("R")

_RESULT_NUMBERS = 4_000_000  # in the result of one batch of targets: 32 MB
_MANY_SETS = 8  # with fewer, the threads would be unevenly loaded, and do better within each set


@dataclass(frozen=True, eq=False)
class Share:
    """One set's share of the data, and where its rows, slots, terms and groups lie in the whole."""

    whole: Observations
    responses: Array

    @cached_property
    def rows(self) -> Array:
        """The rows on which the set has a value. A set without any keeps them all."""
        has_value = np.asarray(self.whole.masks[..., self.responses].any(axis=(0, 2)))
        return np.flatnonzero(has_value) if has_value.any() else np.arange(len(has_value))

    @cached_property
    def data(self) -> Observations:
        """The set's responses on those rows."""
        return self.whole.of_responses(self.responses).rows(self.rows)

    @cached_property
    def slots(self) -> Array:
        """The whole's slot for each of the set's."""
        return (self.rows[:, None] * self.whole.responses + self.responses).ravel()

    @cached_property
    def terms(self) -> Array:
        """The whole's trend term for each of the set's."""
        q = self.whole.design.shape[2]
        return (self.responses[:, None] * q + np.arange(q)).ravel()

    @cached_property
    def group(self) -> Array:
        """The set's group for each of the whole's. Those that differ only in other sets' gaps have the same."""
        return self.data.group[[members[0] for members in self.whole.members]]

    @cached_property
    def has_every_repeat(self) -> bool:
        """Whether the set has a value in each record at a site with repeats, and so counts the same records there."""
        site = self.whole.site
        masks = self.whole.masks[:, np.bincount(site)[site] > 1]
        return bool((masks[..., self.responses].any(axis=2) == masks.any(axis=2)).all())

    def own_rows(self, rows: Array) -> Array:
        """Return the set's row for some of the whole's, and -1 for one that it lacks, or for -1."""
        own = np.full(len(self.whole.points) + 1, -1)
        own[self.rows] = np.arange(len(self.rows))
        return own[rows]

    def has_values(self, group: int) -> bool:
        """Return whether the set has a value in one of the whole's groups."""
        return bool(self.data.masks[self.group[group]].any())

    def cut(self, array: Array) -> Array:
        """Return the set's part of an array (..., n, p)."""
        return array[..., self.rows[:, None], self.responses]


class FactoredSet(NamedTuple):
    """One set's data under its covariance."""

    share: Share
    covariance: Covariance
    algebra: Algebra
    factor: Factor


def factored_sets(factor: Factor) -> Sequence[FactoredSet]:
    """Return the sets that a factor holds, or nothing if it took the responses together."""
    return factor.factored if isinstance(factor, ApartFactor) else ()


def over_sets(function: Callable[[T], R], sets: Sequence[T], label: str | None = None) -> list[R]:
    """Return ``function`` of each set, with the threads across the sets or within them."""
    if len(sets) >= _MANY_SETS:
        return tasks.run(function, sets, label)
    return [function(each) for each in sets]


class Apart:
    """One algebra for each independent set. It serves only covariances with those sets, and so no fit."""

    def __init__(self, shares: Sequence[Share], algebras: Sequence[Algebra]) -> None:
        self.data, self.shares, self.algebras = shares[0].whole, shares, algebras
        approximations = [algebra.approximation for algebra in algebras if algebra.approximation is not None]
        self.approximation = min(approximations, key=lambda each: each.neighbours, default=None)
        kinds = dict.fromkeys(algebra.description for algebra in algebras)
        self.description = f"{len(algebras)} independent sets of responses: {'; '.join(kinds)}"

    def factor(self, covariance: Covariance) -> ApartFactor:
        """Factor each set's covariance."""
        sets = independent_sets(covariance)
        if [each.responses.tolist() for each in sets] != [share.responses.tolist() for share in self.shares]:
            raise ValueError("This algebra was made for a covariance with other independent sets.")

        def factor_set(number: int) -> FactoredSet:
            algebra, own = self.algebras[number], sets[number].covariance
            return FactoredSet(self.shares[number], own, algebra, algebra.factor(own))

        return ApartFactor(self.data, over_sets(factor_set, range(len(sets))))

    def with_values(self, data: Observations) -> Apart:
        """Return the algebra of data that differ only in their values and variances, with its neighbours kept."""
        shares = [Share(data, share.responses) for share in self.shares]
        return Apart(shares, [own.with_values(share.data) for share, own in zip(shares, self.algebras, strict=True)])

    def batch(self, nodes: int) -> int:
        """Return how many targets to krige in one call."""
        held_at_once = max(_RESULT_NUMBERS // Kriged.numbers_per_target(self.data), 1)
        return min(held_at_once, *(algebra.batch(nodes) for algebra in self.algebras))


class ApartFactor:
    """The data under one covariance."""

    def __init__(self, data: Observations, factored: Sequence[FactoredSet]) -> None:
        self.data, self.factored = data, factored
        self.sets = [(each.share, each.factor) for each in factored]
        self.moments = moments = Moments.zeros(data)
        for share, factor in self.sets:
            moments.xx[:, share.terms[:, None], share.terms] = factor.moments.xx[share.group]
            moments.xy[:, share.terms] = factor.moments.xy
            moments.yy += factor.moments.yy
            moments.log_determinant += factor.moments.log_determinant
            moments.count += factor.moments.count
        self._kept_precisions: dict[tuple[Share, int], Precision] = {}

    def score(self, directions: Sequence[Direction], trend: Trend) -> Score:
        """Refuse, since a step along the score would join the sets."""
        raise NotImplementedError("Independent sets are fitted one by one.")

    def krige(self, points: Array, weights: Array) -> Kriged:
        """Predict the weighted means of sets of points."""
        result = Kriged.prior(self.data, len(points), np.zeros(1))
        for share, factor in self.sets:
            own, responses = factor.krige(points, weights), share.responses
            result.values[..., responses] = own.values
            result.columns[..., responses[:, None], share.terms] = own.columns[share.group]
            result.covariance[..., responses[:, None], responses] = own.covariance[share.group]
        return result

    def errors(self, points: Array, size: int, rng: np.random.Generator) -> Array:
        """Draw joint errors of simple kriging."""
        result = np.empty((size, len(self.data.values), len(points), self.data.responses))
        for share, factor in self.sets:
            result[..., share.responses] = factor.errors(points, size, rng)
        return result

    def precision(self, group: int) -> _Precision:
        """Return inv(C) of a group that has values."""
        sets = [
            (share, self._precision(share, factor, group)) for share, factor in self.sets if share.has_values(group)
        ]
        return _Precision(self.data, group, sets)

    def _precision(self, share: Share, factor: Factor, group: int) -> Precision:
        """Return a set's inv(C). It is kept if it serves several of the whole's groups."""
        own_group = int(share.group[group])
        if share.data.sizes[own_group] == self.data.sizes[group]:
            return factor.precision(own_group)
        if (share, own_group) not in self._kept_precisions:
            self._kept_precisions[share, own_group] = factor.precision(own_group)
        return self._kept_precisions[share, own_group]

    def value_rows(self, wanted: Array) -> ValueRows:
        """Return what leaving out one value at a time needs, from each set that holds a wanted value."""
        result = ValueRows.zeros(self.data)
        for share, factor in self.sets:
            if share.cut(wanted).any():
                own = factor.value_rows(share.cut(wanted))
                result.diagonal[:, share.slots] = own.diagonal[share.group]
                result.columns[:, share.terms[:, None], share.slots] = own.columns[share.group]
                result.values[:, share.slots] = own.values
        return result

    def summed_precision(self) -> Array:
        """Return the sum of inv(C) over the realizations."""
        total = np.zeros((self.data.masks[0].size,) * 2)
        for share, factor in self.sets:
            total[np.ix_(share.slots, share.slots)] = factor.summed_precision()
        return total

    def maps(self, maps: Array) -> _Maps:
        """Prepare to solve with, and to krige, some maps."""
        sets = [(share, factor.maps(maps[np.ix_(share.rows, share.responses)])) for share, factor in self.sets]
        return _Maps(maps.shape, sets)

    def sparse_roots(self) -> None:
        """Return nothing, as each set orders the sites in its own way."""

    def site_errors(self, trend: Trend) -> list[HeldOut]:
        """Predict each site from its neighbours."""
        return [self.neighbour_errors(trend)]

    def neighbour_errors(self, trend: Trend) -> HeldOut:
        """Predict each set at each site from the other sites. The trend is each set's own fit, side by side."""
        result = HeldOut.unknown(self.data)

        def fill_in(one_set: tuple[Share, Factor]) -> None:
            share, factor = one_set
            own = factor.neighbour_errors(Trend.fit(share.data, factor.moments))
            for whole, part in zip(result, own, strict=True):
                whole[:, share.rows[:, None], share.responses] = part

        over_sets(fill_in, self.sets)
        return result


class _Precision:
    """inv(C) of one group, from that of each set that has values in it."""

    def __init__(self, data: Observations, group: int, sets: Sequence[tuple[Share, Precision]]) -> None:
        members, slots = data.members[group], data.masks[0].size
        self.values, self.columns = np.zeros((len(members), slots)), np.zeros((data.terms, slots))
        self._precisions = [precision for _, precision in sets]
        self._set_of_slot, self._own_slot = np.full(slots, -1), np.zeros(slots, dtype=np.intp)
        for number, (share, precision) in enumerate(sets):
            own_members = share.data.members[share.group[group]]
            self.values[:, share.slots] = precision.values[np.searchsorted(own_members, members)]
            self.columns[np.ix_(share.terms, share.slots)] = precision.columns
            self._set_of_slot[share.slots], self._own_slot[share.slots] = number, np.arange(len(share.slots))

    def entries(self, first: Array, second: Array) -> Array:
        """Return the entries at pairs of observed slots. Those between two sets are zero."""
        in_one_set = self._set_of_slot[first] == self._set_of_slot[second]
        first, second = first[in_one_set], second[in_one_set]
        numbers, found = self._set_of_slot[first], np.zeros(len(first))
        for number in np.unique(numbers):
            own = numbers == number
            found[own] = self._precisions[number].entries(self._own_slot[first[own]], self._own_slot[second[own]])
        result = np.zeros(in_one_set.shape)
        result[in_one_set] = found
        return result


@dataclass(frozen=True)
class _Maps:
    shape: tuple[int, ...]  # (n, p, k)
    sets: Sequence[tuple[Share, Maps]]

    def solved(self, group: int) -> Array:
        n, p, k = self.shape
        result = np.zeros((n * p, k))
        for share, maps in self.sets:
            if share.has_values(group):
                result[share.slots] = maps.solved(share.group[group])
        return result

    def kriged(self, points: Array, weights: Array) -> Callable[[int], Array]:
        sets = [(share, maps.kriged(points, weights)) for share, maps in self.sets]

        def of_group(group: int) -> Array:
            result = np.empty((len(points), *self.shape[1:]))
            for share, kriged in sets:
                result[:, share.responses] = kriged(share.group[group])
            return result

        return of_group
