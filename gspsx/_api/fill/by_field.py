"""Fill gaps with the predictions of a field, as ``gx.fit`` makes it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gspsx._api.field.model import Model
from gspsx._api.fill.gappy import Estimate, Estimates, ever
from gspsx._api.fitting.fit import fit
from gspsx._api.predicting.chunks import is_chunked
from gspsx._api.result import contents_of
from gspsx._common.errors import DataWarning, warn
from gspsx._labels.convert import flatten, site_sizes
from gspsx._labels.data.observation.indicators import class_dim
from gspsx._observation.counted import Counted

_ASKED = "gspsx_asked"


@dataclass(frozen=True)
class ByField:
    """Fit a field, for which any steps are separate realizations, and predict the whole dataset."""

    name: ClassVar[str] = "a field"
    options: Mapping[str, Any]  # those of gx.fit

    def estimate(self, dataset: xr.Dataset, where: xr.Variable | None) -> Estimates:
        """Return the estimates everywhere, as lazy as the data. They only hold at sites that the mask asks for."""
        field = fit(dataset, **self.options)
        survey = contents_of(field).survey
        realization, progress = survey.realization, self.options.get("progress")
        targets, back = _asked_sites(dataset, survey.coords, where)
        if realization is None:
            predicted = field.predict(targets, progress=progress)
        else:  # each row of a long table is predicted in its own realization
            rows = xr.Variable(targets[realization].dims, targets[realization].values)
            predicted = field.predict(targets.drop_vars(realization), progress=progress).sel({realization: rows})
        estimates = {
            name: Estimate(mean.isel(back), std.isel(back))
            for name, (mean, std) in estimates_in(predicted, field.model).items()
        }
        for name, model in survey.quality.counted.items():
            if name in estimates:  # which a class's indicator is not
                estimates[name] = _as_count(estimates[name], model, survey.dataset, name, where)
        return estimates


def _as_count(rate: Estimate, model: Counted, dataset: xr.Dataset, name: str, where: xr.Variable | None) -> Estimate:
    """Return the expected count and its standard deviation, which has the count's own scatter. Both need its size."""
    sizes = dataset.variables[model.size] if isinstance(model.size, str) else xr.Variable((), model.size or 1.0)
    sizes = sizes.astype(float).where((sizes >= 0) & (sizes < np.inf))
    if not is_chunked(dataset):
        lacking = dataset.variables[name].isnull() & sizes.isnull()
        if count := int((lacking if where is None else lacking & ever(where, lacking.dims)).sum()):
            warn(
                f"{count:,} gap(s) of {name!r} stay empty, since their {model.size_option} {model.size!r} is missing "
                "or negative. Fill that first, or map the rate with gx.fit.",
                DataWarning,
            )
    law = xr.apply_ufunc(model.count_law, sizes, *rate, dask="allowed", output_core_dims=[(), ()])
    return Estimate(*law)


def _asked_sites(
    dataset: xr.Dataset, coords: Sequence[str], where: xr.Variable | None
) -> tuple[xr.Dataset, dict[str, xr.Variable]]:
    """Return the sites that a mask ever asks for, and the indexers that spread their results over all the sites."""
    if where is None or is_chunked(dataset):
        return dataset, {}
    sizes = site_sizes(dataset, coords, ())
    shape = tuple(sizes.values())
    is_asked = flatten(ever(where, sizes), sizes)
    sites = np.flatnonzero(is_asked) if is_asked.any() else np.array([0])  # a prediction needs a target
    positions = np.unravel_index(sites, shape)
    targets = dataset.isel({dim: xr.Variable(_ASKED, along) for dim, along in zip(sizes, positions, strict=True)})
    number = np.maximum(np.cumsum(is_asked) - 1, 0)
    return targets, {_ASKED: xr.Variable(tuple(sizes), number.reshape(shape))}


def _likeliest_class(predicted: xr.Dataset, name: str) -> Estimate:
    """Return the labels, with their root mean square error where a wrong class counts as 1."""
    sureness = predicted.variables[f"{name}_probability"].max(class_dim(name), skipna=False)
    return Estimate(predicted.variables[name].astype(object), (1 - sureness) ** 0.5)


def estimates_in(predicted: xr.Dataset, model: Model) -> Estimates:
    """Return the means of a field's prediction. Under a transform ``r`` is the median, which makes totals too small."""
    estimates = {}
    for name in contents_of(model).spec.as_given:
        if name not in model.responses:
            estimates[name] = _likeliest_class(predicted, name)
            continue
        has_own_mean = f"{name}_mean" in predicted and f"{name}_mean" not in model.responses
        mean = predicted.variables[f"{name}_mean" if has_own_mean else name]
        estimates[name] = Estimate(mean, predicted.variables[f"{name}_std"])
    return estimates
