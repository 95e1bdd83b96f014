"""The trend by generalised least squares, and the restricted likelihood that it leaves."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from gspsx._algebra.observations import Leaning, Observations, spread
from gspsx._common.typing import Array


@dataclass
class Moments:
    """Products of the trend's columns X and the detrended values y under inv(C). They add over parts."""

    xx: Array  # (groups, terms, terms)
    xy: Array  # (N, terms)
    yy: float = 0.0
    log_determinant: float = 0.0  # of C, over all realizations
    count: int = 0  # of values
    scale_is_free: bool = True  # whether a fit may multiply C by the factor that suits the values best

    @classmethod
    def zeros(cls, data: Observations) -> Moments:
        """Return the moments of no values."""
        xx, xy = np.zeros((len(data.sizes), data.terms, data.terms)), np.zeros((len(data.values), data.terms))
        return cls(xx, xy, scale_is_free=data.variances is None)


@dataclass(frozen=True)
class Trend:
    """The fitted trend, on top of the least-squares one."""

    coefficients: Array  # (N, terms)
    root: Array  # (groups, terms, terms): root root' is the coefficients' covariance
    quadratic: float  # y' P y, where P is inv(C) less the trend's part
    log_determinant: float  # of C and of X' inv(C) X
    freedom: int
    scale_is_free: bool

    @classmethod
    def fit(cls, data: Observations, moments: Moments) -> Trend:
        """Solve for the coefficients. Those that the data leave open are set to zero."""
        xx, xy, yy = moments.xx, moments.xy, moments.yy
        if data.prior is not None:  # it counts as so many more values
            precision = np.einsum("gaij,ab->gaibj", data.prior.precision, np.eye(data.responses)).reshape(xx.shape)
            offset = (data.prior.mean - data.detrended.coefficients).reshape(xy.shape)
            pull = (precision @ offset[..., None])[..., 0]
            xx, xy, yy = xx + precision, xy + pull, yy + float(np.vdot(pull, offset))
        of_laws = 0.0
        if data.leaning is not None:
            xx, xy, yy, of_laws = _with_laws(data, data.leaning, xx, xy, yy)
        null = data.detrended.null
        repeats = data.sizes  # how many sets of coefficients each xx serves
        if data.shared:
            xx = np.tensordot(data.sizes, xx, 1)[None]
            xy = xy.sum(axis=0, keepdims=True)
            null = null[:1]
            repeats = np.ones(1)
        root, log_determinants = _inverse_root(xx, null)
        whitened = xy[:, None, :] @ spread(root, data.group)
        coefficients = (whitened @ spread(root, data.group).swapaxes(1, 2))[:, 0]
        return cls(
            coefficients=np.broadcast_to(coefficients, moments.xy.shape),
            root=np.broadcast_to(root, moments.xx.shape),
            quadratic=yy - float(np.square(whitened).sum()),
            log_determinant=moments.log_determinant + float(repeats @ log_determinants) - of_laws,
            freedom=moments.count - int(data.detrended.ranks.sum()),
            scale_is_free=moments.scale_is_free and data.leaning is None,
        )

    def log_likelihood(self, scale: float = 1.0) -> float:
        """Return the restricted log likelihood of the covariance times ``scale``."""
        constant = self.freedom * math.log(2 * math.pi * scale)
        return -0.5 * (self.log_determinant + self.quadratic / scale + constant)

    @property
    def best_scale(self) -> float:
        """The factor on the covariance that maximises the likelihood."""
        return self.quadratic / self.freedom if self.scale_is_free else 1.0


def _with_laws(data: Observations, laws: Leaning, xx: Array, xy: Array, yy: float) -> tuple[Array, Array, float, float]:
    """Add the slopes' laws to the moments. Also return the log determinant of their precisions."""
    xx = xx + np.einsum("gaij,ab->gaibj", laws.precision, np.eye(data.responses)).reshape(xx.shape)
    definite = laws.precision + ~laws.terms[..., None] * np.eye(laws.terms.shape[2])
    squares = (laws.pull * np.linalg.solve(definite, laws.pull[..., None])[..., 0]).sum(axis=(1, 2))
    log_determinants = np.linalg.slogdet(definite)[1].sum(axis=1)
    return xx, xy + laws.pull[data.group].reshape(xy.shape), yy + data.sizes @ squares, data.sizes @ log_determinants


def _inverse_root(xx: Array, null: Array) -> tuple[Array, Array]:
    """Return a root of a generalised inverse of each X' inv(C) X, and the logarithm of its pseudo-determinant.

    ``null`` is (groups, p, q, q), and projects on the coefficients that the data leave open. Filling that null space
    makes the matrix definite, and multiplies its pseudo-determinant by a known factor.
    """
    _, p, q, _ = null.shape
    # The filling has the size of each response's own block, so that neither swamps the other.
    fill = np.einsum("gii->gi", xx).reshape(len(xx), p, q).sum(axis=-1)
    fill = np.where(fill > 0, fill, 1.0)
    filled = xx + np.einsum("ga,gaij,ab->gaibj", fill, null, np.eye(p)).reshape(xx.shape)

    scale = np.sqrt(np.einsum("gii->gi", filled))
    lower = np.linalg.cholesky(filled / scale[:, :, None] / scale[:, None, :])
    root = np.linalg.inv(lower).swapaxes(1, 2) / scale[:, :, None]

    log_determinants = 2 * np.log(np.einsum("gii->gi", lower) * scale).sum(axis=1)
    nullities = np.einsum("gaii->ga", null).round()
    log_determinants -= (nullities * np.log(fill)).sum(axis=1)
    return root, log_determinants
