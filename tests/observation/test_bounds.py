"""Values that are known only to lie beyond a limit."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from benchmarks import measurements
from helpers.cases import CASES
from helpers.reference import Dense, stacked
from numpy.testing import assert_allclose
from scipy import special, stats

import gspsx as gx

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


def test_censoring_leaves_the_variance_unbiased():
    model = gx.Model(gx.Exponential(range=1.0), 1.0, nugget=0.1, coords=("x", "y"), responses="z")
    truth = model.simulate(
        pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (40, 2)), columns=["x", "y"]), size=30, rng=0
    )
    fitted = gx.fit(truth.assign(z=truth.z.clip(min=0), z_censored=truth.z < 0), kernel=gx.Exponential()).model
    assert_allclose((fitted.gamma + fitted.nugget).item(), 1.1, rtol=0.2)
    assert fitted.persistent is None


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
