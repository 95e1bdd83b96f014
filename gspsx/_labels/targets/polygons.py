"""Polygons from shapely and geopandas, checked, and a table of them as a dataset."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gspsx._common.errors import DataError
from gspsx._common.typing import Array
from gspsx._labels.cf.agreement import check_coordinates
from gspsx._labels.cf.crs import axis_attributes, mapping_of
from gspsx._labels.cf.units import degrees_in
from gspsx._labels.convert import as_dataset

_POLYGON_TYPES = ("Polygon", "MultiPolygon")
_ROUNDING = 1e-9  # degrees


def has_polygons(targets: Any) -> bool:
    """Return whether the targets are a GeoDataFrame or a GeoSeries with a polygon in it."""
    is_geometry = isinstance(targets, pd.DataFrame | pd.Series) and hasattr(targets, "geom_type")
    if not is_geometry:
        return False
    collections = targets.geometry[(targets.geom_type == "GeometryCollection").to_numpy()]
    return bool(targets.geom_type.isin(_POLYGON_TYPES).any()) or any(map(_areas_in, collections))


def _areas_in(shape: Any) -> list[Any]:
    """Return the polygons and multipolygons in a shape. ``make_valid`` collects them with lines, which have no area."""
    if shape.geom_type == "GeometryCollection":
        return [area for member in shape.geoms for area in _areas_in(member)]
    return [shape] if shape.geom_type in _POLYGON_TYPES and not shape.is_empty else []


def read_polygons(table: Any, data: xr.Dataset, names: Sequence[str], geographic: bool) -> list[tuple[str, Any]]:
    """Return the name and the valid polygon of each row, checked against the data's x and y, which are ``names``."""
    axes = {letter: xr.Variable((), 0.0, axis_attributes(table.crs, letter)) for letter in "xy"}
    described = xr.Dataset(coords={**axes, **mapping_of(table.crs)})
    if geographic and not _in_degrees(table.crs):
        raise DataError(
            f"The field is in degrees of longitude and latitude, and the polygons' CRS ({table.crs.name}) is not. "
            "Reproject them."
        )
    check_coordinates(data, names, described, ("x", "y"), (0, 1) if geographic else None)
    rows = zip(map(repr, table.index.tolist()), table.geometry, strict=True)
    return [(row, checked_polygon(shape, f"The geometry in row {row}", geographic)) for row, shape in rows]


def _in_degrees(crs: Any) -> bool:
    return crs is None or (crs.is_geographic and degrees_in(crs.axis_info[0].unit_name) == 1)


def checked_polygon(shape: Any, subject: str, geographic: bool) -> Any:
    """Return a valid polygon in two dimensions. On the sphere its longitudes run on across the antimeridian."""
    import shapely

    if shape is None or shape.is_empty:
        raise DataError(f"{subject} is missing or empty. Drop it.")
    areas = [_checked_area(area, subject, geographic) for area in _areas_in(shape)]
    if not areas:
        raise DataError(f"{subject} is a {shape.geom_type}, where polygons are needed. Keep other kinds apart.")
    return areas[0] if len(areas) == 1 else shapely.union_all(areas)  # a collection's members may overlap


def _checked_area(shape: Any, subject: str, geographic: bool) -> Any:
    """Return a polygon or a multipolygon without heights, measures and empty parts, or raise if it is not valid."""
    import shapely

    parts = [shapely.force_2d(part) for part in shapely.get_parts(shape) if not part.is_empty]
    points = shapely.get_coordinates(parts)
    if geographic and np.isfinite(points).all():
        if np.abs(points[:, 1]).max() > 90 + _ROUNDING:
            raise DataError(f"{subject} has a latitude beyond 90 degrees. Its x must be longitude, and its y latitude.")
        parts = [_unwrapped(part, subject) for part in parts]
    shape = shapely.MultiPolygon(parts)
    if not shape.is_valid:
        raise DataError(f"{subject} is not valid: {shapely.is_valid_reason(shape)}. Mend it, with make_valid() say.")
    return shape


def _unwrapped(polygon: Any, subject: str) -> Any:
    """Return a polygon whose edges go the short way round. An edge of a whole turn, as in a polar cap, stays."""
    import shapely

    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)]
    for ring in rings:
        steps = np.abs(np.diff(ring[:, 0]))
        if ((steps > 180 + _ROUNDING) & (steps < 360 - _ROUNDING)).any():
            ring[:, 0] = np.unwrap(ring[:, 0], period=360)
            if abs(ring[-1, 0] - ring[0, 0]) > 180:
                raise DataError(
                    f"{subject} goes round a pole, or has one edge of more than 180 degrees. Add points along that "
                    "edge, or draw the outline through the pole."
                )
            ring[-1] = ring[0]
    shell, *holes = rings
    middle = (shell[:, 0].min() + shell[:, 0].max()) / 2
    for hole in holes:
        hole[:, 0] += 360 * np.round((middle - hole[:, 0].mean()) / 360)
    return shapely.Polygon(shell, holes)


def polygon_dataset(
    table: Any, coords: Sequence[str], axes: tuple[int, int], centres: Array, geographic: bool
) -> xr.Dataset:
    """Return the polygons' centres under the field's names, with their plain columns, as coordinates along ``site``."""
    columns = pd.DataFrame(index=table.index)
    if isinstance(table, pd.DataFrame):
        columns = pd.DataFrame(table.loc[:, [_is_plain(column) for _, column in table.items()]])
    dataset = as_dataset(columns, "targets").drop_vars(coords, errors="ignore")
    positions = {
        coords[index]: xr.Variable("site", centres[:, index], axis_attributes(table.crs, letter))
        for letter, index in zip("xy", axes, strict=True)
    }
    if geographic:  # whatever unit the field's names may state
        for position in positions.values():
            position.attrs.setdefault("units", "degrees")
    return dataset.set_coords(list(dataset.data_vars)).assign_coords({**positions, **mapping_of(table.crs)})


def _is_plain(column: pd.Series) -> bool:
    """Return whether a column holds numbers, text or dates, and not geometries or lists."""
    if column.dtype == object:
        return bool(column.map(pd.api.types.is_scalar).all())
    return column.dtype.name != "geometry"
