"""Known errors, bounds, zeros and outliers. Known errors also join the dense cases of test_field.py."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from benchmarks import measurements
from cases import CASES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reference import Dense, stacked
from scipy import special, stats

import gspsx as gx
from gspsx._observation import transforms
from gspsx._observation.transforms import NormalScores

ALGEBRAS = pytest.mark.parametrize("algebra", [{"algebra": "exact"}, {"neighbors": 100}], ids=str)


def with_bounds(model, data):
    """Censor the first response's lower 40%, and the last one's upper 20%."""
    data, first, last = data.copy(), model.responses[0], model.responses[-1]
    for name, side, level in ((last, 1, 0.8), (first, -1, 0.4)):
        limit = data[name].quantile(level)
        beyond = side * (data[name] - limit) > 0
        data[f"{name}_censored"] = np.where(beyond, side, data.get(f"{name}_censored", 0))
        data[name] = data[name].mask(beyond, limit)
    return data


def gibbs(dense, sides, chains=2000, sweeps=60):
    """Draw the truth behind the bounds, with the trend integrated out. Return (draws, values)."""
    Q = np.linalg.inv(dense.C)
    P = Q - Q @ dense.X @ np.linalg.solve(dense.X.T @ Q @ dense.X, dense.X.T @ Q)
    rng, state, draws = np.random.default_rng(0), np.tile(dense.y, (chains, 1)), []
    for sweep in range(sweeps):
        for i in np.flatnonzero(sides):
            mean, std = state[:, i] - state @ P[i] / P[i, i], P[i, i] ** -0.5
            allowed = special.log_ndtr(sides[i] * (mean - dense.y[i]) / std)
            state[:, i] = mean - sides[i] * std * special.ndtri_exp(allowed + np.log(rng.random(chains)))
        if sweep >= sweeps // 2:
            draws.append(state.copy())
    return np.concatenate(draws)


@ALGEBRAS
@pytest.mark.parametrize(
    "name", ["one response", "two structures", "no nugget, gaps", "shared trend", "persistent, separable"]
)
def test_bounds_agree_with_a_gibbs_sampler(name, algebra):
    model, data, targets = CASES[name].build(n=14)
    data = with_bounds(model, data)
    targets = targets[4:] if model.shared_trend else targets
    dense = Dense(model, data)
    marks = data.reindex(columns=[f"{name}_censored" for name in model.responses], fill_value=0)
    draws = gibbs(dense, marks.to_numpy().ravel()[dense.seen])
    dense.y = np.eye(len(dense.y))
    weights, covariance = dense.joint(dense.every_day(targets))
    means = draws @ weights.T
    std = np.sqrt(covariance.diagonal().clip(0) + means.var(axis=0)) + 1e-4

    result = model.condition(data, "day", **algebra).predict(targets)
    assert np.abs((stacked(result, model.responses).ravel() - means.mean(axis=0)) / std).max() < 0.03
    assert np.abs((stacked(result, model.responses, "_std").ravel() + 1e-4) / std - 1).max() < 0.03


def test_the_likelihood_of_bounds_is_their_probability():
    model, data, _ = replace(CASES["one response"], trend="zero").build(n=10)
    data = with_bounds(model, data.assign(b=data.b - 3))
    C, y, sides = Dense(model, data).C, data.b.to_numpy(), data.b_censored.to_numpy()
    exact, bound = sides == 0, sides != 0
    gain = C[np.ix_(bound, exact)] @ np.linalg.inv(C[np.ix_(exact, exact)])
    rest = (C[np.ix_(bound, bound)] - gain @ C[np.ix_(exact, bound)]) * np.outer(sides[bound], sides[bound])
    expected = stats.multivariate_normal(cov=C[np.ix_(exact, exact)]).logpdf(y[exact])
    expected += stats.multivariate_normal(cov=rest).logcdf(sides[bound] * (gain @ y[exact] - y[bound]))
    assert model.log_likelihood(data) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("options", [{}, {"neighbors": 15}], ids=str)
@pytest.mark.parametrize(
    ("kind", "most"), [("errors", 1.15), ("censored", 1.25), ("outliers", 1.05), ("clean, robust", 1.01)]
)
def test_each_option_comes_near_the_error_on_clean_data(kind, most, options):
    options = options | {"kernel": gx.Exponential()}
    clean, found = (measurements.scores(each, range(4), **options) for each in ("clean", kind))
    assert found.rmse < most * clean.rmse + 0.01  # for so few seeds
    assert 0.91 < found.coverage < 0.98


def test_censoring_leaves_the_variance_unbiased():
    model = gx.Model(gx.Exponential(range=1.0), 1.0, nugget=0.1, coords=("x", "y"), responses="z")
    truth = model.simulate(
        pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (40, 2)), columns=["x", "y"]), size=30, rng=0
    )
    fitted = gx.fit(truth.assign(z=truth.z.clip(min=0), z_censored=truth.z < 0), kernel=gx.Exponential()).model
    assert_allclose((fitted.gamma + fitted.nugget).item(), 1.1, rtol=0.2)
    assert fitted.persistent is None


def test_outliers_are_listed_either_way():
    data = measurements.simulate("clean", 0)[0].set_axis([f"s{i}" for i in range(200)])
    data.loc[["s7", "s90"], "z"] += [30, -12]
    with pytest.warns(gx.DataWarning, match="robust=True"):
        kept = gx.fit(data).outliers
    robust = gx.fit(data, robust=True)
    assert list(robust.outliers.columns) == ["site", "x", "y", "response", "value", "suggest", "score"]
    for table in (kept, robust.outliers):
        assert list(table.site[:2]) == ["s7", "s90"]
        assert_allclose(table.value[:2] - table.suggest[:2], [30, -12], atol=1.5)
    assert abs(robust.predict(data.loc[["s7"]]).z - robust.outliers.suggest[0]) < 0.1
    assert gx.fit(data.drop(["s7", "s90"])).outliers.empty


def rain(days=12):
    model = gx.Model(gx.Exponential(range=5.0), 4.0, nugget=0.2, coords=("x", "y"), responses="rain")
    sites = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (30, 2)), columns=["x", "y"])
    data = model.simulate(sites, size=days, rng=0).rename(sample="day").clip(min=0) ** 2
    data.rain[3] = 0.0
    return data


@pytest.mark.parametrize("transform", ["sqrt", "normal", "boxcox"])
def test_zeros_have_a_mass_and_a_dry_day_stays_dry(transform):
    data = rain()
    field = gx.fit(data, transform=transform)
    grid = gx.grid(data, 2)
    maps = field.predict(grid, quantiles=[0.01, 0.99])
    assert maps.rain_quantile.min() == 0
    assert maps.rain_mean[3].mean() < 0.05 * data.rain.mean()
    draws = field.sample(grid, size=50, rng=0).rain
    assert_allclose((draws == 0).mean(), (data.rain == 0).mean(), atol=0.07)
    assert_allclose(draws.mean(), maps.rain_mean.mean(), rtol=0.1)
    assert 0.92 < field.cross_validate().coverage < 0.995


@given(seed=st.integers(0, 99), size=st.integers(5, 400), decimals=st.integers(1, 3))
def test_normal_scores_rise_and_come_back(seed, size, decimals):
    values = np.random.default_rng(seed).standard_t(2, size).round(decimals) - 1
    line = NormalScores.of(values, np.zeros(size))
    probes = np.linspace(values.min() - 5, values.max() + 5, 99)
    assert (np.diff(transforms.forward(probes, line)) > 0).all()
    assert_allclose(transforms.backward(transforms.forward(values, line), line), values, atol=1e-9)
    if size > 100:
        assert stats.kstest(transforms.forward(values, line), "norm").statistic < 0.1


def test_an_error_is_carried_through_a_transform():
    model, data, targets = CASES["one response"].build()
    logs = gx.Model(model.kernel, 1.0, nugget=0.2, coords=("x", "y"), responses="b", transform="log")
    found = logs.condition(data.assign(b=np.exp(data.b), e=0.3 * np.exp(data.b)), errors="e").predict(targets)
    assert_allclose(np.log(found.b), model.condition(data, errors=0.3).predict(targets).b)


@ALGEBRAS
def test_everything_at_once_is_saved_chunked_and_validated(algebra, tmp_path):
    data = rain(6).assign(other=lambda d: np.sqrt(d.rain.roll(day=1)) + np.sin(7 * d.x * (1 + d.day)))
    data = data.assign(top=(data.other > 2).astype(int), other=data.other.clip(max=2), sd=0.1 + data.x / 50)
    data.other[1, 4] = -15
    options = {"errors": {"other": "sd"}, "censored": {"other": "top"}, "robust": True}
    field = gx.fit(data, transform={"rain": "normal"}, kernel=gx.Exponential(), persistent=False, **options, **algebra)
    assert field.model.responses == ("rain", "other")
    assert field.outliers.loc[0, ["day", "site", "response"]].tolist() == [1, 4, "other"]
    grid = gx.grid(data, 4)
    expected = field.predict(grid)
    field.save(tmp_path / "field.nc")
    loaded = gx.load(tmp_path / "field.nc")
    xr.testing.assert_allclose(loaded.predict(grid), expected, rtol=1e-9)
    assert loaded.summary() == field.summary()
    lazy = field.model.condition(data.chunk(day=4), **options, **algebra).predict(grid)
    assert abs((lazy.other - expected.other) / expected.other_std).max() < 0.03
    fixed, refitted = (loaded.cross_validate(2, refit=refit) for refit in (False, True))
    assert_allclose(refitted.mae, fixed.mae, rtol=0.2)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"e": [0.1, -0.1] * 100}, {"errors": "e"}, "'e' of 'z' is negative in 100 row.s., first at site=1"),
        ({"e": [0.1, np.nan] * 100}, {"errors": "e"}, "missing or infinite in 100 row.s., first at site=1"),
        ({}, {"errors": -1}, "not negative"),
        ({"z_censored": [0, 0, 0, -1] * 50, "z": [1, 2, 3, np.nan] * 50}, {}, "no value to give its limit.* site=3"),
        ({"z_censored": True}, {}, "'z' is censored in every row, from site="),
        ({"flag": [0, 2] * 100}, {"censored": "flag"}, "none of True, False, -1, 0 and 1.* site=1"),
        ({}, {"censored": "flag"}, "'flag'"),
        ({}, {"errors": "z", "responses": "z"}, "cannot be a response"),
        ({}, {"transform": "sqrt"}, "at least zero"),
    ],
)
def test_bad_input_is_named(change, options, message):
    with pytest.raises(gx.DataError, match=message):
        gx.fit(measurements.simulate("clean", 0)[0].assign(**change), **options)


def test_ties_at_the_least_value_and_marks_the_wrong_way_round_draw_warnings():
    data, quick = measurements.simulate("clean", 0)[0], {"kernel": gx.Exponential()}
    limit = data.z.quantile(0.2)
    with pytest.warns(gx.DataWarning, match="looks censored: 40 of its values"):
        gx.fit(data.assign(z=data.z.clip(limit)), **quick)
    with pytest.warns(gx.DataWarning, match="True or -1"):
        gx.fit(data.assign(z=data.z.clip(limit), low=(data.z < limit).astype(int)), censored="low", **quick)
    with pytest.warns(gx.DataWarning, match="looks censored: 198 of its values"):
        gx.fit(data.assign(z=data.z.clip(data.z.nlargest(3).iloc[-1])), **quick)
    with warnings.catch_warnings():
        warnings.simplefilter("error", gx.DataWarning)
        gx.fit(data.assign(z=data.z.round()), **quick)
        gx.fit(data.assign(z=data.z.clip(limit), z_censored=pd.array(data.z < limit, "boolean")), **quick)
