"""Fixed sites that are observed again and again: their gaps, forecasts and checks."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx._api import scores
from gspsx._api.network_field import Between, fit_field_model
from gspsx._api.network_summary import describe_network, network_overview
from gspsx._api.result import Overview, Result
from gspsx._api.summary import Summary
from gspsx._common import memory
from gspsx._common.errors import DataError, DataWarning, ModelError, listing, warn
from gspsx._common.options import count
from gspsx._common.progress import showing
from gspsx._common.typing import Array, Seed
from gspsx._io.saved.write import write_saved
from gspsx._labels.contents import ModelContents, NetworkContents
from gspsx._labels.convert import Labelled
from gspsx._labels.outputs import as_quantiles, attributes, merge
from gspsx._labels.series import Series
from gspsx._network.block import BlockModel, Normal

_GIVEN = {
    "all": (BlockModel.leave_one_out, "each value from all the others"),
    "past": (BlockModel.from_the_past, "each step from the earlier ones"),
    "step": (BlockModel.from_other_sites, "each value from the others of its step"),
}
_FEW_STEPS = 1000  # with fewer, a value has had a real say in the links that predict it


class Network(Result[NetworkContents]):
    """A sparse precision over lags, sites and responses, with the record that taught it. Made by :func:`fit_network`.

    Results lie over the sites and over every step from the first time to the last, in order. ``r`` is the mean in the
    data's units, also under a transform. In the methods, ``data`` is another period at the same sites, for which the
    fit is held as it is.
    """

    def __reduce__(self) -> tuple[Any, ...]:
        return Network, (self._contents,)

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of the responses."""
        return self._contents.series.roles.responses

    @property
    def lags(self) -> int:
        """The number of earlier steps on which a step depends."""
        return self._contents.model.choice.setting.lags

    @property
    def alpha(self) -> float:
        """Stage I's penalty, for correlations and for distances over the sites' spacing."""
        return self._contents.model.choice.setting.alpha

    @property
    def data(self) -> xr.Dataset:
        """A copy of the variables that the network was fitted to."""
        return self._contents.series.dataset.copy(deep=True)

    def summary(self) -> Summary:
        """Return a text on the record, what was chosen, and the error to expect in its gaps."""
        return describe_network(self._contents)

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
            draws = model.draw(series.period(self._contents.cycles), size, generator)
            lacking = np.isnan(draws[0]).any(axis=0)
            if lacking.any() and self._field_model is not None:
                between = Between(series, self._field_model)
                usable = np.where(np.isnan(model.constants), draws, np.nan)
                drawn = np.stack([between.complete_draw(draw, lacking, generator) for draw in usable])
                draws = np.where(np.isnan(draws), drawn, draws)
        self._warn_of_empty(draws[0])
        draws = np.where(np.isnan(series.values), model.scales.backward(draws, model.response), series.values)
        variables = {}
        for a, name in enumerate(self.responses):
            variables[name] = series.variable(draws[..., model.response == a], leading=["gspsx_sample"])
            variables[name].attrs = attributes(series.dataset, name, "simulated {}")
        result = xr.Dataset(variables, series.labels())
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
        """Return ``r`` and ``r_std`` at so many steps after the last time."""
        steps, levels = count(steps, "steps"), as_quantiles(quantiles)
        series = self._ordered(self._series(data), "A forecast").extended(steps)
        model = self._contents.model
        with showing(progress):
            mean, variance = model.held_out(series.period(self._contents.cycles), BlockModel.from_the_past)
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
            law = model.held_out(series.period(self._contents.cycles), method)
        mean, variance = (np.where(np.isnan(series.values), np.nan, part) for part in law)
        estimate, spread = model.scales.moments(mean, variance, model.response)
        std = np.sqrt(variance)
        latent, sides, _ = model.on_its_scale(series.period(self._contents.cycles))
        latent = scores.nearest_allowed(latent, sides, mean)
        z = scores.standard_errors(latent, mean, std)
        truth = np.where(sides == 0, series.values, model.scales.backward(latent, model.response))

        variables: dict[str, xr.Variable] = {}
        by_response = []
        for a, name in enumerate(self.responses):
            own = model.response == a
            observed = series.values[:, own]
            merge(variables, _outputs(series.dataset, name, series.variable, estimate[:, own], spread[:, own], None))
            merge(
                variables, scores.observed_and_score(series.dataset, name, *map(series.variable, (observed, z[:, own])))
            )
            power = model.scales.powers[a]
            by_response.append(
                scores.score(truth[:, own], estimate[:, own], mean[:, own], std[:, own], z[:, own], power)
            )
        merge(variables, scores.along_response(by_response))
        attrs = {"method": f"{description}, with the network held fixed"}
        if data is None and len(series.values) < _FEW_STEPS:
            attrs["caution"] = "These scores flatter, since the network was fitted to the same values. See summary()."
        return xr.Dataset(variables, series.labels().assign(response=list(self.responses)), attrs)

    def predict(
        self, targets: Labelled, *, quantiles: Sequence[float] | float | None = None, progress: bool | None = None
    ) -> xr.Dataset:
        """Return maps at new places, for every step, kriged from the filled series. See :meth:`Field.predict`."""
        levels, series = as_quantiles(quantiles), self._contents.series
        with showing(progress):
            if self._field_model is None:
                raise DataError("Maps need the coordinates of at least 3 sites with values. Fit with coords=.")
            at_sites = self._usable(self._own_smoothed)
        result = Between(series, self._field_model).predict(at_sites, targets, progress)
        _, *target_dims = result[self._field_model.spec.responses[0]].dims
        if clash := set(target_dims) & {*series.roles.step_dims, *(() if levels is None else ["quantile"])}:
            raise DataError(
                f"The targets lie along {listing(clash)}, which the result needs. Rename it in the targets."
            )

        def labelled(array: Array, leading: Sequence[str] = ()) -> xr.Variable:
            sizes = {**series.step_sizes, **{dim: result.sizes[dim] for dim in target_dims}}
            return xr.Variable((*leading, *sizes), array.reshape(*array.shape[: len(leading)], *sizes.values()))

        variables: dict[str, xr.Variable] = {}
        for name in self._field_model.spec.responses:
            mean, std = result[name].values, result[f"{name}_std"].values
            parts = self._in_units(Normal(mean, std**2), np.full(mean.shape[-1], self.responses.index(name)), levels)
            outputs = _outputs(series.dataset, name, labelled, *parts)
            for variable in outputs.values():
                variable.encoding = result[name].encoding
            merge(variables, outputs)
        if lacking := [name for name in self.responses if name not in variables]:
            warn(f"{listing(lacking)} varies at fewer than 3 sites, and is not mapped.", DataWarning)
        labels = series.labels().to_dataset().drop_dims(series.roles.site_dims, errors="ignore").coords
        result = result.drop_vars(list(result.data_vars)).assign(variables)
        result = result.assign_coords({name: label for name, label in labels.variables.items() if label.dims})
        return result if levels is None else result.assign_coords(quantile=levels)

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
        write_saved(replace(self._contents, field=self._field_model, has_field=True), path)

    @cached_property
    def _field_model(self) -> ModelContents | None:
        """The model between the sites. Most networks never need it, so it is fitted on first use."""
        contents = self._contents
        return contents.field if contents.has_field else fit_field_model(contents.series, contents.model)

    @cached_property
    def _own_smoothed(self) -> Normal:
        series = self._contents.series
        return self._contents.model.smooth(series.period(self._contents.cycles))

    def _series(self, data: Labelled | None) -> Series:
        if data is None:
            return self._contents.series
        series = self._contents.series.other_period(data)
        series.check_range(self._contents.model.scales.powers)
        series.warn_of_codes()
        return series

    def _ordered(self, series: Series, what: str) -> Series:
        if series.timeline is None:
            raise ModelError(f"{what} needs steps in order, and this network's have none. Fit it with time=.")
        return series

    def _lag(self, lag: int) -> int:
        if isinstance(lag, bool) or not isinstance(lag, Integral) or not 0 <= lag <= self.lags:
            raise ModelError(f"lag must be a whole number from 0 to {self.lags}, not {lag!r}.")
        return int(lag)

    def _smoothed(self, series: Series, wanted: Array | bool = True) -> Normal:
        """Return the law of every value. Of the series that the network lacks, only the ``wanted`` are kriged."""
        if series is self._contents.series:
            return self._completed(series, self._own_smoothed, wanted)
        return self._completed(series, self._contents.model.smooth(series.period(self._contents.cycles)), wanted)

    def _completed(self, series: Series, law: Normal, wanted: Array | bool = True) -> Normal:
        lacking = np.asarray(np.isnan(law.mean).any(axis=0) & wanted)
        if lacking.any() and self._field_model is not None:
            kriged = Between(series, self._field_model).complete(self._usable(law), lacking)
            law = Normal(*(np.where(np.isnan(law.mean), new, old) for old, new in zip(law, kriged, strict=True)))
        self._warn_of_empty(np.where(lacking, law.mean, 0.0))
        return law

    def _usable(self, law: Normal) -> Normal:
        """Leave out the constant series, which would draw a map towards a sensor that is stuck."""
        return Normal(np.where(np.isnan(self._contents.model.constants), law.mean, np.nan), law.variance)

    def _warn_of_empty(self, values: Array) -> None:
        empty = np.flatnonzero(np.isnan(values).any(axis=0))
        if len(empty):
            warn(
                f"{len(empty)} series stay(s) empty, first {self._contents.series.name_series(empty[0])}. One with no "
                "value can only be kriged, which needs its coordinates and those of at least 3 sites with values.",
                DataWarning,
            )

    def _in_units(self, law: Normal, response: Array, levels: Array | None) -> tuple[Array, Array, Array | None]:
        """Return the mean, the standard deviation and any quantiles in the data's units."""
        scales = self._contents.model.scales
        quantiles = None
        if levels is not None:
            quantiles = scales.backward(
                law.mean + np.multiply.outer(special.ndtri(levels), np.sqrt(law.variance)), response
            )
        return *scales.moments(*law, response), quantiles

    def _labelled(self, series: Series, law: Normal, levels: Array | None) -> xr.Dataset:
        response = self._contents.model.response
        mean, std, quantiles = self._in_units(law, response, levels)
        gaps = np.isnan(series.values)  # the way there and back would round the known values
        variables: dict[str, xr.Variable] = {}
        for a, name in enumerate(self.responses):
            own = response == a
            parts = np.where(gaps, mean, series.values)[:, own], np.where(gaps, std, 0.0)[:, own]
            own_quantiles = None if quantiles is None else np.where(gaps, quantiles, series.values)[..., own]
            merge(variables, _outputs(series.dataset, name, series.variable, *parts, own_quantiles))
        labels = series.labels() if levels is None else series.labels().assign(quantile=levels)
        return series.with_grid_mapping(xr.Dataset(variables, labels))

    def _overview(self) -> Overview:
        return network_overview(self._contents)


def filled_series(network: Network, wanted: Array | bool) -> tuple[Array, Array]:
    """Return the means and standard deviations (T, series) of a network's own record. This is how ``gx.fill`` fills."""
    contents = network._contents  # noqa: SLF001  (this module's own, kept off the public class)
    law = network._smoothed(contents.series, wanted)  # noqa: SLF001
    return contents.model.scales.moments(*law, contents.model.response)


def _outputs(
    dataset: xr.Dataset,
    name: str,
    labelled: Callable[..., xr.Variable],
    mean: Array,
    std: Array,
    quantiles: Array | None,
) -> Mapping[str, xr.Variable]:
    """Return one response's variables, with their attributes."""
    outputs = {name: labelled(mean), f"{name}_std": labelled(std)}
    outputs[name].attrs = attributes(dataset, name, "{}")
    outputs[f"{name}_std"].attrs = attributes(dataset, name, "standard deviation of {}", "standard_error")
    if quantiles is not None:
        outputs[f"{name}_quantile"] = labelled(quantiles, ["quantile"])
        outputs[f"{name}_quantile"].attrs = attributes(dataset, name, "quantile of {}", None)
    outputs[name].attrs["ancillary_variables"] = " ".join(list(outputs)[1:])
    return outputs
