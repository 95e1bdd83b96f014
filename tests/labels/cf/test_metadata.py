"""A result keeps only the attributes that are true of it."""

import numpy as np
import pytest
import xarray as xr

from gspsx._labels.cf.metadata import truthful


@pytest.mark.parametrize(
    ("key", "given", "kept"),
    [
        ("grid_mapping", "crs: x lost: x", "crs: x"),
        ("grid_mapping", "crs: lat lon", None),
        ("ancillary_variables", "v (ppm)_std lost", "v (ppm)_std"),
        ("formula_terms", "a: x b: crs", "a: x b: crs"),
        ("formula_terms", "a: x b: lost", None),
    ],
)
def test_references_name_only_what_is_there(key, given, kept):
    result = xr.Dataset({"v": ("x", [1.0], {key: given}), "v (ppm)_std": ("x", [1.0])}, {"x": [0.0], "crs": 0})
    assert truthful(result).v.attrs.get(key) == kept
    assert result.v.attrs[key] == given


def test_a_range_is_kept_only_if_values_at_hand_bear_it_out():
    attrs = {"valid_range": [0, 5], "actual_range": [1, 2]}
    result = xr.Dataset({"v": ("x", [1.0, 2.0], attrs), "empty": ("x", [np.nan, np.nan], attrs)})
    assert truthful(result).v.attrs == attrs
    assert truthful(result).empty.attrs == {"valid_range": [0, 5]}
    assert truthful(result.chunk()).v.attrs == {}
