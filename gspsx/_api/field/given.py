"""Check a model that a user writes, and turn it into arrays."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import ModelError, listing
from gspsx._common.options import flag
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance, clip_spectrum
from gspsx._covariance.geometry import Space, entries
from gspsx._covariance.kernels import Kernel
from gspsx._covariance.kernels.base import as_kernels, shape_of
from gspsx._covariance.own_units import without_units
from gspsx._covariance.process import Process
from gspsx._labels.cf.discover import sphere_by_name
from gspsx._labels.contents import ModelContents
from gspsx._labels.data.model_data import Specification
from gspsx._labels.data.observation.families import Counting
from gspsx._labels.data.observation.observing import as_transforms, with_counted
from gspsx._labels.data.roles.responses import check_response_names
from gspsx._labels.data.survey import Survey
from gspsx._labels.data.trend.basis import as_trend
from gspsx._labels.names.lookup import as_names
from gspsx._observation.classes import Indicator
from gspsx._observation.measured import Measured
from gspsx._observation.model import ObservationModels

# A matrix is checked as a correlation matrix, so that these do not depend on the responses' units.
_INPUT_TOLERANCE = 1e-6  # asymmetry or a negative eigenvalue this small may come from rounded or float32 entries
_ROUNDING = 1e-13  # a negative eigenvalue this small is float64 rounding error, and needs no repair
_TINY_SCALE = 1e-100  # stands in for a zero standard deviation: it can be divided by twice without overflow


def checked_model(
    kernel: Any,
    gamma: Any,
    *,
    coords: Any,
    responses: Any,
    nugget: Any,
    trend: Any,
    shared_trend: Any,
    geographic: Any,
    centre: Any,
    transform: Any,
    counting: Counting,
    persistent: ModelContents | None,
) -> ModelContents:
    """Return the model that :class:`gspsx.Model`'s arguments describe."""
    coords, responses = as_names(coords, "coords"), as_names(responses, "responses")
    check_response_names(responses, coords)
    sphere = _sphere(coords, geographic)
    spec = Specification(
        coords,
        responses,
        _observation(transform, counting, responses),
        sphere,
        _centre(centre, sphere),
        as_trend(trend),
        flag(shared_trend, "shared_trend"),
    )
    space = Space((0.0,) * len(coords), sphere)
    kernels = tuple(_complete(space.check(each)) for each in as_kernels(kernel))
    gammas = [_matrix(each, responses, "gamma") for each in _by_structure(gamma, len(kernels), len(responses))]
    psi = _matrix(0.0 if nugget is None else nugget, responses, "nugget")
    covariance = Covariance(space, kernels, np.array(gammas), psi)
    constant = [name for name, variance in zip(responses, covariance.variances, strict=True) if variance <= 0]
    if constant:
        raise ModelError(f"{listing(constant)} has no variance: gamma and the nugget are both zero for it.")
    persistent_covariance = None if persistent is None else _persistent_covariance(persistent, spec)
    process = Process(covariance, persistent_covariance)
    _check_classes_stand_alone(spec, process.total)
    return ModelContents(spec, process)


def _check_classes_stand_alone(spec: Specification, covariance: Covariance) -> None:
    links = np.abs(covariance.gammas).sum(axis=0) + np.abs(covariance.nugget)
    for name, model, row in zip(spec.responses, spec.observation, links, strict=True):
        if isinstance(model, Indicator) and np.count_nonzero(row) > 1:
            raise ModelError(
                f"{name!r} holds classes, so one covariance cannot link it with another response. Make those entries "
                "zero, or let gx.fit find how each class leans on the others."
            )


def with_classes_of(model: ModelContents, survey: Survey) -> ModelContents:
    """Return a model for the classes that some data hold. A written one has a single field, which each class copies."""
    spec = model.spec
    if spec.responses == survey.responses:
        return model
    indicators = {name: each for name, each in survey.quality.counted.items() if isinstance(each, Indicator)}
    origins = [
        spec.responses.index(indicators[name].response if name in indicators else name) for name in survey.responses
    ]
    is_class = np.isin(survey.responses, list(indicators))
    # Which pairs of responses each structure then has: those that are no classes, or one class alone.
    masks = [np.outer(own, own) for own in (~is_class, *np.eye(len(origins), dtype=bool)[is_class])]

    def copied(covariance: Covariance) -> Covariance:
        whole = covariance.reordered(np.array(origins))
        structures = [(k, gamma * mask) for mask in masks for k, gamma in zip(whole.kernels, whole.gammas, strict=True)]
        kernels, gammas = zip(*([each for each in structures if each[1].any()] or structures[:1]), strict=True)
        return replace(whole, kernels=kernels, gammas=np.array(gammas), nugget=whole.nugget * np.any(masks, axis=0))

    models = tuple(indicators.get(name, spec.observation[a]) for name, a in zip(survey.responses, origins, strict=True))
    persistent = model.process.persistent
    return ModelContents(
        replace(spec, responses=survey.responses, observation=ObservationModels(models)),
        Process(copied(model.process.covariance), persistent and copied(persistent)),
    )


def _observation(transform: Any, counting: Counting, responses: tuple[str, ...]) -> ObservationModels:
    models = []
    for given in as_transforms(transform, responses):
        if given is None or given.is_learned:
            raise ModelError("A Model estimates nothing: give the Box-Cox power, such as transform=0.5.")
        models.append(Measured(given))
    return with_counted(models, responses, counting.models(responses))


def _persistent_covariance(persistent: ModelContents, spec: Specification) -> Covariance:
    """Return the covariance of a persistent field, with its responses in the order of the model that it joins."""
    its_spec = persistent.spec
    if persistent.process.persistent is not None:
        raise ModelError("A persistent field cannot have a persistent field of its own.")
    if set(its_spec.responses) != set(spec.responses):
        raise ModelError(f"persistent has the responses {listing(its_spec.responses)}, not {listing(spec.responses)}.")
    if its_spec.coords != spec.coords:
        raise ModelError(f"persistent has the coordinates {listing(its_spec.coords)}, not {listing(spec.coords)}.")
    if its_spec.sphere != spec.sphere or its_spec.centre not in (None, spec.centre):
        raise ModelError("persistent must have the same geographic= and centre= as the model that it joins.")
    order = np.array([its_spec.responses.index(name) for name in spec.responses])
    if not its_spec.observation.is_linear and [its_spec.observation[a] for a in order] != list(spec.observation):
        raise ModelError("persistent describes the transformed responses: give it the same transform=, or none.")
    return without_units(persistent.process.covariance).reordered(order)


def _sphere(coords: tuple[str, ...], geographic: Any) -> tuple[int, int] | None:
    """Return which coordinates are longitude and latitude, or ``None`` for a flat space."""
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
    """Return the kernel, or raise if it leaves a parameter to be estimated."""
    names = ["range"]
    shape = shape_of(kernel)
    if kernel.anisotropy == "rotated":
        names.append("angle")
    if shape is not None:
        names.append(shape.name)
    for name in names:
        if None in entries(getattr(kernel, name)):
            raise ModelError(f"A Model needs every value, and {kernel!r} lacks its {name}. gx.fit estimates it.")
    return kernel


def _by_structure(gamma: Any, structures: int, p: int) -> list[Any]:
    """Return one gamma for each structure. A lone matrix may come with or without its list."""
    listed = isinstance(gamma, list | tuple | np.ndarray) and np.iterable(gamma) and len(gamma) > 0
    if structures == 1:
        in_its_list = listed and len(gamma) == 1 and _depth(gamma[0]) >= 2
        if not in_its_list:
            return [gamma]
    if not listed or len(gamma) != structures or (p > 1 and any(_depth(each) != 2 for each in gamma)):
        raise ModelError(f"{structures} kernels need a list of {structures} gammas, each {p} x {p}.")
    return list(gamma)


def _depth(value: Any) -> int:
    """Return the number of dimensions of nested lists, which may be ragged."""
    if isinstance(value, list | tuple) and value:
        return 1 + _depth(value[0])
    return np.ndim(value)


def _matrix(value: Any, responses: tuple[str, ...], name: str) -> Array:
    """Return a checked p x p covariance in the responses' order. A nugget may be given by its diagonal."""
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
    return _semidefinite(matrix, name)


def _semidefinite(matrix: Array, name: str) -> Array:
    """Return the matrix made symmetric and positive semidefinite, or raise if it is not nearly so already."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale = np.where(scale > 0, scale, _TINY_SCALE)
    correlation = matrix / scale / scale[:, None]
    if np.abs(correlation - correlation.T).max() > _INPUT_TOLERANCE:
        raise ModelError(f"{name} is not symmetric.")
    matrix = (matrix + matrix.T) / 2
    least_eigenvalue = np.linalg.eigvalsh(correlation)[0]
    if least_eigenvalue < -_INPUT_TOLERANCE:
        raise ModelError(
            f"{name} is not positive semidefinite: it has the eigenvalue {np.linalg.eigvalsh(matrix)[0]:.3g}."
        )
    return clip_spectrum(matrix, 0.0) if least_eigenvalue < -_ROUNDING else matrix
