"""Counts as the learners see them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.pipeline import make_pipeline

import gspsx as gx
from gspsx._algebra.observations import Observations
from gspsx._covariance.covariance import Covariance
from gspsx._covariance.geometry import Space
from gspsx._observation.binomial import Binomial
from gspsx._trend import regressors
from gspsx._trend.counts import CountRecords, tamed, with_settled_counts
from gspsx._trend.learning import Learning
from gspsx._trend.whitening import Whitening

COUNT, FOLDS = 300, 3
RNG = np.random.default_rng(0)
POINTS, FEATURES, FOLD = RNG.random((COUNT, 2)), RNG.normal(size=(COUNT, 1)), np.arange(COUNT) % FOLDS
PRESENT = RNG.binomial(1, special.expit(1.5 * FEATURES[:, 0] - 1)).astype(float)


def settled(events, variance, features=FEATURES):
    gamma = np.full((1, 1, 1), variance)
    covariance = Covariance(Space((0.0, 0.0)), (gx.Exponential(range=0.2),), gamma, np.zeros((1, 1)))
    ones = np.ones((1, COUNT, 1))
    data = Observations(POINTS, np.arange(COUNT), 4 * events[None, :, None] - 2, ones, variances=4 * ones)
    learning = Learning(Whitening(data, covariance, variance), features, np.zeros(1, dtype=int), FOLD, FOLDS)
    return with_settled_counts(learning, CountRecords(Binomial(), events, np.ones(COUNT)))


def test_without_a_field_each_folds_line_is_a_logistic_regressions():
    line = settled(PRESENT, 1e-4).smooth(np.array([0]))[0]
    for fold, fit in enumerate(line.fits):
        expected = LogisticRegression(C=1e9).fit(FEATURES[fold != FOLD], PRESENT[fold != FOLD]).coef_[0]
        assert_allclose(fit.slopes, expected, rtol=0.1)


def test_a_folds_counts_do_not_reach_the_pseudo_values_that_its_learners_see(monkeypatch):
    monkeypatch.setattr("gspsx._trend.learning._PENALTIES", np.array([0.01]))  # all the folds choose among them
    one, other = settled(PRESENT, 1.0), settled(np.where(FOLD == 0, 1 - PRESENT, PRESENT), 1.0)
    assert_allclose(one.taught[0].values, other.taught[0].values, atol=1e-4)
    assert_allclose(one.taught[0].variances, other.taught[0].variances, rtol=1e-4)
    assert np.abs(one.whitening.values - other.whitening.values)[FOLD != 0].max() > 0.1


def test_a_far_pseudo_value_is_brought_near_and_pulls_as_hard():
    values, variances, expected = np.array([993.0, -8.0]), np.array([1000.0, 1000.0]), np.full(2, -7.0)
    near, their_variances = tamed(values, variances, expected)
    assert_array_equal(near, [-3, -8])
    assert_allclose((near - expected) / their_variances, (values - expected) / variances)


@pytest.mark.parametrize("regressor", [LinearRegression(), make_pipeline(DummyRegressor())])
def test_a_regressor_heeds_weights_whether_or_not_it_takes_them(regressor):
    weights = np.where(PRESENT == 1, 0.2, 1.0)
    function = regressors.fitted(regressor, FEATURES, PRESENT, 0, weights)
    reference = regressor if isinstance(regressor, LinearRegression) else DummyRegressor()
    expected = reference.fit(FEATURES, PRESENT, sample_weight=weights).predict(FEATURES)
    assert np.ptp(function(FEATURES) - expected) < 1e-9
    assert regressor is reference or function(FEATURES) == pytest.approx(expected, abs=0.03)
