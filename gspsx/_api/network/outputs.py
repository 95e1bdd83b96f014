"""A network's laws in the data's units, with their labels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gspsx._api.field import scores
from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.networks.series import Series
from gspsx._labels.targets.outputs import Distribution, merge, output_variables
from gspsx._network.block import Normal, Period
from gspsx._network.model import NetworkModel
from gspsx._observation.model import Latent, ObservationModels, Seen


def filled(series: Series, model: NetworkModel, law: Normal, levels: Array | None) -> xr.Dataset:
    """Return the series with a law in their gaps. The known values do not take the way there and back."""
    by_name = {}
    for name, found in _distributions(series, model, law, levels).items():
        given = series.variable(series.values[:, model.response == series.roles.responses.index(name)])
        by_name[name] = found.with_known(given)
    labels = series.labels() if levels is None else series.labels().assign(quantile=levels)
    return series.with_grid_mapping(xr.Dataset(output_variables(series.dataset, by_name, "{}"), labels))


def held_out(series: Series, model: NetworkModel, period: Period, law: Normal) -> dict[str, xr.Variable]:
    """Return the predictions of the known values, those values, their scores, and the summary scores."""
    law = Normal(*(np.where(np.isnan(series.values), np.nan, part) for part in law))
    estimate, _ = model.observation.moments(model.response, law.mean, np.sqrt(law.variance))
    latent = model.on_its_scale(period)
    variables, by_response = output_variables(series.dataset, _distributions(series, model, law), "{}"), []
    for a, (name, observation) in enumerate(zip(series.roles.responses, model.observation, strict=True)):
        own = (..., model.response == a)
        seen = Seen(series.values[own], Latent(latent.values[own], latent.sides[own]))
        z, row = scores.score(observation, seen, law.mean[own], law.variance[own], estimate[own])
        observed = series.variable(series.values[own])
        merge(variables, scores.observed_and_score(series.dataset, name, observed, series.variable(z)))
        by_response.append(row)
    merge(variables, scores.along_response(by_response, variables))
    return variables


def maps(
    series: Series,
    observation: ObservationModels,
    kriged: xr.Dataset,
    names: Sequence[str],
    levels: Array | None,
    thresholds: Array | None,
) -> xr.Dataset:
    """Return maps over the network's steps, given those on its scale, whose first dimension counts the steps."""
    asked = {dim: values for dim, values in (("quantile", levels), ("threshold", thresholds)) if values is not None}
    _, *target_dims = kriged[names[0]].dims
    if clash := set(target_dims) & {*series.roles.step_dims, *asked}:
        raise DataError(f"The targets lie along {listing(clash)}, which the result needs. Rename it in the targets.")
    sizes = {**series.step_sizes, **{dim: kriged.sizes[dim] for dim in target_dims}}

    def labelled(name: str) -> xr.Variable:
        return xr.Variable(tuple(sizes), kriged[name].values.reshape(tuple(sizes.values())))

    by_name = {}
    for name in names:
        model = observation[series.roles.responses.index(name)]
        found = Distribution.of_normal(labelled(name), labelled(f"{name}_std") ** 2, model, levels, thresholds)
        by_name[name] = found.as_mean()
    variables = output_variables(series.dataset, by_name, "{}")
    for variable in variables.values():
        variable.encoding = kriged[names[0]].encoding
    steps = series.labels().to_dataset().drop_dims(series.roles.site_dims, errors="ignore")
    labels = {name: label for name, label in steps.variables.items() if label.dims}
    return kriged.drop_vars(list(kriged.data_vars)).assign(variables).assign_coords({**labels, **asked})


def _distributions(
    series: Series, model: NetworkModel, law: Normal, levels: Array | None = None
) -> dict[str, Distribution]:
    """Return each response's distribution over the steps and the sites, with the mean as its estimate."""
    by_name = {}
    for a, (name, observation) in enumerate(zip(series.roles.responses, model.observation, strict=True)):
        mean, variance = (series.variable(part[:, model.response == a]) for part in law)
        by_name[name] = Distribution.of_normal(mean, variance, observation, levels).as_mean()
    return by_name
