"""Every algebra, with every option, against the dense reference."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers.cases import ALGEBRAS, CASES, IN_SETS, WITH_ERRORS, Case, errors_in, options_for
from helpers.reference import Dense, stacked
from helpers.tuning import retune
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import gspsx as gx
from gspsx._algebra.exact.stacked import StackedLimits


@cache
def built(name):
    """Return a case's model, data and targets, and its dense reference. Many tests share them, so change none."""
    model, data, targets = (CASES | WITH_ERRORS | IN_SETS)[name].build()
    return model, data, targets, Dense(model, data)


@cache
def conditioned(label, algebra):
    """Return a case's field. The label and the algebra's name stand for the tuning, which the caller has patched."""
    model, data, _, _ = built(label.removesuffix(", in cohorts"))
    return model.condition(data, "day", errors=errors_in(data), **ALGEBRAS[algebra])


@pytest.fixture(
    params=[
        *CASES,
        *WITH_ERRORS,
        *IN_SETS,
        *(f"{name}, in cohorts" for name in WITH_ERRORS if "few" in name or "differ" in name),
    ]
)
def problem(request, algebra, monkeypatch):
    if request.param.endswith(", in cohorts"):
        retune(monkeypatch, StackedLimits, slots=0)
    _, _, targets, dense = built(request.param.removesuffix(", in cohorts"))
    return conditioned(request.param, request.node.callspec.params["algebra"]), dense, targets


def test_likelihood(problem):
    field, dense, _ = problem
    assert field.log_likelihood == pytest.approx(dense.log_likelihood(), abs=1e-8, rel=1e-10)


@pytest.mark.parametrize("nugget", [True, False])
def test_prediction(problem, nugget):
    field, dense, targets = problem
    if dense.data.groupby([*field.model.coords]).height.nunique().max() > 1:
        targets = targets[4:]  # a record has its own covariate
    result, (mean, variance) = (
        field.predict(targets, filter_nugget=not nugget),
        dense.predict(targets, nugget),
    )
    assert_allclose(stacked(result, field.model.responses), mean, atol=1e-8)
    assert_allclose(stacked(result, field.model.responses, "_std") ** 2, variance, atol=1e-8)


def test_error_covariance_and_average(problem):
    field, dense, targets = problem
    targets = targets[4:] if field.model.trend == ("height",) else targets
    mean, covariance = dense.joint(dense.every_day(targets))
    shape = (len(dense.days), len(targets), dense.p)
    covariance = covariance.reshape(shape * 2)
    assert_allclose(field.error_covariance(targets), np.einsum("ntantb->ntab", covariance), atol=1e-8)
    averaged = np.einsum("ntamtb->tab", covariance) / shape[0] ** 2
    assert_allclose(field.error_covariance(targets, average=True), averaged, atol=1e-8)
    result = field.predict(targets, average=True)
    assert_allclose(stacked(result, field.model.responses), mean.reshape(shape).mean(axis=0), atol=1e-8)
    assert_allclose(stacked(result, field.model.responses, "_std") ** 2, np.einsum("taa->ta", averaged), atol=1e-8)


def test_samples_have_the_joint_moments(problem):
    field, dense, targets = problem
    targets, size = (targets[4:] if field.model.trend == ("height",) else targets[:7]), 4000
    mean, covariance = dense.joint(dense.every_day(targets))
    draws = stacked(field.sample(targets, size=size, rng=1), field.model.responses).reshape(size, -1)
    std = np.sqrt(np.maximum(covariance.diagonal(), 0)) + 1e-6
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 4.5 / np.sqrt(size) + 0.01
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(std, std)).max() < 6.5 / np.sqrt(size)


@pytest.mark.parametrize("leave", ["site", "response"])
@pytest.mark.parametrize("folds", [None, 5])
def test_cross_validation_equals_conditioning_on_the_rest(problem, folds, leave):
    field, dense, _ = problem
    model, data, names = field.model, dense.data, list(field.model.responses)
    result = field.cross_validate(folds, leave=leave, rng=2)
    row = data[names[0]].first_valid_index()
    keys = [*model.coords, "day"]
    if len(data[data.duplicated(keys, keep=False)].dropna(subset=names[0])):
        row = int(data[data.duplicated(keys, keep=False)].dropna(subset=names[0]).index[0])
    if model.persistent is not None:  # the site leaves every realization
        keys = list(model.coords)
    held = (
        (data[keys] == data.loc[row, keys]).all(axis=1)
        if folds is None
        else result.fold.values == result.fold.values[row]
    )
    rest = data.copy()
    rest.loc[held, names if leave == "site" else names[0]] = np.nan
    mean, covariance = Dense(model, rest).joint(data.loc[[row]], records=[row])
    assert result[names[0]][row].item() == pytest.approx(mean[0], abs=1e-7)
    assert result[f"{names[0]}_std"][row].item() ** 2 == pytest.approx(covariance[0, 0], abs=1e-7)
    errors = stacked(result, names) - data[names].to_numpy()
    assert_allclose(result.rmse, np.sqrt(np.nanmean(errors**2, axis=0)))
    assert_allclose(result.mae, np.nanmean(np.abs(errors), axis=0))
    assert_allclose(result["count"], data[names].count())


@given(
    seed=st.integers(0, 10_000),
    p=st.integers(1, 3),
    days=st.integers(1, 6),
    gaps=st.sampled_from(["none", "scattered", "rows", "moving"]),
    repeats=st.booleans(),
    shared=st.booleans(),
    trend=st.sampled_from(["zero", "constant", "linear"]),
    persistent=st.booleans(),
    which=st.sampled_from(list(ALGEBRAS)),
)
def test_any_mix_of_options(seed, p, days, gaps, repeats, shared, trend, persistent, which):
    case = Case(p=p, days=days, gaps=gaps, repeats=repeats, shared=shared, trend=trend, persistent=persistent)
    model, data, targets = case.build(seed, 15)
    with pytest.MonkeyPatch.context() as monkeypatch:
        field = model.condition(data, "day", **options_for(which, monkeypatch))
        result = field.predict(targets)
    dense = Dense(model, data)
    mean, variance = dense.predict(targets)
    assert field.log_likelihood == pytest.approx(dense.log_likelihood(), rel=1e-9)
    assert_allclose(stacked(result, model.responses), mean, atol=1e-8)
    assert_allclose(stacked(result, model.responses, "_std") ** 2, variance, atol=1e-8)


def test_many_targets_in_batches_equal_a_few():
    model, data, _ = CASES["many days with gaps"].build()
    targets = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (30_000, 2)), columns=["x", "y"])
    result = model.condition(data, "day").predict(targets).isel(site=slice(None, None, 3000))
    mean, variance = Dense(model, data).predict(targets[::3000])
    assert_allclose(stacked(result, model.responses), mean, atol=1e-8)
    assert_allclose(stacked(result, model.responses, "_std") ** 2, variance, atol=1e-8)


@pytest.mark.parametrize("kernel", [gx.SquaredExponential(range=50.0), gx.Matern(range=30.0, nu=8.0)])
def test_a_very_smooth_kernel_factors(kernel, algebra):
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (150, 2)), columns=["x", "y"])
    model = gx.Model(kernel, [[1, 1], [1, 1]], coords=("x", "y"), responses=["a", "b"])
    truth = model.simulate(sites, size=4, rng=0)
    data = truth.isel(site=slice(120)).copy(deep=True)
    data["a"].values[np.arange(4), np.arange(4)] = np.nan
    field = model.condition(data, **algebra)
    result = field.predict(sites)
    assert (result.a_std >= 0).all()
    assert abs(result.a - truth.a).max() < 1e-3
    assert np.isfinite(field.sample(sites, rng=0).b).all()
