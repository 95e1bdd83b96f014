"""Multivariate Gaussian random fields and co-kriging on labelled data.

The names in ``__all__`` are the public interface. Modules that start with an underscore are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from gspsx._base.errors import ConvergenceWarning, DataError, DataWarning, ModelError, SolverError
from gspsx._base.kernels import Exponential, Kernel, Matern, PoweredExponential, Spherical, SquaredExponential
from gspsx._edges import accessor as _accessor  # noqa: F401  (registers dataset.gspsx)
from gspsx._numerics.stage1.problem import LogDetProblem  # registers the CVXPY methods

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

# The rest is imported on first use, so that importing the package costs little beyond xarray and CVXPY.
_HOMES = {
    "_edges.grid": ("grid",),
    "_edges.tables.read": ("read_table",),
    "_labelled.alpha": ("cross_validate_alpha", "precision_path"),
    "_labelled.field": ("Field",),
    "_labelled.fit": ("fit", "fit_correlation", "gsps", "select_precision", "variogram"),
    "_labelled.model": ("Model",),
    "_labelled.solvers": ("compare_solvers",),
    "_labelled.stage1": ("Stage1",),
    "_labelled.storage.saving": ("load",),
    "_numerics.stage1.blocks": ("RandomBlocks", "SpatialBlocks"),
}

if TYPE_CHECKING:
    from gspsx import baselines, plot, theory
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
else:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'gspsx' has no attribute {name!r}")
        home = next((home for home, names in _HOMES.items() if name in names), None)
        value = getattr(_import_module(f"gspsx.{home}"), name) if home else _import_module(f"gspsx.{name}")
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
