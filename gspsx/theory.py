"""The paper's guarantees, as numbers for a given model and design.

Examples
--------
>>> least_realizations(n=100, p=2)
35
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gspsx._api.field.model import Model
from gspsx._api.result import contents_of
from gspsx._common import memory
from gspsx._common.errors import DataError, ModelError
from gspsx._common.options import count
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import canonical, distinct
from gspsx._covariance.kernels.base import changed
from gspsx._covariance.own_units import without_units
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._gsps.sample import distance_weights
from gspsx._labels.convert import Labelled
from gspsx._labels.targets.places import Places
from gspsx._logdet.checks import checked_bounds

__all__ = [
    "ErrorBounds",
    "Identifiability",
    "admissible_alpha",
    "error_bounds",
    "identifiability",
    "least_realizations",
]

_ALPHA_FACTOR = 40  # the constant in the theorems' interval for alpha

# A value that a user works out to lie on a limit may miss it by rounding, so the limits have this relative slack.
_ALPHA_SLACK = 1e-12
_EIGENVALUE_SLACK = 1e-9

# An eigenvalue this small is taken for a zero that rounding has moved.
_SINGULAR_RATIO = 1e-14  # of the covariance, relative to its largest
_DEPENDENT_EIGENVALUE = 1e-12  # of the Hessian, scaled to a unit diagonal


def least_realizations(n: int, p: int, M: float = 1.0) -> int:
    """Return N0 = ceil(2 ((M + 2) log(np) + log 4)). From N0 on, the bounds hold with probability 1 - (np)^-M."""
    if not 0 < M < math.inf:
        raise ModelError(f"M must be a positive number, not {M!r}.")
    return math.ceil(2 * ((M + 2) * math.log(count(n, "n") * count(p, "p")) + math.log(4)))


def admissible_alpha(gamma: Any, n: int, N: int, M: float = 1.0) -> tuple[float, float]:
    """Return the theorems' interval for alpha: 40 max Gamma_ii times (sqrt(N0 / N), 1)."""
    variances = np.atleast_2d(np.asarray(gamma, dtype=float)).diagonal()
    least = least_realizations(n, len(variances), M)
    if count(N, "N") < least:
        raise ModelError(f"No alpha is admissible: the theorems need N0 = {least} realizations, and N is {N}.")
    largest_alpha = _ALPHA_FACTOR * float(variances.max())
    return largest_alpha * math.sqrt(least / N), largest_alpha


@dataclass(frozen=True)
class ErrorBounds:
    """What Theorems 2 and 3 promise for Stage I with this ``alpha`` and these spectral ``bounds``.

    Attributes
    ----------
    precision : float
        ``2 b^2 p (n + |G|_F) alpha``, on the Frobenius norm of P-hat - P.
    covariance : float
        That over a^2, on the spectral norms of C-hat - C and of Gamma-hat - Gamma.
    probability : float
        1 - (np)^-M, the least with which they hold.
    """

    precision: float
    covariance: float
    probability: float
    alpha: float
    bounds: tuple[float, float]


def error_bounds(
    model: Model,
    sites: Labelled,
    N: int,
    *,
    alpha: float | None = None,
    bounds: tuple[float, float] | None = None,
    M: float = 1.0,
) -> ErrorBounds:
    """Return the error bounds for N realizations of the true ``model`` at the sites.

    By default alpha is the least admissible one, and the bounds are the true precision's extreme eigenvalues.
    Values under which the theorems do not hold are a ``ModelError``.
    """
    covariance, points = _design(model, sites)
    n, p = len(points), len(model.responses)
    least, most = admissible_alpha(model.gamma, n, N, M)
    alpha = least if alpha is None else alpha
    if not least * (1 - _ALPHA_SLACK) <= alpha <= most:
        raise ModelError(f"The theorems need alpha between {least:.4g} and {most:.4g}, not {alpha:g}.")
    a, b = _spectral_bounds(bounds, *_precision_extremes(model, covariance, points))
    weights_norm = float(np.linalg.norm(distance_weights(points)))
    precision_error = 2 * b**2 * p * (n + weights_norm) * alpha
    return ErrorBounds(
        precision=precision_error,
        covariance=precision_error / a**2,
        probability=1 - (n * p) ** -M,
        alpha=alpha,
        bounds=(a, b),
    )


def _precision_extremes(model: Model, covariance: Covariance, points: Array) -> tuple[float, float]:
    """Return the smallest and the largest eigenvalue of the true precision."""
    # The covariance is the Kronecker product of R and Gamma, so its eigenvalues are the products of theirs.
    R = covariance.terms(points, points)[0].between_points
    spectrum = np.outer(np.linalg.eigvalsh(R), np.linalg.eigvalsh(model.gamma))
    if spectrum.min() <= _SINGULAR_RATIO * spectrum.max():
        raise ModelError(
            "The true covariance is singular to rounding on these sites, so no finite b bounds its inverse."
        )
    return float(1 / spectrum.max()), float(1 / spectrum.min())


def _spectral_bounds(given: tuple[float, float] | None, smallest: float, largest: float) -> tuple[float, float]:
    """Return bounds (a, b) that enclose these eigenvalues: the given ones, or else the tightest."""
    a, b = (smallest, largest) if given is None else checked_bounds(given)
    a_holds = 0 < a <= smallest * (1 + _EIGENVALUE_SLACK)
    b_holds = largest * (1 - _EIGENVALUE_SLACK) <= b < math.inf
    if not (a_holds and b_holds):
        raise ModelError(
            f"The theorems need finite spectral bounds with 0 < a <= {smallest:.4g} and b >= {largest:.4g}."
        )
    return a, b


@dataclass(frozen=True, eq=False)
class Identifiability:
    """The lemma on Stage II's strong convexity, at a model's own theta.

    Attributes
    ----------
    identifiable : bool
        Whether the derivatives of R in theta are linearly independent, to rounding.
    modulus : float
        The least eigenvalue of the Hessian. A tiny one means that theta is identifiable in theory only.
    hessian : xarray.DataArray
        ``|Gamma|_F^2 J'J``, where J's columns are those derivatives.
    """

    identifiable: bool
    modulus: float
    hessian: xr.DataArray


def identifiability(model: Model, sites: Labelled) -> Identifiability:
    """Check whether the sites determine the model's theta."""
    theta = model.theta.values
    covariance, points = _design(model, sites)
    derivatives = _theta_derivatives(model, theta, covariance, points)
    hessian = float(np.square(model.gamma).sum()) * derivatives @ derivatives.T
    identifiable = _has_full_rank(hessian)
    modulus = max(float(np.linalg.eigvalsh(hessian)[0]), 0.0) if identifiable else 0.0
    names = list(model.coords) if model.kernel.anisotropy == "axes" else ["isotropic"]
    labelled = xr.DataArray(hessian, {"theta": names, "theta_2": names}, name="hessian")
    return Identifiability(identifiable, modulus, labelled)


def _theta_derivatives(model: Model, theta: Array, covariance: Covariance, points: Array) -> Array:
    """Return the flattened derivative of R in each element of theta, as a row. An isotropic kernel has one row."""
    with_free_range = changed(model.kernel, range=None)
    parameterisation = Parameterisation([with_free_range], covariance.space, RangeLimits.of(points, covariance.space))
    in_log_range = covariance.derivatives(points, parameterisation.directions(covariance.kernels))
    # Theta is range^-2, so d theta = -2 theta d log(range).
    rows = [term.between_points.ravel() / (-2 * value) for term, value in zip(in_log_range, theta, strict=False)]
    return np.array(rows)


def _has_full_rank(hessian: Array) -> bool:
    """Judge the rank on a unit diagonal, so that the units of theta do not matter."""
    norms = np.sqrt(hessian.diagonal())
    if not norms.all():
        return False
    return bool(np.linalg.eigvalsh(hessian / norms / norms[:, None])[0] > _DEPENDENT_EIGENVALUE)


def _design(model: Model, sites: Labelled) -> tuple[Covariance, Array]:
    """Check that the theory covers the model and the sites, and return the covariance and the points it takes."""
    if len(model.structures) > 1 or model.nugget.any():
        raise ModelError("The paper's theory covers one structure without a nugget.")
    contents = contents_of(model)
    sphere = contents.spec.sphere
    positions = canonical(Places(sites, model.coords).positions(sphere), sphere)
    n = len(positions)
    if n < 2 or len(distinct(positions)[0]) < n:
        raise DataError("The paper's theory needs at least 2 sites, all distinct.")
    square_matrices = 4.0 + len(model.coords)  # a few to work in, and a derivative for each coordinate
    memory.require(square_matrices * n**2, f"{n:,} sites' theory", "Use one block.")
    covariance = without_units(contents.process.within(contents.spec.space(positions)).covariance)
    return covariance, covariance.space.embed(positions)
