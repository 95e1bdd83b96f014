"""A network between its sites: a field, kriged from the completed series.

It serves new places, and series that have too few values from which to learn their links.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api.field.model import Field
from gspsx._api.fitting.fit import fit
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.result import contents_of
from gspsx._common.errors import ConvergenceWarning, DataError, collected, listing, warn
from gspsx._common.typing import Array
from gspsx._covariance.kernels import Matern
from gspsx._labels.cf.crs import crs_attributes
from gspsx._labels.contents import BetweenSites, FieldContents, Numerics
from gspsx._labels.convert import Labelled
from gspsx._labels.data.reading import read
from gspsx._labels.data.trend.basis import TrendSpec, covariates_of
from gspsx._labels.networks.series import Series
from gspsx._network.block import Normal
from gspsx._network.model import NetworkModel

_LEAST_SITES = 3  # with a response, to fit its covariance
# The covariance is fitted on evenly spread steps: about so many values, within these limits.
_VALUES, _LEAST_STEPS, _MOST_STEPS = 5000, 12, 200
_OWN_SHARE = 0.25  # of the usual number of values. A series with fewer, once filled, mostly echoes the others.
_SITES_FOR_ANISOTROPY = 30
_STEP, _SITE = "gspsx_step", "gspsx_site"


def fit_for_maps(series: Series, model: NetworkModel) -> BetweenSites | None:
    """Return the field that ``gx.fit`` finds, on the network's scale, or ``None`` if the sites allow none."""
    values = _known_values(series, model)
    return _fitted(series, values[_sampled_steps(values)], series.roles.trend)


def fit_for_filling(
    series: Series, model: NetworkModel, law: Normal, covariates: tuple[str, ...]
) -> BetweenSites | None:
    """Return a field that is quick to fit, and about as good at held-out sites.

    It searches among no kernels. Its sample has each gap drawn from the ``law``, so one factorization serves all steps.
    """
    steps = _sampled_steps(_known_values(series, model))
    mean, variance = (part[steps] for part in law)
    values = mean + np.sqrt(variance) * np.random.default_rng(0).standard_normal(mean.shape)
    is_used = model.is_modelled & series.has_covariates(covariates)
    for a in np.unique(model.response[is_used]):
        own = is_used & (model.response == a)
        is_used[own] = model.counts[own] >= _OWN_SHARE * np.median(model.counts[own])
    axes, sites = len(series.roles.coords), np.bincount(model.response, is_used).max()
    anisotropy = "axes" if axes > 2 else "rotated" if axes == 2 and sites >= _SITES_FOR_ANISOTROPY else "isotropic"
    trend = covariates or ("constant" if series.roles.covariates else series.roles.trend)
    kernel = Matern(nu=1.5, anisotropy=anisotropy)
    return _fitted(series, np.where(is_used, values, np.nan), trend, kernel=kernel, variance="constant")


def check_trend(series: Series, model: NetworkModel) -> None:
    """Raise now if no field could take the trend, since the fields are fitted only when they are first used."""
    roles, values = series.roles, _known_values(series, model)
    if (lacking := model.is_modelled & ~series.has_covariates(roles.covariates)).any():
        raise DataError(
            f"The trend's {listing(roles.covariates)} is missing for {lacking.sum()} series with values, first "
            f"{series.name_series(int(lacking.argmax()))}. Mend it, or drop those sites."
        )
    values = values[_sampled_steps(values)]
    sample, names = _as_dataset(series, values, roles.covariates), _mappable(series, values)
    with collected():  # what it would say of the data is of this sample alone
        _, model_data = read(
            sample, roles.coords, names or roles.responses, None, roles.sphere is not None, roles.trend
        )
    model_data.check_estimable()


def _known_values(series: Series, model: NetworkModel) -> Array:
    return np.where(model.is_modelled, model.observation.latent(model.response, series.values).values, np.nan)


def _sampled_steps(values: Array) -> Array:
    """Return evenly spread steps, among those with at least half the usual number of values."""
    known = ~np.isnan(values)
    counts = known.sum(axis=1)
    full = np.flatnonzero(counts >= np.median(counts[counts > 0]) / 2)
    wanted = min(int(np.clip(_VALUES / known.any(axis=0).sum(), _LEAST_STEPS, _MOST_STEPS)), len(full))
    return full[np.linspace(0, len(full) - 1, wanted).round().astype(int)]


def _mappable(series: Series, values: Array) -> list[str]:
    """Return the responses that have values at enough sites."""
    names = series.roles.responses
    sites = (~np.isnan(values)).any(axis=0).reshape(-1, len(names)).sum(axis=0)
    return [name for name, count in zip(names, sites, strict=True) if count >= _LEAST_SITES]


def _fitted(series: Series, values: Array, trend: TrendSpec, **options: Any) -> BetweenSites | None:
    """Return the field of some steps, or ``None`` if the sites are too few or have no coordinates."""
    roles, names = series.roles, _mappable(series, values)
    if not roles.coords or not names:
        return None
    offered = tuple(name for name in roles.fixed if name not in covariates_of(trend))
    sample = _as_dataset(series, values, (*covariates_of(trend), *offered))
    options |= {"geographic": roles.sphere is not None, "trend": trend, "covariates": offered}
    with collected() as messages:  # what it would say of the data is of this sample alone
        try:
            field = fit(sample, coords=roles.coords, responses=names, **options)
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

    @property
    def _has_trend(self) -> Array:
        """Which series have all that a given trend needs. A learned one does with gaps."""
        return self.series.has_covariates(covariates_of(self.field.model.spec.trend))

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
                if (learned := self.field.model.spec.learned) is not None and learned.used:  # which is no error
                    passed_on = passed_on - self._field(0 * std).predict(targets, progress=progress)
            for _, name in self._responses:
                result[f"{name}_std"].values = np.hypot(result[f"{name}_std"].values, passed_on[name].values.clip(0))
        return result

    def complete(self, at_sites: Normal, wanted: Array) -> Normal:
        """Return the laws with those of the ``wanted`` series added, where they are NaN."""
        sites = self._sites_of(wanted)
        if not len(sites):
            return at_sites
        with collected():  # the caller says what stays empty
            result = self.predict(at_sites, self._targets(sites))
        mean = self._merged(at_sites.mean, sites, {name: result[name].values for _, name in self._responses})
        variances = {name: result[f"{name}_std"].values ** 2 for _, name in self._responses}
        known_variance = np.where(np.isnan(at_sites.mean), np.nan, at_sites.variance)
        return Normal(mean, self._merged(known_variance, sites, variances))

    def complete_draw(self, draw: Array, wanted: Array, rng: np.random.Generator) -> Array:
        """Return a drawn record with the ``wanted`` series drawn too."""
        sites = self._sites_of(wanted)
        if not len(sites):
            return draw
        with collected():  # the caller says what stays empty
            result = self._field(draw).sample(self._targets(sites), rng=rng, progress=False)
        return self._merged(draw, sites, {name: result[name].values[0] for _, name in self._responses})

    def _field(self, values: Array) -> Field:
        model, numerics = self.field.model, self.field.numerics
        values = np.where(self._has_trend, values, np.nan)
        with collected():  # what it would say of the data has been said already
            survey = model.spec.survey(_as_dataset(self.series, values, model.spec.covariates), None)
            return Field(FieldContents(model, survey, numerics), Conditioned(model, survey, numerics))

    def _sites_of(self, wanted: Array) -> Array:
        has_place = np.asarray(np.isfinite(self.series.positions()).all(axis=1))
        wanted = wanted & self._has_trend
        return np.flatnonzero(wanted.reshape(len(has_place), -1).any(axis=1) & has_place)

    def _targets(self, sites: Array) -> xr.Dataset:
        return _places(self.series, self.field.model.spec.covariates).isel({_SITE: sites})

    def _merged(self, array: Array, sites: Array, found: dict[str, Array]) -> Array:
        result = array.reshape(len(array), -1, len(self.series.roles.responses)).copy()
        for a, name in self._responses:
            result[:, sites, a] = np.where(np.isnan(result[:, sites, a]), found[name], result[:, sites, a])
        return result.reshape(array.shape)


def _places(series: Series, covariates: tuple[str, ...]) -> xr.Dataset:
    """Return the sites' coordinates and covariates along one dimension, with the scalars that may declare a CRS."""
    dataset = series.dataset
    coords = {name: variable for name, variable in dataset.coords.variables.items() if not variable.dims}
    for name in covariates:
        given = dataset.variables[name]
        coords[name] = xr.Variable(_SITE, series.covariate(name), given.attrs, given.encoding)
    for name, column in zip(series.roles.coords, series.positions().T, strict=True):
        coords[name] = xr.Variable(_SITE, column, dataset[name].attrs)
    return xr.Dataset(coords=coords, attrs=crs_attributes(dataset.attrs))


def _as_dataset(series: Series, values: Array, covariates: tuple[str, ...]) -> xr.Dataset:
    names = series.roles.responses
    variables = {name: ((_STEP, _SITE), values[:, a :: len(names)]) for a, name in enumerate(names)}
    return _places(series, covariates).assign(variables)
