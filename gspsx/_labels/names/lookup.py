"""Which variables a user means by the names in an option."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

from gspsx._common.errors import DataError, listing
from gspsx._labels.names.words import before_unit

CENSORED_SUFFIX = "_censored"  # a variable with a response's name and this marks its bounds, unasked


def unique_names(names: list[str], owner: str) -> list[str]:
    repeated = sorted(name for name, count in Counter(names).items() if count > 1)
    if repeated:
        raise DataError(f"{owner} has more than one {listing(repeated)}. Rename them.")
    return names


def as_names(value: Any, option: str) -> tuple[str, ...]:
    """Return one name, or several, as a tuple."""
    names = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if not names:
        raise DataError(f"{option} names no variable.")
    return tuple(unique_names([str(name) for name in names], option))


def match(name: str, names: Iterable[Hashable]) -> list[str]:
    """Return the names that fit best: as spelled, else in any case, else without a unit as in "zinc (ppm)"."""

    def fold(text: str) -> str:
        return text.strip().casefold()

    candidates = list(map(str, names))
    if exact := [candidate for candidate in candidates if candidate == name]:
        return exact
    if any_case := [candidate for candidate in candidates if fold(candidate) == fold(name)]:
        return any_case
    alike = [
        candidate
        for candidate in candidates
        if before_unit(fold(candidate)) == fold(name) or fold(candidate) == before_unit(fold(name))
    ]
    marks = {candidate + CENSORED_SUFFIX for candidate in alike}  # without its unit, "Pb (ppm)_censored" is "Pb" too
    return [candidate for candidate in alike if candidate not in marks]


def responses_named(responses: Any, *options: Any) -> list[str]:
    """Return the names that a user gives to responses: in ``responses=``, and as the keys of other options."""
    names = [] if responses is None else list(as_names(responses, "responses"))
    return names + [str(key) for option in options if isinstance(option, Mapping) for key in option]


def named_in(variables: Iterable[Hashable], *options: Any) -> set[str]:
    """Return the variables that are no responses, since these options or their own suffix give them a role."""
    names = set(map(str, variables))
    taken = {name for name in names if name.endswith(CENSORED_SUFFIX) and name.removesuffix(CENSORED_SUFFIX) in names}
    for option in options:
        values = (
            option.values() if isinstance(option, Mapping) else option if isinstance(option, list | tuple) else [option]
        )
        taken.update(alike for value in values if isinstance(value, str) for alike in match(value, names))
    return taken
