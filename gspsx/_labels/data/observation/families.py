"""From ``family=``, ``trials=`` and ``exposure=`` to the observation models of the counted responses."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

from gspsx._common.errors import DataError, ModelError, listing
from gspsx._labels.data.observation.options import for_each_response
from gspsx._labels.names.lookup import as_names, match
from gspsx._observation.classes import Indicator
from gspsx._observation.counted import Counted
from gspsx._observation.counts import FAMILIES

Family = str | Sequence[str | None] | Mapping[str, str | None] | None
Sizes = float | str | Sequence[float | str | None] | Mapping[str, float | str | None] | None


class Counting(NamedTuple):
    """The three options as they were given."""

    family: Family = None
    trials: Sizes = None
    exposure: Sizes = None

    @classmethod
    def of(cls, options: Mapping[str, Mapping[str, Any]]) -> Counting:
        """Return those that ask for some observation models, given each response's ``options``."""
        return cls(*({name: own[key] for name, own in options.items() if key in own} for key in cls._fields))

    @property
    def variables(self) -> list[str]:
        """The variables of sizes, as they were spelled."""
        return sorted(
            {size for option in (self.trials, self.exposure) for size in _values_in(option) if isinstance(size, str)}
        )

    def named(self, variables: Sequence[str]) -> list[str]:
        """Return those of some variables that ``family=`` names, and so asks to have as responses."""
        keys = self.family if isinstance(self.family, Mapping) else ()
        return [name for key in keys for name in match(str(key), variables)]

    @property
    def takes_presence(self) -> bool:
        """Whether ``family=`` asks for binomial responses without naming them."""
        return not isinstance(self.family, Mapping) and "binomial" in (
            str(each).lower() for each in _values_in(self.family)
        )

    @property
    def is_all_classes(self) -> bool:
        """Whether ``family=`` says that every response holds classes."""
        return isinstance(self.family, str) and self.family.lower() == Indicator.family

    def may_be_presence(self, variables: Sequence[str], responses: Any) -> list[str]:
        """Return those of some variables that would be binomial responses, given any ``responses=``."""
        if isinstance(self.family, Mapping):
            binomial = {key: each for key, each in self.family.items() if str(each).lower() == "binomial"}
            return Counting(binomial).named(variables)
        if not self.takes_presence:
            return []
        if responses is None:
            return list(variables)
        return [name for given in as_names(responses, "responses") for name in match(given, variables)]

    def models(self, responses: Sequence[str]) -> dict[str, Counted]:
        """Return the model of each counted response. One value of a size serves all whose family takes it."""
        families, classes, known = {}, {}, ("gaussian", *FAMILIES, Indicator.family)
        for name, family in for_each_response(self.family, responses, "family").items():
            if not isinstance(family, str) or family.lower() not in known:
                raise ModelError(f"family is {listing(known)} for {name!r}, not {family!r}.")
            if family.lower() in FAMILIES:
                families[name] = FAMILIES[family.lower()]
            elif family.lower() == Indicator.family:
                classes[name] = Indicator()
        sizes: dict[str, float | str] = {}
        for family in FAMILIES.values():
            option = getattr(self, family.size_option)
            given = for_each_response(option, responses, family.size_option)
            others = [name for name in given if families.get(name) is not family]
            if others and (len(others) == len(given) or not isinstance(option, str | Real)):
                raise ModelError(
                    f"{family.size_option}= goes with family={family.family!r}, which {listing(others)} lack(s)."
                )
            sizes |= {name: _size(size, name, family.size_option) for name, size in given.items() if name not in others}
        return {name: family(sizes.get(name)) for name, family in families.items()} | classes


def _values_in(option: Any) -> list[Any]:
    if isinstance(option, Mapping):
        return list(option.values())
    return list(option) if isinstance(option, list | tuple) else [option]


def _size(size: object, response: str, option: str) -> float | str:
    if isinstance(size, str):
        return size
    if not isinstance(size, Real) or isinstance(size, bool):
        raise ModelError(f"{option} takes a number or the name of a variable for {response!r}, not {size!r}.")
    if not 0 < float(size) < math.inf:
        raise DataError(f"The {option} of {response!r} is {size} in every row. It must be positive and finite.")
    return float(size)
