"""Pictures of what a fit found: variograms, correlations, effects and Stage I's precision."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from gspsx._api.field.model import Field, Model, data_in_memory
from gspsx._api.field.stage1 import Stage1, checked_block
from gspsx._api.field.trend.effects import Effect
from gspsx._api.field.trend.effects import effects as effects_of
from gspsx._api.result import contents_of
from gspsx._common.errors import DataError
from gspsx.plot._panels import escaped, label_of, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DARK_CORRELATION = 0.6  # beyond this a cell's colour is dark, and needs white text
_LEVEL_WIDTH = 0.5  # over which a level's dots are spread, where two levels are 1 apart
_LETTERS_ACROSS = 28  # that fit side by side under a panel of effects


def variogram(variograms: xr.Dataset | Field) -> Figure:
    """Draw the direct and cross variograms of a field, or the output of a ``variogram`` call, with the model's."""
    if isinstance(variograms, Field):
        variograms = variograms.variogram()
    names = variograms.response.values
    p = len(names)
    width, height = (3.0, 2.4) if p > 1 else (5, 3.6)
    figure, panels = new_figure(p, p, width, height)
    for (row, column), panel in np.ndenumerate(panels):
        if column > row:  # the upper triangle would repeat the lower
            panel.remove()
            continue
        _draw_variogram(panel, variograms.isel(response=row, response_2=column))
        title = names[row] if row == column else f"{names[column]} with {names[row]}"
        panel.set(title=escaped(title), xlim=(0, None))
        if row == p - 1:
            panel.set_xlabel(label_of(variograms.distance))
        if column == 0:
            panel.set_ylabel("semivariance")
    panels[0, 0].legend()
    return figure


def _draw_variogram(panel: Any, curves: xr.Dataset) -> None:
    """Draw one variogram, with larger dots for the distances that have more pairs."""
    areas = 8 + 30 * curves["count"].values / max(curves["count"].max().item(), 1)
    panel.scatter(curves.distance, curves.empirical, s=areas, label="data")
    if "model" in curves:
        panel.plot(curves.distance, curves.model, color="C3", label="model")
    panel.axhline(0, color="grey", linewidth=0.5)


def correlation(model: Model | Field) -> Figure:
    """Draw the correlation between the responses in each structure, and in the nugget."""
    model = model.model if isinstance(model, Field) else model
    covariances = {}
    for number, structure in enumerate(model.structures, start=1):
        covariances[f"{number}: {type(structure.kernel).__name__}"] = structure.gamma.values
    if model.nugget.any():
        covariances["nugget"] = model.nugget.values
    names = [escaped(name) for name in model.responses]
    side = 2.2 + 0.35 * len(names)
    figure, panels = new_figure(1, len(covariances), width=side + 0.5, height=side)
    for panel, (title, matrix) in zip(panels[0], covariances.items(), strict=True):
        std = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.nan))
        correlations = matrix / np.outer(std, std)
        drawn = panel.imshow(correlations, vmin=-1, vmax=1, cmap="RdBu_r")
        for (row, column), value in np.ndenumerate(correlations):
            text = f"{value:.2f}" if np.isfinite(value) else ""
            colour = "white" if abs(value) > _DARK_CORRELATION else "black"
            panel.text(column, row, text, ha="center", va="center", color=colour)
        panel.set_xticks(range(len(names)), names, rotation=30, ha="right")
        panel.set_yticks(range(len(names)), names)
        panel.set_title(escaped(title))
    figure.colorbar(drawn, ax=panels, label="correlation", shrink=0.8)
    return figure


def effects(
    field: Field, *, responses: str | Sequence[str] | None = None, covariates: str | Sequence[str] | None = None
) -> Figure:
    """Draw how each response bends with its ``covariates=``: by default its four most important ones, in order.

    The line is the mean of the learned trend over the data's records, if all had that value of the covariate (partial
    dependence). It is on the model's scale, with a mean of 0. A dot is the line at one record plus what the whole
    trend leaves of that record, which includes the spatial field. Where a slope changes by realization, a band shows
    one standard deviation of it. Covariates that repeat each other share their effect, so it need not be a cause.
    """
    if not isinstance(field, Field):
        raise DataError(f"effects draws the result of gx.fit with covariates=, not a {type(field).__name__}.")
    conditioned = data_in_memory(field)
    rows, data = effects_of(conditioned, responses, covariates), conditioned.survey.dataset
    figure, panels = new_figure(len(rows), max(1, *map(len, rows.values())), width=3.0, height=2.8)
    for row, (response, own) in zip(panels, rows.items(), strict=True):
        for panel, effect in zip(row, own, strict=False):
            _draw_effect(panel, effect)
            panel.set_xlabel(label_of(data[effect.covariate]))
        for panel in row[1 : len(own)]:
            panel.sharey(row[0])
            panel.tick_params(labelleft=False)
        for panel in row[max(len(own), 1) :]:
            panel.remove()
        options = conditioned.spec.observation[conditioned.spec.responses.index(response)].options
        scale = _model_scale(data[response], (field.model.transform or {}).get(response), options.get("family"))
        row[0].set_ylabel(f"effect on {scale}")
        if not own:
            row[0].text(0.5, 0.5, "No covariate is used.\nSee field.summary().", ha="center", va="center")
            row[0].set(xticks=[], yticks=[])
    return figure


def _model_scale(response: xr.DataArray, transform: str | float | None, family: str | None) -> str:
    if family is not None:
        return f"{escaped(response.name)} ({'log rate' if family == 'poisson' else 'log odds'})"
    if transform is None:
        return label_of(response)
    scale = {"log": "log", "normal": "normal scores"}.get(str(transform)) or f"Box-Cox power {transform:.2g}"
    return f"{escaped(response.name)} ({scale})"


def _draw_effect(panel: Any, effect: Effect) -> None:
    """Draw a number's effect as a line, or a class's as a bar across each level, over the partial residuals."""
    across = effect.record_values
    if effect.levels is None:
        panel.plot(effect.values, effect.curve, color="C3", linewidth=2)
        if across.dtype.kind == "M":
            panel.tick_params("x", labelrotation=30)
    else:
        panel.hlines(effect.curve, effect.values - _LEVEL_WIDTH / 2, effect.values + _LEVEL_WIDTH / 2, "C3", lw=3)
        rotation = 90 if len(effect.levels) * max(map(len, effect.levels)) > _LETTERS_ACROSS else 0
        panel.set_xticks(effect.values, map(escaped, effect.levels), rotation=rotation)
        across = across + _LEVEL_WIDTH * np.linspace(-0.5, 0.5, len(across))  # the records come in a random order
    panel.scatter(across, effect.partial_residuals, s=6, c="grey", alpha=0.6, linewidths=0, zorder=0, rasterized=True)
    if effect.spread is not None:
        low, high = effect.curve - effect.spread, effect.curve + effect.spread
        panel.fill_between(effect.values, low, high, color="C3", alpha=0.2, linewidth=0)
    panel.axhline(0, color="grey", linewidth=0.5)
    panel.set_title("not used" if effect.importance is None else f"importance {effect.importance:.2g}", size="medium")


def sparsity(stage1: Stage1 | Field, block: int = 0) -> Figure:
    """Draw the entries of a block's P-hat that are not zero, with its sites sorted by their coordinates."""
    result = stage1.stage1 if isinstance(stage1, Field) else stage1
    if result is None:
        raise DataError("This field's model was given and not fitted, so it has no Stage I.")
    P = np.nan_to_num(contents_of(result).solution.precision(checked_block(result, block)))
    figure, panels = new_figure(1, 1, width=5.2, height=4.4)
    panel = panels[0, 0]
    scale = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
    partial = np.ma.masked_where(P == 0, np.abs(P) / np.outer(scale, scale))
    drawn = panel.imshow(partial, cmap="viridis_r", norm="log", vmin=1e-3, vmax=1, interpolation="none")
    figure.colorbar(drawn, ax=panel, label="size of the partial correlation")
    panel.set(title=f"Precision matrix: {np.mean(P == 0):.0%} zeros", xlabel="variable", ylabel="variable")
    return figure
