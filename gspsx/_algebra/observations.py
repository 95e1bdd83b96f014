"""Data as arrays, grouped so that realizations with the same gaps and covariates share their algebra."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array

_RANK_TOLERANCE = 1e-11  # on the eigenvalues of X'X, for standardised columns


class Detrended(NamedTuple):
    """The ordinary least-squares trend. Taking it out first keeps large means from costing digits."""

    coefficients: Array  # (N, p, q)
    residuals: Array  # (N, n, p), zero in the gaps
    null: Array  # (groups, p, q, q): projects on the coefficients that the data leave open
    ranks: Array  # (p,): how many coefficients each response determines in all


class TrendPrior(NamedTuple):
    """A normal law of each realization's trend coefficients. Where its precision is zero, it is flat."""

    mean: Array  # (N, p, q)
    precision: Array  # (N, p, q, q)


class SlopePrior(NamedTuple):
    """A normal law of some terms' coefficients, which all the realizations share."""

    terms: Array  # (k,): their positions in the design
    mean: Array  # (p, k)
    precision: Array  # (p, k, k)
    holds: Array  # (N, p): where it is used. Elsewhere the slopes are free.

    def of_responses(self, chosen: Array) -> SlopePrior:
        """Return the law of some of the responses."""
        return SlopePrior(self.terms, self.mean[chosen], self.precision[chosen], self.holds[:, chosen])


class Leaning(NamedTuple):
    """What the slopes' laws add to each group's normal equations."""

    precision: Array  # (groups, p, q, q)
    pull: Array  # (groups, p, q): the precision times the mean
    terms: Array  # (groups, p, q): which coefficients have a law


@dataclass(frozen=True, eq=False)
class Observations:
    """N realizations of p responses on n rows. Rows at one site are next to each other."""

    points: Array  # (n, dimensions)
    site: Array  # (n,): the number of each row's site
    values: Array  # (N, n, p), NaN where missing
    design: Array  # (1 or N, n, q): the trend's basis, the same for every response
    shared: bool = False  # whether the realizations share the trend's coefficients
    variances: Array | None = None  # (1 or N, n, p): each value's own, beyond the nugget
    prior: TrendPrior | None = None  # it needs variances for each realization
    slopes: tuple[SlopePrior, ...] = ()

    @property
    def variances_vary(self) -> bool:
        """Whether each of several realizations has variances of its own, and so is a group of its own."""
        return self.variances is not None and len(self.variances) > 1

    @cached_property
    def observed(self) -> Array:
        """Where there is a value, (N, n, p)."""
        return ~np.isnan(self.values)

    @cached_property
    def group(self) -> Array:
        """The number of each realization's group."""
        if self.variances_vary:
            return np.arange(len(self.values))
        design_varies = len(self.design) > 1
        number_by_key: dict[bytes, int] = {}
        numbers = []
        for realization, observed in enumerate(self.observed):
            key = np.packbits(observed).tobytes()
            key += b"".join(law.holds[realization].tobytes() for law in self.slopes)
            if design_varies:
                key += self.design[realization].tobytes()
            numbers.append(number_by_key.setdefault(key, len(number_by_key)))
        return np.array(numbers)

    @cached_property
    def members(self) -> list[Array]:
        """The realizations of each group."""
        return np.split(np.argsort(self.group, kind="stable"), np.cumsum(self.sizes)[:-1])

    @cached_property
    def sizes(self) -> Array:
        """The number of realizations in each group."""
        return np.bincount(self.group)

    @cached_property
    def masks(self) -> Array:
        """Where each group has values, (groups, n, p)."""
        return self.observed[[members[0] for members in self.members]]

    @cached_property
    def occupied(self) -> list[int]:
        """The groups that have any value."""
        return np.flatnonzero(self.masks.any(axis=(1, 2))).tolist()

    @cached_property
    def site_counts(self) -> Array:
        """The number of realizations in which each site has each response, (sites, p)."""
        present = np.logical_or.reduceat(self.masks, self.site_rows, axis=1)
        return np.einsum("g,gsa->sa", self.sizes, present)

    @cached_property
    def designs(self) -> Array:
        """Each group's basis, (groups, n, q)."""
        if len(self.design) == 1:
            return np.broadcast_to(self.design, (len(self.sizes), *self.design.shape[1:]))
        return self.design[[members[0] for members in self.members]]

    @property
    def responses(self) -> int:
        """The number of responses."""
        return self.values.shape[2]

    @property
    def terms(self) -> int:
        """The number of trend coefficients of one realization: q for each response in turn."""
        return self.responses * self.design.shape[2]

    @cached_property
    def site_rows(self) -> Array:
        """The first row of each site."""
        return np.flatnonzero(np.diff(self.site, prepend=-1))

    @cached_property
    def leaning(self) -> Leaning | None:
        """The slopes' laws where they hold, if that is anywhere."""
        shape = len(self.sizes), self.responses, self.design.shape[2]
        result = Leaning(np.zeros((*shape, shape[2])), np.zeros(shape), np.zeros(shape, dtype=bool))
        for terms, mean, precision, by_realization in self.slopes:
            holds = by_realization[[members[0] for members in self.members]] & self.masks.any(axis=1)
            result.precision[..., terms[:, None], terms] = holds[..., None, None] * precision
            result.pull[..., terms] = holds[..., None] * (precision @ mean[..., None])[..., 0]
            result.terms[..., terms] = holds[..., None]
        return result if result.terms.any() else None

    @cached_property
    def detrended(self) -> Detrended:
        """The least-squares trend and what is left. A slope that has a law is left to that."""
        filled = np.where(self.observed, self.values, 0.0)
        gram = np.einsum("gna,gni,gnj->gaij", self.masks, self.designs, self.designs)
        xy = filled.transpose(0, 2, 1) @ self.design
        is_free = None if self.leaning is None else ~self.leaning.terms
        if is_free is not None:
            gram = gram * is_free[..., None] * is_free[..., None, :]
        repeats = self.sizes  # how many sets of coefficients each Gram matrix serves
        if self.shared:
            gram = np.tensordot(self.sizes, gram, 1)[None]
            xy = np.broadcast_to(xy.sum(axis=0), xy.shape)
            repeats = np.ones(1, dtype=int)

        # The pseudo-inverse, and the projection on what it leaves out.
        eigenvalues, vectors = np.linalg.eigh(gram)
        determined = eigenvalues > _RANK_TOLERANCE * eigenvalues.max(axis=-1, keepdims=True, initial=0.0)
        reciprocals = np.divide(1.0, eigenvalues, out=np.zeros_like(eigenvalues), where=determined)
        inverse = (vectors * reciprocals[..., None, :]) @ vectors.swapaxes(-1, -2)
        null = (vectors * ~determined[..., None, :]) @ vectors.swapaxes(-1, -2)
        if is_free is not None:
            null = null * is_free[..., None] * is_free[..., None, :]

        coefficients = (spread(inverse, self.group) @ xy[..., None])[..., 0]
        residuals = (filled - self.design @ coefficients.transpose(0, 2, 1)) * self.observed
        null = np.broadcast_to(null, (len(self.sizes), *null.shape[1:]))
        return Detrended(coefficients, residuals, null, ranks=repeats @ determined.sum(axis=-1))

    @cached_property
    def spreads(self) -> Array:
        """The standard deviation of each response about its least-squares trend."""
        freedom = np.maximum(self.observed.sum(axis=(0, 1)) - self.detrended.ranks, 1)
        return np.sqrt(np.square(self.detrended.residuals).sum(axis=(0, 1)) / freedom)

    def variances_at(self, group: int, rows: Array) -> Array | None:
        """Return a group's own variances on some rows, (rows, p), if the data have any."""
        return None if self.variances is None else self.variances[group if self.variances_vary else 0, rows]

    def variances_and_gaps(self, group: int, rows: Array, in_gaps: float = np.inf) -> Array:
        """Return those variances, or zeros, with a gap as a value whose variance is ``in_gaps``."""
        own = self.variances_at(group, rows)
        return np.where(self.masks[group, rows], 0.0 if own is None else own, in_gaps)

    def recorded_rows(self, group: int) -> Array:
        """Return the rows on which a group has a value."""
        return np.flatnonzero(self.masks[group].any(axis=1))

    def trend_columns(self, groups: Array, rows: Array) -> Array:
        """Return the trend's columns on some rows, (groups, terms, rows, p), zero in the gaps."""
        masks, designs = self.masks[np.ix_(groups, rows)], self.designs[np.ix_(groups, rows)]
        columns = np.einsum("gnb,gnj,ab->gajnb", masks, designs, np.eye(self.responses))
        return columns.reshape(len(masks), self.terms, len(rows), self.responses)

    def realizations(self, chosen: Array | slice) -> Observations:
        """Return some of the realizations."""
        design = self.design if len(self.design) == 1 else self.design[chosen]
        variances = None if self.variances is None else spread(self.variances, chosen)
        prior = None if self.prior is None else TrendPrior(*(part[chosen] for part in self.prior))
        slopes = tuple(law._replace(holds=law.holds[chosen]) for law in self.slopes)
        return replace(self, values=self.values[chosen], design=design, variances=variances, prior=prior, slopes=slopes)

    def rows(self, chosen: Array) -> Observations:
        """Return some of the rows, in their order."""
        _, site = np.unique(self.site[chosen], return_inverse=True)
        variances = None if self.variances is None else self.variances[:, chosen]
        values, design = self.values[:, chosen], self.design[:, chosen]
        return replace(self, points=self.points[chosen], site=site, values=values, design=design, variances=variances)

    def of_responses(self, chosen: Array) -> Observations:
        """Return some of the responses."""
        variances = None if self.variances is None else self.variances[..., chosen]
        prior = None if self.prior is None else TrendPrior(*(part[:, chosen] for part in self.prior))
        slopes = tuple(law.of_responses(chosen) for law in self.slopes)
        return replace(self, values=self.values[..., chosen], variances=variances, prior=prior, slopes=slopes)

    def without(self, rows: Array, responses: slice = slice(None)) -> Observations:
        """Return the data with gaps in place of some rows' values."""
        values = self.values.copy()
        values[:, rows, responses] = np.nan
        return replace(self, values=values)


def spread(array: Array, index: Array | slice) -> Array:
    """Return ``array[index]``, or the array itself where its one entry will broadcast."""
    return array if len(array) == 1 else array[index]
