"""The methods that the paper compares with. Each takes labelled data, and its result has ``predict``."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice
from gspsx._api.field import Field
from gspsx._api.fit import PAPER_KERNEL, Names, fit_correlation, select_precision
from gspsx._api.model import field_of
from gspsx._common.errors import ConvergenceWarning, ModelError, warn
from gspsx._common.options import count, flag
from gspsx._common.progress import showing
from gspsx._common.typing import Seed
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import canonical
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import Curve, as_kernels, changed, family_of, is_costly, reach, shape_of
from gspsx._covariance.parameters import Parameterisation
from gspsx._covariance.process import Process
from gspsx._gsps.forms import pooled_gamma
from gspsx._gsps.limits import paper_limits
from gspsx._labels.contents import FieldContents
from gspsx._labels.convert import Labelled
from gspsx._labels.model_data import ModelData
from gspsx._labels.outputs import distributions
from gspsx._labels.places import Places, shaped
from gspsx._labels.reading import read
from gspsx._labels.standardised import Standardised
from gspsx._likelihood.scoring import refine
from gspsx.baselines._convolution import Side
from gspsx.baselines._fitting import ConvolvedProcess

__all__ = [
    "ConvolvedField",
    "Curve",
    "SeparateFields",
    "changed",
    "cmgp",
    "family_of",
    "fitc",
    "is_costly",
    "mle",
    "msps",
    "pitc",
    "reach",
    "shape_of",
]


@dataclass(frozen=True, eq=False)
class SeparateFields:
    """One field for each response, by name, in ``fields``."""

    fields: Mapping[str, Field]

    def predict(self, targets: Labelled, **options: Any) -> xr.Dataset:
        """Predict each response from its own field. The options are those of :meth:`gspsx.Field.predict`."""
        first, *others = (field.predict(targets, **options) for field in self.fields.values())
        return first.assign({name: result[name].variable for result in others for name in result.data_vars})


def msps(
    data: Labelled,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    kernel: Kernel = PAPER_KERNEL,
    theta_bounds: tuple[Any, Any] | None = None,
    **stage1: Any,
) -> SeparateFields:
    """Fit each response alone by SPS, which profiles the variance in Stage II.

    Further keywords go to :func:`gspsx.select_precision`.
    """
    survey, model_data = read(data, coords, responses, realization, geographic)
    roles: dict[str, Any] = {
        "realization": survey.realization,
        "geographic": model_data.spec.sphere is not None,
    }
    fields = {}
    for name in survey.responses:
        first = select_precision(survey.dataset, coords=survey.coords, responses=name, **roles, **stage1)
        model = fit_correlation(first, kernel, theta_bounds=theta_bounds, profile_variance=True)
        fields[name] = model.condition(survey.dataset, survey.realization)
    return SeparateFields(fields)


def mle(
    data: Labelled,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    kernel: Kernel = PAPER_KERNEL,
    theta_bounds: tuple[Any, Any] | None = None,
    starts: int = 10,
    rng: Seed = 0,
) -> Field:
    """Fit the paper's model by maximum likelihood, and keep the best of several random starts.

    Each start's ranges are log-uniform between half the spacing of the sites and their extent.
    """
    survey, model_data = read(data, coords, responses, realization, geographic)
    standardised, kernels, generator = (
        Standardised(model_data, nugget=False, rescale=True),
        as_kernels(kernel),
        np.random.default_rng(rng),
    )
    space, choice, gamma = model_data.space, AlgebraChoice(), pooled_gamma(standardised.data.values)
    parameterisation = Parameterisation(kernels, space, paper_limits(standardised.limits, theta_bounds, kernels))
    choice.check(standardised.data, len(kernels))
    best, algebra = None, None
    for _ in range(count(starts, "starts")):
        logs = generator.uniform(
            math.log(standardised.limits.spacing / 2), math.log(standardised.limits.extent), (len(kernels), space.count)
        )
        guess = parameterisation.write(
            parameterisation.guess(list(np.exp(logs)), generator.choice(parameterisation.turns))
        )
        start = Covariance(space, guess, np.array([gamma] * len(kernels)), 0 * gamma)
        algebra = algebra or choice.choose(
            standardised.data,
            replace(start, kernels=parameterisation.write(parameterisation.guess([1.0] * len(kernels)))),
        )
        found = refine(
            algebra, [start], parameterisation, False, 1e-3, -math.inf if best is None else best.log_likelihood
        )
        best = found if best is None or found.log_likelihood > best.log_likelihood else best
    assert best is not None
    if best.status != "converged":
        warn(f"The best of the starts did not converge ({best.status}).", ConvergenceWarning)
    return field_of(
        FieldContents(standardised.standardisation.model(model_data.spec, Process(best.covariance)), survey, choice)
    )


class ConvolvedField:
    """A fitted convolved process. Made by :func:`cmgp`, :func:`fitc` and :func:`pitc`."""

    def __init__(
        self,
        model_data: ModelData,
        trend: str,
        kind: str,
        block_size: int | None,
        latent: int,
        inducing: int,
        max_iter: int,
        rng: Seed,
    ) -> None:
        model_data.check_estimable()
        data, self._model_data = model_data.data, model_data
        self._mean = np.nanmean(data.values, axis=(0, 1)) * (trend == "constant")
        self._scale = np.sqrt(np.nanmean(np.square(data.values - self._mean), axis=(0, 1)))
        spread = data.points.std(axis=0)
        self._unit = np.where(spread > 0, spread, 1.0)
        if model_data.space.sphere is not None:
            self._unit[[*model_data.space.sphere, -1]] = spread[list(model_data.space.sphere)].max()
        standard = replace(data, points=data.points / self._unit, values=(data.values - self._mean) / self._scale)
        self._process = ConvolvedProcess(standard, kind, block_size)
        self._parameters, converged = self._process.fit(latent, inducing, max_iter, np.random.default_rng(rng))
        if not converged:
            warn(
                f"{self._process.kind.upper()} did not converge in max_iter={max_iter} steps.",
                ConvergenceWarning,
            )

    @property
    def log_likelihood(self) -> float:
        """The log likelihood of the data in their own units, under the approximation if there is one."""
        counts = self._process.data.observed.sum(axis=(0, 1))
        return -self._process.loss(self._parameters) - float(counts @ np.log(self._scale))

    @property
    def parameters(self) -> xr.Dataset:
        """The estimates in the data's units. Smoothing kernels and latent covariances are given by their widths."""
        own, space = self._parameters, self._model_data.space
        axes = [*self._model_data.spec.coords, "up"][: space.dimensions]
        variables = {
            "amplitude": (("response", "latent"), own.amplitude * self._scale[:, None]),
            "smoothing_std": (("response", "coordinate"), np.exp(own.smoothing / 2) * self._unit),
            "latent_std": (("latent", "coordinate"), np.exp(own.latent / 2) * self._unit),
            "noise_std": ("response", np.exp(own.noise / 2) * self._scale),
            "inducing": (
                ("point", "coordinate"),
                own.inducing * self._unit + (0 if space.sphere else np.array(space.origin)),
            ),
        }
        return xr.Dataset(variables, {"response": list(self._model_data.spec.responses), "coordinate": axes})

    def predict(self, targets: Labelled, *, average: bool = False) -> xr.Dataset:
        """Predict new records, with standard deviations; with ``average``, their mean over the realizations."""
        model_data, data, average = self._model_data, self._process.data, flag(average, "average")
        survey, places = model_data.records.survey, Places(targets, model_data.spec.coords)
        layers = {} if average else survey.realizations
        places.check_apart(layers)
        sphere = model_data.spec.sphere
        points = model_data.space.embed(canonical(places.positions(sphere), sphere)) / self._unit
        mean, variance = np.empty((2, data.responses, len(data.values), len(points)))
        for group, members in enumerate(data.members):
            inferred = self._process.infer(self._parameters, group)
            for a in range(data.responses):
                for start in range(0, len(points), 2048):
                    some = slice(start, start + 2048)
                    mean[a, members, some], variance[a, members, some] = inferred.predict(Side(points[some], a))
        if average:
            mean, variance = mean.mean(axis=1), variance.mean(axis=1) / len(data.values)
        sizes = {**layers, **places.sizes}
        normal = {
            name: (
                shaped(mean[a] * scale + self._mean[a], sizes),
                shaped(np.maximum(variance[a], 0) * scale**2, sizes),
            )
            for a, (name, scale) in enumerate(zip(survey.responses, self._scale, strict=True))
        }
        return places.assemble(distributions(survey, {}, normal), None if average else survey.realization_coords())


def _convolved(
    kind: str,
    data: Labelled,
    inducing: int,
    block_size: int | None,
    *,
    coords: Names = None,
    responses: Names = None,
    realization: str | None = None,
    geographic: bool | None = None,
    latent: int = 1,
    trend: str = "constant",
    max_iter: int = 500,
    progress: bool | None = None,
    rng: Seed = 0,
) -> ConvolvedField:
    if trend not in ("zero", "constant"):
        raise ModelError(f"trend must be 'zero' or 'constant' here, not {trend!r}.")
    model_data = read(data, coords, responses, realization, geographic)[1]
    latent, max_iter = count(latent, "latent"), count(max_iter, "max_iter")
    with showing(progress):
        return ConvolvedField(model_data, trend, kind, block_size, latent, inducing, max_iter, rng)


def cmgp(data: Labelled, **options: Any) -> ConvolvedField:
    """Fit the convolved multi-output Gaussian process of Alvarez and Lawrence (2011) by maximum likelihood.

    Each response is a sum of latent processes with Gaussian covariances, blurred by its own Gaussian
    smoothing kernel, plus its own noise.

    Parameters
    ----------
    data, coords, responses, realization, geographic, progress, rng
        As in :func:`gspsx.fit`.
    latent : int, default 1
        The number Q of latent functions.
    trend : {"constant", "zero"}
        "constant" subtracts each response's sample mean.
    max_iter : int, default 500
        The most steps of L-BFGS. Reaching it gives a ``ConvergenceWarning``.
    """
    return _convolved("cmgp", data, 0, None, **options)


def fitc(data: Labelled, *, inducing: int = 100, **options: Any) -> ConvolvedField:
    """Fit :func:`cmgp` with its values independent given the latent functions at ``inducing`` points.

    The points start at random sites, and are optimised with the other parameters.
    """
    return _convolved("fitc", data, count(inducing, "inducing"), None, **options)


def pitc(data: Labelled, *, inducing: int = 100, block_size: int | None = None, **options: Any) -> ConvolvedField:
    """Fit :func:`cmgp` with its responses independent given the latent functions at ``inducing`` points.

    That costs n^3 a response. ``block_size`` splits each response further, into compact blocks of sites.
    """
    size = None if block_size is None else count(block_size, "block_size")
    return _convolved("pitc", data, count(inducing, "inducing"), size, **options)
