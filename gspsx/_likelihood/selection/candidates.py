"""The models that may challenge a fitted one, each with starts for its refinement."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import EARTH_RADIUS, Space
from gspsx._covariance.kernels import Exponential, Kernel, Matern, SquaredExponential
from gspsx._covariance.kernels.base import changed, family_of, reach
from gspsx._covariance.parameters import Parameterisation
from gspsx._likelihood.refinement.scoring import Refined

FAMILIES = (Exponential(), Matern(nu=1.5), Matern(nu=2.5), SquaredExponential())  # from rough to smooth

_SMOOTHER_LENGTHS = (0.1, 0.3, 1.0)  # of the rough kernel's length: the same data want a shorter smooth one
_SHORTER, _LONGER = (0.05, 0.2), (3.0, 10.0)  # a new structure's length, over that of the old one
_STRETCH = 10.0  # of one range, in a start that looks for bands
_NEW_SHARE = 0.2  # of the old structure's variogram at the new one's length, which the new one starts with
_NUGGET_SHARE = 0.3  # of the nugget, which a shorter structure starts with too
# Added to the nugget's diagonal, as a share of itself and of the variance. A smoother kernel may not factor without.
_MORE_NUGGET, _LEAST_NUGGET = 0.05, 1e-5


class Candidate(NamedTuple):
    """A model to try, from the best of some starts."""

    parameterisation: Parameterisation
    starts: Sequence[Covariance]


def anisotropies(space: Space, points: Array) -> list[str]:
    """Return the kinds of anisotropy that have a meaning for these points, the simpler first."""
    if space.count == 1:
        return []
    around_the_globe = space.sphere is not None and points[:, -1].min() < -EARTH_RADIUS
    if around_the_globe or space.count > 3:  # east and north stay apart, but an angle has no one meaning
        return ["axes"]
    return ["axes", "rotated"]


def smoother(fit: Refined) -> list[Candidate]:
    """Return a model of one structure with the next smoother family, if there is one."""
    (old,), covariance = fit.covariance.kernels, fit.covariance
    if family_of(old) == FAMILIES[-1]:
        return []
    family = FAMILIES[FAMILIES.index(family_of(old)) + 1]
    if covariance.nugget.any():
        more = _MORE_NUGGET * covariance.nugget.diagonal() + _LEAST_NUGGET * covariance.variances
        covariance = replace(covariance, nugget=covariance.nugget + np.diag(more))
    starts = [replace(covariance, kernels=(_resized(family, old, _length(old) * f),)) for f in _SMOOTHER_LENGTHS]
    return [Candidate(_parameterisation(fit, [changed(family, anisotropy=old.anisotropy)]), starts)]


def anisotropic(fit: Refined, kind: str) -> Candidate:
    """Return an isotropic model of one structure with an anisotropy, from several orientations."""
    (old,) = fit.covariance.kernels
    parameterisation = _parameterisation(fit, [changed(family_of(old), anisotropy=kind)])
    turned = [parameterisation.write(parameterisation.guess([_length(old)], turn)) for turn in parameterisation.turns]
    return Candidate(parameterisation, [replace(fit.covariance, kernels=kernels) for kernels in turned])


def turned_from(fit: Refined, rotated: Candidate) -> Candidate:
    """Return a rotated candidate that may also start from a fit with a range for each axis."""
    (old,), count = fit.covariance.kernels, fit.parameterisation.space.count
    unturned = changed(old, anisotropy="rotated", angle=0.0 if count == 2 else (0.0, 0.0, 0.0))
    return Candidate(rotated.parameterisation, [*rotated.starts, replace(fit.covariance, kernels=(unturned,))])


def with_own_anisotropy(fit: Refined) -> Candidate:
    """Return the model in which the last structure has an anisotropy of its own, such as the bands of a scan.

    It starts as it is, and stretched along each of its axes in turn.
    """
    *kept, last = fit.covariance.kernels
    count = fit.parameterisation.space.count
    if last.anisotropy == "isotropic":
        last = changed(last, anisotropy="axes", range=(last.range,) * count)
    templates = [*fit.parameterisation.templates[:-1], changed(family_of(last), anisotropy=last.anisotropy)]
    stretches = [np.ones(count), *(np.where(np.arange(count) == axis, _STRETCH, 1.0) for axis in range(count))]
    stretched = [changed(last, range=tuple((last.range * stretch).tolist())) for stretch in stretches]
    starts = [replace(fit.covariance, kernels=(*kept, kernel)) for kernel in stretched]
    return Candidate(_parameterisation(fit, templates), starts)


def orientations(covariance: Covariance, points: Array) -> float:
    """Return how many distinct orientations the narrowest structure could have had, and so was picked from.

    That is the ratio of its ranges, or the number of its bands across the sites if those are fewer.
    """
    most = 1.0
    for kernel, metric in zip(covariance.kernels, covariance.metrics, strict=True):
        if kernel.anisotropy != "isotropic":
            bands = np.ptp(points @ metric.T, axis=0).max() / reach(kernel)
            most = max(most, min(max(kernel.range) / min(kernel.range), bands))
    return most


def with_second_structure(fit: Refined) -> list[Candidate]:
    """Return the model with a shorter structure added, and with a longer one. Both share its anisotropy.

    A rough model gains a smooth structure and a smooth one a rough structure, since a second structure of the same
    family differs little from a change of range.
    """
    (old,), (gamma,), covariance = fit.covariance.kernels, fit.covariance.gammas, fit.covariance
    family = FAMILIES[1] if family_of(old) == FAMILIES[0] else FAMILIES[0]
    parameterisation = _parameterisation(
        fit, [*fit.parameterisation.templates, changed(family, anisotropy=old.anisotropy)], shared_anisotropy=True
    )

    def start(factor: float) -> Covariance:
        rise = 1 - float(old.correlation(np.array([reach(old) * factor]))[0])
        from_nugget = covariance.nugget * (_NUGGET_SHARE if factor < 1 else 0.0)
        kernel, own_gamma = _resized(family, old, _length(old) * factor), _NEW_SHARE * rise * gamma + from_nugget
        return covariance.plus(Covariance(covariance.space, (kernel,), own_gamma[None], -from_nugget))

    return [Candidate(parameterisation, [start(factor) for factor in factors]) for factors in (_SHORTER, _LONGER)]


def _parameterisation(fit: Refined, templates: Sequence[Kernel], shared_anisotropy: bool = False) -> Parameterisation:
    return Parameterisation(templates, fit.parameterisation.space, fit.parameterisation.limits, shared_anisotropy)


def _length(kernel: Kernel) -> float:
    """Return the geometric mean of a kernel's 1/e lengths."""
    return reach(kernel) * float(np.exp(np.log(kernel.range).mean()))


def _resized(family: Kernel, shape: Kernel, length: float) -> Kernel:
    """Return a kernel of one family, with another's anisotropy, at a given length."""
    ranges = np.multiply(shape.range, length / _length(shape) * reach(shape) / reach(family)).tolist()
    ranges = tuple(ranges) if isinstance(ranges, list) else ranges
    return changed(family, range=ranges, anisotropy=shape.anisotropy, angle=shape.angle)
