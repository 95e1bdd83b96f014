"""The persistent field. Its small cases are in ``cases.py``, and so meet every test against the dense reference."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import CASES, PERSISTENT
from numpy.testing import assert_allclose
from reference import Dense, stacked

import gspsx as gx
from gspsx._algebra import conjugate, persistent

FRAME = {"coords": ("x", "y"), "responses": ["u", "v"]}
KEPT = gx.Model(gx.Exponential(range=1.5), [[0.5, -0.2], [-0.2, 0.4]], nugget=[0.1, 0.05], **FRAME)
TRUTH = gx.Model(gx.Exponential(range=5.0), [[1, 0.6], [0.6, 1]], nugget=0.05, persistent=KEPT, **FRAME)


def network(n, days, seed=0, gaps=0.0, model=TRUTH):
    rng = np.random.default_rng(seed)
    data = model.simulate(pd.DataFrame(rng.uniform(0, 10, (n, 2)), columns=["x", "y"]), size=days, rng=rng)
    return data.where(rng.uniform(size=(days, n)) >= gaps).rename(sample="day")


@pytest.mark.parametrize("name", PERSISTENT)
def test_the_iterative_path_matches_the_dense_reference(name, monkeypatch):
    for constant, value in {"_DENSE_SLOTS": 0, "_DRAWS": 1500, "_PROBES": 400}.items():
        monkeypatch.setattr(persistent, constant, value)
    model, data, targets = CASES[f"persistent, {name}"].build()
    targets = targets[4:] if model.trend == ("height",) else targets
    field, dense = model.condition(data, "day", neighbors=200), Dense(model, data)
    result, (mean, variance) = field.predict(targets), dense.predict(targets)
    assert_allclose(stacked(result, model.responses), mean, atol=1e-3)
    assert_allclose(stacked(result, model.responses, "_std") ** 2, variance, rtol=0.06, atol=1e-8)
    assert field.log_likelihood == pytest.approx(dense.log_likelihood(), abs=0.4)


def test_the_approximation_is_near_the_exact_result():
    whole = network(750, 6, gaps=0.3)
    data = whole.isel(site=slice(650))
    exact, near = (TRUTH.condition(data, algebra=algebra) for algebra in ("exact", "vecchia"))
    for options in ({}, {"average": True}):
        expected, found = exact.predict(whole, **options), near.predict(whole, **options)
        std = expected.u_std.where(expected.u_std > 1e-3)
        assert abs((found.u - expected.u) / std).mean() < 0.03
        assert abs(found.u_std / std - 1).mean() < 0.04
    assert near.cross_validate().attrs["method"].startswith("10 folds")


def test_an_unfinished_solve_warns(monkeypatch):
    monkeypatch.setattr(persistent, "_DENSE_SLOTS", 0)
    monkeypatch.setattr(conjugate, "_MOST_ITERATIONS", 1)
    with pytest.warns(gx.ConvergenceWarning, match="persistent field was not solved"):
        TRUTH.condition(network(40, 3, gaps=0.3), neighbors=5).summary()


@pytest.mark.parametrize("options", [{}, {"neighbors": 15}], ids=str)
@pytest.mark.parametrize("gaps", [0.0, 0.3])
def test_both_covariances_are_recovered(gaps, options):
    found = gx.fit(network(150, 20, gaps=gaps), **options).parameters
    true = {"range": 5.0, "gamma [u, v]": 0.6, "nugget [u]": 0.05}
    true |= {"persistent range": 1.5, "persistent gamma [u]": 0.5, "persistent gamma [u, v]": -0.2}
    true |= {"persistent nugget [u]": 0.1}
    assert ((found.estimate - pd.Series(true)) / found.std_error)[list(true)].abs().max() < 3.5
    assert found.std_error["range"] < 2


def test_means_over_time_have_honest_intervals():
    covered = {"auto": [], False: []}
    for seed in range(3):
        data = network(160, 100, seed)
        train, test = data.isel(site=slice(60)), data.isel(site=slice(60, None))
        for option, own in covered.items():
            result = gx.fit(train, persistent=option).predict(test, average=True)
            own.append((abs(result.u - test.u.mean("day")) < 1.96 * result.u_std).mean())
    assert 0.9 < np.mean(covered["auto"]) < 0.99
    assert np.mean(covered[False]) < 0.4


def test_a_gap_is_filled_with_its_stations_own_offset():
    data = network(40, 60)
    gappy = data.where(np.random.default_rng(0).uniform(size=data.u.shape) > 0.2)
    with_it, without = (abs(gappy.gspsx.fill(persistent=option).u - data.u).mean() for option in ("auto", False))
    assert with_it < 0.8 * without


def test_forcing_it_on_independent_realizations_finds_next_to_none():
    plain = gx.Model(gx.Exponential(range=5.0), [[1, 0.6], [0.6, 1]], nugget=0.05, **FRAME)
    for seed in range(3):
        data = network(50, 30, seed, model=plain)
        forced, free = (gx.fit(data.isel(site=slice(40)), persistent=option) for option in (True, False))
        assert_allclose(forced.predict(data).u_std, free.predict(data).u_std, rtol=0.05)
        assert "it was asked for" in forced.summary()


@pytest.mark.parametrize("nugget", [True, False])
def test_a_response_that_never_changes(nugget):
    data = network(50, 10)
    data["v"] = data.v.isel(day=0, drop=True).broadcast_like(data.u).where(data.day + data.site != 5)
    field = gx.fit(data, nugget=nugget)
    assert_allclose(field.predict(data).v.sel(day=2, site=3), data.v.sel(day=0, site=3), atol=1e-3)


def test_cross_validation_when_it_dwarfs_the_rest():
    kept = gx.Model(KEPT.kernel, 1e9 * KEPT.gamma, **FRAME)
    model = gx.Model(TRUTH.kernel, TRUTH.gamma, nugget=0.05, persistent=kept, **FRAME)
    data = network(12, 20, model=model)
    expected = model.condition(data.isel(site=slice(1, None))).predict(data).isel(site=0)
    found = model.condition(data).cross_validate().isel(site=0)
    assert_allclose([found.u, found.u_std], [expected.u, expected.u_std], rtol=1e-4)


def test_simulated_realizations_share_one_draw():
    far_apart = pd.DataFrame({"x": 100.0 * np.arange(1000), "y": 0.0})
    data = TRUTH.simulate(far_apart, size=100, rng=0)
    assert data.u.mean("sample").var().item() == pytest.approx(0.6 + 1.05 / 100, rel=0.15)
    assert data.u.var("sample", ddof=1).mean().item() == pytest.approx(1.05, rel=0.02)


def test_the_trends_errors_include_it():
    model, data, _ = CASES["persistent, covariates"].build()
    dense, found = Dense(model, data), model.condition(data, "day").coefficients.sel(term="height")
    covariance = np.linalg.inv(dense.X.T @ np.linalg.solve(dense.C, dense.X))
    estimate = covariance @ dense.X.T @ np.linalg.solve(dense.C, dense.y)
    assert_allclose(found.estimate, estimate.reshape(2, 4, 2)[:, 1])
    assert_allclose(found.std_error, np.sqrt(covariance.diagonal()).reshape(2, 4, 2)[:, 1])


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


def test_options_that_cannot_be_met():
    with pytest.raises(gx.DataError, match="sites that recur"):
        gx.fit(network(20, 1), persistent=True)
    with pytest.raises(gx.ModelError, match="needs refine=True"):
        gx.fit(network(20, 3), persistent=True, refine=False)
    with pytest.raises(gx.ModelError, match="'auto', True or False"):
        gx.fit(network(20, 3), persistent="yes")
