"""Which groups of realizations share one exact factorization, and what that costs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._common.typing import Array

_USUAL_SHARE = 0.25  # a slot is usual if more than this share of the groups have it


@dataclass(frozen=True, eq=False)
class Cohort:
    """Groups whose values all lie in one set of slots. Each group's gaps are a low-rank update."""

    data: Observations
    groups: Array
    union: Array  # (n, p): where any of the groups has a value

    @cached_property
    def rows(self) -> Array:
        """The rows with a value."""
        return np.flatnonzero(self.union.any(axis=1))

    @cached_property
    def slots(self) -> tuple[Array, Array]:
        """The response of each slot, and its place among the cohort's rows."""
        response, row = np.nonzero(self.union[self.rows].T)
        return response, row

    @cached_property
    def flat_slots(self) -> Array:
        """The position of each slot in the data's flattened (n, p) values."""
        response, row = self.slots
        return self.rows[row] * self.data.responses + response

    @cached_property
    def gaps(self) -> list[Array]:
        """The slots that each group lacks, or has with more than the cohort's own variance."""
        return [np.flatnonzero(excess) for excess in self._excess]

    @cached_property
    def gap_precisions(self) -> list[Array]:
        """For each of those, one over the further variance. It is zero where the value is missing."""
        return [1 / excess[gap] for excess, gap in zip(self._excess, self.gaps, strict=True)]

    @cached_property
    def _excess(self) -> Array:
        data, places = self.data, np.ix_(self.groups, self.rows)
        excess = data.variances[places] - self.variances if data.variances is not None and data.variances_vary else 0.0
        return self.gather(np.where(data.masks[places], excess, np.inf))

    @cached_property
    def members(self) -> Array:
        """The realizations, group by group."""
        return np.concatenate([self.data.members[g] for g in self.groups])

    @cached_property
    def owner(self) -> Array:
        """The place of each member's group among the cohort's groups."""
        return np.repeat(np.arange(len(self.groups)), self.data.sizes[self.groups])

    @cached_property
    def values(self) -> Array:
        """The detrended values, (members, 1, slots)."""
        return self.gather(self.data.detrended.residuals[np.ix_(self.members, self.rows)])[:, None]

    @cached_property
    def columns(self) -> Array:
        """The trend's columns, (groups, terms, slots)."""
        return self.gather(self.data.trend_columns(self.groups, self.rows))

    @cached_property
    def is_complete(self) -> bool:
        """Whether every realization has every response on each of the rows."""
        return bool(self.union[self.rows].all()) and not any(map(len, self.gaps))

    @cached_property
    def variances(self) -> Array | None:
        """The part of the values' own variances that all the groups have, (rows, p), if there are any."""
        data = self.data
        if not data.variances_vary:
            return data.variances_at(0, self.rows)
        return _least_variances(data, self.groups)[self.rows]

    def is_separable(self, structures: int) -> bool:
        """Return whether the Kronecker algebra would apply to a model with so many structures."""
        uniform = self.variances is None or bool((self.variances == self.variances[0]).all())
        return structures == 1 and self.is_complete and uniform

    def gather(self, array: Array) -> Array:
        """Turn the last axes (rows, p) into slots."""
        response, row = self.slots
        return array[..., row, response]

    def scatter(self, vectors: Array) -> Array:
        """Turn a last axis of slots into (rows, p)."""
        response, row = self.slots
        result = np.zeros((*vectors.shape[:-1], len(self.rows), self.data.responses))
        result[..., row, response] = vectors
        return result

    def entries(self, structures: int) -> float:
        """Return the number of entries in the matrices that are factored."""
        if self.is_separable(structures):
            return self.data.responses * float(len(self.rows)) ** 2
        return float(self.union.sum()) ** 2

    def work(self, structures: int) -> float:
        """Return about the operations of one step of a fit."""
        if self.is_separable(structures):
            return self.data.responses * float(len(self.rows)) ** 3
        return float(self.union.sum()) ** 3 + sum(float(len(gap)) ** 3 for gap in self.gaps)

    def storage(self, structures: int) -> float:
        """Return about the numbers held at once."""
        square = float(len(self.rows)) ** 2
        if self.is_separable(structures):
            return (2 * self.data.responses + 4) * square
        gaps = sum(float(len(gap)) ** 2 for gap in self.gaps)
        return 3 * float(self.union.sum()) ** 2 + (structures + 3) * square + gaps


def plan_cohorts(data: Observations) -> list[Cohort]:
    """Share one factorization among the groups that nearly fill it, where that is less work."""
    counts = data.masks.sum(axis=(1, 2)).astype(float)  # of each group's slots
    unplaced = np.flatnonzero(counts)
    plain = counts  # those that need no update of a shared factorization
    if data.variances_vary:
        plain = np.sum(data.masks & (data.variances == _least_variances(data, unplaced)), axis=(1, 2)).astype(float)
    cohorts = []
    nearly_full = _nearly_full(data, unplaced, plain)
    if len(nearly_full) > 1:
        union = np.asarray(data.masks[nearly_full].any(axis=0))
        size = float(union.sum())
        work_together = size**3 + ((size - plain[nearly_full]) ** 3).sum()
        work_apart = (counts[nearly_full] ** 3).sum()
        if work_together < work_apart:
            cohorts.append(Cohort(data, nearly_full, union))
            unplaced = np.setdiff1d(unplaced, nearly_full)

    if data.variances_vary:
        return cohorts + [Cohort(data, np.array([group]), data.masks[group]) for group in unplaced]
    # Groups that differ only in their covariates have the same covariance.
    groups_by_mask: dict[bytes, list[int]] = {}
    for group in unplaced:
        groups_by_mask.setdefault(np.packbits(data.masks[group]).tobytes(), []).append(int(group))
    for groups in groups_by_mask.values():
        cohorts.append(Cohort(data, np.array(groups), data.masks[groups[0]]))
    return cohorts


def _least_variances(data: Observations, groups: Array) -> Array:
    """Return each slot's least own variance among the groups that have a value there, (n, p)."""
    assert data.variances is not None
    least = np.where(data.masks[groups], data.variances[groups], np.inf).min(axis=0, initial=np.inf)
    return np.where(np.isfinite(least), least, 0.0)


def _nearly_full(data: Observations, groups: Array, counts: Array) -> Array:
    """Return those of the groups that fill more than half of a common set of slots."""
    ever_seen = data.masks.any(axis=0)
    nearly_full = groups[2 * counts[groups] > ever_seen.sum()]
    if len(nearly_full):
        return nearly_full
    # A few odd realizations may have widened that set, so try the usual slots alone.
    usual = data.masks.mean(axis=0) > _USUAL_SHARE
    fills_half = 2 * counts[groups] > usual.sum()
    has_unusual = (data.masks[groups] & ~usual).any(axis=(1, 2))
    return groups[fills_half & ~has_unusual]
