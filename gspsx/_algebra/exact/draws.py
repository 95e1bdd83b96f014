"""Exact draws of the field, and of data that could have come from it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from gspsx._algebra.observations import Observations
from gspsx._common.cholesky import Cholesky
from gspsx._common.typing import Array
from gspsx._covariance.covariance import FLOOR, Covariance, square_root
from gspsx._covariance.geometry import distinct


class Simulated(NamedTuple):
    """Joint draws. The field less its kriging from the records is a draw of the kriging error (Matheron's rule)."""

    field: Array  # (size, N, t, p): at the targets
    records: Array  # (size, N, n, p): on the data's rows, without gaps


def draw_field(covariance: Covariance, points: Array, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draw the smooth field at distinct points, (*shape, t, p), one structure at a time."""
    result = np.zeros((*shape, len(points), covariance.responses))
    for correlation, gamma in covariance.terms(points, points):
        correlation.flat[:: len(points) + 1] += FLOOR  # on the diagonal
        fields = Cholesky(correlation).colour(rng.standard_normal((*shape, len(gamma), len(points))))
        result += fields.swapaxes(-1, -2) @ square_root(gamma).T
    return result


def draw_with_records(
    data: Observations, covariance: Covariance, noise: Array, points: Array, size: int, rng: np.random.Generator
) -> Simulated:
    """Draw the smooth field at some points, with records that add ``noise``, (p, p), and the values' own errors."""
    everywhere = np.concatenate([points, data.points])
    first, place = distinct(everywhere)
    fields = draw_field(covariance, everywhere[first], (size, len(data.values)), rng)[:, :, place]
    field, records = np.split(fields, [len(points)], axis=2)
    records += rng.standard_normal(records.shape) @ square_root(noise).T
    if data.variances is not None:
        records += rng.standard_normal(records.shape) * np.sqrt(np.where(data.observed, data.variances, 0.0))
    return Simulated(field, records)
