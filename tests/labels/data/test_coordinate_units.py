"""Which coordinates are a map, and the units of the others."""

import numpy as np
import pytest
import xarray as xr

from gspsx._labels.data.coordinate_units import units_of

STEPS = np.linspace(0, 1, 50)


def found(spans, is_flat=False, attrs=None):
    dataset = xr.Dataset({name: ("site", STEPS * span, (attrs or {}).get(name)) for name, span in spans.items()})
    return units_of(dataset, list(spans), dataset.to_dataframe().to_numpy(), None, is_flat)


@pytest.mark.parametrize(
    "names",
    [
        "x y",
        "XCOO YCOO",
        "POINT_X POINT_Y",
        "X_LV95 Y_LV95",
        "E_LV95 N_LV95",
        "Easting Northing",
        "dist_east dist_north",
        "col row",
        "j i",
        "rlon rlat",
        "lon lat",
        "Xloc Yloc",
        "Rechtswert Hochwert",
        "x_km y_km",
    ],
)
def test_names_propose_a_map_in_either_order(names):
    x, y = names.split()
    assert found({x: 3, y: 2}) == ((0, 1), ())
    assert found({"depth": 60, y: 2, x: 3}) == ((2, 1), (20, 1, 1))


@pytest.mark.parametrize(
    "spans",
    [{"x1": 3, "x2": 2}, {"x": 3, "y": 2e4}, {"x": 3, "depth": 2}, {"x": 5}, {"E": 9, "X": 3, "Y": 2, "w": 4}],
)
def test_inputs_span_a_unit_box(spans):
    assert found(spans) == (None, tuple(spans.values()))


def test_a_map_can_be_declared():
    assert found({"u": 3, "v": 2, "time": 6}, is_flat=True) == ((0, 1), (1, 1, 2))
    assert found({"u": 3, "time": 6}, is_flat=True).map_axes is None
    assert found({"u": 3, "v": 2e4}, attrs={"u": {"axis": "X"}, "v": {"axis": "Y"}}) == ((0, 1), ())


def test_a_transect_is_a_map():
    assert found({"x": 3, "y": 0}) == ((0, 1), ())


def test_neither_a_stray_nor_a_constant_spoils_a_unit():
    sites = np.column_stack([np.append(STEPS * 4, 1e9), np.full(51, 7e11), np.zeros(51)])
    dataset = xr.Dataset({name: ("site", column) for name, column in zip("abc", sites.T, strict=True)})
    assert units_of(dataset, "abc", sites, None, False).divisors == (4, 7e11, 1)


def test_the_z_of_a_frame_keeps_the_maps_scale_if_its_span_bears_that_out():
    assert found({"x": 30, "y": 20, "z": 5}) == ((0, 1), ())
    assert found({"x": 30, "y": 20, "z": 600}) == ((0, 1), (1, 1, 20))
    assert found({"x (m)": 30, "y (m)": 20, "z (ft)": 15}) == ((0, 1), (1, 1, 0.5))
