"""The two public classes of a random field: a ``Model``, and a ``Field``, which is a model with its data.

Each hands out the other, so they share this module. It holds their documentation, and other modules do their work.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api.field import cautions, diagnostics
from gspsx._api.field.crossvalidation import count_parameters, cross_validate
from gspsx._api.field.estimation import refit as refit_model
from gspsx._api.field.estimation import relearn
from gspsx._api.field.given import checked_model, with_classes_of
from gspsx._api.field.parameters import ModelParameters
from gspsx._api.field.simulation import simulate
from gspsx._api.field.stage1 import Stage1
from gspsx._api.field.summary import Summary, describe_field, model_overview
from gspsx._api.field.trend.importance import importance
from gspsx._api.predicting import labelled
from gspsx._api.predicting.chunks import is_chunked
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.predicting.next_sites import next_sites
from gspsx._api.predicting.request import Request, read_request
from gspsx._api.result import Overview, Result, contents_of
from gspsx._common.errors import ModelError
from gspsx._common.options import flag
from gspsx._common.progress import showing
from gspsx._common.typing import Seed
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.process import Process
from gspsx._labels.contents import FieldContents, ModelContents, Numerics
from gspsx._labels.convert import Labelled
from gspsx._labels.data.observation.families import Counting, Family, Sizes
from gspsx._labels.data.observation.indicators import without_indicators
from gspsx._labels.data.observation.quality import Censored, Errors
from gspsx._labels.targets.classes import with_class_draws, with_class_predictions
from gspsx._observation.model import ObservationModels


class Model(ModelParameters):
    """A field with cov(y(x), y(x')) = sum_k rho_k(x, x') Gamma_k + [same record] Psi.

    Parameters
    ----------
    kernel : Kernel or list of Kernel
        One for each structure, with all its values given.
    gamma : array_like (p, p), or a list of them
        Positive semidefinite, one for each kernel. A labelled matrix is matched to the responses by name.
    coords, responses : sequence of str
        The names of the variables.
    nugget : array_like (p, p), (p,) or float, optional
        Psi. A vector or a number fills its diagonal.
    trend : {"zero", "constant", "linear"} or list of str
        A list names covariates, to which an intercept is added.
    shared_trend : bool
        Whether all realizations have the same trend coefficients.
    geographic : bool, or the names of longitude and latitude
        Whether the coordinates are degrees on the sphere, and the ranges km.
    centre : (float, float), optional
        The longitude and latitude at which east and north are taken. By default the data's centre.
    transform : "log", "sqrt", a Box-Cox power, or a mapping of these by response, optional
        The covariance and the trend are those of the transformed responses.
    persistent : Model, optional
        The covariance of a field that is added, the same, to every realization. It has the same coordinates and
        responses. Its nugget belongs to a site and not to a record, and its trend is not used.
    family, trials, exposure : optional
        As in :func:`gspsx.fit`. The covariance and the trend are those of the log rate or the log odds. Each class
        that the data hold gets an independent copy of its response's field.

    Examples
    --------
    >>> import pandas as pd, gspsx as gx
    >>> model = gx.Model(kernel=gx.Exponential(range=2), gamma=1.0, coords="x", responses="z", trend="zero")
    >>> field = model.condition(pd.DataFrame({"x": [0.0], "z": [1.0]}))
    >>> field.predict(pd.DataFrame({"x": [0.0, 2.0]})).z.values.round(3)
    array([1.   , 0.368])
    """

    _given_persistent: Model | None = None

    def __init__(
        self,
        kernel: Kernel | Sequence[Kernel],
        gamma: Any,
        *,
        coords: str | Sequence[str],
        responses: str | Sequence[str],
        nugget: Any = None,
        trend: str | Sequence[str] = "constant",
        shared_trend: bool = False,
        geographic: bool | Sequence[str] = False,
        centre: tuple[float, float] | None = None,
        transform: str | float | Mapping[str, str | float | None] | None = None,
        persistent: Model | None = None,
        family: Family = "gaussian",
        trials: Sizes = None,
        exposure: Sizes = None,
    ) -> None:
        if not isinstance(persistent, Model | None):
            raise ModelError(f"persistent must be another gx.Model, not {persistent!r}. gx.fit takes True and False.")
        contents = checked_model(
            kernel,
            gamma,
            coords=coords,
            responses=responses,
            nugget=nugget,
            trend=trend,
            shared_trend=shared_trend,
            geographic=geographic,
            centre=centre,
            transform=transform,
            counting=Counting(family, trials, exposure),
            persistent=None if persistent is None else contents_of(persistent),
        )
        super().__init__(contents)
        self._given_persistent = persistent

    @property
    def persistent(self) -> Model | None:
        """The model of the persistent field, if there is one."""
        covariance = self._contents.process.persistent
        if covariance is None or self._given_persistent is not None:
            return self._given_persistent
        return model_of(
            ModelContents(replace(self._spec, trend="zero", shared_trend=False, slopes=()), Process(covariance))
        )

    def condition(
        self,
        data: Labelled,
        realization: str | None = None,
        *,
        algebra: str = "auto",
        neighbors: int | None = None,
        errors: Errors = None,
        censored: Censored = None,
        robust: bool = False,
    ) -> Field:
        """Return the field given data, ready to predict. See :func:`gspsx.fit` for the options.

        A fitted model refuses data whose coordinates or responses declare other units, or another CRS, than its own.
        """
        survey = self._spec.survey(data, realization, errors=errors, censored=censored, robust=robust)
        model = with_classes_of(self._contents, survey)
        numerics = Numerics.of(AlgebraChoice(algebra, neighbors), len(survey.responses))
        conditioned = None
        if not is_chunked(survey.dataset):  # raise now, and not at the first prediction, if the data are at fault
            conditioned = Conditioned(model, survey.loaded(), numerics)
            conditioned.records.warn_of_codes()
            numerics = conditioned.numerics
        return Field(FieldContents(model, survey, numerics), conditioned, self if model is self._contents else None)

    def log_likelihood(
        self,
        data: Labelled,
        realization: str | None = None,
        *,
        algebra: str = "auto",
        neighbors: int | None = None,
        errors: Errors = None,
        censored: Censored = None,
    ) -> float:
        """Return the restricted log likelihood, with the trend's coefficients integrated out.

        It is -(log det C + log det X' inv(C) X + y' P y + (m - q) log 2 pi) / 2 for m values and q
        coefficients, with X in the data's units, plus the logarithm of a transform's Jacobian. Bounds and counts
        enter by their probability, as expectation propagation approximates it.
        """
        options: dict[str, Any] = {"algebra": algebra, "neighbors": neighbors, "errors": errors, "censored": censored}
        return self.condition(data, realization, **options).log_likelihood

    def simulate(self, targets: Labelled, *, size: int = 1, rng: Seed = None) -> xr.Dataset:
        """Draw independent realizations of the zero-mean field with its nugget, along ``sample``.

        They share one draw of a persistent field, and their scale is 1. A transformed response comes back in the
        data's units, and a counted one as its rate or its probability.
        """
        generator = np.random.default_rng(rng)
        return with_class_draws(simulate(self._contents, targets, size, generator), self._spec.observation, generator)


def model_of(contents: ModelContents) -> Model:
    """Return the model of contents that are known to be valid."""
    model = Model.__new__(Model)
    Result.__init__(model, contents)
    return model


class Field(Result[FieldContents]):
    """A model conditioned on data. Made by :func:`fit`, :func:`gsps` and :meth:`Model.condition`."""

    def __init__(
        self, contents: FieldContents, conditioned: Conditioned | None = None, model: Model | None = None
    ) -> None:
        # ``conditioned`` spares it factoring the data again, and ``model`` is the user's own object.
        super().__init__(contents)
        self._model = model or model_of(contents.model)
        self._gsps_model = None if contents.stage2 is None else model_of(contents.stage2)
        self._stage1 = None if contents.stage1 is None else Stage1(contents.stage1)
        self._survey, self._report = contents.survey, contents.report
        if conditioned is not None:
            self._conditioned = conditioned

    @cached_property
    def _conditioned(self) -> Conditioned:
        return Conditioned(self._contents.model, self._survey.loaded(), self._contents.numerics)

    @property
    def _in_memory(self) -> Conditioned:
        """The data, or a stream's sample of them."""
        if self._survey.stream is None:
            return self._conditioned
        return Conditioned(self._contents.model, self._survey.sample, self._contents.numerics, strict=False)

    @property
    def _observation(self) -> ObservationModels:
        return self._contents.model.spec.observation

    def __reduce__(self) -> tuple[Any, ...]:
        return Field, (self._contents, None, self._model)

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
        return without_indicators(self._survey.dataset.copy(deep=True), self._observation.models)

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
        A count is judged by the law of a new count, and the rest suggest a count of the same size.
        """
        return cautions.outlier_table(self._conditioned)

    def importance(self) -> xr.DataArray:
        """Return the rise in held-out error without each of the ``covariates=``, along (response, covariate).

        The error is the root mean square of each site's prediction from the other sites, on the model's scale. For
        a counted response it is the log score. The covariate is made a gap everywhere, and nothing is fitted again. So
        covariates that repeat each other share their importance, and one that is not used has 0.

        An emulator's inputs are listed as covariates. Their rise is in the response's own units, with that input
        unknown and averaged over the runs. One that is switched off has 0.
        """
        return importance(self._in_memory)

    def summary(self) -> Summary:
        """Return a text on the data, the model, how it was chosen, and its standard errors."""
        if (stream := self._survey.stream) is None:
            return describe_field(self._conditioned, self._stage1, self._report)
        scope = f"Sample: {len(stream.positions):,} of {stream.length:,} along {stream.dim!r}, which the rest describes"
        return Summary(f"{scope}\n{describe_field(self._in_memory, self._stage1, self._report)}")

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
        targets : Dataset, DataArray, DataFrame, GeoDataFrame, GeoSeries, or stacks as in ``covariates=``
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
            dimensions. With a transform ``r`` is the median, and ``r_mean`` is added. For counts, all are of the rate
            per unit of exposure or of the probability, and ``r`` is its mean. For classes ``r`` is the likeliest, and
            ``r_probability`` lies along ``r_class``. The other outputs describe that probability.

        Notes
        -----
        Under a transform, a mean over boxes, polygons or realizations is taken in the data's units. ``r_mean`` is
        exact, and the rest comes from simulations with a fixed seed. That result is never lazy.
        """
        request = self._request(targets, average)
        result = labelled.predict(
            self._contents, request, quantiles, thresholds, filter_nugget, average, support, progress
        )
        return with_class_predictions(result, self._observation)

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
        request = self._request(targets, average)
        return labelled.error_covariance(self._contents, request, filter_nugget, average, support)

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

        They include the trend's uncertainty, and are of what :meth:`predict` describes: over polygons, of each one's
        mean in the data's units, and for counts, of the rate or the probability. If the data's own realizations lie
        along ``sample``, that dimension is called ``realization`` here. Draws of dated realizations carry over from
        one date to the next, if the fit found a memory.
        """
        request = self._request(targets, average=False)
        generator = np.random.default_rng(rng)
        result = labelled.sample(self._contents, request, size, filter_nugget, progress, generator)
        return with_class_draws(result, self._observation, generator)

    def next_sites(
        self,
        candidates: Labelled,
        count: int = 1,
        *,
        responses: str | Sequence[str] | None = None,
        threshold: float | Sequence[float] | Mapping[str, float] | None = None,
        targets: Labelled | None = None,
    ) -> xr.Dataset:
        """Choose where to measure next: each time, the candidate that removes the most of what is still unknown.

        Parameters
        ----------
        candidates : Dataset, DataArray, DataFrame, GeoDataFrame of points, or stacks
            The places to choose from, with any covariates, as :meth:`predict` takes them. None is chosen twice.
        count : int
            How many to choose.
        responses : str or sequence of str, optional
            Those that a new site measures, with the nugget's noise, and whose errors count. By default all, or those
            that ``threshold`` names. Each has an equal part in the gain, whatever its units.
        threshold : float, sequence or mapping, optional
            In the data's units: one for all those responses, or one for each. What is unknown is then P (1 - P), with
            P the probability that the smooth field exceeds it. Otherwise it is that field's error variance, on the
            model's scale.
        targets : like ``candidates``, optional
            Where the field should be known. By default the candidates.

        Returns
        -------
        xarray.Dataset
            The chosen candidates along ``site``, best first, with their coordinates, labels and covariates. ``gain`` is
            the share of what is now unknown over the targets that each is expected to remove, after those before it.

        Notes
        -----
        A new site measures in every realization, or in those that the candidates' or the targets' labels select. Of
        many places or realizations, a sample with a fixed seed is used. A new count is taken to have the data's median
        exposure or trials, and the scatter that those give at the site's predicted rate.

        Examples
        --------
        >>> import pandas as pd, gspsx as gx
        >>> model = gx.Model(kernel=gx.Exponential(range=5), gamma=1.0, coords="x", responses="z")
        >>> field = model.condition(pd.DataFrame({"x": [0.0, 2.0, 10.0], "z": [1.0, 2.0, 0.0]}))
        >>> field.next_sites(pd.DataFrame({"x": range(11)})).x.values
        array([6])
        """
        whole, in_memory = lambda: self._conditioned, lambda: self._in_memory
        return next_sites(self._contents, whole, in_memory, candidates, count, responses, threshold, targets)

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

        A trend from ``covariates=`` is learned anew for each fold, so no learner has seen the values that it scores.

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
            scale) in the data's shape. ``rmse``, ``mae``, ``crps``, ``log_score`` and the ``coverage`` of 95%
            intervals lie along ``response``. The attribute ``method`` says what was done, and ``caution`` is there
            if the scores are likely to flatter.

        Notes
        -----
        A count is scored by the law of a new count. ``r_observed`` is the count over its ``r_exposure`` or its
        ``r_trials``, and ``r_score`` is its randomised quantile residual. A binomial response adds ``brier``.
        """
        model, recipe, refit = self._contents.model, self._contents.recipe, flag(refit, "refit")
        fit_again = None
        if refit:
            if recipe is None:
                lost = "the fit's options" if model.spec.learned is None else "its learner=, since a file holds no code"
                why = "was given, and not fitted" if self._report is None else f"was saved without {lost}"
                raise ModelError(f"refit=True repeats a fit, and this field's model {why}. Call gx.fit on its data.")
            fit_again = partial(refit_model, spec=model.spec, recipe=recipe)
        elif recipe is not None and model.spec.learned is not None and model.spec.learned.used:
            fit_again = partial(relearn, model=model, numerics=self._contents.numerics, learner=recipe.learner)
        fitted_parameters = 0 if self._report is None else count_parameters(self._contents.model.process)
        with showing(progress):
            return cross_validate(
                self._conditioned, folds, leave, fit_again, refit, fitted_parameters, np.random.default_rng(rng)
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
        """Return :func:`gspsx.variogram` of the data, with the ``model``'s over the same pairs.

        For counts it is that of one draw of their latent values given the data, which ``rng`` seeds.
        """
        model_data, covariance = self._conditioned.model_data, self._conditioned.process.total
        drawn = diagnostics.with_counts_drawn(self._conditioned, rng)
        options = bins, max_distance, angle, tolerance, rng, estimator
        return diagnostics.variograms(model_data, covariance, *options, data=drawn)

    def _request(self, targets: Labelled, average: bool) -> Request:
        """Return the targets, checked against the data, with the realizations that they ask for."""
        return read_request(targets, self._contents, lambda: self._conditioned, average)

    def _overview(self) -> Overview:
        facts, tables = model_overview(self._contents.model)
        sizes = {**self._survey.sites, **self._survey.realizations}
        if self._survey.realization is not None:  # a long table lists each site many times
            sizes = {"rows": math.prod(self._survey.sites.values()), **self._survey.realizations}
        return Overview({"Data": ", ".join(f"{dim}: {size:,}" for dim, size in sizes.items()), **facts}, tables)


def data_in_memory(field: Field) -> Conditioned:
    """Return a field's data under its model, or a stream's sample of them."""
    return field._in_memory  # noqa: SLF001  (this module's own, kept off the public class)
