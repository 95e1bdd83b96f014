"""Which method fills which variables, with which options, and why. Every choice of ``gx.fill`` is made here."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gspsx._api.fill.by_field import ByField
from gspsx._api.fill.by_network import ByNetwork
from gspsx._api.fill.gappy import Estimates, Gappy
from gspsx._api.fill.in_space_and_time import InSpaceAndTime, gaps_to_fill
from gspsx._api.fill.max_gap import short_gaps
from gspsx._api.fill.round_the_circle import RoundTheCircle, as_components
from gspsx._api.network.borrowing import slope_ratio
from gspsx._common.errors import DataError, DataWarning, collected, listing, warn
from gspsx._common.typing import Array
from gspsx._covariance.kernels import Exponential
from gspsx._labels.cf.directions import Direction, find_directions
from gspsx._labels.cf.durations import Duration
from gspsx._labels.cf.timeline import IrregularTimes, StrayTimes, Timeline, as_times
from gspsx._labels.data.roles.responses import constants_among, without_constants
from gspsx._labels.data.survey import Survey
from gspsx._labels.data.trend.basis import as_trend, covariates_of
from gspsx._labels.networks.common_clock import CommonClock
from gspsx._labels.networks.roles import NotANetwork, SeriesRoles
from gspsx._labels.networks.series import Series
from gspsx._labels.stations.datasets import time_along

Method = ByNetwork | ByField | InSpaceAndTime | RoundTheCircle

_TEACHING_VALUES = 12  # in the median series. With fewer, a field fills better than a network does.
_SITES_FOR_A_SLOPE = 4
_LEAST_TIMES = 3  # for a range in time
_MOST_COMPARED = 5000  # values. More are dense images, in which a cloud's gap is best seen from the days around it.
_HIDDEN_AT_RANDOM = 0.1  # of the values, in a comparison, besides those that follow a gap
# Kriging so many gaps takes minutes. One exponential needs few neighbours, and so does it in a third of the time.
_MANY_GAPS = 100_000
_FOR_MANY_GAPS = {"kernel": Exponential(anisotropy="axes"), "neighbors": 20}
_ROLES = ("coords", "responses", "time", "geographic", "censored", "trend", "covariates")  # which SeriesRoles settles


class Choice(NamedTuple):
    """A method with its options, and the reason for it."""

    method: Method
    reason: str  # it follows "since"


@dataclass(frozen=True)
class Plan:
    """How to fill a dataset."""

    responses: tuple[str, ...]
    choices: tuple[Choice, ...]  # one for each position along ``apart``, in the order of ``positions``
    apart: tuple[tuple[str, int], ...] = ()  # further dimensions, such as depth, and their sizes
    short_gaps: xr.Variable | None = field(default=None, compare=False)  # the only ones to fill, under max_gap=
    clock: CommonClock | None = field(default=None, compare=False)  # the steps to fill, if the stations' clocks differ

    def __str__(self) -> str:
        """Return a sentence for each method and reason."""
        sentences = []
        for (name, reason), count in Counter((method.name, reason) for method, reason in self.choices).items():
            labels = ""
            if self.apart:
                dims = listing(dim for dim, _ in self.apart)
                labels = f" at {count} of {len(self.choices)} labels of {dims}, each by itself,"
            sentences.append(f"Filling {listing(self.responses)}{labels} with {name}, since {reason}.")
        return "\n".join(sentences)


def positions(apart: tuple[tuple[str, int], ...]) -> list[dict[str, int]]:
    """Return every position along some dimensions. Without any, there is one: the whole."""
    sizes = dict(apart)
    return [dict(zip(sizes, index, strict=True)) for index in np.ndindex(*sizes.values())]


def make_plan(gappy: Gappy) -> Plan:
    """Decide how to fill a dataset. For a short record this tries two fields on cut-out gaps, and fits nothing else."""
    dataset, _, options = gappy
    if options.need_field:
        return _field_plan(gappy, f"only a field takes {listing(options.need_field)}")
    if (roles := network_roles(gappy)) is None:
        return _field_plan(gappy, "the data are not one record of sites that stay in place")
    apart = tuple((str(dim), dataset.sizes[dim]) for dim in roles.other_dims(dataset))
    if not dataset[roles.responses[0]].size:
        raise DataError(f"The data are empty: their sizes are {dict(dataset.sizes)}.")
    clock = CommonClock.of(dataset, roles)
    gappy = gappy.on(clock)
    roles = _with_constants_settled(gappy, roles)
    short = _short_gaps(gappy, roles.responses, roles.coords, roles.time)
    gappy = gappy.only(short)
    directions = find_directions(dataset, roles.responses)
    gappy = as_components(gappy, roles.responses, directions)
    plain = replace(roles.round_the_circle(directions), directions=())  # the methods know of none
    choices = tuple(_joining(directions, _for_record(gappy.at(position), plain)) for position in positions(apart))
    return Plan(roles.responses, choices, apart, short, clock)


def network_roles(gappy: Gappy) -> SeriesRoles | None:
    """Return the roles in a record of sites that stay in place, or ``None`` if only a field can fill the data."""
    dataset, _, options = gappy
    if options.need_field:
        return None
    try:
        return SeriesRoles.of(dataset, *(options.get(key) for key in _ROLES))
    except NotANetwork:
        if options.need_network:
            raise
        return None


def survey_of(gappy: Gappy) -> Survey:
    """Return the roles as ``gx.fit`` settles them."""
    dataset, _, options = gappy
    return Survey.of(
        dataset,
        options.get("coords"),
        options.get("responses"),
        covariates_of(as_trend(options.for_field().get("trend", "constant"))),
        options.get("realization"),
        errors=options.get("errors"),
        censored=options.get("censored"),
        offered=options.covariates,
        counting=options.counting,
    )


def teaches_a_network(gappy: Gappy) -> bool:
    """Return whether a record is long enough for a network. Raise if its layout or its trend suit none."""
    roles = SeriesRoles.of(gappy.dataset, *(gappy.options.get(key) for key in _ROLES))
    return _median(_counts(gappy.dataset, roles)) >= _TEACHING_VALUES


def _with_constants_settled(gappy: Gappy, roles: SeriesRoles) -> SeriesRoles:
    """Leave out constant responses where a field may fill the record. A network fills them with their one value."""
    constants = constants_among(gappy.dataset, roles.by_name)
    if not constants or "lags" in gappy.options.given:
        return roles
    counts = _counts(gappy.dataset, roles)
    is_one_place = len(counts) == len(roles.responses)
    with collected():  # the choice of a method warns of stray times
        needs_field = is_one_place and _irregularity(gappy.dataset, roles) is not None
    if _median(counts) >= _TEACHING_VALUES and not needs_field:
        return roles
    varying = tuple(name for name in roles.responses if name not in constants)
    return replace(roles, responses=varying, by_name=without_constants(roles.by_name, constants))


def _counts(dataset: xr.Dataset, roles: SeriesRoles) -> Array:
    """Return the number of values in each series."""
    return np.concatenate([dataset[name].count(roles.step_dims).values.ravel() for name in roles.responses])


def _median(counts: Array) -> float:
    return float(np.median(counts[counts > 0])) if counts.any() else 0.0


def _joining(directions: tuple[Direction, ...], choice: Choice) -> Choice:
    """Return a choice that was made for the directions' components, as one for the directions."""
    assert not isinstance(choice.method, RoundTheCircle)
    return Choice(RoundTheCircle(choice.method, directions), choice.reason) if directions else choice


def _short_gaps(gappy: Gappy, responses: Sequence[str], coords: Sequence[str], time: str | None) -> xr.Variable | None:
    """Return the gaps that ``max_gap=`` allows, if it was given."""
    if (max_gap := gappy.options.get("max_gap")) is None:
        return None
    return short_gaps(gappy.dataset, responses, coords, time, Duration.of(max_gap, "max_gap"))


def _field_plan(gappy: Gappy, reason: str) -> Plan:
    """Return the plan to fill whatever ``gx.fit`` takes for the responses."""
    options = gappy.options
    with collected():  # the fit gives these warnings
        survey = survey_of(gappy)
    responses, short = tuple(survey.given_responses), None
    if options.get("max_gap") is not None:
        dims = [str(dim) for dim in gappy.dataset[responses[0]].dims]
        time = survey.realization or time_along(gappy.dataset, dims)
        short = _short_gaps(gappy, responses, survey.coords, time)
    directions = find_directions(gappy.dataset, [name for name in responses if name in survey.responses])
    method = ByField(_frozen(as_components(gappy, responses, directions).options.for_field()))
    return Plan(responses, (_joining(directions, Choice(method, reason)),), short_gaps=short)


def _for_record(gappy: Gappy, roles: SeriesRoles) -> Choice:
    """Choose the method for one record of fixed sites. A network names any stray times itself, and a field does not."""
    with collected() as of_strays:
        irregular = _irregularity(gappy.dataset, roles)
    choice = _by_length(gappy, roles, irregular)
    if not isinstance(choice.method, ByNetwork):
        for note in [irregular] if isinstance(irregular, StrayTimes) else of_strays:
            warn(str(note), DataWarning)
    return choice


def _by_length(gappy: Gappy, roles: SeriesRoles, irregular: IrregularTimes | None) -> Choice:
    """Choose a network where the record can teach one, or where no field is possible."""
    counts = _counts(gappy.dataset, roles)
    median = _median(counts)
    if "lags" in gappy.options.given:
        return _network(gappy, roles, irregular, "only a network takes 'lags'")
    is_one_place = len(counts) == len(roles.responses) and roles.time is not None
    if is_one_place and irregular:
        return _in_time(gappy, roles, "the steps are irregular, and one place has nothing else to go by")
    if is_one_place and median < _TEACHING_VALUES and not roles.coords:
        return _in_time(gappy, roles, f"the median series has under {_TEACHING_VALUES} values")
    if is_one_place and not roles.coords:
        return _network(gappy, roles, None, f"one place has at least the {_TEACHING_VALUES} values that teach one")
    if not roles.coords:
        return _network(gappy, roles, irregular, "the sites have no coordinates, which a field needs")
    if median >= _TEACHING_VALUES:
        reason = f"the median series has at least the {_TEACHING_VALUES} values that teach one"
        return _network(gappy, roles, irregular, reason)
    uses_height = _height_helps(gappy.dataset, roles)
    if uses_height:
        gappy = gappy._replace(options=gappy.options.updated(trend=[roles.height]))
    method, reason = _for_short_record(gappy, roles, counts.sum())
    if uses_height:
        reason += f"; it has a slope in {roles.height!r}, which helps at held-out sites"
    return Choice(method, f"the median series has under {_TEACHING_VALUES} values, too few for a network, and {reason}")


def _irregularity(dataset: xr.Dataset, roles: SeriesRoles) -> IrregularTimes | None:
    """Return why the times are not regular steps, if they are not."""
    if roles.time is not None:
        try:
            Timeline.of(as_times(dataset[roles.time].to_index()).rename(roles.time))
        except IrregularTimes as error:
            return error
    return None


def _in_time(gappy: Gappy, roles: SeriesRoles, reason: str) -> Choice:
    """Return a field whose only coordinate is time."""
    if (most := max(int(gappy.dataset[name].count()) for name in roles.responses)) < _LEAST_TIMES:
        raise DataError(f"A series needs {_LEAST_TIMES} values to be filled from its own, and the longest has {most}.")
    options = gappy.options.for_field() | {"responses": roles.responses, "geographic": False}
    return Choice(InSpaceAndTime(replace(roles, coords=(), sphere=None), _frozen(options)), reason)


def _height_helps(dataset: xr.Dataset, roles: SeriesRoles) -> bool:
    """Return whether a field should have a slope in the sites' height, which every site must then have."""
    if roles.height is None or dataset[roles.height].isnull().any():
        return False
    series = Series.of(dataset, replace(roles, time=None))
    # Separate steps each have a slope of their own.
    counts = np.concatenate([dataset[name].count(roles.site_dims).values.ravel() for name in roles.responses])
    return (
        bool((counts[counts > 0] >= _SITES_FOR_A_SLOPE).all()) and slope_ratio(series, series.values, roles.height) < 1
    )


def _network(gappy: Gappy, roles: SeriesRoles, irregular: IrregularTimes | None, reason: str) -> Choice:
    """Return a network, which takes irregular steps in no order."""
    if irregular:
        if gappy.options.get("lags") != 0:
            warn(f"{irregular} So each step is filled from its own values alone.", DataWarning)
        roles, reason = replace(roles, time=None), f"{reason}; the steps are irregular, and so have no order"
    options = {key: value for key, value in gappy.options.given.items() if key not in (*_ROLES, "max_gap")}
    return Choice(ByNetwork(roles, _frozen(options)), reason)


def _for_short_record(gappy: Gappy, roles: SeriesRoles, values: int) -> Choice:
    """Choose between steps as separate realizations, and time as one more coordinate."""
    dataset, where, _ = gappy
    settled = {"coords": roles.coords, "responses": roles.responses, "geographic": roles.sphere is not None}
    options = gappy.options.for_field() | settled
    separate = ByField(_frozen(options))
    if roles.time is None or dataset[roles.time].size < _LEAST_TIMES:
        return Choice(separate, f"a range in time needs {_LEAST_TIMES} steps in order")

    if len(gaps_to_fill(dataset, roles, where)) > _MANY_GAPS:
        options = options | _FOR_MANY_GAPS
    together = InSpaceAndTime(roles, _frozen(options))
    if values > _MOST_COMPARED:
        return Choice(together, "in dense images a gap is best seen from the steps around it")
    try:
        time_helps = _time_helps(dataset, separate, together)
    except DataError:
        return Choice(separate, "too few values are left, once gaps are cut out, to show that time helps")
    if any(dataset[name].isnull().all(roles.site_dims).any() for name in roles.responses):
        return Choice(together, "separate steps can say nothing of one that has no value")
    if time_helps:
        return Choice(together, "that fills cut-out gaps better than separate steps do")
    return Choice(separate, "time as one more coordinate fills cut-out gaps no better")


def _time_helps(dataset: xr.Dataset, separate: ByField, together: InSpaceAndTime) -> bool:
    """Return whether time as a coordinate fills cut-out gaps with the smaller errors, in their geometric mean."""
    roles = together.roles
    first = dataset.variables[roles.responses[0]]
    after_gap = first.isnull().roll({roles.step_dims[0]: 1})
    hidden = after_gap | (np.random.default_rng(0).random(first.shape) < _HIDDEN_AT_RANDOM)
    rest = dataset.assign({name: dataset[name].where(~hidden) for name in roles.responses})
    rest = rest.assign({marks: dataset[marks].where(~hidden, False) for marks in roles.censored.values()})

    def log_error(estimates: Estimates) -> float:
        errors = [abs(dataset.variables[name] - estimates[name].mean).where(hidden) for name in roles.responses]
        return sum(float(np.log(error.mean())) for error in errors)

    with collected():  # the fit of the method that wins gives the warnings
        without_time = separate.estimate(rest, hidden)
        with_time = replace(together, calibrated=False).estimate(rest, hidden)
    return log_error(with_time) < log_error(without_time)


def _frozen(options: dict[str, Any]) -> Mapping[str, Any]:
    return MappingProxyType(options)
