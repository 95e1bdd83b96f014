"""A network between its sites: a field, kriged from the completed series.

It serves new places, and series that have no value from which to learn their links.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api.field.model import Field
from gspsx._api.fitting.fit import fit
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.result import contents_of
from gspsx._common.errors import ConvergenceWarning, DataError, collected, warn
from gspsx._common.typing import Array
from gspsx._labels.cf.crs import crs_attributes
from gspsx._labels.contents import BetweenSites, FieldContents, Numerics
from gspsx._labels.convert import Labelled
from gspsx._labels.data.series import Series
from gspsx._network.block import Normal
from gspsx._network.model import NetworkModel

_LEAST_SITES = 3  # with a response, to fit its covariance
# The covariance is fitted on evenly spread steps: about so many values, within these limits.
_VALUES, _LEAST_STEPS, _MOST_STEPS = 5000, 12, 200
_STEP, _SITE = "gspsx_step", "gspsx_site"


def fit_between_sites(series: Series, model: NetworkModel) -> BetweenSites | None:
    """Return the field, on the network's scale, or ``None`` if the sites are too few or have no coordinates."""
    roles, p = series.roles, len(series.roles.responses)
    values = np.where(model.is_modelled, model.observation.latent(model.response, series.values).values, np.nan)
    counts = np.sum(~np.isnan(values), axis=1)
    full = np.flatnonzero(counts >= np.median(counts[counts > 0]) / 2)
    wanted = min(int(np.clip(_VALUES / model.is_modelled.sum(), _LEAST_STEPS, _MOST_STEPS)), len(full))
    values = values[full[np.linspace(0, len(full) - 1, wanted).round().astype(int)]]
    sites = (~np.isnan(values)).any(axis=0).reshape(-1, p).sum(axis=0)
    names = [name for name, count in zip(roles.responses, sites, strict=True) if count >= _LEAST_SITES]
    if not roles.coords or not names:
        return None
    with collected() as messages:  # what it would say of the data is of this sample alone
        try:
            field = fit(
                _as_dataset(series, values), coords=roles.coords, responses=names, geographic=roles.sphere is not None
            )
        except DataError:
            return None
    for message in messages:
        if isinstance(message, ConvergenceWarning):
            warn(f"In the field between the network's sites: {message}", ConvergenceWarning)
    return BetweenSites(contents_of(field).model, Numerics.of(AlgebraChoice(), len(names)))


@dataclass(frozen=True, eq=False)
class Between:
    """Kriges from laws (T, series) at a network's sites, on its scale. NaN marks what is not to be used."""

    series: Series
    field: BetweenSites

    @cached_property
    def _responses(self) -> list[tuple[int, str]]:
        return [(self.series.roles.responses.index(name), name) for name in self.field.model.spec.responses]

    def predict(self, at_sites: Normal, targets: Labelled, progress: bool | None = False) -> xr.Dataset:
        """Return ``r`` and ``r_std``, whose first dimension counts the steps.

        The sites' own errors are kriged as if they had one sign. That is exact for one gap, and nearly so where all
        the sites are silent.
        """
        result = self._field(at_sites.mean).predict(targets, progress=progress).compute()
        if np.nanmax(at_sites.variance) > 0:
            std = np.where(np.isnan(at_sites.mean), np.nan, np.sqrt(at_sites.variance))
            with collected():
                passed_on = self._field(std).predict(targets, progress=progress)
            for _, name in self._responses:
                result[f"{name}_std"].values = np.hypot(result[f"{name}_std"].values, passed_on[name].values.clip(0))
        return result

    def complete(self, at_sites: Normal, wanted: Array) -> Normal:
        """Return the laws with those of the ``wanted`` series added, where they are NaN."""
        sites = self._sites_of(wanted)
        result = self.predict(at_sites, self._targets(sites))
        mean = self._merged(at_sites.mean, sites, {name: result[name].values for _, name in self._responses})
        variances = {name: result[f"{name}_std"].values ** 2 for _, name in self._responses}
        return Normal(mean, self._merged(at_sites.variance, sites, variances))

    def complete_draw(self, draw: Array, wanted: Array, rng: np.random.Generator) -> Array:
        """Return a drawn record with the ``wanted`` series drawn too."""
        sites = self._sites_of(wanted)
        result = self._field(draw).sample(self._targets(sites), rng=rng, progress=False)
        return self._merged(draw, sites, {name: result[name].values[0] for _, name in self._responses})

    def _field(self, values: Array) -> Field:
        model, numerics = self.field.model, self.field.numerics
        with collected():  # what it would say of the data has been said already
            survey = model.spec.survey(_as_dataset(self.series, values), None)
            return Field(FieldContents(model, survey, numerics), Conditioned(model, survey, numerics))

    def _sites_of(self, wanted: Array) -> Array:
        has_place = np.asarray(np.isfinite(self.series.positions()).all(axis=1))
        return np.flatnonzero(wanted.reshape(len(has_place), -1).any(axis=1) & has_place)

    def _targets(self, sites: Array) -> xr.Dataset:
        return _places(self.series).isel({_SITE: sites})

    def _merged(self, array: Array, sites: Array, found: dict[str, Array]) -> Array:
        result = array.reshape(len(array), -1, len(self.series.roles.responses)).copy()
        for a, name in self._responses:
            result[:, sites, a] = np.where(np.isnan(result[:, sites, a]), found[name], result[:, sites, a])
        return result.reshape(array.shape)


def _places(series: Series) -> xr.Dataset:
    """Return the sites' coordinates along one dimension, with the scalar ones that may declare their CRS."""
    dataset = series.dataset
    coords = {name: variable for name, variable in dataset.coords.variables.items() if not variable.dims}
    for name, column in zip(series.roles.coords, series.positions().T, strict=True):
        coords[name] = xr.Variable(_SITE, column, dataset[name].attrs)
    return xr.Dataset(coords=coords, attrs=crs_attributes(dataset.attrs))


def _as_dataset(series: Series, values: Array) -> xr.Dataset:
    names = series.roles.responses
    return _places(series).assign({name: ((_STEP, _SITE), values[:, a :: len(names)]) for a, name in enumerate(names)})
