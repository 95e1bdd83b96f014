"""Labelled data under a trend and a transform, as the arrays that the numerics take."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from gspsx._algebra.observations import Observations
from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._covariance.geometry import Space
from gspsx._labels.data.declarations import Declarations
from gspsx._labels.data.observation.families import Counting
from gspsx._labels.data.observation.indicators import labels_by_response
from gspsx._labels.data.observation.observing import check_values
from gspsx._labels.data.records import SortedRecords
from gspsx._labels.data.survey import Survey
from gspsx._labels.data.trend.basis import Basis, SlopeLaw, TrendSpec, covariates_of
from gspsx._labels.data.trend.covariates import LearnedTrend
from gspsx._observation.classes import Indicator, class_sets
from gspsx._observation.counts import Counts
from gspsx._observation.model import ObservationModel, ObservationModels
from gspsx._observation.pseudo import Caveats

_SAME_SITE = 1e-8  # of the extent: nearer than this, a field without a nugget has one value
_SAME_VALUE = 1e-6  # of a response's standard deviation: repeats that differ by less are copies
_ROUNDING = 1e-13  # of the largest value: residuals smaller than this are rounding error


@dataclass(frozen=True)
class Specification:
    """All of a model but its covariance."""

    coords: tuple[str, ...]
    responses: tuple[str, ...]
    observation: ObservationModels
    sphere: tuple[int, int] | None = None
    centre: tuple[float, float] | None = None
    trend: TrendSpec = "zero"
    shared_trend: bool = False
    declared: Declarations | None = field(default=None, compare=False)  # by the data of a fit
    learned: LearnedTrend | None = field(default=None, compare=False)
    slopes: tuple[SlopeLaw, ...] = field(default=(), compare=False)
    units: tuple[float, ...] = ()  # of the ``Space``, and so of the model's kernels
    of_inputs: bool = False  # whether a fit found no map among the coordinates, and brought them into a unit box

    @property
    def covariates(self) -> tuple[str, ...]:
        """The variables that a prediction needs, beside the coordinates."""
        return tuple(dict.fromkeys([*covariates_of(self.trend), *(self.learned.used if self.learned else ())]))

    @property
    def rescaled(self) -> tuple[str, ...]:
        """The coordinates that a fit has brought to the scale of its map."""
        return () if self.of_inputs else tuple(n for n, unit in zip(self.coords, self.units, strict=False) if unit != 1)

    @property
    def further_axes(self) -> int:
        """The number of covariates that count as distance."""
        return len(self.learned.axes) if self.learned else 0

    @property
    def as_given(self) -> dict[str, ObservationModel]:
        """The responses as the user knows them, where the indicators of classes are one, with a model of each."""
        pairs = zip(self.responses, self.observation, strict=True)
        return {(model.response or name) if isinstance(model, Indicator) else name: model for name, model in pairs}

    def numbers_of(self, response: str) -> list[int]:
        """Return the number of a response, or those of its indicators if it holds classes."""
        return list(class_sets(self.observation).get(response, ())) or [self.responses.index(response)]

    def survey(self, data: Any, realization: str | None, **quality: Any) -> Survey:
        """Return data with this specification's roles."""
        given = self.as_given
        counting = Counting.of({name: model.options for name, model in given.items()})
        roles = self.coords, tuple(given), self.covariates, realization
        labels = labels_by_response(self.observation.models)
        return Survey.of(data, *roles, respell=True, check=self._check, counting=counting, labels=labels, **quality)

    def _check(self, data: xr.Dataset, coords: Sequence[str], responses: Sequence[str]) -> None:
        """Raise if data declare other units or another CRS. A given trend's covariates may: it is estimated anew."""
        if self.declared is None:
            return
        self.declared.check_coordinates(self.coords, data, coords, self.sphere, "the data")
        # The trend's intercept takes up a shift of an untransformed response.
        linear = {name for name, model in zip(self.responses, self.observation, strict=True) if model.is_linear}
        any_zero = set() if self.trend == "zero" else linear
        spellings = dict(zip(self.as_given, responses, strict=True))
        names = [name for name in spellings if name in self.responses]  # classes have no units
        self.declared.check_responses(names, data, [spellings[name] for name in names], any_zero)

    def space(self, positions: Array) -> Space:
        """Return the space about some positions."""
        around = positions if len(positions) else np.zeros((1, len(self.coords)))
        return replace(Space.around(around, self.sphere, self.centre), further=self.further_axes, units=self.units)

    def bare_space(self) -> Space:
        """Return the space about no origin in particular."""
        return Space((0.0,) * len(self.coords), self.sphere, self.further_axes, self.units)


class ModelData:
    """Records with their space, their trend's basis, and their transformed values less any learned trend."""

    def __init__(self, records: SortedRecords, spec: Specification, strict: bool = True) -> None:
        if strict and not len(records.site):
            raise DataError(f"The data hold no value of {listing(spec.responses)}.")
        self.records, self.spec = records, spec
        self.space = spec.space(records.positions[records.site_rows])
        learned = spec.learned or LearnedTrend({})
        coded = learned.on_rows(records)
        self.positions = learned.with_axes(records.positions, coded, records.site)
        points = self.space.embed(self.positions)
        changing = dict(zip(learned.changing, learned.changing_columns(coded), strict=True))
        self.basis = Basis(spec.trend, records, points, strict, changing, spec.units)
        offset = learned.offset(records.positions, coded)
        self.offset = np.zeros(1) if offset is None else offset.mean  # it broadcasts against the values
        responses = records.responses()
        for response in responses if strict else ():
            response.require_exact_values()
        check_values(responses, spec.observation)
        sides = 0 if records.sides is None else records.sides
        latent = spec.observation.latent(
            np.arange(len(responses)), records.values, sides, records.errors, records.sizes
        )
        values, self.sides, variances = latent  # a side is -1 or 1 where the truth lies below or above the value
        counts = Counts.of(spec.observation, records.values, records.sizes)
        self.caveats = Caveats(self.sides if self.sides.any() else None, records.survey.quality.robust, counts)
        self.is_exact = self.caveats.is_exact & ~np.isnan(values)
        self.data = Observations(
            points,
            records.site,
            values if offset is None else values - offset.mean,
            self.basis.design,
            spec.shared_trend,
            _kept_once(variances, values),
            slopes=tuple(filter(None, (self.basis.prior(law, self.is_exact) for law in spec.slopes))),
        )

    def without_repeats(self, exact: Array, strict: bool = True) -> Observations:
        """Return the data with one value a site for the responses that have no nugget.

        Such a response cannot take two values at one place, so a conflict is an error. If not ``strict``, a
        response with a conflict just keeps all its values.
        """
        data = self.data
        if not exact.any() or len(data.points) < 2:
            return data
        site = _merge_close_sites(data.points[data.site_rows])[data.site]
        repeated_rows = np.flatnonzero(np.bincount(site)[site] > 1)
        if not len(repeated_rows):
            return data
        values, is_certain = data.values.copy(), data.observed & self.caveats.is_exact
        if data.variances is not None:
            is_certain = is_certain & (data.variances == 0)
        for a in np.flatnonzero(exact):
            # List the values on those rows, and pair each with the first in its realization and at its site.
            realization, index = np.nonzero(is_certain[:, repeated_rows, a])
            row = repeated_rows[index]
            key = realization * len(data.site_rows) + site[row]
            _, first_with_key, key_number = np.unique(key, return_index=True, return_inverse=True)
            first = first_with_key[key_number]
            value = values[realization, row, a]
            conflicts = np.flatnonzero(np.abs(value - value[first]) > _SAME_VALUE * np.nanstd(values[..., a]))
            if not len(conflicts):
                is_copy = np.arange(len(row)) != first
                values[realization[is_copy], row[is_copy], a] = np.nan
            elif strict:
                name = self.records.name
                examples = "; ".join(
                    f"{name(realization[i], row[first[i]])} and {name(realization[i], row[i])}" for i in conflicts[:3]
                )
                raise DataError(
                    f"{self.spec.responses[a]!r} has conflicting values at {len(conflicts)} repeated site(s): "
                    f"{examples}. Without a nugget a site has one value. Use a nugget, average them, or give "
                    "realization= if they are from different days or runs."
                )
        return replace(data, values=values)

    def check_estimable(self) -> None:
        """Raise unless there is enough, and enough variation, to estimate a covariance."""
        data = self.data
        if len(data.site_rows) < 3:
            raise DataError(f"Too few sites: a fit needs at least 3 with values, and there are {len(data.site_rows)}.")
        for a, name in enumerate(self.spec.responses):
            values, observed = data.values[..., a], data.observed[..., a]
            sites = len(np.unique(data.site[observed.any(axis=0)]))
            if not sites:
                raise DataError(f"Too few sites: the response {name!r} has no value. Leave it out of responses=.")
            if sites < 3 or observed.sum() - data.detrended.ranks[a] < 2:
                raise DataError(
                    f"Too few sites: {name!r} has {observed.sum()} value(s) at {sites} site(s), and its trend takes "
                    f"{data.detrended.ranks[a]}. Leave it out of responses=, or use a simpler or shared trend."
                )
            if isinstance(self.spec.observation[a], Indicator):  # a fold may lack a class, which the others make up for
                continue
            if np.nanmin(values) == np.nanmax(values) or self._says_one_thing(a):
                raise DataError(f"The response {name!r} is constant. Leave it out of responses=.")
            if not data.spreads[a] > _ROUNDING * np.nanmax(np.abs(values)):
                raise DataError(
                    f"The response {name!r} is constant about its trend, which explains it exactly. "
                    "Leave it out of responses=."
                )

    def _says_one_thing(self, response: int) -> bool:
        """Return whether a response is counted, and has no event, or nothing but events."""
        counts = self.caveats.counts
        if counts is None or (model := counts.models[response]) is None:
            return False
        seen = self.data.observed[..., response]
        return bool(
            abs(model.open_side(counts.events[..., response][seen], counts.sizes[..., response][seen]).mean()) == 1
        )


def _kept_once(variances: Array | None, values: Array) -> Array | None:
    """Return the values' own variances: none if all are zero, and one set if every realization has the same."""
    if variances is None or not variances.any():
        return None
    common = variances.max(axis=0, keepdims=True)
    return common if ((variances == common) | np.isnan(values)).all() else variances


def _merge_close_sites(sites: Array) -> Array:
    """Return, for each site, the lowest number among the sites that are too close to tell from it."""
    extent = np.linalg.norm(np.ptp(sites, axis=0))
    lower, higher = KDTree(sites, balanced_tree=False).query_pairs(_SAME_SITE * extent, output_type="ndarray").T
    merged = np.arange(len(sites))
    np.minimum.at(merged, higher, lower)
    return merged
