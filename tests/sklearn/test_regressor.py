"""The regressor keeps scikit-learn's conventions, and scores the gaps that it fits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers.stacks import samples_on, small_stack
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import NotFittedError, UndefinedMetricWarning
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV
from sklearn.utils.estimator_checks import estimator_checks_generator

import gspsx as gx
from gspsx.sklearn import CokrigingRegressor

RNG = np.random.default_rng(0)
X = RNG.uniform(0, 10, (40, 2))
COMPLETE = np.column_stack([np.sin(X[:, 0] / 2), X[:, 1] / 5]) + 0.1 * RNG.normal(size=(40, 2))
GAPS = RNG.uniform(size=COMPLETE.shape) < 0.3
Y = np.where(GAPS, np.nan, COMPLETE)
WEIGHTS = RNG.uniform(0, 2, 40)
REGRESSOR = CokrigingRegressor(gx.Exponential())

CONTAINERS = {
    "masked": lambda: np.ma.array(np.where(GAPS, -999.0, Y), mask=GAPS),
    "None": lambda: np.where(GAPS, None, Y).tolist(),
    "NA among objects": lambda: pd.DataFrame(np.where(GAPS, pd.NA, Y)),
    "nullable": lambda: pd.DataFrame(Y).astype("Float64"),
    "Arrow": lambda: pd.DataFrame(Y).astype("float64[pyarrow]"),
}
CHECKS = [check for _, check in estimator_checks_generator(REGRESSOR)]


@pytest.fixture(scope="module")
def fitted():
    return clone(REGRESSOR).fit(X, Y)


@pytest.mark.filterwarnings("ignore::gspsx.DataWarning")  # the checks' data are noise
@pytest.mark.parametrize("check", CHECKS, ids=lambda check: check.func.__name__)
def test_scikit_learns_own_checks(check):
    check(clone(REGRESSOR))


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_each_response_is_scored_where_it_has_values(fitted, weights):
    predicted = fitted.predict(X)
    assert_allclose(fitted.score(X, COMPLETE, weights), r2_score(COMPLETE, predicted, sample_weight=weights))
    weight = ~GAPS * (1.0 if weights is None else weights[:, None])
    errors = (weight * (COMPLETE - predicted) ** 2).sum(axis=0)
    spread = (weight * (COMPLETE - np.average(COMPLETE, axis=0, weights=weight)) ** 2).sum(axis=0)
    assert_allclose(fitted.score(X, Y, weights), np.mean(1 - errors / spread))


@pytest.mark.parametrize("name", CONTAINERS)
def test_every_kind_of_gap_acts_as_nan(fitted, name):
    y = CONTAINERS[name]()
    assert_allclose(clone(REGRESSOR).fit(X, y).score(X, y), fitted.score(X, Y))


def test_a_vector_with_gaps():
    regressor, seen = clone(REGRESSOR).fit(X, Y[:, 0]), ~GAPS[:, 0]
    expected = r2_score(Y[seen, 0], regressor.predict(X[seen]))
    assert_allclose([regressor.score(X, Y[:, 0]), regressor.score(X, Y[:, :1])], expected)


def test_a_response_that_cannot_be_scored_is_left_out(fitted):
    y = COMPLETE.copy()
    y[1:, 1] = np.nan
    assert_allclose(fitted.score(X, y), r2_score(y[:, 0], fitted.predict(X)[:, 0]))
    assert np.isfinite(fitted.score(X, Y, sample_weight=GAPS[:, 1]))
    with pytest.warns(UndefinedMetricWarning):
        assert np.isnan(fitted.score(X, Y * np.nan))


def test_what_is_refused(fitted):
    with pytest.raises(ValueError, match="1 columns"):
        fitted.score(X, Y[:, 0])
    with pytest.raises(ValueError, match="infinity"):
        fitted.score(X, np.where(GAPS, np.inf, Y))
    with pytest.raises(ValueError, match="inconsistent"):
        fitted.score(X, Y, WEIGHTS[1:])
    with pytest.raises(ValueError, match="NaN"):
        fitted.predict(np.ma.array(X, mask=GAPS))


def test_a_failed_fit_is_no_fit():
    regressor = clone(REGRESSOR)
    with pytest.raises(gx.DataError, match="Too few sites"):
        regressor.fit(X[:2], COMPLETE[:2])
    with pytest.raises(NotFittedError):
        regressor.predict(X)


def test_every_column_of_y_is_a_response():
    y = np.column_stack([COMPLETE[:, 0], np.arange(40)])  # the second looks like an identifier
    assert clone(REGRESSOR).fit(X, y).predict(X[:3]).shape == (3, 2)


@pytest.mark.filterwarnings("ignore::gspsx.DataWarning")
def test_a_search_finds_the_better_kernel_despite_gaps():
    search = GridSearchCV(REGRESSOR, {"kernel": [gx.SquaredExponential(range=0.01), gx.Exponential()]}, cv=2).fit(X, Y)
    assert search.best_index_ == 1
    assert search.best_score_ > 0.3


def with_covariates():
    """Return a height with gaps, x, a soil as text with a gap, and y, and then the response."""
    table = samples_on(small_stack()).set_axis(np.arange(90)[::-1])
    soil = table.soil.map({1: "clay", 2: "sand", 3: "peat"}).mask(table.index == 5)
    return table.assign(elev=table.elev.mask(table.index == 7), soil=soil)[["elev", "x", "soil", "y"]], table.zinc


@pytest.fixture(scope="module")
def field_with_covariates():
    table, zinc = with_covariates()
    return gx.fit(table.assign(zinc=zinc)[:70], covariates=["elev", "soil"], kernel=gx.Exponential())


@pytest.mark.filterwarnings("ignore:.*outside the range")
@pytest.mark.parametrize(
    ("form", "covariates"),
    [
        (lambda table: table, ["elev", "soil"]),
        (lambda table: table.astype({"soil": "category", "elev": "Float64"}), [0, "soil"]),
        (lambda table: table.to_numpy(), [0, -2]),
        (lambda table: table.to_numpy().tolist(), np.array([2, 0])),
    ],
)
def test_covariates_are_columns_of_x(form, covariates, field_with_covariates):
    table, zinc = with_covariates()
    regressor = CokrigingRegressor(gx.Exponential(), covariates=covariates).fit(form(table[:70]), zinc[:70])
    assert_allclose(regressor.predict(form(table[70:])), field_with_covariates.predict(table[70:]).zinc, atol=1e-6)
    assert regressor.score(form(table[70:80]), zinc[70:80]) > 0.99


@pytest.mark.filterwarnings("ignore:.*outside the range")
def test_a_learners_parameters_are_nested():
    table, zinc = with_covariates()
    regressor = CokrigingRegressor(gx.Exponential(), covariates=["elev", "soil"], learner=Ridge(alpha=7))
    twin = clone(regressor).set_params(learner__alpha=0.01).fit(table[:70], zinc[:70])
    assert (regressor.learner.alpha, twin.get_params()["learner__alpha"]) == (7, 0.01)
    assert not hasattr(twin.learner, "coef_")
    assert twin.score(table[70:80], zinc[70:80]) > 0.99


@pytest.mark.parametrize(
    ("covariates", "message"),
    [
        (["height"], "none of X's 4 columns"),
        ([4], "none of X's 4 columns"),
        ([0, 1, 2, 3], "every column"),
        ("soil", "a coordinate of X contains NaN"),
    ],
)
def test_columns_that_cannot_be_covariates_or_coordinates_are_refused(covariates, message):
    with pytest.raises(ValueError, match=message):
        CokrigingRegressor(covariates=covariates).fit(*with_covariates())


@pytest.mark.filterwarnings("ignore::gspsx.DataWarning")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"kernel": gx.Exponential(), "response_transform": {"y0": "log", "y1": "sqrt"}, "trend": "linear"},
        {"kernel": gx.Exponential(), "geographic": True, "trend": ["x1"]},
        {"kernel": [gx.SquaredExponential(anisotropy="axes")] * 2},
    ],
    ids=["defaults", "transforms", "sphere", "two structures"],
)
def test_one_point_at_a_time_gives_the_fields_prediction(options):
    regressor = CokrigingRegressor(**options).fit(X, np.exp(Y))
    points = np.concatenate([X[:3], X[:3] + 0.3])
    expected = regressor.field_.predict(pd.DataFrame(points).add_prefix("x")).to_dataframe()
    for each in (regressor, pickle.loads(pickle.dumps(regressor))):
        estimates, stds = np.concatenate([each.predict(point[None], return_std=True) for point in points], axis=1)
        assert_allclose(estimates, expected[["y0", "y1"]], rtol=1e-6)
        assert_allclose(stds, expected[["y0_std", "y1_std"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ([[1.0, np.nan]], "contains NaN"),
        ([[np.inf, 1.0]], "contains infinity"),
        ([[1.0, 2.0, 3.0]], "3 features"),
        ([1.0, 2.0], "Expected 2D array"),
        (np.empty((0, 2)), "0 sample"),
    ],
)
def test_a_bad_point_is_refused(fitted, point, message):
    with pytest.raises(ValueError, match=message):
        fitted.predict(np.array(point))


def test_the_names_of_the_columns_are_checked_and_place_the_latitude():
    table = pd.DataFrame(X, columns=["lat", "lon"])
    regressor = clone(REGRESSOR).set_params(geographic=True).fit(table, Y)
    assert_allclose(regressor.predict(table), np.where(GAPS, regressor.predict(table), Y))
    with pytest.warns(UserWarning, match="does not have valid feature names"):
        regressor.predict(X[:1])
    with pytest.raises(ValueError, match="same order"):
        regressor.predict(table[["lon", "lat"]])
    with pytest.raises(gx.DataError, match="is 95 at row 0, beyond 90"):
        regressor.predict(table.assign(lat=95.0))


def test_a_pickle_that_names_the_class_by_its_package_opens():
    assert pickle.loads(b"cgspsx.sklearn\nCokrigingRegressor\n.") is CokrigingRegressor
