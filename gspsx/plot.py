"""Pictures of fields and of their checks. They need the ``plot`` extra. Each function returns its figure."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx._api.field.model import Field, Model, data_in_memory
from gspsx._api.field.stage1 import Stage1, checked_block
from gspsx._api.field.trend.effects import Effect
from gspsx._api.field.trend.effects import effects as effects_of
from gspsx._api.network.network import Network
from gspsx._api.result import contents_of
from gspsx._common.errors import DataError, listing
from gspsx._labels.cf.discover import axes_of, find_coords, find_sphere, map_axes
from gspsx._labels.convert import find
from gspsx._labels.data.positions import coordinate_variables
from gspsx._labels.names.lookup import as_names
from gspsx._labels.targets.matching import find_coordinates

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = [
    "convergence",
    "correlation",
    "cross_validation",
    "effects",
    "graph",
    "maps",
    "next_sites",
    "sparsity",
    "variogram",
]

# A map's markers share a total area, in square points, so that they shrink as they grow in number.
_TARGET_MARKERS_AREA = 2e4
_SITE_MARKERS_AREA = 1500
_MOST_MARKED_SITES = 5000  # more would hide the map
_MOST_ELONGATION = 10  # a longer map would be a sliver if it were drawn to scale
_LEAST_COS_LATITUDE = 0.2  # limits a map's stretch near a pole, where a degree of longitude shrinks to nothing
_DARK_CORRELATION = 0.6  # beyond this a cell's colour is dark, and needs white text
_MOST_NAMED_SITES = 40  # more labels would hide one another
_STRONG_LINK = 0.4  # a partial correlation that gets the darkest colour: few sites have a larger one
_LEVEL_WIDTH = 0.5  # over which a level's dots are spread, where two levels are 1 apart
_LETTERS_ACROSS = 28  # that fit side by side under a panel of effects
_SMALLEST_GAP = 1e-14  # a logarithmic axis cannot show a duality gap of zero


def _panels(rows: int, columns: int, width: float = 4.2, height: float = 3.4) -> tuple[Figure, Any]:
    """Return a figure and its 2-D array of panels, each of this size in inches."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("Pictures need matplotlib, which the 'plot' extra installs.") from error
    return pyplot.subplots(rows, columns, figsize=(width * columns, height * rows), squeeze=False, layout="constrained")


def _escaped(name: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(name).replace("$", r"\$")


def _label(variable: xr.DataArray) -> str:
    return _escaped(f"{variable.name} [{variable.attrs['units']}]" if "units" in variable.attrs else variable.name)


def maps(prediction: xr.Dataset, field: Field | None = None, *, responses: str | Sequence[str] | None = None) -> Figure:
    """Map each response beside its standard deviation. With the ``field``, its sites are marked.

    The prediction must have two coordinates left and one realization: select the rest first.
    """
    predicted = [str(name) for name in prediction.data_vars if f"{name}_std" in prediction]
    if responses is None:
        names = predicted
    else:
        names = [find(prediction, name, "response") for name in as_names(responses, "responses")]
    every, geographic = _coordinates(prediction, field)
    coordinates = {name: each for name, each in every.items() if each.size > 1}
    if len(coordinates) != 2 or not names or set(names) - set(predicted):
        raise DataError("A map needs the output of predict, over exactly two coordinates. Select a slice first.")
    x, y = coordinates.values()
    extra = [dim for dim, size in prediction[names[0]].sizes.items() if size > 1 and dim not in (*x.dims, *y.dims)]
    if extra:
        raise DataError(f"A map shows one realization. Select one along {listing(extra)} with isel or sel.")

    figure, panels = _panels(len(names), 2, width=4.6, height=3.9)
    for (left, right), name in zip(panels, names, strict=True):
        for panel, variable, colours in ((left, name, "viridis"), (right, f"{name}_std", "magma_r")):
            _draw_map(panel, prediction[variable].squeeze(), x, y, colours, geographic)
            if field is not None:
                _mark_sites(panel, field, name, *coordinates)
    return figure


def _coordinates(prediction: xr.Dataset, field: Field | None) -> tuple[dict[str, xr.DataArray], bool]:
    """Return the coordinates, east and north first, and whether those are degrees.

    The keys are the field's names for them.
    """
    if field is None:
        data, names = prediction, find_coords(prediction, None)
        spellings, sphere = list(names), find_sphere(prediction, names, None)
    else:
        data, names = contents_of(field).survey.dataset, field.model.coords
        sphere = contents_of(field.model).spec.sphere
        spellings = find_coordinates(prediction, names, axes_of(data, names, sphere))
    variables = coordinate_variables(prediction, spellings, sphere)
    coordinates = {}
    for index in dict.fromkeys([*map_axes(data, names, sphere), *range(len(names))]):
        if index < len(names):
            variable = variables[spellings[index]].to_base_variable()
            coordinates[names[index]] = xr.DataArray(variable, name=spellings[index])
    return coordinates, sphere is not None


def _draw_map(
    panel: Any, variable: xr.DataArray, x: xr.DataArray, y: xr.DataArray, colours: str, geographic: bool
) -> None:
    """Draw a grid as cells, or scattered targets as squares."""
    X, Y = (axis.squeeze().broadcast_like(variable).transpose(*variable.dims).values for axis in (x, y))
    if variable.ndim == 2:
        drawn = panel.pcolormesh(X, Y, variable.values, cmap=colours, shading="nearest")
    else:
        area = np.clip(_TARGET_MARKERS_AREA / variable.size, 1, 30)
        drawn = panel.scatter(X, Y, c=variable.values, cmap=colours, s=area, marker="s", linewidths=0)
    panel.figure.colorbar(drawn, ax=panel, shrink=0.85)
    panel.set(title=_label(variable), xlabel=_label(x), ylabel=_label(y))
    _draw_to_scale(panel, X, Y, geographic)


def _draw_to_scale(panel: Any, X: Any, Y: Any, geographic: bool) -> None:
    panel.locator_params(nbins=4)
    numeric = X.dtype.kind in "fiu" and Y.dtype.kind in "fiu"
    if numeric and np.ptp(Y) / _MOST_ELONGATION < np.ptp(X) < np.ptp(Y) * _MOST_ELONGATION:
        if geographic:  # a degree of longitude is shorter than one of latitude by the latitude's cosine
            panel.set_aspect(1 / max(special.cosdg(Y.mean()), _LEAST_COS_LATITUDE))
        else:
            panel.set_aspect(1)


def _observed_sites(field: Field, responses: Sequence[str], x: str, y: str) -> tuple[Any, Any]:
    """Return two coordinates of the sites where any of some responses was observed."""
    data = contents_of(field).survey.dataset
    variables = coordinate_variables(data, field.model.coords, contents_of(field.model).spec.sphere)
    across, up = (xr.DataArray(variables[name].to_base_variable()) for name in (x, y))
    has_value = data[list(responses)].notnull().to_dataarray()
    elsewhere = [dim for dim in has_value.dims if dim not in (*across.dims, *up.dims)]
    X, Y, observed = (each.values for each in xr.broadcast(across, up, has_value.any(elsewhere)))
    sites = np.unique(np.rec.fromarrays([X[observed], Y[observed]]))
    return sites["f0"], sites["f1"]  # NumPy's names for the two fields


def _mark_sites(panel: Any, field: Field, response: str, x: str, y: str) -> None:
    """Mark the sites where a response was observed, and leave the map's limits as they are."""
    limits = panel.axis()
    east, north = _observed_sites(field, [response], x, y)
    if field.model.geographic:  # the map and the data may start their longitudes at different meridians
        west_edge = limits[0]
        east = (east - west_edge) % 360 + west_edge
    if len(east) <= _MOST_MARKED_SITES:
        area = np.clip(_SITE_MARKERS_AREA / max(len(east), 1), 1, 12)
        panel.scatter(east, north, s=area, c="white", edgecolors="black", linewidths=0.4)
    panel.axis(limits)


def next_sites(chosen: xr.Dataset, field: Field | None = None) -> Figure:
    """Map the result of :meth:`Field.next_sites` in its order, beside the share of the unknown that is left.

    With the ``field``, its sites are marked too. Of more than two coordinates, the first two are drawn.
    """
    if not isinstance(chosen, xr.Dataset) or "gain" not in chosen or chosen["gain"].dims != ("site",):
        raise DataError("next_sites draws the result of field.next_sites, which has 'gain' along 'site'.")
    coordinates, geographic = _coordinates(chosen, field)
    figure, ((places, curve),) = _panels(1, 2, width=4.6, height=3.9)
    order = np.arange(1, chosen.sizes["site"] + 1)
    # Along one coordinate, the sites are drawn against their gains.
    x, y, *_ = (each.broadcast_like(chosen["gain"]) for each in (*coordinates.values(), chosen["gain"]))
    east, north = x.values, y.values
    if field is not None and len(coordinates) > 1:
        old_east, old_north = _observed_sites(field, field.model.responses, *list(coordinates)[:2])
        if geographic:  # the two may start their longitudes at different meridians
            old_east, east = ((each - x.values[0] + 180) % 360 + x.values[0] - 180 for each in (old_east, east))
        area = np.clip(_SITE_MARKERS_AREA / max(len(old_east), 1), 1, 12)
        places.scatter(old_east, old_north, s=area, c="grey", linewidths=0, rasterized=True)
        _draw_to_scale(places, old_east, old_north, geographic)
    places.scatter(east, north, c="C3", edgecolors="black", linewidths=0.4)
    for number, *place in zip(order[:_MOST_NAMED_SITES], east, north, strict=False):
        places.annotate(str(number), place, xytext=(4, 4), textcoords="offset points")
    places.set(title="next sites", xlabel=_label(x), ylabel=_label(y))
    curve.plot([0, *order], 1 - np.cumsum([0, *chosen["gain"].values]), color="C3", marker="o", markersize=3)
    curve.set(xlabel="new sites", ylabel="share of the unknown that is left", ylim=(0, 1.02))
    curve.locator_params("x", integer=True)
    return figure


def variogram(variograms: xr.Dataset | Field) -> Figure:
    """Draw the direct and cross variograms of a field, or the output of a ``variogram`` call, with the model's."""
    if isinstance(variograms, Field):
        variograms = variograms.variogram()
    names = variograms.response.values
    p = len(names)
    width, height = (3.0, 2.4) if p > 1 else (5, 3.6)
    figure, panels = _panels(p, p, width, height)
    for (row, column), panel in np.ndenumerate(panels):
        if column > row:  # the upper triangle would repeat the lower
            panel.remove()
            continue
        _draw_variogram(panel, variograms.isel(response=row, response_2=column))
        title = names[row] if row == column else f"{names[column]} with {names[row]}"
        panel.set(title=_escaped(title), xlim=(0, None))
        if row == p - 1:
            panel.set_xlabel(_label(variograms.distance))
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
    names = [_escaped(name) for name in model.responses]
    side = 2.2 + 0.35 * len(names)
    figure, panels = _panels(1, len(covariances), width=side + 0.5, height=side)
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
        panel.set_title(_escaped(title))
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
    figure, panels = _panels(len(rows), max(1, *map(len, rows.values())), width=3.0, height=2.8)
    for row, (response, own) in zip(panels, rows.items(), strict=True):
        for panel, effect in zip(row, own, strict=False):
            _draw_effect(panel, effect)
            panel.set_xlabel(_label(data[effect.covariate]))
        for panel in row[1 : len(own)]:
            panel.sharey(row[0])
            panel.tick_params(labelleft=False)
        for panel in row[max(len(own), 1) :]:
            panel.remove()
        row[0].set_ylabel(f"effect on {_model_scale(data[response], (field.model.transform or {}).get(response))}")
        if not own:
            row[0].text(0.5, 0.5, "No covariate is used.\nSee field.summary().", ha="center", va="center")
            row[0].set(xticks=[], yticks=[])
    return figure


def _model_scale(response: xr.DataArray, transform: str | float | None) -> str:
    if transform is None:
        return _label(response)
    scale = {"log": "log", "normal": "normal scores"}.get(str(transform)) or f"Box-Cox power {transform:.2g}"
    return f"{_escaped(response.name)} ({scale})"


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
        panel.set_xticks(effect.values, map(_escaped, effect.levels), rotation=rotation)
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
    figure, panels = _panels(1, 1, width=5.2, height=4.4)
    panel = panels[0, 0]
    scale = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
    partial = np.ma.masked_where(P == 0, np.abs(P) / np.outer(scale, scale))
    drawn = panel.imshow(partial, cmap="viridis_r", norm="log", vmin=1e-3, vmax=1, interpolation="none")
    figure.colorbar(drawn, ax=panel, label="size of the partial correlation")
    panel.set(title=f"Precision matrix: {np.mean(P == 0):.0%} zeros", xlabel="variable", ylabel="variable")
    return figure


def graph(network: Network, *, responses: str | Sequence[str] | None = None, least: float = 0.05) -> Figure:
    """Map the links between sites at one step: the partial correlations that are larger in size than ``least``.

    Sites without two coordinates stand on a circle.
    """
    if not isinstance(network, Network):
        raise DataError(f"graph draws the result of gx.fit_network, not a {type(network).__name__}.")
    series = contents_of(network).series
    names = network.responses if responses is None else as_names(responses, "responses")
    if unknown := set(names) - set(network.responses):
        raise DataError(f"The network has no response {listing(unknown)}. It has {listing(network.responses)}.")
    precision, roles = network.precision(), series.roles
    axes = list(map_axes(series.dataset, roles.coords, roles.sphere)) if len(roles.coords) > 1 else []
    turns = 2 * np.pi * np.arange(precision.sizes["site"]) / precision.sizes["site"]
    places = series.positions()[:, axes] if axes else np.column_stack([np.sin(turns), np.cos(turns)])

    figure, panels = _panels(1, len(names), width=5.4, height=4.6)
    for panel, name in zip(panels[0], names, strict=True):
        drawn = _draw_links(panel, precision.sel(response=name, response_2=name).values, places, least)
        panel.set_title(f"{_escaped(name)}: {len(drawn.get_segments()):,} links")
        if axes:
            variables = coordinate_variables(series.dataset, roles.coords, roles.sphere)
            x, y = (xr.DataArray(variables[roles.coords[axis]], name=roles.coords[axis]) for axis in axes)
            panel.set(xlabel=_label(x), ylabel=_label(y))
        else:
            panel.set_axis_off()
        if len(places) <= _MOST_NAMED_SITES:
            for place, label in zip(places, precision.site.values, strict=True):
                panel.annotate(_escaped(label), place, (4, 4), textcoords="offset points", fontsize=7)
        placed = places[np.isfinite(places).all(axis=1)]
        _draw_to_scale(panel, placed[:, 0], placed[:, 1], roles.sphere is not None)
    figure.colorbar(drawn, ax=panels, label="partial correlation", shrink=0.8)
    return figure


def _draw_links(panel: Any, precision: Any, places: Any, least: float) -> Any:
    """Draw the links, with the strong ones on top, and the sites. A site with no series is hollow."""
    from matplotlib.collections import LineCollection

    scale = np.sqrt(precision.diagonal())
    partial = np.nan_to_num(-precision / np.outer(scale, scale))
    pairs = np.argwhere(np.triu(np.abs(partial) > least, 1))
    pairs = pairs[np.argsort(np.abs(partial[*pairs.T]))]
    strengths = partial[*pairs.T]
    links = LineCollection(places[pairs], array=strengths, linewidths=0.4 + 5 * np.abs(strengths), cmap="RdBu_r")
    links.set_clim(-_STRONG_LINK, _STRONG_LINK)
    panel.add_collection(links)
    colours = np.where(np.isnan(scale), "white", "black")
    area = np.clip(_SITE_MARKERS_AREA / len(places), 1, 16)
    panel.scatter(*places.T, s=area, c=colours, edgecolors="black", linewidths=0.5, zorder=3)
    return links


def cross_validation(result: xr.Dataset) -> Figure:
    """Draw held-out predictions against the data, and the coverage of their intervals at every level."""
    figure, panels = _panels(result.sizes["response"], 2)
    for (left, right), name in zip(panels, result.response.values, strict=True):
        scores = result.sel(response=name)
        _draw_against_observed(left, result[f"{name}_observed"], result[name])
        left.set_title(f"{_label(result[name])}: RMSE {scores.rmse.item():.3g}")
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
    figure, panels = _panels(1, 1, width=6.4, height=4)
    panel = panels[0, 0]
    lines, labels = [], []
    for index, name in enumerate(comparison.solver.values):
        run = comparison.isel(solver=index)
        lines += panel.plot(run.history_time, np.maximum(run.history_gap, _SMALLEST_GAP), marker="o", markersize=3)
        labels.append(f"{_escaped(name)} ({run.status.item()})")
    panel.axhline(comparison.attrs["tol"], color="grey", linestyle=":")
    panel.set(xscale="log", yscale="log", xlabel="seconds", ylabel="duality gap a variable")
    panel.legend(lines, labels)
    return figure
