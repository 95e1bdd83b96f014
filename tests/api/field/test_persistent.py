"""A model with a persistent field: giving one, simulating it, and its variogram."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers.persistent import FRAME, KEPT, TRUTH, network
from numpy.testing import assert_allclose

import gspsx as gx


def test_simulated_realizations_share_one_draw():
    far_apart = pd.DataFrame({"x": 100.0 * np.arange(1000), "y": 0.0})
    data = TRUTH.simulate(far_apart, size=100, rng=0)
    assert data.u.mean("sample").var().item() == pytest.approx(0.6 + 1.05 / 100, rel=0.15)
    assert data.u.var("sample", ddof=1).mean().item() == pytest.approx(1.05, rel=0.02)


def test_the_variogram_includes_it():
    result = TRUTH.condition(network(200, 20)).variogram().sel(response="u", response_2="u")
    assert_allclose(result.model, result.empirical, rtol=0.25)


def test_a_model_gives_it_back_and_matches_responses_by_name():
    assert TRUTH.persistent is KEPT
    assert KEPT.persistent is None
    order = {"response": ["v", "u"], "response_2": ["v", "u"]}
    turned = gx.Model(KEPT.kernel, KEPT.gamma.sel(order), nugget=[0.05, 0.1], coords=("x", "y"), responses=["v", "u"])
    model, data = gx.Model(TRUTH.kernel, TRUTH.gamma, nugget=0.05, persistent=turned, **FRAME), network(20, 3)
    xr.testing.assert_allclose(model.condition(data).predict(data + 0), TRUTH.condition(data).predict(data))
    assert model.log_likelihood(data) == pytest.approx(TRUTH.log_likelihood(data))


@pytest.mark.parametrize(
    ("kept", "message"),
    [
        (True, "another gx.Model"),
        (TRUTH, "of its own"),
        (gx.Model(KEPT.kernel, 1.0, coords=("x", "y"), responses="u"), "has the responses 'u'"),
        (gx.Model(KEPT.kernel, np.eye(2), coords=("y", "x"), responses=["u", "v"]), "has the coordinates"),
        (gx.Model(KEPT.kernel, np.eye(2), geographic=True, **FRAME), "geographic"),
        (gx.Model(KEPT.kernel, np.eye(2), transform="log", **FRAME), "transform"),
    ],
    ids=range(6),
)
def test_a_persistent_model_that_does_not_fit(kept, message):
    with pytest.raises(gx.ModelError, match=message):
        gx.Model(TRUTH.kernel, TRUTH.gamma, persistent=kept, **FRAME)
