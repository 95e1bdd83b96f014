"""Means over boxes."""

import numpy as np
import pandas as pd
import pytest
from helpers.cases import CASES
from helpers.reference import Dense, stacked
from numpy.testing import assert_allclose

import gspsx as gx


@pytest.mark.parametrize(
    "name", ["two structures", "many days with gaps", "separable", "covariates", "persistent, covariates"]
)
def test_block_average(name, algebra):
    model, data, targets = CASES[name].build()
    dense, sides, centre = Dense(model, data), np.array([0.6, 0.4]), targets.iloc[[5]]
    nodes, weights = np.polynomial.legendre.leggauss(4)
    box = centre.iloc[[0] * 16].reset_index(drop=True)
    box[["x", "y"]] += np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2) * sides / 2
    mean, covariance = dense.joint(dense.every_day(box), nugget=False)
    shape, weights = (len(dense.days), 16, dense.p), np.outer(weights, weights).ravel() / 4
    result = model.condition(data, "day", **algebra).predict(centre, support=sides)
    assert_allclose(stacked(result, model.responses)[:, 0], weights @ mean.reshape(shape), atol=1e-8)
    variance = np.einsum("s,nsanta,t->na", weights, covariance.reshape(shape * 2), weights)
    assert_allclose(stacked(result, model.responses, "_std")[:, 0] ** 2, variance, atol=1e-8)


def test_a_box_wider_than_the_range_gets_more_nodes():
    model = gx.Model(gx.Exponential(range=1.0), 1.0, coords="x", responses="z", trend="zero")
    far = model.condition(pd.DataFrame({"x": [1e3], "z": [0.0]})).predict(pd.DataFrame({"x": [0.0]}), support=20)
    assert far.z_std.item() ** 2 == pytest.approx(2 * (20 - 1 + np.exp(-20)) / 20**2, rel=0.005)


def test_a_box_on_the_sphere_is_in_km():
    options = {"gamma": 1.0, "responses": "z", "trend": "zero"}
    km = 6371 * np.pi / 180
    globe = gx.Model(gx.Exponential(range=30), coords=("lon", "lat"), geographic=True, **options)
    plane = gx.Model(gx.Exponential(range=30), coords=("lon", "lat"), **options)
    on_globe = globe.condition(pd.DataFrame({"lon": [0.2], "lat": [60.0], "z": [1.0]}))
    on_plane = plane.condition(pd.DataFrame({"lon": [0.1 * km], "lat": [60.0], "z": [1.0]}))
    target = pd.DataFrame({"lon": [0.0], "lat": [60.0]})
    first, second = (each.predict(target, support=(40, 10)) for each in (on_globe, on_plane))
    assert_allclose([first.z, first.z_std], [second.z, second.z_std], rtol=1e-3)


def test_a_box_beyond_the_limit_on_nodes_is_thinned_and_draws_one_warning():
    model = gx.Model(gx.Exponential(range=0.1), 1.0, coords=("x", "y"), responses="z", trend="zero")
    field = model.condition(pd.DataFrame({"x": [100.0], "y": [0.0], "z": [1.0]}))
    centres = pd.DataFrame({"x": [0.0, 1.0], "y": 0.0})
    with pytest.warns(
        gx.DataWarning, match=r"50 correlation lengths across, more than its (9\d\d|10[012]\d) nodes"
    ) as seen:
        result = field.predict(centres, support=5.0)
    assert len(seen) == 1
    true_std = np.sqrt(2 * np.pi * 0.1**2 / 5.0**2)  # the correlation's integral over the box's area
    assert (true_std < result.z_std).all()
    assert (result.z_std < 1.5 * true_std).all()
