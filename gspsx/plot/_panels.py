"""A figure's panels, and the text on them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def new_figure(rows: int, columns: int, width: float = 4.2, height: float = 3.4) -> tuple[Figure, Any]:
    """Return a figure and its 2-D array of panels, each of this size in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Pictures need matplotlib, which the 'plot' extra installs.") from error
    return pyplot.subplots(rows, columns, figsize=(width * columns, height * rows), squeeze=False, layout="constrained")


def escaped(name: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(name).replace("$", r"\$")


def label_of(variable: xr.DataArray) -> str:
    return escaped(f"{variable.name} [{variable.attrs['units']}]" if "units" in variable.attrs else variable.name)
