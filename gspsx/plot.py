"""Pictures of fields and of their checks. They need the ``plot`` extra. Each function returns its figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx._api.field import Field
from gspsx._api.model import Model
from gspsx._api.result import contents_of
from gspsx._api.stage1 import Stage1, checked_block
from gspsx._common.errors import DataError, listing
from gspsx._labels.convert import as_names, find
from gspsx._labels.discover import find_coords

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["convergence", "correlation", "cross_validation", "maps", "sparsity", "variogram"]


def _panels(rows: int, columns: int, width: float = 4.2, height: float = 3.4) -> tuple[Figure, Any]:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Pictures need matplotlib, which the 'plot' extra installs.") from error
    return pyplot.subplots(rows, columns, figsize=(width * columns, height * rows), squeeze=False, layout="constrained")


def _text(name: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(name).replace("$", r"\$")


def _label(variable: xr.DataArray) -> str:
    return _text(f"{variable.name} [{variable.attrs['units']}]" if "units" in variable.attrs else variable.name)


def maps(prediction: xr.Dataset, field: Field | None = None, *, responses: str | Sequence[str] | None = None) -> Figure:
    """Map each response beside its standard deviation. With the ``field``, its sites are marked.

    The prediction must have two coordinates left and one realization: select the rest first.
    """
    known = [str(name) for name in prediction.data_vars if f"{name}_std" in prediction]
    names = known if responses is None else [find(prediction, n, "response") for n in as_names(responses, "responses")]
    coords = find_coords(prediction, None) if field is None else field.model.coords
    if field is not None and (sphere := contents_of(field.model).spec.sphere):
        coords = (coords[sphere[0]], coords[sphere[1]], *(n for i, n in enumerate(coords) if i not in sphere))
    axes = [prediction[find(prediction, name, "coordinate")] for name in coords]
    axes = [axis for axis in axes if axis.size > 1]
    if len(axes) != 2 or not names or set(names) - set(known):
        raise DataError("A map needs the output of predict, over exactly two coordinates. Select a slice first.")
    x, y = axes
    extra = [dim for dim, size in prediction[names[0]].sizes.items() if size > 1 and dim not in (*x.dims, *y.dims)]
    if extra:
        raise DataError(f"A map shows one realization. Select one along {listing(extra)} with isel or sel.")
    figure, panels = _panels(len(names), 2, 4.6, 3.9)
    for row, name in zip(panels, names, strict=True):
        for panel, key, colours in zip(row, (name, f"{name}_std"), ("viridis", "magma_r"), strict=True):
            own = prediction[key].squeeze()
            X, Y = (axis.squeeze().broadcast_like(own).transpose(*own.dims).values for axis in (x, y))
            if own.ndim == 2:
                drawn = panel.pcolormesh(X, Y, own.values, cmap=colours, shading="nearest")
            else:
                drawn = panel.scatter(
                    X,
                    Y,
                    c=own.values,
                    cmap=colours,
                    s=np.clip(2e4 / own.size, 1, 30),
                    marker="s",
                    linewidths=0,
                )
            figure.colorbar(drawn, ax=panel, shrink=0.85)
            panel.set(title=_label(own), xlabel=_label(x), ylabel=_label(y))
            panel.locator_params(nbins=4)
            if X.dtype.kind in "fiu" and Y.dtype.kind in "fiu" and 0.1 < np.ptp(X) / np.ptp(Y) < 10:
                geographic = field is not None and field.model.geographic
                panel.set_aspect(1 / max(special.cosdg(Y.mean()), 0.2) if geographic else 1)
            if field is not None:
                _mark_sites(panel, field, name, str(x.name), str(y.name))
    return figure


def _mark_sites(panel: Any, field: Field, name: str, x: str, y: str) -> None:
    data, limits = contents_of(field).survey.dataset, panel.axis()
    X, Y, values = xr.broadcast(data[find(data, x, "coordinate")], data[find(data, y, "coordinate")], data[name])
    has = values.notnull().values
    places = np.unique(np.rec.fromarrays([X.values[has], Y.values[has]]))
    east = (places["f0"] - limits[0]) % 360 + limits[0] if field.model.geographic else places["f0"]
    if len(places) <= 5000:  # more would hide the map
        panel.scatter(
            east,
            places["f1"],
            s=np.clip(1500 / max(len(places), 1), 1, 12),
            c="white",
            edgecolors="black",
            linewidths=0.4,
        )
    panel.axis(limits)


def variogram(variograms: xr.Dataset | Field) -> Figure:
    """Draw the direct and cross variograms of a field, or the output of a ``variogram`` call, with the model's."""
    own = variograms.variogram() if isinstance(variograms, Field) else variograms
    names = own.response.values
    figure, panels = _panels(len(names), len(names), *((3.0, 2.4) if len(names) > 1 else (5, 3.6)))
    for (a, b), panel in np.ndenumerate(panels):
        if b > a:
            panel.remove()
            continue
        cell = own.isel(response=a, response_2=b)
        sizes = 8 + 30 * cell["count"].values / max(cell["count"].max().item(), 1)
        panel.scatter(cell.distance, cell.empirical, s=sizes, label="data")
        if "model" in own:
            panel.plot(cell.distance, cell.model, color="C3", label="model")
        panel.axhline(0, color="grey", linewidth=0.5)
        panel.set(title=_text(names[a] if a == b else f"{names[b]} with {names[a]}"), xlim=(0, None))
        panel.set(xlabel=_label(own.distance) * (a == len(names) - 1), ylabel="semivariance" * (b == 0))
    panels[0, 0].legend()
    return figure


def correlation(model: Model | Field) -> Figure:
    """Draw the correlation between the responses in each structure, and in the nugget."""
    model = model.model if isinstance(model, Field) else model
    parts = [(f"{k + 1}: {type(s.kernel).__name__}", s.gamma.values) for k, s in enumerate(model.structures)]
    parts += [("nugget", model.nugget.values)] * bool(model.nugget.any())
    names, side = list(map(_text, model.responses)), 2.2 + 0.35 * len(model.responses)
    figure, panels = _panels(1, len(parts), side + 0.5, side)
    for panel, (title, matrix) in zip(panels[0], parts, strict=True):
        scale = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.nan))
        values = matrix / np.outer(scale, scale)
        drawn = panel.imshow(values, vmin=-1, vmax=1, cmap="RdBu_r")
        for (a, b), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 else "black"
            panel.text(b, a, f"{value:.2f}" if np.isfinite(value) else "", ha="center", va="center", color=colour)
        panel.set_xticks(range(len(names)), names, rotation=30, ha="right")
        panel.set_yticks(range(len(names)), names)
        panel.set_title(_text(title))
    figure.colorbar(drawn, ax=panels, label="correlation", shrink=0.8)
    return figure


def sparsity(stage1: Stage1 | Field, block: int = 0) -> Figure:
    """Draw the entries of a block's P-hat that are not zero, with its sites sorted by their coordinates."""
    own = stage1.stage1 if isinstance(stage1, Field) else stage1
    if own is None:
        raise DataError("This field's model was given and not fitted, so it has no Stage I.")
    P = np.nan_to_num(contents_of(own).solution.precision(checked_block(own, block)))
    figure, ((panel,),) = _panels(1, 1, 5.2, 4.4)
    scale = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
    partial = np.ma.masked_where(P == 0, np.abs(P) / np.outer(scale, scale))
    drawn = panel.imshow(partial, cmap="viridis_r", norm="log", vmin=1e-3, vmax=1, interpolation="none")
    figure.colorbar(drawn, ax=panel, label="size of the partial correlation")
    panel.set(title=f"Precision matrix: {np.mean(P == 0):.0%} zeros", xlabel="variable", ylabel="variable")
    return figure


def cross_validation(result: xr.Dataset) -> Figure:
    """Draw held-out predictions against the data, and the coverage of their intervals at every level."""
    figure, panels = _panels(result.sizes["response"], 2)
    levels = np.linspace(0, 1, 101)
    for (left, right), name in zip(panels, result.response.values, strict=True):
        scores = result.sel(response=name)
        observed, z = result[f"{name}_observed"], np.abs(result[f"{name}_score"].values.ravel())
        left.scatter(observed, result[name], s=8, alpha=0.5, rasterized=True)
        left.axline((observed.mean().item(),) * 2, slope=1, color="grey", linewidth=0.8)
        left.set(
            title=f"{_label(result[name])}: RMSE {scores.rmse.item():.3g}",
            xlabel="observed",
            ylabel="predicted",
        )
        z = np.sort(z[~np.isnan(z)])
        right.plot(levels, np.searchsorted(z, special.ndtri((1 + levels) / 2)) / max(len(z), 1))
        right.plot([0, 1], [0, 1], color="grey", linewidth=0.8)
        right.set(
            title=f"95% intervals cover {scores.coverage.item():.0%}",
            xlabel="nominal coverage",
            ylabel="share inside",
        )
    return figure


def convergence(comparison: xr.Dataset) -> Figure:
    """Draw each solver's duality gap against time, from :func:`gspsx.compare_solvers`."""
    figure, ((panel,),) = _panels(1, 1, 6.4, 4)
    lines, labels = [], []
    for index, name in enumerate(comparison.solver.values):
        own = comparison.isel(solver=index)
        lines += panel.plot(own.history_time, np.maximum(own.history_gap, 1e-14), marker="o", markersize=3)
        labels.append(f"{_text(name)} ({own.status.item()})")
    panel.axhline(comparison.attrs["tol"], color="grey", linestyle=":")
    panel.set(xscale="log", yscale="log", xlabel="seconds", ylabel="duality gap a variable")
    panel.legend(lines, labels)
    return figure
