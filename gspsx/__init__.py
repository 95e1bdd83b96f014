"""Multivariate Gaussian random fields and co-kriging on labelled data."""

from gspsx._base.errors import ConvergenceWarning, DataError, DataWarning, ModelError, SolverError

__all__ = ["ConvergenceWarning", "DataError", "DataWarning", "ModelError", "SolverError"]
