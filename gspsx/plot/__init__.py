"""Pictures of fields and of their checks. They need the ``plot`` extra. Each function returns its figure."""

from gspsx.plot._checks import convergence, cross_validation, reliability
from gspsx.plot._models import correlation, effects, sparsity, variogram
from gspsx.plot._places import graph, maps, next_sites

__all__ = [
    "convergence",
    "correlation",
    "cross_validation",
    "effects",
    "graph",
    "maps",
    "next_sites",
    "reliability",
    "sparsity",
    "variogram",
]
