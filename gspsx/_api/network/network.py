"""Fixed sites that are observed again and again: their gaps, forecasts and checks."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.field.summary import Summary
from gspsx._api.network import circles, outputs
from gspsx._api.network.between import Between, fit_for_maps
from gspsx._api.network.borrowing import Borrower
from gspsx._api.network.steps import read_steps
from gspsx._api.network.summary import describe_network, network_overview
from gspsx._api.network.wild import warn_of_wild
from gspsx._api.result import Overview, Result
from gspsx._common import memory
from gspsx._common.errors import DataError, DataWarning, ModelError, listing, warn
from gspsx._common.options import count
from gspsx._common.progress import showing
from gspsx._common.typing import Array, Seed
from gspsx._io.saved.write import write_saved
from gspsx._labels.cf.metadata import credited
from gspsx._labels.contents import BetweenSites, NetworkContents
from gspsx._labels.convert import Labelled
from gspsx._labels.data.observation.observing import check_values
from gspsx._labels.networks.series import Series
from gspsx._labels.targets.outputs import as_quantiles, as_thresholds, attributes
from gspsx._labels.targets.polygons import has_polygons
from gspsx._network.block import BlockModel, Normal, Period
from gspsx._observation.measured import Measured
from gspsx._observation.model import ObservationModels

_GIVEN = {
    "all": (BlockModel.leave_one_out, "each value from all the others"),
    "past": (BlockModel.from_the_past, "each step from the earlier ones"),
    "step": (BlockModel.from_other_sites, "each value from the others of its step"),
}
_FEW_STEPS = 1000  # with fewer, a value has had a real say in the links that predict it
_COPIES, _FLOATS_IN_LABEL = 12.0, 30.0  # rough allowances for the arrays of a forecast, and for making each step's time


class Network(Result[NetworkContents]):
    """A sparse precision over lags, sites and responses, with the record that taught it. Made by :func:`fit_network`.

    Results lie over the sites and over every step from the first time to the last, in order. ``r`` is the mean in the
    data's units, also under a transform. In the methods, ``data`` is another period at the same sites, for which the
    fit is held as it is. It should hold the ``covariates=`` that change in time. One that it lacks counts as a gap.

    A direction's ``r`` is its mean round the circle, and ``r_std`` the error the shorter way round. Its quantiles run
    clockwise, so a lower one is the larger number where north lies between them. It has no ``r_above``.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self._contents,)

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of the responses."""
        return self._contents.series.roles.named

    @property
    def lags(self) -> int:
        """The number of earlier steps on which a step depends."""
        return self._contents.model.setting.lags

    @property
    def alpha(self) -> float:
        """Stage I's penalty, for correlations and for distances over the sites' spacing."""
        return self._contents.model.setting.alpha

    @property
    def data(self) -> xr.Dataset:
        """A copy of the variables that the network was fitted to."""
        series = self._contents.series
        return series.dataset.drop_vars(set(series.roles.responses) - set(self.responses)).copy(deep=True)

    def summary(self) -> Summary:
        """Return a text on the record, what was chosen, and the error to expect in its gaps."""
        return describe_network(self._contents, self._field if self._contents.series.roles.fixed else None)

    def fill(
        self,
        data: Labelled | None = None,
        *,
        quantiles: Sequence[float] | float | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Return ``r`` with its gaps filled, and ``r_std``. Known values come back as they are, with ``r_std`` = 0.

        ``quantiles`` adds ``r_quantile`` along ``quantile``.
        """
        levels, series = as_quantiles(quantiles), self._series(data)
        with showing(progress):
            return self._labelled(series, self._smoothed(series), levels)

    def sample(
        self, size: int = 1, rng: Seed = None, *, data: Labelled | None = None, progress: bool | None = None
    ) -> xr.Dataset:
        """Return the record with its gaps drawn jointly, along ``sample``. Use it for the error of a sum or a mean.

        If the data's own steps lie along ``sample``, that dimension is called ``realization`` here.
        """
        size, series, generator = count(size, "size"), self._series(data), np.random.default_rng(rng)
        model = self._contents.model
        memory.require(6.0 * size * series.values.size, f"{size:,} draws of the record", "Draw fewer at a time.")
        with showing(progress):
            period = self._trusted(series)
            draws = model.draw(period, size, generator)
            known = ~np.isnan(period.values)
            draws = self._borrower.completed_draws(series, draws, known, lambda: self._smoothed(series), generator)
        self._warn_of_empty(draws[0])
        draws = np.where(np.isnan(series.values), model.observation.quantity(model.response, draws), series.values)
        variables = {}
        for a, name in enumerate(series.roles.responses):
            variables[name] = series.variable(draws[..., model.response == a], leading=["gspsx_sample"])
            variables[name].attrs = attributes(series.dataset, name, "simulated {}")
        result = credited(circles.drawn(xr.Dataset(variables, series.labels()), series), series.dataset)
        if "sample" in result.dims:
            result = result.rename(sample="realization")
        return result.rename(gspsx_sample="sample").assign_coords(sample=np.arange(size))

    def forecast(
        self,
        steps: int,
        data: Labelled | None = None,
        *,
        quantiles: Sequence[float] | float | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Return ``r`` and ``r_std`` at so many steps after the last time.

        Any covariates are unknown there: they return to their usual course, and ``r_std`` allows for that. If they
        are known, :meth:`fill` a period that runs on with them and has no responses there.
        """
        steps, levels = count(steps, "steps"), as_quantiles(quantiles)
        past = self._ordered(self._series(data), "A forecast")
        floats = (len(past.values) + steps) * (_COPIES * past.values.shape[1] + _FLOATS_IN_LABEL)
        memory.require(floats, f"A forecast of {steps:,} steps", "Ask for fewer.")
        series, model = past.extended(steps), self._contents.model
        with showing(progress):
            period = self._contents.period(series).without(np.pad(self._wild(past), ((0, steps), (0, 0))))
            mean, variance = model.held_out(period, BlockModel.from_the_past)
            variance = variance + model.unseen_variance(period)
            ahead = self._completed(series, Normal(mean[-steps:], variance[-steps:]))
        return self._labelled(series.last(steps), ahead, levels)

    def cross_validate(
        self, data: Labelled | None = None, *, given: str = "all", progress: bool | None = None
    ) -> xr.Dataset:
        """Predict each known value without it. A large ``r_score`` marks a reading that the rest contradict.

        Parameters
        ----------
        data : Dataset, DataArray or DataFrame, optional
        given : {"all", "past", "step"}
            What a value is predicted from. "all" the others shows spikes best. The "past" alone scores forecasts of
            one step. The other series at the same "step" alone show a sensor that is stuck or shifted for a while,
            since its own readings cannot then vouch for one another.

        Returns
        -------
        xarray.Dataset
            What :meth:`Field.cross_validate` does: ``r``, ``r_std``, ``r_observed`` and ``r_score``, and the summary
            scores along ``response``.
        """
        if given not in _GIVEN:
            raise ModelError(f"given must be one of {listing(_GIVEN)}, not {given!r}.")
        series, model = self._series(data), self._contents.model
        if given == "past":
            self._ordered(series, "given='past'")
        method, description = _GIVEN[given]
        with showing(progress):
            law = model.held_out(self._contents.period(series), method)
        variables = outputs.held_out(series, model, series.period(self._contents.rhythm), law)
        attrs = {"method": f"{description}, with the network held fixed"}
        if data is None and len(series.values) < _FEW_STEPS:
            attrs["caution"] = "These scores flatter, since the network was fitted to the same values. See summary()."
        labels = series.labels().assign(response=list(series.roles.responses))
        return credited(circles.held_out(xr.Dataset(variables, labels, attrs), series), series.dataset)

    def predict(
        self,
        targets: Labelled,
        *,
        quantiles: Sequence[float] | float | None = None,
        thresholds: Sequence[float] | float | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Return maps at new places, kriged from the filled series, for the targets' dates or else for every step.

        The targets need any covariates that ``trend=`` named, and those fixed ``covariates=`` that :meth:`summary`
        says are used. See :meth:`Field.predict`.
        """
        levels, limits = as_quantiles(quantiles), as_thresholds(thresholds)
        series, model = self._contents.series, self._contents.model
        observation = _for_polygons(model.observation) if has_polygons(targets) else model.observation
        with showing(progress):
            if self._field is None:
                raise DataError("Maps need the coordinates of at least 3 sites with values. Fit with coords=.")
            at_sites = self._borrower.trusted(self._own_smoothed)
        if observation != model.observation:
            mean, std = model.observation.moments(model.response, at_sites.mean, np.sqrt(at_sites.variance))
            at_sites = Normal(mean, std**2)
        asked = read_steps(targets, series)
        kriged = Between(series, self._field).predict(at_sites, asked.targets, progress)
        mapped = self._field.model.spec.responses
        if lacking := [name for name in series.roles.responses if name not in mapped]:
            warn(f"{listing(lacking)} varies at fewer than 3 sites, and is not mapped.", DataWarning)
        maps = circles.maps(outputs.maps(series, observation, kriged, mapped, levels, limits), series)
        return credited(maps.isel(asked.kept).assign_coords(asked.row_dates), series.dataset)

    def precision(self, lag: int = 0) -> xr.DataArray:
        """Return Stage I's precision between a step and the one ``lag`` earlier, (site, response, site_2, response_2).

        It is on the model's scale, and has exact zeros from our back ends. NaN marks a series that is empty or
        constant. Sites on a grid are labelled by their flat position.
        """
        matrix = self._contents.model.by_pair(lambda model: model.process.precision, self._lag(lag), -1, apart=0.0)
        return self._contents.series.square(matrix, "precision")

    def covariance(self, lag: int = 0) -> xr.DataArray:
        """Return the covariance of a step with the one ``lag`` earlier. See :meth:`precision`.

        It is also NaN between the series of a large network that share no block.
        """
        matrix = self._contents.model.by_pair(lambda model: model.process.covariance, self._lag(lag), 1, apart=np.nan)
        return self._contents.series.square(matrix, "covariance")

    def save(self, path: str | os.PathLike) -> None:
        """Write one NetCDF file for :func:`gspsx.load`. A write that fails leaves an earlier file whole."""
        borrowing = replace(self._contents.borrowing, fields=self._borrower.fields)
        write_saved(replace(self._contents, borrowing=borrowing, field=self._field, has_field=True), path)

    @cached_property
    def _borrower(self) -> Borrower:
        return Borrower(self._contents, lambda: self._own_smoothed)

    @cached_property
    def _field(self) -> BetweenSites | None:
        """The field for maps. Most networks never need it, so it is fitted on first use."""
        contents = self._contents
        return contents.field if contents.has_field else fit_for_maps(contents.series, contents.model)

    @cached_property
    def _own_smoothed(self) -> Normal:
        series = self._contents.series
        return self._contents.model.smooth(self._trusted(series))

    def _series(self, data: Labelled | None) -> Series:
        if data is None:
            return self._contents.series
        series = self._contents.series.other_period(data)
        check_values(series.responses(), self._contents.model.observation)
        if lacking := [name for name in self._contents.kinds if name not in series.roles.changing]:
            warn(
                f"The data lack the covariate(s) {listing(lacking)}, which the network uses. They count as gaps.",
                DataWarning,
            )
        return series

    def _wild(self, series: Series) -> Array:
        """Return which values are wild, (T, series). Those of another period are found now, and named."""
        contents = self._contents
        if series is contents.series:
            return np.isin(np.arange(series.values.size), contents.wild).reshape(series.values.shape)
        wild = contents.model.wild_in(contents.period(series))
        warn_of_wild(series, wild)
        return wild

    def _trusted(self, series: Series) -> Period:
        """Return a record as the model takes it, with gaps in place of its wild values."""
        return self._contents.period(series).without(self._wild(series))

    def _ordered(self, series: Series, what: str) -> Series:
        if series.timeline is None:
            raise ModelError(f"{what} needs steps in order, and this network's have none. Fit it with time=.")
        return series

    def _lag(self, lag: int) -> int:
        if isinstance(lag, bool) or not isinstance(lag, Integral) or not 0 <= lag <= self.lags:
            raise ModelError(f"lag must be a whole number from 0 to {self.lags}, not {lag!r}.")
        return int(lag)

    def _smoothed(self, series: Series) -> Normal:
        """Return the law of every value."""
        if series is self._contents.series:
            return self._completed(series, self._own_smoothed)
        return self._completed(series, self._contents.model.smooth(self._trusted(series)))

    def _completed(self, series: Series, law: Normal) -> Normal:
        """Return the law with the series that have little or no record kriged."""
        law = self._borrower.completed(series, law)
        self._warn_of_empty(law.mean)
        return law

    def _warn_of_empty(self, values: Array) -> None:
        empty = np.flatnonzero(np.isnan(values).any(axis=0))
        if len(empty):
            warn(
                f"{len(empty)} series stay(s) empty, first {self._contents.series.name_series(empty[0])}. One with no "
                "value can only be kriged, which needs its coordinates and those of at least 3 sites with values.",
                DataWarning,
            )

    def _labelled(self, series: Series, law: Normal, levels: Array | None) -> xr.Dataset:
        return credited(
            circles.filled(outputs.filled(series, self._contents.model, law, levels), series), series.dataset
        )

    def _overview(self) -> Overview:
        return network_overview(self._contents)


def _for_polygons(observation: ObservationModels) -> ObservationModels:
    """Return the models under which values are kriged in the data's units, so that a mean over an area is one."""
    models = ObservationModels(
        tuple(replace(model, piles=False) if isinstance(model, Measured) else model for model in observation)
    )
    if not models.is_linear:
        raise ModelError("A network with a transform maps points alone. For polygons, use gx.fit on its fill().")
    return models


def filled_series(network: Network, wanted: Array | bool) -> tuple[Array, Array]:
    """Return the means and standard deviations at the steps of a network's own data, as ``gx.fill`` needs."""
    contents = network._contents  # noqa: SLF001  (this module's own, kept off the public class)
    series = contents.series
    whole = contents.model.smooth(network._trusted(series), series.is_given)  # noqa: SLF001
    law = Normal(whole.mean[series.steps], whole.variance[series.steps])
    law = Borrower(contents, lambda: whole).completed(series, law, wanted)
    network._warn_of_empty(np.where(wanted, law.mean, 0.0))  # noqa: SLF001
    return contents.model.observation.moments(contents.model.response, law.mean, np.sqrt(law.variance))
