"""The keywords of ``gx.fill``, sorted by the kind of model that takes them."""

from __future__ import annotations

import inspect
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

from gspsx._api.fitting.fit import fit
from gspsx._api.network.fit import fit_network
from gspsx._common.errors import ModelError, listing
from gspsx._io.stacks import names_in
from gspsx._labels.data.observation.families import Counting
from gspsx._labels.data.observation.limits import WithinLimits

_OF_FIELDS = frozenset(inspect.signature(fit).parameters) - {"data"}
OF_TABLES = ("station", "variable", "value")  # which say what a table's columns are, and are spent in reading it
_OF_EVERY_METHOD = frozenset({"max_gap", "limits", *OF_TABLES})  # which call for neither kind of model
_OF_NETWORKS = frozenset(inspect.signature(fit_network).parameters) - {"data"} | _OF_EVERY_METHOD
_AUTO_IN_NETWORKS = ("alpha", "transform", "trend")  # for these, a field takes its default in place of "auto"


@dataclass(frozen=True)
class Options:
    """Keywords that one kind of model, or either, takes all of."""

    given: Mapping[str, Any]
    trend_needs_field: bool = False  # which the data decide

    def __post_init__(self) -> None:
        if isinstance(family := self.get("family"), str) and family.lower() == "gaussian":  # which any model takes
            object.__setattr__(self, "given", {key: value for key, value in self.given.items() if key != "family"})
        if unknown := sorted(set(self.given) - _OF_FIELDS - _OF_NETWORKS):
            raise TypeError(f"fill() takes the options of gx.fit_network or gx.fit, and not {listing(unknown)}.")
        self.check_that_one_model_takes_all(but=("time",))  # which also lays out a table for a field

    def check_that_one_model_takes_all(self, but: Collection[str] = ()) -> None:
        """Raise if some keywords need a network, and others a field."""
        if (of_network := [key for key in self.need_network if key not in but]) and self.need_field:
            raise ModelError(
                f"Only a network takes {listing(of_network)}, and only a field takes {listing(self.need_field)}. "
                "Leave one or the other out."
            )

    @property
    def need_field(self) -> list[str]:
        """The keywords that only a field takes."""
        return sorted(
            key for key in self.given if key not in _OF_NETWORKS or (key == "trend" and self.trend_needs_field)
        )

    @property
    def need_network(self) -> list[str]:
        """The keywords that only a network takes."""
        return sorted(key for key in self.given if key not in _OF_FIELDS | _OF_EVERY_METHOD)

    @property
    def covariates(self) -> tuple[str, ...]:
        """The names in ``covariates=``, without its stacks."""
        return names_in(self.get("covariates"))

    @property
    def counting(self) -> Counting:
        """The keywords about counts."""
        return Counting(*map(self.get, Counting._fields))

    @property
    def take_stations_over_time(self) -> bool:
        """Whether a table with times is laid out as stations over time. A field of counts takes that layout too."""
        return set(self.need_field) <= set(Counting._fields)

    def get(self, key: str) -> Any:
        """Return a keyword's value, or ``None`` if it was not given."""
        return self.given.get(key)

    def updated(self, **found: Any) -> Options:
        """Return the options with some that were found in the data."""
        return replace(self, given={**self.given, **found})

    def without(self, *keys: str) -> Options:
        """Return the options without some that have served their purpose."""
        return replace(self, given={key: value for key, value in self.given.items() if key not in keys})

    def for_field(self) -> dict[str, Any]:
        """Return the keywords for :func:`gspsx.fit`."""
        options = {key: value for key, value in self.given.items() if key in _OF_FIELDS}
        for key in _AUTO_IN_NETWORKS:
            if isinstance(options.get(key), str) and options[key] == "auto":
                del options[key]
        may_pile = bool(options.get("refine", True))  # only the refinement can fit bounds
        return options | {"transform": WithinLimits(options.get("transform"), self.get("limits"), may_pile)}
