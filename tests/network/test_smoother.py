"""The banded algebra and the filter against a dense Gaussian."""

import numpy as np
import pytest
from helpers.networks import conditional, dense_covariance, random_process
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gspsx._network.block import BlockModel, Period
from gspsx._network.calendar import Calendar
from gspsx._network.calibration import depths
from gspsx._network.climatology import Climatology
from gspsx._network.fitting.cutouts import cut_out
from gspsx._network.record import Record
from gspsx._network.smoothing import smoother
from gspsx._network.smoothing.forecast import from_the_past
from gspsx._network.smoothing.readings import Passes
from gspsx._network.smoothing.smoother import Smoother
from gspsx._network.smoothing.volatility import Volatility

STEADY = Volatility(span=0.0, own_prior=1e300, unit=1.0)
shapes = given(
    series=st.integers(1, 4),
    lags=st.integers(0, 3),
    steps=st.integers(1, 14),
    share=st.sampled_from([0.0, 0.3, 0.7, 1.0]),
    seed=st.integers(0, 99),
)


@pytest.fixture(autouse=True, scope="module")
def many_slabs_and_stretches():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(smoother, "_LEAST_IN_SLAB", 3)
        patch.setattr(smoother, "_DRAWN_AT_ONCE", 3)
        patch.setattr(smoother, "_RUN", 40)
        patch.setattr(smoother, "_MOST_KEPT", 60)
        yield


def case(series, lags, steps, share, seed):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((steps, series)) < share, np.nan, rng.normal(size=(steps, series)))
    return random_process(series, lags, rng), values, rng.uniform(0.3, 3, steps)


@shapes
def test_means_and_variances(series, lags, steps, share, seed):
    process, values, weights = case(series, lags, steps, share, seed)
    mean, covariance = conditional(dense_covariance(process, weights), values.ravel(), ~np.isnan(values.ravel()))
    found = Smoother(process, values, weights).smooth()
    assert_allclose(found.mean.ravel(), mean, atol=1e-9)
    assert_allclose(Smoother(process, values, weights).mean().ravel(), mean, atol=1e-9)
    assert_allclose(found.variance.ravel(), covariance.diagonal(), atol=1e-9)


@pytest.mark.parametrize(("lags", "moment_lags"), [(0, 0), (2, 2), (0, 1), (1, 3)])
def test_moments_and_freedom(lags, moment_lags):
    process, values, weights = case(3, lags, 12, 0.4, 0)
    mean, covariance = conditional(dense_covariance(process, weights), values.ravel(), ~np.isnan(values.ravel()))
    second = covariance + np.outer(mean, mean)
    windows = [slice(3 * (t - moment_lags), 3 * (t + 1)) for t in range(moment_lags, 12)]
    expected = np.mean(
        [weight * second[w, w] for w, weight in zip(windows, weights[moment_lags:], strict=True)], axis=0
    )
    found = Smoother(process, values, weights).smooth(moment_lags)
    assert_allclose(found.moments, expected, atol=1e-9)
    # Each known value is one degree of freedom, but for those that go to the steps before the record.
    known = np.sum(~np.isnan(values))
    assert known - 3 * lags - 1e-9 <= found.freedom.sum() <= known + 1e-9


@shapes
def test_leave_one_out(series, lags, steps, share, seed):
    process, values, weights = case(series, lags, steps, share, seed)
    covariance, flat = dense_covariance(process, weights), values.ravel()
    mean, variance = (part.ravel() for part in Smoother(process, values, weights).leave_one_out())
    assert (np.isnan(mean) == np.isnan(flat)).all()
    for i in np.flatnonzero(~np.isnan(flat)):
        expected = conditional(covariance, flat, ~np.isnan(flat) & (np.arange(len(flat)) != i))
        assert_allclose([mean[i], variance[i]], [expected[0][i], expected[1][i, i]], atol=1e-8)


@shapes
def test_the_filter(series, lags, steps, share, seed):
    process, values, _ = case(series, lags, steps, share, seed)
    covariance, flat = dense_covariance(process, np.ones(steps)), values.ravel()
    mean, variance = from_the_past(process, values, np.zeros(values.shape), STEADY, Passes())
    for t in range(steps):
        expected = conditional(covariance, flat, ~np.isnan(flat) & (np.arange(len(flat)) < t * series))
        own = slice(t * series, (t + 1) * series)
        assert_allclose([mean[t], variance[t]], [expected[0][own], expected[1].diagonal()[own]], atol=1e-9)


@pytest.mark.parametrize("lags", [0, 2])
def test_draws_have_the_joint_law(lags):
    process, values, weights = case(3, lags, 8, 0.5, 1)
    mean, covariance = conditional(dense_covariance(process, weights), values.ravel(), ~np.isnan(values.ravel()))
    draws = Smoother(process, values, weights).draw(40_000, np.random.default_rng(0)).reshape(40_000, -1)
    assert_allclose(draws.mean(axis=0), mean, atol=0.03)
    assert_allclose(np.cov(draws.T), covariance, atol=0.04)


def test_bounds_agree_with_rejection_sampling():
    process, values, _ = case(2, 1, 5, 0.2, 3)
    sides = np.zeros(values.shape, dtype=int)
    sides.flat[np.flatnonzero(~np.isnan(values))[[0, 1, 3, 4]]] = [-1, -1, 1, -1]
    exact = (~np.isnan(values) & (sides == 0)).ravel()
    mean, covariance = conditional(dense_covariance(process, np.ones(5)), values.ravel(), exact)
    draws = np.random.default_rng(0).multivariate_normal(mean, covariance, 1_000_000, check_valid="ignore")
    draws = draws[~(sides.ravel() * (draws - values.ravel()) < 0).any(axis=1)]

    model = BlockModel(Climatology(np.zeros((1, 2)), np.ones(2)), process, STEADY, Passes())
    found = model.smooth(Period(values, sides, Calendar.plain(5)))
    assert_allclose(found.mean.ravel(), draws.mean(axis=0), atol=0.03)
    assert_allclose(np.sqrt(found.variance).ravel(), draws.std(axis=0), atol=0.03)
    ahead = Period(np.vstack([values, [np.nan] * 2]), np.vstack([sides, [0, 0]]), Calendar.plain(6))
    assert_allclose(np.array(model.from_the_past(ahead))[:, -1], np.array(model.smooth(ahead))[:, -1], atol=0.02)


def test_volatility_follows_spells_and_leaves_a_steady_record_alone():
    rng, freedom = np.random.default_rng(0), np.full(2000, 10.0)
    truth = np.repeat(rng.choice([0.3, 1.7], 40), 50)
    stormy, steady = (factor * rng.chisquare(freedom) for factor in (truth, 1.0))
    assert np.abs(np.log(Volatility.fitted(stormy, freedom, True).factor(stormy, freedom) / truth)).mean() < 0.25
    assert np.abs(np.log(Volatility.fitted(steady, freedom, True).factor(steady, freedom))).mean() < 0.05


@pytest.mark.parametrize("length", [1, 25])
def test_cut_outs_are_shaped_like_the_real_gaps(length):
    rng = np.random.default_rng(0)
    gaps = np.repeat(rng.random((1000 // length, 30)) < 0.1, length, axis=0)
    record = Record(
        np.where(gaps, np.nan, 1.0), 0 * gaps, Calendar.plain(1000), gaps, np.arange(30), np.zeros(30, int), None, True
    )
    hidden = cut_out(record, rng)
    assert not (hidden & gaps).any()
    assert 0.08 < hidden.sum() / (~gaps).sum() < 0.16
    assert_allclose(depths(~hidden)[hidden].mean(), depths(~gaps)[gaps].mean(), rtol=0.25)
