"""A multivariate Gaussian random field with given parameters."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._algebra.choice import AlgebraChoice, draw
from gspsx._api.result import Result
from gspsx._api.summary import matrices, settings
from gspsx._common import memory
from gspsx._common.errors import ModelError, listing
from gspsx._common.typing import Array, Seed
from gspsx._covariance.covariance import Covariance, clip_spectrum, square_root
from gspsx._covariance.geometry import Space, canonical, distinct, entries
from gspsx._covariance.kernels import Kernel, as_kernels
from gspsx._covariance.process import Process
from gspsx._labels.basis import TrendSpec, as_trend
from gspsx._labels.convert import Labelled, as_names
from gspsx._labels.discover import check_response_names, sphere_by_name
from gspsx._labels.model_data import Specification, as_powers
from gspsx._labels.places import Places, shaped
from gspsx._likelihood import transforms

if TYPE_CHECKING:
    from gspsx._api.field import Field


class Structure(NamedTuple):
    """One term of the covariance: a kernel, and the covariance between responses that it carries."""

    kernel: Kernel
    gamma: xr.DataArray


class Model(Result):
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
    transform : "log", a Box-Cox power, or a mapping of these by response, optional
        The covariance and the trend are those of the transformed responses.
    persistent : Model, optional
        The covariance of a field that is added, the same, to every realization. It has the same coordinates and
        responses. Its nugget belongs to a site and not to a record, and its trend is not used.

    Examples
    --------
    >>> import gspsx as gx
    >>> model = gx.Model(kernel=gx.Exponential(range=2), gamma=1.0, coords="x", responses="z", trend="zero")
    >>> field = model.condition(pd.DataFrame({"x": [0.0], "z": [1.0]}))
    >>> field.predict(pd.DataFrame({"x": [0.0, 2.0]})).z.values.round(3)
    array([1.   , 0.368])
    """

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
        coords, responses = as_names(coords, "coords"), as_names(responses, "responses")
        check_response_names(responses, coords)
        powers = as_powers(transform, responses)
        if None in powers.values():
            raise ModelError("A Model estimates nothing: give the Box-Cox power, such as transform=0.5.")
        sphere = _sphere(coords, geographic)
        known = {name: power for name, power in powers.items() if power is not None}
        spec = Specification(
            coords,
            responses,
            sphere,
            _centre(centre, sphere),
            as_trend(trend),
            flag(shared_trend, "shared_trend"),
            known,
        )
        space = Space((0.0,) * len(coords), sphere)
        kernels = tuple(_complete(space.check(each)) for each in as_kernels(kernel))
        gammas = [_matrix(each, responses, "gamma") for each in _by_structure(gamma, len(kernels), len(responses))]
        psi = _matrix(0.0 if nugget is None else nugget, responses, "nugget")
        covariance = Covariance(space, kernels, np.array(gammas), psi)
        flat = [name for name, variance in zip(responses, covariance.variances, strict=True) if variance <= 0]
        if flat:
            raise ModelError(f"{listing(flat)} has no variance: gamma and the nugget are both zero for it.")
        self._frame, self._persistent = spec, persistent
        self._process = Process(covariance, None if persistent is None else _persistent_covariance(persistent, spec))

    @classmethod
    def _of(cls, spec: Specification, process: Process) -> Model:
        """Return the model of parts that are known to be valid."""
        model = cls.__new__(cls)
        model._frame, model._process = spec, process.within(Space((0.0,) * len(spec.coords), spec.sphere))
        model._persistent = None
        if process.persistent is not None:
            plain = replace(spec, trend="zero", shared_trend=False)
            model._persistent = cls._of(plain, Process(process.persistent))
        return model

    @property
    def _covariance(self) -> Covariance:
        return self._process.covariance

    @property
    def persistent(self) -> Model | None:
        """The model of the persistent field, if there is one."""
        return self._persistent

    @property
    def coords(self) -> tuple[str, ...]:
        """The names of the coordinates."""
        return self._frame.coords

    @property
    def responses(self) -> tuple[str, ...]:
        """The names of the responses."""
        return self._frame.responses

    @property
    def trend(self) -> TrendSpec:
        """The kind of trend, or the names of its covariates."""
        return self._frame.trend

    @property
    def shared_trend(self) -> bool:
        """Whether all realizations have the same trend coefficients."""
        return self._frame.shared_trend

    @property
    def geographic(self) -> bool:
        """Whether the coordinates are degrees on the sphere."""
        return self._frame.sphere is not None

    @property
    def centre(self) -> tuple[float, float] | None:
        """The longitude and latitude at which east and north are taken, if it is fixed."""
        return self._frame.centre

    @property
    def transform(self) -> dict[str, str | float] | None:
        """For each transformed response, "log" or its Box-Cox power."""
        return {name: power or "log" for name, power in self._frame.powers.items()} or None

    @property
    def structures(self) -> tuple[Structure, ...]:
        """The (kernel, gamma) of each structure."""
        pairs = zip(self._covariance.kernels, self._covariance.gammas, strict=True)
        return tuple(Structure(kernel, response_matrix(gamma, self.responses, "gamma")) for kernel, gamma in pairs)

    @property
    def kernel(self) -> Kernel:
        """The kernel of a model with one structure."""
        if len(self._covariance.kernels) > 1:
            raise ModelError("This model has several structures, each with a kernel: see model.structures.")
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
            raise ModelError("theta is defined for one unrotated structure on a plane. See model.structures.")
        theta = self._covariance.space.scales(kernels[0]) ** -2.0
        return xr.DataArray(theta, {"coordinate": list(self.coords)}, name="theta")

    def condition(
        self,
        data: Labelled,
        realization: str | None = None,
        *,
        algebra: str = "auto",
        neighbors: int | None = None,
    ) -> Field:
        """Return the field given data, ready to predict. See :func:`gspsx.fit` for the options."""
        from gspsx._api.field import Field

        return Field(self, self._frame.survey(data, realization), AlgebraChoice(algebra, neighbors))._checked()

    def log_likelihood(
        self,
        data: Labelled,
        realization: str | None = None,
        *,
        algebra: str = "auto",
        neighbors: int | None = None,
    ) -> float:
        """Return the restricted log likelihood, with the trend's coefficients integrated out.

        It is -(log det C + log det X' inv(C) X + y' P y + (m - q) log 2 pi) / 2 for m values and q
        coefficients, with X in the data's units, plus the logarithm of a transform's Jacobian.
        """
        return self.condition(data, realization, algebra=algebra, neighbors=neighbors).log_likelihood

    def simulate(self, targets: Labelled, *, size: int = 1, rng: Seed = None) -> xr.Dataset:
        """Draw independent realizations of the zero-mean field with its nugget, along ``sample``.

        They share one draw of a persistent field, and their scale is 1. A transformed response comes back in the
        data's units.
        """
        places, spec, generator = Places(targets, self.coords), self._frame, np.random.default_rng(rng)
        sizes = {"sample": count(size, "size"), **places.sizes}
        places.check_apart({"sample": size})
        p = len(self.responses)
        memory.require(4.0 * math.prod(sizes.values()) * p, "This simulation", "Draw fewer samples at a time.")
        positions = canonical(places.positions(spec.sphere), spec.sphere)
        first, place = distinct(positions)
        process = self._process.within(spec.space(positions[first]))
        covariance, persistent = process.covariance, process.persistent
        points = covariance.space.embed(positions[first])
        with covariance.factoring():
            values = draw(covariance, points, size, generator)[:, place]
        values += generator.standard_normal(values.shape) @ square_root(covariance.nugget).T
        if persistent is not None:
            with persistent.factoring():
                kept = draw(persistent, points, 1, generator)
            values += (kept + generator.standard_normal(kept.shape) @ square_root(persistent.nugget).T)[:, place]
        variables = {
            name: shaped(transforms.backward(values[..., a], spec.powers.get(name)), sizes, {"long_name": name})
            for a, name in enumerate(self.responses)
        }
        return places.assemble(variables, xr.Coordinates({"sample": np.arange(size)}))

    def _overview(self) -> tuple[dict[str, str], list[tuple[str, pd.DataFrame]]]:
        return settings(self), matrices(self)


def response_matrix(matrix: Array, responses: Sequence[str], name: str) -> xr.DataArray:
    """Return a labelled copy of a p x p matrix."""
    return xr.DataArray(matrix.copy(), {"response": list(responses), "response_2": list(responses)}, name=name)


def flag(value: object, option: str) -> bool:
    """Return an option that must be true or false."""
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def count(value: object, option: str, least: int = 1) -> int:
    """Return an option that must be a whole number."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ModelError(f"{option} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def _persistent_covariance(persistent: object, spec: Specification) -> Covariance:
    """Return the covariance of a persistent field, with its responses in the order of the model that it joins."""
    if not isinstance(persistent, Model):
        raise ModelError(f"persistent must be another gx.Model, not {persistent!r}. gx.fit takes True and False.")
    own = persistent._frame
    if persistent.persistent is not None:
        raise ModelError("A persistent field cannot have a persistent field of its own.")
    if set(own.responses) != set(spec.responses):
        raise ModelError(f"persistent has the responses {listing(own.responses)}, not {listing(spec.responses)}.")
    if own.coords != spec.coords:
        raise ModelError(f"persistent has the coordinates {listing(own.coords)}, not {listing(spec.coords)}.")
    if own.sphere != spec.sphere or own.centre not in (None, spec.centre):
        raise ModelError("persistent must have the same geographic= and centre= as the model that it joins.")
    if own.powers and own.powers != spec.powers:
        raise ModelError("persistent describes the transformed responses: give it the same transform=, or none.")
    return persistent._covariance.reordered(np.array([own.responses.index(name) for name in spec.responses]))


def _sphere(coords: tuple[str, ...], geographic: Any) -> tuple[int, int] | None:
    if isinstance(geographic, list | tuple) and len(set(geographic) & set(coords)) == len(geographic) == 2:
        return coords.index(geographic[0]), coords.index(geographic[1])
    if not flag(geographic, "geographic, unless it names longitude and latitude among the coords,"):
        return None
    if len(coords) < 2:
        raise ModelError("geographic=True needs a longitude and a latitude among the coordinates.")
    return sphere_by_name(coords) or (0, 1)


def _centre(centre: Any, sphere: tuple[int, int] | None) -> tuple[float, float] | None:
    if centre is None:
        return None
    if sphere is None or np.shape(centre) != (2,) or not (np.isfinite(centre[0]) and abs(centre[1]) <= 90):
        raise ModelError(f"centre is the (longitude, latitude) of a geographic model, not {centre!r}.")
    return float(centre[0]), float(centre[1])


def _complete(kernel: Kernel) -> Kernel:
    names = [
        "range",
        *["angle"] * (kernel.anisotropy == "rotated"),
        *([kernel._shape.name] if kernel._shape else []),
    ]
    for name in names:
        if None in entries(getattr(kernel, name)):
            raise ModelError(f"A Model needs every value, and {kernel!r} lacks its {name}. gx.fit estimates it.")
    return kernel


def _by_structure(gamma: Any, structures: int, p: int) -> list[Any]:
    """Return one gamma for each structure. A lone matrix may come with or without its list."""
    listed = isinstance(gamma, list | tuple | np.ndarray) and np.iterable(gamma) and len(gamma) > 0
    if structures == 1 and not (listed and len(gamma) == 1 and _depth(gamma[0]) >= 2):
        return [gamma]
    if not listed or len(gamma) != structures or (p > 1 and any(_depth(each) != 2 for each in gamma)):
        raise ModelError(f"{structures} kernels need a list of {structures} gammas, each {p} x {p}.")
    return list(gamma)


def _depth(value: Any) -> int:
    return 1 + _depth(value[0]) if isinstance(value, list | tuple) and value else np.ndim(value)


def _matrix(value: Any, responses: tuple[str, ...], name: str) -> Array:
    p = len(responses)
    if isinstance(value, xr.DataArray) and value.ndim == 2 and len(value.indexes) == 2:
        value = value.to_pandas()
    if isinstance(value, pd.DataFrame) and not isinstance(value.index, pd.RangeIndex):
        if not set(value.index) == set(value.columns) == set(responses):
            raise ModelError(f"{name} is labelled {listing(value.index)}, but the responses are {listing(responses)}.")
        value = value.loc[list(responses), list(responses)]
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must be a {p} x {p} matrix of numbers.") from error
    if matrix.shape in ((), (p,)) and (name == "nugget" or p == 1):
        matrix = np.diag(np.broadcast_to(matrix, p))
    if matrix.shape != (p, p):
        raise ModelError(f"{name} must be {p} x {p}, for {listing(responses)}, not of shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        raise ModelError(f"{name} holds NaN or infinite values.")
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale = np.where(scale > 0, scale, 1e-100)
    correlation = matrix / scale / scale[:, None]
    if np.abs(correlation - correlation.T).max() > 1e-6:
        raise ModelError(f"{name} is not symmetric.")
    matrix = (matrix + matrix.T) / 2
    least = np.linalg.eigvalsh(correlation)[0]
    if least < -1e-6:
        raise ModelError(
            f"{name} is not positive semidefinite: it has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}."
        )
    return clip_spectrum(matrix, 0.0) if least < -1e-13 else matrix
