"""Pictures of checks: held-out predictions, and the solvers' convergence."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx.plot._panels import escaped, label_of, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SMALLEST_GAP = 1e-14  # a logarithmic axis cannot show a duality gap of zero


def cross_validation(result: xr.Dataset) -> Figure:
    """Draw held-out predictions against the data, and the coverage of their intervals at every level."""
    figure, panels = new_figure(result.sizes["response"], 2)
    for (left, right), name in zip(panels, result.response.values, strict=True):
        scores = result.sel(response=name)
        _draw_against_observed(left, result[f"{name}_observed"], result[name])
        left.set_title(f"{label_of(result[name])}: RMSE {scores.rmse.item():.3g}")
        _draw_coverage(right, result[f"{name}_score"])
        right.set_title(f"95% intervals cover {scores.coverage.item():.0%}")
    return figure


def _draw_against_observed(panel: Any, observed: xr.DataArray, predicted: xr.DataArray) -> None:
    panel.scatter(observed, predicted, s=8, alpha=0.5, rasterized=True)
    mean = observed.mean().item()
    panel.axline((mean, mean), slope=1, color="grey", linewidth=0.8)
    panel.set(xlabel="observed", ylabel="predicted")


def _draw_coverage(panel: Any, z_scores: xr.DataArray) -> None:
    """Draw the share of the standardised errors that fall inside the central normal interval of each level."""
    sizes = np.abs(z_scores.values.ravel())
    sizes = np.sort(sizes[~np.isnan(sizes)])
    levels = np.linspace(0, 1, 101)
    half_widths = special.ndtri((1 + levels) / 2)
    panel.plot(levels, np.searchsorted(sizes, half_widths) / max(len(sizes), 1))
    panel.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
    panel.set(xlabel="nominal coverage", ylabel="share inside")


def convergence(comparison: xr.Dataset) -> Figure:
    """Draw each solver's duality gap against time, from :func:`gspsx.compare_solvers`."""
    figure, panels = new_figure(1, 1, width=6.4, height=4)
    panel = panels[0, 0]
    lines, labels = [], []
    for index, name in enumerate(comparison.solver.values):
        run = comparison.isel(solver=index)
        lines += panel.plot(run.history_time, np.maximum(run.history_gap, _SMALLEST_GAP), marker="o", markersize=3)
        labels.append(f"{escaped(name)} ({run.status.item()})")
    panel.axhline(comparison.attrs["tol"], color="grey", linestyle=":")
    panel.set(xscale="log", yscale="log", xlabel="seconds", ylabel="duality gap a variable")
    panel.legend(lines, labels)
    return figure
