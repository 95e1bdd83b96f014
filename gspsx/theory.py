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

from gspsx._api.model import Model
from gspsx._api.result import contents_of
from gspsx._common import memory
from gspsx._common.errors import DataError, ModelError
from gspsx._common.options import count
from gspsx._common.typing import Array
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import canonical, distinct
from gspsx._covariance.kernels.base import changed
from gspsx._covariance.parameters import Parameterisation, RangeLimits
from gspsx._gsps.sample import distance_weights
from gspsx._labels.convert import Labelled
from gspsx._labels.places import Places
from gspsx._logdet.program import checked_bounds

__all__ = [
    "ErrorBounds",
    "Identifiability",
    "admissible_alpha",
    "error_bounds",
    "identifiability",
    "least_realizations",
]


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
    return 40 * float(variances.max()) * math.sqrt(least / N), 40 * float(variances.max())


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
    if not least * (1 - 1e-12) <= alpha <= most:
        raise ModelError(f"The theorems need alpha between {least:.4g} and {most:.4g}, not {alpha:g}.")
    spectrum = np.outer(
        np.linalg.eigvalsh(covariance.terms(points, points)[0].between_points), np.linalg.eigvalsh(model.gamma)
    )
    if spectrum.min() <= 1e-14 * spectrum.max():
        raise ModelError(
            "The true covariance is singular to rounding on these sites, so no finite b bounds its inverse."
        )
    true = float(1 / spectrum.max()), float(1 / spectrum.min())
    a, b = true if bounds is None else checked_bounds(bounds)
    if not (0 < a <= true[0] * (1 + 1e-9) and true[1] * (1 - 1e-9) <= b < math.inf):
        raise ModelError(
            f"The theorems need finite spectral bounds with 0 < a <= {true[0]:.4g} and b >= {true[1]:.4g}."
        )
    precision = 2 * b**2 * p * (n + float(np.linalg.norm(distance_weights(points)))) * alpha
    return ErrorBounds(precision, precision / a**2, 1 - (n * p) ** -M, alpha, (a, b))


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
    theta, (covariance, points) = model.theta.values, _design(model, sites)
    parameterisation = Parameterisation(
        [changed(model.kernel, range=None)], covariance.space, RangeLimits.of(points, covariance.space)
    )
    derivatives = covariance.derivatives(points, parameterisation.directions(covariance.kernels))
    J = np.array([change.ravel() / (-2 * own) for (change, _), own in zip(derivatives, theta, strict=False)])
    hessian = float(np.square(model.gamma).sum()) * J @ J.T
    norms = np.sqrt(hessian.diagonal())
    independent = bool(norms.all() and np.linalg.eigvalsh(hessian / norms / norms[:, None])[0] > 1e-12)
    names = list(model.coords) if model.kernel.anisotropy == "axes" else ["isotropic"]
    labelled = xr.DataArray(hessian, {"theta": names, "theta_2": names}, name="hessian")
    return Identifiability(independent, max(float(np.linalg.eigvalsh(hessian)[0]), 0.0) * independent, labelled)


def _design(model: Model, sites: Labelled) -> tuple[Covariance, Array]:
    if len(model.structures) > 1 or model.nugget.any():
        raise ModelError("The paper's theory covers one structure without a nugget.")
    sphere = contents_of(model).spec.sphere
    positions = canonical(Places(sites, model.coords).positions(sphere), sphere)
    if len(positions) < 2 or len(distinct(positions)[0]) < len(positions):
        raise DataError("The paper's theory needs at least 2 sites, all distinct.")
    memory.require(
        (4.0 + len(model.coords)) * len(positions) ** 2, f"{len(positions):,} sites' theory", "Use one block."
    )
    space = contents_of(model).spec.space(positions)
    return contents_of(model).process.within(space).covariance, space.embed(positions)
