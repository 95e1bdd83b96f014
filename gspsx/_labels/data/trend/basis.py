"""The trend's basis: an intercept, coordinates, and numeric or categorical covariates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gspsx._algebra.observations import SlopePrior
from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.typing import Array
from gspsx._labels.convert import as_numbers
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.trend.covariates import holds_classes, spelled_levels
from gspsx._labels.names.lookup import as_names

KINDS = ("zero", "constant", "linear")
TrendSpec = str | tuple[str, ...]
_MOST_LEVELS = 500  # each level adds a column, and text with more levels is more likely numbers read as text
_ROUNDING = 1e-13  # a column whose spread is below this fraction of its mean is constant but for rounding error
_COLLINEAR = 1e-11  # an eigenvalue of X'X below this fraction of the largest is taken for zero
_INVOLVED = 1e-4  # a term with less weight than this in the null space is not named as collinear


def as_trend(trend: Any) -> TrendSpec:
    """Return one of the kinds, or the names of covariates."""
    if isinstance(trend, str) and trend in KINDS:
        return trend
    if isinstance(trend, str) or not np.iterable(trend):
        raise ModelError(f"trend must be one of {listing(KINDS)}, or a list of variable names, not {trend!r}.")
    return as_names(trend, "trend") if len(trend) else "constant"  # type: ignore[arg-type]


def covariates_of(trend: TrendSpec) -> tuple[str, ...]:
    """Return the variables that a trend needs."""
    return () if isinstance(trend, str) else trend


class SlopeLaw(NamedTuple):
    """A :class:`SlopePrior` by the terms' names and in their own units, so that it holds for other data too."""

    terms: tuple[str, ...]
    mean: Array  # (p, k)
    covariance: Array  # (p, k, k)
    # (k, k). The law holds only in a realization whose terms scatter less than this in some direction. None is always.
    least_scatter: Array | None = None


def scatter_of(columns: Array, counted: Array) -> Array:
    """Return the products of columns (1 or N, n, k) about their means over some values (N, n, p), as (N, p, k, k)."""
    columns = np.broadcast_to(columns, (len(counted), *columns.shape[1:]))
    sums, counts = np.einsum("gna,gni->gai", counted, columns), np.maximum(counted.sum(axis=1), 1)
    products = np.einsum("gna,gni,gnj->gaij", counted, columns, columns)
    return products - sums[..., None] * sums[..., None, :] / counts[..., None, None]


class Basis:
    """Columns that are centred and scaled on the data, and the same columns at targets.

    A part of the data, which may lack a level or leave a covariate constant, is not ``strict``.
    """

    def __init__(
        self,
        trend: TrendSpec,
        records: SortedRecords,
        points: Array,
        strict: bool = True,
        changing: Mapping[str, Array] | None = None,
        units: Sequence[float] = (),
    ) -> None:
        """``changing`` are a learned trend's columns whose slopes change by realization. They come last.

        The points are in a space with these ``units``, and a linear trend's terms are in the coordinates' own.
        """
        self.trend = trend
        self.strict = strict
        self.count = len(records.survey.coords)
        self.units = np.array(units or 1.0)
        self.levels: dict[str, list[str]] = {}  # of each categorical covariate
        self.names: list[str] = [] if trend == "zero" else ["intercept"]
        if trend == "linear":
            self.names += records.survey.coords
        columns = []
        for name in covariates_of(trend):
            raw = records.covariate(name)
            self._add_terms(name, raw)
            by_row = records.by_row(self._encode(name, raw), name)
            columns.append(self._without_first_level(name, by_row))
        self.given_terms = len(self.names)
        design = self._join(points, columns, list((changing or {}).values()))
        sample = design[records.recorded] if len(design) > 1 else design[0]
        self.centre, self.scale = _centre_and_scale(sample)
        if strict:
            self._check_rank(((sample - self.centre) / self.scale)[:, : self.given_terms])
        self.names += changing or ()
        self.design = np.nan_to_num((design - self.centre) / self.scale)

    def at(self, points: Array, covariate: Callable[[str], Array], changing: Sequence[Array] = ()) -> Array:
        """Return the design (1 or N, t, q) at targets, given each covariate as (1 or N, t)."""
        columns = [
            self._without_first_level(name, self._encode(name, covariate(name))) for name in covariates_of(self.trend)
        ]
        return (self._join(points, columns, changing) - self.centre) / self.scale

    def prior(self, law: SlopeLaw, is_exact: Array) -> SlopePrior | None:
        """Return a law for the scaled columns, unless these data lack some of its terms.

        Only exact values (N, n, p) count towards the scatter. Dry gauges leave a slope free to grow without end.
        """
        if not set(law.terms) <= set(self.names):
            return None
        terms = np.array([self.names.index(name) for name in law.terms])
        scale = self.scale[terms]
        outer = np.outer(scale, scale)
        holds = np.ones((len(is_exact), is_exact.shape[2]), dtype=bool)
        if law.least_scatter is not None:
            spare = scatter_of(self.design[..., terms], is_exact) - law.least_scatter / outer
            holds = np.linalg.eigvalsh(spare)[..., 0] <= _COLLINEAR
        return SlopePrior(terms, law.mean * scale, np.linalg.inv(law.covariance * outer), holds)

    def _add_terms(self, name: str, raw: Array) -> None:
        """Name a covariate's terms: one for a number, and one for each level but the first for text or booleans."""
        if not holds_classes(raw):
            self.names.append(name)
            return
        _, keys = spelled_levels(raw)
        levels = sorted(set(keys))
        if len(levels) > _MOST_LEVELS:
            raise DataError(f"The covariate {name!r} is text with {len(levels)} levels. Should it be numbers?")
        self.levels[name] = levels
        self.names += [f"{name}={level}" for level in levels[1:]]

    def _without_first_level(self, name: str, columns: Array) -> Array:
        """Drop the indicator of a categorical covariate's first level, for which the intercept stands."""
        return columns[..., 1:] if name in self.levels else columns

    def _encode(self, name: str, raw: Array) -> Array:
        """Return a number, or an indicator for each level, along a new last axis; NaN where missing."""
        if name not in self.levels:
            return as_numbers(raw, name, "covariate")[..., None]
        numbers, keys = spelled_levels(raw)
        levels = self.levels[name]
        unseen = sorted(set(keys) - set(levels))
        if unseen and self.strict:
            raise DataError(
                f"The covariate {name!r} has the level(s) {listing(unseen)} at the targets, but the data have only "
                f"{listing(levels, 20)}. Merge levels, or set the covariate to NaN there."
            )
        # A row of indicators for each key. The extra last row stays NaN, and a missing value's -1 selects it.
        table = np.full((len(keys) + 1, max(len(levels), 1)), np.nan)
        for number, key in enumerate(keys):
            if key in levels:
                table[number] = np.arange(len(levels)) == levels.index(key)
        return table[numbers].reshape(*raw.shape, table.shape[1])

    def _join(self, points: Array, covariates: list[Array], changing: Sequence[Array]) -> Array:
        """Return the intercept, the covariates' columns and any coordinates side by side, (1 or N, points, q)."""
        intercepts = 0 if self.trend == "zero" else 1
        parts = [np.ones((1, len(points), intercepts)), *covariates]
        if self.trend == "linear":
            parts.append(points[None, :, : self.count] * self.units)
        parts += changing
        realizations = max(map(len, parts))
        if realizations > 1:
            parts = [np.broadcast_to(part, (realizations, *part.shape[1:])) for part in parts]
        return np.concatenate(parts, axis=2)

    def _check_rank(self, sample: Array) -> None:
        """Raise, naming the terms at fault, unless the design's columns are independent."""
        if len(self.names) < 2:
            return
        if len(sample) < len(self.names):
            raise DataError(f"The trend has {len(self.names)} terms, and {len(sample)} records are too few for them.")
        values, vectors = np.linalg.eigh(sample.T @ sample)
        null_space = vectors[:, values < _COLLINEAR * values[-1]]
        involved = np.linalg.norm(null_space, axis=1) > _INVOLVED
        if involved.any():
            names = [name for name, flag in zip(self.names, involved, strict=True) if flag]
            if len(names) == 1:  # a constant column, which centring has made zero
                names.append("intercept")
            raise DataError(f"The trend's terms {listing(names, 20)} are collinear. Leave one of them out of trend=.")


def _centre_and_scale(sample: Array) -> tuple[Array, Array]:
    """Return the mean and the spread of each column of (records, q), but 0 and 1 for the intercept."""
    records, q = sample.shape
    centre, scale = np.zeros(q), np.ones(q)
    if records:
        centre[1:] = sample[:, 1:].mean(axis=0)
        spread = sample[:, 1:].std(axis=0)
        magnitude = np.abs(centre[1:])
        # Dividing a constant column by its spread would blow its rounding error up into a signal.
        scale[1:] = np.where(spread > _ROUNDING * magnitude, spread, magnitude + 1)
    return centre, scale
