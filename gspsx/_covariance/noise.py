"""Noise: the part of the covariance that no two records share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gspsx._common.typing import Array


@dataclass(frozen=True, eq=False)
class Noise:
    """A covariance between each record's responses and, on top of it, perhaps a variance for each value."""

    common: Array  # (p, p)
    variances: Array | None = None  # (records, p)

    @property
    def is_uniform(self) -> bool:
        """Whether every record has the same noise, as the Kronecker algebra needs."""
        return self.variances is None

    def plus(self, variances: Array | None) -> Noise:
        """Return the noise of some records whose values have these variances of their own, (records, p)."""
        if variances is None or not len(variances):
            return self
        if (variances == variances[0]).all():
            return Noise(self.common + np.diag(variances[0]))
        return Noise(self.common, variances)

    def of_each(self, records: int) -> Array:
        """Return each record's matrix, (records, p, p)."""
        if self.variances is None:
            return np.broadcast_to(self.common, (records, *self.common.shape))
        return self.common + self.variances[..., None] * np.eye(len(self.common))
