"""A model with its data: prediction, simulation and the checks of a fit."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._api.field import cautions, diagnostics
from gspsx._api.field.crossvalidation import count_parameters, cross_validate
from gspsx._api.field.estimation import refit as refit_process
from gspsx._api.field.stage1 import Stage1
from gspsx._api.field.summary import Summary, describe_field, model_overview
from gspsx._api.predicting import lazy
from gspsx._api.predicting import targets as at_targets
from gspsx._api.predicting.chunks import is_chunked
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.predicting.request import Request, read_request
from gspsx._api.result import Overview, Result
from gspsx._common import memory
from gspsx._common.errors import DataError, ModelError, listing
from gspsx._common.options import count, flag
from gspsx._common.progress import showing
from gspsx._common.typing import Array, Seed
from gspsx._kriging.support import Nodes, box_nodes
from gspsx._labels.cf.metadata import truthful
from gspsx._labels.contents import FieldContents
from gspsx._labels.convert import Labelled
from gspsx._labels.targets.outputs import (
    Distribution,
    as_quantiles,
    as_thresholds,
    attributes,
    output_variables,
    quantity,
)
from gspsx._labels.targets.places import Places, shaped

if TYPE_CHECKING:
    from gspsx._api.field.model import Model


class Field(Result[FieldContents]):
    """A model conditioned on data. Made by :func:`fit`, :func:`gsps` and :meth:`Model.condition`."""

    def __init__(
        self, contents: FieldContents, model: Model, gsps_model: Model | None, conditioned: Conditioned | None = None
    ) -> None:
        # A model makes fields, so a field is handed its models and cannot make them.
        super().__init__(contents)
        self._model, self._gsps_model = model, gsps_model
        self._spec = contents.model.spec
        self._survey = contents.survey
        self._report = contents.report
        self._stage1 = None if contents.stage1 is None else Stage1(contents.stage1)
        if conditioned is not None:
            self._conditioned = conditioned

    @cached_property
    def _conditioned(self) -> Conditioned:
        return Conditioned(self._contents.model, self._survey.loaded(), self._contents.choice)

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self._contents, self._model, self._gsps_model)

    @property
    def model(self) -> Model:
        """The model."""
        return self._model

    @property
    def gsps_model(self) -> Model | None:
        """Stage II's estimate, before any refinement; ``None`` if the model was given."""
        return self._gsps_model

    @property
    def stage1(self) -> Stage1 | None:
        """Stage I's result; ``None`` if the model was given."""
        return self._stage1

    @property
    def data(self) -> xr.Dataset:
        """A copy of the variables that the field is conditioned on."""
        return self._survey.dataset.copy(deep=True)

    @property
    def log_likelihood(self) -> float:
        """The restricted log likelihood of the data. See :meth:`Model.log_likelihood`."""
        return self._conditioned.log_likelihood()

    @property
    def parameters(self) -> pd.DataFrame | None:
        """Each refined parameter's ``estimate``, ``std_error`` and ``at_bound``; otherwise ``None``."""
        if self._report is None or self._report.parameters is None:
            return None
        return self._report.parameters.copy()

    @property
    def coefficients(self) -> xr.Dataset:
        """The trend's ``estimate`` and ``std_error`` by realization, response and term, on the model's scale."""
        return diagnostics.coefficients(self._conditioned)

    @property
    def outliers(self) -> pd.DataFrame:
        """A row for each value that its neighbours contradict, the worst first.

        It has the record's labels, the ``response``, its ``value``, what the rest ``suggest``, and the ``score``: the
        error in standard deviations. Under ``robust=True`` these are the values that were given a wide error.
        """
        return cautions.outlier_table(self._conditioned)

    def summary(self) -> Summary:
        """Return a text on the data, the model, how it was chosen, and its standard errors."""
        if (stream := self._survey.stream) is None:
            return describe_field(self._conditioned, self._stage1, self._report)
        sample = Conditioned(self._contents.model, self._survey.sample, self._contents.choice, strict=False)
        scope = f"Sample: {len(stream.positions):,} of {stream.length:,} along {stream.dim!r}, which the rest describes"
        return Summary(f"{scope}\n{describe_field(sample, self._stage1, self._report)}")

    def predict(
        self,
        targets: Labelled,
        *,
        quantiles: Sequence[float] | float | None = None,
        thresholds: Sequence[float] | float | None = None,
        filter_nugget: bool = False,
        average: bool = False,
        support: float | Sequence[float] | Mapping[str, float] | None = None,
        progress: bool | None = None,
    ) -> xr.Dataset:
        """Predict every response, with standard deviations.

        Parameters
        ----------
        targets : Dataset, DataArray, DataFrame, GeoDataFrame or GeoSeries
            Holds the coordinates and any covariates. Polygons give the mean over each, along ``site``. Chunked
            targets or data give a lazy result. A dimension or a scalar with the realizations' labels, such as dates,
            selects among them.
        quantiles : sequence of float, optional
            Adds ``r_quantile`` along ``quantile``.
        thresholds : float or sequence of float, optional
            Adds ``r_above`` along ``threshold``: the probability that ``r`` exceeds each, in the data's units.
        filter_nugget : bool
            Predict the smooth field. By default a target is a record, with its nugget.
        average : bool
            Predict the mean over the realizations, as the paper does.
        support : float, sequence or mapping, optional
            The sides of a box around each target to average over, by coordinate; km on the sphere.
        progress : bool, optional
            By default a bar appears on long work in a terminal or a notebook.

        Returns
        -------
        xarray.Dataset
            ``r`` and ``r_std`` for each response ``r``, over the data's realizations and the targets'
            dimensions. With a transform ``r`` is the median, and ``r_mean`` is added.

        Notes
        -----
        Under a transform, a mean over boxes, polygons or realizations is taken in the data's units. ``r_mean`` is
        exact, and the rest comes from simulations with a fixed seed. That result is never lazy.
        """
        levels, limits, spec = as_quantiles(quantiles), as_thresholds(thresholds), self._spec
        request = self._request(targets, average)
        places, survey, sizes = request.places, request.survey, request.sizes
        options = self._options(places, filter_nugget, average, support)
        asked = {dim: values for dim, values in (("quantile", levels), ("threshold", limits)) if values is not None}
        lengths: dict[Hashable, int] = {dim: len(values) for dim, values in asked.items()}
        places.check_apart(lengths)
        if clash := set(asked) & set(sizes):
            raise DataError(f"The data's realizations lie along {listing(clash)}, which the result needs. Rename it.")
        simulate = not spec.observation.is_linear and (average or support is not None or places.rules is not None)
        simulated = {}
        if not simulate and (is_chunked(places.dataset) or is_chunked(survey.dataset)):
            ready = None if is_chunked(survey.dataset) else request.conditioned()
            mean, variance = lazy.predict(self._contents.model, survey, self._contents.choice, ready, places, options)
        else:
            self._require_memory(sizes, copies=5 + 2 * sum(lengths.values()))
            conditioned = request.conditioned()
            if options["support"] is not None:  # settled once, so that a box that is too large draws one warning
                options["support"] = Nodes(*box_nodes(conditioned.process.total, options["support"]))
            with showing(progress):
                result = at_targets.predict(conditioned, places, **options)
                if simulate:
                    simulated = at_targets.transformed_means(conditioned, places, sizes, levels, limits, **options)
            mean, variance = (shaped(array, {**sizes, "response": len(spec.responses)}) for array in result)
        by_name = {
            name: simulated.get(name)
            or Distribution.of_normal(mean[..., a], variance[..., a], spec.observation[a], levels, limits)
            for a, name in enumerate(spec.responses)
        }
        labels = xr.Coordinates() if average else survey.realization_coords()
        return places.assemble(output_variables(survey.dataset, by_name), labels.assign(asked), request.kept)

    def error_covariance(
        self,
        targets: Labelled,
        *,
        filter_nugget: bool = False,
        average: bool = False,
        support: float | Sequence[float] | Mapping[str, float] | None = None,
    ) -> xr.DataArray:
        """Return the covariance of the responses' errors at each target, (..., response, response_2).

        It is on the model's scale: that of the logs under a log transform. The options are :meth:`predict`'s.
        """
        names = list(self._model.responses)
        request = self._request(targets, average)
        places, sizes = request.places, request.sizes
        options = self._options(places, filter_nugget, average, support)
        square: dict[Hashable, int] = {"response": len(names), "response_2": len(names)}
        places.check_apart(square)
        self._require_memory(sizes, copies=2 + 2 * len(names))
        covariance = at_targets.predict(request.conditioned(), places, joint=True, **options).spread
        labels = xr.Coordinates() if average else request.survey.realization_coords()
        variable = shaped(covariance, {**sizes, **square}, {"long_name": "covariance of the prediction errors"})
        labels = labels.assign(response=names, response_2=names)
        result = places.assemble({"error_covariance": variable}, labels, request.kept)
        return truthful(result["error_covariance"])  # an array cannot hold its coordinates' bounds

    def sample(
        self,
        targets: Labelled,
        *,
        size: int = 1,
        filter_nugget: bool = False,
        progress: bool | None = None,
        rng: Seed = None,
    ) -> xr.Dataset:
        """Draw conditional simulations, joint over targets and responses, along ``sample``.

        They include the trend's uncertainty. If the data's own realizations lie along ``sample``, that
        dimension is called ``realization`` here.
        """
        size, spec = count(size, "size"), self._spec
        places, survey, sizes, conditioned, kept = self._request(targets, average=False)
        places.check_apart({"sample": size})
        labels = survey.realization_coords().to_dataset()
        if "sample" in sizes:
            if "sample" in labels.dims:
                labels = labels.rename(sample="realization")
            sizes = {"realization" if dim == "sample" else dim: length for dim, length in sizes.items()}
            kept = {"realization" if dim == "sample" else dim: positions for dim, positions in kept.items()}
        sizes = {"sample": size, **sizes}
        self._require_memory(sizes, copies=4)
        nugget = not flag(filter_nugget, "filter_nugget")
        with showing(progress):
            draws = at_targets.sample(conditioned(), places, size, np.random.default_rng(rng), nugget)
        variables = {}
        for a, name in enumerate(spec.responses):
            variables[name] = quantity(shaped(draws[..., a], sizes), spec.observation[a])
            variables[name].attrs = attributes(survey.dataset, name, "simulated {}")
        return places.assemble(variables, labels.coords.assign(sample=np.arange(size)), kept)

    def cross_validate(
        self,
        folds: Any = None,
        *,
        leave: str = "site",
        refit: bool = False,
        progress: bool | None = None,
        rng: Seed = 0,
    ) -> xr.Dataset:
        """Predict the data from the rest of the data. The trend, m and the scale are estimated anew.

        Parameters
        ----------
        folds : None, "loo", int, RandomBlocks, SpatialBlocks or labels
            A number gives that many random folds of sites, and "loo" one site at a time. By default it is one
            site at a time where that is quick, and otherwise 10 folds.
        leave : {"site", "response"}
            Whether all of a site's responses are held out together, or one while the others stay.
        refit : bool
            Whether to repeat the whole fit, with its choice of a model, for each fold. Otherwise the covariance
            stays as it was fitted to all the sites, which flatters the scores if they are few.

        Returns
        -------
        xarray.Dataset
            ``r``, ``r_std``, ``r_observed`` and ``r_score`` (the error in standard deviations, on the model's
            scale) in the data's shape. ``rmse``, ``mae``, ``crps`` and the ``coverage`` of 95% intervals lie
            along ``response``. The attribute ``method`` says what was done, and ``caution`` is there if the
            scores are likely to flatter.
        """
        fit_again = None
        if flag(refit, "refit"):
            if self._contents.recipe is None:
                why = "was given, and not fitted" if self._report is None else "was saved without the fit's options"
                raise ModelError(f"refit=True repeats a fit, and this field's model {why}. Call gx.fit on its data.")
            fit_again = partial(
                refit_process, spec=self._spec, recipe=self._contents.recipe, choice=self._contents.choice
            )
        fitted_parameters = 0 if self._report is None else count_parameters(self._contents.model.process)
        with showing(progress):
            return cross_validate(
                self._conditioned, folds, leave, fit_again, fitted_parameters, np.random.default_rng(rng)
            )

    def variogram(
        self,
        *,
        bins: int | Sequence[float] = 15,
        max_distance: float | None = None,
        angle: float | None = None,
        tolerance: float = 22.5,
        estimator: str = "classical",
        rng: Seed = 0,
    ) -> xr.Dataset:
        """Return :func:`gspsx.variogram` of the data, with the ``model``'s over the same pairs."""
        model_data, covariance = self._conditioned.model_data, self._conditioned.process.total
        return diagnostics.variograms(model_data, covariance, bins, max_distance, angle, tolerance, rng, estimator)

    def _request(self, targets: Labelled, average: bool) -> Request:
        """Return the targets, checked against the data, with the realizations that they ask for."""
        return read_request(targets, self._contents, lambda: self._conditioned, flag(average, "average"))

    def _options(self, places: Places, filter_nugget: bool, average: bool, support: Any) -> dict[str, Any]:
        """Return the checked options as keywords for ``Conditioned.predict``."""
        if support is not None and places.rules is not None:
            raise ModelError("A polygon is its own support. Leave support= out, or give points.")
        sides = None if support is None else _sides(support, self._model.coords)
        return {
            "nugget": not flag(filter_nugget, "filter_nugget"),
            "average": flag(average, "average"),
            "support": sides,
        }

    def _require_memory(self, sizes: Mapping[Hashable, int], copies: int) -> None:
        """Raise unless ``copies`` arrays for each response, and four more, fit in memory at these sizes."""
        memory.require(
            math.prod(sizes.values()) * float(len(self._model.responses) * copies + 4),
            f"A result of shape {tuple(sizes.values())}",
            "Ask for less at a time, or predict on chunked targets, which is lazy: targets.chunk(...).",
        )

    def _overview(self) -> Overview:
        facts, tables = model_overview(self._contents.model)
        sizes = {**self._survey.sites, **self._survey.realizations}
        if self._survey.realization is not None:  # a long table lists each site many times
            sizes = {"rows": math.prod(self._survey.sites.values()), **self._survey.realizations}
        return Overview({"Data": ", ".join(f"{dim}: {size:,}" for dim, size in sizes.items()), **facts}, tables)


def _sides(support: Any, coords: Sequence[str]) -> Array:
    """Return the side of the averaging box along each coordinate."""
    if isinstance(support, Mapping):
        if not set(support) <= set(coords):
            raise ModelError(f"support names {listing(support)}, but the coordinates are {listing(coords)}.")
        support = [support.get(name, 0.0) for name in coords]
    try:
        sides = np.array(support, dtype=float)
    except (TypeError, ValueError):
        sides = np.full((), np.nan)
    right_shape = sides.shape in ((), (len(coords),))
    are_lengths = (np.isfinite(sides) & (sides >= 0)).all()
    if not (right_shape and are_lengths and sides.any()):
        raise ModelError(f"support must be a positive length, or one for each of {listing(coords)}, not {support!r}.")
    return np.broadcast_to(sides, len(coords))
