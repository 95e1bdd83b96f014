"""What the user says of the values' quality: their errors, which are only bounds, and whether to distrust outliers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.options import flag
from gspsx._labels.cf.units import declared_unit, differ_in_step
from gspsx._labels.convert import find
from gspsx._labels.names.lookup import (
    CENSORED_SUFFIX,
    match,
)

Errors = float | str | Sequence[float | str | None] | Mapping[str, float | str | None] | None
Censored = str | Sequence[str | None] | Mapping[str, str | None] | None


@dataclass(frozen=True)
class Quality:
    """By response: a standard deviation or the variable that holds them, and the variable that marks bounds."""

    errors: Mapping[str, float | str] = field(default_factory=dict)
    censored: Mapping[str, str] = field(default_factory=dict)
    robust: bool = False

    @classmethod
    def of(cls, dataset: xr.Dataset, responses: Sequence[str], errors: Any, censored: Any, robust: Any) -> Quality:
        """Check the options against a dataset, and use its spellings."""
        by_error: dict[str, float | str] = {}
        for name, error in _by_response(errors, responses, "errors").items():
            if isinstance(error, str):
                by_error[name] = _variable_of_errors(dataset, error, name)
            elif isinstance(error, Real) and not isinstance(error, bool):
                if not 0 <= float(error) < np.inf:
                    raise DataError(
                        f"The error of {name!r} is {error} in every row. It must be finite and not negative."
                    )
                by_error[name] = float(error)
            else:
                raise ModelError(f"errors takes a number or the name of a variable for {name!r}, not {error!r}.")
        marks = {name: name + CENSORED_SUFFIX for name in responses if name + CENSORED_SUFFIX in dataset.variables}
        for name, variable in _by_response(censored, responses, "censored").items():
            if not isinstance(variable, str):
                raise ModelError(f"censored takes the name of a variable for {name!r}, not {variable!r}.")
            marks[name] = find(dataset, variable, "variable that marks bounds")
        quality = cls(by_error, marks, flag(robust, "robust"))
        if both := set(quality.variables) & set(responses):
            raise DataError(f"{listing(both)} cannot be a response, and also hold errors or mark bounds.")
        return quality

    @property
    def variables(self) -> list[str]:
        """The variables that it names."""
        return [name for name in (*self.errors.values(), *self.censored.values()) if isinstance(name, str)]

    def renamed(self, spelling: Mapping[str, str]) -> Quality:
        """Return it with the responses spelled another way."""
        errors = {spelling.get(name, name): error for name, error in self.errors.items()}
        return Quality(errors, {spelling.get(name, name): mark for name, mark in self.censored.items()}, self.robust)


def _variable_of_errors(dataset: xr.Dataset, given: str, response: str) -> str:
    """Return the dataset's spelling of a variable of errors, unless it declares another unit than its response."""
    name = find(dataset, given, "variable of errors")
    own, wanted = declared_unit(dataset, name), declared_unit(dataset, response)
    if own and wanted and differ_in_step(own, wanted):
        raise DataError(
            f"The errors {name!r} are in {own}, and {response!r} is in {wanted}. Convert them to standard deviations "
            f"in {wanted}."
        )
    return name


def _is_list(option: Any) -> bool:
    return isinstance(option, list | tuple)


def _by_response(option: Any, responses: Sequence[str], name: str) -> dict[str, Any]:
    """Return an option that is one thing for all the responses, a list in their order, or a mapping."""
    if _is_list(option) and len(option) != len(responses):
        raise ModelError(f"{name} lists {len(option)} item(s) for the responses {listing(responses, 30)}.")
    if not isinstance(option, Mapping):
        option = dict(zip(responses, option if _is_list(option) else [option] * len(responses), strict=True))
    result = {}
    for key, value in option.items():
        alike = match(str(key), responses)
        if len(alike) != 1:
            raise ModelError(f"{name} names {key!r}, which is not among the responses {listing(responses, 30)}.")
        if value is not None:
            result[alike[0]] = value
    return result
