"""A multivariate Gaussian random field with given parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice, draw
from gspsx._api.field.field import Field
from gspsx._api.field.given import checked_model
from gspsx._api.field.summary import model_overview
from gspsx._api.predicting.chunks import is_chunked
from gspsx._api.predicting.conditioned import Conditioned
from gspsx._api.result import Overview, Result, contents_of
from gspsx._common import memory
from gspsx._common.errors import ModelError
from gspsx._common.options import count
from gspsx._common.typing import Array, Seed
from gspsx._covariance.covariance import Covariance, square_root
from gspsx._covariance.geometry import canonical, distinct
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.process import Process
from gspsx._labels.contents import FieldContents, ModelContents
from gspsx._labels.convert import Labelled
from gspsx._labels.data.basis import TrendSpec
from gspsx._labels.data.model_data import Specification
from gspsx._labels.data.quality import Censored, Errors
from gspsx._labels.targets.outputs import response_matrix
from gspsx._labels.targets.places import Places, shaped


class UndefinedProperty(ModelError, AttributeError):
    """A property that this model lacks. As an ``AttributeError`` it makes ``hasattr`` false."""


class Structure(NamedTuple):
    """One term of the covariance: a kernel, and the covariance between responses that it carries."""

    kernel: Kernel
    gamma: xr.DataArray


class Model(Result[ModelContents]):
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
            persistent=None if persistent is None else contents_of(persistent),
        )
        super().__init__(contents)
        self._given_persistent = persistent

    @property
    def _spec(self) -> Specification:
        return self._contents.spec

    @property
    def _covariance(self) -> Covariance:
        return self._contents.process.covariance

    @property
    def persistent(self) -> Model | None:
        """The model of the persistent field, if there is one."""
        covariance = self._contents.process.persistent
        if covariance is None or self._given_persistent is not None:
            return self._given_persistent
        return model_of(ModelContents(replace(self._spec, trend="zero", shared_trend=False), Process(covariance)))

    @property
    def coords(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return self._spec.coords

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of the responses."""
        return self._spec.responses

    @property
    def trend(self) -> TrendSpec:
        """The kind of trend, or the names of its covariates."""
        return self._spec.trend

    @property
    def shared_trend(self) -> bool:
        """Whether all realizations have the same trend coefficients."""
        return self._spec.shared_trend

    @property
    def geographic(self) -> bool:
        """Whether the coordinates are degrees on the sphere."""
        return self._spec.sphere is not None

    @property
    def centre(self) -> tuple[float, float] | None:
        """The longitude and latitude at which east and north are taken, if it is fixed."""
        return self._spec.centre

    @property
    def transform(self) -> dict[str, str | float] | None:
        """For each transformed response, "log", "normal" or its Box-Cox power."""
        options = {name: model.options for name, model in zip(self.responses, self._spec.observation, strict=True)}
        return {name: own["transform"] for name, own in options.items() if "transform" in own} or None

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The (kernel, gamma) of each structure."""
        pairs = zip(self._covariance.kernels, self._covariance.gammas, strict=True)
        return tuple(Structure(kernel, response_matrix(gamma, self.responses, "gamma")) for kernel, gamma in pairs)

    @property
    def kernel(self) -> Kernel:
        """The kernel of a model with one structure."""
        if len(self._covariance.kernels) > 1:
            raise UndefinedProperty("This model has several structures, each with a kernel: see model.structures.")
        return self._covariance.kernels[0]

    @property
    def gamma(self) -> xr.DataArray:
        """Gamma summed over the structures, (response, response_2)."""
        return response_matrix(self._covariance.gammas.sum(axis=0), self.responses, "gamma")

    @property
    def nugget(self) -> xr.DataArray:
        """Psi, (response, response_2)."""
        return response_matrix(self._covariance.nugget, self.responses, "nugget")

    @property
    def theta(self) -> xr.DataArray:
        """The paper's theta, 1 / range^2, along ``coordinate``."""
        kernels = self._covariance.kernels
        if len(kernels) > 1 or kernels[0].anisotropy == "rotated" or self.geographic:
            raise UndefinedProperty("theta is defined for one unrotated structure on a plane. See model.structures.")
        theta = self._covariance.space.scales(kernels[0]) ** -2.0
        return xr.DataArray(theta, {"coordinate": list(self.coords)}, name="theta")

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
        choice = AlgebraChoice(algebra, neighbors)
        conditioned = None
        if not is_chunked(survey.dataset):  # raise now, and not at the first prediction, if the data are at fault
            conditioned = Conditioned(self._contents, survey.loaded(), choice)
            conditioned.records.warn_of_codes()
        return Field(FieldContents(self._contents, survey, choice), self, None, conditioned)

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
        coefficients, with X in the data's units, plus the logarithm of a transform's Jacobian. Bounds enter by
        their probability, as expectation propagation approximates it.
        """
        options: dict[str, Any] = {"algebra": algebra, "neighbors": neighbors, "errors": errors, "censored": censored}
        return self.condition(data, realization, **options).log_likelihood

    def simulate(self, targets: Labelled, *, size: int = 1, rng: Seed = None) -> xr.Dataset:
        """Draw independent realizations of the zero-mean field with its nugget, along ``sample``.

        They share one draw of a persistent field, and their scale is 1. A transformed response comes back in the
        data's units.
        """
        spec = self._spec
        places = Places(targets, self.coords)
        if spec.declared is not None:
            spec.declared.check_coordinates(spec.coords, places.dataset, places.coords, spec.sphere, "the targets")
        generator = np.random.default_rng(rng)
        sizes = {"sample": count(size, "size"), **places.sizes}
        places.check_apart({"sample": size})
        p = len(self.responses)
        memory.require(4.0 * math.prod(sizes.values()) * p, "This simulation", "Draw fewer samples at a time.")
        values = self._draw(canonical(places.positions(spec.sphere), spec.sphere), size, generator)
        variables = {
            name: shaped(spec.observation[a].quantity(values[..., a]), sizes, {"long_name": name})
            for a, name in enumerate(self.responses)
        }
        return places.assemble(variables, xr.Coordinates({"sample": np.arange(size)}))

    def _draw(self, positions: Array, size: int, generator: np.random.Generator) -> Array:
        """Return draws on the model's scale, (size, targets, p). Targets at one site differ by the nugget alone."""
        first_at_site, site_of_target = distinct(positions)
        process = self._contents.process.within(self._spec.space(positions[first_at_site]))
        covariance, persistent = process.covariance, process.persistent
        points = covariance.space.embed(positions[first_at_site])
        with covariance.factoring():
            values = draw(covariance, points, size, generator)[:, site_of_target]
        values += generator.standard_normal(values.shape) @ square_root(covariance.nugget).T
        if persistent is not None:
            with persistent.factoring():
                smooth = draw(persistent, points, 1, generator)
            site_nugget = generator.standard_normal(smooth.shape) @ square_root(persistent.nugget).T
            values += (smooth + site_nugget)[:, site_of_target]
        return values

    def _overview(self) -> Overview:
        return model_overview(self._contents)


def model_of(contents: ModelContents) -> Model:
    """Return the model of contents that are known to be valid."""
    model = Model.__new__(Model)
    Result.__init__(model, contents)
    return model


def field_of(contents: FieldContents, conditioned: Conditioned | None = None) -> Field:
    """Return the field of some contents. ``conditioned`` spares it factoring the data again."""
    stage2 = None if contents.stage2 is None else model_of(contents.stage2)
    return Field(contents, model_of(contents.model), stage2, conditioned)
