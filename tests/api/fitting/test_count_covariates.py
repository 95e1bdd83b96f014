"""A trend that is learned from covariates, for counts and presence."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.spatial.distance import cdist
from sklearn.neighbors import KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor

import gspsx as gx

pytestmark = pytest.mark.filterwarnings("ignore:.*outside the range")
QUICK = {"coords": ("x", "y"), "kernel": gx.Exponential()}
CASES = {"responses": "cases", "family": "poisson", "exposure": "people"}


def smooth(rng, places, size=()):
    return rng.normal(size=(*size, len(places))) @ np.linalg.cholesky(np.exp(-cdist(places, places) / 2)).T


@cache
def survey():
    """Return 150 sites to fit and 300 to test. The log rate rises with ``wet``, by a slope of 1.2."""
    rng = np.random.default_rng(0)
    places = rng.uniform(0, 10, (450, 2))
    table = pd.DataFrame(rng.normal(size=(450, 3)), columns=["wet", "noise", "more_noise"])
    table[["x", "y"]], table["people"], field = places, rng.uniform(0.2, 3, 450), smooth(rng, places)
    table["rate"] = np.exp(1.2 * table.wet + 0.5 * field - 0.5)
    table["cases"], table["level"] = rng.poisson(table.people * table.rate), field + table.noise
    return table[:150], table[150:]


@cache
def fitted():
    return gx.fit(survey()[0], covariates=["wet", "noise"], **CASES, **QUICK)


@cache
def plain():
    return gx.fit(survey()[0], **CASES, **QUICK)


def error(field):
    """Return the mean of the Poisson deviance between the true rates and the map's."""
    test = survey()[1]
    return special.kl_div(test.rate.values, field.predict(test).cases.values).mean()


def test_a_learned_trend_is_nearly_as_good_as_the_true_form():
    true_form = gx.fit(survey()[0], trend=["wet"], **CASES, **QUICK)
    assert error(fitted()) < 1.2 * error(true_form) < 0.3 * error(plain())
    assert "'cases' has a log score of" in " ".join(fitted().summary().split())


def test_the_intervals_of_a_rate_hold_the_jackknife_variance_of_its_trend():
    targets, trend = (
        pd.DataFrame({"x": 5.0, "y": 5.0, "wet": [0.0, 2.0], "noise": 0.0}),
        fitted()._contents.model.spec.learned,
    )
    features = trend.features(trend.coded(lambda name: targets[name].values[None]), 0, np.arange(2))
    fits = [trend.stacks[0](features, np.full(2, fold)) for fold in range(10)]
    rates = fitted().predict(targets, quantiles=special.ndtr([-1, 1])).cases_quantile
    low, high = np.log(rates.transpose("quantile", ...).values)
    assert_allclose(np.diff(np.square((high - low) / 2)), np.diff(9 * np.var(fits, axis=0)), rtol=1e-4)


def test_importance_is_a_rise_in_the_log_score():
    test = survey()[1]

    def log_score(targets):
        rates = fitted().predict(targets, quantiles=np.arange(0.01, 1, 0.02)).cases_quantile.transpose("quantile", ...)
        return -np.log(stats.poisson.pmf(test.cases, test.people.values * rates.values).mean(axis=0)).mean()

    wet, noise = fitted().importance().sel(response="cases").values
    assert 0.5 < wet / (log_score(test.assign(wet=0.0)) - log_score(test)) < 2
    assert abs(noise) < 0.05 * wet


def test_the_effect_is_drawn_in_log_rates_among_its_dots():
    pytest.importorskip("matplotlib")
    (panel,) = gx.plot.effects(fitted(), covariates="wet").axes
    assert np.polyfit(*panel.lines[0].get_data(), 1)[0] == pytest.approx(1.2, abs=0.25)
    wet, dots = panel.collections[0].get_offsets().T
    assert np.abs(dots - np.interp(wet, *panel.lines[0].get_data())).max() < 6
    assert "log rate" in panel.get_ylabel()


def test_covariates_that_tell_nothing_cost_nothing():
    field = gx.fit(survey()[0], covariates=["noise", "more_noise"], **CASES, **QUICK)
    assert error(field) < 1.02 * error(plain())


@pytest.mark.parametrize("learner", [DecisionTreeRegressor(max_depth=3), KNeighborsRegressor(15)])
def test_a_users_learner_need_not_take_weights(learner):
    assert error(gx.fit(survey()[0], covariates="wet", learner=learner, **CASES, **QUICK)) < 0.5 * error(plain())


def test_a_separating_covariate_gives_confident_chances_short_of_certainty():
    train, test = (table.assign(seen=table.wet > 0) for table in survey())
    chance = gx.fit(train, responses="seen", family="binomial", covariates="wet", **QUICK).predict(test).seen.values
    of_truth = np.where(test.seen, chance, 1 - chance)
    assert of_truth[np.abs(test.wet) > 0.3].min() > 0.9
    assert of_truth.max() < 1 - 1e-5


def test_a_count_and_a_measurement_each_learn_their_own_trend():
    train, test = survey()
    options = {"family": {"cases": "poisson"}, "exposure": {"cases": "people"}, "covariates": ["wet", "noise"]}
    field = gx.fit(train, responses=["level", "cases"], **options, **QUICK)
    assert list(field.importance().idxmax("covariate")) == ["noise", "wet"]
    assert error(field) < error(fitted())
    assert np.std(field.predict(test).level.values - test.level.values) < 0.7


def test_a_slope_of_the_log_rate_changes_by_day():
    rng = np.random.default_rng(1)
    places, height, slopes = rng.uniform(0, 10, (40, 2)), rng.normal(size=40), np.linspace(-1, 1, 8)
    rates = np.exp(1 + slopes[:, None] * height + 0.3 * smooth(rng, places, (8,)))
    table = pd.DataFrame({"x": places[:, 0], "y": places[:, 1], "height": height})
    table = pd.concat([table.assign(day=day, cases=rng.poisson(rate)) for day, rate in enumerate(rates)])
    field = gx.fit(table, responses="cases", family="poisson", realization="day", covariates="height", **QUICK)
    found = np.log(field.predict(pd.DataFrame({"x": 5.0, "y": [5.0, 5.001], "height": [0.0, 1.0]})).cases)
    assert_allclose(np.diff(found.transpose("day", ...))[:, 0], slopes, atol=0.35)
