"""Predictions in the data's units, with their attributes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.typing import Array
from gspsx._labels.survey import Survey
from gspsx._likelihood import transforms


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


def attributes(survey: Survey, name: str, what: str, modifier: str | None = "") -> dict[str, str]:
    """Return the CF attributes of an output. ``modifier`` follows the standard name; ``None`` drops that."""
    own = survey.dataset[name].attrs
    result = {"long_name": what.format(own.get("long_name", name))}
    if "units" in own:
        result["units"] = own["units"]
    if "standard_name" in own and modifier is not None:
        result["standard_name"] = f"{own['standard_name']} {modifier}".strip()
    return result


def distributions(
    survey: Survey,
    powers: Mapping[str, float],
    normal: Mapping[str, tuple[xr.Variable, xr.Variable]],
    quantiles: Array | None = None,
) -> dict[str, xr.Variable]:
    """Return the output variables, given each response's mean and variance on the model's scale."""
    result: dict[str, xr.Variable] = {}
    for name, (mean, variance) in normal.items():
        power, std = powers.get(name), variance**0.5
        own = {name: _described(back(mean, power), survey, name, "predicted {}" if power is None else "median of {}")}
        if power is not None:
            first, std_back = _apply(transforms.moments, mean, std, power=power, outputs=2)
            own[f"{name}_mean"] = _described(first, survey, name, "mean of {}")
        own[f"{name}_std"] = _described(
            std if power is None else std_back, survey, name, "standard deviation of {}", "standard_error"
        )
        if quantiles is not None:
            levels = xr.Variable("quantile", special.ndtri(quantiles)) * std + mean
            own[f"{name}_quantile"] = _described(back(levels, power), survey, name, "quantile of {}", None)
        own[name].attrs["ancillary_variables"] = " ".join(key for key in own if key != name)
        merge(result, own)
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


def back(variable: xr.Variable, power: float | None) -> xr.Variable:
    """Return values on the model's scale in the data's units."""
    return variable if power is None else _apply(transforms.backward, variable, power=power)


def _apply(function: Any, *variables: xr.Variable, power: float, outputs: int = 1) -> Any:
    return xr.apply_ufunc(
        function,
        *variables,
        kwargs={"power": power},
        dask="parallelized",
        output_core_dims=[()] * outputs,
        output_dtypes=[float] * outputs,
    )


def _described(variable: xr.Variable, survey: Survey, name: str, what: str, modifier: str | None = "") -> xr.Variable:
    return xr.Variable(variable.dims, variable.data, attributes(survey, name, what, modifier))
