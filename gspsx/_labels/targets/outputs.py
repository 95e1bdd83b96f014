"""Predictions in the data's units, with their attributes."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import xarray as xr
from scipy import special

from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.typing import Array
from gspsx._observation.model import ObservationModel

Values = TypeVar("Values", xr.Variable, Array)


def as_quantiles(quantiles: Any) -> Array | None:
    """Return checked probabilities."""
    if quantiles is None:
        return None
    try:
        levels = np.atleast_1d(np.array(quantiles, dtype=float))
    except (TypeError, ValueError):
        levels = np.empty(0)
    if levels.ndim != 1 or not len(levels) or not ((levels > 0) & (levels < 1)).all():
        raise ModelError(f"quantiles must be numbers strictly between 0 and 1, not {quantiles!r}.")
    return levels


def as_thresholds(thresholds: Any) -> Array | None:
    """Return checked thresholds."""
    if thresholds is None:
        return None
    try:
        values = np.atleast_1d(np.array(thresholds, dtype=float))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise ModelError(f"thresholds must be a finite number or a sequence of them, not {thresholds!r}.")
    return values


def attributes(dataset: xr.Dataset, name: str, what: str, modifier: str | None = "") -> dict[str, str]:
    """Return the CF attributes of an output. ``modifier`` follows the standard name; ``None`` drops that."""
    given = dataset[name].attrs
    result = {"long_name": what.format(given.get("long_name", name))}
    if "units" in given:
        result["units"] = given["units"]
    if "standard_name" in given and modifier is not None:
        result["standard_name"] = f"{given['standard_name']} {modifier}".strip()
    return result


class Distribution(NamedTuple):
    """A response's predictions in the data's units. What was not asked for is ``None``."""

    estimate: xr.Variable  # the median, unless the observation model or :meth:`as_mean` has put the mean here
    mean: xr.Variable | None  # only where it differs from the estimate
    std: xr.Variable
    quantiles: xr.Variable | None
    above: xr.Variable | None

    @classmethod
    def of_normal(
        cls,
        mean: xr.Variable,
        variance: xr.Variable,
        model: ObservationModel,
        quantiles: Array | None = None,
        thresholds: Array | None = None,
    ) -> Distribution:
        """Return the distribution of a quantity whose latent value is normal."""
        std, at_levels, above = variance**0.5, None, None
        if quantiles is not None:
            at_levels = quantity(xr.Variable("quantile", special.ndtri(quantiles)) * std + mean, model)
        if thresholds is not None:
            above = _apply(model.exceedance, xr.Variable("threshold", thresholds), mean, std)
        return cls(*in_data_units(mean, variance, model), at_levels, above)

    def with_known(self, given: xr.Variable) -> Distribution:
        """Return it with the values that are known, and are not NaN, in place of their predictions."""
        is_gap = given.isnull()
        return self._replace(
            estimate=self.estimate.where(is_gap, given),
            std=self.std.where(is_gap, 0.0),
            quantiles=None if self.quantiles is None else self.quantiles.where(is_gap, given),
        )

    def as_mean(self) -> Distribution:
        """Return it with the mean as its estimate, so that estimates add up."""
        return self if self.mean is None else self._replace(estimate=self.mean, mean=None)


def in_data_units(mean: Values, variance: Values, model: ObservationModel) -> tuple[Values, Values | None, Values]:
    """Return the first three parts of a :class:`Distribution`, given the latent moments with or without labels."""
    data_mean, data_std = None, variance**0.5
    if not model.is_linear:
        data_mean, data_std = _apply(model.moments, mean, data_std, outputs=2)
    if model.estimates_mean and data_mean is not None:
        return data_mean, None, data_std
    # The way back keeps quantiles, so the latent mean becomes the median.
    return _apply(model.quantity, mean), data_mean, data_std


def output_variables(
    dataset: xr.Dataset, by_name: Mapping[str, Distribution], what: str = "predicted {}"
) -> dict[str, xr.Variable]:
    """Return each response's outputs under their names, with attributes from its own in the dataset."""
    result: dict[str, xr.Variable] = {}
    for name, (estimate, mean, std, quantiles, above) in by_name.items():
        outputs = {name: _described(estimate, dataset, name, what if mean is None else "median of {}")}
        if mean is not None:
            outputs[f"{name}_mean"] = _described(mean, dataset, name, "mean of {}")
        outputs[f"{name}_std"] = _described(std, dataset, name, "standard deviation of {}", "standard_error")
        if quantiles is not None:
            outputs[f"{name}_quantile"] = _described(quantiles, dataset, name, "quantile of {}", None)
        if above is not None:
            outputs[f"{name}_above"] = _described(
                above, dataset, name, "probability that {} exceeds the threshold", None
            )
            outputs[f"{name}_above"].attrs["units"] = "1"
        outputs[name].attrs["ancillary_variables"] = " ".join(key for key in outputs if key != name)
        merge(result, outputs)
    return result


def response_matrix(matrix: Array, responses: Sequence[str], name: str) -> xr.DataArray:
    """Return a labelled copy of a p x p matrix."""
    return xr.DataArray(matrix.copy(), {"response": list(responses), "response_2": list(responses)}, name=name)


def merge(variables: dict[str, xr.Variable], more: Mapping[str, xr.Variable]) -> None:
    """Add variables, unless a name is taken."""
    clash = set(variables) & set(more)
    if clash:
        raise DataError(f"The response {listing(clash)} has the name of another output. Rename it in the data.")
    variables.update(more)


def quantity(latent: xr.Variable, model: ObservationModel) -> xr.Variable:
    """Return values on the model's scale in the data's units."""
    return _apply(model.quantity, latent)


def _apply(function: Callable[..., Any], *variables: xr.Variable | Array, outputs: int = 1) -> Any:
    """Apply a function to each element, lazily if the variables are lazy."""
    if all(isinstance(variable, np.ndarray) for variable in variables):
        return function(*variables)
    return xr.apply_ufunc(
        function, *variables, dask="parallelized", output_core_dims=[()] * outputs, output_dtypes=[float] * outputs
    )


def _described(
    variable: xr.Variable, dataset: xr.Dataset, name: str, what: str, modifier: str | None = ""
) -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, attributes(dataset, name, what, modifier))
