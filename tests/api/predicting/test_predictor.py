"""Some of the realizations are predicted as they are among all of them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._api.predicting.predictor import Predictor
from gspsx._labels.targets.places import Places

SITES = pd.DataFrame(np.random.default_rng(0).uniform(0, 5, (12, 2)), columns=["x", "y"])
NAMES = {"coords": ("x", "y"), "responses": "z"}
MODEL = gx.Model(gx.Exponential(range=2.0), 1.0, persistent=gx.Model(gx.Exponential(range=1.0), 2.0, **NAMES), **NAMES)
DATA = MODEL.simulate(SITES[:9], size=4, rng=0).rename(sample="day")


@pytest.mark.parametrize("days", [np.array([3, 0]), slice(1, 3)])
def test_some_realizations_keep_what_all_say_also_after_a_pickle(days):
    field = MODEL.condition(DATA)
    expected = field.predict(SITES[9:]).isel(day=days)
    some = Predictor(field._conditioned, {"day": days})
    for predictor in (some, pickle.loads(pickle.dumps(some))):
        mean, variance = predictor.predict(Places(SITES[9:], ("x", "y")))
        assert_allclose(mean[..., 0], expected.z)
        assert_allclose(variance[..., 0], expected.z_std**2)


def test_a_chunked_long_table_is_predicted_by_realization():
    rows = DATA.to_dataframe().reset_index().drop(columns="site").to_xarray()
    lazy = MODEL.condition(rows.chunk(index=10), "day").predict(SITES[9:])
    assert lazy.z.chunks is not None
    xr.testing.assert_allclose(lazy.compute(), MODEL.condition(rows, "day").predict(SITES[9:]))
