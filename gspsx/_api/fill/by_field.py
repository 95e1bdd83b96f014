"""Fill gaps with the predictions of a field, as ``gx.fit`` makes it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import xarray as xr

from gspsx._api.field.model import Model
from gspsx._api.fill.gappy import Estimate, Estimates
from gspsx._api.fitting.fit import fit
from gspsx._api.result import contents_of


@dataclass(frozen=True)
class ByField:
    """Fit a field, for which any steps are separate realizations, and predict the whole dataset."""

    name: ClassVar[str] = "a field"
    options: Mapping[str, Any]  # those of gx.fit

    def estimate(self, dataset: xr.Dataset, where: xr.Variable | None) -> Estimates:
        """Return the estimates everywhere, as lazy as the data."""
        field = fit(dataset, **self.options)
        realization, progress = contents_of(field).survey.realization, self.options.get("progress")
        if realization is None:
            predicted = field.predict(dataset, progress=progress)
        else:  # each row of a long table is predicted in its own realization
            rows = xr.Variable(dataset[realization].dims, dataset[realization].values)
            predicted = field.predict(dataset.drop_vars(realization), progress=progress).sel({realization: rows})
        return {
            name: never_negative(estimate, dataset.variables[name])
            for name, estimate in estimates_in(predicted, field.model).items()
        }


def estimates_in(predicted: xr.Dataset, model: Model) -> Estimates:
    """Return the means of a field's prediction. Under a transform ``r`` is the median, which makes totals too small."""
    estimates = {}
    for name in model.responses:
        has_own_mean = f"{name}_mean" in predicted and f"{name}_mean" not in model.responses
        mean = predicted.variables[f"{name}_mean" if has_own_mean else name]
        estimates[name] = Estimate(mean, predicted.variables[f"{name}_std"])
    return estimates


def never_negative(estimate: Estimate, given: xr.Variable) -> Estimate:
    """Return an estimate that is nowhere negative, unless a given value is."""
    mean = estimate.mean
    return Estimate(mean.where((mean >= 0) | mean.isnull() | (given < 0).any(), 0.0), estimate.std)
