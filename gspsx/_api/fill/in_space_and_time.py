"""Fill the gaps of a few steps with a field that has time as one more coordinate."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from gspsx._api.field.model import Field, Model
from gspsx._api.fill.by_field import estimates_in
from gspsx._api.fill.gappy import Estimate, Estimates, ever
from gspsx._api.fitting.fit import fit
from gspsx._api.result import contents_of
from gspsx._common.errors import DataError, collected
from gspsx._common.typing import Array
from gspsx._labels.cf.timeline import as_times, days
from gspsx._labels.convert import flatten
from gspsx._labels.networks.roles import SeriesRoles
from gspsx._network.calibration import PRIOR_IN_GAPS, covering_factor

_TIME, _GAP = "gspsx_time", "gspsx_gap"
_ROUNDS = 3  # of cutting out gaps. Each cuts every third step, so that the steps beside it are as they were.
_MOST_SCORED = 10_000  # cut-out values in a round


@dataclass(frozen=True)
class InSpaceAndTime:
    """Fit one field to all the steps, predict the gaps alone, and calibrate the intervals on cut-out gaps."""

    name: ClassVar[str] = "a field with time as one more coordinate"
    roles: SeriesRoles
    options: Mapping[str, Any]  # those of gx.fit
    calibrated: bool = True

    def estimate(self, dataset: xr.Dataset, where: xr.Variable | None) -> Estimates:
        """Return the estimates in the gaps, and NaN elsewhere."""
        roles = self.roles
        times = days(as_times(dataset[roles.time].to_index()))
        dataset = dataset.assign_coords({_TIME: (roles.step_dims[0], times, {"axis": "T"})}).compute()
        gaps = gaps_to_fill(dataset, roles, where)
        field = fit(dataset, **{**self.options, "coords": (*roles.coords, _TIME)})
        at_gaps = _predicted(field, dataset, gaps, self.options.get("progress"))
        factors = self._factors_on_std(field.model, dataset) if self.calibrated else dict.fromkeys(at_gaps, 1.0)

        sizes = _sizes(dataset, roles.responses[0])
        return {
            name: Estimate(_spread(mean, gaps, sizes), factors[name] * _spread(std, gaps, sizes))
            for name, (mean, std) in at_gaps.items()
        }

    def _factors_on_std(self, model: Model, dataset: xr.Dataset) -> dict[str, float]:
        """Return the factors by which the model's intervals cover gaps that are cut from the known values.

        The fit learns most from a value's nearest neighbours, and a cloud hides just those.
        """
        responses = self.roles.responses
        sizes = _sizes(dataset, responses[0])
        conditions = {key: self.options[key] for key in ("neighbors", "censored") if key in self.options}
        scores: dict[str, list[float]] = {name: [] for name in responses}
        for turn in range(_ROUNDS):
            hidden = {name: self._cut_out(dataset, name, turn) for name in responses}
            flat = {name: flatten(mask, sizes) for name, mask in hidden.items()}
            cells = np.flatnonzero(np.any(list(flat.values()), axis=0))
            if not len(cells):
                continue
            cells = np.sort(np.random.default_rng(0).permutation(cells)[:_MOST_SCORED])
            rest = dataset.assign({name: dataset[name].where(~mask) for name, mask in hidden.items()})
            try:
                with collected():  # the fit has given the warnings about these data
                    found = _predicted(model.condition(rest, **conditions), dataset, cells, progress=False)
            except DataError:  # too little was left to judge by
                continue
            for name, (mean, std) in found.items():
                errors = flatten(dataset.variables[name], sizes)[cells] - mean.values
                scored = flat[name][cells] & (std.values > 0)
                scores[name].extend(errors[scored] / std.values[scored])
        return {name: covering_factor(np.array(own), PRIOR_IN_GAPS) for name, own in scores.items()}

    def _cut_out(self, dataset: xr.Dataset, name: str, turn: int) -> xr.Variable:
        """Return the exact values that lie, in this turn's steps, under the gaps of the step half a record away."""
        values, dim = dataset.variables[name], self.roles.step_dims[0]
        steps = dataset.sizes[dim]
        in_turn = xr.Variable(dim, np.arange(steps) % _ROUNDS == turn)
        hidden = values.notnull() & values.isnull().roll({dim: steps // 2}) & in_turn
        marks = self.roles.censored.get(name)
        return hidden if marks is None else hidden & (dataset.variables[marks] == 0)


def gaps_to_fill(dataset: xr.Dataset, roles: SeriesRoles, where: xr.Variable | None) -> Array:
    """Return the cells of the flattened dataset that the mask asks for, and at which some response has a gap."""
    sizes = _sizes(dataset, roles.responses[0])
    is_gap = np.any([flatten(dataset.variables[name].isnull(), sizes) for name in roles.responses], axis=0)
    return np.flatnonzero(is_gap if where is None else is_gap & flatten(ever(where, sizes), sizes))


def _sizes(dataset: xr.Dataset, response: str) -> dict[Hashable, int]:
    """Return the dimensions over which the dataset is flattened."""
    return dict(dataset[response].sizes)


def _predicted(field: Field, dataset: xr.Dataset, cells: Array, progress: bool | None) -> Estimates:
    """Return the estimates at some cells of the flattened dataset."""
    model = field.model
    sizes = _sizes(dataset, model.responses[0])
    needed = (*model.coords, *contents_of(field).model.spec.covariates)
    places = {name: (_GAP, flatten(dataset.variables[name], sizes)[cells]) for name in needed}
    return estimates_in(field.predict(xr.Dataset(coords=places), progress=progress), model)


def _spread(values: xr.Variable, cells: Array, sizes: dict[Hashable, int]) -> xr.Variable:
    """Return the values at some cells of the flattened dataset over its dimensions."""
    spread = np.full(tuple(sizes.values()), np.nan)
    spread.flat[cells] = values.values
    return xr.Variable(tuple(sizes), spread)
