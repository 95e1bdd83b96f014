"""A survey's values as arrays in a canonical order, and the way back to its own shape."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common import memory
from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._common.typing import Array
from gspsx._covariance.geometry import canonical, distinct
from gspsx._labels.convert import as_numbers, describe, flatten
from gspsx._labels.data.observation.observing import Response
from gspsx._labels.data.positions import read_positions
from gspsx._labels.data.survey import Survey
from gspsx._labels.sides import as_sides, faults_in_sides

MISSING_CODES = (
    -99,
    -99.9,
    -99.99,
    -999,
    -999.9,
    -999.25,
    -9999,
    -9999.9,
    -99999,
    -32767,
    -32768,
    -2147483647,
    999,
    999.9,
    9999,
    9999.9,
    65535,
    99999,
    4294967295,
)
_CODE_TOLERANCE = 1e-7  # relative: enough to recognise a code that was stored as float32
_HUGE_CODE = 1e20  # fill values such as 1e20 and netCDF's 9.97e36 are at least this large
_CODE_AMONG_POSITIVES = -999  # a code this low is suspect among values that are never negative, however wide they range
_COPIES = 4.0  # a rough allowance for the arrays of the values' size that are alive at once


class SortedRecords:
    """N realizations of p responses on n rows, sorted by place.

    A site has as many rows as it has records in any one realization. An *entry* is a position along the
    survey's own flattened site dimensions; entries without any value get no row. Realizations come from the
    labels of a *long* table, from the responses' other (*wide*) dimensions, or both: N = long x wide.

    Attributes
    ----------
    positions : (n, coordinates)
    site : (n,), the number of each row's site
    values : (N, n, p), in the data's units
    errors : (N, n, p), their standard deviations, or None
    sides : (N, n, p), -1 or 1 where the truth lies below or above the value, or None
    recorded : (N, n), where there is any value
    entry : (n,), the first entry of each row
    """

    def __init__(self, survey: Survey, sphere: tuple[int, int] | None) -> None:
        self.survey = survey
        self._wide_count = math.prod(survey.wide.values())
        self._entries = math.prod(survey.sites.values())
        values = np.stack([self._response(name) for name in survey.responses], axis=-1)
        sizes = self._sizes(values)
        if sizes is not None:
            values[sizes == 0] = np.nan  # nothing was looked at
        errors, sides = self._errors(values), self._sides(values)
        used = ~np.isnan(values).all(axis=(0, 2))
        positions = read_positions(survey.dataset, survey.coords, survey.sites, sphere, needed=used)
        positions, values = positions[used], values[:, used]

        # For each entry that has a value: its number, its realization in a long table, its site and its row.
        self._used = np.flatnonzero(used)
        self._long = survey.long.numbers[used]
        self._long_count = len(survey.long.labels)
        first_at_site, site = distinct(canonical(positions, sphere))
        site_count = len(first_at_site)
        repeat = _number_repeats(self._long * site_count + site, values)
        rows_per_site = np.zeros(site_count, dtype=np.intp)
        np.maximum.at(rows_per_site, site, repeat + 1)
        first_row = np.cumsum(rows_per_site) - rows_per_site
        self._row = first_row[site] + repeat

        self.site = np.repeat(np.arange(site_count), rows_per_site)
        self.positions = canonical(positions[first_at_site], sphere)[self.site]
        self.entry = np.full(len(self.site), self._entries)
        np.minimum.at(self.entry, self._row, self._used)
        realizations = self._long_count * self._wide_count
        memory.require(
            _COPIES * realizations * len(self.site) * len(survey.responses),
            f"A table of {realizations:,} realizations over {len(self.site):,} sites",
            "Fit on fewer realizations, or condition on them a few at a time.",
        )
        self.values = self._place(values)
        self.errors = None if errors is None else np.nan_to_num(self._place(errors[:, used]))
        self.sides = None if sides is None else np.nan_to_num(self._place(sides[:, used])).astype(np.int8)
        self.sizes = None if sizes is None else self._place(sizes[:, used])  # of counts: exposures or trials
        self.recorded: Array = np.asarray(~np.isnan(self.values).all(axis=2))

    @property
    def site_rows(self) -> Array:
        """The first row of each site."""
        return np.flatnonzero(np.diff(self.site, prepend=-1))

    def _response(self, name: str) -> Array:
        """Return a response as numbers, (wide, entries)."""
        survey = self.survey
        sizes = {**survey.wide, **survey.sites}
        values = as_numbers(flatten(survey.dataset.variables[name], sizes), name, "response")
        if np.isinf(values).any():
            where = describe(survey.dataset, sizes, int(np.isinf(values).argmax()))
            raise DataError(f"The response {name!r} is infinite at {where}. Use NaN for a missing value.")
        return values.reshape(self._wide_count, self._entries)

    def _errors(self, values: Array) -> Array | None:
        """Return each value's standard deviation, (wide, entries, p), if any is given."""
        survey = self.survey
        if not survey.quality.errors:
            return None
        errors = np.zeros(values.shape)
        for name, error in survey.quality.errors.items():
            a = survey.responses.index(name)
            errors[..., a] = as_numbers(self._by_entry(error), error, "error") if isinstance(error, str) else error
            has_value = ~np.isnan(values[..., a])
            self._refuse(has_value & (errors[..., a] < 0), f"The error {error!r} of {name!r} is negative")
            if name in survey.quality.censored:  # a bound needs none
                has_value &= self._marks(name) == 0
            self._refuse(
                has_value & ~np.isfinite(errors[..., a]), f"The error {error!r} of {name!r} is missing or infinite"
            )
        return np.where(np.isfinite(errors), errors, 0.0)

    def _sizes(self, values: Array) -> Array | None:
        """Return each count's exposure or trials, (wide, entries, p), if any response is counted."""
        survey = self.survey
        if not survey.quality.counted:
            return None
        sizes = np.ones(values.shape)
        for name, model in survey.quality.counted.items():
            a, size = survey.responses.index(name), model.size or 1.0
            counts, has_value = values[..., a], ~np.isnan(values[..., a])
            sizes[..., a] = own = (
                as_numbers(self._by_entry(size), size, model.size_option) if isinstance(size, str) else size
            )
            subject = f"The {model.size_option} {size!r} of {name!r}"
            self._refuse(has_value & ~np.isfinite(own), f"{subject} is missing or infinite")
            self._refuse(has_value & (own < 0), f"{subject} is negative")
            is_no_count, needs, _ = model.refused(counts)
            self._refuse(is_no_count, f"{needs}, and {name!r} is negative or fractional")
            for bad, fault in model.faults(counts, sizes[..., a]):
                self._refuse(has_value & bad, f"{name!r} {fault}")
        return sizes

    def _sides(self, values: Array) -> Array | None:
        """Return the side on which each value's truth lies, (wide, entries, p), if any bounds are marked."""
        survey = self.survey
        if not survey.quality.censored:
            return None
        sides = np.zeros(values.shape)
        for name, marks in survey.quality.censored.items():
            a = survey.responses.index(name)
            sides[..., a] = self._marks(name)
            for bad, fault in faults_in_sides(sides[..., a], values[..., a], marks, name):
                self._refuse(bad, fault)
        return sides

    def _marks(self, response: str) -> Array:
        name = self.survey.quality.censored[response]
        return as_sides(self._by_entry(name), name)

    def _by_entry(self, name: str) -> Array:
        """Return a variable's raw values, (wide, entries)."""
        sizes = {**self.survey.wide, **self.survey.sites}
        return flatten(self.survey.dataset.variables[name], sizes).reshape(self._wide_count, self._entries)

    def _refuse(self, bad: Array, fault: str) -> None:
        """Raise, naming the first, if any of (wide, entries) is bad."""
        if bad.any():
            where = describe(self.survey.dataset, {**self.survey.wide, **self.survey.sites}, int(bad.argmax()))
            raise DataError(f"{fault} in {bad.sum()} row(s), first at {where}. Mend or drop them.")

    def _place(self, array: Array) -> Array:
        """Move (wide, used entries, k) to (N, n, k)."""
        result = np.full((self._long_count, self._wide_count, len(self.site), array.shape[2]), np.nan)
        result[self._long, :, self._row] = array.swapaxes(0, 1)
        return result.reshape(self._long_count * self._wide_count, *result.shape[2:])

    def covariate(self, name: str) -> Array:
        """Return a covariate's raw values, (1 or wide, used entries)."""
        survey, variable = self.survey, self.survey.dataset.variables[name]
        sizes = {**survey.wide, **survey.sites} if set(variable.dims) & set(survey.wide) else survey.sites
        return flatten(variable, sizes).reshape(-1, self._entries)[:, self._used]

    def by_row(self, columns: Array, required: str | None = None) -> Array:
        """Move a covariate's columns (1 or wide, used entries, k) to (1 or N, n, k). One ``required`` has no gaps."""
        if self._long_count == 1 and len(columns) == 1:
            placed = np.empty((1, len(self.site), columns.shape[2]))
            placed[0, self._row] = columns[0]
        else:
            placed = self._place(columns)
        lacking = np.argwhere(~np.isfinite(placed).all(axis=2) & self.recorded)
        if len(lacking) and required is not None:
            raise DataError(
                f"The covariate {required!r} is missing or infinite for {len(lacking)} record(s) with values, first at "
                f"{self.name(*lacking[0])}. Fill it, drop those records, or give it in covariates=, which takes gaps."
            )
        if len(placed) == 1:
            return placed
        placed = np.where(self.recorded[..., None], placed, np.nan)
        # A covariate that is the same in every realization is kept once.
        common = np.fmax.reduce(placed, axis=0, keepdims=True)
        is_alike = (placed == common) | np.isnan(common) | ~self.recorded[..., None]
        return common if is_alike.all() else placed

    def responses(self) -> list[Response]:
        """Return each response's values, (N, n)."""

        def name_first(marked: Array) -> str:
            return self.name(*np.argwhere(marked)[0])

        sides = np.broadcast_to(np.int8(0), self.values.shape) if self.sides is None else self.sides
        names = self.survey.responses
        return [Response(name, self.values[..., a], sides[..., a], name_first) for a, name in enumerate(names)]

    def warn_of_codes(self) -> None:
        """Warn of a value that looks like a code for "missing": a usual one, far from all the others."""
        survey = self.survey
        columns = {name: self.values[..., a] for a, name in enumerate(survey.responses)}
        columns |= {name: self.positions[None, :, k] for k, name in enumerate(survey.coords)}
        for name in survey.covariates:
            if (raw := self.covariate(name)).dtype.kind in "fiu":
                columns[name] = self._place(raw[..., None])[..., 0]
        for name, values in columns.items():
            code = likely_code(values[np.isfinite(values)])
            if code is not None and not self._suits_its_size(name, code):
                where = self.name(*np.argwhere(values == code)[0])
                warn(code_warning(name, code, int(np.sum(values == code)), where), DataWarning)

    def _suits_its_size(self, name: str, count: float) -> bool:
        """Return whether a variable holds counts, and this one is large only since its exposure or its trials are."""
        if self.sizes is None or name not in self.survey.quality.counted:
            return False
        a = self.survey.responses.index(name)
        is_suspect, rates = self.values[..., a] == count, self.values[..., a] / self.sizes[..., a]
        others = rates[~is_suspect & ~np.isnan(rates)]
        return bool(rates[is_suspect].max() - others.max() <= np.ptp(others))

    def name(self, realization: int, row: int) -> str:
        """Name a record for a message."""
        survey = self.survey
        entry = self._entry_of(realization, row)
        place = ", ".join(f"{n}={v:.10g}" for n, v in zip(survey.coords, self.positions[row], strict=True))
        when = f", {survey.name_realization(realization)}" if survey.realizations else ""
        return f"{describe(survey.dataset, survey.sites, entry)} ({place}){when}"

    def _entry_of(self, realization: int, row: int) -> int:
        matches = (self._row == row) & (self._long == realization // self._wide_count)
        return int(self._used[matches.argmax()] if matches.any() else self.entry[row])

    def labels(self, realizations: Array, rows: Array) -> pd.DataFrame:
        """Return the labels and the coordinates of some records."""
        survey = self.survey
        entries = np.array([self._entry_of(*record) for record in zip(realizations, rows, strict=True)], dtype=int)
        sizes = {**survey.wide, **survey.sites}
        places = np.unravel_index(realizations % self._wide_count * self._entries + entries, tuple(sizes.values()))
        indexers = {dim: xr.Variable("gspsx_record", place) for dim, place in zip(sizes, places, strict=True)}
        names = dict.fromkeys([*sizes, *survey.coords, *([survey.realization] if survey.realization else [])])
        columns = {name: survey.dataset[name].variable.isel(indexers, missing_dims="ignore").values for name in names}
        return pd.DataFrame(columns, index=range(len(rows)))

    def restore(self, array: Array) -> xr.Variable:
        """Return (N, n) values in the shape of the survey's responses, NaN where an entry has no row."""
        survey = self.survey
        result = np.full((self._wide_count, self._entries), np.nan)
        result[:, self._used] = array.reshape(self._long_count, self._wide_count, -1)[self._long, :, self._row].T
        sizes = {**survey.wide, **survey.sites}
        variable = xr.Variable(tuple(sizes), result.reshape(tuple(sizes.values())))
        return variable.transpose(*survey.dataset[survey.responses[0]].dims)

    def labels_of(self, sets: list[Array]) -> Array:
        """Invert :meth:`partition`: return the number of each entry's set, or -1 for an entry without values."""
        by_site = np.empty(self.site[-1] + 1, dtype=int)
        labels = np.full(self._entries, -1)
        for number, sites in enumerate(sets):
            by_site[sites] = number
        labels[self._used] = by_site[self.site[self._row]]
        return labels

    def partition(self, labels: Any, option: str) -> list[Array]:
        """Return the sites of each label, given a label for each entry."""
        survey = self.survey
        numbers, _ = pd.factorize(self._label_by_entry(labels, option)[self._used], sort=True)
        site = self.site[self._row]
        by_site = np.empty(self.site[-1] + 1, dtype=np.intp)
        by_site[site] = numbers
        bad = np.flatnonzero((numbers < 0) | (by_site[site] != numbers))
        if len(bad):
            where = listing(describe(survey.dataset, survey.sites, entry) for entry in self._used[bad[:3]])
            raise DataError(
                f"{option} needs one label for all the records of a site. It is missing or differs at {where}."
            )
        return np.split(np.argsort(by_site, kind="stable"), np.cumsum(np.bincount(by_site))[:-1])

    def _label_by_entry(self, labels: Any, option: str) -> Array:
        """Return the labels in the entries' order: matched by their index if they have one, else by position."""
        survey = self.survey
        if isinstance(labels, pd.Series) and "site" in survey.dataset.indexes and len(labels) == self._entries:
            index = survey.dataset.indexes["site"]
            if index.is_unique and labels.index.is_unique and index.isin(labels.index).all():
                labels = labels.reindex(index)
        if isinstance(labels, xr.DataArray) and set(labels.dims) <= set(survey.sites):
            try:
                labels = xr.align(survey.dataset, labels, join="left")[1]
            except ValueError as error:
                raise DataError(f"The labels of {option} do not line up with the sites: {error}") from error
            labels = flatten(labels.variable, survey.sites)
        labels = np.asarray(labels)
        if labels.shape not in ((self._entries,), tuple(survey.sites.values())):
            raise DataError(f"{option} needs a label for each of the {self._entries} sites, not shape {labels.shape}.")
        return labels.reshape(-1)


def is_usual_code(value: float) -> bool:
    """Return whether a value is one that often stands for "missing"."""
    return bool(np.isclose(value, MISSING_CODES, rtol=_CODE_TOLERANCE, atol=0).any() or abs(value) >= _HUGE_CODE)


def likely_code(values: Array) -> float | None:
    """Return a value that is a usual code for "missing" and lies far from the rest, if there is one."""
    if not len(values):
        return None
    for extreme in (values.min(), values.max()):
        rest = values[values != extreme]
        if is_usual_code(extreme) and len(rest):
            distance = np.abs(rest - extreme).min()
            if distance > np.ptp(rest) or (extreme <= _CODE_AMONG_POSITIVES and rest.min() >= 0):
                return float(extreme)
    return None


def code_warning(name: str, code: float, count: int, where: str) -> str:
    """Return the warning about a :func:`likely_code`."""
    return (
        f"{name!r} holds {code:g} {count} time(s), first at {where}, far from its other values. If that is a "
        "code for missing, replace it with NaN: it is being used as it stands."
    )


def _number_repeats(keys: Array, values: Array) -> Array:
    """Number the records that share a key, in the order of their values and not of their rows."""
    repeat = np.zeros(len(keys), dtype=np.intp)
    _, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
    repeated = np.flatnonzero(counts[which] > 1)
    if len(repeated):
        columns = values[:, repeated].swapaxes(0, 1).reshape(len(repeated), -1)
        repeated = repeated[np.lexsort([*columns.T[::-1], keys[repeated]])]
        first_with_key = np.searchsorted(keys[repeated], keys[repeated])
        repeat[repeated] = np.arange(len(repeated)) - first_with_key
    return repeat
