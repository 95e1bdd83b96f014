"""Noise: the part of the covariance that no two records share."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from gspsx._common.typing import Array


@dataclass(frozen=True, eq=False)
class Noise:
    """A covariance between each record's responses and, on top of it, perhaps a variance for each value."""

    common: Array  # (p, p)
    variances: Array | None = None  # (n, p), on the rows of the data

    @property
    def is_uniform(self) -> bool:
        """Whether every record has the same noise, as the Kronecker algebra needs."""
        return self.variances is None

    def at(self, rows: Array) -> Array:
        """Return the noise of the records on some rows of the data, (*rows.shape, p, p)."""
        if self.variances is None:
            return np.broadcast_to(self.common, (*rows.shape, *self.common.shape))
        return self.common + self.variances[rows][..., None] * np.eye(len(self.common))
