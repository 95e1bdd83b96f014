"""Multivariate Gaussian random fields and co-kriging on labelled data.

The names below are the public interface. Modules that start with an underscore are private.
"""

from gspsx import baselines, plot, theory
from gspsx._base.errors import ConvergenceWarning, DataError, DataWarning, ModelError, SolverError
from gspsx._base.kernels import Exponential, Kernel, Matern, PoweredExponential, Spherical, SquaredExponential
from gspsx._edges import accessor as _accessor  # noqa: F401  (registers dataset.gspsx)
from gspsx._edges.grid import grid
from gspsx._edges.tables.read import read_table
from gspsx._labelled.alpha import cross_validate_alpha, precision_path
from gspsx._labelled.field import Field
from gspsx._labelled.fit import fit, fit_correlation, gsps, select_precision, variogram
from gspsx._labelled.model import Model
from gspsx._labelled.solvers import compare_solvers
from gspsx._labelled.stage1 import Stage1
from gspsx._labelled.storage.saving import load
from gspsx._numerics.stage1.blocks import RandomBlocks, SpatialBlocks
from gspsx._numerics.stage1.problem import LogDetProblem

__version__ = "0.1.0"

__all__ = [
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Exponential",
    "Field",
    "Kernel",
    "LogDetProblem",
    "Matern",
    "Model",
    "ModelError",
    "PoweredExponential",
    "RandomBlocks",
    "SolverError",
    "SpatialBlocks",
    "Spherical",
    "SquaredExponential",
    "Stage1",
    "baselines",
    "compare_solvers",
    "cross_validate_alpha",
    "fit",
    "fit_correlation",
    "grid",
    "gsps",
    "load",
    "plot",
    "precision_path",
    "read_table",
    "select_precision",
    "theory",
    "variogram",
]
