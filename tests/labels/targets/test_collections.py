"""A shape counts by its area, however shapely wraps it."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from shapely import GeometryCollection, LineString, Point, Polygon, box

import gspsx as gx
from gspsx._cli.main import main

TABLE = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (30, 2)), columns=["x", "y"])
TABLE["v"] = np.sin(TABLE.x / 2) + TABLE.y / 5
SQUARE = box(2, 2, 6, 6)
MENDED = shapely.make_valid(Polygon([(2, 2), (6, 2), (6, 4), (8, 4), (6, 4), (6, 6), (2, 6)]))
SQUARES = {
    "mended spike": MENDED,
    "nested": GeometryCollection([GeometryCollection([SQUARE, Point(9, 9)]), Polygon()]),
    "overlapping": GeometryCollection([box(2, 2, 5, 6), box(3, 2, 6, 6)]),
    "with heights": GeometryCollection([shapely.force_3d(SQUARE, 7), LineString()]),
    "empty part": shapely.from_wkt("MULTIPOLYGON (EMPTY, ((2 2, 6 2, 6 6, 2 6, 2 2)))"),
    "with measures": shapely.from_wkt("POLYGON ZM ((2 2 0 1, 6 2 0 2, 6 6 0 3, 2 6 0 4, 2 2 0 1))"),
}


def field_of(geographic=False):
    kernel = gx.Exponential(range=300 if geographic else 3)
    return gx.Model(kernel, 1.0, coords=("x", "y"), responses="v", geographic=geographic).condition(TABLE)


@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize("shape", SQUARES.values(), ids=SQUARES)
def test_a_square_in_any_wrapping_is_the_square(shape, geographic):
    field = field_of(geographic)
    expected = field.predict(geopandas.GeoSeries([SQUARE])).v.item()
    for shapes in ([shape], [shape, SQUARE]):
        np.testing.assert_allclose(field.predict(geopandas.GeoSeries(shapes)).v, expected, atol=0.002)
    for mask in (shape, geopandas.GeoSeries([shape])):
        assert gx.grid(field, 0.7, mask=mask).identical(gx.grid(field, 0.7, mask=SQUARE))


def test_a_collection_needs_a_valid_area():
    with pytest.raises(gx.DataError, match="GeometryCollection, where polygons are needed"):
        gx.grid(TABLE, 1, mask=GeometryCollection([Point(1, 1), LineString([(0, 0), (5, 5)])]))
    with pytest.raises(gx.DataError, match="not valid"):
        gx.grid(TABLE, 1, mask=GeometryCollection([Polygon([(0, 0), (4, 4), (4, 0), (0, 4)])]))


def test_the_command_line_takes_a_mended_parcel(tmp_path):
    field, parcel, output = (str(tmp_path / name) for name in ("field.nc", "parcel.gpkg", "out.csv"))
    field_of().save(field)
    geopandas.GeoDataFrame(geometry=[MENDED], crs=32632).to_file(parcel)
    assert main(["predict", field, parcel, "-o", output]) == 0
    expected = field_of().predict(geopandas.GeoSeries([SQUARE])).v
    np.testing.assert_allclose(pd.read_csv(output).v, expected, atol=0.002)
    assert main(["predict", field, "--spacing", "1", "--mask", parcel, "-o", output]) == 0
    assert pd.read_csv(output).v.count() == 25
