"""The convolved process on labelled data: CMGP, and its approximations FITC and PITC."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.fitting.fit import Names
from gspsx._common.errors import ConvergenceWarning, ModelError, warn
from gspsx._common.options import count, flag
from gspsx._common.progress import showing
from gspsx._common.typing import Array, Seed
from gspsx._covariance.geometry import canonical
from gspsx._labels.convert import Labelled
from gspsx._labels.data.model_data import ModelData
from gspsx._labels.data.reading import read
from gspsx._labels.targets.outputs import Distribution, output_variables
from gspsx._labels.targets.places import Places, shaped
from gspsx._observation.measured import Measured
from gspsx.baselines._convolution import Side
from gspsx.baselines._fitting import ConvolvedProcess

_TARGETS_AT_ONCE = 2048  # bounds the memory of the covariance between targets and data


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
        self._mean = np.nanmean(data.values, axis=(0, 1)) if trend == "constant" else np.zeros(data.responses)
        self._scale = np.sqrt(np.nanmean(np.square(data.values - self._mean), axis=(0, 1)))
        self._unit = _axis_units(model_data)
        standardised = replace(data, points=data.points / self._unit, values=(data.values - self._mean) / self._scale)
        self._process = ConvolvedProcess(standardised, kind, block_size)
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
        estimate, space = self._parameters, self._model_data.space
        axes = [*self._model_data.spec.coords, "up"][: space.dimensions]
        variables = {
            "amplitude": (("response", "latent"), estimate.amplitude * self._scale[:, None]),
            "smoothing_std": (("response", "coordinate"), np.exp(estimate.smoothing / 2) * self._unit),
            "latent_std": (("latent", "coordinate"), np.exp(estimate.latent / 2) * self._unit),
            "noise_std": ("response", np.exp(estimate.noise / 2) * self._scale),
            "inducing": (
                ("point", "coordinate"),
                estimate.inducing * self._unit + (0 if space.sphere else np.array(space.origin)),
            ),
        }
        return xr.Dataset(variables, {"response": list(self._model_data.spec.responses), "coordinate": axes})

    def predict(self, targets: Labelled, *, average: bool = False) -> xr.Dataset:
        """Predict new records, with standard deviations; with ``average``, their mean over the realizations."""
        average = flag(average, "average")
        model_data = self._model_data
        survey, sphere = model_data.records.survey, model_data.spec.sphere
        places = Places(targets, model_data.spec.coords)
        realizations = {} if average else survey.realizations
        places.check_apart(realizations)
        points = model_data.space.embed(canonical(places.positions(sphere), sphere)) / self._unit
        mean, variance = self._predict_standardised(points)
        if average:
            mean = mean.mean(axis=1)
            variance = variance.mean(axis=1) / len(self._process.data.values)
        sizes = {**realizations, **places.sizes}
        normal = {}
        for a, (name, scale) in enumerate(zip(survey.responses, self._scale, strict=True)):
            response_mean = mean[a] * scale + self._mean[a]
            response_variance = np.maximum(variance[a], 0) * scale**2
            normal[name] = shaped(response_mean, sizes), shaped(response_variance, sizes)
        by_name = {name: Distribution.of_normal(*moments, Measured()) for name, moments in normal.items()}
        variables = output_variables(survey.dataset, by_name)
        return places.assemble(variables, None if average else survey.realization_coords())

    def _predict_standardised(self, points: Array) -> tuple[Array, Array]:
        """Return the means and the variances, each (p, realizations, targets), in standardised units."""
        data = self._process.data
        mean, variance = np.empty((2, data.responses, len(data.values), len(points)))
        for group, members in enumerate(data.members):
            inferred = self._process.infer(self._parameters, group)
            for a in range(data.responses):
                for start in range(0, len(points), _TARGETS_AT_ONCE):
                    batch = slice(start, start + _TARGETS_AT_ONCE)
                    mean[a, members, batch], variance[a, members, batch] = inferred.predict(Side(points[batch], a))
        return mean, variance


def _axis_units(model_data: ModelData) -> Array:
    """Return the length that counts as 1 along each axis: the points' spread. A sphere's three axes share one."""
    spread, sphere = model_data.data.points.std(axis=0), model_data.space.sphere
    units = np.where(spread > 0, spread, 1.0)
    if sphere is not None:
        units[[*sphere, -1]] = spread[list(sphere)].max()
    return units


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
    _, model_data = read(data, coords, responses, realization, geographic)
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
