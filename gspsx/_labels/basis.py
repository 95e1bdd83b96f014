"""The trend's basis: an intercept, coordinates, and numeric or categorical covariates."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.typing import Array
from gspsx._labels.convert import as_names, as_numbers
from gspsx._labels.records import SortedRecords

KINDS = ("zero", "constant", "linear")
TrendSpec = str | tuple[str, ...]
_MOST_LEVELS = 500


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


class Basis:
    """Columns that are centred and scaled on the data, and the same columns at targets.

    A part of the data, which may lack a level or leave a covariate constant, is not ``strict``.
    """

    def __init__(self, trend: TrendSpec, records: SortedRecords, points: Array, strict: bool = True) -> None:
        self.trend, self.strict, self.count = trend, strict, len(records.survey.coords)
        self.levels: dict[str, list[str]] = {}
        self.names = ["intercept", *(records.survey.coords if trend == "linear" else ())][
            : None if trend != "zero" else 0
        ]
        blocks = []
        for name in covariates_of(trend):
            raw = records.covariate(name)
            if raw.dtype.kind in "OUSb":
                self.levels[name] = levels = sorted(set(_keys(raw)[1]))
                if len(levels) > _MOST_LEVELS:
                    raise DataError(f"The covariate {name!r} is text with {len(levels)} levels. Should it be numbers?")
            self.names += [f"{name}={level}" for level in self.levels[name][1:]] if name in self.levels else [name]
            blocks.append(records.by_row(self._encode(name, raw), name)[..., name in self.levels :])
        design = self._join(points, blocks)
        sample = design[records.recorded] if len(design) > 1 else design[0]
        self.centre, self.scale = np.zeros(len(self.names)), np.ones(len(self.names))
        if len(sample):
            self.centre[1:] = sample[:, 1:].mean(axis=0)
            spread = sample[:, 1:].std(axis=0)
            self.scale[1:] = np.where(spread > 1e-13 * np.abs(self.centre[1:]), spread, np.abs(self.centre[1:]) + 1)
        if strict:
            self._check_rank((sample - self.centre) / self.scale)
        self.design = np.nan_to_num((design - self.centre) / self.scale)

    def at(self, points: Array, covariate: Callable[[str], Array]) -> Array:
        """Return the design (1 or N, t, q) at targets, given each covariate as (1 or N, t)."""
        blocks = [self._encode(name, covariate(name))[..., name in self.levels :] for name in covariates_of(self.trend)]
        return (self._join(points, blocks) - self.centre) / self.scale

    def _encode(self, name: str, raw: Array) -> Array:
        """Return a number, or an indicator for each level, along a new last axis; NaN where missing."""
        if name not in self.levels:
            return as_numbers(raw, name, "covariate")[..., None]
        (numbers, keys), levels = _keys(raw), self.levels[name]
        unseen = sorted(set(keys) - set(levels))
        if unseen and self.strict:
            raise DataError(
                f"The covariate {name!r} has the level(s) {listing(unseen)} at the targets, but the data have only "
                f"{listing(levels, 20)}. Merge levels, or set the covariate to NaN there."
            )
        table = np.full((len(keys) + 1, max(len(levels), 1)), np.nan)
        for number, key in enumerate(keys):
            if key in levels:
                table[number] = np.arange(len(levels)) == levels.index(key)
        return table[numbers].reshape(*raw.shape, table.shape[1])

    def _join(self, points: Array, blocks: list[Array]) -> Array:
        blocks = [np.ones((1, len(points), int(self.trend != "zero"))), *blocks]
        if self.trend == "linear":
            blocks.append(points[None, :, : self.count])
        depth = max(map(len, blocks))
        return np.concatenate([np.broadcast_to(block, (depth, *block.shape[1:])) for block in blocks], axis=2)

    def _check_rank(self, sample: Array) -> None:
        if len(self.names) < 2:
            return
        if len(sample) < len(self.names):
            raise DataError(f"The trend has {len(self.names)} terms, and {len(sample)} records are too few for them.")
        values, vectors = np.linalg.eigh(sample.T @ sample)
        involved = np.linalg.norm(vectors[:, values < 1e-11 * values[-1]], axis=1) > 1e-4
        if involved.any():
            names = [name for name, flag in zip(self.names, involved, strict=True) if flag]
            names = names if len(names) > 1 else [*names, "intercept"]
            raise DataError(f"The trend's terms {listing(names, 20)} are collinear. Leave one of them out of trend=.")


def _keys(raw: Array) -> tuple[Array, list[str]]:
    """Return each value's number, or -1 if missing, and the levels as text, with 1.0 spelled as 1."""
    numbers, levels = pd.factorize(raw.reshape(-1).astype(object))

    def spelled(level: Any) -> str:
        if isinstance(level, float) and level.is_integer():
            return str(int(level))
        return level.decode() if isinstance(level, bytes) else str(level)

    return numbers, list(map(spelled, levels))
