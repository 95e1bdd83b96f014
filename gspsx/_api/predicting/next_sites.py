"""Where to measure next, from labelled candidates to the chosen ones. ``Field.next_sites`` documents the options."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.predicting.predictor import Predictor
from gspsx._api.predicting.targets import read_places
from gspsx._common import options
from gspsx._common.errors import DataError, DataWarning, ModelError, listing, warn
from gspsx._common.typing import Array
from gspsx._covariance.geometry import distinct
from gspsx._kriging.next_sites import choice
from gspsx._kriging.posterior import Targets
from gspsx._labels.cf.metadata import truthful
from gspsx._labels.contents import FieldContents
from gspsx._labels.data.model_data import Specification
from gspsx._labels.names.lookup import as_names, match
from gspsx._labels.targets.places import Places, shaped
from gspsx._labels.targets.selection import select, spread_over_all

_GAIN = "gain"


class _Given(NamedTuple):
    """Candidates or targets."""

    role: str
    labelled: Places  # as they were given
    places: Places  # with their covariates in every realization of the data
    realizations: Array  # the numbers of those that they ask for
    names_realizations: bool  # whether they select some, or have covariates that change with them


def next_sites(
    field: FieldContents,
    whole: Callable[[], Conditioned],
    in_memory: Callable[[], Conditioned],
    candidates: Any,
    count: int,
    responses: Any,
    threshold: Any,
    targets: Any,
) -> xr.Dataset:
    """Return the best candidates. ``in_memory`` gives the data, or a stream's sample of them."""
    count, spec = options.count(count, "count"), field.model.spec
    measured, thresholds = _responses_and_thresholds(spec, responses, threshold)
    offered = _read(candidates, "candidates", field)
    wanted = offered if targets is None else _read(targets, "targets", field)
    if _GAIN in (*offered.places.coords, *offered.places.covariates.values()):
        raise DataError(f"The candidates' {_GAIN!r} has the name of an output. Rename it, in the data too.")
    if offered.names_realizations or wanted.names_realizations:
        predictor, realizations = Predictor(whole()), np.intersect1d(offered.realizations, wanted.realizations)
        if not len(realizations):
            raise DataError("The candidates and the targets ask for different realizations. Label only one of them.")
    else:
        predictor = Predictor(in_memory())
        realizations = np.arange(len(predictor.data.values))

    sites, numbers = _usable(offered, predictor)
    first = np.sort(distinct(sites.positions)[0])
    if count > len(first):
        raise DataError(f"The count is {count:,}, and the candidates hold only {len(first):,} distinct place(s).")
    over = None if targets is None else _usable(wanted, predictor)[0]
    counts = predictor.model_data.caveats.counts
    counts = None if counts is None else counts.of_responses(measured)
    goal = choice.Goal(count, realizations, measured, thresholds, None if counts is None else counts.scatter)
    chosen = choice.next_sites(predictor.posterior, sites.take(first), over, goal)
    what = "error variance" if thresholds is None else "doubt about the threshold"
    return _labelled(offered.labelled, numbers[first[chosen.sites]], chosen.gains, what)


def _responses_and_thresholds(spec: Specification, responses: Any, threshold: Any) -> tuple[Array, Array | None]:
    """Return the numbers of the responses that a new site measures, and their thresholds on the model's scale."""
    if isinstance(threshold, xr.DataArray) and threshold.indexes:
        threshold = threshold.to_series()
    if isinstance(threshold, pd.Series):  # its labels say which response each is for
        threshold = threshold.to_dict()
    is_by_response = isinstance(threshold, Mapping)
    named = _numbers_of(spec, threshold, "threshold") if is_by_response else []
    measured = named or list(range(len(spec.responses)))
    if responses is not None:
        measured = _numbers_of(spec, responses, "responses")
    if threshold is None:
        return np.array(measured), None
    if left_out := [spec.responses[a] for a in named if a not in measured]:
        raise ModelError(f"threshold= names {listing(left_out)}, which responses= leaves out.")

    if is_by_response:
        values = [value for name, value in threshold.items() for _ in _numbers_of(spec, [name], "threshold")]
    else:
        named, given = measured, np.asarray(threshold, dtype=object)
        values = [given.item()] * len(measured) if given.ndim == 0 else list(given)
    are_numbers = all(
        isinstance(each, Real) and not isinstance(each, bool) and np.isfinite(float(each)) for each in values
    )
    if len(values) != len(named) or not are_numbers:
        names = listing([spec.responses[a] for a in measured])
        raise ModelError(f"threshold must be a finite number, or one for each of {names}, not {threshold!r}.")
    latent = np.full(len(spec.responses), np.inf)
    for a, value in zip(named, values, strict=True):
        latent[a] = spec.observation[a].latent_threshold(np.array(float(value)))
    return np.array(measured), latent[measured]


def _numbers_of(spec: Specification, names: Any, option: str) -> list[int]:
    """Return the numbers of the responses that an option names."""
    numbers, known = [], list(dict.fromkeys([*spec.as_given, *spec.responses]))
    for name in as_names(names, option):
        if len(alike := match(name, known)) != 1:
            raise ModelError(f"{option}= names {name!r}, but the responses are {listing(known)}.")
        numbers += spec.numbers_of(alike[0])
    if len(set(numbers)) < len(numbers):
        raise ModelError(f"{option}= names a response twice.")
    return numbers


def _read(given: Any, role: str, field: FieldContents) -> _Given:
    """Check candidates or targets against the data, and find the realizations that they ask for."""
    survey = field.survey
    labelled = read_places(given, field)
    if labelled.rules is not None:
        raise DataError(f"The {role} are points, and not polygons. Use gx.grid(field, spacing, mask=polygons).")
    labelled.check_apart(survey.realizations)
    places = copy.copy(labelled)
    selection = select(places, survey)
    spread_over_all(places, selection, survey)
    sizes = survey.realizations
    numbers = xr.Variable(tuple(sizes), np.arange(np.prod([*sizes.values()], dtype=int)).reshape(tuple(sizes.values())))
    changing = any(set(places.aligned(name, survey).dims) - set(places.sizes) for name in places.covariates)
    realizations = np.unique(numbers.isel(selection.positions).values)
    return _Given(role, labelled, places, realizations, changing or bool(selection.positions))


def _usable(given: _Given, predictor: Predictor) -> tuple[Targets, Array]:
    """Return the places that are inside any mask and have their covariates, and their numbers."""
    within, inside = given.places.within_mask()
    if not inside.any():
        raise DataError(f"There are no {given.role}{' inside the mask' if len(inside) else ''}.")
    targets, usable = predictor.targets(within)
    if not usable.all():
        lack = f"lack a value of {listing(predictor.spec.trend)}"
        if not usable.any():
            raise DataError(f"All the {given.role} {lack}.")
        warn(f"{np.sum(~usable):,} of the {given.role} {lack}, so they are left out.", DataWarning)
    return targets, np.flatnonzero(inside)[usable]


def _labelled(candidates: Places, numbers: Array, gains: Array, what: str) -> xr.Dataset:
    """Return some candidates along ``site``, with their coordinates, labels, covariates and gains."""
    gain = np.zeros(candidates.count)
    gain[numbers] = gains
    attrs = {"long_name": f"share of the {what} that the site removes", "units": "1"}
    every = candidates.assemble({_GAIN: shaped(gain, candidates.sizes, attrs)})
    given = candidates.dataset
    covariates = {name: given.variables[name] for name in candidates.covariates.values() if name not in every.variables}
    dims = {dim for variable in covariates.values() for dim in variable.dims} - set(candidates.sizes)
    labels = {name: each.variable for name, each in given.coords.items() if each.dims and set(each.dims) <= dims}
    every = every.assign(covariates).assign_coords(labels).drop_vars(candidates.masks, errors="ignore")
    if "site" in every.variables and not every["site"].ndim:  # it labels them all, and would clash with the dimension
        every = every.drop_vars("site")
    if not candidates.sizes:  # one place, given by scalars
        return every.expand_dims("site").compute()
    stacked = [dim for dim, index in every.indexes.items() if dim in every.dims and index.nlevels > 1]
    positions = np.unravel_index(numbers, tuple(candidates.sizes.values()))
    indexers = {dim: xr.Variable("site", each) for dim, each in zip(candidates.sizes, positions, strict=True)}
    return truthful(every.reset_index(stacked).isel(indexers).compute())
