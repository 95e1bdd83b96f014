"""Pictures of places: predictions, the next sites, and a network's links."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from scipy import special

from gspsx._api.field.model import Field
from gspsx._api.network.network import Network
from gspsx._api.result import contents_of
from gspsx._common.errors import DataError, listing
from gspsx._labels.cf.discover import axes_of, find_coords, find_sphere, map_axes
from gspsx._labels.convert import find
from gspsx._labels.data.observation.indicators import class_dim, class_numbers, class_responses
from gspsx._labels.data.positions import coordinate_variables
from gspsx._labels.names.lookup import as_names
from gspsx._labels.targets.matching import find_coordinates
from gspsx.plot._panels import escaped, label_of, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A map's markers share a total area, in square points, so that they shrink as they grow in number.
_TARGET_MARKERS_AREA = 2e4
_SITE_MARKERS_AREA = 1500
_MOST_MARKED_SITES = 5000  # more would hide the map
_MOST_ELONGATION = 10  # a longer map would be a sliver if it were drawn to scale
_LEAST_COS_LATITUDE = 0.2  # limits a map's stretch near a pole, where a degree of longitude shrinks to nothing
_MOST_NAMED_SITES = 40  # more labels would hide one another
_STRONG_LINK = 0.4  # a partial correlation that gets the darkest colour: few sites have a larger one


def maps(prediction: xr.Dataset, field: Field | None = None, *, responses: str | Sequence[str] | None = None) -> Figure:
    """Map each response beside its standard deviation. With the ``field``, its sites are marked.

    Classes are drawn as the likeliest, beside its probability.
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

    figure, panels = new_figure(len(names), 2, width=4.6, height=3.9)
    for (left, right), name in zip(panels, names, strict=True):
        if name in class_responses(prediction):
            _draw_classes(left, right, prediction, name, x, y, geographic)
        else:
            _draw_map(left, prediction[name].squeeze(), x, y, "viridis", geographic)
            _draw_map(right, prediction[f"{name}_std"].squeeze(), x, y, "magma_r", geographic)
        if field is not None:
            for panel in (left, right):
                _mark_sites(panel, field, name, *coordinates)
    return figure


def _draw_classes(
    left: Any, right: Any, prediction: xr.Dataset, name: str, x: xr.DataArray, y: xr.DataArray, geographic: bool
) -> None:
    """Draw the likeliest class, with a colour for each, and its probability."""
    from matplotlib import colormaps
    from matplotlib.colors import ListedColormap

    labels = prediction[class_dim(name)].values
    positions, palette = np.arange(len(labels)), colormaps["tab10"]
    colours = palette(positions) if len(labels) <= palette.N else colormaps["turbo"](positions / positions[-1])
    numbers = prediction[name].copy(data=class_numbers(prediction, name).data)
    legend = _draw_map(left, numbers.squeeze(), x, y, ListedColormap(colours), geographic)
    legend.mappable.set_clim(-0.5, len(labels) - 0.5)
    legend.set_ticks(positions, labels=list(map(escaped, labels)))
    sureness = prediction[f"{name}_probability"].max(class_dim(name), skipna=False)
    sureness.attrs = {"long_name": "its probability"}
    _draw_map(right, sureness.squeeze(), x, y, "magma", geographic)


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
    panel: Any, variable: xr.DataArray, x: xr.DataArray, y: xr.DataArray, colours: Any, geographic: bool
) -> Any:
    """Draw a grid as cells, or scattered targets as squares. Return the colour bar."""
    X, Y = (axis.squeeze().broadcast_like(variable).transpose(*variable.dims).values for axis in (x, y))
    if variable.ndim == 2:
        drawn = panel.pcolormesh(X, Y, variable.values, cmap=colours, shading="nearest")
    else:
        area = np.clip(_TARGET_MARKERS_AREA / variable.size, 1, 30)
        drawn = panel.scatter(X, Y, c=variable.values, cmap=colours, s=area, marker="s", linewidths=0)
    panel.set(title=label_of(variable), xlabel=label_of(x), ylabel=label_of(y))
    _draw_to_scale(panel, X, Y, geographic)
    return panel.figure.colorbar(drawn, ax=panel, shrink=0.85)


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
    spec = contents_of(field.model).spec
    east, north = _observed_sites(field, [spec.responses[spec.numbers_of(response)[0]]], x, y)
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
    figure, ((places, curve),) = new_figure(1, 2, width=4.6, height=3.9)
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
    places.set(title="next sites", xlabel=label_of(x), ylabel=label_of(y))
    curve.plot([0, *order], 1 - np.cumsum([0, *chosen["gain"].values]), color="C3", marker="o", markersize=3)
    curve.set(xlabel="new sites", ylabel="share of the unknown that is left", ylim=(0, 1.02))
    curve.locator_params("x", integer=True)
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

    figure, panels = new_figure(1, len(names), width=5.4, height=4.6)
    for panel, name in zip(panels[0], names, strict=True):
        drawn = _draw_links(panel, precision.sel(response=name, response_2=name).values, places, least)
        panel.set_title(f"{escaped(name)}: {len(drawn.get_segments()):,} links")
        if axes:
            variables = coordinate_variables(series.dataset, roles.coords, roles.sphere)
            x, y = (xr.DataArray(variables[roles.coords[axis]], name=roles.coords[axis]) for axis in axes)
            panel.set(xlabel=label_of(x), ylabel=label_of(y))
        else:
            panel.set_axis_off()
        if len(places) <= _MOST_NAMED_SITES:
            for place, label in zip(places, precision.site.values, strict=True):
                panel.annotate(escaped(label), place, (4, 4), textcoords="offset points", fontsize=7)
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
