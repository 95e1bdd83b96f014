"""What can be read off a model: its names, its options and its parameters, with labels."""

from __future__ import annotations

from typing import Any, NamedTuple

import xarray as xr

from gspsx._api.field.summary import model_overview
from gspsx._api.result import Overview, Result
from gspsx._common.errors import ModelError
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.own_units import without_units
from gspsx._labels.contents import ModelContents
from gspsx._labels.data.model_data import Specification
from gspsx._labels.data.trend.basis import TrendSpec
from gspsx._labels.targets.outputs import response_matrix


class UndefinedProperty(ModelError, AttributeError):
    """A property that this model lacks. As an ``AttributeError`` it makes ``hasattr`` false."""


class Structure(NamedTuple):
    """One term of the covariance: a kernel, and the covariance between responses that it carries."""

    kernel: Kernel
    gamma: xr.DataArray


class ModelParameters(Result[ModelContents]):
    """The part of :class:`Model` that only describes it."""

    @property
    def _spec(self) -> Specification:
        return self._contents.spec

    @property
    def _covariance(self) -> Covariance:
        return without_units(self._contents.process.covariance)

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
    def covariates(self) -> tuple[str, ...]:
        """The variables that targets need beside the coordinates: the trend's, and those that it learned from."""
        return self._spec.covariates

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
    def transform(self) -> dict[str, Any] | None:
        """For each transformed response, "log", "normal" or its Box-Cox power.

        For logs that a fit chose, it is an object that holds their origin. ``transform=`` takes that back.
        """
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
        theta = self._covariance.space.scales(kernels[0])[: len(self.coords)] ** -2.0
        return xr.DataArray(theta, {"coordinate": list(self.coords)}, name="theta")

    def _overview(self) -> Overview:
        return model_overview(self._contents)
