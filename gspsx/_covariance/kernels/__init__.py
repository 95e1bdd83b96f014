"""Correlation functions of scaled distance. Each family of them has a file here."""

from gspsx._covariance.kernels.base import Kernel
from gspsx._covariance.kernels.exponential import Exponential, PoweredExponential, SquaredExponential
from gspsx._covariance.kernels.matern import Matern
from gspsx._covariance.kernels.spherical import Spherical

# The kernels that a saved file and the command line may name. A file holds the class's name, so that is for ever.
BUILT_IN: dict[str, type[Kernel]] = {
    family.__name__: family for family in (Exponential, SquaredExponential, Spherical, Matern, PoweredExponential)
}
