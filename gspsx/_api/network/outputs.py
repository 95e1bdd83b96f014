"""A network's laws in the data's units, with their labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy import special

from gspsx._api.field import scores
from gspsx._common.errors import DataError, listing
from gspsx._common.typing import Array
from gspsx._labels.data.series import Series
from gspsx._labels.targets.outputs import attributes, merge
from gspsx._network.block import Normal, Period
from gspsx._network.model import NetworkModel
from gspsx._network.scales import Scales
from gspsx._observation import transforms


def filled(series: Series, model: NetworkModel, law: Normal, levels: Array | None) -> xr.Dataset:
    """Return the series with a law in their gaps. The known values do not take the way there and back."""
    gaps = np.isnan(series.values)
    mean, std = model.scales.moments(*law, model.response)
    mean, std = np.where(gaps, mean, series.values), np.where(gaps, std, 0.0)
    variables: dict[str, xr.Variable] = {}
    for a, name in enumerate(series.roles.responses):
        own, quantiles = model.response == a, None
        if levels is not None:
            quantiles = _quantiles(model.scales, Normal(law.mean[:, own], law.variance[:, own]), a, levels)
            quantiles = np.where(gaps[:, own], quantiles, series.values[:, own])
        merge(variables, _described(series.dataset, name, series.variable, mean[:, own], std[:, own], quantiles))
    labels = series.labels() if levels is None else series.labels().assign(quantile=levels)
    return series.with_grid_mapping(xr.Dataset(variables, labels))


def held_out(series: Series, model: NetworkModel, period: Period, law: Normal) -> dict[str, xr.Variable]:
    """Return the predictions of the known values, those values, their scores, and the summary scores."""
    mean, variance = (np.where(np.isnan(series.values), np.nan, part) for part in law)
    estimate, spread = model.scales.moments(mean, variance, model.response)
    latent, sides, _ = model.on_its_scale(period)
    latent, std = scores.nearest_allowed(latent, sides, mean), np.sqrt(variance)
    z = scores.standard_errors(latent, mean, std)
    truth = np.where(sides == 0, series.values, model.scales.backward(latent, model.response))

    variables: dict[str, xr.Variable] = {}
    by_response = []
    for a, name in enumerate(series.roles.responses):
        own, power = model.response == a, model.scales.powers[a]
        merge(variables, _described(series.dataset, name, series.variable, estimate[:, own], spread[:, own], None))
        observed, score = series.variable(series.values[:, own]), series.variable(z[:, own])
        merge(variables, scores.observed_and_score(series.dataset, name, observed, score))
        by_response.append(scores.score(truth[:, own], estimate[:, own], mean[:, own], std[:, own], z[:, own], power))
    merge(variables, scores.along_response(by_response))
    return variables


def maps(
    series: Series, scales: Scales, kriged: xr.Dataset, names: Sequence[str], levels: Array | None, limits: Array | None
) -> xr.Dataset:
    """Return maps over the network's steps, given those on its scale, whose first dimension counts the steps."""
    asked = {dim: values for dim, values in (("quantile", levels), ("threshold", limits)) if values is not None}
    _, *target_dims = kriged[names[0]].dims
    if clash := set(target_dims) & {*series.roles.step_dims, *asked}:
        raise DataError(f"The targets lie along {listing(clash)}, which the result needs. Rename it in the targets.")
    sizes = {**series.step_sizes, **{dim: kriged.sizes[dim] for dim in target_dims}}

    def labelled(array: Array, leading: Sequence[str] = ()) -> xr.Variable:
        shape = (*array.shape[: len(leading)], *sizes.values())
        return xr.Variable((*leading, *sizes), array.reshape(shape), encoding=kriged[names[0]].encoding)

    variables: dict[str, xr.Variable] = {}
    for name in names:
        a, std = series.roles.responses.index(name), kriged[f"{name}_std"].values.ravel()
        law = Normal(kriged[name].values.ravel(), std**2)
        quantiles = None if levels is None else _quantiles(scales, law, a, levels)
        outputs = _described(series.dataset, name, labelled, *scales.moments(*law, np.full(len(std), a)), quantiles)
        if limits is not None:
            chances = transforms.exceedance(limits[:, None], law.mean, std, scales.powers[a])
            above = outputs[f"{name}_above"] = labelled(chances, ["threshold"])
            above.attrs = {"long_name": f"probability that {name} exceeds the threshold", "units": "1"}
        merge(variables, outputs)
    steps = series.labels().to_dataset().drop_dims(series.roles.site_dims, errors="ignore")
    labels = {name: label for name, label in steps.variables.items() if label.dims}
    return kriged.drop_vars(list(kriged.data_vars)).assign(variables).assign_coords({**labels, **asked})


def _quantiles(scales: Scales, law: Normal, response: int, levels: Array) -> Array:
    latent = law.mean + np.multiply.outer(special.ndtri(levels), np.sqrt(law.variance))
    return scales.backward(latent, np.full(latent.shape[-1], response))


def _described(
    dataset: xr.Dataset,
    name: str,
    labelled: Callable[..., xr.Variable],
    mean: Array,
    std: Array,
    quantiles: Array | None,
) -> dict[str, xr.Variable]:
    """Return one response's variables, with their attributes."""
    outputs = {name: labelled(mean), f"{name}_std": labelled(std)}
    outputs[name].attrs = attributes(dataset, name, "{}")
    outputs[f"{name}_std"].attrs = attributes(dataset, name, "standard deviation of {}", "standard_error")
    if quantiles is not None:
        outputs[f"{name}_quantile"] = labelled(quantiles, ["quantile"])
        outputs[f"{name}_quantile"].attrs = attributes(dataset, name, "quantile of {}", None)
    outputs[name].attrs["ancillary_variables"] = " ".join(list(outputs)[1:])
    return outputs
