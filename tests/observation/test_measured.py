"""What every named transform must do, alone and in each of its users. A new one is tested here by being named."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import gspsx as gx
from gspsx._observation.measured import Measured
from gspsx._observation.model import ObservationModels
from gspsx._observation.transforms import KINDS, NAMED, BoxCox, Identity

VALUES = np.random.default_rng(0).lognormal(size=300)
GIVEN = {name: given for name, given in NAMED.items() if given is not None} | {"none": Identity()}
SCORES = special.ndtri((np.arange(200_000) + 0.5) / 200_000)


@pytest.fixture(params=GIVEN)
def model(request):
    return Measured(GIVEN[request.param].fitted(VALUES, np.zeros(len(VALUES))))


def test_a_transform_can_be_saved(model):
    assert type(model.transform) in KINDS.values()


def test_values_come_back_and_errors_follow_the_slope(model):
    exact, error = np.zeros(len(VALUES)), 1e-7 * VALUES
    latent = model.latent(VALUES, exact, error)
    assert_allclose(model.quantity(latent.values), VALUES)
    moved = model.latent(VALUES - error, exact).values
    inner = VALUES.min() < VALUES  # a broken line may bend at a value, and its slope is that from below
    assert_allclose(np.sqrt(latent.variances)[inner], (latent.values - moved)[inner], rtol=1e-4)


def test_moments_chances_and_scores_are_those_of_the_quantiles(model):
    mean, std, observed = np.array([0.3]), np.array([0.6]), np.array([1.7])
    quantities = model.quantity(mean + std * SCORES)
    assert_allclose(np.ravel(model.moments(mean, std)), [quantities.mean(), quantities.std()], rtol=5e-3)
    assert_allclose(model.exceedance(observed, mean, std), np.mean(quantities > observed), atol=1e-4)
    spread = np.mean((2 * special.ndtr(SCORES) - 1) * quantities)  # half the mean distance between two draws
    assert_allclose(model.crps(observed, mean, std), np.abs(quantities - observed).mean() - spread, rtol=2e-3)


def test_a_floor_holds_every_estimate():
    model, mean, std = Measured(floor=0.0), np.array([-1.0, 2.0]), np.ones(2)
    assert_array_equal(model.quantity(mean), [0, 2])
    assert_array_equal(model.moments(mean, std)[0], [0, 2])
    assert_array_equal(model.exceedance(np.array(-0.5), mean, std), [1, 1])


def test_each_response_is_seen_through_its_own_model():
    models, response = ObservationModels((Measured(), Measured(BoxCox(0.5)))), np.array([0, 1, 0, 1])
    values = np.array([[0.0, 0.0, 4.0, 4.0]])
    latent = models.latent(response, values)
    assert_array_equal(latent.values, [[0, -2, 4, 2]])
    assert_array_equal(latent.sides, [[0, -1, 0, 0]])
    assert_allclose(models.quantity(response, latent.values), values)


@pytest.mark.parametrize("name", NAMED)
def test_fields_and_networks_take_every_transform_and_keep_it_when_saved(name, tmp_path):
    rng = np.random.default_rng(1)
    truth = np.exp(rng.normal(size=(30, 1)) + 0.1 * rng.normal(size=(30, 6)))
    gaps = np.eye(30, 6, dtype=bool)
    places = {axis: ("station", rng.uniform(size=6)) for axis in "xy"}
    data = xr.Dataset({"rain": (("time", "station"), np.where(gaps, np.nan, truth))}, places | {"time": range(30)})

    network = gx.fit_network(data, transform={"rain": name}, lags=0, alpha=0.001)
    field = gx.fit(data, transform=name, kernel=gx.Exponential(), persistent=False)
    for fitted, estimate in ((network, lambda it: it.fill()), (field, lambda it: it.predict(data.coords.to_dataset()))):
        assert np.median(np.abs(estimate(fitted).rain.values / truth - 1)[gaps]) < 0.25
        fitted.save(tmp_path / "saved.nc")
        xr.testing.assert_identical(estimate(gx.load(tmp_path / "saved.nc")), estimate(fitted))


@pytest.mark.parametrize("transform", [Identity(), BoxCox(0.5)])
def test_moments_between_piled_limits_are_those_of_the_held_quantiles(transform):
    model = Measured(transform, floor=0.0, ceiling=3.0, piles=True)
    mean, std = np.array([-1.5, 0.5, 2.0]), np.array([2.0, 0.1, 1.5])
    quantities = model.quantity(mean + std * SCORES[:, None])
    assert_allclose(model.moments(mean, std), [quantities.mean(axis=0), quantities.std(axis=0)], rtol=1e-3)
    assert_array_equal(model.moments(np.array([-9.0, 9.0]), np.full(2, 2.0))[0], [0, 3])
    assert_array_equal(model.latent(np.array([-0.1, 0, 1, 3, 4]), np.zeros(5)).sides, [-1, -1, 0, 1, 1])
    assert_array_equal(model.exceedance(np.array(3.0), mean, std), 0)
