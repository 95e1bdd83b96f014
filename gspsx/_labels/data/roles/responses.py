"""The role of each of a dataset's variables, for fields and networks alike, and which names a response may have."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError, DataWarning, listing, warn
from gspsx._labels.cf.discover import ancillary, declared_axis
from gspsx._labels.cf.roles import declared_roles
from gspsx._labels.containers import CLASSES, is_whole
from gspsx._labels.convert import had_site_column, site_sizes
from gspsx._labels.data.observation.families import Counting
from gspsx._labels.data.roles.design_columns import Design
from gspsx._labels.names import rules
from gspsx._labels.names.lookup import named_in
from gspsx._labels.names.roles import Evidence, Finding, Role, Roles, warn_of_left_out
from gspsx._labels.names.rules import Subjects, settle, unsettled
from gspsx._labels.names.vocabulary import proposes

RESERVED = ("site", "sample", "quantile", "response")

_MOST_TIMES = 100  # so many responses that are named like times are one variable in a wide table
_CF_HELPER = Finding(Role.HELPER, Evidence.ATTRIBUTES, "holds bounds, a geometry, a grid mapping or CF's identifiers")
_LABELS = Finding(Role.HELPER, Evidence.ATTRIBUTES, "labels the data, as an index or a coordinate")
_TOO_FEW_DIMENSIONS = Finding(Role.UNUSED, Evidence.VALUES, "lacks some of the responses' dimensions")
_CONSTANT = Finding(Role.UNUSED, Evidence.VALUES, "is constant, and so says nothing of how values vary")


class _Variable(NamedTuple):
    """A candidate for a response."""

    name: str
    variable: xr.Variable

    @property
    def title(self) -> str:
        return self.name


def coordinate_roles(dataset: xr.Dataset, coords: Sequence[str], given: bool) -> Roles:
    """Return why these are the coordinates."""
    if given:
        return Roles.alike(coords, Finding.given(Role.COORDINATE, "coords"))
    declared = [name for name in coords if declared_axis(dataset.variables[name])]
    by_attributes = Roles.alike(declared, Finding(Role.COORDINATE, Evidence.ATTRIBUTES, "is declared as an axis"))
    return by_attributes.then(Roles.alike(coords, Finding(Role.COORDINATE, Evidence.NAME, "is named as an axis")))


def quality_roles(dataset: xr.Dataset, errors: Any, censored: Any, counting: Counting | None = None) -> Roles:
    """Return the variables that these options name, and each ``r_censored`` beside an ``r``."""
    unasked = named_in(dataset.variables)
    return Roles.alike(unasked, rules.MARKS).then(
        Roles.alike(named_in(dataset.variables, errors) - unasked, Finding.given(Role.ERROR, "errors")),
        Roles.alike(named_in(dataset.variables, censored), Finding.given(Role.MARK, "censored")),
        *(
            Roles.alike(named_in(dataset.variables, sizes) - unasked, Finding.given(Role.HELPER, option))
            for option, sizes in (counting or Counting())._asdict().items()
            if option != "family"
        ),
    )


def settle_roles(
    dataset: xr.Dataset,
    known: Roles,
    coords: Sequence[str],
    responses: Sequence[str] | None,
    realization: str | None = None,
    counting: Counting | None = None,
) -> Roles:
    """Return every variable's role, given the ``known`` ones. Without ``responses``, find them and say what is left."""
    known = known.then(Roles.alike(ancillary(dataset), _CF_HELPER))
    if responses is None:
        found = _find_responses(dataset, known, coords, realization, counting or Counting())
        roles, rest = known.then(found), _TOO_FEW_DIMENSIONS
    else:
        roles, rest = Roles.alike(responses, Finding.given(Role.RESPONSE, "responses")).then(known), rules.NOT_ASKED_FOR
    roles = roles.then(Roles.alike(map(str, dataset.coords), _LABELS), Roles.alike(map(str, dataset.data_vars), rest))
    return roles.only(map(str, dataset.variables))


def constants_among(dataset: xr.Dataset, roles: Roles) -> list[str]:
    """Return the responses that never vary, unless they were asked for or are all that there is."""
    found = [name for name in roles.names(Role.RESPONSE) if roles[name].evidence != Evidence.GIVEN]
    constant = [name for name in found if len(found) > 1 and _is_constant(dataset.variables[name])]
    return constant if len(constant) < len(found) else []


def without_constants(roles: Roles, constants: Sequence[str]) -> Roles:
    """Return the roles for a field, which can fit no constant, and say what is left out."""
    left_out = Roles.alike(constants, _CONSTANT)
    warn_of_left_out(left_out)
    return left_out.then(roles).only(roles)


def _first_chunk_then_all(variable: xr.Variable) -> list[xr.Variable]:
    """Return the parts in which to look for a value. Only if a Dask array's first chunk has none is it all read."""
    if variable.chunks is None:
        return [variable]
    return [variable[tuple(slice(sizes[0]) for sizes in variable.chunks)], variable]


def _is_constant(variable: xr.Variable) -> bool:
    variable = variable.astype(float) if _is_boolean(variable) else variable
    return all(part.size == 0 or not (part.max() > part.min()).values for part in _first_chunk_then_all(variable))


def _find_responses(
    dataset: xr.Dataset, known: Roles, coords: Sequence[str], realization: str | None, counting: Counting
) -> Roles:
    """Return the roles of the other data variables over the sites."""
    site_dims = set(site_sizes(dataset, coords, ()))
    over_sites = [
        _Variable(str(name), array.variable)
        for name, array in dataset.data_vars.items()
        if name not in known and site_dims <= set(array.dims)
    ]
    if had_site_column(dataset) and "site" not in known:
        check_response_names(["site"], ())
    if counting.is_all_classes:
        return Roles.alike([_only_classes(over_sites)], Finding.given(Role.RESPONSE, "family"))
    named = counting.named([each.name for each in over_sites])
    takes_presence = counting.takes_presence or not any(each.variable.dtype.kind in "fiu" for each in over_sites)
    numeric = [
        each
        for each in over_sites
        if each.variable.dtype.kind in "fiu" or each.name in named or (takes_presence and _is_boolean(each.variable))
    ]
    _check_not_a_column_for_each_time([each.name for each in numeric])

    subjects = Subjects(map(str, dataset.variables))
    stated = declared_roles(dataset).then(settle(over_sites, [subjects.qualifier]))
    left_out = _left_out(numeric, stated, Design(dataset, coords, realization))
    left_out = left_out.only(name for name in left_out if name not in named)
    measured = unsettled(numeric, left_out)
    if left_out and not measured:
        raise DataError(f"No variable is left to be a response: {left_out.in_words()}. Name one with responses=.")
    warn_of_left_out(left_out)

    widest = max((set(each.variable.dims) for each in measured), key=len, default=site_dims)
    numbers = {each.name for each in numeric}
    others = [each for each in over_sites if each.name not in numbers]
    texts = settle(unsettled(others, stated), [lambda each: _as_text(each, widest)])
    if not measured:
        names = [each.name for each in over_sites]
        raise DataError(f"No numeric variable is left to be a response. Those over the sites are {listing(names)}.")
    responses = Roles.alike(_without_narrower(measured, widest), rules.MEASUREMENT)
    by_family = Roles.alike(named, Finding.given(Role.RESPONSE, "family"))
    return by_family.then(responses, left_out, stated, texts)


def _only_classes(candidates: list[_Variable]) -> str:
    """Return the one variable of text, booleans or categories, or else the only variable."""
    labels = [name for name, each in candidates if each.dtype.kind in "bOSU" or CLASSES in each.encoding]
    names = labels or [each.name for each in candidates]
    if len(names) != 1:
        held = f"{listing(names)} could each hold" if names else "No variable is left to hold"
        raise DataError(f"{held} the classes. Name the response with responses=.")
    return names[0]


def _is_boolean(variable: xr.Variable) -> bool:
    """Return whether a variable holds true and false. With gaps, those are objects."""
    if variable.dtype.kind == "O" and variable.chunks is None:
        return bool(pd.api.types.infer_dtype(variable.values.ravel()) == "boolean")
    return variable.dtype.kind == "b"


def _left_out(numeric: list[_Variable], stated: Roles, design: Design) -> Roles:
    """Return the numbers that are no responses: by their attributes or their names, and then by their values."""
    roles = stated.only(each.name for each in numeric)
    rest = unsettled(numeric, roles)
    heights = [each.name for each in numeric if str(each.variable.attrs.get("axis")) == "Z"]
    if not rest and len(heights) == 1:  # soundings, whose depths are all that was measured
        return roles.only(name for name in roles if name not in heights)
    empty = settle(rest, [_as_empty] if len(rest) > 1 else [])
    if len(empty) < len(rest):
        roles, rest = roles.then(empty), unsettled(rest, empty)
    if len(rest) < 2:  # the only candidate is what the user came to map, whatever it looks like
        return roles
    names = [each.name for each in rest]
    rest = [each for each in rest if each.variable.dtype.kind in "fiu"]  # true and false are neither codes nor labels
    return roles.then(settle(rest, [_as_classes, lambda each: _as_design_or_label(each, design, names)]))


def _as_empty(candidate: _Variable) -> Finding | None:
    """The rule for a variable that holds only gaps."""
    parts = _first_chunk_then_all(candidate.variable)
    is_empty = candidate.variable.dtype.kind == "f" and all(part.isnull().all().values for part in parts)
    return rules.NO_VALUE if is_empty else None


def _as_classes(candidate: _Variable) -> Finding | None:
    if CLASSES in candidate.variable.encoding and is_whole(candidate.variable.values):
        return Finding(Role.CLASS, Evidence.VALUES, "holds classes (to use them, name it in trend=)")
    return None


def _as_design_or_label(candidate: _Variable, design: Design, candidates: Sequence[str]) -> Finding | None:
    """The rule for what describes the samples. A variable with more dimensions is read only if its name asks for it."""
    name, variable = candidate
    if design.coords and set(variable.dims) == set(design.sizes):
        return design.role(name, candidates)
    if proposes(name, "design") and _is_constant(variable):
        return Finding(Role.DESIGN, Evidence.VALUES, "is the same for all the samples")
    if rules.may_label(name):
        return rules.as_label(name, variable.values.ravel().astype(float))
    return None


def _as_text(candidate: _Variable, response_dims: set[Any]) -> Finding:
    """The rule for all that is not numbers. Only text in memory, shaped like a response, could be a spoilt one."""
    name, variable = candidate
    if variable.dtype.kind in "OU" and set(variable.dims) == response_dims and variable.chunks is None:
        return rules.as_text(name, variable.values, "name the responses with responses=")
    return rules.NO_NUMBERS


def _without_narrower(measured: list[_Variable], widest: set[Any]) -> list[str]:
    """Return the names of the variables that lack none of these dimensions, and warn of the others."""
    narrower = [each.name for each in measured if set(each.variable.dims) < widest]
    if narrower:
        warn(
            f"{listing(narrower)} lack(s) some of the dimensions {listing(widest)}, and so count(s) as no "
            "response. Give responses= to choose.",
            DataWarning,
        )
    return [each.name for each in measured if each.name not in narrower]


def _check_not_a_column_for_each_time(names: Sequence[str]) -> None:
    """Raise if the responses would be the days of one variable, between all pairs of which a fit has parameters."""
    times = [name for name in names if proposes(name, "one time")]
    if len(times) >= _MOST_TIMES:
        raise DataError(
            f"The {len(times)} columns {listing(times, 3)} look like the times of one variable, and each would be a "
            "response. Make the table long with pandas.melt and give realization=, or name a few with responses=."
        )


def check_response_names(responses: Sequence[str], others: Sequence[str]) -> None:
    """Raise if an output would take a name twice."""
    for name in responses:
        if name in others:
            raise DataError(f"{name!r} cannot be a response and also a coordinate, a covariate or the realization.")
        if name in RESERVED:
            raise DataError(f"A response cannot be named {name!r}, as outputs use it. Rename it, or give responses=.")
        if f"{name}_std" in (*responses, *others):
            raise DataError(
                f"'{name}_std' would clash with an output for {name!r}. Rename it, or give responses=, or "
                "give it as errors= if it holds standard deviations."
            )
