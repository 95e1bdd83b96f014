"""Multivariate Gaussian random fields and co-kriging on labelled data.

The names in ``__all__`` are the public interface. Modules that start with an underscore are private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from gspsx._api import accessor as _accessor  # noqa: F401  (registers dataset.gspsx)
from gspsx._common.errors import ConvergenceWarning, DataError, DataWarning, ModelError, SolverError
from gspsx._covariance.kernels import Exponential, Kernel, Matern, PoweredExponential, Spherical, SquaredExponential
from gspsx._logdet.problem import LogDetProblem  # registers the CVXPY methods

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
    "Network",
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
    "describe",
    "fill",
    "fit",
    "fit_correlation",
    "fit_network",
    "grid",
    "gsps",
    "join_sites",
    "load",
    "plot",
    "precision_path",
    "read_table",
    "select_precision",
    "theory",
    "variogram",
    "write",
]

# The rest is imported on first use, so that importing the package costs little beyond xarray and CVXPY.
_HOMES = {
    "_api.field.grid": ("grid",),
    "_io.results.write": ("write",),
    "_io.tables.read": ("read_table",),
    "_api.fitting.alpha": ("cross_validate_alpha", "precision_path"),
    "_api.field.model": ("Field", "Model"),
    "_api.fitting.fit": ("fit", "fit_correlation", "gsps", "select_precision"),
    "_api.fitting.variogram": ("variogram",),
    "_api.describing.describe": ("describe",),
    "_api.fill.fill": ("fill",),
    "_api.network.fit": ("fit_network",),
    "_api.network.network": ("Network",),
    "_api.network.stations": ("join_sites",),
    "_api.compare": ("compare_solvers",),
    "_api.field.stage1": ("Stage1",),
    "_api.load": ("load",),
    "_gsps.blocks": ("RandomBlocks", "SpatialBlocks"),
}

if TYPE_CHECKING:
    from gspsx import baselines, plot, theory
    from gspsx._api.compare import compare_solvers
    from gspsx._api.describing.describe import describe
    from gspsx._api.field.grid import grid
    from gspsx._api.field.model import Field, Model
    from gspsx._api.field.stage1 import Stage1
    from gspsx._api.fill.fill import fill
    from gspsx._api.fitting.alpha import cross_validate_alpha, precision_path
    from gspsx._api.fitting.fit import fit, fit_correlation, gsps, select_precision
    from gspsx._api.fitting.variogram import variogram
    from gspsx._api.load import load
    from gspsx._api.network.fit import fit_network
    from gspsx._api.network.network import Network
    from gspsx._api.network.stations import join_sites
    from gspsx._gsps.blocks import RandomBlocks, SpatialBlocks
    from gspsx._io.results.write import write
    from gspsx._io.tables.read import read_table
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
