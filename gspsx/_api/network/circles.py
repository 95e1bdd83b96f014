"""A network's results for directions, joined from those for their components."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy import special

from gspsx._api.field import scores
from gspsx._labels.cf.directions import Direction
from gspsx._labels.networks.series import Series
from gspsx._labels.targets.outputs import Distribution, attributes, output_variables
from gspsx._observation.measured import Measured
from gspsx._observation.model import Latent, Seen

_OUTPUTS = ("", "_std", "_quantile", "_above", "_observed", "_score")  # of a response, after its name


def maps(result: xr.Dataset, series: Series) -> xr.Dataset:
    """Return predictions with each direction in place of its components."""
    for direction in series.roles.directions:
        if all(name in result for name in direction.components):
            result = _replaced(result, series, direction, _distribution(result, direction))
    return result


def filled(result: xr.Dataset, series: Series) -> xr.Dataset:
    """Return filled series likewise. The known angles do not take the way there and back."""
    for direction in series.roles.directions:
        found = _distribution(result, direction).with_known(series.angles(direction))
        result = _replaced(result, series, direction, found)
    return result


def drawn(result: xr.Dataset, series: Series) -> xr.Dataset:
    """Return drawn records likewise."""
    for direction in series.roles.directions:
        angles, given = (
            direction.angle(*(result.variables[name] for name in direction.components)),
            series.angles(direction),
        )
        angles = angles.where(given.isnull(), given)
        angles.attrs = attributes(series.dataset, direction.name, "simulated {}")
        result = result.drop_vars(direction.components).assign({direction.name: angles})
    return result


def held_out(result: xr.Dataset, series: Series) -> xr.Dataset:
    """Return held-out predictions likewise, with their errors and scores taken the shorter way round."""
    for direction in series.roles.directions:
        found, observed = _distribution(result, direction), series.angles(direction)
        errors = direction.difference(observed, found.estimate).values
        nothing = np.zeros(errors.shape)
        seen = Seen(errors, Latent(errors, nothing))
        z, row = scores.score(Measured(), seen, nothing, found.std.values**2, nothing)
        result = _replaced(result, series, direction, found)
        result = result.assign(
            scores.observed_and_score(series.dataset, direction.name, observed, observed.copy(data=z))
        )
        sine, cosine = direction.components
        result = result.drop_sel(response=cosine)
        for key in row:
            if "response" in result[key].dims:
                result[key].loc[sine] = row[key]
        result = result.assign_coords(
            response=[direction.name if each == sine else each for each in result.response.values.tolist()]
        )
    return result


def _distribution(result: xr.Dataset, direction: Direction) -> Distribution:
    """Return a direction's distribution. Its quantiles go clockwise, from the opposite of the estimate."""
    means = [result.variables[name] for name in direction.components]
    stds = [result.variables[f"{name}_std"] for name in direction.components]
    angle, std, quantiles = direction.angle(*means), direction.std(*means, *stds), None
    if "quantile" in result.dims:
        offsets = xr.Variable("quantile", special.ndtri(result["quantile"].values)) * std
        quantiles = direction.wrapped(offsets.clip(-direction.turn / 2, direction.turn / 2) + angle)
    return Distribution(angle, None, std, quantiles, None)


def _replaced(result: xr.Dataset, series: Series, direction: Direction, found: Distribution) -> xr.Dataset:
    variables = output_variables(series.dataset, {direction.name: found}, "{}")
    for variable in variables.values():
        variable.encoding = result[direction.components[0]].encoding
    of_components = [name + suffix for name in direction.components for suffix in _OUTPUTS]
    return result.drop_vars(of_components, errors="ignore").assign(variables)
