"""The folds of cross-validation."""

import numpy as np
import xarray as xr
from helpers.fields import simulated

import gspsx as gx


def test_spatial_folds_and_labels():
    model, data = simulated(gx.Exponential(range=3.0), n=100)
    field = model.condition(data)
    spatial = field.cross_validate(gx.SpatialBlocks(count=4))
    assert sorted(np.unique(spatial.fold, return_counts=True)[1]) == [25] * 4
    assert (spatial.rmse > field.cross_validate().rmse).all()
    xr.testing.assert_allclose(field.cross_validate(spatial.fold), spatial)
