"""From results for each class's indicator to results for the class response.

This is the only place that joins them: all that comes before takes indicators for binomial responses.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.data.observation.indicators import class_dim, label_array, likeliest
from gspsx._observation.classes import (
    Indicator,
    class_sets,
    normalised,
    probability_above,
    quantile_of_probability,
    spread_of_probability,
)
from gspsx._observation.model import ObservationModel

_SUFFIXES = ("", "_std", "_quantile", "_above", "_observed", "_score", "_trials")  # of an indicator's outputs


@dataclass(frozen=True)
class Classes:
    """A class response, among results that still hold its indicators' outputs."""

    response: str
    indicators: tuple[Indicator, ...]

    @classmethod
    def among(cls, models: Iterable[ObservationModel]) -> list[Classes]:
        """Return each class response."""
        return [cls(name, tuple(own.values())) for name, own in class_sets(models).items()]

    @property
    def dim(self) -> str:
        """The dimension along which the classes lie."""
        return class_dim(self.response)

    def stacked(self, result: xr.Dataset, suffix: str = "") -> xr.Variable:
        """Return one output of every indicator, along the classes."""
        outputs = [result.variables[each.title + suffix] for each in self.indicators]
        return xr.Variable.concat(outputs, self.dim, combine_attrs="drop").transpose(..., self.dim)

    def probability(self, result: xr.Dataset) -> xr.Variable:
        """Return the classes' probabilities, which add up to 1."""
        own = self.stacked(result)
        return own.copy(data=normalised(own.data))

    def likeliest(self, scores: xr.Variable) -> xr.Variable:
        """Return the label with the highest score."""
        return likeliest(scores, self.dim, [each.label for each in self.indicators])

    def predictions(self, result: xr.Dataset) -> dict[str, tuple[xr.Variable, str]]:
        """Return each output by its suffix, with its long name."""
        probability, first = self.probability(result), self.indicators[0].title
        std = _apply(spread_of_probability, probability, self.stacked(result), self.stacked(result, "_std"))
        outputs = {
            "": (self.likeliest(probability), "likeliest class of {}"),
            "_probability": (probability, "probability of each class of {}"),
            "_std": (std, "standard deviation of the probability of each class of {}"),
        }
        if f"{first}_quantile" in result:
            quantiles = _apply(quantile_of_probability, result["quantile"].variable, probability, std)
            outputs["_quantile"] = quantiles, "quantile of the probability of each class of {}"
        if f"{first}_above" in result:
            above = _apply(probability_above, result["threshold"].variable, probability, std)
            outputs["_above"] = above, "chance that the probability of each class of {} exceeds the threshold"
        return outputs

    def draws(self, result: xr.Dataset, rng: np.random.Generator) -> dict[str, tuple[xr.Variable, str]]:
        """Return drawn probabilities, and a class that is drawn from each set of them."""
        probability = self.probability(result)
        if len(self.indicators) == 2:  # each is the other's absence, and two independent draws would average out
            first = self.stacked(result).values[..., :1]
            probability = probability.copy(data=normalised(np.concatenate([first, 1 - first], axis=-1)))
        # With Gumbel noise on the logarithms, each class is the highest as often as its probability says.
        scores = probability.copy(data=np.log(probability.values) + rng.gumbel(size=probability.shape))
        return {
            "": (self.likeliest(scores), "simulated class of {}"),
            "_probability": (probability, "simulated probability of each class of {}"),
        }

    def replaced(self, result: xr.Dataset, outputs: Mapping[str, tuple[xr.Variable, str]]) -> xr.Dataset:
        """Return the results with these outputs in place of the indicators'."""
        first = self.indicators[0].title
        encoding = result.variables[first].encoding
        variables = {}
        for suffix, (variable, long_name) in outputs.items():
            attrs = {"long_name": long_name.format(self.response)} | (
                {"units": "1"} if self.dim in variable.dims else {}
            )
            variables[self.response + suffix] = xr.Variable(variable.dims, variable.data, attrs, dict(encoding))
        variables[self.response].attrs["ancillary_variables"] = " ".join(list(variables)[1:])
        if clash := {*variables, self.dim} & {*result.data_vars, *result.dims}:
            raise DataError(f"{listing(clash)} has the name of an output for {self.response!r}. Rename it.")
        own = [each.title + suffix for each in self.indicators for suffix in _SUFFIXES]
        rest = result.drop_vars([*own, *variables, self.dim], errors="ignore")  # and the targets' labels of those names
        return rest.assign(variables).assign_coords({self.dim: label_array([each.label for each in self.indicators])})


def with_class_predictions(result: xr.Dataset, models: Iterable[ObservationModel]) -> xr.Dataset:
    """Return predictions with each class response's in place of its indicators'."""
    for classes in Classes.among(models):
        result = classes.replaced(result, classes.predictions(result))
    return result


def with_class_draws(result: xr.Dataset, models: Iterable[ObservationModel], rng: np.random.Generator) -> xr.Dataset:
    """Return draws with each class response's in place of its indicators'."""
    for classes in Classes.among(models):
        result = classes.replaced(result, classes.draws(result, rng))
    return result


def _apply(function: Callable[..., Array], *variables: xr.Variable) -> xr.Variable:
    plain = [variable.to_base_variable() for variable in variables]
    return xr.apply_ufunc(function, *plain, dask="parallelized", output_dtypes=[float], keep_attrs=False)
