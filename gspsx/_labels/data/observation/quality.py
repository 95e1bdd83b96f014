"""What the user says of the values: their errors, which are bounds or counts, and whether to distrust outliers."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.options import flag
from gspsx._labels.cf.units import declared_unit, differ_in_step
from gspsx._labels.convert import find
from gspsx._labels.data.observation.families import Counting
from gspsx._labels.data.observation.options import for_each_response
from gspsx._labels.names.lookup import (
    CENSORED_SUFFIX,
)
from gspsx._observation.counted import Counted

Errors = float | str | Sequence[float | str | None] | Mapping[str, float | str | None] | None
Censored = str | Sequence[str | None] | Mapping[str, str | None] | None


@dataclass(frozen=True)
class Quality:
    """By response: a standard deviation or the variable that holds them, what marks bounds, and any family."""

    errors: Mapping[str, float | str] = field(default_factory=dict)
    censored: Mapping[str, str] = field(default_factory=dict)
    robust: bool = False
    counted: Mapping[str, Counted] = field(default_factory=dict)  # their sizes are spelled as in the dataset

    @classmethod
    def of(
        cls, dataset: xr.Dataset, responses: Sequence[str], errors: Any, censored: Any, robust: Any, counting: Counting
    ) -> Quality:
        """Check the options against a dataset, and use its spellings."""
        by_error: dict[str, float | str] = {}
        for name, error in for_each_response(errors, responses, "errors").items():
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
        for name, variable in for_each_response(censored, responses, "censored").items():
            if not isinstance(variable, str):
                raise ModelError(f"censored takes the name of a variable for {name!r}, not {variable!r}.")
            marks[name] = find(dataset, variable, "variable that marks bounds")
        counted = counting.models(responses)
        for name, model in counted.items():
            if isinstance(model.size, str):
                counted[name] = replace(model, size=find(dataset, model.size, f"variable of {model.size_option}"))
            if name in by_error or name in marks:
                raise ModelError(f"{name!r} is a count, and so takes no errors= or censored=. Give those by response.")
        quality = cls(by_error, marks, flag(robust, "robust"), counted)
        if both := set(quality.variables) & set(responses):
            raise DataError(f"{listing(both)} cannot be a response, and also hold errors or sizes, or mark bounds.")
        return quality

    @property
    def variables(self) -> list[str]:
        """The variables that it names."""
        sizes = [model.size for model in self.counted.values()]
        return [name for name in (*self.errors.values(), *self.censored.values(), *sizes) if isinstance(name, str)]

    def renamed(self, spelling: Mapping[str, str]) -> Quality:
        """Return it with the responses spelled another way."""

        def respelled(by_response: Mapping[str, Any]) -> dict[str, Any]:
            return {spelling.get(name, name): value for name, value in by_response.items()}

        return Quality(respelled(self.errors), respelled(self.censored), self.robust, respelled(self.counted))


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
